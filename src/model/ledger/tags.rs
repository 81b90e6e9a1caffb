//! Short hashes of a message's ids, by which a get finds it without reading other messages.

use serde::{Deserialize, Serialize};

use crate::message::Id;

/// Each is 0 for no id; in a search, for any.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tags {
    #[serde(with = "postcard::fixint::le")]
    message: u32,
    correlation: u32,
}

impl Tags {
    pub fn new(message_id: Option<&Id>, correlation_id: Option<&Id>) -> Self {
        let tag = |id: Option<&Id>| id.map_or(0, |id| crc32fast::hash(id).max(1));
        Self { message: tag(message_id), correlation: tag(correlation_id) }
    }

    /// Whether a message with these tags may have the `wanted` ids.
    pub fn meets(self, wanted: Self) -> bool {
        [0, self.message].contains(&wanted.message) && [0, self.correlation].contains(&wanted.correlation)
    }

    fn each(self) -> impl Iterator<Item = u32> {
        [self.message, self.correlation].into_iter().filter(|tag| *tag != 0)
    }
}

/// A Bloom filter of the tags in one chunk of an index. All the bits of a tag lie in one word.
#[derive(Debug, Clone)]
pub(super) struct Sieve([u64; Self::WORDS]);

impl Default for Sieve {
    fn default() -> Self {
        Self([0; Self::WORDS])
    }
}

impl Sieve {
    const WORDS: usize = 512;

    fn bits(tag: u32) -> (usize, u64) {
        let mixed = u64::from(tag).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let bits = (0..5).fold(0, |bits, turn| bits | 1 << (mixed >> (25 + 6 * turn) & 63));
        ((mixed >> 55) as usize % Self::WORDS, bits)
    }

    pub fn add(&mut self, tags: Tags) {
        tags.each().map(Self::bits).for_each(|(word, bits)| self.0[word] |= bits);
    }

    pub fn may_hold(&self, wanted: Tags) -> bool {
        wanted.each().map(Self::bits).all(|(word, bits)| self.0[word] & bits == bits)
    }
}
