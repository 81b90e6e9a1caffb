//! The life of a link: opening its queue, answering the attach, and closing once its work has taken effect.

use bytes::BytesMut;
use keelmq_model::{
    Name, Outcome, Reason,
    operation::{Event, Inquiry, MAX_CONSUMERS},
};

use super::{
    consumer::Consumer,
    error::{Error, FRAME_SIZE_TOO_SMALL, ILLEGAL_STATE, quote},
    limits::{CLOSE_TIMEOUT_MS, MAX_LINKS, MAX_SESSIONS, QUIESCE_GRACE_MS},
    member::Purpose,
    performative::{Attach, Flow, Role, Transfer},
    producer::Producer,
    terminus::Terminus,
    turn::{Shared, Turn},
    wire::Wire,
};

/// Our channel and handle for a link, under a serial number that tells it from earlier holders of both. It is also
/// the link's consumer id and its ticket, so that an event leads straight to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LinkId(pub u64);

impl LinkId {
    const SESSIONS: u64 = MAX_SESSIONS as u64;
    const LINKS: u64 = MAX_LINKS as u64;

    pub fn new(serial: u64, channel: u16, handle: u16) -> Self {
        Self((serial * Self::SESSIONS + u64::from(channel)) * Self::LINKS + u64::from(handle))
    }

    pub fn channel(self) -> u16 {
        (self.0 / Self::LINKS % Self::SESSIONS) as u16
    }

    pub fn handle(self) -> u16 {
        (self.0 % Self::LINKS) as u16
    }
}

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

/// Both answers to an attach, ready for when the member says whether the queue exists.
#[derive(Debug)]
struct Reply {
    acceptance: BytesMut,
    refusal: BytesMut,
    accepted: Option<bool>,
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
    cause: Option<Cause>,
    closing_since_ms: Option<u64>,
    error: Option<Error>,
    /// The client's detach, and whether it said `closed`.
    client_detach: Option<bool>,
    is_closed: bool,
}

impl Link {
    /// An error ends the connection.
    pub fn new(id: LinkId, attach: &Attach, frame_size: usize) -> Result<Self, Error> {
        let [acceptance, refusal] = [true, false].map(|accepted| {
            let mut output = BytesMut::new();
            Wire { output: &mut output, frame_size, channel: id.channel() }.attach(id.handle(), attach, accepted);
            output
        });
        if acceptance.len() > frame_size {
            let detail = format!("the answer to link {} does not fit in {frame_size} bytes", quote(attach.name));
            return Err(Error::violation(FRAME_SIZE_TOO_SMALL, detail));
        }
        Ok(Self {
            id,
            name: attach.name.into(),
            role: attach.role,
            is_awake: false,
            predecessor: None,
            reply: Some(Box::new(Reply { acceptance, refusal, accepted: None })),
            work: Work::None,
            cause: None,
            closing_since_ms: None,
            error: None,
            client_detach: None,
            is_closed: false,
        })
    }

    /// Asks whether the queue exists. Frames that follow the attach are acted on meanwhile.
    pub fn open(&mut self, attach: &Attach, shared: &mut Shared) {
        let queue = match queue_for(attach, shared.usage.consumers) {
            Ok(queue) => queue,
            Err(error) => return self.on_opened(Err(error)),
        };
        shared.member.inquire(self.id, Inquiry::Open(queue.clone()));
        self.work = match attach.role {
            Role::Sender => Work::Producer(Producer::new(self.id, queue, attach)),
            Role::Receiver => {
                shared.usage.consumers += 1;
                Work::Consumer(Box::new(Consumer::new(self.id, queue, attach)))
            }
        };
    }

    /// Leaves the attach unanswered, because the connection's `close` is about to say why.
    pub fn ignore(&mut self) {
        self.reply = None;
        self.close(Cause::Quiesce);
        self.is_closed = true;
    }

    fn on_opened(&mut self, outcome: Result<(), Error>) {
        if let Some(reply) = &mut self.reply {
            reply.accepted = Some(outcome.is_ok());
        }
        self.check(outcome);
    }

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
        Ok(())
    }

    pub fn on_outcome(&mut self, purpose: Purpose, outcome: Outcome, shared: &mut Shared) {
        let result = match (&mut self.work, purpose) {
            (Work::Producer(producer), Purpose::Put(receipt)) => producer.on_outcome(receipt, outcome),
            (Work::Consumer(consumer), Purpose::Take) => {
                consumer.on_taken(outcome, &mut shared.usage).map_err(Error::from)
            }
            (Work::Consumer(consumer), Purpose::Accept(ids)) => {
                consumer.on_committed(ids, outcome).map_err(Error::from)
            }
            _ => Ok(()),
        };
        self.check(result);
    }

    /// Takes any event but an outcome.
    pub fn on_event(&mut self, event: Event, shared: &mut Shared) {
        if let (Event::Answer { answer, .. }, Some(_)) = (&event, &self.reply) {
            return self.on_opened(answer.clone().map(drop).map_err(Error::from));
        }
        let Work::Consumer(consumer) = &mut self.work else { return };
        let mut outcome = Ok(());
        match event {
            Event::Answer { .. } => consumer.on_detached(),
            Event::Ended { refusal, .. } => {
                consumer.on_detached();
                outcome = Err(refusal);
            }
            // Our detach hands these back.
            _ if self.cause.is_some() => {}
            Event::Part { index, bytes, .. } => consumer.on_part(index, &bytes),
            Event::Delivery { delivery, .. } => consumer.on_delivery(delivery, &mut shared.usage),
            Event::Drained { outcome: drained, .. } => outcome = consumer.on_drained(drained),
            Event::Outcome { .. } | Event::Activated { .. } => {}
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

    /// Returns whether the attach has been answered.
    fn write_reply(&mut self, turn: &mut Turn) -> bool {
        let Some(reply) = &self.reply else { return true };
        if reply.accepted.is_none() || self.predecessor.is_some() {
            if !self.has_waited(CLOSE_TIMEOUT_MS, turn) {
                return false;
            }
            self.on_opened(Err(Error::refusal(Reason::Q_MGR_NOT_AVAILABLE, "the queue could not be opened in time")));
        }
        if let Some(reply) = self.reply.take() {
            let frame = if reply.accepted == Some(true) { reply.acceptance } else { reply.refusal };
            turn.flush.wire.output.extend_from_slice(&frame);
        }
        true
    }

    fn wind_down(&mut self, cause: Cause, turn: &mut Turn) {
        let is_overdue = self.has_waited(CLOSE_TIMEOUT_MS, turn);
        let is_in_grace = cause == Cause::Quiesce && !self.has_waited(QUIESCE_GRACE_MS, turn);
        let doubt = match &mut self.work {
            Work::Producer(producer) => match producer.wind_down(turn) {
                false if !is_overdue => return,
                done => (!done).then(|| producer.doubt()),
            },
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
        self.is_closed = true;
        // Otherwise the `end` or `close` that follows speaks for the link.
        if self.client_detach.is_some() || self.error.is_some() {
            turn.flush.wire.detach(self.id.handle(), self.client_detach.unwrap_or(true), self.error.as_ref());
        }
        turn.flush.trouble = turn.flush.trouble.take().or(self.error.take());
    }

    /// Hands back what the client held, when nothing more will be written.
    pub fn break_off(&mut self, turn: &mut Turn) {
        self.close(Cause::Broken);
        if let (Work::Consumer(consumer), Some(cause)) = (&mut self.work, self.cause) {
            consumer.wind_down(cause, turn);
        }
    }
}

fn queue_for(attach: &Attach, consumers: usize) -> Result<Name, Error> {
    let ours = if attach.role == Role::Sender { &attach.target } else { &attach.source };
    let queue = ours.as_ref().unwrap_or(&Terminus::default()).queue(attach.role)?;
    if attach.role == Role::Receiver && consumers >= MAX_CONSUMERS {
        let detail = format!("a connection may have {MAX_CONSUMERS} receivers; close one, or open another connection");
        return Err(Error::refusal(Reason::HANDLE_NOT_AVAILABLE, detail));
    }
    Ok(queue)
}
