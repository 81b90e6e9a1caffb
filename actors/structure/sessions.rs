//! The members that are in touch with this leader.

use std::collections::BTreeMap;

use keelmq_model::{
    Name,
    dispatch::Holder,
    operation::{ConsumerId, Event},
    relay::{ConnectionId, Down},
};
use tokio::sync::mpsc::UnboundedSender;

use crate::queue::Outlet;

pub type SessionId = u32;

/// A client's connection, as the leader knows it.
#[derive(Debug, Clone, Copy)]
pub struct Caller {
    pub session: SessionId,
    pub connection: ConnectionId,
}

impl Caller {
    pub fn number(self) -> u64 {
        u64::from(self.session) << 32 | u64::from(self.connection)
    }

    pub fn holder(self, consumer: ConsumerId) -> Holder {
        Holder { connection: self.number(), consumer }
    }
}

pub fn caller_of(holder: Holder) -> Caller {
    Caller { session: (holder.connection >> 32) as SessionId, connection: holder.connection as ConnectionId }
}

struct Session {
    member: Name,
    sender: UnboundedSender<Vec<Down>>,
    unsent: Vec<Down>,
}

#[derive(Default)]
pub struct Sessions {
    open: BTreeMap<SessionId, Session>,
    last: SessionId,
}

impl Sessions {
    pub fn open(&mut self, member: Name, sender: UnboundedSender<Vec<Down>>, position: u64) -> SessionId {
        self.last += 1;
        _ = sender.send(vec![Down::Welcome(position)]);
        self.open.insert(self.last, Session { member, sender, unsent: Vec::new() });
        self.last
    }

    pub fn close(&mut self, id: SessionId) -> Option<Name> {
        self.open.remove(&id).map(|session| session.member)
    }

    pub fn of(&self, member: &Name) -> Option<SessionId> {
        self.open.iter().find(|(_, session)| session.member == *member).map(|(id, _)| *id)
    }

    pub fn member(&self, id: SessionId) -> Option<&Name> {
        self.open.get(&id).map(|session| &session.member)
    }

    pub fn outlet(&self, id: SessionId) -> Option<Outlet> {
        self.open.get(&id).map(|session| session.sender.downgrade())
    }

    pub fn tell(&mut self, caller: Caller, event: Event) {
        if let Some(session) = self.open.get_mut(&caller.session) {
            session.unsent.push(Down::Event(caller.connection, event));
        }
    }

    pub fn flush(&mut self) {
        for session in self.open.values_mut().filter(|session| !session.unsent.is_empty()) {
            // A session that has closed says so through its own stream.
            _ = session.sender.send(crate::take_batch(&mut session.unsent));
        }
    }
}
