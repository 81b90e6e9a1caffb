//! One entry's passage through the ledger, and what the leader learns from it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Parcel;
use crate::{
    MessageKey, Name, Outcome, Refusal,
    admin::{Key, ObjectType},
    message::Extent,
};

/// What an entry did.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Applied {
    /// One for each change that was asked for, in order; none if the entry was [out of turn](super::EntryWriter::new).
    pub outcomes: Vec<Outcome>,
    /// Objects that were defined, altered or deleted.
    pub redefined: Vec<(ObjectType, Key)>,
    pub news: BTreeMap<Name, News>,
    /// Why each report that could be neither put nor dead-lettered was dropped.
    pub dropped_reports: Vec<Refusal>,
}

/// What an entry did to one queue.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct News {
    /// The earliest time at which something that it added expires or falls due.
    pub wake_ms: Option<u64>,
    /// Messages whose unit of work has ended, and whether those that are back count as redelivered.
    pub freed: Vec<(MessageKey, bool)>,
    /// Whether any of those is back.
    pub has_backouts: bool,
    pub has_shrunk: bool,
    /// Whether messages have left without any consumer's settling them.
    pub was_cleared: bool,
    /// Arrivals of a priority that triggers.
    pub triggering: u64,
    /// Whether one of those was the only such message.
    pub was_first: bool,
    /// The longest that the queue had gone unserved, at a put or a get.
    pub longest_wait_ms: u64,
    /// The shortest, at a get.
    pub shortest_wait_ms: Option<u64>,
}

impl News {
    pub(super) fn wake_by(&mut self, time_ms: Option<u64>) {
        self.wake_ms = self.wake_ms.into_iter().chain(time_ms).min();
    }
}

/// A report that is still to be put. It keeps the original's body on disk until then.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owed {
    pub feedback: u32,
    pub extent: Extent,
    pub original: Parcel,
}

pub(super) struct Turn {
    pub time_ms: u64,
    pub position: u64,
    pub next_arrival: u64,
    pub applied: Applied,
    pub owed: Vec<Owed>,
}

impl Turn {
    pub fn news(&mut self, queue: &Name) -> &mut News {
        self.applied.news.entry(queue.clone()).or_default()
    }

    pub fn arrival(&mut self) -> u64 {
        self.next_arrival += 1;
        self.next_arrival - 1
    }

    /// Owes a report, if it was asked for with some `extent`.
    pub fn owe(&mut self, feedback: u32, extent: Option<Extent>, original: &Parcel) {
        self.owed.extend(extent.map(|extent| Owed { feedback, extent, original: original.clone() }));
    }
}
