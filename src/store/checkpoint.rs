//! Checkpoints: the whole ledger with the places of its bodies, and the reclaiming of segments around them.
//!
//! Full segments stay where they are. Sparse ones have their live bodies copied forward as part of a checkpoint. A
//! segment is retired only when neither the current checkpoint nor the log needs it, which is after the copies and the
//! checkpoint that names them are flushed.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{self, Write},
    sync::Arc,
};

use keelmq_model::ledger::{Ledger, Place};
use serde::{Deserialize, Serialize};

use crate::{
    Disposal, Fetch, File, Log, Segments, damaged,
    disk::Appender,
    segments::{BodyFiles, Kind, Segment, SegmentMap},
    verified,
};

const NAME: &str = "checkpoint";
const DRAFT: &str = "checkpoint.new";
const MAGIC: &[u8; 7] = b"KEELCKP";
const VERSION: u8 = 1;
/// One checkpoint copies forward at most this many segments' worth of bodies.
const MAX_COPIED_SEGMENTS: u64 = 4;

/// Where a checkpoint stands in the log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    /// The first entry that it does not cover.
    pub next_index: u64,
    /// No entry from there on lies in an earlier segment.
    pub replay_from: u32,
    /// The replica's own facts about that point.
    pub replica: Vec<u8>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Usage {
    bytes: u64,
    end: u32,
}

/// A checkpoint that is on disk.
pub struct Checkpoint {
    pub mark: Mark,
    /// Of its file.
    pub size: u64,
    pub(crate) file: Arc<dyn File>,
    usage: BTreeMap<u32, Usage>,
}

fn usage(ledger: &Ledger) -> BTreeMap<u32, Usage> {
    let mut all = BTreeMap::<u32, Usage>::new();
    for place in ledger.places() {
        let usage = all.entry(place.segment).or_default();
        usage.bytes += u64::from(place.length);
        usage.end = usage.end.max(place.end());
    }
    all
}

pub(crate) fn decode(bytes: &[u8]) -> Result<(Mark, Ledger), String> {
    match verified(bytes).and_then(|content| content.strip_prefix(MAGIC)?.split_first()) {
        Some((&VERSION, content)) => postcard::from_bytes(content).map_err(|error| error.to_string()),
        Some((version, _)) => Err(format!("it has version {version}, and this release reads version {VERSION}")),
        None => Err("its checksum does not match".into()),
    }
}

/// Reads bodies from `held` segments a batch at a time, and shows them to `take` in order.
pub(crate) fn each_body(
    segments: &Segments,
    held: &SegmentMap,
    places: impl Iterator<Item = Place>,
    mut take: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut places = places.peekable();
    while places.peek().is_some() {
        let (mut fetch, mut bytes) = (Fetch::of_bodies(segments.disk.clone()), 0);
        while let Some(place) = places.next_if(|_| bytes < 1 << 20) {
            fetch.add_cold(held.get(&place.segment).ok_or_else(|| segments.missing(place.segment))?.clone(), place);
            bytes += place.length;
        }
        fetch.run()?.iter().try_for_each(|stored| take(stored))?;
    }
    Ok(())
}

impl Checkpoint {
    pub(crate) fn read(segments: &Segments) -> io::Result<Option<(Self, Ledger)>> {
        let file = match segments.disk.open(NAME) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        let bytes = file.read_all()?;
        let (mark, ledger) = decode(&bytes).map_err(|what| damaged(&*segments.disk, NAME, what))?;
        let usage = usage(&ledger);
        for (&number, usage) in &usage {
            if segments.get(number)?.size < usage.end.into() {
                return Err(segments.missing(number));
            }
        }
        Ok(Some((Self { mark, size: bytes.len() as u64, file, usage }, ledger)))
    }

    /// Copies bodies out of sparse segments before `log_start`, and then writes `ledger` with their new places.
    ///
    /// The log must be flushed as far as `ledger` has applied it. The relocations must reach the live ledger before
    /// [`sweep`](Self::sweep) is called.
    pub fn write(
        segments: &Arc<Segments>,
        mark: Mark,
        mut ledger: Ledger,
        log_start: u32,
    ) -> io::Result<(Self, BTreeMap<Place, Place>)> {
        let (held, usage) = (segments.all(), usage(&ledger));
        let sparse = sparse(&usage, &held, segments.size, log_start.min(mark.replay_from));
        if sparse.is_empty() {
            return Ok((Self::save(segments, mark, &ledger, usage)?, BTreeMap::new()));
        }
        let movers: BTreeSet<Place> = ledger.places().filter(|place| sparse.contains(&place.segment)).collect();
        let (mut files, mut copies) = (BodyFiles::new(segments.clone()), Vec::new());
        each_body(segments, &held, movers.iter().copied(), |stored| files.add(stored).map(|to| copies.push(to)))?;
        files.keep()?;
        let mut relocations: BTreeMap<Place, Place> = movers.into_iter().zip(copies).collect();
        ledger.relocate(&mut relocations);
        Ok((Self::write_as_it_is(segments, mark, &ledger)?, relocations))
    }

    /// Writes a ledger whose bodies are all flushed.
    pub(crate) fn write_as_it_is(segments: &Segments, mark: Mark, ledger: &Ledger) -> io::Result<Self> {
        Self::save(segments, mark, ledger, usage(ledger))
    }

    fn save(segments: &Segments, mark: Mark, ledger: &Ledger, usage: BTreeMap<u32, Usage>) -> io::Result<Self> {
        let file = segments.disk.create(DRAFT, 0)?;
        let mut output = Appender::new(file.clone());
        output.write_all(MAGIC)?;
        output.write_all(&[VERSION])?;
        if postcard::to_io(&(&mark, ledger), &mut output).is_err() {
            return Err(io::Error::other(format!(
                "{} cannot be written; is the disk full?",
                segments.disk.describe(DRAFT)
            )));
        }
        output.write_all(&output.checksum().to_le_bytes())?;
        output.flush()?;
        segments.disk.rename(DRAFT, NAME)?;
        segments.disk.sync()?;
        Ok(Self { mark, size: output.size(), file, usage })
    }

    /// Whether another checkpoint would copy something forward, even of the same ledger.
    pub fn has_sparse_segments(&self, log: &Log) -> bool {
        !sparse(&self.usage, &log.segments().all(), log.segments().size, self.log_start(log)).is_empty()
    }

    /// Retires what neither this, the current checkpoint, nor the log needs. No other may be being written.
    pub fn sweep(&self, log: &Log) -> Option<Disposal> {
        let log_start = self.log_start(log);
        let dead: BTreeSet<u32> = (log.segments().all().into_values())
            .filter(|segment| !self.usage.contains_key(&segment.number) && is_outside_log(segment, log_start))
            .map(|segment| segment.number)
            .collect();
        log.segments().retire(dead)
    }

    fn log_start(&self, log: &Log) -> u32 {
        log.segment_of(0).min(self.mark.replay_from)
    }
}

fn is_outside_log(segment: &Segment, log_start: u32) -> bool {
    segment.kind == Kind::Bodies || segment.number < log_start
}

/// The segments to copy bodies out of, emptiest first.
fn sparse(usage: &BTreeMap<u32, Usage>, held: &SegmentMap, segment_size: u32, log_start: u32) -> BTreeSet<u32> {
    let mut movable: Vec<(u64, &Segment)> = (usage.iter())
        .filter_map(|(number, usage)| Some((usage.bytes, &**held.get(number)?)))
        .filter(|(_, segment)| is_outside_log(segment, log_start))
        .collect();
    let is_sparse = |(live, segment): &(u64, &Segment)| live * 2 < segment.size;
    if !movable.iter().any(is_sparse) {
        return BTreeSet::new();
    }
    // Small files go along, or each straggler would leave one of its own.
    movable.retain(|candidate| is_sparse(candidate) || candidate.1.size < u64::from(segment_size / 8));
    movable.sort_by_key(|(live, _)| *live);
    let mut copied = 0;
    let within_budget = movable.into_iter().take_while(|(live, _)| {
        let is_within = copied < MAX_COPIED_SEGMENTS * u64::from(segment_size);
        copied += live;
        is_within
    });
    within_budget.map(|(_, segment)| segment.number).collect()
}
