//! Turns a statement's parameters into a call on the queue manager.

use std::collections::BTreeSet;

use keelmq_model::{
    Name, Reason,
    admin::{Alteration, Control, ObjectType, Pattern},
};

use crate::{
    alteration,
    fault::Fault,
    given::Given,
    head::{Head, Naming},
    parameter::{self, Inserts, Parameter},
    selection::Selection,
    vocabulary::{ENDINGS, canonical},
};

/// What a command needs of the queue manager.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Call {
    Administer(Alteration),
    /// The objects of all these types that match.
    Display(Vec<ObjectType>, Pattern),
    Control(Control),
    /// Resets the statistics of each local queue that matches, and gives the figures that this ended.
    ResetStatistics(Pattern),
}

/// What is left to do once the call is answered.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Command {
    pub head: Head,
    /// Present if it shows objects.
    pub selection: Option<Selection>,
    /// It fails unless the call finds its channel.
    pub needs_object: bool,
    /// The refusal that means that things are already as it asks, if that counts as success.
    pub tolerated: Option<Reason>,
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

pub fn parse(text: &str, inserts: &Inserts) -> Parsed {
    let mut known = None;
    try_parse(text, inserts, &mut known).unwrap_or_else(|fault| Parsed::Fault(fault, known))
}

fn try_parse(text: &str, inserts: &Inserts, known: &mut Option<Head>) -> Result<Parsed, Fault> {
    let start = text.trim_start();
    if ["*", "#", "//", "/*", "--"].iter().any(|sign| start.starts_with(sign)) {
        return Err(Fault::syntax(text.len() - start.len(), "a comment starts with * in the first column"));
    }
    let parameters = parameter::split(text, inserts)?;
    let [verb, rest @ ..] = &parameters[..] else {
        return Err(Fault::syntax(0, "a command starts with a verb"));
    };
    if ENDINGS.contains(&verb.keyword.as_str()) && verb.values.is_empty() {
        return rest.first().map_or(Ok(Parsed::End), |extra| Err(extra.fault("cannot follow the end")));
    }
    let head = Head::parse(verb, rest.first())?;
    *known = Some(head);
    let (object, rest) = (&rest[0], &rest[1..]);
    refuse_repeats(rest)?;
    match head.naming() {
        Naming::Never => object.no_value()?,
        Naming::Optional if object.values.is_empty() => {}
        Naming::Optional | Naming::Always => _ = object.one_value()?,
    }

    let warnings = head.caveat().map(|caveat| warning(head, caveat)).into_iter().collect();
    let mut command = Command { head, selection: None, needs_object: false, tolerated: None, warnings };
    let (scope, rest): (Vec<_>, Vec<_>) = rest.iter().partition(|parameter| parameter.keyword == "CMDSCOPE");
    let call = match (head.verb, head.syntax.keyword) {
        ("DISPLAY", _) => {
            let (selection, pattern) = Selection::parse(head, object, &rest, &mut command.warnings)?;
            Call::Display(command.selection.insert(selection).kinds.clone(), pattern)
        }
        ("RESET", "QSTATS") => {
            Given::read(head, object, None, &rest)?;
            let (selection, pattern) = Selection::parse(head, object, &[], &mut command.warnings)?;
            command.selection = Some(selection);
            Call::ResetStatistics(pattern)
        }
        ("DEFINE" | "ALTER" | "DELETE" | "SET" | "MOVE", _) | ("CLEAR", "QLOCAL") => {
            Call::Administer(alteration::parse(object, &rest, &mut command)?)
        }
        _ => operation(object, &rest, &mut command)?,
    };
    if let Some(scope) = scope.first() {
        let (scope, is_local) = (scope.one_value()?.text.trim(), matches!(call, Call::Control(_)));
        if is_local && !scope.is_empty() && scope != inserts.manager.as_str() {
            return Err(Fault::Unsupported("starting or stopping something on another member".into()));
        } else if !is_local && !matches!(scope, "" | "*") {
            command.warnings.push("Warning: CMDSCOPE has no effect, because a command acts on the whole group.".into());
        }
    }
    Ok(Parsed::Command(call, command))
}

fn warning(head: Head, caveat: &str) -> String {
    match (head.syntax.is_security, matches!(head.verb, "DEFINE" | "ALTER" | "SET" | "DELETE")) {
        (true, true) => format!("SECURITY WARNING: the change is stored, but PROTECTS NOTHING: {caveat}."),
        (true, false) => format!("SECURITY WARNING: this has no effect and PROTECTS NOTHING: {caveat}."),
        (false, true) => format!("Warning: the definition is stored, but has no effect: {caveat}."),
        (false, false) => format!("Warning: this has no effect: {caveat}."),
    }
}

fn refuse_repeats(parameters: &[Parameter]) -> Result<(), Fault> {
    let mut seen = BTreeSet::new();
    match parameters.iter().find(|parameter| !seen.insert(canonical(&parameter.keyword))) {
        Some(repeat) => Err(repeat.fault("repeats or contradicts an earlier parameter")),
        None => Ok(()),
    }
}

/// A command that changes no definition and shows nothing.
fn operation(object: &Parameter, parameters: &[&Parameter], command: &mut Command) -> Result<Call, Fault> {
    let head = command.head;
    let mut given = Given::read(head, object, None, parameters)?;
    command.warnings.append(&mut given.warnings);
    let name = || match ObjectType::Listener.template().filter(|_| object.values.is_empty()).map(Name::new) {
        Some(Ok(default)) => Ok(default),
        _ => object.name(),
    };
    let (control, already) = match (head.verb, head.syntax.keyword) {
        ("START", "LISTENER") => (Control::StartListener(name()?), Reason::LISTENER_RUNNING),
        ("STOP", "LISTENER") => (Control::StopListener(name()?), Reason::LISTENER_STOPPED),
        ("START", "SERVICE") => (Control::StartService(name()?), Reason::SERVICE_RUNNING),
        ("STOP", "SERVICE") => (Control::StopService(name()?), Reason::SERVICE_STOPPED),
        ("STOP", "QMGR") => return Ok(Call::Control(Control::StopManager)),
        (_, "CHANNEL") => {
            command.needs_object = true;
            let pattern = Pattern::Exact(object.key(ObjectType::SenderChannel)?);
            return Ok(Call::Display(ObjectType::CHANNELS.into(), pattern));
        }
        // A display is answered only by a group that has a quorum.
        _ => return Ok(Call::Display(vec![ObjectType::QueueManager], Pattern::Prefix(String::new()))),
    };
    command.tolerated = (given.text("IGNSTATE") == "YES").then_some(already);
    Ok(Call::Control(control))
}
