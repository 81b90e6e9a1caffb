//! The log: numbered entries in preallocated segments.
//!
//! An entry has its place, and can be read, as soon as it is appended; a thread of its own writes and flushes it.
//! Purging only forgets entries. Their segments stay for as long as a [checkpoint](crate::Checkpoint) has bodies there.

mod format;
mod replay;
mod tail;
mod writer;

use std::{
    collections::VecDeque,
    io,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
        mpsc,
    },
    thread,
};

use bytes::Bytes;
use keelmq_model::ledger::Place;

use self::{
    format::{FIRST_RECORD, Point, RECORD_HEADER_LENGTH, TRUNCATION},
    writer::{Command, Writer},
};
use crate::{Fetch, Mark, Segments, vote::Votes};

/// The memory for recent entries. Those that are not yet written stay whatever it takes.
const CACHE_BYTES: u64 = 8 << 20;
/// What a cached entry costs beyond its payload.
const CACHE_OVERHEAD: u64 = 128;

/// Told, on the writer's thread, how a flush ended.
pub type Done = Box<dyn FnOnce(io::Result<()>) + Send>;

/// All of an entry but its payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    pub index: u64,
    pub term: u64,
    /// Says what the payload is. Any value but `u32::MAX`.
    pub kind: u32,
}

#[derive(Debug, Clone, Copy)]
struct Located {
    head: Head,
    /// Of the payload.
    place: Place,
}

struct Cached {
    place: Place,
    payload: Bytes,
    /// The value that `written` must reach for this to be on file.
    written_at: u64,
}

pub struct Log {
    segments: Arc<Segments>,
    entries: VecDeque<Located>,
    /// In the order of their places.
    cache: VecDeque<Cached>,
    cache_bytes: u64,
    tail: Point,
    tail_size: u32,
    /// Bytes of records that have been added since the start, and that the writer has written.
    added: u64,
    written: Arc<AtomicU64>,
    unsent: Vec<Command>,
    writer: mpsc::Sender<Vec<Command>>,
}

impl Log {
    pub(crate) fn open(segments: Arc<Segments>, votes: Votes, mark: Option<&Mark>) -> io::Result<Self> {
        let (entries, end) = replay::replay(&segments, mark, votes.newest_segment())?;
        let written = Arc::<AtomicU64>::default();
        let writer = Writer::new(segments.clone(), votes, end, written.clone())?;
        let (tail, tail_size) = (writer.point(), segments.size);
        let (sender, commands) = mpsc::channel();
        thread::Builder::new().name("log".into()).spawn(|| writer.run(commands))?;
        let (cache, unsent) = (VecDeque::new(), Vec::new());
        Ok(Self {
            segments,
            entries,
            cache,
            cache_bytes: 0,
            tail,
            tail_size,
            added: 0,
            written,
            unsent,
            writer: sender,
        })
    }

    pub fn segments(&self) -> &Arc<Segments> {
        &self.segments
    }

    pub fn last(&self) -> Option<Head> {
        self.entries.back().map(|entry| entry.head)
    }

    /// Where an entry's payload lies.
    pub fn place(&self, index: u64) -> Option<Place> {
        self.entries.get(self.position(index)).filter(|entry| entry.head.index == index).map(|entry| entry.place)
    }

    /// Bytes that the writer has still to write.
    pub fn backlog(&self) -> u64 {
        self.added - self.written()
    }

    /// Bytes that it has written since the start.
    pub fn written(&self) -> u64 {
        self.written.load(Ordering::Acquire)
    }

    /// Adds an entry after the last. It starts on its way to disk at the next [`flush`](Self::flush).
    pub fn append(&mut self, head: Head, payload: Bytes) {
        let place = self.add_record(head, payload.clone());
        self.entries.push_back(Located { head, place });
        self.cache_bytes += payload.len() as u64 + CACHE_OVERHEAD;
        self.cache.push_back(Cached { place, payload, written_at: self.added });
        let written = self.written();
        while self.cache_bytes > CACHE_BYTES && self.cache.front().is_some_and(|oldest| oldest.written_at <= written) {
            self.cache_bytes -= self.cache.pop_front().map_or(0, |oldest| oldest.payload.len() as u64 + CACHE_OVERHEAD);
        }
    }

    /// Drops every entry from `index` on.
    pub fn truncate(&mut self, index: u64) {
        self.entries.truncate(self.position(index));
        self.add_record(Head { index, term: 0, kind: TRUNCATION }, Bytes::new());
    }

    /// Forgets every entry before `index`.
    pub fn purge(&mut self, index: u64) {
        self.entries.drain(..self.position(index));
        self.entries.shrink_to(self.entries.len() * 2);
    }

    /// Saves a vote after all that has been appended. It too waits for a [`flush`](Self::flush).
    pub fn save_vote(&mut self, vote: Vec<u8>) {
        self.unsent.push(Command::Vote(vote));
    }

    /// Calls `done` once everything so far is written and, if `durable`, flushed.
    pub fn flush(&mut self, durable: bool, done: Done) {
        self.unsent.push(Command::Finish { durable, done });
        if let Err(mpsc::SendError(mut commands)) = self.writer.send(std::mem::take(&mut self.unsent))
            && let Some(Command::Finish { done, .. }) = commands.pop()
        {
            done(Err(io::Error::other("the log's writer has stopped")));
        }
    }

    /// The entries in `range` that are held, stopping once they pass `max_bytes`, and a way to get their payloads.
    pub fn read(&self, range: Range<u64>, max_bytes: u64) -> io::Result<(Vec<Head>, Fetch)> {
        let (mut heads, mut bytes) = (Vec::new(), 0);
        let mut fetch = Fetch::new(self.segments.disk.clone(), format::payload);
        for &Located { head, place } in self.entries.range(self.position(range.start)..) {
            if head.index >= range.end || bytes >= max_bytes {
                break;
            }
            heads.push(head);
            bytes += u64::from(place.length);
            let (offset, length) = (place.offset - RECORD_HEADER_LENGTH, place.length + RECORD_HEADER_LENGTH);
            match self.cached(place) {
                Some(payload) => fetch.add_cached(payload),
                None => fetch.add_cold(self.segments.get(place.segment)?, Place { offset, length, ..place }),
            }
        }
        Ok((heads, fetch))
    }

    /// A way to get stored bodies.
    pub fn bodies(&self, places: impl IntoIterator<Item = Place>) -> io::Result<Fetch> {
        let mut fetch = Fetch::of_bodies(self.segments.disk.clone());
        for place in places {
            match self.cached(place) {
                Some(stored) => fetch.add_cached(stored),
                None => fetch.add_cold(self.segments.get(place.segment)?, place),
            }
        }
        Ok(fetch)
    }

    /// The first segment that a replay of the entries from `index` on needs.
    pub fn segment_of(&self, index: u64) -> u32 {
        self.entries.get(self.position(index)).map_or(self.tail.segment, |entry| entry.place.segment)
    }

    /// About how many bytes of segments the entries from `index` on are spread over.
    pub fn span_from(&self, index: u64) -> u64 {
        u64::from(self.tail.segment - self.segment_of(index)) * u64::from(self.segments.size)
    }

    /// The first entry within about `span` bytes of segments from the end.
    pub fn first_within(&self, span: u64) -> Option<u64> {
        let first = u64::from(self.tail.segment).saturating_sub(span / u64::from(self.segments.size));
        let position = self.entries.partition_point(|entry| u64::from(entry.place.segment) < first);
        self.entries.get(position).or(self.entries.back()).map(|entry| entry.head.index)
    }

    fn position(&self, index: u64) -> usize {
        let first = self.entries.front().map_or(0, |entry| entry.head.index);
        index.saturating_sub(first).min(self.entries.len() as u64) as usize
    }

    fn cached(&self, place: Place) -> Option<Bytes> {
        let start = |place: Place| (place.segment, place.offset);
        let after = self.cache.partition_point(|cached| start(cached.place) <= start(place));
        let cached = self.cache.get(after.checked_sub(1)?).filter(|cached| cached.place.contains(place))?;
        let start = (place.offset - cached.place.offset) as usize;
        Some(cached.payload.slice(start..start + place.length as usize))
    }

    fn add_record(&mut self, head: Head, payload: Bytes) -> Place {
        let length = payload.len() as u32;
        let room = format::record_length(length);
        if self.tail.offset + room > self.tail_size {
            self.tail = Point { segment: self.segments.next_number(), offset: FIRST_RECORD };
            self.tail_size = self.segments.size.max((FIRST_RECORD + room).next_multiple_of(FIRST_RECORD));
            self.unsent.push(Command::Roll { number: self.tail.segment, size: self.tail_size });
        }
        let place = Place { segment: self.tail.segment, offset: self.tail.offset + RECORD_HEADER_LENGTH, length };
        self.tail.offset += room;
        self.added += u64::from(room);
        self.unsent.push(Command::Record(head, payload));
        place
    }
}
