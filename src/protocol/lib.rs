//! KeelMQ's wire protocols as state machines with no I/O.

pub mod amqp;
pub mod frame;
pub mod native;

use bytes::BytesMut;
use keelmq_model::{
    Refusal,
    operation::{Event, Request},
};

/// How much output a protocol leaves unwritten before it stops adding message bodies.
pub const OUTPUT_LIMIT: usize = 256 << 10;

/// The member's side of one client connection: bytes and events in, bytes and requests out.
///
/// Times are milliseconds on a steady clock that reads 0 when the connection is accepted. The owner calls
/// [`flush`](Self::flush) after each batch of other calls, and again whenever it has written some output.
pub trait Protocol {
    /// As DISPLAY CONN shows it.
    const NAME: &str;

    /// Consumes every whole frame in `input`. Bad input ends the connection with a reason.
    fn receive(&mut self, input: &mut BytesMut, now_ms: u64);

    /// Takes the answer to a request, or a delivery.
    fn handle(&mut self, event: Event);

    /// Appends what there is to write and to request, and acts on time-outs. `input_paused` means that the owner is
    /// not reading the socket, so the client's silence proves nothing.
    fn flush(&mut self, now_ms: u64, input_paused: bool, output: &mut BytesMut, requests: &mut Vec<Request>);

    /// When `flush` must next be called though nothing else happens.
    fn deadline_ms(&self) -> Option<u64>;

    /// Bytes of delivered messages that have not reached the output yet. Deliveries pause while this is high.
    fn backlog(&self) -> usize;

    /// Takes no more work, answers what is under way, and then closes with this reason.
    fn quiesce(&mut self, why: Refusal);

    /// The socket is gone. One last `flush` follows, for the requests that hand back what the client held.
    fn disconnect(&mut self);

    /// Whether to close the socket once the output is written.
    fn is_finished(&self) -> bool;

    /// What the client did wrong, if that ended the connection.
    fn fault(&self) -> Option<&str>;
}
