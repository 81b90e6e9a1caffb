//! Gathering records into log entries, and remembering what follows when each is applied.

use std::collections::VecDeque;

use actix::Addr;
use bytes::Bytes;
use keelmq_model::{
    MessageKey, Name,
    admin::Alteration,
    dispatch::Holder,
    ledger::EntryWriter,
    operation::{Change, RequestId},
};
use tokio::sync::mpsc::UnboundedSender;

use super::sessions::Caller;
use crate::{
    clock::wall_ms,
    queue::{Order, QueueActor},
};

/// An entry is closed once it reaches this size.
const FULL_ENTRY: usize = 512 << 10;
/// While this many entries are on their way, the next keeps gathering. So entries grow as flushes get slower.
const PIPELINE_DEPTH: usize = 2;

/// A change that waits for its outcome.
pub struct Asker {
    pub caller: Caller,
    pub id: RequestId,
    pub subject: Subject,
}

/// What is kept of a change until then.
pub enum Subject {
    Put(Name),
    Settlement(Addr<QueueActor>, Vec<MessageKey>),
    Command(Box<Alteration>),
    Other,
}

/// A question that waits for what was asked before it, and then for proof that this member still leads.
pub enum Question {
    Inquiry { caller: Caller, ticket: u64, inquiry: keelmq_model::operation::Inquiry },
    Drain { holder: Holder, ticket: u64 },
}

/// What is to be done when an entry has been applied.
#[derive(Default)]
pub struct Sequel {
    pub askers: Vec<Asker>,
    pub orders: Vec<(Addr<QueueActor>, Order)>,
    pub questions: Vec<Question>,
    pub redefines: bool,
    pub ends_reporting: bool,
}

pub struct Batch {
    pub entry: EntryWriter,
    pub sequel: Sequel,
    /// Whether someone waits for it, as opposed to its holding only acknowledgements.
    pub is_urgent: bool,
}

pub struct Batcher {
    proposals: UnboundedSender<Bytes>,
    open: Option<Batch>,
    proposed: VecDeque<Sequel>,
    serial: u64,
    last_size: usize,
}

impl Batcher {
    pub fn new(proposals: UnboundedSender<Bytes>) -> Self {
        Self { proposals, open: None, proposed: VecDeque::new(), serial: 0, last_size: 0 }
    }

    /// The batch to add one record to.
    pub fn batch(&mut self) -> &mut Batch {
        if self.open.as_ref().is_some_and(|open| open.entry.size() >= FULL_ENTRY) {
            self.propose();
        }
        self.open.get_or_insert_with(|| {
            self.serial += 1;
            Batch {
                entry: EntryWriter::new(wall_ms(), self.serial, self.last_size),
                sequel: Sequel::default(),
                is_urgent: false,
            }
        })
    }

    /// The same, for a record of the leader's own that must be flushed, and soon.
    pub fn urgent(&mut self) -> &mut Batch {
        let batch = self.batch();
        batch.is_urgent = true;
        batch.entry.require_flush();
        batch
    }

    /// Logs changes that nobody asked for.
    pub fn own(&mut self, changes: impl IntoIterator<Item = Change>) {
        changes.into_iter().for_each(|change| self.urgent().entry.own(change));
    }

    pub fn is_gathering(&self) -> bool {
        self.open.is_some()
    }

    /// Whether the ledger's definitions are about to change.
    pub fn is_redefining(&self) -> bool {
        self.proposed.iter().chain(self.open.as_ref().map(|open| &open.sequel)).any(|sequel| sequel.redefines)
    }

    pub fn hasten(&mut self) {
        self.open.iter_mut().for_each(|open| open.is_urgent = true);
    }

    /// Puts a question behind every record so far, or hands it back if they have all been applied.
    pub fn defer(&mut self, question: Question) -> Option<Question> {
        self.hasten();
        match self.open.as_mut().map(|open| &mut open.sequel).or(self.proposed.back_mut()) {
            Some(last) => last.questions.push(question),
            None => return Some(question),
        }
        None
    }

    pub fn propose_if_due(&mut self) {
        if self.proposed.len() < PIPELINE_DEPTH && self.open.as_ref().is_some_and(|open| open.is_urgent) {
            self.propose();
        }
    }

    /// The sequel of the oldest entry, which has now been applied.
    pub fn applied(&mut self) -> Sequel {
        self.proposed.pop_front().unwrap_or_default()
    }

    fn propose(&mut self) {
        if let Some(Batch { entry, sequel, .. }) = self.open.take() {
            self.last_size = entry.size();
            self.proposed.push_back(sequel);
            // The receiver goes only with the tenure.
            _ = self.proposals.send(entry.finish());
        }
    }
}
