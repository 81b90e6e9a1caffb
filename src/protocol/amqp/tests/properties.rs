//! Seeded properties: of the codec, of hostile input, and of a consumer against a queue that lags.

use std::collections::BTreeSet;

use bytes::Bytes;
use keelmq_model::operation::{Change, Inquiry};
use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};

use super::*;
use crate::amqp::{decode::Reader, handshake::SASL_HEADER, message};

#[derive(Debug, Clone)]
enum Tree {
    Number(u32),
    Text(String),
    List(Vec<Tree>),
}

impl Tree {
    fn any() -> impl Strategy<Value = Self> {
        let number = (any::<u32>(), 0..32u32).prop_map(|(number, shift)| Self::Number(number >> shift));
        let leaf = prop_oneof![number, ".{0,120}".prop_map(Self::Text)];
        leaf.prop_recursive(5, 40, 6, |inner| vec(inner, 0..6).prop_map(Self::List))
    }

    fn write(&self, writer: &mut Writer) {
        match self {
            Self::Number(number) => writer.uint(*number),
            Self::Text(text) => writer.string(text),
            Self::List(items) => writer.composite(OPEN, |list| items.iter().for_each(|item| item.write(list))),
        };
    }

    fn show(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => format!("'{text}'"),
            Self::List(items) => format!("open({})", items.iter().map(Self::show).collect::<Vec<_>>().join(" ")),
        }
    }
}

/// A client that uses every kind of frame.
fn script() -> Vec<u8> {
    let mut rig = Rig::new();
    rig.bytes(SASL_HEADER).frame(SASL_INIT, |init| _ = init.symbol("ANONYMOUS")).open(512, 1000).begin().raw(&[]);
    rig.attach(CONSUMER).attach(Attaching { handle: 1, ..PRODUCER }).attach(Attaching { handle: 2, ..PRESETTLED });
    rig.flow(0, 3).link_flow(Some(2), 0, 2, true, true);
    let payload = encoded(|writer| {
        writer.composite(HEADER, |header| _ = header.boolean(true).ubyte(5).uint(1000));
        writer.composite(PROPERTIES, |fields| _ = fields.ulong(1).nulls(3).string("R").binary(b"c"));
        writer.descriptor(VALUE).map(|map| _ = map.string("k").symbols(&["a", "b"]));
    });
    rig.transfer(1, 0, |_| {}, &payload).transfer(1, 1, |flags| _ = flags.null().boolean(true), &payload[..9]);
    rig.transfer(1, 1, |flags| _ = flags.boolean(true), &payload[9..]);
    rig.frame(ATTACH, |attach| _ = attach.string("t").uint(3).boolean(false).nulls(3).composite(COORDINATOR, |_| {}));
    rig.attach(Attaching { handle: 4, terminus: |source| _ = source.nulls(4).boolean(true), ..CONSUMER });
    let id = |fields: &mut Writer| _ = fields.binary(&1u64.to_be_bytes());
    rig.transfer(3, 2, |_| {}, &encoded(|writer| _ = writer.descriptor(VALUE).composite(DECLARE, |_| {})));
    rig.transfer(1, 3, |flags| _ = flags.nulls(3).composite(TRANSACTIONAL_STATE, id), &payload);
    rig.frame(DISPOSITION, |fields| {
        fields.boolean(true).uint(2).nulls(2).composite(TRANSACTIONAL_STATE, |state| {
            id(state);
            state.composite(ACCEPTED, |_| {});
        });
    });
    rig.transfer(3, 4, |_| {}, &encoded(|writer| _ = writer.descriptor(VALUE).composite(DISCHARGE, id)));
    rig.dispose(0, 0, false, Some(Verdict::Accepted)).settle(1, FAILED).drain(3, 1).detach().end().close();
    rig.input.to_vec()
}

/// A member with one queue, which acts on requests and sends events only when told to.
#[derive(Default)]
struct Queue {
    ready: BTreeSet<u64>,
    held: BTreeSet<u64>,
    removed: Vec<u64>,
    /// The last consumer to attach, its limit, and the deliveries made to it.
    consumer: Option<(ConsumerId, u64, u64)>,
    events: VecDeque<Event>,
}

impl Queue {
    fn of(depth: u64) -> Self {
        Self { ready: (0..depth).collect(), ..Self::default() }
    }

    fn take(&mut self, request: Request) {
        let mut drained = None;
        match request {
            Request::Inquire { ticket, inquiry: Inquiry::Open(base) } => {
                let answer = Ok(Answer::Opened(Opened { kind: ObjectType::LocalQueue, base }));
                self.events.push_back(Event::Answer { ticket, answer });
            }
            Request::Inquire { ticket, .. } => {
                self.events.push_back(Event::Answer { ticket, answer: Ok(Answer::Done) })
            }
            Request::Attach { consumer, .. } => self.consumer = Some((consumer, 0, 0)),
            Request::Credit { limit, .. } => self.consumer.iter_mut().for_each(|consumer| consumer.1 = limit),
            Request::Drain { consumer, ticket } => drained = Some(Event::Drained { consumer, ticket, outcome: Ok(()) }),
            Request::Release { keys, .. } => self.ready.extend(keys.iter().filter_map(|key| self.held.take(&key.0))),
            Request::Bar { .. } | Request::Claim(_) | Request::Unclaim(_) | Request::Introduce(_) => {}
            Request::Detach { .. } => {
                self.consumer = None;
                self.ready.append(&mut self.held);
            }
            Request::Change { stamp, change } => {
                if let Change::Remove { keys, .. } | Change::Acknowledge { removed: keys, .. } = change {
                    self.removed.extend(keys.iter().filter_map(|key| self.held.take(&key.0)));
                }
                self.events.push_back(Event::Outcome { id: stamp.id, outcome: Ok(()) });
            }
        }
        while let Some((consumer, limit, made)) = &mut self.consumer
            && made < limit
            && let Some(key) = self.ready.pop_first()
        {
            *made += 1;
            self.held.insert(key);
            let delivery = delivery(key, Message::text(format!("m{key}")));
            self.events.push_back(Event::Delivery { consumer: *consumer, delivery });
        }
        self.events.extend(drained);
    }

    fn serve(&mut self, rig: &mut Rig, requests: usize, events: usize) {
        let requests = requests.min(rig.flush().requests.len());
        rig.requests.drain(..requests).for_each(|request| self.take(request));
        self.events.drain(..events.min(self.events.len())).for_each(|event| rig.connection.handle(event));
    }

    fn catch_up(&mut self, rig: &mut Rig) {
        while !rig.flush().requests.is_empty() || !self.events.is_empty() {
            self.serve(rig, usize::MAX, usize::MAX);
        }
    }
}

#[derive(Debug, Clone)]
enum Move {
    Flow { credit: u32, drain: bool },
    Window(u32),
    Serve { requests: usize, events: usize },
    Read,
}

fn moves() -> impl Strategy<Value = Vec<Move>> {
    let one = prop_oneof![
        2 => (0..8u32, any::<bool>()).prop_map(|(credit, drain)| Move::Flow { credit, drain }),
        1 => (0..4u32).prop_map(Move::Window),
        4 => (0..4usize, 0..4usize).prop_map(|(requests, events)| Move::Serve { requests, events }),
        2 => Just(Move::Read),
    ];
    vec(one, 0..120)
}

/// What a consuming client knows.
#[derive(Default)]
struct Client {
    delivery_count: u32,
    got: Vec<u64>,
}

impl Client {
    /// Reads and accepts what has been written.
    fn read(&mut self, rig: &mut Rig) {
        for frame in rig.frames() {
            if let Some((_, key)) = frame.split_once("77:'m") {
                rig.settle(self.got.len() as u32, Verdict::Accepted);
                self.got.push(key.trim_end_matches('\'').parse().unwrap());
                self.delivery_count += 1;
            } else if frame.starts_with("flow(") {
                self.delivery_count = frame.split(' ').nth(5).unwrap().parse().unwrap();
            }
        }
    }
}

fn config() -> ProptestConfig {
    ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn values_read_back_and_no_prefix_of_one_passes(tree in Tree::any(), cut: Index) {
        let bytes = encoded(|writer| tree.write(writer.descriptor(VALUE)));
        prop_assert_eq!(show::values(&bytes), format!("77:{}", tree.show()));
        prop_assert!(Reader::new(&bytes[..cut.index(bytes.len())]).value().is_err());
    }

    #[test]
    fn any_body_comes_back_as_it_was_sent(tree in Tree::any()) {
        let sent = encoded(|writer| tree.write(writer.descriptor(VALUE)));
        let delivery = delivery(0, message::read(&sent, 0, Bytes::copy_from_slice).unwrap().message);
        let mut returned = BytesMut::new();
        message::write_head(&delivery, &Name::new("Q").unwrap(), &mut returned);
        returned.extend_from_slice(&delivery.message.body);
        prop_assert!(returned.ends_with(&sent));
    }

    #[test]
    fn arbitrary_bytes_get_well_formed_answers(bytes in vec(any::<u8>(), 0..64), descriptor in OPEN..=CLOSE) {
        let list = [&[0, 0x53, descriptor, 0xc0, bytes.len() as u8], &bytes[..]].concat();
        Rig::new().bytes(&bytes).frames();
        Rig::in_session().bytes(&bytes).frames();
        Rig::attached(PRODUCER).raw(&list).frames();
        let mut rig = Rig::attached(PRODUCER);
        let rejections = rig.send(0, &bytes).frames().len();
        prop_assert_eq!(rejections + rig.requests().len(), 1);
    }

    #[test]
    fn a_damaged_conversation_gets_well_formed_answers_and_ends(damage in vec(any::<(Index, u8)>(), 1..4), step in 1..80usize) {
        let (mut bytes, mut rig, mut queue) = (script(), Rig::new(), Queue::of(6));
        damage.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        for chunk in bytes.chunks(step) {
            queue.catch_up(rig.bytes(chunk));
            rig.frames();
        }
        for _ in 0..2 {
            rig.now_ms += IDLE_TIMEOUT_MS;
            rig.frames();
        }
        prop_assert!(rig.connection.is_finished());
    }

    #[test]
    fn any_split_of_the_input_gives_the_same_result(damage in vec(any::<(Index, u8)>(), 0..2), cuts in vec(any::<Index>(), 0..30)) {
        let mut bytes = script();
        damage.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        let run = |cuts: BTreeSet<usize>| {
            let (mut rig, mut start) = (Rig::new(), 0);
            for end in cuts.into_iter().chain([bytes.len()]) {
                rig.bytes(&bytes[std::mem::replace(&mut start, end)..end]);
                rig.connection.receive(&mut rig.input, 0);
            }
            let requests = rig.flush().requests.clone();
            Queue::of(6).catch_up(&mut rig);
            (requests, rig.frames(), rig.connection.fault().is_some())
        };
        prop_assert_eq!(run(cuts.iter().map(|cut| cut.index(bytes.len())).collect()), run(BTreeSet::new()));
    }

    #[test]
    fn a_consumer_gets_each_message_once_and_in_order_however_its_credit_moves(moves in moves(), link in 0..2usize) {
        const DEPTH: u64 = 40;
        let (mut rig, mut queue, mut client) = (Rig::in_session(), Queue::of(DEPTH), Client::default());
        rig.attach([CONSUMER, PRESETTLED][link]);
        for next in moves {
            match next {
                Move::Flow { credit, drain } => _ = rig.link_flow(Some(0), client.delivery_count, credit, drain, false),
                Move::Window(window) => _ = rig.widen(window),
                Move::Serve { requests, events } => queue.serve(&mut rig, requests, events),
                Move::Read => client.read(&mut rig),
            }
        }
        let limit = client.delivery_count + 1000;
        queue.catch_up(rig.widen(WIDE_OPEN).drain(client.delivery_count, 1000));
        client.read(&mut rig);
        queue.catch_up(&mut rig);
        let all: Vec<_> = (0..DEPTH).collect();
        prop_assert_eq!((&client.got, &queue.removed, client.delivery_count), (&all, &all, limit));
        prop_assert_eq!(rig.connection.backlog(), 0);
    }
}
