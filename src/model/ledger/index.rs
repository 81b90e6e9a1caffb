//! The messages of one queue, in delivery order, at 48 bytes each.
//!
//! Slots lie in shared chunks, so a checkpoint takes its copy without stopping for long, however deep the queue. Each
//! chunk but the last of a lane has a sieve, so a search by id looks inside only those that may hold it.

use std::{
    collections::{BTreeMap, VecDeque},
    fmt,
    num::NonZeroU64,
    sync::Arc,
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser::SerializeSeq};

use super::{Place, Tags, place::Relocations, tags::Sieve};
use crate::MessageKey;

const CHUNK_LENGTH: usize = 1024;

/// What is held in memory about a stored message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slot {
    pub key: MessageKey,
    /// Milliseconds since 1970.
    pub expires_ms: Option<NonZeroU64>,
    pub place: Place,
    pub tags: Tags,
    /// When it joined its queue, in seconds since 1970.
    pub arrived_s: u32,
    pub backout_count: u16,
    pub priority: u8,
    pub persistent: bool,
}

impl Slot {
    /// When it expires, with the end of time for never.
    pub fn deadline_ms(&self) -> u64 {
        self.expires_ms.map_or(u64::MAX, NonZeroU64::get)
    }
}

/// Never empty, and all in one lane.
#[derive(Debug, Clone)]
struct Chunk {
    slots: VecDeque<Slot>,
    /// No slot expires before this.
    earliest_ms: u64,
    /// No slot's body lies in a segment outside these.
    segments: (u32, u32),
    sieve: Option<Box<Sieve>>,
}

impl Chunk {
    fn push(&mut self, slot: Slot) {
        self.earliest_ms = self.earliest_ms.min(slot.deadline_ms());
        self.segments = widen(self.segments, &slot);
        self.sieve.iter_mut().for_each(|sieve| sieve.add(slot.tags));
        self.slots.push_back(slot);
    }

    /// The position of the first slot at or after `key`.
    fn seek(&self, key: MessageKey) -> usize {
        // Keys are mostly consecutive, so try where that would put it.
        let guess = key.0.saturating_sub(self.slots[0].key.0) as usize;
        match self.slots.get(guess) {
            Some(slot) if guess == 0 || slot.key == key => guess,
            _ => self.slots.partition_point(|slot| slot.key < key),
        }
    }

    fn find(&self, key: MessageKey) -> Option<usize> {
        let position = self.seek(key);
        self.slots.get(position).is_some_and(|slot| slot.key == key).then_some(position)
    }
}

const NO_SEGMENTS: (u32, u32) = (u32::MAX, 0);

fn widen((first, last): (u32, u32), slot: &Slot) -> (u32, u32) {
    (first.min(slot.place.segment), last.max(slot.place.segment))
}

#[derive(Debug, Clone, Default)]
pub struct Index {
    /// By the first key that each chunk ever held.
    chunks: BTreeMap<MessageKey, Arc<Chunk>>,
    depths: [u64; MessageKey::LANES],
    bytes: u64,
}

impl Index {
    pub fn depth(&self) -> u64 {
        self.depths.iter().sum()
    }

    /// The messages in a lane and in those that go before it.
    pub fn depth_through(&self, lane: usize) -> u64 {
        self.depths.iter().take(lane + 1).sum()
    }

    /// When the message that has been here longest arrived, in seconds since 1970.
    pub fn oldest_arrival_s(&self) -> Option<u32> {
        (0..MessageKey::LANES)
            .filter_map(|lane| self.first_from(MessageKey::new(lane, 0)))
            .map(|slot| slot.arrived_s)
            .min()
    }

    /// The length of all the slots' places.
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn get(&self, key: MessageKey) -> Option<&Slot> {
        let (_, chunk) = self.chunks.range(..=key).next_back()?;
        Some(&chunk.slots[chunk.find(key)?])
    }

    /// The first message at or after `key`.
    pub fn first_from(&self, key: MessageKey) -> Option<&Slot> {
        let within = self.chunks.range(..=key).next_back().and_then(|(_, chunk)| chunk.slots.get(chunk.seek(key)));
        within.or_else(|| self.chunks.range(MessageKey(key.0 + 1)..).next().map(|(_, chunk)| &chunk.slots[0]))
    }

    pub fn last_of(&self, lane: usize) -> Option<&Slot> {
        let (_, chunk) = self.chunks.range(MessageKey::new(lane, 0)..MessageKey::new(lane + 1, 0)).next_back()?;
        chunk.slots.back()
    }

    /// The first message of a lane, at or after `key`, whose tags are as `wanted`. Failing that, the key from which to
    /// look next time.
    pub fn search(&self, key: MessageKey, wanted: Tags) -> Result<&Slot, MessageKey> {
        if self.depths.get(key.lane()).is_none_or(|depth| *depth == 0) {
            return Err(key);
        }
        let start = self.chunks.range(..=key).next_back().map_or(key, |(first, _)| *first);
        let lane = self.chunks.range(start.max(MessageKey::new(key.lane(), 0))..MessageKey::new(key.lane() + 1, 0));
        let mut likely = lane.filter(|(_, chunk)| chunk.sieve.as_ref().is_none_or(|sieve| sieve.may_hold(wanted)));
        let found =
            likely.find_map(|(_, chunk)| chunk.slots.range(chunk.seek(key)..).find(|slot| slot.tags.meets(wanted)));
        found.ok_or_else(|| self.last_of(key.lane()).map_or(key, |last| key.max(MessageKey(last.key.0 + 1))))
    }

    pub(super) fn into_slots(self) -> impl Iterator<Item = Slot> {
        self.chunks.into_values().flat_map(|chunk| Arc::unwrap_or_clone(chunk).slots)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Slot> {
        self.chunks.values().flat_map(|chunk| &chunk.slots)
    }

    /// A time before which no message expires, if any does.
    pub(super) fn earliest_expiry_ms(&self) -> Option<u64> {
        self.chunks.values().map(|chunk| chunk.earliest_ms).min().filter(|earliest_ms| *earliest_ms < u64::MAX)
    }

    /// Shows `visit` every message that has expired by `now_ms`, until it returns false. Returns a time before which
    /// none of the others expires.
    pub fn visit_expired(&self, now_ms: u64, mut visit: impl FnMut(&Slot) -> bool) -> u64 {
        let mut next_ms = u64::MAX;
        for chunk in self.chunks.values() {
            if chunk.earliest_ms > now_ms {
                next_ms = next_ms.min(chunk.earliest_ms);
                continue;
            }
            for slot in &chunk.slots {
                if slot.deadline_ms() > now_ms {
                    next_ms = next_ms.min(slot.deadline_ms());
                } else if !visit(slot) {
                    return now_ms;
                }
            }
        }
        next_ms
    }

    /// Adds a slot that is the last of its lane.
    pub(super) fn push(&mut self, slot: Slot) {
        self.depths[slot.key.lane()] += 1;
        self.bytes += u64::from(slot.place.length);
        let last = self.chunks.range_mut(..=slot.key).next_back().filter(|(first, _)| first.lane() == slot.key.lane());
        if let Some(last) = last.map(|(_, chunk)| Arc::make_mut(chunk)) {
            if last.slots.len() < CHUNK_LENGTH {
                return last.push(slot);
            }
            let sieve = last.sieve.insert(Box::default());
            last.slots.iter().for_each(|slot| sieve.add(slot.tags));
        }
        let mut chunk = Chunk { slots: VecDeque::new(), earliest_ms: u64::MAX, segments: NO_SEGMENTS, sieve: None };
        chunk.push(slot);
        self.chunks.insert(slot.key, chunk.into());
    }

    pub(super) fn get_mut(&mut self, key: MessageKey) -> Option<&mut Slot> {
        let (_, chunk) = self.chunks.range_mut(..=key).next_back()?;
        let position = chunk.find(key)?;
        Some(&mut Arc::make_mut(chunk).slots[position])
    }

    pub(super) fn relocate(&mut self, moves: &mut impl Relocations) {
        for chunk in self.chunks.values_mut() {
            if moves.touches(chunk.segments.0..=chunk.segments.1) {
                let chunk = Arc::make_mut(chunk);
                moves.apply(chunk.slots.iter_mut().map(|slot| &mut slot.place));
                chunk.segments = chunk.slots.iter().fold(NO_SEGMENTS, widen);
            }
        }
    }

    pub(super) fn remove(&mut self, key: MessageKey) -> Option<Slot> {
        let (&first, chunk) = self.chunks.range_mut(..=key).next_back()?;
        let position = chunk.find(key)?;
        let Chunk { slots, sieve, .. } = Arc::make_mut(chunk);
        let slot = slots.remove(position)?;
        self.depths[key.lane()] -= 1;
        self.bytes -= u64::from(slot.place.length);
        if slots.is_empty() {
            self.chunks.remove(&first);
        } else if slots.len() * 8 < slots.capacity() {
            // A straggler must not keep a whole chunk's memory.
            slots.shrink_to(slots.len() * 2);
            sieve.take_if(|_| slots.len() < CHUNK_LENGTH / 32);
        }
        Some(slot)
    }

    /// Spares later searches the chunks whose due messages have just been removed.
    pub(super) fn note_expired(&mut self, keys: &[MessageKey], now_ms: u64) {
        let mut last = None;
        for key in keys {
            if let Some((&first, chunk)) = self.chunks.range_mut(..=*key).next_back()
                && chunk.earliest_ms <= now_ms
                && last.replace(first) != Some(first)
            {
                let chunk = Arc::make_mut(chunk);
                chunk.earliest_ms = chunk.slots.iter().map(Slot::deadline_ms).min().unwrap_or(u64::MAX);
            }
        }
    }
}

impl Serialize for Index {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut slots = serializer.serialize_seq(Some(self.depth() as usize))?;
        self.iter().try_for_each(|slot| slots.serialize_element(slot))?;
        slots.end()
    }
}

impl<'de> Deserialize<'de> for Index {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Slots;

        impl<'de> de::Visitor<'de> for Slots {
            type Value = Index;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("slots in order")
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, mut slots: A) -> Result<Index, A::Error> {
                let (mut index, mut last) = (Index::default(), None);
                while let Some(slot) = slots.next_element::<Slot>()? {
                    if last.replace(slot.key) >= Some(slot.key) || slot.key.lane() >= MessageKey::LANES {
                        return Err(de::Error::custom("slots are out of order"));
                    }
                    index.push(slot);
                }
                Ok(index)
            }
        }

        deserializer.deserialize_seq(Slots)
    }
}
