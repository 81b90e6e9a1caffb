//! How events find their link.

use crate::amqp::limits::{MAX_LINKS, MAX_SESSIONS};

/// Our channel and handle for a link, under a serial number that tells it from earlier holders of both. It is also
/// the link's consumer id and its ticket, so that an event leads straight to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LinkId(pub u64);

impl LinkId {
    const SESSIONS: u64 = MAX_SESSIONS as u64;
    const LINKS: u64 = MAX_LINKS as u64;

    pub fn new(serial: u64, channel: u16, handle: u16) -> Self {
        Self((serial * Self::SESSIONS + u64::from(channel)) * Self::LINKS + u64::from(handle))
    }

    pub fn channel(self) -> u16 {
        (self.0 / Self::LINKS % Self::SESSIONS) as u16
    }

    pub fn handle(self) -> u16 {
        (self.0 % Self::LINKS) as u16
    }
}
