//! The leader's actor for a structure. It turns every member's requests into log entries and orders to queues.

mod batch;
mod changes;
mod consumers;
mod display;
mod duties;
mod grace;
mod inquiry;
mod queues;
mod sessions;
mod tenure;

use std::{
    rc::Rc,
    time::{Duration, Instant},
};

use actix::{Actor, ActorContext, ActorFutureExt, Addr, AsyncContext, Context, Handler, StreamHandler, WrapFuture};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use keelmq_model::{
    MessageKey, Name,
    dispatch::Holder,
    ledger::{Applied, News},
    notice::{
        event::{self, Performance},
        trigger::Triggers,
    },
    operation::{Event, Request},
    register::Register,
    relay::{Down, Up},
};
use keelmq_replication::{Replica, Vital, line::Line};
use tokio::{
    sync::{mpsc, oneshot},
    time::sleep,
};

use self::{
    batch::{Batcher, Question},
    grace::Grace,
    queues::Queues,
    sessions::{Caller, SessionId, Sessions},
};
pub use self::{sessions::caller_of, tenure::Tenures};
use crate::{
    clock::{ms_since, wall_ms},
    queue::{Order, QueueActor},
};

const TICK: Duration = Duration::from_millis(500);
/// How long acknowledgements wait to share the flush of something else.
const LINGER: Duration = Duration::from_millis(2);
const RETRY_GAP: Duration = Duration::from_millis(5);

/// A member's new session, which replaces any that it had.
pub struct Open {
    pub member: Name,
    pub line: Line<Down, Up>,
}

/// What a queue wants logged.
pub enum Wish {
    Reach(u32),
    Mark(Vec<MessageKey>),
    Expire(Vec<MessageKey>),
    Due,
}

pub struct Wished {
    pub queue: Name,
    pub actor: Addr<QueueActor>,
    pub wish: Wish,
}

/// Sends what a turn's messages have left to send.
struct Flush;

crate::one_way!(Open, Wished, Flush);

pub struct Structure {
    replica: Rc<Replica>,
    term: u64,
    began: Instant,
    sessions: Sessions,
    register: Register,
    queues: Queues,
    triggers: Triggers,
    performance: Performance,
    batcher: Batcher,
    entries: Option<mpsc::UnboundedReceiver<Bytes>>,
    grace: Option<Grace>,
    /// Waiting for the next proof of leadership.
    questions: Vec<Question>,
    is_proving: bool,
    is_reporting: bool,
    is_lingering: bool,
    will_flush: bool,
    /// The tenure ends when either end of this is dropped.
    alive: Option<oneshot::Sender<()>>,
    _vital: Vital,
}

impl Structure {
    fn new(replica: Rc<Replica>, term: u64, alive: oneshot::Sender<()>) -> Self {
        let (proposals, entries) = mpsc::unbounded_channel();
        Self {
            term,
            began: Instant::now(),
            sessions: Sessions::default(),
            register: Register::default(),
            triggers: Triggers::default(),
            performance: Performance::default(),
            queues: Queues::new(replica.clone()),
            batcher: Batcher::new(proposals),
            entries: Some(entries),
            grace: Some(Grace::new(replica.voters().into_values().collect())),
            questions: Vec::new(),
            is_proving: false,
            is_reporting: false,
            is_lingering: false,
            will_flush: false,
            alive: Some(alive),
            _vital: replica.peers.faults.vital("a structure"),
            replica,
        }
    }

    fn hear(&mut self, session: SessionId, up: Up, ctx: &mut Context<Self>) {
        let Some(member) = self.sessions.member(session) else { return };
        let admitted = if let Some(grace) = &mut self.grace { grace.admit(session, member, up) } else { Some(up) };
        let Some(up) = admitted else { return };
        let caller = |connection| Caller { session, connection };
        match up {
            Up::Request(connection, request) => self.serve(caller(connection), request, ctx),
            Up::Refill(connection, consumer, bytes) => {
                let holder = caller(connection).holder(consumer);
                self.queues.order(holder, Order::Refill { holder, bytes });
            }
            Up::Vanished(connection, consumer) => self.detach(caller(connection).holder(consumer), true),
            Up::Opened(connection, visitor) => self.register.open(caller(connection).number(), member.clone(), visitor),
            Up::Closed(connection) => self.register.close(caller(connection).number(), ms_since(self.began)),
            Up::Running(is_running) => {
                self.batcher.own(event::running(&self.replica.storage.ledger(), member, is_running))
            }
            Up::Asserted => self.try_to_end_grace(ctx),
        }
    }

    fn serve(&mut self, caller: Caller, request: Request, ctx: &mut Context<Self>) {
        match request {
            Request::Change { stamp, change } => self.log(caller, stamp, change, ctx),
            Request::Inquire { ticket, inquiry } => {
                self.questions.extend(self.batcher.defer(Question::Inquiry { caller, ticket, inquiry }));
            }
            Request::Drain { consumer, ticket } => {
                self.questions.extend(self.batcher.defer(Question::Drain { holder: caller.holder(consumer), ticket }));
            }
            Request::Attach { consumer, terms, resumption } => self.attach(caller, consumer, *terms, resumption, ctx),
            Request::Credit { consumer, limit } => {
                let holder = caller.holder(consumer);
                self.order_after_grace(holder, Order::Credit { holder, limit });
            }
            Request::Release { consumer, keys, seen } => {
                let holder = caller.holder(consumer);
                self.queues.order(holder, Order::Release { holder, keys, seen });
            }
            Request::Bar { consumer, keys } => {
                let holder = caller.holder(consumer);
                self.queues.order(holder, Order::Bar { holder, keys });
            }
            Request::Detach { consumer } => self.detach(caller.holder(consumer), false),
            Request::Claim(claim) => self.register.claim(caller.number(), claim),
            Request::Unclaim(claim) => self.register.unclaim(caller.number(), &claim),
            // The member passes this on as part of `Opened`.
            Request::Introduce(_) => {}
        }
    }

    /// One round of heartbeats answers all the questions that were waiting when it began.
    fn prove_leadership(&mut self, ctx: &mut Context<Self>) {
        if self.questions.is_empty() || std::mem::replace(&mut self.is_proving, true) {
            return;
        }
        let (replica, questions) = (self.replica.clone(), std::mem::take(&mut self.questions));
        let proof = async move {
            while !replica.confirm_leadership().await {
                sleep(RETRY_GAP).await;
            }
        };
        ctx.spawn(proof.into_actor(self).map(|(), actor, ctx| {
            // The proof may be of a later term, whose ledger this tenure's queues know nothing of.
            if actor.replica.leadership().borrow().term != actor.term {
                return ctx.stop();
            }
            actor.is_proving = false;
            for question in questions {
                match question {
                    Question::Drain { holder, ticket } => {
                        actor.order_after_grace(holder, Order::Drain { holder, ticket })
                    }
                    Question::Inquiry { caller, ticket, inquiry } => {
                        let answer = actor.answer(caller, &inquiry);
                        actor.sessions.tell(caller, Event::Answer { ticket, answer });
                    }
                }
            }
            actor.flush_soon(ctx);
        }));
    }

    fn tick(&mut self, ctx: &mut Context<Self>) {
        if !self.replica.has_quorum() {
            return ctx.stop();
        }
        self.end_abandoned();
        self.flush_soon(ctx);
    }

    fn close_session(&mut self, session: SessionId) {
        let Some(member) = self.sessions.close(session) else { return };
        self.register.lose(&member);
        let holders = self.queues.consumers().map(|(holder, ..)| holder);
        let gone: Vec<Holder> = holders.filter(|holder| caller_of(*holder).session == session).collect();
        gone.into_iter().for_each(|holder| self.detach(holder, true));
    }

    fn flush_soon(&mut self, ctx: &mut Context<Self>) {
        if !std::mem::replace(&mut self.will_flush, true) {
            ctx.notify(Flush);
        }
    }
}

impl Actor for Structure {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        let (Some(mut entries), Some(mut alive)) = (self.entries.take(), self.alive.take()) else { return };
        ctx.add_stream(self.replica.clone().propose(self.term, stream::poll_fn(move |cx| entries.poll_recv(cx))));
        ctx.spawn(async move { alive.closed().await }.into_actor(self).map(|(), _, ctx| ctx.stop()));
        ctx.run_interval(TICK, Self::tick);

        let replica = self.replica.clone();
        let ledger = replica.storage.ledger();
        for queue in ledger.queues() {
            self.triggers.redefined(&ledger, &queue.name, wall_ms());
            self.spread(&queue.name, News { wake_ms: queue.wake_ms(), ..News::default() }, ctx);
        }
        self.put_reports(ctx);
        self.watch_grace(ctx);
    }
}

/// What each entry did, in order. The stream's end stops the actor.
impl StreamHandler<Applied> for Structure {
    fn handle(&mut self, applied: Applied, ctx: &mut Context<Self>) {
        self.conclude(applied, ctx);
        self.flush_soon(ctx);
    }
}

/// What a session says, and `None` when it has closed.
impl StreamHandler<(SessionId, Option<Vec<Up>>)> for Structure {
    fn handle(&mut self, (session, heard): (SessionId, Option<Vec<Up>>), ctx: &mut Context<Self>) {
        match heard.filter(|_| self.sessions.member(session).is_some()) {
            Some(batch) => batch.into_iter().for_each(|up| self.hear(session, up, ctx)),
            None => self.close_session(session),
        }
        self.flush_soon(ctx);
    }

    fn finished(&mut self, _: &mut Context<Self>) {}
}

impl Handler<Open> for Structure {
    type Result = ();

    fn handle(&mut self, Open { member, line }: Open, ctx: &mut Context<Self>) {
        if let Some(earlier) = self.sessions.of(&member) {
            self.close_session(earlier);
        }
        let Line { sender, mut receiver } = line;
        let session = self.sessions.open(member, sender, self.replica.storage.position());
        let heard = stream::poll_fn(move |cx| receiver.poll_recv(cx)).map(Some).chain(stream::iter([None]));
        ctx.add_stream(heard.map(move |heard| (session, heard)));
    }
}

impl Handler<Wished> for Structure {
    type Result = ();

    fn handle(&mut self, Wished { queue, actor, wish }: Wished, ctx: &mut Context<Self>) {
        let batch = self.batcher.urgent();
        let order = match wish {
            Wish::Reach(reach) => {
                batch.entry.reach(&queue, reach);
                Order::ReachLogged
            }
            Wish::Mark(keys) => {
                batch.entry.mark(&queue, &keys);
                Order::Marked
            }
            Wish::Due => {
                batch.entry.due(&queue);
                Order::DueLogged
            }
            Wish::Expire(keys) => {
                batch.entry.expire(&queue, &keys);
                Order::Settled { keys, seen: false }
            }
        };
        batch.sequel.orders.push((actor, order));
        self.flush_soon(ctx);
    }
}

impl Handler<Flush> for Structure {
    type Result = ();

    fn handle(&mut self, _: Flush, ctx: &mut Context<Self>) {
        self.will_flush = false;
        self.sessions.flush();
        self.batcher.propose_if_due();
        self.prove_leadership(ctx);
        if self.batcher.is_gathering() && !std::mem::replace(&mut self.is_lingering, true) {
            ctx.run_later(LINGER, |actor, ctx| {
                actor.is_lingering = false;
                actor.batcher.hasten();
                actor.flush_soon(ctx);
            });
        }
    }
}
