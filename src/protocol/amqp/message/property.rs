//! Between application properties and typed ones.

use std::{collections::BTreeMap, iter};

use keelmq_model::{Message, Properties, Property};

use crate::amqp::{
    decode::{Fields, Reader, Value},
    descriptor::{APPLICATION_PROPERTIES, code::*},
    encode::Writer,
};

/// A message's properties, whichever protocol put it. It leaves out AMQP values that no type can hold: decimals, lists,
/// maps, arrays and described values.
pub fn typed_properties(message: &Message) -> BTreeMap<String, Property> {
    match &message.properties {
        Properties::Typed(typed) => typed.clone(),
        Properties::Amqp(kept) => {
            application_properties(kept).filter_map(|(name, value)| Some((name.into(), typed(value)?))).collect()
        }
    }
}

/// The content of one of the sections that a message keeps.
pub fn section(kept: &[u8], wanted: u8) -> Option<Value<'_>> {
    let mut reader = Reader::new(kept);
    let mut sections = iter::from_fn(|| reader.value().ok()?.described().ok());
    sections.find_map(|(kind, content)| (kind == Some(wanted)).then_some(content))
}

pub fn application_properties(kept: &[u8]) -> impl Iterator<Item = (&str, Value<'_>)> {
    let map = section(kept, APPLICATION_PROPERTIES).and_then(|map| map.map().ok());
    let entries = map.into_iter().flat_map(Fields::entries);
    entries.filter_map(|(name, value)| Some((name.text().ok().filter(|name| !name.is_empty())?, value)))
}

/// An unsigned integer takes the next wider type.
pub fn typed(value: Value) -> Option<Property> {
    Some(match value.code {
        NULL => Property::Null,
        TRUE | FALSE | BOOLEAN => Property::Boolean(value.boolean().ok()?),
        BYTE => Property::Byte(value.integer()? as i8),
        SHORT | UBYTE => Property::Short(value.integer()? as i16),
        INT_8 | INT | USHORT => Property::Int(value.integer()? as i32),
        FLOAT => Property::Float(f32::from_be_bytes(value.content.try_into().ok()?)),
        DOUBLE => Property::Double(f64::from_be_bytes(value.content.try_into().ok()?)),
        CHAR => Property::Text(char::from_u32(u32::from_be_bytes(value.content.try_into().ok()?))?.into()),
        TIMESTAMP => Property::Long(value.timestamp().ok()?),
        UUID => Property::Text(uuid_text(value.content)),
        BINARY_8 | BINARY => Property::Bytes(value.content.into()),
        STRING_8 | STRING | SYMBOL_8 | SYMBOL => value.text().ok()?.into(),
        _ => match value.integer() {
            Some(number) => Property::Long(number),
            None => Property::Double(value.number::<u64>().ok()? as f64),
        },
    })
}

pub fn write_property(writer: &mut Writer, value: &Property) {
    match value {
        Property::Null => writer.null(),
        Property::Boolean(value) => writer.boolean(*value),
        Property::Byte(value) => writer.coded(BYTE, &value.to_be_bytes()),
        Property::Short(value) => writer.coded(SHORT, &value.to_be_bytes()),
        Property::Int(value) => writer.int(*value),
        Property::Long(value) => writer.long(*value),
        Property::Float(value) => writer.coded(FLOAT, &value.to_be_bytes()),
        Property::Double(value) => writer.coded(DOUBLE, &value.to_be_bytes()),
        Property::Text(value) => writer.string(value),
        Property::Bytes(value) => writer.binary(value),
    };
}

pub fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

/// `bytes` has 16.
pub fn uuid_text(bytes: &[u8]) -> String {
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-")
}
