//! Channel authentication records and authority records, whose names are profiles with wildcards.

use keelmq_model::{
    admin::{Alteration, AuthorityTarget, ObjectType, RuleAction, Value},
    attribute::RIGHTS,
};

use crate::{fault::Fault, given::Given, head::Head, parameter::Parameter};

const ADMINISTRATIVE: [&str; 6] = ["CHG", "CLR", "CTRL", "CTRLX", "DLT", "DSP"];

pub fn channel_rule(object: &Parameter, given: Given) -> Result<Alteration, Fault> {
    let action = match given.text("ACTION") {
        "REPLACE" => RuleAction::Replace,
        "REMOVE" => RuleAction::Remove,
        "REMOVEALL" => RuleAction::RemoveAll,
        _ => RuleAction::Add,
    };
    let mut attributes = given.attributes;
    if matches!(attributes.get("TYPE"), Some(Value::Text(word)) if word.ends_with("MAP")) {
        attributes.entry("USERSRC".into()).or_insert_with(|| Value::Text("MAP".into()));
    }
    Ok(Alteration::SetChannelRule { profile: object.key(ObjectType::ChannelRule)?.as_str().into(), action, attributes })
}

pub fn authority(head: Head, object: &Parameter, given: &Given) -> Result<Alteration, Fault> {
    let needs = |what| Err(Fault::syntax(object.at, format!("{} AUTHREC needs {what}", head.verb)));
    let class = given.text("OBJTYPE");
    let profile = match spelt(given.text("PROFILE")) {
        "@class" => "@class",
        _ if class == "QMGR" => "self",
        "" => return needs("PROFILE"),
        profile => profile,
    };
    let (groups, principals) = (given.list("GROUP").to_vec(), given.list("PRINCIPAL").to_vec());
    if groups.is_empty() && principals.is_empty() {
        return needs("GROUP or PRINCIPAL");
    }
    let target = AuthorityTarget { profile: profile.into(), class: class.into(), groups, principals };
    if head.verb == "DELETE" {
        return Ok(Alteration::DeleteAuthority { target });
    }
    let (added, removed) = (given.list("AUTHADD"), given.list("AUTHRMV"));
    if added.is_empty() && removed.is_empty() {
        return needs("AUTHADD or AUTHRMV");
    }
    // AUTHRMV(ALL) with AUTHADD(PUT) leaves PUT.
    let add = rights(added, |right| rights_of(class).split(' ').any(|known| known == right));
    let remove = rights(removed, |_| true).into_iter().filter(|right| !add.contains(right)).collect();
    Ok(Alteration::SetAuthority { target, add, remove })
}

/// Dumps write this special profile in either case.
fn spelt(profile: &str) -> &str {
    if profile.eq_ignore_ascii_case("@class") { "@class" } else { profile }
}

/// The single rights that `words` name. A word for several covers only those that `apply`.
fn rights(words: &[String], apply: impl Fn(&str) -> bool) -> Vec<String> {
    let names = |word: &str, right: &str| match word {
        "ALL" => right != "CRT" && apply(right),
        "ALLADM" => ADMINISTRATIVE.contains(&right) && apply(right),
        "ALLMQI" => !ADMINISTRATIVE.contains(&right) && !matches!(right, "CRT" | "SYSTEM") && apply(right),
        single => single == right,
    };
    RIGHTS.iter().filter(|right| words.iter().any(|word| names(word, right))).map(|right| (*right).into()).collect()
}

fn rights_of(class: &str) -> &'static str {
    match class {
        "QMGR" => "ALTUSR CHG CONNECT CTRL DLT DSP INQ SET SETALL SETID SYSTEM",
        "QUEUE" => "BROWSE CHG CLR DLT DSP GET INQ PASSALL PASSID PUT SET SETALL SETID",
        "TOPIC" => "CHG CLR CTRL DLT DSP PASSALL PASSID PUB RESUME SETALL SETID SUB",
        "CHANNEL" => "CHG CTRL CTRLX DLT DSP",
        "LISTENER" | "SERVICE" => "CHG CTRL DLT DSP",
        "AUTHINFO" | "NAMELIST" => "CHG DLT DSP INQ",
        "PROCESS" => "CHG DLT DSP INQ SET",
        "RQMNAME" => "PASSALL PASSID PUT SETALL SETID",
        _ => "CHG DLT DSP",
    }
}

/// Which records a DISPLAY wants, by their profiles.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Profiles {
    name: String,
    /// Also those that the name's wildcards cover.
    within: bool,
    /// Also those whose wildcards cover the name.
    around: bool,
    /// `*` stops at a dot, as it does in an authority record.
    dotted: bool,
}

impl Profiles {
    /// `None` wants all.
    pub fn parse(head: Head, object: &Parameter, given: &Given) -> Result<Option<Self>, Fault> {
        let dotted = head.syntax.keyword == "AUTHREC";
        let name: String = match spelt(given.text("PROFILE")) {
            "" if dotted => return Ok(None),
            "SELF" => "self".into(),
            profile if dotted => profile.into(),
            _ => object.key(ObjectType::ChannelRule)?.as_str().into(),
        };
        let (within, around) = match given.text("MATCH") {
            word @ ("RUNCHECK" | "MEMBERSHIP") => return Err(Fault::Unsupported(format!("MATCH({word})"))),
            "EXACT" => (false, false),
            "ALL" => (true, true),
            _ => (true, dotted),
        };
        Ok(Some(Self { name, within, around, dotted }))
    }

    pub fn has(&self, profile: &str) -> bool {
        profile == self.name
            || (self.within && (self.name == "*" || covers(&self.name, profile, self.dotted)))
            || (self.around && covers(profile, &self.name, self.dotted))
    }
}

fn covers(profile: &str, name: &str, dotted: bool) -> bool {
    let (pattern, text) = (profile.as_bytes(), name.as_bytes());
    // Whether the pattern so far can cover each start of the name.
    let mut reached: Vec<bool> = (0..=text.len()).map(|length| length == 0).collect();
    for (index, &sign) in pattern.iter().enumerate() {
        if sign == b'*' {
            let passes_dots = !dotted || pattern.get(index + 1) == Some(&b'*');
            (0..text.len()).for_each(|at| reached[at + 1] |= reached[at] && (passes_dots || text[at] != b'.'));
        } else {
            (0..text.len()).rev().for_each(|at| reached[at + 1] = reached[at] && (sign == b'?' || sign == text[at]));
            reached[0] = false;
        }
    }
    reached[text.len()] || (dotted && profile.strip_suffix(".**") == Some(name))
}
