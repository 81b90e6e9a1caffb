//! The types that openraft is instantiated with.

use std::fmt;

use bytes::Bytes;
use keelmq_model::ledger::Applied;
use openraft::{
    impls::{BasicNode, leader_id_std},
    type_config::alias,
    vote::RaftLeaderId,
};
use serde::{Deserialize, Serialize};

/// An entry that the ledger reads.
#[derive(Clone, Serialize, Deserialize)]
pub struct Records(pub Bytes);

impl fmt::Display for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes of records", self.0.len())
    }
}

/// Keeps users' messages out of logs.
impl fmt::Debug for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

openraft::declare_raft_types!(
    /// A node is its member's name. There is at most one leader in a term, so a term can fence its work.
    pub Types:
        D = Records,
        R = Applied,
        Node = BasicNode,
        LeaderId = leader_id_std::LeaderId<u64, u64>,
);

pub type NodeId = u64;
pub type Raft = openraft::Raft<Types, crate::state_machine::StateMachine>;
pub type Entry = alias::EntryOf<Types>;
pub type LogId = alias::LogIdOf<Types>;
pub type Vote = alias::VoteOf<Types>;
pub type SnapshotMeta = alias::SnapshotMetaOf<Types>;

pub fn leader_of(term: u64) -> alias::CommittedLeaderIdOf<Types> {
    <alias::LeaderIdOf<Types>>::new(term, 0).to_committed()
}

pub fn log_id(term: u64, index: u64) -> LogId {
    LogId::new(leader_of(term), index)
}
