//! The application's handle on a queue that is open for output, or that it made from a model.

use keelmq_model::{
    Message, Name, Outcome, Refusal,
    admin::{ObjectType, Pattern, Value},
    name::dynamic_name,
    operation::{Change, Claim},
};

use crate::{Client, Confirmation, random};

/// An open queue. Dropping it closes it, and deletes a temporary queue that it made.
#[derive(Debug)]
pub struct Queue {
    client: Client,
    name: Name,
    base: Name,
    claims: Vec<Claim>,
}

impl Queue {
    pub(crate) async fn open(client: &Client, name: &Name) -> Result<Self, Refusal> {
        let opened = client.look_up(name).await?;
        let mut queue = match opened.kind {
            ObjectType::ModelQueue => Self::create(client, name, "AMQ.*").await?,
            _ => Self { client: client.clone(), name: name.clone(), base: opened.base, claims: Vec::new() },
        };
        let handle = client.shared().lock(|engine, _| engine.number());
        queue.claim(Claim::Output(queue.base.clone(), handle), None)?;
        Ok(queue)
    }

    pub(crate) async fn create(client: &Client, model: &Name, wanted: &str) -> Result<Self, Refusal> {
        let name = dynamic_name(wanted, u64::from_le_bytes(random()?))?;
        client.shared().lock(|engine, _| engine.has_room_for_claim())?;
        let _attempt = Attempt(client, &name);
        client.shared().change(Change::Create { model: model.clone(), queue: name.clone() }, None).await.await?;
        let mut queue = Self { client: client.clone(), name: name.clone(), base: name.clone(), claims: Vec::new() };
        // The new queue is asked, and not the model, which may have been altered since.
        let shown = client.display(ObjectType::LocalQueue, Pattern::Exact((&name).into())).await?;
        let definition = shown.first().and_then(|shown| shown.attributes.get("DEFTYPE"));
        if definition == Some(&Value::Text("TEMPDYN".into())) {
            queue.claim(Claim::Dynamic(name.clone()), Some(Change::Discard { queue: name.clone(), purge: true }))?;
        }
        Ok(queue)
    }

    /// The name that puts and consumers use; for a dynamic queue, the one that it was given.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The local queue that the name leads to.
    pub fn base(&self) -> &Name {
        &self.base
    }

    /// Like [`Client::put`]. If the queue has gone, the refusal is `Q_DELETED`.
    pub async fn put(&self, message: Message) -> Confirmation {
        Confirmation { opened: Some(self.name.clone()), ..self.client.put(&self.name, message).await }
    }

    /// Deletes a dynamic queue, even if others have it open. A permanent one must be empty.
    pub async fn delete(&self) -> Outcome {
        self.discard(false).await
    }

    /// Deletes a dynamic queue with its messages. A permanent one must have no uncommitted work.
    pub async fn delete_with_messages(&self) -> Outcome {
        self.discard(true).await
    }

    async fn discard(&self, purge: bool) -> Outcome {
        let confirmation = self.client.shared().change(Change::Discard { queue: self.name.clone(), purge }, None).await;
        Confirmation { opened: Some(self.name.clone()), ..confirmation }.await
    }

    fn claim(&mut self, claim: Claim, undo: Option<Change>) -> Outcome {
        self.client.shared().call(|engine, _| engine.claim(claim.clone(), undo))?;
        self.claims.push(claim);
        Ok(())
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.client
            .shared()
            .call(|engine, now| self.claims.drain(..).rev().for_each(|claim| engine.give_up(claim, now)));
    }
}

/// Trying to make a queue makes or ends a claim at the member. This puts that right, however the attempt ends.
struct Attempt<'a>(&'a Client, &'a Name);

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.0.shared().call(|engine, _| engine.restate(Claim::Dynamic(self.1.clone())));
    }
}
