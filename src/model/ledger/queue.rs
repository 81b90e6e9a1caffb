//! One local queue, as every replica knows it.

use std::num::NonZeroU64;

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use super::{
    Extra, Groups, Index, Origin, Parcel, Place, Rules,
    duplicates::RecentIds,
    place::{Relocations, change_where},
    turn::Turn,
};
use crate::{
    MessageKey, Name, Outcome, Reason, Refusal,
    admin::Attributes,
    message::{Id, MAX_PRIORITY, Membership, feedback},
};

/// The most delayed messages that one record brings onto their queue.
const DUE_BATCH: usize = 16_384;

/// What RESET QSTATS reports.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub since_ms: u64,
    pub puts: u64,
    pub gets: u64,
    pub high_depth: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statistics {
    pub counts: Counts,
    /// Those that the last reset ended, at `counts.since_ms`.
    pub before_reset: Counts,
    pub last_put_ms: Option<u64>,
    pub last_get_ms: Option<u64>,
    /// The later of the last get and the last arrival at an empty queue.
    waiting_since_ms: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Queue {
    pub name: Name,
    pub rules: Rules,
    pub index: Index,
    pub groups: Groups,
    /// No message further than this from the head of its lane has been handed to a consumer, unless it is `marked`.
    ///
    /// Deliveries are not logged, so this is how a new leader knows which messages to flag as redelivered. It moves in
    /// powers of two, so a busy queue seldom pays a flush for it.
    pub reach: u32,
    /// Messages that were handed out ahead of their turn.
    pub marked: OrdSet<MessageKey>,
    /// Messages that a unit of work has got. Only that unit can remove them.
    pub enlisted: OrdSet<MessageKey>,
    pub statistics: Statistics,
    /// Puts that wait in units of work.
    pub(super) pending: u64,
    extras: OrdMap<MessageKey, Box<Extra>>,
    /// By when each falls due, and then by arrival.
    delayed: OrdMap<(u64, u64), Parcel>,
    /// The length of the bodies that are not in the index: the delayed ones, and leading parts.
    other_bytes: u64,
    recent_ids: RecentIds,
}

fn bytes(places: impl IntoIterator<Item = Place>) -> u64 {
    places.into_iter().map(|place| u64::from(place.length)).sum()
}

impl Queue {
    /// An empty queue with these attributes stated.
    pub fn new(name: Name, stated: &Attributes, time_ms: u64) -> Self {
        let counts = Counts { since_ms: time_ms, ..Counts::default() };
        Self {
            name,
            rules: Rules::of(stated),
            index: Index::default(),
            groups: Groups::default(),
            reach: 0,
            marked: OrdSet::new(),
            enlisted: OrdSet::new(),
            statistics: Statistics { counts, ..Statistics::default() },
            pending: 0,
            extras: OrdMap::new(),
            delayed: OrdMap::new(),
            other_bytes: 0,
            recent_ids: RecentIds::default(),
        }
    }

    /// CURDEPTH, which counts delayed messages and uncommitted puts, but not uncommitted gets.
    pub fn depth(&self) -> u64 {
        self.occupancy() - self.enlisted.len() as u64
    }

    /// The puts and gets that wait in units of work.
    pub fn uncommitted(&self) -> u64 {
        self.pending + self.enlisted.len() as u64
    }

    /// The messages whose priority triggers, apart from those that a unit of work has got.
    pub fn triggering_depth(&self) -> u64 {
        let Some(lane) = self.rules.trigger_priority.map(lane_of) else { return 0 };
        let enlisted = self.enlisted.len() - self.enlisted.range(MessageKey::new(lane + 1, 0)..).count();
        self.index.depth_through(lane) - enlisted as u64
    }

    pub fn extra(&self, key: MessageKey) -> Option<&Extra> {
        self.extras.get(&key).map(Box::as_ref)
    }

    /// The parts of a message's body that come before the one in its slot.
    pub fn parts(&self, key: MessageKey) -> &[Place] {
        self.extra(key).map_or(&[], |extra| &extra.parts)
    }

    pub fn membership(&self, key: MessageKey) -> Option<(Membership, u32)> {
        self.extra(key)?.group
    }

    /// When the next delayed message falls due.
    pub fn next_due_ms(&self) -> Option<u64> {
        self.delayed.get_min().map(|((due_ms, _), _)| *due_ms)
    }

    /// A time before which nothing expires or falls due.
    pub fn wake_ms(&self) -> Option<u64> {
        self.next_due_ms().into_iter().chain(self.index.earliest_expiry_ms()).min()
    }

    /// What MAXDEPTH limits. An uncommitted get keeps its room, as it may come back.
    pub(super) fn occupancy(&self) -> u64 {
        self.index.depth() + self.delayed.len() as u64 + self.pending
    }

    /// Whether `count` more messages, some of them `persistent`, may come in.
    pub(super) fn admits(&self, count: u64, persistent: bool) -> Outcome {
        let (name, Rules { max_depth, .. }) = (&self.name, &self.rules);
        let (reason, detail) = if self.rules.door.put_inhibited {
            (Reason::PUT_INHIBITED, format!("{name} has PUT(DISABLED); ALTER QLOCAL can enable it"))
        } else if persistent && self.rules.origin == Origin::TemporaryDynamic {
            (Reason::PERSISTENT_NOT_ALLOWED, format!("{name} is temporary, so it takes only non-persistent messages"))
        } else if self.occupancy() + count > *max_depth {
            (Reason::Q_FULL, format!("{name} holds its MAXDEPTH of {max_depth} messages; get some, or raise MAXDEPTH"))
        } else {
            return Ok(());
        };
        Err(Refusal::new(reason, detail))
    }

    pub(super) fn is_duplicate(&self, id: Option<&Id>, time_ms: u64) -> bool {
        let window_ms = self.rules.duplicate_window_ms;
        window_ms > 0 && id.is_some_and(|id| self.recent_ids.has(id, time_ms.saturating_sub(window_ms)))
    }

    pub(super) fn note_id(&mut self, id: Option<Id>, time_ms: u64) {
        if let (Some(id), window_ms @ 1..) = (id, self.rules.duplicate_window_ms) {
            self.recent_ids.add(id, time_ms, time_ms.saturating_sub(window_ms));
        }
    }

    pub(super) fn redefine(&mut self, stated: &Attributes) {
        self.rules = Rules::of(stated);
        if self.rules.duplicate_window_ms == 0 {
            self.recent_ids = RecentIds::default();
        }
    }

    /// Takes in a message, at once or when it is `due_ms`.
    pub(super) fn accept(&mut self, mut parcel: Parcel, due_ms: u64, turn: &mut Turn) {
        if let Some(max_ms) = self.rules.max_lifetime_ms {
            parcel.slot.expires_ms =
                NonZeroU64::new(parcel.slot.deadline_ms().min(turn.time_ms.saturating_add(max_ms)));
        }
        // One that expires first joins the queue only to leave it, by the usual way.
        let due_ms = due_ms.min(parcel.slot.deadline_ms());
        if due_ms > turn.time_ms {
            turn.news(&self.name).wake_by(Some(due_ms));
            self.other_bytes += bytes(parcel.places());
            self.delayed.insert((due_ms, turn.arrival()), parcel);
        } else {
            self.enqueue(parcel, turn);
        }
        let depth = self.depth();
        let Statistics { counts, last_put_ms, .. } = &mut self.statistics;
        (counts.puts, counts.high_depth) = (counts.puts + 1, counts.high_depth.max(depth));
        *last_put_ms = Some(turn.time_ms);
    }

    pub(super) fn enqueue_due(&mut self, turn: &mut Turn) {
        for _ in 0..DUE_BATCH {
            let due = self.delayed.get_min().map(|(key, _)| *key).filter(|(due_ms, _)| *due_ms <= turn.time_ms);
            let Some(parcel) = due.and_then(|key| self.delayed.remove(&key)) else { break };
            self.other_bytes -= bytes(parcel.places());
            self.enqueue(parcel, turn);
        }
        turn.news(&self.name).wake_by(self.next_due_ms());
    }

    fn enqueue(&mut self, mut parcel: Parcel, turn: &mut Turn) {
        let lane = lane_of(if self.rules.fifo { self.rules.door.default_priority } else { parcel.slot.priority });
        let key = MessageKey::new(lane, turn.arrival());
        (parcel.slot.key, parcel.slot.arrived_s) = (key, (turn.time_ms / 1000) as u32);
        if parcel.slot.deadline_ms() > turn.time_ms {
            let extent = parcel.extra.as_mut().and_then(|extra| extra.reports.arrival.take());
            turn.owe(feedback::COA, extent, &parcel);
        }
        if self.index.depth() == 0 {
            self.statistics.waiting_since_ms = turn.time_ms;
        }
        let waited_ms = turn.time_ms.saturating_sub(self.statistics.waiting_since_ms);
        let news = turn.news(&self.name);
        news.wake_by(parcel.slot.expires_ms.map(NonZeroU64::get));
        news.longest_wait_ms = news.longest_wait_ms.max(waited_ms);
        if self.rules.trigger_priority.is_some_and(|lowest| lane <= lane_of(lowest)) {
            news.triggering += 1;
            news.was_first |= self.triggering_depth() == 0;
        }
        if let Some(extra) = parcel.extra {
            self.other_bytes += bytes(extra.parts.iter().copied());
            extra.group.iter().for_each(|(member, length)| self.groups.add(key, member, *length));
            self.extras.insert(key, extra);
        }
        self.index.push(parcel.slot);
    }

    /// Whether a message is here, and in no unit of work.
    pub(super) fn is_free(&self, key: MessageKey) -> bool {
        self.index.get(key).is_some() && !self.enlisted.contains(&key)
    }

    /// Takes a message out, unless a unit of work has it.
    pub(super) fn take(&mut self, key: MessageKey) -> Option<Parcel> {
        let slot = if self.enlisted.contains(&key) { None } else { self.index.remove(key) }?;
        self.marked.remove(&key);
        let extra = self.extras.remove(&key);
        if let Some(extra) = &extra {
            self.other_bytes -= bytes(extra.parts.iter().copied());
            extra.group.iter().for_each(|(member, _)| self.groups.remove(key, member));
        }
        Some(Parcel { slot, extra })
    }

    /// Removes messages that a consumer has had, passing over those that are not free.
    pub(super) fn consume(&mut self, keys: &[MessageKey], turn: &mut Turn) {
        let before = self.index.depth();
        for key in keys {
            self.take(*key).inspect(|parcel| turn.owe(feedback::COD, parcel.reports().delivery, parcel));
        }
        if let gets @ 1.. = before - self.index.depth() {
            let Statistics { counts, last_get_ms, waiting_since_ms, .. } = &mut self.statistics;
            (counts.gets, *last_get_ms) = (counts.gets + gets, Some(turn.time_ms));
            let waited_ms = turn.time_ms.saturating_sub(std::mem::replace(waiting_since_ms, turn.time_ms));
            let news = turn.news(&self.name);
            news.has_shrunk = true;
            news.longest_wait_ms = news.longest_wait_ms.max(waited_ms);
            news.shortest_wait_ms = Some(news.shortest_wait_ms.map_or(waited_ms, |ms| ms.min(waited_ms)));
        }
    }

    pub(super) fn expire(&mut self, keys: &[MessageKey], turn: &mut Turn) {
        for key in keys {
            self.take(*key).inspect(|parcel| turn.owe(feedback::EXPIRATION, parcel.reports().expiry, parcel));
        }
        self.index.note_expired(keys, turn.time_ms);
        turn.news(&self.name).has_shrunk = true;
    }

    /// Empties the queue. Returns what it held, in order, each with when it falls due.
    pub(super) fn clear(&mut self, turn: &mut Turn) -> impl Iterator<Item = (Parcel, u64)> + use<> {
        let news = turn.news(&self.name);
        (news.was_cleared, news.has_shrunk) = (true, true);
        (self.groups, self.marked, self.other_bytes) = Default::default();
        let (index, extras) = (std::mem::take(&mut self.index), std::mem::take(&mut self.extras));
        let queued = index.into_slots().map(move |slot| (Parcel { slot, extra: extras.get(&slot.key).cloned() }, 0));
        queued.chain(std::mem::take(&mut self.delayed).into_iter().map(|((due_ms, _), parcel)| (parcel, due_ms)))
    }

    pub(super) fn has_persistent(&self) -> bool {
        self.index.iter().chain(self.delayed.values().map(|parcel| &parcel.slot)).any(|slot| slot.persistent)
    }

    pub(super) fn drop_non_persistent(&mut self) {
        let doomed: Vec<_> = self.index.iter().filter(|slot| !slot.persistent).map(|slot| slot.key).collect();
        doomed.into_iter().for_each(|key| drop(self.take(key)));
        for (key, parcel) in self.delayed.clone().iter().filter(|(_, parcel)| !parcel.slot.persistent) {
            self.other_bytes -= bytes(parcel.places());
            self.delayed.remove(key);
        }
    }

    pub(super) fn reset_statistics(&mut self, time_ms: u64) {
        let fresh = Counts { since_ms: time_ms, high_depth: self.depth(), ..Counts::default() };
        self.statistics.before_reset = std::mem::replace(&mut self.statistics.counts, fresh);
    }

    pub(super) fn live_bytes(&self) -> u64 {
        self.index.bytes() + self.other_bytes
    }

    pub(super) fn places(&self) -> impl Iterator<Item = Place> {
        let parts = self.extras.values().flat_map(|extra| extra.parts.iter().copied());
        self.index.iter().map(|slot| slot.place).chain(parts).chain(self.delayed.values().flat_map(Parcel::places))
    }

    /// Goes through them in the same order as [`places`](Self::places).
    pub(super) fn relocate(&mut self, moves: &mut impl Relocations) {
        self.index.relocate(moves);
        change_where(&mut self.extras, |extra| !extra.parts.is_empty(), |extra| moves.apply(&mut extra.parts));
        change_where(&mut self.delayed, |_| true, |parcel| moves.apply(parcel.places_mut()));
    }
}

fn lane_of(priority: u8) -> usize {
    MAX_PRIORITY.saturating_sub(priority).into()
}
