//! The handshake, time-outs, sessions, attaching, and frames that end a connection.

use super::*;
use crate::amqp::handshake::SASL_HEADER;

const OPEN_REFUSING: &str = "open(*'amqp:connection-establishment-failed' true";

#[test]
fn sasl_takes_anonymous_and_plain() {
    for mechanism in ["ANONYMOUS", "PLAIN"] {
        let mut rig = Rig::new();
        rig.bytes(SASL_HEADER).frame(SASL_INIT, |init| _ = init.symbol(mechanism).binary(b"\0user\0secret"));
        let expected =
            ["AMQP 3", "sasl-mechanisms(*PLAIN*ANONYMOUS", "sasl-outcome(0)", "AMQP 0", "open('QM1' - 65536"];
        assert_like(rig.open(512, 0).frames(), expected);
    }
}

#[test]
fn plain_with_no_first_response_is_challenged_for_one() {
    let mut rig = Rig::new();
    rig.bytes(SASL_HEADER).frame(SASL_INIT, |init| _ = init.symbol("PLAIN"));
    assert_like(rig.frames(), ["AMQP 3", "sasl-mechanisms", "sasl-challenge(<>)"]);
    assert_eq!(rig.frame(SASL_RESPONSE, |response| _ = response.binary(b"\0a\0b")).frames(), ["sasl-outcome(0)"]);
}

#[test]
fn another_mechanism_is_refused_and_named_safely() {
    let mut rig = Rig::new();
    rig.bytes(SASL_HEADER).frame(SASL_INIT, |init| _ = init.symbol("GSS\nAPI"));
    assert_like(rig.frames(), ["AMQP 3", "sasl-mechanisms", "sasl-outcome(1)"]);
    assert!(rig.connection.is_finished() && rig.connection.fault().unwrap().contains(r#""GSS\nAPI""#));
}

#[test]
fn another_protocol_gets_our_header_at_its_first_wrong_byte() {
    for (start, named) in [(&b"G"[..], "other than AMQP"), (b"AMQP\0\0\x09\x01", "0-9-1"), (b"\x16\x03", "TLS")] {
        let mut rig = Rig::new();
        assert_eq!(rig.bytes(start).frames(), ["AMQP 3"]);
        assert!(rig.connection.is_finished() && rig.connection.fault().unwrap().contains(named));
    }
}

#[test]
fn a_slow_handshake_is_cut_off_however_it_trickles() {
    let mut rig = Rig::new();
    rig.now_ms = HANDSHAKE_TIMEOUT_MS - 1;
    rig.bytes(AMQP_HEADER).wait_until(HANDSHAKE_TIMEOUT_MS);
    assert_like(rig.frames(), ["AMQP 0", OPEN_REFUSING, "close(*within 10 s"]);
    assert!(rig.connection.is_finished());
}

#[test]
fn silence_ends_a_connection_unless_its_input_was_paused() {
    let mut rig = Rig::in_session();
    rig.now_ms = 1000;
    rig.raw(&[]).wait_until(1000 + IDLE_TIMEOUT_MS);
    rig.connection.flush(rig.now_ms, true, &mut rig.output, &mut rig.requests);
    rig.now_ms = 500_000;
    assert_eq!(rig.frames(), NOTHING);
    rig.wait_until(500_000 + IDLE_TIMEOUT_MS);
    assert_like(rig.frames(), ["close(error('amqp:resource-limit-exceeded' 'MQRC_CONNECTION_BROKEN (2009): *60 s"]);
}

#[test]
fn heartbeats_come_at_half_the_clients_time_out_and_do_not_pile_up() {
    let mut rig = Rig::new();
    rig.open(512, 1000).frames();
    assert_eq!(rig.wait_until(500).frames(), ["heartbeat"]);
    assert_eq!(rig.wait_until(1000).wait_until(1500).wait_until(2000).frames(), ["heartbeat"]);
}

#[test]
fn an_open_that_asks_too_much_is_refused() {
    assert_like(Rig::new().open(511, 0).frames(), ["AMQP 0", OPEN_REFUSING, "close(*invalid-field*max-frame-size"]);
    assert_like(Rig::new().open(512, 99).frames(), ["AMQP 0", OPEN_REFUSING, "close(*invalid-field*idle-time-out"]);
}

#[test]
fn a_connection_over_the_limit_hears_why() {
    let mut rig = Rig::new();
    rig.connection.quiesce(refusal(Reason::MAX_CONNS_LIMIT_REACHED));
    assert!(!rig.flush().connection.is_finished());
    let close =
        "close(error('amqp:resource-limit-exceeded' 'MQRC_MAX_CONNS_LIMIT_REACHED (2025): why' {'reason-code' 2025}))";
    assert_like(rig.open(512, 0).begin().attach(PRODUCER).frames(), ["AMQP 0", OPEN_REFUSING, close]);
    assert_eq!(rig.requests(), NOTHING);
    assert!(rig.connection.is_finished() && rig.connection.fault().is_none());
}

#[test]
fn each_bad_frame_closes_the_connection_with_its_reason() {
    type Mistake = fn(&mut Rig) -> &mut Rig;
    let mistakes: [(Mistake, &str); 18] = [
        (|rig| rig.bytes(&[255, 255, 255, 255, 2, 0, 0, 0]), "framing-error*over the limit of 65536"),
        (|rig| rig.bytes(&[0, 0, 0, 4, 2, 0, 0, 0]), "framing-error*offset"),
        (|rig| rig.bytes(&[0, 0, 0, 8, 1, 0, 0, 0]), "framing-error*offset"),
        (|rig| rig.bytes(&[0, 0, 0, 8, 2, 9, 0, 0]), "framing-error*type 9"),
        (|rig| rig.raw(&[0; 60_000]), "decode-error*64 deep"),
        (|rig| rig.raw(&[0, 0x53, 0x13, 0xd0, 127, 255, 255, 255]), "decode-error*longer than"),
        (|rig| rig.raw(&[0, 0x53, 0x17, 0x45, 0x40]), "decode-error*payload"),
        (|rig| rig.frame(0x19, |_| {}), "decode-error*names no frame"),
        (|rig| rig.frame(DETACH, |_| {}), "decode-error*handle is missing"),
        (|rig| rig.frame(DETACH, |detach| _ = detach.string("0")), "decode-error*unsigned integer"),
        (|rig| rig.frame(OPEN, |open| _ = open.string("again")), "illegal-state*already open"),
        (|rig| rig.begin(), "illegal-state*no new session"),
        (|rig| rig.attach(PRODUCER), "handle-in-use"),
        (|rig| rig.attach(Attaching { handle: 4096, ..PRODUCER }), "framing-error*4095"),
        (|rig| rig.link_flow(Some(9), 0, 1, false, false), "unattached-handle"),
        (|rig| rig.send(0, &text("a")), "illegal-state*is the receiver"),
        (|rig| rig.dispose(5, 3, true, None), "invalid-field*backwards"),
        (|rig| rig.bytes(&[0, 0, 0, 12, 2, 0, 0, 7, 0, 0x53, 0x17, 0x45]), "illegal-state*channel 7"),
    ];
    for (mistake, reason) in mistakes {
        let mut rig = Rig::holding(CONSUMER, 1, 1);
        assert_like(mistake(&mut rig).frames(), [&format!("close(error('amqp:*{reason}*{{'reason-code' 2009}}")]);
        assert_eq!(rig.requests(), ["acknowledge Q [] [0]", "detach"]);
        assert!(rig.connection.is_finished() && rig.connection.fault().is_some());
    }
}

#[test]
fn an_attach_is_answered_once_the_queue_is_known_to_exist() {
    let mut rig = Rig::in_session();
    rig.attach(Attaching { handle: 7, terminus: |target| _ = target.string("queue://Q"), ..PRODUCER });
    assert_eq!(rig.requests(), ["open(q)"]);
    assert_eq!(rig.frames(), NOTHING);
    let attach = format!("attach('link' 0 true 2 0 - target('queue://Q' - - - - -) - - - {MAX_MESSAGE_SIZE})");
    assert_like(rig.answer(Ok(())).frames(), [&attach, "flow(0 16384 0 * 0 0 2048"]);
}

#[test]
fn an_unknown_queue_gets_a_null_terminus_and_a_detach() {
    for link in [PRODUCER, CONSUMER] {
        let mut rig = Rig::in_session();
        rig.attach(link).flow(0, 10).answer(Err(Refusal::unknown_queue("Q")));
        let detach = "detach(0 true error('amqp:not-found' 'MQRC_UNKNOWN_OBJECT_NAME (2085): there is no queue Q*2085}";
        assert_like(rig.frames(), ["attach('link' 0 * 2 0 - - - -", detach]);
        assert_eq!(rig.requests(), ["open(q)"]);
        assert_eq!(rig.flow(0, 5).detach().frames(), NOTHING);
        assert_like(rig.attach(link).answer(Ok(())).frames()[..1].to_vec(), ["attach('link' 0 *('Q'"]);
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    type Fields = fn(&mut Writer);
    let filtered: Fields = |source| _ = source.string("Q").nulls(6).map(|filters| _ = filters.symbol("f").uint(1));
    let cases: [(Attaching, Fields, &str); 7] = [
        (
            PRODUCER,
            |target| _ = target.nulls(4).boolean(true).null().symbol("temporary-topic"),
            "not-implemented*topics",
        ),
        (PRODUCER, |target| _ = target.string("topic://T"), "not-implemented*topics"),
        (PRODUCER, |target| _ = target.string("Q").nulls(5).symbols(&["queue", "topic"]), "not-implemented*topics"),
        (CONSUMER, |source| _ = source.string("Q").nulls(9).symbol("topic"), "not-implemented*topics"),
        (CONSUMER, |_| {}, "not-implemented*receivers with no address"),
        (CONSUMER, filtered, r#"not-implemented*filters such as "f""#),
        (CONSUMER, |source| _ = source.string("a\nb"), r#"not-found*"a\nb" is not a queue name"#),
    ];
    for (link, terminus, reason) in cases {
        let mut rig = Rig::in_session();
        rig.attach(Attaching { terminus, ..link });
        assert_like(rig.frames(), ["attach('link' 0 * 2 0 - - - -", &format!("detach(0 true error('amqp:{reason}")]);
        assert_eq!(rig.requests(), NOTHING);
    }
}

#[test]
fn sessions_keep_their_links_apart() {
    let mut rig = Rig::attached(PRODUCER);
    rig.channel = 9;
    assert_like(rig.begin().frames(), ["1:begin(9 "]);
    rig = rig.with(Attaching { terminus: |target| _ = target.string("R"), ..PRODUCER });
    rig.send(0, &text("a")).channel = 0;
    assert_eq!(rig.send(0, &text("b")).requests(), ["put R a", "put Q b"]);
    assert_eq!(rig.confirm(1).frames(), ["1:disposition(true 0 0 true accepted())"]);
}

#[test]
fn echo_is_answered_once_for_a_session_or_a_link() {
    let mut rig = Rig::attached(CONSUMER);
    rig.link_flow(None, 0, 0, false, true).link_flow(None, 0, 0, false, true);
    assert_eq!(rig.frames(), ["flow(0 16384 0 2147483647)"]);
    assert_eq!(rig.link_flow(Some(0), 0, 5, false, true).frames(), ["flow(0 16384 0 2147483647 0 0 5 - false)"]);
}

#[test]
fn sessions_links_and_consumers_are_limited() {
    let mut rig = Rig::in_session();
    rig.channel = MAX_SESSIONS as u16;
    assert_like(rig.begin().frames(), ["close(*framing-error*1023"]);

    let mut rig = Rig::in_session();
    (0..=MAX_CONSUMERS as u32).for_each(|handle| _ = rig.attach(Attaching { handle, ..CONSUMER }));
    assert_like(rig.frames(), ["attach('link' 1024", "detach(1024 *resource-limit-exceeded*(2017)*1024 receivers"]);
    (MAX_CONSUMERS as u32 + 1..MAX_LINKS as u32).for_each(|handle| _ = rig.attach(Attaching { handle, ..PRODUCER }));
    assert_like(rig.frames()[..2].to_vec(), ["attach('link' 3073", "detach(3073 *(2017)*2048 senders"]);
    rig.channel = 1;
    assert_like(rig.begin().attach(PRODUCER).frames(), ["close(*resource-limit-exceeded*4096 links"]);
}

#[test]
fn no_frame_is_longer_than_the_client_takes() {
    let mut rig = Rig::with_limits(512, WIDE_OPEN).with(PRODUCER);
    rig.send(0, &text("a")).outcomes([Err(Refusal::new(Reason::MSG_TOO_BIG_FOR_Q, "é".repeat(600)))]);
    assert!((450..=512).contains(&rig.flush().output.len()));
    assert_like(rig.frames(), ["disposition(*(2030): ééé"]);
    rig.attach(Attaching { handle: 1, name: "n".repeat(600).leak(), ..PRODUCER });
    assert_like(rig.frames(), ["close(error('amqp:frame-size-too-small'"]);
}
