//! The actor for one queue on the leader: a [`Dispatcher`], its timer, and the reading of bodies.

use std::{io, rc::Rc, time::Duration};

use actix::{Actor, ActorContext, ActorFutureExt, Addr, AsyncContext, Context, Handler, SpawnHandle, WrapFuture};
use bytes::Bytes;
use foldhash::HashMap;
use keelmq_model::{
    MessageKey, Name, Reason, Refusal,
    admin::Attributes,
    dispatch::{Access, Dispatcher, Holder, Step},
    ledger::{News, Queue, Slot, place},
    message::{DeadLetter, Id},
    operation::{Delivery, Event, MAX_HELD, Resumption, Selection},
    relay::Down,
    selector::Selector,
};
use keelmq_protocol::amqp;
use keelmq_replication::{Replica, Vital};
use keelmq_store::Fetch;
use tokio::{
    sync::mpsc::WeakUnboundedSender,
    task::{spawn_blocking, yield_now},
};

use crate::{
    clock::wall_ms,
    structure::{Structure, Wish, Wished, caller_of},
};

/// Bytes that are dispatched in one turn, before other actors have theirs.
const TURN_BYTES: i64 = 512 << 10;
/// The least time between two searches for what has expired or fallen due, and the most, in case the clock is set forward.
const EXPIRY_GAPS_MS: (u64, u64) = (50, 60_000);

/// Leads to a consumer's member. It is weak so that a session ends when the structure drops it.
pub type Outlet = WeakUnboundedSender<Vec<Down>>;

pub struct Attachment {
    pub access: Access,
    pub selection: Selection,
    pub selector: Option<Selector>,
    pub resumption: Resumption,
    pub outlet: Outlet,
}

pub enum Order {
    Attach {
        holder: Holder,
        attachment: Box<Attachment>,
    },
    Activate {
        holder: Holder,
    },
    End {
        holder: Holder,
        refusal: Refusal,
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
    Marked,
    DueLogged,
    News(News),
    /// The queue may have been altered or deleted.
    Redefined,
    Stop,
}

struct Dispatch;

crate::one_way!(Order, Dispatch);

/// A consumer, and what only a stored message can be tested for.
struct Recipient {
    outlet: Outlet,
    message_id: Option<Id>,
    correlation_id: Option<Id>,
    selector: Option<Selector>,
}

impl Recipient {
    fn wants(&self, delivery: &Delivery) -> bool {
        let descriptor = &delivery.message.descriptor;
        self.message_id.is_none_or(|id| descriptor.message_id == Some(id))
            && self.correlation_id.is_none_or(|id| descriptor.correlation_id == Some(id))
            && self.selector.as_ref().is_none_or(|selector| amqp::selects(selector, delivery))
    }
}

/// One dispatch, with all that it needs from the ledger, which may have moved on by the time that it is done.
struct Round {
    steps: Vec<(Holder, Step)>,
    dead_letters: DeadLetters,
    fetch: Fetch,
}

type DeadLetters = HashMap<MessageKey, Box<DeadLetter>>;

pub struct QueueActor {
    name: Name,
    replica: Rc<Replica>,
    structure: Addr<Structure>,
    dispatcher: Dispatcher,
    recipients: HashMap<Holder, Recipient>,
    /// It waits for its marks to be logged.
    unmarked: Option<Round>,
    /// Whether a dispatch is due or under way. Only one is at a time, which keeps deliveries in order.
    is_dispatching: bool,
    /// Whether something has happened since the last one began.
    is_stirred: bool,
    expiry: Option<(u64, SpawnHandle)>,
    _vital: Vital,
}

fn delivery(
    slot: Slot,
    redelivered: bool,
    stored: &Bytes,
    dead_letters: &DeadLetters,
    now_ms: u64,
) -> Option<Delivery> {
    let mut message = place::read_message(stored)?;
    let descriptor = &mut message.descriptor;
    (descriptor.priority, descriptor.persistent) = (Some(slot.priority), Some(slot.persistent));
    descriptor.lifetime_ms = slot.expires_ms.map(|at| at.get().saturating_sub(now_ms).max(1));
    descriptor.dead_letter = dead_letters.get(&slot.key).cloned().or(descriptor.dead_letter.take());
    Some(Delivery { key: slot.key, backout_count: slot.backout_count.into(), redelivered, parts: 0, message })
}

impl QueueActor {
    pub fn new(queue: &Queue, takeover: u64, replica: Rc<Replica>, structure: Addr<Structure>) -> Self {
        Self {
            name: queue.name.clone(),
            _vital: replica.peers.faults.vital("a queue"),
            replica,
            structure,
            dispatcher: Dispatcher::new(queue, takeover),
            recipients: HashMap::default(),
            unmarked: None,
            is_dispatching: false,
            is_stirred: false,
            expiry: None,
        }
    }

    fn obey(&mut self, order: Order, queue: &Queue, ctx: &mut Context<Self>) {
        match order {
            Order::Attach { holder, attachment } => {
                let Attachment { access, selection, selector, resumption, outlet } = *attachment;
                self.dispatcher.attach(queue, holder, access, &selection, &resumption);
                let Selection { message_id, correlation_id, .. } = selection;
                self.recipients.insert(holder, Recipient { outlet, message_id, correlation_id, selector });
            }
            Order::Activate { holder } => self.dispatcher.activate(holder),
            Order::End { holder, refusal } => self.end(queue, holder, refusal),
            Order::Detach { holder, seen } => {
                self.recipients.remove(&holder);
                self.dispatcher.detach(queue, holder, seen);
            }
            Order::Credit { holder, limit } => self.dispatcher.credit(holder, limit),
            Order::Refill { holder, bytes } => self.dispatcher.refill(holder, bytes),
            Order::Drain { holder, ticket } => self.dispatcher.drain(holder, ticket),
            Order::Release { holder, keys, seen } => self.dispatcher.release(queue, holder, &keys, seen),
            Order::Bar { holder, keys } => {
                if !self.dispatcher.bar(queue, holder, &keys) {
                    let detail =
                        format!("this consumer has refused over {MAX_HELD} messages that are still on {}", self.name);
                    self.end(queue, holder, Refusal::new(Reason::RESOURCE_PROBLEM, detail));
                }
            }
            Order::Settling { connection, keys } => self.dispatcher.settling(connection, &keys),
            Order::Settled { keys, seen } => self.dispatcher.settled(queue, &keys, seen),
            Order::ReachLogged => self.dispatcher.reach_logged(),
            Order::Marked => {
                let read = self.unmarked.take().map_or(Ok(()), |round| self.read(round, ctx));
                read.unwrap_or_else(|error| self.replica.peers.faults.raise(error));
            }
            Order::DueLogged => self.watch_clock(queue.next_due_ms().unwrap_or(u64::MAX), ctx),
            Order::News(News { wake_ms, freed, was_cleared, .. }) => {
                freed.into_iter().for_each(|(key, seen)| self.dispatcher.free(queue, key, seen));
                if was_cleared {
                    self.dispatcher.forget_cleared(queue);
                }
                self.watch_clock(wake_ms.unwrap_or(u64::MAX), ctx);
            }
            Order::Redefined if queue.rules.door.get_inhibited => {
                let detail = format!("{} has GET(DISABLED); ALTER QLOCAL can enable it", self.name);
                self.end_all(queue, &Refusal::new(Reason::GET_INHIBITED, detail));
            }
            Order::Redefined => {}
            Order::Stop => ctx.stop(),
        }
    }

    fn end_all(&mut self, queue: &Queue, refusal: &Refusal) {
        let holders: Vec<Holder> = self.recipients.keys().copied().collect();
        holders.into_iter().for_each(|holder| self.end(queue, holder, refusal.clone()));
    }

    fn end(&mut self, queue: &Queue, holder: Holder, refusal: Refusal) {
        self.dispatcher.detach(queue, holder, true);
        if let Some(outlet) = self.recipients.remove(&holder).and_then(|recipient| recipient.outlet.upgrade()) {
            let ended = Event::Ended { consumer: holder.consumer, refusal };
            _ = outlet.send(vec![Down::Event(caller_of(holder).connection, ended)]);
        }
    }

    fn wish(&self, wish: Wish, ctx: &mut Context<Self>) {
        self.structure.do_send(Wished { queue: self.name.clone(), actor: ctx.address(), wish });
    }

    fn watch_clock(&mut self, due_ms: u64, ctx: &mut Context<Self>) {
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
            let (replica, now_ms) = (actor.replica.clone(), wall_ms());
            let ledger = replica.storage.ledger();
            let Some(queue) = ledger.queue(actor.name.as_str()) else { return };
            let mut next_ms = actor.dispatcher.find_expired(queue, now_ms);
            match queue.next_due_ms() {
                Some(due_ms) if due_ms <= now_ms => actor.wish(Wish::Due, ctx),
                due_ms => next_ms = next_ms.min(due_ms.unwrap_or(u64::MAX)),
            }
            actor.watch_clock(next_ms, ctx);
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
        let (replica, mut steps, mut dead_letters) = (self.replica.clone(), Vec::new(), DeadLetters::default());
        self.is_stirred = false;
        if let Some(queue) = replica.storage.ledger().queue(self.name.as_str()) {
            self.is_stirred = self.dispatcher.dispatch(queue, wall_ms(), TURN_BYTES, &mut steps);
            let expired = Some(self.dispatcher.take_expired()).filter(|keys| !keys.is_empty()).map(Wish::Expire);
            let reach = self.dispatcher.take_reach(queue).map(Wish::Reach);
            expired.into_iter().chain(reach).for_each(|wish| self.wish(wish, ctx));
            let keys = steps.iter().filter_map(|(_, step)| step.slot()).map(|slot| slot.key);
            dead_letters.extend(keys.filter_map(|key| Some((key, queue.extra(key)?.dead_letter.clone()?))));
        }
        let fetch = replica.storage.bodies(steps.iter().filter_map(|(_, step)| step.place()))?;
        let (round, marks) = (Round { steps, dead_letters, fetch }, self.dispatcher.take_marks());
        if marks.is_empty() {
            return self.read(round, ctx);
        }
        self.unmarked = Some(round);
        self.wish(Wish::Mark(marks), ctx);
        Ok(())
    }

    fn read(&mut self, Round { steps, dead_letters, fetch }: Round, ctx: &mut Context<Self>) -> io::Result<()> {
        if fetch.is_cached() {
            return self.deliver(steps, &dead_letters, fetch.run()?, ctx);
        }
        ctx.spawn(spawn_blocking(|| fetch.run()).into_actor(self).map(move |read, actor, ctx| {
            let read = read.unwrap_or_else(|failed| Err(failed.into()));
            let delivered = read.and_then(|stored| actor.deliver(steps, &dead_letters, stored, ctx));
            delivered.unwrap_or_else(|error| actor.replica.peers.faults.raise(error));
        }));
        Ok(())
    }

    fn deliver(
        &mut self,
        steps: Vec<(Holder, Step)>,
        dead_letters: &DeadLetters,
        stored: Vec<Bytes>,
        ctx: &mut Context<Self>,
    ) -> io::Result<()> {
        let (mut stored, now_ms, share) = (stored.into_iter(), wall_ms(), steps.len() / self.recipients.len().max(1));
        let mut batches: HashMap<Holder, Vec<Down>> = HashMap::default();
        for (holder, step) in steps {
            let (consumer, bytes) = (holder.consumer, step.place().and_then(|_| stored.next()).unwrap_or_default());
            let read = |slot, redelivered| {
                let unreadable = || io::Error::other(format!("a message on {} cannot be read", self.name));
                delivery(slot, redelivered, &bytes, dead_letters, now_ms).ok_or_else(unreadable)
            };
            let event = match step {
                Step::Drained { ticket } => Event::Drained { consumer, ticket, outcome: Ok(()) },
                Step::Part { index, .. } => Event::Part { consumer, index, bytes: place::read_part(&bytes) },
                Step::Deliver { slot, redelivered, parts } => {
                    Event::Delivery { consumer, delivery: Delivery { parts, ..read(slot, redelivered)? } }
                }
                Step::Examine { slot, redelivered } => {
                    let delivery = read(slot, redelivered)?;
                    let is_wanted = self.recipients.get(&holder).is_some_and(|recipient| recipient.wants(&delivery));
                    self.dispatcher.examined(holder, slot.key, is_wanted);
                    self.is_stirred = true;
                    continue;
                }
            };
            let batch = batches.entry(holder).or_insert_with(|| Vec::with_capacity(share));
            batch.push(Down::Event(caller_of(holder).connection, event));
        }
        for (holder, batch) in batches {
            if let Some(outlet) = self.recipients.get(&holder).and_then(|recipient| recipient.outlet.upgrade()) {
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
                let empty = Queue::new(self.name.clone(), &Attributes::new(), 0);
                self.obey(order, &empty, ctx);
                self.end_all(&empty, &Refusal::new(Reason::Q_DELETED, format!("{} has been deleted", self.name)));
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
