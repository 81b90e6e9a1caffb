//! The mapping between sections and messages.

use bytes::{Bytes, BytesMut};
use keelmq_model::{Descriptor, Format, Message, Name, Properties, Reason, message::id_of, operation::Delivery};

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
