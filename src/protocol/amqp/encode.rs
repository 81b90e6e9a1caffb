//! Writes values straight into a buffer.

use bytes::{BufMut, BytesMut};

use super::{decode::Value, descriptor::code::*};

/// Appends values, counting them for the list or map that holds them.
pub struct Writer<'a> {
    output: &'a mut BytesMut,
    count: u32,
}

impl<'a> Writer<'a> {
    pub fn new(output: &'a mut BytesMut) -> Self {
        Self { output, count: 0 }
    }

    #[inline]
    fn fixed(&mut self, bytes: &[u8]) -> &mut Self {
        self.count += 1;
        self.output.extend_from_slice(bytes);
        self
    }

    #[inline]
    pub fn coded(&mut self, code: u8, content: &[u8]) -> &mut Self {
        self.fixed(&[code]).output.extend_from_slice(content);
        self
    }

    pub fn null(&mut self) -> &mut Self {
        self.fixed(&[NULL])
    }

    pub fn nulls(&mut self, count: usize) -> &mut Self {
        (0..count).fold(self, |writer, _| writer.null())
    }

    /// Writes `value` with `write`, or else null.
    pub fn optional<T>(&mut self, value: Option<T>, write: impl FnOnce(&mut Self, T) -> &mut Self) -> &mut Self {
        match value {
            Some(value) => write(self, value),
            None => self.null(),
        }
    }

    pub fn boolean(&mut self, value: bool) -> &mut Self {
        self.fixed(&[if value { TRUE } else { FALSE }])
    }

    pub fn ubyte(&mut self, value: u8) -> &mut Self {
        self.fixed(&[UBYTE, value])
    }

    pub fn ushort(&mut self, value: u16) -> &mut Self {
        self.coded(USHORT, &value.to_be_bytes())
    }

    pub fn uint(&mut self, value: u32) -> &mut Self {
        match value.to_be_bytes() {
            [0, 0, 0, 0] => self.fixed(&[UINT_0]),
            [0, 0, 0, low] => self.fixed(&[UINT_8, low]),
            [a, b, c, d] => self.fixed(&[UINT, a, b, c, d]),
        }
    }

    pub fn int(&mut self, value: i32) -> &mut Self {
        self.coded(INT, &value.to_be_bytes())
    }

    pub fn long(&mut self, value: i64) -> &mut Self {
        self.coded(LONG, &value.to_be_bytes())
    }

    pub fn ulong(&mut self, value: u64) -> &mut Self {
        self.coded(ULONG, &value.to_be_bytes())
    }

    pub fn timestamp(&mut self, ms: i64) -> &mut Self {
        self.coded(TIMESTAMP, &ms.to_be_bytes())
    }

    /// Starts a binary, string or symbol, given its code for short ones. The caller supplies the content.
    pub fn announce(&mut self, code: u8, length: usize) -> &mut Self {
        match u8::try_from(length) {
            Ok(length) => self.fixed(&[code, length]),
            Err(_) => self.coded(code | WIDE, &(length as u32).to_be_bytes()),
        }
    }

    fn variable(&mut self, code: u8, content: &[u8]) -> &mut Self {
        self.announce(code, content.len()).output.extend_from_slice(content);
        self
    }

    pub fn binary(&mut self, value: &[u8]) -> &mut Self {
        self.variable(BINARY_8, value)
    }

    pub fn string(&mut self, value: &str) -> &mut Self {
        self.variable(STRING_8, value.as_bytes())
    }

    pub fn symbol(&mut self, value: &str) -> &mut Self {
        self.variable(SYMBOL_8, value.as_bytes())
    }

    /// Writes a value as it was read.
    pub fn value(&mut self, Value { code, content }: Value) -> &mut Self {
        if code >= BINARY_8 { self.variable_as(code, content) } else { self.coded(code, content) }
    }

    /// A compound's count is as wide as its size, so the width must stay as `code` has it.
    fn variable_as(&mut self, code: u8, content: &[u8]) -> &mut Self {
        let size = (content.len() as u32).to_be_bytes();
        self.coded(code, if code & WIDE == 0 { &size[3..] } else { &size }).output.extend_from_slice(content);
        self
    }

    /// An array of symbols, each shorter than 256 bytes.
    pub fn symbols(&mut self, values: &[&str]) -> &mut Self {
        self.compound(ARRAY_8, |array| {
            array.output.put_u8(SYMBOL_8);
            for value in values {
                array.coded(value.len() as u8, value.as_bytes());
            }
        })
    }

    /// Describes the next value.
    pub fn descriptor(&mut self, descriptor: u8) -> &mut Self {
        self.output.extend_from_slice(&[DESCRIBED, ULONG_8, descriptor]);
        self
    }

    /// A described list.
    #[inline]
    pub fn composite(&mut self, descriptor: u8, fields: impl FnOnce(&mut Writer)) -> &mut Self {
        self.descriptor(descriptor).compound(LIST_8, fields)
    }

    pub fn map(&mut self, entries: impl FnOnce(&mut Writer)) -> &mut Self {
        self.compound(MAP_8, entries)
    }

    /// A described map, or nothing at all if it has no entries.
    pub fn section_unless_empty(&mut self, descriptor: u8, entries: impl FnOnce(&mut Writer)) {
        const EMPTY_LENGTH: usize = 6;
        let start = self.output.len();
        Writer::new(self.output).descriptor(descriptor).map(entries);
        if self.output.len() == start + EMPTY_LENGTH {
            self.output.truncate(start);
        }
    }

    #[inline]
    fn compound(&mut self, code: u8, items: impl FnOnce(&mut Writer)) -> &mut Self {
        let start = self.output.len();
        self.fixed(&[code, 0, 0]);
        let mut inner = Writer::new(self.output);
        items(&mut inner);
        let (count, length) = (inner.count, self.output.len() - start - 3);
        match u8::try_from(length + 1) {
            Ok(size) => self.output[start + 1..start + 3].copy_from_slice(&[size, count as u8]),
            Err(_) => self.widen(start, length, count),
        }
        self
    }

    /// Moves a compound's items along, to make room for a four-byte size and count.
    #[cold]
    fn widen(&mut self, start: usize, length: usize, count: u32) {
        self.output.put_bytes(0, 6);
        let compound = &mut self.output[start..];
        compound.copy_within(3..3 + length, 9);
        compound[0] |= WIDE;
        compound[1..5].copy_from_slice(&(length as u32 + 4).to_be_bytes());
        compound[5..9].copy_from_slice(&count.to_be_bytes());
    }
}
