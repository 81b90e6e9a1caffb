//! Reads encoded values in place, with no allocation.
//!
//! [`Reader`] checks a value to its full depth once. A [`Value`] is therefore well-formed, and reading its parts can
//! fail only on their types.

use super::{
    descriptor::{self, code::*},
    limits::{MAX_DEPTH, MAX_VALUES},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("a value is longer than what holds it")]
    Truncated,
    #[error("0x{0:02x} is not the code of any type")]
    UnknownType(u8),
    #[error("values nest more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("there are more than {MAX_VALUES} values")]
    TooMany,
    #[error("a value of type 0x{found:02x} stands where {expected} belongs")]
    WrongType { expected: &'static str, found: u8 },
    #[error("the field {0} is missing")]
    Missing(&'static str),
    #[error("{0}")]
    Rule(&'static str),
}

pub type Result<T> = std::result::Result<T, Malformed>;

/// Takes values one after another from bytes that nobody has checked.
pub struct Reader<'a> {
    rest: &'a [u8],
    budget: Budget,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, budget: Budget(MAX_VALUES) }
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub fn value(&mut self) -> Result<Value<'a>> {
        self.budget.value(&mut self.rest, 0)
    }
}

/// How many more values may be checked.
struct Budget(u32);

impl Budget {
    fn spend(&mut self, values: u32) -> Result<()> {
        self.0 = self.0.checked_sub(values).ok_or(Malformed::TooMany)?;
        Ok(())
    }

    #[inline]
    fn value<'a>(&mut self, input: &mut &'a [u8], depth: u32) -> Result<Value<'a>> {
        self.spend(1)?;
        let code = take(input, 1)?[0];
        self.check(code, input, depth)
    }

    #[inline]
    fn check<'a>(&mut self, code: u8, input: &mut &'a [u8], depth: u32) -> Result<Value<'a>> {
        if code == DESCRIBED {
            return self.described(input, depth);
        }
        let value = Value { code, content: content(code, input)? };
        match code {
            STRING_8 | STRING | SYMBOL_8 | SYMBOL => _ = value.text()?,
            LIST_8.. => self.compound(value, depth)?,
            _ => {}
        }
        Ok(value)
    }

    fn described<'a>(&mut self, input: &mut &'a [u8], depth: u32) -> Result<Value<'a>> {
        let (start, depth) = (*input, deeper(depth)?);
        self.value(input, depth)?;
        self.value(input, depth)?;
        Ok(Value { code: DESCRIBED, content: &start[..start.len() - input.len()] })
    }

    fn compound(&mut self, value: Value, depth: u32) -> Result<()> {
        let (mut items, depth) = (value.content, deeper(depth)?);
        let count = size(value.code, &mut items)?;
        match value.code {
            MAP_8 | MAP if count % 2 == 1 => return Err(Malformed::Rule("a map has a key with no value")),
            ARRAY_8 | ARRAY if count > 0 || !items.is_empty() => self.elements(&mut items, count, depth)?,
            _ => (0..count).try_for_each(|_| self.value(&mut items, depth).map(drop))?,
        }
        match items.is_empty() {
            true => Ok(()),
            false => Err(Malformed::Rule("a list, map or array is longer than its items")),
        }
    }

    /// An array's elements share one constructor.
    fn elements(&mut self, items: &mut &[u8], count: u32, mut depth: u32) -> Result<()> {
        self.spend(count)?;
        let mut code = take(items, 1)?[0];
        while code == DESCRIBED {
            depth = deeper(depth)?;
            self.value(items, depth)?;
            code = take(items, 1)?[0];
        }
        match width(code) {
            // Elements may take no bytes at all, so a loop would not be bounded by the input.
            Some(width) => take(items, width * count as usize).map(drop),
            None => (0..count).try_for_each(|_| self.check(code, items, depth).map(drop)),
        }
    }
}

fn deeper(depth: u32) -> Result<u32> {
    if depth < MAX_DEPTH { Ok(depth + 1) } else { Err(Malformed::TooDeep) }
}

#[inline]
fn take<'a>(input: &mut &'a [u8], length: usize) -> Result<&'a [u8]> {
    input.split_off(..length).ok_or(Malformed::Truncated)
}

/// The length of a type that has a fixed one.
#[inline]
fn width(code: u8) -> Option<usize> {
    match code {
        0x40..=0x45 => Some(0),
        0x50..=0x56 => Some(1),
        0x60 | 0x61 => Some(2),
        0x70..=0x74 => Some(4),
        0x80..=0x84 => Some(8),
        0x94 | 0x98 => Some(16),
        _ => None,
    }
}

/// Takes a size or a count, which is as wide as `code` says.
#[inline]
fn size(code: u8, input: &mut &[u8]) -> Result<u32> {
    Ok(big_endian(take(input, if code & WIDE == 0 { 1 } else { 4 })?) as u32)
}

#[inline]
fn content<'a>(code: u8, input: &mut &'a [u8]) -> Result<&'a [u8]> {
    let length = match (width(code), code & !WIDE) {
        (Some(width), _) => width,
        (None, BINARY_8 | STRING_8 | SYMBOL_8 | LIST_8 | MAP_8 | ARRAY_8) => size(code, input)? as usize,
        (None, _) => return Err(Malformed::UnknownType(code)),
    };
    take(input, length)
}

#[inline]
fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

/// One well-formed value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Value<'a> {
    pub code: u8,
    /// What follows the code and the size.
    pub content: &'a [u8],
}

impl<'a> Value<'a> {
    const NULL: Self = Self { code: NULL, content: &[] };

    fn wrong<T>(self, expected: &'static str) -> Result<T> {
        Err(Malformed::WrongType { expected, found: self.code })
    }

    pub fn boolean(self) -> Result<bool> {
        match (self.code, self.content) {
            (TRUE, _) | (BOOLEAN, [1]) => Ok(true),
            (FALSE, _) | (BOOLEAN, [0]) => Ok(false),
            _ => self.wrong("a boolean"),
        }
    }

    /// Any unsigned integer that fits in `T`.
    #[inline]
    pub fn number<T: TryFrom<u64>>(self) -> Result<T> {
        match self.code {
            UINT_0 | ULONG_0 | UBYTE | UINT_8 | ULONG_8 | USHORT | UINT | ULONG => {
                T::try_from(big_endian(self.content)).or(Err(Malformed::Rule("a number is too large for its field")))
            }
            _ => self.wrong("an unsigned integer"),
        }
    }

    /// Any integer, signed or not, that fits.
    pub fn integer(self) -> Option<i64> {
        match self.code {
            BYTE | SHORT | INT_8 | INT | LONG_8 | LONG => {
                let spare = 64 - 8 * self.content.len();
                Some((big_endian(self.content) as i64) << spare >> spare)
            }
            _ => self.number().ok(),
        }
    }

    pub fn timestamp(self) -> Result<i64> {
        if self.code == TIMESTAMP { Ok(big_endian(self.content) as i64) } else { self.wrong("a timestamp") }
    }

    pub fn binary(self) -> Result<&'a [u8]> {
        if matches!(self.code, BINARY_8 | BINARY) { Ok(self.content) } else { self.wrong("a binary") }
    }

    /// A string or a symbol, which clients do not always tell apart.
    pub fn text(self) -> Result<&'a str> {
        match self.code {
            STRING_8 | STRING | SYMBOL_8 | SYMBOL => {
                str::from_utf8(self.content).or(Err(Malformed::Rule("a string is not UTF-8")))
            }
            _ => self.wrong("a string"),
        }
    }

    /// The descriptor and what it describes. A descriptor from outside the standard is `None`.
    pub fn described(self) -> Result<(Option<u8>, Self)> {
        let (name, value) = self.parts()?;
        let descriptor = match name.code {
            SYMBOL_8 | SYMBOL => descriptor::by_name(name.content),
            _ => name.number().ok(),
        };
        Ok((descriptor, value))
    }

    /// The descriptor as it was written, and what it describes.
    #[inline]
    pub fn parts(self) -> Result<(Self, Self)> {
        let mut parts = Fields(self.content);
        if self.code == DESCRIBED { Ok((parts.any(), parts.any())) } else { self.wrong("a described type") }
    }

    pub fn list(self) -> Result<Fields<'a>> {
        match self.code {
            LIST_0 => Ok(Fields(&[])),
            LIST_8 | LIST => self.items().map(Fields),
            _ => self.wrong("a list"),
        }
    }

    /// Keys and values in turn.
    pub fn map(self) -> Result<Fields<'a>> {
        if matches!(self.code, MAP_8 | MAP) { self.items().map(Fields) } else { self.wrong("a map") }
    }

    /// Whether this symbol, or any in this array or list of them, is `wanted`.
    pub fn has_symbol(self, wanted: &str) -> Result<bool> {
        let mut found = false;
        match self.code {
            ARRAY_8 | ARRAY => {
                let Some((&code, mut items)) = self.items()?.split_first() else { return Ok(false) };
                if !items.is_empty() && !matches!(code, SYMBOL_8 | SYMBOL | STRING_8 | STRING) {
                    return Self { code, content: items }.wrong("a symbol");
                }
                while !items.is_empty() {
                    found |= content(code, &mut items)? == wanted.as_bytes();
                }
            }
            LIST_0 | LIST_8 | LIST => {
                let mut items = self.list()?;
                while !items.is_empty() {
                    found |= items.any().text()? == wanted;
                }
            }
            _ => found = self.text()? == wanted,
        }
        Ok(found)
    }

    fn items(self) -> Result<&'a [u8]> {
        let mut items = self.content;
        size(self.code, &mut items)?;
        Ok(items)
    }
}

/// The items of a list. Those beyond its end read as null.
#[derive(Debug, Clone)]
pub struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    fn any(&mut self) -> Value<'a> {
        let Some(&code) = self.0.split_off_first() else { return Value::NULL };
        let value = match code {
            DESCRIBED => Budget(MAX_VALUES).described(&mut self.0, 0),
            _ => content(code, &mut self.0).map(|content| Value { code, content }),
        };
        value.unwrap_or(Value::NULL)
    }

    /// The next field, unless it is null.
    #[inline]
    pub fn value(&mut self) -> Option<Value<'a>> {
        Some(self.any()).filter(|value| value.code != NULL)
    }

    /// The keys and values of a map.
    pub fn entries(mut self) -> impl Iterator<Item = (Value<'a>, Value<'a>)> {
        std::iter::from_fn(move || (!self.is_empty()).then(|| (self.any(), self.any())))
    }

    pub fn skip(&mut self, count: usize) -> &mut Self {
        (0..count).for_each(|_| _ = self.any());
        self
    }

    #[inline]
    pub fn optional<T>(&mut self, read: impl FnOnce(Value<'a>) -> Result<T>) -> Result<Option<T>> {
        self.value().map(read).transpose()
    }

    #[inline]
    pub fn required<T>(&mut self, name: &'static str, read: impl FnOnce(Value<'a>) -> Result<T>) -> Result<T> {
        read(self.value().ok_or(Malformed::Missing(name))?)
    }

    /// A boolean that defaults to false.
    #[inline]
    pub fn flag(&mut self) -> Result<bool> {
        self.value().map_or(Ok(false), Value::boolean)
    }
}
