//! Choosing messages, and who may have them.

use std::time::Duration;

use keelmq_client::{Client, GetOptions, Message, Options, Property, Reason, id_of};
use keelmq_model::admin::Value;

use crate::harness::*;

async fn get_now(client: &Client, options: GetOptions) -> Option<String> {
    client.get(&name("Q"), options, Duration::ZERO).await.unwrap().map(|delivery| body(&delivery.message))
}

fn numbered_property(number: i32) -> Message {
    Message { properties: [("n", Property::Int(number))].into_iter().collect(), ..Message::text(number.to_string()) }
}

#[tokio::test]
async fn a_message_is_got_by_its_ids() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let (client, order, any) = (group.client(0).await, id_of(b"order"), GetOptions::any);
    let mut ids = Vec::new();
    for (text, correlation_id) in
        [("plain", None), ("first", Some(order)), ("second", Some(order)), ("third", Some(order))]
    {
        let confirmation =
            client.put(&name("Q"), message(text, |descriptor| descriptor.correlation_id = correlation_id)).await;
        ids.push(confirmation.message_id().unwrap());
        confirmation.await.unwrap();
    }
    assert_eq!(get_now(&client, any().message_id(ids[0]).correlation_id(order)).await, None);
    assert_eq!(get_now(&client, any().message_id(ids[2])).await.unwrap(), "second");
    assert_eq!(get_now(&client, any().message_id(ids[2])).await, None);
    assert_eq!(get_now(&client, any().correlation_id(order)).await.unwrap(), "first");
    assert_eq!(contents(&client, "Q").await, ["plain", "third"]);

    let (queue, late) = (name("Q"), id_of(b"late"));
    let waiting = client.get(&queue, any().message_id(late), PATIENCE);
    let putting = async {
        assert_eq!(get_now(&client, any().message_id(late)).await, None);
        put(&client, "Q", message("late", |descriptor| descriptor.message_id = Some(late))).await;
    };
    assert_eq!(tokio::join!(waiting, putting).0.unwrap().unwrap().message.body, "late");
}

#[tokio::test]
async fn the_message_under_a_browse_cursor_is_got_and_the_cursor_goes_on() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let client = group.client(0).await;
    put_all(&client, "Q", (0..6).map(numbered_property)).await;
    let mut cursor = client.browse(&name("Q"), GetOptions::any().selector("n > 1").ahead(0)).await.unwrap();
    let under_cursor = GetOptions::any().key(next(&mut cursor).await.key);
    assert_eq!(get_now(&client, under_cursor.clone()).await.unwrap(), "2");
    assert_eq!(get_now(&client, under_cursor).await, None);
    assert_eq!(bodies(&available(&mut cursor).await), ["3", "4", "5"]);
    put(&client, "Q", numbered_property(6)).await;
    assert_eq!((next(&mut cursor).await.message.body, group.depth("Q")), ("6".into(), 6));
}

#[tokio::test(flavor = "multi_thread")]
async fn selective_consumers_each_get_their_own_in_order_through_a_failover() {
    let mut group = Group::start(3);
    group.mqsc("DEFINE QLOCAL(Q)");
    let client = group.client(group.followers()[0]).await;
    put_all(&client, "Q", (0..300).map(numbered_property)).await;
    let mut low = consume(&client, "Q", GetOptions::any().selector("n < 10 OR n BETWEEN 590 AND 594").ahead(2)).await;
    let mut high = consume(&client, "Q", GetOptions::any().selector("n >= 295 AND n < 590")).await;
    assert_eq!([next(&mut low).await.message.body, next(&mut high).await.message.body], ["0", "295"]);
    group.kill(group.leader());
    put_all(&client, "Q", (300..600).map(numbered_property)).await;
    let texts = |numbers: Vec<i32>| numbers.iter().map(i32::to_string).collect::<Vec<_>>();
    assert_eq!(bodies(&available(&mut low).await), texts((1..10).chain(590..595).collect()));
    assert_eq!(bodies(&available(&mut high).await), texts((296..590).collect()));
    assert_eq!(contents(&client, "Q").await, texts((10..295).chain(595..600).collect()));
}

#[tokio::test]
async fn a_selective_consumer_is_given_what_another_hands_back_behind_it() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let client = group.client(0).await;
    put_all(&client, "Q", (0..3).map(numbered_property)).await;
    let mut first = consume(&client, "Q", ONE_AT_A_TIME).await;
    next(&mut first).await;
    let mut selective = consume(&client, "Q", GetOptions::any().selector("n <> 1")).await;
    assert_eq!(bodies(&available(&mut selective).await), ["2"]);
    drop(first);
    assert_eq!(next(&mut selective).await.message.body, "0");
}

#[tokio::test]
async fn a_bad_selector_is_refused_at_once() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let client = group.client(0).await;
    for selector in ["n >".into(), "(".repeat(5000), "n = 1 OR ".repeat(200_000)] {
        let refused = client.consume(&name("Q"), GetOptions::any().selector(selector)).await;
        assert_eq!(reason(refused), Reason::SELECTOR_SYNTAX_ERROR);
    }
}

#[tokio::test]
async fn exclusive_input_shuts_out_other_getters_but_not_browsers() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)\nDEFINE QLOCAL(EXCL) DEFSOPT(EXCL)\nDEFINE QLOCAL(ALONE) NOSHARE");
    let (client, any) = (group.client(0).await, GetOptions::any);
    for (queue, first, second, is_refused) in [
        ("Q", any(), any(), false),
        ("Q", any(), any().exclusive(), true),
        ("Q", any().exclusive(), any().shared(), true),
        ("EXCL", any(), any(), true),
        ("EXCL", any().shared(), any().shared(), false),
        ("ALONE", any().shared(), any().shared(), true),
    ] {
        let _first = consume(&client, queue, first).await;
        let refusal = client.consume(&name(queue), second).await.err().map(|refusal| refusal.reason);
        assert_eq!(refusal, is_refused.then_some(Reason::OBJECT_IN_USE), "{queue}");
        assert_eq!(contents(&client, queue).await, NOTHING);
    }
}

#[tokio::test]
async fn standbys_take_over_in_turn_from_where_the_last_left_off() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let (client, line) = (group.client(0).await, Line::to(group.address(0)));
    put_texts(&client, "Q", 0..3).await;
    let mut first = consume(&line.client().await, "Q", GetOptions::any().standby()).await;
    first.activated().await.unwrap();
    let mut second = consume(&client, "Q", GetOptions::any().standby()).await;
    let mut third = consume(&client, "Q", GetOptions::any().standby()).await;
    let key = next(&mut first).await.key;
    first.remove(vec![key]).await.await.unwrap();
    assert_eq!((available(&mut second).await, second.is_active()), (vec![], false));
    line.cut();
    second.activated().await.unwrap();
    assert_eq!((bodies(&available(&mut second).await), third.is_active()), (vec!["1".into(), "2".into()], false));
    drop(second);
    assert_eq!((next(&mut third).await.message.body, third.is_active()), ("1".into(), true));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failover_leaves_the_active_consumer_active_and_its_standby_waiting() {
    let mut group = Group::start(3);
    group.mqsc("DEFINE QLOCAL(Q)");
    for first in [GetOptions::any().exclusive(), GetOptions::any().standby()] {
        let (leader, followers) = (group.leader(), group.followers());
        let (one, two) = (group.client(followers[0]).await, group.client(followers[1]).await);
        let mut active = consume(&one, "Q", first).await;
        active.activated().await.unwrap();
        let mut standby = consume(&two, "Q", GetOptions::any().standby()).await;
        group.kill(leader);
        put_texts(&two, "Q", 0..20).await;
        let keys: Vec<_> = available(&mut active).await.iter().map(|delivery| delivery.key).collect();
        assert_eq!((keys.len(), available(&mut standby).await), (20, vec![]));
        assert_eq!((active.is_active(), standby.is_active()), (true, false));
        active.remove(keys).await.await.unwrap();
        one.close().await;
        standby.activated().await.unwrap();
        two.close().await;
        group.restart(leader);
    }
}

#[tokio::test]
async fn an_exclusive_consumer_that_reconnects_waits_for_its_old_connection_to_go() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)\nDEFINE QLOCAL(EXCL) DEFSOPT(EXCL)");
    for (queue, options) in [("Q", GetOptions::any().exclusive()), ("EXCL", GetOptions::any())] {
        let line = Line::to(group.address(0));
        let client = line.client().await;
        put_texts(&client, queue, ["held", "fetched"]).await;
        let mut consumer = consume(&client, queue, options).await;
        let held = next(&mut consumer).await.key;
        line.drop_clients();
        client.ready().await.unwrap();
        line.end_oldest();
        assert_eq!(next(&mut consumer).await.message.body, "fetched");
        consumer.remove(vec![held]).await.await.unwrap();
        assert_eq!((consumer.is_active(), group.attribute(queue, "IPPROCS")), (true, Some(Value::Number(1))));
    }
}

#[tokio::test]
async fn a_connection_is_shown_with_its_applications_name() {
    let group = Group::lone();
    let options = Options { application: format!("billing{}", "é".repeat(500)), ..group.addresses_from(0).into() };
    let client = Client::connect(options).await.unwrap();
    client.ready().await.unwrap();
    let shown = group.mqsc("DISPLAY CONN(*) APPLTAG");
    assert!(shown.contains("APPLTAG(billing") && shown.contains("APPLTAG(keelmq)"), "{shown}");
}
