//! A snapshot: a checkpoint together with its bodies, as one stream for a replica that the log cannot bring up to date.
//!
//! The stream is the checkpoint's length, its bytes, and then each stored body in the order of [`Ledger::places`].
//! Every piece carries its own checksum.

use std::{
    io::{self, Read, Write},
    ops::RangeInclusive,
    sync::Arc,
};

use keelmq_model::ledger::{
    Ledger, Place,
    place::{self, Relocations},
};

use crate::{
    Checkpoint, File, Mark, Segments, checkpoint,
    segments::{BodyFiles, SegmentMap},
};

/// No stored body is longer.
const MAX_STORED_LENGTH: u32 = 8 << 20;

/// Holds a checkpoint's files, so that it can be sent however the store moves on.
pub struct Snapshot {
    segments: Arc<Segments>,
    held: SegmentMap,
    file: Arc<dyn File>,
}

fn invalid(what: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("a snapshot is damaged: {what}"))
}

impl Snapshot {
    /// `current` must be the current checkpoint.
    pub fn new(current: &Checkpoint, segments: &Arc<Segments>) -> Self {
        Self { segments: segments.clone(), held: segments.all(), file: current.file.clone() }
    }

    pub fn send(self, mut output: impl Write) -> io::Result<()> {
        let bytes = self.file.read_all()?;
        output.write_all(&(bytes.len() as u64).to_le_bytes())?;
        output.write_all(&bytes)?;
        let (_, ledger) = checkpoint::decode(&bytes).map_err(invalid)?;
        drop(bytes);
        checkpoint::each_body(&self.segments, &self.held, ledger.places(), |stored| output.write_all(stored))?;
        output.flush()
    }

    /// Sends it to another replica in this process.
    pub fn copy_to(self, segments: &Arc<Segments>) -> io::Result<Received> {
        let (input, output) = io::pipe()?;
        std::thread::scope(|scope| {
            // If sending fails, the stream ends early and reading fails too.
            scope.spawn(|| self.send(output));
            Received::read(segments, input)
        })
    }
}

/// A snapshot whose bodies are in this replica's files. Dropping it removes them.
pub struct Received {
    segments: Arc<Segments>,
    ledger: Ledger,
    files: BodyFiles,
}

/// Gives each body in turn a place in this replica's files, by reading it from the stream.
struct Unpacking<R> {
    input: R,
    stored: Vec<u8>,
    /// The first failure stops the reading.
    files: io::Result<BodyFiles>,
}

impl<R: Read> Relocations for Unpacking<R> {
    fn touches(&self, _: RangeInclusive<u32>) -> bool {
        self.files.is_ok()
    }

    fn of(&mut self, place: Place) -> Place {
        let Ok(files) = &mut self.files else { return place };
        self.stored.resize(place.length.min(MAX_STORED_LENGTH) as usize, 0);
        let added = self.input.read_exact(&mut self.stored).and_then(|()| match place::is_intact(&self.stored) {
            true => files.add(&self.stored),
            false => Err(invalid("the checksum of a body does not match")),
        });
        added.unwrap_or_else(|error| {
            self.files = Err(error);
            place
        })
    }
}

impl Received {
    pub fn read(segments: &Arc<Segments>, mut input: impl Read) -> io::Result<Self> {
        let mut length = [0; 8];
        input.read_exact(&mut length)?;
        let mut bytes = Vec::new();
        input.by_ref().take(u64::from_le_bytes(length)).read_to_end(&mut bytes)?;
        let (_, mut ledger) = checkpoint::decode(&bytes).map_err(invalid)?;
        drop(bytes);
        let mut unpacking = Unpacking { input, stored: Vec::new(), files: Ok(BodyFiles::new(segments.clone())) };
        ledger.relocate(&mut unpacking);
        Ok(Self { segments: segments.clone(), ledger, files: unpacking.files? })
    }

    /// Makes this the current checkpoint.
    pub fn install(self, mark: Mark) -> io::Result<(Checkpoint, Ledger)> {
        self.files.keep()?;
        Ok((Checkpoint::write_as_it_is(&self.segments, mark, &self.ledger)?, self.ledger))
    }
}
