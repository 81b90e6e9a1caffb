//! Turns a statement's parameters into a call on the queue manager.

use std::collections::BTreeSet;

use keelmq_model::{
    Name,
    admin::{Alteration, Attributes, ObjectType, Pattern, Value},
    attribute::{self, Attribute, Effect, Form},
};

use crate::{
    fault::Fault,
    parameter::{self, Parameter},
    selection::{self, Selection},
    vocabulary::{COMMANDS, ENDINGS, OBJECTS, Syntax, unabbreviated},
};

/// What a command needs of the queue manager.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Call {
    Administer(Alteration),
    Display(ObjectType, Pattern),
}

/// A verb and a type that KeelMQ supports together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    pub verb: &'static str,
    pub syntax: &'static Syntax,
    /// The message id of its success.
    pub id: u16,
}

/// What is left to do once the call is answered.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Command {
    pub head: Head,
    /// Present for DISPLAY.
    pub selection: Option<Selection>,
    /// An object that is already gone counts as deleted.
    pub ignore_missing: bool,
    /// Whole lines, to print if it succeeds.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Parsed {
    Command(Call, Command),
    End,
    /// `Head` is known if the fault lies after it.
    Fault(Fault, Option<Head>),
}

/// `manager` is what `+QMNAME+` stands for.
pub fn parse(text: &str, manager: &Name) -> Parsed {
    let mut known = None;
    try_parse(text, manager, &mut known).unwrap_or_else(|fault| Parsed::Fault(fault, known))
}

fn try_parse(text: &str, manager: &Name, known: &mut Option<Head>) -> Result<Parsed, Fault> {
    let start = text.trim_start();
    if ["*", "#", "//", "/*", "--"].iter().any(|sign| start.starts_with(sign)) {
        return Err(Fault::syntax(text.len() - start.len(), "a comment starts with * in the first column"));
    }
    let parameters = parameter::split(text, manager)?;
    let [verb, rest @ ..] = &parameters[..] else {
        return Err(Fault::syntax(0, "a command starts with a verb"));
    };
    if ENDINGS.contains(&verb.keyword.as_str()) && verb.values.is_empty() {
        return rest.first().map_or(Ok(Parsed::End), |extra| Err(extra.fault("cannot follow the end")));
    }
    let head = head(verb, rest.first())?;
    *known = Some(head);
    refuse_repeats(&rest[1..], head.syntax)?;
    refuse_cluster_inserts(rest)?;

    let (object, rest) = (&rest[0], &rest[1..]);
    if !head.syntax.named {
        object.no_value()?;
    }
    let mut command = Command { head, selection: None, ignore_missing: false, warnings: Vec::new() };
    let (scope, rest): (Vec<_>, Vec<_>) = rest.iter().partition(|parameter| parameter.keyword == "CMDSCOPE");
    if let Some(scope) = scope.first()
        && !matches!(scope.one_value()?.text.trim(), "" | "*")
    {
        command.warnings.push("Warning: CMDSCOPE has no effect, because a command acts on the whole group.".into());
    }
    let call = match head.verb {
        "DISPLAY" => {
            let pattern = if head.syntax.named { selection::pattern(object)? } else { Pattern::Prefix(String::new()) };
            command.selection = Some(Selection::parse(head.syntax, &pattern, &rest, &mut command.warnings)?);
            Call::Display(head.syntax.kind, pattern)
        }
        // A display is answered only by a group that has a quorum.
        "PING" => match rest.first() {
            Some(extra) => return Err(extra.fault("cannot follow PING QMGR")),
            None => Call::Display(head.syntax.kind, Pattern::Prefix(String::new())),
        },
        _ => Call::Administer(alteration(object, &rest, &mut command)?),
    };
    Ok(Parsed::Command(call, command))
}

fn head(verb: &Parameter, object: Option<&Parameter>) -> Result<Head, Fault> {
    let Some((full_verb, types)) = COMMANDS.iter().find(|(known, _)| *known == unabbreviated(&verb.keyword)) else {
        if OBJECTS.iter().any(|syntax| syntax.attribute(&verb.keyword).is_some()) || verb.keyword == "REPLACE" {
            return Err(verb.fault("is not a command; does the line before need to end with +?"));
        }
        let verbs = COMMANDS.iter().map(|(verb, _)| *verb).chain(ENDINGS);
        return Err(Fault::misspelt(verb.at, format!("{} is not a command", verb.keyword), &verb.keyword, verbs));
    };
    let object = object.filter(|_| verb.values.is_empty()).ok_or_else(|| verb.fault("needs a type of object next"))?;
    let keyword = unabbreviated(&object.keyword);
    if !types.split(' ').any(|known| known == keyword) {
        let message = format!("{full_verb} has no type of object {keyword}");
        let meant = if matches!(keyword, "QUEUE") { "QLOCAL" } else { keyword };
        return Err(Fault::misspelt(object.at, message, meant, types.split(' ')));
    }
    let syntax = OBJECTS.iter().find(|syntax| keyword == syntax.keyword || keyword == syntax.name_keyword);
    let head = syntax.and_then(|syntax| {
        syntax.verbs.iter().find(|(verb, _)| verb == full_verb).map(|&(verb, id)| Head { verb, syntax, id })
    });
    head.ok_or_else(|| Fault::Unsupported(format!("{full_verb} {keyword}")))
}

fn refuse_repeats(parameters: &[Parameter], syntax: &Syntax) -> Result<(), Fault> {
    let mut seen = BTreeSet::new();
    for parameter in parameters {
        let keyword = match parameter.keyword.as_str() {
            "NOREPLACE" => "REPLACE",
            "NOPURGE" => "PURGE",
            keyword => syntax.attribute(keyword).map_or(keyword, |attribute| attribute.keyword),
        };
        if !seen.insert(keyword) {
            return Err(parameter.fault("repeats or contradicts an earlier parameter"));
        }
    }
    Ok(())
}

fn refuse_cluster_inserts(parameters: &[Parameter]) -> Result<(), Fault> {
    let mut values = parameters.iter().flat_map(|parameter| &parameter.values);
    match values.find_map(|value| ["+AUTOCL+", "+CONNAME+"].into_iter().find(|insert| value.text.contains(insert))) {
        Some(insert) => Err(Fault::Unsupported(format!("the insert {insert}, which needs an automatic cluster,"))),
        None => Ok(()),
    }
}

/// What a verb takes beside attributes.
fn options(head: Head) -> &'static [&'static str] {
    match (head.verb, head.syntax.kind) {
        ("DEFINE", _) => &["LIKE", "REPLACE", "NOREPLACE"],
        ("ALTER", _) => &["FORCE"],
        ("DELETE", ObjectType::LocalQueue) => &["AUTHREC", "IGNSTATE", "QSGDISP", "PURGE", "NOPURGE"],
        ("DELETE", _) => &["AUTHREC", "IGNSTATE", "QSGDISP"],
        _ => &["QSGDISP"],
    }
}

fn alteration(object: &Parameter, parameters: &[&Parameter], command: &mut Command) -> Result<Alteration, Fault> {
    let head @ Head { verb, syntax, .. } = command.head;
    let name = syntax.named.then(|| object.name()).transpose()?;
    let sets_attributes = matches!(verb, "DEFINE" | "ALTER");
    let (mut like, mut replace, mut purge, mut shared) = (None, false, false, true);
    let mut attributes = Attributes::new();
    for parameter in parameters {
        let keyword = parameter.keyword.as_str();
        if options(head).contains(&keyword) {
            match keyword {
                "LIKE" => like = Some(parameter.name()?.into()),
                "IGNSTATE" => command.ignore_missing = parameter.choice(&["NO", "YES"])? == "YES",
                "QSGDISP" => shared = parameter.choice(&["SHARED", "QMGR", "COPY", "GROUP", "PRIVATE"])? == "SHARED",
                "AUTHREC" => {
                    parameter.choice(&["NO", "YES"])?;
                    command.warnings.push("Warning: AUTHREC has no effect: there are no authority records.".into());
                }
                // No change waits for an open queue, so FORCE is always in force.
                flag => {
                    parameter.no_value()?;
                    replace |= flag == "REPLACE";
                    purge |= flag == "PURGE";
                }
            }
        } else if let Some(attribute) = syntax.attribute(keyword).filter(|_| sets_attributes) {
            set(attribute, parameter, &mut attributes, &mut command.warnings)?;
        } else {
            let known = syntax.keywords().filter(|_| sets_attributes).chain(options(head).iter().copied());
            return Err(unknown(parameter, verb, syntax, known));
        }
    }
    if !shared {
        return Err(Fault::Unsupported("a QSGDISP other than SHARED".into()));
    }
    let kind = syntax.kind;
    let alteration = match (verb, name) {
        (_, None) => Alteration::AlterManager { attributes },
        ("DEFINE", Some(name)) => Alteration::Define { kind, name: name.into(), like, replace, attributes },
        ("ALTER", Some(name)) => Alteration::Alter { kind, name: name.into(), attributes },
        ("CLEAR", Some(queue)) => Alteration::Clear { queue },
        (_, Some(name)) => Alteration::Delete { kind, name: name.into(), purge },
    };
    attribute::check(&alteration).map_err(Fault::Refused)?;
    Ok(alteration)
}

fn set(
    attribute: &Attribute,
    parameter: &Parameter,
    attributes: &mut Attributes,
    warnings: &mut Vec<String>,
) -> Result<(), Fault> {
    if !attribute.is_settable() {
        return Err(parameter.fault("is read-only"));
    }
    let mut value = parameter.setting(attribute)?;
    let keyword = &parameter.keyword;
    if attribute.ignores(&value) {
        warnings.push(if attribute.form == Form::Secret {
            value = Value::Text(String::new());
            format!("SECURITY WARNING: {keyword} protects nothing in this release, and its value is not kept.")
        } else if attribute.effect == Effect::Unenforced {
            format!("SECURITY WARNING: {keyword} has no effect in this release. It is stored, but PROTECTS NOTHING.")
        } else {
            format!("Warning: {keyword} has no effect in this release. It is only stored and shown.")
        });
    }
    attributes.insert(attribute.keyword.into(), value);
    Ok(())
}

pub fn unknown<'a>(parameter: &Parameter, verb: &str, syntax: &Syntax, known: impl Iterator<Item = &'a str>) -> Fault {
    let message = format!("{verb} {} has no parameter {}", syntax.keyword, parameter.keyword);
    Fault::misspelt(parameter.at, message, &parameter.keyword, known)
}
