//! A queue that lasts as long as the link that made it.

use keelmq_model::{
    Name, Outcome, Refusal,
    admin::ObjectType,
    operation::{Change, Opened},
};

use super::LinkId;
use crate::amqp::member::{Member, Purpose};

#[derive(Debug)]
pub struct Dynamic {
    queue: Name,
    /// As far as we have heard.
    exists: bool,
    is_discarding: bool,
}

impl Dynamic {
    pub fn create(link: LinkId, model: Name, queue: Name, member: &mut Member) -> Self {
        member.change(link, Change::Create { model, queue: queue.clone() }, Purpose::Create);
        Self { queue, exists: false, is_discarding: false }
    }

    pub fn on_created(&mut self, outcome: Outcome) -> Result<Opened, Refusal> {
        self.exists = outcome.is_ok();
        outcome.map(|()| Opened { kind: ObjectType::LocalQueue, base: self.queue.clone() })
    }

    /// A refusal means that the queue has gone already, or is a permanent one that still holds messages.
    pub fn on_discarded(&mut self) {
        self.exists = false;
    }

    /// Returns whether that is done. It is asked for even if the making failed, whose outcome may be unknown.
    pub fn discard(&mut self, link: LinkId, purge: bool, member: &mut Member) -> bool {
        if !std::mem::replace(&mut self.is_discarding, true) {
            member.change(link, Change::Discard { queue: self.queue.clone(), purge }, Purpose::Discard);
        }
        !self.exists
    }
}
