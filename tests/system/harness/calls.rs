//! The client's calls, shortened for tests.

use std::time::Duration;

use keelmq_client::{Client, Consumer, Delivery, Descriptor, GetOptions, Message, Prefetch, Reason, Refusal};

use super::{PATIENCE, name};

pub const ONE_AT_A_TIME: Prefetch = Prefetch { ahead: 0, total: None };
pub const NOTHING: [&str; 0] = [];

/// Text with a descriptor that `adjust` has filled in.
pub fn message(text: &str, adjust: impl FnOnce(&mut Descriptor)) -> Message {
    let mut message = Message::text(text);
    adjust(&mut message.descriptor);
    message
}

pub fn body(message: &Message) -> String {
    String::from_utf8_lossy(&message.body).into()
}

/// The reason for which a call must have been refused.
#[track_caller]
pub fn reason<T: std::fmt::Debug>(result: Result<T, impl Into<Refusal>>) -> Reason {
    result.map_err(Into::<Refusal>::into).unwrap_err().reason
}

pub async fn try_put(client: &Client, queue: &str, message: Message) -> Result<(), Refusal> {
    client.put(&name(queue), message).await.await
}

pub async fn put(client: &Client, queue: &str, message: Message) {
    try_put(client, queue, message).await.unwrap();
}

pub async fn put_texts(client: &Client, queue: &str, texts: impl IntoIterator<Item = impl ToString>) {
    put_all(client, queue, texts.into_iter().map(|text| Message::text(text.to_string()))).await;
}

pub async fn put_all(client: &Client, queue: &str, messages: impl IntoIterator<Item = Message>) {
    let mut confirmations = Vec::new();
    for message in messages {
        confirmations.push(client.put(&name(queue), message).await);
    }
    futures_util::future::try_join_all(confirmations).await.unwrap();
}

pub async fn consume(client: &Client, queue: &str, options: impl Into<GetOptions>) -> Consumer {
    client.consume(&name(queue), options).await.unwrap()
}

/// A message that must come.
pub async fn next(consumer: &mut Consumer) -> Delivery {
    consumer.next_within(PATIENCE).await.unwrap().expect("no message came")
}

/// Removes a message that must come.
pub async fn get(client: &Client, queue: &str) -> Message {
    client.get(&name(queue), GetOptions::any(), PATIENCE).await.unwrap().expect("no message came").message
}

/// All that a consumer can have now. It keeps holding them.
pub async fn available(consumer: &mut Consumer) -> Vec<Delivery> {
    let mut deliveries = Vec::new();
    while let Some(delivery) = consumer.next_within(Duration::ZERO).await.unwrap() {
        deliveries.push(delivery);
    }
    deliveries
}

pub fn bodies(deliveries: &[Delivery]) -> Vec<String> {
    deliveries.iter().map(|delivery| body(&delivery.message)).collect()
}

pub async fn browse(client: &Client, queue: &str) -> Vec<Delivery> {
    available(&mut client.browse(&name(queue), GetOptions::any()).await.unwrap()).await
}

/// The bodies that a browser sees now.
pub async fn contents(client: &Client, queue: &str) -> Vec<String> {
    bodies(&browse(client, queue).await)
}
