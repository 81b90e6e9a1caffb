//! The application's handle on a consumer or browser.

use std::{future::poll_fn, task::Poll, time::Duration};

use keelmq_model::{
    MessageKey, Name, Outcome, Refusal,
    operation::{Change, ConsumerId, Delivery, Mode, Request},
};
use tokio::time::timeout;

use crate::{
    Client, Confirmation, Prefetch,
    engine::{Inbox, Next},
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
}

impl Consumer {
    pub(crate) async fn attach(client: &Client, queue: &Name, mode: Mode, prefetch: Prefetch) -> Result<Self, Refusal> {
        client.open(queue).await?;
        let id = client.shared().call(|engine, _| engine.attach(queue.clone(), mode, prefetch))?;
        Ok(Self { client: client.clone(), id, queue: queue.clone() })
    }

    /// Takes a message that has already been fetched. `None` says nothing about the queue.
    pub fn try_next(&mut self) -> Option<Delivery> {
        self.with_inbox(|inbox, _, _| inbox.take()).ok().flatten()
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

    /// Removes all of these messages for good, or none: the refusal is `BACKED_OUT` if any is gone already.
    pub async fn remove(&self, keys: Vec<MessageKey>) -> Confirmation {
        self.client.shared().change(Change::Commit { queue: self.queue.clone(), keys }, Some(self.id)).await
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
            let polled = self.0.with_inbox(|inbox, _, now| inbox.poll(asking, context.waker(), now));
            polled.unwrap_or_else(|closed| Poll::Ready(Err(closed)))
        })
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        let _ = self.0.with_inbox(|inbox, _, _| inbox.stop_waiting());
    }
}
