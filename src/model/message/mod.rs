//! A message: descriptor, properties and an opaque body.

mod descriptor;
mod property;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use self::{
    descriptor::{
        DeadLetter, Descriptor, Extent, Format, Id, Membership, MessageType, Position, Reports, Segment, feedback,
        id_of,
    },
    property::{Properties, Property},
};
use crate::{Reason, Refusal};

/// The longest body that any MAXMSGL can allow.
pub const MAX_BODY_LENGTH: usize = 100 << 20;
/// The most [weight](Properties::weight) of properties in a message. They do not count towards MAXMSGL.
pub const MAX_PROPERTIES_LENGTH: usize = 256 << 10;
/// The most bytes in each text of a descriptor: the reply address, user, application and dead letter's queue.
pub const MAX_TEXT_LENGTH: usize = 1024;
/// The highest priority that affects order.
pub const MAX_PRIORITY: u8 = 9;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    pub descriptor: Descriptor,
    pub properties: Properties,
    pub body: Bytes,
}

impl Message {
    pub fn bytes(body: impl Into<Bytes>) -> Self {
        Self { body: body.into(), ..Self::default() }
    }

    pub fn text(text: impl Into<String>) -> Self {
        let descriptor = Descriptor { format: Format::Text, ..Descriptor::default() };
        Self { descriptor, ..Self::bytes(text.into()) }
    }

    /// Roughly the memory that the message takes, for flow control. It is no less than its stored length.
    pub fn weight(&self) -> usize {
        320 + self.texts().map(|(_, text)| text.len()).sum::<usize>() + self.properties.weight() + self.body.len()
    }

    /// Checks what holds whatever the queue.
    pub fn check(&self) -> Result<(), Refusal> {
        let within = |what: &str, length: usize, limit: usize, reason: Reason| match length <= limit {
            true => Ok(()),
            false => Err(Refusal::new(reason, format!("{what} {length} bytes, and the limit is {limit}"))),
        };
        within("the body has", self.body.len(), MAX_BODY_LENGTH, Reason::MSG_TOO_BIG_FOR_Q_MGR)?;
        within("the properties have", self.properties.weight(), MAX_PROPERTIES_LENGTH, Reason::MSG_TOO_BIG_FOR_Q_MGR)?;
        self.texts().try_for_each(|(what, text)| within(what, text.len(), MAX_TEXT_LENGTH, Reason::MD_ERROR))?;
        let Descriptor { lifetime_ms, kind, reports, reply_to, .. } = &self.descriptor;
        let (reason, detail) = if *lifetime_ms == Some(0) {
            (Reason::EXPIRY_ERROR, "an expiry must be at least 1 ms; leave it out for none")
        } else if !kind.is_valid() {
            (Reason::MSG_TYPE_ERROR, "a message type is 1, 2, 4, 8, or from 65536 to 999999999")
        } else if (*kind == MessageType::REQUEST || reports.wants_any())
            && reply_to.as_ref().is_none_or(String::is_empty)
        {
            (Reason::MISSING_REPLY_TO_Q, "a request, or a message that asks for reports, needs a reply queue")
        } else if matches!(&self.properties, Properties::Typed(typed) if typed.contains_key("")) {
            (Reason::PROPERTY_NAME_ERROR, "a property's name cannot be empty")
        } else {
            return Ok(());
        };
        Err(Refusal::new(reason, detail))
    }

    fn texts(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let Descriptor { reply_to, user, application, dead_letter, .. } = &self.descriptor;
        [
            ("the reply address has", reply_to.as_ref()),
            ("the user has", user.as_ref()),
            ("the application's name has", application.as_ref()),
            ("the dead letter's queue has", dead_letter.as_ref().map(|header| &header.queue)),
        ]
        .into_iter()
        .filter_map(|(what, text)| Some((what, text?)))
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
