//! The first two words of a command, and what may follow them beside attributes.

use keelmq_model::attribute::{AUTHORITY_CLASS, Attribute, ENTITIES, Effect::*, Form, Form::*, RIGHTS, UNSET, row};

use crate::{
    fault::Fault,
    parameter::Parameter,
    syntax::{OBJECTS, Syntax},
    vocabulary::{COMMANDS, ENDINGS, unabbreviated},
};

/// A verb and a type that KeelMQ supports together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    pub verb: &'static str,
    pub syntax: &'static Syntax,
    /// The message id of its success.
    pub id: u16,
}

/// Whether a name follows the type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Never,
    Optional,
    Always,
}

const fn option(keyword: &'static str, form: Form, help: &'static str) -> Attribute {
    row(Acts, keyword, form, UNSET, help)
}

/// An option of a command that has no effect as a whole.
const fn inert(keyword: &'static str, form: Form) -> Attribute {
    option(keyword, form, "Checked, and otherwise ignored.")
}

const NO_YES: Form = Choice(&["NO", "YES"]);
const DISPOSITIONS: Form = Choice(&["SHARED", "QMGR", "COPY", "GROUP", "PRIVATE"]);
const AUTHORITY_WORDS: &[&str] = &{
    let mut words = ["NONE"; RIGHTS.len() + 4];
    (words[0], words[1], words[2]) = ("ALL", "ALLADM", "ALLMQI");
    words.split_at_mut(4).1.copy_from_slice(RIGHTS);
    words
};

const LIKE: Attribute = option("LIKE", Text(10_240), "The object to copy unstated attributes from.");
const REPLACE: Attribute = option("REPLACE", Flag("REPLACE", "NOREPLACE"), "Whether it may exist already.");
const FORCE: Attribute = option("FORCE", Flag("FORCE", "FORCE"), "Always in force: no change waits for an open queue.");
const PURGE: Attribute = option("PURGE", Flag("PURGE", "NOPURGE"), "Whether its messages go with it.");
const IGNSTATE: Attribute = option("IGNSTATE", NO_YES, "Whether it succeeds if things are already so.");
const AUTHREC: Attribute = row(Stored, "AUTHREC", NO_YES, "YES", "Its authority records always go with it.");
const SHARED: Attribute = row(Fixed, "QSGDISP", DISPOSITIONS, "SHARED", "Every queue is shared by the whole group.");
const GROUPWIDE: Attribute = row(Stored, "QSGDISP", DISPOSITIONS, "GROUP", "Every definition is the whole group's.");
const CHLDISP: Attribute = inert("CHLDISP", Choice(&["DEFAULT", "PRIVATE", "SHARED", "FIXSHARED"]));
const CHLTYPE: Attribute = inert("CHLTYPE", Choice(&["AMQP", "MQTT"]));
const CLIENTID: Attribute = inert("CLIENTID", Text(256));
const CLUSTER: Attribute = inert("CLUSTER", ObjectName);
const CLUSNL: Attribute = inert("CLUSNL", ObjectName);
const PROFILE: Attribute = option("PROFILE", Text(48), "The objects' name, in which `?`, `*` and `**` are wildcards.");
const OBJTYPE: Attribute = option("OBJTYPE", AUTHORITY_CLASS, "The objects' type.");
const GROUP: Attribute = option("GROUP", ENTITIES, "The groups.");
const PRINCIPAL: Attribute = option("PRINCIPAL", ENTITIES, "The users.");
const SERVCOMP: Attribute = inert("SERVCOMP", Text(48));

impl Head {
    /// Every command that KeelMQ has.
    pub fn all() -> impl Iterator<Item = Self> {
        OBJECTS.iter().flat_map(|syntax| syntax.verbs.iter().map(move |&(verb, id)| Self { verb, syntax, id }))
    }

    /// The words are in upper case, and may be abbreviated.
    pub fn find(verb: &str, object: &str) -> Option<Self> {
        Self::all().find(|head| head.verb == unabbreviated(verb) && head.syntax.keyword == unabbreviated(object))
    }

    pub fn parse(verb: &Parameter, object: Option<&Parameter>) -> Result<Self, Fault> {
        let Some((full_verb, types)) = COMMANDS.iter().find(|(known, _)| *known == unabbreviated(&verb.keyword)) else {
            if OBJECTS.iter().any(|syntax| syntax.attribute(&verb.keyword).is_some()) || verb.keyword == "REPLACE" {
                return Err(verb.fault("is not a command; does the line before need to end with +?"));
            }
            let verbs = COMMANDS.iter().map(|(verb, _)| *verb).chain(ENDINGS);
            return Err(Fault::misspelt(verb.at, format!("{} is not a command", verb.keyword), &verb.keyword, verbs));
        };
        let object =
            object.filter(|_| verb.values.is_empty()).ok_or_else(|| verb.fault("needs a type of object next"))?;
        let keyword = unabbreviated(&object.keyword);
        if !types.split(' ').any(|known| known == keyword) {
            let message = format!("{full_verb} has no type of object {keyword}");
            let meant = if keyword == "QUEUE" { "QLOCAL" } else { keyword };
            return Err(Fault::misspelt(object.at, message, meant, types.split(' ')));
        }
        Self::find(full_verb, keyword).ok_or_else(|| Fault::Unsupported(format!("{full_verb} {keyword}")))
    }

    pub fn naming(self) -> Naming {
        match (self.verb, self.syntax.keyword) {
            (_, "QMGR" | "QMSTATUS" | "AUTHREC" | "CHINIT") => Naming::Never,
            ("START" | "STOP", "LISTENER") | (_, "SECURITY") => Naming::Optional,
            _ => Naming::Always,
        }
    }

    pub fn sets_attributes(self) -> bool {
        matches!((self.verb, self.syntax.keyword), ("DEFINE" | "ALTER", _) | ("SET", "CHLAUTH"))
    }

    #[rustfmt::skip]
    pub fn options(self) -> &'static [Attribute] {
        match (self.verb, self.syntax.keyword) {
            ("DEFINE", "QLOCAL") => &[LIKE, REPLACE, FORCE],
            ("DEFINE", "QALIAS" | "QMODEL" | "QREMOTE") => &[LIKE, REPLACE, FORCE, GROUPWIDE],
            ("DEFINE", _) => &[LIKE, REPLACE, GROUPWIDE],
            ("ALTER", "QMGR" | "QLOCAL") => &[FORCE],
            ("ALTER", "QALIAS" | "QMODEL" | "QREMOTE") => &[FORCE, GROUPWIDE],
            ("ALTER", _) => &[GROUPWIDE],
            ("DELETE", "QLOCAL") => &[PURGE, IGNSTATE, AUTHREC, SHARED],
            ("DELETE", "CHANNEL") => const { &[
                option("CHLTABLE", Choice(&["QMGRTBL", "CLNTTBL"]), "CLNTTBL deletes the CLNTCONN of this name."),
                CHLTYPE, IGNSTATE, GROUPWIDE,
            ] },
            ("DELETE", "AUTHREC") => &[OBJTYPE, PROFILE, GROUP, PRINCIPAL, IGNSTATE],
            ("DELETE", _) => &[IGNSTATE, AUTHREC, GROUPWIDE],
            ("CLEAR", "QLOCAL") => &[SHARED],
            ("CLEAR", _) => const { &[
                inert("CLRTYPE", Choice(&["RETAINED"])), inert("SCOPE", Choice(&["LOCAL", "GLOBAL"])),
            ] },
            ("MOVE", _) => const { &[
                option("TOQLOCAL", ObjectName, "Where the messages go."),
                option("TYPE", Choice(&["MOVE", "ADD"]), "ADD allows that queue to have messages already."),
                SHARED,
            ] },
            ("SET", "CHLAUTH") => const { &[
                option("ACTION", Choice(&["ADD", "REPLACE", "REMOVE", "REMOVEALL"]), "What to do with the rule."),
            ] },
            ("SET", _) => const { &[
                OBJTYPE, PROFILE, GROUP, PRINCIPAL,
                option("AUTHADD", Choices(AUTHORITY_WORDS), "The authorities to give."),
                option("AUTHRMV", Choices(AUTHORITY_WORDS), "The authorities to take away."),
                SERVCOMP,
            ] },
            ("DISPLAY", "AUTHREC") => const { &[
                PROFILE, GROUP, PRINCIPAL,
                option("MATCH", Choice(&["PROFILE", "EXACT", "MEMBERSHIP"]), "EXACT takes PROFILE letter for letter."),
                SERVCOMP,
            ] },
            ("DISPLAY", "CHLAUTH") => const { &[
                option("MATCH", Choice(&["GENERIC", "EXACT", "ALL", "RUNCHECK"]),
                    "EXACT takes the name letter for letter, and ALL shows every rule that covers it."),
            ] },
            ("DISPLAY", "QSTATUS") => const { &[
                option("OPENTYPE", Choice(&["ALL", "INPUT", "OUTPUT"]), "Which handles."),
            ] },
            ("DISPLAY", "SUB") => const { &[inert("DISTYPE", Choice(&["RESOLVED", "DEFINED"]))] },
            ("START", "CHANNEL") => &[IGNSTATE, CHLDISP, CHLTYPE],
            ("STOP", "CHANNEL") => const { &[
                IGNSTATE, inert("MODE", Choice(&["QUIESCE", "FORCE", "TERMINATE"])),
                inert("STATUS", Choice(&["STOPPED", "INACTIVE"])), inert("CONNAME", Text(264)),
                inert("QMNAME", ObjectName), CHLDISP, CHLTYPE, CLIENTID,
            ] },
            ("RESET", "CHANNEL") => const { &[inert("SEQNUM", Number(1, 999_999_999, &[])), CHLDISP] },
            ("RESOLVE", _) => const { &[inert("ACTION", Choice(&["COMMIT", "BACKOUT"])), CHLDISP] },
            ("PURGE", _) => &[CHLTYPE, CLIENTID],
            ("START", "CHINIT") => const { &[inert("INITQ", ObjectName)] },
            ("STOP", "QMGR") => const { &[
                row(Stored, "MODE", Choice(&["QUIESCE", "FORCE", "RESTART"]), "QUIESCE", "A member always quiesces."),
            ] },
            ("START" | "STOP", _) => &[IGNSTATE],
            ("REFRESH", "SECURITY") => const { &[inert("TYPE", Choice(&["AUTHSERV", "CONNAUTH", "SSL", "CLASSES"]))] },
            ("REFRESH", "CLUSTER") => const { &[inert("REPOS", NO_YES)] },
            ("REFRESH", _) => const { &[
                inert("TYPE", Choice(&["CONFIGEV", "EARLY", "EXPIRY", "PROXYSUB"])), inert("NAME", Text(48)),
                inert("OBJECT", Text(8)), inert("INCLINT", Number(0, 999_999, &[])),
            ] },
            ("RESET", "CLUSTER") => const { &[
                inert("ACTION", Choice(&["FORCEREMOVE"])), inert("QMNAME", ObjectName), inert("QMID", Text(48)),
                inert("QUEUES", NO_YES),
            ] },
            ("RESET", "QMGR") => const { &[
                inert("TYPE", Choice(&["ADVANCELOG", "ARCHLOG", "PUBSUB", "REDUCELOG", "STATISTICS"])),
                inert("CHILD", ObjectName), inert("PARENT", ObjectName), inert("ARCHIVED", Text(48)),
            ] },
            ("SUSPEND", _) => const { &[CLUSTER, CLUSNL, inert("MODE", Choice(&["QUIESCE", "FORCE"]))] },
            ("RESUME", _) => &[CLUSTER, CLUSNL],
            _ => &[],
        }
    }

    /// The parameters that it cannot do without.
    pub fn required(self) -> &'static [&'static str] {
        match (self.verb, self.syntax.keyword) {
            ("MOVE", _) => &["TOQLOCAL"],
            ("SET" | "DELETE", "AUTHREC") => &["OBJTYPE"],
            ("SET", "CHLAUTH") | ("REFRESH" | "RESET", "QMGR") => &["TYPE"],
            ("RESOLVE", _) | ("RESET", "CLUSTER") => &["ACTION"],
            _ => &[],
        }
    }

    /// Why it has no effect, if it has none.
    pub fn caveat(self) -> Option<&'static str> {
        match (self.verb, self.syntax.keyword) {
            ("SUSPEND" | "RESUME", _) => Some("this release joins no cluster"),
            ("REFRESH", "QMGR") => Some("messages expire on time, and this release refreshes nothing else"),
            ("RESET", "QMGR") => Some("the log looks after itself, and this release resets nothing else"),
            ("DISPLAY", _) => None,
            ("DELETE", _) if !self.syntax.is_security => None,
            _ => Some(self.syntax.caveat).filter(|caveat| !caveat.is_empty()),
        }
    }

    /// Its form, on one line.
    pub fn usage(self) -> String {
        let Self { verb, syntax, .. } = self;
        let name = match self.naming() {
            Naming::Never => "",
            Naming::Optional => "[(name)]",
            Naming::Always => "(name)",
        };
        let mut words = vec![format!("{verb} {}{name}", syntax.keyword)];
        let types = format!("{}({})", syntax.type_keyword, syntax.type_words().join("|"));
        if self.sets_attributes() {
            words.extend(syntax.states_type().then_some(types));
            words.extend(self.required().iter().map(|keyword| format!("{keyword}(value)")));
        } else if verb == "DISPLAY" && syntax.kinds.len() > 1 {
            words.push(format!("[{types}]"));
        }
        for option in self.options().iter().filter(|option| option.effect == Acts) {
            let word = match option.form {
                Flag(word, _) => word.into(),
                Choice(choices) if choices.len() <= 4 => format!("{}({})", option.keyword, choices.join("|")),
                _ => format!("{}(value)", option.keyword),
            };
            words.push(if self.required().contains(&option.keyword) { word } else { format!("[{word}]") });
        }
        if self.sets_attributes() {
            words.push("[attribute(value)]...".into());
        } else if verb == "DISPLAY" && !syntax.kinds.is_empty() {
            words.extend((self.naming() == Naming::Always).then(|| "[WHERE(attribute operator value)]".into()));
            words.push("[ALL] [attribute]...".into());
        }
        words.join(" ")
    }
}
