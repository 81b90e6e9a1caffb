//! The objects that a new queue manager has. Logs replay onto them, so the list is as fixed as the log's format.

use super::security::rule_key;
use crate::admin::{
    Attributes, Key,
    ObjectType::{self, *},
    Value,
};

type Stated = &'static [(&'static str, Literal)];

#[derive(Clone, Copy)]
enum Literal {
    Number(i64),
    Text(&'static str),
    List(&'static [&'static str]),
}

use Literal::*;

const DEEP: (&str, Literal) = ("MAXDEPTH", Number(999_999_999));
const SHALLOW: (&str, Literal) = ("MAXDEPTH", Number(3000));
const PERSISTENT: (&str, Literal) = ("DEFPSIST", Text("YES"));
const TEMPORARY: (&str, Literal) = ("DEFTYPE", Text("TEMPDYN"));
const PERMANENT: (&str, Literal) = ("DEFTYPE", Text("PERMDYN"));
const TRANSMISSION: (&str, Literal) = ("USAGE", Text("XMITQ"));

/// Names follow `SYSTEM.`, and blanks divide them. A template that is not listed states nothing.
#[rustfmt::skip]
const OBJECTS: &[(ObjectType, &str, Stated)] = &[
    (LocalQueue, "DEAD.LETTER.QUEUE", &[DEEP]),
    (LocalQueue, "ADMIN.QMGR.EVENT ADMIN.PERFM.EVENT ADMIN.CHANNEL.EVENT ADMIN.CONFIG.EVENT ADMIN.COMMAND.EVENT \
        ADMIN.LOGGER.EVENT ADMIN.PUBSUB.EVENT ADMIN.ACCOUNTING.QUEUE ADMIN.STATISTICS.QUEUE ADMIN.ACTIVITY.QUEUE \
        ADMIN.TRACE.ACTIVITY.QUEUE ADMIN.TRACE.ROUTE.QUEUE ADMIN.COMMAND.QUEUE", &[SHALLOW]),
    (LocalQueue, "ADMIN.PERF.EVENT", &[SHALLOW, ("DESCR", Text("Performance events go to SYSTEM.ADMIN.PERFM.EVENT"))]),
    (LocalQueue, "DEFAULT.INITIATION.QUEUE CHANNEL.INITQ CICS.INITIATION.QUEUE COMMAND.INPUT REST.REPLY.QUEUE \
        PENDING.DATA.QUEUE INTERNAL.REPLY.QUEUE SELECTION.EVALUATION.QUEUE SELECTION.VALIDATION.QUEUE", &[]),
    (LocalQueue, "AUTH.DATA.QUEUE CHLAUTH.DATA.QUEUE CHANNEL.SYNCQ CLUSTER.COMMAND.QUEUE CLUSTER.HISTORY.QUEUE \
        CLUSTER.REPOSITORY.QUEUE BROKER.ADMIN.STREAM BROKER.CONTROL.QUEUE BROKER.DEFAULT.STREAM \
        BROKER.INTER.BROKER.COMMUNICATIONS DURABLE.SUBSCRIBER.QUEUE RETAINED.PUB.QUEUE HIERARCHY.STATE \
        INTER.QMGR.CONTROL INTER.QMGR.FANREQ INTER.QMGR.PUBS PROTECTION.ERROR.QUEUE PROTECTION.POLICY.QUEUE \
        AMQP.COMMAND.QUEUE", &[DEEP, PERSISTENT]),
    (LocalQueue, "DDELAY.LOCAL.QUEUE", &[("PUT", Text("DISABLED"))]),
    (LocalQueue, "CLUSTER.TRANSMIT.QUEUE", &[DEEP, TRANSMISSION]),
    (ModelQueue, "DEFAULT.MODEL.QUEUE MQEXPLORER.REPLY.MODEL COMMAND.REPLY.MODEL", &[TEMPORARY]),
    (ModelQueue, "MQSC.REPLY.QUEUE JMS.TEMPQ.MODEL", &[PERMANENT]),
    (ModelQueue, "DURABLE.MODEL.QUEUE NDURABLE.MODEL.QUEUE", &[PERMANENT, DEEP]),
    (ModelQueue, "CLUSTER.TRANSMIT.MODEL.QUEUE", &[PERMANENT, DEEP, TRANSMISSION]),
    (Namelist, "QPUBSUB.QUEUE.NAMELIST",
        &[("NAMES", List(&["SYSTEM.BROKER.DEFAULT.STREAM", "SYSTEM.BROKER.ADMIN.STREAM"]))]),
    (Namelist, "QPUBSUB.SUBPOINT.NAMELIST", &[("NAMES", List(&["SYSTEM.BROKER.DEFAULT.SUBPOINT"]))]),
    (Service, "AMQP.SERVICE", &[("DESCR", Text("Not needed: AMQP is built in"))]),
    (ReceiverChannel, "AUTO.RECEIVER", &[]),
    (ServerConnectionChannel, "AUTO.SVRCONN", &[]),
    (Topic, "BASE.TOPIC", &[
        ("DEFPRESP", Text("SYNC")), ("DEFPRTY", Number(0)), ("DEFPSIST", Text("NO")), ("DURSUB", Text("YES")),
        ("MCAST", Text("DISABLED")), ("COMMINFO", Text("SYSTEM.DEFAULT.COMMINFO.MULTICAST")),
        ("MDURMDL", Text("SYSTEM.DURABLE.MODEL.QUEUE")), ("MNDURMDL", Text("SYSTEM.NDURABLE.MODEL.QUEUE")),
        ("NPMSGDLV", Text("ALLAVAIL")), ("PMSGDLV", Text("ALLDUR")), ("PUB", Text("ENABLED")), ("SUB", Text("ENABLED")),
        ("PUBSCOPE", Text("ALL")), ("SUBSCOPE", Text("ALL")), ("USEDLQ", Text("YES")), ("CAPEXPRY", Text("NOLIMIT")),
    ]),
    (Topic, "ADMIN.TOPIC", &[("TOPICSTR", Text("$SYS/MQ")), ("WILDCARD", Text("BLOCK"))]),
    (Topic, "BROKER.ADMIN.STREAM",
        &[("TOPICSTR", Text("SYSTEM.BROKER.ADMIN.STREAM/MQ")), ("WILDCARD", Text("BLOCK"))]),
    (Topic, "BROKER.DEFAULT.STREAM BROKER.DEFAULT.SUBPOINT", &[]),
];

#[rustfmt::skip]
const TEMPLATES: &[ObjectType] = &[
    LocalQueue, AliasQueue, RemoteQueue, Process, Namelist, Listener, Service, SenderChannel, ServerChannel,
    ReceiverChannel, RequesterChannel, ServerConnectionChannel, ClusterSenderChannel, ClusterReceiverChannel,
    AmqpChannel, ClientConnectionChannel, Topic, Subscription, SystemPasswords, LdapPasswords, LdapRevocations,
    OcspRevocations, CommunicationInfo, StorageClass,
];

#[rustfmt::skip]
const CHANNEL_RULES: &[(&str, Stated)] = &[
    ("*", &[("TYPE", Text("BLOCKUSER")), ("USERLIST", List(&["*MQADMIN"])),
        ("DESCR", Text("Keeps privileged users out"))]),
    ("SYSTEM.*", &[("TYPE", Text("ADDRESSMAP")), ("ADDRESS", Text("*")), ("USERSRC", Text("NOACCESS")),
        ("DESCR", Text("Closes the SYSTEM channels"))]),
    ("SYSTEM.ADMIN.SVRCONN", &[("TYPE", Text("ADDRESSMAP")), ("ADDRESS", Text("*")), ("USERSRC", Text("CHANNEL")),
        ("DESCR", Text("Lets administration tools in"))]),
];

fn attributes(stated: Stated) -> Attributes {
    let value = |literal| match literal {
        Number(number) => Value::Number(number),
        Text(text) => Value::Text(text.into()),
        List(items) => Value::List(items.iter().map(|item| (*item).into()).collect()),
    };
    stated.iter().map(|(keyword, literal)| ((*keyword).into(), value(*literal))).collect()
}

pub(super) fn objects() -> impl Iterator<Item = (ObjectType, Key, Attributes)> {
    let templates = TEMPLATES.iter().filter_map(|kind| Some((*kind, kind.template()?.into(), Attributes::new())));
    let named = OBJECTS.iter().flat_map(|(kind, names, stated)| {
        names.split(' ').map(|name| (*kind, format!("SYSTEM.{name}").as_str().into(), attributes(stated)))
    });
    let rules = CHANNEL_RULES.iter().map(|(profile, stated)| {
        let attributes = attributes(stated);
        (ChannelRule, rule_key(profile, &attributes), attributes)
    });
    templates.chain(named).chain(rules)
}
