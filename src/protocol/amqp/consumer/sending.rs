//! Writes a consumer's messages, as credit, window and output allow.

use bytes::{Buf, Bytes, BytesMut, buf::Chain};
use keelmq_model::{
    Reason,
    operation::{Change, Delivery},
};

use super::Consumer;
use crate::{
    OUTPUT_LIMIT,
    amqp::{
        channel::Unsettled, error::Error, limits::MAX_UNSETTLED, member::Purpose, message, performative::SendMode,
        turn::Turn,
    },
};

/// The most bytes removed at once for a pre-settled consumer, which is about what a broken connection can lose.
const TAKE_LIMIT: usize = 1 << 20;

/// A message that is being written.
#[derive(Debug)]
pub struct Sending {
    delivery_id: u32,
    weight: usize,
    payload: Chain<BytesMut, Bytes>,
}

impl Consumer {
    /// Starts to remove the next messages of a pre-settled consumer, as many as can be written soon.
    pub(super) fn take(&mut self, turn: &mut Turn) -> Result<(), Error> {
        if !self.takes_first() || !self.taken.is_empty() || self.sending.is_some() || !has_room(turn) {
            return Ok(());
        }
        let (mut bytes, mut frames) = (0, 0);
        while let Some(delivery) = self.waiting.front() {
            bytes += delivery.message.weight();
            frames += 1 + delivery.message.weight() / (turn.flush.wire.frame_size / 2);
            let is_over = bytes > TAKE_LIMIT || frames > turn.channel.outgoing_window() as usize;
            match self.check_size(delivery) {
                Err(error) if self.taken.is_empty() => return Err(error),
                Ok(()) if self.taken.is_empty() || !is_over => self.taken.extend(self.waiting.pop_front()),
                _ => break,
            }
        }
        if !self.taken.is_empty() {
            self.is_taking = true;
            let keys = self.taken.iter().map(|delivery| delivery.key).collect();
            let change = Change::Remove { queue: self.terms.queue.clone(), keys };
            turn.flush.shared.member.change(self.id, change, Purpose::Take);
        }
        Ok(())
    }

    fn check_size(&self, delivery: &Delivery) -> Result<(), Error> {
        let Some(limit) = self.max_message_size else { return Ok(()) };
        let mut head = BytesMut::new();
        message::write_head(delivery, &self.terms.queue, &mut head);
        match (head.len() + delivery.message.body.len()) as u64 {
            size if size <= limit => Ok(()),
            size => {
                let queue = &self.terms.queue;
                let detail = format!("the next message on {queue} has {size} bytes, and this link takes {limit}");
                Err(Error::refusal(Reason::MSG_TOO_BIG_FOR_Q, detail))
            }
        }
    }

    /// Writes messages while the credit, the session's window and the output have room.
    pub(super) fn write(&mut self, turn: &mut Turn) -> Result<(), Error> {
        while has_room(turn) {
            if self.sending.is_none() {
                self.sending = self.next(turn)?.map(|delivery| self.start(delivery, turn));
            }
            let Some(sending) = &mut self.sending else { break };
            turn.flush.wire.transfer(self.id.handle(), sending.delivery_id, self.send_mode, &mut sending.payload);
            let more = sending.payload.has_remaining();
            turn.channel.count_frame(more);
            if !more {
                self.stop_sending(turn);
            }
        }
        Ok(())
    }

    fn next(&mut self, turn: &Turn) -> Result<Option<Delivery>, Error> {
        if turn.channel.is_busy || self.is_taking {
            return Ok(None);
        }
        if self.takes_first() {
            return Ok(self.taken.pop_front());
        }
        match self.waiting.front() {
            Some(delivery) if self.credit.left() > 0 && turn.flush.shared.usage.unsettled < MAX_UNSETTLED => {
                self.check_size(delivery)?;
                Ok(self.waiting.pop_front())
            }
            _ => Ok(None),
        }
    }

    fn start(&mut self, delivery: Delivery, turn: &mut Turn) -> Sending {
        let delivery_id = turn.channel.next_delivery_id();
        turn.channel.is_busy = true;
        self.credit.spend();
        if self.send_mode != SendMode::Settled {
            turn.channel.unsettled.insert(delivery_id, Unsettled { handle: self.id.handle(), key: delivery.key });
            self.unsettled += 1;
            turn.flush.shared.usage.unsettled += 1;
        }
        let mut head = std::mem::take(&mut turn.flush.scratch);
        head.clear();
        message::write_head(&delivery, &self.terms.queue, &mut head);
        Sending { delivery_id, weight: delivery.message.weight(), payload: head.chain(delivery.message.body) }
    }

    fn stop_sending(&mut self, turn: &mut Turn) {
        let Some(sending) = self.sending.take() else { return };
        turn.channel.is_busy = false;
        turn.flush.shared.usage.backlog -= sending.weight;
        turn.flush.scratch = sending.payload.into_inner().0;
    }

    /// Gives up a message that is part written. The client has not seen it.
    pub(super) fn abort(&mut self, turn: &mut Turn) {
        let Some(Sending { delivery_id, .. }) = self.sending else { return };
        if turn.channel.unsettled.remove(&delivery_id).is_some() {
            self.forget(1, &mut turn.flush.shared.usage);
        }
        if turn.channel.outgoing_window() > 0 {
            turn.flush.wire.abort(self.id.handle(), delivery_id);
            turn.channel.count_frame(false);
        }
        self.stop_sending(turn);
    }
}

fn has_room(turn: &Turn) -> bool {
    turn.channel.outgoing_window() > 0 && turn.flush.wire.output.len() < OUTPUT_LIMIT
}
