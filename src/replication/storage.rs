//! One replica's state, which openraft's two storage traits and the structure's actors share.

use std::{
    cell::{Cell, Ref, RefCell},
    io,
    rc::Rc,
};

use keelmq_model::{
    admin::{Attributes, Key, Query},
    ledger::{Ledger, Place},
};
use keelmq_store::{Checkpoint, Fetch, Log, Mark, Recovered, View};
use openraft::LogIdOptionExt;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    sync::{Mutex, oneshot},
    task::spawn_blocking,
};

use crate::types::{LogId, SnapshotMeta, Vote};

pub struct Storage {
    pub(crate) log: RefCell<Log>,
    pub(crate) vote: Cell<Option<Vote>>,
    pub(crate) purged: Cell<Option<LogId>>,
    pub(crate) ledger: RefCell<Ledger>,
    /// How far the ledger has come.
    pub(crate) applied: RefCell<SnapshotMeta>,
    pub(crate) view: RefCell<View>,
    pub(crate) checkpoint: RefCell<Option<Checkpoint>>,
    /// Held while a checkpoint is written and adopted, during which no segment may be retired.
    pub(crate) checkpointing: Mutex<()>,
    /// With one voter, an entry that holds nothing persistent needs no flush.
    pub(crate) is_sole_voter: bool,
}

pub(crate) fn encode(value: &impl Serialize) -> io::Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(io::Error::other)
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    postcard::from_bytes(bytes).map_err(io::Error::other)
}

impl Storage {
    pub fn new(recovered: Recovered, view: View, is_sole_voter: bool) -> io::Result<Rc<Self>> {
        let Recovered { log, checkpoint, ledger, vote } = recovered;
        let applied: Option<SnapshotMeta> = checkpoint.as_ref().map(|found| decode(&found.mark.replica)).transpose()?;
        let applied = applied.unwrap_or_default();
        Ok(Rc::new(Self {
            log: log.into(),
            vote: (!vote.is_empty()).then(|| decode(&vote)).transpose()?.into(),
            purged: applied.last_log_id.into(),
            ledger: ledger.into(),
            applied: applied.into(),
            view: view.into(),
            checkpoint: checkpoint.into(),
            checkpointing: Mutex::new(()),
            is_sole_voter,
        }))
    }

    /// Whether this replica has ever taken part.
    pub fn has_history(&self) -> bool {
        self.last_log_id().is_some() || self.vote.get().is_some()
    }

    /// It must not be held across an `await`.
    pub fn ledger(&self) -> Ref<'_, Ledger> {
        self.ledger.borrow()
    }

    /// The index of the last entry that the ledger has applied.
    pub fn position(&self) -> u64 {
        self.applied.borrow().last_log_id.index().unwrap_or(0)
    }

    pub fn bodies(&self, places: impl IntoIterator<Item = Place>) -> io::Result<Fetch> {
        self.log.borrow().bodies(places)
    }

    /// The stated attributes of the first `limit` objects that match.
    pub fn definitions(&self, query: &Query, limit: usize) -> io::Result<Vec<(Key, Attributes)>> {
        self.view.borrow_mut().find(self.ledger().catalogue(), query, limit)
    }

    pub(crate) fn last_log_id(&self) -> Option<LogId> {
        self.log.borrow().last().map(|last| crate::types::log_id(last.term, last.index)).or(self.purged.get())
    }

    /// The first entry that the checkpoint does not cover.
    pub(crate) fn checkpoint_end(&self) -> u64 {
        self.checkpoint.borrow().as_ref().map_or(0, |checkpoint| checkpoint.mark.next_index)
    }

    pub(crate) async fn flush(&self) -> io::Result<()> {
        let (sender, flushed) = oneshot::channel();
        self.log.borrow_mut().flush(true, Box::new(|result| _ = sender.send(result)));
        flushed.await.map_err(io::Error::other)?
    }

    /// Where a checkpoint of `meta` would stand. It flushes the log, whose bodies and truncations that relies on.
    pub(crate) async fn mark(&self, meta: &SnapshotMeta) -> io::Result<Mark> {
        let next_index = meta.last_log_id.next_index();
        let mark = Mark { next_index, replay_from: self.log.borrow().segment_of(next_index), replica: encode(meta)? };
        self.flush().await.map(|()| mark)
    }

    /// Gives back the segments that nothing needs, unless a checkpoint is being written.
    pub(crate) async fn sweep(&self) -> io::Result<()> {
        let disposal = match (self.checkpointing.try_lock(), &*self.checkpoint.borrow()) {
            (Ok(_), Some(checkpoint)) => checkpoint.sweep(&self.log.borrow()),
            _ => None,
        };
        match disposal {
            Some(disposal) => spawn_blocking(|| disposal.run()).await?,
            None => Ok(()),
        }
    }
}
