//! What the queue manager knows about a message.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Name, Reason};

/// A message id, correlation id or group id.
pub type Id = [u8; 24];

/// The id for some bytes: themselves, padded with zeros, or the start of their SHA-256 if they do not fit. Cutting
/// them would confuse ids that differ only at the end, as JMS ids do.
pub fn id_of(bytes: &[u8]) -> Id {
    let mut id = Id::default();
    match id.get_mut(..bytes.len()) {
        Some(start) => start.copy_from_slice(bytes),
        None => id.copy_from_slice(&Sha256::digest(bytes)[..size_of::<Id>()]),
    }
    id
}

/// A delivered message has its defaults filled in.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Descriptor {
    /// Made from the request's identity when absent.
    pub message_id: Option<Id>,
    pub correlation_id: Option<Id>,
    /// The queue's DEFPRTY when absent. Anything over 9 is kept, and queued as 9.
    pub priority: Option<u8>,
    /// The queue's DEFPSIST when absent.
    pub persistent: Option<bool>,
    /// How long the message may wait, from its put; in a delivered message, the time left.
    pub lifetime_ms: Option<u64>,
    /// Milliseconds since 1970; the time of arrival when absent.
    pub put_time_ms: Option<u64>,
    /// Milliseconds since 1970. Nobody sees the message before then, when it joins the back of its queue.
    pub deliver_at_ms: Option<u64>,
    pub kind: MessageType,
    pub reply_to: Option<String>,
    pub reply_to_manager: Option<Name>,
    pub reports: Reports,
    /// In a report, what it tells of: one of [`feedback`], or a reason code.
    pub feedback: u32,
    pub format: Format,
    /// How the body's numbers are encoded, as MQENC flags. It is carried, not acted on.
    pub encoding: Option<u32>,
    /// The character set of the body's text; UTF-8 (1208) when absent. It is carried, not acted on.
    pub ccsid: Option<u32>,
    pub user: Option<String>,
    pub application: Option<String>,
    pub group: Option<Membership>,
    /// Why the message is on a dead-letter queue. The body stays as it was put.
    pub dead_letter: Option<Box<DeadLetter>>,
}

/// How to read a body.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    /// Plain bytes (MQFMT_NONE); one data section in AMQP.
    #[default]
    Bytes,
    /// UTF-8 (MQSTR); one string value in AMQP.
    Text,
    /// Any other AMQP body sections, still encoded (MQAMQP).
    Amqp,
    /// Any other format name, padded with blanks; one data section in AMQP.
    Named([u8; 8]),
}

/// What a message is for, with IBM MQ's numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageType(pub u32);

impl MessageType {
    pub const REQUEST: Self = Self(1);
    pub const REPLY: Self = Self(2);
    pub const REPORT: Self = Self(4);
    pub const DATAGRAM: Self = Self(8);
    /// The numbers that applications may give their own meanings.
    pub const OWN: std::ops::RangeInclusive<u32> = 65_536..=999_999_999;

    pub fn is_valid(self) -> bool {
        matches!(self, Self::REQUEST | Self::REPLY | Self::REPORT | Self::DATAGRAM) || Self::OWN.contains(&self.0)
    }
}

impl Default for MessageType {
    fn default() -> Self {
        Self::DATAGRAM
    }
}

/// What a report tells of, with IBM MQ's numbers.
pub mod feedback {
    pub const EXPIRATION: u32 = 258;
    pub const COA: u32 = 259;
    pub const COD: u32 = 260;
}

/// How much of the original body a report carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Extent {
    NoBody,
    /// The first 100 bytes.
    Start,
    Whole,
}

/// The reports that the sender wants on its reply queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reports {
    /// COA: the message is on its queue.
    pub arrival: Option<Extent>,
    /// COD: a consumer has removed it.
    pub delivery: Option<Extent>,
    pub expiry: Option<Extent>,
    /// It was dead-lettered or discarded.
    pub exception: Option<Extent>,
    /// A report has the original's message id, and not a new one.
    pub pass_message_id: bool,
    /// A report's correlation id is the original's correlation id, and not its message id.
    pub pass_correlation_id: bool,
    /// The message is discarded where it would go to the dead-letter queue.
    pub discard: bool,
}

impl Reports {
    pub fn wants_any(&self) -> bool {
        self.arrival.or(self.delivery).or(self.expiry).or(self.exception).is_some()
    }
}

/// A message's place in its group. A lone message that is cut into segments is a group of one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Membership {
    pub id: Id,
    /// Counts from 1. It is 0 throughout a group that is not numbered, whose order is that of the queue.
    pub sequence: u32,
    /// Whether no message of the group has a higher sequence number.
    pub is_last: bool,
    pub segment: Option<Segment>,
}

/// One piece of a message that its sender has cut up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    /// The length of all the earlier pieces.
    pub offset: u32,
    pub is_last: bool,
}

/// A sequence number and an offset, which sort in a group's order.
pub type Position = (u32, u32);

impl Membership {
    pub fn position(&self) -> Position {
        (self.sequence, self.segment.map_or(0, |segment| segment.offset))
    }

    /// Whether more segments of the same message follow.
    pub fn is_cut_short(&self) -> bool {
        self.segment.is_some_and(|segment| !segment.is_last)
    }

    /// Where the group goes on after a body of this `length`, unless it ends here.
    pub fn next(&self, length: u32) -> Option<Position> {
        match self.position() {
            (sequence, offset) if self.is_cut_short() => Some((sequence, offset.saturating_add(length))),
            _ if self.is_last => None,
            (0, _) => Some((0, 0)),
            (sequence, _) => Some((sequence.saturating_add(1), 0)),
        }
    }
}

/// The dead-letter header.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeadLetter {
    pub reason: Reason,
    /// Where the message was, or was going.
    pub queue: String,
    /// Absent if that is in this group.
    pub manager: Option<Name>,
    /// When it was dead-lettered, in milliseconds since 1970.
    pub time_ms: u64,
}
