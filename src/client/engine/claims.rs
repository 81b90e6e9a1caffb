//! What the application has open other than consumers, which each new connection must claim again.

use std::collections::{BTreeMap, BTreeSet};

use keelmq_model::{
    Outcome, Reason, Refusal,
    operation::{Change, Claim, ConsumerId, MAX_CLAIMS, Request, RequestId, UnitId},
};

use super::{Call, Engine, Inbox, closed, lacks_quorum, next_conversation};

#[derive(Debug, Default)]
pub struct Claims {
    /// Each with the change that undoes it if the application walks away.
    held: BTreeMap<Claim, Option<Change>>,
    /// The consumers that each open unit has taken messages from, which rewind if it is backed out.
    sources: BTreeMap<RequestId, BTreeSet<ConsumerId>>,
    /// Those that are rewinding for a backout that has not been answered.
    rewinding: BTreeMap<RequestId, BTreeSet<ConsumerId>>,
    /// The last unit of each series that is free for another.
    idle_series: Vec<RequestId>,
}

impl Claims {
    pub fn send(&self, requests: &mut Vec<Request>) {
        requests.extend(self.held.keys().cloned().map(Request::Claim));
    }
}

impl Engine {
    /// A number that no other handle of this client has.
    pub fn number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub fn has_room_for_claim(&self) -> Outcome {
        if self.closed {
            return Err(closed());
        }
        if self.claims.held.len() >= MAX_CLAIMS {
            let detail = format!("a client has at most {MAX_CLAIMS} open queues and units of work; drop some");
            return Err(Refusal::new(Reason::HANDLE_NOT_AVAILABLE, detail));
        }
        Ok(())
    }

    pub fn claim(&mut self, claim: Claim, undo: Option<Change>) -> Outcome {
        if !self.claims.held.contains_key(&claim) {
            self.has_room_for_claim()?;
            self.claims.held.insert(claim.clone(), undo);
            self.restate(claim);
        }
        Ok(())
    }

    /// Tells the member whether a claim is held, after a change that may have made or ended it.
    pub fn restate(&mut self, claim: Claim) {
        if self.link.is_some() {
            let is_held = self.claims.held.contains_key(&claim);
            self.requests.push(if is_held { Request::Claim(claim) } else { Request::Unclaim(claim) });
        }
    }

    /// Ends a claim, and undoes what it stood for.
    pub fn give_up(&mut self, claim: Claim, now: u64) {
        match self.claims.held.remove(&claim) {
            Some(Some(undo)) => drop(self.change(undo, Call::unheeded(now))),
            Some(None) => self.restate(claim),
            None => {}
        }
    }

    /// Ends every claim. Without a quorum that is left to the member, which does it when the connection ends.
    pub(super) fn give_up_all(&mut self, now: u64) {
        if self.unserved_since.is_none() {
            self.claims.held.keys().cloned().collect::<Vec<_>>().into_iter().for_each(|claim| self.give_up(claim, now));
        }
    }

    pub fn begin_unit(&mut self) -> UnitId {
        let found = || RequestId { conversation: next_conversation(&mut self.last_conversation), sequence: 0 };
        let last = self.claims.idle_series.pop().unwrap_or_else(found);
        UnitId { id: RequestId { sequence: last.sequence + 1, ..last }, since: Some(self.outboxes[0].position()) }
    }

    /// Frees the series of a unit that nobody needs to ask about again.
    pub fn retire_unit(&mut self, unit: UnitId) {
        if self.claims.idle_series.len() < MAX_CLAIMS {
            self.claims.idle_series.push(unit.id);
        }
    }

    /// Keeps the claims in step with a change that is about to be sent.
    pub(super) fn claim_for(&mut self, change: &Change, consumer: Option<ConsumerId>) -> Outcome {
        match change {
            Change::Put { unit: Some(unit), .. } | Change::Enlist { unit, .. } => {
                self.claim(Claim::Unit(unit.id), Some(Change::BackOut { unit: *unit }))?;
                if let Some(consumer) = consumer {
                    self.claims.sources.entry(unit.id).or_default().insert(consumer);
                }
            }
            Change::BackOut { unit } => self.begin_rewinds(unit.id),
            _ => {}
        }
        Ok(())
    }

    fn begin_rewinds(&mut self, unit: RequestId) {
        if let Some(sources) = self.claims.sources.remove(&unit) {
            sources.iter().for_each(|consumer| _ = self.with_inbox(*consumer, Inbox::begin_rewind));
            self.claims.rewinding.entry(unit).or_default().extend(sources);
        }
    }

    /// Keeps the claims in step with a change that has ended. A unit stays claimed until then, because its commit may
    /// wait behind a full window.
    pub(super) fn unclaim_for(&mut self, change: &Change, outcome: &Outcome) {
        let claim = match change {
            Change::Commit { unit, .. } | Change::BackOut { unit } => {
                if outcome.is_err() {
                    self.begin_rewinds(unit.id);
                }
                self.claims.sources.remove(&unit.id);
                let rewinding = self.claims.rewinding.remove(&unit.id).unwrap_or_default();
                rewinding.into_iter().for_each(|consumer| self.tell(consumer, Inbox::continue_rewind));
                Claim::Unit(unit.id)
            }
            Change::Discard { queue, .. } if outcome.is_ok() => Claim::Dynamic(queue.clone()),
            Change::Discard { queue, .. } => return self.restate(Claim::Dynamic(queue.clone())),
            _ => return,
        };
        self.claims.held.remove(&claim);
        if outcome.as_ref().is_err_and(lacks_quorum) {
            self.restate(claim);
        }
    }
}
