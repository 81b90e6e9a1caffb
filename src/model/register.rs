//! The leader's register of every member's connections, and of what they have open.
//!
//! It is not logged: members say it all again to each new leader. What nobody claims is ended after a wait that is long
//! enough for a client to reconnect through another member.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use crate::{
    Name,
    ledger::{Abandonment, Ledger},
    operation::Claim,
    relay::Visitor,
};

/// How long a claim outlives a connection that has closed, and one whose member is lost.
const WAITS_MS: (u64, u64) = (2000, 5000);

#[derive(Debug)]
pub struct Present {
    pub member: Name,
    pub visitor: Visitor,
    pub claims: BTreeSet<Claim>,
}

#[derive(Debug, Default)]
pub struct Register {
    connections: BTreeMap<u64, Present>,
    /// How many connections make each claim. The handles on one queue count together, under the number 0.
    counts: HashMap<Claim, usize>,
    /// Until when each unclaimed unit or queue waits.
    orphans: HashMap<Claim, (u64, Abandonment)>,
}

fn counted(claim: &Claim) -> Claim {
    match claim {
        Claim::Output(queue, _) => Claim::Output(queue.clone(), 0),
        other => other.clone(),
    }
}

impl Register {
    pub fn connections(&self) -> &BTreeMap<u64, Present> {
        &self.connections
    }

    /// OPPROCS.
    pub fn outputs(&self, queue: &Name) -> usize {
        self.counts.get(&Claim::Output(queue.clone(), 0)).copied().unwrap_or(0)
    }

    pub fn open(&mut self, connection: u64, member: Name, visitor: Visitor) {
        let claims = self.connections.remove(&connection).map(|present| present.claims).unwrap_or_default();
        self.connections.insert(connection, Present { member, visitor, claims });
    }

    pub fn close(&mut self, connection: u64, now_ms: u64) {
        for claim in self.forget(connection).into_iter().filter(|claim| !matches!(claim, Claim::Output(..))) {
            self.orphans.insert(claim, (now_ms + WAITS_MS.0, Abandonment::Disconnected));
        }
    }

    /// Forgets the connections of a member that is out of touch.
    pub fn lose(&mut self, member: &Name) {
        let lost = self.connections.iter().filter(|(_, present)| present.member == *member);
        lost.map(|(connection, _)| *connection)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|lost| drop(self.forget(lost)));
    }

    pub fn claim(&mut self, connection: u64, claim: Claim) {
        if self.connections.get_mut(&connection).is_some_and(|present| present.claims.insert(claim.clone())) {
            *self.counts.entry(counted(&claim)).or_default() += 1;
            self.orphans.remove(&claim);
        }
    }

    pub fn unclaim(&mut self, connection: u64, claim: &Claim) {
        if self.connections.get_mut(&connection).is_some_and(|present| present.claims.remove(claim)) {
            self.uncount(claim);
        }
    }

    /// The units and temporary queues that have now waited long enough, each with the reason to end it.
    ///
    /// `now_ms` is on a steady clock, so that setting the time ends nothing.
    pub fn take_orphans(&mut self, ledger: &Ledger, now_ms: u64) -> Vec<(Claim, Abandonment)> {
        let units = ledger.units().keys().copied().map(Claim::Unit);
        let all = units.chain(ledger.temporary_queues().iter().cloned().map(Claim::Dynamic));
        let (mut earlier, mut due) = (std::mem::take(&mut self.orphans), Vec::new());
        for claim in all.filter(|claim| !self.counts.contains_key(claim)) {
            match earlier.remove(&claim).unwrap_or((now_ms + WAITS_MS.1, Abandonment::Orphaned)) {
                (until_ms, why) if until_ms <= now_ms => due.push((claim, why)),
                waiting => drop(self.orphans.insert(claim, waiting)),
            }
        }
        due
    }

    fn forget(&mut self, connection: u64) -> BTreeSet<Claim> {
        let claims = self.connections.remove(&connection).map(|present| present.claims).unwrap_or_default();
        claims.iter().for_each(|claim| self.uncount(claim));
        claims
    }

    fn uncount(&mut self, claim: &Claim) {
        let claim = counted(claim);
        if let Some(count @ 2..) = self.counts.remove(&claim) {
            self.counts.insert(claim, count - 1);
        }
    }
}
