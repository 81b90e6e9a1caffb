//! Cuts a selector into words, literals and signs.

use super::{
    Fault,
    field::from_hex,
    tree::{Comparison, Operator},
};
use crate::Property;

const KEYWORDS: [&str; 9] = ["AND", "BETWEEN", "ESCAPE", "IN", "IS", "LIKE", "NOT", "NULL", "OR"];

/// Longer signs come before those that they start with.
const SIGNS: [(&str, Token); 13] = [
    ("<>", Token::Comparison(Comparison::Unequal)),
    ("<=", Token::Comparison(Comparison::AtMost)),
    (">=", Token::Comparison(Comparison::AtLeast)),
    ("<", Token::Comparison(Comparison::Less)),
    (">", Token::Comparison(Comparison::Greater)),
    ("=", Token::Comparison(Comparison::Equal)),
    ("+", Token::Operator(Operator::Add)),
    ("-", Token::Operator(Operator::Subtract)),
    ("*", Token::Operator(Operator::Multiply)),
    ("/", Token::Operator(Operator::Divide)),
    ("(", Token::Word("(")),
    (")", Token::Word(")")),
    (",", Token::Word(",")),
];

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    /// A keyword, in capitals, or punctuation.
    Word(&'static str),
    Name(String),
    Literal(Property),
    /// A decimal integer. Whether it is in range depends on the sign before it.
    Magnitude(u64),
    Comparison(Comparison),
    Operator(Operator),
    End,
}

/// The first token at or after `offset`, with where it starts and ends.
pub fn next(text: &str, offset: usize) -> Result<(Token, usize, usize), Fault> {
    // A selector that was read from a file may start with a byte order mark.
    let rest = text[offset..].trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    let start = text.len() - rest.len();
    match read(rest) {
        Ok((token, length)) => Ok((token, start, start + length)),
        Err(problem) => Fault::at(start, problem),
    }
}

/// A token and its length.
type Read = Result<(Token, usize), &'static str>;

fn read(rest: &str) -> Read {
    let is_digit = |c: char| c.is_ascii_digit();
    match rest.chars().next() {
        None => Ok((Token::End, 0)),
        Some('\'') => quoted(rest, '\'').map(|(text, length)| (Token::Literal(Property::Text(text)), length)),
        Some('"') => double_quoted(rest),
        Some(first) if is_digit(first) || (first == '.' && rest[1..].starts_with(is_digit)) => number(rest),
        Some(first) if first.is_alphabetic() || matches!(first, '_' | '$') => Ok(word(rest)),
        Some('!') => Err("write <> for unequal, and NOT to negate"),
        Some(_) => match SIGNS.iter().find(|(sign, _)| rest.starts_with(sign)) {
            Some((sign, token)) => Ok((token.clone(), sign.len())),
            None => Err("this character has no meaning here"),
        },
    }
}

/// A doubled quote stands for itself.
fn quoted(rest: &str, quote: char) -> Result<(String, usize), &'static str> {
    let (mut text, mut end) = (String::new(), 0);
    loop {
        let length = rest[end + 1..].find(quote).ok_or("this quote is never closed")?;
        text.push_str(&rest[end + 1..][..length]);
        end += length + 2;
        if !rest[end..].starts_with(quote) {
            return Ok((text, end));
        }
        text.push(quote);
    }
}

fn double_quoted(rest: &str) -> Read {
    let (text, length) = quoted(rest, '"')?;
    match hex_digits(&text) {
        Some(digits) => Ok((byte_string(digits)?, length)),
        None if text.is_empty() => Err("a name cannot be empty; strings take single quotes"),
        None => Ok((Token::Name(text), length)),
    }
}

fn is_word_character(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '$' | '.')
}

fn word(rest: &str) -> (Token, usize) {
    let word = &rest[..rest.find(|c| !is_word_character(c)).unwrap_or(rest.len())];
    let token = match KEYWORDS.into_iter().find(|keyword| keyword.eq_ignore_ascii_case(word)) {
        Some(keyword) => Token::Word(keyword),
        None if word.eq_ignore_ascii_case("TRUE") => Token::Literal(Property::Boolean(true)),
        None if word.eq_ignore_ascii_case("FALSE") => Token::Literal(Property::Boolean(false)),
        None => Token::Name(word.into()),
    };
    (token, word.len())
}

fn hex_digits(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or(text.strip_prefix("0X"))
}

fn byte_string(digits: &str) -> Result<Token, &'static str> {
    let bytes = from_hex(digits).ok_or("a byte string is pairs of hexadecimal digits")?;
    Ok(Token::Literal(Property::Bytes(bytes)))
}

/// Numbers are written as in Java.
fn number(rest: &str) -> Read {
    let is_hex = hex_digits(rest).is_some();
    let is_exponent_sign = |at: usize, c| !is_hex && matches!(c, '+' | '-') && rest[..at].ends_with(['e', 'E']);
    let end = rest.char_indices().find(|&(at, c)| !is_word_character(c) && !is_exponent_sign(at, c));
    let text = &rest[..end.map_or(rest.len(), |(at, _)| at)];
    let whole = text.strip_suffix(['l', 'L']).unwrap_or(text);
    let bits =
        |digits, radix| u64::from_str_radix(digits, radix).map(|bits| Token::Literal(Property::Long(bits as i64)));
    let token = match hex_digits(whole) {
        // Too long for a number, it is how MQ programs write an id.
        Some(digits) if digits.len() > 16 => byte_string(digits)?,
        Some(digits) => bits(digits, 16).or(Err("this is not a hexadecimal number"))?,
        None if !whole.bytes().all(|byte| byte.is_ascii_digit()) => Token::Literal(fraction(text)?),
        None if whole.starts_with('0') => bits(whole, 8).or(Err("a leading 0 means octal, and this is not"))?,
        None => Token::Magnitude(whole.parse().or(Err(OUT_OF_RANGE))?),
    };
    Ok((token, text.len()))
}

pub const OUT_OF_RANGE: &str = "this number does not fit in 64 bits";

fn fraction(text: &str) -> Result<Property, &'static str> {
    let parsed = match text.strip_suffix(['f', 'F']) {
        Some(digits) => digits.parse().map(|value: f32| (Property::Float(value), value.is_finite())),
        None => {
            let digits = text.strip_suffix(['d', 'D']).unwrap_or(text);
            digits.parse().map(|value: f64| (Property::Double(value), value.is_finite()))
        }
    };
    match parsed {
        Ok((value, true)) => Ok(value),
        Ok(_) => Err("this number is too large"),
        Err(_) => Err("this is not a number, and a name cannot start with a digit"),
    }
}
