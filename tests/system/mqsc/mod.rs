//! `keelmq mqsc`, and the scripts that a member runs as it starts.

mod definitions;
mod status;
mod terminal;

use std::{env, fs, io::Write};

use keelmq_client::Prefetch;

use crate::harness::{Group, PATIENCE, Ports, Process, Run, keelmq, name, until};

/// Asserts the exit code and that the report holds each of `words`, and gives the report.
#[track_caller]
fn expect(run: Run, code: i32, words: &[&str]) -> String {
    assert_eq!(run.code, Some(code), "{}{}", run.stdout, run.stderr);
    for word in words {
        assert!(run.stdout.contains(word), "{word:?} is missing from: {}", run.stdout);
    }
    run.stdout
}

#[track_caller]
fn expect_not_run(run: Run, cause: &str) {
    assert!(run.code == Some(20) && run.stderr.contains(cause), "{run:?}");
}

fn mqsc(group: &Group, member: usize, script: &str) -> Run {
    group.run_with_input(member, &["mqsc", "-e"], script)
}

fn check(flags: &[&str], script: impl Into<Vec<u8>>) -> Run {
    Run::of(keelmq(["mqsc", "--check"]).args(flags), script)
}

#[test]
fn the_manual_lists_the_attributes_of_the_tables() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/mqsc-reference.md");
    let manual = fs::read_to_string(path).unwrap();
    let (written, _) = manual.split_once("-->\n").unwrap();
    let current = format!("{written}-->\n{}", keelmq_mqsc::reference());
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, &current).unwrap();
    } else {
        assert!(manual == current, "docs/mqsc-reference.md is out of date; run this test with UPDATE_DOCS=1");
    }
}

#[test]
fn a_check_needs_no_server() {
    expect(check(&["QM7"], "DEF QL(+QMNAME+.IN)"), 0, &["queue manager QM7.", "One MQSC command read."]);
    expect(check(&[], "DEF QL(A) MAXDEPT(1)\nDEF QL(B)"), 10, &["did you mean MAXDEPTH?", "2 MQSC commands read."]);
    expect(check(&[], "DEF CFSTRUCT(A) CFLEVEL(5)"), 10, &["checked only in part", "No commands have a syntax"]);
}

#[test]
fn the_options_of_runmqsc_work_or_warn() {
    let run = check(&["-c", "-w", "5", "-m", "QM2", "-u", "admin"], "hunter2\nDEF QL(A)");
    assert!(run.stderr.contains("-m has no effect") && run.stderr.contains("-u has no effect"), "{run:?}");
    assert!(!expect(run, 0, &["     1 : DEF QL(A)"]).contains("hunter2"));

    let run = Run::of(keelmq(["mqsc", "-v", "-e"]).env("AMQ_DIAGNOSTIC_MSG_SEVERITY", "0"), "* note\nNONSENSE");
    assert!(!expect(run, 10, &["AMQ8405: "]).contains("note"));
}

#[test]
fn a_script_that_cannot_be_run_exits_20() {
    expect_not_run(check(&["-f", "no-such.mqsc"], ""), "cannot read no-such.mqsc");
    expect_not_run(check(&[], "DEF QL(A)\n\0\0"), "line 2 is neither UTF-8 nor UTF-16");
    let ports = Ports::reserve();
    expect_not_run(Run::of(&mut keelmq(["mqsc", "--server", &ports.address(0).to_string()]), "PING QMGR"), "AMQ8146E");
}

#[test]
fn what_one_member_defines_another_displays_even_after_a_crash() {
    let mut group = Group::start(3);
    let script = "DEFINE QLOCAL(APP.IN) MAXDEPTH(7) +\n DESCR('from +QMNAME+') BOTHRESH(3) USAGE(XMITQ)\n\
                  DEFINE QLOCAL(APP.OUT)\nALTER QMGR MAXMSGL(65536)\nPING QMGR";
    expect(mqsc(&group, 0, script), 0, &["AMQ8006I", "USAGE has no effect", "AMQ8005I", "AMQ8415I"]);
    group.run(1, &["put", "APP.IN", "one"]).succeeds();
    let busy = expect(mqsc(&group, 2, "DIS Q(APP.*) WHERE(CURDEPTH GT 0)"), 0, &["QUEUE(APP.IN)", "CURDEPTH(1)"]);
    assert!(!busy.contains("APP.OUT"));

    group.kill_together(&[0, 1, 2]);
    group.restart_all();
    let shown = ["MAXDEPTH(7)", "DESCR(from QM1)", "BOTHRESH(3)", "CRDATE(2", "QMNAME(QM2)", "QSGNAME(QSG1)"];
    expect(mqsc(&group, 1, "DIS QL(APP.IN)\nDIS QMGR"), 0, &shown);
    expect(mqsc(&group, 2, "DIS QMGR MAXMSGL"), 0, &["MAXMSGL(65536)"]);
}

#[test]
fn definitions_copy_and_replace_as_they_do_in_ibm_mq() {
    let group = Group::lone();
    let script = "ALTER QL(SYSTEM.DEFAULT.LOCAL.QUEUE) DEFPRTY(4)\nDEF QL(A) MAXDEPTH(7)\nDEF QL(B) LIKE(A)\nDIS QL(B)";
    expect(mqsc(&group, 0, script), 0, &["DEFPRTY(4)", "MAXDEPTH(7)"]);
    group.run(0, &["put", "A", "kept"]).succeeds();

    let words = ["AMQ8150E", "MQRCCF_OBJECT_ALREADY_EXISTS (4001)", "MAXDEPTH(7)", "DESCR(x)", "One valid MQSC"];
    expect(mqsc(&group, 0, "DEF QL(A)\nALTER QL(A) DESCR('x')\nDIS QL(A)"), 10, &words);
    expect(mqsc(&group, 0, "DEF QL(A) REPLACE\nDIS QL(A)"), 0, &["MAXDEPTH(5000)", "DESCR( )", "CURDEPTH(1)"]);
}

#[test]
fn attributes_govern_puts_and_gets() {
    let group = Group::lone();
    expect(mqsc(&group, 0, "DEF QL(A) MAXDEPTH(1) MAXMSGL(4) GET(DISABLED)\nDEF QL(B) PUT(DISABLED)"), 0, &[]);
    group.run(0, &["put", "A", "too long"]).fails_with(&["2030"]);
    group.run(0, &["put", "A", "one"]).succeeds();
    group.run(0, &["put", "A", "two"]).fails_with(&["2053"]);
    group.run(0, &["put", "B", "one"]).fails_with(&["2051"]);
    group.run(0, &["get", "A"]).fails_with(&["2016"]);
    expect(mqsc(&group, 0, "ALTER QL(A) GET(ENABLED)"), 0, &["AMQ8008I"]);
    assert_eq!(group.run(0, &["get", "A"]).succeeds(), "one\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn messages_go_only_by_clear_or_purge_and_not_from_under_a_consumer() {
    let group = Group::lone();
    expect(mqsc(&group, 0, "DEF QL(A)\nDEF QL(B)"), 0, &[]);
    group.run(0, &["put", "A", "one"]).succeeds();
    group.run(0, &["put", "B", "one"]).succeeds();
    expect(mqsc(&group, 0, "DELETE QL(A)"), 10, &["AMQ8143E", "MQRC_Q_NOT_EMPTY (2055)"]);

    let client = group.client(0).await;
    let mut consumer = client.consume(&name("A"), Prefetch::default()).await.unwrap();
    consumer.next_within(PATIENCE).await.unwrap().unwrap();
    let refused = ["AMQ8148E", "IPPROCS(1)", "CURDEPTH(1)", "2 valid MQSC commands could not be processed."];
    expect(mqsc(&group, 0, "CLEAR QL(A)\nDELETE QL(A) PURGE\nDIS QL(A)"), 10, &refused);
    client.close().await;

    expect(mqsc(&group, 0, "CLEAR QL(A)\nDELETE QL(A)\nDELETE QL(B) PURGE"), 0, &["AMQ8022I", "AMQ8007I"]);
    let gone = ["AMQ8147E", "2 valid MQSC commands could not be processed."];
    expect(mqsc(&group, 0, "DIS QL(A)\nDELETE QL(B)\nDELETE QL(B) IGNSTATE(YES)"), 10, &gone);
}

#[test]
fn a_display_spans_pages() {
    let group = Group::lone();
    let count = keelmq_model::admin::PAGE_LENGTH + 5;
    expect(mqsc(&group, 0, &(0..count).map(|i| format!("DEF QL(Q{i})\n")).collect::<String>()), 0, &[]);
    assert_eq!(expect(mqsc(&group, 0, "DIS QL(Q*)"), 0, &[]).matches("AMQ8409I").count(), count);
}

#[test]
fn a_windows_file_runs_against_the_manager_that_is_named_and_no_other() {
    let group = Group::lone();
    let path = group.path("windows.mqsc");
    let script = "\u{FEFF}* © 2016\r\ndefine ql(a) +\r\n  descr('café')\r\ndis ql(a) descr\r\n";
    fs::write(&path, script.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let path = path.to_str().unwrap();
    expect_not_run(group.run(0, &["mqsc", "QM9", "-f", path]), "AMQ8118E");
    expect(group.run(0, &["mqsc", "QM1", "-f", path]), 0, &["DESCR(café)"]);
}

#[test]
fn typed_commands_are_answered_at_once_and_outlive_their_member() {
    let mut group = Group::start(3);
    let leader = group.leader();
    let mut session = Process::spawn(&mut keelmq(["mqsc", "--server", &group.addresses_from(leader)]));
    let mut keyboard = session.stdin();
    writeln!(keyboard, "DEF QL(A)").unwrap();
    until("the command is answered", || session.stdout().contains("AMQ8006I"));
    group.kill(leader);
    writeln!(keyboard, "DEF QL(B) LIKE(A)\nEND").unwrap();
    expect(session.wait(), 0, &["2 MQSC commands read."]);
}

#[test]
fn without_a_quorum_the_script_stops_at_its_first_command() {
    let mut group = Group::start(3);
    group.kill_together(&[1, 2]);
    let impatient = group.run_with_input(0, &["mqsc", "-w", "1"], "PING QMGR\nPING QMGR");
    expect_not_run(impatient, "no answer came within -w 1");

    let run = mqsc(&group, 0, "DEF QL(A)\nDEF QL(B)\nDEF QL(C)");
    assert!(run.stderr.contains("Nothing after the command on line 1 ran."), "{run:?}");
    expect(run, 20, &["One MQSC command read.", "One valid MQSC command could not be processed."]);
}

#[test]
fn every_member_runs_its_scripts_at_every_start_and_serves_despite_failures() {
    let mut group = Group::prepare(3, "mqsc = ['first.mqsc', 'second.mqsc']");
    fs::write(group.path("first.mqsc"), "DEF QL(COMMON) MAXDEPTH(7) REPLACE\nDEF QL(BAD) MAXDEPT(1)").unwrap();
    fs::write(group.path("second.mqsc"), "DEF QL(FOR.+QMNAME+) LIKE(COMMON)").unwrap();
    group.restart_all();
    let copies =
        |group: &Group| mqsc(group, 0, "DIS QL(FOR.*) WHERE(MAXDEPTH EQ 7)").stdout.matches("AMQ8409I").count();
    until("each member has run both scripts", || copies(&group) == 3);
    let log = group.process(1).stderr();
    assert!(log.contains("first.mqsc") && log.contains("did you mean MAXDEPTH?"), "{log}");

    expect(mqsc(&group, 0, "DELETE QL(FOR.QM2)"), 0, &[]);
    group.terminate(1);
    group.restart(1);
    until("the scripts have run again", || copies(&group) == 3);
}

#[test]
fn a_member_whose_script_cannot_be_read_does_not_start() {
    let group = Group::prepare(1, "");
    let path = group.path("start.mqsc");
    let serve = || Process::spawn(group.serve(0).arg("--mqsc").arg(&path)).wait();
    serve().fails_with(&["cannot read", "start.mqsc"]);
    fs::write(&path, "DEF QL(A)\n\0").unwrap();
    serve().fails_with(&["start.mqsc", "line 2"]);
}
