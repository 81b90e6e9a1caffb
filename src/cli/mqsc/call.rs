//! Carries out what a command asks of the queue manager.

use futures_util::future::{join_all, try_join_all};
use keelmq_client::Client;
use keelmq_model::{
    Reason, Refusal,
    admin::{Alteration, ObjectType, Pattern, Shown},
};
use keelmq_mqsc::{Call, Inserts, Reply};

pub fn inserts(client: &Client) -> Inserts {
    let first = client.first_contact();
    Inserts::new(first.member.clone(), first.group.clone(), &first.address)
}

pub async fn perform(client: &Client, call: Call) -> Result<Reply, Refusal> {
    let mut reply = Reply::default();
    match call {
        Call::Administer(alteration) => client.administer(alteration).await?,
        Call::Display(kinds, pattern) => reply.objects = display(client, &kinds, &pattern).await?,
        Call::Control(control) => reply.warning = client.control(control).await?,
        Call::ResetStatistics(pattern) => reply.objects = reset_statistics(client, pattern).await?,
    }
    Ok(reply)
}

pub async fn display(client: &Client, kinds: &[ObjectType], pattern: &Pattern) -> Result<Vec<Shown>, Refusal> {
    let found = try_join_all(kinds.iter().map(|kind| client.display(*kind, pattern.clone()))).await?;
    Ok(found.into_iter().flatten().collect())
}

/// The ledger keeps the figures that a reset ends, so no put or get falls between reading them and resetting.
async fn reset_statistics(client: &Client, pattern: Pattern) -> Result<Vec<Shown>, Refusal> {
    let queues = client.display(ObjectType::QueueStatistics, pattern.clone()).await?;
    let names = queues.iter().filter_map(|queue| queue.name.to_name());
    for outcome in join_all(names.map(|queue| client.administer(Alteration::ResetStatistics { queue }))).await {
        match outcome {
            Err(refusal) if refusal.reason != Reason::UNKNOWN_OBJECT_NAME => return Err(refusal),
            _ => {}
        }
    }
    let mut ended = client.display(ObjectType::PastQueueStatistics, pattern).await?;
    ended.retain(|past| queues.binary_search_by(|queue| queue.name.cmp(&past.name)).is_ok());
    Ok(ended)
}
