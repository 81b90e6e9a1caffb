//! The benchmark's producers and consumers. They share one thread, to leave the cores to the members.

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use keelmq_client::{Client, Confirmation, Consumer, Delivery, Prefetch};
use keelmq_model::{Message, Name, Reason};
use tokio::sync::Notify;

use super::{
    mark::{Mark, Seen},
    report::Counts,
};
use crate::failure::Failure;

/// How long a consumer waits before it asks whether the queue is empty.
const LULL: Duration = Duration::from_millis(100);
const PREFETCH: Prefetch = Prefetch { ahead: 1024, total: None };
/// The most removals that one consumer leaves unconfirmed.
const REMOVALS: usize = 16;

#[derive(Debug)]
pub struct Plan {
    pub queue: Name,
    pub run: u32,
    pub message: Message,
    pub window: usize,
    pub count: Option<u64>,
    pub duration: Option<Duration>,
}

#[derive(Debug)]
pub struct Load {
    pub plan: Plan,
    pub counts: RefCell<Counts>,
    started: Instant,
    /// Ctrl-C was pressed.
    cut_short: Cell<bool>,
    sent: Cell<u64>,
    /// Wakes consumers that have taken as many as were put.
    more_sent: Notify,
    /// Messages that are removed or being removed, and how many to take in all, once that is known.
    taken: Cell<u64>,
    quota: Cell<Option<u64>>,
    seen: RefCell<Seen>,
}

impl Load {
    pub fn new(plan: Plan) -> Self {
        Self {
            plan,
            counts: RefCell::default(),
            started: Instant::now(),
            cut_short: Cell::default(),
            sent: Cell::default(),
            more_sent: Notify::new(),
            taken: Cell::default(),
            quota: Cell::default(),
            seen: RefCell::default(),
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Ends the run early. Returns whether that had been asked before.
    pub fn cut_short(&self) -> bool {
        self.cut_short.replace(true)
    }

    pub async fn run(&self, producers: &[Client], consumers: &[Client]) -> Result<(), Failure> {
        let draining = producers.is_empty();
        let produce = async {
            try_join_all(producers.iter().map(|client| self.produce(client))).await?;
            self.quota.set(Some(if draining { self.plan.count.unwrap_or(u64::MAX) } else { self.sent.get() }));
            self.more_sent.notify_waiters();
            Ok(())
        };
        let consume = try_join_all(consumers.iter().map(|client| self.consume(client, draining)));
        tokio::try_join!(biased; produce, consume).map(drop)
    }

    fn time_is_up(&self, elapsed: Duration) -> bool {
        self.cut_short.get() || self.plan.duration.is_some_and(|duration| elapsed >= duration)
    }

    async fn produce(&self, client: &Client) -> Result<(), Failure> {
        let mut unconfirmed = VecDeque::with_capacity(self.plan.window);
        let mut now = self.elapsed();
        loop {
            while unconfirmed.len() < self.plan.window
                && self.plan.count.is_none_or(|count| self.sent.get() < count)
                && !self.time_is_up(now)
            {
                let number = self.sent.replace(self.sent.get() + 1);
                let mark = Mark { run: self.plan.run, number, sent_us: now.as_micros() as u64 };
                let mut message = self.plan.message.clone();
                message.descriptor.correlation_id = Some(mark.to_id());
                unconfirmed.push_back((now, client.put(&self.plan.queue, message).await));
            }
            self.more_sent.notify_waiters();
            let Some((sent, confirmation)) = unconfirmed.pop_front() else { return Ok(()) };
            confirmation.await?;
            now = self.elapsed();
            let put = &mut self.counts.borrow_mut().put;
            put.add(self.plan.message.body.len(), now);
            put.time(now - sent);
        }
    }

    async fn consume(&self, client: &Client, draining: bool) -> Result<(), Failure> {
        let mut consumer = client.consume(&self.plan.queue, PREFETCH).await?;
        let mut removals: VecDeque<(Confirmation, Vec<(Mark, usize)>)> = VecDeque::new();
        let mut empty = false;
        loop {
            let all_put = self.quota.get().is_some();
            let done = empty || (all_put && !self.may_take()) || (draining && self.time_is_up(self.elapsed()));
            if done && removals.is_empty() {
                return Ok(());
            }
            let has_room = removals.len() < REMOVALS;
            tokio::select! {
                biased;
                Some(outcome) = async { Some((&mut removals.front_mut()?.0).await) } => {
                    let (_, marks) = removals.pop_front().expect("it was just confirmed");
                    match outcome {
                        Ok(()) => self.removed(&marks),
                        // A failover cost this consumer a lock, and what is left of the batch will come again.
                        Err(refusal) if refusal.reason == Reason::BACKED_OUT => {
                            self.taken.set(self.taken.get() - marks.len() as u64);
                            empty = false;
                        }
                        Err(refusal) => return Err(refusal.into()),
                    }
                }
                next = consumer.next_within(LULL), if !done && has_room => match next? {
                    Some(first) if self.turn().await => removals.push_back(self.take(first, &mut consumer).await?),
                    Some(spare) => consumer.release(vec![spare.key])?,
                    None => empty = all_put,
                },
            }
        }
    }

    /// Consumers take no more than were put, so a backlog keeps its depth.
    fn may_take(&self) -> bool {
        self.taken.get() < self.quota.get().unwrap_or(self.sent.get())
    }

    /// Waits until another message may be taken, or none ever will be.
    async fn turn(&self) -> bool {
        while !self.may_take() && self.quota.get().is_none() {
            self.more_sent.notified().await;
        }
        self.may_take()
    }

    /// Starts to remove `first` and whatever was fetched with it.
    async fn take(
        &self,
        first: Delivery,
        consumer: &mut Consumer,
    ) -> Result<(Confirmation, Vec<(Mark, usize)>), Failure> {
        let (mut keys, mut marks, mut next, now) = (Vec::new(), Vec::new(), Some(first), self.elapsed());
        while let Some(Delivery { key, message, .. }) = next {
            let mark = Mark::of(&message).ok_or_else(|| super::foreign(&self.plan.queue))?;
            if mark.run == self.plan.run {
                let mut counts = self.counts.borrow_mut();
                counts.got.time(now.saturating_sub(Duration::from_micros(mark.sent_us)));
                counts.damaged += u64::from(message.body != self.plan.message.body);
            }
            keys.push(key);
            marks.push((mark, message.body.len()));
            self.taken.set(self.taken.get() + 1);
            next = self.may_take().then(|| consumer.try_next()).flatten();
        }
        Ok((consumer.remove(keys).await, marks))
    }

    fn removed(&self, marks: &[(Mark, usize)]) {
        let (mut counts, mut seen, now) = (self.counts.borrow_mut(), self.seen.borrow_mut(), self.elapsed());
        for &(mark, length) in marks {
            counts.got.add(length, now);
            counts.repeats += u64::from(!seen.insert(mark));
        }
    }
}
