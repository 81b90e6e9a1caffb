//! The words of MQSC: every command that the language has, whether or not KeelMQ has it.

use std::sync::LazyLock;

use keelmq_model::attribute::Form;

use crate::syntax::OBJECTS;

/// Each verb with the types that it takes.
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
        "STC" => "STGCLASS",
        full => full,
    }
}

/// One spelling for all the ways to write a parameter, and for a flag and its opposite.
pub fn canonical(keyword: &str) -> &str {
    match keyword {
        "TARGQ" => "TARGET",
        "NOHARDENBO" | "NOPURGE" | "NOREPLACE" | "NOSHARE" | "NOSYNCPT" | "NOTRIGGER" => &keyword[2..],
        _ => keyword,
    }
}

/// Whether the value after `keyword` must not be shown, in any command, even one that is not supported.
pub fn holds_password(keyword: &str) -> bool {
    static SECRETS: LazyLock<Vec<&str>> = LazyLock::new(|| {
        let attributes = OBJECTS.iter().flat_map(|syntax| syntax.attributes());
        attributes.filter(|attribute| attribute.form == Form::Secret).map(|attribute| attribute.keyword).collect()
    });
    // A misspelt keyword still has a real password after it.
    keyword.contains("PWD") || keyword.contains("PASSW") || SECRETS.contains(&keyword)
}
