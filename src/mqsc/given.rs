//! Sorts a command's parameters into options and attributes, and checks their values.

use keelmq_model::{
    admin::{Attributes, ObjectType, Value},
    attribute::{self, Attribute, Effect, Form},
};

use crate::{fault::Fault, head::Head, parameter::Parameter, syntax::keywords, vocabulary::canonical};

#[derive(Debug, Default)]
pub struct Given {
    options: Attributes,
    pub attributes: Attributes,
    pub warnings: Vec<String>,
}

impl Given {
    /// `object` is the command's second word, and `kind` the type whose attributes it sets, if it sets any.
    pub fn read(
        head: Head,
        object: &Parameter,
        kind: Option<ObjectType>,
        parameters: &[&Parameter],
    ) -> Result<Self, Fault> {
        let mut given = Self::default();
        for parameter in parameters {
            let keyword = canonical(&parameter.keyword);
            if let Some(attribute) = kind.and_then(|kind| attribute::find(kind, keyword)) {
                given.set(head, attribute, parameter)?;
            } else if let Some(option) = head.options().iter().find(|option| option.keyword == keyword) {
                given.choose(option, parameter)?;
            } else if let Some(kind) = kind.filter(|_| head.syntax.attribute(keyword).is_some()) {
                return Err(parameter.fault(&format!("does not apply to this {}", kind.noun())));
            } else {
                let settable = kind.into_iter().flat_map(attribute::table).filter(|attribute| attribute.is_settable());
                return Err(unknown(parameter, head, keywords(settable.chain(head.options()))));
            }
        }
        let is_missing =
            |keyword: &&&str| [&given.options, &given.attributes].iter().all(|all| !all.contains_key(**keyword));
        match head.required().iter().find(is_missing) {
            Some(keyword) => {
                Err(Fault::syntax(object.at, format!("{} {} needs {keyword}", head.verb, head.syntax.keyword)))
            }
            None => Ok(given),
        }
    }

    /// An option's value, or a flag's word. It is blank if the option was not given.
    pub fn text(&self, keyword: &str) -> &str {
        match self.options.get(keyword) {
            Some(Value::Text(text)) => text,
            _ => "",
        }
    }

    pub fn list(&self, keyword: &str) -> &[String] {
        match self.options.get(keyword) {
            Some(Value::List(items)) => items,
            _ => &[],
        }
    }

    fn choose(&mut self, option: &Attribute, parameter: &Parameter) -> Result<(), Fault> {
        let (keyword, value) = (option.keyword, parameter.setting(option)?);
        if option.effect == Effect::Fixed && option.default().as_ref() != Some(&value) {
            return Err(Fault::Unsupported(format!("a {keyword} other than SHARED")));
        }
        if option.ignores(&value) {
            self.warnings.push(format!("Warning: {keyword} has no effect. {}", option.help));
        }
        self.options.insert(keyword.into(), value);
        Ok(())
    }

    fn set(&mut self, head: Head, attribute: &Attribute, parameter: &Parameter) -> Result<(), Fault> {
        if !attribute.is_settable() {
            return Err(parameter.fault("is read-only"));
        }
        let (keyword, mut value) = (&parameter.keyword, parameter.setting(attribute)?);
        match attribute.effect {
            Effect::Fixed if value.is_blank() => value = attribute.default().unwrap_or(value),
            _ if !attribute.ignores(&value) => {}
            _ if attribute.form == Form::Secret => {
                value = Value::Text(String::new());
                self.warn(format!(
                    "SECURITY WARNING: {keyword} protects nothing in this release, and its value is not kept."
                ));
            }
            Effect::Unenforced => {
                self.warn(format!(
                    "SECURITY WARNING: {keyword} has no effect in this release. It is stored, but PROTECTS NOTHING."
                ));
            }
            // One warning covers the whole object.
            _ if head.caveat().is_some() => {}
            _ => self.warn(format!("Warning: {keyword} has no effect in this release. It is only stored and shown.")),
        }
        self.attributes.insert(attribute.keyword.into(), value);
        Ok(())
    }

    fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }
}

pub fn unknown<'a>(parameter: &Parameter, head: Head, known: impl Iterator<Item = &'a str>) -> Fault {
    let message = format!("{} {} has no parameter {}", head.verb, head.syntax.keyword, parameter.keyword);
    Fault::misspelt(parameter.at, message, &parameter.keyword, known)
}
