//! The end of the segment that is being written, kept in whole blocks so that it can bypass the page cache.

use std::{io, sync::Arc};

use super::format::FIRST_RECORD;
use crate::{File, disk::BLOCK};

/// A small write to new space is padded this far with zeros. The first write to a block also changes the file's
/// metadata, which doubles the cost of its flush; this way the next few hundred small writes are spared that.
const FILL_AHEAD: usize = 256 << 10;
const SMALL_WRITE: usize = 32 << 10;

pub(super) struct Tail {
    file: Arc<dyn File>,
    size: usize,
    /// `skew` bytes that align the rest, and then the segment's bytes from `base` on.
    buffer: Vec<u8>,
    skew: usize,
    base: usize,
    written: usize,
    /// Blocks from here on have never been written.
    fresh_from: usize,
}

impl Tail {
    /// Moves on to another segment, keeping the buffer.
    pub fn restart(&mut self, next: Self) {
        self.buffer.truncate(self.skew);
        *self = Self { buffer: std::mem::take(&mut self.buffer), skew: self.skew, ..next };
    }

    pub fn new(file: Arc<dyn File>, size: u32, is_reused: bool) -> Self {
        let (size, base) = (size as usize, FIRST_RECORD as usize);
        let fresh_from = if is_reused { size } else { base };
        Self { file, size, buffer: Vec::new(), skew: 0, base, written: base, fresh_from }
    }

    /// The offset at which the next bytes go.
    pub fn end(&self) -> u32 {
        (self.base + self.buffer.len() - self.skew) as u32
    }

    pub fn unwritten(&self) -> usize {
        self.end() as usize - self.written
    }

    pub fn add(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len());
        self.buffer.extend_from_slice(bytes);
    }

    pub fn write(&mut self) -> io::Result<()> {
        let end = self.end() as usize;
        let should_fill = end > self.fresh_from && self.unwritten() < SMALL_WRITE;
        let padded = (end + if should_fill { FILL_AHEAD } else { 0 }).next_multiple_of(BLOCK).min(self.size);
        self.reserve(padded - end);
        let length = self.buffer.len();
        self.buffer.resize(length + padded - end, 0);
        self.file.write_at(&self.buffer[self.skew..], self.base as u64)?;
        // The last block is written again with whatever joins it.
        let partial = end % BLOCK;
        self.buffer.copy_within(length - partial..length, self.skew);
        self.buffer.truncate(self.skew + partial);
        (self.base, self.written, self.fresh_from) = (end - partial, end, self.fresh_from.max(padded));
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn reserve(&mut self, more: usize) {
        if self.buffer.capacity() - self.buffer.len() < more {
            let mut larger = Vec::<u8>::with_capacity(2 * (self.buffer.len() + more) + BLOCK);
            let skew = larger.as_ptr().addr().wrapping_neg() % BLOCK;
            larger.resize(skew, 0);
            larger.extend_from_slice(&self.buffer[self.skew..]);
            (self.buffer, self.skew) = (larger, skew);
        }
    }
}
