//! Where a body lies in a replica's files, and the form that it has there.

use std::{collections::BTreeMap, ops::RangeInclusive};

use bytes::Bytes;
use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use crate::{Descriptor, Message, Properties, Property};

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

/// Where bodies have been copied to.
pub trait Relocations {
    /// Whether any body in these segments has been.
    fn touches(&self, segments: RangeInclusive<u32>) -> bool;

    fn of(&mut self, place: Place) -> Place;

    fn apply<'a>(&mut self, places: impl IntoIterator<Item = &'a mut Place>) {
        places.into_iter().for_each(|place| *place = self.of(*place));
    }
}

/// From old places to new.
impl Relocations for BTreeMap<Place, Place> {
    fn touches(&self, segments: RangeInclusive<u32>) -> bool {
        let first = self.range(Place { segment: *segments.start(), ..Place::default() }..).next();
        first.is_some_and(|(place, _)| segments.contains(&place.segment))
    }

    fn of(&mut self, place: Place) -> Place {
        self.get(&place).copied().unwrap_or(place)
    }
}

/// Changes some values in order, which a map that shares its nodes has no iterator for.
pub(super) fn change_where<K: Ord + Clone, V: Clone>(
    map: &mut OrdMap<K, V>,
    is_wanted: impl Fn(&V) -> bool,
    mut change: impl FnMut(&mut V),
) {
    let keys: Vec<K> = map.iter().filter(|(_, value)| is_wanted(value)).map(|(key, _)| key.clone()).collect();
    keys.iter().for_each(|key| map.get_mut(key).into_iter().for_each(&mut change));
}

/// Each stored body starts with a checksum of the rest, which travels with it when it is copied.
pub const CHECKSUM_LENGTH: usize = 4;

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

/// Typed properties follow the descriptor. Of AMQP's, the length does, and they come next.
#[derive(Serialize, Deserialize)]
enum StoredProperties<T> {
    Typed(T),
    Amqp(usize),
}

pub(super) fn write_message(message: &Message, output: &mut Vec<u8>) {
    let (properties, encoded) = match &message.properties {
        Properties::Typed(typed) => (StoredProperties::Typed(typed), &[][..]),
        Properties::Amqp(encoded) => (StoredProperties::Amqp(encoded.len()), &encoded[..]),
    };
    super::record::append(&(&message.descriptor, properties), output);
    output.extend_from_slice(encoded);
    output.extend_from_slice(&message.body);
}

/// The bytes of a stored part.
pub fn read_part(stored: &Bytes) -> Bytes {
    stored.slice(CHECKSUM_LENGTH.min(stored.len())..)
}

/// The message in stored bytes, which it shares.
pub fn read_message(stored: &Bytes) -> Option<Message> {
    let ((descriptor, properties), mut rest): ((Descriptor, StoredProperties<BTreeMap<String, Property>>), _) =
        postcard::take_from_bytes(stored.get(CHECKSUM_LENGTH..)?).ok()?;
    let properties = match properties {
        StoredProperties::Typed(typed) => Properties::Typed(typed),
        StoredProperties::Amqp(length) => Properties::Amqp(stored.slice_ref(rest.split_off(..length)?)),
    };
    Some(Message { descriptor, properties, body: stored.slice_ref(rest) })
}
