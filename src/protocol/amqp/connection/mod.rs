//! A connection: its handshake, its sessions, its time-outs and its end.

mod events;

use std::collections::BTreeMap;

use bytes::{Buf, BytesMut};
use keelmq_model::{
    Name, Reason, Refusal,
    operation::{ConversationId, Event, MAX_APPLICATION_LENGTH, Request},
};

use super::{
    error::{Error, FRAMING_ERROR, ILLEGAL_STATE, INVALID_FIELD, RESOURCE_LIMIT_EXCEEDED},
    handshake::Handshake,
    limits::*,
    link::Cause,
    member::Member,
    performative::{AMQP_FRAME, Begin, Frame, Open, Performative},
    session::Session,
    transaction::Transactions,
    turn::{Flush, Shared, Slots, Usage},
    wire::Wire,
};
use crate::Protocol;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    Opening(Handshake),
    Open,
    /// The client has sent `close`, and waits for ours.
    Closing,
    /// Nothing more is read. The next flush hands back what the client held.
    Broken,
    Finished,
}

/// One client's AMQP 1.0 connection, from its first byte.
#[derive(Debug)]
pub struct Connection {
    manager: Name,
    phase: Phase,
    /// Frames of the connection itself, which wait for the next flush.
    replies: BytesMut,
    /// What the client's `open` allows.
    frame_size: usize,
    channel_max: u16,
    heartbeat_ms: Option<u64>,
    /// By our channel numbers, which `channels` gives for the client's.
    sessions: Slots<Session>,
    channels: BTreeMap<u16, u16>,
    /// The session that went first in the last flush.
    first_session: u16,
    shared: Shared,
    /// Bytes of an unfinished frame that were left in the input.
    unread: usize,
    accepted_ms: u64,
    heard_ms: u64,
    was_paused: bool,
    spoke_ms: u64,
    link_deadline_ms: Option<u64>,
    is_quiescing: bool,
    /// What our `close` will say.
    farewell: Option<Error>,
    fault: Option<String>,
}

impl Connection {
    /// Acknowledgements need a conversation of their own, apart from all other `changes`. `accepted_ms` is the time now, in
    /// milliseconds since 1970.
    pub fn new(manager: Name, changes: ConversationId, acknowledgements: ConversationId, accepted_ms: u64) -> Self {
        Self {
            manager,
            phase: Phase::Opening(Handshake::FirstHeader),
            replies: BytesMut::new(),
            frame_size: MIN_FRAME_SIZE,
            channel_max: 0,
            heartbeat_ms: None,
            sessions: Slots::default(),
            channels: BTreeMap::new(),
            first_session: 0,
            shared: Shared {
                member: Member::new(changes, acknowledgements),
                transactions: Transactions::default(),
                usage: Usage::default(),
                serial: 0,
                wall_ms: accepted_ms,
                is_qpid_jms: false,
            },
            unread: 0,
            accepted_ms,
            heard_ms: 0,
            was_paused: false,
            spoke_ms: 0,
            link_deadline_ms: None,
            is_quiescing: false,
            farewell: None,
            fault: None,
        }
    }

    /// Takes one header or frame, and returns its length, which is 0 if it is not all there.
    fn step(&mut self, input: &[u8]) -> Result<usize, Error> {
        match &mut self.phase {
            Phase::Opening(Handshake::Done) | Phase::Open => {}
            Phase::Opening(handshake) => return handshake.step(input, &mut self.replies),
            Phase::Closing | Phase::Broken | Phase::Finished => return Ok(input.len()),
        }
        let Some(frame) = Frame::read(input)? else { return Ok(0) };
        if frame.kind != AMQP_FRAME {
            return Err(Error::violation(FRAMING_ERROR, format!("a frame is of type {}, not AMQP", frame.kind)));
        }
        if !frame.body.is_empty() {
            self.on_frame(frame.channel, frame.performative()?)?;
        }
        Ok(frame.size)
    }

    fn on_frame(&mut self, channel: u16, performative: Performative) -> Result<(), Error> {
        match (self.phase, performative) {
            (Phase::Opening(_), Performative::Open(open)) => self.on_open(&open),
            (Phase::Opening(_), _) => Err(Error::violation(ILLEGAL_STATE, "the first frame is not an open")),
            (_, Performative::Begin(begin)) => self.on_begin(channel, &begin),
            (_, Performative::Close) => {
                self.phase = Phase::Closing;
                self.sessions.iter_mut().for_each(|session| session.close(Cause::Client));
                Ok(())
            }
            (_, Performative::Open(_) | Performative::SaslInit { .. } | Performative::SaslResponse) => {
                Err(Error::violation(ILLEGAL_STATE, "the connection is already open"))
            }
            (_, performative) => self.on_session_frame(channel, performative),
        }
    }

    fn on_session_frame(&mut self, channel: u16, performative: Performative) -> Result<(), Error> {
        let Some(session) = self.channels.get(&channel).and_then(|number| self.sessions.get_mut(*number)) else {
            return Err(Error::violation(ILLEGAL_STATE, format!("no session has begun on channel {channel}")));
        };
        match performative {
            Performative::Transfer(transfer) => session.on_transfer(&transfer, &mut self.shared),
            Performative::Disposition(disposition) => session.on_disposition(&disposition, &mut self.shared),
            Performative::Flow(flow) => session.on_flow(&flow),
            Performative::Attach(attach) => session.on_attach(&attach, self.frame_size, &mut self.shared),
            Performative::Detach { handle, closed } => session.on_detach(handle, closed),
            _ => {
                session.on_end();
                self.channels.remove(&channel);
                Ok(())
            }
        }
    }

    fn on_open(&mut self, open: &Open) -> Result<(), Error> {
        if (open.max_frame_size as usize) < MIN_FRAME_SIZE {
            return Err(Error::violation(INVALID_FIELD, format!("max-frame-size must be at least {MIN_FRAME_SIZE}")));
        }
        if open.idle_timeout_ms.is_some_and(|ms| ms < MIN_IDLE_TIMEOUT_MS) {
            let detail = format!("idle-time-out must be at least {MIN_IDLE_TIMEOUT_MS} ms");
            return Err(Error::violation(INVALID_FIELD, detail));
        }
        self.frame_size = MAX_FRAME_SIZE.min(open.max_frame_size as usize);
        self.channel_max = open.channel_max.min(MAX_SESSIONS as u16 - 1);
        self.shared.is_qpid_jms = open.product == Some("QpidJMS");
        self.heartbeat_ms = open.idle_timeout_ms.map(|ms| u64::from(ms / 2));
        let wire = &mut Wire { output: &mut self.replies, frame_size: self.frame_size, channel: 0 };
        wire.open(&self.manager, self.is_quiescing);
        self.phase = Phase::Open;
        if self.is_quiescing {
            wire.close(self.farewell.as_ref());
            self.phase = Phase::Broken;
        } else if let Some(name) = (1..=MAX_APPLICATION_LENGTH).rev().find_map(|end| open.container_id.get(..end)) {
            self.shared.member.request(Request::Introduce(name.into()));
        }
        Ok(())
    }

    fn on_begin(&mut self, channel: u16, begin: &Begin) -> Result<(), Error> {
        if usize::from(channel) >= MAX_SESSIONS {
            let detail = format!("channel {channel} is over the limit of {}", MAX_SESSIONS - 1);
            return Err(Error::violation(FRAMING_ERROR, detail));
        }
        if begin.remote_channel.is_some() || self.channels.contains_key(&channel) {
            return Err(Error::violation(
                ILLEGAL_STATE,
                format!("the begin on channel {channel} starts no new session"),
            ));
        }
        let number = self.sessions.vacancy();
        if number > self.channel_max {
            let detail = format!("this connection may have {} sessions", self.channel_max + 1);
            return Err(Error::refusal(Reason::HANDLE_NOT_AVAILABLE, detail));
        }
        let mut session = Session::new(number, channel, begin);
        if self.is_quiescing {
            session.close(Cause::Quiesce);
        }
        self.sessions.fill(number, session);
        self.channels.insert(channel, number);
        Ok(())
    }

    /// Ends the connection at once, with a `close` if the handshake has come far enough for one.
    fn fail(&mut self, error: &Error) {
        let wire = &mut Wire { output: &mut self.replies, frame_size: self.frame_size, channel: 0 };
        if self.phase == Phase::Opening(Handshake::Done) {
            wire.open(&self.manager, true);
        }
        if matches!(self.phase, Phase::Opening(Handshake::Done) | Phase::Open) {
            wire.close(Some(error));
        }
        self.fault = Some(error.cause().detail.clone());
        self.phase = Phase::Broken;
    }

    /// When the client's silence ends the connection.
    fn patience_ms(&self) -> Option<u64> {
        match self.phase {
            Phase::Opening(_) => Some(HANDSHAKE_TIMEOUT_MS),
            Phase::Open => Some(self.heard_ms + IDLE_TIMEOUT_MS),
            _ => None,
        }
    }

    fn check_silence(&mut self, now_ms: u64, input_paused: bool) {
        if std::mem::replace(&mut self.was_paused, input_paused) || input_paused {
            self.heard_ms = now_ms;
        }
        if self.patience_ms().is_some_and(|deadline_ms| now_ms >= deadline_ms) {
            let detail = match self.phase {
                Phase::Open => {
                    format!("the client sent nothing, not even a heartbeat, for {} s", IDLE_TIMEOUT_MS / 1000)
                }
                _ => format!("the client did not open the connection within {} s", HANDSHAKE_TIMEOUT_MS / 1000),
            };
            self.fail(&Error::violation(RESOURCE_LIMIT_EXCEEDED, detail));
        }
    }

    fn flush_sessions(&mut self, now_ms: u64, output: &mut BytesMut) {
        let mut flush = start_flush(now_ms, output, self.frame_size, &mut self.shared);
        let count = self.sessions.end();
        // Each goes first in turn, since the first has the pick of the room in the output.
        self.first_session = if self.first_session + 1 < count { self.first_session + 1 } else { 0 };
        for number in (self.first_session..count).chain(0..self.first_session) {
            if self.sessions.get_mut(number).is_some_and(|session| session.flush(&mut flush)) {
                self.sessions.remove(number);
            }
        }
        self.link_deadline_ms = flush.deadline_ms;
        flush.wire.channel = 0;
        if self.phase == Phase::Closing || self.is_quiescing {
            self.farewell = self.farewell.take().or(flush.trouble);
            if self.sessions.iter_mut().all(|session| session.is_quiet()) {
                flush.wire.close(self.farewell.as_ref());
                self.phase = Phase::Finished;
            }
        }
        if flush.wire.output.is_empty() && self.heartbeat_ms.is_some_and(|ms| now_ms >= self.spoke_ms + ms) {
            flush.wire.heartbeat();
        }
    }

    fn break_off(&mut self, now_ms: u64) {
        let unsent = &mut BytesMut::new();
        let mut flush = start_flush(now_ms, unsent, self.frame_size, &mut self.shared);
        std::mem::take(&mut self.sessions).iter_mut().for_each(|session| session.break_off(&mut flush));
        self.shared.usage = Usage::default();
        self.phase = Phase::Finished;
    }
}

fn start_flush<'a>(now_ms: u64, output: &'a mut BytesMut, frame_size: usize, shared: &'a mut Shared) -> Flush<'a> {
    // What the client has settled goes before any credit, drain or detach that followed it.
    shared.member.acknowledge();
    let wire = Wire { output, frame_size, channel: 0 };
    Flush { now_ms, wire, shared, scratch: BytesMut::new(), deadline_ms: None, trouble: None }
}

impl Protocol for Connection {
    const NAME: &str = "AMQP";

    fn receive(&mut self, input: &mut BytesMut, now_ms: u64) {
        if input.len() > self.unread {
            self.heard_ms = now_ms;
        }
        self.shared.wall_ms = self.accepted_ms + now_ms;
        let mut rest = &input[..];
        while !rest.is_empty() {
            match self.step(rest) {
                Ok(0) => break,
                Ok(length) => rest = &rest[length..],
                Err(error) => self.fail(&error),
            }
        }
        self.unread = rest.len();
        input.advance(input.len() - self.unread);
    }

    fn handle(&mut self, event: Event) {
        self.on_event(event);
    }

    fn flush(&mut self, now_ms: u64, input_paused: bool, output: &mut BytesMut, requests: &mut Vec<Request>) {
        self.check_silence(now_ms, input_paused);
        output.extend_from_slice(&std::mem::take(&mut self.replies));
        match self.phase {
            Phase::Open | Phase::Closing => self.flush_sessions(now_ms, output),
            Phase::Broken => self.break_off(now_ms),
            Phase::Opening(_) | Phase::Finished => {}
        }
        if !output.is_empty() {
            self.spoke_ms = now_ms;
        }
        self.shared.member.hand_over(requests);
    }

    fn deadline_ms(&self) -> Option<u64> {
        let heartbeat_ms = self.heartbeat_ms.map(|ms| self.spoke_ms + ms);
        let deadlines = [self.patience_ms(), heartbeat_ms, self.link_deadline_ms];
        deadlines.into_iter().flatten().min().filter(|_| !self.is_finished())
    }

    fn backlog(&self) -> usize {
        self.shared.usage.backlog
    }

    fn quiesce(&mut self, why: Refusal) {
        if matches!(self.phase, Phase::Opening(_) | Phase::Open) && !self.is_quiescing {
            self.is_quiescing = true;
            self.farewell = Some(why.into());
            self.sessions.iter_mut().for_each(|session| session.close(Cause::Quiesce));
        }
    }

    fn disconnect(&mut self) {
        if self.phase != Phase::Finished {
            self.phase = Phase::Broken;
        }
    }

    fn is_finished(&self) -> bool {
        self.phase == Phase::Finished
    }

    fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }
}
