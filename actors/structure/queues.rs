//! The queue actors of a tenure, each started when it is first needed, and which consumer is on which.

use std::rc::Rc;

use actix::{Actor, Addr};
use foldhash::HashMap;
use keelmq_model::{
    Name, Refusal,
    admin::Attributes,
    dispatch::{Access, Holder, Input, Inputs},
    operation::Terms,
};
use keelmq_replication::Replica;

use super::Structure;
use crate::queue::{Order, QueueActor};

struct Running {
    actor: Addr<QueueActor>,
    inputs: Inputs,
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
            let actor = QueueActor::new(ledger.queue(name.as_str())?, self.takeover, self.replica.clone(), structure());
            self.running.insert(name.clone(), Running { actor: actor.start(), inputs: Inputs::default() });
        }
        self.running(name)
    }

    /// Lets a consumer in to a queue that is awake, and has these attributes `stated`.
    pub fn open(&mut self, holder: Holder, terms: &Terms, stated: &Attributes) -> Result<Access, Refusal> {
        let running = self.running.get_mut(&terms.queue).ok_or_else(|| Refusal::unknown_queue(terms.queue.as_str()))?;
        let access = running.inputs.open(holder, terms, stated)?;
        self.consumers.insert(holder, terms.queue.clone());
        Ok(access)
    }

    /// Ends a consumer, and returns the name of its queue.
    pub fn close(&mut self, holder: Holder, seen: bool) -> Option<Name> {
        let name = self.consumers.remove(&holder)?;
        let running = self.running.get_mut(&name)?;
        running.inputs.close(holder);
        running.actor.do_send(Order::Detach { holder, seen });
        Some(name)
    }

    pub fn promote(&mut self, name: &Name) -> Option<Holder> {
        self.running.get_mut(name)?.inputs.promote()
    }

    /// Every consumer, with its queue.
    pub fn consumers(&self) -> impl Iterator<Item = (Holder, &Name, &Input)> {
        let queues = self.running.iter();
        queues.flat_map(|(name, running)| running.inputs.iter().map(move |(holder, input)| (holder, name, input)))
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

    pub fn inputs(&self, name: &Name) -> Option<&Inputs> {
        self.running.get(name).map(|running| &running.inputs)
    }

    pub fn has_getters(&self, name: &Name) -> bool {
        self.inputs(name).is_some_and(|inputs| inputs.getters() > 0)
    }

    pub fn redefined(&mut self, name: &Name) {
        let Some(actor) = self.running(name) else { return };
        actor.do_send(Order::Redefined);
        if self.replica.storage.ledger().queue(name.as_str()).is_none() {
            actor.do_send(Order::Stop);
            for (holder, _) in self.running.remove(name).iter().flat_map(|running| running.inputs.iter()) {
                self.consumers.remove(&holder);
            }
        }
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        self.running.values().for_each(|running| running.actor.do_send(Order::Stop));
    }
}
