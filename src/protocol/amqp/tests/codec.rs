//! The reader and writer of values.

use super::{encoded, show};
use crate::amqp::{
    decode::{Malformed, Reader, Value},
    descriptor::{code::*, *},
    limits::{MAX_DEPTH, MAX_VALUES},
};

fn read(bytes: &[u8]) -> Result<Value<'_>, Malformed> {
    Reader::new(bytes).value()
}

fn wide(code: u8, count: u32, items: &[u8]) -> Vec<u8> {
    [&[code][..], &(items.len() as u32 + 4).to_be_bytes(), &count.to_be_bytes(), items].concat()
}

#[test]
fn values_are_encoded_as_the_standard_shows() {
    let bytes = encoded(|writer| _ = writer.composite(HEADER, |header| _ = header.boolean(true).ubyte(4).uint(300)));
    assert_eq!(bytes, [0, 0x53, 0x70, 0xc0, 9, 3, 0x41, 0x50, 4, 0x70, 0, 0, 1, 44]);
    assert_eq!(encoded(|writer| _ = writer.symbols(&["a", "bc"])), *b"\xe0\x07\x02\xa3\x01a\x02bc");
}

#[test]
fn lists_of_every_length_read_back() {
    for length in 240..270 {
        let long = "x".repeat(length);
        let bytes = encoded(|writer| _ = writer.composite(OPEN, |list| _ = list.string(&long).uint(7)));
        assert_eq!(show::values(&bytes), format!("open('{long}' 7)"));
    }
}

#[test]
fn a_descriptor_may_be_a_symbol_or_a_wide_number() {
    for name in [encoded(|name| _ = name.symbol("amqp:close:list")), encoded(|name| _ = name.ulong(0x18))] {
        let bytes = [&[DESCRIBED], &name[..], &[LIST_0]].concat();
        assert_eq!(read(&bytes).unwrap().described().unwrap().0, Some(CLOSE));
    }
    let foreign = [&[DESCRIBED], &encoded(|name| _ = name.ulong(0x468c_0000_0018).null())[..]].concat();
    assert_eq!(read(&foreign).unwrap().described().unwrap().0, None);
}

#[test]
fn every_way_of_nesting_meets_the_depth_limit() {
    let wrappers: [fn(Vec<u8>) -> Vec<u8>; 5] = [
        |inner| wide(LIST, 1, &inner),
        |inner| wide(MAP, 2, &[&[NULL], &inner[..]].concat()),
        |inner| wide(ARRAY, 1, &inner),
        |inner| [&[DESCRIBED, ULONG_0], &inner[..]].concat(),
        |inner| [&[DESCRIBED], &inner[..], &[NULL]].concat(),
    ];
    for wrap in wrappers {
        let deepest = (0..MAX_DEPTH).fold(vec![NULL], |inner, _| wrap(inner));
        assert!(read(&deepest).is_ok());
        assert_eq!(read(&wrap(deepest)), Err(Malformed::TooDeep));
    }
    assert_eq!(read(&vec![DESCRIBED; 1 << 20]), Err(Malformed::TooDeep));
    assert_eq!(read(&wide(ARRAY, 1, &[DESCRIBED, ULONG_0].repeat(1000))), Err(Malformed::TooDeep));
}

#[test]
fn false_sizes_and_counts_are_refused() {
    assert_eq!(read(&[BINARY, 255, 255, 255, 255, 0]), Err(Malformed::Truncated));
    assert_eq!(read(&wide(LIST, u32::MAX, &[NULL])), Err(Malformed::Truncated));
    assert_eq!(read(&wide(ARRAY, 1000, &[UINT, 0, 0, 0, 0])), Err(Malformed::Truncated));
    assert_eq!(read(&[LIST_8, 0]), Err(Malformed::Truncated));
    assert!(matches!(read(&wide(LIST, 1, &[NULL, NULL])), Err(Malformed::Rule(_))));
    assert!(matches!(read(&wide(MAP, 1, &[NULL])), Err(Malformed::Rule(_))));
}

#[test]
fn elements_that_take_no_bytes_still_count() {
    assert!(read(&wide(ARRAY, MAX_VALUES - 1, &[NULL])).is_ok());
    assert_eq!(read(&wide(ARRAY, u32::MAX, &[NULL])), Err(Malformed::TooMany));
    assert_eq!(read(&wide(LIST, 2, &wide(ARRAY, MAX_VALUES / 2, &[TRUE]).repeat(2))), Err(Malformed::TooMany));
}

#[test]
fn unknown_types_and_broken_text_are_refused() {
    assert_eq!(read(&[0x57, 0]), Err(Malformed::UnknownType(0x57)));
    assert_eq!(read(&wide(ARRAY, 1, &[0xff])), Err(Malformed::UnknownType(0xff)));
    assert!(matches!(read(&wide(ARRAY, 1, &[STRING_8, 1, 0xff])), Err(Malformed::Rule(_))));
}

#[test]
fn a_field_of_many_symbols_may_hold_one_or_none() {
    let has_topic = |bytes: &[u8]| read(bytes).unwrap().has_symbol("topic");
    assert_eq!(has_topic(&encoded(|field| _ = field.symbol("topic"))), Ok(true));
    assert_eq!(has_topic(&encoded(|field| _ = field.symbols(&["topic", "other"]))), Ok(true));
    assert_eq!(has_topic(&encoded(|field| _ = field.symbols(&["topics"]))), Ok(false));
    assert_eq!(has_topic(&wide(ARRAY, 0, &[])), Ok(false));
    assert!(has_topic(&wide(ARRAY, 1, &[UBYTE, 1])).is_err());
}
