//! A link on which the client gets or browses messages.

mod sending;

use std::collections::VecDeque;

use bytes::Bytes;
use keelmq_model::{
    MessageKey, Name, Outcome, Reason, Refusal,
    conversation::Assembly,
    operation::{ConsumerId, Delivery, Inquiry, MAX_KEYS, Mode, Request, Resumption, Terms},
};

use self::sending::Sending;
use super::{
    channel::Unsettled,
    credit::Credit,
    error::Error,
    link::{Cause, LinkId},
    member::{Member, Purpose},
    performative::{Attach, Flow, Role, SendMode, Verdict},
    turn::{Shared, Turn, Usage, trim},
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
    queue: Name,
    mode: Mode,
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
    /// Deliveries that the client has accepted and left for us to settle, and the commits under way for such.
    accepted: Vec<(u32, MessageKey)>,
    commits: usize,
    verdicts: Verdicts,
    /// The client has backed out a message since the link's last turn.
    has_backed_out: bool,
    /// The acknowledgement that must have its outcome before the link gets more credit, or is closed.
    last_acknowledgement: Option<u64>,
}

impl Consumer {
    pub fn new(id: LinkId, queue: Name, attach: &Attach) -> Self {
        let source = attach.source.as_ref();
        Self {
            id,
            queue,
            mode: if source.is_some_and(|source| source.browses) { Mode::Browse } else { Mode::Get },
            send_mode: attach.send_mode,
            default_outcome: source.and_then(|source| source.default_outcome),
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
            commits: 0,
            verdicts: Verdicts::default(),
            has_backed_out: false,
            last_acknowledgement: None,
        }
    }

    pub fn queue(&self) -> &Name {
        &self.queue
    }

    fn consumer(&self) -> ConsumerId {
        ConsumerId(self.id.0)
    }

    /// Whether a message must leave the queue before it is sent, as no acknowledgement will follow.
    fn takes_first(&self) -> bool {
        self.send_mode == SendMode::Settled && self.mode == Mode::Get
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

    /// An error ends the link, because clients take any settlement as the proof that their accept held.
    pub fn on_committed(&mut self, delivery_ids: Vec<u32>, outcome: Outcome) -> Outcome {
        self.commits -= 1;
        outcome?;
        delivery_ids.into_iter().for_each(|id| self.verdicts.add(id, true, Verdict::Accepted, None));
        Ok(())
    }

    /// Acts on the client's word about a delivery that has been taken from the session's unsettled ones.
    pub fn on_verdict(
        &mut self,
        id: u32,
        key: MessageKey,
        verdict: Option<Verdict>,
        settled: bool,
        shared: &mut Shared,
    ) {
        self.forget(1, &mut shared.usage);
        match verdict {
            Some(Verdict::Accepted) if !settled && self.mode == Mode::Get => return self.accepted.push((id, key)),
            Some(verdict) if !settled => self.verdicts.add(id, true, verdict, None),
            _ => {}
        }
        // With no verdict and no default it goes back: Proton settles that way all that a freed link had prefetched.
        self.dispose(key, verdict.or(self.default_outcome), verdict.is_none(), &mut shared.member);
    }

    /// `seen` says that the client may have acted on the message, for it has not said otherwise.
    fn dispose(&mut self, key: MessageKey, verdict: Option<Verdict>, seen: bool, member: &mut Member) {
        let (failed, barred) = match verdict {
            _ if self.mode == Mode::Browse || self.standing != Standing::Attached => return,
            Some(Verdict::Accepted) => return member.remove(&self.queue, key),
            // There is nowhere else to put it, and a message is never dropped.
            Some(Verdict::Rejected) => (true, true),
            Some(Verdict::Modified { failed, undeliverable_here }) => (failed, undeliverable_here),
            Some(Verdict::Released) | None => (false, false),
        };
        self.has_backed_out |= failed;
        if barred {
            member.bar(self.consumer(), key);
        }
        if failed { member.back_out(&self.queue, key) } else { member.release(self.consumer(), key, seen) }
    }

    fn forget(&mut self, deliveries: usize, usage: &mut Usage) {
        self.unsettled -= deliveries;
        usage.unsettled -= deliveries;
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
        let (consumer, shared) = (self.consumer(), &mut *turn.flush.shared);
        if self.standing == Standing::Unattached {
            self.standing = Standing::Attached;
            let terms = Box::new(Terms::new(self.queue.clone(), self.mode));
            shared.member.request(Request::Attach { consumer, terms, resumption: Resumption::default() });
        }
        // A browser holds no locks and cannot go back, so what it has beyond its credit waits here.
        let allowed = self.credit.left().saturating_sub(self.taken.len());
        if self.mode == Mode::Get && self.waiting.len() > allowed {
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
            self.last_acknowledgement = member.last_acknowledgement(&self.queue);
        }
        self.last_acknowledgement.take_if(|last| member.is_acknowledged(*last));
        self.credit.request(self.consumer(), self.queued(), self.last_acknowledgement.is_some(), member);
    }

    fn settle(&mut self, turn: &mut Turn) {
        self.commit_accepted(&mut turn.flush.shared.member);
        turn.flush.wire.dispositions(Role::Sender, &mut self.verdicts);
    }

    fn commit_accepted(&mut self, member: &mut Member) {
        for accepted in std::mem::take(&mut self.accepted).chunks(MAX_KEYS) {
            let (delivery_ids, keys) = accepted.iter().copied().unzip();
            member.commit(self.id, &self.queue, keys, Purpose::Accept(delivery_ids));
            self.commits += 1;
        }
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
            self.last_acknowledgement = member.last_acknowledgement(&self.queue);
            member.request(Request::Detach { consumer: self.consumer() });
            if cause != Cause::Broken {
                member.inquire(self.id, Inquiry::Ready);
            }
        }
        self.standing != Standing::Detaching && self.doubt(member).is_none()
    }

    fn hand_back(&mut self, cause: Cause, turn: &mut Turn) {
        if self.unsettled == 0 {
            return;
        }
        let verdict = match cause {
            Cause::Client => self.default_outcome,
            Cause::Broken => Some(Verdict::Modified { failed: true, undeliverable_here: false }),
            Cause::Error | Cause::Quiesce => None,
        };
        turn.channel.unsettled.retain(|_, &mut Unsettled { handle, key }| {
            if handle == self.id.handle() {
                self.dispose(key, verdict, true, &mut turn.flush.shared.member);
            }
            handle != self.id.handle()
        });
        self.forget(self.unsettled, &mut turn.flush.shared.usage);
    }

    /// What is still uncertain, to tell a client that cannot be kept waiting any longer.
    pub fn doubt(&self, member: &Member) -> Option<Refusal> {
        let what = if !self.taken.is_empty() || self.sending.is_some() {
            "pre-settled messages that were not sent may have been removed"
        } else if self.commits > 0 || self.last_acknowledgement.is_some_and(|last| !member.is_acknowledged(last)) {
            "acknowledgements have no outcome yet, so their messages may come again"
        } else {
            return None;
        };
        Some(Refusal::new(Reason::CALL_INTERRUPTED, format!("on {}, {what}", self.queue)))
    }

    /// Drops what could not be sent in time.
    pub fn abandon(&mut self, turn: &mut Turn) {
        self.abort(turn);
        turn.flush.shared.usage.backlog -=
            self.taken.drain(..).map(|delivery| delivery.message.weight()).sum::<usize>();
        turn.flush.shared.usage.consumers -= 1;
    }
}
