//! A queue manager: starting its parts, watching for their failure, and stopping them in order.

use std::{io, net::SocketAddr, rc::Rc, sync::Arc, time::Duration};

use actix::{Actor, Addr};
use keelmq_model::Name;
use keelmq_replication::{Faults, Peers, Replica, Storage};
use keelmq_store::{DataDirectory, DirectoryError, Identity, View};
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep},
};
use tracing::warn;

use crate::{
    listener::{self, Close, Door, Host, Listener},
    relay::{IsIdle, Quiesce, RelayActor},
    settings::Settings,
    structure::Tenures,
    supervisor::Supervisor,
};

const DEFAULT_STRUCTURE: &str = "DEFAULT";
/// How long a member that is stopping waits for its clients' work, with a leader and without.
const QUIESCE_TIMEOUTS: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(1));

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("{address} is in use; stop the program that listens there, or give {flag} another port")]
    PortInUse { flag: &'static str, address: SocketAddr },
    #[error("cannot listen on {address}, given as {flag}: {source}")]
    Listen { flag: &'static str, address: SocketAddr, source: io::Error },
    #[error(transparent)]
    Directory(#[from] DirectoryError),
    #[error("the data cannot be opened: {0}")]
    Store(#[from] io::Error),
}

/// A running queue manager. It needs an actix system.
pub struct Member {
    replica: Rc<Replica>,
    relay: Addr<RelayActor>,
    listeners: Vec<Addr<Listener>>,
    supervisor: Rc<Supervisor>,
    is_ready: watch::Receiver<bool>,
    listen_address: SocketAddr,
    amqp_address: Option<SocketAddr>,
}

fn identity(settings: &Settings) -> Identity {
    let (member, group) = (settings.name.clone(), settings.group.as_ref());
    let founders = group.map_or_else(|| vec![member.clone()], |group| group.members.keys().cloned().collect());
    Identity { member, group: group.map(|group| group.name.clone()), founders }
}

impl Member {
    pub async fn start(settings: Settings) -> Result<Self, StartError> {
        let mut directory = DataDirectory::open(&settings.data, identity(&settings))?;
        let disk = Arc::new(directory.structure(DEFAULT_STRUCTURE)?);
        // The ports are reserved first but opened last, so that others find this member down until it can answer.
        let native = listener::reserve("--listen", settings.listen)?;
        let amqp = settings.amqp.map(|address| listener::reserve("--amqp", address)).transpose()?;
        let recovered = keelmq_store::recover(disk, settings.segment_size, directory.is_new())?;
        let storage = Storage::new(recovered, View::new(&directory.view()), directory.identity().founders.len() == 1)?;
        directory.claim(storage.has_history())?;
        let (native, amqp) = (native.open()?, amqp.map(listener::Reserved::open).transpose()?);
        let (listen_address, amqp_address) =
            (native.local_addr()?, amqp.as_ref().map(|amqp| amqp.local_addr()).transpose()?);

        let addresses = settings.group.clone().map(|group| group.members).unwrap_or_default();
        let peers = Rc::new(Peers::new(directory, addresses, Faults::default()));
        let name = Name::new(DEFAULT_STRUCTURE).map_err(io::Error::other)?;
        let replica = Replica::start(name, storage, peers, settings.election_timeout).await?;
        let tenures = Tenures::start(replica.clone());
        let (order_sender, orders) = mpsc::unbounded_channel();
        let (relay, is_ready) = RelayActor::start(replica.clone(), tenures.clone(), order_sender);
        let host = Host::new(replica.clone(), tenures, relay.clone(), is_ready.clone(), settings.max_connections);
        let doors = [Some((Door::Native, native)), amqp.map(|amqp| (Door::Amqp, amqp))].into_iter().flatten();
        let listeners = doors.map(|(door, socket)| Listener::new(host.clone(), door, socket).start()).collect();
        let supervisor = Supervisor::start(host, &settings, listen_address, orders);
        Ok(Self { replica, relay, listeners, supervisor, is_ready, listen_address, amqp_address })
    }

    pub fn listen_address(&self) -> SocketAddr {
        self.listen_address
    }

    pub fn amqp_address(&self) -> Option<SocketAddr> {
        self.amqp_address
    }

    /// Returns once the member is in touch with a leader.
    pub async fn ready(&self) {
        _ = self.is_ready.clone().wait_for(|is_ready| *is_ready).await;
    }

    /// Starts the listeners and services that have CONTROL(QMGR) or CONTROL(STARTONLY).
    pub async fn start_controlled(&self) {
        self.supervisor.start_controlled().await;
    }

    /// Returns when a client has said STOP QMGR. The process should then [`stop`](Self::stop) the member.
    pub async fn dismissed(&self) {
        self.supervisor.dismissal.notified().await;
    }

    /// Returns, with the cause, when the member can no longer be trusted to serve. The process should then exit.
    pub async fn failed(&self) -> String {
        let cause = self.replica.peers.faults.first().await;
        self.supervisor.services.abandon();
        cause
    }

    /// Stops its services, finishes what clients have under way, closes their connections, and hands over leadership.
    pub async fn stop(self) {
        // They come first, since a STOPCMD may need the member.
        self.supervisor.services.close().await;
        self.listeners.iter().for_each(|listener| listener.do_send(Close));
        self.relay.do_send(Quiesce);
        let started = Instant::now();
        let patience = || if *self.is_ready.borrow() { QUIESCE_TIMEOUTS.0 } else { QUIESCE_TIMEOUTS.1 };
        while started.elapsed() < patience() && self.relay.send(IsIdle).await == Ok(false) {
            sleep(Duration::from_millis(5)).await;
        }
        self.replica.leave().await;
        if let Err(error) = self.replica.flush().await {
            warn!("the last flush failed: {error}");
        }
    }
}
