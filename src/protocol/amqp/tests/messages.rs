//! The mapping between sections and messages.

use bytes::{Bytes, BytesMut};
use keelmq_model::{
    Descriptor, Format, Message, Name, Properties, Reason,
    message::{DeadLetter, Extent, Membership, MessageType, Reports, id_of},
    operation::Delivery,
};

use super::{delivery, encoded, show, text};
use crate::amqp::{check_message, descriptor::*, encode::Writer, message};

const NOW_MS: u64 = 5000;

fn read(payload: &[u8]) -> Message {
    let message = message::read(payload, NOW_MS, Bytes::copy_from_slice).unwrap().message;
    assert_eq!(check_message(&message), Ok(()));
    message
}

fn written(delivery: &Delivery) -> Vec<u8> {
    let mut output = BytesMut::new();
    message::write_head(delivery, &Name::new("Q").unwrap(), &mut output);
    [&output[..], &delivery.message.body].concat()
}

fn list(descriptor: u8, fields: impl FnOnce(&mut Writer)) -> Vec<u8> {
    encoded(|writer| _ = writer.composite(descriptor, fields))
}

fn map(descriptor: u8) -> Vec<u8> {
    encoded(|writer| _ = writer.descriptor(descriptor).map(|map| _ = map.symbol("key").uint(descriptor.into())))
}

fn data(bytes: &[u8]) -> Vec<u8> {
    encoded(|writer| _ = writer.descriptor(DATA).binary(bytes))
}

#[test]
fn a_message_with_no_header_is_not_persistent_and_has_priority_4() {
    for payload in [text("a"), [list(HEADER, |_| {}), text("a")].concat()] {
        let Descriptor { persistent, priority, lifetime_ms, .. } = read(&payload).descriptor;
        assert_eq!((persistent, priority, lifetime_ms), (Some(false), Some(4), None));
    }
}

#[test]
fn the_header_and_properties_fill_the_descriptor() {
    let header = list(HEADER, |header| _ = header.boolean(true).ubyte(200).uint(1500).null().uint(7));
    let properties = list(PROPERTIES, |fields| {
        fields.string("id").nulls(3).string("queue://REPLY").string("order-1").nulls(3).timestamp(1234);
    });
    let expected = Descriptor {
        message_id: Some(id_of(b"id")),
        correlation_id: Some(*b"order-1\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0"),
        priority: Some(200),
        persistent: Some(true),
        lifetime_ms: Some(1500),
        put_time_ms: Some(1234),
        reply_to: Some("REPLY".into()),
        format: Format::Text,
        ..Descriptor::default()
    };
    assert_eq!(read(&[header, properties, text("a")].concat()).descriptor, expected);
}

#[test]
fn a_ttl_of_zero_or_the_largest_never_expires() {
    for ttl in [0, u32::MAX] {
        assert_eq!(read(&list(HEADER, |header| _ = header.nulls(2).uint(ttl))).descriptor.lifetime_ms, None);
    }
}

#[test]
fn correlation_ids_of_any_kind_become_24_bytes() {
    let id =
        |write: fn(&mut Writer)| read(&list(PROPERTIES, |fields| write(fields.nulls(5)))).descriptor.correlation_id;
    assert_eq!(id(|id| _ = id.binary(&[7; 30])), Some(id_of(&[7; 30])));
    assert_eq!(id(|id| _ = id.ulong(258)).unwrap()[..9], [0, 0, 0, 0, 0, 0, 1, 2, 0]);
    assert_eq!(id(|id| _ = id.null()), None);
}

#[test]
fn only_one_data_section_or_one_string_is_unwrapped() {
    let shape = |payload: &[u8]| {
        let message = read(payload);
        (message.descriptor.format, message.body.to_vec())
    };
    assert_eq!(shape(&data(b"ab")), (Format::Bytes, b"ab".to_vec()));
    assert_eq!(shape(&text("é")), (Format::Text, "é".into()));
    let binary_value = encoded(|writer| _ = writer.descriptor(VALUE).binary(b"ab"));
    for body in [vec![], binary_value, data(b"a").repeat(2), list(SEQUENCE, |items| _ = items.uint(1)).repeat(2)] {
        assert_eq!(shape(&body), (Format::Amqp, body));
    }
}

#[test]
fn all_but_delivery_annotations_and_the_footer_come_back_as_sent() {
    let header = list(HEADER, |header| _ = header.boolean(true).ubyte(9).uint(50).boolean(false).uint(0));
    let properties = list(PROPERTIES, |fields| _ = fields.ulong(5));
    let kept = [map(MESSAGE_ANNOTATIONS), properties, map(APPLICATION_PROPERTIES)].concat();
    for body in [vec![], text("a"), data(&[1; 300]), data(b"a").repeat(3)] {
        for end in [[body.clone(), map(FOOTER)], [map(FOOTER), body.clone()]] {
            let message = read(&[&header[..], &map(DELIVERY_ANNOTATIONS), &kept, &end.concat()].concat());
            assert_eq!(written(&delivery(0, message)), [&header[..], &kept, &body].concat());
        }
    }
}

#[test]
fn the_delivery_count_is_the_backout_count_and_one_more_if_redelivered() {
    let delivery = Delivery { backout_count: 2, redelivered: true, ..delivery(0, read(&text("a"))) };
    assert_eq!(show::values(&written(&delivery)), "header(false 4 - false 3) 77:'a'");
}

#[test]
fn a_message_from_elsewhere_gets_properties_from_its_descriptor() {
    let descriptor = Descriptor {
        message_id: Some([b'm'; 24]),
        correlation_id: Some([b'c'; 24]),
        persistent: Some(true),
        priority: Some(0),
        put_time_ms: Some(99),
        reply_to: Some("REPLY".into()),
        ..Descriptor::default()
    };
    let (m, c) = ("m".repeat(24), "c".repeat(24));
    assert_eq!(
        show::values(&written(&delivery(0, Message { descriptor, ..Message::bytes("ab") }))),
        format!("header(true 0 4294967295 false 0) properties(<{m}> - 'Q' - 'REPLY' <{c}> - - - @99) 75:<ab>")
    );
}

#[test]
fn text_that_is_not_utf8_goes_out_as_data() {
    let message = Message { body: Bytes::from_static(b"\xff"), ..Message::text("") };
    assert!(written(&delivery(0, message)).ends_with(&data(b"\xff")));
}

#[test]
fn sections_out_of_order_or_of_the_wrong_type_are_refused() {
    let (header, properties) = (list(HEADER, |_| {}), list(PROPERTIES, |_| {}));
    let bad = [
        [text("a"), text("b")].concat(),
        [data(b"a"), text("b")].concat(),
        [properties.clone(), header].concat(),
        [text("a"), properties.clone()].concat(),
        [properties, map(FOOTER), map(APPLICATION_PROPERTIES)].concat(),
        list(PROPERTIES, |fields| _ = fields.nulls(3).uint(1)),
        list(APPLICATION_PROPERTIES, |_| {}),
        list(OPEN, |_| {}),
        map(DATA),
        b"plain text".to_vec(),
    ];
    for payload in bad {
        let error = message::read(&payload, NOW_MS, Bytes::copy_from_slice).unwrap_err();
        assert_eq!((error.condition(), error.cause().reason), ("amqp:decode-error", Reason::MD_ERROR));
    }
}

#[test]
fn a_native_message_may_hold_only_sections_that_belong_where_they_are() {
    let check = |properties: Vec<u8>, format, body: Vec<u8>| {
        let descriptor = Descriptor { format, ..Descriptor::default() };
        check_message(&Message { descriptor, properties: Properties::Amqp(properties.into()), body: body.into() })
            .is_ok()
    };
    assert!(check(map(APPLICATION_PROPERTIES), Format::Bytes, b"anything".to_vec()));
    assert!(!check(b"junk".to_vec(), Format::Bytes, vec![]));
    assert!(!check(list(HEADER, |_| {}), Format::Bytes, vec![]));
    assert!(!check(text("a"), Format::Bytes, vec![]));
    assert!(!check(vec![], Format::Amqp, b"junk".to_vec()));
    assert!(!check(vec![], Format::Amqp, [map(APPLICATION_PROPERTIES), text("a")].concat()));
}

fn annotated(entries: impl FnOnce(&mut Writer)) -> Vec<u8> {
    encoded(|writer| _ = writer.descriptor(MESSAGE_ANNOTATIONS).map(entries))
}

#[test]
fn the_same_bytes_give_the_same_id_in_each_field_and_empty_ones_none() {
    for (text, id) in [("a", Some(id_of(b"a"))), (&"a".repeat(99), Some(id_of(&[b'a'; 99]))), ("", None)] {
        let fields =
            list(PROPERTIES, |fields| _ = fields.string(text).nulls(4).binary(text.as_bytes()).nulls(4).string(text));
        let Descriptor { message_id, correlation_id, group, .. } = read(&fields).descriptor;
        assert_eq!([message_id, correlation_id, group.map(|group| group.id)], [id; 3]);
    }
}

#[test]
fn an_absolute_expiry_time_counts_only_without_a_ttl() {
    let lifetime = |ttl, at_ms| {
        let header = list(HEADER, |header| _ = header.nulls(2).uint(ttl));
        read(&[header, list(PROPERTIES, |fields| _ = fields.nulls(8).timestamp(at_ms))].concat()).descriptor.lifetime_ms
    };
    assert_eq!(
        [lifetime(0, 7000), lifetime(9, 7000), lifetime(0, 10), lifetime(0, 0)],
        [Some(2000), Some(9), Some(1), None]
    );
}

#[test]
fn annotations_ask_for_delays_reports_and_the_end_of_a_group() {
    let annotations = annotated(|map| {
        map.symbol("x-opt-delivery-time").long(9000).symbol("x-opt-mq-last-in-group").boolean(true);
        map.symbol("x-opt-mq-report").string("coa, exception-with-full-data pass-correl-id");
        map.symbol("x-opt-mq-msg-type").int(2).symbol("x-opt-mq-feedback").ulong(65_536);
    });
    let got =
        read(&[annotations, list(PROPERTIES, |fields| _ = fields.nulls(10).string("g").uint(3))].concat()).descriptor;
    let (arrival, exception) = (Some(Extent::NoBody), Some(Extent::Whole));
    assert_eq!(got.reports, Reports { arrival, exception, pass_correlation_id: true, ..Reports::default() });
    assert_eq!((got.deliver_at_ms, got.kind, got.feedback), (Some(9000), MessageType::REPLY, 65_536));
    assert_eq!(got.group, Some(Membership { id: id_of(b"g"), sequence: 3, is_last: true, segment: None }));

    for key in ["x-opt-delivery-time", "x-opt-mq-report", "x-opt-mq-msg-type", "x-opt-mq-last-in-group"] {
        let error =
            message::read(&annotated(|map| _ = map.symbol(key).string("cod-with-fries")), 0, Bytes::copy_from_slice)
                .unwrap_err();
        assert!(error.cause().detail.contains(&format!("{key} takes")), "{error:?}");
    }
}

#[test]
fn a_message_from_elsewhere_shows_its_type_group_and_properties() {
    let descriptor = Descriptor {
        kind: MessageType::REPORT,
        feedback: 259,
        user: Some("app".into()),
        group: Some(Membership { id: id_of(b"g"), sequence: 2, is_last: true, segment: None }),
        ..Descriptor::default()
    };
    let properties = [("JMSType", "t".into())].into_iter().collect();
    assert_eq!(
        show::values(&written(&delivery(0, Message { descriptor, properties, ..Message::default() }))),
        "header(false 4 4294967295 false 0) 72:{'x-opt-mq-msg-type' 4 'x-opt-mq-feedback' 259 'x-opt-mq-last-in-group' true} \
         properties(- <app> 'Q' 't' - - - - - - 'g' 2) 74:{'JMSType' 't'} 75:<>"
    );
}

#[test]
fn the_dead_letter_header_joins_the_senders_annotations() {
    let header =
        "'x-opt-mq-dead-letter-reason' 2362 'x-opt-mq-dead-letter-queue' 'FROM' 'x-opt-mq-dead-letter-time' @7";
    let long = "x".repeat(300);
    let theirs = annotated(|map| {
        map.symbol("x-opt-mq-dead-letter-queue").string("OLD").ulong(1).composite(OPEN, |list| _ = list.string(&long));
    });
    for (annotations, kept) in [(vec![], String::new()), (theirs, format!("1 open('{long}') "))] {
        let mut message = read(&[annotations, map(APPLICATION_PROPERTIES), text("a")].concat());
        let (reason, queue) = (Reason::BACKOUT_THRESHOLD_REACHED, "FROM".into());
        message.descriptor.dead_letter = Some(Box::new(DeadLetter { reason, queue, manager: None, time_ms: 7 }));
        let shown = show::values(&written(&delivery(0, message)));
        assert!(shown.ends_with(&format!(") 72:{{{kept}{header}}} 74:{{'key' 116}} 77:'a'")), "{shown}");
    }
}
