//! Takes each event from the member to the link or the transaction that awaits it.

use keelmq_model::{Outcome, operation::Event};

use super::Connection;
use crate::amqp::{
    link::{Link, LinkId},
    member::{Awaiter, Purpose},
    session::Session,
    transaction::{Conclusion, for_client},
    turn::Slots,
};

impl Connection {
    pub(super) fn on_event(&mut self, event: Event) {
        let id = match event {
            Event::Outcome { id, outcome } => {
                if let Some(awaiter) = self.shared.member.answered(id) {
                    self.on_outcome(awaiter, outcome);
                }
                return;
            }
            Event::Answer { ticket, .. } => LinkId(ticket),
            Event::Part { consumer, .. }
            | Event::Delivery { consumer, .. }
            | Event::Drained { consumer, .. }
            | Event::Activated { consumer }
            | Event::Ended { consumer, .. } => LinkId(consumer.0),
        };
        if let Some(link) = find(&mut self.sessions, id) {
            link.on_event(event, &mut self.shared);
        }
    }

    fn on_outcome(&mut self, awaiter: Awaiter, outcome: Outcome) {
        let (sessions, shared) = (&mut self.sessions, &mut self.shared);
        match (awaiter, outcome) {
            (Awaiter::Link(id, purpose), outcome) => {
                // The transaction must hear of a refusal even if the link has gone.
                if let (Err(refusal), Purpose::Put(receipt)) = (&outcome, &purpose) {
                    receipt.transaction.into_iter().for_each(|id| shared.transactions.spoil(id, refusal));
                }
                if let Some(link) = find(sessions, id) {
                    link.on_outcome(purpose, outcome, shared);
                }
            }
            (Awaiter::Consumers(queue), Err(refusal)) => {
                sessions.iter_mut().for_each(|session| session.fail_consumers(&queue, &refusal));
            }
            (Awaiter::Enlistment(id), Err(refusal)) => shared.transactions.spoil(id, &refusal),
            (Awaiter::Conclusion(id), outcome) => {
                if let Some(conclusion) = shared.transactions.conclude(id, outcome) {
                    self.on_concluded(conclusion);
                }
            }
            (Awaiter::Consumers(_) | Awaiter::Enlistment(_), Ok(())) => {}
        }
    }

    fn on_concluded(&mut self, Conclusion { coordinator, discharge, result, unsettled, is_committed }: Conclusion) {
        self.shared.usage.unsettled = self.shared.usage.unsettled.saturating_sub(unsettled.len());
        for (link, delivery_id) in unsettled {
            if let (Some(consumer), Some(is_committed)) =
                (find(&mut self.sessions, link).and_then(Link::consumer), is_committed)
            {
                consumer.on_concluded(delivery_id, is_committed);
            }
        }
        if let (Some(link), Some(receipt)) = (find(&mut self.sessions, coordinator), discharge) {
            link.on_receipt(receipt, result.map_err(|error| for_client(error, self.shared.is_qpid_jms)));
        }
    }
}

/// Wakes the link that an event is for, unless it has gone.
fn find(sessions: &mut Slots<Session>, id: LinkId) -> Option<&mut Link> {
    sessions.get_mut(id.channel())?.link(id)
}
