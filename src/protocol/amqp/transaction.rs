//! Local transactions, each of which is a unit of work.
//!
//! Puts and gets go to the log as they come. A commit follows them without waiting, with their count, so the ledger
//! backs the unit out if it refused any. A part that never reached the ledger spoils the transaction here instead.

use std::collections::BTreeMap;

use keelmq_model::{
    MessageKey, Name, Outcome, Reason, Refusal,
    operation::{Change, ConversationId, RequestId, UnitId},
};

use super::{
    decode::{self, Value},
    error::{Error, TRANSACTION_ROLLBACK, TRANSACTION_UNKNOWN_ID},
    limits::MAX_TRANSACTIONS,
    link::LinkId,
    member::Member,
    producer::Receipt,
};

/// Counts from 1 within a connection, and travels as 8 bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TransactionId(pub u64);

impl TransactionId {
    /// Bytes that are not one of our ids name no transaction.
    pub fn read(value: Value) -> decode::Result<Self> {
        Ok(Self(value.binary()?.try_into().map_or(0, u64::from_be_bytes)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    Open,
    Committing,
    /// The client asked for a commit, and cannot have it.
    Failing,
    RollingBack,
}

#[derive(Debug)]
struct Transaction {
    coordinator: LinkId,
    unit: UnitId,
    phase: Phase,
    /// The puts and gets that have been requested.
    count: u64,
    /// Messages whose last frame has not come.
    unfinished: u32,
    /// Why the first part that is missing is so.
    flaw: Option<Refusal>,
    /// Deliveries that the client has accepted and left for us to settle.
    unsettled: Vec<(LinkId, u32)>,
    discharge: Option<Receipt>,
}

/// What is left to tell the client of a transaction that has ended.
#[derive(Debug)]
pub struct Conclusion {
    pub coordinator: LinkId,
    pub discharge: Option<Receipt>,
    pub result: Result<(), Error>,
    pub unsettled: Vec<(LinkId, u32)>,
    /// `None` if that is in doubt.
    pub is_committed: Option<bool>,
}

#[derive(Debug, Default)]
pub struct Transactions {
    all: BTreeMap<TransactionId, Transaction>,
    declared: u64,
    /// The next unit of each series that is not in use. Each new series takes a place in the ledger's memory.
    spare: Vec<RequestId>,
}

impl Transactions {
    pub fn declare(&mut self, coordinator: LinkId, member: &mut Member) -> Result<TransactionId, Error> {
        if self.all.len() >= MAX_TRANSACTIONS {
            let detail = format!("a connection may have {MAX_TRANSACTIONS} transactions; discharge one first");
            return Err(Error::refusal(Reason::RESOURCE_PROBLEM, detail));
        }
        let id = self
            .spare
            .pop()
            .unwrap_or_else(|| RequestId { conversation: ConversationId(member.unique()), sequence: 1 });
        let transaction = Transaction {
            coordinator,
            unit: UnitId { id, since: None },
            phase: Phase::Open,
            count: 0,
            unfinished: 0,
            flaw: None,
            unsettled: Vec::new(),
            discharge: None,
        };
        self.declared += 1;
        self.all.insert(TransactionId(self.declared), transaction);
        Ok(TransactionId(self.declared))
    }

    fn open(&mut self, id: TransactionId) -> Option<&mut Transaction> {
        self.all.get_mut(&id).filter(|transaction| transaction.phase == Phase::Open)
    }

    /// Notes the first frame of a message. Unless [`end_message`](Self::end_message) follows, there is no commit.
    pub fn begin_message(&mut self, id: TransactionId) {
        self.open(id).into_iter().for_each(|open| open.unfinished += 1);
    }

    pub fn end_message(&mut self, id: TransactionId) {
        self.open(id).into_iter().for_each(|open| open.unfinished = open.unfinished.saturating_sub(1));
    }

    /// Counts a put, and gives its unit. If the put is then not requested, the transaction must be spoiled.
    pub fn join(&mut self, id: TransactionId) -> Result<UnitId, Error> {
        let open = self.open(id).ok_or_else(unknown)?;
        open.count += 1;
        Ok(open.unit)
    }

    /// Passes a message from its consumer to a transaction, and returns whether that is open.
    pub fn enlist(&mut self, id: TransactionId, queue: &Name, key: MessageKey, member: &mut Member) -> bool {
        self.join(id).map(|unit| member.enlist(id, unit, queue, key)).is_ok()
    }

    /// Keeps a delivery that has been enlisted, to be settled when its transaction ends.
    pub fn hold(&mut self, id: TransactionId, link: LinkId, delivery_id: u32) {
        self.open(id).into_iter().for_each(|open| open.unsettled.push((link, delivery_id)));
    }

    /// How many of the deliveries from `first` to `last` it holds.
    pub fn held(&mut self, id: TransactionId, channel: u16, first: u32, last: u32) -> u64 {
        let is_among = |(link, held): &&(LinkId, u32)| {
            link.channel() == channel && held.wrapping_sub(first) <= last.wrapping_sub(first)
        };
        self.open(id).map_or(0, |open| open.unsettled.iter().filter(is_among).count() as u64)
    }

    /// Notes that something which the client put in a transaction is not in it.
    pub fn spoil(&mut self, id: TransactionId, why: &Refusal) {
        if let Some(transaction) = self.all.get_mut(&id) {
            transaction.flaw.get_or_insert_with(|| why.clone());
        }
    }

    /// Returns the result if there is nothing to wait for. Otherwise a [`Conclusion`] will follow.
    pub fn discharge(
        &mut self,
        id: TransactionId,
        fail: bool,
        (coordinator, receipt): (LinkId, Receipt),
        member: &mut Member,
    ) -> Option<Result<(), Error>> {
        let Some(open) = self.open(id).filter(|open| open.coordinator == coordinator) else {
            return Some(Err(unknown()));
        };
        if open.unfinished > 0 {
            open.flaw.get_or_insert_with(|| Refusal::new(Reason::BACKED_OUT, "a message was not sent to its end"));
        }
        open.discharge = Some(receipt);
        let phase = match (fail, &open.flaw) {
            (true, _) => Phase::RollingBack,
            (false, Some(_)) => Phase::Failing,
            (false, None) => Phase::Committing,
        };
        self.end(id, phase, member)
    }

    /// Rolls back what a coordinator has open, and returns whether all its transactions have ended.
    pub fn abandon(&mut self, coordinator: LinkId, member: &mut Member) -> bool {
        let ids = self.all.iter().filter(|(_, its)| its.coordinator == coordinator && its.phase == Phase::Open);
        for id in ids.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.end(id, Phase::RollingBack, member);
        }
        self.all.values().all(|transaction| transaction.coordinator != coordinator)
    }

    fn end(&mut self, id: TransactionId, phase: Phase, member: &mut Member) -> Option<Result<(), Error>> {
        let transaction = self.all.get_mut(&id)?;
        transaction.phase = phase;
        let Transaction { unit, count, .. } = *transaction;
        if count == 0 {
            // The ledger never heard of the unit, so the next transaction can have its number.
            self.spare.push(unit.id);
            let flaw = self.all.remove(&id)?.flaw.filter(|_| phase == Phase::Failing);
            return Some(flaw.map_or(Ok(()), |flaw| Err(rolled_back(flaw))));
        }
        member.conclude(
            id,
            if phase == Phase::Committing { Change::Commit { unit, count } } else { Change::BackOut { unit } },
        );
        None
    }

    /// Takes the outcome of a commit or a backout.
    pub fn conclude(&mut self, id: TransactionId, outcome: Outcome) -> Option<Conclusion> {
        let Transaction { coordinator, unit, phase, flaw, unsettled, discharge, .. } = self.all.remove(&id)?;
        if outcome.as_ref().err().is_none_or(|refusal| refusal.reason == Reason::BACKED_OUT) {
            self.spare.push(RequestId { sequence: unit.id.sequence + 1, ..unit.id });
        }
        // With no commit on its way, a unit can only be backed out, even if this backout has failed.
        let (is_committed, result) = match (phase, outcome) {
            (Phase::Committing, Ok(())) => (Some(true), Ok(())),
            (Phase::Committing, Err(doubt)) if doubt.reason == Reason::CALL_INTERRUPTED => (None, Err(doubt.into())),
            (Phase::Committing, Err(refusal)) => (Some(false), Err(rolled_back(flaw.unwrap_or(refusal)))),
            _ => (Some(false), flaw.filter(|_| phase == Phase::Failing).map_or(Ok(()), |flaw| Err(rolled_back(flaw)))),
        };
        Some(Conclusion { coordinator, discharge, result, unsettled, is_committed })
    }
}

/// Qpid JMS reports a commit that is rejected with the standard's condition as in doubt, and one that is rejected with
/// any other as rolled back. So it gets the condition of the cause.
pub fn for_client(error: Error, is_qpid_jms: bool) -> Error {
    if is_qpid_jms && error.condition() == TRANSACTION_ROLLBACK { error.cause().clone().into() } else { error }
}

fn unknown() -> Error {
    let detail = "that transaction is not open here; it has ended, or another link or connection declared it";
    Error::new(TRANSACTION_UNKNOWN_ID, Refusal::new(Reason::BACKED_OUT, detail))
}

fn rolled_back(Refusal { reason, detail }: Refusal) -> Error {
    // Whatever became of that part, the outcome of the whole is known.
    let reason = if reason == Reason::CALL_INTERRUPTED { Reason::BACKED_OUT } else { reason };
    Error::new(TRANSACTION_ROLLBACK, Refusal::new(reason, format!("the transaction was rolled back: {detail}")))
}
