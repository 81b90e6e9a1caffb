//! What a data directory keeps, how big it grows, and whom it refuses.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use keelmq_client::{Message, Prefetch};

use crate::harness::{Group, Ports, Process, Run, keelmq, name, next, numbered, until};

const SMALL_SEGMENTS: &str = "segment_size = '64KiB'";

/// Passes this many KiB through the group's log, and leaves nothing behind.
fn churn(group: &Group, member: usize, kib: usize) {
    group.run(member, &["bench", "--size", "8KiB", "--window", "16", "--count", &(kib / 8).to_string()]).succeeds();
}

fn disk_use(path: &Path) -> u64 {
    let inside = fs::read_dir(path).into_iter().flatten().flatten().map(|entry| disk_use(&entry.path()));
    fs::metadata(path).map_or(0, |metadata| 512 * metadata.blocks()) + inside.sum::<u64>()
}

#[test]
fn a_member_that_was_away_too_long_catches_up_by_snapshot_bodies_and_all() {
    let mut group = Group::start_with(3, SMALL_SEGMENTS);
    let (leader, away) = (group.leader(), group.followers()[0]);
    group.define("Q", &[]);
    group.run_with_input(leader, &["put", "Q"], numbered(0..100)).succeeds();
    group.terminate(away);

    group.define("LATER", &[]);
    let long = "0123456789".repeat(120_000) + "\n";
    assert_eq!(group.run(leader, &["get", "Q", "--count", "50"]).succeeds(), numbered(0..50));
    group.run_with_input(leader, &["put", "Q"], numbered(100..1000)).succeeds();
    group.run_with_input(leader, &["put", "LATER"], long.clone()).succeeds();
    churn(&group, leader, 4096);

    group.restart(away);
    until("a snapshot has arrived", || {
        let structure = group.status(away).unwrap().structures.remove(0);
        structure.snapshots_received > 0 && !structure.repairing
    });
    group.run(away, &["status"]).succeeds();
    // Its own restart shows that the snapshot is on its disk, and leading makes it read the bodies from there.
    group.kill(away);
    group.restart(away);
    group.make_leader(away);
    assert_eq!(group.run(away, &["get", "Q"]).succeeds(), numbered(50..1000));
    assert!(group.run(away, &["get", "LATER"]).succeeds() == long);
}

#[tokio::test(flavor = "multi_thread")]
async fn one_old_message_does_not_keep_the_log_from_being_purged() {
    let mut group = Group::start_with(3, SMALL_SEGMENTS);
    group.define("Q", &[]);
    group.run(0, &["put", "Q", "old"]).succeeds();
    let client = group.client(0).await;
    let mut holder = client.consume(&name("Q"), Prefetch::default()).await.unwrap();
    next(&mut holder).await;

    churn(&group, 0, 12 << 10);
    for member in group.all() {
        until("the directory is small", || disk_use(&group.data(member)) < 4 << 20);
        assert!(group.status(member).unwrap().structures[0].checkpoint > 0);
    }
    client.close().await;
    group.kill_together(&[0, 1, 2]);
    group.restart_all();
    assert_eq!(group.run(1, &["get", "Q"]).succeeds(), "old\n");
}

/// What is left of a persistent message between two others after `upset`.
async fn survivors(mut group: Group, upset: impl FnOnce(&mut Group)) -> String {
    group.define("Q", &[]);
    let client = group.client(0).await;
    for (text, persistent) in [("default", None), ("persistent", Some(true)), ("fleeting", Some(false))] {
        let mut message = Message::text(text);
        message.descriptor.persistent = persistent;
        client.put(&name("Q"), message).await.await.unwrap();
    }
    upset(&mut group);
    group.restart_all();
    group.run(0, &["get", "Q"]).succeeds()
}

#[tokio::test]
async fn non_persistent_messages_end_with_a_lone_managers_restart() {
    assert_eq!(survivors(Group::lone(), |group| group.terminate(0)).await, "persistent\n");
    assert_eq!(survivors(Group::lone(), |group| group.kill(0)).await, "persistent\n");
}

#[tokio::test]
async fn non_persistent_messages_outlive_a_member_of_a_group() {
    let left = survivors(Group::start(3), |group| group.kill(group.leader())).await;
    assert_eq!(left, "default\npersistent\nfleeting\n");
}

#[test]
fn a_data_directory_is_refused_to_all_but_its_own_member() {
    let mut group = Group::lone();
    group.define("Q", &[]);
    group.run(0, &["put", "Q", "kept"]).succeeds();
    let (data, ports) = (group.data(0), Ports::reserve());
    let address = ports.address(0).to_string();
    let serve = |flags: &[&str]| -> Run {
        let mut command = keelmq(["serve", "--until-stdin-closes", "--amqp", "off", "--listen", &address]);
        Process::spawn(command.arg("--data").arg(&data).args(flags)).wait().fails_with(&[data.to_str().unwrap()])
    };

    serve(&[]).fails_with(&["in use"]);
    group.terminate(0);
    serve(&["--name", "QM9"]).fails_with(&["QM1", "QM9"]);
    serve(&["--group", "OTHER", "--member", &format!("QM1={address}")]).fails_with(&["OTHER"]);
    let identity = fs::read_to_string(data.join("identity")).unwrap();
    fs::write(data.join("identity"), identity.replace("format = 1", "format = 2")).unwrap();
    serve(&[]).fails_with(&["format", "newer"]);

    fs::write(data.join("identity"), identity).unwrap();
    group.restart(0);
    assert_eq!(group.run(0, &["get", "Q"]).succeeds(), "kept\n");
}

#[test]
fn a_members_directory_is_refused_to_another_group() {
    let mut group = Group::start(3);
    group.terminate(0);
    Process::spawn(group.serve(0).args(["--group", "OTHER"])).wait().fails_with(&[Group::NAME, "OTHER"]);
}

#[test]
fn a_member_that_comes_back_wiped_is_refused_and_the_rest_carry_on() {
    let mut group = Group::start(3);
    let (leader, wiped) = (group.leader(), group.followers()[0]);
    group.define("Q", &[]);
    group.run(wiped, &["put", "Q", "kept"]).succeeds();
    group.kill(wiped);
    fs::remove_dir_all(group.data(wiped)).unwrap();

    Process::spawn(&mut group.serve(wiped)).wait().fails_with(&[&group.name(wiped), "data"]);
    assert_eq!(group.run(leader, &["get", "Q"]).succeeds(), "kept\n");
}
