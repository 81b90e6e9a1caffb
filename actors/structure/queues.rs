//! The queue actors of a tenure, each started when it is first needed, and which consumer is on which.

use std::rc::Rc;

use actix::{Actor, Addr};
use foldhash::HashMap;
use keelmq_model::{Name, dispatch::Holder, operation::Mode};
use keelmq_replication::Replica;

use super::{
    Structure,
    sessions::{SessionId, session_of},
};
use crate::queue::{Order, QueueActor};

struct Running {
    actor: Addr<QueueActor>,
    consumers: HashMap<Holder, Mode>,
}

pub struct Queues {
    replica: Rc<Replica>,
    /// Messages that arrived before this may have been delivered by an earlier leader.
    takeover: u64,
    running: HashMap<Name, Running>,
    consumers: HashMap<Holder, Name>,
}

impl Queues {
    pub fn new(replica: Rc<Replica>) -> Self {
        let takeover = replica.storage.ledger().next_arrival();
        Self { replica, takeover, running: HashMap::default(), consumers: HashMap::default() }
    }

    pub fn running(&self, name: &Name) -> Option<&Addr<QueueActor>> {
        self.running.get(name).map(|running| &running.actor)
    }

    /// A queue's actor, started if need be, or `None` if there is no such queue.
    pub fn wake(&mut self, name: &Name, structure: impl FnOnce() -> Addr<Structure>) -> Option<&Addr<QueueActor>> {
        if !self.running.contains_key(name) {
            let ledger = self.replica.storage.ledger();
            let actor = QueueActor::new(
                name.clone(),
                ledger.queue(name.as_str())?,
                self.takeover,
                self.replica.clone(),
                structure(),
            );
            self.running.insert(name.clone(), Running { actor: actor.start(), consumers: HashMap::default() });
        }
        self.running(name)
    }

    /// Notes a consumer of a queue that is awake.
    pub fn attach(&mut self, holder: Holder, name: Name, mode: Mode) {
        if let Some(running) = self.running.get_mut(&name) {
            running.consumers.insert(holder, mode);
            self.consumers.insert(holder, name);
        }
    }

    pub fn detach(&mut self, holder: Holder, seen: bool) {
        if let Some(running) = self.consumers.remove(&holder).and_then(|name| self.running.get_mut(&name)) {
            running.consumers.remove(&holder);
            running.actor.do_send(Order::Detach { holder, seen });
        }
    }

    /// Hands back all that a member's consumers hold.
    pub fn detach_session(&mut self, session: SessionId) {
        let gone: Vec<Holder> =
            self.consumers.keys().copied().filter(|holder| session_of(*holder) == session).collect();
        gone.into_iter().for_each(|holder| self.detach(holder, true));
    }

    pub fn of_consumer(&self, holder: Holder) -> Option<&Name> {
        self.consumers.get(&holder)
    }

    /// Gives an order to a consumer's queue.
    pub fn order(&self, holder: Holder, order: Order) {
        if let Some(actor) = self.of_consumer(holder).and_then(|name| self.running(name)) {
            actor.do_send(order);
        }
    }

    /// The modes of a queue's consumers.
    pub fn modes(&self, name: &Name) -> impl Iterator<Item = Mode> {
        self.running.get(name).into_iter().flat_map(|running| running.consumers.values().copied())
    }

    pub fn redefined(&mut self, name: &Name) {
        let Some(actor) = self.running(name) else { return };
        actor.do_send(Order::Redefined);
        if self.replica.storage.ledger().queue(name.as_str()).is_none() {
            actor.do_send(Order::Stop);
            self.running.remove(name);
        }
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        self.running.values().for_each(|running| running.actor.do_send(Order::Stop));
    }
}
