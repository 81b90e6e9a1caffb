//! A link on which the client puts messages.

use bytes::{Bytes, BytesMut};
use keelmq_model::{Message, Name, Outcome, Reason, Refusal};

use super::{
    error::{Error, INVALID_FIELD, TRANSFER_LIMIT_EXCEEDED},
    limits::{MAX_MESSAGE_SIZE, MAX_PARTIAL_BYTES, PRODUCER_CREDIT},
    link::LinkId,
    message,
    performative::{Attach, Flow, ReceiveMode, Role, SendMode, State, Transfer, Verdict},
    turn::{Shared, Turn, Usage},
    wire::{LinkFlow, Verdicts},
};

/// How to tell the client what became of a put.
#[derive(Debug, Clone, Copy)]
pub struct Receipt {
    delivery_id: u32,
    /// The client wants no answer.
    settled: bool,
    mode: ReceiveMode,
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
    queue: Name,
    send_mode: SendMode,
    receive_mode: ReceiveMode,
    delivery_count: u32,
    credit: u32,
    /// The client is owed a flow, whether or not its credit has changed.
    owes_flow: bool,
    /// Puts that have no outcome yet.
    under_way: u32,
    partial: Option<Partial>,
    verdicts: Verdicts,
}

impl Producer {
    /// The first credit counts from now, for the clients that send without waiting to hear of it.
    pub fn new(id: LinkId, queue: Name, attach: &Attach) -> Self {
        Self {
            id,
            queue,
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
        if transfer.state == State::Transactional {
            return Err(Error::no_transactions());
        }
        if transfer.aborted {
            return Ok(());
        }
        partial.receipt.settled |= transfer.settled;
        if !transfer.more && partial.payload.is_empty() {
            // A copy costs little, and a slice would hold the whole input buffer for as long as the message lives.
            let message =
                message::read(transfer.payload, shared.wall_ms, Bytes::copy_from_slice).map(|arrival| arrival.message);
            return self.put(partial.receipt, partial.format, message, shared);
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
        self.put(
            partial.receipt,
            partial.format,
            message::read(&payload, shared.wall_ms, keep).map(|arrival| arrival.message),
            shared,
        )
    }

    fn start(&mut self, transfer: &Transfer) -> Result<Partial, Error> {
        let Some(delivery_id) = transfer.delivery_id else {
            return Err(Error::violation(INVALID_FIELD, "the first transfer of a delivery has no delivery-id"));
        };
        if transfer.resume {
            return Err(Error::unsupported("resumed deliveries", "send the message again as a new delivery"));
        }
        self.credit = self.credit.checked_sub(1).ok_or_else(|| {
            Error::violation(TRANSFER_LIMIT_EXCEEDED, format!("a message for {} came with no link credit", self.queue))
        })?;
        self.delivery_count = self.delivery_count.wrapping_add(1);
        let mode = transfer.receive_mode.unwrap_or(self.receive_mode);
        let receipt = Receipt { delivery_id, settled: self.send_mode == SendMode::Settled, mode };
        Ok(Partial { receipt, format: transfer.message_format, payload: BytesMut::new() })
    }

    fn take_partial(&mut self, usage: &mut Usage) -> Option<Partial> {
        self.partial.take().inspect(|partial| usage.partial_bytes -= partial.payload.len())
    }

    fn put(
        &mut self,
        receipt: Receipt,
        format: u32,
        message: Result<Message, Error>,
        shared: &mut Shared,
    ) -> Result<(), Error> {
        let put = match format {
            0 => message.and_then(|message| Ok(shared.member.put(self.id, &self.queue, message, receipt)?)),
            _ => Err(Error::unsupported("message formats other than 0", "send each message by itself")),
        };
        match put {
            Ok(()) => self.under_way += 1,
            Err(error) => self.answer(receipt, Some(error))?,
        }
        Ok(())
    }

    /// An error ends the link.
    pub fn on_outcome(&mut self, receipt: Receipt, outcome: Outcome) -> Result<(), Error> {
        self.under_way -= 1;
        match outcome {
            // It may have been stored, and any verdict would say more than we know.
            Err(refusal @ Refusal { reason: Reason::CALL_INTERRUPTED, .. }) => Err(refusal.into()),
            outcome => self.answer(receipt, outcome.err().map(Error::from)),
        }
    }

    fn answer(&mut self, receipt: Receipt, error: Option<Error>) -> Result<(), Error> {
        if receipt.settled {
            // Ending the link is the only way left to tell the client of a refusal.
            return error.map_or(Ok(()), Err);
        }
        let verdict = if error.is_some() { Verdict::Rejected } else { Verdict::Accepted };
        self.verdicts.add(receipt.delivery_id, receipt.mode == ReceiveMode::First, verdict, error);
        Ok(())
    }

    pub fn advance(&mut self, turn: &mut Turn) {
        turn.flush.wire.dispositions(Role::Receiver, &mut self.verdicts);
        let credit = PRODUCER_CREDIT.saturating_sub(self.under_way + u32::from(self.partial.is_some()));
        if std::mem::take(&mut self.owes_flow) || credit >= self.credit + PRODUCER_CREDIT / 4 {
            self.credit = credit;
            let flow = LinkFlow { handle: self.id.handle(), delivery_count: self.delivery_count, credit, drain: false };
            turn.channel.write_flow(&mut turn.flush.wire, Some(flow));
        }
    }

    /// Reports the last outcomes, and returns whether they have all come.
    pub fn wind_down(&mut self, turn: &mut Turn) -> bool {
        self.abandon(&mut turn.flush.shared.usage);
        turn.flush.wire.dispositions(Role::Receiver, &mut self.verdicts);
        self.under_way == 0
    }

    pub fn abandon(&mut self, usage: &mut Usage) {
        self.take_partial(usage);
    }

    /// What to tell a client that cannot be kept waiting any longer.
    pub fn doubt(&self) -> Error {
        let detail =
            format!("{} puts to {} have no outcome yet, and may or may not be stored", self.under_way, self.queue);
        Error::refusal(Reason::CALL_INTERRUPTED, detail)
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
