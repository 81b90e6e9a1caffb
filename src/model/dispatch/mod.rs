//! Which consumer gets which message: the leader's side of one queue.
//!
//! Nothing here is logged. Locks exist for exclusivity and speed, and the ledger referees whatever they miss. The
//! dispatcher copies nothing from the queue: it keeps a cursor, and remembers only the messages behind it, so taking
//! over a deep queue costs no more than a shallow one.

mod consumer;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};

use self::consumer::{Consumer, Cursor, Sending};
use crate::{
    MessageKey,
    ledger::{Place, Queue, Slot},
    operation::{ConsumerId, MAX_HELD, Mode},
};

/// The most bytes on their way to one consumer that its connection has not written.
pub const BYTE_WINDOW: u32 = 1 << 20;
/// The most messages that are expired at once.
const EXPIRY_BATCH: usize = 16_384;

/// Names a consumer to the leader.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Holder {
    pub connection: u64,
    pub consumer: ConsumerId,
}

/// Something to send to a consumer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Part { index: u32, place: Place },
    Deliver { slot: Slot, redelivered: bool, parts: u32 },
    Drained { ticket: u64 },
}

impl Step {
    /// The stored bytes that it sends.
    pub fn place(&self) -> Option<Place> {
        match self {
            Self::Part { place, .. } | Self::Deliver { slot: Slot { place, .. }, .. } => Some(*place),
            Self::Drained { .. } => None,
        }
    }
}

/// What a delivery counts against [`BYTE_WINDOW`].
pub fn cost(bytes: usize) -> u32 {
    bytes as u32 + 64
}

/// A message that is not on offer.
#[derive(Debug, Default)]
struct Lock {
    holder: Option<Holder>,
    /// Records about it that are on their way through the log.
    settling: u32,
    redelivered: bool,
}

#[derive(Debug, Default)]
pub struct Dispatcher {
    consumers: HashMap<Holder, Consumer>,
    /// Getters that can take a message, served in turn.
    line: VecDeque<Holder>,
    /// Consumers that do not wait in line: browsers, and getters that have bars or are part-way through a message.
    aside: HashSet<Holder>,
    draining: Vec<Holder>,
    /// Every message behind it is in `locks` or `returned`.
    cursor: Cursor,
    locks: HashMap<MessageKey, Lock>,
    /// Messages that are on offer again, and whether each may have been seen.
    returned: BTreeMap<MessageKey, bool>,
    /// A new reach that is on its way through the log.
    reach_asked: Option<u32>,
    /// Whether the reach has held a message back.
    out_of_reach: bool,
    expired: Vec<MessageKey>,
}

enum Pick {
    Message(Sending),
    Nothing,
    /// There may be more once the log has moved.
    Later,
}

impl Dispatcher {
    /// Takes over a queue. Messages that arrived before `takeover` may have been delivered by an earlier leader.
    pub fn new(queue: &Queue, takeover: u64) -> Self {
        let mut dispatcher = Self::default();
        for lane in 0..MessageKey::LANES {
            let after = |slot: &&Slot| queue.index.first_from(MessageKey(slot.key.0 + 1));
            let suspects = std::iter::successors(queue.index.first_from(MessageKey::new(lane, 0)), after)
                .take_while(|slot| slot.key < MessageKey::new(lane, takeover))
                .take(queue.reach as usize);
            for slot in suspects {
                dispatcher.returned.insert(slot.key, true);
                dispatcher.cursor.pass(slot.key);
            }
        }
        dispatcher
    }

    pub fn attach(&mut self, holder: Holder, mode: Mode, holds: &[MessageKey]) {
        let mut consumer = Consumer::new(mode);
        for &key in holds {
            if let Some(cursor) = &mut consumer.browsing {
                cursor.pass(key);
            } else if self.returned.remove(&key).is_some() {
                self.locks.insert(key, Lock { holder: Some(holder), ..Lock::default() });
                consumer.held.insert(key);
            }
        }
        if mode == Mode::Browse {
            self.aside.insert(holder);
        }
        self.consumers.insert(holder, consumer);
    }

    /// Ends a consumer. `seen` says whether it may have seen what it holds.
    pub fn detach(&mut self, holder: Holder, seen: bool) {
        let Some(consumer) = self.consumers.remove(&holder) else { return };
        self.aside.remove(&holder);
        if consumer.in_line {
            self.line.retain(|waiting| *waiting != holder);
        }
        consumer.held.into_iter().for_each(|key| self.unlock(key, seen));
    }

    pub fn credit(&mut self, holder: Holder, limit: u64) {
        self.update(holder, |consumer| consumer.limit = limit);
    }

    /// Notes that the consumer's connection has written deliveries that [`cost`] this much.
    pub fn refill(&mut self, holder: Holder, bytes: u32) {
        self.update(holder, |consumer| consumer.room = (consumer.room + i64::from(bytes)).min(BYTE_WINDOW.into()));
    }

    pub fn drain(&mut self, holder: Holder, ticket: u64) {
        if let Some(consumer) = self.consumers.get_mut(&holder) {
            if consumer.drains.is_empty() {
                self.draining.push(holder);
            }
            consumer.drains.push(ticket);
        }
    }

    pub fn release(&mut self, holder: Holder, keys: &[MessageKey], seen: bool) {
        for &key in keys {
            if self.consumers.get_mut(&holder).is_some_and(|consumer| consumer.held.remove(&key)) {
                self.unlock(key, seen);
            }
        }
        self.update(holder, |_| ());
    }

    /// Keeps messages from a consumer. Returns false if it has barred more than [`MAX_HELD`] that are still queued.
    pub fn bar(&mut self, queue: &Queue, holder: Holder, keys: &[MessageKey]) -> bool {
        let Some(consumer) = self.consumers.get_mut(&holder) else { return true };
        self.aside.insert(holder);
        consumer.barred.extend(keys);
        if consumer.barred.len() > 2 * MAX_HELD {
            consumer.barred.retain(|key| queue.index.get(*key).is_some());
            return consumer.barred.len() <= MAX_HELD;
        }
        true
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
            if queue.index.get(key).is_none() {
                if let Some(Lock { holder: Some(holder), .. }) = self.locks.remove(&key) {
                    self.update(holder, |consumer| _ = consumer.held.remove(&key));
                }
            } else if let Some(lock) = self.locks.get_mut(&key) {
                lock.settling = lock.settling.saturating_sub(1);
                if lock.holder.is_none() {
                    self.unlock(key, seen);
                }
            }
        }
    }

    /// Forgets returned messages that have left the queue some other way.
    pub fn forget_cleared(&mut self, queue: &Queue) {
        self.returned.retain(|key, _| queue.index.get(*key).is_some());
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

    /// A new [reach](Queue::reach) to be logged, and then reported to [`reach_logged`](Self::reach_logged).
    pub fn take_reach(&mut self, queue: &Queue) -> Option<u32> {
        if self.reach_asked.is_some() {
            return None;
        }
        let behind = self.behind_cursor();
        if std::mem::take(&mut self.out_of_reach) && behind >= queue.reach.into() {
            let getters = self.consumers.values().filter(|consumer| consumer.browsing.is_none());
            let credit = getters.map(Consumer::credit).sum::<u64>().clamp(1, behind.max(1024));
            self.reach_asked = Some((behind + credit).next_power_of_two().try_into().unwrap_or(u32::MAX));
        } else if self.consumers.is_empty() && self.locks.is_empty() && behind < queue.reach.into() {
            self.reach_asked = Some(behind as u32);
        }
        self.reach_asked
    }

    pub fn reach_logged(&mut self) {
        self.reach_asked = None;
    }

    /// Adds what there is to send to `steps`. Returns true if it stopped at `budget` bytes with perhaps more to come.
    pub fn dispatch(&mut self, queue: &Queue, now_ms: u64, mut budget: i64, steps: &mut Vec<(Holder, Step)>) -> bool {
        let mut starved = Vec::new();
        while budget > 0
            && let Some(holder) = self.line.pop_front()
        {
            let Some(consumer) = self.consumers.get_mut(&holder) else { continue };
            if consumer.wants_turn() {
                let is_choosy = !consumer.barred.is_empty();
                let Some(bytes) = self.serve(queue, holder, now_ms, steps) else {
                    starved.push(holder);
                    // What is not there for a consumer without bars is there for nobody.
                    if is_choosy {
                        continue;
                    }
                    break;
                };
                budget -= bytes;
                self.line.push_back(holder);
            } else {
                consumer.in_line = false;
            }
        }
        starved.into_iter().rev().for_each(|holder| self.line.push_front(holder));

        let own_way =
            |consumer: &Consumer| consumer.wants_turn() && (consumer.browsing.is_some() || consumer.sending.is_some());
        for holder in self.aside.iter().copied().collect::<Vec<_>>() {
            while budget > 0
                && own_way(&self.consumers[&holder])
                && let Some(bytes) = self.serve(queue, holder, now_ms, steps)
            {
                budget -= bytes;
            }
        }
        for holder in std::mem::take(&mut self.draining) {
            if self.has_more(queue, holder, now_ms) {
                self.draining.push(holder);
            } else if let Some(consumer) = self.consumers.get_mut(&holder) {
                steps.extend(consumer.drains.drain(..).map(|ticket| (holder, Step::Drained { ticket })));
            }
        }
        budget <= 0
    }

    /// Sends a consumer one part or delivery, and returns its cost.
    fn serve(&mut self, queue: &Queue, holder: Holder, now_ms: u64, steps: &mut Vec<(Holder, Step)>) -> Option<i64> {
        let sending = match self.consumers.get_mut(&holder)?.sending.take() {
            Some(sending) => sending,
            None => {
                let Pick::Message(sending) = self.pick(queue, holder, now_ms) else { return None };
                self.take(holder, sending);
                sending
            }
        };
        let consumer = self.consumers.get_mut(&holder)?;
        // It can be removed part-way, by a consumer that held it under an earlier leader.
        let Some(&slot) = queue.index.get(sending.key) else { return Some(0) };
        let parts = queue.parts(slot.key);
        let (step, place) = if let Some(&place) = parts.get(sending.next_part as usize) {
            consumer.sending = Some(Sending { next_part: sending.next_part + 1, ..sending });
            self.aside.insert(holder);
            (Step::Part { index: sending.next_part, place }, place)
        } else {
            consumer.delivered += 1;
            (Step::Deliver { slot, redelivered: sending.redelivered, parts: parts.len() as u32 }, slot.place)
        };
        let cost = i64::from(cost(place.length as usize));
        consumer.room -= cost;
        steps.push((holder, step));
        Some(cost)
    }

    /// Finds a consumer's next message without taking it.
    fn pick(&mut self, queue: &Queue, holder: Holder, now_ms: u64) -> Pick {
        let found = |key, redelivered| Pick::Message(Sending { key, redelivered, next_part: 0 });
        loop {
            let Some(consumer) = self.consumers.get_mut(&holder) else { return Pick::Nothing };
            if let Some(cursor) = &mut consumer.browsing {
                let Some(slot) = cursor.peek(&queue.index) else { return Pick::Nothing };
                if slot.deadline_ms() > now_ms && !self.locks.contains_key(&slot.key) {
                    return found(slot.key, self.returned.get(&slot.key) == Some(&true));
                }
                cursor.pass(slot.key);
                continue;
            }
            let returned =
                self.returned.range(consumer.unbarred_from..).find(|(key, _)| !consumer.barred.contains(key));
            if !consumer.barred.is_empty() {
                consumer.unbarred_from = returned.map_or(MessageKey(u64::MAX), |(key, _)| *key);
            }
            let (slot, seen) = match (returned, self.cursor.peek(&queue.index)) {
                (Some((&key, &seen)), fresh) if fresh.is_none_or(|fresh| key < fresh.key) => {
                    let Some(slot) = queue.index.get(key) else {
                        self.returned.remove(&key);
                        continue;
                    };
                    (slot, Some(seen))
                }
                (_, Some(fresh)) => (fresh, None),
                (_, None) => return Pick::Nothing,
            };
            if seen.is_none() && self.locks.contains_key(&slot.key) {
                self.cursor.pass(slot.key);
            } else if slot.deadline_ms() <= now_ms {
                if self.expired.len() >= EXPIRY_BATCH {
                    return Pick::Later;
                }
                self.expire(slot.key);
            } else if seen.is_none()
                && self.behind_cursor() >= queue.reach.min(self.reach_asked.unwrap_or(u32::MAX)).into()
            {
                self.out_of_reach = true;
                return Pick::Later;
            } else {
                return found(slot.key, seen == Some(true));
            }
        }
    }

    fn take(&mut self, holder: Holder, Sending { key, redelivered, .. }: Sending) {
        let Some(consumer) = self.consumers.get_mut(&holder) else { return };
        if let Some(cursor) = &mut consumer.browsing {
            return cursor.pass(key);
        }
        consumer.held.insert(key);
        self.cursor.pass(key);
        self.returned.remove(&key);
        self.locks.insert(key, Lock { holder: Some(holder), settling: 0, redelivered });
    }

    fn has_more(&mut self, queue: &Queue, holder: Holder, now_ms: u64) -> bool {
        let Some(consumer) = self.consumers.get(&holder) else { return false };
        consumer.sending.is_some()
            || (consumer.credit() > 0 && !matches!(self.pick(queue, holder, now_ms), Pick::Nothing))
    }

    /// At least the number of messages behind the cursor.
    fn behind_cursor(&self) -> u64 {
        (self.locks.len() + self.returned.len()) as u64
    }

    fn expire(&mut self, key: MessageKey) {
        self.returned.remove(&key);
        self.locks.insert(key, Lock { settling: 1, ..Lock::default() });
        self.expired.push(key);
    }

    /// Takes a lock from its holder, and offers the message again unless it is being settled.
    fn unlock(&mut self, key: MessageKey, seen: bool) {
        let Some(lock) = self.locks.get_mut(&key) else { return };
        lock.holder = None;
        lock.redelivered |= seen;
        if lock.settling > 0 {
            return;
        }
        if self.cursor.has_passed(key) {
            self.returned.insert(key, lock.redelivered);
            for holder in &self.aside {
                if let Some(consumer) = self.consumers.get_mut(holder) {
                    consumer.unbarred_from = consumer.unbarred_from.min(key);
                }
            }
        }
        self.locks.remove(&key);
    }

    /// Changes a consumer, and puts it in line if it can now take a message.
    fn update(&mut self, holder: Holder, change: impl FnOnce(&mut Consumer)) {
        let Some(consumer) = self.consumers.get_mut(&holder) else { return };
        change(consumer);
        if !consumer.in_line && consumer.browsing.is_none() && consumer.wants_turn() {
            consumer.in_line = true;
            self.line.push_back(holder);
        }
    }
}
