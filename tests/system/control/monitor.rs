//! `keelmq trigger-monitor`.

use std::fs;

use keelmq_client::{GetOptions, Message, Property};
use rustix::process::Signal;

use super::{Programs, assert_has, leader_first, mqsc};
use crate::harness::{Group, PATIENCE, Process, keelmq, name, until};

const INITQ: &str = "SYSTEM.DEFAULT.INITIATION.QUEUE";
const DEADQ: &str = "SYSTEM.DEAD.LETTER.QUEUE";
const HOLDER: &str = "echo $KEELMQ_QUEUE >> started\nhold\necho >> finished";

fn launch(group: &Group, first: usize, programs: &Programs, flags: &[&str]) -> Process {
    let config = programs.path("monitor.toml");
    fs::write(&config, programs.configuration()).unwrap();
    let mut command = keelmq(["trigger-monitor", "--config", &config, "--server", &group.addresses_from(first)]);
    Process::spawn(command.args(flags).env_remove("KEELMQ_LOG").env("KEELMQ_NAME", "unseen"))
}

fn monitor(group: &Group, first: usize, programs: &Programs, flags: &[&str]) -> Process {
    let monitor = launch(group, first, programs, flags);
    until("it is watching", || monitor.stderr().contains("watching"));
    monitor
}

/// A queue and a process of the same name.
fn triggered(name: &str, kind: &str, process: &str) -> String {
    format!(
        "DEFINE PROCESS({name}) {process}\nDEFINE QLOCAL({name}) TRIGGER TRIGTYPE({kind}) INITQ({INITQ}) PROCESS({name})\n"
    )
}

fn forged(properties: &[(&str, &str)]) -> Message {
    let properties = properties.iter().map(|(name, text)| (*name, Property::from(*text))).collect();
    Message { properties, ..Message::text("forged") }
}

#[test]
fn a_waiting_message_starts_its_program_with_an_mqtmc2_and_variables() {
    let get = format!("'{}' get $KEELMQ_QUEUE --server $KEELMQ_SERVER >> got", env!("CARGO_BIN_EXE_keelmq"));
    let variables =
        "\"$KEELMQ_QMNAME,$KEELMQ_PROCESS,$KEELMQ_TRIGDATA,$KEELMQ_ENVRDATA,$KEELMQ_USERDATA,$KEELMQ_NAME\"";
    let programs = Programs::new(&[("app", &format!("printf '%s\\n' \"$@\" {variables} > given\n{get}"))]);
    let (group, line) = (Group::lone(), format!("{} \"a b\"", programs.path("app")));
    let process = format!("APPLICID('{line}') ENVRDATA('; id') USERDATA('$(id)')");
    mqsc(&group, 0, &format!("{}ALTER QLOCAL(Q) TRIGDATA('data')", triggered("Q", "FIRST", &process)));
    group.run(0, &["put", "Q", "early"]).succeeds();

    let _monitor = monitor(&group, 0, &programs, &[]);
    assert_eq!(programs.await_lines("got", 1), ["early"]);
    let mqtmc2 =
        format!("TMC    2{:48}{:48}{:64}    {line:256}{:128}{:128}{:48}", "Q", "Q", "data", "; id", "$(id)", "QM1");
    assert_eq!(programs.lines("given"), ["a b", &mqtmc2, "QM1,Q,data,; id,$(id),"]);
    group.run(0, &["put", "Q", "late"]).succeeds();
    assert_eq!(programs.await_lines("got", 2), ["early", "late"]);
}

#[test]
fn it_waits_for_a_program_unless_an_ampersand_says_not_to_and_keeps_to_its_limit() {
    for (more, at_once) in [("')", 1), (" &')", 3), ("') ENVRDATA('&')", 3)] {
        let (programs, group) = (Programs::new(&[("app", HOLDER)]), Group::lone());
        mqsc(&group, 0, &triggered("Q", "EVERY", &format!("APPLICID('{}{more}", programs.path("app"))));
        let _monitor = monitor(&group, 0, &programs, &["--max-programs", "3"]);
        group.run_with_input(0, &["put", "Q"], "1\n2\n3\n4\n5\n").succeeds();
        programs.await_lines("started", at_once);
        until("the other triggers wait", || group.depth(INITQ) == 5 - at_once as i64);
        assert_eq!(programs.lines("started").len(), at_once);
        programs.release();
        assert_eq!(programs.await_lines("finished", 5).len(), 5);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forged_message_runs_only_what_its_queue_would_have_run() {
    let programs = Programs::new(&[("app", "echo \"$KEELMQ_PROCESS $*\" >> ran"), ("other", "echo other >> ran")]);
    let group = Group::lone();
    let process = |program| format!("APPLICID('{}')", programs.path(program));
    mqsc(
        &group,
        0,
        &[triggered("Q", "FIRST", &process("app")), triggered("OTHER", "FIRST", &process("other"))].concat(),
    );
    let _monitor = monitor(&group, 0, &programs, &[]);
    let other = programs.path("other");
    let texts =
        [("QName", "Q"), ("ProcessName", "OTHER"), ("ApplId", &other), ("EnvData", "evil"), ("TriggerData", "evil")];
    group.client(0).await.put(&name(INITQ), forged(&texts)).await.await.unwrap();
    let ran = programs.await_lines("ran", 1).concat();
    assert!(ran.starts_with("Q TMC") && !ran.contains("evil") && !ran.to_lowercase().contains("other"), "{ran}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_message_that_starts_nothing_goes_to_the_dead_letter_queue() {
    let (programs, group) = (Programs::new(&[("app", "echo >> ran")]), Group::lone());
    programs.write("barred", &format!("#!/bin/sh\necho >> {}", programs.path("ran")));
    let process = |program| format!("APPLICID('{}')", programs.path(program));
    let queues =
        [triggered("BARRED", "FIRST", &process("barred")), triggered("AWAY", "FIRST", &process("app"))].concat();
    mqsc(&group, 0, &format!("{queues}ALTER QLOCAL(AWAY) INITQ(ANOTHER)\nALTER QMGR DEADQ({DEADQ})"));
    let (monitor, client) = (monitor(&group, 0, &programs, &[]), group.client(0).await);
    for (queue, message, reason) in [
        (INITQ, Message::text("junk"), 266),
        (INITQ, forged(&[("QName", "no name\n")]), 266),
        (INITQ, forged(&[("QName", "MISSING")]), 265),
        (INITQ, forged(&[("QName", "AWAY")]), 265),
        ("BARRED", Message::text("work"), 265),
    ] {
        client.put(&name(queue), message.clone()).await.await.unwrap();
        let dead = client.get(&name(DEADQ), GetOptions::any(), PATIENCE).await.unwrap().unwrap().message;
        let header = dead.descriptor.dead_letter.unwrap();
        assert_eq!((header.reason.0, header.queue.as_str()), (reason, INITQ));
        assert_eq!(dead.body == message.body, queue == INITQ);
    }
    until("it has said why", || monitor.stderr().contains("is not an allowed program"));
    assert_eq!(group.depth(INITQ), 0);
    assert!(programs.lines("ran").is_empty());
}

#[test]
fn with_no_dead_letter_queue_it_is_dropped_and_with_an_unusable_one_it_stays() {
    let (programs, group) = (Programs::new(&[("app", "echo >> ran")]), Group::lone());
    mqsc(&group, 0, &triggered("Q", "FIRST", &format!("APPLICID('{}')", programs.path("app"))));
    mqsc(&group, 0, &format!("DEFINE QLOCAL(FULL) MAXDEPTH(0)\nDEFINE QALIAS(LOOP) TARGET({INITQ})"));
    let mut monitor = monitor(&group, 0, &programs, &[]);
    for (queue, words) in [
        ("' '", "has no DEADQ"),
        ("FULL", "MQRC_Q_FULL"),
        ("LOOP", "it is the initiation queue"),
        ("GONE", "DEADQ GONE"),
    ] {
        mqsc(&group, 0, &format!("ALTER QMGR DEADQ({queue})"));
        group.run(0, &["put", INITQ, queue]).succeeds();
        until("it is reported", || monitor.stderr().contains(words));
    }
    group.run(0, &["put", "Q", "work"]).succeeds();
    programs.await_lines("ran", 1);
    monitor.signal(Signal::TERM);
    assert_eq!(monitor.wait().stderr.matches("a message stays").count(), 3);
    assert_eq!(group.run(0, &["browse", INITQ]).succeeds(), "FULL\nLOOP\nGONE\n");
}

#[test]
fn sigterm_ends_it_at_once_and_its_program_finishes() {
    let (programs, group) = (Programs::new(&[("app", HOLDER)]), Group::lone());
    mqsc(&group, 0, &triggered("Q", "EVERY", &format!("APPLICID('{}')", programs.path("app"))));
    let mut monitor = monitor(&group, 0, &programs, &[]);
    group.run_with_input(0, &["put", "Q"], "1\n2\n").succeeds();
    programs.await_lines("started", 1);
    monitor.signal(Signal::TERM);
    monitor.wait().succeeds();
    assert_eq!(group.depth(INITQ), 1);
    programs.release();
    programs.await_lines("finished", 1);
}

#[test]
fn it_outlives_its_member_the_leader_and_the_whole_group() {
    let (programs, mut group) = (Programs::new(&[("app", "echo >> $KEELMQ_QUEUE")]), Group::start(3));
    let process = format!("APPLICID('{}')", programs.path("app"));
    mqsc(&group, 0, &["A", "B"].map(|queue| triggered(queue, "FIRST", &process)).concat());
    let [leader, survivor, _] = leader_first(&group);
    let mut monitor = monitor(&group, leader, &programs, &[]);
    group.kill(leader);
    group.run(survivor, &["put", "A", "work"]).succeeds();
    programs.await_lines("A", 1);

    group.all().filter(|member| *member != leader).for_each(|member| group.kill(member));
    group.restart_all();
    group.run(survivor, &["put", "B", "work"]).succeeds();
    programs.await_lines("B", 1);
    assert!(monitor.is_running());
}

#[test]
fn it_ends_with_the_cause_when_it_cannot_work() {
    let (programs, group) = (Programs::new(&[("app", "")]), Group::lone());
    launch(&group, 0, &Programs::new(&[]), &[]).wait().fails_with(&["monitor.toml allows no program"]);
    launch(&group, 0, &programs, &["MISSING"]).wait().fails_with(&["2085", "MISSING"]);
    let mut monitor = monitor(&group, 0, &programs, &[]);
    mqsc(&group, 0, &format!("ALTER QLOCAL({INITQ}) GET(DISABLED)"));
    assert_has(&monitor.wait().fails_with(&["MQRC_GET_INHIBITED"]).stderr, &["has stopped"]);
}
