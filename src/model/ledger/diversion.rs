//! Messages that the queue manager sends elsewhere: poison messages, and reports.
//!
//! A move changes only the index. The body stays where it was written, and no failure can come between leaving one queue
//! and joining the other.

use super::{Door, Ledger, Owed, Parcel, Place, record::Put, turn::Turn};
use crate::{MessageKey, Name, Reason, Refusal, message::DeadLetter};

impl Ledger {
    /// The reports that are still to be put, oldest first.
    pub fn owed_reports(&self) -> impl Iterator<Item = (u64, &Owed)> {
        self.owed.iter().map(|(number, owed)| (*number, owed))
    }

    /// Raises backout counts, and moves aside the messages that have reached their queue's BOTHRESH.
    pub(super) fn back_out(&mut self, name: &str, keys: &[MessageKey], turn: &mut Turn) {
        self.count_backouts(name, keys, u16::MAX, turn);
    }

    /// As [`back_out`](Self::back_out), with any BOTHRESH reached at once.
    pub(super) fn reject(&mut self, name: &str, keys: &[MessageKey], turn: &mut Turn) {
        self.count_backouts(name, keys, 1, turn);
    }

    fn count_backouts(&mut self, name: &str, keys: &[MessageKey], most_tries: u16, turn: &mut Turn) {
        for &key in keys {
            let Some(queue) = self.queues.get_mut(name).filter(|queue| queue.is_free(key)) else { continue };
            let Some(slot) = queue.index.get_mut(key) else { continue };
            slot.backout_count = slot.backout_count.saturating_add(1);
            let threshold = queue.rules.backout_threshold.min(most_tries.into());
            if threshold > 0 && u64::from(slot.backout_count) >= threshold && slot.deadline_ms() > turn.time_ms {
                let persistent = slot.persistent;
                self.move_aside(name, key, persistent, turn);
            }
        }
    }

    /// If no queue can take the message it stays, and its next backout tries again.
    fn move_aside(&mut self, name: &str, key: MessageKey, persistent: bool, turn: &mut Turn) -> Option<()> {
        let queue = self.queues.get(name)?;
        let elsewhere = |to: &Option<Name>| self.with_room(to, persistent).filter(|to| *to != queue.name);
        let (backout_queue, dead_letter_queue) =
            (elsewhere(&queue.rules.backout_queue), elsewhere(&self.rules.dead_letter_queue));
        let is_discardable = queue.extra(key).is_some_and(|extra| extra.reports.discard);
        if backout_queue.is_none() && dead_letter_queue.is_none() && !is_discardable {
            return None;
        }
        turn.news(&queue.name).has_shrunk = true;
        let parcel = self.queues.get_mut(name)?.take(key)?;
        match backout_queue {
            Some(to) => self.lodge(&to, parcel, turn),
            None => {
                let reason = Reason::BACKOUT_THRESHOLD_REACHED;
                turn.owe(reason.0.into(), parcel.reports().exception, &parcel);
                self.dead_letter(&dead_letter_queue.filter(|_| !is_discardable)?, parcel, (name, reason), turn)
            }
        }
    }

    /// Puts an owed report, unless that has been done. One that is `refused` goes to the dead-letter queue.
    pub(super) fn report(&mut self, number: u64, put: &Put, place: Place, refused: Option<Refusal>, turn: &mut Turn) {
        let Some(owed) = self.owed.remove(&number) else { return };
        let parts = || if put.parts > 0 { owed.original.parts().to_vec() } else { Vec::new() };
        let Some(refusal) = refused.or_else(|| self.put(put, (parts(), place), None, turn).err()) else { return };
        let parcel = put.parcel(parts(), place, Door::of(&Default::default()), turn.time_ms);
        match self.with_room(&self.rules.dead_letter_queue, parcel.slot.persistent) {
            Some(to) => _ = self.dead_letter(&to, parcel, (put.queue, refusal.reason), turn),
            None => turn.applied.dropped_reports.push(refusal),
        }
    }

    /// The local queue that a name leads to, if it can take a message.
    fn with_room(&self, name: &Option<Name>, persistent: bool) -> Option<Name> {
        let (queue, _) = self.destination(name.as_ref()?.as_str()).ok()?;
        queue.admits(1, persistent).ok().map(|()| queue.name.clone())
    }

    fn dead_letter(
        &mut self,
        to: &Name,
        mut parcel: Parcel,
        (from, reason): (&str, Reason),
        turn: &mut Turn,
    ) -> Option<()> {
        let header = DeadLetter { reason, queue: from.into(), manager: None, time_ms: turn.time_ms };
        parcel.extra.get_or_insert_default().dead_letter = Some(header.into());
        self.lodge(to, parcel, turn)
    }

    /// A message that is set aside is there to be looked at, so it loses its expiry.
    fn lodge(&mut self, to: &Name, mut parcel: Parcel, turn: &mut Turn) -> Option<()> {
        (parcel.slot.backout_count, parcel.slot.expires_ms) = (0, None);
        self.queues.get_mut(to).map(|queue| queue.accept(parcel, 0, turn))
    }
}
