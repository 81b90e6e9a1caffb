//! A change's way through the leader: into the log, and from the ledger's answer back to whoever it concerns.

use actix::{AsyncContext, Context};
use keelmq_model::{
    Name, Outcome, Reason, Refusal,
    admin::{Alteration, ObjectType},
    attribute,
    ledger::{Applied, News},
    notice::{event, trigger::Occasion},
    operation::{Change, Event, Stamp},
};
use tracing::warn;

use super::{
    Structure,
    batch::{Asker, Subject},
    sessions::Caller,
};
use crate::{clock::wall_ms, queue::Order};

/// The queue that a command needs nobody to have open.
pub fn emptied(alteration: &Alteration) -> Option<Name> {
    match alteration {
        Alteration::Clear { queue } | Alteration::Move { from: queue, .. } => Some(queue.clone()),
        Alteration::Delete { kind: ObjectType::LocalQueue, name, .. } => name.to_name(),
        _ => None,
    }
}

impl Structure {
    pub(super) fn log(&mut self, caller: Caller, stamp: Stamp, change: Change, ctx: &mut Context<Self>) {
        let subject = match (&change, change.queue()) {
            (Change::Put { queue, .. }, _) => Subject::Put(queue.clone()),
            (Change::Administer(alteration), _) => Subject::Command(alteration.clone().into()),
            (_, queue) => match queue.and_then(|queue| self.queues.wake(queue, || ctx.address())) {
                Some(actor) => {
                    let keys: Vec<_> = change.settled_keys().collect();
                    actor.do_send(Order::Settling { connection: caller.number(), keys: keys.clone() });
                    Subject::Settlement(actor.clone(), keys)
                }
                None => Subject::Other,
            },
        };
        let permitted = if let Change::Administer(alteration) = &change { self.permit(alteration) } else { Ok(()) };
        let is_volatile = self.replica.storage.ledger().is_volatile(&change) && !self.batcher.is_redefining();
        let batch = self.batcher.batch();
        if !is_volatile {
            batch.entry.require_flush();
        }
        batch.is_urgent |= !matches!(&change, Change::Acknowledge { backed_out, .. } if backed_out.is_empty());
        batch.sequel.redefines |= matches!(change, Change::Administer(_) | Change::Create { .. });
        batch.sequel.askers.push(Asker { caller, id: stamp.id, subject });
        match permitted {
            Ok(()) => batch.entry.change(stamp, change),
            Err(refusal) => batch.entry.refuse(stamp, refusal),
        }
    }

    /// The checks that the ledger cannot make, as it knows neither the attribute tables nor who has a queue open.
    fn permit(&self, alteration: &Alteration) -> Outcome {
        let has_consumers = |name: &Name| self.queues.inputs(name).is_some_and(|inputs| !inputs.is_empty());
        match emptied(alteration).filter(|name| has_consumers(name) || self.register.outputs(name) > 0) {
            Some(name) => {
                let detail = format!("{name} is open; DISPLAY QSTATUS({name}) TYPE(HANDLE) shows who must close it");
                Err(Refusal::new(Reason::OBJECT_IN_USE, detail))
            }
            None => attribute::check(alteration),
        }
    }

    pub(super) fn conclude(&mut self, applied: Applied, ctx: &mut Context<Self>) {
        let (sequel, replica) = (self.batcher.applied(), self.replica.clone());
        let (ledger, mut was_commanded) = (replica.storage.ledger(), false);
        for (Asker { caller, id, subject }, outcome) in sequel.askers.into_iter().zip(applied.outcomes) {
            match (subject, &outcome) {
                (Subject::Settlement(actor, keys), _) => actor.do_send(Order::Settled { keys, seen: outcome.is_err() }),
                (Subject::Put(queue), Err(refusal)) => self.note_refusal(&queue, refusal.reason),
                (Subject::Command(alteration), Ok(())) => {
                    was_commanded = true;
                    self.batcher.own(event::commanded(&ledger, &alteration, false));
                }
                _ => {}
            }
            self.sessions.tell(caller, Event::Outcome { id, outcome });
        }
        // Confirmations go ahead of the deliveries that the same entry allows.
        self.sessions.flush();
        sequel.orders.into_iter().for_each(|(actor, order)| actor.do_send(order));
        for (kind, name) in &applied.redefined {
            self.batcher.own(event::configured(&ledger, *kind, name.as_str()).filter(|_| was_commanded));
            match (kind, name.to_name()) {
                (ObjectType::LocalQueue, Some(name)) => self.redefined(&name),
                (ObjectType::AliasQueue, Some(name)) => self.check_alias(&name),
                _ => {}
            }
        }
        applied.news.into_iter().for_each(|(name, news)| self.spread(&name, news, ctx));
        for refusal in applied.dropped_reports {
            warn!(
                "a report was dropped, and no dead-letter queue could take it: {}",
                refusal.to_string().escape_debug()
            );
        }
        self.is_reporting &= !sequel.ends_reporting;
        self.put_reports(ctx);
        self.questions.extend(sequel.questions);
    }

    /// Raises the event, if any, for a call that was refused.
    pub(super) fn note_refusal(&mut self, queue: &Name, reason: Reason) {
        let ledger = self.replica.storage.ledger();
        self.batcher.own(event::refused(&ledger, queue, reason));
        if let (Reason::Q_FULL, Ok(opened)) = (reason, ledger.open(queue)) {
            self.batcher
                .own(self.performance.consider(&ledger, &opened.base, &News::default(), true).into_iter().flatten());
        }
    }

    fn redefined(&mut self, name: &Name) {
        self.queues.redefined(name);
        let replica = self.replica.clone();
        let ledger = replica.storage.ledger();
        if self.triggers.redefined(&ledger, name, wall_ms()) {
            self.consider_trigger(name, Occasion::Backlog);
        }
        self.batcher.own(self.performance.redefined(&ledger, name).into_iter().flatten());
    }

    pub(super) fn spread(&mut self, name: &Name, news: News, ctx: &mut Context<Self>) {
        let events = self.performance.consider(&self.replica.storage.ledger(), name, &news, false);
        self.batcher.own(events.into_iter().flatten());
        if news.triggering > 0 {
            self.consider_trigger(name, Occasion::Arrivals { count: news.triggering, was_first: news.was_first });
        } else if news.has_backouts {
            self.consider_trigger(name, Occasion::Backlog);
        }
        // A queue that has no actor needs one only if something on it will expire or fall due.
        let actor =
            if news.wake_ms.is_some() { self.queues.wake(name, || ctx.address()) } else { self.queues.running(name) };
        if let Some(actor) = actor {
            actor.do_send(Order::News(news));
        }
    }
}
