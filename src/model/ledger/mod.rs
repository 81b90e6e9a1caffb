//! The ledger: the state that a structure's log builds, and the referee of every change.
//!
//! It applies each record whole or refuses it whole, and reads nothing but the log, so every replica agrees. Logs
//! replay by these rules for ever: a change of behaviour needs a new record or a new entry version.
//!
//! A checkpoint clones it, so whatever grows with a queue's depth lies in collections that share their nodes.

mod administration;
mod catalogue;
mod diversion;
mod duplicates;
mod groups;
mod index;
mod parcel;
pub mod place;
mod puts;
mod queue;
mod record;
mod repeats;
mod rules;
mod tags;
#[cfg(test)]
pub(crate) mod tests;
mod turn;
mod units;

use std::collections::{BTreeMap, BTreeSet};

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

pub use self::{
    catalogue::{Catalogue, MAX_OBJECTS},
    groups::{END, FIRST_RANK, Groups, Rank},
    index::{Index, Slot},
    parcel::{Extra, Parcel},
    place::Place,
    puts::STAGING_LIMIT_MS,
    queue::{Counts, Queue, Statistics},
    record::{EntryError, EntryWriter, needs_flush},
    rules::{Door, ManagerRules, Origin, Rules, Stated},
    tags::Tags,
    turn::{Applied, News, Owed},
    units::{Abandonment, Unit},
};
use self::{
    place::{Relocations, change_where},
    puts::Staged,
    record::{EntryReader, Fact, Record},
    repeats::Repeats,
    turn::Turn,
    units::Units,
};
use crate::{
    Name, Outcome, Reason, Refusal,
    operation::{Change, ConversationId, Stamp},
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ledger {
    catalogue: Catalogue,
    rules: ManagerRules,
    queues: BTreeMap<Name, Queue>,
    temporary: BTreeSet<Name>,
    staged: BTreeMap<ConversationId, Staged>,
    units: Units,
    /// Each takes a number from the order of arrival.
    owed: OrdMap<u64, Owed>,
    repeats: Repeats,
    next_arrival: u64,
    next_serial: u64,
}

impl Default for Ledger {
    /// Its first entry makes the default queues.
    fn default() -> Self {
        let catalogue = Catalogue::new();
        Self {
            rules: ManagerRules::of(catalogue.manager()),
            catalogue,
            queues: BTreeMap::new(),
            temporary: BTreeSet::new(),
            staged: BTreeMap::new(),
            units: Units::default(),
            owed: OrdMap::new(),
            repeats: Repeats::default(),
            next_arrival: 1,
            next_serial: 0,
        }
    }
}

impl Ledger {
    pub fn catalogue(&self) -> &Catalogue {
        &self.catalogue
    }

    pub fn rules(&self) -> &ManagerRules {
        &self.rules
    }

    pub fn queue(&self, name: &str) -> Option<&Queue> {
        self.queues.get(name)
    }

    pub fn queues(&self) -> impl Iterator<Item = &Queue> {
        self.queues.values()
    }

    pub fn temporary_queues(&self) -> &BTreeSet<Name> {
        &self.temporary
    }

    /// Every stored message arrived before this.
    pub fn next_arrival(&self) -> u64 {
        self.next_arrival
    }

    /// Whether [`STAGING_LIMIT_MS`] has passed for some parts, which the next entry will drop.
    pub fn has_abandoned_parts(&self, now_ms: u64) -> bool {
        self.staged.values().any(|staged| staged.time_ms + STAGING_LIMIT_MS < now_ms)
    }

    /// Whether a change is sure to concern only non-persistent messages, unless a definition changes first.
    pub fn is_volatile(&self, change: &Change) -> bool {
        let queue = || self.queue(change.queue()?.as_str());
        match change {
            Change::Put { message, .. } => match message.descriptor.persistent {
                Some(persistent) => !persistent,
                None => queue().is_some_and(|queue| !queue.rules.door.default_persistent),
            },
            Change::Remove { .. } | Change::Acknowledge { .. } => queue().is_some_and(|queue| {
                change.settled_keys().all(|key| queue.index.get(key).is_some_and(|slot| !slot.persistent))
            }),
            _ => false,
        }
    }

    /// Applies the entry at log `position`, whose bytes lie `at` some place.
    pub fn apply(&mut self, entry: &[u8], at: Place, position: u64) -> Result<Applied, EntryError> {
        let mut reader = EntryReader::new(entry, at)?;
        if reader.serial != 0 && reader.serial != self.next_serial {
            return Ok(Applied::default());
        }
        self.next_serial = reader.serial + 1;
        let (time_ms, next_arrival) = (reader.time_ms, self.next_arrival);
        let turn = &mut Turn { time_ms, position, next_arrival, applied: Applied::default(), owed: Vec::new() };
        if self.catalogue.found(time_ms) {
            let defaults = self.catalogue.clone();
            defaults.iter().for_each(|(kind, name, _)| self.follow(kind, name.as_str(), turn));
        }
        self.staged.retain(|_, staged| time_ms <= staged.time_ms + STAGING_LIMIT_MS);
        while let Some((record, body)) = reader.next()? {
            self.take(record, body, turn);
        }
        std::mem::take(&mut turn.owed).into_iter().for_each(|owed| drop(self.owed.insert(turn.arrival(), owed)));
        self.next_arrival = turn.next_arrival;
        Ok(std::mem::take(&mut turn.applied))
    }

    fn take(&mut self, record: Record, body: Place, turn: &mut Turn) {
        let queues = &mut self.queues;
        match record {
            Record::Asked(stamp, fact) => {
                let outcome = self.repeats.recall(&stamp).unwrap_or_else(|| {
                    let outcome = self.decide(Some(&stamp), fact, body, turn);
                    self.repeats.remember(&stamp, &outcome, turn.position);
                    outcome
                });
                turn.applied.outcomes.push(outcome);
            }
            Record::Own(fact) => _ = self.decide(None, fact, body, turn),
            Record::Restart => self.restart(turn),
            Record::Reach { queue, reach } => _ = queues.get_mut(queue).map(|queue| queue.reach = reach),
            Record::Mark { queue, keys } => {
                if let Some(Queue { index, marked, .. }) = queues.get_mut(queue) {
                    marked.extend(keys.iter().copied().filter(|key| index.get(*key).is_some()));
                }
            }
            Record::Expire { queue, keys } => _ = queues.get_mut(queue).map(|queue| queue.expire(&keys, turn)),
            Record::Due { queue } => _ = queues.get_mut(queue).map(|queue| queue.enqueue_due(turn)),
            Record::Abandon { unit, why } => self.abandon(unit, why, turn),
            Record::Report { number, put, refused } => self.report(number, &put, body, refused, turn),
        }
    }

    fn decide(&mut self, asker: Option<&Stamp>, fact: Fact, body: Place, turn: &mut Turn) -> Outcome {
        match fact {
            Fact::Put(put) => {
                let parts = self.take_parts(asker, put.parts)?;
                self.put(&put, (parts, body), asker, turn)
            }
            Fact::Stage { index } => self.stage(asker, index, body, turn.time_ms),
            Fact::Remove { queue: name, keys } => {
                let whole = |queue: &&mut Queue| keys.iter().all(|key| queue.is_free(*key));
                let Some(queue) = self.queues.get_mut(name).filter(whole) else {
                    let detail = format!("a message had already left {name}, so none was removed; get them again");
                    return Err(Refusal::new(Reason::BACKED_OUT, detail));
                };
                queue.consume(&keys, turn);
                Ok(())
            }
            Fact::Acknowledge { queue, removed, backed_out } => {
                self.queues.get_mut(queue).into_iter().for_each(|queue| queue.consume(&removed, turn));
                self.back_out(queue, &backed_out, turn);
                Ok(())
            }
            Fact::Reject { queue, keys } => {
                self.reject(queue, &keys, turn);
                Ok(())
            }
            Fact::Enlist { unit, queue, keys } => self.enlist(unit, queue, &keys, asker, turn),
            Fact::Conclude { unit, count } => self.conclude(unit, count, asker, turn),
            Fact::Create { model, queue } => self.create(model, &queue, turn),
            Fact::Discard { queue, purge } => self.discard(&queue, purge, turn),
            Fact::Administer(alteration) => self.administer(&alteration, turn),
            Fact::Refuse(refusal) => Err(refusal),
        }
    }

    fn restart(&mut self, turn: &mut Turn) {
        for unit in self.units.open.keys().copied().collect::<Vec<_>>() {
            self.abandon(unit, Abandonment::Orphaned, turn);
        }
        self.temporary.clone().iter().for_each(|name| _ = self.discard(name, true, turn));
        self.queues.values_mut().for_each(Queue::drop_non_persistent);
        // Unflushed puts may have been lost with keys that a client still knows.
        turn.next_arrival += 1 << 32;
    }

    /// The bytes that queued messages take on disk.
    pub fn live_bytes(&self) -> u64 {
        self.queues.values().map(Queue::live_bytes).chain(self.loose_places().map(|place| place.length.into())).sum()
    }

    fn loose_places(&self) -> impl Iterator<Item = Place> {
        self.units.parcels().chain(self.owed.values().map(|owed| &owed.original)).flat_map(Parcel::places)
    }

    /// Every live body, in an order that is the same on all replicas. One that a report shares comes twice.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        let staged = self.staged.values().flat_map(|staged| staged.parts.iter().copied());
        self.queues.values().flat_map(Queue::places).chain(self.loose_places()).chain(staged)
    }

    /// Changes places, in that same order. It goes by place alone, since a message may have changed queues meanwhile.
    pub fn relocate(&mut self, moves: &mut impl Relocations) {
        self.queues.values_mut().for_each(|queue| queue.relocate(moves));
        moves.apply(self.units.parcels_mut().flat_map(Parcel::places_mut));
        change_where(&mut self.owed, |_| true, |owed| moves.apply(owed.original.places_mut()));
        moves.apply(self.staged.values_mut().flat_map(|staged| &mut staged.parts));
    }
}
