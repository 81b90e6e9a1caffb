//! The replica's vote, in two checksummed copies beside the log, where a truncated log cannot erase it.
//!
//! The number of the newest log segment is kept with it, since nothing in the log would show the loss of that one.

use std::{io, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{Disk, File, damaged, verified, with_checksum};

const NAMES: [&str; 2] = ["vote.a", "vote.b"];
const VERSION: u8 = 1;
const LENGTH: usize = 128;

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Content {
    /// Rises with each save, to tell the newer copy after a crash between the two writes.
    serial: u64,
    newest_segment: u32,
    vote: Vec<u8>,
}

impl Content {
    fn decode(bytes: &[u8]) -> Option<Self> {
        let (version, content): (u8, Self) = postcard::from_bytes(verified(bytes)?).ok()?;
        (version == VERSION).then_some(content)
    }

    fn encode(&self) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; LENGTH - 4];
        postcard::to_slice(&(VERSION, self), &mut bytes).map_err(io::Error::other)?;
        Ok(with_checksum(bytes))
    }
}

pub(crate) struct Votes {
    copies: Vec<Arc<dyn File>>,
    content: Content,
}

impl Votes {
    /// Returns the last vote saved, and mends a copy that lacks it.
    pub fn open(disk: &dyn Disk, is_new: bool) -> io::Result<(Self, Vec<u8>)> {
        let read = |name| disk.open(name).and_then(|file| file.read_all()).ok();
        let found = NAMES.map(|name| Content::decode(&read(name)?));
        let content = match found.iter().flatten().max() {
            Some(newest) => newest.clone(),
            None if is_new => Content::default(),
            None => return Err(damaged(disk, NAMES[0], "neither it nor its copy can be read")),
        };
        let mut copies = Vec::new();
        for (name, found) in NAMES.into_iter().zip(found) {
            if found.as_ref() != Some(&content) {
                crate::disk::replace(disk, name, &content.encode()?)?;
            }
            let copy = disk.open(name)?;
            // A process that was killed may have written it without flushing.
            copy.sync()?;
            copies.push(copy);
        }
        let vote = content.vote.clone();
        Ok((Self { copies, content }, vote))
    }

    pub fn newest_segment(&self) -> u32 {
        self.content.newest_segment
    }

    pub fn save(&mut self, vote: &[u8]) -> io::Result<()> {
        self.content.vote = vote.into();
        self.write(NAMES.len())
    }

    /// One copy will do, as the other still has the same vote.
    pub fn note_segment(&mut self, number: u32) -> io::Result<()> {
        self.content.newest_segment = number;
        self.write(1)
    }

    /// Flushes one copy before touching the other, so that a crash tears at most one.
    fn write(&mut self, copies: usize) -> io::Result<()> {
        self.content.serial += 1;
        let bytes = self.content.encode()?;
        self.copies[..copies].iter().try_for_each(|copy| copy.write_at(&bytes, 0).and_then(|()| copy.sync()))
    }
}
