//! The attributes of the four types of queue.

use super::{Attribute, Effect::*, Form::*, form::*, row};
use crate::admin::ObjectType::{self, AliasQueue, LocalQueue, ModelQueue, RemoteQueue};

const LOCAL: &[ObjectType] = &[LocalQueue];
/// A model has these to give to its dynamic queues.
const HOLDING: &[ObjectType] = &[LocalQueue, ModelQueue];
const READABLE: &[ObjectType] = &[LocalQueue, ModelQueue, AliasQueue];
const ADVERTISED: &[ObjectType] = &[LocalQueue, AliasQueue, RemoteQueue];

#[rustfmt::skip]
pub(super) const TABLE: &[Attribute] = &[
    row(Stored, "ACCTQ", INHERITED, "QMGR", "Whether accounting records are kept.").of(HOLDING),
    ALTDATE,
    ALTTIME,
    row(Acts, "BOQNAME", ObjectName, "", "Where a message goes once it reaches BOTHRESH.").of(HOLDING),
    row(Acts, "BOTHRESH", COUNT, "0", "How many backouts make a message poison.").of(HOLDING),
    row(Acts, "CAPEXPRY", Number(1, 999_999_999, &["NOLIMIT"]), "NOLIMIT",
        "The longest life of a message, in tenths of a second.").of(HOLDING),
    row(Stored, "CAPEXPRY", Number(1, 999_999_999, &["NOLIMIT"]), "NOLIMIT",
        "The longest life of a message, in tenths of a second.").of(&[AliasQueue, RemoteQueue]),
    row(Fixed, "CFSTRUCT", ObjectName, "DEFAULT", "Every queue lives in the structure DEFAULT.").of(HOLDING),
    row(Stored, "CLCHNAME", Text(48), "", "The cluster channels that this queue feeds.").of(LOCAL),
    row(Unreported, "CLUSDATE", Text(48), "", "The day a cluster made it known.").of(LOCAL),
    row(Stored, "CLUSNL", ObjectName, "", "A namelist of clusters to advertise the queue in.").of(ADVERTISED),
    row(Unreported, "CLUSQMGR", Text(48), "", "Its host in a cluster.").of(LOCAL),
    row(Unreported, "CLUSQT", Text(48), "", "Its type on that host.").of(LOCAL),
    row(Stored, "CLUSTER", ObjectName, "", "The cluster to advertise the queue in.").of(ADVERTISED),
    row(Unreported, "CLUSTIME", Text(48), "", "The time a cluster made it known.").of(LOCAL),
    row(Stored, "CLWLPRTY", DIGIT, "0", "Its priority among reachable cluster instances.").of(ADVERTISED),
    row(Stored, "CLWLRANK", DIGIT, "0", "Its rank among all cluster instances.").of(ADVERTISED),
    row(Stored, "CLWLUSEQ", Choice(&["QMGR", "ANY", "LOCAL"]), "QMGR", "Whether local puts may go to other instances.")
        .of(LOCAL),
    CRDATE.of(HOLDING),
    CRTIME.of(HOLDING),
    row(ReadOnly, "CURDEPTH", COUNT, "", "The messages on the queue.").of(LOCAL),
    CUSTOM,
    row(Acts, "DEDUPINT", range(0, 604_800), "0",
        "The seconds for which a put that repeats a message id is confirmed and dropped. KeelMQ only.").of(HOLDING),
    row(Stored, "DEFBIND", Choice(&["OPEN", "NOTFIXED", "GROUP"]), "OPEN", "When a cluster instance is chosen.")
        .of(ADVERTISED),
    row(Stored, "DEFPRESP", Choice(&["SYNC", "ASYNC"]), "SYNC", "Whether a put waits for its answer."),
    row(Acts, "DEFPRTY", DIGIT, "0", "The priority of a message that states none."),
    row(Acts, "DEFPSIST", NO_YES, "NO", "The persistence of a message that states none."),
    row(Stored, "DEFREADA", Choice(&["NO", "YES", "DISABLED"]), "NO", "Whether clients read ahead unasked.")
        .of(READABLE),
    row(Acts, "DEFSOPT", Choice(&["SHARED", "EXCL"]), "SHARED", "Whether a consumer excludes others by default.")
        .of(HOLDING),
    row(ReadOnly, "DEFTYPE", Choice(&["PREDEFINED", "PERMDYN", "TEMPDYN", "SHAREDYN"]), "PREDEFINED",
        "How the queue was made.").of(LOCAL),
    row(Acts, "DEFTYPE", Choice(&["TEMPDYN", "PERMDYN", "SHAREDYN"]), "TEMPDYN", "The kind of queue that it makes.")
        .of(&[ModelQueue]),
    DESCR,
    row(Stored, "DISTL", NO_YES, "NO", "Whether the partner takes distribution lists.").of(HOLDING),
    row(Acts, "GET", SWITCH, "ENABLED", "Whether messages can be got.").of(READABLE),
    row(Acts, "HARDENBO", Flag("HARDENBO", "NOHARDENBO"), "HARDENBO", "Whether backout counts survive a restart.")
        .of(HOLDING),
    row(Stored, "IMGRCOVQ", Choice(&["QMGR", "NO", "YES"]), "QMGR", "Whether a media image can restore it.")
        .of(HOLDING),
    row(Stored, "INDXTYPE", Choice(&["NONE", "MSGID", "CORRELID", "GROUPID", "MSGTOKEN"]), "NONE",
        "The field that messages are indexed by.").of(HOLDING),
    row(Acts, "INITQ", ObjectName, "", "Where trigger messages go.").of(HOLDING),
    row(ReadOnly, "IPPROCS", COUNT, "", "The consumers of the queue, on all members.").of(LOCAL),
    row(Acts, "MAXDEPTH", COUNT, "5000", "The most messages that the queue holds.").of(HOLDING),
    row(Stored, "MAXFSIZE", Number(20, 267_386_880, &["DEFAULT"]), "DEFAULT", "The most disk that it takes, in MB.")
        .of(HOLDING),
    row(Acts, "MAXMSGL", MESSAGE_LENGTH, "4194304", "The longest message, in bytes.").of(HOLDING),
    row(Stored, "MONQ", INHERITED_RATE, "QMGR", "How much monitoring data is gathered.").of(HOLDING),
    row(Acts, "MSGDLVSQ", Choice(&["PRIORITY", "FIFO"]), "PRIORITY", "The order of delivery.").of(HOLDING),
    row(Stored, "NPMCLASS", Choice(&["NORMAL", "HIGH"]), "NORMAL", "Whether non-persistent messages outlive a restart.")
        .of(HOLDING),
    row(ReadOnly, "OPPROCS", COUNT, "", "The producers of the queue, on all members.").of(LOCAL),
    row(Stored, "OTELPCTL", Choice(&["QMGR", "MANUAL", "AUTO"]), "QMGR", "How trace context is passed on."),
    row(Stored, "OTELTRAC", INHERITED, "QMGR", "Whether OpenTelemetry spans are made."),
    row(Acts, "PROCESS", ObjectName, "", "The process that a trigger starts.").of(HOLDING),
    row(Stored, "PROPCTL", Choice(&["COMPAT", "NONE", "ALL", "FORCE", "V6COMPAT"]), "COMPAT",
        "How properties reach old programs.").of(READABLE),
    row(Unreported, "PSID", Text(48), "", "Its page set.").of(LOCAL),
    row(Acts, "PUT", SWITCH, "ENABLED", "Whether messages can be put."),
    row(Acts, "QDEPTHHI", range(0, 100), "80", "The depth of a high event, in per cent.").of(HOLDING),
    row(Acts, "QDEPTHLO", range(0, 100), "20", "The depth of a low event, in per cent.").of(HOLDING),
    row(Acts, "QDPHIEV", SWITCH, "DISABLED", "Whether a high depth is an event.").of(HOLDING),
    row(Acts, "QDPLOEV", SWITCH, "DISABLED", "Whether a low depth is an event.").of(HOLDING),
    row(Acts, "QDPMAXEV", SWITCH, "ENABLED", "Whether a full queue is an event, given PERFMEV.").of(HOLDING),
    row(Unreported, "QMID", Text(48), "", "The unique name of that host.").of(LOCAL),
    row(Fixed, "QSGDISP", Choice(&["SHARED", "QMGR", "COPY", "GROUP", "PRIVATE"]), "SHARED",
        "Every queue is shared by the whole group.").of(LOCAL),
    row(Acts, "QSVCIEV", Choice(&["NONE", "HIGH", "OK"]), "NONE", "Which service intervals are events.").of(HOLDING),
    row(Acts, "QSVCINT", COUNT, "999999999", "The service interval, in milliseconds.").of(HOLDING),
    row(Stored, "RETINTVL", COUNT, "999999999", "The hours for which the queue is wanted, as a note.").of(HOLDING),
    row(Stored, "RNAME", Text(48), "", "The queue's name on its own queue manager.").of(&[RemoteQueue]),
    row(Stored, "RQMNAME", ObjectName, "", "That queue manager.").of(&[RemoteQueue]),
    row(Stored, "SCOPE", Choice(&["QMGR", "CELL"]), "QMGR", "Whether a name service lists it.").of(ADVERTISED),
    row(Acts, "SHARE", Flag("SHARE", "NOSHARE"), "SHARE", "Whether it can have several consumers.").of(HOLDING),
    row(Stored, "STATQ", INHERITED, "QMGR", "Whether statistics records are kept.").of(HOLDING),
    row(Stored, "STGCLASS", Text(8), "DEFAULT", "The storage class.").of(HOLDING),
    row(Stored, "STREAMQ", ObjectName, "", "The queue that gets a copy of each message.").of(HOLDING),
    row(Stored, "STRMQOS", Choice(&["BESTEF", "MUSTDUP"]), "BESTEF", "Whether a put fails with its copy.").of(HOLDING),
    row(Acts, "TARGET", ObjectName, "", "What it stands for. TARGQ means the same.").of(&[AliasQueue]),
    row(Stored, "TARGTYPE", Choice(&["QUEUE", "TOPIC"]), "QUEUE", "The type of TARGET.").of(&[AliasQueue]),
    row(Unreported, "TPIPE", Text(48), "", "Its IMS pipes.").of(LOCAL),
    row(Acts, "TRIGDATA", Text(64), "", "Text for the trigger message.").of(HOLDING),
    row(Acts, "TRIGDPTH", range(1, 999_999_999), "1", "The depth that triggers under TRIGTYPE(DEPTH).").of(HOLDING),
    row(Acts, "TRIGGER", Flag("TRIGGER", "NOTRIGGER"), "NOTRIGGER", "Whether arrivals trigger.").of(HOLDING),
    row(Acts, "TRIGMPRI", DIGIT, "0", "The lowest priority that triggers.").of(HOLDING),
    row(Acts, "TRIGTYPE", Choice(&["FIRST", "EVERY", "DEPTH", "NONE"]), "FIRST", "Which arrivals trigger.").of(HOLDING),
    row(Stored, "USAGE", Choice(&["NORMAL", "XMITQ"]), "NORMAL", "Whether it feeds a channel.").of(HOLDING),
    row(Stored, "XMITQ", ObjectName, "", "The transmission queue that leads there.").of(&[RemoteQueue]),
];
