//! Raft replicas, and the links between members.
//!
//! Everything here stays on the thread that made it, which must run a tokio `LocalSet`, as an actix arbiter does.

mod failover;
mod faults;
mod housekeeping;
pub mod line;
mod log_storage;
mod network;
mod peers;
mod pipeline;
mod replica;
mod socket;
mod state_machine;
mod storage;
#[cfg(test)]
mod tests;
mod transfer;
mod types;

pub use self::{
    faults::{Faults, Vital},
    peers::{Peers, Purpose},
    replica::{Leadership, Replica},
    socket::Socket,
    storage::Storage,
};
