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
    admin::{Alteration, Control, MemberStatus, Page, Query},
};

/// A longer body travels, and is logged, in parts of this length.
pub const PART_LENGTH: usize = 512 << 10;
/// The most keys in one request.
pub const MAX_KEYS: usize = 65_536;
/// The most messages that one consumer may hold unsettled. Deliveries pause there.
pub const MAX_HELD: usize = MAX_KEYS;
/// The most consumers on one connection.
pub const MAX_CONSUMERS: usize = 1024;

/// A random number that names one sender's series of changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ConversationId(pub [u8; 16]);

/// The identity of a change, by which the ledger recognises a repeat.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RequestId {
    pub conversation: ConversationId,
    /// Counts from 1, with no gaps.
    pub sequence: u64,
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

/// Names a consumer within its connection. Never use one twice: events for the old one may still arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ConsumerId(pub u64);

/// Something that goes through the log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// Stores a message, whose body is the `parts` staged just before it and then `message.body`.
    Put {
        queue: Name,
        parts: u32,
        message: Message,
    },
    /// A leading part of a long body; `index` counts from 0.
    Stage {
        index: u32,
        bytes: Bytes,
    },
    /// Removes all of these messages, or is refused with `BACKED_OUT` if any is already gone.
    Commit {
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
}

impl Change {
    /// Roughly the memory that the change takes, for flow control.
    pub fn weight(&self) -> usize {
        match self {
            Self::Put { message, .. } => message.weight(),
            Self::Stage { bytes, .. } => 128 + bytes.len(),
            Self::Commit { .. } | Self::Acknowledge { .. } => 128 + 8 * self.settled_keys().count(),
            Self::Administer(_) => 4096,
        }
    }

    /// The messages whose locks pass from their consumer to this change.
    pub fn settled_keys(&self) -> impl Iterator<Item = MessageKey> {
        let (first, second): (&[MessageKey], &[MessageKey]) = match self {
            Self::Commit { keys, .. } => (keys, &[]),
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
    /// Answered with `Done` if the queue exists.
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
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// Each message is locked for this consumer until it is settled or released.
    Get,
    /// Each message that nobody holds is shown once, and stays.
    Browse,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Answered by [`Event::Outcome`], in the order of its conversation.
    Change { stamp: Stamp, change: Change },
    /// Answered by [`Event::Answer`].
    Inquire { ticket: u64, inquiry: Inquiry },
    /// Starts a consumer with no credit. One that comes back after a break names the messages it still `holds`, which
    /// it keeps unless another consumer has them by now. A browser names instead the last that it saw in each lane.
    Attach { consumer: ConsumerId, queue: Name, mode: Mode, holds: Vec<MessageKey> },
    /// Allows deliveries until `limit` have been made since the attach. It may be lowered, but deliveries that are
    /// already on their way still arrive.
    Credit { consumer: ConsumerId, limit: u64 },
    /// Answered by [`Event::Drained`] once the consumer has had all that its credit and the queue allow.
    Drain { consumer: ConsumerId, ticket: u64 },
    /// Hands messages back with their backout counts unchanged. `seen` flags them as redelivered.
    Release { consumer: ConsumerId, keys: Vec<MessageKey>, seen: bool },
    /// These are never again offered to this consumer. Send it before they are released or backed out.
    Bar { consumer: ConsumerId, keys: Vec<MessageKey> },
    /// Ends a consumer. What it still holds goes back as never seen, so settle or release the rest first.
    Detach { consumer: ConsumerId },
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
}
