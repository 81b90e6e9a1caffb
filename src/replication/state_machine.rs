//! The ledger and its checkpoints, as openraft sees them.

use std::{io, rc::Rc};

use futures_util::{Stream, TryStreamExt};
use keelmq_model::ledger::{Applied, Ledger};
use keelmq_store::{Checkpoint, Received, Snapshot};
use openraft::{
    EntryPayload, LogIdOptionExt, RaftSnapshotBuilder, StoredMembership,
    storage::{EntryResponder, RaftStateMachine},
    type_config::alias::{SnapshotOf, StoredMembershipOf},
};
use tokio::task::spawn_blocking;

use crate::{
    Storage, Vital,
    storage::decode,
    types::{Entry, LogId, Records, SnapshotMeta, Types},
};

pub enum SnapshotData {
    /// In the files of the replica that made it.
    Held(Snapshot),
    Received(Box<Received>),
}

pub struct StateMachine {
    pub storage: Rc<Storage>,
    pub _vital: Vital,
}

impl Storage {
    fn apply(&self, Entry { log_id, payload }: Entry) -> io::Result<Applied> {
        let mut applied = Applied::default();
        match payload {
            EntryPayload::Blank => {}
            EntryPayload::Membership(membership) => {
                self.applied.borrow_mut().last_membership = StoredMembership::new(Some(log_id), membership);
            }
            EntryPayload::Normal(Records(records)) => {
                let place = self.log.borrow().place(log_id.index);
                let place =
                    place.ok_or_else(|| io::Error::other(format!("entry {} is not in the log", log_id.index)))?;
                let mut ledger = self.ledger.borrow_mut();
                applied = ledger.apply(&records, place, log_id.index).map_err(io::Error::other)?;
                for (kind, name) in &applied.redefined {
                    self.view.borrow_mut().update(ledger.catalogue(), *kind, name);
                }
            }
        }
        self.applied.borrow_mut().last_log_id = Some(log_id);
        Ok(applied)
    }

    fn snapshot(&self) -> io::Result<Option<SnapshotOf<Types, SnapshotData>>> {
        let Some(checkpoint) = &*self.checkpoint.borrow() else { return Ok(None) };
        let snapshot = SnapshotData::Held(Snapshot::new(checkpoint, self.log.borrow().segments()));
        Ok(Some(openraft::Snapshot { meta: decode(&checkpoint.mark.replica)?, snapshot }))
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotData = SnapshotData;
    type SnapshotBuilder = CheckpointWriter;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembershipOf<Types>)> {
        let applied = self.storage.applied.borrow();
        Ok((applied.last_log_id, applied.last_membership.clone()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin,
    {
        while let Some((entry, responder)) = entries.try_next().await? {
            let applied = self.storage.apply(entry)?;
            if let Some(responder) = responder {
                responder.send(applied);
            }
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> CheckpointWriter {
        let (meta, ledger) = (self.storage.applied.borrow().clone(), self.storage.ledger().clone());
        CheckpointWriter { storage: self.storage.clone(), meta, ledger }
    }

    async fn install_snapshot(&mut self, meta: &SnapshotMeta, snapshot: SnapshotData) -> io::Result<()> {
        let storage = &self.storage;
        let _turn = storage.checkpointing.lock().await;
        let (mark, segments) = (storage.mark(meta).await?, storage.log.borrow().segments().clone());
        let install = move || match snapshot {
            SnapshotData::Received(received) => received.install(mark),
            SnapshotData::Held(snapshot) => snapshot.copy_to(&segments)?.install(mark),
        };
        let (checkpoint, ledger) = spawn_blocking(install).await??;
        storage.checkpoint.replace(Some(checkpoint));
        storage.ledger.replace(ledger);
        storage.applied.replace(meta.clone());
        storage.view.borrow_mut().invalidate();
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Types, SnapshotData>>> {
        self.storage.snapshot()
    }
}

/// Writes a copy of the ledger on another thread, while the ledger itself moves on.
pub struct CheckpointWriter {
    storage: Rc<Storage>,
    meta: SnapshotMeta,
    ledger: Ledger,
}

impl RaftSnapshotBuilder<Types> for CheckpointWriter {
    type SnapshotData = SnapshotData;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, SnapshotData>> {
        let storage = &self.storage;
        let _turn = storage.checkpointing.lock().await;
        // A snapshot from the leader may have overtaken this one.
        if self.meta.last_log_id.next_index() >= storage.checkpoint_end() {
            let (mark, ledger) = (storage.mark(&self.meta).await?, std::mem::take(&mut self.ledger));
            let (segments, log_start) = (storage.log.borrow().segments().clone(), storage.log.borrow().segment_of(0));
            let write = move || Checkpoint::write(&segments, mark, ledger, log_start);
            let (checkpoint, mut relocations) = spawn_blocking(write).await??;
            if !relocations.is_empty() {
                storage.ledger.borrow_mut().relocate(&mut relocations);
            }
            storage.checkpoint.replace(Some(checkpoint));
        }
        storage.snapshot()?.ok_or_else(|| io::Error::other("no checkpoint was written"))
    }
}
