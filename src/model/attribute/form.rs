//! The values that an attribute can take.

use std::fmt;

use crate::{Name, admin::Value, name::MAX_NAME_LENGTH};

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
    /// At most so many characters.
    Text(usize),
    /// The name of an object, which need not exist, or blank.
    ObjectName,
    /// A password, which is never stored or shown.
    Secret,
}

pub(super) const COUNT: Form = range(0, 999_999_999);
pub(super) const DIGIT: Form = range(0, 9);
pub(super) const NO_YES: Form = Form::Choice(&["NO", "YES"]);
pub(super) const SWITCH: Form = Form::Choice(&["ENABLED", "DISABLED"]);
pub(super) const INHERITED: Form = Form::Choice(&["QMGR", "OFF", "ON"]);
pub(super) const INHERITED_RATE: Form = Form::Choice(&["QMGR", "OFF", "LOW", "MEDIUM", "HIGH"]);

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
        };
        self.admits(&value).then_some(value)
    }

    pub fn admits(&self, value: &Value) -> bool {
        match (*self, value) {
            (Self::Number(least, most, _), Value::Number(number)) => (least..=most).contains(number),
            (Self::Number(.., words) | Self::Choice(words), Value::Text(word)) => words.contains(&word.as_str()),
            (Self::Choices(words), Value::List(items)) => {
                (1..=words.len()).contains(&items.len()) && items.iter().all(|item| words.contains(&item.as_str()))
            }
            (Self::Flag(on, off), Value::Text(word)) => word == on || word == off,
            (Self::Text(most), Value::Text(text)) => text.chars().count() <= most,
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
            Self::Flag(on, off) => write!(f, "{on} or {off}, with no value"),
            Self::Text(most) => write!(f, "text of at most {most} characters"),
            Self::ObjectName => write!(f, "a name of at most {MAX_NAME_LENGTH} characters from A-Z a-z 0-9 . _ / %"),
            Self::Secret => write!(f, "a password of at most {MAX_SECRET_LENGTH} bytes"),
        }
    }
}
