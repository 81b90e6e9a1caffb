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
mod connection;
mod consumer;
mod dial;
mod engine;
mod options;
mod shared;

pub use client::Client;
pub use consumer::Consumer;
pub use engine::WINDOW_BYTES;
pub use keelmq_model::{Descriptor, Format, Message, MessageKey, Name, Outcome, Reason, Refusal, operation::Delivery};
pub use options::{MAX_WINDOW, Options, Prefetch};
pub use shared::Confirmation;
