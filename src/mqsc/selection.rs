//! What a DISPLAY asks for: which objects, and which of their attributes.

use std::collections::BTreeSet;

use keelmq_model::{
    Name,
    admin::{ObjectType, Pattern, Shown, Value},
    attribute::{self, Attribute, Effect, Form},
};

use crate::{
    fault::Fault,
    filter::{self, Filter},
    given::{Given, unknown},
    head::{Head, Naming},
    parameter::{Parameter, Word},
    report,
    security::Profiles,
    syntax::{Syntax, keywords},
    vocabulary::unabbreviated,
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Selection {
    head: Head,
    pub kinds: Vec<ObjectType>,
    all: bool,
    keywords: BTreeSet<&'static str>,
    filters: Vec<Filter>,
    profiles: Option<Profiles>,
}

/// Reads a name that may end in `*`.
fn pattern(object: &Parameter, kind: ObjectType) -> Result<Pattern, Fault> {
    let value = object.one_value()?;
    let stem = match kind {
        ObjectType::Subscription => value.text.strip_suffix('*'),
        _ => filter::generic(value)?,
    };
    match stem {
        None => object.key(kind).map(Pattern::Exact),
        Some(stem) if stem.is_empty() || kind == ObjectType::Subscription => Ok(Pattern::Prefix(stem.into())),
        Some(stem) => match Name::new(stem) {
            Ok(_) => Ok(Pattern::Prefix(stem.into())),
            Err(error) => Err(Fault::syntax(value.at, error.to_string())),
        },
    }
}

fn text(text: &str) -> Value {
    Value::Text(text.into())
}

impl Selection {
    pub fn parse(
        head: Head,
        object: &Parameter,
        parameters: &[&Parameter],
        warnings: &mut Vec<String>,
    ) -> Result<(Self, Pattern), Fault> {
        let (syntax, everything) = (head.syntax, Pattern::Prefix(String::new()));
        // A status display shows handles only when asked to.
        let kinds =
            syntax.types().filter(|kind| !matches!(kind, ObjectType::QueueHandle | ObjectType::ConnectionHandle));
        let (keywords, filters) = (BTreeSet::new(), Vec::new());
        let mut selection = Self { head, kinds: kinds.collect(), all: false, keywords, filters, profiles: None };
        let Some(&kind) = selection.kinds.first() else { return Ok((selection, everything)) };

        let is_option = |parameter: &&Parameter| {
            !parameter.values.is_empty() && head.options().iter().any(|option| option.keyword == parameter.keyword)
        };
        let (options, rest): (Vec<_>, Vec<_>) = parameters.iter().copied().partition(is_option);
        let given = Given::read(head, object, None, &options)?;
        // WHERE comes last, as it may narrow the types that TYPE chose.
        let (clauses, rest): (Vec<_>, Vec<_>) = rest.into_iter().partition(|parameter| parameter.keyword == "WHERE");
        rest.iter().chain(&clauses).try_for_each(|parameter| selection.add(parameter, warnings))?;
        selection.add_options(&given);
        let pattern = if matches!(kind, ObjectType::ChannelRule | ObjectType::AuthorityRecord) {
            selection.profiles = Profiles::parse(head, object, &given)?;
            everything
        } else if head.naming() == Naming::Never {
            everything
        } else {
            pattern(object, kind)?
        };
        // One object, with no attribute named, is shown whole.
        let single = head.naming() == Naming::Never || matches!(pattern, Pattern::Exact(_));
        selection.all |= single && parameters.iter().all(|parameter| !parameter.values.is_empty());
        Ok((selection, pattern))
    }

    fn add(&mut self, parameter: &Parameter, warnings: &mut Vec<String>) -> Result<(), Fault> {
        let (syntax, keyword) = (self.head.syntax, parameter.keyword.as_str());
        if keyword == "WHERE" {
            self.add_clause(parameter)?;
        } else if self.is_type(keyword) {
            if !parameter.values.is_empty() {
                self.kinds = self.types_named(parameter.one_value()?)?;
            }
        } else if let Some(attribute) = syntax.attribute(keyword) {
            self.add_attribute(attribute, parameter, warnings)?;
        } else if let Some((_, members)) = syntax.groups.iter().find(|(group, _)| *group == keyword) {
            parameter.no_value()?;
            self.keywords.extend(members.split(' '));
        } else if keyword == "ALL" || keyword == syntax.name_keyword {
            parameter.no_value()?;
            self.all |= keyword == "ALL";
        } else if keyword != "QSGDISP" {
            let typed = Some(syntax.type_keyword).filter(|keyword| !keyword.is_empty());
            let known = keywords(syntax.attributes().chain(self.head.options()));
            return Err(unknown(parameter, self.head, known.chain(["ALL", "WHERE"]).chain(typed)));
        }
        Ok(())
    }

    fn is_type(&self, keyword: &str) -> bool {
        let own = self.head.syntax.type_keyword;
        !own.is_empty() && (keyword == own || keyword == "TYPE" || keyword == "QTYPE")
    }

    fn types_named(&self, value: &Word) -> Result<Vec<ObjectType>, Fault> {
        let (syntax, word) = (self.head.syntax, value.text.to_ascii_uppercase());
        let word = unabbreviated(&word);
        let is_all = matches!(word, "ALL" | "*");
        let known = match syntax.noun {
            "queue" => vec!["QLOCAL", "QALIAS", "QMODEL", "QREMOTE", "QCLUSTER"],
            _ => syntax.type_words(),
        };
        if !is_all && !known.contains(&word) {
            let message = format!("{} takes ALL or one of {}", syntax.type_keyword, known.join(", "));
            return Err(Fault::misspelt(value.at, message, word, known));
        }
        Ok(syntax.types().filter(|kind| is_all || syntax.type_word(*kind) == word).collect())
    }

    fn add_clause(&mut self, clause: &Parameter) -> Result<(), Fault> {
        if let [subject, operator, value] = &clause.values[..]
            && self.is_type(&subject.text)
        {
            if !matches!(operator.text.as_str(), "EQ" | "NE") {
                return Err(Fault::syntax(operator.at, format!("{} is tested with EQ or NE", subject.text)));
            }
            let named = self.types_named(value)?;
            self.kinds.retain(|kind| named.contains(kind) == (operator.text == "EQ"));
        } else {
            let filter = Filter::parse(self.head.syntax, clause)?;
            self.keywords.insert(filter.keyword);
            self.filters.push(filter);
        }
        Ok(())
    }

    fn add_attribute(
        &mut self,
        attribute: &Attribute,
        parameter: &Parameter,
        warnings: &mut Vec<String>,
    ) -> Result<(), Fault> {
        let keyword = attribute.keyword;
        if parameter.values.is_empty() || !self.head.syntax.selectors.contains(&keyword) {
            parameter.no_value()?;
        } else {
            match (attribute.form, parameter.one_value()?) {
                (Form::Choice(_), value) if matches!(value.text.as_str(), "ALL" | "LIVE" | "USER") => {}
                // No topic comes from a cluster.
                (Form::Choice(_), value) if value.text == "CLUSTER" => self.kinds.clear(),
                (Form::Choice(_), _) => self.filters.push(Filter::equal(keyword, parameter.setting(attribute)?)),
                (_, value) => self.filters.push(Filter::like(keyword, value)?),
            }
        }
        if attribute.effect == Effect::Unreported {
            warnings.push(format!("Warning: {keyword} is not shown, because this release has no true value for it."));
        }
        self.keywords.insert(keyword);
        Ok(())
    }

    fn add_options(&mut self, given: &Given) {
        match given.text("OPENTYPE") {
            _ if self.kinds != [ObjectType::QueueHandle] => {}
            "INPUT" => self.filters.push(Filter::equal("INPUT", text("NO")).negated()),
            "OUTPUT" => self.filters.push(Filter::equal("OUTPUT", text("YES"))),
            _ => {}
        }
        for sort in ["GROUP", "PRINCIPAL"] {
            for entity in given.list(sort) {
                self.filters.extend([Filter::equal("ENTTYPE", text(sort)), Filter::equal("ENTITY", text(entity))]);
            }
        }
    }

    pub fn is_of_handles(&self) -> bool {
        matches!(self.kinds[..], [ObjectType::QueueHandle | ObjectType::ConnectionHandle])
    }

    /// The report on those of `objects` that it wants, each under the line `heading`.
    pub fn show(&self, mut objects: Vec<Shown>, heading: &str) -> String {
        objects.retain(|object| self.profiles.as_ref().is_none_or(|profiles| profiles.has(object.name.first_part())));
        objects.sort_by(|a, b| (&a.name, a.kind).cmp(&(&b.name, b.kind)));
        // A connection and its handles stand or fall together, and share a heading.
        let is_handle_of =
            |a: &Shown, b: &Shown| b.kind == ObjectType::ConnectionHandle && a.name.first_part() == b.name.first_part();
        let mut report = String::new();
        for together in objects.chunk_by(is_handle_of) {
            let is_met = |filter: &Filter| together.iter().any(|object| filter.matches(&object.attributes));
            if self.filters.iter().all(is_met) {
                report += &self.show_together(together, heading);
            }
        }
        report
    }

    fn show_together(&self, together: &[Shown], heading: &str) -> String {
        let Syntax { name_keyword, type_keyword, .. } = self.head.syntax;
        let mut pairs = vec![format!("{name_keyword}({})", together[0].name)];
        if !type_keyword.is_empty() {
            let is_mixed = self.kinds == [ObjectType::Connection, ObjectType::ConnectionHandle];
            let word = if is_mixed { "*" } else { self.head.syntax.type_word(together[0].kind) };
            pairs.push(format!("{type_keyword}({word})"));
        }
        let (mut report, mut gap) = (heading.to_owned(), "");
        for object in together {
            let mut tests = self.filters.iter().filter(|filter| attribute::find(object.kind, filter.keyword).is_some());
            if tests.all(|filter| filter.matches(&object.attributes)) {
                pairs.extend(self.pairs(object));
                report += &format!("{gap}{}", report::columns(&std::mem::take(&mut pairs)));
                gap = "\n";
            }
        }
        report
    }

    /// Each as `KEY(value)`: those that are always shown, and then the chosen ones in alphabetical order.
    fn pairs(&self, object: &Shown) -> impl Iterator<Item = String> {
        let brief = self.head.syntax.brief;
        let is_chosen = |keyword: &str| !brief.contains(&keyword) && (self.all || self.keywords.contains(keyword));
        let first = brief.iter().filter_map(|keyword| object.attributes.get_key_value(*keyword));
        let chosen = first.chain(object.attributes.iter().filter(move |(keyword, _)| is_chosen(keyword)));
        chosen.map(|(keyword, value)| match (attribute::find(object.kind, keyword), spell(value)) {
            (Some(Attribute { form: Form::Flag(..), .. }), word) => word,
            (_, text) if text.is_empty() => format!("{keyword}( )"),
            (_, text) => format!("{keyword}({text})"),
        })
    }
}

/// A value as DISPLAY shows it, unquoted.
pub fn spell(value: &Value) -> String {
    match value {
        Value::Number(number) => number.to_string(),
        Value::Text(text) => text.clone(),
        Value::List(items) => items.join(","),
    }
}
