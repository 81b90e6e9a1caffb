//! What a shared queue promises while nothing fails.

use std::time::Duration;

use keelmq_client::{Client, Consumer, Descriptor, Message, Prefetch, Reason};
use keelmq_model::{
    admin::{Alteration, ObjectType, PAGE_LENGTH, Pattern},
    operation::PART_LENGTH,
};

use crate::harness::{Group, ONE_AT_A_TIME, name, next, numbered, until};

async fn put(client: &Client, message: Message) -> Result<(), Reason> {
    client.put(&name("Q"), message).await.await.map_err(|refusal| refusal.reason)
}

async fn consume(client: &Client, prefetch: Prefetch) -> Consumer {
    client.consume(&name("Q"), prefetch).await.unwrap()
}

#[test]
fn order_is_kept_from_any_member_to_any_other() {
    let group = Group::start(3);
    group.define("Q", &[]);
    for first in group.all() {
        for (member, lines) in [(first, 0..300), ((first + 1) % 3, 300..600)] {
            group.run_with_input(member, &["put", "Q"], numbered(lines)).succeeds();
        }
        assert_eq!(group.run(first, &["browse", "Q"]).succeeds(), numbered(0..600));
        assert_eq!(group.run((first + 2) % 3, &["get", "Q"]).succeeds(), numbered(0..600));
        assert_eq!(group.run(first, &["get", "Q"]).succeeds(), "");
    }
}

#[test]
fn higher_priorities_go_first_and_equals_in_turn() {
    let group = Group::lone();
    group.define("Q", &[("DEFPRTY", "4")]);
    for (text, priority) in [("low", "0"), ("high 1", "9"), ("middle 1", "4"), ("high 2", "9")] {
        group.run(0, &["put", "Q", text, "--priority", priority]).succeeds();
    }
    group.run(0, &["put", "Q", "middle 2"]).succeeds();
    for command in ["browse", "get"] {
        assert_eq!(group.run(0, &[command, "Q"]).succeeds(), "high 1\nhigh 2\nmiddle 1\nmiddle 2\nlow\n");
    }
}

#[test]
fn a_queue_refuses_what_is_over_its_limits() {
    let group = Group::lone();
    group.define("Q", &[("MAXDEPTH", "1"), ("MAXMSGL", "4")]);
    group.run(0, &["put", "Q", "12345"]).fails_with(&["MQRC_MSG_TOO_BIG_FOR_Q (2030)", "MAXMSGL"]);
    group.run(0, &["put", "Q", "1234"]).succeeds();
    group.run(0, &["put", "Q", "5"]).fails_with(&["MQRC_Q_FULL (2053): Q holds its MAXDEPTH of 1"]);
    assert_eq!(group.run(0, &["get", "Q"]).succeeds(), "1234\n");
    group.run(0, &["put", "Q", "5"]).succeeds();
    for command in ["put", "get", "browse"] {
        group.run(0, &[command, "q"]).fails_with(&["MQRC_UNKNOWN_OBJECT_NAME (2085)", "queue q"]);
    }
}

#[tokio::test]
async fn a_message_comes_back_as_it_was_put_with_the_queues_defaults() {
    let group = Group::lone();
    group.define("Q", &[("DEFPSIST", "YES"), ("DEFPRTY", "3")]);
    let client = group.client(0).await;
    let stated = Descriptor {
        message_id: Some([1; 24]),
        correlation_id: Some([2; 24]),
        priority: Some(1),
        persistent: Some(false),
        put_time_ms: Some(1_700_000_000_000),
        reply_to: Some("REPLIES".into()),
        ..Descriptor::default()
    };
    let explicit = Message { descriptor: stated, ..Message::bytes(vec![0, 255]) };
    put(&client, explicit.clone()).await.unwrap();
    put(&client, Message::text("plain")).await.unwrap();

    let mut consumer = consume(&client, Prefetch::default()).await;
    let filled = next(&mut consumer).await.message.descriptor;
    assert_eq!((filled.persistent, filled.priority), (Some(true), Some(3)));
    assert!(filled.message_id.is_some() && filled.put_time_ms.is_some());
    assert_eq!(next(&mut consumer).await.message, explicit);
}

#[tokio::test]
async fn an_expired_message_is_never_delivered_and_a_live_one_tells_the_time_left() {
    let group = Group::lone();
    group.define("Q", &[]);
    group.run(0, &["put", "Q", "stale", "--expiry", "50ms"]).succeeds();
    group.run(0, &["put", "Q", "fresh", "--expiry", "1h"]).succeeds();
    until("the stale message is gone", || group.depth("Q") == 1);
    let message = next(&mut consume(&group.client(0).await, Prefetch::default()).await).await.message;
    assert_eq!(message.body, "fresh");
    assert!((3_000_000..3_600_000).contains(&message.descriptor.lifetime_ms.unwrap()));
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_back_out_raises_the_backout_count_and_it_outlives_the_leader() {
    let mut group = Group::start(3);
    group.define("Q", &[]);
    group.run_with_input(0, &["put", "Q"], "first\nsecond\n").succeeds();
    let client = group.client(group.followers()[0]).await;
    let mut consumer = consume(&client, ONE_AT_A_TIME).await;
    for count in 0..2 {
        let delivery = next(&mut consumer).await;
        assert_eq!((delivery.backout_count, &delivery.message.body[..]), (count, &b"first"[..]));
        consumer.back_out(vec![delivery.key]).await.await.unwrap();
    }
    let key = next(&mut consumer).await.key;
    consumer.release(vec![key]).unwrap();
    group.kill(group.leader());
    let delivery = next(&mut consumer).await;
    assert_eq!((delivery.key, delivery.backout_count, delivery.redelivered), (key, 2, true));
}

#[tokio::test(flavor = "multi_thread")]
async fn long_messages_pass_whole_once_both_limits_allow_them() {
    let group = Group::start(3);
    group.define("Q", &[("MAXMSGL", "10000000")]);
    let followers = group.followers();
    let (sender, receiver) = (group.client(followers[0]).await, group.client(followers[1]).await);
    let pattern: Vec<u8> = (0..=250).collect();
    let body = |length: usize| pattern.repeat(length / 251 + 1)[..length].to_vec();
    let longest = 10 * PART_LENGTH + 1;
    assert_eq!(put(&sender, Message::bytes(body(longest))).await, Err(Reason::MSG_TOO_BIG_FOR_Q_MGR));
    group.alter_manager(&[("MAXMSGL", "10000000")]);

    let lengths = [longest, 0, PART_LENGTH, 1, 2 * PART_LENGTH];
    let mut confirmations = Vec::new();
    for length in lengths {
        confirmations.push(sender.put(&name("Q"), Message::bytes(body(length))).await);
    }
    let mut consumer = consume(&receiver, Prefetch::default()).await;
    for (length, confirmation) in lengths.into_iter().zip(confirmations) {
        confirmation.await.unwrap();
        assert!(next(&mut consumer).await.message.body == body(length), "{length} bytes came back changed");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn competing_consumers_share_a_queue_by_their_credit() {
    let group = Group::start(3);
    group.define("Q", &[]);
    let slow_client = group.client(1).await;
    let mut slow = consume(&slow_client, Prefetch { ahead: 5, total: None }).await;
    slow_client.ready().await.unwrap();
    group.run_with_input(0, &["put", "Q"], numbered(0..200)).succeeds();

    assert_eq!(group.run(2, &["get", "Q"]).succeeds(), numbered(5..200));
    for number in 0..5 {
        assert_eq!(next(&mut slow).await.message.body, number.to_string());
    }
    assert_eq!(slow.next_within(Duration::ZERO).await, Ok(None));
    slow_client.close().await;
    assert_eq!(group.run(0, &["get", "Q"]).succeeds(), numbered(0..5));
}

#[test]
fn consumers_on_every_member_get_each_message_once_between_them() {
    let group = Group::start(3);
    group.define("Q", &[]);
    let shares = std::thread::scope(|scope| {
        let group = &group;
        let get = |member| scope.spawn(move || group.run(member, &["get", "Q", "--count", "500", "--wait", "40s"]));
        let getters = [0, 1, 2].map(get);
        group.run_with_input(0, &["put", "Q"], numbered(0..1500)).succeeds();
        getters.map(|getter| getter.join().unwrap().succeeds())
    });
    let shares = shares.map(|share| share.lines().map(|line| line.parse().unwrap()).collect::<Vec<u32>>());
    assert!(shares.iter().all(|share| share.is_sorted()));
    let mut all = shares.concat();
    all.sort_unstable();
    assert!(all.into_iter().eq(0..1500));
}

#[tokio::test]
async fn display_gathers_every_page() {
    let group = Group::lone();
    let (client, kind) = (group.client(0).await, ObjectType::LocalQueue);
    let names: Vec<_> = (0..=PAGE_LENGTH).map(|number| name(&format!("APP.{number:03}"))).collect();
    let define = |name| Alteration::Define { kind, name, like: None, replace: false, attributes: Default::default() };
    futures_util::future::try_join_all(names.iter().map(|name| client.administer(define(name.into())))).await.unwrap();
    let shown = client.display(kind, Pattern::Prefix("APP.".into())).await.unwrap();
    assert!(shown.iter().map(|shown| shown.name.as_str()).eq(names.iter().map(|name| name.as_str())));
    assert_eq!(client.display(kind, Pattern::Prefix("A".repeat(49))).await, Ok(vec![]));
}
