//! The replica's vote, in two checksummed copies beside the log, where a truncated log cannot erase it.

use std::{io, sync::Arc};

use crate::{Disk, File, damaged, verified, with_checksum};

const NAMES: [&str; 2] = ["vote.a", "vote.b"];
const VERSION: u8 = 1;
const LENGTH: usize = 128;

pub(crate) struct Votes {
    copies: Vec<Arc<dyn File>>,
    /// Rises with each save, to tell the newer copy after a crash between the two writes.
    serial: u64,
}

fn decode(bytes: &[u8]) -> Option<(u64, Vec<u8>)> {
    let (version, serial, vote): (u8, u64, Vec<u8>) = postcard::from_bytes(verified(bytes)?).ok()?;
    (version == VERSION).then_some((serial, vote))
}

impl Votes {
    /// Returns the last vote saved, and mends a copy that lacks it.
    pub fn open(disk: &dyn Disk, is_new: bool) -> io::Result<(Self, Vec<u8>)> {
        let found =
            NAMES.map(|name| disk.open(name).and_then(|file| file.read_all()).ok().and_then(|bytes| decode(&bytes)));
        let (serial, vote) = match found.iter().flatten().max() {
            Some(newest) => newest.clone(),
            None if is_new => (0, Vec::new()),
            None => return Err(damaged(disk, NAMES[0], "neither it nor its copy can be read")),
        };
        let mut copies = Vec::new();
        for (name, found) in NAMES.into_iter().zip(found) {
            if found.is_none_or(|(found, _)| found != serial) {
                crate::disk::replace(disk, name, &encode(serial, &vote)?)?;
            }
            let copy = disk.open(name)?;
            // A process that was killed may have written it without flushing.
            copy.sync()?;
            copies.push(copy);
        }
        Ok((Self { copies, serial }, vote))
    }

    /// Flushes one copy before touching the other, so that a crash tears at most one.
    pub fn save(&mut self, vote: &[u8]) -> io::Result<()> {
        self.serial += 1;
        let bytes = encode(self.serial, vote)?;
        self.copies.iter().try_for_each(|copy| copy.write_at(&bytes, 0).and_then(|()| copy.sync()))
    }
}

fn encode(serial: u64, vote: &[u8]) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; LENGTH - 4];
    postcard::to_slice(&(VERSION, serial, vote), &mut bytes).map_err(io::Error::other)?;
    Ok(with_checksum(bytes))
}
