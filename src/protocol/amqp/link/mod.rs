//! The life of a link: the frames and events that reach it, and closing once its work has taken effect.

mod dynamic;
mod id;
mod opening;
mod plan;

use keelmq_model::{Outcome, Reason, Refusal, operation::Event};

pub use self::id::LinkId;
use self::{dynamic::Dynamic, opening::Reply};
use super::{
    consumer::Consumer,
    error::{Error, ILLEGAL_STATE, quote},
    limits::{CLOSE_TIMEOUT_MS, QUIESCE_GRACE_MS},
    member::Purpose,
    performative::{Flow, Role, Transfer},
    producer::{Producer, Receipt},
    turn::{Shared, Turn},
};

/// Why a link is closing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// The client detached it, or ended its session or connection.
    Client,
    Error,
    Quiesce,
    /// The connection is gone, or ended by a fault.
    Broken,
}

#[derive(Debug)]
enum Work {
    Producer(Producer),
    Consumer(Box<Consumer>),
    /// The link was refused, or has finished closing.
    None,
}

#[derive(Debug)]
pub struct Link {
    pub id: LinkId,
    pub name: Box<str>,
    /// The client's role.
    pub role: Role,
    /// Whether it is in its session's line for a turn.
    pub is_awake: bool,
    /// A closing link of the same name. Clients match replies by name, so its detach must go before our attach.
    pub predecessor: Option<LinkId>,
    /// `None` once written.
    reply: Option<Box<Reply>>,
    work: Work,
    dynamic: Option<Box<Dynamic>>,
    cause: Option<Cause>,
    closing_since_ms: Option<u64>,
    error: Option<Error>,
    /// The client's detach, and whether it said `closed`.
    client_detach: Option<bool>,
    is_closed: bool,
}

impl Link {
    pub fn consumer(&mut self) -> Option<&mut Consumer> {
        if let Work::Consumer(consumer) = &mut self.work { Some(consumer) } else { None }
    }

    pub fn is_closing(&self) -> bool {
        self.cause.is_some() && !self.is_closed
    }

    /// Whether our side is done.
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Whether both sides are done, so that the handle is free.
    pub fn is_gone(&self) -> bool {
        self.is_closed && self.client_detach.is_some()
    }

    /// The first cause stands, except that a client may still leave in its own way while we quiesce.
    pub fn close(&mut self, cause: Cause) {
        if matches!(self.cause, None | Some(Cause::Quiesce)) {
            self.cause = Some(cause);
        }
    }

    /// Ends the link if `result` is an error. An unknown outcome matters more to the client than any other.
    pub fn check(&mut self, result: Result<(), impl Into<Error>>) {
        let Err(error) = result.map_err(Into::<Error>::into) else { return };
        let is_doubt = |error: &Error| error.cause().reason == Reason::CALL_INTERRUPTED;
        if self.error.as_ref().is_none_or(|first| is_doubt(&error) && !is_doubt(first)) {
            self.error = Some(error);
        }
        self.close(Cause::Error);
    }

    pub fn on_detach(&mut self, closed: bool) {
        self.client_detach = Some(closed);
        self.close(Cause::Client);
    }

    pub fn on_flow(&mut self, flow: &Flow) {
        match &mut self.work {
            Work::Producer(producer) => producer.on_flow(flow),
            Work::Consumer(_) if flow.acquires => {
                self.check(Err(Error::unsupported("transactional acquisitions", "accept in the transaction instead")));
            }
            Work::Consumer(consumer) => consumer.on_flow(flow),
            Work::None => {}
        }
    }

    /// An error ends the connection.
    pub fn on_transfer(&mut self, transfer: &Transfer, shared: &mut Shared) -> Result<(), Error> {
        if self.role == Role::Receiver {
            let detail = format!("a transfer came on link {}, where the client is the receiver", quote(&self.name));
            return Err(Error::violation(ILLEGAL_STATE, detail));
        }
        if let (Work::Producer(producer), None) = (&mut self.work, self.cause) {
            let result = producer.on_transfer(transfer, shared);
            self.check(result);
        }
        if let (Some(id), Some(_)) = (transfer.state.transaction, self.cause) {
            let closing = Refusal::new(Reason::BACKED_OUT, "a message was sent on a link that was closing");
            shared.transactions.spoil(id, self.error.as_ref().map_or(&closing, Error::cause));
        }
        Ok(())
    }

    /// Takes the outcome of a put or a discharge.
    pub fn on_receipt(&mut self, receipt: Receipt, outcome: Result<(), Error>) {
        if let Work::Producer(producer) = &mut self.work {
            let result = producer.on_outcome(receipt, outcome);
            self.check(result);
        }
    }

    pub fn on_outcome(&mut self, purpose: Purpose, outcome: Outcome, shared: &mut Shared) {
        let result = match (&mut self.work, purpose) {
            (_, Purpose::Put(receipt)) => return self.on_receipt(receipt, outcome.map_err(Error::from)),
            (_, Purpose::Create) => return self.on_created(outcome, shared),
            (_, Purpose::Discard) => return self.dynamic.iter_mut().for_each(|dynamic| dynamic.on_discarded()),
            (Work::Consumer(consumer), Purpose::Take) => consumer.on_taken(outcome, &mut shared.usage),
            (Work::Consumer(consumer), Purpose::Accept(ids)) => consumer.on_removed(ids, outcome),
            _ => Ok(()),
        };
        self.check(result);
    }

    /// Takes any event but an outcome.
    pub fn on_event(&mut self, event: Event, shared: &mut Shared) {
        if let (Event::Answer { answer, .. }, Some(_)) = (&event, &self.reply) {
            return self.on_answer(answer.clone(), shared);
        }
        let Work::Consumer(consumer) = &mut self.work else { return };
        let mut outcome = Ok(());
        match event {
            Event::Answer { .. } => consumer.on_detached(),
            Event::Ended { refusal, .. } => {
                consumer.on_detached();
                return self.decide(Err(refusal.into()));
            }
            // Our detach hands these back.
            _ if self.cause.is_some() => {}
            Event::Part { index, bytes, .. } => consumer.on_part(index, &bytes),
            Event::Delivery { delivery, .. } => consumer.on_delivery(delivery, &mut shared.usage),
            Event::Drained { outcome: drained, .. } => outcome = consumer.on_drained(drained),
            Event::Activated { .. } => consumer.on_activated(),
            Event::Outcome { .. } => {}
        }
        self.check(outcome);
    }

    /// Writes and requests what it can, and returns whether it needs another turn even if nothing happens to it.
    pub fn advance(&mut self, turn: &mut Turn) -> bool {
        if self.is_closed {
            return false;
        }
        if !self.write_reply(turn) {
            return self.cause.is_some() || self.predecessor.is_some();
        }
        if self.cause.is_none() {
            match &mut self.work {
                Work::Producer(producer) => producer.advance(turn),
                Work::Consumer(consumer) => match consumer.advance(turn) {
                    Ok(()) => return consumer.is_blocked(),
                    error => self.check(error),
                },
                Work::None => {}
            }
        }
        if let Some(cause) = self.cause {
            self.wind_down(cause, turn);
        }
        self.is_closing()
    }

    /// Whether the link has been closing for this long.
    fn has_waited(&mut self, ms: u64, turn: &mut Turn) -> bool {
        let now_ms = turn.flush.now_ms;
        self.cause.is_some() && turn.flush.has_reached(*self.closing_since_ms.get_or_insert(now_ms) + ms)
    }

    fn wind_down(&mut self, cause: Cause, turn: &mut Turn) {
        let is_overdue = self.has_waited(CLOSE_TIMEOUT_MS, turn);
        let is_in_grace = cause == Cause::Quiesce && !self.has_waited(QUIESCE_GRACE_MS, turn);
        let doubt = match &mut self.work {
            Work::Producer(producer) => {
                if !producer.wind_down(turn) && !is_overdue {
                    return;
                }
                producer.abandon(turn.flush.shared);
                producer.doubt()
            }
            Work::Consumer(consumer) if is_in_grace && consumer.has_unsettled() => return consumer.pause(turn),
            Work::Consumer(consumer) => {
                if !consumer.wind_down(cause, turn) && !is_overdue {
                    return;
                }
                let doubt = consumer.doubt(&turn.flush.shared.member);
                consumer.abandon(turn);
                doubt.map(Error::from)
            }
            Work::None => None,
        };
        self.check(doubt.map_or(Ok(()), Err));
        self.work = Work::None;
        if !self.discard(turn) && !is_overdue {
            return;
        }
        turn.flush.shared.usage.dynamic_queues -= usize::from(self.dynamic.take().is_some());
        self.is_closed = true;
        // Otherwise the `end` or `close` that follows speaks for the link.
        if self.client_detach.is_some() || self.error.is_some() {
            turn.flush.wire.detach(self.id.handle(), self.client_detach.unwrap_or(true), self.error.as_ref());
        }
        turn.flush.trouble = turn.flush.trouble.take().or(self.error.take());
    }

    /// Returns whether no dynamic queue is left. Messages on a permanent one go only if the client closed the link.
    fn discard(&mut self, turn: &mut Turn) -> bool {
        let purge = self.client_detach == Some(true);
        self.dynamic.as_mut().is_none_or(|dynamic| dynamic.discard(self.id, purge, &mut turn.flush.shared.member))
    }

    /// Hands back what the client held, when nothing more will be written.
    pub fn break_off(&mut self, turn: &mut Turn) {
        self.close(Cause::Broken);
        match (&mut self.work, self.cause) {
            (Work::Consumer(consumer), Some(cause)) => _ = consumer.wind_down(cause, turn),
            (Work::Producer(producer), _) => _ = producer.wind_down(turn),
            _ => {}
        }
        self.discard(turn);
    }
}
