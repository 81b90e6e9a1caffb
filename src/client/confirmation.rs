//! The outcome of a change that is on its way.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use keelmq_model::{Name, Outcome, Reason, Refusal, message::Id};
use tokio::sync::oneshot;

/// The outcome of a change that is on its way. Dropping this does not call the change back.
#[derive(Debug)]
#[must_use = "a change may yet be refused; await its confirmation"]
pub struct Confirmation {
    pub(crate) outcome: oneshot::Receiver<Outcome>,
    pub(crate) message_id: Option<Id>,
    /// The queue was open, so if it is unknown now it has been deleted.
    pub(crate) opened: Option<Name>,
}

impl Confirmation {
    /// The id that a put's message has, or will have. `None` for other changes, and for a put that was refused unsent.
    pub fn message_id(&self) -> Option<Id> {
        self.message_id
    }
}

impl Future for Confirmation {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome> {
        Pin::new(&mut self.outcome).poll(context).map(|received| match (received, &self.opened) {
            (Ok(Err(refusal)), Some(queue)) if refusal.reason == Reason::UNKNOWN_OBJECT_NAME => {
                Err(Refusal::new(Reason::Q_DELETED, format!("{queue} has been deleted since it was opened")))
            }
            (Ok(outcome), _) => outcome,
            (Err(_), _) => {
                Err(Refusal::new(Reason::CALL_INTERRUPTED, "the client's runtime stopped before the answer"))
            }
        })
    }
}
