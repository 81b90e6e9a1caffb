//! Raw bytes on the AMQP port.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use crate::{
    amqp::{Peer, get, put},
    harness::{Group, PATIENCE, until},
};

const HEADER: &[u8] = b"AMQP\x00\x01\x00\x00";

fn frame(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 8).to_be_bytes()[..], &[2, 0, 0, 0], body].concat()
}

/// A frame that holds a described list of encoded fields.
fn performative(descriptor: u8, fields: &[&[u8]]) -> Vec<u8> {
    let content = fields.concat();
    frame(&[&[0, 0x53, descriptor, 0xc0, content.len() as u8 + 1, fields.len() as u8], &content[..]].concat())
}

/// The header, an open, and a begin with the widest windows.
fn greeting() -> Vec<u8> {
    let widest = b"\x70\xff\xff\xff\xff";
    [HEADER, &performative(0x10, &[b"\xa1\x03raw"]), &performative(0x11, &[b"\x40", b"\x43", widest, widest])].concat()
}

fn connect(group: &Group, bytes: &[u8]) -> TcpStream {
    let mut socket = TcpStream::connect(group.amqp_address(0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(bytes).unwrap();
    socket
}

/// All that the member says before it hangs up.
fn last_words(mut socket: TcpStream) -> String {
    let mut said = Vec::new();
    socket.read_to_end(&mut said).unwrap();
    String::from_utf8_lossy(&said).into()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_frame_closes_its_connection_with_a_reason_and_disturbs_no_other() {
    let mut group = Group::lone();
    group.define("Q", &[]);
    let mut bystander = Peer::of(&group, 0).await;
    let (mut sender, mut receiver) = (bystander.sender("Q").await, bystander.receiver("Q", 10).await);

    let oversized = [&b"\x7f\xff\xff\xff\x02\x00\x00\x00"[..], &[0; 100_000]].concat();
    let cases = [
        (oversized, "amqp:connection:framing-error", "over the limit of 65536"),
        (b"\0\0\0\0\0\0\0\0".to_vec(), "amqp:connection:framing-error", "offset"),
        (frame(&[0; 60_000]), "amqp:decode-error", "nest more than 64 deep"),
        (frame(b"\x00\x53\x13\xd0\x7f\xff\xff\xff\x7f\xff\xff\xff"), "amqp:decode-error", "longer than"),
        (performative(0x13, &[b"\xf0\0\0\0\x05\xff\xff\xff\xff\x40"]), "amqp:decode-error", "more than 4194304 values"),
        (frame(b"not AMQP at all"), "amqp:decode-error", "not the code of any type"),
        (performative(0x14, &[b"\x52\x09"]), "amqp:session:unattached-handle", "handle 9"),
    ];
    for (number, (bytes, condition, reason)) in (0..).zip(cases) {
        let said = last_words(connect(&group, &[greeting(), bytes].concat()));
        assert!(said.contains(condition) && said.contains(reason), "{said:?}");
        until("the member logs why", || group.process(0).stderr().contains(reason));
        put(&mut sender, number..number + 1).await;
        get(&mut receiver, number..number + 1).await;
    }
}

#[test]
fn another_protocol_is_told_which_one_the_port_speaks() {
    let group = Group::lone();
    for start in [&b"GET / HTTP/1.1\r\n\r\n"[..], b"AMQP\x00\x00\x09\x01", b"\x16\x03\x01\x00\x00"] {
        assert_eq!(last_words(connect(&group, start)), "AMQP\x03\x01\x00\x00");
    }
}

#[test]
fn a_client_that_never_opens_is_dropped() {
    let group = Group::lone();
    let (mute, halfway) = (connect(&group, b""), connect(&group, &greeting()[..12]));
    assert_eq!(last_words(mute), "");
    assert!(last_words(halfway).contains("did not open the connection within 10 s"));
}

#[test]
fn a_connection_over_the_limit_hears_why() {
    let group = Group::start_with(1, "max_connections = 4");
    let _seated: Vec<_> = (0..4).map(|_| connect(&group, &greeting())).collect();
    until("a connection is refused", || {
        let leaving = [greeting(), performative(0x18, &[])].concat();
        last_words(connect(&group, &leaving)).contains("MQRC_MAX_CONNS_LIMIT_REACHED (2025)")
    });
}

#[test]
fn a_consumer_that_never_reads_holds_only_a_little_however_great_its_credit() {
    const COUNT: usize = 400;
    let group = Group::lone();
    group.define("Q", &[]);
    group.run_with_input(0, &["put", "Q"], format!("{}\n", "x".repeat(100_000)).repeat(COUNT)).succeeds();

    let (source, widest) = (b"\x00\x53\x28\xc0\x04\x01\xa1\x01Q", b"\x70\xff\xff\xff\xff");
    let attach = performative(0x12, &[b"\xa1\x01r", b"\x43", b"\x41", b"\x40", b"\x40", source]);
    let flow = performative(0x13, &[b"\x43", widest, b"\x43", widest, b"\x43", b"\x43", widest]);
    let mut deaf = connect(&group, &[greeting(), attach, flow].concat());
    deaf.read_exact(&mut [0; 1000]).unwrap();

    let free = group.run(0, &["get", "Q"]).succeeds().lines().count();
    assert!((COUNT / 2..COUNT).contains(&free), "{free} were left for others");
    drop(deaf);
    group.run(0, &["get", "Q", "--count", &(COUNT - free).to_string(), "--wait", "40s"]).succeeds();
    assert_eq!(group.depth("Q"), 0);
}
