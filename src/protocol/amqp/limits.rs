//! Every bound on what an AMQP client may send, hold or wait for.

use keelmq_model::{
    message::{MAX_BODY_LENGTH, MAX_PROPERTIES_LENGTH},
    operation::MAX_CLAIMS,
};

/// The longest frame, in either direction.
pub const MAX_FRAME_SIZE: usize = 64 << 10;
/// The frame size that the standard requires every peer to take.
pub const MIN_FRAME_SIZE: usize = 512;
/// The longest encoded message, with room for the sections that are not kept.
pub const MAX_MESSAGE_SIZE: usize = MAX_BODY_LENGTH + MAX_PROPERTIES_LENGTH + (64 << 10);
/// The most bytes of unfinished messages from one connection.
pub const MAX_PARTIAL_BYTES: usize = 128 << 20;
/// How deeply values may nest.
pub const MAX_DEPTH: u32 = 64;
/// The most values in a frame or a message.
pub const MAX_VALUES: u32 = 4 << 20;
/// The longest link name or address.
pub const MAX_NAME_LENGTH: usize = 1024;

/// The most sessions on a connection.
pub const MAX_SESSIONS: usize = 1024;
/// The most links on a connection.
pub const MAX_LINKS: usize = 4096;
/// The most links on which a connection sends.
pub const MAX_PRODUCERS: usize = 2048;
/// The most transactions that a connection has declared and that have not ended.
pub const MAX_TRANSACTIONS: usize = 1536;
/// The most dynamic queues that a connection's links have made.
pub const MAX_DYNAMIC_QUEUES: usize = 512;
// Each of those three is a claim, and the member must keep them all.
const _: () = assert!(MAX_PRODUCERS + MAX_TRANSACTIONS + MAX_DYNAMIC_QUEUES <= MAX_CLAIMS);
/// The most deliveries that a connection may leave unsettled. Deliveries pause there.
pub const MAX_UNSETTLED: usize = 256 << 10;
/// The transfer frames that a session may send ahead.
pub const INCOMING_WINDOW: u32 = 16 << 10;
/// The puts that a producer may have under way.
pub const PRODUCER_CREDIT: u32 = 2048;

/// The time from accepting a connection to its `open`.
pub const HANDSHAKE_TIMEOUT_MS: u64 = 10_000;
/// The silence that ends a connection. Clients are told half of it, as the standard advises.
pub const IDLE_TIMEOUT_MS: u64 = 60_000;
/// The shortest idle time-out that a client may ask us to meet.
pub const MIN_IDLE_TIMEOUT_MS: u32 = 100;
/// How long a closing link waits for outcomes. It outlasts the member's own wait for a quorum.
pub const CLOSE_TIMEOUT_MS: u64 = 12_000;
/// How long a member that is stopping lets consumers settle what they hold.
pub const QUIESCE_GRACE_MS: u64 = 1000;
