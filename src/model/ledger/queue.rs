//! One local queue, as every replica knows it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Index, Place};
use crate::{
    MessageKey,
    admin::{Attributes, Value},
};

/// MAXMSGL, of a queue or of the queue manager, when none is stated.
pub(super) const DEFAULT_MAX_LENGTH: u64 = 4 << 20;

/// The attributes that the ledger acts on. The defaults are spelt out here because logs replay by them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rules {
    pub max_depth: u64,
    pub max_length: u64,
    pub default_priority: u8,
    pub default_persistent: bool,
    pub fifo: bool,
    pub put_inhibited: bool,
    pub get_inhibited: bool,
}

impl Rules {
    pub(super) fn of(attributes: &Attributes) -> Self {
        let is = |keyword, word| matches!(attributes.get(keyword), Some(Value::Text(text)) if text == word);
        Self {
            max_depth: number(attributes, "MAXDEPTH").unwrap_or(5000),
            max_length: number(attributes, "MAXMSGL").unwrap_or(DEFAULT_MAX_LENGTH),
            default_priority: number(attributes, "DEFPRTY").unwrap_or(0) as u8,
            default_persistent: is("DEFPSIST", "YES"),
            fifo: is("MSGDLVSQ", "FIFO"),
            put_inhibited: is("PUT", "DISABLED"),
            get_inhibited: is("GET", "DISABLED"),
        }
    }
}

pub(super) fn number(attributes: &Attributes, keyword: &str) -> Option<u64> {
    match attributes.get(keyword) {
        Some(Value::Number(number)) => u64::try_from(*number).ok(),
        _ => None,
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Queue {
    pub rules: Rules,
    pub index: Index,
    /// No message further than this from the head of its lane has been handed to a consumer.
    ///
    /// Deliveries are not logged, so this is how a new leader knows which messages to flag as redelivered. It moves in
    /// powers of two, so a busy queue seldom pays a flush for it.
    pub reach: u32,
    /// The leading parts of long messages.
    pub(super) parts: BTreeMap<MessageKey, Vec<Place>>,
}

impl Default for Queue {
    fn default() -> Self {
        Self::new(Rules::of(&Attributes::new()))
    }
}

impl Queue {
    pub(super) fn new(rules: Rules) -> Self {
        Self { rules, index: Index::default(), reach: 0, parts: BTreeMap::new() }
    }

    /// The parts of a message's body that come before the one in its slot.
    pub fn parts(&self, key: MessageKey) -> &[Place] {
        self.parts.get(&key).map_or(&[], Vec::as_slice)
    }

    pub(super) fn remove(&mut self, key: MessageKey) {
        self.index.remove(key);
        self.parts.remove(&key);
    }

    pub(super) fn drop_non_persistent(&mut self) {
        if self.index.iter().any(|slot| !slot.persistent) {
            let old = std::mem::take(&mut self.index);
            old.iter().filter(|slot| slot.persistent).for_each(|slot| self.index.push(*slot));
            self.parts.retain(|key, _| self.index.get(*key).is_some());
        }
    }
}
