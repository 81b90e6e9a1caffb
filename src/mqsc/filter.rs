//! The WHERE clause of a DISPLAY.

use std::cmp::Ordering;

use keelmq_model::{
    admin::{Attributes, Value},
    attribute::{Attribute, Effect, Form},
};

use crate::{
    fault::Fault,
    parameter::{Parameter, Word, bad_value},
    vocabulary::Syntax,
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Filter {
    pub keyword: &'static str,
    test: Test,
    negated: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Test {
    Compares(Ordering, Value),
    StartsWith(String),
}

/// What comes before the `*` of a generic value, or nothing if it is not generic.
pub fn generic(value: &Word) -> Result<Option<&str>, Fault> {
    match value.text.trim_end_matches(' ').split_once('*') {
        None => Ok(None),
        Some((stem, "")) => Ok(Some(stem)),
        Some(_) => Err(Fault::syntax(value.at, "a generic value has one *, at its end")),
    }
}

impl Filter {
    pub fn parse(syntax: &Syntax, clause: &Parameter) -> Result<Self, Fault> {
        let [subject, operator, value] = &clause.values[..] else {
            return Err(clause.fault("takes an attribute, an operator and a value, as in WHERE(CURDEPTH GT 0)"));
        };
        let Some(attribute) = syntax.attribute(&subject.text) else {
            if syntax.family_attributes.contains(&subject.text.as_str()) {
                return Err(Fault::Unsupported(format!("WHERE on {}", subject.text)));
            }
            let message = format!("WHERE cannot test {} of a {}", subject.text, syntax.noun);
            return Err(Fault::misspelt(subject.at, message, &subject.text, syntax.keywords()));
        };
        let keyword = attribute.keyword;
        let operators: &[&str] = match attribute.form {
            Form::Number(..) => &["EQ", "NE", "LT", "LE", "GT", "GE"],
            Form::Text(_) | Form::ObjectName => &["EQ", "NE", "LT", "LE", "GT", "GE", "LK", "NL"],
            _ => &["EQ", "NE"],
        };
        let word = operator.text.as_str();
        if !operators.contains(&word) {
            return Err(Fault::syntax(operator.at, format!("{keyword} is tested with {}", Form::Choice(operators))));
        }
        let test = match word {
            "LK" | "NL" => Self::like(keyword, value)?.test,
            "LT" | "GE" => Test::Compares(Ordering::Less, operand(attribute, value)?),
            "GT" | "LE" => Test::Compares(Ordering::Greater, operand(attribute, value)?),
            _ => Test::Compares(Ordering::Equal, operand(attribute, value)?),
        };
        if attribute.effect == Effect::Unreported {
            return Err(Fault::Unsupported(format!("WHERE on {keyword}")));
        }
        Ok(Self { keyword, test, negated: matches!(word, "NE" | "GE" | "LE" | "NL") })
    }

    pub fn equal(keyword: &'static str, value: Value) -> Self {
        Self { keyword, test: Test::Compares(Ordering::Equal, value), negated: false }
    }

    /// Matches a value that may be generic.
    pub fn like(keyword: &'static str, value: &Word) -> Result<Self, Fault> {
        Ok(match generic(value)? {
            Some(stem) => Self { keyword, test: Test::StartsWith(stem.into()), negated: false },
            None => Self::equal(keyword, Value::Text(value.text.trim_end_matches(' ').into())),
        })
    }

    pub fn matches(&self, attributes: &Attributes) -> bool {
        let Some(actual) = attributes.get(self.keyword) else { return false };
        let passes = match (&self.test, actual) {
            (Test::Compares(Ordering::Equal, wanted), actual) => actual == wanted,
            (Test::Compares(order, Value::Number(wanted)), Value::Number(actual)) => actual.cmp(wanted) == *order,
            (Test::Compares(order, Value::Text(wanted)), Value::Text(actual)) => actual.cmp(wanted) == *order,
            (Test::StartsWith(stem), Value::Text(actual)) => actual.starts_with(stem),
            // A word such as NOLIMIT is neither above nor below a number.
            _ => return false,
        };
        passes != self.negated
    }
}

fn operand(attribute: &Attribute, value: &Word) -> Result<Value, Fault> {
    let read = match (attribute.form, value.text.as_str()) {
        // A bound need not be a value that the attribute can have.
        (form @ Form::Number(..), text) => text.parse().ok().map(Value::Number).or_else(|| form.read(text)),
        (Form::Flag(word, _), "YES") | (Form::Flag(_, word), "NO") => Some(Value::Text(word.into())),
        (form, text) => form.read(text),
    };
    read.ok_or_else(|| bad_value(attribute, value.at, &value.text))
}
