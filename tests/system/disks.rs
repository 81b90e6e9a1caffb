//! Disks that are slow, or stop answering.

use std::{fs, path::Path, process::Command};

use crate::harness::{Group, until};

/// Starts every member with flushes that block for as long as its own file, which this returns, exists.
fn start_with_brakes(group: &mut Group) -> Vec<std::path::PathBuf> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/yardstick/clients/slow_sync.c");
    let shim = group.path("slow_sync.so");
    assert!(Command::new("cc").args(["-shared", "-fPIC", "-o"]).arg(&shim).arg(source).status().unwrap().success());
    let brakes: Vec<_> = group.all().map(|member| group.path(&format!("brake.{member}"))).collect();
    for (member, brake) in brakes.iter().enumerate() {
        let mut serve = group.serve(member);
        group.launch_as(member, serve.env("LD_PRELOAD", &shim).env("HANG_SYNC_WHILE", brake));
    }
    group.all().for_each(|member| group.await_ready(member));
    brakes
}

#[test]
fn a_leader_whose_disk_hangs_is_replaced_and_catches_up_when_it_recovers() {
    let mut group = Group::prepare(3, "");
    let brakes = start_with_brakes(&mut group);
    group.define("Q", &[]);
    let (leader, follower) = (group.leader(), group.followers()[0]);
    fs::write(&brakes[leader], "").unwrap();
    // The first write reaches the file before its flush hangs; the second is the one that waits.
    ["a", "b"].iter().for_each(|body| drop(group.run(follower, &["put", "Q", body]).succeeds()));
    until("another member leads", || {
        let seen = group.status(follower).and_then(|mut status| status.structures.remove(0).leader);
        seen.is_some_and(|name| name.as_str() != group.name(leader))
    });
    group.run(follower, &["put", "Q", "c"]).succeeds();
    fs::remove_file(&brakes[leader]).unwrap();
    assert_eq!(group.run(leader, &["get", "Q"]).succeeds(), "a\nb\nc\n");
}
