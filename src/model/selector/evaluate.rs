//! Three-valued logic, in which `None` is unknown, and Java's arithmetic.

use std::{
    cell::OnceCell,
    cmp::Ordering,
    ops::{Add, Div, Mul, Sub},
};

use super::{
    field::{Field, spells},
    tree::{Comparison, Node, Operator},
};
use crate::{Property, message::Id};

#[derive(Debug, Clone, Copy)]
enum Value<'a> {
    Boolean(bool),
    Number(Number),
    Text(&'a str),
    Bytes(&'a [u8]),
    Id(&'a str, &'a Id),
}

#[derive(Debug, Clone, Copy)]
enum Number {
    Long(i64),
    Float(f32),
    Double(f64),
}

impl<'a> Value<'a> {
    fn of(property: &'a Property) -> Option<Self> {
        Some(match property {
            Property::Null => return None,
            Property::Boolean(value) => Self::Boolean(*value),
            Property::Byte(value) => Self::Number(Number::Long((*value).into())),
            Property::Short(value) => Self::Number(Number::Long((*value).into())),
            Property::Int(value) => Self::Number(Number::Long((*value).into())),
            Property::Long(value) => Self::Number(Number::Long(*value)),
            Property::Float(value) => Self::Number(Number::Float(*value)),
            Property::Double(value) => Self::Number(Number::Double(*value)),
            Property::Text(value) => Self::Text(value),
            Property::Bytes(value) => Self::Bytes(value),
        })
    }
}

/// Two numbers, promoted to the wider of their types.
enum Pair {
    Long(i64, i64),
    Float(f32, f32),
    Double(f64, f64),
}

impl Number {
    fn promote(self, other: Self) -> Pair {
        let double = |number| match number {
            Self::Long(value) => value as f64,
            Self::Float(value) => value.into(),
            Self::Double(value) => value,
        };
        match (self, other) {
            (Self::Long(a), Self::Long(b)) => Pair::Long(a, b),
            (Self::Long(a), Self::Float(b)) => Pair::Float(a as f32, b),
            (Self::Float(a), Self::Long(b)) => Pair::Float(a, b as f32),
            (Self::Float(a), Self::Float(b)) => Pair::Float(a, b),
            (a, b) => Pair::Double(double(a), double(b)),
        }
    }

    fn order(self, other: Self) -> Option<Ordering> {
        match self.promote(other) {
            Pair::Long(a, b) => a.partial_cmp(&b),
            Pair::Float(a, b) => a.partial_cmp(&b),
            Pair::Double(a, b) => a.partial_cmp(&b),
        }
    }

    /// An integer that overflows, or is divided by zero, is unknown.
    fn apply(self, operator: Operator, other: Self) -> Option<Self> {
        match (self.promote(other), operator) {
            (Pair::Long(a, b), Operator::Add) => a.checked_add(b).map(Self::Long),
            (Pair::Long(a, b), Operator::Subtract) => a.checked_sub(b).map(Self::Long),
            (Pair::Long(a, b), Operator::Multiply) => a.checked_mul(b).map(Self::Long),
            (Pair::Long(a, b), Operator::Divide) => a.checked_div(b).map(Self::Long),
            (Pair::Float(a, b), _) => Some(Self::Float(approximate(a, operator, b))),
            (Pair::Double(a, b), _) => Some(Self::Double(approximate(a, operator, b))),
        }
    }
}

fn approximate<T>(a: T, operator: Operator, b: T) -> T
where
    T: Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Div<Output = T>,
{
    match operator {
        Operator::Add => a + b,
        Operator::Subtract => a - b,
        Operator::Multiply => a * b,
        Operator::Divide => a / b,
    }
}

/// Any comparison of unlike types is false, even `<>`.
fn compare(a: Option<Value>, comparison: Comparison, b: Option<Value>) -> Option<bool> {
    let is_equal = match (a?, b?) {
        (Value::Number(a), Value::Number(b)) => {
            let order = a.order(b);
            return Some(match comparison {
                Comparison::Equal => order.is_some_and(Ordering::is_eq),
                Comparison::Unequal => order.is_none_or(Ordering::is_ne),
                Comparison::Less => order.is_some_and(Ordering::is_lt),
                Comparison::AtMost => order.is_some_and(Ordering::is_le),
                Comparison::Greater => order.is_some_and(Ordering::is_gt),
                Comparison::AtLeast => order.is_some_and(Ordering::is_ge),
            });
        }
        (Value::Boolean(a), Value::Boolean(b)) => a == b,
        (Value::Text(a), Value::Text(b)) => a == b,
        (Value::Id(own, id), Value::Text(text)) | (Value::Text(text), Value::Id(own, id)) => {
            own == text || spells(text, id)
        }
        (Value::Id(_, a), Value::Id(_, b)) => a == b,
        (Value::Bytes(a), Value::Bytes(b)) => a == b,
        _ => return Some(false),
    };
    Some(comparison == if is_equal { Comparison::Equal } else { Comparison::Unequal })
}

/// OR if `decisive` is true, and AND if it is false.
fn join(decisive: bool, truths: impl IntoIterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(!decisive);
    for truth in truths {
        match truth {
            Some(truth) if truth == decisive => return Some(decisive),
            Some(_) => {}
            None => result = None,
        }
    }
    result
}

/// One message's values, each looked up when it is first needed.
pub struct Scope<'a> {
    names: &'a [String],
    lookup: &'a dyn Fn(&str) -> Option<Field>,
    values: Vec<OnceCell<Option<Field>>>,
}

impl<'a> Scope<'a> {
    pub fn new(names: &'a [String], lookup: &'a dyn Fn(&str) -> Option<Field>) -> Self {
        Self { names, lookup, values: vec![OnceCell::new(); names.len()] }
    }

    pub fn truth(&self, node: &Node) -> Option<bool> {
        match node {
            Node::Not(inner) => self.truth(inner).map(|truth| !truth),
            Node::All(nodes) => join(false, nodes.iter().map(|node| self.truth(node))),
            Node::Any(nodes) => join(true, nodes.iter().map(|node| self.truth(node))),
            Node::Compare(comparison, pair) => compare(self.value(&pair[0]), *comparison, self.value(&pair[1])),
            Node::Between { negated, operands } => {
                let [value, low, high] = operands.each_ref().map(|node| self.value(node));
                let (to_low, to_high) = match negated {
                    false => (Comparison::AtLeast, Comparison::AtMost),
                    true => (Comparison::Less, Comparison::Greater),
                };
                join(*negated, [compare(value, to_low, low), compare(value, to_high, high)])
            }
            Node::In(inner, set) => Some(match self.value(inner)? {
                Value::Text(text) => set.contains(text),
                Value::Id(own, id) => set.contains(own) || set.iter().any(|text| spells(text, id)),
                _ => false,
            }),
            Node::Like(inner, pattern) => {
                Some(matches!(self.value(inner)?, Value::Text(text) | Value::Id(text, _) if pattern.matches(text)))
            }
            Node::IsNull(inner) => Some(self.value(inner).is_none()),
            Node::Literal(_) | Node::Name(_) | Node::Arithmetic(..) => match self.value(node)? {
                Value::Boolean(truth) => Some(truth),
                _ => None,
            },
        }
    }

    fn value<'b>(&'b self, node: &'b Node) -> Option<Value<'b>> {
        match node {
            Node::Literal(value) => Value::of(value),
            Node::Name(index) => {
                match self.values[*index].get_or_init(|| (self.lookup)(&self.names[*index])).as_ref()? {
                    Field::Property(value) => Value::of(value),
                    Field::Id(text, id) => Some(Value::Id(text, id)),
                }
            }
            Node::Arithmetic(first, steps) => {
                let step = |sum: Number, (operator, node): &(Operator, Node)| sum.apply(*operator, self.number(node)?);
                steps.iter().try_fold(self.number(first)?, step).map(Value::Number)
            }
            condition => self.truth(condition).map(Value::Boolean),
        }
    }

    fn number(&self, node: &Node) -> Option<Number> {
        if let Value::Number(number) = self.value(node)? { Some(number) } else { None }
    }
}
