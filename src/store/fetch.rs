//! Reading bodies and entries, from memory where they are still there and from disk otherwise.

use std::{io, sync::Arc};

use bytes::Bytes;
use keelmq_model::ledger::Place;

use crate::{Disk, damaged, segments::Segment};

/// Places this close together are read in one call.
const MAX_GAP: u32 = 4096;
const MAX_READ: u32 = 1 << 20;

/// Bytes that are wanted. It holds their segments, so it can be run later, on any thread.
pub struct Fetch {
    disk: Arc<dyn Disk>,
    found: Vec<Bytes>,
    /// What must come from disk, by its position in `found`.
    cold: Vec<(usize, Arc<Segment>, Place)>,
    /// Takes what was read to what is wanted, or to `None` if it is damaged.
    check: fn(Bytes) -> Option<Bytes>,
}

impl Fetch {
    pub(crate) fn new(disk: Arc<dyn Disk>, check: fn(Bytes) -> Option<Bytes>) -> Self {
        Self { disk, found: Vec::new(), cold: Vec::new(), check }
    }

    pub(crate) fn of_bodies(disk: Arc<dyn Disk>) -> Self {
        Self::new(disk, |stored| keelmq_model::ledger::place::is_intact(&stored).then_some(stored))
    }

    pub(crate) fn add_cached(&mut self, bytes: Bytes) {
        self.found.push(bytes);
    }

    pub(crate) fn add_cold(&mut self, segment: Arc<Segment>, place: Place) {
        self.cold.push((self.found.len(), segment, place));
        self.found.push(Bytes::new());
    }

    /// Whether [`run`](Self::run) would return without touching the disk.
    pub fn is_cached(&self) -> bool {
        self.cold.is_empty()
    }

    /// The bytes, in the order asked for. Damaged bytes are an error, never a result.
    pub fn run(mut self) -> io::Result<Vec<Bytes>> {
        self.cold.sort_unstable_by_key(|(_, _, place)| *place);
        let mut rest = &self.cold[..];
        while let [(_, segment, first), ..] = rest {
            let mut end = first.end();
            let near = rest.iter().take_while(|(_, _, place)| {
                let joins = place.segment == first.segment && place.offset <= end + MAX_GAP;
                let joins = joins && place.offset - first.offset < MAX_READ;
                end = if joins { end.max(place.end()) } else { end };
                joins
            });
            let run;
            (run, rest) = rest.split_at(near.count());
            let mut span = vec![0; (end - first.offset) as usize];
            segment.file.read_at(&mut span, first.offset.into())?;
            let span = Bytes::from(span);
            for (position, _, place) in run {
                let bytes = span.slice((place.offset - first.offset) as usize..(place.end() - first.offset) as usize);
                let what = || format!("the checksum at offset {} does not match", place.offset);
                self.found[*position] =
                    (self.check)(bytes).ok_or_else(|| damaged(&*self.disk, &segment.name(), what()))?;
            }
        }
        Ok(self.found)
    }
}
