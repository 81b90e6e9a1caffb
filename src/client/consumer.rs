//! The application's handle on a consumer or browser.

use std::{future::poll_fn, task::Poll, time::Duration};

use keelmq_model::{
    MessageKey, Name, Outcome, Reason, Refusal,
    admin::ObjectType,
    operation::{Change, ConsumerId, Delivery, Mode, Request, Terms},
    selector::Selector,
};
use tokio::time::{Instant, timeout};

use crate::{
    Client, Confirmation, GetOptions, Whole,
    engine::{Inbox, Next},
    groups::Joiner,
};

/// Receives a queue's messages in order. Unless it is a browser, it holds each one until that is removed, backed out or
/// released. Dropping it releases what it holds.
///
/// Every method is cancel-safe: a call that is dropped before it returns has taken and settled nothing.
#[derive(Debug)]
pub struct Consumer {
    client: Client,
    id: ConsumerId,
    queue: Name,
    joiner: Joiner,
}

impl Consumer {
    /// Does not wait to hear whether the queue manager accepts it: a refusal comes in place of the first message.
    pub(crate) async fn attach(client: &Client, name: &Name, mode: Mode, options: GetOptions) -> Result<Self, Refusal> {
        let GetOptions { selection, sharing, prefetch } = options;
        selection.selector.as_deref().map(Selector::parse).transpose()?;
        let opened = client.look_up(name).await?;
        if opened.kind == ObjectType::ModelQueue {
            let detail = format!("{name} is a model, which holds no messages; make a dynamic queue from it");
            return Err(Refusal::new(Reason::Q_TYPE_ERROR, detail));
        }
        let (queue, alias) = (opened.base.clone(), (opened.base != *name).then(|| name.clone()));
        let terms = Terms { queue, alias, mode, sharing, selection };
        let id = client.shared().call(|engine, _| engine.attach(terms, prefetch))?;
        Ok(Self { client: client.clone(), id, queue: opened.base, joiner: Joiner::default() })
    }

    /// Waits until the queue manager has accepted or refused it.
    pub(crate) async fn established(self) -> Result<Self, Refusal> {
        self.client.ready().await?;
        self.with_inbox(|inbox, _, _| inbox.establish())??;
        Ok(self)
    }

    /// The local queue that it reads, which is the target if it was opened by an alias.
    pub fn queue(&self) -> &Name {
        &self.queue
    }

    /// False once it has ended, and while it waits in line: as a standby, or as an exclusive consumer after a break.
    pub fn is_active(&self) -> bool {
        self.with_inbox(|inbox, _, _| inbox.is_active()).unwrap_or(false)
    }

    /// Waits until it [is active](Self::is_active), however long that takes.
    pub async fn activated(&mut self) -> Outcome {
        poll_fn(|context| {
            let polled = self.with_inbox(|inbox, _, _| inbox.poll_active(context.waker()));
            polled.unwrap_or_else(|closed| Poll::Ready(Err(closed)))
        })
        .await
    }

    /// Takes a message that has already been fetched. `None` says nothing about the queue.
    pub fn try_next(&mut self) -> Option<Delivery> {
        self.with_inbox(|inbox, requests, now| inbox.take(now, requests)).ok().flatten()
    }

    /// Takes the next message, waiting up to `wait` for one; [`Duration::MAX`] waits for ever.
    ///
    /// `None` is the leader's word that the queue has no message for this consumer, or means that
    /// [`Prefetch::total`] have been taken.
    pub async fn next_within(&mut self, wait: Duration) -> Result<Option<Delivery>, Refusal> {
        if let Some(delivery) = self.try_next() {
            return Ok(Some(delivery));
        }
        let waiting = Waiting(self);
        if !wait.is_zero()
            && let Ok(next) = timeout(wait, waiting.next(false)).await
        {
            return next;
        }
        waiting.next(true).await
    }

    /// Like [`next_within`](Self::next_within), and joins segments into their message. Do not mix the two.
    ///
    /// It holds the segments of a message that is incomplete until the rest come. Under
    /// [`Grouping::WholeMessages`](crate::Grouping) it is given none before then.
    pub async fn next_whole_within(&mut self, wait: Duration) -> Result<Option<Whole>, Refusal> {
        let began = Instant::now();
        loop {
            self.joiner.has_room()?;
            let Some(delivery) = self.next_within(wait.saturating_sub(began.elapsed())).await? else { return Ok(None) };
            if let Some(whole) = self.joiner.add(delivery) {
                return Ok(Some(whole));
            }
        }
    }

    /// Removes all of these messages for good, or none: the refusal is `BACKED_OUT` if any is gone already.
    pub async fn remove(&self, keys: Vec<MessageKey>) -> Confirmation {
        self.client.shared().change(Change::Remove { queue: self.queue.clone(), keys }, Some(self.id)).await
    }

    /// Puts messages back in their places, with their backout counts one higher.
    pub async fn back_out(&self, keys: Vec<MessageKey>) -> Confirmation {
        let change = Change::Acknowledge { queue: self.queue.clone(), removed: Vec::new(), backed_out: keys };
        self.client.shared().change(change, Some(self.id)).await
    }

    /// Puts messages back in their places, flagged as redelivered, with their backout counts unchanged.
    pub fn release(&self, keys: Vec<MessageKey>) -> Outcome {
        self.with_inbox(|inbox, requests, _| inbox.release(keys, requests))?
    }

    pub(crate) fn client(&self) -> &Client {
        &self.client
    }

    pub(crate) fn id(&self) -> ConsumerId {
        self.id
    }

    fn with_inbox<T>(&self, act: impl FnOnce(&mut Inbox, &mut Vec<Request>, u64) -> T) -> Result<T, Refusal> {
        self.client.shared().call(|engine, now| engine.with_inbox(self.id, |inbox, requests| act(inbox, requests, now)))
    }
}

impl Drop for Consumer {
    fn drop(&mut self) {
        self.client.shared().call(|engine, _| engine.detach(self.id));
    }
}

/// Tells the engine when the application stops waiting, however that comes about.
struct Waiting<'a>(&'a Consumer);

impl Waiting<'_> {
    fn next(&self, asking: bool) -> impl Future<Output = Next> {
        poll_fn(move |context| {
            let polled = self.0.with_inbox(|inbox, requests, now| inbox.poll(asking, context.waker(), now, requests));
            polled.unwrap_or_else(|closed| Poll::Ready(Err(closed)))
        })
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        let _ = self.0.with_inbox(|inbox, _, _| inbox.stop_waiting());
    }
}
