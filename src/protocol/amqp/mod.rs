//! The server side of AMQP 1.0.
//!
//! ```text
//! Connection ─ Session ─ Link ─┬─ Producer ─┬─ Member: requests, and who awaits each outcome
//!  handshake    Channel        └─ Consumer ─┴─ Transactions
//! ```
//!
//! Frames and events only change state, and wake the link that they concern. `flush` then gives each waking link a
//! turn to write and to request, so that one disposition, flow or acknowledgement covers a whole batch.
//!
//! Producers and consumers are named as the client sees them: a producer is a link on which we receive. The
//! transaction coordinator is one too.

mod channel;
mod connection;
mod consumer;
mod credit;
mod decode;
mod descriptor;
mod encode;
mod error;
mod filter;
mod handshake;
pub mod limits;
mod link;
mod member;
mod message;
mod performative;
mod producer;
mod session;
mod terminus;
#[cfg(test)]
mod tests;
mod transaction;
mod turn;
mod wire;

pub use connection::Connection;
pub use message::{check_message, selects, typed_properties};
