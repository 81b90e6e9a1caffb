//! What the application's handles and the socket task have in common.

use std::sync::{Arc, Mutex};

use keelmq_model::operation::{Change, ConsumerId};
use tokio::{
    sync::{Notify, Semaphore, oneshot},
    time::Instant,
};

use crate::{
    Confirmation, MAX_WINDOW,
    engine::{Call, Engine, WINDOW_BYTES},
    unit::Tally,
};

#[derive(Debug)]
pub struct Shared {
    engine: Mutex<Engine>,
    started: Instant,
    /// Wakes the socket task.
    pub work: Notify,
    /// One permit for each byte of the window.
    room: Arc<Semaphore>,
    /// The least that a change costs, which bounds their number too.
    least_cost: usize,
}

impl Shared {
    pub fn new(engine: Engine, window: usize) -> Self {
        let window = window.clamp(1, MAX_WINDOW);
        let least_cost = WINDOW_BYTES / window;
        let room = Arc::new(Semaphore::new(WINDOW_BYTES));
        Self { engine: Mutex::new(engine), started: Instant::now(), work: Notify::new(), room, least_cost }
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    /// Gives `act` the engine and the time.
    pub fn lock<T>(&self, act: impl FnOnce(&mut Engine, u64) -> T) -> T {
        let mut engine = self.engine.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        act(&mut engine, self.now())
    }

    /// Like [`lock`](Self::lock), and wakes the socket task if that gave it something to do.
    pub fn call<T>(&self, act: impl FnOnce(&mut Engine, u64) -> T) -> T {
        let (result, work) = self.lock(|engine, now| (act(engine, now), engine.has_frames() || engine.is_finished()));
        if work {
            self.work.notify_one();
        }
        result
    }

    /// Waits for room in the window and submits `change`. Dropped before it returns, it has done nothing.
    pub async fn change(&self, change: Change, consumer: Option<ConsumerId>) -> Confirmation {
        self.submit(change, consumer, None).await
    }

    /// Like [`change`](Self::change), for a part of the unit of work that has this `tally`.
    pub async fn submit(
        &self,
        change: Change,
        consumer: Option<ConsumerId>,
        tally: Option<Arc<Mutex<Tally>>>,
    ) -> Confirmation {
        let asked_at = self.now();
        let cost = change.weight().clamp(self.least_cost, WINDOW_BYTES);
        let _room = self.room.clone().acquire_many_owned(cost as u32).await.ok();
        let (reply, outcome) = oneshot::channel();
        let message_id = self.call(|engine, _| engine.change(change, Call { reply, asked_at, consumer, tally, _room }));
        Confirmation { outcome, message_id, opened: None }
    }
}
