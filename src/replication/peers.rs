//! The other members of the group, and the greeting that opens every link to one.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    io,
    time::Duration,
};

use keelmq_model::Name;
use keelmq_protocol::frame::{self, Caller};
use keelmq_store::{DataDirectory, Identity};
use serde::{Deserialize, Serialize};
use tokio::{net::TcpStream, time::timeout};
use tracing::warn;

use crate::{Faults, Socket};

const GREETING_TIMEOUT: Duration = Duration::from_secs(2);
/// Callers choose the words of complaints, so only so many are remembered and logged.
const MAX_COMPLAINTS: usize = 100;

/// What a link is for. Each purpose has its own connection, so that a large transfer never delays a heartbeat.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// One question and its answer.
    Call,
    Append,
    Snapshot,
    Relay,
}

#[derive(Serialize, Deserialize)]
struct Hello {
    from: Identity,
    incarnation: u64,
    to: Name,
    purpose: Purpose,
}

#[derive(Serialize, Deserialize)]
enum Greeting {
    Welcome {
        incarnation: u64,
    },
    Refused(String),
    /// The caller is known by another data directory.
    Stranger,
}

pub struct Peers {
    pub identity: Identity,
    pub faults: Faults,
    directory: RefCell<DataDirectory>,
    addresses: BTreeMap<Name, String>,
    /// Those whose port was closed at the last try.
    down: RefCell<BTreeSet<Name>>,
    complaints: RefCell<BTreeSet<String>>,
}

impl Peers {
    pub fn new(directory: DataDirectory, addresses: BTreeMap<Name, String>, faults: Faults) -> Self {
        let identity = directory.identity().clone();
        Self {
            identity,
            faults,
            directory: directory.into(),
            addresses,
            down: RefCell::default(),
            complaints: RefCell::default(),
        }
    }

    /// Whether a member's process is known to be gone, as opposed to slow or cut off.
    pub fn is_down(&self, member: &Name) -> bool {
        self.down.borrow().contains(member)
    }

    pub async fn connect(&self, to: &Name, purpose: Purpose) -> io::Result<Socket> {
        let result = timeout(GREETING_TIMEOUT, self.greet(to, purpose)).await.unwrap_or_else(|late| Err(late.into()));
        use io::ErrorKind::{BrokenPipe, ConnectionRefused, ConnectionReset, UnexpectedEof};
        match result.as_ref().map_err(io::Error::kind) {
            Err(ConnectionRefused | ConnectionReset | BrokenPipe | UnexpectedEof) => {
                self.down.borrow_mut().insert(to.clone())
            }
            _ => self.down.borrow_mut().remove(to),
        };
        result
    }

    async fn greet(&self, to: &Name, purpose: Purpose) -> io::Result<Socket> {
        let address = self.addresses.get(to).ok_or_else(|| self.complain(format!("{to} has no address")))?;
        let stream = TcpStream::connect(address).await?;
        // A connection to a closed port in the ephemeral range can meet itself, and would keep the port from its member.
        if stream.local_addr()? == stream.peer_addr()? {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        let mut socket = Socket::new(stream);
        socket.output.extend_from_slice(&frame::preface(Caller::Member));
        let incarnation = self.directory.borrow().incarnation();
        socket.queue(&Hello { from: self.identity.clone(), incarnation, to: to.clone(), purpose });
        match socket.next().await? {
            Greeting::Welcome { incarnation } if self.recognises(to, incarnation)? => Ok(socket),
            Greeting::Welcome { .. } => Err(io::ErrorKind::PermissionDenied.into()),
            Greeting::Refused(why) => Err(self.complain(format!("{to} at {address} refuses this member: {why}"))),
            Greeting::Stranger => {
                self.faults.raise(format!(
                    "{to} knows {} by another data directory. A member that has lost its data has forgotten its votes \
                     and what it confirmed, so it cannot rejoin; start it with its own directory",
                    self.identity.member
                ));
                Err(io::ErrorKind::PermissionDenied.into())
            }
        }
    }

    /// Answers a caller whose preface has been read, and says who it is and what it wants.
    pub async fn accept(&self, socket: &mut Socket) -> io::Result<(Name, Purpose)> {
        let Hello { from, incarnation, to, purpose } = timeout(GREETING_TIMEOUT, socket.next()).await??;
        let (me, caller) = (&self.identity, &from.member);
        let mismatch = if (&from.group, &from.founders) != (&me.group, &me.founders) {
            Some(format!("{caller} belongs to {}, and {} to {}", from.company(), me.member, me.company()))
        } else if to != me.member || *caller == me.member || !me.founders.contains(caller) {
            Some(format!("{caller} wanted {to} and reached {}; check the members' addresses", me.member))
        } else {
            None
        };
        let greeting = match mismatch {
            Some(why) => Greeting::Refused(self.complain(why).to_string()),
            None if self.recognises(caller, incarnation)? => {
                Greeting::Welcome { incarnation: self.directory.borrow().incarnation() }
            }
            None => Greeting::Stranger,
        };
        socket.queue(&greeting);
        socket.flush().await?;
        let Greeting::Welcome { .. } = greeting else { return Err(io::ErrorKind::PermissionDenied.into()) };
        self.down.borrow_mut().remove(caller);
        Ok((from.member, purpose))
    }

    fn recognises(&self, member: &Name, incarnation: u64) -> io::Result<bool> {
        let is_known = self.directory.borrow_mut().recognises(member, incarnation)?;
        if !is_known {
            self.complain(format!("{member} has come back with another data directory, and is kept out of the group"));
        }
        Ok(is_known)
    }

    /// Logs a mistake once, however often it is met.
    fn complain(&self, complaint: String) -> io::Error {
        let complaint: String = complaint.chars().filter(|c| !c.is_control()).take(1000).collect();
        let mut complaints = self.complaints.borrow_mut();
        if complaints.len() < MAX_COMPLAINTS && complaints.insert(complaint.clone()) {
            warn!("{complaint}");
        }
        io::Error::new(io::ErrorKind::PermissionDenied, complaint)
    }
}
