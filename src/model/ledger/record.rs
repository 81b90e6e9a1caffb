//! The content of a log entry: a version, flags, the leader's time, a serial number, and records.
//!
//! A record is postcard. One that stores a body is followed by a 32-bit length and the [stored form](super::place).
//! Logs must replay for ever, so add variants at the end, and change no existing one.

use std::borrow::Cow;

use bytes::{Buf, Bytes};
use serde::{Deserialize, Serialize};

use super::place;
use crate::{
    MessageKey, Name, Refusal,
    admin::Alteration,
    operation::{Change, Stamp},
};

const VERSION: u8 = 1;
const HEADER_LENGTH: usize = 18;
const NEEDS_FLUSH: u8 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Record<'a> {
    /// A change that someone asked for; it has an outcome.
    Asked(Stamp, #[serde(borrow)] Fact<'a>),
    /// A lone manager has started, so non-persistent messages end.
    Restart,
    /// See [`Queue::reach`](super::Queue::reach).
    Reach {
        queue: &'a str,
        reach: u32,
    },
    Expire {
        queue: &'a str,
        keys: Cow<'a, [MessageKey]>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Fact<'a> {
    Put(#[serde(borrow)] Put<'a>),
    Stage {
        index: u32,
    },
    Commit {
        queue: &'a str,
        keys: Cow<'a, [MessageKey]>,
    },
    Acknowledge {
        queue: &'a str,
        removed: Cow<'a, [MessageKey]>,
        backed_out: Cow<'a, [MessageKey]>,
    },
    Administer(Cow<'a, Alteration>),
    /// The leader refused the change. It is logged so that a repeat gets the same answer.
    Refuse(Cow<'a, Refusal>),
}

/// What the ledger needs to know about a message, so that it never reads the message itself.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Put<'a> {
    pub queue: &'a str,
    pub priority: Option<u8>,
    pub persistent: Option<bool>,
    pub lifetime_ms: Option<u64>,
    pub parts: u32,
    /// Of the body's last part.
    pub length: u32,
}

/// An entry that no release up to this one can have written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum EntryError {
    #[error("a log entry has version {0}, and this release reads up to version {VERSION}")]
    Version(u8),
    #[error("a log entry is malformed")]
    Malformed,
}

pub(super) fn append(value: &impl Serialize, output: &mut Vec<u8>) {
    postcard::to_io(value, output).expect("records are plain data, and a vector takes every write");
}

/// Gathers records into one entry.
#[derive(Debug)]
pub struct EntryWriter {
    bytes: Vec<u8>,
    time_ms: u64,
}

impl EntryWriter {
    /// A leader numbers its entries from 0, and starts again from 0 once one has failed. Raft may refuse one entry and
    /// take the next, and `serial` is how the ledger knows to pass over that one, whose changes would jump the queue.
    pub fn new(time_ms: u64, serial: u64, capacity: usize) -> Self {
        let mut bytes = Vec::with_capacity(capacity);
        bytes.extend([VERSION, 0]);
        bytes.extend(time_ms.to_le_bytes());
        bytes.extend(serial.to_le_bytes());
        Self { bytes, time_ms }
    }

    pub fn time_ms(&self) -> u64 {
        self.time_ms
    }

    /// Bytes so far.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// Marks the entry as holding something that must survive a restart.
    pub fn require_flush(&mut self) {
        self.bytes[1] |= NEEDS_FLUSH;
    }

    pub fn change(&mut self, stamp: Stamp, change: Change) {
        match change {
            Change::Put { queue, parts, mut message } => {
                let descriptor = &mut message.descriptor;
                descriptor.put_time_ms.get_or_insert(self.time_ms);
                descriptor.message_id.get_or_insert_with(|| {
                    let mut id = [0; 24];
                    id[..16].copy_from_slice(&stamp.id.conversation.0);
                    id[16..].copy_from_slice(&stamp.id.sequence.to_be_bytes());
                    id
                });
                let put = Put {
                    queue: queue.as_str(),
                    priority: descriptor.priority,
                    persistent: descriptor.persistent,
                    lifetime_ms: descriptor.lifetime_ms,
                    parts,
                    length: message.body.len() as u32,
                };
                self.asked(stamp, Fact::Put(put));
                self.store(|output| place::write_message(&message, output));
            }
            Change::Stage { index, bytes } => {
                self.asked(stamp, Fact::Stage { index });
                self.store(|output| output.extend_from_slice(&bytes));
            }
            Change::Commit { queue, keys } => {
                self.asked(stamp, Fact::Commit { queue: queue.as_str(), keys: keys.into() })
            }
            Change::Acknowledge { queue, removed, backed_out } => {
                let (queue, removed, backed_out) = (queue.as_str(), removed.into(), backed_out.into());
                self.asked(stamp, Fact::Acknowledge { queue, removed, backed_out });
            }
            Change::Administer(alteration) => self.asked(stamp, Fact::Administer(Cow::Owned(alteration))),
        }
    }

    pub fn refuse(&mut self, stamp: Stamp, refusal: Refusal) {
        self.asked(stamp, Fact::Refuse(Cow::Owned(refusal)));
    }

    pub fn restart(&mut self) {
        append(&Record::Restart, &mut self.bytes);
    }

    pub fn reach(&mut self, queue: &Name, reach: u32) {
        append(&Record::Reach { queue: queue.as_str(), reach }, &mut self.bytes);
    }

    pub fn expire(&mut self, queue: &Name, keys: &[MessageKey]) {
        append(&Record::Expire { queue: queue.as_str(), keys: keys.into() }, &mut self.bytes);
    }

    pub fn finish(mut self) -> Bytes {
        // The log's cache counts lengths, so spare room would go uncounted.
        self.bytes.shrink_to_fit();
        self.bytes.into()
    }

    fn asked(&mut self, stamp: Stamp, fact: Fact<'_>) {
        append(&Record::Asked(stamp, fact), &mut self.bytes);
    }

    fn store(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len() + 4;
        self.bytes.resize(start, 0);
        place::seal(&mut self.bytes, write);
        let length = (self.bytes.len() - start) as u32;
        self.bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
    }
}

/// Whether an entry must be flushed even by a structure with one voter.
pub fn needs_flush(entry: &[u8]) -> bool {
    entry.get(1).is_none_or(|flags| flags & NEEDS_FLUSH != 0)
}

pub(super) struct EntryReader<'a> {
    rest: &'a [u8],
    at: place::Place,
    pub time_ms: u64,
    pub serial: u64,
}

impl<'a> EntryReader<'a> {
    /// Reads `entry`, which lies `at` some place.
    pub fn new(entry: &'a [u8], at: place::Place) -> Result<Self, EntryError> {
        let ([version, _flags, numbers @ ..], rest) =
            entry.split_first_chunk::<HEADER_LENGTH>().ok_or(EntryError::Malformed)?;
        let mut numbers = &numbers[..];
        match *version {
            VERSION => Ok(Self { rest, at, time_ms: numbers.get_u64_le(), serial: numbers.get_u64_le() }),
            other => Err(EntryError::Version(other)),
        }
    }

    /// The next record, with the place of its body if it has one.
    pub fn next(&mut self) -> Result<Option<(Record<'a>, place::Place)>, EntryError> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let (record, rest) = postcard::take_from_bytes(self.rest).map_err(|_| EntryError::Malformed)?;
        self.rest = rest;
        let mut body = place::Place::default();
        if let Record::Asked(_, Fact::Put(_) | Fact::Stage { .. }) = record {
            let (length, rest) = rest.split_first_chunk().ok_or(EntryError::Malformed)?;
            let length = u32::from_le_bytes(*length);
            body = place::Place { segment: self.at.segment, offset: self.at.end() - rest.len() as u32, length };
            self.rest = rest.get(length as usize..).ok_or(EntryError::Malformed)?;
        }
        Ok(Some((record, body)))
    }
}
