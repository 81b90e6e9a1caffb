//! Telling work that has stopped from work that is only slow.

/// Watches a count that rises while there is work to do.
#[derive(Debug, Default)]
pub struct Stall {
    done: u64,
    since_ms: Option<u64>,
}

impl Stall {
    /// Notes how much has been `done`. Returns since when nothing has, though there was more to do.
    pub fn since_ms(&mut self, done: u64, has_more: bool, now_ms: u64) -> Option<u64> {
        let has_moved = std::mem::replace(&mut self.done, done) != done;
        self.since_ms = has_more.then(|| self.since_ms.filter(|_| !has_moved).unwrap_or(now_ms));
        self.since_ms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_progress_nor_idleness_is_a_stall() {
        let mut stall = Stall::default();
        assert_eq!(stall.since_ms(0, false, 10), None);
        assert_eq!(stall.since_ms(0, true, 20), Some(20));
        assert_eq!(stall.since_ms(0, true, 30), Some(20));
        assert_eq!(stall.since_ms(1, true, 40), Some(40));
        assert_eq!(stall.since_ms(1, false, 50), None);
    }
}
