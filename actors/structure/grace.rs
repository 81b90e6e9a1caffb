//! The time after an election in which members say again what their connections hold and have open.
//!
//! Puts and settlements go ahead at once. Whatever depends on who has a queue waits until all have spoken.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use actix::{AsyncContext, Context};
use keelmq_model::{
    Name,
    dispatch::Holder,
    notice::trigger::Occasion,
    operation::{Change, Request},
    relay::{ConnectionId, Up},
};

use super::{RETRY_GAP, Structure, changes::emptied, sessions::SessionId};
use crate::queue::Order;

/// How long a new leader waits for members that are not known to be down.
const GRACE: Duration = Duration::from_millis(400);

pub struct Grace {
    awaited: BTreeSet<Name>,
    began: Instant,
    /// Sessions with a command that waits, which their later changes and questions must not overtake.
    commanding: BTreeSet<SessionId>,
    /// Connections with a new consumer that waits, and with it all that they say but their changes.
    newcomers: BTreeSet<(SessionId, ConnectionId)>,
    deferred: Vec<(SessionId, Up)>,
    /// Credit and drains for queues whose messages may be held.
    withheld: Vec<(Holder, Order)>,
    pub occasions: Vec<(Name, Occasion)>,
}

impl Grace {
    pub fn new(awaited: BTreeSet<Name>) -> Self {
        let (commanding, newcomers, deferred, withheld, occasions) = Default::default();
        Self { awaited, began: Instant::now(), commanding, newcomers, deferred, withheld, occasions }
    }

    /// Hands back what a member says, unless it must wait.
    pub fn admit(&mut self, session: SessionId, member: &Name, up: Up) -> Option<Up> {
        match &up {
            Up::Asserted => _ = self.awaited.remove(member),
            Up::Request(_, Request::Change { change: Change::Administer(command), .. })
                if emptied(command).is_some() =>
            {
                self.commanding.insert(session);
            }
            Up::Request(connection, Request::Attach { .. }) if !self.awaited.contains(member) => {
                self.newcomers.insert((session, *connection));
            }
            _ => {}
        }
        let must_wait = match &up {
            Up::Request(_, Request::Change { .. }) => self.commanding.contains(&session),
            Up::Request(_, Request::Inquire { .. } | Request::Drain { .. }) if self.commanding.contains(&session) => {
                true
            }
            Up::Request(id, _) | Up::Refill(id, ..) | Up::Vanished(id, _) | Up::Closed(id) => {
                self.newcomers.contains(&(session, *id))
            }
            Up::Asserted | Up::Opened(..) | Up::Running(_) => false,
        };
        if !must_wait {
            return Some(up);
        }
        self.deferred.push((session, up));
        None
    }
}

impl Structure {
    pub(super) fn order_after_grace(&mut self, holder: Holder, order: Order) {
        match &mut self.grace {
            Some(grace) => grace.withheld.push((holder, order)),
            None => self.queues.order(holder, order),
        }
    }

    pub(super) fn try_to_end_grace(&mut self, ctx: &mut Context<Self>) {
        let is_over = |grace: &mut Grace| {
            grace.began.elapsed() >= GRACE || grace.awaited.iter().all(|member| self.replica.peers.is_down(member))
        };
        let Some(Grace { deferred, withheld, occasions, .. }) = self.grace.take_if(is_over) else { return };
        let open: BTreeSet<Name> = self.queues.consumers().map(|(_, queue, _)| queue.clone()).collect();
        open.iter().for_each(|queue| self.promote(queue));
        // No queue dispatches before this turn ends, so the newcomers still assert their locks in time.
        withheld.into_iter().for_each(|(holder, order)| self.queues.order(holder, order));
        deferred.into_iter().for_each(|(session, up)| self.hear(session, up, ctx));
        occasions.into_iter().for_each(|(queue, occasion)| self.consider_trigger(&queue, occasion));
    }

    pub(super) fn watch_grace(&mut self, ctx: &mut Context<Self>) {
        self.try_to_end_grace(ctx);
        match self.grace {
            Some(_) => drop(ctx.run_later(RETRY_GAP, Self::watch_grace)),
            None => self.flush_soon(ctx),
        }
    }
}

#[cfg(test)]
mod tests {
    use keelmq_model::{
        admin::Alteration,
        conversation::Conversation,
        operation::{ConsumerId, ConversationId, Inquiry, Mode, Resumption, Terms},
    };

    use super::*;

    fn name(text: &str) -> Name {
        Name::new(text).unwrap()
    }

    fn change(change: Change) -> Up {
        let mut requests = Vec::new();
        Conversation::new(ConversationId([1; 16])).change(change, &mut requests);
        Up::Request(1, requests.remove(0))
    }

    fn attach(connection: ConnectionId) -> Up {
        let (terms, resumption) = (Terms::new(name("Q"), Mode::Get).into(), Resumption::default());
        Up::Request(connection, Request::Attach { consumer: ConsumerId(1), terms, resumption })
    }

    /// Which of these, from one of two members, go ahead at once.
    fn passes<const N: usize>(said: [Up; N]) -> [bool; N] {
        let mut grace = Grace::new([name("QM1"), name("QM2")].into());
        said.map(|up| grace.admit(1, &name("QM1"), up).is_some())
    }

    #[test]
    fn a_queue_is_not_emptied_before_its_consumers_have_come_back() {
        let remove = || change(Change::Remove { queue: name("Q"), keys: Vec::new() });
        let clear = change(Change::Administer(Alteration::Clear { queue: name("Q") }));
        assert_eq!(passes([remove(), clear, remove(), attach(2), Up::Asserted]), [true, false, false, true, true]);
    }

    #[test]
    fn a_new_consumer_waits_for_those_that_had_the_queue_and_holds_up_nobody_else() {
        let ask = |connection| Up::Request(connection, Request::Inquire { ticket: 1, inquiry: Inquiry::Ready });
        assert_eq!(passes([attach(1), Up::Asserted, attach(2), ask(2), ask(1)]), [true, true, false, false, true]);
    }
}
