//! Our log, as openraft sees it.

use std::{
    fmt::Debug,
    io,
    ops::{Bound, Range, RangeBounds},
    rc::Rc,
};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt, stream};
use keelmq_model::ledger;
use keelmq_store::log::Head;
use openraft::{
    EntryPayload, LogIdOptionExt, LogState, RaftLogReader,
    storage::{IOFlushed, RaftLogStorage},
};
use tokio::task::spawn_blocking;

use crate::{
    Storage,
    storage::{decode, encode},
    types::{Entry, LogId, Records, Types, Vote, log_id},
};

/// Openraft caps a replication batch only by count. With one more entry on top, this still fits a frame.
const BATCH_BYTES: u64 = 1 << 20;

const BLANK: u32 = 0;
const RECORDS: u32 = 1;
const MEMBERSHIP: u32 = 2;

#[derive(Clone)]
pub struct LogStorage(pub Rc<Storage>);

fn span(range: impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(start) => *start,
        Bound::Excluded(before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(last) => last.saturating_add(1),
        Bound::Excluded(end) => *end,
        Bound::Unbounded => u64::MAX,
    };
    start..end
}

impl LogStorage {
    async fn read(&self, range: Range<u64>, max_bytes: u64) -> io::Result<Vec<Entry>> {
        let (heads, fetch) = self.0.log.borrow().read(range, max_bytes)?;
        let payloads = if fetch.is_cached() { fetch.run()? } else { spawn_blocking(|| fetch.run()).await?? };
        let entry = |(Head { index, term, kind }, payload): (Head, Bytes)| {
            let payload = match kind {
                BLANK => EntryPayload::Blank,
                RECORDS => EntryPayload::Normal(Records(payload)),
                MEMBERSHIP => EntryPayload::Membership(decode(&payload)?),
                _ => {
                    return Err(io::Error::other(format!("entry {index} is of kind {kind}, which this release lacks")));
                }
            };
            Ok(Entry { log_id: log_id(term, index), payload })
        };
        heads.into_iter().zip(payloads).map(entry).collect()
    }
}

impl RaftLogReader<Types> for LogStorage {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug>(&mut self, range: R) -> io::Result<Vec<Entry>> {
        self.read(span(range), u64::MAX).await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.read(start..end, BATCH_BYTES).await
    }

    /// Reads a batch at a time, since a replay can be far larger than memory should be.
    async fn entries_stream<R: RangeBounds<u64> + Clone + Debug>(
        &mut self,
        range: R,
    ) -> impl Stream<Item = io::Result<Entry>> {
        let batches = stream::try_unfold((self.clone(), span(range)), |(log, rest)| async move {
            let batch = log.read(rest.clone(), BATCH_BYTES).await?;
            let next = batch.last().map(|last| (log, last.log_id.index + 1..rest.end));
            io::Result::Ok(next.map(|next| (stream::iter(batch.into_iter().map(Ok)), next)))
        });
        batches.try_flatten()
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.0.vote.get())
    }
}

impl RaftLogStorage<Types> for LogStorage {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        Ok(LogState { last_purged_log_id: self.0.purged.get(), last_log_id: self.0.last_log_id() })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.0.log.borrow_mut().save_vote(encode(vote)?);
        self.0.flush().await?;
        self.0.vote.set(Some(*vote));
        Ok(())
    }

    async fn append<I: IntoIterator<Item = Entry>>(
        &mut self,
        entries: I,
        callback: IOFlushed<Types>,
    ) -> io::Result<()> {
        let (mut log, mut durable) = (self.0.log.borrow_mut(), !self.0.is_sole_voter);
        for Entry { log_id, payload } in entries {
            let (kind, payload) = match payload {
                EntryPayload::Blank => (BLANK, Bytes::new()),
                EntryPayload::Normal(Records(records)) => (RECORDS, records),
                EntryPayload::Membership(membership) => (MEMBERSHIP, encode(&membership)?.into()),
            };
            if log.last().is_some_and(|last| last.index + 1 != log_id.index) {
                return Err(io::Error::other(format!("entry {} would leave a hole in the log", log_id.index)));
            }
            durable |= kind != RECORDS || ledger::needs_flush(&payload);
            log.append(Head { index: log_id.index, term: log_id.leader_id.term, kind }, payload);
        }
        log.flush(durable, Box::new(|result| callback.io_completed(result)));
        Ok(())
    }

    async fn truncate_after(&mut self, last_kept: Option<LogId>) -> io::Result<()> {
        self.0.log.borrow_mut().truncate(last_kept.next_index());
        self.0.flush().await
    }

    /// Nothing is written: at start, all that the checkpoint covers counts as purged.
    async fn purge(&mut self, last_purged: LogId) -> io::Result<()> {
        self.0.log.borrow_mut().purge(last_purged.index + 1);
        self.0.purged.set(Some(last_purged));
        Ok(())
    }
}
