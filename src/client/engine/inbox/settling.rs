//! Taking messages out of the application's hands.
//!
//! A message that is handed back must come again before those that were fetched behind it. So the consumer rewinds: it
//! stops its credit, waits until the message is back and what was on its way has come, and releases all that it fetched.

use keelmq_model::{
    MessageKey, Outcome, Reason, Refusal,
    operation::{Change, MAX_KEYS, Mode, Request},
};

use super::Inbox;

#[derive(Debug, Default)]
pub struct Rewind {
    /// Backouts that have not been answered.
    awaited: usize,
    /// The ticket of the drain that follows the last delivery.
    pub(super) barrier: Option<u64>,
}

impl Inbox {
    pub fn release(&mut self, keys: Vec<MessageKey>, requests: &mut Vec<Request>) -> Outcome {
        self.give_back(&keys)?;
        self.begin_rewind(requests);
        self.hand_back(&keys, true, requests);
        self.continue_rewind();
        Ok(())
    }

    pub fn begin_settling(&mut self, change: &Change, requests: &mut Vec<Request>) -> Outcome {
        let keys: Vec<_> = change.settled_keys().collect();
        self.give_back(&keys)?;
        self.settling.extend(keys);
        if matches!(change, Change::Acknowledge { .. }) {
            self.begin_rewind(requests);
        }
        Ok(())
    }

    pub fn settled(&mut self, change: &Change, outcome: &Outcome, requests: &mut Vec<Request>) {
        self.resuming = false;
        change.settled_keys().for_each(|key| _ = self.settling.remove(&key));
        match (change, outcome) {
            (Change::Acknowledge { .. }, _) => self.continue_rewind(),
            (Change::Remove { keys, .. }, Ok(())) => drop(self.buffer.remove(keys)),
            // A copy that has come meanwhile is a repeat, unless the unit has been backed out already.
            (Change::Enlist { keys, .. }, Ok(())) => {
                let copies = self.buffer.remove(keys);
                self.hand_back(&copies, false, requests);
            }
            _ => {
                self.begin_rewind(requests);
                self.continue_rewind();
            }
        }
        if !self.buffer.is_empty() {
            self.wake();
        }
    }

    /// Notes that messages are about to go back to the queue.
    pub fn begin_rewind(&mut self, requests: &mut Vec<Request>) {
        let rewind = self.rewind.get_or_insert_default();
        (rewind.awaited, rewind.barrier) = (rewind.awaited + 1, None);
        self.send(requests);
    }

    /// Notes that they are there, or that it is no use waiting.
    pub fn continue_rewind(&mut self) {
        if let Some(rewind) = &mut self.rewind {
            rewind.awaited = rewind.awaited.saturating_sub(1);
        }
    }

    pub(super) fn send_barrier(&mut self, requests: &mut Vec<Request>) {
        if let Some(Rewind { awaited: 0, barrier: barrier @ None }) = &mut self.rewind {
            self.drains += 1;
            *barrier = Some(self.drains);
            requests.push(Request::Drain { consumer: self.id, ticket: self.drains });
        }
    }

    pub(super) fn end_rewind(&mut self, ticket: u64, requests: &mut Vec<Request>) {
        if self.rewind.take_if(|rewind| rewind.barrier == Some(ticket)).is_some() {
            let fetched = self.buffer.clear();
            self.hand_back(&fetched, false, requests);
            // A drain that began earlier may have been answered while these were locked.
            if let Some(wait) = &mut self.wait {
                wait.drain = None;
            }
        }
    }

    pub(super) fn hand_back(&self, keys: &[MessageKey], seen: bool, requests: &mut Vec<Request>) {
        if self.ended.is_none() && self.terms.mode == Mode::Get {
            requests.extend(keys.chunks(MAX_KEYS).map(|keys| Request::Release {
                consumer: self.id,
                keys: keys.into(),
                seen,
            }));
        }
    }

    /// Takes `keys` out of the application's hands, all or none.
    fn give_back(&mut self, keys: &[MessageKey]) -> Outcome {
        let Some(stranger) = keys.iter().position(|key| !self.held.remove(key)) else { return Ok(()) };
        self.held.extend(&keys[..stranger]);
        let queue = &self.terms.queue;
        Err(match self.terms.mode {
            Mode::Get => Refusal::new(
                Reason::HOBJ_ERROR,
                format!("this consumer of {queue} does not hold message {}; settle each one once", keys[stranger].0),
            ),
            Mode::Browse => {
                Refusal::new(Reason::NOT_OPEN_FOR_INPUT, format!("{queue} is open for browsing, which holds nothing"))
            }
        })
    }
}
