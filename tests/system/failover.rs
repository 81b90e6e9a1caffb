//! Members die, freeze and come back while messages flow.

use std::{thread, time::Duration};

use keelmq_client::{Message, Prefetch, Reason};

use crate::harness::{Group, Traffic, name, next, numbered};

/// A group of three, its leader, and traffic through the other two by clients that know no other address.
fn traffic_through_followers() -> (Group, usize, Traffic) {
    let group = Group::start(3);
    let (leader, followers) = (group.leader(), group.followers());
    let traffic = Traffic::start(&group, group.address(followers[0]), group.address(followers[1]));
    (group, leader, traffic)
}

/// Traffic by clients that start on `member` and know the whole group.
fn traffic_through(group: &Group, member: usize) -> Traffic {
    Traffic::start(group, group.addresses_from(member), group.addresses_from(member))
}

#[test]
fn clients_of_survivors_see_only_a_pause_when_the_leader_is_killed() {
    let (mut group, leader, traffic) = traffic_through_followers();
    group.kill(leader);
    traffic.flows();
    group.restart(leader);
    traffic.finish();
}

#[test]
fn a_frozen_leader_is_replaced_and_does_no_harm_when_it_thaws() {
    let (mut group, leader, traffic) = traffic_through_followers();
    group.freeze(leader);
    traffic.flows();
    assert_ne!(group.leader(), leader);
    group.thaw(leader);
    group.await_ready(leader);
    traffic.finish();
}

#[test]
fn nothing_is_lost_or_repeated_as_one_leader_after_another_is_killed() {
    let mut group = Group::start(3);
    let traffic = traffic_through(&group, group.leader());
    for _ in 0..3 {
        let leader = group.leader();
        group.kill(leader);
        traffic.flows();
        group.restart(leader);
    }
    traffic.finish();
}

#[test]
fn nothing_is_lost_or_repeated_when_all_three_are_killed_at_once() {
    let mut group = Group::start(3);
    let traffic = traffic_through(&group, 0);
    group.define("STILL", &[]);
    group.run_with_input(1, &["put", "STILL"], numbered(0..500)).succeeds();
    for _ in 0..2 {
        group.kill_together(&[0, 1, 2]);
        group.restart_all();
        traffic.flows();
    }
    traffic.finish();
    assert_eq!(group.run(2, &["get", "STILL"]).succeeds(), numbered(0..500));
}

#[test]
fn a_lone_manager_that_is_killed_under_load_loses_and_repeats_nothing() {
    let mut group = Group::lone();
    let traffic = traffic_through(&group, 0);
    group.kill(0);
    group.restart(0);
    traffic.finish();
}

#[test]
fn a_client_whose_own_member_is_killed_carries_on_through_another() {
    let mut group = Group::start(3);
    let own = group.followers()[0];
    let traffic = traffic_through(&group, own);
    group.kill(own);
    traffic.finish();
}

#[test]
fn a_client_whose_own_member_freezes_carries_on_through_another() {
    let mut group = Group::start(3);
    let own = group.followers()[0];
    let traffic = traffic_through(&group, own);
    group.freeze(own);
    traffic.flows();
    group.thaw(own);
    group.await_ready(own);
    traffic.finish();
}

#[test]
fn five_members_outlive_the_loss_of_two() {
    let mut group = Group::start(5);
    let (leader, followers) = (group.leader(), group.followers());
    let traffic = Traffic::start(&group, group.addresses_from(leader), group.addresses_from(followers[0]));
    group.kill_together(&[leader, followers[0]]);
    traffic.finish();
}

#[test]
fn members_are_stopped_and_started_in_turn_without_an_error() {
    let mut group = Group::start(3);
    let (leader, followers) = (group.leader(), group.followers());
    let traffic = traffic_through(&group, leader);
    for member in [leader, followers[0], followers[1]] {
        group.terminate(member);
        traffic.flows();
        group.restart(member);
    }
    traffic.finish();
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_dead_members_consumer_held_goes_to_another() {
    for leader_dies in [false, true] {
        let mut group = Group::start(3);
        let followers = group.followers();
        let (doomed, survivor) = (if leader_dies { group.leader() } else { followers[0] }, followers[1]);
        group.define("Q", &[]);
        group.run(survivor, &["put", "Q", "held"]).succeeds();
        let mut first = group.client(doomed).await.consume(&name("Q"), Prefetch::default()).await.unwrap();
        assert!(!next(&mut first).await.redelivered);
        let mut second = group.client(survivor).await.consume(&name("Q"), Prefetch::default()).await.unwrap();
        assert_eq!(second.next_within(Duration::ZERO).await, Ok(None));

        group.kill(doomed);
        let delivery = next(&mut second).await;
        assert_eq!((delivery.redelivered, delivery.backout_count), (true, 0));
        second.remove(vec![delivery.key]).await.await.unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_survivors_consumer_holds_stays_its_own() {
    let mut group = Group::start(3);
    let followers = group.followers();
    group.define("Q", &[]);
    group.run_with_input(0, &["put", "Q"], "held\nfree\n").succeeds();
    let client = group.client(followers[0]).await;
    let mut holder = client.consume(&name("Q"), Prefetch { ahead: 0, total: None }).await.unwrap();
    let held = next(&mut holder).await;

    group.kill(group.leader());
    assert_eq!(group.run(followers[1], &["get", "Q"]).succeeds(), "free\n");
    holder.remove(vec![held.key]).await.await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_minority_confirms_nothing_says_so_and_recovers_unaided() {
    let mut group = Group::start(3);
    let (alone, others) = (group.leader(), group.followers());
    group.define("Q", &[]);
    group.run(alone, &["put", "Q", "before"]).succeeds();
    let client = group.client(alone).await;
    group.kill_together(&others);

    let in_doubt = client.put(&name("Q"), Message::text("in doubt")).await;
    let [put, get, status] = thread::scope(|scope| {
        let (group, commands) = (&group, [&["put", "Q", "refused"][..], &["get", "Q"], &["status", "--json"]]);
        commands.map(|command| scope.spawn(move || group.run(alone, command))).map(|command| command.join().unwrap())
    });
    let unavailable = ["MQRC_Q_MGR_NOT_AVAILABLE (2059)"];
    put.fails_with(&unavailable);
    assert_eq!(get.fails_with(&unavailable).stdout, "");
    let status: serde_json::Value = serde_json::from_str(&status.fails_with(&unavailable).stdout).unwrap();
    assert_eq!(status["ready"], false);
    let reason = in_doubt.await.unwrap_err().reason;
    assert!([Reason::Q_MGR_NOT_AVAILABLE, Reason::CALL_INTERRUPTED].contains(&reason), "{reason}");

    group.restart(others[0]);
    client.put(&name("Q"), Message::text("after")).await.await.unwrap();
    let got = group.run(others[0], &["get", "Q"]).succeeds();
    let took_effect = reason == Reason::CALL_INTERRUPTED && got == "before\nin doubt\nafter\n";
    assert!(took_effect || got == "before\nafter\n", "after {reason} the queue held {got:?}");
}
