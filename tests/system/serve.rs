//! Starting and stopping a member, and the topologies in `cluster-configs`.

use std::{fs, net::TcpListener, path::Path};

use rustix::process::Signal;

use crate::harness::{Group, Process, keelmq, until};

fn refused(group: &Group, flags: &[&str], words: &[&str]) {
    Process::spawn(group.serve(0).args(flags)).wait().fails_with(words);
}

#[test]
fn with_no_file_it_is_qm1_in_keelmq_data_and_says_that_it_is_open() {
    let mut group = Group::prepare(1, "");
    let mut command = keelmq(["serve", "--until-stdin-closes", "--web", "9443"]);
    command.env("KEELMQ_LISTEN", group.address(0).to_string()).env("KEELMQ_AMQP", "off").env_remove("KEELMQ_LOG");
    group.launch_as(0, command.current_dir(group.path("")));
    group.await_ready(0);
    assert!(group.run(0, &["status"]).succeeds().starts_with("QM1, a lone manager, is ready"));
    assert!(group.path("keelmq-data/identity").exists());

    group.process(0).signal(Signal::INT);
    let run = group.process(0).wait();
    assert!(run.stderr.contains("QM1 is open") && run.stderr.contains("web has no effect"), "{}", run.stderr);
    assert_eq!(run.succeeds(), "");
}

#[test]
fn a_mistake_in_the_configuration_stops_it_before_it_writes_anything() {
    let group = Group::prepare(1, "segment_sise = '1MiB'");
    refused(&group, &[], &["QM1.toml, line 7, key segment_sise", "did you mean segment_size?"]);

    let group = Group::prepare(1, "");
    refused(&group, &["--listen", &format!("0.0.0.0:{}", group.address(0).port())], &["--listen", "--insecure"]);
    refused(&group, &["--mqsc", "missing.mqsc"], &["missing.mqsc"]);
    refused(&group, &["--name", "QM\u{1b}[2J"], &["--name", "\\u{1b}"]);
    Process::spawn(group.serve(0).env("KEELMQ_MAX_CONNECTIONS", "many")).wait().fails_with(&["KEELMQ_MAX_CONNECTIONS"]);
    assert!(!group.data(0).exists());
}

#[test]
fn a_port_in_use_or_an_unusable_directory_is_named() {
    let group = Group::prepare(1, "");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for flag in ["--listen", "--amqp"] {
        refused(&group, &[flag, &address], &[&address, "in use", flag]);
    }
    let file = group.path("file");
    fs::write(&file, "").unwrap();
    refused(&group, &["--data", file.to_str().unwrap()], &[file.to_str().unwrap()]);
}

#[test]
fn sigterm_ends_a_member_that_has_no_quorum() {
    let mut group = Group::prepare(3, "");
    group.launch(0, &[]);
    until("it answers", || group.status(0).is_some());
    group.terminate(0);
}

#[test]
fn a_group_may_have_one_member() {
    let mut group = Group::prepare(1, "");
    group.launch(0, &["--group", "SOLO", "--member", &format!("QM1={}", group.address(0))]);
    assert!(group.run(0, &["status"]).succeeds().starts_with("QM1, a member of SOLO, is ready"));
}

/// Runs an example's files on the test's own ports and directory, and passes a message through its queue.
fn run_example(folder: &str, size: usize) {
    let mut group = Group::prepare(size, "");
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("cluster-configs").join(folder);
    let founders: Vec<_> = group.all().map(|i| format!("--member={}={}", group.name(i), group.address(i))).collect();
    for member in group.all() {
        let mut command = keelmq(["serve", "--until-stdin-closes", "--amqp", &group.amqp_address(member).to_string()]);
        command.arg("--config").arg(folder.join(group.name(member) + ".toml")).arg("--data").arg(group.data(member));
        match size {
            1 => command.arg(format!("--listen={}", group.address(member))),
            _ => command.args(&founders),
        };
        group.launch_as(member, &mut command);
    }
    group.restart_all();
    until("the script has run", || group.run(0, &["put", "ORDERS", "hello"]).code == Some(0));
    assert_eq!(group.run(size - 1, &["get", "ORDERS"]).succeeds(), "hello\n");
}

#[test]
fn the_lone_example_runs() {
    run_example("lone", 1);
}

#[test]
fn the_three_member_example_runs() {
    run_example("three-members", 3);
}
