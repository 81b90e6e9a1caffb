//! The messages of one queue, in delivery order, at 32 bytes each.
//!
//! Slots lie in shared chunks, so a checkpoint takes its copy without stopping for long, however deep the queue.

use std::{
    collections::{BTreeMap, VecDeque},
    fmt,
    num::NonZeroU64,
    sync::Arc,
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser::SerializeSeq};

use super::Place;
use crate::MessageKey;

const CHUNK_LENGTH: usize = 1024;

/// What is held in memory about a stored message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slot {
    pub key: MessageKey,
    /// Milliseconds since 1970.
    pub expires_ms: Option<NonZeroU64>,
    pub place: Place,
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
}

impl Chunk {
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

#[derive(Debug, Clone, Default)]
pub struct Index {
    /// By the first key that each chunk ever held.
    chunks: BTreeMap<MessageKey, Arc<Chunk>>,
    depth: u64,
    bytes: u64,
}

impl Index {
    pub fn depth(&self) -> u64 {
        self.depth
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

    pub fn iter(&self) -> impl Iterator<Item = &Slot> {
        self.chunks.values().flat_map(|chunk| &chunk.slots)
    }

    /// A time before which no message expires.
    pub fn earliest_expiry_ms(&self) -> u64 {
        self.chunks.values().map(|chunk| chunk.earliest_ms).min().unwrap_or(u64::MAX)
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
        self.depth += 1;
        self.bytes += u64::from(slot.place.length);
        match self.chunks.range_mut(..=slot.key).next_back() {
            Some((first, chunk)) if first.lane() == slot.key.lane() && chunk.slots.len() < CHUNK_LENGTH => {
                let chunk = Arc::make_mut(chunk);
                chunk.earliest_ms = chunk.earliest_ms.min(slot.deadline_ms());
                chunk.slots.push_back(slot);
            }
            _ => {
                self.chunks.insert(slot.key, Arc::new(Chunk { slots: [slot].into(), earliest_ms: slot.deadline_ms() }));
            }
        }
    }

    pub(super) fn get_mut(&mut self, key: MessageKey) -> Option<&mut Slot> {
        let (_, chunk) = self.chunks.range_mut(..=key).next_back()?;
        let position = chunk.find(key)?;
        Some(&mut Arc::make_mut(chunk).slots[position])
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Slot> {
        self.chunks.values_mut().flat_map(|chunk| &mut Arc::make_mut(chunk).slots)
    }

    pub(super) fn remove(&mut self, key: MessageKey) {
        let Some((&first, chunk)) = self.chunks.range_mut(..=key).next_back() else { return };
        let Some(position) = chunk.find(key) else { return };
        self.depth -= 1;
        self.bytes -= u64::from(chunk.slots[position].place.length);
        let slots = &mut Arc::make_mut(chunk).slots;
        slots.remove(position);
        if slots.is_empty() {
            self.chunks.remove(&first);
        } else if slots.len() * 8 < slots.capacity() {
            // A straggler must not keep a whole chunk's memory.
            slots.shrink_to(slots.len() * 2);
        }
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
        let mut slots = serializer.serialize_seq(Some(self.depth as usize))?;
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
