//! A session's windows, and the deliveries that it has sent and the client has not settled.

use std::collections::BTreeMap;

use keelmq_model::{MessageKey, Reason, Refusal};

use super::{
    error::{Error, WINDOW_VIOLATION},
    limits::INCOMING_WINDOW,
    performative::{Begin, Flow},
    wire::{LinkFlow, Wire},
};

#[derive(Debug, Clone, Copy)]
pub struct Unsettled {
    pub handle: u16,
    pub key: MessageKey,
}

/// Why an accept in a transaction had no effect.
pub fn taken_back() -> Refusal {
    Refusal::new(Reason::BACKED_OUT, "a message was accepted after its link had closed and handed it back")
}

#[derive(Debug)]
pub struct Channel {
    next_incoming_id: u32,
    /// Transfer frames that the client may still send.
    incoming_window: u32,
    next_outgoing_id: u32,
    /// Transfer frames that we may still send.
    outgoing_window: u32,
    /// The client is to get a flow, whether or not its window needs renewing.
    owes_flow: bool,
    next_delivery_id: u32,
    /// A link is part way through a message. The standard lets others cut in, but not every client does.
    pub is_busy: bool,
    pub unsettled: BTreeMap<u32, Unsettled>,
    /// The lowest and highest of the deliveries that closing links have taken back.
    taken_back: Option<(u32, u32)>,
}

impl Channel {
    pub fn new(begin: &Begin) -> Self {
        Self {
            next_incoming_id: begin.next_outgoing_id,
            incoming_window: INCOMING_WINDOW,
            next_outgoing_id: 0,
            outgoing_window: begin.incoming_window,
            owes_flow: false,
            next_delivery_id: 0,
            is_busy: false,
            unsettled: BTreeMap::new(),
            taken_back: None,
        }
    }

    pub fn on_flow(&mut self, flow: &Flow) {
        let in_flight = self.next_outgoing_id.wrapping_sub(flow.next_incoming_id.unwrap_or(0));
        self.outgoing_window = flow.incoming_window.saturating_sub(in_flight);
        self.owes_flow |= flow.echo && flow.handle.is_none();
    }

    pub fn on_transfer(&mut self) -> Result<(), Error> {
        self.incoming_window = self.incoming_window.checked_sub(1).ok_or_else(|| {
            Error::violation(
                WINDOW_VIOLATION,
                format!("a session sent more than its window of {INCOMING_WINDOW} frames"),
            )
        })?;
        self.next_incoming_id = self.next_incoming_id.wrapping_add(1);
        Ok(())
    }

    pub fn outgoing_window(&self) -> u32 {
        self.outgoing_window
    }

    /// Counts a transfer frame that the window has room for.
    pub fn count_frame(&mut self, more: bool) {
        self.outgoing_window -= 1;
        // rhea reopens its window only after a whole message or a flow, so a long message would stall for good.
        self.owes_flow |= more && self.outgoing_window == 0;
        self.next_outgoing_id = self.next_outgoing_id.wrapping_add(1);
    }

    pub fn next_delivery_id(&mut self) -> u32 {
        let id = self.next_delivery_id;
        self.next_delivery_id = id.wrapping_add(1);
        id
    }

    /// Takes the earliest unsettled delivery from `first` to `last`, which may wrap. Its cost does not depend on the
    /// length of the range.
    pub fn take_unsettled(&mut self, first: u32, last: u32) -> Option<(u32, Unsettled)> {
        if first == last {
            return self.unsettled.remove_entry(&first);
        }
        let (&id, _) = match first < last {
            true => self.unsettled.range(first..=last).next(),
            false => self.unsettled.range(first..).chain(self.unsettled.range(..=last)).next(),
        }?;
        self.unsettled.remove_entry(&id)
    }

    pub fn count_unsettled(&self, first: u32, last: u32) -> u64 {
        (match first <= last {
            true => self.unsettled.range(first..=last).count(),
            false => self.unsettled.range(first..).chain(self.unsettled.range(..=last)).count(),
        }) as u64
    }

    /// Takes all the unsettled deliveries of a link.
    pub fn take_back(&mut self, handle: u16, mut each: impl FnMut(Unsettled)) {
        self.unsettled.retain(|&id, unsettled| {
            if unsettled.handle == handle {
                self.taken_back = Some(self.taken_back.map_or((id, id), |(low, high)| (low.min(id), high.max(id))));
                each(*unsettled);
            }
            unsettled.handle != handle
        });
    }

    /// Whether one of the deliveries from `first` to `last` may have been taken back.
    pub fn may_have_taken_back(&self, first: u32, last: u32) -> bool {
        self.taken_back.is_some_and(|(low, high)| first > last || (first <= high && last >= low))
    }

    /// Every flow renews the client's window.
    pub fn write_flow(&mut self, wire: &mut Wire, link: Option<LinkFlow>) {
        wire.flow(self.next_incoming_id, self.next_outgoing_id, link);
        self.incoming_window = INCOMING_WINDOW;
        self.owes_flow = false;
    }

    pub fn flush(&mut self, wire: &mut Wire) {
        if self.owes_flow || self.incoming_window <= INCOMING_WINDOW / 2 {
            self.write_flow(wire, None);
        }
    }
}
