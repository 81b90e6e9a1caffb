//! SERVICE objects.

use std::{fs, os::unix::fs::symlink, path::Path};

use keelmq_model::admin::Control;

use super::{Programs, assert_has, mqsc, refused};
use crate::harness::{Group, name, until};

/// Notes its start under its service's name, and that it was sent SIGTERM.
const SERVER: &str = "trap 'echo $KEELMQ_SERVICE >> terminated; exit' TERM\necho $$ >> $KEELMQ_SERVICE\nhold";
const STOPPER: &str = "echo $KEELMQ_SERVICE \"$@\" >> stopped\n[ -z \"$1\" ] || kill $1";

fn lone(scripts: &[(&str, &str)]) -> (Programs, Group) {
    let programs = Programs::new(scripts);
    let group = Group::start_with(1, &programs.configuration());
    (programs, group)
}

fn define(service: &str, program: &str, more: &str) -> String {
    format!("DEFINE SERVICE({service}) REPLACE STARTCMD('{program}') {more}\n")
}

#[test]
fn a_server_runs_once_is_watched_and_is_ended_by_its_stop_command() {
    let (programs, group) = lone(&[("server", SERVER), ("stopper", STOPPER)]);
    let stop = format!("SERVTYPE(SERVER) STOPCMD('{} ') STOPARG(+MQ_SERVER_PID+)", programs.path("stopper"));
    mqsc(&group, 0, &define("S", &programs.path("server"), &stop));
    refused(&group, 0, "STOP SERVICE(S)", &["S is not running on QM1"]);
    mqsc(&group, 0, "START SERVICE(S)\nSTART SERVICE(S) IGNSTATE(YES)");
    refused(&group, 0, "START SERVICE(S)", &["S is already running on QM1"]);
    let id = programs.await_lines("S", 1).remove(0);
    assert_has(&mqsc(&group, 0, "DISPLAY SVSTATUS(S) ALL"), &["STATUS(RUNNING)", &format!("PID({id})")]);

    mqsc(&group, 0, "STOP SERVICE(S)\nSTOP SERVICE(S) IGNSTATE(YES)\nSTART SERVICE(S)");
    assert_eq!(programs.lines("stopped"), [format!("S {id}")]);
    assert_eq!(programs.await_lines("S", 2).len(), 2);
    programs.release();
    until("its end is noticed", || group.run_with_input(0, &["mqsc"], "DISPLAY SVSTATUS(S)").code == Some(10));
}

#[test]
fn a_server_that_ignores_sigterm_is_killed_with_its_children() {
    let (programs, group) = lone(&[("deaf", "trap '' TERM\n(echo >> started; hold)\necho >> finished")]);
    let more = "SERVTYPE(SERVER) STOPCMD('/not/allowed')";
    mqsc(&group, 0, &format!("{}START SERVICE(S)", define("S", &programs.path("deaf"), more)));
    programs.await_lines("started", 1);
    assert_has(&mqsc(&group, 0, "STOP SERVICE(S)"), &["in place of STOPCMD", "it was killed"]);
    // A child that lived on would keep it from starting.
    mqsc(&group, 0, "START SERVICE(S)");
    programs.await_lines("started", 2);
    assert!(programs.lines("finished").is_empty());
}

#[test]
fn arguments_are_split_and_filled_in_and_no_shell_reads_them() {
    let (programs, group) = lone(&[("show", "printf '%s\\n' \"$@\" $KEELMQ_SERVER > new; mv new arguments")]);
    let arguments = r#"STARTARG('-m +QMNAME+ "a b" $(id) ; * >x +MQ_Q_MGR_DATA_PATH+y +OTHER+')"#;
    mqsc(&group, 0, &format!("{}START SERVICE(S)", define("S", &programs.path("show"), arguments)));
    let (data, server) = (group.data(0).join("y").display().to_string(), group.address(0).to_string());
    assert_eq!(
        programs.await_lines("arguments", 1),
        ["-m", "QM1", "a b", "$(id)", ";", "*", ">x", &data, "+OTHER+", &server]
    );
    refused(
        &group,
        0,
        "ALTER SERVICE(S) STARTARG('\"a')\nSTART SERVICE(S)",
        &["STARTARG has a \" that is never closed"],
    );
    refused(&group, 0, "ALTER SERVICE(S) STARTARG(+MQ_SERVER_PID+)\nSTART SERVICE(S)", &["only the STOPARG"]);
}

#[test]
fn only_a_program_that_the_file_lists_is_run() {
    let (programs, group) = lone(&[("listed", "echo >> ran"), ("bare", ""), ("gone", "")]);
    programs.write("other", &format!("#!/bin/sh\necho >> {}", programs.path("ran")));
    programs.write("bare", &format!("echo >> {}", programs.path("ran")));
    symlink(programs.path("listed"), programs.path("link")).unwrap();
    fs::remove_file(programs.path("gone")).unwrap();
    let start = |program: &str| format!("{}START SERVICE(S)", define("S", program, ""));
    for program in ["other", "link", "x/../listed", "listed ; other"].map(|name| programs.path(name)) {
        refused(&group, 0, &start(&program), &["is not an allowed program; add it to allowed_programs"]);
    }
    refused(&group, 0, &start("listed"), &["write its absolute path"]);
    refused(&group, 0, &start(" "), &["S has no STARTCMD"]);
    // Without a #! line, only a shell could run it.
    refused(&group, 0, &start(&programs.path("bare")), &["cannot be started"]);
    refused(&group, 0, &start(&programs.path("gone")), &["cannot be started"]);
    assert_has(&mqsc(&group, 0, "START SERVICE(SYSTEM.AMQP.SERVICE)"), &["nothing needs starting"]);
    mqsc(&group, 0, &start(&programs.path("listed")));
    assert_eq!(programs.await_lines("ran", 1).len(), 1);
}

#[test]
fn output_is_added_to_files_in_one_folder_and_nowhere_else() {
    let (programs, group) = lone(&[("talk", "echo out; echo error >&2; echo >> ran")]);
    let (folder, victim) = (group.data(0).join("errors"), programs.path("victim"));
    let start = |more: &str| format!("{}START SERVICE(S)", define("S", &programs.path("talk"), more));
    let report = mqsc(&group, 0, &start("STDOUT('+MQ_Q_MGR_DATA_PATH+/errors/both') STDERR('both')"));
    assert!(!report.contains("goes to"), "{report}");
    programs.await_lines("ran", 1);
    assert_has(
        &mqsc(&group, 0, &start(&format!("STDOUT('../both') STDERR('{victim}')"))),
        &["STDOUT goes to", "STDERR goes to"],
    );
    programs.await_lines("ran", 2);
    assert_eq!(fs::read_to_string(folder.join("both")).unwrap(), "out\nerror\nout\n");
    assert_eq!(fs::read_to_string(folder.join("victim")).unwrap(), "error\n");

    symlink(&victim, folder.join("link")).unwrap();
    refused(&group, 0, &start("STDOUT('link')"), &["cannot be opened"]);
    refused(&group, 0, &start("STDOUT('..')"), &["STDOUT must name a file"]);
    assert!(!Path::new(&victim).exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_command_runs_any_number_of_times_up_to_the_limit() {
    let (programs, mut group) = lone(&[("idle", "exec sleep 60")]);
    mqsc(&group, 0, &define("C", &programs.path("idle"), "SERVTYPE(COMMAND)"));
    let client = group.client(0).await;
    for _ in 0..100 {
        client.control(Control::StartService(name("C"))).await.unwrap();
    }
    refused(&group, 0, "START SERVICE(C)", &["QM1 runs its 100 programs"]);
    refused(&group, 0, "DISPLAY SVSTATUS(C)", &[]);
    mqsc(&group, 0, "STOP SERVICE(C)\nSTART SERVICE(C)");
    group.terminate(0);
    assert_eq!(group.process(0).stderr().matches("SIGTERM").count(), 101);
}

#[test]
fn control_decides_what_starts_and_stops_with_the_member() {
    let (programs, mut group) = lone(&[("server", SERVER), ("stopper", STOPPER), ("once", "echo >> ONCE")]);
    let server =
        |name, control| define(name, &programs.path("server"), &format!("SERVTYPE(SERVER) CONTROL({control})"));
    let once =
        define("ONCE", &programs.path("once"), &format!("CONTROL(QMGR) STOPCMD('{}')", programs.path("stopper")));
    mqsc(&group, 0, &[server("MANUAL", "MANUAL"), once, server("QMGR", "QMGR"), server("STAYS", "STARTONLY")].concat());
    group.terminate(0);
    group.restart(0);
    ["ONCE", "QMGR", "STAYS"].iter().for_each(|started| _ = programs.await_lines(started, 1));
    mqsc(&group, 0, "START SERVICE(MANUAL)");
    programs.await_lines("MANUAL", 1);

    group.terminate(0);
    let mut terminated = programs.lines("terminated");
    terminated.sort();
    assert_eq!(terminated, ["MANUAL", "QMGR"]);
    assert_eq!(programs.lines("stopped"), ["ONCE"]);
}

#[test]
fn a_server_that_outlived_its_member_is_not_started_twice() {
    let (programs, mut group) = lone(&[("server", SERVER)]);
    mqsc(
        &group,
        0,
        &format!("{}START SERVICE(S)", define("S", &programs.path("server"), "SERVTYPE(SERVER) CONTROL(QMGR)")),
    );
    let process = format!("process {}", programs.await_lines("S", 1)[0]);
    group.kill(0);
    // That it starts shows too that the server inherited neither its ports nor the lock on its data.
    group.restart(0);
    until("it has tried", || group.process(0).stderr().contains("S did not start"));
    for command in ["START SERVICE(S)", "STOP SERVICE(S)"] {
        refused(&group, 0, command, &["S still runs from an earlier start", &process]);
    }
    assert_eq!(programs.lines("S").len(), 1);
    programs.release();
    until("it starts again", || group.run_with_input(0, &["mqsc"], "START SERVICE(S)").code == Some(0));
}
