//! The WHERE clause of a DISPLAY.

use std::cmp::Ordering;

use keelmq_model::{
    admin::{Attributes, Value},
    attribute::{Attribute, Effect, Form},
};

use crate::{
    fault::Fault,
    parameter::{Parameter, Word, bad_value},
    syntax::{Syntax, keywords},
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
    /// Some entry of a list passes.
    Contains(Box<Test>),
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
            let message = format!("WHERE cannot test {} of a {}", subject.text, syntax.noun);
            return Err(Fault::misspelt(subject.at, message, &subject.text, keywords(syntax.attributes())));
        };
        let keyword = attribute.keyword;
        let operators: &[&str] = match attribute.form {
            Form::Number(..) => &["EQ", "NE", "LT", "LE", "GT", "GE"],
            Form::Text(_) | Form::ObjectName => &["EQ", "NE", "LT", "LE", "GT", "GE", "LK", "NL"],
            Form::List(_) | Form::Choices(_) => &["CT", "EX", "CTG", "EXG", "EQ", "NE"],
            _ => &["EQ", "NE"],
        };
        let word = operator.text.as_str();
        if !operators.contains(&word) {
            return Err(Fault::syntax(operator.at, format!("{keyword} is tested with {}", Form::Choice(operators))));
        }
        let test = match word {
            "CT" | "EX" => Test::Contains(Box::new(Test::Compares(Ordering::Equal, Value::Text(value.text.clone())))),
            "CTG" | "EXG" => Test::Contains(Box::new(Self::like(keyword, value)?.test)),
            // A count of uncommitted work was once only YES or NO.
            "EQ" | "NE" if keyword == "UNCOM" && value.text == "YES" => {
                Test::Compares(Ordering::Greater, Value::Number(0))
            }
            "LK" | "NL" => Self::like(keyword, value)?.test,
            "LT" | "GE" => Test::Compares(Ordering::Less, operand(attribute, value)?),
            "GT" | "LE" => Test::Compares(Ordering::Greater, operand(attribute, value)?),
            _ => Test::Compares(Ordering::Equal, operand(attribute, value)?),
        };
        if attribute.effect == Effect::Unreported {
            return Err(Fault::Unsupported(format!("WHERE on {keyword}")));
        }
        Ok(Self { keyword, test, negated: matches!(word, "NE" | "GE" | "LE" | "NL" | "EX" | "EXG") })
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

    pub fn negated(self) -> Self {
        Self { negated: !self.negated, ..self }
    }

    pub fn matches(&self, attributes: &Attributes) -> bool {
        let passes = attributes.get(self.keyword).and_then(|actual| self.test.passes(actual));
        passes.is_some_and(|passes| passes != self.negated)
    }
}

impl Test {
    /// A word such as NOLIMIT is neither above nor below a number, so that has no answer.
    fn passes(&self, actual: &Value) -> Option<bool> {
        Some(match (self, actual) {
            (Self::Compares(Ordering::Equal, wanted), actual) => actual == wanted,
            (Self::Compares(order, Value::Number(wanted)), Value::Number(actual)) => actual.cmp(wanted) == *order,
            (Self::Compares(order, Value::Number(wanted)), Value::Text(word)) if word == "NO" => {
                0.cmp(wanted) == *order
            }
            (Self::Compares(order, Value::Text(wanted)), Value::Text(actual)) => actual.cmp(wanted) == *order,
            (Self::StartsWith(stem), Value::Text(actual)) => actual.starts_with(stem),
            (Self::Contains(test), Value::List(items)) => {
                items.iter().any(|item| test.passes(&Value::Text(item.clone())) == Some(true))
            }
            _ => return None,
        })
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
