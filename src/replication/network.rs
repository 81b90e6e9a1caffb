//! Openraft's calls to one other member, and the answering of such calls.

use std::{io, rc::Rc, time::Duration};

use futures_util::{Stream, StreamExt};
use keelmq_model::Name;
use openraft::{
    BasicNode, RaftNetworkFactory,
    base::{BoxFuture, BoxStream},
    errors::{RPCError, ReplicationClosed, StreamingError, Unreachable},
    network::{Backoff, NetBackoff, NetSnapshot, NetStreamAppend, NetTransferLeader, NetVote, RPCOption},
    raft::{
        AppendEntriesRequest, SnapshotResponse, StreamAppendResult, TransferLeaderRequest, TransferLeaderResponse,
        VoteRequest, VoteResponse,
    },
    type_config::alias::SnapshotOf,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::time::timeout;

use crate::{
    Peers, Purpose, Replica, Socket,
    pipeline::Pipeline,
    state_machine::SnapshotData,
    transfer,
    types::{NodeId, Types, Vote},
};

const CALL_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
pub(crate) enum Call {
    /// Answered with `()`.
    Ping,
    Vote(VoteRequest<Types>),
    PreVote(VoteRequest<Types>),
    TransferLeader(TransferLeaderRequest<Types>),
    /// Asks whether the leader with this vote is gone; see [`crate::failover`].
    LeaderLost(Vote),
}

pub(crate) async fn call<T: DeserializeOwned>(peers: &Peers, to: &Name, call: &Call) -> io::Result<T> {
    let mut socket = peers.connect(to, Purpose::Call).await?;
    socket.queue(call);
    timeout(CALL_TIMEOUT, socket.next()).await?
}

pub(crate) async fn answer(replica: &Replica, mut socket: Socket) -> io::Result<()> {
    let raft = &replica.raft;
    match timeout(CALL_TIMEOUT, socket.next()).await?? {
        Call::Ping => socket.queue(&()),
        Call::Vote(request) => socket.queue(&raft.vote(request).await.map_err(stopped)?),
        Call::PreVote(request) => socket.queue(&raft.pre_vote(request).await.map_err(stopped)?),
        Call::TransferLeader(request) => socket.queue(&raft.handle_transfer_leader(request).await.map_err(stopped)?),
        Call::LeaderLost(vote) => socket.queue(&replica.witness(vote).await),
    }
    socket.flush().await
}

pub(crate) fn stopped(error: impl ToString) -> io::Error {
    io::Error::other(error.to_string())
}

fn unreachable(error: io::Error) -> RPCError<Types> {
    Unreachable::new(&error).into()
}

pub(crate) struct Network(pub Rc<Peers>);

impl RaftNetworkFactory<Types> for Network {
    type Network = Target;

    async fn new_client(&mut self, _: NodeId, node: &BasicNode) -> Target {
        let member = Name::new(&node.addr).expect("a node is a member's name");
        Target { peers: self.0.clone(), member, appends: None, connecting: None }
    }
}

pub(crate) struct Target {
    peers: Rc<Peers>,
    member: Name,
    /// A link on which every append has been answered.
    appends: Option<Socket>,
    /// It outlives the call that began it. A heartbeat is given up sooner than a distant member can be greeted.
    connecting: Option<BoxFuture<'static, io::Result<Socket>>>,
}

impl Target {
    async fn connect(&mut self) -> io::Result<Socket> {
        let (peers, member) = (self.peers.clone(), self.member.clone());
        let begin = || Box::pin(async move { peers.connect(&member, Purpose::Append).await }) as BoxFuture<'static, _>;
        let socket = self.connecting.get_or_insert_with(begin).await;
        self.connecting = None;
        socket
    }
}

impl NetBackoff<Types> for Target {
    fn backoff(&self) -> Option<Backoff> {
        Some(Backoff::new([10, 20, 50].into_iter().chain(std::iter::repeat(100)).map(Duration::from_millis)))
    }
}

impl NetVote<Types> for Target {
    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        call(&self.peers, &self.member, &Call::Vote(request)).await.map_err(unreachable)
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        call(&self.peers, &self.member, &Call::PreVote(request)).await.map_err(unreachable)
    }
}

impl NetTransferLeader<Types> for Target {
    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        call(&self.peers, &self.member, &Call::TransferLeader(request)).await.map_err(unreachable)
    }
}

impl NetStreamAppend<Types> for Target {
    fn stream_append<'s, S>(
        &'s mut self,
        requests: S,
        _: RPCOption,
    ) -> BoxFuture<'s, Result<BoxStream<'s, Result<StreamAppendResult<Types>, RPCError<Types>>>, RPCError<Types>>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Unpin + 'static,
    {
        Box::pin(async move {
            let socket = match self.appends.take() {
                Some(socket) => socket,
                None => self.connect().await.map_err(unreachable)?,
            };
            let answers = Pipeline::new(socket, requests, &mut self.appends).map(|answer| answer.map_err(unreachable));
            Ok(Box::pin(answers) as BoxStream<'s, _>)
        })
    }
}

impl NetSnapshot<Types> for Target {
    type SnapshotData = SnapshotData;

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: SnapshotOf<Types, SnapshotData>,
        cancel: impl Future<Output = ReplicationClosed> + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            closed = cancel => Err(closed.into()),
            sent = transfer::send(&self.peers, &self.member, vote, snapshot) => {
                sent.map_err(|error| Unreachable::new(&error).into())
            }
        }
    }
}
