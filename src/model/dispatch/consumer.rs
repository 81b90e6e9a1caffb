//! What the dispatcher knows about one consumer.

use foldhash::HashSet;

use super::{BYTE_WINDOW, search::Search};
use crate::{
    MessageKey,
    ledger::{Index, Slot, Tags},
    operation::MAX_HELD,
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

    /// The same among the messages with the `wanted` tags. It passes those before it that have others.
    pub fn search(&mut self, index: &Index, wanted: Tags) -> Option<MessageKey> {
        self.0.iter_mut().find_map(|next| {
            let found = index.search(*next, wanted).map(|slot| slot.key);
            *next = found.unwrap_or_else(|end| end);
            found.ok()
        })
    }

    pub fn has_passed(&self, key: MessageKey) -> bool {
        self.0.get(key.lane()).is_some_and(|next| key < *next)
    }

    pub fn pass(&mut self, key: MessageKey) {
        // A browser's word may be any number, and must not carry one lane's cursor into the next.
        if let Some(next) =
            self.0.get_mut(key.lane()).filter(|_| MessageKey(key.0.wrapping_add(1)).lane() == key.lane())
        {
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
    pub is_browser: bool,
    /// It gets nothing until it is activated.
    pub is_standby: bool,
    /// `None` for one that takes whatever is next.
    pub search: Option<Box<Search>>,
    pub limit: u64,
    pub delivered: u64,
    /// Bytes that may be sent before its connection has written more. One body may overdraw it.
    pub room: i64,
    pub held: HashSet<MessageKey>,
    pub sending: Option<Sending>,
    pub drains: Vec<u64>,
    /// Whether it is in the line of those that wait for a turn.
    pub in_line: bool,
}

impl Consumer {
    pub fn new(is_browser: bool, is_standby: bool) -> Self {
        Self {
            is_browser,
            is_standby,
            search: None,
            limit: 0,
            delivered: 0,
            room: BYTE_WINDOW.into(),
            held: HashSet::default(),
            sending: None,
            drains: Vec::new(),
            in_line: false,
        }
    }

    /// How many more messages it may be given.
    pub fn credit(&self) -> u64 {
        let room = if self.is_standby { 0 } else { MAX_HELD.saturating_sub(self.held.len()) };
        self.limit.saturating_sub(self.delivered).min(room as u64)
    }

    pub fn wants_turn(&self) -> bool {
        self.room > 0 && (self.sending.is_some() || self.credit() > 0)
    }
}
