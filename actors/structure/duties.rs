//! What the leader logs unasked: the end of what is abandoned, and the reports that are owed.

use std::io;

use actix::{ActorFutureExt, AsyncContext, Context, WrapFuture};
use bytes::Bytes;
use keelmq_model::{
    Reason, Refusal,
    ledger::{Abandonment, Owed},
    notice::report::{self, Report},
    operation::{Change, Claim},
};
use tokio::task::spawn_blocking;

use super::Structure;
use crate::clock::{ms_since, wall_ms};

/// About the most bytes that are read for one round of reports.
const REPORT_BYTES: u32 = 8 << 20;

impl Structure {
    pub(super) fn end_abandoned(&mut self) {
        let (ledger, now_ms) = (self.replica.storage.ledger(), wall_ms());
        if ledger.has_abandoned_parts(now_ms) {
            self.batcher.urgent();
        }
        let aged = ledger.units().iter().filter(|(_, unit)| unit.began_ms + ledger.rules().max_unit_age_ms <= now_ms);
        let aged = aged.map(|(id, _)| (Claim::Unit(*id), Abandonment::Aged));
        for (claim, why) in aged.chain(self.register.take_orphans(&ledger, ms_since(self.began))) {
            match claim {
                Claim::Unit(id) => self.batcher.urgent().entry.abandon(id, why),
                Claim::Dynamic(queue) => self.batcher.own([Change::Discard { queue, purge: true }]),
                Claim::Output(..) => {}
            }
        }
    }

    /// One round is under way at a time. The ledger takes each report once, whichever leaders send it.
    pub(super) fn put_reports(&mut self, ctx: &mut Context<Self>) {
        if self.is_reporting {
            return;
        }
        let (ledger, mut bytes) = (self.replica.storage.ledger(), 0);
        let round = ledger.owed_reports().take_while(|(_, owed)| {
            let has_room = bytes < REPORT_BYTES;
            // With no leading parts the two are one place, which is read once.
            let [original, start] = report::sources(owed);
            bytes += 256 + original.length + if start == original { 0 } else { start.length };
            has_room
        });
        let round: Vec<(u64, Owed)> = round.map(|(number, owed)| (number, owed.clone())).collect();
        if round.is_empty() {
            return;
        }
        self.is_reporting = true;
        let fetch = self.replica.storage.bodies(round.iter().flat_map(|(_, owed)| report::sources(owed)));
        let read = async { spawn_blocking(|| fetch?.run()).await? };
        ctx.spawn(read.into_actor(self).map(move |stored, actor, ctx| {
            let logged = stored.and_then(|stored| actor.log_reports(&round, &stored));
            logged.unwrap_or_else(|error| actor.replica.peers.faults.raise(error));
            actor.flush_soon(ctx);
        }));
    }

    fn log_reports(&mut self, round: &[(u64, Owed)], stored: &[Bytes]) -> io::Result<()> {
        let identity = &self.replica.peers.identity;
        for ((number, owed), [original, start]) in round.iter().zip(stored.as_chunks().0) {
            let unreadable = || io::Error::other("a message that asked for a report cannot be read");
            let Report { queue, manager, parts, message } =
                report::make(owed, [original, start]).ok_or_else(unreadable)?;
            let elsewhere =
                manager.filter(|name| !identity.founders.contains(name) && identity.group.as_ref() != Some(name));
            let refused = elsewhere.map(|manager| {
                Refusal::new(Reason::UNKNOWN_REMOTE_Q_MGR, format!("there is no way to the queue manager {manager}"))
            });
            self.batcher.urgent().entry.report(*number, &queue, parts, message, refused);
        }
        self.batcher.urgent().sequel.ends_reporting = true;
        Ok(())
    }
}
