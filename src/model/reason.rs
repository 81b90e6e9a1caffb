//! Reason codes, with IBM MQ's names and numbers because programs branch on them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Why a call was refused. A number that this release does not know still passes through whole.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Reason(pub u16);

macro_rules! reasons {
    ($($prefix:literal { $($(#[$doc:meta])* $name:ident = $number:literal,)* })*) => {
        impl Reason {
            $($($(#[$doc])* pub const $name: Self = Self($number);)*)*

            /// The constant's name, such as `MQRC_Q_FULL`.
            pub fn name(self) -> &'static str {
                match self.0 {
                    $($($number => concat!($prefix, stringify!($name)),)*)*
                    2100 => "MQRC_OBJECT_ALREADY_EXISTS",
                    _ => "MQRC_UNKNOWN",
                }
            }
        }
    };
}

reasons! {
    "MQRC_" {
        ALIAS_BASE_Q_TYPE_ERROR = 2001,
        BACKED_OUT = 2003,
        CONNECTION_BROKEN = 2009,
        DYNAMIC_Q_NAME_ERROR = 2011,
        EXPIRY_ERROR = 2013,
        GET_INHIBITED = 2016,
        HANDLE_NOT_AVAILABLE = 2017,
        HOBJ_ERROR = 2019,
        SYNCPOINT_LIMIT_REACHED = 2024,
        MAX_CONNS_LIMIT_REACHED = 2025,
        MD_ERROR = 2026,
        MISSING_REPLY_TO_Q = 2027,
        MSG_TYPE_ERROR = 2029,
        MSG_TOO_BIG_FOR_Q = 2030,
        MSG_TOO_BIG_FOR_Q_MGR = 2031,
        NO_MSG_AVAILABLE = 2033,
        NO_MSG_UNDER_CURSOR = 2034,
        NOT_AUTHORIZED = 2035,
        NOT_OPEN_FOR_INPUT = 2037,
        OBJECT_IN_USE = 2042,
        OPTION_NOT_VALID_FOR_TYPE = 2045,
        OPTIONS_ERROR = 2046,
        PERSISTENT_NOT_ALLOWED = 2048,
        PUT_INHIBITED = 2051,
        Q_DELETED = 2052,
        Q_FULL = 2053,
        Q_NOT_EMPTY = 2055,
        Q_TYPE_ERROR = 2057,
        Q_MGR_NAME_ERROR = 2058,
        /// The call had no effect and may be made again.
        Q_MGR_NOT_AVAILABLE = 2059,
        UNKNOWN_ALIAS_BASE_Q = 2082,
        UNKNOWN_OBJECT_NAME = 2085,
        UNKNOWN_REMOTE_Q_MGR = 2087,
        RESOURCE_PROBLEM = 2102,
        Q_MGR_QUIESCING = 2161,
        UNEXPECTED_ERROR = 2195,
        Q_MGR_ACTIVE = 2222,
        Q_MGR_NOT_ACTIVE = 2223,
        Q_DEPTH_HIGH = 2224,
        Q_DEPTH_LOW = 2225,
        Q_SERVICE_INTERVAL_HIGH = 2226,
        Q_SERVICE_INTERVAL_OK = 2227,
        FUNCTION_NOT_SUPPORTED = 2298,
        BACKOUT_THRESHOLD_REACHED = 2362,
        CONFIG_CREATE_OBJECT = 2367,
        CONFIG_CHANGE_OBJECT = 2368,
        CONFIG_DELETE_OBJECT = 2369,
        COMMAND_MQSC = 2412,
        PROPERTY_NAME_ERROR = 2442,
        SELECTOR_SYNTAX_ERROR = 2459,
        HOST_NOT_AVAILABLE = 2538,
        /// The one reason that leaves the outcome unknown: the call may have taken effect, or may yet.
        CALL_INTERRUPTED = 2549,
    }
    "MQRCCF_" {
        COMMAND_FAILED = 3008,
        CHL_STATUS_NOT_FOUND = 3065,
        LISTENER_STOPPED = 3234,
        LISTENER_RUNNING = 3249,
        SERVICE_RUNNING = 3251,
        SERVICE_STOPPED = 3253,
        NO_START_CMD = 3262,
        TOPIC_STRING_ALREADY_EXISTS = 3311,
        CHLAUTH_ALREADY_EXISTS = 3337,
        CHLAUTH_NOT_FOUND = 3338,
        OBJECT_ALREADY_EXISTS = 4001,
        OBJECT_WRONG_TYPE = 4002,
        LIKE_OBJECT_WRONG_TYPE = 4003,
        ATTR_VALUE_ERROR = 4005,
        LISTENER_NOT_STARTED = 4020,
        CHANNEL_NOT_FOUND = 4032,
    }
    "MQFB_" {
        APPL_CANNOT_BE_STARTED = 265,
        TM_ERROR = 266,
    }
}

impl Reason {
    /// `MQRC_OBJECT_ALREADY_EXISTS`, whose name the reason that a command gives has too.
    pub const DYNAMIC_NAME_TAKEN: Self = Self(2100);
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name(), self.0)
    }
}

impl fmt::Debug for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A reason code, with words that name the object and say what to do.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{reason}: {detail}")]
pub struct Refusal {
    pub reason: Reason,
    pub detail: String,
}

impl Refusal {
    pub fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into() }
    }

    pub fn unknown_object(noun: &str, name: &str) -> Self {
        let detail = format!("there is no {noun} {name}; names are case-sensitive, and DEFINE creates one");
        Self::new(Reason::UNKNOWN_OBJECT_NAME, detail)
    }

    pub fn unknown_queue(queue: &str) -> Self {
        let detail = format!("there is no queue {queue}; names are case-sensitive, and DEFINE QLOCAL creates one");
        Self::new(Reason::UNKNOWN_OBJECT_NAME, detail)
    }
}

/// What became of a change.
pub type Outcome = Result<(), Refusal>;
