//! The messages that a consumer has fetched, and the application has not taken.

use std::collections::VecDeque;

use foldhash::HashSet;
use keelmq_model::{MessageKey, operation::Delivery};

/// Credit is withdrawn while this much is fetched and not taken.
pub const BUFFER_BYTES: usize = 8 << 20;

#[derive(Debug, Default)]
pub struct Buffer {
    /// Each with the time at which it came.
    deliveries: VecDeque<(Delivery, u64)>,
    keys: HashSet<MessageKey>,
    bytes: usize,
}

impl Buffer {
    pub fn len(&self) -> usize {
        self.deliveries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.deliveries.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= BUFFER_BYTES
    }

    pub fn first_key(&self) -> Option<MessageKey> {
        self.deliveries.front().map(|(delivery, _)| delivery.key)
    }

    /// Passes over a message that it has already.
    pub fn push(&mut self, delivery: Delivery, now: u64) {
        if self.keys.insert(delivery.key) {
            self.bytes += delivery.message.weight();
            self.deliveries.push_back((delivery, now));
        }
    }

    /// The first message, less the time that it has waited here. That may leave it none.
    pub fn pop(&mut self, now: u64) -> Option<Delivery> {
        let (mut delivery, came_at) = self.deliveries.pop_front()?;
        self.keys.remove(&delivery.key);
        self.bytes -= delivery.message.weight();
        if let Some(left) = &mut delivery.message.descriptor.lifetime_ms {
            *left = left.saturating_sub(now.saturating_sub(came_at));
        }
        Some(delivery)
    }

    /// Drops these messages, and returns the keys of those that it had.
    pub fn remove(&mut self, keys: &[MessageKey]) -> Vec<MessageKey> {
        let removed: Vec<_> = keys.iter().copied().filter(|key| self.keys.remove(key)).collect();
        if !removed.is_empty() {
            self.deliveries.retain(|(delivery, _)| self.keys.contains(&delivery.key));
            self.bytes = self.deliveries.iter().map(|(delivery, _)| delivery.message.weight()).sum();
        }
        removed
    }

    /// Drops every message, and returns their keys.
    pub fn clear(&mut self) -> Vec<MessageKey> {
        std::mem::take(self).deliveries.iter().map(|(delivery, _)| delivery.key).collect()
    }
}
