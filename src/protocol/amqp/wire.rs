//! The frames that we send.

use bytes::{Buf, BufMut, BytesMut};
use keelmq_model::Name;

use super::{
    descriptor::*,
    encode::Writer,
    error::Error,
    limits::{IDLE_TIMEOUT_MS, INCOMING_WINDOW, MAX_FRAME_SIZE, MAX_LINKS, MAX_MESSAGE_SIZE, MAX_SESSIONS},
    performative::{AMQP_FRAME, Attach, Role, SASL_FRAME, SendMode, Verdict},
    terminus::Terminus,
    transaction::TransactionId,
};

/// We send whatever the client's window allows. Some clients read this number as signed.
const OUTGOING_WINDOW: u32 = i32::MAX as u32;
/// More than any frame takes for all but the description of its error.
const ERROR_OVERHEAD: usize = 160;

/// What a flow frame says of a link.
#[derive(Debug, Clone, Copy)]
pub struct LinkFlow {
    pub handle: u16,
    pub delivery_count: u32,
    pub credit: u32,
    pub drain: bool,
    /// A standby now has its queue.
    pub is_activated: bool,
}

/// The state in which we leave a delivery.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ruling {
    Plain(Verdict),
    /// It holds if the transaction commits.
    Within(TransactionId, Verdict),
    Declared(TransactionId),
}

impl From<Verdict> for Ruling {
    fn from(verdict: Verdict) -> Self {
        Self::Plain(verdict)
    }
}

/// A run of deliveries with one verdict.
#[derive(Debug)]
struct Run {
    first: u32,
    last: u32,
    settled: bool,
    ruling: Ruling,
    error: Option<Error>,
}

/// Verdicts that the client has yet to hear, with neighbours joined into ranges.
#[derive(Debug, Default)]
pub struct Verdicts(Vec<Run>);

impl Verdicts {
    pub fn add(&mut self, id: u32, settled: bool, ruling: Ruling, error: Option<Error>) {
        match self.0.last_mut() {
            Some(run)
                if run.last.checked_add(1) == Some(id)
                    && (run.settled, run.ruling, &run.error) == (settled, ruling, &error) =>
            {
                run.last = id;
            }
            _ => self.0.push(Run { first: id, last: id, settled, ruling, error }),
        }
    }
}

/// The output, as one channel sees it.
pub struct Wire<'a> {
    pub output: &'a mut BytesMut,
    /// The longest frame that the client takes.
    pub frame_size: usize,
    pub channel: u16,
}

impl Wire<'_> {
    fn start(&mut self, kind: u8) -> usize {
        let (start, [high, low]) = (self.output.len(), self.channel.to_be_bytes());
        self.output.extend_from_slice(&[0, 0, 0, 0, 2, kind, high, low]);
        start
    }

    fn finish(&mut self, start: usize) {
        let size = (self.output.len() - start) as u32;
        self.output[start..start + 4].copy_from_slice(&size.to_be_bytes());
    }

    pub fn frame(&mut self, descriptor: u8, fields: impl FnOnce(&mut Writer)) {
        let start = self.start(if descriptor >= SASL_MECHANISMS { SASL_FRAME } else { AMQP_FRAME });
        Writer::new(self.output).composite(descriptor, fields);
        self.finish(start);
    }

    pub fn heartbeat(&mut self) {
        let start = self.start(AMQP_FRAME);
        self.finish(start);
    }

    /// `refusing` warns the client that a `close` with the reason comes next.
    pub fn open(&mut self, manager: &Name, refusing: bool) {
        self.frame(OPEN, |open| {
            open.string(manager.as_str()).null().uint(MAX_FRAME_SIZE as u32).ushort(MAX_SESSIONS as u16 - 1);
            open.uint(IDLE_TIMEOUT_MS as u32 / 2)
                .nulls(2)
                .symbols(&["ANONYMOUS-RELAY", "DELAYED_DELIVERY"])
                .null()
                .map(|properties| {
                    properties.symbol("product").string("KeelMQ").symbol("version").string(env!("CARGO_PKG_VERSION"));
                    if refusing {
                        properties.symbol("amqp:connection-establishment-failed").boolean(true);
                    }
                });
        });
    }

    pub fn begin(&mut self, remote_channel: u16) {
        self.frame(BEGIN, |begin| {
            begin.ushort(remote_channel).uint(0).uint(INCOMING_WINDOW).uint(OUTGOING_WINDOW).uint(MAX_LINKS as u32 - 1);
        });
    }

    /// Answers `attach`. A refusal has no terminus of `ours`.
    pub fn attach(&mut self, handle: u16, attach: &Attach, ours: Option<&Terminus>) {
        self.frame(ATTACH, |reply| {
            reply.string(attach.name).uint(handle.into()).boolean(attach.role == Role::Sender);
            reply.ubyte(attach.send_mode as u8).ubyte(attach.receive_mode as u8);
            match (attach.role, &attach.source, ours) {
                (Role::Sender, Some(theirs), _) => theirs.write_address(SOURCE, reply),
                (Role::Receiver, _, Some(ours)) => ours.write_source(reply),
                _ => _ = reply.null(),
            }
            match (attach.role, &attach.target, ours) {
                (Role::Receiver, Some(theirs), _) => theirs.write_address(TARGET, reply),
                (Role::Sender, _, Some(ours)) => ours.write_target(reply),
                _ => _ = reply.null(),
            }
            let initial_delivery_count = (attach.role == Role::Receiver).then_some(0);
            reply.nulls(2).optional(initial_delivery_count, Writer::uint).ulong(MAX_MESSAGE_SIZE as u64);
        });
    }

    pub fn flow(&mut self, next_incoming_id: u32, next_outgoing_id: u32, link: Option<LinkFlow>) {
        self.frame(FLOW, |flow| {
            flow.uint(next_incoming_id).uint(INCOMING_WINDOW).uint(next_outgoing_id).uint(OUTGOING_WINDOW);
            if let Some(link) = link {
                flow.uint(link.handle.into()).uint(link.delivery_count).uint(link.credit).null().boolean(link.drain);
                if link.is_activated {
                    flow.null().map(|properties| _ = properties.symbol("mq:active").boolean(true));
                }
            }
        });
    }

    /// Writes as much of `payload` as one frame holds.
    pub fn transfer(&mut self, handle: u16, id: u32, mode: SendMode, payload: &mut impl Buf) {
        let start = self.start(AMQP_FRAME);
        Writer::new(self.output).composite(TRANSFER, |transfer| {
            transfer.uint(handle.into()).uint(id).binary(&id.to_be_bytes()).uint(0);
            transfer.boolean(mode == SendMode::Settled).boolean(false);
        });
        let end = self.output.len();
        let room = self.frame_size - (end - start);
        if payload.remaining() > room {
            // The last field is `more`.
            self.output[end - 1] = code::TRUE;
        }
        self.output.put(payload.take(room));
        self.finish(start);
    }

    /// It also says `more`, which `aborted` overrides. A client that ignores `aborted`, as rhea does, then waits for
    /// the rest instead of handing its application a message that is cut short.
    pub fn abort(&mut self, handle: u16, id: u32) {
        self.frame(TRANSFER, |transfer| {
            transfer.uint(handle.into()).uint(id).nulls(2).boolean(true).boolean(true).nulls(3).boolean(true);
        });
    }

    /// Writes and forgets `verdicts`. `role` is ours.
    pub fn dispositions(&mut self, role: Role, verdicts: &mut Verdicts) {
        let frame_size = self.frame_size;
        for run in std::mem::take(&mut verdicts.0) {
            self.frame(DISPOSITION, |disposition| {
                disposition.boolean(role == Role::Receiver).uint(run.first).uint(run.last).boolean(run.settled);
                write_ruling(disposition, run.ruling, run.error.as_ref().map(|error| (error, frame_size)));
            });
        }
    }

    pub fn detach(&mut self, handle: u16, closed: bool, error: Option<&Error>) {
        let error = error.map(|error| (error, self.frame_size));
        self.frame(DETACH, |detach| write_error(detach.uint(handle.into()).boolean(closed), error));
    }

    pub fn end(&mut self, error: Option<&Error>) {
        let error = error.map(|error| (error, self.frame_size));
        self.frame(END, |end| write_error(end, error));
    }

    pub fn close(&mut self, error: Option<&Error>) {
        let error = error.map(|error| (error, self.frame_size));
        self.frame(CLOSE, |close| write_error(close, error));
    }
}

fn write_ruling(writer: &mut Writer, ruling: Ruling, error: Option<(&Error, usize)>) {
    match ruling {
        Ruling::Plain(verdict) => write_verdict(writer, verdict, error),
        Ruling::Within(id, verdict) => {
            writer.composite(TRANSACTIONAL_STATE, |state| {
                write_verdict(state.binary(&id.0.to_be_bytes()), verdict, error)
            });
        }
        Ruling::Declared(id) => _ = writer.composite(DECLARED, |declared| _ = declared.binary(&id.0.to_be_bytes())),
    }
}

/// `error` says why a delivery is rejected, and comes with the size of frame that it must fit.
pub fn write_verdict(writer: &mut Writer, verdict: Verdict, error: Option<(&Error, usize)>) {
    match verdict {
        Verdict::Accepted => writer.composite(ACCEPTED, |_| {}),
        Verdict::Released => writer.composite(RELEASED, |_| {}),
        Verdict::Rejected => writer.composite(REJECTED, |rejected| write_error(rejected, error)),
        Verdict::Modified { failed, undeliverable_here } => {
            writer.composite(MODIFIED, |modified| _ = modified.boolean(failed).boolean(undeliverable_here))
        }
    };
}

fn write_error(writer: &mut Writer, error: Option<(&Error, usize)>) {
    let Some((error, frame_size)) = error else { return };
    let mut description = error.cause().to_string();
    while description.len() > frame_size - ERROR_OVERHEAD {
        description.pop();
    }
    writer.composite(ERROR, |fields| {
        fields.symbol(error.condition()).string(&description);
        fields.map(|info| _ = info.symbol("reason-code").int(error.cause().reason.0.into()));
    });
}
