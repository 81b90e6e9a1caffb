//! Units of work. Their puts and gets are logged as they are made, so one small record commits any number of them, and
//! a unit needs nothing from the leader that it began under.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Ledger, Parcel, puts::Accepted, repeats::Repeats, turn::Turn};
use crate::{
    MessageKey, Name, Outcome, Reason, Refusal,
    operation::{RequestId, Stamp, UnitId},
};

/// The most units that are open at once in a group.
pub const MAX_UNITS: usize = 65_536;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Unit {
    pub began_ms: u64,
    /// The log position of its first put or get.
    pub position: u64,
    /// Its puts and gets, including any whose queue has since been deleted.
    pub count: u64,
    pub(super) puts: Vec<(Name, Accepted)>,
    gets: BTreeMap<Name, Vec<MessageKey>>,
}

/// Why the queue manager backs a unit out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Abandonment {
    /// It is older than MAXUAGE.
    Aged,
    /// Its connection closed.
    Disconnected,
    /// Its member was lost. That is no fault of its messages, so their backout counts stay.
    Orphaned,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Units {
    pub open: BTreeMap<RequestId, Unit>,
    /// How the last unit of each series ended.
    ended: Repeats,
}

fn backed_out(why: impl std::fmt::Display) -> Refusal {
    Refusal::new(Reason::BACKED_OUT, format!("the unit of work was backed out {why}"))
}

fn as_stamp(id: RequestId, since: Option<u64>) -> Stamp {
    Stamp { id, floor: id.sequence, since }
}

impl Units {
    /// How a unit ended, if it has or may have.
    fn outcome(&self, unit: UnitId, asker: Option<&Stamp>) -> Option<Outcome> {
        let since = unit.since.or(asker.and_then(|stamp| stamp.since));
        if self.open.contains_key(&unit.id) { None } else { self.ended.recall(&as_stamp(unit.id, since)) }
    }

    /// Counts `count` more puts or gets in a unit, which begins if it is new.
    pub fn join(
        &mut self,
        unit: UnitId,
        asker: Option<&Stamp>,
        count: u64,
        limit: u64,
        turn: &Turn,
    ) -> Result<&mut Unit, Refusal> {
        match self.outcome(unit, asker) {
            Some(Err(refusal)) if refusal.reason == Reason::BACKED_OUT => return Err(refusal),
            Some(_) => return Err(Refusal::new(Reason::BACKED_OUT, "the unit of work has ended; begin another")),
            None => {}
        }
        let open = self.open.get(&unit.id);
        if open.map_or(0, |open| open.count) + count > limit {
            let detail =
                format!("a unit of work has at most MAXUMSGS({limit}) puts and gets; commit or back out first");
            return Err(Refusal::new(Reason::SYNCPOINT_LIMIT_REACHED, detail));
        }
        if open.is_none() && self.open.len() >= MAX_UNITS {
            let detail = format!("the group has its limit of {MAX_UNITS} open units of work; DISPLAY CONN shows them");
            return Err(Refusal::new(Reason::RESOURCE_PROBLEM, detail));
        }
        let begin = || Unit { began_ms: turn.time_ms, position: turn.position, ..Unit::default() };
        let open = self.open.entry(unit.id).or_insert_with(begin);
        open.count += count;
        Ok(open)
    }

    fn end(&mut self, id: RequestId, outcome: &Outcome, position: u64) -> Unit {
        let stamp = as_stamp(id, Some(u64::MAX));
        // A later unit of the series may have ended first, and must not be forgotten.
        if self.ended.recall(&stamp).is_none() {
            self.ended.remember(&stamp, outcome, position);
        }
        self.open.remove(&id).unwrap_or_default()
    }

    pub fn forget_queue(&mut self, name: &Name) {
        for unit in self.open.values_mut() {
            unit.puts.retain(|(queue, _)| queue != name);
            unit.gets.remove(name);
        }
    }

    pub fn parcels(&self) -> impl Iterator<Item = &Parcel> {
        self.open.values().flat_map(|unit| &unit.puts).map(|(_, put)| &put.parcel)
    }

    pub fn parcels_mut(&mut self) -> impl Iterator<Item = &mut Parcel> {
        self.open.values_mut().flat_map(|unit| &mut unit.puts).map(|(_, put)| &mut put.parcel)
    }
}

impl Ledger {
    pub fn units(&self) -> &BTreeMap<RequestId, Unit> {
        &self.units.open
    }

    pub(super) fn enlist(
        &mut self,
        unit: UnitId,
        name: &str,
        keys: &[MessageKey],
        asker: Option<&Stamp>,
        turn: &mut Turn,
    ) -> Outcome {
        let mut keys = keys.to_vec();
        keys.sort_unstable();
        keys.dedup();
        let Some(queue) = self.queues.get_mut(name).filter(|queue| keys.iter().all(|key| queue.is_free(*key))) else {
            return Err(Refusal::new(Reason::BACKED_OUT, format!("a message had already left {name}; get another")));
        };
        let unit = self.units.join(unit, asker, keys.len() as u64, self.rules.max_unit_messages, turn)?;
        queue.enlisted.extend(keys.iter().copied());
        unit.gets.entry(queue.name.clone()).or_default().extend(keys);
        Ok(())
    }

    /// Commits a unit if it has `count` puts and gets, and with no `count` backs it out.
    pub(super) fn conclude(
        &mut self,
        unit: UnitId,
        count: Option<u64>,
        asker: Option<&Stamp>,
        turn: &mut Turn,
    ) -> Outcome {
        if let Some(earlier) = self.units.outcome(unit, asker) {
            return earlier;
        }
        let made = self.units.open.get(&unit.id).map_or(0, |open| open.count);
        let outcome = match count {
            Some(count) if count == made => Ok(()),
            Some(count) => Err(backed_out(format_args!("because it had {made} puts and gets, and not {count}"))),
            None => Err(backed_out("as its application asked")),
        };
        self.end_unit(unit.id, &outcome, true, turn);
        outcome
    }

    pub(super) fn abandon(&mut self, id: RequestId, why: Abandonment, turn: &mut Turn) {
        if self.units.open.contains_key(&id) {
            let refusal = backed_out(match why {
                Abandonment::Aged => "because it was older than the queue manager's MAXUAGE",
                Abandonment::Disconnected => "because its connection closed",
                Abandonment::Orphaned => "because its member was lost or restarted",
            });
            self.end_unit(id, &Err(refusal), why != Abandonment::Orphaned, turn);
        }
    }

    fn end_unit(&mut self, id: RequestId, outcome: &Outcome, counts_backouts: bool, turn: &mut Turn) {
        let Unit { puts, gets, .. } = self.units.end(id, outcome, turn.position);
        for (name, put) in puts {
            let Some(queue) = self.queues.get_mut(&name) else { continue };
            queue.pending -= 1;
            turn.news(&name);
            if outcome.is_ok() {
                put.store(queue, turn);
            }
        }
        for (name, keys) in gets {
            let Some(queue) = self.queues.get_mut(&name) else { continue };
            keys.iter().for_each(|key| _ = queue.enlisted.remove(key));
            turn.news(&name).has_backouts |= outcome.is_err();
            turn.news(&name).freed.extend(keys.iter().map(|key| (*key, !counts_backouts)));
            match outcome {
                Ok(()) => queue.consume(&keys, turn),
                Err(_) if counts_backouts => self.back_out(name.as_str(), &keys, turn),
                Err(_) => {}
            }
        }
    }
}
