//! When to ping a member, and when to take it for dead.

/// The time between pings: to a member that is not ready, while waiting on one that is, and when idle.
const UNREADY_PING_MS: u64 = 200;
const BUSY_PING_MS: u64 = 1000;
const IDLE_PING_MS: u64 = 10_000;
/// A member that sends nothing for this long after a ping is dead.
pub const SILENCE_MS: u64 = 3000;
/// A longer gap between ticks means that this process was not running, which is not the member's fault.
const LONGEST_TICK_MS: u64 = 1500;

#[derive(Debug)]
pub struct Pulse {
    pinged_at: u64,
    awaiting_pong: bool,
    heard_at: u64,
    ticked_at: u64,
}

impl Pulse {
    pub fn new(now: u64) -> Self {
        Self { pinged_at: now, awaiting_pong: false, heard_at: now, ticked_at: now }
    }

    pub fn heard(&mut self, now: u64) {
        self.heard_at = now;
    }

    pub fn pong(&mut self) {
        self.awaiting_pong = false;
    }

    /// Whether to ping now. A busy client pings too, because only a pong brings a fresh log position.
    pub fn ping(&mut self, busy: bool, ready: bool, now: u64) -> bool {
        let interval = match (busy, ready) {
            (true, false) => UNREADY_PING_MS,
            (true, true) | (false, false) => BUSY_PING_MS,
            (false, true) => IDLE_PING_MS,
        };
        let due = !self.awaiting_pong && now >= self.pinged_at + interval;
        if due {
            (self.pinged_at, self.awaiting_pong) = (now, true);
        }
        due
    }

    pub fn is_dead(&mut self, now: u64) -> bool {
        if now > std::mem::replace(&mut self.ticked_at, now) + LONGEST_TICK_MS {
            self.heard_at = now;
        }
        self.awaiting_pong && now >= self.pinged_at.max(self.heard_at) + SILENCE_MS
    }
}
