//! A message: descriptor, properties and an opaque body.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Reason, Refusal};

/// The longest body that any MAXMSGL can allow.
pub const MAX_BODY_LENGTH: usize = 100 << 20;
/// The most bytes of encoded properties in a message. They do not count towards MAXMSGL.
pub const MAX_PROPERTIES_LENGTH: usize = 256 << 10;
/// The longest reply address.
pub const MAX_REPLY_TO_LENGTH: usize = 1024;
/// The highest priority that affects order.
pub const MAX_PRIORITY: u8 = 9;

/// A message id or correlation id.
pub type Id = [u8; 24];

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
}

/// What the queue manager knows about a message. A delivered message has its defaults filled in.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Descriptor {
    /// Made from the request's identity when absent.
    pub message_id: Option<Id>,
    pub correlation_id: Option<Id>,
    /// The queue's DEFPRTY when absent. Anything over 9 is kept, and queued as 9.
    pub priority: Option<u8>,
    /// The queue's DEFPSIST when absent.
    pub persistent: Option<bool>,
    /// How long the message may wait on its queue; in a delivered message, the time left.
    pub lifetime_ms: Option<u64>,
    /// Milliseconds since 1970; the time of arrival when absent.
    pub put_time_ms: Option<u64>,
    pub reply_to: Option<String>,
    pub format: Format,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    pub descriptor: Descriptor,
    /// For a message that came over AMQP, its annotations, properties and application properties, as they were
    /// encoded, which may be nothing. `None` for any other message.
    pub properties: Option<Bytes>,
    pub body: Bytes,
}

impl Message {
    pub fn bytes(body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..Self::default() }
    }

    pub fn text(text: impl Into<String>) -> Self {
        let descriptor = Descriptor { format: Format::Text, ..Descriptor::default() };
        Self { descriptor, properties: None, body: text.into().into() }
    }

    /// Roughly the memory that the message takes, for flow control. It is no less than its stored length.
    pub fn weight(&self) -> usize {
        let reply_to = self.descriptor.reply_to.as_ref().map_or(0, String::len);
        128 + reply_to + self.properties.as_ref().map_or(0, Bytes::len) + self.body.len()
    }

    /// Checks the limits that hold whatever the queue.
    pub fn check(&self) -> Result<(), Refusal> {
        let within = |what: &str, length: usize, limit: usize, reason: Reason| match length <= limit {
            true => Ok(()),
            false => Err(Refusal::new(reason, format!("{what} {length} bytes, and the limit is {limit}"))),
        };
        let properties = self.properties.as_ref().map_or(0, Bytes::len);
        let reply_to = self.descriptor.reply_to.as_ref().map_or(0, String::len);
        within("the body has", self.body.len(), MAX_BODY_LENGTH, Reason::MSG_TOO_BIG_FOR_Q_MGR)?;
        within("the properties have", properties, MAX_PROPERTIES_LENGTH, Reason::MSG_TOO_BIG_FOR_Q_MGR)?;
        within("the reply address has", reply_to, MAX_REPLY_TO_LENGTH, Reason::MD_ERROR)?;
        if self.descriptor.lifetime_ms == Some(0) {
            return Err(Refusal::new(Reason::EXPIRY_ERROR, "an expiry must be at least 1 ms; leave it out for none"));
        }
        Ok(())
    }
}

/// Names a stored message on every member, and is never used twice. Keys sort in delivery order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct MessageKey(pub u64);

impl MessageKey {
    /// One lane for each priority; lane 0 is delivered first.
    pub const LANES: usize = MAX_PRIORITY as usize + 1;
    const LANE_SHIFT: u32 = 60;

    pub fn new(lane: usize, arrival: u64) -> Self {
        Self((lane as u64) << Self::LANE_SHIFT | arrival)
    }

    pub fn lane(self) -> usize {
        (self.0 >> Self::LANE_SHIFT) as usize
    }

    /// The message's place in the order of arrival at its structure.
    pub fn arrival(self) -> u64 {
        self.0 & ((1 << Self::LANE_SHIFT) - 1)
    }
}
