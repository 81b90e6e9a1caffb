//! Finding the log's entries again at start.

use std::{collections::VecDeque, io};

use keelmq_model::ledger::Place;

use super::{
    Head, Located,
    format::{self, ALIGNMENT, FIRST_RECORD, Point, RECORD_HEADER_LENGTH, RecordHeader, SegmentHeader, TRUNCATION},
};
use crate::{Mark, Segments, damaged, segments::Kind};

/// The entries after the checkpoint's, and the point where the log ends. It reaches the `newest` segment.
pub(super) fn replay(segments: &Segments, mark: Option<&Mark>, newest: u32) -> io::Result<(VecDeque<Located>, Point)> {
    let (first_segment, first_index) = mark.map_or((0, 0), |mark| (mark.replay_from, mark.next_index));
    let all = segments.all();
    let logs: Vec<_> = all.range(first_segment..).map(|(_, log)| log).filter(|log| log.kind == Kind::Log).collect();
    if mark.is_some() && logs.first().is_none_or(|first| first.number != first_segment) {
        return Err(segments.missing(first_segment));
    }
    let fault = |number: u32, what: String| damaged(&*segments.disk, &Kind::Log.file_name(number), what);
    if logs.last().map_or(0, |last| last.number) < newest {
        return Err(fault(newest, "it is missing".into()));
    }
    let mut headers = Vec::new();
    for log in &logs {
        let mut bytes = [0; format::SEGMENT_HEADER_LENGTH];
        log.file.read_at(&mut bytes, 0).map_err(|error| fault(log.number, error.to_string()))?;
        let header = SegmentHeader::decode(&bytes).map_err(|what| fault(log.number, what))?;
        if header.number != log.number {
            return Err(fault(log.number, format!("it is really segment {}", header.number)));
        }
        if log.size < header.size.into() {
            return Err(fault(log.number, format!("it has been cut from {} bytes to {}", header.size, log.size)));
        }
        let expected = headers.last().map(|before: &SegmentHeader| before.number).or(mark.is_none().then_some(0));
        if expected.is_some_and(|expected| expected != header.previous.segment) {
            return Err(fault(header.previous.segment, "it, or the checkpoint that replaces it, is missing".into()));
        }
        headers.push(header);
    }

    let (mut entries, mut end, mut bytes) = (VecDeque::<Located>::new(), Point::default(), Vec::new());
    for (position, (log, header)) in logs.iter().zip(&headers).enumerate() {
        let sealed_at = headers.get(position + 1).map(|next| next.previous.offset);
        bytes.resize(sealed_at.map_or(log.size, |end| log.size.min(end.into())) as usize, 0);
        log.file.read_at(&mut bytes, 0)?;
        let mut offset = FIRST_RECORD;
        while let Some(record) = RecordHeader::decode(&bytes, header.generation, offset) {
            let RecordHeader { length, kind, index, term, .. } = record;
            if kind == TRUNCATION {
                entries.truncate(entries.partition_point(|entry| entry.head.index < index));
            } else if index >= first_index {
                let place = Place { segment: log.number, offset: offset + RECORD_HEADER_LENGTH, length };
                entries.push_back(Located { head: Head { index, term, kind }, place });
            }
            offset += format::record_length(length);
        }
        let is_whole = match sealed_at {
            Some(end) => offset == end,
            // A later record that was written after this spot was flushed shows that no crash tore it.
            None => !possible_starts(&bytes, offset)
                .filter_map(|later| RecordHeader::decode(&bytes, header.generation, later))
                .any(|later| later.flushed > offset),
        };
        if !is_whole {
            return Err(fault(log.number, format!("the record at offset {offset} cannot be read")));
        }
        end = Point { segment: log.number, offset };
    }
    if let Some((entry, expected)) = entries.iter().zip(first_index..).find(|(entry, index)| entry.head.index != *index)
    {
        return Err(fault(entry.place.segment, format!("entry {expected} is missing")));
    }
    // A process that was killed leaves writes that are readable but not yet flushed.
    logs.last().map_or(Ok(()), |last| last.file.sync())?;
    Ok((entries, end))
}

/// Where a record could start, from `offset` on. Most of a tail was never written, and is passed over a page at a time.
fn possible_starts(segment: &[u8], offset: u32) -> impl Iterator<Item = u32> {
    const PAGE: u32 = 4096;
    // A header that starts in a page may end in the next.
    static BLANK: [u8; (PAGE + RECORD_HEADER_LENGTH) as usize] = [0; _];
    let is_written = move |page: &u32| {
        let rest = &segment[*page as usize..];
        !BLANK.starts_with(&rest[..rest.len().min(BLANK.len())])
    };
    let pages = (offset..segment.len() as u32).step_by(PAGE as usize).filter(is_written);
    pages.flat_map(|page| (page..page + PAGE).step_by(ALIGNMENT as usize))
}
