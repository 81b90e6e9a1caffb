//! The attributes of topics, subscriptions and multicast settings.

use super::{Attribute, Effect::*, Form, Form::*, form::*, row};
use crate::admin::MAX_KEY_LENGTH;

const LONG_TEXT: Form = Text(MAX_KEY_LENGTH);
const PARENT_NO_YES: Form = Choice(&["ASPARENT", "NO", "YES"]);
const PARENT_SWITCH: Form = Choice(&["ASPARENT", "ENABLED", "DISABLED"]);
const DELIVERY: Form = Choice(&["ASPARENT", "ALL", "ALLDUR", "ALLAVAIL"]);
const SCOPE: Form = Choice(&["ASPARENT", "QMGR", "ALL"]);

#[rustfmt::skip]
pub(super) const TOPIC: &[Attribute] = &[
    ALTDATE,
    ALTTIME,
    row(Stored, "CAPEXPRY", Number(1, 999_999_999, &["ASPARENT", "NOLIMIT"]), "ASPARENT",
        "The longest life of a publication, in tenths of a second."),
    row(Stored, "CLROUTE", Choice(&["DIRECT", "TOPICHOST"]), "DIRECT", "How a cluster routes publications."),
    row(Unreported, "CLSTATE", Text(10), "", "Its state in the cluster."),
    row(Unreported, "CLUSDATE", DATE, "", "The day a cluster made it known."),
    row(Unreported, "CLUSQMGR", ObjectName, "", "Its host in a cluster."),
    row(Stored, "CLUSTER", ObjectName, "", "The cluster to advertise it in."),
    row(Unreported, "CLUSTIME", TIME, "", "The time a cluster made it known."),
    row(Stored, "COMMINFO", ObjectName, "", "Its multicast settings."),
    CUSTOM,
    row(Stored, "DEFPRESP", Choice(&["ASPARENT", "SYNC", "ASYNC"]), "ASPARENT", "Whether a put waits for its answer."),
    row(Stored, "DEFPRTY", Number(0, 9, &["ASPARENT"]), "ASPARENT", "The priority of a publication that states none."),
    row(Stored, "DEFPSIST", PARENT_NO_YES, "ASPARENT", "The persistence of a publication that states none."),
    DESCR,
    row(Stored, "DURSUB", PARENT_NO_YES, "ASPARENT", "Whether subscriptions may be durable."),
    row(Stored, "MCAST", Choice(&["ASPARENT", "DISABLED", "ENABLED", "ONLY"]), "ASPARENT", "Whether it multicasts."),
    row(Stored, "MDURMDL", ObjectName, "", "The model of a durable subscription's queue."),
    row(Stored, "MNDURMDL", ObjectName, "", "The model of any other subscription's queue."),
    row(Stored, "NPMSGDLV", DELIVERY, "ASPARENT", "Who must get a non-persistent publication for it to succeed."),
    row(Stored, "PMSGDLV", DELIVERY, "ASPARENT", "Who must get a persistent publication for it to succeed."),
    row(Stored, "PROXYSUB", Choice(&["FIRSTUSE", "FORCE"]), "FIRSTUSE", "When other managers are asked to forward."),
    row(Stored, "PUB", PARENT_SWITCH, "ASPARENT", "Whether it takes publications."),
    row(Stored, "PUBSCOPE", SCOPE, "ASPARENT", "Whether publications go to other managers."),
    row(Unreported, "QMID", Text(48), "", "The unique name of its host."),
    row(Stored, "SUB", PARENT_SWITCH, "ASPARENT", "Whether it takes subscriptions."),
    row(Stored, "SUBSCOPE", SCOPE, "ASPARENT", "Whether subscriptions reach other managers."),
    row(Stored, "TOPICSTR", LONG_TEXT, "", "Its place in the topic tree, which cannot change."),
    row(Stored, "TYPE", Choice(&["LOCAL"]), "LOCAL", "Where it was defined."),
    row(Stored, "USEDLQ", PARENT_NO_YES, "ASPARENT", "Whether an undeliverable copy goes to the dead-letter queue."),
    row(Stored, "WILDCARD", Choice(&["PASSTHRU", "BLOCK"]), "PASSTHRU", "Whether wildcards from above reach it."),
];

#[rustfmt::skip]
pub(super) const SUBSCRIPTION: &[Attribute] = &[
    ALTDATE,
    ALTTIME,
    CRDATE,
    CRTIME,
    row(Stored, "DEST", ObjectName, "", "The queue that gets the publications."),
    row(Stored, "DESTCLAS", Choice(&["PROVIDED", "MANAGED"]), "PROVIDED", "Who supplies that queue."),
    row(Stored, "DESTCORL", Text(48), "", "The correlation id of each copy, in hexadecimal."),
    row(Stored, "DESTQMGR", ObjectName, "", "The queue manager of DEST."),
    row(ReadOnly, "DURABLE", NO_YES, "YES", "Whether it outlives its subscriber."),
    row(Stored, "EXPIRY", Number(0, 999_999_999, &["UNLIMITED"]), "UNLIMITED", "Its life, in tenths of a second."),
    row(Stored, "PSPROP", Choice(&["MSGPROP", "NONE", "COMPAT", "RFH2"]), "MSGPROP", "How a copy names its topic."),
    row(Stored, "PUBACCT", Text(64), "", "The accounting token of each copy, in hexadecimal."),
    row(Stored, "PUBAPPID", Text(32), "", "The identity data of each copy."),
    row(Stored, "PUBPRTY", Number(0, 9, &["ASPUB", "ASQDEF"]), "ASPUB", "The priority of each copy."),
    row(Stored, "REQONLY", NO_YES, "NO", "Whether publications come only when asked for."),
    row(Stored, "SELECTOR", LONG_TEXT, "", "Which publications it takes."),
    row(Unreported, "SELTYPE", Text(8), "", "The language of the selector."),
    row(Unreported, "SUBID", Text(48), "", "A unique number for it."),
    row(Stored, "SUBLEVEL", DIGIT, "1", "Its level among interceptors."),
    row(Stored, "SUBSCOPE", Choice(&["ALL", "QMGR"]), "ALL", "Whether it reaches other managers."),
    row(ReadOnly, "SUBTYPE", Choice(&["ADMIN", "API", "PROXY"]), "ADMIN", "How it was made."),
    row(Stored, "SUBUSER", Text(1024), "", "The user whose authority it has."),
    row(Stored, "TOPICOBJ", ObjectName, "", "The topic that supplies the start of its string. It cannot change."),
    row(Stored, "TOPICSTR", LONG_TEXT, "", "The rest of its string, which cannot change."),
    row(Stored, "USERDATA", LONG_TEXT, "", "Text for each copy."),
    row(Stored, "VARUSER", Choice(&["ANY", "FIXED"]), "ANY", "Whether another user may take it over."),
    row(Stored, "WSCHEMA", Choice(&["TOPIC", "CHAR"]), "TOPIC", "Which wildcards its string has."),
];

#[rustfmt::skip]
pub(super) const COMMUNICATION_INFO: &[Attribute] = &[
    ALTDATE,
    ALTTIME,
    row(Stored, "BRIDGE", SWITCH, "DISABLED", "Whether other publications are multicast too."),
    row(Stored, "CCSID", Number(1, 65_535, &["ASPUB"]), "ASPUB", "The character set that is sent."),
    row(Stored, "COMMEV", Choice(&["DISABLED", "ENABLED", "EXCEPTION"]), "DISABLED", "Whether it raises events."),
    DESCR,
    row(Stored, "ENCODING", Number(0, 999_999_999, &["ASPUB", "NORMAL", "REVERSED", "S390", "TNS"]), "ASPUB",
        "The encoding of numbers that is sent."),
    row(Stored, "GRPADDR", Text(264), "239.0.0.0", "The multicast address."),
    row(Stored, "MCHBINT", range(0, 999_999), "2000", "The milliseconds between heartbeats."),
    row(Stored, "MCPROP", Choice(&["ALL", "REPLY", "USER", "NONE", "COMPAT"]), "ALL", "Which properties are sent."),
    row(Stored, "MONINT", COUNT, "60", "The seconds between events."),
    row(Stored, "MSGHIST", COUNT, "100", "The KB kept for sending again."),
    row(Stored, "NSUBHIST", Choice(&["NONE", "ALL"]), "NONE", "Whether a new subscriber gets those."),
    row(Stored, "PORT", PORT, "1414", "The multicast port."),
    row(Stored, "TYPE", Choice(&["MULTICAST"]), "MULTICAST", "The kind of transport."),
];
