//! Message selectors: the subset of SQL-92 that JMS defines, with IBM MQ's dotted names and byte strings.

mod evaluate;
mod field;
mod parse;
mod pattern;
#[cfg(test)]
mod tests;
mod token;
mod tree;

use std::sync::Arc;

pub use self::field::Field;
use self::{
    evaluate::Scope,
    tree::{Comparison, Node, Tree},
};
use crate::{Property, Reason, Refusal, message::Id};

/// The most bytes in a selector.
pub const MAX_LENGTH: usize = 10_240;
/// How deeply parentheses, NOT and signs may nest.
pub const MAX_DEPTH: usize = 64;
/// The most characters between two `%` of a LIKE pattern, if one of them is `_`.
pub const MAX_STRETCH: usize = u128::BITS as usize;

/// A condition on a message's properties. Clones share it.
#[derive(Debug, Clone)]
pub struct Selector(Arc<Tree>);

impl Selector {
    /// A blank text selects every message.
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let refusal = |detail| Refusal::new(Reason::SELECTOR_SYNTAX_ERROR, detail);
        if text.len() > MAX_LENGTH {
            return Err(refusal(format!("the selector has {} bytes, and the limit is {MAX_LENGTH}", text.len())));
        }
        parse::parse(text).map(|tree| Self(Arc::new(tree))).map_err(|fault| refusal(fault.explain(text)))
    }

    /// Whether the condition is true, as opposed to false or unknown. `lookup` is asked at most once for each name.
    pub fn matches<F: Into<Field>>(&self, lookup: impl Fn(&str) -> Option<F>) -> bool {
        self.truth(&|name| lookup(name).map(F::into)) == Some(true)
    }

    /// The id that a message must have in the [`Field::Id`] called `name`, if the selector insists on one.
    pub fn required_id(&self, name: &str) -> Option<Id> {
        let conditions = if let Node::All(all) = &self.0.root { all } else { std::slice::from_ref(&self.0.root) };
        conditions.iter().find_map(|condition| {
            let Node::Compare(Comparison::Equal, pair) = condition else { return None };
            let [Node::Name(index), Node::Literal(Property::Text(text))] = &**pair else { return None };
            (self.0.names[*index] == name).then(|| field::sole_id(text))?
        })
    }

    fn truth(&self, lookup: &dyn Fn(&str) -> Option<Field>) -> Option<bool> {
        Scope::new(&self.0.names, lookup).truth(&self.0.root)
    }
}

/// What is wrong with a selector, and at which byte.
#[derive(Debug)]
struct Fault {
    offset: usize,
    problem: String,
}

impl Fault {
    fn at<T>(offset: usize, problem: impl Into<String>) -> Result<T, Self> {
        Err(Self { offset, problem: problem.into() })
    }

    fn explain(&self, text: &str) -> String {
        const SHOWN: usize = 24;
        let (before, rest) = text.split_at(self.offset);
        if rest.is_empty() {
            return format!("at the end of the selector: {}", self.problem);
        }
        let shown: String = rest.chars().take(SHOWN).collect();
        let more = if shown.len() < rest.len() { "..." } else { "" };
        format!("at character {} of the selector, {shown:?}{more}: {}", before.chars().count() + 1, self.problem)
    }
}
