//! The commands that go through the log.

use keelmq_model::{
    Reason,
    admin::{Alteration, ObjectType},
    attribute,
};

use crate::{fault::Fault, given::Given, head::Head, parameter::Parameter, parse::Command, security};

pub fn parse(object: &Parameter, parameters: &[&Parameter], command: &mut Command) -> Result<Alteration, Fault> {
    let head = command.head;
    let (kind, parameters) = take_type(head, object, parameters)?;
    let mut given = Given::read(head, object, head.sets_attributes().then_some(kind), &parameters)?;
    command.warnings.append(&mut given.warnings);
    command.tolerated = (given.text("IGNSTATE") == "YES").then_some(Reason::UNKNOWN_OBJECT_NAME);
    let find = |keyword| parameters.iter().find(|parameter| parameter.keyword == keyword);
    let alteration = match (head.verb, kind) {
        (_, ObjectType::QueueManager) => Alteration::AlterManager { attributes: given.attributes },
        (_, ObjectType::ChannelRule) => security::channel_rule(object, given)?,
        (_, ObjectType::AuthorityRecord) => security::authority(head, object, &given)?,
        ("DEFINE", _) => Alteration::Define {
            kind,
            name: object.key(kind)?,
            like: find("LIKE").map(|like| like.key(kind)).transpose()?,
            replace: given.text("REPLACE") == "REPLACE",
            attributes: given.attributes,
        },
        ("ALTER", _) => Alteration::Alter { kind, name: object.key(kind)?, attributes: given.attributes },
        ("CLEAR", _) => Alteration::Clear { queue: object.name()? },
        ("MOVE", _) => Alteration::Move {
            from: object.name()?,
            to: find("TOQLOCAL").unwrap_or(&object).name()?,
            add: given.text("TYPE") == "ADD",
        },
        _ => {
            let kind = if given.text("CHLTABLE") == "CLNTTBL" { ObjectType::ClientConnectionChannel } else { kind };
            Alteration::Delete { kind, name: object.key(kind)?, purge: given.text("PURGE") == "PURGE" }
        }
    };
    attribute::check(&alteration).map_err(Fault::Refused)?;
    Ok(alteration)
}

/// The type of object that is meant, and the parameters without the one that says so.
fn take_type<'a>(
    head: Head,
    object: &Parameter,
    parameters: &[&'a Parameter],
) -> Result<(ObjectType, Vec<&'a Parameter>), Fault> {
    let (syntax, mut rest) = (head.syntax, parameters.to_vec());
    if !syntax.states_type() || !head.sets_attributes() {
        return Ok((syntax.kinds[0].1, rest));
    }
    let words = syntax.type_words();
    let Some(index) = rest.iter().position(|parameter| parameter.keyword == syntax.type_keyword) else {
        let message =
            format!("{} {} needs {}, one of {}", head.verb, syntax.keyword, syntax.type_keyword, words.join(", "));
        let misspelt = rest.iter().find(|parameter| strsim::osa_distance(&parameter.keyword, syntax.type_keyword) <= 2);
        return Err(Fault::syntax(misspelt.unwrap_or(&object).at, message));
    };
    let word = rest.remove(index).choice(&words)?;
    let (_, kind) = syntax.kinds.iter().find(|(known, _)| *known == word).unwrap_or(&syntax.kinds[0]);
    Ok((*kind, rest))
}
