//! AMQP transactions and temporary queues, while members fail.

use fe2o3_amqp::{
    Receiver, Sender,
    transaction::{Controller, Transaction, TransactionDischarge, TransactionPosting, TransactionRetirement},
    types::messaging::{Message, Properties, Source, Target},
};

use crate::{
    amqp::{Peer, durable, get, hold, put, soon},
    harness::{Group, numbered, until},
};

async fn controller(peer: &mut Peer) -> Controller {
    soon(Controller::attach(&mut peer.session, "controller")).await.unwrap()
}

/// Accepts the next message in a transaction and sends its number on. Returns the number and the delivery count.
async fn forward(transaction: &Transaction<'_>, from: &mut Receiver, to: &mut Sender) -> (u32, u32) {
    let (delivery, number, count) = hold(from).await;
    transaction.accept(from, &delivery).await.unwrap();
    assert!(soon(transaction.post(to, durable(number))).await.unwrap().is_accepted());
    (number, count)
}

#[tokio::test(flavor = "multi_thread")]
async fn transactions_carry_on_when_the_leader_is_killed() {
    let mut group = Group::start(3);
    group.define("IN", &[]);
    group.define("OUT", &[]);
    let (leader, follower) = (group.leader(), group.followers()[0]);
    group.run_with_input(leader, &["put", "IN"], numbered(0..4)).succeeds();
    let mut peer = Peer::of(&group, follower).await;
    let (mut from, mut to) = (peer.receiver("IN", 10).await, peer.sender("OUT").await);
    let controller = controller(&mut peer).await;
    let kept = soon(Transaction::declare(&controller, None)).await.unwrap();
    let undone = soon(Transaction::declare(&controller, None)).await.unwrap();

    assert_eq!(forward(&kept, &mut from, &mut to).await, (0, 0));
    assert_eq!(forward(&undone, &mut from, &mut to).await, (1, 0));
    group.kill(leader);
    assert_eq!(forward(&kept, &mut from, &mut to).await, (2, 0));
    assert_eq!(forward(&undone, &mut from, &mut to).await, (3, 0));
    assert_eq!(group.run(follower, &["browse", "OUT"]).succeeds(), "");
    soon(kept.commit()).await.unwrap();
    soon(undone.rollback()).await.unwrap();

    assert_eq!(group.run(follower, &["get", "OUT"]).succeeds(), "0\n2\n");
    for expected in [1, 3] {
        let (_, number, count) = hold(&mut from).await;
        assert_eq!((number, count), (expected, 1));
    }
    assert_eq!(group.depth("IN"), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_of_transactions_moves_each_message_once_through_a_failover() {
    const COUNT: u32 = 300;
    let mut group = Group::start(3);
    group.define("IN", &[]);
    group.define("OUT", &[]);
    let (leader, followers) = (group.leader(), group.followers());
    let (mut mover, mut watcher) = (Peer::of(&group, followers[0]).await, Peer::of(&group, followers[1]).await);
    put(&mut watcher.sender("IN").await, 0..COUNT).await;
    let moving = tokio::spawn(async move {
        let (mut from, mut to) = (mover.receiver("IN", 20).await, mover.sender("OUT").await);
        let controller = controller(&mut mover).await;
        for _ in 0..COUNT / 2 {
            let transaction = soon(Transaction::declare(&controller, None)).await.unwrap();
            forward(&transaction, &mut from, &mut to).await;
            forward(&transaction, &mut from, &mut to).await;
            soon(transaction.commit()).await.unwrap();
        }
    });
    let mut moved = watcher.receiver("OUT", 20).await;
    get(&mut moved, 0..20).await;
    group.kill(leader);
    get(&mut moved, 20..COUNT).await;
    moving.await.unwrap();
    soon(moved.close()).await.unwrap();
    assert_eq!((group.depth("IN"), group.depth("OUT")), (0, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_whose_member_is_killed_is_rolled_back() {
    let mut group = Group::start(3);
    group.define("Q", &[]);
    let (leader, followers) = (group.leader(), group.followers());
    let (mut doomed, mut heir) = (Peer::of(&group, leader).await, Peer::of(&group, followers[0]).await);
    put(&mut heir.sender("Q").await, 0..1).await;
    let (mut from, mut to) = (doomed.receiver("Q", 1).await, doomed.sender("Q").await);
    let controller = controller(&mut doomed).await;
    let transaction = soon(Transaction::declare(&controller, None)).await.unwrap();
    forward(&transaction, &mut from, &mut to).await;

    group.kill(leader);
    let mut waiting = heir.receiver("Q", 10).await;
    let (_, number, count) = hold(&mut waiting).await;
    assert_eq!((number, count, group.depth("Q")), (0, 1, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_and_replies_cross_members_through_a_failover() {
    let mut group = Group::start(3);
    group.define("REQUESTS", &[]);
    let (leader, followers) = (group.leader(), group.followers());
    let (mut requester, mut responder) = (Peer::of(&group, followers[0]).await, Peer::of(&group, followers[1]).await);
    let dynamic = Receiver::builder().name("replies").source(Source::builder().dynamic(true).build());
    let mut replies = soon(dynamic.attach(&mut requester.session)).await.unwrap();
    let reply_to = replies.source().as_ref().unwrap().address.clone().unwrap();
    let anonymous = Sender::builder().name("relay").target(Target::builder().build());
    let mut relay = soon(anonymous.attach(&mut responder.session)).await.unwrap();
    let (mut asking, mut requests) = (requester.sender("REQUESTS").await, responder.receiver("REQUESTS", 10).await);

    for number in 0..3u32 {
        let properties = Properties::builder().reply_to(reply_to.clone()).build();
        let request = Message::builder().properties(properties).value(number.to_string()).build();
        assert!(soon(asking.send(request)).await.unwrap().is_accepted());
        let (request, ..) = hold(&mut requests).await;
        if number == 1 {
            group.kill(leader);
        }
        let to = request.message().properties.as_ref().unwrap().reply_to.clone().unwrap();
        let reply = Message::builder().properties(Properties::builder().to(to).build()).value(request.body().clone());
        assert!(soon(relay.send(reply.build())).await.unwrap().is_accepted());
        requests.accept(&request).await.unwrap();
        get(&mut replies, number..number + 1).await;
    }

    group.restart(leader);
    group.kill(followers[0]);
    until("the temporary queue has gone with its member", || {
        group.run(leader, &["browse", &reply_to]).stderr.contains("MQRC_UNKNOWN_OBJECT_NAME")
    });
}
