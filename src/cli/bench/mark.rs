//! How the benchmark knows its own messages, and whether it has seen one before.

use std::collections::HashMap;

use keelmq_model::{Message, message::Id};

const MAGIC: &[u8; 6] = b"KMQBEN";

/// Travels as the correlation id, so that a body of any size will do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark {
    pub run: u32,
    /// Counts a run's messages, over all of its producers.
    pub number: u64,
    /// Microseconds from the start of the run to the put.
    pub sent_us: u64,
}

impl Mark {
    pub fn to_id(self) -> Id {
        let mut id = [0; 24];
        id[..6].copy_from_slice(MAGIC);
        id[6..10].copy_from_slice(&self.run.to_le_bytes());
        id[10..16].copy_from_slice(&self.number.to_le_bytes()[..6]);
        id[16..].copy_from_slice(&self.sent_us.to_le_bytes());
        id
    }

    /// `None` for somebody else's message.
    pub fn of(message: &Message) -> Option<Self> {
        let fields = message.descriptor.correlation_id.as_ref()?.strip_prefix(MAGIC)?;
        let read = |bytes: &[u8]| bytes.iter().rfold(0, |number, byte| number << 8 | u64::from(*byte));
        Some(Self { run: read(&fields[..4]) as u32, number: read(&fields[4..10]), sent_us: read(&fields[10..]) })
    }
}

/// A set of marks, at about a bit each.
#[derive(Debug, Default)]
pub struct Seen(HashMap<(u32, u64), u128>);

impl Seen {
    /// Whether `mark` is new.
    pub fn insert(&mut self, mark: Mark) -> bool {
        let (bits, bit) = (self.0.entry((mark.run, mark.number / 128)).or_default(), 1 << (mark.number % 128));
        std::mem::replace(bits, *bits | bit) & bit == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_marked_message_is_the_benchmarks() {
        let mark = Mark { run: u32::MAX, number: 1 << 40, sent_us: 7 };
        let mut message = Message::text("an order");
        assert_eq!(Mark::of(&message), None);
        message.descriptor.correlation_id = Some([b'K'; 24]);
        assert_eq!(Mark::of(&message), None);
        message.descriptor.correlation_id = Some(mark.to_id());
        assert_eq!(Mark::of(&message), Some(mark));
    }

    #[test]
    fn a_repeat_is_noticed() {
        let mut seen = Seen::default();
        let fresh = [(1, 0), (1, 128), (2, 0), (1, 127), (1, 128)]
            .map(|(run, number)| seen.insert(Mark { run, number, sent_us: 0 }));
        assert_eq!(fresh, [true, true, true, true, false]);
    }
}
