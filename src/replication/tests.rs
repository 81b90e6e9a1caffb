use std::sync::Arc;

use keelmq_store::{RealDisk, View};
use openraft::{
    StorageError,
    testing::log::{StoreBuilder, Suite},
};
use tempfile::TempDir;

use crate::{Faults, Storage, log_storage::LogStorage, state_machine::StateMachine, types::Types};

struct OnDisk;

impl StoreBuilder<Types, LogStorage, StateMachine, TempDir> for OnDisk {
    async fn build(&self) -> Result<(TempDir, LogStorage, StateMachine), StorageError<Types>> {
        let directory = tempfile::tempdir().unwrap();
        let recovered = keelmq_store::recover(Arc::new(RealDisk::new(directory.path()).unwrap()), 64 << 10, true);
        let storage = Storage::new(recovered.unwrap(), View::new(&directory.path().join("view")), false).unwrap();
        let machine = StateMachine { storage: storage.clone(), _vital: Faults::default().vital("the ledger") };
        Ok((directory, LogStorage(storage), machine))
    }
}

#[tokio::test]
async fn the_store_passes_openrafts_storage_suite() {
    tokio::task::LocalSet::new().run_until(Suite::test_all(OnDisk)).await.unwrap();
}
