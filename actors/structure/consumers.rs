//! Consumers as the leader sees them come and go.

use actix::{AsyncContext, Context};
use keelmq_model::{
    Name, Outcome, Reason, Refusal,
    admin::ObjectType,
    dispatch::Holder,
    ledger::{Door, Ledger},
    notice::trigger::Occasion,
    operation::{ConsumerId, Event, Resumption, Terms},
    selector::Selector,
};

use super::{
    Structure,
    sessions::{Caller, caller_of},
};
use crate::{
    clock::wall_ms,
    queue::{Attachment, Order},
};

fn check_gets(ledger: &Ledger, kind: ObjectType, name: &Name) -> Outcome {
    match ledger.catalogue().get(kind, name.as_str()).map(Door::of) {
        Some(door) if door.get_inhibited => {
            Err(Refusal::new(Reason::GET_INHIBITED, format!("{name} has GET(DISABLED); ALTER can enable it")))
        }
        _ => Ok(()),
    }
}

impl Structure {
    pub(super) fn attach(
        &mut self,
        caller: Caller,
        consumer: ConsumerId,
        terms: Terms,
        had: Resumption,
        ctx: &mut Context<Self>,
    ) {
        let (queue, was_closed) = (terms.queue.clone(), !self.queues.has_getters(&terms.queue));
        if let Err(refusal) = self.admit(caller.holder(consumer), terms, had, ctx) {
            self.note_refusal(&queue, refusal.reason);
            return self.sessions.tell(caller, Event::Ended { consumer, refusal });
        }
        self.promote(&queue);
        if was_closed && self.queues.has_getters(&queue) {
            self.triggers.served_by(&queue).iter().for_each(|served| self.consider_trigger(served, Occasion::Backlog));
        }
    }

    fn admit(&mut self, holder: Holder, terms: Terms, resumption: Resumption, ctx: &mut Context<Self>) -> Outcome {
        let ledger = self.replica.storage.ledger();
        let stated = ledger.catalogue().get(ObjectType::LocalQueue, terms.queue.as_str());
        let stated = stated.ok_or_else(|| ledger.not_local(terms.queue.as_str(), false))?;
        check_gets(&ledger, ObjectType::LocalQueue, &terms.queue)?;
        terms.alias.iter().try_for_each(|alias| check_gets(&ledger, ObjectType::AliasQueue, alias))?;
        let selector = terms.selection.selector.as_deref().map(Selector::parse).transpose()?;
        self.queues.wake(&terms.queue, || ctx.address());
        let access = self.queues.open(holder, &terms, stated)?;
        if let Some(outlet) = self.sessions.outlet(caller_of(holder).session) {
            let attachment = Attachment { access, selection: terms.selection, selector, resumption, outlet };
            self.queues.order(holder, Order::Attach { holder, attachment: attachment.into() });
        }
        Ok(())
    }

    /// `seen` says whether the consumer may have seen what it holds.
    pub(super) fn detach(&mut self, holder: Holder, seen: bool) {
        let had_getters = self.queues.of_consumer(holder).is_some_and(|queue| self.queues.has_getters(queue));
        let Some(queue) = self.queues.close(holder, seen) else { return };
        self.promote(&queue);
        if had_getters && !self.queues.has_getters(&queue) {
            self.consider_trigger(&queue, Occasion::Backlog);
        }
    }

    /// Ends the consumers that came by an alias, if that now inhibits gets.
    pub(super) fn check_alias(&mut self, alias: &Name) {
        if let Err(refusal) = check_gets(&self.replica.storage.ledger(), ObjectType::AliasQueue, alias) {
            for (holder, ..) in self.queues.consumers().filter(|(.., input)| input.alias.as_ref() == Some(alias)) {
                self.queues.order(holder, Order::End { holder, refusal: refusal.clone() });
            }
        }
    }

    /// During the grace, whoever had the queue may still come back.
    pub(super) fn promote(&mut self, queue: &Name) {
        if let Some(holder) = self.grace.is_none().then(|| self.queues.promote(queue)).flatten() {
            self.sessions.tell(caller_of(holder), Event::Activated { consumer: holder.consumer });
            // The member must hear of it before any delivery, or it would not know to assert it.
            self.sessions.flush();
            self.queues.order(holder, Order::Activate { holder });
        }
    }

    pub(super) fn consider_trigger(&mut self, queue: &Name, occasion: Occasion) {
        match &mut self.grace {
            _ if !self.triggers.is_armed(queue) => {}
            Some(grace) => grace.occasions.push((queue.clone(), occasion)),
            None => {
                let (ledger, has_getters) =
                    (self.replica.storage.ledger(), |name: &Name| self.queues.has_getters(name));
                let changes = self.triggers.consider(&ledger, (queue, occasion), has_getters, wall_ms());
                self.batcher.own(changes.into_iter().flatten());
            }
        }
    }
}
