//! Picking a message for a consumer that has a [search](super::search) of its own, and keeping each group to one.

use super::{
    Dispatcher, Holder, Pick,
    search::{Find, Search},
};
use crate::{
    MessageKey,
    ledger::{END, FIRST_RANK, Queue, Rank, Slot},
    message::{Id, Membership, Position},
    operation::Grouping,
};

/// The most messages that a search passes over before others have a turn.
const SEARCH_STEPS: usize = 2048;
/// Beyond about this many, a group that has no message on the queue loses its owner.
const MAX_OWNED_GROUPS: usize = 65_536;
/// The position of a numbered group's first message.
const START: Position = (1, 0);

/// The consumer that a group stays with.
#[derive(Debug, Clone, Copy)]
pub(super) struct Owner {
    holder: Holder,
    /// The position after the furthest message that it has been given, and the latest arrival among them.
    reached: Position,
    newest: u64,
    /// No message of the group before this rank is free, while the queue has had just this many latecomers.
    pub hint: Option<(Rank, u64)>,
}

impl Dispatcher {
    pub(super) fn pick_by_search(&mut self, queue: &Queue, holder: Holder, search: &mut Search, now_ms: u64) -> Pick {
        let Some(consumer) = self.consumers.get(&holder) else { return Pick::Nothing };
        let (is_browser, credit) = (consumer.is_browser, consumer.credit());
        // Its group may have been finished by another, or have expired.
        search.current.take_if(|group| queue.groups.first(*group).is_none() && queue.groups.progress(*group).is_none());
        if let Some(group) = search.current {
            let is_start = |key| queue.membership(key).is_some_and(|(member, _)| member.position() == START);
            match self.next_in_group(queue, search, group, now_ms) {
                // A group that is handed back from its start has not begun, and an earlier one may be back too.
                Some(key) if is_start(key) && !search.must_read => search.current = None,
                Some(key) => return self.offer(key),
                None if self.reached(queue, group) == Some(END) => search.current = None,
                None => return Pick::Nothing,
            }
        }
        for _ in 0..SEARCH_STEPS {
            let key = match search.find(queue, credit, |slot| self.is_free(slot, now_ms)) {
                Find::Wanted(key) => key,
                Find::Passed => continue,
                Find::Unread(slot) => return Pick::Unread(slot),
                Find::Later => return Pick::Later,
                Find::Nothing => return Pick::Nothing,
            };
            let chosen = match queue.membership(key).filter(|_| !is_browser) {
                Some((member, _)) => match self.owners.get(&member.id) {
                    // What its owner has refused for good is anybody's.
                    Some(owner) if owner.holder != holder => self.has_barred(owner.holder, key).then_some(key),
                    _ if search.skips_in_groups() => Some(key),
                    _ => self.next_in_group(queue, search, member.id, now_ms),
                },
                None => Some(key),
            };
            match chosen {
                Some(chosen) => return self.offer(chosen),
                None => search.forget(key),
            }
        }
        self.is_unfinished = true;
        Pick::Later
    }

    /// The first free message of a group that no other consumer owns, if the grouping lets it go now.
    fn next_in_group(&self, queue: &Queue, search: &mut Search, group: Id, now_ms: u64) -> Option<MessageKey> {
        let (groups, owner) = (&queue.groups, self.owners.get(&group));
        let hint = owner.and_then(|owner| owner.hint).filter(|(_, latecomers)| *latecomers == groups.latecomers);
        let rank @ (position, key) =
            groups.from(group, hint.map_or(FIRST_RANK, |(rank, _)| rank)).find(|(_, key)| {
                !search.barred.contains(key) && queue.index.get(*key).is_some_and(|slot| self.is_free(slot, now_ms))
            })?;
        if search.grouping == Grouping::AsArrived {
            return Some(key);
        }
        // An earlier consumer's messages may still be on their way out, and are no gap.
        let first = if owner.is_some() { rank } else { groups.first(group)? };
        let reached = self.reached(queue, group);
        let is_whole = |grouping| match (grouping, reached) {
            (Grouping::WholeGroups, None) => groups.has_rest_of_group(group, first),
            // One that was handed back has had its wait.
            (Grouping::WholeMessages, _) if position.1 == 0 && Some(position) >= reached => {
                groups.has_rest_of_message(group, rank)
            }
            _ => true,
        };
        let is_due = first.0 <= reached.unwrap_or_default() || first.0 == START;
        (is_due && search.unless_known_incomplete(group, groups.version, is_whole)).then_some(key)
    }

    /// The position after all that has been given out of a group, if anything has.
    fn reached(&self, queue: &Queue, group: Id) -> Option<Position> {
        self.owners.get(&group).map(|owner| owner.reached).max(queue.groups.progress(group))
    }

    fn has_barred(&self, holder: Holder, key: MessageKey) -> bool {
        let search = self.consumers.get(&holder).and_then(|consumer| consumer.search.as_ref());
        search.is_some_and(|search| search.barred.contains(&key))
    }

    fn is_free(&self, slot: &Slot, now_ms: u64) -> bool {
        slot.deadline_ms() > now_ms && !self.locks.contains_key(&slot.key)
    }

    /// Notes that a consumer has had a grouped message with a body of this `length`: `key` just now, or one earlier.
    pub(super) fn follow_group(
        &mut self,
        queue: &Queue,
        holder: Holder,
        (member, length): (Membership, u32),
        key: Option<MessageKey>,
    ) {
        if self.owners.len() >= 2 * self.owners_kept + MAX_OWNED_GROUPS {
            self.owners.retain(|group, _| queue.groups.first(*group).is_some());
            self.owners_kept = self.owners.len();
        }
        let (next, arrival) = (member.next(length).unwrap_or(END), key.map_or(0, MessageKey::arrival));
        let owner = self.owners.entry(member.id).or_insert(Owner { holder, reached: next, newest: 0, hint: None });
        let search = self.consumers.get_mut(&holder).and_then(|consumer| consumer.search.as_mut());
        let Some(search) = search.filter(|_| owner.holder == holder) else { return };
        let is_id_used_again = owner.reached == END && member.position() <= START && arrival > owner.newest;
        owner.reached = if is_id_used_again { next } else { next.max(owner.reached) };
        owner.newest = arrival.max(owner.newest);
        let hint = key.map(|key| ((member.position(), key), queue.groups.latecomers));
        owner.hint = hint.filter(|_| !search.skips_in_groups());
        if search.grouping >= Grouping::Logical {
            search.current = (next != END).then_some(member.id);
        }
    }

    /// Lets others have the groups of a consumer that has gone.
    pub(super) fn disown(&mut self, queue: &Queue, holder: Holder) {
        let left = self.owners.extract_if(|_, owner| owner.holder == holder).map(|(group, _)| group);
        let left: Vec<Id> = left.filter(|group| queue.groups.first(*group).is_some()).collect();
        let getters = self.consumers.values_mut().filter(|consumer| !consumer.is_browser && !left.is_empty());
        for search in getters.flat_map(|consumer| &mut consumer.search) {
            if search.must_read {
                let members = left.iter().flat_map(|group| queue.groups.from(*group, FIRST_RANK));
                members.filter_map(|(_, key)| queue.index.get(key)).for_each(|slot| search.reconsider(slot));
            } else {
                search.rewind(queue);
            }
        }
    }
}
