//! When to write a checkpoint, how much log to keep, and what to do when the disk hangs.

use std::{io, time::Duration};

use keelmq_model::stall::Stall;
use openraft::{LogIdOptionExt, async_runtime::WatchReceiver};
use tokio::time::{Instant, sleep};
use tracing::warn;

use crate::{Replica, network::stopped};

const PERIOD: Duration = Duration::from_millis(200);
/// A checkpoint follows this many segments of log.
const CHECKPOINT_SEGMENTS: u64 = 4;
/// It also waits for this many times its own size of log, so that a deep queue costs a fixed share of the writing.
const CHECKPOINT_RATIO: u64 = 8;
/// The log that is always kept for a member that is away.
const KEPT_SEGMENTS: u64 = 8;
/// Files beyond this and twice the live bodies bring a checkpoint forward, as when a backlog has been drained.
const SLACK_SEGMENTS: u64 = 12;
const SLACK_PERIOD: Duration = Duration::from_secs(3);
/// A disk that has finished no write for this long has hung.
const DISK_PATIENCE_MS: u64 = 5000;

impl Replica {
    /// Heartbeats need no disk, so a leader whose disk has hung would hold up its group and never be replaced.
    pub(crate) async fn watch_disk(&self) {
        let (began, mut stall, mut was_hung) = (Instant::now(), Stall::default(), false);
        loop {
            sleep(Duration::from_secs(1)).await;
            let now_ms = began.elapsed().as_millis() as u64;
            let (written, backlog) = (self.storage.log.borrow().written(), self.storage.log.borrow().backlog());
            let is_hung =
                stall.since_ms(written, backlog > 0, now_ms).is_some_and(|ms| ms + DISK_PATIENCE_MS <= now_ms);
            if is_hung && !was_hung {
                warn!("the disk has finished no write to structure {} for {} s", self.name, DISK_PATIENCE_MS / 1000);
            }
            was_hung = is_hung;
            if is_hung {
                self.hand_over().await;
            }
        }
    }

    pub(crate) async fn keep_house(&self) -> io::Result<()> {
        let (mut weighed, mut swept) = (Instant::now(), None);
        loop {
            sleep(PERIOD).await;
            let should_weigh = weighed.elapsed() >= SLACK_PERIOD;
            if should_weigh {
                weighed = Instant::now();
            }
            if self.storage.checkpointing.try_lock().is_err() {
                continue;
            }
            if self.is_checkpoint_due() || (should_weigh && self.has_slack()) {
                self.raft.trigger().snapshot().await.map_err(stopped)?;
            }
            let state = Some((self.storage.checkpoint_end(), self.storage.purged.get()));
            if should_weigh || swept != state {
                swept = state;
                if let Some(last) = self.first_needed().checked_sub(1) {
                    self.raft.trigger().purge_log(last).await.map_err(stopped)?;
                }
                self.storage.sweep().await?;
            }
        }
    }

    fn is_checkpoint_due(&self) -> bool {
        let (log, storage) = (self.storage.log.borrow(), &self.storage);
        let size = storage.checkpoint.borrow().as_ref().map_or(0, |checkpoint| checkpoint.size);
        let applied_span =
            log.span_from(storage.checkpoint_end()).saturating_sub(log.span_from(storage.position() + 1));
        applied_span >= (CHECKPOINT_SEGMENTS * self.segment_size).max(CHECKPOINT_RATIO * size)
    }

    fn has_slack(&self) -> bool {
        let (log, storage) = (self.storage.log.borrow(), &self.storage);
        log.segments().bytes() > 2 * storage.ledger().live_bytes() + SLACK_SEGMENTS * self.segment_size
            && (storage.applied.borrow().last_log_id.next_index() > storage.checkpoint_end()
                || storage.checkpoint.borrow().as_ref().is_some_and(|checkpoint| checkpoint.has_sparse_segments(&log)))
    }

    /// A leader keeps more log for a follower that lags, for as long as that is less to send than a snapshot.
    fn first_needed(&self) -> u64 {
        let (log, end) = (self.storage.log.borrow(), self.storage.checkpoint_end());
        if self.storage.is_sole_voter {
            return end;
        }
        let metrics = self.raft.metrics();
        let progress = metrics.borrow_watched().replication.clone().unwrap_or_default();
        let slowest = progress.values().map(LogIdOptionExt::next_index).min().unwrap_or(end);
        let within = |span| log.first_within(span).unwrap_or(end);
        end.min(within(KEPT_SEGMENTS * self.segment_size)).min(slowest.max(within(self.storage.ledger().live_bytes())))
    }
}
