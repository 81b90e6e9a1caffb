//! The one set of operations that every protocol translates to.
//!
//! A connection sends [`Request`]s and receives [`Event`]s. Its member carries them to the leader, in order, and
//! through a failover re-sends changes and re-attaches consumers, so the connection sees only a pause.
//!
//! These types cross the wire: add variants at the end, and change no existing one.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Message, MessageKey, Name, Outcome, Refusal,
    admin::{Alteration, Control, MemberStatus, ObjectType, Page, Query},
    message::{Id, Membership},
};

/// A longer body travels, and is logged, in parts of this length.
pub const PART_LENGTH: usize = 512 << 10;
/// The most keys in one request.
pub const MAX_KEYS: usize = 65_536;
/// The most messages that one consumer may hold unsettled. Deliveries pause there.
pub const MAX_HELD: usize = MAX_KEYS;
/// The most consumers on one connection.
pub const MAX_CONSUMERS: usize = 1024;
/// The most [`Claim`]s that are kept for one connection.
pub const MAX_CLAIMS: usize = 4096;
/// The most unfinished groups that a consumer keeps through a failover.
pub const MAX_OPEN_GROUPS: usize = 1024;
/// The most bytes in the name that an application gives itself.
pub const MAX_APPLICATION_LENGTH: usize = 256;

/// A random number that names one sender's series of changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ConversationId(pub [u8; 16]);

/// The identity of a change, by which the ledger recognises a repeat.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RequestId {
    pub conversation: ConversationId,
    /// Counts from 1. A change that comes after a later one of its conversation is not applied.
    pub sequence: u64,
}

impl RequestId {
    /// The id that a message gets from its put, if it has none.
    pub fn message_id(&self) -> Id {
        let mut id = Id::default();
        id[..16].copy_from_slice(&self.conversation.0);
        id[16..].copy_from_slice(&self.sequence.to_be_bytes());
        id
    }
}

/// What makes a change safe to send twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub id: RequestId,
    /// The sender will not ask again about any sequence number below this.
    pub floor: u64,
    /// A log position reached before the change was first sent, which exposes a repeat that has outlived the ledger's
    /// memory. The member fills it in when absent; a sender that may re-send through another member must give it.
    pub since: Option<u64>,
}

/// Names a unit of work, which begins with its first put or get.
///
/// The units of one series follow one another, numbered from 1, and the ledger remembers how the last of them ended. So
/// units that overlap need a series each, and a series whose last outcome is in doubt must not be used again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct UnitId {
    /// The series, which is a random number, and the unit's number in it.
    pub id: RequestId,
    /// A log position reached before the unit began; that of each change's [`Stamp`] when absent.
    pub since: Option<u64>,
}

/// Names a consumer within its connection. Never use one twice: events for the old one may still arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ConsumerId(pub u64);

/// Something that goes through the log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// Stores a message, whose body is the `parts` staged just before it and then `message.body`.
    ///
    /// In a `unit` it counts towards MAXDEPTH at once, and is seen once that commits. A refusal leaves the unit open.
    Put {
        queue: Name,
        parts: u32,
        message: Message,
        unit: Option<UnitId>,
    },
    /// A leading part of a long body; `index` counts from 0.
    Stage {
        index: u32,
        bytes: Bytes,
    },
    /// Removes all of these messages, or is refused with `BACKED_OUT` if any is already gone.
    Remove {
        queue: Name,
        keys: Vec<MessageKey>,
    },
    /// Removes some messages and hands others back with a higher backout count, skipping any that are gone.
    ///
    /// It may wait a moment to share a flush. Unlike other changes it outwaits a lost quorum, so it must not share a
    /// conversation with them.
    Acknowledge {
        queue: Name,
        removed: Vec<MessageKey>,
        backed_out: Vec<MessageKey>,
    },
    Administer(Alteration),
    /// Passes all of these messages, or none, from their consumer to a unit of work, which removes them if it commits.
    Enlist {
        unit: UnitId,
        queue: Name,
        keys: Vec<MessageKey>,
    },
    /// Commits a unit if it has exactly `count` puts and gets, and otherwise backs it out.
    ///
    /// The outcome tells how the unit ended, now or earlier: success for committed, and `BACKED_OUT` for backed out.
    Commit {
        unit: UnitId,
        count: u64,
    },
    /// Backs a unit out, unless it has committed. Its outcome reads as that of a commit and is as final, so this is also
    /// how to learn what became of a commit that was cut off.
    BackOut {
        unit: UnitId,
    },
    /// Makes a dynamic queue from a model; see [`dynamic_name`](crate::name::dynamic_name).
    Create {
        model: Name,
        queue: Name,
    },
    /// Deletes a dynamic queue, even if others have it open. A temporary one goes whatever it holds.
    Discard {
        queue: Name,
        purge: bool,
    },
    /// Backs out messages that their consumer will not try again, and so moves them aside at once if their queue has a
    /// BOTHRESH. It travels as an acknowledgement does.
    Reject {
        queue: Name,
        keys: Vec<MessageKey>,
    },
}

impl Change {
    /// Roughly the memory that the change takes, for flow control.
    pub fn weight(&self) -> usize {
        match self {
            Self::Put { message, .. } => message.weight(),
            Self::Stage { bytes, .. } => 128 + bytes.len(),
            Self::Administer(alteration) => 4096 + postcard::to_stdvec(alteration).map_or(0, |bytes| bytes.len()),
            _ => 128 + 8 * self.settled_keys().count(),
        }
    }

    /// The queue that it puts to or settles on.
    pub fn queue(&self) -> Option<&Name> {
        match self {
            Self::Put { queue, .. }
            | Self::Remove { queue, .. }
            | Self::Acknowledge { queue, .. }
            | Self::Reject { queue, .. }
            | Self::Enlist { queue, .. } => Some(queue),
            _ => None,
        }
    }

    /// The messages whose locks pass from their consumer to this change.
    pub fn settled_keys(&self) -> impl Iterator<Item = MessageKey> {
        let (first, second): (&[MessageKey], &[MessageKey]) = match self {
            Self::Remove { keys, .. } | Self::Enlist { keys, .. } | Self::Reject { keys, .. } => (keys, &[]),
            Self::Acknowledge { removed, backed_out, .. } => (removed, backed_out),
            _ => (&[], &[]),
        };
        first.iter().chain(second).copied()
    }
}

/// A question. All but `Status` reflect everything confirmed through any member before they were asked.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Inquiry {
    /// Answered with `Done` by a leader that has a quorum and has seen this connection's earlier requests.
    Ready,
    /// Answered with `Opened` if there is such a queue.
    Open(Name),
    Display(Query),
    /// Answered at once by the member itself.
    Status,
    /// Carried out and answered by the member itself.
    Control(Control),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    Done,
    Page(Page),
    Status(MemberStatus),
    /// As `Done`, with a sentence on what was left undone.
    Warning(String),
    Opened(Opened),
}

/// What a queue's name leads to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Opened {
    pub kind: ObjectType,
    /// The target of an alias, and otherwise the name itself. Puts use the name that was opened; consumers attach to,
    /// and settle on, this one.
    pub base: Name,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// Each message is locked for this consumer until it is settled or released.
    Get,
    /// Each message that nobody holds is shown once, and stays.
    Browse,
}

/// Whether a consumer that gets messages lets others do so. Browsers neither exclude nor are excluded.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sharing {
    /// Exclusive under DEFSOPT(EXCL), and otherwise shared.
    #[default]
    AsQueue,
    /// Exclusive all the same under NOSHARE.
    Shared,
    /// Refused with `OBJECT_IN_USE` while the queue has another consumer.
    Exclusive,
    /// Waits in line until the queue has no other consumer, is told so by [`Event::Activated`], and is then exclusive.
    Standby,
}

/// How a consumer takes groups. In every way a group stays with one consumer, and comes in the order of its numbers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Grouping {
    /// Whatever has arrived, so groups may be interleaved and have gaps.
    #[default]
    AsArrived,
    /// One group at a time, from its first message, waiting for each next one.
    Logical,
    /// As `Logical`, and no segment comes until all those of its message have arrived.
    WholeMessages,
    /// As `Logical`, and a group does not begin until all of it has arrived.
    WholeGroups,
}

/// Which messages a consumer wants: those that meet every condition. A browser ignores `grouping`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selection {
    pub message_id: Option<Id>,
    pub correlation_id: Option<Id>,
    pub group_id: Option<Id>,
    /// One message that a browser has seen.
    pub key: Option<MessageKey>,
    /// In the [selector language](crate::selector).
    pub selector: Option<String>,
    pub grouping: Grouping,
}

/// What a consumer asks for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Terms {
    /// A local queue.
    pub queue: Name,
    /// The alias that it was opened by, whose GET applies too.
    pub alias: Option<Name>,
    pub mode: Mode,
    pub sharing: Sharing,
    pub selection: Selection,
}

impl Terms {
    pub fn new(queue: Name, mode: Mode) -> Self {
        Self { queue, alias: None, mode, sharing: Sharing::default(), selection: Selection::default() }
    }
}

/// What a consumer that comes back after a break had.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resumption {
    /// The messages that it holds, which it keeps unless another consumer has them by now. A browser names instead the
    /// last that it saw in each lane.
    pub holds: Vec<MessageKey>,
    /// From [`OpenGroups`](crate::conversation::OpenGroups).
    pub groups: Vec<(Membership, u32)>,
}

/// Something that a connection has open, other than a consumer.
///
/// A put or get in a unit, and the making of a queue, make their own claims, and a commit, backout or discard ends them.
/// A client that has reconnected must make them again: a unit or a temporary queue that goes unclaimed for a few seconds
/// is backed out or deleted.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Claim {
    /// By [`UnitId::id`].
    Unit(RequestId),
    /// A dynamic queue that it made.
    Dynamic(Name),
    /// A local queue that is open for output, with a number that tells the connection's handles apart.
    Output(Name, u64),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Event::Outcome`], in the order of its conversation.
    Change {
        stamp: Stamp,
        change: Change,
    },
    /// Answered by [`Event::Answer`].
    Inquire {
        ticket: u64,
        inquiry: Inquiry,
    },
    /// Starts a consumer with no credit. If it is refused, [`Event::Ended`] comes before the answer to any later inquiry.
    Attach {
        consumer: ConsumerId,
        terms: Box<Terms>,
        resumption: Resumption,
    },
    /// Allows deliveries until `limit` have been made since the attach. It may be lowered, but deliveries that are
    /// already on their way still arrive.
    Credit {
        consumer: ConsumerId,
        limit: u64,
    },
    /// Answered by [`Event::Drained`] once the consumer has had all that its credit and the queue allow.
    Drain {
        consumer: ConsumerId,
        ticket: u64,
    },
    /// Hands messages back with their backout counts unchanged. `seen` flags them as redelivered.
    Release {
        consumer: ConsumerId,
        keys: Vec<MessageKey>,
        seen: bool,
    },
    /// These are never again offered to this consumer. Send it before they are released or backed out.
    Bar {
        consumer: ConsumerId,
        keys: Vec<MessageKey>,
    },
    /// Ends a consumer. What it still holds goes back as never seen, so settle or release the rest first.
    Detach {
        consumer: ConsumerId,
    },
    Claim(Claim),
    Unclaim(Claim),
    /// Names the application, for DISPLAY CONN.
    Introduce(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delivery {
    pub key: MessageKey,
    pub backout_count: u32,
    /// A consumer that is gone may have seen it.
    pub redelivered: bool,
    /// The body is this many [`Event::Part`]s and then `message.body`.
    pub parts: u32,
    pub message: Message,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Event {
    /// Success means flushed by a majority. After ten seconds without a quorum the refusal is `Q_MGR_NOT_AVAILABLE`
    /// if the change never left this member, and `CALL_INTERRUPTED` if it did.
    Outcome {
        id: RequestId,
        outcome: Outcome,
    },
    Answer {
        ticket: u64,
        answer: Result<Answer, Refusal>,
    },
    /// A leading part of the consumer's next delivery; see [`crate::conversation::Assembly`].
    Part {
        consumer: ConsumerId,
        index: u32,
        bytes: Bytes,
    },
    Delivery {
        consumer: ConsumerId,
        delivery: Delivery,
    },
    /// Leaves the credit as it was. It is refused after ten seconds without a quorum.
    Drained {
        consumer: ConsumerId,
        ticket: u64,
        outcome: Outcome,
    },
    /// The queue manager ended the consumer, and took back what it held.
    Ended {
        consumer: ConsumerId,
        refusal: Refusal,
    },
    /// A standby now has the queue to itself. It may be said again after a failover.
    Activated {
        consumer: ConsumerId,
    },
}
