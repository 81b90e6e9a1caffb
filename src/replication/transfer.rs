//! Streaming a snapshot to a member. A thread at each end does the file work, a few chunks ahead of the socket.

use std::{
    io::{self, BufWriter, Read, Write},
    time::Duration,
};

use bytes::{Buf, Bytes};
use keelmq_model::Name;
use keelmq_store::Received;
use openraft::{raft::SnapshotResponse, type_config::alias::SnapshotOf};
use tokio::{sync::mpsc, task::spawn_blocking, time::timeout};
use tracing::info;

use crate::{
    Peers, Purpose, Replica, Socket,
    network::stopped,
    state_machine::SnapshotData,
    types::{SnapshotMeta, Types, Vote},
};

const CHUNK_LENGTH: usize = 256 << 10;
const CHUNKS_AHEAD: usize = 4;
/// How long either end waits for the other to make any progress.
const PATIENCE: Duration = Duration::from_secs(60);

struct ChunkWriter(mpsc::Sender<Bytes>);

impl Write for ChunkWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let chunk = &bytes[..bytes.len().min(CHUNK_LENGTH)];
        self.0.blocking_send(Bytes::copy_from_slice(chunk)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct ChunkReader {
    chunks: mpsc::Receiver<Bytes>,
    current: Bytes,
}

impl Read for ChunkReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.is_empty() {
            self.current = self.chunks.blocking_recv().unwrap_or_default();
        }
        (&mut self.current).reader().read(buffer)
    }
}

/// Sends the vote and the snapshot's place in the log, then chunks, and then an empty chunk.
pub(crate) async fn send(
    peers: &Peers,
    to: &Name,
    vote: Vote,
    snapshot: SnapshotOf<Types, SnapshotData>,
) -> io::Result<SnapshotResponse<Types>> {
    let SnapshotData::Held(held) = snapshot.snapshot else { return Err(io::ErrorKind::InvalidInput.into()) };
    let mut socket = peers.connect(to, Purpose::Snapshot).await?;
    info!("sending a snapshot to {to}, which is further behind than the log reaches");
    socket.queue(&(vote, snapshot.meta));
    let (sender, mut chunks) = mpsc::channel(CHUNKS_AHEAD);
    let reading = spawn_blocking(|| held.send(BufWriter::with_capacity(CHUNK_LENGTH, ChunkWriter(sender))));
    while let Some(chunk) = chunks.recv().await {
        socket.queue(&chunk);
        timeout(PATIENCE, socket.flush()).await??;
    }
    // Trying again would only meet the same damage, while another leader may have whole files.
    reading.await?.inspect_err(|error| peers.faults.raise(error))?;
    socket.queue(&Bytes::new());
    timeout(PATIENCE, socket.next()).await?
}

pub(crate) async fn receive(replica: &Replica, mut socket: Socket) -> io::Result<()> {
    let (vote, meta): (Vote, SnapshotMeta) = timeout(PATIENCE, socket.next()).await??;
    let segments = replica.storage.log.borrow().segments().clone();
    let (sender, chunks) = mpsc::channel(CHUNKS_AHEAD);
    let writing = spawn_blocking(move || Received::read(&segments, ChunkReader { chunks, current: Bytes::new() }));
    loop {
        let chunk: Bytes = timeout(PATIENCE, socket.next()).await??;
        if chunk.is_empty() || sender.send(chunk).await.is_err() {
            break;
        }
    }
    drop(sender);
    let snapshot = openraft::Snapshot { meta, snapshot: SnapshotData::Received(writing.await??.into()) };
    socket.queue(&replica.raft.install_full_snapshot(vote, snapshot).await.map_err(stopped)?);
    socket.flush().await
}
