//! An AMQP client that others wrote, while members fail.

use std::{collections::VecDeque, ops::Range, sync::mpsc};

use fe2o3_amqp::{
    Connection, Delivery, Receiver, Sender, Session,
    connection::ConnectionHandle,
    link::receiver::CreditMode,
    session::SessionHandle,
    types::messaging::{AmqpValue, Header, Message, Outcome},
};
use tokio::time::timeout;

use crate::harness::{Group, PATIENCE, numbered, until};

/// A connection with one session.
pub struct Peer {
    pub connection: ConnectionHandle<()>,
    pub session: SessionHandle<()>,
}

impl Peer {
    pub async fn of(group: &Group, member: usize) -> Self {
        let url = format!("amqp://app:secret@{}", group.amqp_address(member));
        let mut connection = soon(Connection::open("test", url.as_str())).await.unwrap();
        let session = soon(Session::begin(&mut connection)).await.unwrap();
        Self { connection, session }
    }

    pub async fn sender(&mut self, queue: &str) -> Sender {
        soon(Sender::attach(&mut self.session, "sender", queue)).await.unwrap()
    }

    /// A receiver that renews its `credit` as it settles.
    pub async fn receiver(&mut self, queue: &str, credit: u32) -> Receiver {
        let receiver = Receiver::builder().name("receiver").source(queue).credit_mode(CreditMode::Auto(credit));
        soon(receiver.auto_accept(false).attach(&mut self.session)).await.unwrap()
    }
}

pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(PATIENCE, future).await.expect("the member did not answer")
}

pub fn durable(number: u32) -> Message<AmqpValue<String>> {
    Message::builder().header(Header { durable: true, ..Header::default() }).value(number.to_string()).build()
}

/// Puts the numbers with many under way at once, and asserts that each is accepted.
pub async fn put(sender: &mut Sender, numbers: impl Iterator<Item = u32>) {
    let (mut numbers, mut under_way) = (numbers.fuse(), VecDeque::new());
    loop {
        while under_way.len() < 200
            && let Some(number) = numbers.next()
        {
            under_way.push_back(soon(sender.send_batchable(durable(number))).await.unwrap());
        }
        let Some(outcome) = under_way.pop_front() else { return };
        let outcome = soon(outcome).await.unwrap();
        assert!(outcome.is_accepted(), "{outcome:?}");
    }
}

/// The next message, unsettled, with its number and its delivery count.
pub async fn hold(receiver: &mut Receiver) -> (Delivery<String>, u32, u32) {
    let delivery = soon(receiver.recv::<String>()).await.unwrap();
    let (number, count) =
        (delivery.body().parse().unwrap(), delivery.message().header.as_ref().unwrap().delivery_count);
    (delivery, number, count)
}

/// Accepts the next messages, and asserts that they are the numbers.
pub async fn get(receiver: &mut Receiver, numbers: Range<u32>) {
    for expected in numbers {
        let (delivery, number, _) = hold(receiver).await;
        assert_eq!(number, expected);
        receiver.accept(&delivery).await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn clients_on_followers_lose_and_repeat_nothing_when_the_leader_is_killed() {
    let mut group = Group::start(3);
    group.define("Q", &[("MAXDEPTH", "10000000")]);
    let (leader, followers) = (group.leader(), group.followers());
    let (mut producer, mut consumer) = (Peer::of(&group, followers[0]).await, Peer::of(&group, followers[1]).await);
    let (mut sender, mut receiver) = (producer.sender("Q").await, consumer.receiver("Q", 100).await);

    let (stop, stopped) = mpsc::channel();
    let putting = tokio::spawn(async move {
        let mut count = 0;
        put(&mut sender, (0..).take_while(move |_| stopped.try_recv().is_err()).inspect(|_| count += 1)).await;
        put(&mut sender, count..count + 500).await;
        count + 500
    });
    get(&mut receiver, 0..500).await;
    group.kill(leader);
    stop.send(()).unwrap();
    get(&mut receiver, 500..putting.await.unwrap()).await;
    soon(receiver.close()).await.unwrap();
    assert_eq!(group.depth("Q"), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_consumer_gets_no_more_than_its_credit_and_others_get_the_rest() {
    let group = Group::start(3);
    group.define("Q", &[]);
    let (mut first, mut second) = (Peer::of(&group, 0).await, Peer::of(&group, 1).await);
    let mut slow = first.receiver("Q", 5).await;
    group.run_with_input(2, &["put", "Q"], numbered(0..1)).succeeds();
    let mut held = vec![hold(&mut slow).await];

    let mut fast = second.receiver("Q", 50).await;
    group.run_with_input(2, &["put", "Q"], numbered(1..500)).succeeds();
    let mut numbers = Vec::new();
    for _ in 0..495 {
        let (delivery, number, _) = hold(&mut fast).await;
        fast.accept(&delivery).await.unwrap();
        numbers.push(number);
    }
    assert!(numbers.is_sorted());
    soon(fast.close()).await.unwrap();
    assert_eq!(group.depth("Q"), 5);

    for _ in 1..5 {
        held.push(hold(&mut slow).await);
    }
    numbers.extend(held.iter().map(|(_, number, _)| number));
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(0..500));
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_killed_members_consumer_held_goes_to_another_as_redelivered() {
    let mut group = Group::start(3);
    for (queue, kill_leader) in [("ON.FOLLOWER", false), ("ON.LEADER", true)] {
        group.define(queue, &[]);
        let (leader, followers) = (group.leader(), group.followers());
        let doomed = if kill_leader { leader } else { followers[0] };
        let (mut holder, mut heir) = (Peer::of(&group, doomed).await, Peer::of(&group, followers[1]).await);
        put(&mut heir.sender(queue).await, 0..3).await;
        let mut holding = holder.receiver(queue, 3).await;
        for expected in 0..3 {
            assert!(matches!(hold(&mut holding).await, (_, number, 0) if number == expected));
        }
        let mut waiting = heir.receiver(queue, 10).await;
        group.kill(doomed);
        for expected in 0..3 {
            let (_, number, count) = hold(&mut waiting).await;
            assert_eq!((number, count), (expected, 1));
        }
        group.restart(doomed);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_minority_refuses_puts_and_links_and_the_same_sender_works_once_the_others_return() {
    let mut group = Group::start(3);
    group.define("Q", &[]);
    let (leader, followers) = (group.leader(), group.followers());
    let survivor = followers[0];
    let (mut peer, mut latecomer) = (Peer::of(&group, survivor).await, Peer::of(&group, survivor).await);
    let mut sender = peer.sender("Q").await;
    group.kill_together(&[leader, followers[1]]);
    until("the survivor knows that it is alone", || group.status(survivor).is_some_and(|status| !status.ready));

    let attach = Receiver::attach(&mut latecomer.session, "late", "Q");
    let (outcome, attach) = soon(async { tokio::join!(sender.send(durable(99)), attach) }).await;
    let Ok(Outcome::Rejected(rejected)) = outcome else { panic!("{outcome:?}") };
    assert!(rejected.error.unwrap().description.unwrap().starts_with("MQRC_Q_MGR_NOT_AVAILABLE (2059): "));
    assert!(format!("{:?}", attach.unwrap_err()).contains("MQRC_Q_MGR_NOT_AVAILABLE"));

    group.restart_all();
    put(&mut sender, 0..2).await;
    assert_eq!(group.run(leader, &["get", "Q"]).succeeds(), numbered(0..2));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_put_that_a_lost_quorum_leaves_in_doubt_is_never_reported_as_rejected() {
    let mut group = Group::start(3);
    group.define("Q", &[]);
    let (leader, followers) = (group.leader(), group.followers());
    let mut peer = Peer::of(&group, leader).await;
    let mut sender = peer.sender("Q").await;
    followers.iter().for_each(|&member| group.freeze(member));
    let outcome = sender.send_batchable(durable(0)).await.unwrap();

    // Which of the two it is depends on whether the put reached the log before the leader knew that it was alone.
    let was_rejected = tokio::select! {
        biased;
        Ok(outcome) = outcome => {
            assert!(format!("{outcome:?}").contains("MQRC_Q_MGR_NOT_AVAILABLE"), "{outcome:?}");
            true
        }
        detach = soon(sender.on_detach()) => {
            assert!(format!("{detach:?}").contains("MQRC_CALL_INTERRUPTED"), "{detach:?}");
            false
        }
    };
    followers.iter().for_each(|&member| group.thaw(member));
    group.restart_all();
    assert!(group.depth("Q") <= i64::from(!was_rejected));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_member_that_stops_tells_its_clients_and_hands_back_what_they_held() {
    let mut group = Group::start(3);
    group.define("Q", &[]);
    let leader = group.leader();
    let mut peer = Peer::of(&group, leader).await;
    let mut sender = peer.sender("Q").await;
    put(&mut sender, 0..2).await;
    let mut receiver = peer.receiver("Q", 10).await;
    get(&mut receiver, 0..1).await;
    hold(&mut receiver).await;

    group.terminate(leader);
    let farewell = format!("{:?}", soon(peer.connection.on_close()).await);
    assert!(farewell.contains("ConnectionForced") && farewell.contains("MQRC_Q_MGR_QUIESCING"), "{farewell}");
    assert_eq!(group.run(group.leader(), &["get", "Q"]).succeeds(), numbered(1..2));
}
