//! The message ids that a queue with DEDUPINT has lately stored.

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use crate::message::Id;

/// Beyond this many, a queue forgets the oldest early.
pub const MAX_RECENT_IDS: usize = 1_000_000;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct RecentIds {
    times: OrdMap<Id, u64>,
    by_time: OrdSet<(u64, Id)>,
}

impl RecentIds {
    /// Whether `id` was stored at or after `since_ms`.
    pub fn has(&self, id: &Id, since_ms: u64) -> bool {
        self.times.get(id).is_some_and(|time_ms| *time_ms >= since_ms)
    }

    pub fn add(&mut self, id: Id, time_ms: u64, since_ms: u64) {
        if let Some(earlier_ms) = self.times.insert(id, time_ms) {
            self.by_time.remove(&(earlier_ms, id));
        }
        self.by_time.insert((time_ms, id));
        // A few at a time, so that the first put after a lull does not pay for them all.
        for _ in 0..4 {
            match self.by_time.get_min() {
                Some(&(oldest_ms, oldest)) if oldest_ms < since_ms || self.times.len() > MAX_RECENT_IDS => {
                    self.by_time.remove_min();
                    self.times.remove(&oldest);
                }
                _ => break,
            }
        }
    }
}
