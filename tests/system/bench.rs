//! `keelmq bench`: what it counts and what it leaves behind, not how fast it goes.

use keelmq_model::admin::{ObjectType, Pattern};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::{Group, Process, Run, until};

fn bench(group: &Group, flags: &str) -> Run {
    group.run(0, &["bench"].into_iter().chain(flags.split(' ')).collect::<Vec<_>>())
}

fn report(group: &Group, flags: &str) -> Value {
    serde_json::from_str(&bench(group, &format!("--json {flags}")).succeeds()).unwrap()
}

/// Messages put, got and left.
fn counts(report: &Value) -> Value {
    json!([report["put"]["messages"], report["get"]["messages"], report["depth"]])
}

#[tokio::test]
async fn it_accounts_for_every_message_and_cleans_up() {
    let group = Group::start(3);
    let counted = report(&group, "--producers 3 --consumers 2 --window 20 --size 0 --count 1000");
    assert_eq!(counts(&counted), json!([1000, 1000, 0]));
    assert_eq!(json!([counted["lost"], counted["duplicated"]]), json!([0, 0]));
    let latency = |percentile: &str| counted["get"]["latency_ms"][percentile].as_f64().unwrap();
    assert!(0.0 < latency("p50") && latency("p50") <= latency("p99") && latency("p99") <= latency("max"));

    let table = bench(&group, "--duration 200ms --persistent no").succeeds();
    assert!(table.contains("non-persistent") && table.contains("\nget ") && table.contains("Lost 0,"), "{table}");
    let left = group.client(0).await.display(ObjectType::LocalQueue, Pattern::Prefix("KEELMQ".into())).await;
    assert_eq!(left, Ok(vec![]));
}

#[test]
fn it_fills_a_backlog_runs_behind_it_and_drains_it() {
    let group = Group::lone();
    assert_eq!(counts(&report(&group, "--consumers 0 --size 10 --count 6000")), json!([6000, null, 6000]));
    assert_eq!(counts(&report(&group, "--queue KEELMQ.BENCH --count 500")), json!([500, 500, 6000]));
    assert_eq!(counts(&report(&group, "--producers 0 --consumers 2 --count 1500")), json!([null, 1500, 4500]));
    assert_eq!(counts(&report(&group, "--producers 0 --consumers 2")), json!([null, 4500, 0]));
}

#[test]
fn it_never_takes_a_users_message() {
    let group = Group::lone();
    group.define("Q", &[]);
    bench(&group, "--queue Q --consumers 0 --count 10").succeeds();
    group.run(0, &["put", "Q", "mine"]).succeeds();
    for flags in ["--queue Q --producers 0", "--queue Q --count 100"] {
        bench(&group, flags).fails_with(&["Q holds a message that the benchmark did not put"]);
    }
    assert_eq!(group.run(0, &["get", "Q"]).succeeds().matches("\nmine\n").count(), 1);
}

#[test]
fn it_notices_messages_that_go_missing_and_reports_on_ctrl_c() {
    let group = Group::lone();
    group.define("Q", &[("MAXDEPTH", "1000000")]);
    let flags = ["bench", "--queue", "Q", "--consumers", "0", "--window", "1", "--duration", "1h"];
    let mut run = Process::spawn(&mut group.command(0, &flags));
    until("it is running", || group.depth("Q") >= 3);
    group.run(0, &["get", "Q", "--count", "3"]).succeeds();
    run.signal(Signal::INT);
    assert!(run.wait().fails_with(&["do not add up"]).stdout.contains("Lost 3,"));
}
