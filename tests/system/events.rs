//! Instrumentation events.

use std::time::Duration;

use keelmq_client::{Client, GetOptions, Message, Property, Reason, typed_properties};
use serde_json::Value;

use crate::harness::*;

/// Removes the next event of a category, which must have this reason, and gives its body.
async fn event(client: &Client, category: &str, reason: Reason) -> Value {
    let message = get(client, &format!("SYSTEM.ADMIN.{category}.EVENT")).await;
    let facts: Value = serde_json::from_slice(&message.body).unwrap();
    assert_eq!(typed_properties(&message)["Reason"], Property::Int(reason.0.into()), "{facts}");
    facts
}

#[tokio::test]
async fn depth_events_fire_once_and_arm_one_another() {
    let queues = "DEFINE QLOCAL(Q) MAXDEPTH(10) QDEPTHHI(80) QDEPTHLO(20) QDPHIEV(ENABLED)\nDEFINE QLOCAL(OFF) LIKE(Q)";
    let group = Group::lone_with(queues);
    let client = group.client(0).await;
    put_texts(&client, "OFF", 0..10).await;
    group.mqsc("ALTER QMGR PERFMEV(ENABLED)");
    put_texts(&client, "Q", 0..2).await;
    for _ in 0..2 {
        put_texts(&client, "Q", 2..7).await;
        put_texts(&client, "Q", 7..8).await;
        let high = event(&client, "PERFM", Reason::Q_DEPTH_HIGH).await;
        assert_eq!((&high["QName"], &high["CurrentQDepth"]), (&"Q".into(), &8.into()));
        put_texts(&client, "Q", 8..10).await;
        for _ in 0..2 {
            assert_eq!(reason(try_put(&client, "Q", Message::text("over")).await), Reason::Q_FULL);
        }
        event(&client, "PERFM", Reason::Q_FULL).await;
        for _ in 0..8 {
            get(&client, "Q").await;
        }
        assert_eq!(event(&client, "PERFM", Reason::Q_DEPTH_LOW).await["CurrentQDepth"], 2);
    }
    assert_eq!(group.depth("SYSTEM.ADMIN.PERFM.EVENT"), 0);
}

#[tokio::test]
async fn a_slow_get_raises_service_interval_high_and_a_quick_one_ok() {
    let group = Group::lone_with("ALTER QMGR PERFMEV(ENABLED)\nDEFINE QLOCAL(Q) QSVCINT(50) QSVCIEV(HIGH)");
    let client = group.client(0).await;
    put_texts(&client, "Q", ["slow"]).await;
    tokio::time::sleep(Duration::from_millis(100)).await;
    get(&client, "Q").await;
    assert_eq!(event(&client, "PERFM", Reason::Q_SERVICE_INTERVAL_HIGH).await["QName"], "Q");
    group.mqsc("ALTER QLOCAL(Q) QSVCINT(600000)");
    put_texts(&client, "Q", ["quick"]).await;
    get(&client, "Q").await;
    event(&client, "PERFM", Reason::Q_SERVICE_INTERVAL_OK).await;
}

#[tokio::test]
async fn starts_stops_inhibits_and_unknown_names_are_told_of_when_their_switches_are_on() {
    let mut group = Group::lone_with("DEFINE QLOCAL(Q) PUT(DISABLED) GET(DISABLED)");
    let client = group.client(0).await;
    assert_eq!(event(&client, "QMGR", Reason::Q_MGR_ACTIVE).await["QMgrName"], "QM1");
    let make_mistakes = async || {
        try_put(&client, "Q", Message::text("x")).await.unwrap_err();
        client.get(&name("Q"), GetOptions::any(), Duration::ZERO).await.unwrap_err();
        try_put(&client, "NO.PUT", Message::text("x")).await.unwrap_err();
        client.open(&name("NO.OPEN")).await.unwrap_err();
    };
    make_mistakes().await;
    group.mqsc("ALTER QMGR INHIBTEV(ENABLED) LOCALEV(ENABLED)\nALTER QLOCAL(SYSTEM.ADMIN.QMGR.EVENT) DEFPSIST(YES)");
    make_mistakes().await;
    let unknown = Reason::UNKNOWN_OBJECT_NAME;
    for (reason, queue) in
        [(Reason::PUT_INHIBITED, "Q"), (Reason::GET_INHIBITED, "Q"), (unknown, "NO.PUT"), (unknown, "NO.OPEN")]
    {
        assert_eq!(event(&client, "QMGR", reason).await["QName"], queue);
    }
    client.close().await;
    group.terminate(0);
    group.restart(0);
    let client = group.client(0).await;
    event(&client, "QMGR", Reason::Q_MGR_NOT_ACTIVE).await;
    event(&client, "QMGR", Reason::Q_MGR_ACTIVE).await;
}

#[tokio::test]
async fn commands_and_the_changes_that_they_make_are_told_of() {
    let group = Group::lone_with("DEFINE QLOCAL(UNTOLD)\nALTER QMGR CONFIGEV(ENABLED) CMDEV(NODISPLAY)");
    let client = group.client(0).await;
    group.mqsc("DEFINE QLOCAL(Q)\nALTER QLOCAL(Q) MAXDEPTH(77)\nDISPLAY QLOCAL(Q)\nDELETE QLOCAL(Q)");
    event(&client, "CONFIG", Reason::CONFIG_CHANGE_OBJECT).await;
    for reason in [Reason::CONFIG_CREATE_OBJECT, Reason::CONFIG_CHANGE_OBJECT, Reason::CONFIG_DELETE_OBJECT] {
        let facts = event(&client, "CONFIG", reason).await;
        assert_eq!(facts["ObjectName"], "Q");
        assert!(reason != Reason::CONFIG_CHANGE_OBJECT || facts["Attributes"].to_string().contains("77"), "{facts}");
    }
    for word in ["CMDEV", "DEFINE", "ALTER", "DELETE"] {
        let command = event(&client, "COMMAND", Reason::COMMAND_MQSC).await["Command"].to_string();
        assert!(command.to_uppercase().contains(word), "{command}");
    }
}

#[tokio::test]
async fn an_event_that_its_queue_cannot_take_is_lost_and_raises_no_more() {
    let group = Group::lone_with(
        "ALTER QMGR PERFMEV(ENABLED) INHIBTEV(ENABLED) LOCALEV(ENABLED)\nALTER QLOCAL(SYSTEM.ADMIN.QMGR.EVENT) PUT(DISABLED)
        ALTER QLOCAL(SYSTEM.ADMIN.PERFM.EVENT) MAXDEPTH(0)\nDEFINE QLOCAL(Q) MAXDEPTH(1) QDPHIEV(ENABLED)",
    );
    let client = group.client(0).await;
    put_texts(&client, "Q", ["high"]).await;
    assert_eq!(reason(try_put(&client, "NONE", Message::text("x")).await), Reason::UNKNOWN_OBJECT_NAME);
    let applied = || group.status(0).unwrap().structures[0].applied;
    until("the log is still", || applied() == applied());
    assert_eq!(group.depth("SYSTEM.ADMIN.PERFM.EVENT"), 0);
}
