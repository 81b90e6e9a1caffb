//! A scripted client and member around one connection. Frames and requests are compared as text.

mod closing;
mod codec;
mod connections;
mod consumers;
mod messages;
mod opening;
mod producers;
mod properties;
mod selectors;
mod show;
mod transactions;

use std::collections::VecDeque;

use bytes::{BufMut, BytesMut};
use keelmq_model::{
    Message, MessageKey, Name, Outcome, Reason, Refusal,
    admin::ObjectType,
    operation::{Answer, ConsumerId, ConversationId, Delivery, Event, MAX_CONSUMERS, Opened, Request, RequestId},
};

use super::{
    Connection,
    descriptor::*,
    encode::Writer,
    handshake::AMQP_HEADER,
    limits::*,
    performative::{ReceiveMode, Role, SendMode, Verdict},
    wire::{Wire, write_verdict},
};
use crate::Protocol;

const CHANGES: ConversationId = ConversationId([1; 16]);
const ACKNOWLEDGEMENTS: ConversationId = ConversationId([2; 16]);
const NOTHING: [&str; 0] = [];
const FAILED: Verdict = Verdict::Modified { failed: true, undeliverable_here: false };
const WIDE_OPEN: u32 = 1 << 30;

fn refusal(reason: Reason) -> Refusal {
    Refusal::new(reason, "why")
}

fn encoded(write: impl FnOnce(&mut Writer)) -> Vec<u8> {
    let mut output = BytesMut::new();
    write(&mut Writer::new(&mut output));
    output.to_vec()
}

fn text(body: &str) -> Vec<u8> {
    encoded(|writer| _ = writer.descriptor(VALUE).string(body))
}

/// Asserts that each line starts as its pattern does, where `*` in a pattern stands for any text.
#[track_caller]
fn assert_like<const N: usize>(lines: Vec<String>, patterns: [&str; N]) {
    let is_like = |(line, pattern): (&String, &str)| {
        let mut pieces = pattern.split('*');
        let start = line.strip_prefix(pieces.next().unwrap());
        pieces.fold(start, |rest, piece| Some(rest?.split_once(piece)?.1)).is_some()
    };
    assert!(lines.len() == N && lines.iter().zip(patterns).all(is_like), "{lines:#?} is not like {patterns:#?}");
}

/// An attach, as a client would send it.
#[derive(Clone, Copy)]
struct Attaching {
    name: &'static str,
    handle: u32,
    role: Role,
    send_mode: SendMode,
    receive_mode: ReceiveMode,
    /// The fields of our end of the link.
    terminus: fn(&mut Writer),
    max_message_size: u64,
}

const PRODUCER: Attaching = Attaching {
    name: "link",
    handle: 0,
    role: Role::Sender,
    send_mode: SendMode::Mixed,
    receive_mode: ReceiveMode::First,
    terminus: |terminus| _ = terminus.string("Q"),
    max_message_size: 0,
};
const CONSUMER: Attaching = Attaching { role: Role::Receiver, ..PRODUCER };
const PRESETTLED: Attaching = Attaching { send_mode: SendMode::Settled, ..CONSUMER };
const BROWSER: Attaching = Attaching { terminus: |source| _ = source.string("Q").nulls(5).symbol("copy"), ..CONSUMER };

struct Rig {
    connection: Connection,
    now_ms: u64,
    channel: u16,
    /// The session's incoming window, as each flow states it.
    window: u32,
    /// What the client has sent, what it has not read, and the transfer frames that it has.
    input: BytesMut,
    output: BytesMut,
    transfers_read: u32,
    requests: Vec<Request>,
    /// What the member has yet to answer.
    changes: VecDeque<RequestId>,
    tickets: VecDeque<u64>,
    drain: u64,
    consumer: ConsumerId,
}

impl Rig {
    fn new() -> Self {
        Self {
            connection: Connection::new(Name::new("QM1").unwrap(), CHANGES, ACKNOWLEDGEMENTS, 0),
            now_ms: 0,
            channel: 0,
            window: WIDE_OPEN,
            input: BytesMut::new(),
            output: BytesMut::new(),
            transfers_read: 0,
            requests: Vec::new(),
            changes: VecDeque::new(),
            tickets: VecDeque::new(),
            drain: 0,
            consumer: ConsumerId(0),
        }
    }

    fn in_session() -> Self {
        Self::with_limits(u32::MAX, WIDE_OPEN)
    }

    fn with_limits(frame_size: u32, window: u32) -> Self {
        let mut rig = Self { window, ..Self::new() };
        assert_like(rig.open(frame_size, 0).begin().frames(), ["AMQP 0", "open(", "begin("]);
        rig.requests();
        rig
    }

    fn as_qpid_jms() -> Self {
        let mut rig = Self::new();
        rig.bytes(AMQP_HEADER)
            .frame(OPEN, |open| _ = open.nulls(9).map(|map| _ = map.symbol("product").string("QpidJMS")));
        rig.begin().frames();
        rig
    }

    fn attached(link: Attaching) -> Self {
        Self::in_session().with(link)
    }

    /// Attaches a link to a queue that exists.
    fn with(mut self, link: Attaching) -> Self {
        self.attach(link).opened(ObjectType::LocalQueue, "Q");
        if !self.flush().tickets.is_empty() {
            self.answer(Ok(()));
        }
        self.frames();
        self.requests();
        self
    }

    /// A consumer that has been given `credit`, and has read and holds `held` messages, whose keys count from 0.
    fn holding(link: Attaching, credit: u32, held: u64) -> Self {
        let mut rig = Self::attached(link);
        rig.flow(0, credit).deliver(0..held);
        assert_eq!(rig.frames().len() as u64, held);
        rig.requests();
        rig
    }

    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.input.extend_from_slice(bytes);
        self
    }

    fn frame(&mut self, descriptor: u8, fields: impl FnOnce(&mut Writer)) -> &mut Self {
        Wire { output: &mut self.input, frame_size: 0, channel: self.channel }.frame(descriptor, fields);
        self
    }

    /// A frame with any body at all.
    fn raw(&mut self, body: &[u8]) -> &mut Self {
        self.input.put_u32(8 + body.len() as u32);
        self.input.put_slice(&[2, 0]);
        self.input.put_u16(self.channel);
        self.bytes(body)
    }

    fn open(&mut self, frame_size: u32, idle_ms: u32) -> &mut Self {
        self.bytes(AMQP_HEADER)
            .frame(OPEN, |open| _ = open.string("client").null().uint(frame_size).null().uint(idle_ms))
    }

    fn begin(&mut self) -> &mut Self {
        let window = self.window;
        self.frame(BEGIN, |begin| _ = begin.null().uint(0).uint(window).uint(WIDE_OPEN))
    }

    fn attach(&mut self, link: Attaching) -> &mut Self {
        self.frame(ATTACH, |attach| {
            attach.string(link.name).uint(link.handle).boolean(link.role == Role::Receiver);
            attach.ubyte(link.send_mode as u8).ubyte(link.receive_mode as u8);
            match link.role {
                Role::Sender => attach.null().composite(TARGET, link.terminus),
                Role::Receiver => attach.composite(SOURCE, link.terminus).null(),
            };
            attach.nulls(2).uint(0).ulong(link.max_message_size);
        })
    }

    fn link_flow(&mut self, handle: Option<u32>, count: u32, credit: u32, drain: bool, echo: bool) -> &mut Self {
        let (read, window) = (self.transfers_read, self.window);
        self.frame(FLOW, |flow| {
            flow.uint(read).uint(window).uint(0).uint(WIDE_OPEN).optional(handle, Writer::uint);
            flow.uint(count).uint(credit).null().boolean(drain).boolean(echo);
        })
    }

    fn flow(&mut self, count: u32, credit: u32) -> &mut Self {
        self.link_flow(Some(0), count, credit, false, false)
    }

    fn drain(&mut self, count: u32, credit: u32) -> &mut Self {
        self.link_flow(Some(0), count, credit, true, false)
    }

    fn widen(&mut self, window: u32) -> &mut Self {
        self.window = window;
        self.link_flow(None, 0, 0, false, false)
    }

    fn transfer(&mut self, handle: u32, id: u32, flags: impl FnOnce(&mut Writer), payload: &[u8]) -> &mut Self {
        let fields = |transfer: &mut Writer| flags(transfer.uint(handle).uint(id).binary(b"tag").uint(0));
        self.raw(&[&encoded(|writer| _ = writer.composite(TRANSFER, fields)), payload].concat())
    }

    fn send(&mut self, id: u32, payload: &[u8]) -> &mut Self {
        self.transfer(0, id, |_| {}, payload)
    }

    fn send_settled(&mut self, id: u32, payload: &[u8]) -> &mut Self {
        self.transfer(0, id, |flags| _ = flags.boolean(true), payload)
    }

    fn send_part(&mut self, id: u32, payload: &[u8]) -> &mut Self {
        self.transfer(0, id, |flags| _ = flags.null().boolean(true), payload)
    }

    fn dispose(&mut self, first: u32, last: u32, settled: bool, verdict: Option<Verdict>) -> &mut Self {
        self.frame(DISPOSITION, |disposition| {
            disposition.boolean(true).uint(first).uint(last).boolean(settled);
            verdict.into_iter().for_each(|verdict| write_verdict(disposition, verdict, None));
        })
    }

    fn settle(&mut self, id: u32, verdict: Verdict) -> &mut Self {
        self.dispose(id, id, true, Some(verdict))
    }

    fn detach(&mut self) -> &mut Self {
        self.frame(DETACH, |detach| _ = detach.uint(0).boolean(true))
    }

    fn end(&mut self) -> &mut Self {
        self.frame(END, |_| {})
    }

    fn close(&mut self) -> &mut Self {
        self.frame(CLOSE, |_| {})
    }

    fn flush(&mut self) -> &mut Self {
        let known = self.requests.len();
        self.connection.receive(&mut self.input, self.now_ms);
        self.connection.flush(self.now_ms, false, &mut self.output, &mut self.requests);
        for request in &self.requests[known..] {
            match *request {
                Request::Change { stamp, .. } => self.changes.push_back(stamp.id),
                Request::Inquire { ticket, .. } => self.tickets.push_back(ticket),
                Request::Attach { consumer, .. } => self.consumer = consumer,
                Request::Drain { ticket, .. } => self.drain = ticket,
                _ => {}
            }
        }
        self
    }

    /// Moves the clock to the connection's next deadline, which must be `now_ms`.
    #[track_caller]
    fn wait_until(&mut self, now_ms: u64) -> &mut Self {
        assert_eq!(self.flush().connection.deadline_ms(), Some(now_ms));
        self.now_ms = now_ms;
        self
    }

    fn frames(&mut self) -> Vec<String> {
        let frames = show::frames(&self.flush().output.split());
        self.transfers_read += frames.iter().filter(|frame| frame.contains("transfer(")).count() as u32;
        frames
    }

    fn requests(&mut self) -> Vec<String> {
        self.flush().requests.drain(..).map(|request| show::request(&request)).collect()
    }

    /// Answers the oldest inquiry.
    fn answer(&mut self, outcome: Outcome) -> &mut Self {
        let ticket = self.flush().tickets.pop_front().unwrap();
        self.connection.handle(Event::Answer { ticket, answer: outcome.map(|()| Answer::Done) });
        self
    }

    fn opened(&mut self, kind: ObjectType, base: &str) -> &mut Self {
        let (ticket, base) = (self.flush().tickets.pop_front().unwrap(), Name::new(base).unwrap());
        self.connection.handle(Event::Answer { ticket, answer: Ok(Answer::Opened(Opened { kind, base })) });
        self
    }

    /// Answers the oldest changes.
    fn outcomes(&mut self, outcomes: impl IntoIterator<Item = Outcome>) -> &mut Self {
        self.flush();
        for outcome in outcomes {
            self.connection.handle(Event::Outcome { id: self.changes.pop_front().unwrap(), outcome });
        }
        self
    }

    fn confirm(&mut self, count: usize) -> &mut Self {
        self.outcomes(vec![Ok(()); count])
    }

    fn refuse(&mut self, reason: Reason) -> &mut Self {
        self.outcomes([Err(refusal(reason))])
    }

    fn drained(&mut self, outcome: Outcome) -> &mut Self {
        self.flush();
        self.connection.handle(Event::Drained { consumer: self.consumer, ticket: self.drain, outcome });
        self
    }

    /// Delivers messages whose bodies name their keys.
    fn deliver(&mut self, keys: std::ops::Range<u64>) -> &mut Self {
        self.flush();
        keys.for_each(|key| _ = self.deliver_message(key, Message::text(format!("m{key}"))));
        self
    }

    fn deliver_message(&mut self, key: u64, message: Message) -> &mut Self {
        self.connection.handle(Event::Delivery { consumer: self.consumer, delivery: delivery(key, message) });
        self
    }
}

fn delivery(key: u64, message: Message) -> Delivery {
    Delivery { key: MessageKey(key), backout_count: 0, redelivered: false, parts: 0, message }
}
