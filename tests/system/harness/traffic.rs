//! Steady puts and gets in the background, with a check of every message.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use keelmq_client::{Client, Prefetch};
use keelmq_model::Message;

use super::{Group, block_on, name, until};

const QUEUE: &str = "TRAFFIC";
const WINDOW: usize = 64;
/// How far puts may run ahead of gets.
const LEAD: u64 = 2000;

#[derive(Debug, Default)]
struct Progress {
    confirmed: AtomicU64,
    removed: AtomicU64,
    stopping: AtomicBool,
    all_put: AtomicBool,
}

/// One producer and one consumer. Neither may see an error, and the consumer must get each message once, in order.
#[derive(Debug)]
pub struct Traffic {
    progress: Arc<Progress>,
    thread: JoinHandle<()>,
}

impl Traffic {
    /// Takes an address list for each side, and returns once messages are flowing.
    pub fn start(group: &Group, producer: impl ToString, consumer: impl ToString) -> Self {
        group.define(QUEUE, &[("DEFPSIST", "YES")]);
        let (producer, consumer) = (producer.to_string(), consumer.to_string());
        let progress = Arc::new(Progress::default());
        let shared = progress.clone();
        let run = async move { _ = tokio::join!(produce(producer, &shared), consume(consumer, &shared)) };
        let traffic = Self { progress, thread: thread::spawn(|| block_on(run)) };
        traffic.flows();
        traffic
    }

    /// Waits until messages that are not yet put have been got.
    pub fn flows(&self) {
        let goal = self.progress.confirmed.load(SeqCst) + 3 * WINDOW as u64;
        until("messages flow", || {
            assert!(!self.thread.is_finished(), "the traffic failed");
            self.progress.removed.load(SeqCst) >= goal
        });
    }

    /// Checks that messages still flow, stops, and checks that all that was confirmed was got.
    pub fn finish(self) {
        self.flows();
        self.progress.stopping.store(true, SeqCst);
        until("the traffic ends", || self.thread.is_finished());
        self.thread.join().expect("the traffic failed");
        assert_eq!(self.progress.removed.load(SeqCst), self.progress.confirmed.load(SeqCst));
    }
}

fn body(number: u64) -> String {
    format!("{number:>200}")
}

async fn produce(addresses: String, progress: &Progress) {
    let (client, queue) = (Client::connect(addresses).await.unwrap(), name(QUEUE));
    let (mut unconfirmed, mut sent) = (VecDeque::new(), 0);
    loop {
        let stopping = progress.stopping.load(SeqCst);
        if !stopping && unconfirmed.len() < WINDOW && sent < progress.removed.load(SeqCst) + LEAD {
            unconfirmed.push_back(client.put(&queue, Message::text(body(sent))).await);
            sent += 1;
        } else if let Some(confirmation) = unconfirmed.pop_front() {
            confirmation.await.expect("a put failed");
            progress.confirmed.fetch_add(1, SeqCst);
        } else if stopping {
            return progress.all_put.store(true, SeqCst);
        } else {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

async fn consume(addresses: String, progress: &Progress) {
    let client = Client::connect(addresses).await.unwrap();
    let mut consumer = client.consume(&name(QUEUE), Prefetch::default()).await.unwrap();
    let mut expected = 0;
    loop {
        let all_put = progress.all_put.load(SeqCst);
        let mut next = consumer.next_within(Duration::from_millis(100)).await.expect("a get failed");
        let mut keys = Vec::new();
        while let Some(delivery) = next {
            assert_eq!(String::from_utf8_lossy(&delivery.message.body).trim(), body(expected).trim(), "out of turn");
            assert_eq!(delivery.backout_count, 0, "a failover counted as a back-out");
            expected += 1;
            keys.push(delivery.key);
            next = consumer.try_next();
        }
        if !keys.is_empty() {
            consumer.remove(keys).await.await.expect("a removal failed");
            progress.removed.store(expected, SeqCst);
        } else if all_put {
            return client.close().await;
        }
    }
}
