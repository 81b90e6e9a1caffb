//! The content of a log entry: a version, flags, the leader's time, a serial number, and records.
//!
//! A record is postcard. One that stores a body is followed by a 32-bit length and the [stored form](super::place).
//! Logs must replay for ever, so add variants at the end, and change no existing one.

use std::borrow::Cow;

use bytes::{Buf, Bytes};
use serde::{Deserialize, Serialize};

use super::{Abandonment, Tags, place};
use crate::{
    Message, MessageKey, Name, Refusal,
    admin::Alteration,
    message::{Id, Membership, Reports},
    operation::{Change, RequestId, Stamp, UnitId},
};

const VERSION: u8 = 1;
const HEADER_LENGTH: usize = 18;
const NEEDS_FLUSH: u8 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Record<'a> {
    /// A change that someone asked for; it has an outcome.
    Asked(Stamp, #[serde(borrow)] Fact<'a>),
    /// A change that the leader makes by itself, such as the put of a trigger message. A refusal goes unheard.
    Own(#[serde(borrow)] Fact<'a>),
    /// A lone manager has started, so non-persistent messages, temporary queues and open units of work end.
    Restart,
    /// See [`Queue::reach`](super::Queue::reach).
    Reach {
        queue: &'a str,
        reach: u32,
    },
    /// See [`Queue::marked`](super::Queue::marked).
    Mark {
        queue: &'a str,
        keys: Cow<'a, [MessageKey]>,
    },
    Expire {
        queue: &'a str,
        keys: Cow<'a, [MessageKey]>,
    },
    /// Delayed messages have fallen due.
    Due {
        queue: &'a str,
    },
    Abandon {
        unit: RequestId,
        why: Abandonment,
    },
    /// The put of a report that is [owed](super::Owed). Any leading parts are the original's.
    Report {
        number: u64,
        #[serde(borrow)]
        put: Put<'a>,
        refused: Option<Refusal>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Fact<'a> {
    Put(#[serde(borrow)] Put<'a>),
    Stage {
        index: u32,
    },
    Remove {
        queue: &'a str,
        keys: Cow<'a, [MessageKey]>,
    },
    Acknowledge {
        queue: &'a str,
        removed: Cow<'a, [MessageKey]>,
        backed_out: Cow<'a, [MessageKey]>,
    },
    Enlist {
        unit: UnitId,
        queue: &'a str,
        keys: Cow<'a, [MessageKey]>,
    },
    /// A commit of so many puts and gets, or else a backout.
    Conclude {
        unit: UnitId,
        count: Option<u64>,
    },
    Create {
        model: &'a str,
        queue: Name,
    },
    Discard {
        queue: Name,
        purge: bool,
    },
    Administer(Box<Alteration>),
    /// The leader refused the change. It is logged so that a repeat gets the same answer.
    Refuse(Refusal),
    Reject {
        queue: &'a str,
        keys: Cow<'a, [MessageKey]>,
    },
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
    pub tags: Tags,
    /// The message id, if its sender chose it.
    pub id: Option<Id>,
    pub particulars: Option<Box<Particulars>>,
}

/// What most puts do without.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Particulars {
    pub unit: Option<UnitId>,
    pub deliver_at_ms: u64,
    pub group: Option<Membership>,
    pub reports: Reports,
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
        self.write(Some(stamp), change);
    }

    /// Adds a change that nobody asked for, and that has no outcome.
    pub fn own(&mut self, change: Change) {
        self.write(None, change);
    }

    pub fn refuse(&mut self, stamp: Stamp, refusal: Refusal) {
        self.fact(Some(stamp), Fact::Refuse(refusal));
    }

    /// Adds the put of an owed report, which is `refused` if the leader knows that it cannot reach `queue`.
    pub fn report(&mut self, number: u64, queue: &str, parts: u32, mut message: Message, refused: Option<Refusal>) {
        // Reports that pass on one message id are no duplicates of each other.
        let put = Put { id: None, ..self.describe(None, queue, parts, &mut message, None) };
        append(&Record::Report { number, put, refused }, &mut self.bytes);
        self.store(|output| place::write_message(&message, output));
    }

    pub fn abandon(&mut self, unit: RequestId, why: Abandonment) {
        append(&Record::Abandon { unit, why }, &mut self.bytes);
    }

    pub fn due(&mut self, queue: &Name) {
        append(&Record::Due { queue: queue.as_str() }, &mut self.bytes);
    }

    pub fn mark(&mut self, queue: &Name, keys: &[MessageKey]) {
        append(&Record::Mark { queue: queue.as_str(), keys: keys.into() }, &mut self.bytes);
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

    fn write(&mut self, stamp: Option<Stamp>, change: Change) {
        match change {
            Change::Put { queue, parts, mut message, unit } => {
                let put = self.describe(stamp, queue.as_str(), parts, &mut message, unit);
                self.fact(stamp, Fact::Put(put));
                self.store(|output| place::write_message(&message, output));
            }
            Change::Stage { index, bytes } => {
                self.fact(stamp, Fact::Stage { index });
                self.store(|output| output.extend_from_slice(&bytes));
            }
            Change::Remove { queue, keys } => {
                self.fact(stamp, Fact::Remove { queue: queue.as_str(), keys: keys.into() })
            }
            Change::Acknowledge { queue, removed, backed_out } => {
                let (queue, removed, backed_out) = (queue.as_str(), removed.into(), backed_out.into());
                self.fact(stamp, Fact::Acknowledge { queue, removed, backed_out });
            }
            Change::Reject { queue, keys } => {
                self.fact(stamp, Fact::Reject { queue: queue.as_str(), keys: keys.into() })
            }
            Change::Enlist { unit, queue, keys } => {
                self.fact(stamp, Fact::Enlist { unit, queue: queue.as_str(), keys: keys.into() });
            }
            Change::Commit { unit, count } => self.fact(stamp, Fact::Conclude { unit, count: Some(count) }),
            Change::BackOut { unit } => self.fact(stamp, Fact::Conclude { unit, count: None }),
            Change::Create { model, queue } => self.fact(stamp, Fact::Create { model: model.as_str(), queue }),
            Change::Discard { queue, purge } => self.fact(stamp, Fact::Discard { queue, purge }),
            Change::Administer(alteration) => self.fact(stamp, Fact::Administer(alteration.into())),
        }
    }

    /// Fills in a message's id and time, and says what the ledger needs to know of it.
    fn describe<'a>(
        &self,
        stamp: Option<Stamp>,
        queue: &'a str,
        parts: u32,
        message: &mut Message,
        unit: Option<UnitId>,
    ) -> Put<'a> {
        let descriptor = &mut message.descriptor;
        let id = descriptor.message_id;
        descriptor.put_time_ms.get_or_insert(self.time_ms);
        descriptor.message_id.get_or_insert_with(|| stamp.map_or_else(|| self.own_id(), |stamp| stamp.id.message_id()));
        let (group, reports) = (descriptor.group, descriptor.reports);
        let particulars = Particulars { unit, deliver_at_ms: descriptor.deliver_at_ms.unwrap_or(0), group, reports };
        Put {
            queue,
            priority: descriptor.priority,
            persistent: descriptor.persistent,
            lifetime_ms: descriptor.lifetime_ms,
            parts,
            length: message.body.len() as u32,
            tags: Tags::new(descriptor.message_id.as_ref(), descriptor.correlation_id.as_ref()),
            id,
            particulars: (particulars != Particulars::default()).then(|| particulars.into()),
        }
    }

    /// The entry's time and serial number, and the place in it.
    fn own_id(&self) -> Id {
        let mut id = crate::message::id_of(b"KMQ ");
        id[4..20].copy_from_slice(&self.bytes[2..HEADER_LENGTH]);
        id[20..].copy_from_slice(&(self.bytes.len() as u32).to_be_bytes());
        id
    }

    fn fact(&mut self, stamp: Option<Stamp>, fact: Fact<'_>) {
        let record = match stamp {
            Some(stamp) => Record::Asked(stamp, fact),
            None => Record::Own(fact),
        };
        append(&record, &mut self.bytes);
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
        if let Record::Asked(_, Fact::Put(_) | Fact::Stage { .. })
        | Record::Own(Fact::Put(_) | Fact::Stage { .. })
        | Record::Report { .. } = record
        {
            let (length, rest) = rest.split_first_chunk().ok_or(EntryError::Malformed)?;
            let length = u32::from_le_bytes(*length);
            body = place::Place { segment: self.at.segment, offset: self.at.end() - rest.len() as u32, length };
            self.rest = rest.get(length as usize..).ok_or(EntryError::Malformed)?;
        }
        Ok(Some((record, body)))
    }
}
