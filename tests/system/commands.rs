//! `put`, `get`, `browse` and `status`, as scripts use them.

use std::{fs, io::Write};

use keelmq_client::Prefetch;
use serde_json::{Value, json};

use crate::harness::{Group, Ports, Process, Run, keelmq, name, next, numbered, until};

fn with_queue(attributes: &[(&str, &str)]) -> Group {
    let group = Group::lone();
    group.define("Q", attributes);
    group
}

#[test]
fn lines_come_back_byte_for_byte() {
    let group = with_queue(&[]);
    let lines = b"\xef\xbb\xbfplain\n\n  padded \r\n\xff\x00\x1b[31m\nno line end";
    assert_eq!(group.run_with_input(0, &["put", "Q"], lines).succeeds(), "");
    assert_eq!(group.depth("Q"), 5);
    let got = group.run(0, &["get", "Q"]);
    assert_eq!((got.code, got.bytes, got.stderr), (Some(0), [&lines[..], b"\n"].concat(), String::new()));
}

#[test]
fn put_stores_each_line_of_a_slow_pipe_as_it_comes_and_get_waits_for_it() {
    let group = with_queue(&[]);
    let mut get = Process::spawn(&mut group.command(0, &["get", "Q", "--count", "2", "--wait", "1min"]));
    let mut put = Process::spawn(&mut group.command(0, &["put", "Q"]));
    let mut pipe = put.stdin();
    pipe.write_all(b"first\nsec").unwrap();
    until("the first line is through", || get.stdout() == "first\n");
    pipe.write_all(b"ond\n").unwrap();
    assert_eq!(get.wait().succeeds(), "first\nsecond\n");
    drop(pipe);
    put.wait().succeeds();
}

#[test]
fn put_stops_at_a_refusal_and_says_which_lines_were_stored() {
    let group = with_queue(&[("MAXDEPTH", "100")]);
    let words = ["MQRC_Q_FULL (2053)", "Lines stored: 1-100\n", "Lines not stored: 101 onwards\n"];
    group.run_with_input(0, &["put", "Q"], numbered(0..100_000)).fails_with(&words);

    // It does not wait for the end of a pipe that stays open.
    let mut put = Process::spawn(&mut group.command(0, &["put", "Q"]));
    let mut pipe = put.stdin();
    pipe.write_all(b"one more\n").unwrap();
    put.wait().fails_with(&["Lines stored: none"]);
    assert_eq!(group.run(0, &["get", "Q"]).succeeds(), numbered(0..100));
}

#[test]
fn put_owns_up_to_lines_that_were_stored_behind_a_refused_one() {
    let group = with_queue(&[("MAXMSGL", "3")]);
    let words = ["(2030)", "Lines stored: 1, 3-4\n", "Lines not stored: 2, 5 onwards\n"];
    group.run_with_input(0, &["put", "Q"], "a\ntoo long\nb\nc\n").fails_with(&words);
    assert_eq!(group.run(0, &["get", "Q"]).succeeds(), "a\nb\nc\n");
}

#[tokio::test]
async fn get_takes_its_count_and_touches_no_more() {
    let group = with_queue(&[]);
    group.run_with_input(0, &["put", "Q"], numbered(0..600)).succeeds();
    assert_eq!(group.run(0, &["get", "Q", "--count", "0"]).succeeds(), "");
    assert_eq!(group.run(0, &["browse", "Q", "--count", "2"]).succeeds(), numbered(0..2));
    assert_eq!(group.run(0, &["get", "Q", "--count", "300"]).succeeds(), numbered(0..300));
    let mut consumer = group.client(0).await.consume(&name("Q"), Prefetch::default()).await.unwrap();
    let delivery = next(&mut consumer).await;
    assert_eq!((&delivery.message.body[..], delivery.redelivered), (&b"300"[..], false));
}

#[test]
fn get_ends_well_when_its_wait_runs_out() {
    let group = with_queue(&[]);
    group.run(0, &["put", "Q", "-1"]).succeeds();
    assert_eq!(group.run(0, &["get", "Q", "--count", "5", "--wait", "50ms"]).succeeds(), "-1\n");
}

#[test]
fn get_into_a_closed_pipe_loses_nothing() {
    let group = with_queue(&[]);
    group.run_with_input(0, &["put", "Q"], numbered(0..10)).succeeds();
    let into_closed_pipe = |command| {
        let (socket, _reader) = std::os::unix::net::UnixStream::pair().unwrap();
        socket.shutdown(std::net::Shutdown::Write).unwrap();
        let stdout = std::os::fd::OwnedFd::from(socket).into();
        Process::spawn_with_stdout(&mut group.command(0, &[command, "Q"]), Some(stdout)).wait()
    };
    into_closed_pipe("get").fails_with(&["standard output", "still on the queue"]);
    into_closed_pipe("browse").succeeds();
    assert_eq!(group.run(0, &["get", "Q"]).succeeds(), numbered(0..10));
}

#[test]
fn status_names_the_member_and_its_leader() {
    let group = Group::start(3);
    let (leader, follower) = (group.name(group.leader()), group.followers()[0]);
    let status: Value = serde_json::from_str(&group.run(follower, &["status", "--json"]).succeeds()).unwrap();
    let structure = &status["structures"][0];
    assert_eq!(
        json!([status["name"], structure["name"], structure["leader"]]),
        json!([group.name(follower), "DEFAULT", leader])
    );
    let text = group.run(follower, &["status"]).succeeds();
    assert!(text.contains("a member of QSG1, is ready") && text.contains(&format!("leader      {leader}")), "{text}");
}

#[test]
fn status_fails_with_no_leader_until_a_second_member_starts() {
    let mut group = Group::prepare(3, "");
    group.launch(2, &[]);
    until("it answers", || group.status(2).is_some());
    let status: Value =
        serde_json::from_str(&group.run(2, &["status", "--json"]).fails_with(&["2059"]).stdout).unwrap();
    assert_eq!(status["structures"][0].get("leader"), Some(&Value::Null));
    group.restart(1);
    group.run(2, &["status"]).succeeds();
}

#[test]
fn a_context_file_names_the_members() {
    let (group, nobody) = (with_queue(&[]), Ports::reserve());
    let file = group.path("context.toml");
    let put = |content: String| {
        fs::write(&file, content).unwrap();
        Run::of(keelmq(["put", "Q", "hello", "--context"]).arg(&file), "")
    };
    put(format!("\u{feff}server = ['{}', '{}']\r\n", nobody.address(0), group.address(0))).succeeds();
    put("\nservers = []".into()).fails_with(&["context.toml, line 2, key servers", "did you mean server?"]);
    put("server = []".into()).fails_with(&["context.toml names no member"]);
    assert_eq!(group.depth("Q"), 1);
}

#[test]
fn where_nobody_listens_a_command_says_what_to_do() {
    let nobody = Ports::reserve();
    let address = nobody.address(0).to_string();
    let words = ["MQRC_HOST_NOT_AVAILABLE (2538)", &address, "keelmq serve"];
    assert_eq!(Run::of(&mut keelmq(["get", "Q", "--server", &address]), "").fails_with(&words).stdout, "");
}
