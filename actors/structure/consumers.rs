//! Consumers as the leader sees them come and go, and the grace in which they come back after an election.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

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
    RETRY_GAP, Structure,
    sessions::{Caller, caller_of},
};
use crate::{
    clock::wall_ms,
    queue::{Attachment, Order},
};

/// How long a new leader waits for members that are not known to be down to assert their locks.
const GRACE: Duration = Duration::from_millis(400);

/// The time after an election in which consumers may still come to assert what they hold.
pub struct Grace {
    pub awaited: BTreeSet<Name>,
    began: Instant,
    /// Credit and drains for queues whose messages may be held.
    withheld: Vec<(Holder, Order)>,
    /// They depend on who has which queue open.
    occasions: Vec<(Name, Occasion)>,
}

impl Grace {
    pub fn new(awaited: BTreeSet<Name>) -> Self {
        Self { awaited, began: Instant::now(), withheld: Vec::new(), occasions: Vec::new() }
    }
}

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
    fn promote(&mut self, queue: &Name) {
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

    pub(super) fn order_after_grace(&mut self, holder: Holder, order: Order) {
        match &mut self.grace {
            Some(grace) => grace.withheld.push((holder, order)),
            None => self.queues.order(holder, order),
        }
    }

    pub(super) fn try_to_end_grace(&mut self) {
        let is_over = |grace: &mut Grace| {
            grace.began.elapsed() >= GRACE || grace.awaited.iter().all(|member| self.replica.peers.is_down(member))
        };
        let Some(Grace { withheld, occasions, .. }) = self.grace.take_if(is_over) else { return };
        let open: BTreeSet<Name> = self.queues.consumers().map(|(_, queue, _)| queue.clone()).collect();
        open.iter().for_each(|queue| self.promote(queue));
        withheld.into_iter().for_each(|(holder, order)| self.queues.order(holder, order));
        occasions.into_iter().for_each(|(queue, occasion)| self.consider_trigger(&queue, occasion));
    }

    pub(super) fn watch_grace(&mut self, ctx: &mut Context<Self>) {
        self.try_to_end_grace();
        match self.grace {
            Some(_) => drop(ctx.run_later(RETRY_GAP, Self::watch_grace)),
            None => self.flush_soon(ctx),
        }
    }
}
