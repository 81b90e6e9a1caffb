//! The actor for one queue on the leader: a [`Dispatcher`], its timer, and the reading of bodies.

use std::{io, rc::Rc, time::Duration};

use actix::{Actor, ActorContext, ActorFutureExt, Addr, AsyncContext, Context, Handler, SpawnHandle, WrapFuture};
use bytes::Bytes;
use foldhash::HashMap;
use keelmq_model::{
    MessageKey, Name, Reason, Refusal,
    dispatch::{Dispatcher, Holder, Step},
    ledger::{Queue, place},
    operation::{Delivery, Event, MAX_HELD, Mode},
    relay::Down,
};
use keelmq_replication::{Replica, Vital};
use tokio::{
    sync::mpsc::WeakUnboundedSender,
    task::{spawn_blocking, yield_now},
};

use crate::{
    clock::wall_ms,
    structure::{Structure, Wish, connection_of},
};

/// Bytes that are dispatched in one turn, before other actors have theirs.
const TURN_BYTES: i64 = 512 << 10;
/// The least time between two searches for expired messages, and the most, in case the clock is set forward.
const EXPIRY_GAPS_MS: (u64, u64) = (50, 60_000);

/// Leads to a consumer's member. It is weak so that a session ends when the structure drops it.
pub type Outlet = WeakUnboundedSender<Vec<Down>>;

pub enum Order {
    Attach {
        holder: Holder,
        mode: Mode,
        holds: Vec<MessageKey>,
        outlet: Outlet,
    },
    Detach {
        holder: Holder,
        seen: bool,
    },
    Credit {
        holder: Holder,
        limit: u64,
    },
    Refill {
        holder: Holder,
        bytes: u32,
    },
    Drain {
        holder: Holder,
        ticket: u64,
    },
    Release {
        holder: Holder,
        keys: Vec<MessageKey>,
        seen: bool,
    },
    Bar {
        holder: Holder,
        keys: Vec<MessageKey>,
    },
    Settling {
        connection: u64,
        keys: Vec<MessageKey>,
    },
    Settled {
        keys: Vec<MessageKey>,
        seen: bool,
    },
    ReachLogged,
    /// Messages may have arrived, of which none expires before this.
    Stir {
        expires_ms: u64,
    },
    /// The queue may have been altered, cleared or deleted.
    Redefined,
    Stop,
}

struct Dispatch;

crate::one_way!(Order, Dispatch);

pub struct QueueActor {
    name: Name,
    replica: Rc<Replica>,
    structure: Addr<Structure>,
    dispatcher: Dispatcher,
    outlets: HashMap<Holder, Outlet>,
    /// Whether a dispatch is due or under way. Only one is at a time, which keeps deliveries in order.
    is_dispatching: bool,
    /// Whether something has happened since the last one began.
    is_stirred: bool,
    expiry: Option<(u64, SpawnHandle)>,
    _vital: Vital,
}

fn event(holder: Holder, step: Step, stored: &mut impl Iterator<Item = Bytes>, now_ms: u64) -> Option<Event> {
    let consumer = holder.consumer;
    Some(match step {
        Step::Drained { ticket } => Event::Drained { consumer, ticket, outcome: Ok(()) },
        Step::Part { index, .. } => Event::Part { consumer, index, bytes: place::read_part(&stored.next()?) },
        Step::Deliver { slot, redelivered, parts } => {
            let mut message = place::read_message(&stored.next()?)?;
            message.descriptor.priority = Some(slot.priority);
            message.descriptor.persistent = Some(slot.persistent);
            message.descriptor.lifetime_ms = slot.expires_ms.map(|at| at.get().saturating_sub(now_ms).max(1));
            let delivery =
                Delivery { key: slot.key, backout_count: slot.backout_count.into(), redelivered, parts, message };
            Event::Delivery { consumer, delivery }
        }
    })
}

impl QueueActor {
    pub fn new(name: Name, queue: &Queue, takeover: u64, replica: Rc<Replica>, structure: Addr<Structure>) -> Self {
        Self {
            name,
            _vital: replica.peers.faults.vital("a queue"),
            replica,
            structure,
            dispatcher: Dispatcher::new(queue, takeover),
            outlets: HashMap::default(),
            is_dispatching: false,
            is_stirred: false,
            expiry: None,
        }
    }

    fn obey(&mut self, order: Order, queue: &Queue, ctx: &mut Context<Self>) {
        match order {
            Order::Attach { holder, mode, holds, outlet } => {
                self.outlets.insert(holder, outlet);
                self.dispatcher.attach(holder, mode, &holds);
                self.check_inhibit(queue);
            }
            Order::Detach { holder, seen } => {
                self.outlets.remove(&holder);
                self.dispatcher.detach(holder, seen);
            }
            Order::Credit { holder, limit } => self.dispatcher.credit(holder, limit),
            Order::Refill { holder, bytes } => self.dispatcher.refill(holder, bytes),
            Order::Drain { holder, ticket } => self.dispatcher.drain(holder, ticket),
            Order::Release { holder, keys, seen } => self.dispatcher.release(holder, &keys, seen),
            Order::Bar { holder, keys } => {
                if !self.dispatcher.bar(queue, holder, &keys) {
                    let detail =
                        format!("this consumer has refused over {MAX_HELD} messages that are still on {}", self.name);
                    self.end(holder, Refusal::new(Reason::RESOURCE_PROBLEM, detail));
                }
            }
            Order::Settling { connection, keys } => self.dispatcher.settling(connection, &keys),
            Order::Settled { keys, seen } => self.dispatcher.settled(queue, &keys, seen),
            Order::ReachLogged => self.dispatcher.reach_logged(),
            Order::Stir { expires_ms } => self.watch_expiry(expires_ms, ctx),
            Order::Redefined => {
                self.dispatcher.forget_cleared(queue);
                self.check_inhibit(queue);
            }
            Order::Stop => ctx.stop(),
        }
    }

    fn check_inhibit(&mut self, queue: &Queue) {
        if queue.rules.get_inhibited {
            let detail = format!("{} has GET(DISABLED); ALTER QLOCAL can enable it", self.name);
            self.end_all(&Refusal::new(Reason::GET_INHIBITED, detail));
        }
    }

    fn end_all(&mut self, refusal: &Refusal) {
        self.outlets
            .keys()
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|holder| self.end(holder, refusal.clone()));
    }

    fn end(&mut self, holder: Holder, refusal: Refusal) {
        self.dispatcher.detach(holder, true);
        if let Some(outlet) = self.outlets.remove(&holder).and_then(|outlet| outlet.upgrade()) {
            _ = outlet
                .send(vec![Down::Event(connection_of(holder), Event::Ended { consumer: holder.consumer, refusal })]);
        }
    }

    fn watch_expiry(&mut self, due_ms: u64, ctx: &mut Context<Self>) {
        if due_ms >= self.expiry.map_or(u64::MAX, |(at_ms, _)| at_ms) {
            return;
        }
        let now_ms = wall_ms();
        let gap_ms = due_ms.saturating_sub(now_ms).clamp(EXPIRY_GAPS_MS.0, EXPIRY_GAPS_MS.1);
        if self.expiry.is_some_and(|(at_ms, _)| at_ms <= now_ms + gap_ms) {
            return;
        }
        let timer = ctx.run_later(Duration::from_millis(gap_ms), |actor, ctx| {
            actor.expiry = None;
            let ledger = actor.replica.storage.ledger();
            let next_ms =
                ledger.queue(actor.name.as_str()).map(|queue| actor.dispatcher.find_expired(queue, wall_ms()));
            drop(ledger);
            actor.watch_expiry(next_ms.unwrap_or(u64::MAX), ctx);
            actor.dispatch_soon(ctx);
        });
        if let Some((_, earlier)) = self.expiry.replace((now_ms + gap_ms, timer)) {
            ctx.cancel_future(earlier);
        }
    }

    fn dispatch_soon(&mut self, ctx: &mut Context<Self>) {
        self.is_stirred = true;
        if !std::mem::replace(&mut self.is_dispatching, true) {
            ctx.notify(Dispatch);
        }
    }

    fn dispatch(&mut self, ctx: &mut Context<Self>) -> io::Result<()> {
        let (replica, mut steps) = (self.replica.clone(), Vec::new());
        let mut has_more = false;
        if let Some(queue) = replica.storage.ledger().queue(self.name.as_str()) {
            has_more = self.dispatcher.dispatch(queue, wall_ms(), TURN_BYTES, &mut steps);
            let expired = Some(self.dispatcher.take_expired()).filter(|keys| !keys.is_empty()).map(Wish::Expire);
            for wish in expired.into_iter().chain(self.dispatcher.take_reach(queue).map(Wish::Reach)) {
                self.structure.do_send(crate::structure::Wished {
                    queue: self.name.clone(),
                    actor: ctx.address(),
                    wish,
                });
            }
        }
        self.is_stirred = has_more;
        let fetch = replica.storage.bodies(steps.iter().filter_map(|(_, step)| step.place()))?;
        if fetch.is_cached() {
            return self.deliver(steps, fetch.run()?, ctx);
        }
        ctx.spawn(spawn_blocking(|| fetch.run()).into_actor(self).map(|read, actor, ctx| {
            let delivered =
                read.unwrap_or_else(|failed| Err(failed.into())).and_then(|read| actor.deliver(steps, read, ctx));
            delivered.unwrap_or_else(|error| actor.replica.peers.faults.raise(error));
        }));
        Ok(())
    }

    fn deliver(&mut self, steps: Vec<(Holder, Step)>, stored: Vec<Bytes>, ctx: &mut Context<Self>) -> io::Result<()> {
        let (mut stored, now_ms, mut left) = (stored.into_iter(), wall_ms(), steps.len());
        let mut batches: HashMap<Holder, Vec<Down>> = HashMap::default();
        for (holder, step) in steps {
            let unreadable = || io::Error::other(format!("a message on {} cannot be read", self.name));
            let event = event(holder, step, &mut stored, now_ms).ok_or_else(unreadable)?;
            let batch = batches.entry(holder).or_insert_with(|| Vec::with_capacity(left / self.outlets.len().max(1)));
            batch.push(Down::Event(connection_of(holder), event));
            left -= 1;
        }
        for (holder, batch) in batches {
            if let Some(outlet) = self.outlets.get(&holder).and_then(Outlet::upgrade) {
                _ = outlet.send(batch);
            }
        }
        self.is_dispatching = self.is_stirred;
        if self.is_stirred {
            ctx.spawn(yield_now().into_actor(self).map(|(), _, ctx| ctx.notify(Dispatch)));
        }
        Ok(())
    }
}

impl Actor for QueueActor {
    type Context = Context<Self>;
}

impl Handler<Order> for QueueActor {
    type Result = ();

    fn handle(&mut self, order: Order, ctx: &mut Context<Self>) {
        let replica = self.replica.clone();
        match replica.storage.ledger().queue(self.name.as_str()) {
            Some(queue) => self.obey(order, queue, ctx),
            // What is left of the dispatcher must still hear every order, as the queue may be defined again at once.
            None => {
                self.obey(order, &Queue::default(), ctx);
                self.end_all(&Refusal::new(Reason::Q_DELETED, format!("{} has been deleted", self.name)));
            }
        }
        self.dispatch_soon(ctx);
    }
}

impl Handler<Dispatch> for QueueActor {
    type Result = ();

    fn handle(&mut self, _: Dispatch, ctx: &mut Context<Self>) {
        self.dispatch(ctx).unwrap_or_else(|error| self.replica.peers.faults.raise(error));
    }
}
