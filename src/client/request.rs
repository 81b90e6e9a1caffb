//! Request and reply.

use std::time::Duration;

use keelmq_model::{
    Message, Name, Reason, Refusal,
    message::{MessageType, feedback},
};
use tokio::time::Instant;

use crate::{Client, Consumer, Prefetch, Queue};

/// Sends requests, one at a time, and takes their replies from a dynamic queue of its own.
#[derive(Debug)]
pub struct Requester {
    consumer: Consumer,
    replies: Queue,
}

impl Requester {
    pub(crate) async fn new(client: &Client, model: &Name) -> Result<Self, Refusal> {
        let replies = client.create(model, "REPLY.*").await?;
        Ok(Self { consumer: client.consume(replies.name(), Prefetch::default()).await?, replies })
    }

    pub fn reply_queue(&self) -> &Queue {
        &self.replies
    }

    /// Puts a request on `queue`, and waits up to `wait` for its reply, or for a report that it expired or failed.
    ///
    /// The refusal is `NO_MSG_AVAILABLE` if none comes. Whatever else reaches the reply queue is discarded.
    pub async fn request(&mut self, queue: &Name, mut message: Message, wait: Duration) -> Result<Message, Refusal> {
        let descriptor = &mut message.descriptor;
        (descriptor.kind, descriptor.reply_to) = (MessageType::REQUEST, Some(self.replies.name().to_string()));
        let passed = descriptor.correlation_id.filter(|_| descriptor.reports.pass_correlation_id);
        let confirmation = self.consumer.client().put(queue, message).await;
        let wanted = passed.or(confirmation.message_id());
        confirmation.await?;
        let began = Instant::now();
        while let Some(delivery) = self.consumer.next_within(wait.saturating_sub(began.elapsed())).await? {
            // Nobody else reads this queue, so the reply need not wait for its removal.
            drop(self.consumer.remove(vec![delivery.key]).await);
            let reply = &delivery.message.descriptor;
            let is_progress =
                reply.kind == MessageType::REPORT && matches!(reply.feedback, feedback::COA | feedback::COD);
            if reply.correlation_id == wanted && !is_progress {
                return Ok(delivery.message);
            }
        }
        Err(Refusal::new(Reason::NO_MSG_AVAILABLE, format!("no reply came within {wait:?}; check who serves {queue}")))
    }
}

/// Marks `reply` as the answer to `request`, and names the queue to put it on.
pub fn reply_to(request: &Message, mut reply: Message) -> Result<(Name, Message), Refusal> {
    let (asked, answer) = (&request.descriptor, &mut reply.descriptor);
    let Some(address) = &asked.reply_to else {
        return Err(Refusal::new(Reason::MISSING_REPLY_TO_Q, "the message names no reply queue"));
    };
    let queue = Name::new(address).map_err(|cause| {
        Refusal::new(Reason::UNKNOWN_OBJECT_NAME, format!("the reply address {address:?} is not a queue: {cause}"))
    })?;
    answer.kind = MessageType::REPLY;
    answer.correlation_id = if asked.reports.pass_correlation_id { asked.correlation_id } else { asked.message_id };
    if asked.reports.pass_message_id {
        answer.message_id = asked.message_id;
    }
    Ok((queue, reply))
}
