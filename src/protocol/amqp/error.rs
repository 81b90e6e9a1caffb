//! AMQP's error conditions, each carrying a reason code.

use keelmq_model::{Reason, Refusal};

pub const CONNECTION_FORCED: &str = "amqp:connection:forced";
pub const DECODE_ERROR: &str = "amqp:decode-error";
pub const FRAME_SIZE_TOO_SMALL: &str = "amqp:frame-size-too-small";
pub const FRAMING_ERROR: &str = "amqp:connection:framing-error";
pub const HANDLE_IN_USE: &str = "amqp:session:handle-in-use";
pub const ILLEGAL_STATE: &str = "amqp:illegal-state";
pub const INVALID_FIELD: &str = "amqp:invalid-field";
pub const RESOURCE_LIMIT_EXCEEDED: &str = "amqp:resource-limit-exceeded";
pub const TRANSACTION_ROLLBACK: &str = "amqp:transaction:rollback";
pub const TRANSACTION_UNKNOWN_ID: &str = "amqp:transaction:unknown-id";
pub const TRANSFER_LIMIT_EXCEEDED: &str = "amqp:link:transfer-limit-exceeded";
pub const UNATTACHED_HANDLE: &str = "amqp:session:unattached-handle";
pub const UNAUTHORIZED_ACCESS: &str = "amqp:unauthorized-access";
pub const WINDOW_VIOLATION: &str = "amqp:session:window-violation";

/// Boxed, because the results and states that can hold one are on the hot path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error(Box<(&'static str, Refusal)>);

impl Error {
    pub fn new(condition: &'static str, refusal: Refusal) -> Self {
        Self(Box::new((condition, refusal)))
    }

    /// An error whose condition follows from its reason code.
    pub fn refusal(reason: Reason, detail: impl Into<String>) -> Self {
        Refusal::new(reason, detail).into()
    }

    /// The client broke a rule of the protocol.
    pub fn violation(condition: &'static str, detail: impl Into<String>) -> Self {
        Self::new(condition, Refusal::new(Reason::CONNECTION_BROKEN, detail))
    }

    pub fn unsupported(what: &str, advice: &str) -> Self {
        Self::refusal(Reason::FUNCTION_NOT_SUPPORTED, format!("{what} are not supported; {advice}"))
    }

    pub fn condition(&self) -> &'static str {
        self.0.0
    }

    pub fn cause(&self) -> &Refusal {
        &self.0.1
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let condition = match refusal.reason {
            Reason::UNKNOWN_OBJECT_NAME | Reason::UNKNOWN_ALIAS_BASE_Q | Reason::UNKNOWN_REMOTE_Q_MGR => {
                "amqp:not-found"
            }
            Reason::Q_DELETED => "amqp:resource-deleted",
            Reason::OBJECT_IN_USE => "amqp:resource-locked",
            Reason::Q_FULL
            | Reason::HANDLE_NOT_AVAILABLE
            | Reason::MAX_CONNS_LIMIT_REACHED
            | Reason::RESOURCE_PROBLEM
            | Reason::SYNCPOINT_LIMIT_REACHED => RESOURCE_LIMIT_EXCEEDED,
            Reason::MSG_TOO_BIG_FOR_Q | Reason::MSG_TOO_BIG_FOR_Q_MGR => "amqp:link:message-size-exceeded",
            Reason::GET_INHIBITED
            | Reason::PUT_INHIBITED
            | Reason::PERSISTENT_NOT_ALLOWED
            | Reason::Q_TYPE_ERROR
            | Reason::ALIAS_BASE_Q_TYPE_ERROR
            | Reason::OPTION_NOT_VALID_FOR_TYPE => "amqp:not-allowed",
            Reason::EXPIRY_ERROR
            | Reason::MD_ERROR
            | Reason::MISSING_REPLY_TO_Q
            | Reason::MSG_TYPE_ERROR
            | Reason::SELECTOR_SYNTAX_ERROR => INVALID_FIELD,
            Reason::BACKED_OUT => "amqp:precondition-failed",
            Reason::FUNCTION_NOT_SUPPORTED => "amqp:not-implemented",
            Reason::Q_MGR_QUIESCING => CONNECTION_FORCED,
            _ => "amqp:internal-error",
        };
        Self::new(condition, refusal)
    }
}

/// A client's text, made short and safe for an error or a log.
pub fn quote(text: &str) -> String {
    const SHOWN: usize = 64;
    let shown: String = text.chars().take(SHOWN).collect();
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}
