//! `put`, `get` and `browse` with files, fields, selections and JSON lines.

use std::{fs, num::NonZeroUsize};

use fe2o3_amqp::{
    Connection, Sender, Session,
    types::messaging::{ApplicationProperties, Message as AmqpMessage, Properties as AmqpProperties},
};
use keelmq_client::{Delivery, Format, Message, Properties, Property, as_segments, id_of};
use keelmq_model::operation::PART_LENGTH;
use serde_json::{Value, json};

use crate::harness::*;

fn parsed(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn words(command: &str) -> Vec<&str> {
    command.split_whitespace().collect()
}

/// Sends a message whose body and properties only AMQP can express.
async fn put_over_amqp(group: &Group) {
    let mut connection = Connection::open("test", &format!("amqp://{}", group.amqp_address(0))[..]).await.unwrap();
    let mut session = Session::begin(&mut connection).await.unwrap();
    let mut sender = Sender::attach(&mut session, "sender", "Q").await.unwrap();
    let message = AmqpMessage::builder()
        .properties(AmqpProperties::builder().message_id(7u64).subject("subject").build())
        .application_properties(ApplicationProperties::builder().insert("unsigned", 7u16).insert("letter", 'x').build())
        .value(vec![1i32, 2, 3]);
    assert!(sender.send(message.build()).await.unwrap().is_accepted());
}

#[tokio::test]
async fn a_queue_is_unloaded_and_reloaded_whole() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)\nDEFINE QLOCAL(POISON) BOTHRESH(1)\nALTER QMGR DEADQ(Q)");
    let client = group.client(0).await;
    put_over_amqp(&group).await;
    put_texts(&client, "POISON", ["dead letter"]).await;
    let mut consumer = consume(&client, "POISON", ONE_AT_A_TIME).await;
    let key = next(&mut consumer).await.key;
    consumer.back_out(vec![key]).await.await.unwrap();
    let typed = [("i", Property::Int(1)), ("d", Property::Double(f64::NAN)), ("b", Property::Bytes(vec![0]))];
    let others = [
        Message { properties: typed.into_iter().collect(), ..Message::text("two\r\nlines") },
        Message::bytes((0..=255).cycle().take(PART_LENGTH + 1).collect::<Vec<u8>>()),
        message("", |descriptor| (descriptor.format, descriptor.priority) = (Format::Named(*b"MQHRF2  "), Some(9))),
    ];
    let segments = as_segments(id_of(b"s"), Message::text("cut"), NonZeroUsize::new(2).unwrap());
    put_all(&client, "Q", others.into_iter().chain(segments)).await;
    let messages =
        |deliveries: Vec<Delivery>| deliveries.into_iter().map(|delivery| delivery.message).collect::<Vec<_>>();
    let before = messages(browse(&client, "Q").await);
    assert!(matches!((&before[1].properties, before[1].descriptor.format), (Properties::Amqp(_), Format::Amqp)));
    assert!(before.len() == 7 && before[2].descriptor.dead_letter.is_some());

    let file = group.path("unloaded.jsonl");
    let file = file.to_str().unwrap();
    let browsed = group.run(0, &["browse", "Q", "--json"]).succeeds();
    for count in ["2", "100"] {
        assert_eq!(group.run(0, &["get", "Q", "--json", "--count", count, "--output", file]).succeeds(), "");
    }
    assert!(fs::read_to_string(file).unwrap() == browsed && group.depth("Q") == 0);
    group.run(0, &["put", "Q", "--json", "--file", file]).succeeds();
    assert!(messages(browse(&client, "Q").await) == before);
}

#[test]
fn flags_set_every_field_and_json_shows_them() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let flags = "put Q hello --print-ids --priority 3 --expiry 1h --delay 1ms --persistent no --message-id m --correlation-id c \
        --type request --reply-to R --reply-to-manager QM2 --report expiry=start,discard --feedback 9 --group g --sequence 4 \
        --format MYFMT --encoding 546 --ccsid 819 --user-id ann --application till --property a=b=c --property n:int=-5";
    let id = |letter: &str| format!("{letter:0<48}");
    assert_eq!(group.run(0, &words(flags)).succeeds().trim(), id("6d"));
    let mut got = parsed(&group.run(0, &words("get Q --json --count 1 --wait 40s")).succeeds()).remove(0);
    for varying in ["put_time_ms", "expiry_ms", "deliver_at_ms"] {
        assert!(got.as_object_mut().unwrap().remove(varying).unwrap().as_u64() > Some(3_000_000), "{varying}");
    }
    let expected = json!({
        "text": "hello", "format": "MYFMT   ", "properties": {"a": "b=c", "n": {"int": -5}}, "message_id": id("6d"),
        "correlation_id": id("63"), "type": "request", "priority": 3, "persistent": false, "reply_to": "R",
        "reply_to_manager": "QM2", "reports": ["expiry=start", "discard"], "feedback": 9, "encoding": 546, "ccsid": 819,
        "user": "ann", "application": "till", "group": {"id": id("67"), "sequence": 4, "last": true},
    });
    assert_eq!(got, expected);
    group.run(0, &words("put Q x --report coa")).fails_with(&["MQRC_MISSING_REPLY_TO_Q (2027)"]);
    let malformed = group.run(0, &words("put Q x --property n:int=five"));
    assert!(malformed.code == Some(2) && malformed.stderr.contains("\"five\" is not a value of type int"));
}

#[test]
fn get_and_browse_choose_by_selector_and_ids() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let lines = r#"{"text": "red", "properties": {"colour": "red", "n": 3}}
        {"text": "blue", "properties": {"colour": "blue"}, "correlation_id": "order-1"}
        {"text": "plain"}"#;
    let ids = group.run_with_input(0, &words("put Q --json --print-ids --property n:long=1"), lines).succeeds();
    group.run_with_input(0, &words("put Q --group g --unfinished"), "g1\ng2\n").succeeds();
    assert_eq!(group.run(0, &["browse", "Q", "--selector", "n = 1"]).succeeds(), "blue\nplain\n");
    assert_eq!(group.run(0, &["get", "Q", "--selector", "colour LIKE 'r%'"]).succeeds(), "red\n");
    assert_eq!(group.run(0, &words("get Q --correlation-id order-1")).succeeds(), "blue\n");
    assert_eq!(group.run(0, &["get", "Q", "--message-id", ids.lines().last().unwrap()]).succeeds(), "plain\n");
    assert_eq!(group.run(0, &words("get Q --grouping whole-groups")).succeeds(), "");
    group.run(0, &words("put Q g3 --group g --sequence 3")).succeeds();
    assert_eq!(group.run(0, &words("get Q --group g --grouping whole-groups")).succeeds(), "g1\ng2\ng3\n");
    group.run(0, &["get", "Q", "--selector", "colour ="]).fails_with(&["MQRC_SELECTOR_SYNTAX_ERROR (2459)"]);
}

#[tokio::test]
async fn files_pass_byte_for_byte_and_segments_are_joined() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let binary: Vec<u8> = (0..=255).collect();
    let [first, second, missing, out] = ["1", "2", "missing", "out"].map(|file| group.path(file).display().to_string());
    fs::write(&first, &binary).unwrap();
    fs::write(&second, "two\nlines\n").unwrap();
    let account = ["cannot read", &missing, "Files stored: 1-2\n", "Files not stored: 3 onwards"];
    group.run(0, &["put", "Q", "--file", &first, &second, &missing]).fails_with(&account);
    group.run_with_input(0, &words("put Q --file -"), "all\nof it").succeeds();
    assert_eq!(group.run(0, &words("browse Q --raw --count 1")).bytes, binary);
    let segments = as_segments(id_of(b"s"), Message::text("joined"), NonZeroUsize::new(4).unwrap());
    put_all(&group.client(0).await, "Q", segments).await;
    for _ in 0..2 {
        group.run(0, &["get", "Q", "--join", "--count", "2", "--directory", &out]).succeeds();
    }
    let written = (1..=4).map(|number| fs::read(format!("{out}/{number:09}")).unwrap());
    assert!(written.eq([&binary[..], b"two\nlines\n", b"all\nof it", b"joined"]));
    assert_eq!(group.depth("Q"), 0);
}

#[test]
fn a_write_that_fails_removes_nothing_and_leaves_no_torn_line() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    group.run(0, &["put", "Q", &"x".repeat(5000)]).succeeds();
    group
        .run(0, &words("get Q --json --output /dev/full"))
        .fails_with(&["cannot write to /dev/full", "still on the queue"]);
    let [file, directory, nowhere] =
        ["file", "directory", "no/file"].map(|file| group.path(file).display().to_string());
    group.run(0, &["get", "Q", "--output", &nowhere]).fails_with(&["cannot write to", &nowhere]);
    fs::write(&file, "torn").unwrap();
    for output in [["--output", &file], ["--directory", &directory]] {
        let get = group.command(0, &[&["get", "Q", "--json"][..], &output].concat());
        let mut limited = std::process::Command::new("sh");
        limited
            .args(["-c", "trap '' XFSZ; ulimit -f 2; exec \"$@\"", "sh"])
            .arg(get.get_program())
            .args(get.get_args());
        Run::of(&mut limited, "").fails_with(&["cannot write to", "still on the queue"]);
    }
    let left = (fs::read_to_string(&file).unwrap(), fs::read_dir(&directory).unwrap().count(), group.depth("Q"));
    assert_eq!(left, ("torn".into(), 0, 1));
    group.run(0, &["get", "Q", "--output", &file]).succeeds();
    assert!(fs::read_to_string(&file).unwrap().lines().map(str::len).eq([4, 5000]));
}

#[test]
fn json_lines_read_alike_however_they_were_saved_and_stop_at_a_bad_one() {
    let group = Group::lone_with("DEFINE QLOCAL(Q) DEDUPINT(5)");
    let saved = "\u{feff}{\"text\": \"é\"}\r\n\r\n{\"base64\": \"8J+YgA==\"}";
    for bytes in [saved.into(), saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()] {
        let run = group.run_with_input(0, &words("put Q --json"), bytes);
        assert!(run.code == Some(0) && run.stderr.contains("DEDUPINT(5)"), "{}", run.stderr);
        assert_eq!(group.run(0, &["get", "Q"]).succeeds(), "é\n😀\n");
    }
    for (bad, cause) in [
        (&b"{\"text\": \"b\", \"priority\": -1}"[..], "priority: invalid value"),
        (b"{\"text\": \"caf\xe9\"}", "save the file as UTF-8"),
        (b"{\"text\": \"b\", \"expiry_ms\": 0}", "(2013)"),
        (b"{\"base64\": \"/w==\", \"format\": \"amqp\"}", "the body is"),
    ] {
        let lines = [b"{\"text\": \"a\"}\n\n", bad, b"\n{\"text\": \"c\"}\n"].concat();
        let account = ["standard input, line 3: ", cause, "Lines stored: 1\n", "Lines not stored: 2 onwards"];
        group.run_with_input(0, &words("put Q --json"), lines).fails_with(&account);
        assert_eq!(group.run(0, &["get", "Q"]).succeeds(), "a\n");
    }
}

#[test]
fn a_standby_get_starts_when_the_exclusive_one_is_killed() {
    let group = Group::lone_with("DEFINE QLOCAL(Q)");
    let active = Process::spawn(&mut group.command(0, &words("get Q --exclusive --wait 1h")));
    group.run(0, &words("put Q first")).succeeds();
    until("the first is removed", || active.stdout() == "first\n" && group.depth("Q") == 0);
    group.run(0, &words("get Q")).fails_with(&["MQRC_OBJECT_IN_USE (2042)"]);
    let mut standby = Process::spawn(&mut group.command(0, &words("get Q --standby --count 1 --wait 40s")));
    drop(active);
    group.run(0, &words("put Q second")).succeeds();
    assert_eq!(standby.wait().succeeds(), "second\n");
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = Run::of(&mut keelmq(["completions", "bash"]), "").succeeds();
    let ask = "COMP_WORDS=(keelmq get --sel); COMP_CWORD=2; _keelmq keelmq --sel get; echo ${COMPREPLY[@]}";
    assert_eq!(Run::of(&mut std::process::Command::new("bash"), script + ask).succeeds(), "--selector\n");
}
