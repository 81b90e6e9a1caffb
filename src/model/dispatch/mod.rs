//! Which consumer gets which message: the leader's side of one queue.
//!
//! Nothing here is logged. Locks exist for exclusivity and speed, and the ledger referees whatever they miss. The
//! dispatcher copies nothing from the queue: it keeps a cursor, and remembers only the messages behind it, so taking
//! over a deep queue costs no more than a shallow one.

mod choosing;
mod consumer;
mod inputs;
mod locks;
mod search;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};

use foldhash::{HashMap, HashSet};

pub use self::inputs::{Access, Input, Inputs};
use self::{
    choosing::Owner,
    consumer::{Consumer, Cursor, Sending},
    locks::{EXPIRY_BATCH, Lock},
    search::Search,
};
use crate::{
    MessageKey,
    ledger::{Place, Queue, Slot},
    message::Id,
    operation::{ConsumerId, MAX_HELD, Resumption, Selection},
};

/// The most bytes on their way to one consumer that its connection has not written.
pub const BYTE_WINDOW: u32 = 1 << 20;

/// Names a consumer to the leader.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Holder {
    pub connection: u64,
    pub consumer: ConsumerId,
}

/// Something to do for a consumer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Part {
        index: u32,
        place: Place,
    },
    Deliver {
        slot: Slot,
        redelivered: bool,
        parts: u32,
    },
    Drained {
        ticket: u64,
    },
    /// Reads a message, and tells [`Dispatcher::examined`] whether it has the consumer's ids and meets its selector.
    Examine {
        slot: Slot,
        redelivered: bool,
    },
}

impl Step {
    pub fn slot(&self) -> Option<&Slot> {
        match self {
            Self::Deliver { slot, .. } | Self::Examine { slot, .. } => Some(slot),
            Self::Part { .. } | Self::Drained { .. } => None,
        }
    }

    /// The stored bytes that it needs.
    pub fn place(&self) -> Option<Place> {
        match self {
            Self::Part { place, .. } => Some(*place),
            _ => self.slot().map(|slot| slot.place),
        }
    }
}

/// What a delivery counts against [`BYTE_WINDOW`]. A refill may overstate it, but one that fell short would add up.
pub fn cost(bytes: usize) -> u32 {
    bytes as u32 + 64
}

#[derive(Debug, Default)]
pub struct Dispatcher {
    consumers: HashMap<Holder, Consumer>,
    /// Consumers that can take a message, served in turn.
    line: VecDeque<Holder>,
    /// Getters that have a search of their own.
    choosy: HashSet<Holder>,
    /// Consumers that may have something when the next message in line is not there for anybody.
    aside: HashSet<Holder>,
    draining: Vec<Holder>,
    /// Every message behind it is in `locks` or `returned`.
    cursor: Cursor,
    locks: HashMap<MessageKey, Lock>,
    /// Messages that are on offer again, and whether each may have been seen.
    returned: BTreeMap<MessageKey, bool>,
    owners: HashMap<Id, Owner>,
    /// How many owners were left when they were last thinned out.
    owners_kept: usize,
    /// A new reach that is on its way through the log.
    reach_asked: Option<u32>,
    /// Whether the reach has held a message back.
    out_of_reach: bool,
    /// Whether a search has stopped only to let others have a turn.
    is_unfinished: bool,
    expired: Vec<MessageKey>,
    marks: Vec<MessageKey>,
}

enum Pick {
    Message(Sending),
    Unread(Slot),
    Nothing,
    /// There may be more once the log has moved, or messages have been read.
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
        dispatcher.returned.extend(queue.marked.iter().map(|key| (*key, true)));
        for key in &queue.enlisted {
            dispatcher.returned.remove(key);
            dispatcher.locks.insert(*key, Lock::default());
        }
        dispatcher
    }

    pub fn attach(&mut self, queue: &Queue, holder: Holder, access: Access, selection: &Selection, had: &Resumption) {
        let mut consumer = Consumer::new(access == Access::Browse, access == Access::Standby);
        if consumer.is_browser {
            let search = consumer.search.insert(Search::new(selection).into());
            search.rewind(queue);
            had.holds.iter().for_each(|key| search.skip_through(*key));
            self.aside.insert(holder);
            self.consumers.insert(holder, consumer);
            return;
        }
        for &key in &had.holds {
            if self.returned.remove(&key).is_some() {
                self.locks.insert(key, Lock { holder: Some(holder), ..Lock::default() });
                consumer.held.insert(key);
            }
        }
        self.consumers.insert(holder, consumer);
        if *selection != Selection::default() {
            self.make_choosy(queue, holder, selection);
        }
        for &last in had.groups.iter().filter(|_| access != Access::Standby) {
            self.make_choosy(queue, holder, selection);
            self.follow_group(queue, holder, last, None);
        }
    }

    /// Ends a consumer. `seen` says whether it may have seen what it holds.
    pub fn detach(&mut self, queue: &Queue, holder: Holder, seen: bool) {
        let Some(consumer) = self.consumers.remove(&holder) else { return };
        self.aside.remove(&holder);
        if self.choosy.remove(&holder) {
            self.disown(queue, holder);
        }
        if consumer.in_line {
            self.line.retain(|waiting| *waiting != holder);
        }
        consumer.held.into_iter().for_each(|key| self.unlock(queue, key, seen));
    }

    pub fn activate(&mut self, holder: Holder) {
        self.update(holder, |consumer| consumer.is_standby = false);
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

    /// Keeps messages from a consumer. Returns false if it has barred more than [`MAX_HELD`] that are still queued.
    pub fn bar(&mut self, queue: &Queue, holder: Holder, keys: &[MessageKey]) -> bool {
        let Some(Search { barred, .. }) = self.make_choosy(queue, holder, &Selection::default()) else { return true };
        barred.extend(keys);
        if barred.len() > 2 * MAX_HELD {
            barred.retain(|key| queue.index.get(*key).is_some());
            return barred.len() <= MAX_HELD;
        }
        true
    }

    /// The verdict on a [`Step::Examine`].
    pub fn examined(&mut self, holder: Holder, key: MessageKey, is_wanted: bool) {
        self.update(holder, |consumer| consumer.search.iter_mut().for_each(|search| search.examined(key, is_wanted)));
    }

    /// A new [reach](Queue::reach) to be logged, and then reported to [`reach_logged`](Self::reach_logged).
    pub fn take_reach(&mut self, queue: &Queue) -> Option<u32> {
        if self.reach_asked.is_some() {
            return None;
        }
        let behind = self.behind_cursor();
        if std::mem::take(&mut self.out_of_reach) && behind >= queue.reach.into() {
            let getters = self.consumers.values().filter(|consumer| !consumer.is_browser);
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

    /// Messages that must be logged as [marked](Queue::marked) before the last steps are carried out.
    pub fn take_marks(&mut self) -> Vec<MessageKey> {
        std::mem::take(&mut self.marks)
    }

    /// Adds what there is to do to `steps`, all of which must be done before the next call. Returns true if it stopped,
    /// at `budget` bytes or in a long search, with perhaps more to come.
    pub fn dispatch(&mut self, queue: &Queue, now_ms: u64, mut budget: i64, steps: &mut Vec<(Holder, Step)>) -> bool {
        // A group's next message is not there for everybody, so no consumer can take just whatever is next.
        if !queue.groups.is_empty() {
            let plain = self.consumers.iter().filter(|(_, consumer)| consumer.search.is_none());
            for holder in plain.map(|(holder, _)| *holder).collect::<Vec<_>>() {
                self.make_choosy(queue, holder, &Selection::default());
            }
        }
        let mut starved = Vec::new();
        while budget > 0
            && let Some(holder) = self.line.pop_front()
        {
            let Some(consumer) = self.consumers.get_mut(&holder) else { continue };
            if !consumer.wants_turn() {
                consumer.in_line = false;
            } else if let Some(bytes) = self.serve(queue, holder, now_ms, steps) {
                budget -= bytes;
                self.line.push_back(holder);
            } else {
                starved.push(holder);
                if self.aside.is_empty() {
                    break;
                }
            }
        }
        starved.into_iter().rev().for_each(|holder| self.line.push_front(holder));
        for holder in std::mem::take(&mut self.draining) {
            if self.has_more(queue, holder, now_ms, steps) {
                self.draining.push(holder);
            } else if let Some(consumer) = self.consumers.get_mut(&holder) {
                steps.extend(consumer.drains.drain(..).map(|ticket| (holder, Step::Drained { ticket })));
            }
        }
        std::mem::take(&mut self.is_unfinished) || budget <= 0
    }

    /// Gives a getter a search, unless it has one.
    fn make_choosy(&mut self, queue: &Queue, holder: Holder, selection: &Selection) -> Option<&mut Search> {
        let search = &mut self.consumers.get_mut(&holder)?.search;
        if search.is_none() {
            search.insert(Search::new(selection).into()).rewind(queue);
            self.choosy.insert(holder);
            self.aside.insert(holder);
        }
        search.as_deref_mut()
    }

    /// Takes one step for a consumer, and returns its cost.
    fn serve(&mut self, queue: &Queue, holder: Holder, now_ms: u64, steps: &mut Vec<(Holder, Step)>) -> Option<i64> {
        let sending = match self.consumers.get_mut(&holder)?.sending.take() {
            Some(sending) => sending,
            None => match self.pick(queue, holder, now_ms) {
                Pick::Message(sending) => {
                    self.take(queue, holder, sending);
                    sending
                }
                Pick::Unread(slot) => return Some(self.examine(holder, slot, steps)),
                Pick::Nothing | Pick::Later => return None,
            },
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
            if !parts.is_empty() && consumer.search.is_none() {
                self.aside.remove(&holder);
            }
            (Step::Deliver { slot, redelivered: sending.redelivered, parts: parts.len() as u32 }, slot.place)
        };
        let cost = i64::from(cost(place.length as usize));
        consumer.room -= cost;
        steps.push((holder, step));
        Some(cost)
    }

    fn examine(&self, holder: Holder, slot: Slot, steps: &mut Vec<(Holder, Step)>) -> i64 {
        steps.push((holder, Step::Examine { slot, redelivered: self.returned.get(&slot.key) == Some(&true) }));
        cost(slot.place.length as usize).into()
    }

    fn offer(&self, key: MessageKey) -> Pick {
        Pick::Message(Sending { key, redelivered: self.returned.get(&key) == Some(&true), next_part: 0 })
    }

    /// Finds a consumer's next message without taking it.
    fn pick(&mut self, queue: &Queue, holder: Holder, now_ms: u64) -> Pick {
        let Some(consumer) = self.consumers.get_mut(&holder) else { return Pick::Nothing };
        let Some(mut search) = consumer.search.take() else { return self.pick_next(queue, now_ms) };
        let pick = self.pick_by_search(queue, holder, &mut search, now_ms);
        self.consumers.entry(holder).and_modify(|consumer| consumer.search = Some(search));
        pick
    }

    fn pick_next(&mut self, queue: &Queue, now_ms: u64) -> Pick {
        loop {
            let (slot, is_fresh) = match (self.first_fresh(queue), self.returned.first_key_value()) {
                (fresh, Some((&key, _))) if fresh.is_none_or(|fresh| key <= fresh.key) => {
                    let Some(slot) = queue.index.get(key) else {
                        self.returned.remove(&key);
                        continue;
                    };
                    (slot, false)
                }
                (Some(fresh), _) => (fresh, true),
                (None, _) => return Pick::Nothing,
            };
            if slot.deadline_ms() <= now_ms {
                if self.expired.len() >= EXPIRY_BATCH {
                    return Pick::Later;
                }
                self.expire(slot.key);
            } else if is_fresh && !self.is_within_reach(queue) {
                return Pick::Later;
            } else {
                return self.offer(slot.key);
            }
        }
    }

    /// The first message ahead of the cursor that is not locked.
    fn first_fresh<'a>(&mut self, queue: &'a Queue) -> Option<&'a Slot> {
        loop {
            match self.cursor.peek(&queue.index) {
                Some(slot) if self.locks.contains_key(&slot.key) => self.cursor.pass(slot.key),
                fresh => return fresh,
            }
        }
    }

    /// Whether the cursor may move on. If not, a longer reach is asked for.
    fn is_within_reach(&mut self, queue: &Queue) -> bool {
        let is_within = self.behind_cursor() < queue.reach.min(self.reach_asked.unwrap_or(u32::MAX)).into();
        self.out_of_reach |= !is_within;
        is_within
    }

    fn take(&mut self, queue: &Queue, holder: Holder, Sending { key, redelivered, .. }: Sending) {
        let Some(consumer) = self.consumers.get_mut(&holder) else { return };
        let is_choosy = consumer.search.as_mut().map(|search| search.forget(key)).is_some();
        if consumer.is_browser {
            return;
        }
        consumer.held.insert(key);
        // One that is handed out again is within reach, or marked, from the first time.
        if self.returned.remove(&key).is_none() {
            let is_next = |next: Option<&Slot>| next.is_some_and(|next| next.key == key);
            match !is_choosy || (is_next(self.first_fresh(queue)) && self.is_within_reach(queue)) {
                true => self.cursor.pass(key),
                false => self.marks.push(key),
            }
        }
        self.locks.insert(key, Lock { holder: Some(holder), settling: 0, redelivered });
        if let Some(membership) = queue.membership(key) {
            self.follow_group(queue, holder, membership, Some(key));
        }
    }

    fn has_more(&mut self, queue: &Queue, holder: Holder, now_ms: u64, steps: &mut Vec<(Holder, Step)>) -> bool {
        let Some(consumer) = self.consumers.get(&holder) else { return false };
        if consumer.sending.is_some() || consumer.credit() == 0 {
            return consumer.sending.is_some();
        }
        match self.pick(queue, holder, now_ms) {
            Pick::Nothing => return false,
            Pick::Unread(slot) => _ = self.examine(holder, slot, steps),
            Pick::Message(_) | Pick::Later => {}
        }
        true
    }

    /// At least the number of messages behind the cursor.
    fn behind_cursor(&self) -> u64 {
        (self.locks.len() + self.returned.len()) as u64
    }

    /// Changes a consumer, and puts it in line if it can now take a message.
    fn update(&mut self, holder: Holder, change: impl FnOnce(&mut Consumer)) {
        let Some(consumer) = self.consumers.get_mut(&holder) else { return };
        change(consumer);
        if !consumer.in_line && consumer.wants_turn() {
            consumer.in_line = true;
            self.line.push_back(holder);
        }
    }
}
