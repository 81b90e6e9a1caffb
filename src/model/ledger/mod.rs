//! The ledger: the state that a structure's log builds, and the referee of every change.
//!
//! It applies each record whole or refuses it whole, and reads nothing but the log, so every replica agrees. Logs
//! replay by these rules for ever: a change of behaviour needs a new record or a new entry version.

mod catalogue;
mod index;
pub mod place;
mod queue;
mod record;
mod repeats;
#[cfg(test)]
pub(crate) mod tests;

use std::{collections::BTreeMap, num::NonZeroU64};

use serde::{Deserialize, Serialize};

pub use self::{
    catalogue::{Catalogue, MAX_OBJECTS},
    index::{Index, Slot},
    place::Place,
    queue::{Queue, Rules},
    record::{EntryError, EntryWriter, needs_flush},
};
use self::{
    record::{EntryReader, Fact, Put, Record},
    repeats::Repeats,
};
use crate::{
    MessageKey, Name, Outcome, Reason, Refusal,
    admin::{Alteration, Key, ObjectType},
    message::{MAX_BODY_LENGTH, MAX_PRIORITY},
    operation::{Change, ConversationId, PART_LENGTH},
};

/// Parts whose put has not come this long after the last of them are dropped.
pub const STAGING_LIMIT_MS: u64 = 600_000;

/// The leading parts of a message that is on its way in.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Staged {
    parts: Vec<Place>,
    time_ms: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ledger {
    catalogue: Catalogue,
    /// The queue manager's MAXMSGL.
    max_length: u64,
    queues: BTreeMap<Name, Queue>,
    staged: BTreeMap<ConversationId, Staged>,
    repeats: Repeats,
    next_arrival: u64,
    next_serial: u64,
}

/// What an entry did.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Applied {
    /// One for each change that was asked for, in order; none if the entry was [out of turn](EntryWriter::new).
    pub outcomes: Vec<Outcome>,
    /// Objects that were defined, altered or deleted.
    pub redefined: Vec<(ObjectType, Key)>,
}

impl Default for Ledger {
    fn default() -> Self {
        let catalogue = Catalogue::new();
        let local = catalogue.all(ObjectType::LocalQueue);
        let queues = local.filter_map(|(key, stated)| Some((key.to_name()?, Queue::new(Rules::of(stated))))).collect();
        Self {
            catalogue,
            max_length: queue::DEFAULT_MAX_LENGTH,
            queues,
            staged: BTreeMap::new(),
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

    pub fn queue(&self, name: &str) -> Option<&Queue> {
        self.queues.get(name)
    }

    pub fn queues(&self) -> impl Iterator<Item = (&Name, &Queue)> {
        self.queues.iter()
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
        match change {
            Change::Put { queue, message, .. } => match message.descriptor.persistent {
                Some(persistent) => !persistent,
                None => self.queue(queue.as_str()).is_some_and(|queue| !queue.rules.default_persistent),
            },
            Change::Commit { queue, .. } | Change::Acknowledge { queue, .. } => {
                self.queue(queue.as_str()).is_some_and(|queue| {
                    change.settled_keys().all(|key| queue.index.get(key).is_some_and(|slot| !slot.persistent))
                })
            }
            Change::Stage { .. } | Change::Administer(_) => false,
        }
    }

    /// Applies the entry at log `position`, whose bytes lie `at` some place.
    pub fn apply(&mut self, entry: &[u8], at: Place, position: u64) -> Result<Applied, EntryError> {
        let mut reader = EntryReader::new(entry, at)?;
        let (time_ms, mut applied) = (reader.time_ms, Applied::default());
        if reader.serial != 0 && reader.serial != self.next_serial {
            return Ok(applied);
        }
        self.next_serial = reader.serial + 1;
        if self.catalogue.found(time_ms) {
            applied.redefined.extend(self.catalogue.iter().map(|(kind, name, _)| (kind, name.clone())));
        }
        self.staged.retain(|_, staged| time_ms <= staged.time_ms + STAGING_LIMIT_MS);
        while let Some((record, body)) = reader.next()? {
            match record {
                Record::Asked(stamp, fact) => {
                    let outcome = self.repeats.recall(&stamp).unwrap_or_else(|| {
                        let outcome = self.decide(stamp.id.conversation, fact, body, time_ms, &mut applied);
                        self.repeats.remember(&stamp, &outcome, position);
                        outcome
                    });
                    applied.outcomes.push(outcome);
                }
                Record::Restart => {
                    self.queues.values_mut().for_each(Queue::drop_non_persistent);
                    // Unflushed puts may have been lost with keys that a client still knows.
                    self.next_arrival += 1 << 32;
                }
                Record::Reach { queue, reach } => {
                    if let Some(queue) = self.queues.get_mut(queue) {
                        queue.reach = reach;
                    }
                }
                Record::Expire { queue, keys } => {
                    if let Some(queue) = self.queues.get_mut(queue) {
                        keys.iter().for_each(|key| queue.remove(*key));
                        queue.index.note_expired(&keys, time_ms);
                    }
                }
            }
        }
        Ok(applied)
    }

    fn decide(
        &mut self,
        from: ConversationId,
        fact: Fact,
        body: Place,
        time_ms: u64,
        applied: &mut Applied,
    ) -> Outcome {
        match fact {
            Fact::Put(put) => {
                let parts = self.staged.remove(&from).filter(|_| put.parts > 0).unwrap_or_default().parts;
                self.put(&put, parts, body, time_ms)
            }
            Fact::Stage { index } => {
                let mut staged = self.staged.remove(&from).filter(|_| index > 0).unwrap_or_default();
                if staged.parts.len() != index as usize || staged.parts.len() >= MAX_BODY_LENGTH / PART_LENGTH {
                    return Err(missing_parts());
                }
                staged.parts.push(body);
                self.staged.insert(from, Staged { time_ms, ..staged });
                Ok(())
            }
            Fact::Commit { queue: name, keys } => {
                let whole = |queue: &&mut Queue| keys.iter().all(|key| queue.index.get(*key).is_some());
                let Some(queue) = self.queues.get_mut(name).filter(whole) else {
                    let detail = format!("a message had already left {name}, so none was removed; get them again");
                    return Err(Refusal::new(Reason::BACKED_OUT, detail));
                };
                keys.iter().for_each(|key| queue.remove(*key));
                Ok(())
            }
            Fact::Acknowledge { queue, removed, backed_out } => {
                let Some(queue) = self.queues.get_mut(queue) else { return Ok(()) };
                removed.iter().for_each(|key| queue.remove(*key));
                for key in backed_out.iter() {
                    if let Some(slot) = queue.index.get_mut(*key) {
                        slot.backout_count = slot.backout_count.saturating_add(1);
                    }
                }
                Ok(())
            }
            Fact::Administer(alteration) => self.administer(&alteration, time_ms, applied),
            Fact::Refuse(refusal) => Err(refusal.into_owned()),
        }
    }

    fn put(&mut self, put: &Put, parts: Vec<Place>, place: Place, time_ms: u64) -> Outcome {
        let name = put.queue;
        let queue = self.queues.get_mut(name).ok_or_else(|| Refusal::unknown_queue(name))?;
        if parts.len() != put.parts as usize {
            return Err(missing_parts());
        }
        let Rules { max_depth, max_length, .. } = queue.rules;
        let leading: u64 = parts.iter().map(|part| u64::from(part.length) - place::CHECKSUM_LENGTH as u64).sum();
        let length = leading + u64::from(put.length);
        let refuse = |reason, detail| Err(Refusal::new(reason, detail));
        if queue.rules.put_inhibited {
            return refuse(Reason::PUT_INHIBITED, format!("{name} has PUT(DISABLED); ALTER QLOCAL can enable it"));
        }
        if length > max_length {
            let detail =
                format!("{length} bytes is over the MAXMSGL of {name}, {max_length}; ALTER QLOCAL can raise it");
            return refuse(Reason::MSG_TOO_BIG_FOR_Q, detail);
        }
        if length > self.max_length {
            let detail = format!(
                "{length} bytes for {name} is over the queue manager's MAXMSGL, {}; ALTER QMGR can raise it",
                self.max_length
            );
            return refuse(Reason::MSG_TOO_BIG_FOR_Q_MGR, detail);
        }
        if queue.index.depth() >= max_depth {
            let detail = format!("{name} holds its MAXDEPTH of {max_depth} messages; get some, or raise MAXDEPTH");
            return refuse(Reason::Q_FULL, detail);
        }
        let priority = put.priority.unwrap_or(queue.rules.default_priority);
        let rank = if queue.rules.fifo { queue.rules.default_priority } else { priority };
        let key = MessageKey::new(MAX_PRIORITY.saturating_sub(rank).into(), self.next_arrival);
        self.next_arrival += 1;
        queue.index.push(Slot {
            key,
            expires_ms: put.lifetime_ms.and_then(|lifetime| NonZeroU64::new(time_ms.saturating_add(lifetime))),
            place,
            backout_count: 0,
            priority,
            persistent: put.persistent.unwrap_or(queue.rules.default_persistent),
        });
        if !parts.is_empty() {
            queue.parts.insert(key, parts);
        }
        Ok(())
    }

    fn administer(&mut self, alteration: &Alteration, time_ms: u64, applied: &mut Applied) -> Outcome {
        match alteration {
            Alteration::Clear { queue: name } => {
                let queue = self.queues.get_mut(name).ok_or_else(|| Refusal::unknown_queue(name.as_str()))?;
                *queue = Queue { reach: queue.reach, ..Queue::new(queue.rules) };
            }
            Alteration::Delete { kind: ObjectType::LocalQueue, name, purge: false } => {
                let depth = self.queues.get(name.as_str()).map_or(0, |queue| queue.index.depth());
                if depth > 0 {
                    let detail = format!("{name} has CURDEPTH({depth}); add PURGE to delete its messages with it");
                    return Err(Refusal::new(Reason::Q_NOT_EMPTY, detail));
                }
            }
            Alteration::Move { .. } | Alteration::ResetStatistics { .. } => {
                return Err(Refusal::new(Reason::FUNCTION_NOT_SUPPORTED, "this release does not have the command"));
            }
            _ => {}
        }
        for (kind, key) in self.catalogue.apply(alteration, time_ms)? {
            if let (ObjectType::LocalQueue, Some(name)) = (kind, key.to_name()) {
                match self.catalogue.get(kind, name.as_str()).map(Rules::of) {
                    Some(rules) => self.queues.entry(name).or_insert_with(|| Queue::new(rules)).rules = rules,
                    None => drop(self.queues.remove(&name)),
                }
            }
            applied.redefined.push((kind, key));
        }
        self.max_length = queue::number(self.catalogue.manager(), "MAXMSGL").unwrap_or(self.max_length);
        Ok(())
    }

    /// The bytes that queued messages take on disk.
    pub fn live_bytes(&self) -> u64 {
        let parts = |queue: &Queue| queue.parts.values().flatten().map(|part| u64::from(part.length)).sum::<u64>();
        self.queues.values().map(|queue| queue.index.bytes() + parts(queue)).sum()
    }

    /// Every live body, in an order that is the same on all replicas.
    pub fn places(&self) -> impl Iterator<Item = (Owner<'_>, Place)> {
        let queued = self.queues.iter().flat_map(|(name, queue)| {
            let slots = queue.index.iter().map(|slot| (slot.key, slot.place));
            let parts = queue.parts.iter().flat_map(|(key, parts)| parts.iter().map(|part| (*key, *part)));
            slots.chain(parts).map(move |(key, place)| (Owner::Message(name, key), place))
        });
        queued.chain(self.staged.values().flat_map(|staged| &staged.parts).map(|part| (Owner::Staged, *part)))
    }

    /// The same places in the same order, to be changed.
    pub fn places_mut(&mut self) -> impl Iterator<Item = &mut Place> {
        let queued = self.queues.values_mut().flat_map(|queue| {
            queue.index.iter_mut().map(|slot| &mut slot.place).chain(queue.parts.values_mut().flatten())
        });
        queued.chain(self.staged.values_mut().flat_map(|staged| &mut staged.parts))
    }

    /// Notes that a body of a message has been copied. The message may have gone since.
    pub fn relocate(&mut self, queue: &Name, key: MessageKey, from: Place, to: Place) {
        let Some(queue) = self.queues.get_mut(queue) else { return };
        let slot = queue.index.get_mut(key).map(|slot| &mut slot.place);
        let mut places = slot.into_iter().chain(queue.parts.get_mut(&key).into_iter().flatten());
        if let Some(place) = places.find(|place| **place == from) {
            *place = to;
        }
    }
}

/// Whose body lies at a place.
#[derive(Debug, Clone, Copy)]
pub enum Owner<'a> {
    Message(&'a Name, MessageKey),
    /// A message that has no key yet, so its parts cannot be relocated.
    Staged,
}

fn missing_parts() -> Refusal {
    Refusal::new(Reason::RESOURCE_PROBLEM, "parts of a long message did not arrive in time or in order; put it again")
}
