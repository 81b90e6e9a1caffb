//! A connection's requests to its member, and which link awaits each outcome.

use std::collections::{BTreeMap, VecDeque};

use keelmq_model::{
    Message, MessageKey, Name, Refusal,
    conversation::Conversation,
    operation::{Change, ConsumerId, ConversationId, Inquiry, MAX_KEYS, Request, RequestId},
};

use super::{link::LinkId, producer::Receipt, turn::trim};

/// Why a link asked for a change.
#[derive(Debug)]
pub enum Purpose {
    Put(Receipt),
    /// To remove messages before they are sent settled.
    Take,
    /// To remove the messages of these deliveries, which the client has accepted and waits for us to settle.
    Accept(Vec<u32>),
}

/// Who awaited an outcome.
#[derive(Debug)]
pub enum Awaiter {
    Link(LinkId, Purpose),
    /// The consumers of this queue, which share their acknowledgements.
    Consumers(Name),
}

#[derive(Debug, Default)]
struct Settlement {
    removed: Vec<MessageKey>,
    backed_out: Vec<MessageKey>,
}

/// A conversation, and who awaits its outcomes, in order.
#[derive(Debug)]
struct Series {
    conversation: Conversation,
    awaiters: VecDeque<(u64, Awaiter)>,
}

impl Series {
    fn new(id: ConversationId) -> Self {
        Self { conversation: Conversation::new(id), awaiters: VecDeque::new() }
    }
}

#[derive(Debug)]
pub struct Member {
    requests: Vec<Request>,
    changes: Series,
    acknowledgements: Series,
    /// Gathered until the next flush, so that each queue needs one change.
    settlements: BTreeMap<Name, Settlement>,
}

impl Member {
    pub fn new(changes: ConversationId, acknowledgements: ConversationId) -> Self {
        let (changes, acknowledgements) = (Series::new(changes), Series::new(acknowledgements));
        Self { requests: Vec::new(), changes, acknowledgements, settlements: BTreeMap::new() }
    }

    pub fn request(&mut self, request: Request) {
        self.requests.push(request);
    }

    /// A link has one inquiry under way at a time, so its id serves as the ticket.
    pub fn inquire(&mut self, link: LinkId, inquiry: Inquiry) {
        self.request(Request::Inquire { ticket: link.0, inquiry });
    }

    pub fn put(&mut self, link: LinkId, queue: &Name, message: Message, receipt: Receipt) -> Result<(), Refusal> {
        let sequence = self.changes.conversation.put(queue.clone(), message, None, &mut self.requests)?;
        self.changes.awaiters.push_back((sequence, Awaiter::Link(link, Purpose::Put(receipt))));
        Ok(())
    }

    pub fn commit(&mut self, link: LinkId, queue: &Name, keys: Vec<MessageKey>, purpose: Purpose) {
        let change = Change::Remove { queue: queue.clone(), keys };
        let sequence = self.changes.conversation.change(change, &mut self.requests);
        self.changes.awaiters.push_back((sequence, Awaiter::Link(link, purpose)));
    }

    pub fn release(&mut self, consumer: ConsumerId, key: MessageKey, seen: bool) {
        match self.requests.last_mut() {
            Some(Request::Release { consumer: last, keys, seen: last_seen })
                if (*last, *last_seen) == (consumer, seen) && keys.len() < MAX_KEYS =>
            {
                keys.push(key);
            }
            _ => self.request(Request::Release { consumer, keys: vec![key], seen }),
        }
    }

    pub fn bar(&mut self, consumer: ConsumerId, key: MessageKey) {
        match self.requests.last_mut() {
            Some(Request::Bar { consumer: last, keys }) if *last == consumer && keys.len() < MAX_KEYS => keys.push(key),
            _ => self.request(Request::Bar { consumer, keys: vec![key] }),
        }
    }

    pub fn remove(&mut self, queue: &Name, key: MessageKey) {
        self.settle(queue, |settlement| settlement.removed.push(key));
    }

    pub fn back_out(&mut self, queue: &Name, key: MessageKey) {
        self.settle(queue, |settlement| settlement.backed_out.push(key));
    }

    fn settle(&mut self, queue: &Name, add: impl FnOnce(&mut Settlement)) {
        let settlement = match self.settlements.get_mut(queue) {
            Some(settlement) => settlement,
            None => self.settlements.entry(queue.clone()).or_default(),
        };
        add(settlement);
        if settlement.removed.len() + settlement.backed_out.len() == MAX_KEYS {
            self.acknowledge();
        }
    }

    /// Requests the removals and back-outs that have gathered.
    pub fn acknowledge(&mut self) {
        for (queue, Settlement { removed, backed_out }) in std::mem::take(&mut self.settlements) {
            let change = Change::Acknowledge { queue: queue.clone(), removed, backed_out };
            let sequence = self.acknowledgements.conversation.change(change, &mut self.requests);
            self.acknowledgements.awaiters.push_back((sequence, Awaiter::Consumers(queue)));
        }
    }

    /// The number of the last acknowledgement for `queue` that has no outcome yet.
    pub fn last_acknowledgement(&self, queue: &Name) -> Option<u64> {
        let mut awaiters = self.acknowledgements.awaiters.iter();
        awaiters.rfind(|(_, awaiter)| matches!(awaiter, Awaiter::Consumers(of) if of == queue)).map(|(last, _)| *last)
    }

    pub fn is_acknowledged(&self, sequence: u64) -> bool {
        self.acknowledgements.awaiters.front().is_none_or(|(first, _)| *first > sequence)
    }

    /// Notes that a change has its outcome. Nobody awaits the leading parts of a long put.
    pub fn answered(&mut self, id: RequestId) -> Option<Awaiter> {
        let both = [&mut self.changes, &mut self.acknowledgements];
        let series = both.into_iter().find(|series| series.conversation.id() == id.conversation)?;
        series.conversation.answered(id.sequence);
        if series.awaiters.front()?.0 != id.sequence {
            return None;
        }
        series.awaiters.pop_front().map(|(_, awaiter)| awaiter)
    }

    pub fn hand_over(&mut self, requests: &mut Vec<Request>) {
        self.acknowledge();
        let mut ours = std::mem::take(&mut self.requests);
        if requests.is_empty() {
            *requests = ours
        } else {
            requests.append(&mut ours)
        }
        trim(&mut self.changes.awaiters);
        trim(&mut self.acknowledgements.awaiters);
    }
}
