//! What the status displays measure.

use super::{Attribute, Effect::*, Form, Form::*, form::*, program, row};
use crate::admin::ObjectType::{self, ListenerStatus, ServiceStatus};

const QUEUE_ITSELF: &[ObjectType] = &[ObjectType::QueueStatus];
const QUEUE_HANDLE: &[ObjectType] = &[ObjectType::QueueHandle];
const CONNECTION_ITSELF: &[ObjectType] = &[ObjectType::Connection];
const CONNECTION_HANDLE: &[ObjectType] = &[ObjectType::ConnectionHandle];

const fn figure(keyword: &'static str, form: Form, help: &'static str) -> Attribute {
    row(ReadOnly, keyword, form, UNSET, help)
}

const fn unknown(keyword: &'static str) -> Attribute {
    row(Unreported, keyword, Text(256), UNSET, "A figure that KeelMQ does not have.")
}

#[rustfmt::skip]
pub(super) const PROGRAM: &[Attribute] = &[
    figure("BACKLOG", COUNT, "As defined.").of(&[ListenerStatus]),
    figure("CONTROL", program::CONTROL, "As defined."),
    figure("DESCR", Text(64), "As defined."),
    figure("IPADDR", Text(264), "The address that it listens on.").of(&[ListenerStatus]),
    figure("PID", COUNT, "The id of its process."),
    figure("PORT", PORT, "The port that it listens on.").of(&[ListenerStatus]),
    figure("SERVTYPE", program::SERVICE_TYPE, "As defined.").of(&[ServiceStatus]),
    figure("STARTARG", Text(255), "As defined.").of(&[ServiceStatus]),
    figure("STARTCMD", Text(255), "As defined.").of(&[ServiceStatus]),
    figure("STARTDA", DATE, "The day it started, in UTC."),
    figure("STARTTI", TIME, "The time it started, in UTC."),
    figure("STATUS", Choice(&["RUNNING", "STARTING", "STOPPING"]), "What it is doing."),
    figure("STDERR", Text(255), "As defined.").of(&[ServiceStatus]),
    figure("STDOUT", Text(255), "As defined.").of(&[ServiceStatus]),
    figure("STOPARG", Text(255), "As defined.").of(&[ServiceStatus]),
    figure("STOPCMD", Text(255), "As defined.").of(&[ServiceStatus]),
    figure("TRPTYPE", TRANSPORT, "As defined.").of(&[ListenerStatus]),
];

#[rustfmt::skip]
pub(super) const MANAGER: &[Attribute] = &[
    unknown("ARCHLOG"),
    unknown("ARCHSZ"),
    unknown("AUTOCLUS"),
    row(ReadOnly, "CHINIT", Choice(&["RUNNING", "STOPPED"]), "STOPPED", "The state of the channel initiator."),
    row(ReadOnly, "CMDSERV", Choice(&["RUNNING", "STOPPED"]), "STOPPED", "The state of the command queue's server."),
    figure("CONNS", COUNT, "The connections to the member."),
    unknown("CURRLOG"),
    unknown("DATPATH"),
    figure("GRPNAME", ObjectName, "Its group."),
    unknown("HOSTNAME"),
    unknown("INSTDESC"),
    unknown("INSTNAME"),
    unknown("INSTPATH"),
    unknown("LDAPCONN"),
    figure("LEADER", ObjectName, "The member that leads. KeelMQ only."),
    unknown("LOGINUSE"),
    unknown("LOGPATH"),
    unknown("LOGTYPE"),
    unknown("LOGUTIL"),
    unknown("MEDIALOG"),
    unknown("MEDIASZ"),
    unknown("QMFSSZ"),
    unknown("QMFSUSE"),
    figure("QUORUM", Text(8), "The members in touch with the leader, out of all."),
    unknown("RECLOG"),
    unknown("RECSZ"),
    unknown("REUSESZ"),
    unknown("STANDBY"),
    unknown("STARTDA"),
    unknown("STARTTI"),
    row(ReadOnly, "STATUS", Choice(&["RUNNING"]), "RUNNING", "Only a member that can serve answers."),
    unknown("UNICLUS"),
];

#[rustfmt::skip]
pub(super) const QUEUE: &[Attribute] = &[
    figure("APPLDESC", Text(64), "The client's protocol.").of(QUEUE_HANDLE),
    figure("APPLTAG", Text(256), "What the client calls itself.").of(QUEUE_HANDLE),
    row(ReadOnly, "APPLTYPE", Choice(&["USER"]), "USER", "The kind of program.").of(QUEUE_HANDLE),
    unknown("ASTATE").of(QUEUE_HANDLE),
    figure("BROWSE", NO_YES, "Whether it browses.").of(QUEUE_HANDLE),
    row(ReadOnly, "CHANNEL", ObjectName, "", "Blank: clients need no channel.").of(QUEUE_HANDLE),
    figure("CONN", Text(16), "Its connection.").of(QUEUE_HANDLE),
    figure("CONNAME", Text(264), "The client's address.").of(QUEUE_HANDLE),
    figure("CURDEPTH", COUNT, "The messages on the queue.").of(QUEUE_ITSELF),
    unknown("CURFSIZE").of(QUEUE_ITSELF),
    unknown("CURMAXFS").of(QUEUE_ITSELF),
    figure("HSTATE", Choice(&["ACTIVE", "INACTIVE"]), "Whether messages are delivered through it.").of(QUEUE_HANDLE),
    figure("INPUT", Choice(&["NO", "SHARED", "EXCL", "STANDBY"]), "Whether it gets, or waits to.").of(QUEUE_HANDLE),
    row(ReadOnly, "INQUIRE", NO_YES, "NO", "Whether it reads attributes.").of(QUEUE_HANDLE),
    figure("IPPROCS", COUNT, "Its consumers, on all members.").of(QUEUE_ITSELF),
    figure("LGETDATE", DATE, "The day of the last get, in UTC.").of(QUEUE_ITSELF),
    figure("LGETTIME", TIME, "The time of the last get.").of(QUEUE_ITSELF),
    figure("LPUTDATE", DATE, "The day of the last put, in UTC.").of(QUEUE_ITSELF),
    figure("LPUTTIME", TIME, "The time of the last put.").of(QUEUE_ITSELF),
    unknown("MEDIALOG").of(QUEUE_ITSELF),
    row(ReadOnly, "MONQ", INHERITED_RATE, "QMGR", "As defined. The figures are always kept.").of(QUEUE_ITSELF),
    figure("MSGAGE", COUNT, "The seconds for which the oldest message has waited.").of(QUEUE_ITSELF),
    figure("OPPROCS", COUNT, "Its producers, on all members.").of(QUEUE_ITSELF),
    figure("OUTPUT", NO_YES, "Whether it puts.").of(QUEUE_HANDLE),
    unknown("PID").of(QUEUE_HANDLE),
    figure("QMNAME", ObjectName, "The member that the client is connected to.").of(QUEUE_HANDLE),
    unknown("QMURID").of(QUEUE_HANDLE),
    unknown("QTIME").of(QUEUE_ITSELF),
    row(ReadOnly, "SET", NO_YES, "NO", "Whether it sets attributes.").of(QUEUE_HANDLE),
    unknown("TID").of(QUEUE_HANDLE),
    figure("UNCOM", Number(1, 999_999_999, &["NO"]), "The puts and gets that wait in units of work.").of(QUEUE_ITSELF),
    unknown("URID").of(QUEUE_HANDLE),
    unknown("URTYPE").of(QUEUE_HANDLE),
    unknown("USERID").of(QUEUE_HANDLE),
];

#[rustfmt::skip]
pub(super) const STATISTICS: &[Attribute] = &[
    figure("HIQDEPTH", COUNT, "The greatest depth."),
    figure("MSGSIN", COUNT, "The messages put."),
    figure("MSGSOUT", COUNT, "The messages got."),
    figure("RESETINT", COUNT, "The seconds that these figures cover."),
];

#[rustfmt::skip]
pub(super) const CONNECTION: &[Attribute] = &[
    figure("APPLDESC", Text(64), "The client's protocol.").of(CONNECTION_ITSELF),
    figure("APPLTAG", Text(256), "What the client calls itself.").of(CONNECTION_ITSELF),
    row(ReadOnly, "APPLTYPE", Choice(&["USER"]), "USER", "The kind of program.").of(CONNECTION_ITSELF),
    unknown("ASTATE"),
    row(ReadOnly, "CHANNEL", ObjectName, "", "Blank: clients need no channel.").of(CONNECTION_ITSELF),
    unknown("CLIENTID").of(CONNECTION_ITSELF),
    figure("CONNAME", Text(264), "The client's address.").of(CONNECTION_ITSELF),
    unknown("CONNOPTS").of(CONNECTION_ITSELF),
    unknown("CONNTAG").of(CONNECTION_ITSELF),
    unknown("DEST").of(CONNECTION_HANDLE),
    unknown("DESTQMGR").of(CONNECTION_HANDLE),
    figure("EXTCONN", Text(32), "The leader's term. Each leader numbers connections afresh.").of(CONNECTION_ITSELF),
    unknown("EXTURID").of(CONNECTION_ITSELF),
    figure("HSTATE", Choice(&["ACTIVE", "INACTIVE"]), "Whether messages are delivered through it.")
        .of(CONNECTION_HANDLE),
    figure("OBJNAME", ObjectName, "What is open.").of(CONNECTION_HANDLE),
    row(ReadOnly, "OBJTYPE", Choice(&["QUEUE"]), "QUEUE", "Its type.").of(CONNECTION_HANDLE),
    figure("OPENOPTS", List(32), "How it is open.").of(CONNECTION_HANDLE),
    unknown("PID").of(CONNECTION_ITSELF),
    figure("QMNAME", ObjectName, "The member that the client is connected to.").of(CONNECTION_ITSELF),
    unknown("QMURID").of(CONNECTION_ITSELF),
    unknown("READA").of(CONNECTION_HANDLE),
    unknown("SUBID").of(CONNECTION_HANDLE),
    unknown("SUBNAME").of(CONNECTION_HANDLE),
    unknown("TID").of(CONNECTION_ITSELF),
    unknown("TOPICSTR").of(CONNECTION_HANDLE),
    figure("UOWLOG", COUNT, "The log position of that unit's first put or get.").of(CONNECTION_ITSELF),
    figure("UOWLOGDA", DATE, "The same as UOWSTDA: a unit is logged from its start.").of(CONNECTION_ITSELF),
    figure("UOWLOGTI", TIME, "The same as UOWSTTI.").of(CONNECTION_ITSELF),
    figure("UOWSTATE", Choice(&["NONE", "ACTIVE"]), "Whether it has a unit of work.").of(CONNECTION_ITSELF),
    figure("UOWSTDA", DATE, "The day its oldest unit began, in UTC.").of(CONNECTION_ITSELF),
    figure("UOWSTTI", TIME, "The time that unit began.").of(CONNECTION_ITSELF),
    row(ReadOnly, "URTYPE", Choice(&["QMGR"]), "QMGR", "What coordinates its units.").of(CONNECTION_ITSELF),
    unknown("USERID").of(CONNECTION_ITSELF),
];
