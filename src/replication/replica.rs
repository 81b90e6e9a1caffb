//! This member's replica of a structure: a Raft node with a ledger.

use std::{cell::Cell, collections::BTreeMap, io, rc::Rc, time::Duration};

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use keelmq_model::{Name, admin::StructureStatus, ledger::Applied};
use openraft::{
    BasicNode, Config, Instant as _, ReadPolicy, SnapshotPolicy, async_runtime::WatchReceiver,
    impls::ProgressResponder, raft::ClientWriteResult, type_config::alias::OneshotReceiverOf,
};
use tokio::{
    sync::{Mutex, watch},
    task::spawn_local,
    time::{sleep, timeout},
};
use tracing::{info, warn};

use crate::{
    Peers, Purpose, Socket, Storage,
    log_storage::LogStorage,
    network::{self, Network, stopped},
    pipeline,
    state_machine::StateMachine,
    transfer,
    types::{NodeId, Raft, Records, Types, Vote, leader_of},
};

const HANDOVER_TIMEOUT: Duration = Duration::from_secs(2);
/// Proposals wait while the leader's own disk is this many bytes behind.
const MAX_BACKLOG: u64 = 32 << 20;
const MAX_PROPOSALS: usize = 16;

/// Who leads, as far as this replica knows.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Leadership {
    pub leader: Option<Name>,
    pub term: u64,
}

pub struct Replica {
    pub name: Name,
    pub storage: Rc<Storage>,
    pub peers: Rc<Peers>,
    pub(crate) id: NodeId,
    pub(crate) raft: Raft,
    pub(crate) segment_size: u64,
    /// A leader that no majority has answered for this long has surely been replaced, if it can be.
    quorum_timeout: Duration,
    pub(crate) suspecting: Mutex<()>,
    pub(crate) is_leaving: Cell<bool>,
    leadership: watch::Sender<Leadership>,
    snapshots_under_way: Cell<u32>,
    snapshots_received: Cell<u64>,
}

/// A follower stands for election after the leader's lease, which is `timeout`, plus a time between the two timeouts.
fn config(name: &Name, timeout: Duration, quorum_timeout: Duration) -> io::Result<Config> {
    let timeout_ms = timeout.as_millis() as u64;
    let config = Config {
        cluster_name: name.to_string(),
        heartbeat_interval: timeout_ms * 2 / 9,
        election_timeout_min: timeout_ms * 5 / 9,
        election_timeout_max: timeout_ms,
        enable_pre_vote: Some(true),
        enable_leader_restore: Some(false),
        // A leader that sends but cannot hear must fall silent in the end, or nobody would replace it.
        quorum_loss_probe_interval: Some(quorum_timeout.as_millis() as u64),
        // Housekeeping decides both by bytes, which openraft does not know.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    };
    config.validate().map_err(stopped)
}

impl Replica {
    /// Every founder proposes the same first entry, so they may start in any order.
    pub async fn start(
        name: Name,
        storage: Rc<Storage>,
        peers: Rc<Peers>,
        election_timeout: Duration,
    ) -> io::Result<Rc<Self>> {
        let founders = &peers.identity.founders;
        let nodes: BTreeMap<NodeId, _> = (1..).zip(founders.iter().map(BasicNode::new)).collect();
        let id = 1 + founders.iter().take_while(|founder| **founder != peers.identity.member).count() as NodeId;
        let is_new = !storage.has_history();
        let machine = StateMachine { storage: storage.clone(), _vital: peers.faults.vital("the ledger") };
        let quorum_timeout = election_timeout * 10 / 3;
        let config = config(&name, election_timeout, quorum_timeout)?;
        let raft = Raft::new(id, config.into(), Network(peers.clone()), LogStorage(storage.clone()), machine);
        let raft = raft.await.map_err(stopped)?;
        if is_new {
            raft.initialize(nodes).await.map_err(stopped)?;
        }
        let segment_size = storage.log.borrow().segments().size().into();
        let replica = Rc::new(Self {
            name,
            storage,
            peers,
            id,
            raft,
            segment_size,
            quorum_timeout,
            suspecting: Mutex::default(),
            is_leaving: Cell::default(),
            leadership: watch::Sender::default(),
            snapshots_under_way: Cell::default(),
            snapshots_received: Cell::default(),
        });
        spawn_local(replica.clone().run());
        Ok(replica)
    }

    async fn run(self: Rc<Self>) {
        let _vital = self.peers.faults.vital("a replica");
        let housekeeping = tokio::select! {
            () = self.follow_leadership() => None,
            () = self.watch_disk() => None,
            result = self.keep_house() => result.err(),
        };
        let raft = self.raft.metrics().borrow_watched().running_state.as_ref().err().map(stopped);
        let cause = raft.or(housekeeping).unwrap_or_else(|| stopped("Raft has stopped"));
        self.peers.faults.raise(format!("structure {} cannot go on: {cause}", self.name));
    }

    async fn follow_leadership(&self) {
        let mut metrics = self.raft.server_metrics();
        loop {
            let (leader, term) = {
                let now = metrics.borrow_and_update();
                // The vote is reported only once it is flushed, so it can lag behind the leader.
                let Vote { leader_id, committed } = now.vote;
                (now.current_leader.filter(|leader| committed && *leader == leader_id.voted_for), leader_id.term)
            };
            let leadership = Leadership { leader: leader.and_then(|id| self.voters().remove(&id)), term };
            if *self.leadership.borrow() != leadership {
                if let Some(leader) = &leadership.leader {
                    info!("{leader} leads structure {} in term {term}", self.name);
                }
                self.leadership.send_replace(leadership);
            }
            if metrics.changed().await.is_err() {
                return;
            }
        }
    }

    pub fn leadership(&self) -> watch::Receiver<Leadership> {
        self.leadership.subscribe()
    }

    pub fn voters(&self) -> BTreeMap<NodeId, Name> {
        let membership = self.raft.server_metrics().borrow_watched().membership_config.clone();
        membership.nodes().filter_map(|(id, node)| Some((*id, Name::new(&node.addr).ok()?))).collect()
    }

    /// Proposes entries in order, as the leader of `term`. Yields what each did, and ends at the first that failed.
    pub fn propose<S: Stream<Item = Bytes>>(self: Rc<Self>, term: u64, entries: S) -> impl Stream<Item = Applied> {
        let results = entries.then(move |entry| self.clone().submit(term, entry)).buffered(MAX_PROPOSALS);
        results.scan((), |(), result| std::future::ready(result.ok().and_then(Result::ok).map(|written| written.data)))
    }

    async fn submit(self: Rc<Self>, term: u64, entry: Bytes) -> OneshotReceiverOf<Types, ClientWriteResult<Types>> {
        while self.storage.log.borrow().backlog() > MAX_BACKLOG {
            sleep(Duration::from_millis(1)).await;
        }
        let (responder, result) = ProgressResponder::complete_only();
        // A failure drops the responder.
        _ = self.raft.write(Records(entry)).with_leader(leader_of(term)).responder(responder).await;
        result
    }

    /// Whether this replica still led at some time after the call, with all that was then committed now applied.
    pub async fn confirm_leadership(&self) -> bool {
        self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await.is_ok()
    }

    /// Whether a majority has lately answered this replica as its leader.
    pub fn has_quorum(&self) -> bool {
        let answered = self.raft.metrics().borrow_watched().last_quorum_acked;
        self.storage.is_sole_voter || answered.is_some_and(|when| when.into_inner().elapsed() < self.quorum_timeout)
    }

    /// Stops standing for election and, if it leads, hands over to the most current follower that is running.
    pub async fn leave(&self) {
        if self.storage.is_sole_voter {
            return;
        }
        self.is_leaving.set(true);
        self.raft.runtime_config().elect(false);
        self.hand_over().await;
    }

    pub(crate) async fn hand_over(&self) {
        let (voters, metrics) = (self.voters(), self.raft.metrics().borrow_watched().clone());
        let (progress, heard) = (metrics.replication.unwrap_or_default(), metrics.heartbeat.unwrap_or_default());
        let is_running = |id: &NodeId| voters.get(id).is_some_and(|member| !self.peers.is_down(member));
        let followers = progress.into_iter().filter(|(id, _)| *id != self.id && is_running(id));
        let last_heard = |id: &NodeId| heard.get(id).copied().flatten().map(|when| when.into_inner());
        let Some((heir, _)) = followers.max_by_key(|(id, matched)| (*matched, last_heard(id))) else { return };
        _ = self.raft.trigger().transfer_leader(heir).await;
        let is_over =
            |now: &Leadership| now.leader.as_ref().is_some_and(|leader| *leader != self.peers.identity.member);
        if timeout(HANDOVER_TIMEOUT, self.leadership().wait_for(is_over)).await.is_err() {
            warn!("no other member took over structure {} in time", self.name);
        }
    }

    /// Flushes what was written without a flush.
    pub async fn flush(&self) -> io::Result<()> {
        self.storage.flush().await
    }

    /// Serves another member's link, unless it is for the relay, in which case it is handed back.
    pub async fn serve(&self, from: &Name, purpose: Purpose, socket: Socket) -> Option<Socket> {
        match purpose {
            Purpose::Relay => return Some(socket),
            Purpose::Call => _ = network::answer(self, socket).await,
            Purpose::Append => {
                if pipeline::follow(&self.raft, socket).await.is_err() {
                    self.suspect_leader().await;
                }
            }
            Purpose::Snapshot => {
                self.snapshots_under_way.update(|count| count + 1);
                match transfer::receive(self, socket).await {
                    Ok(()) => {
                        info!("caught up by a snapshot from {from}");
                        self.snapshots_received.update(|count| count + 1);
                    }
                    Err(error) => warn!("a snapshot from {from} did not arrive whole: {error}"),
                }
                self.snapshots_under_way.update(|count| count - 1);
            }
        }
        None
    }

    pub fn status(&self) -> StructureStatus {
        let Leadership { leader, term } = self.leadership.borrow().clone();
        StructureStatus {
            name: self.name.clone(),
            leader,
            term,
            voters: self.voters().into_values().collect(),
            applied: self.storage.position(),
            checkpoint: self.storage.checkpoint_end().saturating_sub(1),
            snapshots_received: self.snapshots_received.get(),
            repairing: self.snapshots_under_way.get() > 0,
        }
    }
}
