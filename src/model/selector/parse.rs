//! The grammar, from the loosest operator to the tightest. It refuses operands that no message could make fit.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Fault, MAX_DEPTH,
    pattern::Pattern,
    token::{self, OUT_OF_RANGE, Token},
    tree::{Comparison, Kind, Node, Operator, Tree},
};
use crate::Property;

type Result<T> = std::result::Result<T, Fault>;
type Rule<'a> = fn(&mut Parser<'a>) -> Result<Node>;

pub fn parse(text: &str) -> Result<Tree> {
    let (token, start, end) = token::next(text, 0)?;
    let mut parser = Parser { text, token, start, end, depth: 0, names: BTreeMap::new() };
    let root = match parser.token {
        Token::End => Node::Literal(Property::Boolean(true)),
        _ => parser.any()?,
    };
    if parser.token != Token::End {
        return parser.expected("an operator or the end");
    }
    check(&root, Kind::Condition, start)?;
    let mut names: Vec<_> = parser.names.into_iter().collect();
    names.sort_by_key(|(_, index)| *index);
    Ok(Tree { root, names: names.into_iter().map(|(name, _)| name).collect() })
}

fn check(node: &Node, wanted: Kind, offset: usize) -> Result<()> {
    match node.kind() {
        Some(kind) if kind != wanted => Fault::at(offset, format!("expected {}, not {}", wanted.noun(), kind.noun())),
        _ => Ok(()),
    }
}

struct Parser<'a> {
    text: &'a str,
    /// The next token, and where it lies.
    token: Token,
    start: usize,
    end: usize,
    depth: usize,
    names: BTreeMap<String, usize>,
}

impl<'a> Parser<'a> {
    fn advance(&mut self) -> Result<Token> {
        let next;
        (next, self.start, self.end) = token::next(self.text, self.end)?;
        Ok(std::mem::replace(&mut self.token, next))
    }

    fn take(&mut self, word: &'static str) -> Result<bool> {
        Ok(self.token == Token::Word(word) && self.advance().map(|_| true)?)
    }

    fn require(&mut self, word: &'static str) -> Result<()> {
        if self.take(word)? { Ok(()) } else { self.expected(word) }
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        Fault::at(self.start, format!("expected {what}"))
    }

    fn operand(&mut self, kind: Kind, rule: Rule<'a>) -> Result<Node> {
        let (start, node) = (self.start, rule(self)?);
        check(&node, kind, start).map(|()| node)
    }

    /// Passes over the token that opens a level, and reads what is in it.
    fn nested(&mut self, inner: impl FnOnce(&mut Self) -> Result<Node>) -> Result<Node> {
        if self.depth == MAX_DEPTH {
            return Fault::at(self.start, format!("parentheses, NOT and signs may nest only {MAX_DEPTH} deep"));
        }
        self.advance()?;
        self.depth += 1;
        let node = inner(self);
        self.depth -= 1;
        node
    }

    fn any(&mut self) -> Result<Node> {
        self.joined("OR", Self::all, Node::Any)
    }

    fn all(&mut self) -> Result<Node> {
        self.joined("AND", Self::negation, Node::All)
    }

    fn joined(&mut self, word: &'static str, rule: Rule<'a>, join: fn(Vec<Node>) -> Node) -> Result<Node> {
        let (start, first) = (self.start, rule(self)?);
        if self.token != Token::Word(word) {
            return Ok(first);
        }
        check(&first, Kind::Condition, start)?;
        let mut conditions = vec![first];
        while self.take(word)? {
            conditions.push(self.operand(Kind::Condition, rule)?);
        }
        Ok(join(conditions))
    }

    fn negation(&mut self) -> Result<Node> {
        match self.token {
            Token::Word("NOT") => self.nested(|this| Ok(not(true, this.operand(Kind::Condition, Self::negation)?))),
            _ => self.predicate(),
        }
    }

    fn predicate(&mut self) -> Result<Node> {
        let (start, left) = (self.start, self.sum()?);
        if let Token::Comparison(comparison) = self.token {
            self.advance()?;
            return self.comparison(comparison, left, start);
        }
        if self.take("IS")? {
            let negated = self.take("NOT")?;
            self.require("NULL")?;
            return Ok(not(negated, Node::IsNull(left.into())));
        }
        let negated = self.take("NOT")?;
        if self.take("BETWEEN")? {
            check(&left, Kind::Number, start)?;
            let low = self.operand(Kind::Number, Self::sum)?;
            self.require("AND")?;
            Ok(Node::Between { negated, operands: [left, low, self.operand(Kind::Number, Self::sum)?].into() })
        } else if self.take("IN")? {
            check(&left, Kind::Text, start)?;
            Ok(not(negated, Node::In(left.into(), self.strings()?)))
        } else if self.take("LIKE")? {
            check(&left, Kind::Text, start)?;
            Ok(not(negated, Node::Like(left.into(), self.pattern()?)))
        } else if negated {
            self.expected("BETWEEN, IN or LIKE")
        } else {
            Ok(left)
        }
    }

    fn comparison(&mut self, comparison: Comparison, left: Node, start: usize) -> Result<Node> {
        let is_ordering = !matches!(comparison, Comparison::Equal | Comparison::Unequal);
        let right = match if is_ordering { Some(Kind::Number) } else { left.kind() } {
            Some(kind) => check(&left, kind, start).and_then(|()| self.operand(kind, Self::sum))?,
            None => self.sum()?,
        };
        Ok(Node::Compare(comparison, [left, right].into()))
    }

    fn string(&mut self) -> Result<String> {
        let start = self.start;
        match self.advance()? {
            Token::Literal(Property::Text(text)) => Ok(text),
            _ => Fault::at(start, "expected a string in single quotes"),
        }
    }

    fn strings(&mut self) -> Result<BTreeSet<String>> {
        self.require("(")?;
        let mut strings = BTreeSet::from([self.string()?]);
        while self.take(",")? {
            strings.insert(self.string()?);
        }
        self.require(")").map(|()| strings)
    }

    fn pattern(&mut self) -> Result<Pattern> {
        let (start, pattern) = (self.start, self.string()?);
        let mut escape = None;
        if self.take("ESCAPE")? {
            let start = self.start;
            escape = Some(self.string()?.parse().or_else(|_| Fault::at(start, "an escape is one character"))?);
        }
        Pattern::new(&pattern, escape).or_else(|problem| Fault::at(start, problem))
    }

    fn sum(&mut self) -> Result<Node> {
        self.chain([Operator::Add, Operator::Subtract], Self::product)
    }

    fn product(&mut self) -> Result<Node> {
        self.chain([Operator::Multiply, Operator::Divide], Self::signed)
    }

    fn chain(&mut self, operators: [Operator; 2], rule: Rule<'a>) -> Result<Node> {
        let (start, first, mut steps) = (self.start, rule(self)?, Vec::new());
        while let Token::Operator(operator) = self.token
            && operators.contains(&operator)
        {
            check(&first, Kind::Number, start)?;
            self.advance()?;
            steps.push((operator, self.operand(Kind::Number, rule)?));
        }
        Ok(if steps.is_empty() { first } else { Node::Arithmetic(first.into(), steps) })
    }

    fn signed(&mut self) -> Result<Node> {
        let sign = match self.token {
            Token::Operator(Operator::Add) => 1,
            Token::Operator(Operator::Subtract) => -1,
            _ => return self.primary(),
        };
        self.nested(|this| {
            if sign < 0 && this.token == Token::Magnitude(i64::MIN.unsigned_abs()) {
                return this.advance().map(|_| Node::Literal(Property::Long(i64::MIN)));
            }
            let steps = vec![(Operator::Multiply, this.operand(Kind::Number, Self::signed)?)];
            Ok(Node::Arithmetic(Node::Literal(Property::Long(sign)).into(), steps))
        })
    }

    fn primary(&mut self) -> Result<Node> {
        let node = match &self.token {
            Token::Word("(") => {
                return self.nested(|this| this.any().and_then(|node| this.require(")").map(|()| node)));
            }
            Token::Literal(value) => Node::Literal(value.clone()),
            Token::Magnitude(magnitude) => match i64::try_from(*magnitude) {
                Ok(number) => Node::Literal(Property::Long(number)),
                Err(_) => return Fault::at(self.start, OUT_OF_RANGE),
            },
            Token::Name(name) => {
                let next = self.names.len();
                Node::Name(*self.names.entry(name.clone()).or_insert(next))
            }
            Token::Word("NULL") => return Fault::at(self.start, "NULL is not a value; test for it with IS NULL"),
            _ => return self.expected("a name or a value"),
        };
        self.advance().map(|_| node)
    }
}

fn not(negated: bool, node: Node) -> Node {
    if negated { Node::Not(node.into()) } else { node }
}
