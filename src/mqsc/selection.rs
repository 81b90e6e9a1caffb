//! What a DISPLAY asks for: which objects, and which of their attributes.

use std::collections::BTreeSet;

use keelmq_model::{
    Name,
    admin::{Pattern, Shown, Value},
    attribute::{Attribute, Effect, Form},
};

use crate::{
    fault::Fault,
    filter::{self, Filter},
    parameter::Parameter,
    parse::unknown,
    vocabulary::{Syntax, unabbreviated},
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Selection {
    syntax: &'static Syntax,
    all: bool,
    keywords: BTreeSet<&'static str>,
    filters: Vec<Filter>,
}

/// Reads a name that may end in `*`.
pub fn pattern(object: &Parameter) -> Result<Pattern, Fault> {
    let value = object.one_value()?;
    match filter::generic(value)? {
        None => object.name().map(|name| Pattern::Exact(name.into())),
        Some("") => Ok(Pattern::Prefix(String::new())),
        Some(stem) => match Name::new(stem) {
            Ok(_) => Ok(Pattern::Prefix(stem.into())),
            Err(error) => Err(Fault::syntax(value.at, error.to_string())),
        },
    }
}

impl Selection {
    pub fn parse(
        syntax: &'static Syntax,
        pattern: &Pattern,
        parameters: &[&Parameter],
        warnings: &mut Vec<String>,
    ) -> Result<Self, Fault> {
        let mut selection = Self { syntax, all: false, keywords: BTreeSet::new(), filters: Vec::new() };
        for parameter in parameters {
            selection.add(parameter, warnings)?;
        }
        // One object, with no attribute named, is shown whole.
        let single = !syntax.named || matches!(pattern, Pattern::Exact(_));
        selection.all |= single && parameters.iter().all(|parameter| !parameter.values.is_empty());
        Ok(selection)
    }

    fn add(&mut self, parameter: &Parameter, warnings: &mut Vec<String>) -> Result<(), Fault> {
        let (syntax, keyword) = (self.syntax, parameter.keyword.as_str());
        if keyword == "WHERE" && syntax.named {
            let filter = Filter::parse(syntax, parameter)?;
            self.keywords.insert(filter.keyword);
            self.filters.push(filter);
        } else if matches!(keyword, "TYPE" | "QTYPE") && !syntax.family.is_empty() {
            self.check_type(parameter)?;
        } else if let Some(attribute) = syntax.attribute(keyword) {
            self.add_attribute(attribute, parameter, warnings)?;
        } else if let Some((_, members)) = syntax.groups.iter().find(|(group, _)| *group == keyword) {
            parameter.no_value()?;
            self.keywords.extend(members.split(' '));
        } else if keyword == "ALL" || keyword == syntax.name_keyword || syntax.family_attributes.contains(&keyword) {
            parameter.no_value()?;
            self.all |= keyword == "ALL";
        } else {
            return Err(unknown(parameter, "DISPLAY", syntax, syntax.keywords().chain(["ALL", "WHERE"])));
        }
        Ok(())
    }

    fn check_type(&self, parameter: &Parameter) -> Result<(), Fault> {
        if parameter.values.is_empty() {
            return Ok(());
        }
        let mut spelt_out = parameter.clone();
        spelt_out.values[0].text = unabbreviated(&parameter.values[0].text).into();
        match spelt_out.choice(self.syntax.family)? {
            wanted if wanted == "ALL" || wanted == self.syntax.keyword => Ok(()),
            other => Err(Fault::Unsupported(format!("DISPLAY {other}"))),
        }
    }

    fn add_attribute(
        &mut self,
        attribute: &Attribute,
        parameter: &Parameter,
        warnings: &mut Vec<String>,
    ) -> Result<(), Fault> {
        let keyword = attribute.keyword;
        if parameter.values.is_empty() || !self.syntax.selectors.contains(&keyword) {
            parameter.no_value()?;
        } else if keyword != "QSGDISP" {
            self.filters.push(Filter::like(keyword, parameter.one_value()?)?);
        } else if !matches!(parameter.one_value()?.text.as_str(), "ALL" | "LIVE") {
            self.filters.push(Filter::equal(keyword, parameter.setting(attribute)?));
        }
        if attribute.effect == Effect::Unreported {
            warnings.push(format!("Warning: {keyword} is not shown, because this release has no true value for it."));
        }
        self.keywords.insert(keyword);
        Ok(())
    }

    pub fn matches(&self, object: &Shown) -> bool {
        self.filters.iter().all(|filter| filter.matches(&object.attributes))
    }

    /// Each as `KEY(value)`: the object's identity, and then the chosen attributes in alphabetical order.
    pub fn pairs(&self, object: &Shown) -> Vec<String> {
        let mut pairs = vec![format!("{}({})", self.syntax.name_keyword, object.name)];
        if !self.syntax.family.is_empty() {
            pairs.push(format!("TYPE({})", self.syntax.keyword));
        }
        let chosen = object.attributes.iter().filter(|(key, _)| self.all || self.keywords.contains(key.as_str()));
        pairs.extend(chosen.map(|(keyword, value)| match (self.syntax.attribute(keyword), spell(value)) {
            (Some(Attribute { form: Form::Flag(..), .. }), word) => word,
            (_, text) if text.is_empty() => format!("{keyword}( )"),
            (_, text) => format!("{keyword}({text})"),
        }));
        pairs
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
