//! One consumer or browser: its credit, what it has fetched, and what the application holds.

use std::{
    collections::{BTreeMap, VecDeque},
    task::{Poll, Waker},
};

use bytes::Bytes;
use foldhash::HashSet;
use keelmq_model::{
    MessageKey, Outcome, Reason, Refusal,
    conversation::{Assembly, OpenGroups},
    operation::{Change, ConsumerId, Delivery, MAX_HELD, Mode, Request, Resumption, Sharing, Terms},
};

use crate::Prefetch;

/// Credit is withdrawn while this much is fetched and not taken.
pub const BUFFER_BYTES: usize = 8 << 20;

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

/// Where a consumer stands with the queue manager.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Footing {
    /// Its first attach may yet be refused.
    Asking,
    /// It waits in line for the queue.
    Waiting,
    Active,
    /// It came back after a break to find the queue in use, perhaps by its own old connection. It keeps trying.
    Displaced,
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
    buffer: VecDeque<Delivery>,
    buffer_bytes: usize,
    buffered: HashSet<MessageKey>,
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
            buffer: VecDeque::new(),
            buffer_bytes: 0,
            buffered: HashSet::default(),
            held: HashSet::default(),
            settling: HashSet::default(),
            resuming: false,
            cursor: BTreeMap::new(),
            wait: None,
            ended: None,
        }
    }

    pub fn attach(&mut self, requests: &mut Vec<Request>) {
        let holds = match self.terms.mode {
            _ if self.ended.is_some() => return,
            Mode::Get => sorted(&self.held),
            Mode::Browse => self.cursor.values().copied().collect(),
        };
        if self.footing != Footing::Asking {
            if self.terms.sharing == Sharing::Exclusive {
                self.terms.sharing = Sharing::Standby;
            }
            self.footing = self.footing_once_attached();
        }
        let resumption = Resumption { holds, groups: self.groups.list() };
        requests.push(Request::Attach { consumer: self.id, terms: Box::new(self.terms.clone()), resumption });
        self.wake();
    }

    /// Notes that its first attach was not refused, unless it was.
    pub fn establish(&mut self) -> Outcome {
        if self.footing == Footing::Asking {
            self.footing = self.footing_once_attached();
        }
        self.ended.clone().map_or(Ok(()), Err)
    }

    fn footing_once_attached(&self) -> Footing {
        if self.terms.sharing == Sharing::Standby { Footing::Waiting } else { Footing::Active }
    }

    pub fn come_back(&mut self, requests: &mut Vec<Request>) {
        if self.footing == Footing::Displaced {
            self.attach(requests);
            self.send(requests);
        }
    }

    pub fn activate(&mut self) {
        self.footing = Footing::Active;
        self.wake();
    }

    pub fn is_active(&self) -> bool {
        self.footing == Footing::Active && self.ended.is_none()
    }

    pub fn poll_active(&mut self, waker: &Waker) -> Poll<Outcome> {
        match &self.ended {
            Some(refusal) => Poll::Ready(Err(refusal.clone())),
            None if self.is_active() => Poll::Ready(Ok(())),
            None => {
                self.watcher = Some(waker.clone());
                Poll::Pending
            }
        }
    }

    pub fn detach(mut self, requests: &mut Vec<Request>) {
        if self.ended.is_none() {
            // Without credit, what is released cannot come straight back.
            requests.push(Request::Credit { consumer: self.id, limit: 0 });
            if !self.held.is_empty() {
                requests.push(Request::Release { consumer: self.id, keys: sorted(&self.held), seen: true });
            }
            requests.push(Request::Detach { consumer: self.id });
        }
        self.wake();
    }

    /// Forgets what lasted only as long as the connection.
    pub fn disconnect(&mut self) {
        (self.received, self.limit, self.assembly) = (0, 0, Assembly::default());
        self.resuming = !self.settling.is_empty();
        if self.footing == Footing::Active && matches!(self.terms.sharing, Sharing::Exclusive | Sharing::Standby) {
            self.footing = Footing::Waiting;
        }
        if let Some(wait) = &mut self.wait {
            wait.drain = None;
        }
        // Their locks are gone, so another consumer may be given them.
        if self.terms.mode == Mode::Get {
            self.clear_buffer();
        }
    }

    /// Asks for the credit and the drain that are due.
    pub fn send(&mut self, requests: &mut Vec<Request>) {
        // On a line that keeps breaking, deliveries would overtake the answer to a removal every time.
        if self.ended.is_some() || self.resuming || self.footing == Footing::Displaced {
            return;
        }
        let starved = self.wait.is_some() && self.buffer.is_empty();
        let ahead = u64::from(self.prefetch.ahead).max(starved.into());
        let window = ahead.min(self.prefetch.total.unwrap_or(u64::MAX));
        let room = if self.buffer_bytes < BUFFER_BYTES { window.saturating_sub(self.buffer.len() as u64) } else { 0 };
        let (granted, due) = (self.limit.max(self.received), self.received + room);
        if due < granted || (due > granted && (starved || 2 * (due - granted) >= window)) {
            self.limit = due;
            requests.push(Request::Credit { consumer: self.id, limit: due });
        }
        if starved && let Some(wait @ Wait { asking_since: Some(_), drain: None, verdict: None, .. }) = &mut self.wait {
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

    pub fn deliver(&mut self, delivery: Delivery) {
        let delivery = self.assembly.finish(delivery);
        let key = delivery.key;
        self.received += 1;
        let fresh = match self.terms.mode {
            // After a break, a message whose lock was lost can come round again.
            Mode::Get => !self.held.contains(&key) && self.buffered.insert(key),
            Mode::Browse => {
                let last = self.cursor.entry(key.lane()).or_insert(key);
                *last = key.max(*last);
                true
            }
        };
        if fresh {
            self.buffer_bytes += delivery.message.weight();
            self.buffer.push_back(delivery);
            self.wake();
        }
    }

    pub fn drained(&mut self, ticket: u64, outcome: Outcome) {
        let drain = self.wait.as_mut().and_then(|wait| wait.drain.take_if(|(asked, _)| *asked == ticket));
        let Some((_, limit)) = drain else { return };
        // A drain that ran out of credit says nothing about the queue, and is sent again.
        if outcome.is_err() || (self.buffer.is_empty() && self.received < limit) {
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

    pub fn end(&mut self, refusal: Refusal) {
        if refusal.reason == Reason::OBJECT_IN_USE && self.footing != Footing::Asking {
            self.disconnect();
            self.footing = Footing::Displaced;
            return;
        }
        self.clear_buffer();
        self.ended = Some(refusal);
        self.wake();
    }

    pub fn is_waiting(&self) -> bool {
        self.wait.is_some()
    }

    /// Since when the application has waited in vain, given since when no ready member has been in touch.
    pub fn stalled_since(&self, unserved_since: Option<u64>) -> Option<u64> {
        let wait = self.wait.as_ref()?;
        unserved_since.map(|since| since.max(wait.since)).into_iter().chain(wait.asking_since).min()
    }

    /// Hands over the next fetched message.
    pub fn take(&mut self) -> Option<Delivery> {
        // Whether it is a repeat or a redelivery is known only when the change is answered. Those behind it wait.
        if self.prefetch.total == Some(0) || self.holds_too_many() || self.settling.contains(&self.buffer.front()?.key)
        {
            return None;
        }
        let delivery = self.buffer.pop_front()?;
        self.buffer_bytes -= delivery.message.weight();
        self.prefetch.total = self.prefetch.total.map(|total| total - 1);
        if self.terms.mode == Mode::Get {
            self.buffered.remove(&delivery.key);
            self.held.insert(delivery.key);
            self.groups.note(&delivery);
        }
        Some(delivery)
    }

    /// Takes a message or waits for one. With `asking`, the queue manager's word that there is none ends the wait too.
    pub fn poll(&mut self, asking: bool, waker: &Waker, now: u64) -> Poll<Next> {
        let next = if let Some(delivery) = self.take() {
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

    /// Takes `keys` out of the application's hands, all or none.
    fn give_back(&mut self, keys: &[MessageKey]) -> Outcome {
        let Some(stranger) = keys.iter().position(|key| !self.held.remove(key)) else { return Ok(()) };
        self.held.extend(&keys[..stranger]);
        let queue = &self.terms.queue;
        Err(match self.terms.mode {
            Mode::Get => Refusal::new(
                Reason::HOBJ_ERROR,
                format!("this consumer of {queue} does not hold message {}; settle each one once", keys[stranger].0),
            ),
            Mode::Browse => {
                Refusal::new(Reason::NOT_OPEN_FOR_INPUT, format!("{queue} is open for browsing, which holds nothing"))
            }
        })
    }

    pub fn release(&mut self, keys: Vec<MessageKey>, requests: &mut Vec<Request>) -> Outcome {
        self.give_back(&keys)?;
        if self.ended.is_none() {
            requests.push(Request::Release { consumer: self.id, keys, seen: true });
        }
        Ok(())
    }

    pub fn begin_settling(&mut self, change: &Change) -> Outcome {
        let keys: Vec<_> = change.settled_keys().collect();
        self.give_back(&keys)?;
        self.settling.extend(keys);
        Ok(())
    }

    pub fn settled(&mut self, change: &Change, outcome: &Outcome, requests: &mut Vec<Request>) {
        self.resuming = false;
        change.settled_keys().for_each(|key| _ = self.settling.remove(&key));
        match (change, outcome) {
            (Change::Remove { keys, .. } | Change::Acknowledge { removed: keys, .. }, Ok(())) => self.unbuffer(keys),
            (Change::Enlist { keys, .. }, Ok(())) if keys.iter().any(|key| self.buffered.contains(key)) => {
                // The unit may have been backed out already. A message that has come round for that reason stays, or
                // is released so that it comes again.
                let enlisted: HashSet<_> = keys.iter().collect();
                let is_repeat = |delivery: &&Delivery| delivery.backout_count == 0 && enlisted.contains(&delivery.key);
                let keys: Vec<_> = self.buffer.iter().filter(is_repeat).map(|delivery| delivery.key).collect();
                if !keys.is_empty() {
                    self.unbuffer(&keys);
                    requests.push(Request::Release { consumer: self.id, keys, seen: false });
                }
            }
            _ => {}
        }
        if !self.buffer.is_empty() {
            self.wake();
        }
    }

    fn unbuffer(&mut self, keys: &[MessageKey]) {
        if keys.iter().filter(|key| self.buffered.remove(key)).count() > 0 {
            self.buffer.retain(|delivery| self.buffered.contains(&delivery.key));
            self.buffer_bytes = self.buffer.iter().map(|delivery| delivery.message.weight()).sum();
        }
    }

    fn holds_too_many(&self) -> bool {
        self.held.len() >= MAX_HELD
    }

    fn clear_buffer(&mut self) {
        self.buffer.clear();
        self.buffered.clear();
        self.buffer_bytes = 0;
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
