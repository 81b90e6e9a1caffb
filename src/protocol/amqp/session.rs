//! A session: routes frames to its links, and gives each its turn.

use std::collections::{BTreeMap, VecDeque};

use keelmq_model::{Name, Reason, Refusal};

use super::{
    channel::{Channel, taken_back},
    error::{Error, FRAMING_ERROR, HANDLE_IN_USE, INVALID_FIELD, UNATTACHED_HANDLE},
    limits::{MAX_LINKS, MAX_NAME_LENGTH},
    link::{Cause, Link, LinkId},
    performative::{Attach, Begin, Disposition, Flow, Role, Transfer, Verdict},
    turn::{Flush, Shared, Slots, Turn},
};

#[derive(Debug)]
pub struct Session {
    /// Our number for the channel.
    number: u16,
    /// The client's number for it, until our `begin` is written.
    unanswered: Option<u16>,
    handle_max: u32,
    channel: Channel,
    /// By our handles. A client may use one of its own again before we have answered its detach, so they differ.
    links: Slots<Link>,
    handles: BTreeMap<u32, u16>,
    /// The links that get a turn at the next flush.
    awake: VecDeque<u16>,
    /// Why the session or its connection is closing.
    cause: Option<Cause>,
    client_ended: bool,
    /// What went wrong while it was closing.
    trouble: Option<Error>,
}

impl Session {
    pub fn new(number: u16, client_number: u16, begin: &Begin) -> Self {
        Self {
            number,
            unanswered: Some(client_number),
            handle_max: begin.handle_max,
            channel: Channel::new(begin),
            links: Slots::default(),
            handles: BTreeMap::new(),
            awake: VecDeque::new(),
            cause: None,
            client_ended: false,
            trouble: None,
        }
    }

    /// Finds a link that something has happened to.
    fn wake(&mut self, handle: u16) -> Option<&mut Link> {
        let link = self.links.get_mut(handle)?;
        if !std::mem::replace(&mut link.is_awake, true) {
            self.awake.push_back(handle);
        }
        Some(link)
    }

    /// Finds the link that an event is for, unless it has gone.
    pub fn link(&mut self, id: LinkId) -> Option<&mut Link> {
        self.wake(id.handle()).filter(|link| link.id == id)
    }

    fn attached(&mut self, client_handle: u32) -> Result<&mut Link, Error> {
        let link = self.handles.get(&client_handle).copied().and_then(|handle| self.wake(handle));
        link.ok_or_else(|| Error::violation(UNATTACHED_HANDLE, format!("no link has the handle {client_handle}")))
    }

    pub fn on_attach(&mut self, attach: &Attach, frame_size: usize, shared: &mut Shared) -> Result<(), Error> {
        let handle = self.links.vacancy();
        self.check_attach(attach, handle, shared.usage.links)?;
        shared.serial += 1;
        let mut link = Link::new(LinkId::new(shared.serial, self.number, handle), attach);
        link.predecessor = self.awake.iter().rev().find_map(|handle| {
            let other = self.links.get_mut(*handle)?;
            (other.is_closing() && other.role == attach.role && *other.name == *attach.name).then_some(other.id)
        });
        if self.cause.is_some() {
            link.ignore()
        } else {
            link.open(attach, frame_size, shared)?
        }
        shared.usage.links += 1;
        self.links.fill(handle, link);
        self.handles.insert(attach.handle, handle);
        self.wake(handle);
        Ok(())
    }

    fn check_attach(&self, attach: &Attach, handle: u16, links: usize) -> Result<(), Error> {
        if attach.handle as usize >= MAX_LINKS {
            let detail = format!("the handle {} is over the limit of {}", attach.handle, MAX_LINKS - 1);
            return Err(Error::violation(FRAMING_ERROR, detail));
        }
        if self.handles.contains_key(&attach.handle) {
            return Err(Error::violation(HANDLE_IN_USE, format!("a link already has the handle {}", attach.handle)));
        }
        if links >= MAX_LINKS || u32::from(handle) > self.handle_max {
            let detail = format!("a connection may have {MAX_LINKS} links, and a session no more than its handle-max");
            return Err(Error::refusal(Reason::HANDLE_NOT_AVAILABLE, detail));
        }
        let addresses = [&attach.source, &attach.target].into_iter().filter_map(|end| end.as_ref()?.address);
        if addresses.chain([attach.name]).any(|text| text.len() > MAX_NAME_LENGTH) {
            let detail = format!("a link's name or address is over the limit of {MAX_NAME_LENGTH} bytes");
            return Err(Error::violation(INVALID_FIELD, detail));
        }
        Ok(())
    }

    pub fn on_flow(&mut self, flow: &Flow) -> Result<(), Error> {
        self.channel.on_flow(flow);
        if let Some(handle) = flow.handle {
            self.attached(handle)?.on_flow(flow);
        }
        Ok(())
    }

    pub fn on_transfer(&mut self, transfer: &Transfer, shared: &mut Shared) -> Result<(), Error> {
        self.channel.on_transfer()?;
        self.attached(transfer.handle)?.on_transfer(transfer, shared)
    }

    pub fn on_disposition(&mut self, disposition: &Disposition, shared: &mut Shared) -> Result<(), Error> {
        let &Disposition { role, first, last, settled, state } = disposition;
        // Ids wrap, so `last` may be the smaller, but not by a little.
        if last < first && first - last <= i32::MAX as u32 {
            return Err(Error::violation(
                INVALID_FIELD,
                format!("a disposition runs backwards, from {first} to {last}"),
            ));
        }
        // We keep nothing of a put once it is answered, so a producer's settlement changes nothing.
        if role == Role::Sender || (state.verdict.is_none() && !settled) {
            return Ok(());
        }
        // An accept that finds no delivery means nothing, unless its transaction would commit without that message.
        if let (Some(id), Some(Verdict::Accepted)) = (state.transaction, state.verdict)
            && self.channel.may_have_taken_back(first, last)
        {
            let (named, found) = (u64::from(last.wrapping_sub(first)) + 1, self.channel.count_unsettled(first, last));
            if found < named && found + shared.transactions.held(id, self.number, first, last) < named {
                shared.transactions.spoil(id, &taken_back());
            }
        }
        while let Some((id, unsettled)) = self.channel.take_unsettled(first, last) {
            if let Some(consumer) = self.wake(unsettled.handle).and_then(Link::consumer) {
                consumer.on_verdict(id, unsettled.key, state, settled, shared);
            }
        }
        Ok(())
    }

    pub fn on_detach(&mut self, handle: u32, closed: bool) -> Result<(), Error> {
        self.attached(handle)?.on_detach(closed);
        self.handles.remove(&handle);
        Ok(())
    }

    pub fn on_end(&mut self) {
        self.client_ended = true;
        self.close(Cause::Client);
    }

    /// Closes every link.
    pub fn close(&mut self, cause: Cause) {
        self.cause = Some(cause);
        for handle in 0..self.links.end() {
            if let Some(link) = self.wake(handle) {
                link.close(cause);
            }
        }
    }

    /// Ends the consumers of a queue whose acknowledgement was refused, so that none believes that it held.
    pub fn fail_consumers(&mut self, queue: &Name, refusal: &Refusal) {
        for handle in 0..self.links.end() {
            let consumer = self.links.get_mut(handle).and_then(Link::consumer);
            if consumer.is_some_and(|consumer| consumer.queue() == queue)
                && let Some(link) = self.wake(handle)
            {
                link.check(Err(refusal.clone()));
            }
        }
    }

    /// Whether no link has anything left to do, once the session is closing.
    pub fn is_quiet(&self) -> bool {
        self.awake.is_empty()
    }

    /// Returns whether the session has ended.
    pub fn flush(&mut self, flush: &mut Flush) -> bool {
        flush.wire.channel = self.number;
        if let Some(client_number) = self.unanswered.take() {
            flush.wire.begin(client_number);
        }
        let earlier_trouble = flush.trouble.take();
        for _ in 0..self.awake.len() {
            let Some(handle) = self.awake.pop_front() else { break };
            self.give_turn(handle, flush);
        }
        // Whoever went first had the pick of the room.
        self.awake.rotate_left(self.awake.len().min(1));
        self.channel.flush(&mut flush.wire);
        if self.cause.is_some() && self.trouble.is_none() {
            self.trouble.clone_from(&flush.trouble);
        }
        flush.trouble = earlier_trouble.or(flush.trouble.take());

        let has_ended = self.client_ended && self.is_quiet();
        if has_ended {
            flush.shared.usage.links -= self.links.iter_mut().count();
            flush.wire.end(self.trouble.as_ref());
        }
        has_ended
    }

    fn give_turn(&mut self, handle: u16, flush: &mut Flush) {
        let predecessor =
            self.links.get_mut(handle).and_then(|link| link.predecessor).filter(|id| {
                self.links.get_mut(id.handle()).is_some_and(|other| other.id == *id && !other.is_closed())
            });
        let Some(link) = self.links.get_mut(handle) else { return };
        link.predecessor = predecessor;
        link.is_awake = link.advance(&mut Turn { flush, channel: &mut self.channel });
        if link.is_awake {
            self.awake.push_back(handle);
        } else if link.is_gone() {
            self.links.remove(handle);
            flush.shared.usage.links -= 1;
        }
    }

    /// Hands back what the client held, when nothing more will be written.
    pub fn break_off(&mut self, flush: &mut Flush) {
        for link in self.links.iter_mut() {
            link.break_off(&mut Turn { flush, channel: &mut self.channel });
        }
    }
}
