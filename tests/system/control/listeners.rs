//! LISTENER objects.

use std::net::{SocketAddr, TcpListener, TcpStream};

use keelmq_client::{Client, Message};

use super::{assert_has, leader_first, mqsc, refused};
use crate::harness::{Group, Ports, Run, keelmq, name, until};

fn define(listener: &str, address: SocketAddr, more: &str) -> String {
    format!("DEFINE LISTENER({listener}) TRPTYPE(TCP) PORT({}) {more}\n", address.port())
}

fn is_open(address: SocketAddr) -> bool {
    TcpStream::connect(address).is_ok()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_listener_serves_clients_from_its_start_to_its_stop_and_they_stay_connected() {
    let (group, ports) = (Group::lone(), Ports::reserve());
    let address = ports.address(0);
    mqsc(&group, 0, &format!("DEFINE QLOCAL(Q)\n{}", define("L", address, "IPADDR(127.0.0.1) BACKLOG(50)")));
    assert!(!is_open(address));
    refused(&group, 0, "DISPLAY LSSTATUS(*)", &[]);
    refused(&group, 0, "STOP LISTENER(L)", &["L is not running on QM1"]);

    mqsc(&group, 0, "START LISTENER(L)\nSTART LISTENER(L) IGNSTATE(YES)");
    refused(&group, 0, "START LISTENER(L)", &["L is already running on QM1"]);
    let port = format!("PORT({})", address.port());
    assert_has(&mqsc(&group, 0, "DISPLAY LSSTATUS(L) ALL"), &["STATUS(RUNNING)", &port, "BACKLOG(50)", "STARTDA(2"]);
    let client = Client::connect(address.to_string()).await.unwrap();

    mqsc(&group, 0, "STOP LISTENER(L)\nSTOP LISTENER(L) IGNSTATE(YES)");
    assert!(!is_open(address));
    client.put(&name("Q"), Message::text("late")).await.await.unwrap();
    mqsc(&group, 0, "START LISTENER(L)\nDELETE LISTENER(L)\nSTOP LISTENER(L)");
    for command in ["START LISTENER(L)", "STOP LISTENER(L) IGNSTATE(YES)"] {
        refused(&group, 0, command, &["there is no listener L"]);
    }
}

#[test]
fn a_port_that_the_member_serves_already_is_shared() {
    let (group, ports) = (Group::lone(), Ports::reserve());
    let (own, more) = (group.address(0), ports.address(0));
    mqsc(&group, 0, "STOP LISTENER(SYSTEM.DEFAULT.LISTENER.TCP) IGNSTATE(YES)");
    mqsc(&group, 0, &[define("OWN", own, ""), define("A", more, ""), define("B", more, "")].concat());
    mqsc(
        &group,
        0,
        "START LISTENER(OWN)\nSTART LISTENER(A)\nSTART LISTENER(B)\nSTART LISTENER(SYSTEM.DEFAULT.LISTENER.TCP)",
    );
    assert_eq!(mqsc(&group, 0, "DISPLAY LSSTATUS(*) ALL").matches(&format!("PORT({})", own.port())).count(), 2);
    assert_has(
        &mqsc(&group, 0, "STOP LISTENER(OWN)\nSTOP LISTENER(A)"),
        &["the port of QM1 itself", "for the listener B"],
    );
    assert!(is_open(more));
    mqsc(&group, 0, "STOP LISTENER(B)");
    assert!(is_open(own) && !is_open(more));
}

#[test]
fn an_open_manager_listens_only_on_loopback_and_says_so() {
    let (mut group, ports) = (Group::lone(), Ports::reserve());
    let address = ports.address(0);
    for wide in ["", "IPADDR('0.0.0.0')", "IPADDR('::')"] {
        let report = mqsc(&group, 0, &format!("{}START LISTENER(L)", define("L", address, &format!("{wide} REPLACE"))));
        assert_has(&report, &[&format!("only on {address}"), "--insecure"]);
        assert!(is_open(address) && !is_open(([127, 0, 0, 2], address.port()).into()));
        mqsc(&group, 0, "STOP LISTENER(L)");
    }
    group.terminate(0);
    group.launch(0, &["--insecure"]);
    group.await_ready(0);
    assert_has(&mqsc(&group, 0, "START LISTENER(SYSTEM.DEFAULT.LISTENER.TCP)"), &["QM1 already serves this port"]);
}

#[test]
fn a_port_in_use_is_refused() {
    let (group, taken) = (Group::lone(), TcpListener::bind("127.0.0.1:0").unwrap());
    for address in [taken.local_addr().unwrap(), group.amqp_address(0)] {
        let script = format!("{}START LISTENER(L) IGNSTATE(YES)", define("L", address, "REPLACE"));
        refused(&group, 0, &script, &[&format!("{address} is in use")]);
    }
    refused(&group, 0, "DISPLAY LSSTATUS(L)", &[]);
}

#[test]
fn another_transport_and_one_listener_too_many_are_refused() {
    let group = Group::lone();
    refused(&group, 0, "DEFINE LISTENER(SNA) TRPTYPE(LU62)\nSTART LISTENER(SNA)", &["needs TRPTYPE(TCP)"]);
    let start = |n| format!("{}START LISTENER(L{n})\n", define(&format!("L{n}"), group.address(0), ""));
    mqsc(&group, 0, &(0..64).map(start).collect::<String>());
    refused(&group, 0, &start(64), &["QM1 runs its 64 listeners"]);
}

#[test]
fn control_starts_a_listener_with_the_member_after_its_scripts() {
    let (mut group, ports) = (Group::lone(), Ports::reserve());
    let [manual, stored, scripted] = [0, 1, 2].map(|index| ports.address(index));
    mqsc(&group, 0, &[define("A", manual, ""), define("B", stored, "CONTROL(STARTONLY)")].concat());
    mqsc(&group, 0, "START LISTENER(A)");
    group.kill(0);
    let script = group.path("start.mqsc");
    std::fs::write(&script, define("C", scripted, "CONTROL(QMGR)")).unwrap();
    group.launch(0, &["--mqsc", script.to_str().unwrap()]);
    until("the last listener has started", || is_open(scripted));
    assert!(is_open(stored) && !is_open(manual));
}

#[test]
fn in_a_group_a_listener_runs_on_the_member_that_was_asked() {
    let (mut group, ports) = (Group::start(3), Ports::reserve());
    let [leader, follower, other] = leader_first(&group);
    let address = ports.address(0);
    let round = |n| format!("{}START LISTENER(L{n})\nSTOP LISTENER(L{n})\n", define(&format!("L{n}"), address, ""));
    mqsc(&group, follower, &format!("{}START LISTENER(L0)", (0..20).map(round).collect::<String>()));
    let status = Run::of(&mut keelmq(["status", "--server", &address.to_string()]), "").succeeds();
    assert!(status.starts_with(&group.name(follower)), "{status}");
    refused(&group, leader, "DISPLAY LSSTATUS(L0)", &[]);
    refused(&group, leader, "START LISTENER(L0)", &["is in use"]);

    group.kill(other);
    let thief = format!("{}START LISTENER(THIEF)", define("THIEF", group.address(other), ""));
    refused(&group, follower, &thief, &[&format!("the port of the member {}", group.name(other))]);
}
