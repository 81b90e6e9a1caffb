//! The typed properties of a message.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Property {
    Null,
    Boolean(bool),
    Byte(i8),
    Short(i16),
    Int(i32),
    Long(i64),
    Float(f32),
    Double(f64),
    Text(String),
    Bytes(Vec<u8>),
}

/// Equal means stored alike, so that a NaN equals itself.
impl PartialEq for Property {
    fn eq(&self, other: &Self) -> bool {
        postcard::to_stdvec(self) == postcard::to_stdvec(other)
    }
}

impl Eq for Property {}

impl From<&str> for Property {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Properties {
    Typed(BTreeMap<String, Property>),
    /// The annotations, properties and application properties of a message that came over AMQP, as they were encoded,
    /// which may be nothing. They are decoded only for whoever asks.
    Amqp(Bytes),
}

impl Default for Properties {
    fn default() -> Self {
        Self::Typed(BTreeMap::new())
    }
}

impl<K: Into<String>> FromIterator<(K, Property)> for Properties {
    fn from_iter<I: IntoIterator<Item = (K, Property)>>(pairs: I) -> Self {
        Self::Typed(pairs.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }
}

impl Properties {
    /// Roughly the bytes that they take, and no less than their stored length.
    pub fn weight(&self) -> usize {
        let length = |value: &Property| match value {
            Property::Text(text) => text.len(),
            Property::Bytes(bytes) => bytes.len(),
            _ => 0,
        };
        match self {
            Self::Typed(typed) => typed.iter().map(|(name, value)| 32 + name.len() + length(value)).sum(),
            Self::Amqp(encoded) => encoded.len(),
        }
    }
}
