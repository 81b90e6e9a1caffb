//! The client's decisions, with no socket or clock: calls, frames and the time go in, and frames come out.
//!
//! Times are milliseconds on a steady clock. The owner calls [`Engine::tick`] every [`TICK_MS`].

mod claims;
mod inbox;
mod outbox;
mod pulse;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use claims::Claims;
pub use inbox::{Inbox, Next};
use keelmq_model::{
    Name, Reason, Refusal,
    admin::Control,
    message::Id,
    operation::{
        Answer, Change, ConsumerId, ConversationId, Event, Inquiry, MAX_APPLICATION_LENGTH, MAX_CONSUMERS, Request,
        Terms,
    },
};
use keelmq_protocol::native::{ClientFrame, ServerFrame, Standing};
pub use outbox::Call;
use outbox::{Finished, Outbox};
use pulse::Pulse;
use tokio::sync::oneshot;

use crate::Prefetch;

pub const TICK_MS: u64 = 200;
/// The most bytes of changes that are left unanswered. A member stops reading beyond this, and would miss pings.
pub const WINDOW_BYTES: usize = 2 << 20;
/// How long a call outwaits a group that does not serve it.
const PATIENCE_MS: u64 = 20_000;
/// How long a member may be unready before others are tried. An ordinary election is over sooner.
const LOYALTY_MS: u64 = 2000;

/// The present connection.
#[derive(Debug)]
struct Link {
    member: Name,
    pulse: Pulse,
    /// A refusal for want of a quorum and the events behind it, kept back while a ready member is looked for.
    withheld: Vec<Event>,
    /// None was found, so such refusals are not kept back again until this member has been ready.
    resigned: bool,
}

#[derive(Debug)]
struct Question {
    inquiry: Inquiry,
    asked_at: u64,
    reply: oneshot::Sender<Result<Answer, Refusal>>,
}

#[derive(Debug)]
pub struct Engine {
    application: String,
    link: Option<Link>,
    /// Since when no ready member has been in touch.
    unserved_since: Option<u64>,
    /// Why there is no connection.
    trouble: String,
    /// Acknowledgements have the second to themselves, because they outwait a lost quorum.
    outboxes: [Outbox; 2],
    last_conversation: u128,
    questions: BTreeMap<u64, Question>,
    inboxes: BTreeMap<ConsumerId, Inbox>,
    claims: Claims,
    last_number: u64,
    /// Empty while there is no connection: a new one is told everything afresh.
    requests: Vec<Request>,
    ping: bool,
    has_consumed: bool,
    closed: bool,
}

impl Engine {
    /// `seed` is a random number, from which conversations get their ids.
    pub fn new(seed: u128, mut application: String) -> Self {
        while application.len() > MAX_APPLICATION_LENGTH {
            application.pop();
        }
        let mut last_conversation = seed;
        Self {
            application,
            link: None,
            unserved_since: Some(0),
            trouble: String::new(),
            outboxes: [(); 2].map(|()| Outbox::new(next_conversation(&mut last_conversation))),
            last_conversation,
            questions: BTreeMap::new(),
            inboxes: BTreeMap::new(),
            claims: Claims::default(),
            last_number: 0,
            requests: Vec::new(),
            ping: false,
            has_consumed: false,
            closed: false,
        }
    }

    pub fn member(&self) -> Option<&Name> {
        self.link.as_ref().map(|link| &link.member)
    }

    /// Starts on a new connection. Claims go before the changes that end them. Changes go before consumers and
    /// credit last, so that no message is offered while it is being removed or is still to be claimed.
    pub fn connected(&mut self, member: Name, standing: Standing, now: u64) {
        self.link = Some(Link { member, pulse: Pulse::new(now), withheld: Vec::new(), resigned: false });
        self.observe(standing, now);
        self.requests.push(Request::Introduce(self.application.clone()));
        self.claims.send(&mut self.requests);
        self.outboxes.iter_mut().for_each(|outbox| outbox.send(&mut self.requests));
        self.inboxes.values_mut().for_each(|inbox| inbox.attach(&mut self.requests));
        self.inboxes.values_mut().for_each(|inbox| inbox.send(&mut self.requests));
        let ask = |(&ticket, question): (_, &Question)| Request::Inquire { ticket, inquiry: question.inquiry.clone() };
        self.requests.extend(self.questions.iter().map(ask));
    }

    /// Notes that there is no connection, and why.
    pub fn disconnected(&mut self, trouble: String, now: u64) {
        if let Some(link) = &self.link {
            interrupt_controls(&mut self.questions, &link.member, &trouble);
        }
        (self.link, self.trouble, self.ping) = (None, trouble, false);
        self.unserved_since.get_or_insert(now);
        self.requests.clear();
        self.outboxes.iter_mut().for_each(Outbox::rewind);
        self.inboxes.values_mut().for_each(Inbox::disconnect);
    }

    /// Notes a sign of life, even if it is less than a frame.
    pub fn heard(&mut self, now: u64) {
        if let Some(link) = &mut self.link {
            link.pulse.heard(now);
        }
    }

    pub fn receive(&mut self, frame: ServerFrame, now: u64) {
        let Some(link) = &mut self.link else { return };
        match frame {
            ServerFrame::Event(event)
                if !link.withheld.is_empty() || (!link.resigned && tells_of_no_quorum(&event)) =>
            {
                link.withheld.push(event);
            }
            ServerFrame::Event(event) => self.handle(event, now),
            ServerFrame::Pong(standing) => {
                link.pulse.pong();
                link.resigned &= !standing.ready;
                self.observe(standing, now);
            }
            ServerFrame::Close(refusal) => {
                let trouble = format!("{} closed the connection with {refusal}", link.member);
                self.disconnected(trouble, now);
            }
            ServerFrame::Welcome { .. } => {}
        }
    }

    /// Whether to look for another member that is ready, and move there.
    pub fn wants_to_move(&self, now: u64) -> bool {
        let unready = self.unserved_since.is_some_and(|since| now >= since + LOYALTY_MS);
        self.link.as_ref().is_some_and(|link| !link.withheld.is_empty() || (unready && self.is_busy()))
    }

    /// No other member is ready, so this one's refusals stand.
    pub fn stay(&mut self, now: u64) {
        let Some(link) = &mut self.link else { return };
        link.resigned |= !link.withheld.is_empty();
        std::mem::take(&mut link.withheld).into_iter().for_each(|event| self.handle(event, now));
    }

    pub fn tick(&mut self, now: u64) {
        let (busy, ready) = (self.is_busy(), self.unserved_since.is_none());
        if let Some(link) = &mut self.link {
            if link.pulse.is_dead(now) {
                let trouble = format!("{} stopped answering", link.member);
                self.disconnected(trouble, now);
            } else {
                self.ping |= link.pulse.ping(busy, ready, now);
            }
        }
        if self.link.is_some() {
            self.inboxes.values_mut().for_each(|inbox| inbox.come_back(&mut self.requests));
        }
        if busy {
            self.expire(now);
        }
    }

    pub fn has_frames(&self) -> bool {
        self.ping || !self.requests.is_empty()
    }

    /// Takes what is to be written.
    pub fn frames(&mut self) -> impl Iterator<Item = ClientFrame> {
        let ping = std::mem::take(&mut self.ping).then_some(ClientFrame::Ping);
        ping.into_iter().chain(self.requests.drain(..).map(ClientFrame::Request))
    }

    /// Returns the id of the message, if the change is a put that will be sent.
    pub fn change(&mut self, change: Change, call: Call) -> Option<Id> {
        let admitted = if self.closed { Err(closed()) } else { self.claim_for(&change, call.consumer) };
        let admitted = admitted.and_then(|()| match call.consumer {
            Some(consumer) => self.with_inbox(consumer, |inbox, requests| inbox.begin_settling(&change, requests))?,
            None => Ok(()),
        });
        if admitted.is_err() {
            call.end(admitted);
            return None;
        }
        let outbox = &mut self.outboxes[usize::from(matches!(change, Change::Acknowledge { .. }))];
        let message_id = outbox.add(change, call);
        if self.link.is_some() {
            outbox.send(&mut self.requests);
        }
        message_id
    }

    pub fn inquire(&mut self, inquiry: Inquiry, now: u64) -> oneshot::Receiver<Result<Answer, Refusal>> {
        let (reply, answer) = oneshot::channel();
        if !self.closed {
            self.last_number += 1;
            if self.link.is_some() {
                self.requests.push(Request::Inquire { ticket: self.last_number, inquiry: inquiry.clone() });
            }
            self.questions.insert(self.last_number, Question { inquiry, asked_at: now, reply });
        }
        answer
    }

    pub fn attach(&mut self, terms: Terms, prefetch: Prefetch) -> Result<ConsumerId, Refusal> {
        if self.closed {
            return Err(closed());
        }
        if self.inboxes.len() >= MAX_CONSUMERS {
            let detail = format!("a client has at most {MAX_CONSUMERS} consumers; drop one, or connect another client");
            return Err(Refusal::new(Reason::HANDLE_NOT_AVAILABLE, detail));
        }
        self.has_consumed = true;
        let id = ConsumerId(self.number());
        self.inboxes.insert(id, Inbox::new(id, terms, prefetch));
        self.with_inbox(id, |inbox, requests| inbox.attach(requests)).map(|()| id)
    }

    pub fn detach(&mut self, consumer: ConsumerId) {
        if let Some(inbox) = self.inboxes.remove(&consumer) {
            inbox.detach(&mut self.requests);
            self.drop_unsendable();
        }
    }

    /// Acts on a consumer, and then sends what that has made due.
    pub fn with_inbox<T>(
        &mut self,
        consumer: ConsumerId,
        act: impl FnOnce(&mut Inbox, &mut Vec<Request>) -> T,
    ) -> Result<T, Refusal> {
        let Some(inbox) = self.inboxes.get_mut(&consumer) else { return Err(closed()) };
        let result = act(inbox, &mut self.requests);
        if self.link.is_some() {
            inbox.send(&mut self.requests);
        }
        self.drop_unsendable();
        Ok(result)
    }

    /// Ends every consumer and claim, and takes no more calls. If messages may be on their way back to a queue, returns the answer
    /// that tells when they are there.
    pub fn close(&mut self, now: u64) -> Option<oneshot::Receiver<Result<Answer, Refusal>>> {
        std::mem::take(&mut self.inboxes).into_values().for_each(|inbox| inbox.detach(&mut self.requests));
        self.drop_unsendable();
        self.give_up_all(now);
        let handed_back =
            (self.has_consumed && self.unserved_since.is_none()).then(|| self.inquire(Inquiry::Ready, now));
        self.closed = true;
        handed_back
    }

    /// Whether it is closed and nobody waits for anything.
    pub fn is_finished(&self) -> bool {
        self.closed
            && self.outboxes.iter().all(Outbox::is_empty)
            && self.questions.values().all(|question| question.reply.is_closed())
    }

    fn is_busy(&self) -> bool {
        !self.outboxes.iter().all(Outbox::is_empty)
            || !self.questions.is_empty()
            || self.inboxes.values().any(Inbox::is_waiting)
    }

    fn drop_unsendable(&mut self) {
        if self.link.is_none() {
            self.requests.clear();
        }
    }

    fn observe(&mut self, standing: Standing, now: u64) {
        self.outboxes.iter_mut().for_each(|outbox| outbox.observe(standing.position));
        self.unserved_since = (!standing.ready).then(|| self.unserved_since.unwrap_or(now));
    }

    fn handle(&mut self, event: Event, now: u64) {
        match event {
            Event::Outcome { id, outcome } => {
                let Some(outbox) = self.outboxes.iter_mut().find(|outbox| outbox.awaits(id)) else { return };
                let finished = outbox.answer(outcome, now);
                outbox.send(&mut self.requests);
                finished.into_iter().for_each(|finished| self.finish(finished));
            }
            Event::Answer { ticket, answer } => {
                if let Some(question) = self.questions.remove(&ticket) {
                    let _ = question.reply.send(answer);
                }
            }
            Event::Part { consumer, index, bytes } => self.tell(consumer, |inbox| inbox.part(index, &bytes, now)),
            Event::Delivery { consumer, delivery } => self.tell(consumer, |inbox| inbox.deliver(delivery, now)),
            Event::Drained { consumer, ticket, outcome } => {
                let _ = self.with_inbox(consumer, |inbox, requests| inbox.drained(ticket, outcome, requests));
            }
            Event::Ended { consumer, refusal } => self.tell(consumer, |inbox| inbox.end(refusal)),
            Event::Activated { consumer } => self.tell(consumer, Inbox::activate),
        }
    }

    /// Passes news to a consumer, unless it is gone by now.
    fn tell(&mut self, consumer: ConsumerId, news: impl FnOnce(&mut Inbox)) {
        let _ = self.with_inbox(consumer, |inbox, _| news(inbox));
    }

    fn finish(&mut self, Finished { call, change, outcome }: Finished) {
        if let Some(consumer) = call.consumer {
            let _ = self.with_inbox(consumer, |inbox, requests| inbox.settled(&change, &outcome, requests));
        }
        self.unclaim_for(&change, &outcome);
        call.end(outcome);
    }

    /// Ends the calls that have run out of patience.
    fn expire(&mut self, now: u64) {
        let seconds = PATIENCE_MS / 1000;
        let cause = match &self.link {
            None => format!("no member could be reached for {seconds} s ({})", self.trouble),
            Some(link) if self.unserved_since.is_some() => format!("{} has no quorum", link.member),
            Some(link) => format!("{} gave no answer for {seconds} s", link.member),
        };
        for index in 0..self.outboxes.len() {
            if self.outboxes[index].is_overdue(now) {
                let fresh = next_conversation(&mut self.last_conversation);
                self.outboxes[index].give_up(&cause, fresh).into_iter().for_each(|finished| self.finish(finished));
            }
        }
        while let Some(oldest) = self.questions.first_entry().filter(|entry| now >= entry.get().asked_at + PATIENCE_MS)
        {
            let _ = oldest.remove().reply.send(Err(unavailable(&cause)));
        }
        for inbox in self.inboxes.values_mut() {
            if inbox.stalled_since(self.unserved_since).is_some_and(|since| now >= since + PATIENCE_MS) {
                inbox.conclude(Err(unavailable(&cause)));
            }
        }
    }
}

/// A start or stop is never sent again: it would be done twice, or by a member that it was not meant for.
fn interrupt_controls(questions: &mut BTreeMap<u64, Question>, member: &Name, trouble: &str) {
    for (ticket, question) in std::mem::take(questions) {
        if matches!(&question.inquiry, Inquiry::Control(control) if !matches!(control, Control::Status(_))) {
            let detail = format!("{member} may or may not have carried out the command ({trouble}); check its status");
            let _ = question.reply.send(Err(Refusal::new(Reason::CALL_INTERRUPTED, detail)));
        } else {
            questions.insert(ticket, question);
        }
    }
}

fn next_conversation(last: &mut u128) -> ConversationId {
    *last = last.wrapping_add(1);
    ConversationId(last.to_le_bytes())
}

fn lacks_quorum(refusal: &Refusal) -> bool {
    matches!(refusal.reason, Reason::Q_MGR_NOT_AVAILABLE | Reason::CALL_INTERRUPTED)
}

fn tells_of_no_quorum(event: &Event) -> bool {
    match event {
        Event::Outcome { outcome: Err(refusal), .. }
        | Event::Answer { answer: Err(refusal), .. }
        | Event::Drained { outcome: Err(refusal), .. } => lacks_quorum(refusal),
        _ => false,
    }
}

fn unavailable(cause: &str) -> Refusal {
    let detail = format!("{cause}; the call had no effect, so repeat it once most of the group's members are running");
    Refusal::new(Reason::Q_MGR_NOT_AVAILABLE, detail)
}

pub fn closed() -> Refusal {
    Refusal::new(Reason::CONNECTION_BROKEN, "this client has been closed; connect again")
}
