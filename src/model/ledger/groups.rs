//! The grouped messages of one queue, in the order of their groups.

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

use crate::{
    MessageKey,
    message::{Id, Membership, Position},
};

/// Where a message stands within its group.
pub type Rank = (Position, MessageKey);

/// The rank before all others.
pub const FIRST_RANK: Rank = ((0, 0), MessageKey(0));
const LAST_RANK: Rank = ((u32::MAX, u32::MAX), MessageKey(u64::MAX));

/// What follows a message in its group.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Link {
    next: Option<Position>,
    is_cut_short: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Groups {
    members: OrdMap<(Id, Rank), Link>,
    /// Those that have lost messages and still have some.
    begun: OrdSet<Id>,
}

impl Groups {
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// A group's messages from some rank on.
    pub fn from(&self, group: Id, first: Rank) -> impl Iterator<Item = Rank> {
        self.links(group, first).map(|(rank, _)| rank)
    }

    /// Whether a group's first message is here, or has been taken.
    pub fn can_begin(&self, group: Id) -> bool {
        let starts = |((sequence, offset), _): Rank| sequence <= 1 && offset == 0;
        self.begun.contains(&group) || self.from(group, FIRST_RANK).next().is_some_and(starts)
    }

    /// Whether everything from the message at `first` to the end of its group is here.
    pub fn has_rest_of_group(&self, group: Id, first: Rank) -> bool {
        // Until the last has come, this spares each arrival a walk through all the others.
        let last = self.members.get_prev(&(group, LAST_RANK)).filter(|((id, _), _)| *id == group);
        last.is_some_and(|(_, link)| link.next.is_none()) && self.is_unbroken(group, first, |link| link.next.is_none())
    }

    /// Whether everything from the segment at `first` to the end of its message is here.
    pub fn has_rest_of_message(&self, group: Id, first: Rank) -> bool {
        self.is_unbroken(group, first, |link| !link.is_cut_short)
    }

    fn is_unbroken(&self, group: Id, first: Rank, is_end: impl Fn(&Link) -> bool) -> bool {
        let mut expected = first.0;
        for ((position, _), link) in self.links(group, first) {
            if position > expected {
                return false;
            }
            match link.next.filter(|_| !is_end(link)) {
                Some(next) => expected = next,
                None => return true,
            }
        }
        false
    }

    fn links(&self, group: Id, first: Rank) -> impl Iterator<Item = (Rank, &Link)> {
        self.members.range((group, first)..=(group, LAST_RANK)).map(|((_, rank), link)| (*rank, link))
    }

    pub(super) fn add(&mut self, key: MessageKey, member: &Membership, length: u32) {
        let link = Link { next: member.next(length), is_cut_short: member.is_cut_short() };
        self.members.insert((member.id, (member.position(), key)), link);
    }

    pub(super) fn remove(&mut self, key: MessageKey, member: &Membership) {
        self.members.remove(&(member.id, (member.position(), key)));
        let has_more = self.from(member.id, FIRST_RANK).next().is_some();
        _ = if has_more { self.begun.insert(member.id) } else { self.begun.remove(&member.id) };
    }
}
