//! The one thread that writes a log. Whatever is waiting when it wakes shares one write and one flush.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
        mpsc,
    },
};

use bytes::Bytes;

use super::{
    Done, Head,
    format::{self, FIRST_RECORD, Point, RecordHeader, SegmentHeader},
    tail::Tail,
};
use crate::{Segments, random_u64, vote::Votes};

/// A group that grows past this is flushed before more is added, so that its first callers need not wait for its last.
const MAX_GROUP: usize = 4 << 20;

pub(super) enum Command {
    /// Moves on to a new segment.
    Roll {
        number: u32,
        size: u32,
    },
    Record(Head, Bytes),
    Vote(Vec<u8>),
    /// Reports once all before it is written and, if `durable`, flushed.
    Finish {
        durable: bool,
        done: Done,
    },
}

pub(super) struct Writer {
    segments: Arc<Segments>,
    votes: Votes,
    header: SegmentHeader,
    tail: Tail,
    flushed: u32,
    /// The bytes of all the records that have been written since the start, for the log's own thread to see.
    written: Arc<AtomicU64>,
}

fn start_segment(
    segments: &Segments,
    votes: &mut Votes,
    number: u32,
    size: u32,
    previous: Point,
) -> io::Result<(SegmentHeader, Tail)> {
    let header = SegmentHeader { number, size, generation: random_u64()?, previous };
    let (file, is_reused) = segments.start_log(number, size.into(), &header.encode())?;
    votes.note_segment(number)?;
    Ok((header, Tail::new(file, size, is_reused)))
}

impl Writer {
    /// Starts a new segment, because intact records may lie beyond a torn one in the old, and must never come back.
    pub fn new(segments: Arc<Segments>, mut votes: Votes, end: Point, written: Arc<AtomicU64>) -> io::Result<Self> {
        let (header, tail) = start_segment(&segments, &mut votes, segments.next_number(), segments.size, end)?;
        Ok(Self { segments, votes, header, tail, flushed: FIRST_RECORD, written })
    }

    pub fn point(&self) -> Point {
        Point { segment: self.header.number, offset: self.tail.end() }
    }

    pub fn run(mut self, commands: mpsc::Receiver<Vec<Command>>) {
        let mut waiting = Vec::new();
        // After a failed write or flush nothing is known of the file, so nothing is ever confirmed again.
        let mut health = Ok(());
        while let Ok(first) = commands.recv() {
            let (mut next, mut must_flush) = (Some(first), false);
            while let Some(batch) = next {
                for command in batch {
                    match command {
                        Command::Finish { durable, done } => {
                            must_flush |= durable;
                            waiting.push(done);
                        }
                        Command::Roll { number, size } => health = health.and_then(|()| self.roll(number, size)),
                        Command::Record(head, payload) => health = health.map(|()| self.add(head, &payload)),
                        Command::Vote(vote) => {
                            health = health.and_then(|()| self.write(true)).and_then(|()| self.votes.save(&vote));
                        }
                    }
                }
                next = if self.tail.unwritten() < MAX_GROUP { commands.try_recv().ok() } else { None };
            }
            health = health.and_then(|()| self.write(must_flush));
            for done in waiting.drain(..) {
                done(health.as_ref().copied().map_err(|error| io::Error::new(error.kind(), error.to_string())));
            }
        }
    }

    fn add(&mut self, Head { index, term, kind }: Head, payload: &[u8]) {
        let (start, length) = (self.tail.end(), payload.len() as u32);
        let header = RecordHeader { length, flushed: self.flushed, kind, index, term };
        self.tail.add(&header.encode(payload, self.header.generation, start));
        self.tail.add(payload);
        let padding = start + format::record_length(length) - self.tail.end();
        self.tail.add(&[0; format::ALIGNMENT as usize][..padding as usize]);
    }

    fn write(&mut self, flush: bool) -> io::Result<()> {
        let unwritten = self.tail.unwritten();
        if unwritten > 0 {
            self.tail.write()?;
            self.written.fetch_add(unwritten as u64, Ordering::Release);
        }
        if flush && self.flushed < self.tail.end() {
            self.tail.sync()?;
            self.flushed = self.tail.end();
        }
        Ok(())
    }

    fn roll(&mut self, number: u32, size: u32) -> io::Result<()> {
        self.write(true)?;
        let previous = self.point();
        let (header, tail) = start_segment(&self.segments, &mut self.votes, number, size, previous)?;
        self.tail.restart(tail);
        (self.header, self.flushed) = (header, FIRST_RECORD);
        Ok(())
    }
}
