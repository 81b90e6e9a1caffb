//! From a delivery to AMQP's sections.

use std::collections::BTreeMap;

use bytes::BytesMut;
use keelmq_model::{Descriptor, Format, Message, Name, Properties, Property, message::DeadLetter, operation::Delivery};

use super::{
    DEFAULT_PRIORITY, UNLIMITED_TTL,
    annotation::{DEAD_LETTER, write_dead_letter, write_descriptor},
    fields::{delivery_count, group_text},
    property::write_property,
};
use crate::amqp::{
    decode::{Fields, Reader},
    descriptor::{code::*, *},
    encode::Writer,
};

/// Appends all that goes before the body's own bytes.
pub fn write_head(delivery: &Delivery, queue: &Name, output: &mut BytesMut) {
    let Message { descriptor, properties, body } = &delivery.message;
    let ttl = match descriptor.lifetime_ms.and_then(|ms| u32::try_from(ms).ok()) {
        Some(ms) => Some(ms.clamp(1, UNLIMITED_TTL - 1)),
        // A lifetime that no `ttl` can hold is left out, or it would be cut short when the message is forwarded.
        None => matches!(properties, Properties::Typed(_)).then_some(UNLIMITED_TTL),
    };
    Writer::new(output).composite(HEADER, |header| {
        header.boolean(descriptor.persistent == Some(true)).ubyte(descriptor.priority.unwrap_or(DEFAULT_PRIORITY));
        header.optional(ttl, Writer::uint).boolean(false).uint(delivery_count(delivery));
    });
    match (properties, &descriptor.dead_letter) {
        (Properties::Amqp(kept), None) => output.extend_from_slice(kept),
        (Properties::Amqp(kept), Some(header)) => write_with_dead_letter(kept, header, output),
        (Properties::Typed(typed), _) => write_typed(descriptor, typed, queue, &mut Writer::new(output)),
    }
    let mut writer = Writer::new(output);
    match descriptor.format {
        Format::Amqp => {}
        Format::Text if str::from_utf8(body).is_ok() => _ = writer.descriptor(VALUE).announce(STRING_8, body.len()),
        _ => _ = writer.descriptor(DATA).announce(BINARY_8, body.len()),
    }
}

/// Adds the header to the sender's annotations, in place of any earlier one.
fn write_with_dead_letter(kept: &[u8], header: &DeadLetter, output: &mut BytesMut) {
    let mut reader = Reader::new(kept);
    let (theirs, rest) = match reader.value().and_then(|section| section.described()) {
        Ok((Some(MESSAGE_ANNOTATIONS), map)) => (map.map().ok(), reader.rest()),
        _ => (None, kept),
    };
    Writer::new(output).descriptor(MESSAGE_ANNOTATIONS).map(|entries| {
        for (key, value) in theirs.into_iter().flat_map(Fields::entries) {
            if !key.text().is_ok_and(|key| key.starts_with(DEAD_LETTER)) {
                entries.value(key).value(value);
            }
        }
        write_dead_letter(header, entries);
    });
    output.extend_from_slice(rest);
}

fn write_typed(descriptor: &Descriptor, typed: &BTreeMap<String, Property>, queue: &Name, writer: &mut Writer) {
    writer.section_unless_empty(MESSAGE_ANNOTATIONS, |entries| {
        write_descriptor(descriptor, entries);
        descriptor.dead_letter.iter().for_each(|header| write_dead_letter(header, entries));
    });
    let subject = if let Some(Property::Text(subject)) = typed.get("JMSType") { Some(&subject[..]) } else { None };
    writer.composite(PROPERTIES, |properties| {
        properties.optional(descriptor.message_id.as_ref().map(|id| &id[..]), Writer::binary);
        properties.optional(descriptor.user.as_ref().map(String::as_bytes), Writer::binary).string(queue.as_str());
        properties.optional(subject, Writer::string).optional(descriptor.reply_to.as_deref(), Writer::string);
        properties.optional(descriptor.correlation_id.as_ref().map(|id| &id[..]), Writer::binary);
        properties.nulls(3).optional(descriptor.put_time_ms.and_then(|ms| ms.try_into().ok()), Writer::timestamp);
        if let Some(group) = &descriptor.group {
            properties.string(&group_text(&group.id)).optional(Some(group.sequence).filter(|n| *n > 0), Writer::uint);
        }
    });
    writer.section_unless_empty(APPLICATION_PROPERTIES, |entries| {
        typed.iter().for_each(|(name, value)| write_property(entries.string(name), value));
    });
}
