//! The leader's actor for a structure. It turns every member's requests into log entries and orders to queues.

mod batch;
mod display;
mod inquiry;
mod queues;
mod sessions;
mod tenure;

use std::{
    collections::BTreeSet,
    rc::Rc,
    time::{Duration, Instant},
};

use actix::{Actor, ActorContext, ActorFutureExt, Addr, AsyncContext, Context, Handler, StreamHandler, WrapFuture};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use keelmq_model::{
    MessageKey, Name, Outcome, Reason, Refusal,
    admin::{Alteration, ObjectType},
    attribute,
    dispatch::Holder,
    ledger::Applied,
    operation::{Change, Event, Request, Stamp},
    relay::{Down, Up},
};
use keelmq_replication::{Replica, Vital, line::Line};
use tokio::{
    sync::{mpsc, oneshot},
    time::sleep,
};

use self::{
    batch::{Asker, Batcher, Question},
    queues::Queues,
    sessions::{Caller, SessionId, Sessions},
};
pub use self::{sessions::connection_of, tenure::Tenures};
use crate::{
    clock::wall_ms,
    queue::{Order, QueueActor},
};

const TICK: Duration = Duration::from_millis(500);
/// How long acknowledgements wait to share the flush of something else.
const LINGER: Duration = Duration::from_millis(2);
/// How long a new leader waits for members that are not known to be down to assert their locks.
const GRACE: Duration = Duration::from_millis(400);
const RETRY_GAP: Duration = Duration::from_millis(5);

/// A member's new session, which replaces any that it had.
pub struct Open {
    pub member: Name,
    pub line: Line<Down, Up>,
}

/// What a queue wants logged.
pub enum Wish {
    Reach(u32),
    Expire(Vec<MessageKey>),
}

pub struct Wished {
    pub queue: Name,
    pub actor: Addr<QueueActor>,
    pub wish: Wish,
}

/// Sends what a turn's messages have left to send.
struct Flush;

crate::one_way!(Open, Wished, Flush);

/// The time after an election in which consumers may still come to assert what they hold.
struct Grace {
    awaited: BTreeSet<Name>,
    began: Instant,
    /// Credit and drains for queues whose messages may be held.
    withheld: Vec<(Holder, Order)>,
}

pub struct Structure {
    replica: Rc<Replica>,
    term: u64,
    sessions: Sessions,
    queues: Queues,
    batcher: Batcher,
    entries: Option<mpsc::UnboundedReceiver<Bytes>>,
    grace: Option<Grace>,
    /// Waiting for the next proof of leadership.
    questions: Vec<Question>,
    is_proving: bool,
    is_lingering: bool,
    will_flush: bool,
    /// The tenure ends when either end of this is dropped.
    alive: Option<oneshot::Sender<()>>,
    _vital: Vital,
}

impl Structure {
    fn new(replica: Rc<Replica>, term: u64, alive: oneshot::Sender<()>) -> Self {
        let (proposals, entries) = mpsc::unbounded_channel();
        let grace =
            Grace { awaited: replica.voters().into_values().collect(), began: Instant::now(), withheld: Vec::new() };
        Self {
            term,
            sessions: Sessions::default(),
            queues: Queues::new(replica.clone()),
            batcher: Batcher::new(proposals),
            entries: Some(entries),
            grace: Some(grace),
            questions: Vec::new(),
            is_proving: false,
            is_lingering: false,
            will_flush: false,
            alive: Some(alive),
            _vital: replica.peers.faults.vital("a structure"),
            replica,
        }
    }

    fn hear(&mut self, session: SessionId, up: Up, ctx: &mut Context<Self>) {
        let caller = |connection| Caller { session, connection };
        match up {
            Up::Request(connection, request) => self.serve(caller(connection), request, ctx),
            Up::Refill(connection, consumer, bytes) => {
                let holder = caller(connection).holder(consumer);
                self.queues.order(holder, Order::Refill { holder, bytes });
            }
            Up::Vanished(connection, consumer) => self.queues.detach(caller(connection).holder(consumer), true),
            Up::Asserted => {
                if let (Some(grace), Some(member)) = (&mut self.grace, self.sessions.member(session)) {
                    grace.awaited.remove(member);
                    self.try_to_end_grace();
                }
            }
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
            Request::Attach { consumer, queue, mode, holds } => {
                let holder = caller.holder(consumer);
                match self.queues.wake(&queue, || ctx.address()).zip(self.sessions.outlet(caller.session)) {
                    Some((actor, outlet)) => actor.do_send(Order::Attach { holder, mode, holds, outlet }),
                    None => self
                        .sessions
                        .tell(caller, Event::Ended { consumer, refusal: Refusal::unknown_queue(queue.as_str()) }),
                }
                self.queues.attach(holder, queue, mode);
            }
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
            Request::Detach { consumer } => self.queues.detach(caller.holder(consumer), false),
        }
    }

    fn log(&mut self, caller: Caller, stamp: Stamp, change: Change, ctx: &mut Context<Self>) {
        let mut asker = Asker { caller, id: stamp.id, settles: None };
        if let Change::Commit { queue, .. } | Change::Acknowledge { queue, .. } = &change
            && let Some(actor) = self.queues.wake(queue, || ctx.address())
        {
            let keys: Vec<_> = change.settled_keys().collect();
            actor.do_send(Order::Settling { connection: caller.number(), keys: keys.clone() });
            asker.settles = Some((actor.clone(), keys));
        }
        let permitted = if let Change::Administer(alteration) = &change { self.permit(alteration) } else { Ok(()) };
        let is_volatile = self.replica.storage.ledger().is_volatile(&change) && !self.batcher.is_redefining();
        let batch = self.batcher.batch();
        if !is_volatile {
            batch.entry.require_flush();
        }
        batch.is_urgent |= !matches!(&change, Change::Acknowledge { backed_out, .. } if backed_out.is_empty());
        batch.sequel.askers.push(asker);
        match &change {
            Change::Put { queue, message, .. } => {
                let due_ms = batch.entry.time_ms().saturating_add(message.descriptor.lifetime_ms.unwrap_or(u64::MAX));
                let earliest_ms = batch.sequel.stirred.entry(queue.clone()).or_insert(due_ms);
                *earliest_ms = due_ms.min(*earliest_ms);
            }
            Change::Administer(Alteration::Clear { queue }) => batch.sequel.cleared.push(queue.clone()),
            Change::Administer(_) => batch.sequel.redefines = true,
            _ => {}
        }
        match permitted {
            Ok(()) => batch.entry.change(stamp, change),
            Err(refusal) => batch.entry.refuse(stamp, refusal),
        }
    }

    /// The checks that the ledger cannot make, as it knows neither the attribute tables nor the consumers.
    fn permit(&self, alteration: &Alteration) -> Outcome {
        let emptied = match alteration {
            Alteration::Clear { queue } => Some(queue.clone()),
            Alteration::Delete { kind: ObjectType::LocalQueue, name, .. } => name.to_name(),
            _ => None,
        };
        if let Some(name) = emptied
            && self.queues.modes(&name).next().is_some()
        {
            return Err(Refusal::new(Reason::OBJECT_IN_USE, format!("{name} has consumers; close them first")));
        }
        attribute::check(alteration)
    }

    fn conclude(&mut self, applied: Applied, ctx: &mut Context<Self>) {
        let sequel = self.batcher.applied();
        for (Asker { caller, id, settles }, outcome) in sequel.askers.into_iter().zip(applied.outcomes) {
            if let Some((actor, keys)) = settles {
                actor.do_send(Order::Settled { keys, seen: outcome.is_err() });
            }
            self.sessions.tell(caller, Event::Outcome { id, outcome });
        }
        // Confirmations go ahead of the deliveries that the same entry allows.
        self.sessions.flush();
        sequel.orders.into_iter().for_each(|(actor, order)| actor.do_send(order));
        let local = applied.redefined.iter().filter(|(kind, _)| *kind == ObjectType::LocalQueue);
        for name in local.filter_map(|(_, key)| key.to_name()).chain(sequel.cleared) {
            self.queues.redefined(&name);
        }
        sequel.stirred.into_iter().for_each(|(name, expires_ms)| self.stir(&name, expires_ms, ctx));
        self.questions.extend(sequel.questions);
    }

    /// A queue that has no actor needs one only if something on it will expire.
    fn stir(&mut self, name: &Name, expires_ms: u64, ctx: &mut Context<Self>) {
        let actor =
            if expires_ms < u64::MAX { self.queues.wake(name, || ctx.address()) } else { self.queues.running(name) };
        actor.into_iter().for_each(|actor| actor.do_send(Order::Stir { expires_ms }));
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

    fn order_after_grace(&mut self, holder: Holder, order: Order) {
        match &mut self.grace {
            Some(grace) => grace.withheld.push((holder, order)),
            None => self.queues.order(holder, order),
        }
    }

    fn try_to_end_grace(&mut self) {
        let is_over = |grace: &mut Grace| {
            grace.began.elapsed() >= GRACE || grace.awaited.iter().all(|member| self.replica.peers.is_down(member))
        };
        for (holder, order) in self.grace.take_if(is_over).into_iter().flat_map(|grace| grace.withheld) {
            self.queues.order(holder, order);
        }
    }

    fn watch_grace(&mut self, ctx: &mut Context<Self>) {
        self.try_to_end_grace();
        if self.grace.is_some() {
            ctx.run_later(RETRY_GAP, Self::watch_grace);
        }
    }

    fn tick(&mut self, ctx: &mut Context<Self>) {
        if !self.replica.has_quorum() {
            return ctx.stop();
        }
        if self.replica.storage.ledger().has_abandoned_parts(wall_ms()) {
            self.batcher.batch().is_urgent = true;
            self.flush_soon(ctx);
        }
    }

    fn close_session(&mut self, session: SessionId) {
        self.sessions.close(session);
        self.queues.detach_session(session);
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
        ledger.queues().for_each(|(name, queue)| self.stir(name, queue.index.earliest_expiry_ms(), ctx));
        self.grace.take_if(|_| ledger.queues().all(|(_, queue)| queue.reach == 0));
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
        let batch = self.batcher.batch();
        batch.is_urgent = true;
        let order = match wish {
            Wish::Reach(reach) => {
                batch.entry.require_flush();
                batch.entry.reach(&queue, reach);
                Order::ReachLogged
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
