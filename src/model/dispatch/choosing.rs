//! Picking a message for a consumer that has a [search](super::search) of its own, and keeping each group to one.

use super::{
    Dispatcher, Holder, Pick,
    search::{Find, Search},
};
use crate::{
    MessageKey,
    ledger::{FIRST_RANK, Queue, Rank, Slot},
    message::{Id, Membership},
    operation::Grouping,
};

/// The most messages that a search passes over before others have a turn.
const SEARCH_STEPS: usize = 2048;
/// Beyond about this many, a group that has no message on the queue loses its owner.
const MAX_OWNED_GROUPS: usize = 65_536;

/// The consumer that a group stays with.
#[derive(Debug, Clone, Copy)]
pub(super) struct Owner {
    pub holder: Holder,
    /// No message of the group before this is free, as far as is known.
    pub from: Rank,
}

impl Dispatcher {
    pub(super) fn pick_by_search(&mut self, queue: &Queue, holder: Holder, search: &mut Search, now_ms: u64) -> Pick {
        let Some(consumer) = self.consumers.get(&holder) else { return Pick::Nothing };
        let (is_browser, credit) = (consumer.is_browser, consumer.credit());
        if let Some((group, expected)) = search.current {
            // Its next message may have come late, or been handed back.
            let from = self.owners.get(&group).map_or(FIRST_RANK, |owner| owner.from.min((expected, MessageKey(0))));
            let next =
                self.first_free(queue, search, (group, from), now_ms).filter(|(position, _)| *position <= expected);
            return next
                .filter(|rank| is_ready(queue, search, group, *rank))
                .map_or(Pick::Nothing, |(_, key)| self.offer(key));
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
                Some((member, _)) => self.choose_in_group(queue, holder, search, (member, key), now_ms),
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

    /// What to give a consumer that has come to a grouped message: the first of that group, or none.
    fn choose_in_group(
        &self,
        queue: &Queue,
        holder: Holder,
        search: &Search,
        (member, key): (Membership, MessageKey),
        now_ms: u64,
    ) -> Option<MessageKey> {
        let (group, rank) = (member.id, (member.position(), key));
        let from = match self.owners.get(&group) {
            // What its owner has refused for good is anybody's.
            Some(owner) if owner.holder != holder => {
                return self.consumers.get(&owner.holder)?.search.as_ref()?.barred.contains(&key).then_some(key);
            }
            Some(owner) if rank >= owner.from => owner.from,
            _ => FIRST_RANK,
        };
        if search.grouping == Grouping::AsArrived && search.is_selective() {
            return Some(key);
        }
        let first = self.first_free(queue, search, (group, from), now_ms)?;
        let may_begin = match search.grouping {
            Grouping::AsArrived => true,
            Grouping::Logical | Grouping::WholeMessages => queue.groups.can_begin(group),
            Grouping::WholeGroups => queue.groups.can_begin(group) && queue.groups.has_rest_of_group(group, first),
        };
        (may_begin && is_ready(queue, search, group, first)).then_some(first.1)
    }

    fn first_free(&self, queue: &Queue, search: &Search, (group, from): (Id, Rank), now_ms: u64) -> Option<Rank> {
        queue.groups.from(group, from).find(|(_, key)| {
            !search.barred.contains(key) && queue.index.get(*key).is_some_and(|slot| self.is_free(slot, now_ms))
        })
    }

    fn is_free(&self, slot: &Slot, now_ms: u64) -> bool {
        slot.deadline_ms() > now_ms && !self.locks.contains_key(&slot.key)
    }

    /// Notes that a consumer has had a grouped message, whose body has this `length`.
    pub(super) fn follow_group(&mut self, queue: &Queue, holder: Holder, member: Membership, length: u32, from: Rank) {
        if self.owners.len() >= 2 * self.owners_kept + MAX_OWNED_GROUPS {
            self.owners.retain(|group, _| queue.groups.from(*group, FIRST_RANK).next().is_some());
            self.owners_kept = self.owners.len();
        }
        let owner = self.owners.entry(member.id).or_insert(Owner { holder, from });
        let search = self.consumers.get_mut(&holder).and_then(|consumer| consumer.search.as_mut());
        if let Some(search) = search.filter(|_| owner.holder == holder) {
            owner.from = from;
            if search.grouping >= Grouping::Logical {
                search.current = member.next(length).map(|next| (member.id, next));
            }
        }
    }

    /// Lets others have the groups of a consumer that has gone.
    pub(super) fn disown(&mut self, queue: &Queue, holder: Holder) {
        let mut has_left_any = false;
        self.owners.retain(|group, owner| {
            has_left_any |= owner.holder == holder && queue.groups.from(*group, FIRST_RANK).next().is_some();
            owner.holder != holder
        });
        if has_left_any {
            let getters = self.consumers.values_mut().filter(|consumer| !consumer.is_browser);
            getters.flat_map(|consumer| &mut consumer.search).for_each(|search| search.rewind(queue));
        }
    }
}

/// Whether a segment need not wait for the rest of its message.
fn is_ready(queue: &Queue, search: &Search, group: Id, rank: Rank) -> bool {
    let ((_, offset), _) = rank;
    search.grouping != Grouping::WholeMessages || offset > 0 || queue.groups.has_rest_of_message(group, rank)
}
