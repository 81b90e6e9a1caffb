//! One consumer or browser: its credit, what it has fetched, and what the application holds.

mod buffer;
mod footing;
mod settling;

use std::{
    collections::BTreeMap,
    task::{Poll, Waker},
};

use bytes::Bytes;
use foldhash::HashSet;
use keelmq_model::{
    MessageKey, Outcome, Reason, Refusal,
    conversation::{Assembly, OpenGroups},
    operation::{ConsumerId, Delivery, MAX_HELD, Mode, Request, Terms},
};

#[cfg(test)]
pub use self::buffer::BUFFER_BYTES;
use self::{buffer::Buffer, footing::Footing, settling::Rewind};
use crate::Prefetch;

/// A message, or the certainty that there is none.
pub type Next = Result<Option<Delivery>, Refusal>;

/// The application is waiting for a message.
#[derive(Debug)]
struct Wait {
    since: u64,
    waker: Waker,
    /// When it began to ask whether there is none.
    asking_since: Option<u64>,
    /// The ticket of the drain under way, and the credit that it was sent with.
    drain: Option<(u64, u64)>,
    /// `Ok` means that the queue has no message.
    verdict: Option<Outcome>,
}

#[derive(Debug)]
pub struct Inbox {
    id: ConsumerId,
    terms: Terms,
    footing: Footing,
    /// Wakes whoever waits for it to become active.
    watcher: Option<Waker>,
    /// As far as the application has taken them.
    groups: OpenGroups,
    /// Its `total` counts down.
    prefetch: Prefetch,
    /// Deliveries received and allowed since the attach.
    received: u64,
    limit: u64,
    drains: u64,
    assembly: Assembly,
    buffer: Buffer,
    rewind: Option<Rewind>,
    held: HashSet<MessageKey>,
    /// Named in a change that has not been answered.
    settling: HashSet<MessageKey>,
    /// No such change has been answered since the last break.
    resuming: bool,
    /// The last message that a browser received in each lane.
    cursor: BTreeMap<usize, MessageKey>,
    wait: Option<Wait>,
    ended: Option<Refusal>,
}

impl Inbox {
    pub fn new(id: ConsumerId, terms: Terms, prefetch: Prefetch) -> Self {
        Self {
            id,
            terms,
            footing: Footing::Asking,
            watcher: None,
            groups: OpenGroups::default(),
            prefetch,
            received: 0,
            limit: 0,
            drains: 0,
            assembly: Assembly::default(),
            buffer: Buffer::default(),
            rewind: None,
            held: HashSet::default(),
            settling: HashSet::default(),
            resuming: false,
            cursor: BTreeMap::new(),
            wait: None,
            ended: None,
        }
    }

    /// Asks for the credit and the drain that are due.
    pub fn send(&mut self, requests: &mut Vec<Request>) {
        // On a line that keeps breaking, deliveries would overtake the answer to a removal every time.
        if self.ended.is_some() || self.resuming || self.footing == Footing::Displaced {
            return;
        }
        let starved = self.wait.is_some() && self.buffer.is_empty();
        // Reading ahead any sooner would let deliveries overtake the answer that establishes it, in the same way.
        let ahead = if self.footing == Footing::Asking { 0 } else { self.prefetch.ahead };
        let ahead = u64::from(ahead).max(starved.into());
        let window = ahead.min(self.prefetch.total.unwrap_or(u64::MAX));
        let is_paused = self.buffer.is_full() || self.rewind.is_some();
        let room = if is_paused { 0 } else { window.saturating_sub(self.buffer.len() as u64) };
        let (granted, due) = (self.limit.max(self.received), self.received + room);
        if due < granted || (due > granted && (starved || 2 * (due - granted) >= window)) {
            self.limit = due;
            requests.push(Request::Credit { consumer: self.id, limit: due });
        }
        if self.rewind.is_some() {
            self.send_barrier(requests);
        } else if starved
            && let Some(wait @ Wait { asking_since: Some(_), drain: None, verdict: None, .. }) = &mut self.wait
        {
            self.drains += 1;
            wait.drain = Some((self.drains, self.limit));
            requests.push(Request::Drain { consumer: self.id, ticket: self.drains });
        }
    }

    pub fn part(&mut self, index: u32, bytes: &Bytes, now: u64) {
        self.assembly.add(index, bytes);
        // A long body on a slow link holds up the answer, but is progress.
        if let Some(Wait { asking_since: Some(since), .. }) = &mut self.wait {
            *since = now;
        }
    }

    pub fn deliver(&mut self, delivery: Delivery, now: u64) {
        let delivery = self.assembly.finish(delivery);
        let key = delivery.key;
        self.received += 1;
        if self.terms.mode == Mode::Browse {
            let last = self.cursor.entry(key.lane()).or_insert(key);
            *last = key.max(*last);
        }
        // After a break, a message whose lock was lost can come round again.
        if !self.held.contains(&key) {
            self.buffer.push(delivery, now);
            self.wake();
        }
    }

    pub fn drained(&mut self, ticket: u64, outcome: Outcome, requests: &mut Vec<Request>) {
        self.end_rewind(ticket, requests);
        let drain = self.wait.as_mut().and_then(|wait| wait.drain.take_if(|(asked, _)| *asked == ticket));
        let Some((_, limit)) = drain else { return };
        // A drain that ran out of credit says nothing about the queue, and is sent again.
        if outcome.is_err() || (self.buffer.is_empty() && self.rewind.is_none() && self.received < limit) {
            self.conclude(outcome);
        }
    }

    /// Ends the application's wait.
    pub fn conclude(&mut self, verdict: Outcome) {
        if let Some(wait) = &mut self.wait {
            wait.verdict = Some(verdict);
            self.wake();
        }
    }

    pub fn is_waiting(&self) -> bool {
        self.wait.is_some()
    }

    /// Since when the application has waited in vain, given since when no ready member has been in touch.
    pub fn stalled_since(&self, unserved_since: Option<u64>) -> Option<u64> {
        let wait = self.wait.as_ref()?;
        unserved_since.map(|since| since.max(wait.since)).into_iter().chain(wait.asking_since).min()
    }

    /// Hands over the next fetched message that has not expired meanwhile.
    pub fn take(&mut self, now: u64, requests: &mut Vec<Request>) -> Option<Delivery> {
        if self.prefetch.total == Some(0) || self.holds_too_many() || self.rewind.is_some() {
            return None;
        }
        // Whether it is a repeat or a redelivery is known only when the change is answered. Those behind it wait.
        while !self.settling.contains(&self.buffer.first_key()?) {
            let delivery = self.buffer.pop(now)?;
            if delivery.message.descriptor.lifetime_ms == Some(0) {
                self.hand_back(&[delivery.key], false, requests);
                continue;
            }
            self.prefetch.total = self.prefetch.total.map(|total| total - 1);
            if self.terms.mode == Mode::Get {
                self.held.insert(delivery.key);
                self.groups.note(&delivery);
            }
            return Some(delivery);
        }
        None
    }

    /// Takes a message or waits for one. With `asking`, the queue manager's word that there is none ends the wait too.
    pub fn poll(&mut self, asking: bool, waker: &Waker, now: u64, requests: &mut Vec<Request>) -> Poll<Next> {
        let next = if let Some(delivery) = self.take(now, requests) {
            Ok(Some(delivery))
        } else if let Some(refusal) = &self.ended {
            Err(refusal.clone())
        } else if self.prefetch.total == Some(0) {
            Ok(None)
        } else if self.holds_too_many() {
            let detail =
                format!("this consumer holds {MAX_HELD} messages of {}; remove or release some", self.terms.queue);
            Err(Refusal::new(Reason::SYNCPOINT_LIMIT_REACHED, detail))
        } else if let Some(verdict) = self.wait.as_mut().and_then(|wait| wait.verdict.take()) {
            verdict.map(|()| None)
        } else {
            let start = || Wait { since: now, waker: waker.clone(), asking_since: None, drain: None, verdict: None };
            let wait = self.wait.get_or_insert_with(start);
            wait.waker.clone_from(waker);
            wait.asking_since = wait.asking_since.or(asking.then_some(now));
            return Poll::Pending;
        };
        self.stop_waiting();
        Poll::Ready(next)
    }

    pub fn stop_waiting(&mut self) {
        self.wait = None;
    }

    fn holds_too_many(&self) -> bool {
        self.held.len() >= MAX_HELD
    }

    fn wake(&mut self) {
        self.watcher.take().into_iter().for_each(Waker::wake);
        if let Some(wait) = &self.wait {
            wait.waker.wake_by_ref();
        }
    }
}

fn sorted(keys: &HashSet<MessageKey>) -> Vec<MessageKey> {
    let mut keys: Vec<_> = keys.iter().copied().collect();
    keys.sort_unstable();
    keys
}
