//! `keelmq demo`.

use std::{
    net::{TcpListener, TcpStream},
    path::Path,
    process::Command,
};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::harness::{Ports, Process, Run, keelmq, until};

fn spawn(directory: &Path, base_port: u16) -> Process {
    let mut command = keelmq(["demo", "--base-port", &base_port.to_string(), "--data"]);
    // A setting meant for another manager must not reach the demo's.
    Process::spawn(command.arg(directory.join("it's a demo")).env("KEELMQ_NAME", "ELSEWHERE"))
}

fn start(directory: &Path, ports: &Ports) -> Process {
    let mut demo = spawn(directory, ports.address(0).port());
    until("the demo is up", || {
        assert!(demo.is_running());
        demo.stdout().contains("Ctrl-C")
    });
    assert!(demo.stdout().contains("Put through QM1: Hello from KeelMQ\nGot through QM2: Hello from KeelMQ\n"));
    demo
}

/// The last command with `word` that the demo has printed, for a shell.
fn printed(demo: &Process, word: &str) -> String {
    demo.stdout().lines().rfind(|line| line.starts_with("  ") && line.contains(word)).expect(word).into()
}

fn shell(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", line]);
    command
}

fn try_out(demo: &Process, word: &str) -> String {
    Run::of(&mut shell(&printed(demo, word)), "").succeeds()
}

fn nobody_listens(ports: &Ports) -> bool {
    (0..6).all(|index| TcpStream::connect(ports.address(index)).is_err())
}

#[test]
fn the_commands_that_the_demo_prints_work_and_ctrl_c_stops_it() {
    let (directory, ports) = (TempDir::new().unwrap(), Ports::reserve());
    let mut demo = start(directory.path(), &ports);
    try_out(&demo, " put ");
    try_out(&demo, "kill -9");
    assert!(try_out(&demo, " mqsc ").contains("CURDEPTH(1)"));
    assert_eq!(try_out(&demo, " get "), "still here\n");
    assert!(try_out(&demo, " status ").contains("is ready"));

    until("it says how to start the member again", || demo.stdout().contains("serve --config"));
    let serve = format!("exec {} --until-stdin-closes", printed(&demo, " serve "));
    let mut revived = Process::spawn(shell(&serve).env_remove("KEELMQ_LOG"));
    until("it is back", || revived.stderr().contains("is ready"));
    try_out(&demo, " put ");
    revived.signal(Signal::TERM);
    revived.wait().succeeds();

    demo.signal(Signal::INT);
    demo.wait().succeeds();
    assert!(nobody_listens(&ports));
}

#[test]
fn a_killed_demo_leaves_no_member_behind_and_a_second_run_keeps_the_users_messages() {
    let (directory, ports, other_ports) = (TempDir::new().unwrap(), Ports::reserve(), Ports::reserve());
    let mut demo = start(directory.path(), &ports);
    try_out(&demo, " put ");
    spawn(directory.path(), other_ports.address(0).port()).wait().fails_with(&["another demo", "--data"]);
    demo.signal(Signal::KILL);
    until("the members have gone", || nobody_listens(&ports));

    let mut demo = start(directory.path(), &other_ports);
    assert_eq!(try_out(&demo, " get "), "still here\n");
    demo.signal(Signal::TERM);
    demo.wait().succeeds();
}

#[test]
fn a_port_in_use_gets_advice() {
    let (directory, ports) = (TempDir::new().unwrap(), Ports::reserve());
    let _taken = TcpListener::bind(ports.address(4)).unwrap();
    let words = [&format!("port {} is in use", ports.address(4).port()), "--base-port"];
    spawn(directory.path(), ports.address(0).port()).wait().fails_with(&words);
}
