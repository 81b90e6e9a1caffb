use keelmq_client::{Extent, MessageType, Property, Reports};

use super::*;

fn read(text: &str) -> Result<Message, String> {
    Line::parse(text)?.into_message(&Message::default(), None)
}

fn assert_round_trip(message: Message) {
    let whole = Whole { keys: vec![], backout_count: 2, redelivered: true, message };
    let text = serde_json::to_string(&Line::of(&whole)).unwrap();
    assert!(!text.contains('\n'));
    assert_eq!(read(&text), Ok(whole.message), "{text}");
}

#[test]
fn every_field_of_the_descriptor_comes_back() {
    let (start, whole) = (Some(Extent::Start), Some(Extent::Whole));
    let header = DeadLetter { reason: Reason(9999), queue: "a b".into(), manager: "QM2".parse().ok(), time_ms: 7 };
    let descriptor = Descriptor {
        message_id: Some([0xAB; 24]),
        correlation_id: Some([0; 24]),
        priority: Some(200),
        persistent: Some(false),
        lifetime_ms: Some(u64::MAX),
        put_time_ms: Some(1),
        deliver_at_ms: Some(2),
        kind: MessageType(70_000),
        reply_to: Some("\"é\n".into()),
        reply_to_manager: "QM1".parse().ok(),
        reports: Reports {
            arrival: Some(Extent::NoBody),
            expiry: start,
            exception: whole,
            discard: true,
            ..Reports::default()
        },
        feedback: 258,
        format: Format::Named(*b"text    "),
        encoding: Some(546),
        ccsid: Some(37),
        user: Some("app".into()),
        application: Some(String::new()),
        group: Some(Membership {
            id: [1; 24],
            sequence: 2,
            is_last: true,
            segment: Some(Segment { offset: 3, is_last: false }),
        }),
        dead_letter: Some(header.into()),
    };
    assert_round_trip(Message { descriptor, ..Message::text("x") });
}

#[test]
fn any_body_comes_back_in_any_format() {
    for format in
        [Format::Text, Format::Bytes, Format::Amqp, Format::Named(*b"\0\xff MQSTR"), Format::Named(*b"MQSTR   ")]
    {
        for body in [&b""[..], b"two\r\nlines", b"\xff\0", "\u{feff}é\u{2028}".as_bytes()] {
            assert_round_trip(Message {
                descriptor: Descriptor { format, ..Descriptor::default() },
                ..Message::bytes(body)
            });
        }
    }
}

#[test]
fn a_property_keeps_its_type_and_its_value() {
    let doubles =
        [1.0, -0.0, 0.1 + 0.2, 2.638344616030823e-256, f64::MAX, f64::NAN, f64::NEG_INFINITY].map(Property::Double);
    let longs = [0, i64::MIN, i64::MAX].map(Property::Long);
    let numbers = [Property::Byte(-128), Property::Short(1), Property::Int(1), Property::Float(0.1)];
    let others = [Property::Null, Property::Boolean(true), "1".into(), Property::Bytes(vec![0, 255])];
    for property in doubles.into_iter().chain(longs).chain(numbers).chain(others) {
        assert_round_trip(Message { properties: [("p", property)].into_iter().collect(), ..Message::text("x") });
    }
}

#[test]
fn a_mistake_is_named() {
    for (line, words) in [
        ("hello", "not a JSON object"),
        ("{", "jq -c"),
        (r#"{"text": "a"} {"text": "b"}"#, "trailing characters"),
        ("{}", "either"),
        (r#"{"text": "a", "base64": ""}"#, "either"),
        (r#"{"text": "a", "text": "b"}"#, "duplicate field `text`"),
        (r#"{"body": "a"}"#, "unknown field `body`"),
        (r#"{"base64": "!"}"#, "not valid Base64"),
        (r#"{"text": "a", "priority": "high"}"#, "priority: invalid type"),
        (r#"{"text": "a", "reports": ["cob"]}"#, "reports[0]: a report is one of coa"),
        (r#"{"text": "a", "properties": {"n": {"byte": 128}}}"#, "\"128\" is not a value of type byte"),
        (r#"{"text": "a", "properties": {"n": {"float": 1e99}}}"#, "not a value of type float"),
        (r#"{"text": "a", "properties": {"n": 9223372036854775808}}"#, "not a value of type long"),
        (r#"{"text": "a", "properties": {"n": []}}"#, "property \"n\""),
        (r#"{"text": "a", "properties": {"n": 1}, "amqp_properties": ""}"#, "remove that field"),
    ] {
        let said = read(line).unwrap_err();
        assert!(said.contains(words), "{line} earned {said}");
    }
}
