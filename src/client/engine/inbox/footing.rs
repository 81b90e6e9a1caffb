//! Attaching a consumer, at first and after each break.

use std::task::{Poll, Waker};

use keelmq_model::{
    Outcome, Reason, Refusal,
    conversation::Assembly,
    operation::{Mode, Request, Resumption, Sharing},
};

use super::{Inbox, sorted};

/// Where a consumer stands with the queue manager.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Footing {
    /// Its first attach may yet be refused.
    Asking,
    /// It waits in line for the queue.
    Waiting,
    Active,
    /// It came back after a break to find the queue in use, perhaps by its own old connection. It keeps trying.
    Displaced,
}

impl Inbox {
    pub fn attach(&mut self, requests: &mut Vec<Request>) {
        let holds = match self.terms.mode {
            _ if self.ended.is_some() => return,
            Mode::Get => sorted(&self.held),
            Mode::Browse => self.cursor.values().copied().collect(),
        };
        if self.footing != Footing::Asking {
            if self.terms.sharing == Sharing::Exclusive {
                self.terms.sharing = Sharing::Standby;
            }
            self.footing = self.footing_once_attached();
        }
        let resumption = Resumption { holds, groups: self.groups.list() };
        requests.push(Request::Attach { consumer: self.id, terms: Box::new(self.terms.clone()), resumption });
        self.wake();
    }

    /// Notes that its first attach was not refused, unless it was.
    pub fn establish(&mut self) -> Outcome {
        if self.footing == Footing::Asking {
            self.footing = self.footing_once_attached();
        }
        self.ended.clone().map_or(Ok(()), Err)
    }

    fn footing_once_attached(&self) -> Footing {
        if self.terms.sharing == Sharing::Standby { Footing::Waiting } else { Footing::Active }
    }

    pub fn come_back(&mut self, requests: &mut Vec<Request>) {
        if self.footing == Footing::Displaced {
            self.attach(requests);
            self.send(requests);
        }
    }

    pub fn activate(&mut self) {
        self.footing = Footing::Active;
        self.wake();
    }

    pub fn is_active(&self) -> bool {
        self.footing == Footing::Active && self.ended.is_none()
    }

    pub fn poll_active(&mut self, waker: &Waker) -> Poll<Outcome> {
        match &self.ended {
            Some(refusal) => Poll::Ready(Err(refusal.clone())),
            None if self.is_active() => Poll::Ready(Ok(())),
            None => {
                self.watcher = Some(waker.clone());
                Poll::Pending
            }
        }
    }

    pub fn detach(mut self, requests: &mut Vec<Request>) {
        if self.ended.is_none() {
            // Without credit, what is released cannot come straight back.
            requests.push(Request::Credit { consumer: self.id, limit: 0 });
            if !self.held.is_empty() {
                requests.push(Request::Release { consumer: self.id, keys: sorted(&self.held), seen: true });
            }
            requests.push(Request::Detach { consumer: self.id });
        }
        self.wake();
    }

    /// Forgets what lasted only as long as the connection.
    pub fn disconnect(&mut self) {
        (self.received, self.limit, self.assembly) = (0, 0, Assembly::default());
        self.resuming = !self.settling.is_empty();
        if self.footing == Footing::Active && matches!(self.terms.sharing, Sharing::Exclusive | Sharing::Standby) {
            self.footing = Footing::Waiting;
        }
        if let Some(wait) = &mut self.wait {
            wait.drain = None;
        }
        if let Some(rewind) = &mut self.rewind {
            rewind.barrier = None;
        }
        // Their locks are gone, so another consumer may be given them.
        if self.terms.mode == Mode::Get {
            self.buffer.clear();
        }
    }

    pub fn end(&mut self, refusal: Refusal) {
        if refusal.reason == Reason::OBJECT_IN_USE && self.footing != Footing::Asking {
            self.disconnect();
            self.footing = Footing::Displaced;
            return;
        }
        self.buffer.clear();
        self.ended = Some(refusal);
        self.wake();
    }
}
