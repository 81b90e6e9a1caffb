//! Units of work.

use std::{
    fmt,
    pin::Pin,
    str::FromStr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, ready},
    time::Duration,
};

use keelmq_model::{
    Message, MessageKey, Name, Outcome, Reason, Refusal,
    message::Id,
    operation::{Change, Claim, ConsumerId, ConversationId, Delivery, RequestId, UnitId},
};

use crate::{Client, Confirmation, Consumer, Queue};

/// Puts and gets, on any queues, that take effect together or not at all. Dropping it backs it out.
///
/// Its parts are pipelined, and there is no need to await their [`Receipt`]s: [`commit`](Self::commit) backs the unit
/// out if a part was refused, unless the application has been given that refusal.
#[derive(Debug)]
#[must_use = "a unit of work is backed out unless it is committed"]
pub struct Unit {
    client: Client,
    id: UnitId,
    /// The puts and gets that have been asked for.
    count: u64,
    tally: Arc<Mutex<Tally>>,
    /// A call to `get` was dropped with a message in the unit that the application never saw.
    has_unseen_get: bool,
    /// A commit or backout has been sent.
    is_ending: bool,
}

/// What became of the parts that did not simply succeed.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    /// Puts and gets that are certainly not in the unit, as the application knows.
    excused: u64,
    /// Refusals that the application has not been given, and the latest of them.
    unseen: u64,
    latest: Option<Refusal>,
    /// Why the unit must not commit, although the application knows.
    doom: Option<Refusal>,
}

impl Tally {
    pub fn lock(tally: &Mutex<Self>) -> MutexGuard<'_, Self> {
        tally.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn refused(&mut self, refusal: &Refusal) {
        if self.unseen == 0 || refusal.reason != Reason::BACKED_OUT {
            self.latest = Some(refusal.clone());
        }
        self.unseen += 1;
    }

    fn seen(&mut self, refusal: &Refusal, count: u64) {
        self.unseen = self.unseen.saturating_sub(1);
        match refusal.reason {
            // A part that may be in the unit would be there twice if the application made it again.
            Reason::CALL_INTERRUPTED | Reason::BACKED_OUT => _ = self.doom.get_or_insert_with(|| refusal.clone()),
            _ => self.excused += count,
        }
    }
}

impl Unit {
    pub(crate) fn begin(client: &Client) -> Self {
        let id = client.shared().lock(|engine, _| engine.begin_unit());
        Self { client: client.clone(), id, count: 0, tally: Arc::default(), has_unseen_get: false, is_ending: false }
    }

    /// Keep this before committing, to [`resolve`](Client::resolve) the unit after a crash.
    pub fn id(&self) -> TransactionId {
        TransactionId(self.id)
    }

    /// Puts a message that nobody sees until the unit commits.
    pub async fn put(&mut self, queue: &Name, message: Message) -> Receipt {
        self.add(Change::Put { queue: queue.clone(), parts: 0, message, unit: Some(self.id) }, None, 1).await
    }

    /// Like [`put`](Self::put), through an open handle.
    pub async fn put_to(&mut self, queue: &Queue, message: Message) -> Receipt {
        let mut receipt = self.put(queue.name(), message).await;
        receipt.confirmation.opened = Some(queue.name().clone());
        receipt
    }

    /// Takes over messages that `consumer` holds, to remove them when the unit commits. If that is refused they go back
    /// to their queue.
    ///
    /// # Panics
    ///
    /// If `consumer` belongs to another client.
    pub async fn remove(&mut self, consumer: &Consumer, keys: Vec<MessageKey>) -> Receipt {
        assert!(
            self.client.is(consumer.client()),
            "a unit of work takes messages only from its own client's consumers"
        );
        let count = keys.len() as u64;
        self.add(Change::Enlist { unit: self.id, queue: consumer.queue().clone(), keys }, Some(consumer.id()), count)
            .await
    }

    /// Takes `consumer`'s next message into the unit, waiting up to `wait` for one.
    ///
    /// If this call is dropped after it has found a message, the unit can only be backed out.
    pub async fn get(&mut self, consumer: &mut Consumer, wait: Duration) -> Result<Option<Delivery>, Refusal> {
        let Some(delivery) = consumer.next_within(wait).await? else { return Ok(None) };
        let earlier = std::mem::replace(&mut self.has_unseen_get, true);
        let outcome = self.remove(consumer, vec![delivery.key]).await.await;
        self.has_unseen_get = earlier;
        outcome.map(|()| Some(delivery))
    }

    /// Makes all of it take effect, or none. If the commit is cut off, this finds out how it ended.
    pub async fn commit(mut self) -> Result<(), CommitError> {
        let (count, doom) = {
            let mut tally = Tally::lock(&self.tally);
            (self.count - tally.excused, tally.doom.take())
        };
        if let Some(doom) = doom {
            return Err(CommitError::BackedOut(because_of(doom)));
        }
        if self.has_unseen_get {
            let detail = "the unit of work was backed out because one of its gets was called off part-way";
            return Err(CommitError::BackedOut(Refusal::new(Reason::BACKED_OUT, detail)));
        }
        if self.count == 0 {
            return Ok(());
        }
        let refusal = match self.end(Change::Commit { unit: self.id, count }).await {
            Ok(()) => return Ok(()),
            Err(cut_off) if cut_off.reason == Reason::CALL_INTERRUPTED => {
                match self.end(Change::BackOut { unit: self.id }).await {
                    Ok(()) => return Ok(()),
                    Err(refusal) if refusal.reason == Reason::BACKED_OUT => {
                        Refusal::new(Reason::BACKED_OUT, "the unit of work was backed out after its commit was cut off")
                    }
                    Err(_) => return Err(CommitError::InDoubt(self.id())),
                }
            }
            Err(refusal) => refusal,
        };
        let mut tally = Tally::lock(&self.tally);
        let cause = tally.latest.take().filter(|_| tally.unseen > 0);
        Err(CommitError::BackedOut(cause.map_or(refusal, because_of)))
    }

    /// Undoes all of it. Its gets return to their places with their backout counts one higher.
    ///
    /// A refusal means only that this has not happened yet. The unit can never commit.
    pub async fn back_out(mut self) -> Outcome {
        if self.count == 0 {
            return Ok(());
        }
        match self.end(Change::BackOut { unit: self.id }).await {
            Err(refusal) if refusal.reason != Reason::BACKED_OUT => Err(refusal),
            _ => Ok(()),
        }
    }

    async fn add(&mut self, change: Change, consumer: Option<ConsumerId>, count: u64) -> Receipt {
        let confirmation = self.client.shared().submit(change, consumer, Some(self.tally.clone())).await;
        self.count += count;
        Receipt { confirmation, tally: self.tally.clone(), count }
    }

    async fn end(&mut self, change: Change) -> Outcome {
        let confirmation = self.client.shared().change(change, None).await;
        self.is_ending = true;
        let outcome = confirmation.await;
        if outcome.as_ref().err().is_none_or(|refusal| refusal.reason == Reason::BACKED_OUT) {
            self.client.shared().lock(|engine, _| engine.retire_unit(self.id));
        }
        outcome
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        if !self.is_ending {
            self.client.shared().call(|engine, now| {
                engine.give_up(Claim::Unit(self.id.id), now);
                // A backout that is on its way goes ahead of whatever the next unit sends.
                engine.retire_unit(self.id);
            });
        }
    }
}

fn because_of(refusal: Refusal) -> Refusal {
    match refusal.reason {
        Reason::BACKED_OUT => refusal,
        _ => Refusal::new(Reason::BACKED_OUT, format!("the unit of work was backed out because a part met {refusal}")),
    }
}

/// The outcome of one part of a [`Unit`]. Once this has given a refusal, the unit may commit without that part, unless
/// the reason is `BACKED_OUT` or `CALL_INTERRUPTED`.
#[derive(Debug)]
pub struct Receipt {
    confirmation: Confirmation,
    tally: Arc<Mutex<Tally>>,
    count: u64,
}

impl Receipt {
    /// See [`Confirmation::message_id`].
    pub fn message_id(&self) -> Option<Id> {
        self.confirmation.message_id()
    }
}

impl Future for Receipt {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome> {
        let outcome = ready!(Pin::new(&mut self.confirmation).poll(context));
        if let Err(refusal) = &outcome {
            Tally::lock(&self.tally).seen(refusal, self.count);
        }
        Poll::Ready(outcome)
    }
}

/// Why a commit did not succeed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CommitError {
    /// None of the unit took effect, or ever will.
    #[error(transparent)]
    BackedOut(Refusal),
    /// The group could not be asked how the unit ended. [`Client::resolve`] finds out later.
    #[error("{}", in_doubt(*.0))]
    InDoubt(TransactionId),
}

fn in_doubt(id: TransactionId) -> Refusal {
    let detail =
        format!("the commit of {id} was cut off; resolve that id once most of the group's members are running");
    Refusal::new(Reason::CALL_INTERRUPTED, detail)
}

impl From<CommitError> for Refusal {
    fn from(error: CommitError) -> Self {
        match error {
            CommitError::BackedOut(refusal) => refusal,
            CommitError::InDoubt(id) => in_doubt(id),
        }
    }
}

/// How a unit of work ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Committed,
    BackedOut,
}

/// Names a unit of work throughout its group. It can be printed, and parsed again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TransactionId(pub(crate) UnitId);

impl fmt::Display for TransactionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let UnitId { id, since } = self.0;
        write!(f, "{:032x}-{}-{}", u128::from_be_bytes(id.conversation.0), id.sequence, since.unwrap_or(0))
    }
}

impl FromStr for TransactionId {
    type Err = Refusal;

    fn from_str(text: &str) -> Result<Self, Refusal> {
        let parse = || {
            let [series, sequence, since] = text.trim().split('-').collect::<Vec<_>>()[..] else { return None };
            let series = u128::from_str_radix(series, 16).ok().filter(|_| series.len() == 32)?;
            let sequence = sequence.parse().ok().filter(|sequence| *sequence > 0)?;
            let id = RequestId { conversation: ConversationId(series.to_be_bytes()), sequence };
            Some(Self(UnitId { id, since: Some(since.parse().ok()?) }))
        };
        let detail = "a transaction id is 32 hexadecimal digits and two numbers, joined by hyphens";
        parse().ok_or_else(|| Refusal::new(Reason::OPTIONS_ERROR, detail))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transaction_id_is_read_back_as_it_was_printed() {
        let id = RequestId { conversation: ConversationId(7u128.to_be_bytes()), sequence: 3 };
        let id = TransactionId(UnitId { id, since: Some(812) });
        assert_eq!(id.to_string(), "00000000000000000000000000000007-3-812");
        assert_eq!(format!("{id}\r\n").parse(), Ok(id));
        for bad in ["", "7-3-812", "00000000000000000000000000000007-0-812", "00000000000000000000000000000007-3"] {
            assert!(bad.parse::<TransactionId>().is_err(), "{bad}");
        }
    }
}
