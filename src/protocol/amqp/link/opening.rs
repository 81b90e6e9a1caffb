//! From a link's attach to our answer.

use bytes::BytesMut;
use keelmq_model::{
    Outcome, Reason, Refusal,
    operation::{Answer, Inquiry},
};

use super::{
    Cause, Link, LinkId, Work,
    dynamic::Dynamic,
    plan::{Node, Plan, check_kind},
};
use crate::amqp::{
    consumer::Consumer,
    error::{Error, FRAME_SIZE_TOO_SMALL, quote},
    limits::CLOSE_TIMEOUT_MS,
    performative::{Attach, Role},
    producer::{Destination, Producer},
    turn::{Shared, Turn},
    wire::Wire,
};

/// Both answers to an attach, ready for when the member says whether the queue can be had.
#[derive(Debug)]
pub struct Reply {
    acceptance: BytesMut,
    refusal: BytesMut,
    accepted: Option<bool>,
}

impl Link {
    pub fn new(id: LinkId, attach: &Attach) -> Self {
        Self {
            id,
            name: attach.name.into(),
            role: attach.role,
            is_awake: false,
            predecessor: None,
            reply: None,
            work: Work::None,
            dynamic: None,
            cause: None,
            closing_since_ms: None,
            error: None,
            client_detach: None,
            is_closed: false,
        }
    }

    /// Asks for the queue. Frames that follow the attach are acted on meanwhile. An error ends the connection.
    pub fn open(&mut self, attach: &Attach, frame_size: usize, shared: &mut Shared) -> Result<(), Error> {
        let plan = Plan::new(attach, shared);
        let mut ours = attach.our_terminus();
        ours.address = plan.as_ref().ok().and_then(Plan::address).or(ours.address);
        let [acceptance, refusal] = [plan.is_ok().then_some(&ours), None].map(|ours| {
            let mut output = BytesMut::new();
            Wire { output: &mut output, frame_size, channel: self.id.channel() }.attach(self.id.handle(), attach, ours);
            output
        });
        if acceptance.len() > frame_size {
            let detail = format!("the answer to link {} does not fit in {frame_size} bytes", quote(attach.name));
            return Err(Error::violation(FRAME_SIZE_TOO_SMALL, detail));
        }
        self.reply = Some(Box::new(Reply { acceptance, refusal, accepted: None }));
        match plan {
            Ok(plan) => self.follow(plan, attach, shared),
            Err(error) => self.decide(Err(error)),
        }
        Ok(())
    }

    fn follow(&mut self, Plan { node, selection }: Plan, attach: &Attach, shared: &mut Shared) {
        let kind = attach.our_terminus().kind;
        let destination = match node {
            Node::Queue(queue) => {
                shared.member.inquire(self.id, Inquiry::Open(queue.clone()));
                Destination::Queue(queue, kind)
            }
            Node::Dynamic { model, queue } => {
                self.dynamic = Some(Box::new(Dynamic::create(self.id, model, queue.clone(), &mut shared.member)));
                shared.usage.dynamic_queues += 1;
                Destination::Queue(queue, kind)
            }
            Node::Relay => Destination::Anonymous,
            Node::Coordinator => Destination::Coordinator,
        };
        if !matches!(destination, Destination::Queue(..)) {
            self.decide(Ok(()));
        }
        self.work = match (attach.role, destination) {
            (Role::Receiver, Destination::Queue(queue, _)) => {
                shared.usage.consumers += 1;
                Work::Consumer(Box::new(Consumer::new(self.id, queue, selection, attach)))
            }
            (_, destination) => {
                shared.usage.producers += 1;
                Work::Producer(Producer::new(self.id, destination, attach))
            }
        };
    }

    /// Leaves the attach unanswered, because the connection's `close` is about to say why.
    pub fn ignore(&mut self) {
        self.close(Cause::Quiesce);
        self.is_closed = true;
    }

    pub(super) fn on_created(&mut self, outcome: Outcome, shared: &mut Shared) {
        if let Some(dynamic) = &mut self.dynamic {
            let opened = dynamic.on_created(outcome);
            self.on_answer(opened.map(Answer::Opened), shared);
        }
    }

    /// Takes what the address leads to or, after that, the sign that a consumer was not turned away.
    pub(super) fn on_answer(&mut self, answer: Result<Answer, Refusal>, shared: &mut Shared) {
        let opened = match answer {
            Ok(Answer::Opened(opened)) => check_kind(opened),
            other => return self.decide(other.map(drop).map_err(Error::from)),
        };
        match (opened, &mut self.work) {
            (Err(error), _) => return self.decide(Err(error)),
            _ if self.cause.is_some() => {}
            (Ok(opened), Work::Producer(producer)) => producer.claim(opened, &mut shared.member),
            (Ok(opened), Work::Consumer(consumer)) => {
                if !consumer.attach(opened, &mut shared.member) {
                    return;
                }
            }
            (_, Work::None) => {}
        }
        self.decide(Ok(()));
    }

    /// Accepts or refuses the attach, unless that is decided. An error ends the link either way.
    pub(super) fn decide(&mut self, outcome: Result<(), Error>) {
        if let Some(reply) = &mut self.reply {
            reply.accepted.get_or_insert(outcome.is_ok());
        }
        self.check(outcome);
    }

    /// Returns whether the attach has been answered.
    pub(super) fn write_reply(&mut self, turn: &mut Turn) -> bool {
        let Some(reply) = &self.reply else { return true };
        if reply.accepted.is_none() || self.predecessor.is_some() {
            if !self.has_waited(CLOSE_TIMEOUT_MS, turn) {
                return false;
            }
            self.decide(Err(Error::refusal(Reason::Q_MGR_NOT_AVAILABLE, "the queue could not be opened in time")));
        }
        if let Some(reply) = self.reply.take() {
            let frame = if reply.accepted == Some(true) { reply.acceptance } else { reply.refusal };
            turn.flush.wire.output.extend_from_slice(&frame);
        }
        true
    }
}
