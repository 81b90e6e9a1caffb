//! A member's files: the log, checkpoints and the view. `docs/storage.md` gives the formats.

mod checkpoint;
mod directory;
mod disk;
mod fetch;
pub mod log;
#[cfg(test)]
mod memory_disk;
mod segments;
mod snapshot;
#[cfg(test)]
mod tests;
mod view;
mod vote;

use std::{io, sync::Arc};

use keelmq_model::ledger::Ledger;

pub use self::{
    checkpoint::{Checkpoint, Mark},
    directory::{DataDirectory, DirectoryError, Identity},
    disk::{Disk, File, RealDisk},
    fetch::Fetch,
    log::Log,
    segments::{Disposal, Segments},
    snapshot::{Received, Snapshot},
    view::View,
};

/// What a structure's files held at start.
pub struct Recovered {
    pub log: Log,
    pub checkpoint: Option<Checkpoint>,
    /// As of the checkpoint.
    pub ledger: Ledger,
    /// Empty if none was ever saved.
    pub vote: Vec<u8>,
}

/// Opens one structure's files, creating them only if `is_new`. Damage is an error that names the file.
pub fn recover(disk: Arc<dyn Disk>, segment_size: u32, is_new: bool) -> io::Result<Recovered> {
    let segments = Segments::open(disk.clone(), segment_size.next_multiple_of(disk::BLOCK as u32))?;
    let is_blank = segments.bytes() == 0;
    if is_blank && !is_new {
        return Err(damaged(&*disk, "*.log", "every log segment is missing"));
    }
    let (votes, vote) = vote::Votes::open(&*disk, is_blank)?;
    let (checkpoint, ledger) = Checkpoint::read(&segments)?.unzip();
    let log = Log::open(segments, votes, checkpoint.as_ref().map(|checkpoint| &checkpoint.mark))?;
    Ok(Recovered { log, checkpoint, ledger: ledger.unwrap_or_default(), vote })
}

fn damaged(disk: &dyn Disk, file: &str, what: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("{} is damaged: {what}", disk.describe(file)))
}

fn random_u64() -> io::Result<u64> {
    getrandom::u64().map_err(|error| io::Error::other(format!("no random numbers are to be had: {error}")))
}

/// Appends a checksum of `bytes` to them.
fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// What comes before a trailing checksum, if that matches.
fn verified(bytes: &[u8]) -> Option<&[u8]> {
    let (content, sum) = bytes.split_last_chunk()?;
    (u32::from_le_bytes(*sum) == crc32fast::hash(content)).then_some(content)
}
