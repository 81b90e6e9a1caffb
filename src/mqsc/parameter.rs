//! Cuts a statement into keywords, each with the values in its parentheses.

use keelmq_model::{
    Name, Refusal,
    admin::{Key, ObjectType, Value},
    attribute::{self, Attribute, Form},
};

use crate::fault::Fault;

/// A service's inserts are filled in when it runs, by each member for itself.
const FILLED_LATER: [&str; 6] = ["STARTCMD", "STARTARG", "STOPCMD", "STOPARG", "STDOUT", "STDERR"];

/// What the inserts in values stand for.
#[derive(Debug, Clone)]
pub struct Inserts {
    /// `+QMNAME+`
    pub manager: Name,
    /// `+AUTOCL+`
    pub cluster: Name,
    /// `+CONNAME+`, as `host(port)`.
    pub connection: String,
}

impl Inserts {
    /// For a member that is reached at `address`, which is `host:port`.
    pub fn new(manager: Name, cluster: Name, address: &str) -> Self {
        let connection = match address.rsplit_once(':') {
            Some((host, port)) => format!("{}({port})", host.trim_matches(['[', ']'])),
            None => address.into(),
        };
        Self { manager, cluster, connection }
    }

    fn fill(&self, text: &str) -> String {
        let text = text.replace("+QMNAME+", self.manager.as_str());
        text.replace("+AUTOCL+", self.cluster.as_str()).replace("+CONNAME+", &self.connection)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Word {
    /// Where it starts in the statement's text.
    pub at: usize,
    /// In upper case, unless it was quoted.
    pub text: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Parameter {
    pub at: usize,
    pub keyword: String,
    /// Empty if it has no parentheses.
    pub values: Vec<Word>,
}

impl Parameter {
    pub fn fault(&self, complaint: &str) -> Fault {
        Fault::syntax(self.at, format!("{} {complaint}", self.keyword))
    }

    pub fn no_value(&self) -> Result<(), Fault> {
        match self.values.first() {
            Some(value) => Err(Fault::syntax(value.at, format!("{} takes no value here", self.keyword))),
            None => Ok(()),
        }
    }

    pub fn one_value(&self) -> Result<&Word, Fault> {
        match &self.values[..] {
            [] => Err(self.fault("needs a value in parentheses")),
            [value] => Ok(value),
            [_, extra, ..] => {
                let message = format!("{} takes one value; put text with blanks in single quotes", self.keyword);
                Err(Fault::syntax(extra.at, message))
            }
        }
    }

    pub fn name(&self) -> Result<Name, Fault> {
        let value = self.one_value()?;
        Name::new(&value.text).map_err(|error| Fault::syntax(value.at, error.to_string()))
    }

    /// Its value as the name of an object of this type.
    pub fn key(&self, kind: ObjectType) -> Result<Key, Fault> {
        let value = self.one_value()?;
        let name = value.text.trim_end_matches(' ');
        attribute::check_name(kind, name).map(|()| name.into()).map_err(|why| Fault::syntax(value.at, why))
    }

    pub fn choice(&self, words: &[&'static str]) -> Result<&'static str, Fault> {
        let value = self.one_value()?;
        words.iter().copied().find(|word| word.eq_ignore_ascii_case(&value.text)).ok_or_else(|| {
            let message = format!("{} takes one of {}", self.keyword, words.join(", "));
            Fault::misspelt(value.at, message, &value.text, words.iter().copied())
        })
    }

    /// The value that it gives to `attribute`.
    pub fn setting(&self, attribute: &Attribute) -> Result<Value, Fault> {
        match (attribute.form, &self.values[..]) {
            (Form::Flag(..), _) => self.no_value().map(|()| Value::Text(self.keyword.clone())),
            (form @ (Form::Choices(_) | Form::List(_)), values @ [first, ..]) => {
                form.read_list(values.iter().map(|value| value.text.as_str())).ok_or_else(|| {
                    let bad = values.iter().find(|value| form.read(&value.text).is_none()).unwrap_or(first);
                    bad_value(attribute, bad.at, &bad.text)
                })
            }
            (form, _) => {
                let value = self.one_value()?;
                form.read(&value.text).ok_or_else(|| bad_value(attribute, value.at, &value.text))
            }
        }
    }
}

pub fn bad_value(attribute: &Attribute, at: usize, text: &str) -> Fault {
    let Refusal { reason, detail } = attribute.bad_value();
    Fault::misspelt(at, format!("{reason}: {detail}"), text, attribute.form.words().iter().copied())
}

pub fn split(text: &str, inserts: &Inserts) -> Result<Vec<Parameter>, Fault> {
    let mut scanner = Scanner { text, at: 0 };
    let mut parameters = Vec::new();
    while let Some(next) = scanner.skip_separators() {
        if next == '\'' {
            return Err(Fault::syntax(scanner.at, "a value belongs in parentheses after its keyword"));
        }
        let Word { at, text: keyword } = scanner.bare_word()?;
        let has_values = scanner.skip_separators() == Some('(');
        let mut values = if has_values { scanner.values(keyword == "NAMES")? } else { Vec::new() };
        if !FILLED_LATER.contains(&keyword.as_str()) {
            values.iter_mut().for_each(|value| value.text = inserts.fill(&value.text));
        }
        parameters.push(Parameter { at, keyword, values });
    }
    Ok(parameters)
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || c == ','
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

impl Scanner<'_> {
    /// Returns the character after them.
    fn skip_separators(&mut self) -> Option<char> {
        let rest = self.text[self.at..].trim_start_matches(is_separator);
        self.at = self.text.len() - rest.len();
        rest.chars().next()
    }

    fn values(&mut self, may_be_empty: bool) -> Result<Vec<Word>, Fault> {
        let open = self.at;
        self.at += 1;
        let mut values = Vec::new();
        loop {
            match self.skip_separators() {
                None => return Err(Fault::syntax(open, "this parenthesis is never closed")),
                Some(')') if values.is_empty() && may_be_empty => {
                    values.push(Word { at: self.at, text: String::new() })
                }
                Some(')') if values.is_empty() => {
                    return Err(Fault::syntax(self.at, "a value is missing; write (' ') for a blank one"));
                }
                Some(')') => {
                    self.at += 1;
                    return Ok(values);
                }
                Some('(') => {
                    let message = "close the parenthesis before this one, or put the value in single quotes";
                    return Err(Fault::syntax(self.at, message));
                }
                Some('\'') => values.push(self.quoted_word()?),
                Some(_) => values.push(self.bare_word()?),
            }
        }
    }

    fn bare_word(&mut self) -> Result<Word, Fault> {
        let (at, rest) = (self.at, &self.text[self.at..]);
        let word = rest.split(|c| is_separator(c) || matches!(c, '(' | ')' | '\'')).next().unwrap_or_default();
        if word.is_empty() {
            return Err(Fault::syntax(at, "this parenthesis belongs to no keyword"));
        }
        if let Some(quote) = word.find(['"', '‘', '’', '“', '”']) {
            return Err(Fault::syntax(at + quote, "MQSC quotes text with the plain single quote, '"));
        }
        self.at += word.len();
        Ok(Word { at, text: word.to_ascii_uppercase() })
    }

    fn quoted_word(&mut self) -> Result<Word, Fault> {
        let at = self.at;
        let mut text = String::new();
        loop {
            let Some((part, after)) = self.text[self.at + 1..].split_once('\'') else {
                return Err(Fault::syntax(at, "this quote is never closed; write '' for a quote within text"));
            };
            text.push_str(part);
            self.at += part.len() + 2;
            if !after.starts_with('\'') {
                return Ok(Word { at, text });
            }
            text.push('\'');
        }
    }
}
