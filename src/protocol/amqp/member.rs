//! A connection's requests to its member, and which link awaits each outcome.

use std::collections::{BTreeMap, VecDeque};

use keelmq_model::{
    Message, MessageKey, Name, Refusal,
    conversation::Conversation,
    message::id_of,
    operation::{Change, ConsumerId, ConversationId, Inquiry, MAX_KEYS, Request, RequestId, UnitId},
};

use super::{link::LinkId, producer::Receipt, transaction::TransactionId, turn::trim};

/// Why a link asked for a change.
#[derive(Debug)]
pub enum Purpose {
    Put(Receipt),
    /// To remove messages before they are sent settled.
    Take,
    /// To remove the messages of these deliveries, which the client has accepted and waits for us to settle.
    Accept(Vec<u32>),
    Create,
    Discard,
}

/// Who awaited an outcome.
#[derive(Debug)]
pub enum Awaiter {
    Link(LinkId, Purpose),
    /// The consumers of this queue, which share their acknowledgements.
    Consumers(Name),
    /// A transaction, for some of its gets.
    Enlistment(TransactionId),
    /// A transaction, for its commit or backout.
    Conclusion(TransactionId),
}

#[derive(Debug, Default)]
struct Settlement {
    removed: Vec<MessageKey>,
    backed_out: Vec<MessageKey>,
    rejected: Vec<MessageKey>,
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

    fn change(&mut self, change: Change, awaiter: Awaiter, requests: &mut Vec<Request>) {
        self.awaiters.push_back((self.conversation.change(change, requests), awaiter));
    }
}

#[derive(Debug)]
pub struct Member {
    requests: Vec<Request>,
    changes: Series,
    acknowledgements: Series,
    /// Gathered until the next flush, so that each queue needs one change.
    settlements: BTreeMap<Name, Settlement>,
    uniques: u64,
}

impl Member {
    pub fn new(changes: ConversationId, acknowledgements: ConversationId) -> Self {
        let (changes, acknowledgements) = (Series::new(changes), Series::new(acknowledgements));
        Self { requests: Vec::new(), changes, acknowledgements, settlements: BTreeMap::new(), uniques: 0 }
    }

    /// A new number that is as good as random, being a hash of the conversation's id and a count.
    pub fn unique(&mut self) -> [u8; 16] {
        self.uniques += 1;
        let hash = id_of([self.changes.conversation.id().0, u128::from(self.uniques).to_be_bytes()].as_flattened());
        std::array::from_fn(|index| hash[index])
    }

    pub fn request(&mut self, request: Request) {
        self.requests.push(request);
    }

    /// A link has one inquiry under way at a time, so its id serves as the ticket.
    pub fn inquire(&mut self, link: LinkId, inquiry: Inquiry) {
        self.request(Request::Inquire { ticket: link.0, inquiry });
    }

    pub fn put(
        &mut self,
        link: LinkId,
        queue: Name,
        message: Message,
        unit: Option<UnitId>,
        receipt: Receipt,
    ) -> Result<(), Refusal> {
        let sequence = self.changes.conversation.put(queue, message, unit, &mut self.requests)?;
        self.changes.awaiters.push_back((sequence, Awaiter::Link(link, Purpose::Put(receipt))));
        Ok(())
    }

    pub fn change(&mut self, link: LinkId, change: Change, purpose: Purpose) {
        self.changes.change(change, Awaiter::Link(link, purpose), &mut self.requests);
    }

    pub fn enlist(&mut self, transaction: TransactionId, unit: UnitId, queue: &Name, key: MessageKey) {
        match self.requests.last_mut() {
            Some(Request::Change { change: Change::Enlist { unit: last, queue: last_queue, keys }, .. })
                if (*last, &*last_queue) == (unit, queue) && keys.len() < MAX_KEYS =>
            {
                keys.push(key);
            }
            _ => {
                let change = Change::Enlist { unit, queue: queue.clone(), keys: vec![key] };
                self.changes.change(change, Awaiter::Enlistment(transaction), &mut self.requests);
            }
        }
    }

    pub fn conclude(&mut self, transaction: TransactionId, change: Change) {
        self.changes.change(change, Awaiter::Conclusion(transaction), &mut self.requests);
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

    pub fn reject(&mut self, queue: &Name, key: MessageKey) {
        self.settle(queue, |settlement| settlement.rejected.push(key));
    }

    fn settle(&mut self, queue: &Name, add: impl FnOnce(&mut Settlement)) {
        let settlement = match self.settlements.get_mut(queue) {
            Some(settlement) => settlement,
            None => self.settlements.entry(queue.clone()).or_default(),
        };
        add(settlement);
        if settlement.removed.len() + settlement.backed_out.len() + settlement.rejected.len() == MAX_KEYS {
            self.acknowledge();
        }
    }

    /// Requests the removals and back-outs that have gathered.
    pub fn acknowledge(&mut self) {
        for (queue, Settlement { removed, backed_out, rejected }) in std::mem::take(&mut self.settlements) {
            let changes = [
                Change::Acknowledge { queue: queue.clone(), removed, backed_out },
                Change::Reject { queue: queue.clone(), keys: rejected },
            ];
            for change in changes.into_iter().filter(|change| change.settled_keys().next().is_some()) {
                self.acknowledgements.change(change, Awaiter::Consumers(queue.clone()), &mut self.requests);
            }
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
