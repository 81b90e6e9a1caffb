//! The values that an attribute can take, and the forms and rows that several tables have.

use std::fmt;

use super::{Attribute, Effect, row};
use crate::{
    Name,
    admin::{MAX_KEY_LENGTH, MAX_LIST_LENGTH, Value},
    name::MAX_NAME_LENGTH,
};

const MAX_SECRET_LENGTH: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// From the first to the second inclusive, or one of the words.
    Number(i64, i64, &'static [&'static str]),
    Choice(&'static [&'static str]),
    /// A list of one or more of the words.
    Choices(&'static [&'static str]),
    /// The positive and the negative word, written with no value.
    Flag(&'static str, &'static str),
    /// One line of at most so many characters.
    Text(usize),
    /// Any number of such texts, up to [`MAX_LIST_LENGTH`].
    List(usize),
    /// The name of an object, which need not exist, or blank.
    ObjectName,
    /// A password, which is never stored or shown.
    Secret,
}

/// In place of a default: the attribute is not shown until it is set.
pub const UNSET: &str = "\0";

pub(super) const COUNT: Form = range(0, 999_999_999);
pub(super) const DIGIT: Form = range(0, 9);
pub(super) const NO_YES: Form = Form::Choice(&["NO", "YES"]);
pub(super) const SWITCH: Form = Form::Choice(&["ENABLED", "DISABLED"]);
pub(super) const INHERITED: Form = Form::Choice(&["QMGR", "OFF", "ON"]);
pub(super) const INHERITED_RATE: Form = Form::Choice(&["QMGR", "OFF", "LOW", "MEDIUM", "HIGH"]);
pub(super) const MESSAGE_LENGTH: Form = range(0, 104_857_600);
pub(super) const PORT: Form = range(0, 65_535);
pub(super) const TRANSPORT: Form = Form::Choice(&["TCP", "LU62", "NETBIOS", "SPX"]);
pub(super) const DATE: Form = Form::Text(10);
pub(super) const TIME: Form = Form::Text(8);

pub(super) const ALTDATE: Attribute = row(Effect::ReadOnly, "ALTDATE", DATE, "", "The day of the last change, in UTC.");
pub(super) const ALTTIME: Attribute = row(Effect::ReadOnly, "ALTTIME", TIME, "", "The time of the last change.");
pub(super) const CRDATE: Attribute = row(Effect::ReadOnly, "CRDATE", DATE, "", "The day it was made, in UTC.");
pub(super) const CRTIME: Attribute = row(Effect::ReadOnly, "CRTIME", TIME, "", "The time it was made.");
pub(super) const DESCR: Attribute = row(Effect::Acts, "DESCR", Form::Text(64), "", "A description.");
pub(super) const CUSTOM: Attribute =
    row(Effect::Stored, "CUSTOM", Form::Text(128), "", "Settings that have no attribute of their own.");

pub(super) const fn range(least: i64, most: i64) -> Form {
    Form::Number(least, most, &[])
}

impl Form {
    /// The value that `text` spells, if it is one of this form. Trailing blanks are padding.
    pub fn read(&self, text: &str) -> Option<Value> {
        let text = text.trim_end_matches(' ');
        let word = || text.trim().to_ascii_uppercase();
        let value = match self {
            Self::Number(..) => text.trim().parse().map_or_else(|_| Value::Text(word()), Value::Number),
            Self::Choice(_) | Self::Flag(..) => Value::Text(word()),
            Self::Choices(_) => Value::List(word().split(',').map(|item| item.trim().into()).collect()),
            Self::Text(_) | Self::ObjectName | Self::Secret => Value::Text(text.into()),
            Self::List(_) => return self.read_list([text]),
        };
        self.admits(&value).then_some(value)
    }

    /// The list that `texts` spell. Blank entries at its end are padding.
    pub fn read_list<'a>(&self, texts: impl IntoIterator<Item = &'a str>) -> Option<Value> {
        let mut items: Vec<String> = texts.into_iter().map(|text| text.trim_end_matches(' ').into()).collect();
        if let Self::Choices(_) = self {
            return self.read(&items.join(","));
        }
        while items.pop_if(|item| item.is_empty()).is_some() {}
        Some(Value::List(items)).filter(|value| self.admits(value))
    }

    /// Whether a line of a script could hold it, so that it can be dumped.
    pub(super) fn is_text(text: &str) -> bool {
        text.len() <= MAX_KEY_LENGTH && !text.contains(|c: char| c.is_control() && c != '\t')
    }

    pub fn admits(&self, value: &Value) -> bool {
        match (*self, value) {
            (Self::Number(least, most, _), Value::Number(number)) => (least..=most).contains(number),
            (Self::Number(.., words) | Self::Choice(words), Value::Text(word)) => words.contains(&word.as_str()),
            (Self::Choices(words), Value::List(items)) => {
                (1..=words.len()).contains(&items.len()) && items.iter().all(|item| words.contains(&item.as_str()))
            }
            (Self::Flag(on, off), Value::Text(word)) => word == on || word == off,
            (Self::Text(most), Value::Text(text)) => Self::is_text(text) && text.chars().count() <= most,
            (Self::List(most), Value::List(items)) => {
                let fits = |item: &String| Self::is_text(item) && item.chars().count() <= most;
                items.len() <= MAX_LIST_LENGTH && items.iter().all(fits)
            }
            (Self::ObjectName, Value::Text(text)) => {
                text.is_empty() || Name::new(text).is_ok_and(|name| name.as_str() == text)
            }
            (Self::Secret, Value::Text(text)) => text.len() <= MAX_SECRET_LENGTH,
            _ => false,
        }
    }

    /// The words among its values.
    pub fn words(&self) -> &'static [&'static str] {
        match self {
            Self::Number(.., words) | Self::Choice(words) | Self::Choices(words) => words,
            _ => &[],
        }
    }
}

/// Reads after "takes".
impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Number(least, most, words) => {
                write!(f, "{least} to {most}")?;
                words.iter().try_for_each(|word| write!(f, ", or {word}"))
            }
            Self::Choice([most @ .., last]) if !most.is_empty() => write!(f, "{} or {last}", most.join(", ")),
            Self::Choice(words) => f.write_str(&words.concat()),
            Self::Choices(words) => write!(f, "a list from {}", words.join(", ")),
            Self::Flag(on, off) if on == off => f.write_str("no value"),
            Self::Flag(on, off) => write!(f, "{on} or {off}, with no value"),
            Self::Text(MAX_KEY_LENGTH) => write!(f, "a line of at most {MAX_KEY_LENGTH} bytes"),
            Self::Text(most) => write!(f, "a line of at most {most} characters"),
            Self::List(most) => write!(f, "up to {MAX_LIST_LENGTH} entries of at most {most} characters"),
            Self::ObjectName => write!(f, "a name of at most {MAX_NAME_LENGTH} characters from A-Z a-z 0-9 . _ / %"),
            Self::Secret => write!(f, "a password of at most {MAX_SECRET_LENGTH} bytes"),
        }
    }
}
