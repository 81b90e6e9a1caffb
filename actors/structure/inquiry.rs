//! Answers to questions, from a ledger that is known to be current.

use keelmq_model::{
    Refusal,
    operation::{Answer, Inquiry},
};

use super::{Structure, sessions::Caller};

impl Structure {
    pub(super) fn answer(&self, caller: Caller, inquiry: &Inquiry) -> Result<Answer, Refusal> {
        match inquiry {
            Inquiry::Open(name) if self.replica.storage.ledger().queue(name.as_str()).is_none() => {
                Err(Refusal::unknown_queue(name.as_str()))
            }
            Inquiry::Open(_) | Inquiry::Ready | Inquiry::Status | Inquiry::Control(_) => Ok(Answer::Done),
            Inquiry::Display(query) => self.display(caller, query).map(Answer::Page),
        }
    }
}
