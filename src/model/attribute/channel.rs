//! The attributes of channels.

use super::{Attribute, Effect::*, Form, Form::*, form::*, row};
use crate::admin::ObjectType::{
    self, AmqpChannel as AMQP, ClientConnectionChannel as CLNTCONN, ClusterReceiverChannel as CLUSRCVR,
    ClusterSenderChannel as CLUSSDR, MqttChannel as MQTT, ReceiverChannel as RCVR, RequesterChannel as RQSTR,
    SenderChannel as SDR, ServerChannel as SVR, ServerConnectionChannel as SVRCONN,
};

type Kinds = &'static [ObjectType];

const CLUSTER: Kinds = &[CLUSSDR, CLUSRCVR];
/// A cluster receiver is also the pattern of the senders that reach it.
const SENDING: Kinds = &[SDR, SVR, CLUSSDR, CLUSRCVR];
const RECEIVING: Kinds = &[RCVR, RQSTR, CLUSRCVR];
const MESSAGE: Kinds = &[SDR, SVR, RCVR, RQSTR, CLUSSDR, CLUSRCVR];
const CALLING: Kinds = &[SDR, SVR, RQSTR, CLUSSDR, CLUSRCVR, CLNTCONN];
const STARTING: Kinds = &[SDR, SVR, RQSTR, CLUSSDR, CLUSRCVR];
const ON_MANAGER: Kinds = &[SDR, SVR, RCVR, RQSTR, CLUSSDR, CLUSRCVR, SVRCONN];
const NATIVE: Kinds = &[SDR, SVR, RCVR, RQSTR, CLUSSDR, CLUSRCVR, SVRCONN, CLNTCONN];
const ANSWERING: Kinds = &[SVR, RCVR, RQSTR, CLUSRCVR, SVRCONN, AMQP, MQTT];
const SERVING: Kinds = &[SDR, SVR, RCVR, RQSTR, CLUSSDR, CLUSRCVR, SVRCONN, AMQP, MQTT];

const SECONDS: Form = range(0, 999_999);
const KEEP_ALIVE: Form = Number(0, 99_999, &["AUTO"]);
const AGENT: Form = Choice(&["PROCESS", "THREAD"]);
const COMPRESSION: Form = Choices(&["NONE", "RLE", "ZLIBFAST", "ZLIBHIGH", "LZ4FAST", "LZ4HIGH", "ANY"]);

#[rustfmt::skip]
pub(super) const TABLE: &[Attribute] = &[
    row(Stored, "AFFINITY", Choice(&["PREFERRED", "NONE"]), "PREFERRED", "Whether a client keeps to one definition.")
        .of(&[CLNTCONN]),
    ALTDATE,
    ALTTIME,
    row(Stored, "AMQPKA", KEEP_ALIVE, "AUTO", "The keep-alive time, in seconds.").of(&[AMQP]),
    row(Stored, "AUTOSTART", SWITCH, UNSET, "Whether an LU 6.2 responder starts.").of(&[RCVR, SVRCONN]),
    row(Stored, "BACKLOG", COUNT, "4096", "The connections that may wait.").of(&[MQTT]),
    row(Stored, "BATCHHB", SECONDS, "0", "The milliseconds of silence that prompt a heartbeat.").of(SENDING),
    row(Stored, "BATCHINT", COUNT, "0", "The milliseconds that a batch stays open.").of(SENDING),
    row(Stored, "BATCHLIM", SECONDS, "5000", "The most KB in a batch.").of(SENDING),
    row(Stored, "BATCHSZ", range(1, 9999), "50", "The most messages in a batch.").of(MESSAGE),
    row(Unenforced, "CERTLABL", Text(64), "", "The label of its certificate."),
    row(Stored, "CLNTWGHT", range(0, 99), "0", "Its weight when a client chooses a definition.").of(&[CLNTCONN]),
    row(Stored, "CLUSNL", ObjectName, "", "A namelist of the clusters that it belongs to.").of(CLUSTER),
    row(Stored, "CLUSTER", ObjectName, "", "The cluster that it belongs to.").of(CLUSTER),
    row(Stored, "CLWLPRTY", DIGIT, "0", "Its priority among reachable cluster channels.").of(CLUSTER),
    row(Stored, "CLWLRANK", DIGIT, "0", "Its rank among all cluster channels.").of(CLUSTER),
    row(Stored, "CLWLWGHT", range(1, 99), "50", "Its share of the cluster's work.").of(CLUSTER),
    row(Stored, "COMPHDR", Choices(&["NONE", "SYSTEM"]), "NONE", "How headers may be compressed.").of(NATIVE),
    row(Stored, "COMPMSG", COMPRESSION, "NONE", "How bodies may be compressed.").of(NATIVE),
    row(Stored, "CONNAME", Text(264), "", "The partner's addresses, as `host(port)`.").of(CALLING),
    row(Stored, "CONVERT", NO_YES, "NO", "Whether the sender converts character sets.").of(SENDING),
    row(Stored, "DEFCDISP", Choice(&["PRIVATE", "SHARED", "FIXSHARED"]), UNSET, "Whether any member may run it.")
        .of(ON_MANAGER),
    row(Stored, "DEFRECON", Choice(&["NO", "YES", "QMGR", "DISABLED"]), "NO", "Whether a client reconnects.")
        .of(&[CLNTCONN]),
    DESCR,
    row(Stored, "DISCINT", SECONDS, "6000", "The idle seconds after which it ends.").of(SENDING),
    row(Stored, "DISCINT", SECONDS, "0", "The idle seconds after which it ends.").of(&[SVRCONN]),
    row(Stored, "HBINT", SECONDS, "300", "The seconds between heartbeats.").of(NATIVE),
    row(Unenforced, "JAASCFG", Text(1024), "", "The JAAS stanza that checks clients.").of(&[MQTT]),
    row(Stored, "KAINT", KEEP_ALIVE, "AUTO", "The TCP keep-alive time, in seconds.").of(NATIVE),
    row(Stored, "LOCLADDR", Text(48), "", "The address of its own end.")
        .of(&[SDR, SVR, RQSTR, CLUSSDR, CLUSRCVR, CLNTCONN, AMQP, MQTT]),
    row(Stored, "LONGRTY", COUNT, "999999999", "The tries after the short ones.").of(SENDING),
    row(Stored, "LONGTMR", COUNT, "1200", "The seconds between those.").of(SENDING),
    row(Stored, "MAXINST", COUNT, "999999999", "The most instances at once.").of(&[SVRCONN, AMQP]),
    row(Stored, "MAXINSTC", COUNT, "999999999", "The most instances from one client.").of(&[SVRCONN]),
    row(Stored, "MAXMSGL", MESSAGE_LENGTH, "4194304", "The longest message, in bytes."),
    row(Stored, "MCANAME", Text(20), "", "Reserved.").of(STARTING),
    row(Stored, "MCATYPE", AGENT, "PROCESS", "How its agent runs.").of(&[SDR, SVR, RQSTR]),
    row(Stored, "MCATYPE", AGENT, "THREAD", "How its agent runs.").of(CLUSTER),
    row(Unenforced, "MCAUSER", Text(1024), "", "The user whose authority it has.").of(SERVING),
    row(Stored, "MODENAME", Text(8), "", "The LU 6.2 mode.").of(CALLING),
    row(Stored, "MONCHL", INHERITED_RATE, "QMGR", "How much monitoring data is gathered.").of(ON_MANAGER),
    row(Stored, "MRDATA", Text(32), "", "Text for the retry exit.").of(RECEIVING),
    row(Stored, "MREXIT", Text(128), "", "The retry exit.").of(RECEIVING),
    row(Stored, "MRRTY", COUNT, "10", "The tries of a put that fails.").of(RECEIVING),
    row(Stored, "MRTMR", COUNT, "1000", "The milliseconds between those.").of(RECEIVING),
    row(Stored, "MSGDATA", List(32), "", "Text for each message exit.").of(MESSAGE),
    row(Stored, "MSGEXIT", List(128), "", "The message exits.").of(MESSAGE),
    row(Stored, "NETPRTY", DIGIT, "0", "The priority of its network path.").of(&[CLUSRCVR]),
    row(Stored, "NPMSPEED", Choice(&["FAST", "NORMAL"]), "FAST", "Whether non-persistent messages skip the batch.")
        .of(MESSAGE),
    row(Unenforced, "PASSWORD", Secret, "", "The password that it presents.").of(CALLING),
    row(Stored, "PORT", PORT, "5672", "The port that it listens on.").of(&[AMQP]),
    row(Stored, "PORT", PORT, "1883", "The port that it listens on.").of(&[MQTT]),
    row(Stored, "PROPCTL", Choice(&["COMPAT", "NONE", "ALL"]), "COMPAT", "How properties reach old partners.")
        .of(SENDING),
    row(Stored, "PROTOCOL", Choices(&["MQTTV311", "MQTTV3", "HTTP"]), "MQTTV311,MQTTV3,HTTP", "What it speaks.")
        .of(&[MQTT]),
    row(Unenforced, "PUTAUT", Choice(&["DEF", "CTX", "ONLYMCA", "ALTMCA"]), "DEF", "Whose authority a put needs.")
        .of(RECEIVING),
    row(Unenforced, "PUTAUT", Choice(&["DEF", "ONLYMCA"]), UNSET, "Whose authority a put needs.").of(&[SVRCONN]),
    row(Stored, "QMNAME", Text(48), "", "The queue manager that a client asks for.").of(&[CLNTCONN]),
    row(Stored, "RCVDATA", List(32), "", "Text for each receive exit.").of(NATIVE),
    row(Stored, "RCVEXIT", List(128), "", "The receive exits.").of(NATIVE),
    row(ReadOnly, "RESETSEQ", Number(1, 999_999_999, &["NO"]), "NO", "A pending sequence number.").of(MESSAGE),
    row(Stored, "SCYDATA", Text(32), "", "Text for the security exit.").of(NATIVE),
    row(Unenforced, "SCYEXIT", Text(128), "", "The security exit.").of(NATIVE),
    row(Stored, "SENDDATA", List(32), "", "Text for each send exit.").of(NATIVE),
    row(Stored, "SENDEXIT", List(128), "", "The send exits.").of(NATIVE),
    row(Stored, "SEQWRAP", range(100, 999_999_999), "999999999", "The last sequence number before 1.").of(MESSAGE),
    row(Stored, "SHARECNV", COUNT, "10", "The most conversations on one socket.").of(&[SVRCONN, CLNTCONN]),
    row(Stored, "SHORTRTY", COUNT, "10", "The first tries to connect.").of(SENDING),
    row(Stored, "SHORTTMR", COUNT, "60", "The seconds between those.").of(SENDING),
    row(Unenforced, "SPLPROT", Choice(&["PASSTHRU", "REMOVE", "ASPOLICY"]), UNSET,
        "What becomes of a message's own protection.").of(&[SDR, SVR, RCVR, RQSTR]),
    row(Unenforced, "SSLCAUTH", Choice(&["REQUIRED", "OPTIONAL", "NEVER"]), "REQUIRED",
        "Whether the partner must have a certificate.").of(ANSWERING),
    row(Unenforced, "SSLCIPH", Text(64), "", "The TLS cipher."),
    row(Unenforced, "SSLKEYP", Secret, "", "The password of the key repository.").of(&[MQTT]),
    row(Unenforced, "SSLKEYR", Text(256), "", "The path of the key repository.").of(&[MQTT]),
    row(Unenforced, "SSLPEER", Text(1024), "", "The name that the partner's certificate must have."),
    row(Stored, "STATCHL", INHERITED_RATE, "QMGR", "How many statistics are gathered.").of(MESSAGE),
    row(Stored, "TMPMODEL", ObjectName, "SYSTEM.DEFAULT.MODEL.QUEUE", "The model of temporary queues.").of(&[AMQP]),
    row(Stored, "TMPQPRFX", Text(32), "AMQP.*", "The start of their names.").of(&[AMQP]),
    row(Stored, "TPNAME", Text(64), "", "The LU 6.2 program.").of(NATIVE),
    row(Stored, "TPROOT", ObjectName, "SYSTEM.BASE.TOPIC", "The topic that its clients' topics lie under.").of(&[AMQP]),
    row(Stored, "TRPTYPE", TRANSPORT, "TCP", "The transport."),
    row(Unenforced, "USECLTID", NO_YES, "NO", "Whether a client's id is its user.").of(&[AMQP, MQTT]),
    row(Stored, "USEDLQ", NO_YES, "YES", "Whether it uses the dead-letter queue.").of(MESSAGE),
    row(Unenforced, "USERID", Text(1024), "", "The user that it presents.").of(CALLING),
    row(Stored, "XMITQ", ObjectName, "", "The transmission queue that it serves.").of(&[SDR, SVR]),
];
