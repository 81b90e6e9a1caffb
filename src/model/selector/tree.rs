//! A parsed selector. A chain of operators is one node, so only nesting adds depth.

use std::collections::BTreeSet;

use super::pattern::Pattern;
use crate::Property;

#[derive(Debug)]
pub struct Tree {
    pub root: Node,
    /// Each name that the selector uses, once.
    pub names: Vec<String>,
}

#[derive(Debug)]
pub enum Node {
    Literal(Property),
    /// An index into [`Tree::names`].
    Name(usize),
    Not(Box<Node>),
    All(Vec<Node>),
    Any(Vec<Node>),
    Compare(Comparison, Box<[Node; 2]>),
    /// The value, and then its bounds.
    Between {
        negated: bool,
        operands: Box<[Node; 3]>,
    },
    In(Box<Node>, BTreeSet<String>),
    Like(Box<Node>, Pattern),
    IsNull(Box<Node>),
    /// Worked out from left to right.
    Arithmetic(Box<Node>, Vec<(Operator, Node)>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// The types that can be told apart before there is a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Condition,
    Number,
    Text,
    Bytes,
}

impl Kind {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Condition => "a condition",
            Self::Number => "a number",
            Self::Text => "a string",
            Self::Bytes => "a byte string",
        }
    }
}

impl Node {
    /// A name may turn out to be of any kind.
    pub fn kind(&self) -> Option<Kind> {
        Some(match self {
            Self::Name(_) => return None,
            Self::Literal(Property::Text(_)) => Kind::Text,
            Self::Literal(Property::Bytes(_)) => Kind::Bytes,
            Self::Literal(Property::Boolean(_)) => Kind::Condition,
            Self::Literal(_) | Self::Arithmetic(..) => Kind::Number,
            _ => Kind::Condition,
        })
    }
}
