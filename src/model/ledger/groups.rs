//! The grouped messages of one queue, in the order of their groups, and how far each group has been consumed.

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use crate::{
    MessageKey,
    message::{Id, Membership, Position},
};

/// The most groups whose progress a queue remembers. It forgets those that have waited longest.
const MAX_BEGUN: usize = 65_536;

/// Where a message stands within its group.
pub type Rank = (Position, MessageKey);

/// The position after a group's last message.
pub const END: Position = (u32::MAX, u32::MAX);
/// The rank before all others.
pub const FIRST_RANK: Rank = ((0, 0), MessageKey(0));
const LAST_RANK: Rank = (END, MessageKey(u64::MAX));

/// What follows a message in its group.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Link {
    next: Position,
    is_cut_short: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Groups {
    members: OrdMap<(Id, Rank), Link>,
    /// For each group that has lost messages and is not over: the position after them, and the version when it was set.
    begun: OrdMap<Id, (Position, u64)>,
    by_version: OrdMap<u64, Id>,
    /// Rises with every change.
    pub version: u64,
    /// Rises when a message arrives that belongs before another of its group.
    pub latecomers: u64,
}

impl Groups {
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// A group's messages from some rank on.
    pub fn from(&self, group: Id, first: Rank) -> impl Iterator<Item = Rank> {
        self.links(group, first..=LAST_RANK).map(|(rank, _)| rank)
    }

    pub fn first(&self, group: Id) -> Option<Rank> {
        self.from(group, FIRST_RANK).next()
    }

    /// The position after the furthest message that has left a group which is not over.
    pub fn progress(&self, group: Id) -> Option<Position> {
        self.begun.get(&group).map(|(position, _)| *position)
    }

    /// Whether everything from the message at `first` to the end of its group is here.
    pub fn has_rest_of_group(&self, group: Id, first: Rank) -> bool {
        self.is_unbroken(group, first, LAST_RANK, |link| link.next == END)
    }

    /// Whether everything from the segment at `first` to the end of its message is here.
    pub fn has_rest_of_message(&self, group: Id, first: Rank) -> bool {
        let ((sequence, _), _) = first;
        self.is_unbroken(group, first, ((sequence, u32::MAX), LAST_RANK.1), |link| !link.is_cut_short)
    }

    fn is_unbroken(&self, group: Id, first: Rank, last: Rank, is_end: impl Fn(&Link) -> bool) -> bool {
        // Until the last has come, this spares each arrival a walk through all the others.
        if !self.links(group, first..=last).next_back().is_some_and(|(_, link)| is_end(link)) {
            return false;
        }
        let mut expected = first.0;
        let mut unbroken = self
            .links(group, first..=last)
            .take_while(|((position, _), link)| *position <= std::mem::replace(&mut expected, link.next));
        unbroken.any(|(_, link)| is_end(link))
    }

    fn links(
        &self,
        group: Id,
        ranks: std::ops::RangeInclusive<Rank>,
    ) -> impl DoubleEndedIterator<Item = (Rank, &Link)> {
        self.members.range((group, *ranks.start())..=(group, *ranks.end())).map(|((_, rank), link)| (*rank, link))
    }

    pub(super) fn add(&mut self, key: MessageKey, member: &Membership, length: u32) {
        let (rank, next) = ((member.position(), key), member.next(length).unwrap_or(END));
        self.version += 1;
        let is_late = self.from(member.id, rank).next().is_some();
        self.latecomers += u64::from(is_late);
        self.members.insert((member.id, rank), Link { next, is_cut_short: member.is_cut_short() });
    }

    pub(super) fn remove(&mut self, key: MessageKey, member: &Membership) {
        let Some(Link { next, .. }) = self.members.remove(&(member.id, (member.position(), key))) else { return };
        self.version += 1;
        let earlier = self.begun.remove(&member.id).inspect(|(_, version)| _ = self.by_version.remove(version));
        let progress = earlier.map_or(next, |(earlier, _)| next.max(earlier));
        if progress != END || self.first(member.id).is_some() {
            self.begun.insert(member.id, (progress, self.version));
            self.by_version.insert(self.version, member.id);
        }
        if let Some(&(version, oldest)) = self.by_version.get_min().filter(|_| self.begun.len() > MAX_BEGUN) {
            self.by_version.remove(&version);
            self.begun.remove(&oldest);
        }
    }
}
