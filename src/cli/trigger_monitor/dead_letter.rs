//! Setting aside a message that started nothing.

use std::time::UNIX_EPOCH;

use keelmq_client::{Client, Consumer, DeadLetter, Delivery};
use keelmq_model::{
    Outcome, Reason, Refusal,
    admin::{ObjectType, Pattern},
    ledger::Stated,
};
use tracing::warn;

use super::is_passing;

/// Moves the message to the manager's DEADQ, or drops it if there is none. If that queue refuses it, `consumer` keeps it,
/// so that it neither is lost nor comes round again.
pub async fn set_aside(client: &Client, consumer: &Consumer, delivery: Delivery, why: Refusal) -> Outcome {
    let (Delivery { key, mut message, .. }, from) = (delivery, consumer.queue());
    let manager = client.display(ObjectType::QueueManager, Pattern::Prefix(String::new())).await?;
    let to = manager.first().and_then(|manager| manager.attributes.name("DEADQ"));
    let Some(to) = to.filter(|_| !message.descriptor.reports.discard) else {
        consumer.remove(vec![key]).await.await?;
        let cause = if message.descriptor.reports.discard { "it asks for that" } else { "the manager has no DEADQ" };
        warn!("a message on {from} was dropped, as {cause}: {why}");
        return Ok(());
    };
    let time_ms = UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
    let header = DeadLetter { reason: why.reason, queue: from.to_string(), manager: None, time_ms };
    // It is there to be looked at, so it loses its expiry. Its arrival has been reported once.
    (message.descriptor.dead_letter, message.descriptor.lifetime_ms) = (Some(header.into()), None);
    message.descriptor.reports.arrival = None;
    let mut unit = client.begin();
    let put = match client.look_up(&to).await {
        Ok(opened) if opened.base == *from => Err(Refusal::new(Reason::Q_TYPE_ERROR, "it is the initiation queue")),
        Ok(_) => unit.put(&to, message).await.await,
        Err(refusal) => Err(refusal),
    };
    match put {
        Ok(()) => {
            unit.remove(consumer, vec![key]).await.await?;
            unit.commit().await?;
            warn!("a message on {from} went to {to}: {why}");
        }
        Err(refusal) if is_passing(&refusal) => return Err(refusal),
        Err(refusal) => warn!("a message stays on {from}: {why}; the DEADQ {to} cannot take it: {refusal}"),
    }
    Ok(())
}
