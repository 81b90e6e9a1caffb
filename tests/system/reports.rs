//! Reports, poison messages and dead letters.

use keelmq_client::{Client, Extent, GetOptions, Message, MessageType, Reason, Reports, feedback, id_of};
use keelmq_model::operation::PART_LENGTH;

use crate::harness::*;

const QUEUES: &str =
    "DEFINE QLOCAL(Q) BOTHRESH(2)\nDEFINE QLOCAL(REPORTS)\nDEFINE QLOCAL(DEAD)\nALTER QMGR DEADQ(DEAD)\n";

fn asking(text: &str, reports: Reports) -> Message {
    message(text, |descriptor| (descriptor.reports, descriptor.reply_to) = (reports, Some("REPORTS".into())))
}

/// Backs out the first message of Q, by a consumer and by a unit in turn.
async fn fail(client: &Client, times: u32) {
    let mut consumer = consume(client, "Q", ONE_AT_A_TIME).await;
    for time in 0..times {
        let (keys, mut unit) = (vec![next(&mut consumer).await.key], client.begin());
        match time % 2 {
            0 => consumer.back_out(keys).await.await.unwrap(),
            _ => drop(unit.remove(&consumer, keys).await),
        }
        unit.back_out().await.unwrap();
    }
}

#[tokio::test]
async fn each_report_carries_none_the_start_or_all_of_the_body() {
    let group = Group::lone_with(QUEUES);
    let client = group.client(0).await;
    let exception = Reason::BACKOUT_THRESHOLD_REACHED.0.into();
    for length in [150, PART_LENGTH + 150] {
        let text: String = (0..length).map(|n| char::from(b'a' + (n % 23) as u8)).collect();
        for (extent, carried) in [(Extent::NoBody, 0), (Extent::Start, 100), (Extent::Whole, length)] {
            for event in [feedback::COA, feedback::COD, feedback::EXPIRATION, exception] {
                let wanted = |it| (it == event).then_some(extent);
                let [arrival, delivery, expiry] = [feedback::COA, feedback::COD, feedback::EXPIRATION].map(wanted);
                let reports = Reports { arrival, delivery, expiry, exception: wanted(exception), ..Reports::default() };
                let mut original = asking(&text, reports);
                original.descriptor.lifetime_ms = expiry.map(|_| 1);
                let confirmation = client.put(&name("Q"), original).await;
                let id = confirmation.message_id();
                confirmation.await.unwrap();
                match event {
                    feedback::COA | feedback::COD => drop(get(&client, "Q").await),
                    feedback::EXPIRATION => {}
                    _ => fail(&client, 2).await,
                }
                let Message { descriptor: report, body, .. } = get(&client, "REPORTS").await;
                assert_eq!((report.kind, report.feedback, report.correlation_id), (MessageType::REPORT, event, id));
                assert!(body == text[..carried], "{event} with {extent:?} carried {} bytes", body.len());
                assert!(report.message_id != id && report.reports == Reports::default());
            }
        }
    }
    assert_eq!([group.depth("Q"), group.depth("REPORTS"), group.depth("DEAD")], [0, 0, 6]);
}

#[tokio::test]
async fn reports_wait_for_the_commit_and_pass_on_ids_when_asked() {
    let group = Group::lone_with(QUEUES);
    let (client, extent) = (group.client(0).await, Some(Extent::Whole));
    let reports = Reports {
        arrival: extent,
        delivery: extent,
        pass_message_id: true,
        pass_correlation_id: true,
        ..Reports::default()
    };
    let ids = (Some(id_of(b"message")), Some(id_of(b"correlation")));
    let original = |text| {
        let mut original = asking(text, reports);
        (original.descriptor.message_id, original.descriptor.correlation_id) = ids;
        original
    };
    let mut unit = client.begin();
    unit.put(&name("Q"), original("backed out")).await;
    unit.back_out().await.unwrap();
    put(&client, "Q", original("kept")).await;
    assert_eq!(contents(&client, "Q").await, ["kept"]);
    fail(&client, 1).await;
    let mut unit = client.begin();
    unit.get(&mut consume(&client, "Q", ONE_AT_A_TIME).await, PATIENCE).await.unwrap();
    unit.put(&name("REPORTS"), Message::text("in the unit")).await;
    unit.commit().await.unwrap();
    for (text, event) in [("kept", feedback::COA), ("in the unit", 0), ("kept", feedback::COD)] {
        let Message { descriptor: report, body, .. } = get(&client, "REPORTS").await;
        assert_eq!((body, report.feedback), (text.into(), event));
        assert_eq!((report.message_id, report.correlation_id) == ids, event != 0);
    }
    assert_eq!(group.depth("REPORTS"), 0);
}

#[tokio::test]
async fn a_report_needs_a_reply_queue_and_is_dead_lettered_if_that_cannot_take_it() {
    let group = Group::lone_with(QUEUES);
    let client = group.client(0).await;
    let mut original = asking("x", Reports { arrival: Some(Extent::Whole), ..Reports::default() });
    original.descriptor.reply_to = Some("NOWHERE".into());
    put(&client, "Q", original.clone()).await;
    let report = get(&client, "DEAD").await.descriptor;
    let header = report.dead_letter.unwrap();
    assert_eq!(
        (report.feedback, header.reason, &header.queue[..]),
        (feedback::COA, Reason::UNKNOWN_OBJECT_NAME, "NOWHERE")
    );
    original.descriptor.reply_to = None;
    assert_eq!(reason(try_put(&client, "Q", original).await), Reason::MISSING_REPLY_TO_Q);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_report_is_made_once_through_a_failover() {
    let mut group = Group::start(3);
    group.mqsc(QUEUES);
    let (client, leader) = (group.client(group.followers()[0]).await, group.leader());
    let reports = Reports { arrival: Some(Extent::Whole), ..Reports::default() };
    let producer = client.clone();
    let putting =
        tokio::spawn(async move { put_all(&producer, "Q", (0..2000).map(|n| asking(&n.to_string(), reports))).await });
    let mut consumer = consume(&client, "REPORTS", GetOptions::any()).await;
    for number in 0..2000 {
        assert_eq!(next(&mut consumer).await.message.body, number.to_string());
        if number == 0 {
            group.kill(leader);
        }
    }
    putting.await.unwrap();
    assert_eq!(group.depth("REPORTS"), 2000);
}

#[tokio::test]
async fn at_bothresh_a_message_moves_to_boqname_as_it_is_and_the_next_one_is_served() {
    let group = Group::lone_with(&format!("{QUEUES}DEFINE QLOCAL(BACK)\nALTER QLOCAL(Q) BOQNAME(BACK)"));
    let client = group.client(0).await;
    put_texts(&client, "Q", ["poison", "sound"]).await;
    let original = browse(&client, "Q").await.remove(0).message;
    fail(&client, 1).await;
    assert_eq!(group.depth("BACK"), 0);
    fail(&client, 1).await;
    assert_eq!((get(&client, "BACK").await, contents(&client, "Q").await), (original, vec!["sound".into()]));
}

#[tokio::test]
async fn a_message_that_boqname_cannot_take_is_dead_lettered_for_good_with_a_header() {
    let mut group =
        Group::lone_with(&format!("{QUEUES}DEFINE QLOCAL(FULL) MAXDEPTH(0)\nALTER QLOCAL(Q) DEFPSIST(YES)"));
    let client = group.client(0).await;
    for backout_queue in ["' '", "FULL", "MISSING"] {
        group.mqsc(&format!("ALTER QLOCAL(Q) BOQNAME({backout_queue})"));
        put(&client, "Q", message(backout_queue, |descriptor| descriptor.lifetime_ms = Some(3_600_000))).await;
        fail(&client, 2).await;
    }
    group.kill(0);
    group.restart(0);
    let dead = browse(&client, "DEAD").await;
    assert_eq!((bodies(&dead), group.depth("Q")), (["' '", "FULL", "MISSING"].map(String::from).into(), 0));
    for descriptor in dead.into_iter().map(|delivery| delivery.message.descriptor) {
        let header = descriptor.dead_letter.unwrap();
        assert_eq!(
            (header.reason, &header.queue[..], descriptor.lifetime_ms),
            (Reason::BACKOUT_THRESHOLD_REACHED, "Q", None)
        );
    }
}

#[tokio::test]
async fn the_source_keeps_a_poison_message_until_another_queue_has_room() {
    let group = Group::lone_with(
        "DEFINE QLOCAL(Q) BOTHRESH(1)\nDEFINE QLOCAL(BACK) MAXDEPTH(0)\nDEFINE QLOCAL(DEAD) MAXDEPTH(0)",
    );
    let client = group.client(0).await;
    put_texts(&client, "Q", ["poison"]).await;
    for setting in
        ["ALTER QMGR DEADQ(' ')", "ALTER QMGR DEADQ(MISSING)", "ALTER QMGR DEADQ(DEAD)\nALTER QLOCAL(Q) BOQNAME(BACK)"]
    {
        group.mqsc(setting);
        fail(&client, 2).await;
    }
    assert_eq!(browse(&client, "Q").await[0].backout_count, 6);
    group.mqsc("ALTER QLOCAL(DEAD) MAXDEPTH(1)");
    fail(&client, 1).await;
    assert_eq!((group.depth("Q"), contents(&client, "DEAD").await), (0, vec!["poison".into()]));
}

#[tokio::test]
async fn a_message_that_asks_to_be_discarded_is_reported_and_not_dead_lettered() {
    let group = Group::lone_with(QUEUES);
    let client = group.client(0).await;
    put(&client, "Q", asking("x", Reports { exception: Some(Extent::Whole), discard: true, ..Reports::default() }))
        .await;
    fail(&client, 2).await;
    assert_eq!((get(&client, "REPORTS").await.body, group.depth("Q"), group.depth("DEAD")), ("x".into(), 0, 0));
}
