//! The bytes of a log segment: a header, then records. All numbers are little-endian.

use bytes::{Buf, BufMut, Bytes};

use crate::{verified, with_checksum};

const MAGIC: &[u8; 7] = b"KEELLOG";
const VERSION: u8 = 1;
/// Records start in the second disk block, so that writing them can never tear the header.
pub(super) const FIRST_RECORD: u32 = 4096;
pub(super) const SEGMENT_HEADER_LENGTH: usize = 36;
pub(super) const RECORD_HEADER_LENGTH: u32 = 36;
pub(super) const ALIGNMENT: u32 = 4;
/// The kind of a record that drops every entry from its index on. Other kinds are the caller's.
pub(super) const TRUNCATION: u32 = u32::MAX;

/// A point in the log's files.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Point {
    pub segment: u32,
    pub offset: u32,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct SegmentHeader {
    pub number: u32,
    /// Of the file, so that one which is cut short is noticed.
    pub size: u32,
    /// Random, and part of every record's checksum, so that the old bytes of a reused file never pass as new.
    pub generation: u64,
    /// Where the log stood, all flushed, when this segment began.
    pub previous: Point,
}

impl SegmentHeader {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.put_u8(VERSION);
        bytes.put_u32_le(self.number);
        bytes.put_u32_le(self.size);
        bytes.put_u64_le(self.generation);
        bytes.put_u32_le(self.previous.segment);
        bytes.put_u32_le(self.previous.offset);
        with_checksum(bytes)
    }

    pub fn decode(segment: &[u8]) -> Result<Self, String> {
        let header = segment.get(..SEGMENT_HEADER_LENGTH).and_then(verified);
        let mut bytes = header.and_then(|header| header.strip_prefix(MAGIC)).ok_or("its header cannot be read")?;
        match bytes.get_u8() {
            VERSION => Ok(Self {
                number: bytes.get_u32_le(),
                size: bytes.get_u32_le(),
                generation: bytes.get_u64_le(),
                previous: Point { segment: bytes.get_u32_le(), offset: bytes.get_u32_le() },
            }),
            version => Err(format!("it has version {version}, and this release reads version {VERSION}")),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct RecordHeader {
    pub length: u32,
    /// How much of the segment had been flushed before this was written. It tells damage from a torn tail.
    pub flushed: u32,
    pub kind: u32,
    pub index: u64,
    pub term: u64,
}

/// The room that a record takes.
pub(super) fn record_length(payload_length: u32) -> u32 {
    (RECORD_HEADER_LENGTH + payload_length).next_multiple_of(ALIGNMENT)
}

fn header_checksum(fields: &[u8], generation: u64, offset: u32) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&generation.to_le_bytes());
    hasher.update(&offset.to_le_bytes());
    hasher.update(fields);
    hasher.finalize()
}

impl RecordHeader {
    pub fn encode(&self, payload: &[u8], generation: u64, offset: u32) -> [u8; RECORD_HEADER_LENGTH as usize] {
        let mut header = [0; RECORD_HEADER_LENGTH as usize];
        let (fields, sum) = header.split_at_mut(32);
        let mut rest = &mut *fields;
        rest.put_u32_le(crc32fast::hash(payload));
        rest.put_u32_le(self.length);
        rest.put_u32_le(self.flushed);
        rest.put_u32_le(self.kind);
        rest.put_u64_le(self.index);
        rest.put_u64_le(self.term);
        sum.copy_from_slice(&header_checksum(fields, generation, offset).to_le_bytes());
        header
    }

    /// The record at `offset` in a whole segment, if an intact one of this generation lies there.
    pub fn decode(segment: &[u8], generation: u64, offset: u32) -> Option<Self> {
        let (fields, rest) = segment.get(offset as usize..)?.split_first_chunk::<32>()?;
        let (sum, rest) = rest.split_first_chunk()?;
        let mut bytes = &fields[..];
        let (payload_sum, length, flushed) = (bytes.get_u32_le(), bytes.get_u32_le(), bytes.get_u32_le());
        let payload = rest.get(..length as usize).filter(|_| (FIRST_RECORD..=offset).contains(&flushed))?;
        let is_intact = u32::from_le_bytes(*sum) == header_checksum(fields, generation, offset)
            && payload_sum == crc32fast::hash(payload);
        is_intact.then(|| Self {
            length,
            flushed,
            kind: bytes.get_u32_le(),
            index: bytes.get_u64_le(),
            term: bytes.get_u64_le(),
        })
    }
}

/// The payload of a record whose place is known, if it is intact.
pub(super) fn payload(record: Bytes) -> Option<Bytes> {
    let payload = record.slice(RECORD_HEADER_LENGTH as usize..);
    (record[..4] == crc32fast::hash(&payload).to_le_bytes()).then_some(payload)
}
