//! The native client protocol: the model's requests and events, one to a [frame](crate::frame).

mod server;

use keelmq_model::{
    Name, Refusal,
    operation::{Event, Request},
};
use serde::{Deserialize, Serialize};

pub use self::server::Server;

/// A member closes a connection that has sent nothing for this long.
pub const IDLE_TIMEOUT_MS: u64 = 60_000;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum ClientFrame {
    /// The first frame. If `manager` is given it must name the member or its group.
    Hello {
        manager: Option<Name>,
    },
    Request(Request),
    Ping,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum ServerFrame {
    /// The last frame. It stays the first variant so that a client of any version can read why it was refused.
    Close(Refusal),
    Welcome {
        name: Name,
        group: Option<Name>,
        standing: Standing,
    },
    Event(Event),
    Pong(Standing),
}

/// Where a member stands with its group.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    /// Whether it is in touch with a leader.
    pub ready: bool,
    /// A log position that has been reached, for [`Conversation::observe`](keelmq_model::conversation::Conversation).
    pub position: u64,
}
