//! The ledger's memory of conversations, by which a change that is sent twice takes effect once.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Outcome, Reason, Refusal,
    operation::{ConversationId, Stamp},
};

/// Beyond this many conversations and remembered refusals, the quarter that has been quiet longest is forgotten.
pub(super) const CAPACITY: usize = 65_536;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Memory {
    /// The last sequence number that was applied.
    last: u64,
    /// Outcomes below this are forgotten.
    floor: u64,
    /// The log position of the last change.
    position: u64,
    /// Runs of sequence numbers, first and last, with their refusal. All others succeeded.
    refusals: Vec<(u64, u64, Refusal)>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Repeats {
    conversations: BTreeMap<ConversationId, Memory>,
    refusals: usize,
    /// No forgotten conversation made a change after this log position.
    forgotten: Option<u64>,
}

fn unknown() -> Outcome {
    let detail = "the request was sent again after its outcome had been forgotten; it may have taken effect";
    Err(Refusal::new(Reason::CALL_INTERRUPTED, detail))
}

impl Repeats {
    /// The answer to a change that must not be applied, because it is a repeat or out of turn.
    pub fn recall(&self, stamp: &Stamp) -> Option<Outcome> {
        let sequence = stamp.id.sequence;
        let next = match self.conversations.get(&stamp.id.conversation) {
            Some(memory) if sequence < memory.floor => return Some(unknown()),
            Some(memory) if sequence <= memory.last => {
                let run = memory.refusals.iter().find(|(first, last, _)| (*first..=*last).contains(&sequence));
                return Some(run.map_or(Ok(()), |(_, _, refusal)| Err(refusal.clone())));
            }
            Some(memory) => memory.last + 1,
            None if self.forgotten.is_some() && stamp.since < self.forgotten => return Some(unknown()),
            None => 1,
        };
        // Applying it would put it ahead of an earlier change that may still come.
        (sequence != next.max(stamp.floor)).then(|| {
            let detail = "an earlier request of this connection did not arrive, so this one was held back; try again";
            Err(Refusal::new(Reason::Q_MGR_NOT_AVAILABLE, detail))
        })
    }

    pub fn remember(&mut self, stamp: &Stamp, outcome: &Outcome, position: u64) {
        let memory = self.conversations.entry(stamp.id.conversation).or_default();
        let sequence = stamp.id.sequence;
        (memory.last, memory.floor, memory.position) = (sequence, memory.floor.max(stamp.floor), position);
        self.refusals -= memory.refusals.len();
        let passed = memory.refusals.partition_point(|(_, last, _)| *last < memory.floor);
        memory.refusals.drain(..passed);
        if let Err(refusal) = outcome {
            match memory.refusals.last_mut() {
                Some((_, last, same)) if *last + 1 == sequence && same == refusal => *last = sequence,
                _ => memory.refusals.push((sequence, sequence, refusal.clone())),
            }
        }
        self.refusals += memory.refusals.len();
        if self.conversations.len() + self.refusals > CAPACITY {
            self.forget_quietest();
        }
    }

    fn forget_quietest(&mut self) {
        let mut positions: Vec<u64> = self.conversations.values().map(|memory| memory.position).collect();
        let (_, &mut cutoff, _) = positions.select_nth_unstable(self.conversations.len() / 4);
        self.conversations.retain(|_, memory| memory.position > cutoff);
        self.refusals = self.conversations.values().map(|memory| memory.refusals.len()).sum();
        self.forgotten = Some(cutoff);
    }
}
