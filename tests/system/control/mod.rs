//! What members and trigger monitors start and stop: listeners, services and triggered programs.

mod listeners;
mod monitor;
mod services;

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::harness::{Group, Run, eventually, keelmq};

/// Runs MQSC that must succeed, and gives its report.
#[track_caller]
fn mqsc(group: &Group, member: usize, script: &str) -> String {
    let run = group.run_with_input(member, &["mqsc"], script);
    assert_eq!(run.code, Some(0), "{}{}", run.stdout, run.stderr);
    run.stdout
}

/// Runs MQSC that must fail with each of `words` in its report.
#[track_caller]
fn refused(group: &Group, member: usize, script: &str, words: &[&str]) {
    let run = group.run_with_input(member, &["mqsc"], script);
    assert_eq!(run.code, Some(10), "{}{}", run.stdout, run.stderr);
    assert_has(&run.stdout, words);
}

#[track_caller]
fn assert_has(text: &str, words: &[&str]) {
    words.iter().for_each(|word| assert!(text.contains(word), "{word:?} is missing from: {text}"));
}

/// The three members of a group.
fn leader_first(group: &Group) -> [usize; 3] {
    let leader = group.leader();
    [0, 1, 2].map(|step| (leader + step) % 3)
}

/// A folder of scripts, each of which works in that folder.
struct Programs {
    folder: TempDir,
    allowed: Vec<String>,
}

impl Programs {
    /// In a script, `hold` waits until there is a file `release`, or the test is over.
    fn new(scripts: &[(&str, &str)]) -> Self {
        let mut programs = Self { folder: TempDir::new().unwrap(), allowed: Vec::new() };
        let hold =
            format!("hold() {{ while [ -d '{}' ] && [ ! -e release ]; do sleep 0.1; done; }}", programs.path(""));
        for (name, body) in scripts {
            programs.write(name, &format!("#!/bin/sh\ncd '{}'\n{hold}\n{body}\n", programs.path("")));
            programs.allowed.push(programs.path(name));
        }
        programs
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    fn configuration(&self) -> String {
        format!("allowed_programs = {:?}\n", self.allowed)
    }

    fn lines(&self, file: &str) -> Vec<String> {
        fs::read_to_string(self.path(file)).unwrap_or_default().lines().map(String::from).collect()
    }

    /// Waits until a file has at least `count` lines.
    #[track_caller]
    fn await_lines(&self, file: &str, count: usize) -> Vec<String> {
        eventually(&format!("{file} has {count} lines"), || Some(self.lines(file)).filter(|lines| lines.len() >= count))
    }

    fn release(&self) {
        self.write("release", "");
    }
}

#[test]
fn stop_qmgr_ends_only_the_member_that_is_asked_and_loses_nothing() {
    let mut group = Group::start(3);
    let [leader, others @ ..] = leader_first(&group);
    group.define("Q", &[]);
    group.run(leader, &["put", "Q", "kept"]).succeeds();
    let mut command = keelmq(["mqsc", "--server", &group.addresses_from(leader)]);
    Run::of(&mut command, "STOP QMGR").succeeds();
    group.process(leader).wait().succeeds();
    for (member, expected) in others.into_iter().zip(["kept\n", ""]) {
        assert_eq!(group.run(member, &["get", "Q"]).succeeds(), expected);
    }
}

#[test]
fn a_frozen_leader_is_given_the_whole_election_timeout() {
    let mut group = Group::start_with(3, "election_timeout = '2s'");
    group.define("Q", &[]);
    let leader = group.leader();
    let frozen = Instant::now();
    group.freeze(leader);
    assert_ne!(group.leader(), leader);
    assert!(frozen.elapsed() >= Duration::from_secs(2));
}
