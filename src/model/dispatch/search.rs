//! A consumer's own way through a queue, for one that will not take just whatever is next.
//!
//! It meets each message once. What it passes over it does not look at again, unless that message is handed back.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::consumer::Cursor;
use crate::{
    MessageKey,
    ledger::{FIRST_RANK, Queue, Slot, Tags},
    message::Id,
    operation::{Grouping, Selection},
};

/// The most messages that are read for one consumer at once, to see whether it wants them.
const READING_BATCH: u64 = 256;

pub(super) enum Find {
    /// It is wanted, and stays first until it is [forgotten](Search::forget).
    Wanted(MessageKey),
    /// Only the stored message can tell; see [`Search::examined`].
    Unread(Slot),
    /// The search has moved on by one.
    Passed,
    /// Verdicts are awaited.
    Later,
    Nothing,
}

#[derive(Debug, Default)]
pub(super) struct Search {
    tags: Tags,
    group: Option<Id>,
    /// Whether the index alone cannot tell what it wants.
    pub must_read: bool,
    pub grouping: Grouping,
    /// Under a logical grouping, the group that it is in.
    pub current: Option<Id>,
    /// Groups that were found to have parts missing, at this version of the queue's groups.
    incomplete: (HashSet<Id>, u64),
    pub barred: HashSet<MessageKey>,
    pub cursor: Cursor,
    key: Option<MessageKey>,
    /// Messages behind the cursor that have not been judged.
    again: BTreeSet<MessageKey>,
    wanted: BTreeSet<MessageKey>,
    being_read: u64,
}

impl Search {
    pub fn new(selection: &Selection) -> Self {
        let Selection { message_id, correlation_id, group_id, key, selector, grouping } = selection;
        Self {
            tags: Tags::new(message_id.as_ref(), correlation_id.as_ref()),
            group: *group_id,
            must_read: message_id.or(*correlation_id).is_some() || selector.is_some(),
            grouping: *grouping,
            key: *key,
            ..Self::default()
        }
    }

    /// Whether it takes some messages of a group and leaves others.
    pub fn skips_in_groups(&self) -> bool {
        self.grouping == Grouping::AsArrived && (self.must_read || self.key.is_some())
    }

    /// Asks `is_whole` once for a group, and not for each of its messages, until the queue's groups change.
    pub fn unless_known_incomplete(&mut self, group: Id, version: u64, is_whole: impl Fn(Grouping) -> bool) -> bool {
        let (incomplete, known_at) = &mut self.incomplete;
        if std::mem::replace(known_at, version) != version {
            incomplete.clear();
        }
        let is_whole = !incomplete.contains(&group) && is_whole(self.grouping);
        incomplete.extend((!is_whole).then_some(group));
        is_whole
    }

    /// Goes back to the head of the queue. Where the queue can name what it wants, it takes those and skips the rest.
    pub fn rewind(&mut self, queue: &Queue) {
        self.cursor = Cursor::default();
        match (self.key, self.group) {
            (Some(key), _) => self.again.extend([key]),
            (_, Some(group)) => self.again.extend(queue.groups.from(group, FIRST_RANK).map(|(_, key)| key)),
            _ => return,
        }
        (0..MessageKey::LANES).filter_map(|lane| queue.index.last_of(lane)).for_each(|last| self.cursor.pass(last.key));
    }

    /// Leaves out a message, and all before it in its lane.
    pub fn skip_through(&mut self, key: MessageKey) {
        self.cursor.pass(key);
        self.again.retain(|other| other.lane() != key.lane() || *other > key);
    }

    /// Notes that a message is on offer again.
    pub fn reconsider(&mut self, slot: &Slot) {
        if self.cursor.has_passed(slot.key) && slot.tags.meets(self.tags) {
            self.wanted.remove(&slot.key);
            self.again.insert(slot.key);
        }
    }

    pub fn examined(&mut self, key: MessageKey, is_wanted: bool) {
        self.being_read = self.being_read.saturating_sub(1);
        self.wanted.extend(is_wanted.then_some(key));
    }

    pub fn forget(&mut self, key: MessageKey) {
        self.wanted.remove(&key);
    }

    /// Takes one step towards the first message that it wants among those that are free.
    pub fn find(&mut self, queue: &Queue, credit: u64, is_free: impl Fn(&Slot) -> bool) -> Find {
        let unjudged = self.again.first().copied().into_iter().chain(self.cursor.search(&queue.index, self.tags)).min();
        let is_offered = |slot: &&Slot| is_free(slot) && !self.barred.contains(&slot.key);
        // An id is seldom shared, so reading ahead of the credit would only search the rest of the queue in vain.
        let batch = if self.tags == Tags::default() { READING_BATCH } else { credit.min(READING_BATCH) };
        let first = self.wanted.first().copied().filter(|first| unjudged.is_none_or(|key| *first < key));
        match (first, unjudged) {
            (Some(_), _) | (_, None) if self.being_read > 0 => Find::Later,
            _ if self.being_read >= batch => Find::Later,
            (Some(key), _) if queue.index.get(key).filter(is_offered).is_some() => Find::Wanted(key),
            (Some(key), _) => {
                self.forget(key);
                Find::Passed
            }
            (None, Some(key)) => {
                let is_in_group = |group| queue.membership(key).is_some_and(|(member, _)| member.id == group);
                let is_meant = self.key.is_none_or(|only| only == key) && self.group.is_none_or(is_in_group);
                let slot =
                    queue.index.get(key).filter(|slot| is_meant && slot.tags.meets(self.tags)).filter(is_offered);
                if !self.again.remove(&key) {
                    self.cursor.pass(key);
                }
                match slot {
                    Some(slot) if self.must_read => {
                        self.being_read += 1;
                        return Find::Unread(*slot);
                    }
                    slot => self.wanted.extend(slot.map(|slot| slot.key)),
                }
                Find::Passed
            }
            (None, None) => Find::Nothing,
        }
    }
}
