//! What the dispatcher knows about one consumer.

use foldhash::HashSet;

use super::BYTE_WINDOW;
use crate::{
    MessageKey,
    ledger::{Index, Slot},
    operation::{MAX_HELD, Mode},
};

/// For each lane, the first key that has not been passed.
#[derive(Debug, Clone)]
pub(super) struct Cursor([MessageKey; MessageKey::LANES]);

impl Default for Cursor {
    fn default() -> Self {
        Self(std::array::from_fn(|lane| MessageKey::new(lane, 0)))
    }
}

impl Cursor {
    /// The first message, in delivery order, that has not been passed.
    pub fn peek<'a>(&self, index: &'a Index) -> Option<&'a Slot> {
        let mut slot = index.first_from(self.0[0])?;
        while self.has_passed(slot.key) {
            slot = index.first_from(self.0[slot.key.lane()])?;
        }
        Some(slot)
    }

    pub fn has_passed(&self, key: MessageKey) -> bool {
        self.0.get(key.lane()).is_some_and(|next| key < *next)
    }

    pub fn pass(&mut self, key: MessageKey) {
        if let Some(next) = self.0.get_mut(key.lane()) {
            *next = (*next).max(MessageKey(key.0 + 1));
        }
    }
}

/// A message that a consumer is being sent.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sending {
    pub key: MessageKey,
    pub redelivered: bool,
    pub next_part: u32,
}

#[derive(Debug)]
pub(super) struct Consumer {
    /// A browser's own place in the queue.
    pub browsing: Option<Box<Cursor>>,
    pub limit: u64,
    pub delivered: u64,
    /// Bytes that may be sent before its connection has written more. One body may overdraw it.
    pub room: i64,
    pub held: HashSet<MessageKey>,
    pub barred: HashSet<MessageKey>,
    /// Every returned message before this is barred.
    pub unbarred_from: MessageKey,
    pub sending: Option<Sending>,
    pub drains: Vec<u64>,
    /// Whether it is in the line of those that wait for a turn.
    pub in_line: bool,
}

impl Consumer {
    pub fn new(mode: Mode) -> Self {
        Self {
            browsing: (mode == Mode::Browse).then(Box::default),
            limit: 0,
            delivered: 0,
            room: BYTE_WINDOW.into(),
            held: HashSet::default(),
            barred: HashSet::default(),
            unbarred_from: MessageKey(0),
            sending: None,
            drains: Vec::new(),
            in_line: false,
        }
    }

    /// How many more messages it may be given.
    pub fn credit(&self) -> u64 {
        self.limit.saturating_sub(self.delivered).min(MAX_HELD.saturating_sub(self.held.len()) as u64)
    }

    pub fn wants_turn(&self) -> bool {
        self.room > 0 && (self.sending.is_some() || self.credit() > 0)
    }
}
