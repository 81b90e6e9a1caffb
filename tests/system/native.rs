//! The native port: bad callers, and the client on a bad network.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    thread,
    time::Duration,
};

use bytes::BytesMut;
use keelmq_client::{Client, Message, Options, Prefetch, Reason, Refusal};
use keelmq_model::operation::{ConsumerId, Event, Mode, Request, Resumption, Terms};
use keelmq_protocol::{
    frame::{self, Caller, MAX_FRAME_LENGTH, PREFACE_LENGTH},
    native::{ClientFrame, ServerFrame, Standing},
};

use crate::harness::{Group, PATIENCE, Run, Traffic, keelmq, name, next, numbered, until};

fn encoded(frame: &impl serde::Serialize) -> Vec<u8> {
    let mut bytes = BytesMut::new();
    frame::encode(frame, &mut bytes);
    bytes.into()
}

/// Sends `bytes`, waits for the member to hang up, and gives its reason.
fn parting_words(address: SocketAddr, bytes: &[u8]) -> Option<Refusal> {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(bytes).unwrap();
    let mut answer = Vec::new();
    if let Err(error) = stream.read_to_end(&mut answer) {
        assert_eq!(error.kind(), io::ErrorKind::ConnectionReset);
    }
    let mut answer = BytesMut::from(&answer[..]);
    let last = std::iter::from_fn(|| frame::decode(&mut answer).ok()?).last();
    if let Some(ServerFrame::Close(refusal)) = last { Some(refusal) } else { None }
}

/// Serves each connection to a fresh loopback port on a thread of its own.
fn listen(serve: impl Fn(TcpStream, u64) -> io::Result<()> + Copy + Send + 'static) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for (stream, number) in listener.incoming().flatten().zip(0..) {
            thread::spawn(move || serve(stream, number));
        }
    });
    address
}

/// A way to `member` that breaks every connection after some tens of KiB, mostly in mid-frame.
fn bad_line(member: SocketAddr) -> SocketAddr {
    listen(move |near, number| {
        let far = TcpStream::connect(member)?;
        let pipe = |from: &TcpStream, mut to: &TcpStream| {
            let _ = to.set_nodelay(true);
            let _ = io::copy(&mut from.take(20_000 + number * 7919 % 30_000), &mut to);
            let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
        };
        thread::scope(|scope| {
            scope.spawn(|| pipe(&near, &far));
            pipe(&far, &near);
        });
        Ok(())
    })
}

/// Plays a member of the group that is cut off just after it says welcome.
fn cut_off_member() -> SocketAddr {
    listen(|mut stream, _| {
        stream.read_exact(&mut [0; PREFACE_LENGTH])?;
        let (mut input, mut piece) = (BytesMut::new(), [0; 4096]);
        while let length @ 1.. = stream.read(&mut piece)? {
            input.extend_from_slice(&piece[..length]);
            while let Some(frame) = frame::decode(&mut input).unwrap() {
                let standing = Standing { ready: true, position: 1 };
                let answer = match frame {
                    ClientFrame::Hello { .. } => {
                        ServerFrame::Welcome { name: name("QM9"), group: Some(name(Group::NAME)), standing }
                    }
                    ClientFrame::Ping => ServerFrame::Pong(Standing { ready: false, ..standing }),
                    ClientFrame::Request(Request::Change { stamp, .. }) => {
                        let outcome = Err(Refusal::new(Reason::Q_MGR_NOT_AVAILABLE, "QM9 has no quorum"));
                        ServerFrame::Event(Event::Outcome { id: stamp.id, outcome })
                    }
                    ClientFrame::Request(_) => continue,
                };
                stream.write_all(&encoded(&answer))?;
            }
        }
        Ok(())
    })
}

#[test]
fn garbage_closes_its_own_connection_with_a_reason_and_disturbs_no_other() {
    let group = Group::start(3);
    let leader = group.address(group.leader());
    let traffic = Traffic::start(&group, leader, leader);
    let (client, hello) = (frame::preface(Caller::Client), encoded(&ClientFrame::Hello { manager: None }));
    let oversized = (MAX_FRAME_LENGTH as u32 + 1).to_le_bytes();
    let malformed = [4, 0, 0, 0, 0xff, 0xff, 0xff, 0xff];
    for (bytes, cause) in [
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), "native protocol"),
        (b"AMQP\0\x01\0\0".to_vec(), "native protocol"),
        (b"KEELMQC\x09".to_vec(), "version 9"),
        ([&client[..], &oversized].concat(), "over the limit"),
        ([&client[..], &hello, &oversized].concat(), "over the limit"),
        ([&client[..], &hello, &malformed].concat(), "malformed"),
        ([&client[..], &hello, &[0; 4]].concat(), "malformed"),
        ([&client[..], &encoded(&ClientFrame::Ping)].concat(), ""),
    ] {
        let refusal = parting_words(leader, &bytes).unwrap_or_else(|| panic!("no reason was given for {bytes:?}"));
        assert!(refusal.detail.contains(cause), "{bytes:?} earned {refusal}");
    }
    for bytes in [&oversized[..], &malformed] {
        parting_words(leader, &[&frame::preface(Caller::Member), bytes].concat());
    }
    traffic.finish();
}

#[test]
fn a_line_that_keeps_breaking_loses_repeats_and_reorders_nothing() {
    let group = Group::lone();
    let line = bad_line(group.address(0));
    let traffic = Traffic::start(&group, line, line);
    (0..3).for_each(|_| traffic.flows());
    traffic.finish();

    group.define("Q", &[]);
    group.run_with_input(0, &["put", "Q"], numbered(0..3000)).succeeds();
    for command in ["browse", "get"] {
        let printed = Run::of(&mut keelmq([command, "Q", "--server", &line.to_string()]), "").succeeds();
        assert!(printed == numbered(0..3000), "{command} printed {printed}");
    }
}

#[tokio::test]
async fn a_client_leaves_a_member_without_a_quorum_for_one_that_is_ready() {
    let group = Group::start(3);
    group.define("Q", &[]);
    let options = Options::new([cut_off_member(), group.address(0)]);
    let (producer, consumer) =
        (Client::connect(options.clone()).await.unwrap(), Client::connect(options).await.unwrap());
    assert_eq!([producer.member(), consumer.member()], [Some(name("QM9")), Some(name("QM9"))]);

    producer.put(&name("Q"), Message::text("moved")).await.await.unwrap();
    let mut getter = consumer.consume(&name("Q"), Prefetch::default()).await.unwrap();
    assert_eq!(next(&mut getter).await.message.body, "moved");
    assert_eq!([producer.member(), consumer.member()], [Some(name("QM1")), Some(name("QM1"))]);
}

#[tokio::test]
async fn a_client_never_moves_to_a_manager_outside_its_group() {
    let stranger = Group::lone();
    stranger.define("Q", &[]);
    let client = Client::connect(Options::new([cut_off_member(), stranger.address(0)])).await.unwrap();
    let refusal = client.put(&name("Q"), Message::text("astray")).await.await.unwrap_err();
    assert_eq!((refusal.reason, stranger.depth("Q")), (Reason::Q_MGR_NOT_AVAILABLE, 0));
}

#[tokio::test]
async fn a_client_may_ask_for_a_member_or_its_group_by_name() {
    let group = Group::start(3);
    let connect = async |manager| {
        let client = Client::connect(Options { manager: Some(name(manager)), ..group.addresses_from(0).into() }).await;
        client.map(|client| client.member().unwrap()).map_err(|refusal| refusal.reason)
    };
    assert_eq!(connect("QM3").await, Ok(name("QM3")));
    assert!(connect(Group::NAME).await.is_ok());
    assert_eq!(connect("QM4").await, Err(Reason::Q_MGR_NAME_ERROR));
}

#[tokio::test]
async fn connections_beyond_the_limit_are_refused_until_one_ends() {
    let group = Group::start_with(1, "max_connections = 2");
    let (first, _second) = (group.client(0).await, group.client(0).await);
    let hello = [&frame::preface(Caller::Client)[..], &encoded(&ClientFrame::Hello { manager: None })].concat();
    assert_eq!(parting_words(group.address(0), &hello).unwrap().reason, Reason::MAX_CONNS_LIMIT_REACHED);
    first.close().await;
    group.client(0).await.ready().await.unwrap();
}

#[tokio::test]
async fn a_wait_that_is_called_off_takes_nothing() {
    let group = Group::lone();
    group.define("Q", &[]);
    let client = group.client(0).await;
    let mut consumer = client.consume(&name("Q"), Prefetch { ahead: 0, total: None }).await.unwrap();
    assert!(tokio::time::timeout(Duration::from_millis(10), consumer.next_within(Duration::MAX)).await.is_err());
    client.put(&name("Q"), Message::text("free")).await.await.unwrap();
    assert_eq!(group.run(0, &["get", "Q"]).succeeds(), "free\n");
}

#[test]
fn a_client_that_asks_for_much_and_reads_nothing_is_disconnected() {
    let mut group = Group::lone();
    group.define("Q", &[]);
    group.run_with_input(0, &["put", "Q"], "x".repeat(1 << 20)).succeeds();
    let mut said = [frame::preface(Caller::Client).to_vec(), encoded(&ClientFrame::Hello { manager: None })].concat();
    for consumer in (0..300).map(ConsumerId) {
        let (terms, resumption) = (Terms::new(name("Q"), Mode::Browse).into(), Resumption::default());
        said.extend(encoded(&ClientFrame::Request(Request::Attach { consumer, terms, resumption })));
        said.extend(encoded(&ClientFrame::Request(Request::Credit { consumer, limit: 1 })));
    }
    let mut deaf = TcpStream::connect(group.address(0)).unwrap();
    deaf.write_all(&said).unwrap();
    until("the member hangs up", || group.process(0).stderr().contains("it has read nothing for 3 s"));
    assert_eq!(group.depth("Q"), 1);
}
