//! Expiry, delay, and duplicates within a time.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use keelmq_client::{Extent, GetOptions, Message, feedback, id_of};

use crate::harness::*;

const HOUR_MS: u64 = 3_600_000;

fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64
}

/// It tells REPORTS when it expires.
fn expiring(text: &str, lifetime_ms: u64) -> Message {
    message(text, |descriptor| {
        (descriptor.lifetime_ms, descriptor.reply_to) = (Some(lifetime_ms), Some("REPORTS".into()));
        descriptor.reports.expiry = Some(Extent::Whole);
    })
}

fn delayed(mut message: Message, until_ms: u64) -> Message {
    message.descriptor.deliver_at_ms = Some(until_ms);
    message
}

#[tokio::test]
async fn with_no_reader_a_message_expires_behind_a_long_lived_one_and_while_delayed_and_frees_its_room() {
    let group = Group::lone_with("DEFINE QLOCAL(Q) MAXDEPTH(3)\nDEFINE QLOCAL(REPORTS)");
    let client = group.client(0).await;
    let waiting = delayed(expiring("delayed", 100), now_ms() + HOUR_MS);
    put_all(&client, "Q", [expiring("long", HOUR_MS), expiring("behind", 50), waiting]).await;
    let mut expired = [get(&client, "REPORTS").await, get(&client, "REPORTS").await];
    expired.sort_by_key(body);
    assert_eq!(expired.each_ref().map(body), ["behind", "delayed"]);
    assert_eq!(expired[0].descriptor.feedback, feedback::EXPIRATION);
    put_texts(&client, "Q", ["room", "again"]).await;
    assert_eq!(contents(&client, "Q").await, ["long", "room", "again"]);
}

#[tokio::test]
async fn a_message_that_is_held_past_its_expiry_may_be_removed_but_is_never_delivered_again() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)\nDEFINE QLOCAL(REPORTS)");
    let client = group.client(0).await;
    let mut consumer = consume(&client, "Q", GetOptions::any()).await;
    let texts = ["removed", "released", "committed", "backed out"];
    put_all(&client, "Q", texts.map(|text| expiring(text, 3000))).await;
    let keys: Vec<_> = available(&mut consumer).await.iter().map(|delivery| vec![delivery.key]).collect();
    let (mut committed, mut backed_out) = (client.begin(), client.begin());
    committed.remove(&consumer, keys[2].clone()).await.await.unwrap();
    backed_out.remove(&consumer, keys[3].clone()).await.await.unwrap();
    put(&client, "Q", delayed(expiring("marker", 3001), now_ms() + HOUR_MS)).await;
    assert_eq!(get(&client, "REPORTS").await.body, "marker");

    consumer.remove(keys[0].clone()).await.await.unwrap();
    committed.commit().await.unwrap();
    consumer.release(keys[1].clone()).unwrap();
    assert_eq!(get(&client, "REPORTS").await.body, "released");
    backed_out.back_out().await.unwrap();
    assert_eq!(get(&client, "REPORTS").await.body, "backed out");
    assert_eq!((available(&mut consumer).await, group.depth("Q"), group.depth("REPORTS")), (vec![], 0, 0));
}

#[tokio::test]
async fn capexpry_shortens_a_life_and_never_lengthens_one() {
    let group = Group::lone_with("DEFINE QLOCAL(Q) CAPEXPRY(6000)");
    let client = group.client(0).await;
    for (asked, most) in [(None, 600_000), (Some(HOUR_MS), 600_000), (Some(100_000), 100_000)] {
        put(&client, "Q", message("x", |descriptor| descriptor.lifetime_ms = asked)).await;
        let left = get(&client, "Q").await.descriptor.lifetime_ms.unwrap();
        assert!((most - 60_000..=most).contains(&left), "{left} ms were left of {asked:?}");
    }
    group.mqsc("ALTER QLOCAL(Q) CAPEXPRY(1)");
    put_texts(&client, "Q", ["x"]).await;
    until("it has expired", || group.depth("Q") == 0);
}

#[tokio::test]
async fn a_delayed_message_is_unseen_until_its_time_even_across_a_restart() {
    let mut group = Group::lone_with("DEFINE QLOCAL(Q) DEFPSIST(YES)");
    let (client, start_ms) = (group.client(0).await, now_ms());
    let delays = [("far", HOUR_MS), ("second", 1500), ("first", 1000)];
    put_texts(&client, "Q", ["now"]).await;
    put_all(&client, "Q", delays.map(|(text, delay)| delayed(Message::text(text), start_ms + delay))).await;
    assert_eq!(group.depth("Q"), 4);
    group.kill(0);
    group.restart(0);
    for (text, delay) in [("now", 0), ("first", 1000), ("second", 1500)] {
        assert_eq!(get(&client, "Q").await.body, text);
        assert!(now_ms() >= start_ms + delay, "{text} came early");
    }
    assert_eq!((contents(&client, "Q").await.len(), group.depth("Q")), (0, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_leader_keeps_the_old_ones_timers_and_its_memory_of_ids() {
    let mut group = Group::start(3);
    group.mqsc("DEFINE QLOCAL(Q) DEDUPINT(600)\nDEFINE QLOCAL(IDLE)\nDEFINE QLOCAL(REPORTS)");
    let (client, leader) = (group.client(group.followers()[0]).await, group.leader());
    let named = message("once", |descriptor| descriptor.message_id = Some(id_of(b"once")));
    put_all(&client, "Q", [named.clone(), delayed(Message::text("due"), now_ms() + 1000)]).await;
    put(&client, "IDLE", expiring("expired", 1000)).await;
    group.kill(leader);
    put(&client, "Q", named).await;
    assert_eq!([get(&client, "Q").await.body, get(&client, "Q").await.body], ["once", "due"]);
    assert_eq!(get(&client, "REPORTS").await.body, "expired");
    assert_eq!((group.depth("Q"), group.depth("REPORTS")), (0, 0));
}

#[tokio::test]
async fn under_dedupint_a_put_with_a_recent_id_is_confirmed_and_not_stored() {
    let group = Group::lone_with("DEFINE QLOCAL(Q) DEDUPINT(600) MAXDEPTH(2)\nDEFINE QLOCAL(PLAIN)");
    let client = group.client(0).await;
    let named = |id: &str, text| message(text, |descriptor| descriptor.message_id = Some(id_of(id.as_bytes())));
    for queue in ["Q", "PLAIN"] {
        put_all(&client, queue, [named("a", "first"), named("b", "other"), named("a", "repeat")]).await;
    }
    assert_eq!((group.depth("PLAIN"), get(&client, "Q").await.body), (3, "first".into()));
    put(&client, "Q", named("a", "repeat after the get")).await;

    let mut unit = client.begin();
    unit.put(&name("Q"), named("c", "backed out")).await;
    unit.back_out().await.unwrap();
    let mut unit = client.begin();
    unit.put(&name("Q"), named("c", "tried again")).await;
    unit.put(&name("Q"), named("a", "repeat in a unit")).await;
    unit.commit().await.unwrap();
    assert_eq!(contents(&client, "Q").await, ["other", "tried again"]);

    group.mqsc("ALTER QLOCAL(Q) DEDUPINT(1) MAXDEPTH(9)");
    tokio::time::sleep(Duration::from_millis(1100)).await;
    put(&client, "Q", named("a", "long after")).await;
    assert_eq!(group.depth("Q"), 3);
}
