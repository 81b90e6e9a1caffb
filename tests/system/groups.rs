//! Groups and segments.

use std::{collections::BTreeMap, num::NonZeroUsize, time::Duration};

use keelmq_client::{GetOptions, Grouping, Message, as_group, as_segments, id_of};

use crate::harness::*;

/// A group whose bodies are its `letter` and a number from 1.
fn lettered(letter: char, length: u32) -> Vec<Message> {
    as_group(id_of(&[letter as u8]), (1..=length).map(|number| Message::text(format!("{letter}{number}")))).collect()
}

fn pick<const N: usize>(messages: [&Message; N]) -> [Message; N] {
    messages.map(Message::clone)
}

#[tokio::test]
async fn in_logical_order_a_group_comes_whole_and_in_turn_however_it_arrived() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let (client, a, b) = (group.client(0).await, lettered('a', 3), lettered('b', 2));
    put_all(&client, "Q", pick([&a[1], &b[1], &a[0], &Message::text("lone"), &b[0]])).await;
    let mut consumer = consume(&client, "Q", GetOptions::any().grouping(Grouping::Logical)).await;
    assert_eq!(bodies(&available(&mut consumer).await), ["a1", "a2"]);
    put_all(&client, "Q", pick([&a[2]])).await;
    assert_eq!(bodies(&available(&mut consumer).await), ["a3", "b1", "b2", "lone"]);
}

#[tokio::test]
async fn a_consumer_of_whole_groups_passes_over_one_that_is_incomplete() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let (client, a, b) = (group.client(0).await, lettered('a', 3), lettered('b', 2));
    put_all(&client, "Q", pick([&a[0], &a[2], &b[0], &b[1]])).await;
    let mut consumer = consume(&client, "Q", GetOptions::any().grouping(Grouping::WholeGroups)).await;
    assert_eq!(bodies(&available(&mut consumer).await), ["b1", "b2"]);
    put_all(&client, "Q", pick([&a[1]])).await;
    assert_eq!(bodies(&available(&mut consumer).await), ["a1", "a2", "a3"]);
}

#[tokio::test]
async fn a_group_is_got_by_its_id() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let (client, a, b) = (group.client(0).await, lettered('a', 2), lettered('b', 2));
    put_all(&client, "Q", pick([&a[0], &b[0], &a[1], &b[1]])).await;
    let mut consumer = consume(&client, "Q", GetOptions::any().group_id(id_of(b"b"))).await;
    assert_eq!(bodies(&available(&mut consumer).await), ["b1", "b2"]);
}

#[tokio::test]
async fn a_group_that_is_backed_out_starts_again() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let client = group.client(0).await;
    put_all(&client, "Q", lettered('a', 3).into_iter().zip(lettered('b', 3)).flat_map(<[Message; 2]>::from)).await;
    for ahead in [0, 1, 2, 3, 100] {
        let mut consumer = consume(&client, "Q", GetOptions::any().grouping(Grouping::WholeGroups).ahead(ahead)).await;
        let mut unit = client.begin();
        for expected in ["a1", "a2"] {
            assert_eq!(unit.get(&mut consumer, PATIENCE).await.unwrap().unwrap().message.body, expected);
        }
        unit.back_out().await.unwrap();
        assert_eq!(bodies(&available(&mut consumer).await), ["a1", "a2", "a3", "b1", "b2", "b3"], "{ahead} ahead");
    }
}

#[tokio::test]
async fn segments_are_joined_once_all_have_arrived() {
    let group = Group::lone_with("DEFINE QLOCAL(Q) MAXMSGL(4) DEDUPINT(60)");
    let client = group.client(0).await;
    let original = message("a longer message", |descriptor| descriptor.message_id = Some(id_of(b"m")));
    let mut segments: Vec<_> = as_segments(id_of(b"s"), original, NonZeroUsize::new(3).unwrap()).collect();
    let late = segments.remove(2);
    put_all(&client, "Q", segments.into_iter().rev().chain([Message::text("lone")])).await;
    let mut consumer = consume(&client, "Q", GetOptions::any().grouping(Grouping::WholeMessages)).await;
    assert_eq!(bodies(&available(&mut consumer).await), ["lone"]);
    put(&client, "Q", late).await;
    let whole = consumer.next_whole_within(PATIENCE).await.unwrap().unwrap();
    assert_eq!(
        (body(&whole.message).as_str(), whole.message.descriptor.message_id),
        ("a longer message", Some(id_of(b"m")))
    );
    consumer.remove(whole.keys).await.await.unwrap();
    assert_eq!(group.depth("Q"), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn competing_consumers_keep_their_groups_through_a_failover_and_a_move() {
    let mut group = Group::start(3);
    group.mqsc("DEFINE QLOCAL(Q)");
    for grouping in [Grouping::AsArrived, Grouping::Logical] {
        let (leader, followers) = (group.leader(), group.followers());
        let options = GetOptions::any().grouping(grouping).ahead(0);
        let (mut clients, mut consumers) = (Vec::new(), Vec::new());
        for member in [followers[0], followers[1], leader] {
            clients.push(group.roaming_client(member).await);
            consumers.push(consume(clients.last().unwrap(), "Q", options.clone()).await);
        }
        let groups = ['a', 'b', 'c'].map(|letter| lettered(letter, 6));
        let rows =
            |numbers: std::ops::Range<usize>| numbers.flat_map(|n| groups.iter().map(move |group| group[n].clone()));
        let mut got: BTreeMap<usize, Vec<String>> = BTreeMap::new();
        let mut take = async |turns: [usize; 3]| {
            for turn in turns {
                while let Some(delivery) = consumers[turn].next_within(Duration::ZERO).await.unwrap() {
                    consumers[turn].remove(vec![delivery.key]).await.await.unwrap();
                    let got = got.entry(turn).or_default();
                    got.push(body(&delivery.message));
                    if got.len() == 1 {
                        break;
                    }
                }
            }
        };
        put_all(&clients[0], "Q", rows(0..2)).await;
        take([0, 1, 2]).await;
        group.kill(leader);
        clients[2].ready().await.unwrap();
        put_all(&clients[0], "Q", rows(2..6)).await;
        take([1, 2, 0]).await;
        assert!(got.into_values().eq(groups.map(|group| group.iter().map(body).collect::<Vec<_>>())), "{grouping:?}");
        futures_util::future::join_all(clients.into_iter().map(keelmq_client::Client::close)).await;
        group.restart(leader);
    }
}

#[tokio::test]
async fn the_rest_of_a_group_passes_to_another_consumer_when_its_own_has_gone() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let client = group.client(0).await;
    for grouping in [Grouping::AsArrived, Grouping::Logical, Grouping::WholeGroups] {
        put_all(&client, "Q", lettered('a', 3)).await;
        let options = GetOptions::any().grouping(grouping).ahead(0);
        let (mut first, mut second) =
            (consume(&client, "Q", options.clone()).await, consume(&client, "Q", options).await);
        let key = next(&mut first).await.key;
        first.remove(vec![key]).await.await.unwrap();
        assert_eq!(available(&mut second).await, []);
        drop(first);
        let rest = available(&mut second).await;
        assert_eq!(bodies(&rest), ["a2", "a3"], "{grouping:?}");
        second.remove(rest.iter().map(|delivery| delivery.key).collect()).await.await.unwrap();
    }
}
