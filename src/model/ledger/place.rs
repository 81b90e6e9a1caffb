//! Where a body lies in a replica's files, and the form that it has there.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Descriptor, Message};

/// A run of bytes in a numbered segment. Places differ between replicas; the ledger only carries them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Place {
    pub segment: u32,
    pub offset: u32,
    pub length: u32,
}

impl Place {
    pub fn end(self) -> u32 {
        self.offset + self.length
    }

    /// Whether `inner` lies wholly within this place.
    pub fn contains(self, inner: Place) -> bool {
        self.segment == inner.segment && self.offset <= inner.offset && inner.end() <= self.end()
    }
}

/// Each stored body starts with a checksum of the rest, which travels with it when it is copied.
pub(super) const CHECKSUM_LENGTH: usize = 4;

/// Whether stored bytes are as they were written.
pub fn is_intact(stored: &[u8]) -> bool {
    stored.split_first_chunk().is_some_and(|(sum, rest)| u32::from_le_bytes(*sum) == crc32fast::hash(rest))
}

/// Appends the stored form of whatever `write` appends.
pub(super) fn seal(output: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = output.len() + CHECKSUM_LENGTH;
    output.resize(start, 0);
    write(output);
    let sum = crc32fast::hash(&output[start..]);
    output[start - CHECKSUM_LENGTH..start].copy_from_slice(&sum.to_le_bytes());
}

pub(super) fn write_message(message: &Message, output: &mut Vec<u8>) {
    super::record::append(&(&message.descriptor, message.properties.as_ref().map(Bytes::len)), output);
    output.extend_from_slice(message.properties.as_deref().unwrap_or_default());
    output.extend_from_slice(&message.body);
}

/// The bytes of a stored part.
pub fn read_part(stored: &Bytes) -> Bytes {
    stored.slice(CHECKSUM_LENGTH.min(stored.len())..)
}

/// The message in stored bytes, which it shares.
pub fn read_message(stored: &Bytes) -> Option<Message> {
    let ((descriptor, properties), rest): ((Descriptor, Option<usize>), _) =
        postcard::take_from_bytes(stored.get(CHECKSUM_LENGTH..)?).ok()?;
    let (head, body) = rest.split_at_checked(properties.unwrap_or(0))?;
    Some(Message { descriptor, properties: properties.map(|_| stored.slice_ref(head)), body: stored.slice_ref(body) })
}
