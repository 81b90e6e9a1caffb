//! Messages that are off offer, and how they come back.

use super::{Dispatcher, Holder};
use crate::{MessageKey, ledger::Queue};

/// The most messages that are expired at once.
pub(super) const EXPIRY_BATCH: usize = 16_384;

#[derive(Debug, Default)]
pub(super) struct Lock {
    pub holder: Option<Holder>,
    /// Records about it that are on their way through the log.
    pub settling: u32,
    pub redelivered: bool,
}

impl Dispatcher {
    pub fn release(&mut self, queue: &Queue, holder: Holder, keys: &[MessageKey], seen: bool) {
        for &key in keys {
            if self.consumers.get_mut(&holder).is_some_and(|consumer| consumer.held.remove(&key)) {
                self.unlock(queue, key, seen);
            }
        }
        self.update(holder, |_| ());
    }

    /// Keeps messages off offer while a record from `connection` that settles them goes through the log.
    pub fn settling(&mut self, connection: u64, keys: &[MessageKey]) {
        for &key in keys {
            self.returned.remove(&key);
            let lock = self.locks.entry(key).or_default();
            lock.settling += 1;
            if let Some(holder) = lock.holder.take_if(|holder| holder.connection == connection) {
                self.update(holder, |consumer| _ = consumer.held.remove(&key));
            }
        }
    }

    /// Notes that a record which settles or expires `keys` has been applied. What is left of them goes back on offer.
    pub fn settled(&mut self, queue: &Queue, keys: &[MessageKey], seen: bool) {
        for &key in keys {
            if queue.index.get(key).is_some() {
                self.locks.entry(key).and_modify(|lock| lock.settling = lock.settling.saturating_sub(1));
            }
            self.free(queue, key, seen);
        }
    }

    /// Notes that a record or a unit of work is done with a message.
    pub fn free(&mut self, queue: &Queue, key: MessageKey, seen: bool) {
        if queue.index.get(key).is_none() {
            if let Some(Lock { holder: Some(holder), .. }) = self.locks.remove(&key) {
                self.update(holder, |consumer| _ = consumer.held.remove(&key));
            }
        } else if self.locks.get(&key).is_some_and(|lock| lock.holder.is_none()) {
            self.unlock(queue, key, seen);
        }
    }

    /// Forgets messages that have left the queue some other way.
    pub fn forget_cleared(&mut self, queue: &Queue) {
        self.returned.retain(|key, _| queue.index.get(*key).is_some());
        self.locks.retain(|key, lock| lock.holder.is_some() || queue.index.get(*key).is_some());
    }

    /// Sets aside for [`take_expired`](Self::take_expired) what has expired and is not held. Returns when to look again.
    pub fn find_expired(&mut self, queue: &Queue, now_ms: u64) -> u64 {
        let mut any_held = false;
        let next_ms = queue.index.visit_expired(now_ms, |slot| {
            if self.locks.contains_key(&slot.key) {
                any_held = true;
            } else {
                self.expire(slot.key);
            }
            self.expired.len() < EXPIRY_BATCH
        });
        if any_held { next_ms.min(now_ms + 1000) } else { next_ms }
    }

    /// Messages whose expiry is to be logged, and then reported to [`settled`](Self::settled).
    pub fn take_expired(&mut self) -> Vec<MessageKey> {
        std::mem::take(&mut self.expired)
    }

    pub(super) fn expire(&mut self, key: MessageKey) {
        self.returned.remove(&key);
        self.locks.insert(key, Lock { settling: 1, ..Lock::default() });
        self.expired.push(key);
    }

    /// Takes a lock from its holder, and offers the message again unless it is being settled or a unit of work has it.
    pub(super) fn unlock(&mut self, queue: &Queue, key: MessageKey, seen: bool) {
        let Some(lock) = self.locks.get_mut(&key) else { return };
        lock.holder = None;
        lock.redelivered |= seen;
        if lock.settling > 0 || queue.enlisted.contains(&key) {
            return;
        }
        let redelivered = self.locks.remove(&key).is_some_and(|lock| lock.redelivered);
        let Some(slot) = queue.index.get(key) else { return };
        if self.cursor.has_passed(key) || queue.marked.contains(&key) {
            self.returned.insert(key, redelivered);
        }
        if let Some(owner) = queue.membership(key).and_then(|(member, _)| self.owners.get_mut(&member.id)) {
            owner.hint = None;
        }
        for holder in &self.choosy {
            self.consumers
                .get_mut(holder)
                .and_then(|consumer| consumer.search.as_mut())
                .into_iter()
                .for_each(|search| search.reconsider(slot));
        }
    }
}
