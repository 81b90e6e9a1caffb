//! What a name stands for, and the ways in which programs write an id.

use crate::{
    Property,
    message::{Id, id_of},
};

#[derive(Debug, Clone)]
pub enum Field {
    Property(Property),
    /// A JMS header that holds an id. It is this text, and it also equals any other spelling of the id, so that a
    /// requester finds its reply whichever protocol the responder used.
    Id(String, Id),
}

impl From<Property> for Field {
    fn from(value: Property) -> Self {
        Self::Property(value)
    }
}

/// Whether `text` is a way to write `id`.
pub fn spells(text: &str, id: &Id) -> bool {
    mq_id(text).is_some_and(|spelled| spelled == *id) || amqp_id(text) == *id
}

/// The id that `text` spells, if there is only one.
pub fn sole_id(text: &str) -> Option<Id> {
    Some(amqp_id(text)).filter(|id| mq_id(text).is_none() && *id != Id::default())
}

/// As IBM's JMS client writes one.
fn mq_id(text: &str) -> Option<Id> {
    from_hex(text.strip_prefix("ID:")?)?.try_into().ok()
}

/// As Qpid JMS writes one, with a prefix for each AMQP type.
fn amqp_id(text: &str) -> Id {
    let typed = text.strip_prefix("ID:AMQP_").and_then(|rest| match rest.split_once(':')? {
        ("BINARY", digits) => from_hex(digits),
        ("UUID", digits) => from_hex(&digits.replace('-', "")),
        ("ULONG", digits) => Some(digits.parse::<u64>().ok()?.to_be_bytes().into()),
        ("STRING" | "NO_PREFIX", text) => Some(text.into()),
        _ => None,
    });
    id_of(typed.as_deref().unwrap_or(text.as_bytes()))
}

pub fn from_hex(digits: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    digits.as_bytes().chunks(2).map(|pair| Some((digit(&pair[0])? << 4 | digit(pair.get(1)?)?) as u8)).collect()
}
