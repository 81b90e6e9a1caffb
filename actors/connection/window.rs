//! Flow control for one connection, in both directions.

use std::{cell::Cell, collections::VecDeque};

use foldhash::HashMap;
use keelmq_model::{
    dispatch::{BYTE_WINDOW, cost},
    ledger::place::CHECKSUM_LENGTH,
    operation::{ConsumerId, Event, Inquiry, Request},
};

/// The most weight that one connection has under way. It is small, so that a long message takes turns with others.
const CONNECTION_LOAD: usize = 2 << 20;
/// Beyond this much under way on the member, each connection has one request at a time.
const MEMBER_LOAD: usize = 32 << 20;
/// What an unanswered question weighs, and one whose answer may be a page of objects.
const QUESTION_WEIGHT: usize = 1 << 10;
const DISPLAY_WEIGHT: usize = 512 << 10;

/// Holds requests back while too many are unanswered. The socket is not read while any are held.
#[derive(Default)]
pub struct Intake {
    held: VecDeque<Request>,
    /// The weights of what is under way. Answers may come in another order, which moves the total only briefly.
    changes: VecDeque<usize>,
    questions: VecDeque<usize>,
    load: usize,
}

impl Intake {
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Leaves in `requests` those that may go now, in order.
    pub fn meter(&mut self, requests: &mut Vec<Request>, member_load: &Cell<usize>) {
        if self.is_holding() {
            self.held.extend(requests.drain(..));
            while self.has_room(member_load)
                && let Some(request) = self.held.pop_front()
            {
                self.count(&request, member_load);
                requests.push(request);
            }
        } else {
            // Nearly always all may go, and none need be moved.
            let mut going = 0;
            while let Some(request) = requests.get(going).filter(|_| self.has_room(member_load)) {
                self.count(request, member_load);
                going += 1;
            }
            self.held.extend(requests.drain(going..));
        }
    }

    fn has_room(&self, member_load: &Cell<usize>) -> bool {
        self.load == 0 || (self.load < CONNECTION_LOAD && member_load.get() < MEMBER_LOAD)
    }

    fn count(&mut self, request: &Request, member_load: &Cell<usize>) {
        let counted = match request {
            Request::Change { change, .. } => Some((&mut self.changes, change.weight())),
            Request::Inquire { inquiry: Inquiry::Display(_) | Inquiry::Control(_), .. } => {
                Some((&mut self.questions, DISPLAY_WEIGHT))
            }
            Request::Inquire { .. } | Request::Drain { .. } => Some((&mut self.questions, QUESTION_WEIGHT)),
            _ => None,
        };
        if let Some((weights, weight)) = counted {
            weights.push_back(weight);
            self.load += weight;
            member_load.update(|load| load + weight);
        }
    }

    pub fn note(&mut self, event: &Event, member_load: &Cell<usize>) {
        let weight = match event {
            Event::Outcome { .. } => self.changes.pop_front(),
            Event::Answer { .. } | Event::Drained { .. } => self.questions.pop_front(),
            _ => None,
        };
        self.load -= weight.unwrap_or(0);
        member_load.update(|load| load - weight.unwrap_or(0));
    }

    /// Gives up its share of the member's load, and whatever it holds.
    pub fn close(&mut self, member_load: &Cell<usize>) -> Vec<Request> {
        let Self { held, load, .. } = std::mem::take(self);
        member_load.update(|member| member - load);
        held.into()
    }

    pub fn shrink(&mut self) {
        self.held.shrink_to_fit();
        self.changes.shrink_to_fit();
    }
}

/// Counts the bytes that each consumer has been sent, so that its window reopens once they have been written.
#[derive(Default)]
pub struct Refills {
    owed: HashMap<ConsumerId, u32>,
    due: Vec<ConsumerId>,
}

impl Refills {
    const THRESHOLD: u32 = BYTE_WINDOW / 4;

    pub fn note(&mut self, event: &Event) {
        let (consumer, bytes) = match event {
            Event::Part { consumer, bytes, .. } => (consumer, bytes.len() + CHECKSUM_LENGTH),
            Event::Delivery { consumer, delivery } => (consumer, delivery.message.weight()),
            Event::Ended { consumer, .. } => return self.forget(*consumer),
            _ => return,
        };
        let owed = self.owed.entry(*consumer).or_default();
        let was_due = *owed >= Self::THRESHOLD;
        *owed = owed.saturating_add(cost(bytes));
        if !was_due && *owed >= Self::THRESHOLD {
            self.due.push(*consumer);
        }
    }

    pub fn forget(&mut self, consumer: ConsumerId) {
        self.owed.remove(&consumer);
    }

    pub fn take_due(&mut self) -> Vec<(ConsumerId, u32)> {
        self.due.drain(..).filter_map(|consumer| self.owed.remove_entry(&consumer)).collect()
    }
}
