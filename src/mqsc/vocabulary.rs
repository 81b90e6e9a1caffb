//! The words of MQSC: every command that the language has, and how the object types of this release are written.

use keelmq_model::{
    admin::ObjectType,
    attribute::{self, Attribute, Form},
};

/// Each verb with the types that it takes, whether or not KeelMQ has them.
pub const COMMANDS: &[(&str, &str)] = &[
    (
        "ALTER",
        "AUTHINFO BUFFPOOL CFSTRUCT CHANNEL COMMINFO LISTENER NAMELIST PROCESS PSID QALIAS QLOCAL QMGR QMODEL QREMOTE \
         SECURITY SERVICE SMDS STGCLASS SUB TOPIC TRACE",
    ),
    ("ARCHIVE", "LOG"),
    ("BACKUP", "CFSTRUCT"),
    ("CLEAR", "QLOCAL TOPICSTR"),
    (
        "DEFINE",
        "AUTHINFO BUFFPOOL CFSTRUCT CHANNEL COMMINFO LISTENER LOG MAXSMSGS NAMELIST PROCESS PSID QALIAS QLOCAL QMODEL \
         QREMOTE SERVICE STGCLASS SUB TOPIC",
    ),
    (
        "DELETE",
        "AUTHINFO AUTHREC BUFFPOOL CFSTRUCT CHANNEL COMMINFO LISTENER NAMELIST POLICY PROCESS PSID QALIAS QLOCAL \
         QMODEL QREMOTE SERVICE STGCLASS SUB TOPIC",
    ),
    (
        "DISPLAY",
        "APSTATUS ARCHIVE AUTHINFO AUTHREC AUTHSERV CFSTATUS CFSTRUCT CHANNEL CHINIT CHLAUTH CHSTATUS CLUSQMGR CMDSERV \
         COMMINFO CONN ENTAUTH GROUP LISTENER LOG LSSTATUS MAXSMSGS NAMELIST POLICY PROCESS PUBSUB QALIAS QCLUSTER \
         QLOCAL QMGR QMODEL QMSTATUS QREMOTE QSTATUS QUEUE SBSTATUS SECURITY SERVICE SMDS SMDSCONN STGCLASS SUB \
         SVSTATUS SYSTEM TCLUSTER THREAD TOPIC TPSTATUS TRACE USAGE",
    ),
    ("MOVE", "QLOCAL"),
    ("PING", "CHANNEL QMGR"),
    ("PURGE", "CHANNEL"),
    ("RECOVER", "BSDS CFSTRUCT"),
    ("REFRESH", "CLUSTER QMGR SECURITY"),
    ("RESET", "CFSTRUCT CHANNEL CLUSTER QMGR QSTATS SMDS TPIPE"),
    ("RESOLVE", "CHANNEL INDOUBT"),
    ("RESUME", "QMGR"),
    ("RVERIFY", "SECURITY"),
    ("SET", "ARCHIVE AUTHREC CHLAUTH LOG POLICY SYSTEM"),
    ("START", "CHANNEL CHINIT CMDSERV LISTENER QMGR SERVICE SMDSCONN TRACE"),
    ("STOP", "CHANNEL CHINIT CMDSERV CONN LISTENER QMGR SERVICE SMDSCONN TRACE"),
    ("SUSPEND", "QMGR"),
];

/// Each stops the reading of a script.
pub const ENDINGS: [&str; 3] = ["END", "EXIT", "QUIT"];

/// The full form of a verb or type.
pub fn unabbreviated(word: &str) -> &str {
    match word {
        "ALT" => "ALTER",
        "DEF" => "DEFINE",
        "DIS" => "DISPLAY",
        "REF" => "REFRESH",
        "STA" => "START",
        "CHL" => "CHANNEL",
        "CHS" => "CHSTATUS",
        "LSTR" => "LISTENER",
        "NL" => "NAMELIST",
        "PRO" => "PROCESS",
        "Q" => "QUEUE",
        "QA" => "QALIAS",
        "QC" => "QCLUSTER",
        "QL" => "QLOCAL",
        "QM" => "QMODEL",
        "QR" => "QREMOTE",
        "QS" => "QSTATUS",
        "SEC" => "SECURITY",
        full => full,
    }
}

/// How one type of object is written and reported.
#[derive(Debug, PartialEq, Eq)]
pub struct Syntax {
    pub kind: ObjectType,
    pub keyword: &'static str,
    pub noun: &'static str,
    /// Whether commands name the object.
    pub named: bool,
    /// The verbs that work, each with the message id of its success.
    pub verbs: &'static [(&'static str, u16)],
    /// What DISPLAY shows the name under.
    pub name_keyword: &'static str,
    /// The types that share its names, if any. DISPLAY then shows TYPE, and takes `name_keyword` for all of them.
    pub family: &'static [&'static str],
    /// Attributes of those other types, which such a DISPLAY may ask for.
    pub family_attributes: &'static [&'static str],
    /// Attributes that narrow a DISPLAY when given a value.
    pub selectors: &'static [&'static str],
    /// Words that ask DISPLAY for several attributes.
    pub groups: &'static [(&'static str, &'static str)],
}

pub const OBJECTS: &[Syntax] = &[
    Syntax {
        kind: ObjectType::LocalQueue,
        keyword: "QLOCAL",
        noun: "queue",
        named: true,
        verbs: &[("DEFINE", 8006), ("ALTER", 8008), ("DISPLAY", 8409), ("CLEAR", 8022), ("DELETE", 8007)],
        name_keyword: "QUEUE",
        family: &["ALL", "QLOCAL", "QALIAS", "QCLUSTER", "QMODEL", "QREMOTE"],
        family_attributes: &[
            "CLUSDATE", "CLUSINFO", "CLUSQMGR", "CLUSQT", "CLUSTIME", "QMID", "RNAME", "RQMNAME", "TARGET", "TARGQ",
            "TARGTYPE", "XMITQ",
        ],
        selectors: &["CFSTRUCT", "CLUSNL", "CLUSTER", "QSGDISP", "STGCLASS"],
        groups: &[],
    },
    Syntax {
        kind: ObjectType::QueueManager,
        keyword: "QMGR",
        noun: "queue manager",
        named: false,
        verbs: &[("ALTER", 8005), ("DISPLAY", 8408), ("PING", 8415)],
        name_keyword: "QMNAME",
        family: &[],
        family_attributes: &[],
        selectors: &[],
        groups: &[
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
        ],
    },
];

impl Syntax {
    /// The attribute that `keyword` names, which for a flag may be either of its words.
    pub fn attribute(&self, keyword: &str) -> Option<&'static Attribute> {
        attribute::find(self.kind, keyword).or_else(|| {
            let flag = attribute::find(self.kind, keyword.strip_prefix("NO")?)?;
            matches!(flag.form, Form::Flag(..)).then_some(flag)
        })
    }

    /// Every word that [`Self::attribute`] knows.
    pub fn keywords(&self) -> impl Iterator<Item = &'static str> + use<> {
        let words = attribute::table(self.kind).map(|attribute| match attribute.form {
            Form::Flag(on, off) => [Some(on), Some(off)],
            _ => [Some(attribute.keyword), None],
        });
        words.flatten().flatten()
    }

    pub fn usage(&self, verb: &str) -> String {
        let rest = match verb {
            "DEFINE" => " [LIKE(name)] [REPLACE] [attribute(value)]...",
            "ALTER" => " [FORCE] [attribute(value)]...",
            "DISPLAY" if self.named => " [WHERE(attribute operator value)] [ALL] [attribute]...",
            "DISPLAY" => " [ALL] [attribute]...",
            "DELETE" if self.kind == ObjectType::LocalQueue => " [PURGE] [IGNSTATE(YES)]",
            "DELETE" => " [IGNSTATE(YES)]",
            _ => "",
        };
        format!("{verb} {}{}{rest}", self.keyword, if self.named { "(name)" } else { "" })
    }
}

/// Whether the value after `keyword` must not be shown, in any command, even one that is not supported.
pub fn holds_password(keyword: &str) -> bool {
    keyword.ends_with("PWD")
        || keyword == "PASSWORD"
        || OBJECTS.iter().any(|syntax| syntax.attribute(keyword).is_some_and(|found| found.form == Form::Secret))
}
