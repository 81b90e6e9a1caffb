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

fn unknown() -> Refusal {
    Refusal::new(
        Reason::CALL_INTERRUPTED,
        "the request came too late for its outcome to be known; it may have taken effect",
    )
}

impl Repeats {
    /// The answer to a change that must not be applied, because it is or may be a repeat.
    pub fn recall(&self, stamp: &Stamp) -> Option<Outcome> {
        let sequence = stamp.id.sequence;
        match self.conversations.get(&stamp.id.conversation) {
            Some(memory) if sequence > memory.last => None,
            Some(memory) if sequence < memory.floor => Some(Err(unknown())),
            Some(memory) => {
                let run = memory.refusals.iter().find(|(first, last, _)| (*first..=*last).contains(&sequence));
                Some(run.map_or(Ok(()), |(_, _, refusal)| Err(refusal.clone())))
            }
            None => (stamp.since < self.forgotten).then(|| Err(unknown())),
        }
    }

    pub fn remember(&mut self, stamp: &Stamp, outcome: &Outcome, position: u64) {
        let memory = self.conversations.entry(stamp.id.conversation).or_default();
        let sequence = stamp.id.sequence;
        self.refusals -= memory.refusals.len();
        if sequence > memory.last.saturating_add(1) {
            // Their sender gave them up. Should one still come, it must not land behind this one.
            memory.refusals.push((memory.last + 1, sequence - 1, unknown()));
        }
        (memory.last, memory.floor, memory.position) = (sequence, memory.floor.max(stamp.floor), position);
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
