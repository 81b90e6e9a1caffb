//! What the client's end keeps: the identity of its requests, the parts of long bodies, and its unfinished groups.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use crate::{
    Message, Name, Refusal,
    message::{MAX_BODY_LENGTH, Membership},
    operation::{Change, ConversationId, Delivery, MAX_OPEN_GROUPS, PART_LENGTH, Request, RequestId, Stamp, UnitId},
};

/// Numbers a sender's changes. Every request that it makes must be sent, in order.
#[derive(Debug)]
pub struct Conversation {
    id: ConversationId,
    next: u64,
    floor: u64,
    since: Option<u64>,
}

impl Conversation {
    pub fn new(id: ConversationId) -> Self {
        Self { id, next: 1, floor: 1, since: None }
    }

    pub fn id(&self) -> ConversationId {
        self.id
    }

    /// Notes a log position that a member has reported.
    pub fn observe(&mut self, position: u64) {
        self.since = self.since.max(Some(position));
    }

    /// Notes that no change up to `sequence` will be sent again.
    pub fn answered(&mut self, sequence: u64) {
        self.floor = self.floor.max(sequence.saturating_add(1));
    }

    /// Whether every change has been answered.
    pub fn is_idle(&self) -> bool {
        self.floor >= self.next
    }

    /// Adds the request for `change` to `requests`, and returns its sequence number.
    pub fn change(&mut self, change: Change, requests: &mut impl Extend<Request>) -> u64 {
        let id = RequestId { conversation: self.id, sequence: self.next };
        self.next += 1;
        requests.extend([Request::Change { stamp: Stamp { id, floor: self.floor, since: self.since }, change }]);
        id.sequence
    }

    /// Adds the requests for a put to `requests`, and returns the sequence number of the last, whose outcome is the
    /// put's.
    pub fn put(
        &mut self,
        queue: Name,
        mut message: Message,
        unit: Option<UnitId>,
        requests: &mut impl Extend<Request>,
    ) -> Result<u64, Refusal> {
        message.check()?;
        let mut parts = 0;
        while message.body.len() > PART_LENGTH {
            self.change(Change::Stage { index: parts, bytes: message.body.split_to(PART_LENGTH) }, requests);
            parts += 1;
        }
        Ok(self.change(Change::Put { queue, parts, message, unit }, requests))
    }
}

/// Joins the parts of one consumer's long messages. A failover may cut a message short; it then starts again.
#[derive(Debug, Default)]
pub struct Assembly(BytesMut);

impl Assembly {
    pub fn add(&mut self, index: u32, bytes: &Bytes) {
        if index == 0 || self.0.len() >= MAX_BODY_LENGTH {
            self.0.clear();
        }
        self.0.extend_from_slice(bytes);
    }

    /// Gives `delivery` its whole body.
    pub fn finish(&mut self, mut delivery: Delivery) -> Delivery {
        let mut body = std::mem::take(&mut self.0);
        if delivery.parts > 0 {
            body.extend_from_slice(&delivery.message.body);
            delivery.message.body = body.freeze();
            delivery.parts = 0;
        }
        delivery
    }
}

/// The groups that a consumer is part-way through, so that it can keep them after a break.
#[derive(Debug, Default)]
pub struct OpenGroups(VecDeque<(Membership, u32)>);

impl OpenGroups {
    /// Goes on from a [`list`](Self::list).
    pub fn resume(list: &[(Membership, u32)]) -> Self {
        Self(list.iter().copied().collect())
    }

    pub fn note(&mut self, delivery: &Delivery) {
        let Some(member) = delivery.message.descriptor.group else { return };
        let length = (delivery.parts as usize * PART_LENGTH + delivery.message.body.len()) as u32;
        if let Some(earlier) = self.0.iter().rposition(|(open, _)| open.id == member.id) {
            self.0.remove(earlier);
        }
        if member.next(length).is_some() {
            self.0.drain(..self.0.len().saturating_sub(MAX_OPEN_GROUPS - 1));
            self.0.push_back((member, length));
        }
    }

    /// The last delivery of each, with the length of its body; the most recent is last.
    pub fn list(&self) -> Vec<(Membership, u32)> {
        self.0.iter().copied().collect()
    }
}
