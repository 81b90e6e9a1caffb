//! Answers to questions, from a ledger that is known to be current.

use keelmq_model::{
    Refusal,
    notice::event,
    operation::{Answer, Inquiry},
};

use super::{Structure, sessions::Caller};

impl Structure {
    pub(super) fn answer(&mut self, caller: Caller, inquiry: &Inquiry) -> Result<Answer, Refusal> {
        match inquiry {
            Inquiry::Open(name) => {
                let opened = self.replica.storage.ledger().open(name);
                opened.map(Answer::Opened).inspect_err(|refusal| self.note_refusal(name, refusal.reason))
            }
            Inquiry::Display(query) => {
                self.batcher.own(event::commanded(&self.replica.storage.ledger(), query, true));
                self.display(caller, query).map(Answer::Page)
            }
            Inquiry::Ready | Inquiry::Status | Inquiry::Control(_) => Ok(Answer::Done),
        }
    }
}
