//! One conversation's changes, kept until they are answered so that they can be sent again.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
};

use keelmq_model::{
    Outcome, Reason, Refusal,
    conversation::Conversation,
    message::Id,
    operation::{Change, ConsumerId, ConversationId, Request, RequestId},
};
use keelmq_protocol::amqp;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::{PATIENCE_MS, WINDOW_BYTES, lacks_quorum};
use crate::unit::Tally;

/// Changes made while an earlier one waited in vain do not each start the wait afresh: all end this long after it began.
const PIPELINE_PATIENCE_MS: u64 = PATIENCE_MS + 5000;

/// The application's side of a change.
#[derive(Debug)]
pub struct Call {
    pub reply: oneshot::Sender<Outcome>,
    pub asked_at: u64,
    /// The consumer whose messages it settles.
    pub consumer: Option<ConsumerId>,
    /// That of the unit of work that it is a part of.
    pub tally: Option<Arc<Mutex<Tally>>>,
    /// Its share of the window, given back when the call ends.
    pub _room: Option<OwnedSemaphorePermit>,
}

impl Call {
    /// For a change whose outcome nobody waits for.
    pub fn unheeded(asked_at: u64) -> Self {
        Self { reply: oneshot::channel().0, asked_at, consumer: None, tally: None, _room: None }
    }

    pub fn end(self, outcome: Outcome) {
        if let (Some(tally), Err(refusal)) = (&self.tally, &outcome) {
            Tally::lock(tally).refused(refusal);
        }
        let _ = self.reply.send(outcome);
    }
}

/// A call that has ended.
#[derive(Debug)]
pub struct Finished {
    pub call: Call,
    pub change: Change,
    pub outcome: Outcome,
}

#[derive(Debug)]
struct Entry {
    id: RequestId,
    request: Request,
    weight: usize,
    asked_at: u64,
    /// How many connections it has been sent on.
    sends: u32,
    /// `None` for a leading part of a long body.
    call: Option<Call>,
}

impl Entry {
    fn finish(self, outcome: Outcome) -> Option<Finished> {
        let Request::Change { change, .. } = self.request else { return None };
        Some(Finished { call: self.call?, change, outcome })
    }
}

#[derive(Debug)]
pub struct Outbox {
    conversation: Conversation,
    position: u64,
    entries: VecDeque<Entry>,
    /// How many leading entries have been sent on the present connection, and what they weigh.
    sent: usize,
    sent_bytes: usize,
    /// When the group last answered a change.
    progress_at: u64,
    /// When the first of an unbroken run of changes that found no quorum was asked for.
    refused_since: Option<u64>,
}

impl Outbox {
    pub fn new(id: ConversationId) -> Self {
        let conversation = Conversation::new(id);
        Self {
            conversation,
            position: 0,
            entries: VecDeque::new(),
            sent: 0,
            sent_bytes: 0,
            progress_at: 0,
            refused_since: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn observe(&mut self, position: u64) {
        self.position = self.position.max(position);
        self.conversation.observe(position);
    }

    /// Returns the id of the message, if the change is a put that will be sent.
    pub fn add(&mut self, change: Change, call: Call) -> Option<Id> {
        let mut requests = Vec::with_capacity(1);
        match change {
            Change::Put { queue, message, unit, .. } => {
                // A member would close the connection over a malformed message, however often it was sent.
                let checked = message.check().and_then(|()| amqp::check_message(&message));
                if let Err(refusal) = checked.and_then(|()| self.conversation.put(queue, message, unit, &mut requests))
                {
                    call.end(Err(refusal));
                    return None;
                }
            }
            change => _ = self.conversation.change(change, &mut requests),
        }
        for request in requests {
            let Request::Change { stamp, change } = &request else { continue };
            let (id, weight) = (stamp.id, change.weight());
            self.entries.push_back(Entry { id, request, weight, asked_at: call.asked_at, sends: 0, call: None });
        }
        let last = self.entries.back_mut().expect("a change makes at least one request");
        last.call = Some(call);
        let Request::Change { change: Change::Put { message, .. }, .. } = &last.request else { return None };
        Some(message.descriptor.message_id.unwrap_or_else(|| last.id.message_id()))
    }

    /// Sends what has not been sent on this connection. Only the parts of a long body can outgrow the window, because
    /// every other change was given room before it came here.
    pub fn send(&mut self, requests: &mut Vec<Request>) {
        while self.sent_bytes < WINDOW_BYTES
            && let Some(entry) = self.entries.get_mut(self.sent)
        {
            entry.sends += 1;
            self.sent += 1;
            self.sent_bytes += entry.weight;
            requests.push(entry.request.clone());
        }
    }

    /// Starts again from the oldest unanswered change, for a new connection.
    pub fn rewind(&mut self) {
        (self.sent, self.sent_bytes) = (0, 0);
    }

    pub fn awaits(&self, id: RequestId) -> bool {
        self.sent > 0 && self.entries[0].id == id
    }

    /// Takes the outcome of the change that it [`awaits`](Self::awaits).
    pub fn answer(&mut self, outcome: Outcome, now: u64) -> Option<Finished> {
        let entry = self.entries.pop_front()?;
        self.sent -= 1;
        self.sent_bytes -= entry.weight;
        self.conversation.answered(entry.id.sequence);
        let unserved = outcome.as_ref().is_err_and(lacks_quorum);
        let since = self.refused_since.unwrap_or(entry.asked_at.max(self.progress_at));
        self.refused_since = (unserved && !self.entries.is_empty()).then_some(since);
        if !unserved {
            self.progress_at = now;
        }
        // A member can vouch only for the copy that it was given.
        let outcome =
            outcome.map_err(|refusal| match refusal.reason == Reason::Q_MGR_NOT_AVAILABLE && entry.sends > 1 {
                true => interrupted("the connection broke, and the member reached after it has no quorum"),
                false => refusal,
            });
        entry.finish(outcome)
    }

    pub fn is_overdue(&self, now: u64) -> bool {
        self.entries.front().is_some_and(|oldest| now >= oldest.asked_at.max(self.progress_at) + PATIENCE_MS)
            || self.refused_since.is_some_and(|since| now >= since + PIPELINE_PATIENCE_MS)
    }

    /// Ends every call. Later changes go under `fresh`, so that a late answer to one of these is not taken for theirs.
    pub fn give_up(&mut self, cause: &str, fresh: ConversationId) -> Vec<Finished> {
        let old = std::mem::replace(self, Self::new(fresh));
        self.observe(old.position);
        let end = |entry: Entry| {
            let refusal = match entry.sends {
                0 => super::unavailable(cause),
                _ => interrupted(cause),
            };
            entry.finish(Err(refusal))
        };
        old.entries.into_iter().filter_map(end).collect()
    }
}

fn interrupted(cause: &str) -> Refusal {
    let detail = format!("{cause}; the call may have taken effect, or may yet, so check before you repeat it");
    Refusal::new(Reason::CALL_INTERRUPTED, detail)
}
