//! The Rust client for KeelMQ.
//!
//! A [`Client`] takes a list of members' addresses and moves between them by itself. A change that was cut off is sent
//! again under the same identity, so it takes effect once. Every error is a [`Refusal`]. Only
//! [`Reason::CALL_INTERRUPTED`] leaves the outcome unknown: any other means that the call had no effect.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use keelmq_client::{Client, Message, Name, Prefetch};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::connect("127.0.0.1:1414,127.0.0.1:1415").await?;
//! let orders = Name::new("ORDERS")?;
//!
//! let confirmation = client.put(&orders, Message::text("order 1")).await;
//! confirmation.await?;
//!
//! let mut consumer = client.consume(&orders, Prefetch::default()).await?;
//! while let Some(delivery) = consumer.next_within(Duration::from_secs(5)).await? {
//!     println!("{:?}", delivery.message.body);
//!     consumer.remove(vec![delivery.key]).await.await?;
//! }
//! client.close().await;
//! # Ok(())
//! # }
//! ```

mod client;
mod confirmation;
mod connection;
mod consumer;
mod dial;
mod engine;
mod groups;
mod options;
mod queue;
mod request;
mod shared;
mod unit;

pub use client::{Client, Contact};
pub use confirmation::Confirmation;
pub use consumer::Consumer;
pub use engine::WINDOW_BYTES;
pub use groups::{MAX_JOINING_BYTES, Whole, as_group, as_segments};
pub use keelmq_model::{
    Descriptor, Format, Message, MessageKey, Name, Outcome, Properties, Property, Reason, Refusal,
    message::{DeadLetter, Extent, Id, Membership, MessageType, Reports, Segment, feedback, id_of},
    operation::{Delivery, Grouping, Opened, Selection, Sharing},
};
pub use keelmq_protocol::amqp::{check_message, typed_properties};
pub use options::{GetOptions, MAX_WINDOW, Options, Prefetch};
pub use queue::Queue;
pub use request::{Requester, reply_to};
pub use unit::{CommitError, Ending, Receipt, TransactionId, Unit};

/// A random id, for a message or a group.
pub fn new_id() -> Result<Id, Refusal> {
    random()
}

fn random<const N: usize>() -> Result<[u8; N], Refusal> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|error| Refusal::new(Reason::RESOURCE_PROBLEM, format!("no random numbers: {error}")))?;
    Ok(bytes)
}
