//! Turns a consumer's link credit and drains into the member's.

use keelmq_model::{
    MessageKey, Outcome,
    operation::{ConsumerId, Request},
};

use super::{member::Member, performative::Flow, wire::LinkFlow};

/// A round trip to the queue, behind every delivery that it has made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Round {
    #[default]
    Idle,
    Wanted,
    Asked,
    Answered,
}

#[derive(Debug, Default)]
pub struct Credit {
    /// The link's delivery count and credit, as of what has been written.
    delivery_count: u32,
    left: u32,
    echo: bool,
    /// The client has yet to hear that its standby has the queue.
    pub is_activated: bool,
    /// Deliveries from the member since the attach, and the limit that it was last given.
    received: u64,
    limit: u64,
    drain: Round,
    /// After a message is handed back unsent, so are those already on their way, which would otherwise overtake it.
    recall: Round,
    recalled: Vec<MessageKey>,
    /// One round is under way at a time, so that a client that keeps draining cannot pile them up.
    is_asking: bool,
    rounds: u64,
}

impl Credit {
    pub fn left(&self) -> usize {
        self.left as usize
    }

    pub fn on_flow(&mut self, flow: &Flow) {
        if let Some(credit) = flow.link_credit {
            let in_flight = self.delivery_count.wrapping_sub(flow.delivery_count.unwrap_or(0));
            self.left = credit.saturating_sub(in_flight);
        }
        self.drain = if flow.drain { Round::Wanted } else { Round::Idle };
        self.echo |= flow.echo;
    }

    /// Counts a delivery from the member, and returns whether it may be sent.
    pub fn admit(&mut self, key: MessageKey) -> bool {
        self.received += 1;
        if self.recall != Round::Idle {
            self.recalled.push(key);
        }
        self.recall == Round::Idle
    }

    /// Hands back a message that will not be sent.
    pub fn recall(&mut self, key: MessageKey) {
        self.recalled.push(key);
        self.recall = Round::Wanted;
        if self.drain != Round::Idle {
            self.drain = Round::Wanted;
        }
    }

    pub fn spend(&mut self) {
        self.delivery_count = self.delivery_count.wrapping_add(1);
        self.left = self.left.saturating_sub(1);
    }

    /// Fails if the client's drain does: without a quorum, nobody can say that the queue is empty.
    pub fn on_drained(&mut self, outcome: Outcome) -> Outcome {
        self.is_asking = false;
        if self.recall == Round::Asked {
            self.recall = Round::Idle;
        } else if self.drain == Round::Asked {
            self.drain = Round::Answered;
            return outcome;
        }
        Ok(())
    }

    /// Asks the member for what the credit allows beyond the `queued` deliveries that we have. While
    /// `on_hold`, it asks for nothing new.
    pub fn request(&mut self, consumer: ConsumerId, queued: usize, on_hold: bool, member: &mut Member) {
        let uncovered = self.left().saturating_sub(queued) as u64;
        let wanted = match (self.recall, self.drain) {
            (Round::Wanted | Round::Asked, _) | (_, Round::Answered) => 0,
            _ if on_hold => uncovered.min(self.limit.saturating_sub(self.received)),
            _ => uncovered,
        };
        // What goes back must find the limit already lowered, or not yet raised.
        if wanted == 0 {
            self.stop(consumer, member);
        }
        for key in std::mem::take(&mut self.recalled) {
            member.release(consumer, key, false);
        }
        self.set_limit(consumer, self.received + wanted, member);
        let round = match (self.recall, self.drain) {
            _ if self.is_asking => return,
            (Round::Wanted, _) => &mut self.recall,
            (Round::Idle, Round::Wanted) if !on_hold => &mut self.drain,
            _ => return,
        };
        *round = Round::Asked;
        self.is_asking = true;
        self.rounds += 1;
        member.request(Request::Drain { consumer, ticket: self.rounds });
    }

    /// Asks the member for no more deliveries.
    pub fn stop(&mut self, consumer: ConsumerId, member: &mut Member) {
        self.set_limit(consumer, self.received, member);
    }

    fn set_limit(&mut self, consumer: ConsumerId, limit: u64, member: &mut Member) {
        if limit != self.limit.max(self.received) {
            self.limit = limit;
            member.request(Request::Credit { consumer, limit });
        }
    }

    /// The flow that the client is owed, if any. It uses up the credit of a drain that is complete.
    pub fn answer(&mut self, handle: u16, queued: usize) -> Option<LinkFlow> {
        let drain = self.drain != Round::Idle;
        let drained = drain && (self.left == 0 || (self.drain == Round::Answered && queued == 0));
        if drained {
            self.delivery_count = self.delivery_count.wrapping_add(std::mem::take(&mut self.left));
            self.drain = Round::Idle;
        }
        let is_activated = std::mem::take(&mut self.is_activated);
        let flow = LinkFlow { handle, delivery_count: self.delivery_count, credit: self.left, drain, is_activated };
        (std::mem::take(&mut self.echo) || drained || is_activated).then_some(flow)
    }
}
