//! How each type of object is written and reported.

use keelmq_model::{
    Reason,
    admin::ObjectType::{self, *},
    attribute::{self, Attribute, Form},
};

use crate::vocabulary::canonical;

#[derive(Debug, PartialEq, Eq)]
pub struct Syntax {
    pub keyword: &'static str,
    pub noun: &'static str,
    /// The types that it covers, each with its word. With none, there is never such a thing.
    pub kinds: &'static [(&'static str, ObjectType)],
    /// What commands give that word under, if they do.
    pub type_keyword: &'static str,
    /// What DISPLAY shows the name under.
    pub name_keyword: &'static str,
    /// The verbs that work, each with the message id of its success.
    pub verbs: &'static [(&'static str, u16)],
    /// Attributes that DISPLAY always shows.
    pub brief: &'static [&'static str],
    /// Attributes that narrow a DISPLAY when given a value.
    pub selectors: &'static [&'static str],
    /// Words that ask DISPLAY for several attributes.
    pub groups: &'static [(&'static str, &'static str)],
    /// Why commands on it have no effect, if they have none.
    pub caveat: &'static str,
    /// Whether someone may believe that it protects them.
    pub is_security: bool,
    /// The reason for a DISPLAY that matches nothing.
    pub missing: Reason,
}

const fn plain(keyword: &'static str, noun: &'static str, kinds: &'static [(&'static str, ObjectType)]) -> Syntax {
    Syntax {
        keyword,
        noun,
        kinds,
        type_keyword: "",
        name_keyword: keyword,
        verbs: &[],
        brief: &[],
        selectors: &[],
        groups: &[],
        caveat: "",
        is_security: false,
        missing: Reason::UNKNOWN_OBJECT_NAME,
    }
}

const fn queue(keyword: &'static str, kinds: &'static [(&'static str, ObjectType)]) -> Syntax {
    Syntax {
        type_keyword: "TYPE",
        name_keyword: "QUEUE",
        verbs: QUEUE_VERBS,
        selectors: &["CFSTRUCT", "CLUSNL", "CLUSTER", "QSGDISP", "STGCLASS", "TARGTYPE"],
        groups: &[("CLUSINFO", "")],
        ..plain(keyword, "queue", kinds)
    }
}

const fn defined(create: u16, change: u16, display: u16, delete: u16) -> [(&'static str, u16); 4] {
    [("DEFINE", create), ("ALTER", change), ("DISPLAY", display), ("DELETE", delete)]
}

const QUEUE_VERBS: &[(&str, u16)] = &defined(8006, 8008, 8409, 8007);
const NO_CHANNELS: &str = "no channel runs in this release, and clients need none";
const NO_CLUSTERS: &str = "this release joins no cluster";
const NO_TOPICS: &str = "this release has no publish/subscribe";
const NO_CHECKS: &str = "this release checks no password, address or authority";

#[rustfmt::skip]
pub const OBJECTS: &[Syntax] = &[
    Syntax {
        name_keyword: "QMNAME",
        verbs: &[("ALTER", 8005), ("DISPLAY", 8408), ("PING", 8415), ("REFRESH", 8649), ("RESET", 8649),
            ("SUSPEND", 8557), ("RESUME", 8556), ("STOP", 8004)],
        groups: MANAGER_GROUPS,
        ..plain("QMGR", "queue manager", &[("", QueueManager)])
    },
    Syntax {
        verbs: &[("DISPLAY", 8409)],
        ..queue("QUEUE", &[("QLOCAL", LocalQueue), ("QALIAS", AliasQueue), ("QMODEL", ModelQueue),
            ("QREMOTE", RemoteQueue)])
    },
    Syntax {
        verbs: &[("DEFINE", 8006), ("ALTER", 8008), ("DISPLAY", 8409), ("DELETE", 8007), ("CLEAR", 8022),
            ("MOVE", 8008)],
        ..queue("QLOCAL", &[("QLOCAL", LocalQueue)])
    },
    queue("QALIAS", &[("QALIAS", AliasQueue)]),
    queue("QMODEL", &[("QMODEL", ModelQueue)]),
    Syntax {
        caveat: "this release sends nothing to other queue managers",
        ..queue("QREMOTE", &[("QREMOTE", RemoteQueue)])
    },
    Syntax { verbs: &defined(8010, 8012, 8407, 8011), ..plain("PROCESS", "process", &[("", Process)]) },
    Syntax { verbs: &defined(8552, 8551, 8550, 8553), ..plain("NAMELIST", "namelist", &[("", Namelist)]) },
    Syntax {
        verbs: &[("DEFINE", 8626), ("ALTER", 8623), ("DISPLAY", 8630), ("DELETE", 8628), ("START", 8021),
            ("STOP", 8706)],
        selectors: &["TRPTYPE"],
        ..plain("LISTENER", "listener", &[("", Listener)])
    },
    Syntax {
        verbs: &[("DEFINE", 8625), ("ALTER", 8624), ("DISPLAY", 8629), ("DELETE", 8627), ("START", 8733),
            ("STOP", 8732)],
        ..plain("SERVICE", "service", &[("", Service)])
    },
    Syntax {
        type_keyword: "CHLTYPE",
        verbs: &[("DEFINE", 8014), ("ALTER", 8016), ("DISPLAY", 8414), ("DELETE", 8015), ("START", 8018),
            ("STOP", 8019), ("RESET", 8023), ("RESOLVE", 8023), ("PURGE", 8023)],
        caveat: NO_CHANNELS,
        ..plain("CHANNEL", "channel", &[("SDR", SenderChannel), ("SVR", ServerChannel), ("RCVR", ReceiverChannel),
            ("RQSTR", RequesterChannel), ("SVRCONN", ServerConnectionChannel), ("CLUSSDR", ClusterSenderChannel),
            ("CLUSRCVR", ClusterReceiverChannel), ("AMQP", AmqpChannel), ("MQTT", MqttChannel),
            ("CLNTCONN", ClientConnectionChannel)])
    },
    Syntax {
        verbs: &defined(8690, 8691, 8633, 8692),
        brief: &["TYPE"],
        selectors: &["CLUSTER", "TYPE"],
        groups: &[("CLUSINFO", "")],
        caveat: NO_TOPICS,
        ..plain("TOPIC", "topic", &[("", Topic)])
    },
    Syntax {
        verbs: &defined(8094, 8098, 8096, 8095),
        selectors: &["DURABLE", "SUBTYPE"],
        groups: &[("SUMMARY", "DEST DESTQMGR DURABLE SUBTYPE TOPICOBJ TOPICSTR")],
        caveat: NO_TOPICS,
        ..plain("SUB", "subscription", &[("", Subscription)])
    },
    Syntax {
        verbs: &defined(8858, 8860, 8861, 8859),
        brief: &["TYPE"],
        selectors: &["TYPE"],
        caveat: "this release has no multicast",
        ..plain("COMMINFO", "communication information object", &[("", CommunicationInfo)])
    },
    Syntax {
        verbs: QUEUE_VERBS,
        caveat: "every message is kept in its structure's log",
        ..plain("STGCLASS", "storage class", &[("", StorageClass)])
    },
    Syntax {
        type_keyword: "AUTHTYPE",
        verbs: &defined(8563, 8567, 8566, 8564),
        caveat: NO_CHECKS,
        is_security: true,
        ..plain("AUTHINFO", "authentication information object", &[("IDPWOS", SystemPasswords),
            ("IDPWLDAP", LdapPasswords), ("CRLLDAP", LdapRevocations), ("OCSP", OcspRevocations)])
    },
    Syntax {
        verbs: &[("SET", 8877), ("DISPLAY", 8878)],
        brief: &["TYPE", "SSLPEER", "SSLCERTI", "CLNTUSER", "QMNAME", "ADDRESS", "ADDRLIST", "USERLIST", "USERSRC",
            "MCAUSER"],
        selectors: &["TYPE"],
        caveat: NO_CHECKS,
        is_security: true,
        missing: Reason::CHLAUTH_NOT_FOUND,
        ..plain("CHLAUTH", "channel authentication record", &[("", ChannelRule)])
    },
    Syntax {
        name_keyword: "PROFILE",
        verbs: &[("SET", 8862), ("DISPLAY", 8864), ("DELETE", 8863)],
        brief: &["ENTITY", "ENTTYPE", "OBJTYPE", "AUTHLIST"],
        selectors: &["OBJTYPE"],
        caveat: NO_CHECKS,
        is_security: true,
        ..plain("AUTHREC", "authority record", &[("", AuthorityRecord)])
    },
    Syntax {
        type_keyword: "TYPE",
        name_keyword: "QMNAME",
        verbs: &[("DISPLAY", 8705)],
        brief: &["STATUS"],
        ..plain("QMSTATUS", "queue manager status", &[("QMGR", ManagerStatus)])
    },
    Syntax {
        type_keyword: "TYPE",
        name_keyword: "QUEUE",
        verbs: &[("DISPLAY", 8450)],
        brief: &["CURDEPTH"],
        groups: &[("MONITOR", "LGETDATE LGETTIME LPUTDATE LPUTTIME MONQ MSGAGE")],
        ..plain("QSTATUS", "queue status", &[("QUEUE", QueueStatus), ("HANDLE", QueueHandle)])
    },
    Syntax {
        verbs: &[("RESET", 8450)],
        brief: &["RESETINT", "HIQDEPTH", "MSGSIN", "MSGSOUT"],
        ..plain("QSTATS", "queue statistics", &[("", PastQueueStatistics)])
    },
    Syntax {
        type_keyword: "TYPE",
        verbs: &[("DISPLAY", 8276)],
        brief: &["EXTCONN", "OBJNAME", "OBJTYPE"],
        selectors: &["EXTCONN"],
        ..plain("CONN", "connection", &[("CONN", Connection), ("HANDLE", ConnectionHandle)])
    },
    Syntax {
        name_keyword: "LISTENER",
        verbs: &[("DISPLAY", 8631)],
        brief: &["STATUS", "PID"],
        ..plain("LSSTATUS", "running listener", &[("", ListenerStatus)])
    },
    Syntax {
        name_keyword: "SERVICE",
        verbs: &[("DISPLAY", 8632)],
        brief: &["STATUS", "PID"],
        ..plain("SVSTATUS", "running service", &[("", ServiceStatus)])
    },
    Syntax {
        verbs: &[("DISPLAY", 8417)],
        caveat: NO_CHANNELS,
        missing: Reason::CHL_STATUS_NOT_FOUND,
        ..plain("CHSTATUS", "channel status", &[])
    },
    Syntax { verbs: &[("START", 8024)], caveat: NO_CHANNELS, ..plain("CHINIT", "channel initiator", &[]) },
    Syntax { verbs: &[("REFRESH", 8558), ("RESET", 8559)], caveat: NO_CLUSTERS, ..plain("CLUSTER", "cluster", &[]) },
    Syntax { verbs: &[("DISPLAY", 8441)], caveat: NO_CLUSTERS, ..plain("CLUSQMGR", "cluster queue manager", &[]) },
    Syntax { verbs: &[("DISPLAY", 8409)], caveat: NO_CLUSTERS, ..plain("QCLUSTER", "cluster queue", &[]) },
    Syntax { verbs: &[("DISPLAY", 8633)], caveat: NO_CLUSTERS, ..plain("TCLUSTER", "cluster topic", &[]) },
    Syntax { verbs: &[("CLEAR", 8691)], caveat: NO_TOPICS, ..plain("TOPICSTR", "topic string", &[]) },
    Syntax { verbs: &[("REFRESH", 8560)], caveat: NO_CHECKS, is_security: true, ..plain("SECURITY", "security", &[]) },
];

const MANAGER_GROUPS: &[(&str, &str)] = &[
    (
        "CHINIT",
        "CERTLABL CHAD CHADEV CHADEXIT CHLAUTH CHLEV DEFXMITQ IPADDRV MONACLS MONCHL REVDNS SCHINIT SSLCRLNL \
                 SSLCRYP SSLEV SSLFIPS SSLKEYR SSLRKEYC STATACLS STATCHL",
    ),
    ("CLUSTER", "CLWLDATA CLWLEXIT CLWLLEN CLWLMRUC CLWLUSEQ DEFCLXQ MONACLS PSCLUS REPOS REPOSNL STATACLS"),
    ("EVENT", "AUTHOREV CHADEV CHLEV CMDEV CONFIGEV INHIBTEV LOCALEV LOGGEREV PERFMEV REMOTEEV SSLEV STRSTPEV"),
    ("PUBSUB", "PARENT PSCLUS PSMODE PSNPMSG PSNPRES PSRTYCNT PSSYNCPT TREELIFE"),
    (
        "SYSTEM",
        "ACCTCONO ACCTINT ACCTMQI ACCTQ ACTIVREC ALTDATE ALTTIME CCSID CONNAUTH CRDATE CRTIME CUSTOM DEADQ \
                 DESCR DISTL MARKINT MAXHANDS MAXMSGL MAXPROPL MAXPRTY MAXUMSGS MONQ PLATFORM QSGNAME ROUTEREC \
                 SCMDSERV STATINT STATMQI STATQ TRIGINT",
    ),
];

impl Syntax {
    /// The entry that defines objects of a type.
    pub fn of(kind: ObjectType) -> Option<&'static Self> {
        OBJECTS.iter().find(|syntax| syntax.keyword != "QUEUE" && syntax.types().any(|covered| covered == kind))
    }

    pub fn types(&self) -> impl Iterator<Item = ObjectType> + use<> {
        self.kinds.iter().map(|(_, kind)| *kind)
    }

    pub fn type_words(&self) -> Vec<&'static str> {
        self.kinds.iter().map(|(word, _)| *word).collect()
    }

    pub fn type_word(&self, kind: ObjectType) -> &'static str {
        self.kinds.iter().find(|(_, covered)| *covered == kind).map_or("", |(word, _)| word)
    }

    /// Whether a DEFINE or ALTER must say which of its types it means.
    pub fn states_type(&self) -> bool {
        matches!(self.keyword, "CHANNEL" | "AUTHINFO")
    }

    /// The attributes of all its types.
    pub fn attributes(&self) -> impl Iterator<Item = &'static Attribute> {
        self.family().iter().filter(|attribute| self.types().any(|kind| attribute.applies_to(kind)))
    }

    /// The attribute that `keyword` names, in one of its types or failing that in a type like them.
    pub fn attribute(&self, keyword: &str) -> Option<&'static Attribute> {
        let keyword = canonical(keyword);
        self.attributes().chain(self.family()).find(|attribute| attribute.keyword == keyword)
    }

    fn family(&self) -> &'static [Attribute] {
        self.types().next().map_or(&[], attribute::family_table)
    }
}

/// Every word for these attributes, which for a flag is two.
pub fn keywords(attributes: impl Iterator<Item = &'static Attribute>) -> impl Iterator<Item = &'static str> {
    let words = attributes.map(|attribute| match attribute.form {
        Form::Flag(on, off) if on != off => [Some(on), Some(off)],
        _ => [Some(attribute.keyword), None],
    });
    words.flatten().flatten()
}
