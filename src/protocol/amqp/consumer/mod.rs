//! A link on which the client gets or browses messages.

mod sending;
mod verdicts;

use std::collections::VecDeque;

use bytes::Bytes;
use keelmq_model::{
    MessageKey, Name, Outcome, Reason, Refusal,
    conversation::Assembly,
    operation::{ConsumerId, Delivery, Inquiry, Mode, Opened, Request, Resumption, Selection, Terms},
};

use self::sending::Sending;
use super::{
    credit::Credit,
    error::Error,
    link::{Cause, LinkId},
    member::Member,
    performative::{Attach, Flow, Role, SendMode, Verdict},
    turn::{Turn, Usage, trim},
    wire::Verdicts,
};

/// Where the consumer stands with the member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Standing {
    Unattached,
    Attached,
    /// The leader may not have seen the detach yet.
    Detaching,
    Detached,
}

#[derive(Debug)]
pub struct Consumer {
    id: LinkId,
    terms: Terms,
    send_mode: SendMode,
    default_outcome: Option<Verdict>,
    max_message_size: Option<u64>,
    standing: Standing,
    credit: Credit,
    assembly: Assembly,
    /// Deliveries that can still be handed back.
    waiting: VecDeque<Delivery>,
    /// Deliveries for a pre-settled consumer that are gone from the queue, or will be once `is_taking` ends.
    taken: VecDeque<Delivery>,
    is_taking: bool,
    sending: Option<Sending>,
    /// How many of the session's unsettled deliveries are ours.
    unsettled: usize,
    /// Deliveries that the client has accepted and left for us to settle, and the removals under way for such.
    accepted: Vec<(u32, MessageKey)>,
    removals: usize,
    verdicts: Verdicts,
    /// The client has backed out a message since the link's last turn.
    has_backed_out: bool,
    /// The acknowledgement that must have its outcome before the link gets more credit, or is closed.
    last_acknowledgement: Option<u64>,
}

impl Consumer {
    pub fn new(id: LinkId, queue: Name, selection: Selection, attach: &Attach) -> Self {
        let source = attach.our_terminus();
        let mode = if source.browses { Mode::Browse } else { Mode::Get };
        Self {
            id,
            terms: Terms { sharing: source.sharing, selection, ..Terms::new(queue, mode) },
            send_mode: attach.send_mode,
            default_outcome: source.default_outcome,
            max_message_size: attach.max_message_size,
            standing: Standing::Unattached,
            credit: Credit::default(),
            assembly: Assembly::default(),
            waiting: VecDeque::new(),
            taken: VecDeque::new(),
            is_taking: false,
            sending: None,
            unsettled: 0,
            accepted: Vec::new(),
            removals: 0,
            verdicts: Verdicts::default(),
            has_backed_out: false,
            last_acknowledgement: None,
        }
    }

    pub fn queue(&self) -> &Name {
        &self.terms.queue
    }

    fn consumer(&self) -> ConsumerId {
        ConsumerId(self.id.0)
    }

    /// Whether a message must leave the queue before it is sent, as no acknowledgement will follow.
    fn takes_first(&self) -> bool {
        self.send_mode == SendMode::Settled && self.terms.mode == Mode::Get
    }

    /// Attaches to the queue that its address leads to, and returns whether the link can be accepted already. If the
    /// queue may turn it away, an inquiry follows, whose answer comes after any refusal.
    pub fn attach(&mut self, Opened { base, .. }: Opened, member: &mut Member) -> bool {
        if base != self.terms.queue {
            self.terms.alias = Some(std::mem::replace(&mut self.terms.queue, base));
        }
        self.standing = Standing::Attached;
        let terms = Box::new(self.terms.clone());
        member.request(Request::Attach { consumer: self.consumer(), terms, resumption: Resumption::default() });
        if self.terms.mode == Mode::Get {
            member.inquire(self.id, Inquiry::Ready);
        }
        self.terms.mode == Mode::Browse
    }

    pub fn on_activated(&mut self) {
        self.credit.is_activated = true;
    }

    pub fn on_flow(&mut self, flow: &Flow) {
        self.credit.on_flow(flow);
    }

    pub fn on_part(&mut self, index: u32, bytes: &Bytes) {
        self.assembly.add(index, bytes);
    }

    pub fn on_delivery(&mut self, delivery: Delivery, usage: &mut Usage) {
        let delivery = self.assembly.finish(delivery);
        if self.credit.admit(delivery.key) {
            usage.backlog += delivery.message.weight();
            self.waiting.push_back(delivery);
        }
    }

    pub fn on_drained(&mut self, outcome: Outcome) -> Outcome {
        self.credit.on_drained(outcome)
    }

    /// The member has ended the consumer, or has answered the inquiry that followed our detach.
    pub fn on_detached(&mut self) {
        self.standing = Standing::Detached;
    }

    /// An error ends the link.
    pub fn on_taken(&mut self, outcome: Outcome, usage: &mut Usage) -> Outcome {
        self.is_taking = false;
        let Err(refusal) = outcome else { return Ok(()) };
        for delivery in self.taken.drain(..).chain(self.waiting.drain(..)) {
            usage.backlog -= delivery.message.weight();
            self.credit.recall(delivery.key);
        }
        // One of them had gone elsewhere. The rest are offered again, and the client has missed nothing.
        if refusal.reason == Reason::BACKED_OUT { Ok(()) } else { Err(refusal) }
    }

    /// Whether it waits for something that will not wake it: room to write, or an acknowledgement.
    pub fn is_blocked(&self) -> bool {
        let can_send = !self.is_taking && self.queued() > 0 && self.credit.left() + self.taken.len() > 0;
        can_send || self.sending.is_some() || self.last_acknowledgement.is_some()
    }

    pub fn has_unsettled(&self) -> bool {
        self.unsettled > 0
    }

    fn queued(&self) -> usize {
        self.taken.len() + self.waiting.len()
    }

    /// An error ends the link.
    pub fn advance(&mut self, turn: &mut Turn) -> Result<(), Error> {
        let shared = &mut *turn.flush.shared;
        // A browser holds no locks and cannot go back, so what it has beyond its credit waits here.
        let allowed = self.credit.left().saturating_sub(self.taken.len());
        if self.terms.mode == Mode::Get && self.waiting.len() > allowed {
            for delivery in self.waiting.drain(allowed..) {
                shared.usage.backlog -= delivery.message.weight();
                self.credit.recall(delivery.key);
            }
        }
        self.settle(turn);
        self.write(turn)?;
        // What is promised goes first: to the client it was already in flight.
        if self.sending.is_none()
            && self.taken.is_empty()
            && let Some(flow) = self.credit.answer(self.id.handle(), self.waiting.len())
        {
            turn.channel.write_flow(&mut turn.flush.wire, Some(flow));
        }
        self.take(turn)?;
        self.request(&mut turn.flush.shared.member);
        trim(&mut self.waiting);
        trim(&mut self.taken);
        Ok(())
    }

    /// A back-out goes through the log. New credit and drains wait for it, or they would pass its message by.
    fn request(&mut self, member: &mut Member) {
        if std::mem::take(&mut self.has_backed_out) {
            self.last_acknowledgement = member.last_acknowledgement(&self.terms.queue);
        }
        self.last_acknowledgement.take_if(|last| member.is_acknowledged(*last));
        self.credit.request(self.consumer(), self.queued(), self.last_acknowledgement.is_some(), member);
    }

    fn settle(&mut self, turn: &mut Turn) {
        self.remove_accepted(&mut turn.flush.shared.member);
        turn.flush.wire.dispositions(Role::Sender, &mut self.verdicts);
    }

    /// Sends nothing more but what has already left the queue. The detach will hand back the rest as unseen.
    pub fn pause(&mut self, turn: &mut Turn) {
        let (consumer, shared) = (self.consumer(), &mut *turn.flush.shared);
        if self.standing == Standing::Attached {
            self.credit.stop(consumer, &mut shared.member);
        }
        self.assembly = Assembly::default();
        shared.usage.backlog -= self.waiting.drain(..).map(|delivery| delivery.message.weight()).sum::<usize>();
        self.settle(turn);
        // Only a message that is still waiting can be refused for its size.
        if self.takes_first() { _ = self.write(turn) } else { self.abort(turn) }
    }

    /// Hands back what the client holds, and returns whether all that it did has taken effect.
    pub fn wind_down(&mut self, cause: Cause, turn: &mut Turn) -> bool {
        self.pause(turn);
        self.hand_back(cause, turn);
        let member = &mut turn.flush.shared.member;
        if self.standing == Standing::Attached {
            self.standing = Standing::Detaching;
            member.acknowledge();
            self.last_acknowledgement = member.last_acknowledgement(&self.terms.queue);
            member.request(Request::Detach { consumer: self.consumer() });
            if cause != Cause::Broken {
                member.inquire(self.id, Inquiry::Ready);
            }
        }
        self.standing != Standing::Detaching && self.doubt(member).is_none()
    }

    /// What is still uncertain, to tell a client that cannot be kept waiting any longer.
    pub fn doubt(&self, member: &Member) -> Option<Refusal> {
        let what = if !self.taken.is_empty() || self.sending.is_some() {
            "pre-settled messages that were not sent may have been removed"
        } else if self.removals > 0 || self.last_acknowledgement.is_some_and(|last| !member.is_acknowledged(last)) {
            "acknowledgements have no outcome yet, so their messages may come again"
        } else {
            return None;
        };
        Some(Refusal::new(Reason::CALL_INTERRUPTED, format!("on {}, {what}", self.terms.queue)))
    }

    /// Drops what could not be sent in time.
    pub fn abandon(&mut self, turn: &mut Turn) {
        self.abort(turn);
        turn.flush.shared.usage.backlog -=
            self.taken.drain(..).map(|delivery| delivery.message.weight()).sum::<usize>();
        turn.flush.shared.usage.consumers -= 1;
    }
}
