//! Aliases, handles, dynamic queues, and request and reply.

use std::time::Duration;

use keelmq_client::{Extent, GetOptions, Message, MessageType, Prefetch, Reason, id_of, reply_to};
use keelmq_model::admin::Value;

use crate::harness::*;

const ALIAS: &str = "DEFINE QLOCAL(B) DEFPRTY(2)\nDEFINE QALIAS(A) TARGET(B) DEFPRTY(7) DEFPSIST(YES)\n";
const MODELS: &str = "DEFINE QMODEL(TEMP) DEFTYPE(TEMPDYN)\nDEFINE QMODEL(PERM) DEFTYPE(PERMDYN) MAXDEPTH(7)\n";

#[tokio::test]
async fn an_inhibit_on_an_alias_stops_only_it_and_one_on_its_base_stops_both() {
    let group = Group::lone_with(ALIAS);
    let client = group.client(0).await;
    let calls = async |queue| {
        let put = try_put(&client, queue, Message::text("x")).await;
        let get = client.get(&name(queue), GetOptions::any(), Duration::ZERO).await.map(drop);
        [put, get].map(|result| result.err().map(|refusal| refusal.reason))
    };
    let inhibited = [Some(Reason::PUT_INHIBITED), Some(Reason::GET_INHIBITED)];
    let mut waiting = consume(&client, "A", GetOptions::any().correlation_id(id_of(b"never"))).await;
    group.mqsc("ALTER QALIAS(A) PUT(DISABLED) GET(DISABLED)");
    assert_eq!([calls("A").await, calls("B").await], [inhibited, [None, None]]);
    assert_eq!(reason(waiting.next_within(PATIENCE).await), Reason::GET_INHIBITED);
    group.mqsc("ALTER QALIAS(A) PUT(ENABLED) GET(ENABLED)\nALTER QLOCAL(B) PUT(DISABLED) GET(DISABLED)");
    assert_eq!([calls("A").await, calls("B").await], [inhibited, inhibited]);
}

#[tokio::test]
async fn the_name_that_was_opened_gives_the_defaults() {
    let group = Group::lone_with(ALIAS);
    let client = group.client(0).await;
    for (queue, defaults) in [("A", (Some(7), Some(true))), ("B", (Some(2), Some(false)))] {
        put_texts(&client, queue, ["x"]).await;
        let got = get(&client, "A").await.descriptor;
        assert_eq!((got.priority, got.persistent), defaults);
    }
    assert_eq!(group.depth("B"), 0);
}

#[test]
fn queues_share_a_namespace_and_so_do_channels() {
    let group = Group::lone_with(ALIAS);
    group
        .mqsc("DEFINE PROCESS(B)\nDEFINE CHANNEL(B) CHLTYPE(RCVR)\nDEFINE CHANNEL(C) CHLTYPE(SDR) CONNAME(X) XMITQ(B)");
    for clash in ["DEFINE QMODEL(B)", "DEFINE CHANNEL(C) CHLTYPE(RCVR)"] {
        assert_eq!(group.run_with_input(0, &["mqsc"], clash).code, Some(10), "{clash}");
    }
}

#[tokio::test]
async fn a_name_that_leads_to_no_local_queue_says_why() {
    let more =
        "DEFINE QALIAS(TWICE) TARGET(A)\nDEFINE QALIAS(LOOSE) TARGET(NONE)\nDEFINE QREMOTE(FAR) RNAME(X) RQMNAME(Y)";
    let group = Group::lone_with(&format!("{ALIAS}{MODELS}{more}"));
    let client = group.client(0).await;
    for (queue, expected) in [
        ("TWICE", Reason::ALIAS_BASE_Q_TYPE_ERROR),
        ("LOOSE", Reason::UNKNOWN_ALIAS_BASE_Q),
        ("TEMP", Reason::Q_TYPE_ERROR),
    ] {
        assert_eq!(reason(try_put(&client, queue, Message::text("x")).await), expected);
        assert_eq!(reason(client.consume(&name(queue), GetOptions::any()).await), expected);
    }
    assert_eq!(reason(client.consume(&name("FAR"), GetOptions::any()).await), Reason::OPTION_NOT_VALID_FOR_TYPE);
}

#[tokio::test]
async fn an_open_handle_is_counted_until_it_is_dropped_and_cannot_delete_a_defined_queue() {
    let group = Group::lone_with(ALIAS);
    let client = group.client(0).await;
    let queue = client.open(&name("A")).await.unwrap();
    queue.put(Message::text("x")).await.await.unwrap();
    assert_eq!((queue.base(), group.attribute("B", "OPPROCS")), (&name("B"), Some(Value::Number(1))));
    assert_eq!(reason(client.open(&name("B")).await.unwrap().delete().await), Reason::OPTION_NOT_VALID_FOR_TYPE);
    drop(queue);
    client.ready().await.unwrap();
    assert_eq!(group.attribute("B", "OPPROCS"), Some(Value::Number(0)));
}

#[tokio::test]
async fn a_dynamic_queue_takes_its_models_attributes_and_the_name_that_was_asked_for() {
    let group = Group::lone_with(MODELS);
    let (client, model) = (group.client(0).await, name("PERM"));
    let queues = [client.open(&model).await, client.create(&model, "MY.*").await, client.create(&model, "MINE").await];
    for (queue, (start, length)) in queues.iter().zip([("AMQ.", 20), ("MY.", 19), ("MINE", 4)]) {
        let made = queue.as_ref().unwrap().name().as_str();
        assert!(made.starts_with(start) && made.len() == length, "{made}");
        assert_eq!(group.attribute(made, "MAXDEPTH"), Some(Value::Number(7)));
    }
    assert_eq!(reason(client.create(&model, "MINE").await), Reason(2100));
    assert_eq!(reason(client.create(&model, "A*B").await), Reason::DYNAMIC_Q_NAME_ERROR);
    assert_eq!(reason(client.create(&name("NONE"), "X").await), Reason::UNKNOWN_OBJECT_NAME);
}

#[tokio::test]
async fn closing_a_permanent_dynamic_queue_with_delete_or_purge_depends_on_what_it_holds() {
    let group = Group::lone_with(MODELS);
    let (client, other) = (group.client(0).await, group.client(0).await);
    let not_empty = Err(Reason::Q_NOT_EMPTY);
    for (state, expected) in [
        ("empty", [Ok(()), Ok(())]),
        ("committed", [not_empty, Ok(())]),
        ("uncommitted put", [not_empty, not_empty]),
        ("uncommitted get", [not_empty, not_empty]),
        ("open elsewhere", [Ok(()), Ok(())]),
    ] {
        for (purge, expected) in [false, true].into_iter().zip(expected) {
            let (queue, mut unit) = (client.create(&name("PERM"), "P.*").await.unwrap(), other.begin());
            let (made, mut elsewhere) = (queue.name().as_str(), None);
            match state {
                "committed" => put_texts(&other, made, ["x"]).await,
                "uncommitted put" => unit.put(queue.name(), Message::text("x")).await.await.unwrap(),
                "uncommitted get" => {
                    put_texts(&other, made, ["x"]).await;
                    unit.get(&mut consume(&other, made, ONE_AT_A_TIME).await, PATIENCE).await.unwrap().unwrap();
                }
                "open elsewhere" => {
                    elsewhere =
                        Some((other.open(queue.name()).await.unwrap(), consume(&other, made, ONE_AT_A_TIME).await));
                }
                _ => {}
            }
            let outcome = if purge { queue.delete_with_messages().await } else { queue.delete().await };
            assert_eq!(outcome.map_err(|refusal| refusal.reason), expected, "{state}, with purge {purge}");
            assert_eq!(group.has_queue(made), expected.is_err());
            if let Some((output, mut input)) = elsewhere {
                assert_eq!(reason(output.put(Message::text("x")).await.await), Reason::Q_DELETED);
                assert_eq!(reason(unit.put_to(&output, Message::text("x")).await.await), Reason::Q_DELETED);
                assert_eq!(reason(input.next_within(PATIENCE).await), Reason::Q_DELETED);
            }
        }
    }
}

#[tokio::test]
async fn a_temporary_queue_holds_no_persistent_message_and_goes_with_its_creator() {
    let group = Group::lone_with(MODELS);
    let (client, line) = (group.client(0).await, Line::to(group.address(0)));
    let create = async |client: &keelmq_client::Client, wanted| client.create(&name("TEMP"), wanted).await.unwrap();
    let (dropped, _closed) = (create(&client, "DROPPED").await, create(&client, "CLOSED").await);
    let _killed = create(&line.client().await, "KILLED").await;
    let persistent = message("x", |descriptor| descriptor.persistent = Some(true));
    assert_eq!(reason(dropped.put(persistent).await.await), Reason::PERSISTENT_NOT_ALLOWED);
    put_texts(&client, "DROPPED", ["x"]).await;
    drop(dropped);
    assert_eq!(reason(try_put(&client, "DROPPED", Message::text("x")).await), Reason::UNKNOWN_OBJECT_NAME);

    // Neither another handle nor a second try at its name is the end of a queue.
    drop(client.open(&name("CLOSED")).await.unwrap());
    client.create(&name("TEMP"), "CLOSED").await.unwrap_err();
    client.ready().await.unwrap();
    line.cut();
    until("the dead client's queue goes", || !group.has_queue("KILLED"));
    assert!(group.has_queue("CLOSED"));
    client.close().await;
    assert!(!group.has_queue("CLOSED"));
}

#[tokio::test]
async fn a_restart_deletes_temporary_queues_and_keeps_permanent_ones() {
    let mut group = Group::lone_with(MODELS);
    let client = group.client(0).await;
    let _temporary = client.create(&name("TEMP"), "T").await.unwrap();
    drop(client.create(&name("PERM"), "P").await.unwrap());
    put(&client, "P", message("kept", |descriptor| descriptor.persistent = Some(true))).await;
    group.kill(0);
    group.restart(0);
    assert_eq!((group.has_queue("T"), group.depth("P")), (false, 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_temporary_queue_outlives_a_failover_unless_its_creator_is_lost() {
    let mut group = Group::start(3);
    group.mqsc(MODELS);
    let leader = group.leader();
    let stays = group.client(group.followers()[0]).await;
    let (moves, lost) = (group.roaming_client(leader).await, group.client(leader).await);
    let mut queues = Vec::new();
    for (client, wanted) in [(&stays, "STAYS"), (&moves, "MOVES"), (&lost, "LOST")] {
        queues.push(client.create(&name("TEMP"), wanted).await.unwrap());
        put_texts(client, wanted, ["x"]).await;
    }
    group.kill(leader);
    until("the lost client's queue goes", || !group.has_queue("LOST"));
    assert_eq!([contents(&stays, "STAYS").await, contents(&moves, "MOVES").await], [["x"], ["x"]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_through_one_member_is_answered_through_another_and_the_reply_queue_goes() {
    let group = Group::start(3);
    group.mqsc(&format!("{MODELS}DEFINE QLOCAL(SERVICE)"));
    let followers = group.followers();
    let (client, server) = (group.client(followers[0]).await, group.client(followers[1]).await);
    tokio::spawn(async move {
        let mut requests = consume(&server, "SERVICE", Prefetch::default()).await;
        loop {
            let mut unit = server.begin();
            let Ok(Some(request)) = unit.get(&mut requests, Duration::MAX).await else { return };
            let (queue, reply) =
                reply_to(&request.message, Message::text(body(&request.message).to_uppercase())).unwrap();
            unit.put(&queue, reply).await;
            let _ = unit.commit().await;
        }
    });
    for model in ["PERM", "SYSTEM.DEFAULT.MODEL.QUEUE"] {
        let mut requester = client.requester(&name(model)).await.unwrap();
        let reported = message("two", |descriptor| descriptor.reports.arrival = Some(Extent::NoBody));
        for (request, expected) in [(Message::text("one"), "ONE"), (reported, "TWO"), (Message::text("three"), "THREE")]
        {
            let reply = requester.request(&name("SERVICE"), request, PATIENCE).await.unwrap();
            assert_eq!((body(&reply).as_str(), reply.descriptor.kind), (expected, MessageType::REPLY));
        }
        requester.reply_queue().delete_with_messages().await.unwrap();
        assert!(!group.has_queue(requester.reply_queue().name().as_str()));
    }
}

#[tokio::test]
async fn a_late_reply_is_not_taken_for_the_next_one() {
    let group = Group::lone_with(&format!("{MODELS}DEFINE QLOCAL(SERVICE)"));
    let (client, service) = (group.client(0).await, name("SERVICE"));
    let mut requester = client.requester(&name("TEMP")).await.unwrap();
    assert_eq!(
        reason(requester.request(&service, Message::text("slow"), Duration::ZERO).await),
        Reason::NO_MSG_AVAILABLE
    );
    let serve = async {
        for _ in 0..2 {
            let request = get(&client, "SERVICE").await;
            client.reply(&request, Message::bytes(request.body.clone())).await.unwrap();
        }
    };
    let (reply, ()) = tokio::join!(requester.request(&service, Message::text("quick"), PATIENCE), serve);
    assert_eq!(reply.unwrap().body, "quick");
    let unanswerable = message("x", |descriptor| descriptor.kind = MessageType::REQUEST);
    assert_eq!(reason(try_put(&client, "SERVICE", unanswerable).await), Reason::MISSING_REPLY_TO_Q);
}
