//! What the links of a connection share, and what one is lent for its turn in a flush.

use std::collections::VecDeque;

use bytes::BytesMut;

use super::{channel::Channel, error::Error, member::Member, transaction::Transactions, wire::Wire};

/// What a connection has of each thing that is limited.
#[derive(Debug, Default)]
pub struct Usage {
    pub links: usize,
    pub producers: usize,
    pub consumers: usize,
    pub dynamic_queues: usize,
    /// Bytes of messages that producers have not finished sending.
    pub partial_bytes: usize,
    /// Bytes of deliveries that are not written yet.
    pub backlog: usize,
    pub unsettled: usize,
}

#[derive(Debug)]
pub struct Shared {
    pub member: Member,
    pub transactions: Transactions,
    pub usage: Usage,
    /// How many links the connection has ever had.
    pub serial: u64,
    /// When the latest input came, in milliseconds since 1970.
    pub wall_ms: u64,
    /// That client has two habits that the standard's answers would turn against its users.
    pub is_qpid_jms: bool,
}

/// One flush, as a session sees it.
pub struct Flush<'a> {
    pub now_ms: u64,
    pub wire: Wire<'a>,
    pub shared: &'a mut Shared,
    /// Room to encode the start of a message, reused from one to the next.
    pub scratch: BytesMut,
    /// When a closing link next needs a turn.
    pub deadline_ms: Option<u64>,
    /// The first error with which a link was detached.
    pub trouble: Option<Error>,
}

impl Flush<'_> {
    /// Whether `deadline_ms` has come. If not, asks for a flush then.
    pub fn has_reached(&mut self, deadline_ms: u64) -> bool {
        if self.now_ms < deadline_ms {
            self.deadline_ms = Some(self.deadline_ms.map_or(deadline_ms, |other| other.min(deadline_ms)));
        }
        self.now_ms >= deadline_ms
    }
}

/// One flush, as a link sees it.
pub struct Turn<'a, 'b> {
    pub flush: &'a mut Flush<'b>,
    pub channel: &'a mut Channel,
}

/// Gives back the memory of a burst, so that idle connections stay small.
pub fn trim<T>(queue: &mut VecDeque<T>) {
    if queue.is_empty() && queue.capacity() > 4 {
        *queue = VecDeque::new();
    }
}

/// Puts things at the lowest free index, which serves as their channel or handle.
#[derive(Debug)]
pub struct Slots<T>(Vec<Option<Box<T>>>);

impl<T> Default for Slots<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Slots<T> {
    /// One more than the highest index in use.
    pub fn end(&self) -> u16 {
        self.0.len() as u16
    }

    pub fn vacancy(&self) -> u16 {
        self.0.iter().position(Option::is_none).unwrap_or(self.0.len()) as u16
    }

    /// `index` must be the [`vacancy`](Self::vacancy).
    pub fn fill(&mut self, index: u16, item: T) {
        match self.0.get_mut(usize::from(index)) {
            Some(slot) => *slot = Some(Box::new(item)),
            None => self.0.push(Some(Box::new(item))),
        }
    }

    pub fn get_mut(&mut self, index: u16) -> Option<&mut T> {
        self.0.get_mut(usize::from(index))?.as_deref_mut()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().flatten().map(Box::as_mut)
    }

    pub fn remove(&mut self, index: u16) {
        self.0[usize::from(index)] = None;
        while self.0.last().is_some_and(Option::is_none) {
            self.0.pop();
        }
    }
}
