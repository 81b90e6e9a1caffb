//! Administration: what a command asks for, whichever language it was written in.

mod key;
mod kind;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use self::{
    key::{Key, MAX_KEY_LENGTH},
    kind::ObjectType,
};
use crate::Name;

/// The queue that DEFINE QLOCAL copies unstated attributes from.
pub const DEFAULT_LOCAL_QUEUE: &str = "SYSTEM.DEFAULT.LOCAL.QUEUE";
/// The model of a temporary queue.
pub const DEFAULT_MODEL_QUEUE: &str = "SYSTEM.DEFAULT.MODEL.QUEUE";
/// When an object was defined, in milliseconds since 1970. It is shown as CRDATE and CRTIME.
pub const CREATED_MS: &str = "CREATED_MS";
/// When it last changed. It is shown as ALTDATE and ALTTIME.
pub const ALTERED_MS: &str = "ALTERED_MS";
/// The most entries in a list.
pub const MAX_LIST_LENGTH: usize = 256;
/// The most objects in one [`Page`].
pub const PAGE_LENGTH: usize = 200;
/// A page also ends once it holds this much text.
const PAGE_BYTES: usize = 384 << 10;

/// An attribute's value. A choice is its upper-case word; a flag is its word too, as `SHARE` or `NOSHARE`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Value {
    Number(i64),
    Text(String),
    List(Vec<String>),
}

impl Value {
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Number(_) => false,
            Self::Text(text) => text.is_empty(),
            Self::List(items) => items.is_empty(),
        }
    }
}

/// Values by their MQSC keyword. A flag is found under its positive form.
pub type Attributes = BTreeMap<String, Value>;

/// A command that changes something. Logs hold these: add variants at the end.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Alteration {
    AlterManager {
        attributes: Attributes,
    },
    Define {
        kind: ObjectType,
        name: Key,
        like: Option<Key>,
        replace: bool,
        attributes: Attributes,
    },
    Alter {
        kind: ObjectType,
        name: Key,
        attributes: Attributes,
    },
    Clear {
        queue: Name,
    },
    Delete {
        kind: ObjectType,
        name: Key,
        purge: bool,
    },
    /// Moves every message. Unless `add` is set, `to` must be empty.
    Move {
        from: Name,
        to: Name,
        add: bool,
    },
    ResetStatistics {
        queue: Name,
    },
    /// The attributes include TYPE.
    SetChannelRule {
        profile: String,
        action: RuleAction,
        attributes: Attributes,
    },
    /// The rights are single ones, with no word such as ALL among them.
    SetAuthority {
        target: AuthorityTarget,
        add: Vec<String>,
        remove: Vec<String>,
    },
    DeleteAuthority {
        target: AuthorityTarget,
    },
}

/// The ACTION of SET CHLAUTH.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum RuleAction {
    Add,
    Replace,
    Remove,
    RemoveAll,
}

/// Some authority records: one for each group and each principal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AuthorityTarget {
    pub profile: String,
    /// Its OBJTYPE.
    pub class: String,
    pub groups: Vec<String>,
    pub principals: Vec<String>,
}

/// A command for the member that the client is connected to, which carries it out itself.
///
/// A start or stop is answered with `Done`, or with `Warning` if it did not do all that was asked. One that finds
/// things already so is refused with `LISTENER_RUNNING`, `LISTENER_STOPPED`, `SERVICE_RUNNING` or `SERVICE_STOPPED`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Control {
    StartListener(Name),
    StopListener(Name),
    StartService(Name),
    StopService(Name),
    /// Answered with a page of those that run. Its kind is `ListenerStatus` or `ServiceStatus`.
    Status(Query),
    /// Ends the member as SIGTERM does.
    StopManager,
}

/// The objects that a DISPLAY asks about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pattern {
    /// Those whose key has this for its first part.
    Exact(Key),
    /// A generic name without its `*`. Empty matches all.
    Prefix(String),
}

impl Pattern {
    /// No match sorts before this.
    pub fn start(&self) -> &str {
        match self {
            Self::Exact(name) => name.as_str(),
            Self::Prefix(prefix) => prefix,
        }
    }

    pub fn matches(&self, key: &Key) -> bool {
        match self {
            Self::Exact(name) => key.first_part() == name.as_str(),
            Self::Prefix(prefix) => key.as_str().starts_with(prefix),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query {
    pub kind: ObjectType,
    /// Ignored for the queue manager.
    pub pattern: Pattern,
    /// The last key of the page before.
    pub after: Option<Key>,
}

impl Query {
    /// Whether the object belongs on this page or a later one.
    pub fn wants(&self, key: &Key) -> bool {
        self.pattern.matches(key) && self.after.as_ref().is_none_or(|after| after < key)
    }
}

/// An object with every attribute of its type, defaults and read-only ones included.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shown {
    pub kind: ObjectType,
    pub name: Key,
    pub attributes: Attributes,
}

impl Shown {
    fn text_length(&self) -> usize {
        let length = |value: &Value| match value {
            Value::Number(_) => 8,
            Value::Text(text) => text.len(),
            Value::List(items) => items.iter().map(String::len).sum(),
        };
        let attributes = self.attributes.iter().map(|(keyword, value)| keyword.len() + length(value));
        self.name.as_str().len() + attributes.sum::<usize>()
    }
}

/// Matching objects in name order. No match gives an empty page.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    pub objects: Vec<Shown>,
    pub more: bool,
}

/// Takes as many as fit.
impl FromIterator<Shown> for Page {
    fn from_iter<I: IntoIterator<Item = Shown>>(found: I) -> Self {
        let (mut objects, mut bytes) = (Vec::new(), 0);
        for object in found {
            if objects.len() == PAGE_LENGTH || bytes >= PAGE_BYTES {
                return Self { objects, more: true };
            }
            bytes += object.text_length();
            objects.push(object);
        }
        Self { objects, more: false }
    }
}

/// How one member sees itself and its group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemberStatus {
    pub name: Name,
    pub group: Option<Name>,
    /// Whether it is in touch with a leader that has a quorum.
    pub ready: bool,
    pub structures: Vec<StructureStatus>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StructureStatus {
    pub name: Name,
    pub leader: Option<Name>,
    /// Rises with each election.
    pub term: u64,
    pub voters: Vec<Name>,
    /// The last log entry that this member has applied.
    pub applied: u64,
    /// The last log entry that its checkpoint covers.
    pub checkpoint: u64,
    /// Snapshots that it has received since it started.
    pub snapshots_received: u64,
    /// Whether it is receiving one now.
    pub repairing: bool,
}
