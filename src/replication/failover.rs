//! Failing over at once when the leader's process has gone, instead of waiting out its lease.
//!
//! A follower whose link from the leader breaks checks that the leader's port is closed, and asks the others whether
//! they find the same. If a majority does, the one with the most current log stands for election as though the leader
//! had handed over to it. This only hastens an ordinary election, so a mistake here costs a pause and nothing else.

use std::{cmp::Reverse, time::Duration};

use futures_util::future::join_all;
use openraft::raft::TransferLeaderRequest;
use tokio::time::{sleep, timeout};

use crate::{
    Replica,
    network::{Call, call},
    types::{LogId, Vote},
};

/// Logs may still be growing from what the leader had sent, so the survivors may not agree on the best at first.
const ROUNDS: usize = 10;
const ROUND_GAP: Duration = Duration::from_millis(10);
const WITNESS_TIMEOUT: Duration = Duration::from_millis(100);

impl Replica {
    pub(crate) async fn suspect_leader(&self) {
        let Ok(_alone) = self.suspecting.try_lock() else { return };
        let Some(vote) = self.storage.vote.get() else { return };
        let (voters, question) = (self.voters(), Call::LeaderLost(vote));
        for _ in 0..ROUNDS {
            if self.is_leaving.get() || self.witness(vote).await.is_none() {
                return;
            }
            let others = voters.iter().filter(|(id, _)| ![self.id, vote.leader_id.voted_for].contains(id));
            let testimony = others.map(async |(id, member)| {
                let answer = timeout(WITNESS_TIMEOUT, call::<Option<LogId>>(&self.peers, member, &question)).await;
                Some((answer.ok()?.ok()??, Reverse(*id)))
            });
            let witnesses: Vec<_> = join_all(testimony).await.into_iter().flatten().collect();
            let mine = self.storage.last_log_id().map(|last| (last, Reverse(self.id)));
            if witnesses.len() + 1 > voters.len() / 2 && witnesses.into_iter().max() < mine {
                _ = self.raft.handle_transfer_leader(TransferLeaderRequest::new(vote, self.id, None)).await;
                return;
            }
            sleep(ROUND_GAP).await;
        }
    }

    /// The end of this replica's log, if it follows the leader with `vote` and finds that gone.
    pub(crate) async fn witness(&self, vote: Vote) -> Option<LogId> {
        let id = vote.leader_id.voted_for;
        let leader = self.voters().remove(&id).filter(|_| vote.committed && id != self.id)?;
        let follows = || self.storage.vote.get() == Some(vote);
        let is_gone =
            follows() && call::<()>(&self.peers, &leader, &Call::Ping).await.is_err() && self.peers.is_down(&leader);
        self.storage.last_log_id().filter(|_| is_gone && follows())
    }
}
