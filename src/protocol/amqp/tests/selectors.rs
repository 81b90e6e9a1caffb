//! The names that selectors know, and the typed view of properties.

use bytes::Bytes;
use keelmq_model::{
    Descriptor, Property,
    message::{Extent, Membership, MessageType, Reports, id_of},
    selector::Selector,
};

use super::*;
use crate::amqp::{message, selects, typed_properties};

fn sent(sections: impl FnOnce(&mut Writer)) -> Message {
    message::read(&encoded(sections), 0, Bytes::copy_from_slice).unwrap().message
}

#[track_caller]
fn assert_selected(delivery: &Delivery, selectors: &str) {
    for text in selectors.split(';') {
        assert!(selects(&Selector::parse(text).unwrap(), delivery), "{text}");
    }
}

#[test]
fn jms_headers_are_read_from_an_amqp_message() {
    let message = sent(|writer| {
        writer.composite(HEADER, |header| _ = header.boolean(true).ubyte(200));
        writer.composite(PROPERTIES, |fields| {
            fields.string("order-1").binary(b"app").null().string("invoice").null().binary(&[0xab]).nulls(3);
            fields.timestamp(1234).string("a group whose name is longer than an id").uint(2);
        });
        writer.descriptor(APPLICATION_PROPERTIES).map(|map| _ = map.string("colour").string("red").string("n").uint(7));
    });
    assert_selected(
        &Delivery { backout_count: 1, redelivered: true, ..delivery(0, message) },
        "JMSDeliveryMode = 'PERSISTENT'; JMSPriority = 9; JMSMessageID LIKE 'ID:AMQP_NO_PREFIX:order-1';
        JMSMessageID = 'order-1'; JMSCorrelationID LIKE 'ID:AMQP_BINARY:AB'; JMSType = 'invoice'; JMSTimestamp = 1234;
        JMSXUserID = 'app'; JMSXGroupID LIKE '%than an id'; JMSXGroupSeq = 2; JMSXDeliveryCount = 3; JMSRedelivered;
        colour = 'red' AND usr.n > 6; size IS NULL; Root.MQMD.Priority = 200; Root.MQMD.BackoutCount = 1",
    );
}

#[test]
fn an_id_of_each_amqp_type_reads_as_in_jms_and_leads_to_the_same_24_bytes() {
    type Write = fn(&mut Writer);
    let ids: [(Write, &str); 4] = [
        (|id| _ = id.ulong(7), "ID:AMQP_ULONG:7"),
        (|id| _ = id.coded(code::UUID, &[0xab; 16]), "ID:AMQP_UUID:abababab-abab-abab-abab-abababababab"),
        (|id| _ = id.string("ID:AMQP_ULONG:7"), "ID:AMQP_STRING:ID:AMQP_ULONG:7"),
        (|id| _ = id.string("ID:8d7c1b1e-5f0a-4b7e-9a55:1:1:1-1"), "ID:8d7c1b1e-5f0a-4b7e-9a55:1:1:1-1"),
    ];
    for (write, shown) in ids {
        let request = sent(|writer| _ = writer.composite(PROPERTIES, write));
        let descriptor = Descriptor { correlation_id: request.descriptor.message_id, ..Descriptor::default() };
        assert_selected(&delivery(0, request), &format!("JMSMessageID LIKE '{shown}'"));
        assert_selected(
            &delivery(1, Message { descriptor, ..Message::default() }),
            &format!("JMSCorrelationID = '{shown}'"),
        );
    }
}

#[test]
fn a_message_from_elsewhere_has_jms_headers_and_descriptor_fields() {
    let descriptor = Descriptor {
        message_id: Some([0xab; 24]),
        priority: Some(3),
        persistent: Some(false),
        lifetime_ms: Some(1450),
        put_time_ms: Some(86_400_000 + 3_723_456),
        kind: MessageType::REQUEST,
        reply_to: Some("REPLY".into()),
        reports: Reports { arrival: Some(Extent::Start), expiry: Some(Extent::NoBody), ..Reports::default() },
        group: Some(Membership { id: id_of(b"g"), sequence: 4, is_last: true, segment: None }),
        ..Message::text("").descriptor
    };
    let properties = [("JMSType", "invoice".into()), ("n", Property::Short(7))].into_iter().collect();
    let (id, seen) = ("ab".repeat(24), "AB".repeat(24));
    assert_selected(
        &delivery(0, Message { descriptor, properties, ..Message::default() }),
        &format!(
            "JMSMessageID LIKE 'ID:{id}'; JMSMessageID = 'ID:AMQP_BINARY:{seen}'; Root.MQMD.MsgId = 0x{id}; n = 7;
            JMSCorrelationID IS NULL; JMSType = 'invoice'; JMSDeliveryMode = 'NON_PERSISTENT'; JMSXGroupID LIKE 'g';
            Root.MQMD.MsgType = 1; Root.MQMD.Expiry = 15; Root.MQMD.Format = 'MQSTR'; Root.MQMD.ReplyToQ = 'REPLY';
            Root.MQMD.Report = 768 + 2097152; Root.MQMD.PutDate = '19700102'; Root.MQMD.PutTime = '01020345';
            Root.MQMD.MsgSeqNumber = 4; Root.MQMD.MsgFlags = 24; Root.MQMD.Persistence = 0; Root.MQMD.Other IS NULL"
        ),
    );
    let descriptor = Descriptor { put_time_ms: Some(u64::MAX), ..Descriptor::default() };
    assert_selected(&delivery(0, Message { descriptor, ..Message::default() }), "Root.MQMD.PutDate IS NULL");
}

#[test]
fn typed_properties_survive_a_trip_through_amqp() {
    use Property::*;
    let values = [
        Null,
        Boolean(true),
        Byte(-1),
        Short(-2),
        Int(-3),
        Long(-4),
        Float(0.5),
        Double(0.25),
        "é".into(),
        Bytes(vec![0; 300]),
    ];
    let properties = values.into_iter().enumerate().map(|(index, value)| (index.to_string(), value)).collect();
    let (original, mut head) = (Message { properties, ..Message::default() }, BytesMut::new());
    message::write_head(&delivery(0, original.clone()), &Name::new("Q").unwrap(), &mut head);
    let returned = message::read(&head, 0, bytes::Bytes::copy_from_slice).unwrap().message;
    assert_eq!(typed_properties(&returned), typed_properties(&original));
}

#[test]
fn other_amqp_types_are_widened_or_left_out() {
    let message = sent(|writer| {
        writer.descriptor(APPLICATION_PROPERTIES).map(|map| {
            map.string("a").ubyte(255).string("b").uint(u32::MAX).string("c").ulong(u64::MAX).string("d").timestamp(5);
            map.symbol("e").coded(code::INT_8, &[255]).string("list").symbols(&["x"]).uint(1).uint(1).string("").null();
        });
    });
    let expected = [
        Property::Short(255),
        Property::Long(u32::MAX.into()),
        Property::Double(u64::MAX as f64),
        Property::Long(5),
        Property::Int(-1),
    ];
    assert_eq!(Vec::from_iter(typed_properties(&message).into_values()), expected);
}
