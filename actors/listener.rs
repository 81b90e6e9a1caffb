//! The actor for a listening port, and the admission of those who call.

use std::{
    cell::Cell,
    future::poll_fn,
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    rc::Rc,
    time::Duration,
};

use actix::{Actor, ActorContext, ActorFutureExt, Addr, AsyncContext, Context, Handler, StreamHandler, WrapFuture};
use bytes::Buf;
use futures_util::stream;
use keelmq_model::{Reason, Refusal, operation::ConversationId, relay::ConnectionId};
use keelmq_protocol::{
    Protocol, amqp,
    frame::{self, Caller, PREFACE_LENGTH},
    native::{self, Standing},
};
use keelmq_replication::{Replica, Socket, line::Line};
use rustix::process::{Resource, getrlimit};
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream},
    sync::watch,
    time::{sleep, timeout},
};
use tracing::warn;

use crate::{
    StartError,
    connection::Connection,
    relay::{OWN_CONNECTION, RelayActor},
    structure::Tenures,
};

const PREFACE_TIMEOUT: Duration = Duration::from_secs(10);
pub const ACCEPT_BACKLOG: u32 = 4096;
/// Sockets beyond the limit on clients, for members and for telling clients that they are over it.
const SPARE_SOCKETS: usize = 256;
/// Descriptors that are left for files, since a log that cannot open one stops the member.
const FILE_RESERVE: u64 = 2048;

/// A port that is bound but not yet listening.
pub struct Reserved {
    socket: TcpSocket,
    flag: &'static str,
    address: SocketAddr,
}

fn cannot_listen(flag: &'static str, address: SocketAddr, source: io::Error) -> StartError {
    match source.kind() {
        io::ErrorKind::AddrInUse => StartError::PortInUse { flag, address },
        _ => StartError::Listen { flag, address, source },
    }
}

pub fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit this, which finds dead clients that asked for no heartbeats.
    socket.set_keepalive(true)?;
    rustix::net::sockopt::set_tcp_keepidle(&socket, Duration::from_secs(60))?;
    rustix::net::sockopt::set_tcp_keepintvl(&socket, Duration::from_secs(10))?;
    socket.bind(address)?;
    Ok(socket)
}

pub fn reserve(flag: &'static str, address: SocketAddr) -> Result<Reserved, StartError> {
    let socket = bind(address).map_err(|source| cannot_listen(flag, address, source))?;
    Ok(Reserved { socket, flag, address })
}

/// Where a program on this machine reaches a port that listens on `address`.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    address
}

impl Reserved {
    pub fn open(self) -> Result<TcpListener, StartError> {
        self.socket.listen(ACCEPT_BACKLOG).map_err(|source| cannot_listen(self.flag, self.address, source))
    }
}

/// What all of a member's listeners and connections share.
pub struct Host {
    pub relay: Addr<RelayActor>,
    /// The weight of all the requests that connections have under way.
    pub load: Cell<usize>,
    replica: Rc<Replica>,
    tenures: Tenures,
    is_ready: watch::Receiver<bool>,
    max_clients: usize,
    /// Each open socket and each admitted client holds a clone, so the counts need no keeping.
    sockets: Rc<()>,
    clients: Rc<()>,
    last_connection: Cell<ConnectionId>,
    is_closed: Cell<bool>,
}

/// A connection's share of the limits.
pub struct Seat {
    _socket: Rc<()>,
    _client: Option<Rc<()>>,
}

impl Host {
    pub fn new(
        replica: Rc<Replica>,
        tenures: Tenures,
        relay: Addr<RelayActor>,
        is_ready: watch::Receiver<bool>,
        wanted_clients: usize,
    ) -> Rc<Self> {
        let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let for_sockets = (descriptors - FILE_RESERVE.min(descriptors / 4)) as usize;
        let max_clients = wanted_clients.min(for_sockets.saturating_sub(SPARE_SOCKETS).max(1));
        if max_clients < wanted_clients {
            warn!("the limit of {descriptors} open files allows only {max_clients} connections; ulimit -n raises it");
        }
        let (load, sockets, clients, last_connection, is_closed) = Default::default();
        Rc::new(Self {
            relay,
            load,
            replica,
            tenures,
            is_ready,
            max_clients,
            sockets,
            clients,
            last_connection,
            is_closed,
        })
    }

    /// Why clients are being sent away.
    pub fn quiescing(&self) -> Refusal {
        let detail = format!("{} is stopping; connect to another member", self.replica.peers.identity.member);
        Refusal::new(Reason::Q_MGR_QUIESCING, detail)
    }

    fn admit(
        self: Rc<Self>,
        mut protocol: impl Protocol + Unpin + 'static,
        socket: Socket,
        from: SocketAddr,
        held: Rc<()>,
    ) {
        let is_full = Rc::strong_count(&self.clients) > self.max_clients;
        if self.is_closed.get() {
            protocol.quiesce(self.quiescing());
        } else if is_full {
            let detail =
                format!("this member has its {} connections; close some, or raise max_connections", self.max_clients);
            protocol.quiesce(Refusal::new(Reason::MAX_CONNS_LIMIT_REACHED, detail));
        }
        let seat = Seat { _socket: held, _client: (!is_full).then(|| self.clients.clone()) };
        self.last_connection.update(|last| last.wrapping_add(1).max(OWN_CONNECTION + 1));
        Connection::new(self.last_connection.get(), self, protocol, socket, from, seat).start();
    }

    fn admit_amqp(self: Rc<Self>, socket: Socket, from: SocketAddr, held: Rc<()>) {
        let mut ids = [[0; 16]; 2];
        if let Err(error) = getrandom::fill(ids.as_flattened_mut()) {
            return warn!("{from} is turned away, as no random numbers are to be had: {error}");
        }
        let name = self.replica.peers.identity.member.clone();
        self.admit(
            amqp::Connection::new(name, ConversationId(ids[0]), ConversationId(ids[1]), crate::clock::wall_ms()),
            socket,
            from,
            held,
        );
    }

    /// Reads the preface, which tells a client from a member.
    async fn admit_native(self: Rc<Self>, mut socket: Socket, from: SocketAddr, held: Rc<()>) -> io::Result<()> {
        let mut preface = [0; PREFACE_LENGTH];
        while socket.input.len() < preface.len() {
            timeout(PREFACE_TIMEOUT, poll_fn(|cx| socket.poll_read(cx))).await??;
        }
        socket.input.copy_to_slice(&mut preface);
        let caller = frame::read_preface(preface);
        if caller == Ok(Caller::Member) {
            let (member, purpose) = self.replica.peers.accept(&mut socket).await?;
            if let Some(socket) = self.replica.serve(&member, purpose, socket).await {
                self.tenures.open_session(member, Line::over(socket)).await;
            }
            return Ok(());
        }
        let (identity, host) = (&self.replica.peers.identity, self.clone());
        let standing = move || Standing { ready: *host.is_ready.borrow(), position: host.replica.storage.position() };
        let mut server = native::Server::new(identity.member.clone(), identity.group.clone(), standing);
        if let Err(error) = caller {
            server.refuse(Refusal::new(Reason::CONNECTION_BROKEN, error.to_string()));
        }
        self.admit(server, socket, from, held);
        Ok(())
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Door {
    Native,
    Amqp,
}

pub struct Listener {
    host: Rc<Host>,
    door: Door,
    socket: Rc<TcpListener>,
}

impl Listener {
    pub fn new(host: Rc<Host>, door: Door, socket: TcpListener) -> Self {
        Self { host, door, socket: socket.into() }
    }
}

impl Actor for Listener {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        let socket = self.socket.clone();
        ctx.add_stream(stream::poll_fn(move |cx| socket.poll_accept(cx).map(Some)));
    }
}

impl StreamHandler<io::Result<(TcpStream, SocketAddr)>> for Listener {
    fn handle(&mut self, accepted: io::Result<(TcpStream, SocketAddr)>, ctx: &mut Context<Self>) {
        let (stream, from) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                warn!("cannot accept a connection: {error}");
                return ctx.wait(sleep(Duration::from_millis(100)).into_actor(self).map(|(), _, _| ()));
            }
        };
        let host = self.host.clone();
        if Rc::strong_count(&host.sockets) > host.max_clients + SPARE_SOCKETS {
            return;
        }
        let (socket, held) = (Socket::new(stream), host.sockets.clone());
        match self.door {
            Door::Amqp => host.admit_amqp(socket, from, held),
            Door::Native => drop(actix_rt::spawn(host.admit_native(socket, from, held))),
        }
    }
}

/// Turns new clients away. The port stays open, as other members still need it.
pub struct Close;

/// Closes the port.
pub struct Shut;

crate::one_way!(Close, Shut);

impl Handler<Shut> for Listener {
    type Result = ();

    fn handle(&mut self, _: Shut, ctx: &mut Context<Self>) {
        ctx.stop();
    }
}

impl Handler<Close> for Listener {
    type Result = ();

    fn handle(&mut self, _: Close, _: &mut Context<Self>) {
        self.host.is_closed.set(true);
    }
}
