//! A link on which the client sends: its frames, its credit and our answers.

mod destination;

use bytes::{Bytes, BytesMut};
use keelmq_model::{
    Reason,
    operation::{Claim, Opened, Request},
};

pub use self::destination::Destination;
use super::{
    error::{Error, INVALID_FIELD, TRANSACTION_UNKNOWN_ID, TRANSFER_LIMIT_EXCEEDED},
    limits::{MAX_MESSAGE_SIZE, MAX_PARTIAL_BYTES, PRODUCER_CREDIT},
    link::LinkId,
    member::Member,
    performative::{Attach, Flow, ReceiveMode, Role, SendMode, Transfer, Verdict},
    transaction::TransactionId,
    turn::{Shared, Turn, Usage},
    wire::{LinkFlow, Ruling, Verdicts},
};

/// How to tell the client what became of a delivery.
#[derive(Debug, Clone, Copy)]
pub struct Receipt {
    delivery_id: u32,
    /// The client wants no answer.
    settled: bool,
    mode: ReceiveMode,
    pub transaction: Option<TransactionId>,
}

impl Receipt {
    fn ruling(self, verdict: Verdict) -> Ruling {
        self.transaction.map_or(Ruling::Plain(verdict), |id| Ruling::Within(id, verdict))
    }
}

/// A delivery that has more frames to come.
#[derive(Debug)]
struct Partial {
    receipt: Receipt,
    format: u32,
    payload: BytesMut,
}

#[derive(Debug)]
pub struct Producer {
    id: LinkId,
    destination: Destination,
    claim: Option<Claim>,
    send_mode: SendMode,
    receive_mode: ReceiveMode,
    delivery_count: u32,
    credit: u32,
    /// The client is owed a flow, whether or not its credit has changed.
    owes_flow: bool,
    /// Puts and discharges that have no outcome yet.
    under_way: u32,
    partial: Option<Partial>,
    verdicts: Verdicts,
}

impl Producer {
    /// The first credit counts from now, for the clients that send without waiting to hear of it.
    pub fn new(id: LinkId, destination: Destination, attach: &Attach) -> Self {
        Self {
            id,
            destination,
            claim: None,
            send_mode: attach.send_mode,
            receive_mode: attach.receive_mode,
            delivery_count: attach.initial_delivery_count,
            credit: PRODUCER_CREDIT,
            owes_flow: true,
            under_way: 0,
            partial: None,
            verdicts: Verdicts::default(),
        }
    }

    /// Counts the link among those that have its queue open for output.
    pub fn claim(&mut self, opened: Opened, member: &mut Member) {
        member.request(Request::Claim(self.claim.insert(Claim::Output(opened.base, self.id.0)).clone()));
    }

    pub fn on_flow(&mut self, flow: &Flow) {
        self.owes_flow |= flow.echo;
    }

    /// An error ends the link.
    pub fn on_transfer(&mut self, transfer: &Transfer, shared: &mut Shared) -> Result<(), Error> {
        let mut partial = match self.take_partial(&mut shared.usage) {
            Some(partial) => partial,
            None => self.start(transfer)?,
        };
        if transfer.delivery_id.is_some_and(|id| id != partial.receipt.delivery_id) {
            return Err(Error::violation(INVALID_FIELD, "a delivery began before the one before it was finished"));
        }
        match (partial.receipt.transaction, transfer.state.transaction) {
            (None, Some(id)) => shared.transactions.begin_message(*partial.receipt.transaction.insert(id)),
            (first, Some(id)) if first != Some(id) => {
                return Err(Error::violation(INVALID_FIELD, "the frames of a delivery name different transactions"));
            }
            _ => {}
        }
        if transfer.aborted {
            partial.receipt.transaction.into_iter().for_each(|id| shared.transactions.end_message(id));
            return Ok(());
        }
        partial.receipt.settled |= transfer.settled;
        if !transfer.more && partial.payload.is_empty() {
            // A copy costs little, and a slice would hold the whole input buffer for as long as the message lives.
            return self.finish(partial.receipt, partial.format, transfer.payload, Bytes::copy_from_slice, shared);
        }
        let length = partial.payload.len() + transfer.payload.len();
        check_room(length, &shared.usage)?;
        partial.payload.extend_from_slice(transfer.payload);
        if transfer.more {
            shared.usage.partial_bytes += length;
            self.partial = Some(partial);
            return Ok(());
        }
        let payload = partial.payload.freeze();
        let keep = |part: &[u8]| match part.len() < payload.len() / 2 {
            true => Bytes::copy_from_slice(part),
            false => payload.slice_ref(part),
        };
        self.finish(partial.receipt, partial.format, &payload, keep, shared)
    }

    fn start(&mut self, transfer: &Transfer) -> Result<Partial, Error> {
        let Some(delivery_id) = transfer.delivery_id else {
            return Err(Error::violation(INVALID_FIELD, "the first transfer of a delivery has no delivery-id"));
        };
        if transfer.resume {
            return Err(Error::unsupported("resumed deliveries", "send the message again as a new delivery"));
        }
        self.credit = self
            .credit
            .checked_sub(1)
            .ok_or_else(|| Error::violation(TRANSFER_LIMIT_EXCEEDED, "a message came with no link credit"))?;
        self.delivery_count = self.delivery_count.wrapping_add(1);
        let mode = transfer.receive_mode.unwrap_or(self.receive_mode);
        let receipt = Receipt { delivery_id, settled: self.send_mode == SendMode::Settled, mode, transaction: None };
        Ok(Partial { receipt, format: transfer.message_format, payload: BytesMut::new() })
    }

    fn take_partial(&mut self, usage: &mut Usage) -> Option<Partial> {
        self.partial.take().inspect(|partial| usage.partial_bytes -= partial.payload.len())
    }

    fn finish(
        &mut self,
        receipt: Receipt,
        format: u32,
        payload: &[u8],
        keep: impl Fn(&[u8]) -> Bytes,
        shared: &mut Shared,
    ) -> Result<(), Error> {
        receipt.transaction.into_iter().for_each(|id| shared.transactions.end_message(id));
        let dispatched = match format {
            0 => self.dispatch(receipt, payload, keep, shared),
            _ => Err(Error::unsupported("message formats other than 0", "send each message by itself")),
        };
        if let (Err(error), Some(id)) = (&dispatched, receipt.transaction) {
            shared.transactions.spoil(id, error.cause());
        }
        let Some(answer) = dispatched.transpose() else {
            self.under_way += 1;
            return Ok(());
        };
        self.answer(receipt, answer)
    }

    /// Takes the outcome of a put or a discharge. An error ends the link.
    pub fn on_outcome(&mut self, receipt: Receipt, outcome: Result<(), Error>) -> Result<(), Error> {
        self.under_way -= 1;
        match outcome {
            // It may have taken effect, and any verdict would say more than we know.
            Err(error) if error.cause().reason == Reason::CALL_INTERRUPTED => Err(error),
            outcome => self.answer(receipt, outcome.map(|()| receipt.ruling(Verdict::Accepted))),
        }
    }

    fn answer(&mut self, receipt: Receipt, answer: Result<Ruling, Error>) -> Result<(), Error> {
        let (ruling, error) = match answer {
            Ok(ruling) => (ruling, None),
            Err(error) => (receipt.ruling(Verdict::Rejected), Some(error)),
        };
        if !receipt.settled {
            self.verdicts.add(receipt.delivery_id, receipt.mode == ReceiveMode::First, ruling, error);
            return Ok(());
        }
        // Ending the link is the only way left to tell the client of a refusal, unless its discharge will.
        error
            .filter(|error| receipt.transaction.is_none() || error.condition() == TRANSACTION_UNKNOWN_ID)
            .map_or(Ok(()), Err)
    }

    pub fn advance(&mut self, turn: &mut Turn) {
        turn.flush.wire.dispositions(Role::Receiver, &mut self.verdicts);
        let credit = PRODUCER_CREDIT.saturating_sub(self.under_way + u32::from(self.partial.is_some()));
        if std::mem::take(&mut self.owes_flow) || credit >= self.credit + PRODUCER_CREDIT / 4 {
            self.credit = credit;
            let flow = LinkFlow {
                handle: self.id.handle(),
                delivery_count: self.delivery_count,
                credit,
                drain: false,
                is_activated: false,
            };
            turn.channel.write_flow(&mut turn.flush.wire, Some(flow));
        }
    }

    /// Reports the last outcomes, and returns whether they have all come. A coordinator rolls back what it has open.
    pub fn wind_down(&mut self, turn: &mut Turn) -> bool {
        let Shared { member, transactions, usage, .. } = turn.flush.shared;
        self.take_partial(usage);
        let has_ended = !matches!(self.destination, Destination::Coordinator) || transactions.abandon(self.id, member);
        turn.flush.wire.dispositions(Role::Receiver, &mut self.verdicts);
        has_ended && self.under_way == 0
    }

    /// What is still uncertain, to tell a client that cannot be kept waiting any longer.
    pub fn doubt(&self) -> Option<Error> {
        let what = match self.destination {
            _ if self.under_way == 0 => return None,
            Destination::Coordinator => "discharges have no outcome yet, and may or may not take effect",
            _ => "puts have no outcome yet, and may or may not be stored",
        };
        Some(Error::refusal(Reason::CALL_INTERRUPTED, format!("{} {what}", self.under_way)))
    }

    pub fn abandon(&mut self, shared: &mut Shared) {
        self.claim.take().into_iter().for_each(|claim| shared.member.request(Request::Unclaim(claim)));
        shared.usage.producers -= 1;
    }
}

fn check_room(length: usize, usage: &Usage) -> Result<(), Error> {
    if length > MAX_MESSAGE_SIZE {
        let detail = format!("a message is over the limit of {MAX_MESSAGE_SIZE} bytes");
        return Err(Error::refusal(Reason::MSG_TOO_BIG_FOR_Q_MGR, detail));
    }
    if usage.partial_bytes + length > MAX_PARTIAL_BYTES {
        let detail = format!(
            "this connection's unfinished messages are over the limit of {MAX_PARTIAL_BYTES} bytes; send fewer at once"
        );
        return Err(Error::refusal(Reason::RESOURCE_PROBLEM, detail));
    }
    Ok(())
}
