//! Completion and help, for someone who is typing.

use std::collections::BTreeSet;

use keelmq_model::{
    admin::ObjectType,
    attribute::{Attribute, Effect, Form},
};

use crate::{
    head::{Head, Naming},
    reference::{default_of, treatment},
    syntax::{OBJECTS, keywords},
    vocabulary::{ENDINGS, canonical, unabbreviated},
};

const LINE_WIDTH: usize = 100;

/// What could replace the `stem` that the text ends with.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Completion {
    pub stem: String,
    pub words: Vec<String>,
    /// So could the name of any object of these types.
    pub names_of: Vec<ObjectType>,
}

impl Completion {
    /// What such a name starts with.
    pub fn prefix(&self) -> String {
        self.stem.strip_prefix('\'').map_or_else(|| self.stem.to_ascii_uppercase(), |quoted| quoted.replace("''", "'"))
    }

    /// An object's name as it must be written, unless it needs a quote that the stem lacks.
    pub fn name(&self, name: &str) -> Option<String> {
        let is_plain = name.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || "._/%".contains(c));
        match self.stem.starts_with('\'') {
            true => Some(format!("'{}')", name.replace('\'', "''"))),
            false => is_plain.then(|| format!("{name})")),
        }
    }
}

/// `text` is a command as far as the cursor.
pub fn complete(text: &str) -> Completion {
    let (mut keywords, mut values, mut stem) = (Vec::new(), None::<usize>, String::new());
    let mut quoted = false;
    for c in text.chars() {
        quoted ^= c == '\'';
        if quoted || !(c.is_whitespace() || ",();".contains(c)) {
            stem.push(c);
            continue;
        }
        match (&mut values, std::mem::take(&mut stem)) {
            (_, word) if word.is_empty() => {}
            (Some(count), _) => *count += 1,
            (None, word) => keywords.push(word.to_ascii_uppercase()),
        }
        match c {
            '(' => values = Some(0),
            ')' => values = None,
            ';' => (keywords, values) = (Vec::new(), None),
            _ => {}
        }
    }
    let is_help = keywords.first().is_some_and(|word| word == "HELP");
    let keywords: Vec<&str> = keywords.iter().skip(is_help.into()).map(String::as_str).collect();
    let (words, names_of) = match (&keywords[..], values) {
        ([], None) => (Head::all().map(|head| head.verb).chain(ENDINGS).chain(["HELP"]).map(spaced).collect(), vec![]),
        ([verb], None) => {
            let heads = Head::all().filter(|head| head.verb == unabbreviated(verb));
            (
                heads.map(|head| opened(head.syntax.keyword, head.naming() == Naming::Always && !is_help)).collect(),
                vec![],
            )
        }
        ([verb, object, rest @ ..], _) => match (Head::find(verb, object), values) {
            (Some(head), None) => (parameters(head, rest), vec![]),
            (Some(head), Some(count)) => values_of(head, rest.last().copied(), count),
            (None, _) => Default::default(),
        },
        _ => Default::default(),
    };
    let upper = stem.to_ascii_uppercase();
    let words: BTreeSet<String> = words.into_iter().filter(|word: &String| word.starts_with(&upper)).collect();
    let words = words.into_iter().map(|word| if stem == upper { word } else { word.to_ascii_lowercase() }).collect();
    Completion { stem, words, names_of }
}

fn spaced(word: &str) -> String {
    format!("{word} ")
}

fn opened(word: &str, takes_value: bool) -> String {
    if takes_value { format!("{word}(") } else { spaced(word) }
}

fn parameters(head: Head, stated: &[&str]) -> Vec<String> {
    let syntax = head.syntax;
    let settable = syntax.attributes().filter(|attribute| head.sets_attributes() && attribute.is_settable());
    let written = settable.chain(head.options()).flat_map(|attribute| {
        keywords([attribute].into_iter()).map(|word| (word, !matches!(attribute.form, Form::Flag(..))))
    });
    let mut words: Vec<(&str, bool)> = written.collect();
    if head.verb == "DISPLAY" {
        let shown = syntax.attributes().filter(|attribute| attribute.effect != Effect::Unreported);
        words.extend(shown.map(|attribute| (attribute.keyword, false)).chain([("ALL", false), ("WHERE", true)]));
    }
    if syntax.kinds.len() > 1 && (head.verb == "DISPLAY" || head.sets_attributes()) {
        words.push((syntax.type_keyword, true));
    }
    words.retain(|(word, _)| !stated.iter().any(|earlier| canonical(earlier) == canonical(word)));
    words.into_iter().map(|(word, takes_value)| opened(word, takes_value)).collect()
}

/// What may come after `count` values in the parentheses of `keyword`, or of the object if there is none.
fn values_of(head: Head, keyword: Option<&str>, count: usize) -> (Vec<String>, Vec<ObjectType>) {
    let syntax = head.syntax;
    let closed = |words: &[&str]| words.iter().map(|word| format!("{word})")).collect();
    let (words, kinds) = match (keyword.map(canonical), count) {
        (None, _) if head.verb == "DEFINE" => Default::default(),
        (None, _) if matches!(syntax.keyword, "QSTATUS" | "QSTATS") => (vec![], vec![ObjectType::LocalQueue]),
        (None | Some("LIKE" | "TOQLOCAL"), _) => (vec![], syntax.types().collect()),
        (Some("BOQNAME" | "DEADQ" | "DEST" | "INITQ" | "TARGET" | "XMITQ"), _) => (vec![], ObjectType::QUEUES.into()),
        (Some("PROCESS"), _) => (vec![], vec![ObjectType::Process]),
        (Some("WHERE"), 0) => (syntax.attributes().map(|attribute| spaced(attribute.keyword)).collect(), vec![]),
        (Some("WHERE"), 1) => (["EQ", "NE", "LT", "LE", "GT", "GE", "LK", "NL", "CT", "EX"].map(spaced).into(), vec![]),
        (Some(keyword), _) if keyword == syntax.type_keyword && syntax.kinds.len() > 1 => {
            (closed(&syntax.type_words()), vec![])
        }
        (Some(keyword), _) => {
            let found = head.options().iter().find(|option| option.keyword == keyword).or(syntax.attribute(keyword));
            (closed(found.map_or(&[], |attribute| attribute.form.words())), vec![])
        }
    };
    (words, kinds)
}

/// The answer to a line that asks for help, or `None` for any other line.
pub fn help(line: &str) -> Option<String> {
    let line = line.to_ascii_uppercase();
    let words: Vec<&str> =
        line.split(|c: char| c.is_whitespace() || c == ';').filter(|word| !word.is_empty()).collect();
    let (["HELP" | "?", topic @ ..] | [topic @ .., "?"]) = &words[..] else { return None };
    let text: String = match topic {
        [] => overview(),
        [verb, object] if Head::find(verb, object).is_some() => Head::find(verb, object).map(command)?,
        [.., last] => {
            let word = unabbreviated(last);
            let heads = Head::all().filter(|head| head.verb == word || head.syntax.keyword == word);
            let forms = heads.map(|head| wrapped("", head.usage().split(' ')));
            forms.chain(attribute_help(canonical(last))).collect()
        }
    };
    Some(if text.is_empty() { "There is no help on that. HELP alone lists the commands.\n".into() } else { text })
}

fn overview() -> String {
    let verbs: BTreeSet<&str> = Head::all().map(|head| head.verb).collect();
    let lines = verbs
        .into_iter()
        .map(|verb| wrapped(verb, Head::all().filter(|head| head.verb == verb).map(|head| head.syntax.keyword)));
    lines.collect::<String>()
        + "\nHELP DEFINE QLOCAL explains a command, and HELP MAXDEPTH an attribute. Tab completes a word or a name.\n\
           A line that ends in + goes on, Ctrl-C drops the command, and END or Ctrl-D leaves.\n"
}

fn command(head: Head) -> String {
    let mut text = wrapped("", head.usage().split(' '));
    text.extend(head.caveat().map(|caveat| format!("It has no effect: {caveat}.\n")));
    text.extend(head.options().iter().map(|option| format!("  {:10}{}\n", option.keyword, option.help)));
    if head.sets_attributes() || (head.verb == "DISPLAY" && !head.syntax.kinds.is_empty()) {
        let is_offered = |attribute: &&Attribute| match head.verb {
            "DISPLAY" => attribute.effect != Effect::Unreported,
            _ => attribute.is_settable(),
        };
        let offered: BTreeSet<_> =
            head.syntax.attributes().filter(is_offered).map(|attribute| attribute.keyword).collect();
        text += &wrapped("Attributes", offered.into_iter());
    }
    text
}

fn attribute_help(keyword: &str) -> impl Iterator<Item = String> {
    let tables = OBJECTS.iter().filter(|syntax| syntax.noun != "queue" || syntax.keyword == "QUEUE");
    tables.flat_map(move |syntax| {
        syntax.attributes().filter(move |attribute| attribute.keyword == keyword).map(|attribute| {
            let types: Vec<_> =
                attribute.only.iter().map(|kind| syntax.type_word(*kind)).filter(|word| !word.is_empty()).collect();
            let owner = if types.is_empty() { syntax.keyword.into() } else { types.join(", ") };
            let default = Some(default_of(attribute)).filter(|default| !default.is_empty());
            let default = default.map(|default| format!("; default {default}")).unwrap_or_default();
            let Attribute { keyword, form, help, .. } = attribute;
            format!("{keyword} of {owner}: {help}\n  Takes {form}{default}. {}.\n", treatment(attribute))
        })
    })
}

/// `words` after a `label`, on as many lines as they need.
fn wrapped<'a>(label: &str, words: impl Iterator<Item = &'a str>) -> String {
    let indent = if label.is_empty() { 3 } else { 11 };
    let (mut text, mut line) =
        (String::new(), if label.is_empty() { String::new() } else { format!("{label:indent$}") });
    for word in words {
        if line.len() + word.len() >= LINE_WIDTH {
            text += &(std::mem::replace(&mut line, " ".repeat(indent)) + "\n");
        }
        line += &if line.is_empty() { word.into() } else { format!(" {word}") };
    }
    text + &line + "\n"
}
