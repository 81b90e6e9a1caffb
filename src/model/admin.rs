//! Administration: what a command asks for, whichever language it was written in.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Name;

/// The queue that DEFINE QLOCAL copies unstated attributes from.
pub const DEFAULT_LOCAL_QUEUE: &str = "SYSTEM.DEFAULT.LOCAL.QUEUE";
/// The most objects in one [`Page`].
pub const PAGE_LENGTH: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum ObjectType {
    QueueManager,
    LocalQueue,
}

/// An attribute's value. A choice is its upper-case word; a flag is its word too, as `SHARE` or `NOSHARE`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Value {
    Number(i64),
    Text(String),
    List(Vec<String>),
}

/// Values by their MQSC keyword. A flag is found under its positive form.
pub type Attributes = BTreeMap<String, Value>;

/// A command that changes something.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Alteration {
    AlterManager { attributes: Attributes },
    Define { kind: ObjectType, name: Name, like: Option<Name>, replace: bool, attributes: Attributes },
    Alter { kind: ObjectType, name: Name, attributes: Attributes },
    Clear { queue: Name },
    Delete { kind: ObjectType, name: Name, purge: bool },
}

/// The objects that a DISPLAY asks about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pattern {
    Exact(Name),
    /// A generic name without its `*`. Empty matches all.
    Prefix(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query {
    pub kind: ObjectType,
    /// Ignored for the queue manager.
    pub pattern: Pattern,
    /// The last name of the page before.
    pub after: Option<Name>,
}

/// An object with every attribute of its type, defaults and read-only ones included.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shown {
    pub kind: ObjectType,
    pub name: Name,
    pub attributes: Attributes,
}

/// Matching objects in name order. No match gives an empty page.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    pub objects: Vec<Shown>,
    pub more: bool,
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
