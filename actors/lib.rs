//! The actors of a queue manager: thin shells that own the sockets and timers around the model's pure code.
//!
//! They all run on the arbiter that starts the [`Member`], because a hop within an arbiter costs a thousandth of one
//! between arbiters. No mailbox pushes back; windows that reach to the clients' sockets bound them all.

mod clock;
mod connection;
mod listener;
mod member;
pub mod programs;
mod queue;
mod relay;
pub mod settings;
mod structure;
mod supervisor;

pub use self::{
    listener::reachable,
    member::{Member, StartError},
};

/// Takes a batch, and leaves room for another like it. Requests and events are large, so growing a vector of them from
/// nothing would copy each once more.
fn take_batch<T>(batch: &mut Vec<T>) -> Vec<T> {
    let room = Vec::with_capacity(batch.len().min(1024));
    std::mem::replace(batch, room)
}

/// Declares messages that have no reply.
macro_rules! one_way {
    ($($message:ty),*) => {
        $(impl actix::Message for $message {
            type Result = ();
        })*
    };
}
use one_way;
