//! Trigger messages.

use keelmq_client::{Client, Consumer, Format, GetOptions, Message, Property, typed_properties};
use keelmq_model::admin::Value;
use serde_json::json;

use crate::harness::*;

const OBJECTS: &str = "DEFINE QLOCAL(INIT) DEFPSIST(YES)
DEFINE PROCESS(P) APPLICID('/bin/worker') ENVRDATA('env') USERDATA('say \"hi\"')
DEFINE QLOCAL(MARKER) TRIGGER TRIGTYPE(EVERY) INITQ(INIT) PROCESS(P)
DEFINE QLOCAL(Q) TRIGGER INITQ(INIT) PROCESS(P) TRIGDATA('data')
";

struct Monitor {
    client: Client,
    consumer: Consumer,
}

impl Monitor {
    async fn start(client: Client) -> Self {
        Self { consumer: consume(&client, "INIT", GetOptions::any()).await, client }
    }

    /// The trigger messages for Q since the last call. One for another queue marks their end.
    async fn take(&mut self) -> Vec<Message> {
        self.client.ready().await.unwrap();
        put_texts(&self.client, "MARKER", ["x"]).await;
        let mut messages = Vec::new();
        loop {
            let delivery = next(&mut self.consumer).await;
            self.consumer.remove(vec![delivery.key]).await.await.unwrap();
            if typed_properties(&delivery.message)["QName"] == "MARKER".into() {
                get(&self.client, "MARKER").await;
                return messages;
            }
            messages.push(delivery.message);
        }
    }

    async fn count(&mut self) -> usize {
        self.take().await.len()
    }

    /// Puts `count` messages of a `priority`, and counts the trigger messages.
    async fn after(&mut self, priority: u8, count: usize) -> usize {
        put_all(&self.client, "Q", vec![message("x", |descriptor| descriptor.priority = Some(priority)); count]).await;
        self.count().await
    }
}

async fn monitored(attributes: &str) -> (Group, Monitor) {
    let group = Group::lone_with(&format!("{OBJECTS}ALTER QLOCAL(Q) {attributes}"));
    let monitor = Monitor::start(group.client(0).await).await;
    (group, monitor)
}

#[tokio::test]
async fn first_triggers_once_with_a_message_that_names_the_process() {
    let (_group, mut monitor) = monitored("TRIGTYPE(FIRST)").await;
    put_texts(&monitor.client, "Q", 0..3).await;
    let [trigger] = &monitor.take().await[..] else { panic!("there was not one trigger message") };
    let expected = json!({
        "QName": "Q", "ProcessName": "P", "TriggerData": "data", "ApplType": "UNIX", "ApplId": "/bin/worker",
        "EnvData": "env", "UserData": "say \"hi\"",
    });
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&trigger.body).unwrap(), expected);
    let typed =
        expected.as_object().unwrap().iter().map(|(name, value)| (name, Property::from(value.as_str().unwrap())));
    assert_eq!(trigger.properties, typed.collect());
    assert_eq!((trigger.descriptor.persistent, trigger.descriptor.format), (Some(false), Format::Text));
    assert_eq!(monitor.after(0, 1).await, 0);
}

#[tokio::test]
async fn depth_triggers_at_trigdpth_and_turns_itself_off() {
    let (group, mut monitor) = monitored("TRIGTYPE(DEPTH) TRIGDPTH(10)").await;
    assert_eq!([monitor.after(0, 9).await, monitor.after(0, 1).await, monitor.after(0, 10).await], [0, 1, 0]);
    assert_eq!(group.attribute("Q", "TRIGGER"), Some(Value::Text("NOTRIGGER".into())));
    group.mqsc("ALTER QLOCAL(Q) TRIGGER");
    assert_eq!(monitor.count().await, 1);
}

#[tokio::test]
async fn only_messages_of_trigmpri_or_more_count() {
    let (group, mut monitor) = monitored("TRIGTYPE(DEPTH) TRIGDPTH(10) TRIGMPRI(5)").await;
    assert_eq!([monitor.after(4, 10).await, monitor.after(6, 10).await], [0, 1]);
    group.mqsc("ALTER QLOCAL(Q) TRIGGER TRIGTYPE(FIRST) TRIGMPRI(7)");
    assert_eq!([monitor.after(6, 1).await, monitor.after(7, 2).await], [0, 1]);
}

#[tokio::test]
async fn every_triggers_for_each_message_even_with_a_consumer_and_none_never_does() {
    let (group, mut monitor) = monitored("TRIGTYPE(EVERY)").await;
    let consumer = consume(&monitor.client, "Q", ONE_AT_A_TIME).await;
    assert_eq!(monitor.after(0, 3).await, 3);
    group.mqsc("ALTER QLOCAL(Q) TRIGTYPE(NONE)");
    drop(consumer);
    assert_eq!(monitor.after(0, 3).await, 0);
}

#[tokio::test]
async fn nothing_triggers_while_a_condition_is_unmet() {
    let (group, mut monitor) = monitored("TRIGTYPE(FIRST)").await;
    let restore = "CLEAR QLOCAL(Q)\nALTER QLOCAL(Q) TRIGGER INITQ(INIT) PROCESS(P) GET(ENABLED)";
    for unmet in [
        "NOTRIGGER",
        "PROCESS(MISSING)",
        "PROCESS(' ')",
        "GET(DISABLED)",
        "INITQ(MISSING)",
        "INITQ(SYSTEM.DEFAULT.LOCAL.QUEUE)",
    ] {
        group.mqsc(&format!("{restore}\nALTER QLOCAL(Q) {unmet}"));
        assert_eq!(monitor.after(0, 1).await, 0, "{unmet}");
    }
    group.mqsc(&format!("{restore}\nALTER QLOCAL(INIT) PUT(DISABLED)"));
    put_texts(&monitor.client, "Q", ["x"]).await;
    assert_eq!(available(&mut monitor.consumer).await, []);
    group.mqsc(&format!("{restore}\nALTER QLOCAL(INIT) PUT(ENABLED)\nALTER QLOCAL(Q) PROCESS(' ') USAGE(XMITQ)"));
    assert_eq!(monitor.after(0, 1).await, 1, "a transmission queue needs no process");
}

#[tokio::test]
async fn a_backlog_triggers_when_a_monitor_comes_the_last_consumer_leaves_or_triggering_is_turned_on() {
    let group = Group::lone_with(OBJECTS);
    let client = group.client(0).await;
    put_texts(&client, "Q", ["waiting"]).await;
    assert_eq!(contents(&client, "INIT").await, NOTHING);
    let mut monitor = Monitor::start(client.clone()).await;
    assert_eq!(monitor.count().await, 1);

    group.mqsc("CLEAR QLOCAL(Q)");
    let (first, second) = (consume(&client, "Q", ONE_AT_A_TIME).await, consume(&client, "Q", ONE_AT_A_TIME).await);
    assert_eq!(monitor.after(0, 1).await, 0);
    drop(first);
    assert_eq!(monitor.count().await, 0);
    drop(second);
    assert_eq!(monitor.count().await, 1);

    for off_and_on in ["NOTRIGGER\nALTER QLOCAL(Q) TRIGGER", "GET(DISABLED)\nALTER QLOCAL(Q) GET(ENABLED)"] {
        group.mqsc(&format!("ALTER QLOCAL(Q) {off_and_on}"));
        assert_eq!(monitor.count().await, 1, "{off_and_on}");
    }
    group.mqsc("ALTER QLOCAL(Q) DESCR('no occasion')");
    assert_eq!((contents(&client, "Q").await.len(), monitor.count().await), (1, 0));
}

#[tokio::test]
async fn first_triggers_again_for_a_put_after_trigint() {
    let (group, mut monitor) = monitored("TRIGTYPE(FIRST)").await;
    assert_eq!([monitor.after(0, 1).await, monitor.after(0, 1).await], [1, 0]);
    group.mqsc("ALTER QMGR TRIGINT(1)");
    assert_eq!(monitor.after(0, 1).await, 1);
}

#[tokio::test]
async fn the_trigger_message_appears_when_the_putters_unit_commits() {
    let (_group, mut monitor) = monitored("TRIGTYPE(FIRST)").await;
    let mut unit = monitor.client.begin();
    unit.put(&name("Q"), Message::text("x")).await.await.unwrap();
    assert_eq!(monitor.count().await, 0);
    unit.commit().await.unwrap();
    assert_eq!(monitor.count().await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_leader_triggers_for_a_monitor_on_another_member() {
    let mut group = Group::start(3);
    group.mqsc(OBJECTS);
    let mut monitor = Monitor::start(group.client(group.followers()[0]).await).await;
    group.kill(group.leader());
    put_texts(&monitor.client, "Q", 0..3).await;
    assert_eq!(typed_properties(&next(&mut monitor.consumer).await.message)["QName"], "Q".into());
    assert_eq!(monitor.after(0, 1).await, 0);
}
