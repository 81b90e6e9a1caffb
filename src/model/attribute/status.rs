//! What the status displays measure.

use super::{Attribute, Effect::*, Form, Form::*, form::*, program, row};
use crate::admin::ObjectType::{Connection, ConnectionHandle, ListenerStatus, QueueHandle, QueueStatus, ServiceStatus};

const fn figure(keyword: &'static str, form: Form, help: &'static str) -> Attribute {
    row(ReadOnly, keyword, form, UNSET, help)
}

const fn unknown(keyword: &'static str, help: &'static str) -> Attribute {
    row(Unreported, keyword, Text(256), UNSET, help)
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
    row(ReadOnly, "CHINIT", Choice(&["RUNNING", "STOPPED"]), "STOPPED", "The state of the channel initiator."),
    row(ReadOnly, "CMDSERV", Choice(&["RUNNING", "STOPPED"]), "STOPPED", "The state of the command queue's server."),
    figure("CONNS", COUNT, "The connections to the member."),
    figure("STATUS", Choice(&["RUNNING"]), "Only a member that can serve answers."),
];

#[rustfmt::skip]
pub(super) const QUEUE: &[Attribute] = &[
    figure("CURDEPTH", COUNT, "The messages on the queue.").of(&[QueueStatus]),
    figure("INPUT", Choice(&["NO", "SHARED", "EXCL"]), "Whether it gets.").of(&[QueueHandle]),
    figure("IPPROCS", COUNT, "The consumers, on all members.").of(&[QueueStatus]),
    figure("OUTPUT", NO_YES, "Whether it puts.").of(&[QueueHandle]),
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
    figure("CONNAME", Text(264), "The client's address.").of(&[Connection]),
    figure("OBJNAME", ObjectName, "What is open.").of(&[ConnectionHandle]),
    unknown("PID", "The id of the client's process.").of(&[Connection]),
];
