//! Units of work.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::SeqCst},
    },
    time::Duration,
};

use keelmq_client::{Client, CommitError, Ending, GetOptions, Message, Prefetch, Reason, TransactionId, Unit};
use keelmq_model::operation::PART_LENGTH;

use crate::harness::*;

const TWO_QUEUES: &str = "DEFINE QLOCAL(A) DEFPSIST(YES)\nDEFINE QLOCAL(B) DEFPSIST(YES)\n";

/// A unit that has got the first message of A, and put a copy on B.
async fn moving_one(client: &Client) -> Unit {
    let (mut consumer, mut unit) = (consume(client, "A", ONE_AT_A_TIME).await, client.begin());
    let delivery = unit.get(&mut consumer, PATIENCE).await.unwrap().unwrap();
    unit.put(&name("B"), delivery.message).await.await.unwrap();
    unit
}

fn has_committed(group: &Group) -> bool {
    !group.run(0, &["browse", "B"]).succeeds().is_empty()
}

#[tokio::test]
async fn a_unit_is_unseen_until_it_commits_and_calls_outside_it_take_effect_at_once() {
    let group = Group::lone_with(TWO_QUEUES);
    let (client, other) = (group.client(0).await, group.client(0).await);
    put_texts(&client, "A", ["moved", "left"]).await;
    let mut unit = moving_one(&client).await;
    let long = "x".repeat(2 * PART_LENGTH + 1);
    unit.put(&name("B"), Message::text(&long)).await;
    put_texts(&client, "B", ["outside"]).await;
    assert_eq!([contents(&other, "A").await, contents(&other, "B").await], [["left"], ["outside"]]);
    assert_eq!(group.depth("B"), 3);
    unit.commit().await.unwrap();
    assert!(contents(&other, "B").await == ["outside", "moved", &long]);
    assert_eq!(group.depth("A"), 1);
    client.begin().commit().await.unwrap();
}

#[tokio::test]
async fn backing_out_dropping_and_closing_each_return_a_get_to_its_place_with_a_higher_count() {
    let group = Group::lone_with(TWO_QUEUES);
    let (client, other) = (group.client(0).await, group.client(0).await);
    put_texts(&client, "A", ["first", "second"]).await;
    moving_one(&client).await.back_out().await.unwrap();
    drop(moving_one(&client).await);
    client.ready().await.unwrap();
    let unit = moving_one(&client).await;
    client.close().await;
    let left = browse(&other, "A").await;
    assert_eq!(
        (bodies(&left), left[0].backout_count, left[1].backout_count),
        (vec!["first".into(), "second".into()], 3, 0)
    );
    assert_eq!((group.depth("B"), reason(unit.commit().await)), (0, Reason::CONNECTION_BROKEN));
}

#[tokio::test]
async fn a_get_that_is_handed_back_in_any_way_comes_again_before_those_that_were_fetched_behind_it() {
    let group = Group::lone_with(TWO_QUEUES);
    let client = group.client(0).await;
    put_texts(&client, "A", 0..500).await;
    let mut consumer = consume(&client, "A", Prefetch::default()).await;
    for count in 0..20 {
        let delivery = next(&mut consumer).await;
        assert_eq!((body(&delivery.message).as_str(), delivery.backout_count), ("0", count - count / 4));
        let (keys, mut unit) = (vec![delivery.key], client.begin());
        match count % 4 {
            0 => drop(unit.remove(&consumer, keys).await),
            1 => drop(consumer.back_out(keys).await),
            2 => {
                unit.remove(&consumer, keys).await;
                unit.put(&name("NONE"), Message::text("refused")).await;
                unit.commit().await.unwrap_err();
            }
            _ => consumer.release(keys).unwrap(),
        }
    }
    let all = available(&mut consumer).await;
    assert!(bodies(&all).into_iter().eq((0..500).map(|number| number.to_string())));
    assert!(all[1..].iter().all(|delivery| !delivery.redelivered && delivery.backout_count == 0));
}

#[tokio::test]
async fn units_that_overlap_end_apart() {
    let group = Group::lone_with(TWO_QUEUES);
    let client = group.client(0).await;
    let mut units = [(); 3].map(|()| client.begin());
    for (unit, text) in units.iter_mut().zip(["first", "second", "third"]) {
        unit.put(&name("A"), Message::text(text)).await;
    }
    let [first, second, third] = units;
    third.commit().await.unwrap();
    second.back_out().await.unwrap();
    first.commit().await.unwrap();
    assert_eq!(contents(&client, "A").await, ["third", "first"]);
}

#[tokio::test]
async fn a_third_put_under_maxumsgs_2_fails_and_the_first_two_commit() {
    let group = Group::lone_with("DEFINE QLOCAL(A)\nALTER QMGR MAXUMSGS(2)");
    let client = group.client(0).await;
    let mut unit = client.begin();
    for text in ["1", "2"] {
        unit.put(&name("A"), Message::text(text)).await;
    }
    assert_eq!(reason(unit.put(&name("A"), Message::text("3")).await.await), Reason::SYNCPOINT_LIMIT_REACHED);
    put_texts(&client, "A", ["outside"]).await;
    let mut consumer = consume(&client, "A", ONE_AT_A_TIME).await;
    assert_eq!(reason(unit.get(&mut consumer, PATIENCE).await), Reason::SYNCPOINT_LIMIT_REACHED);
    unit.commit().await.unwrap();
    assert_eq!(bodies(&available(&mut consumer).await), ["outside", "1", "2"]);
}

#[tokio::test]
async fn a_refusal_that_the_application_has_not_seen_backs_the_unit_out() {
    let group = Group::lone_with("DEFINE QLOCAL(A) MAXDEPTH(2)");
    let client = group.client(0).await;
    let stale = message("refused unsent", |descriptor| descriptor.lifetime_ms = Some(0));
    for (last, cause) in [(Message::text("3"), "MQRC_Q_FULL"), (stale, "MQRC_EXPIRY_ERROR")] {
        let mut unit = client.begin();
        assert_eq!(reason(unit.put(&name("NONE"), Message::text("seen")).await.await), Reason::UNKNOWN_OBJECT_NAME);
        for message in [Message::text("1"), Message::text("2"), last] {
            unit.put(&name("A"), message).await;
        }
        let Err(CommitError::BackedOut(refusal)) = unit.commit().await else { panic!("it was not backed out") };
        assert!(refusal.reason == Reason::BACKED_OUT && refusal.detail.contains(cause), "{refusal}");
        assert_eq!(group.depth("A"), 0);
    }
}

#[tokio::test]
async fn a_get_that_is_called_off_part_way_is_never_committed() {
    let group = Group::lone_with(TWO_QUEUES);
    let client = group.client(0).await;
    put_texts(&client, "A", ["unseen"]).await;
    let (mut consumer, mut unit) = (consume(&client, "A", Prefetch::default()).await, client.begin());
    // The call is dropped as soon as it has to wait. CURDEPTH leaves out an uncommitted get.
    let mut is_enlisted = false;
    while !is_enlisted {
        client.ready().await.unwrap();
        assert!(futures_util::FutureExt::now_or_never(unit.get(&mut consumer, PATIENCE)).is_none());
        client.ready().await.unwrap();
        is_enlisted = group.depth("A") == 0;
    }
    assert_eq!(reason(unit.commit().await), Reason::BACKED_OUT);
    assert_eq!(next(&mut consumer).await.backout_count, 1);
}

#[tokio::test]
async fn a_unit_older_than_maxuage_is_backed_out() {
    let group = Group::lone_with(TWO_QUEUES);
    let client = group.client(0).await;
    put_texts(&client, "A", ["stuck"]).await;
    let mut unit = moving_one(&client).await;
    group.mqsc("ALTER QMGR MAXUAGE(1)");
    assert_eq!(body(&get(&client, "A").await), "stuck");
    assert_eq!(reason(unit.put(&name("B"), Message::text("late")).await.await), Reason::BACKED_OUT);
    let said = unit.commit().await.unwrap_err().to_string();
    assert!(said.contains("(2003)") && said.contains("MAXUAGE"), "{said}");
    assert_eq!(group.depth("B"), 0);
}

#[tokio::test]
async fn the_unit_of_a_client_that_dies_is_backed_out_and_cannot_commit_later() {
    let group = Group::lone_with(TWO_QUEUES);
    let (line, other) = (Line::to(group.address(0)), group.client(0).await);
    put_texts(&other, "A", ["orphan"]).await;
    let unit = moving_one(&line.client().await).await;
    line.cut();
    let mut heir = consume(&other, "A", ONE_AT_A_TIME).await;
    assert_eq!((next(&mut heir).await.backout_count, group.depth("B")), (1, 0));
    line.mend();
    assert_eq!(reason(unit.commit().await), Reason::BACKED_OUT);
}

#[tokio::test]
async fn a_restart_backs_out_the_units_that_nobody_comes_back_for() {
    let mut group = Group::lone_with(TWO_QUEUES);
    let line = Line::to(group.address(0));
    let client = line.client().await;
    put_texts(&client, "A", ["orphan"]).await;
    let _unit = moving_one(&client).await;
    group.kill(0);
    line.cut();
    group.restart(0);
    assert_eq!((body(&get(&group.client(0).await, "A").await), group.depth("B")), ("orphan".into(), 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_unit_outlives_the_leader_and_its_own_member() {
    let mut group = Group::start(3);
    group.mqsc(TWO_QUEUES);
    let leader = group.leader();
    let (client, doomed) = (group.roaming_client(leader).await, group.client(leader).await);
    put_texts(&client, "A", ["kept", "orphan"]).await;
    let (mut unit, _orphan) = (moving_one(&client).await, moving_one(&doomed).await);
    group.kill(leader);
    // The other unit's end shows that the wait for claims is over.
    assert_eq!(body(&get(&client, "A").await), "orphan");
    unit.put(&name("B"), Message::text("later")).await;
    unit.commit().await.unwrap();
    assert_eq!((contents(&client, "B").await, group.depth("A")), (vec!["kept".into(), "later".into()], 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_whose_answer_is_lost_succeeds_once() {
    let group = Group::lone_with(TWO_QUEUES);
    let line = Line::to(group.address(0));
    let client = line.client().await;
    put_texts(&client, "A", ["once"]).await;
    let unit = moving_one(&client).await;
    line.deafen();
    let commit = tokio::spawn(unit.commit());
    until("it has committed", || has_committed(&group));
    line.cut();
    line.mend();
    commit.await.unwrap().unwrap();
    assert_eq!(contents(&client, "B").await, ["once"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_commit_that_stays_in_doubt_gives_an_id_that_any_client_can_resolve() {
    let group = Group::lone_with(TWO_QUEUES);
    let (line, other) = (Line::to(group.address(0)), group.client(0).await);
    let address = line.address.to_string();
    put_texts(&other, "A", ["once"]).await;
    // A clock of its own lets the client's patience run out at once.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let commit = async {
        let unit = moving_one(&Client::connect(address).await.unwrap()).await;
        line.deafen();
        let commit = tokio::spawn(unit.commit());
        while !has_committed(&group) {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        line.cut();
        tokio::time::pause();
        commit.await.unwrap()
    };
    let outcome = std::thread::scope(|scope| scope.spawn(move || runtime.block_on(commit)).join().unwrap());
    let Err(error @ CommitError::InDoubt(id)) = outcome else { panic!("it ended with {outcome:?}") };
    assert!(error.to_string().contains(&id.to_string()) && error.to_string().contains("(2549)"));
    let id: TransactionId = id.to_string().parse().unwrap();
    assert_eq!(other.resolve(id).await, Ok(Ending::Committed));
}

#[tokio::test]
async fn resolving_an_open_unit_backs_it_out_for_good() {
    let group = Group::lone_with(TWO_QUEUES);
    let (client, other) = (group.client(0).await, group.client(0).await);
    put_texts(&client, "A", ["stays"]).await;
    let unit = moving_one(&client).await;
    assert_eq!(other.resolve(unit.id()).await, Ok(Ending::BackedOut));
    assert_eq!((reason(unit.commit().await), group.depth("A"), group.depth("B")), (Reason::BACKED_OUT, 1, 0));
}

/// Moves messages from A to B, a few to a unit, until it has moved `goal`.
async fn mover(client: Client, moved: Arc<AtomicU32>, goal: Arc<AtomicU32>) {
    let mut consumer = consume(&client, "A", GetOptions::any().ahead(7)).await;
    while moved.load(SeqCst) < goal.load(SeqCst) {
        let (mut unit, mut count) = (client.begin(), 0);
        let mut next = consumer.next_within(Duration::from_millis(50)).await.unwrap();
        while let Some(delivery) = next {
            unit.remove(&consumer, vec![delivery.key]).await;
            unit.put(&name("B"), Message::bytes(delivery.message.body)).await;
            count += 1;
            next = if count < 3 { consumer.try_next() } else { None };
        }
        match unit.commit().await {
            Ok(()) => _ = moved.fetch_add(count, SeqCst),
            Err(error) => assert!(matches!(error, CommitError::BackedOut(_)), "{error}"),
        }
    }
    client.close().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn movers_leave_each_message_exactly_once_while_the_leader_and_then_their_member_are_killed() {
    let mut group = Group::start(3);
    group.mqsc(TWO_QUEUES);
    let (moved, goal) = (Arc::new(AtomicU32::new(0)), Arc::new(AtomicU32::new(u32::MAX)));
    let (own, leader) = (group.followers()[0], group.leader());
    let mut movers = Vec::new();
    for _ in 0..2 {
        movers.push(tokio::spawn(mover(group.roaming_client(own).await, moved.clone(), goal.clone())));
    }
    let client = group.roaming_client(3 - own - leader).await;
    for (victim, first) in [(leader, 0), (own, 1000)] {
        put_texts(&client, "A", first..first + 1000).await;
        until("some have moved", || moved.load(SeqCst) > first + 30);
        group.kill(victim);
        group.restart(victim);
    }
    goal.store(2000, SeqCst);
    until("all have moved", || movers.iter().all(|mover| mover.is_finished()));
    futures_util::future::try_join_all(movers).await.unwrap();
    let mut numbers: Vec<u32> = contents(&client, "B").await.iter().map(|body| body.parse().unwrap()).collect();
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq(0..2000));
    assert_eq!((moved.load(SeqCst), group.depth("A"), group.depth("B")), (2000, 0, 2000));
}
