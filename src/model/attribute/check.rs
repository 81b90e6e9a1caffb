//! Vets an alteration before it is logged, which also bounds its size.

use super::{AUTHORITY_CLASS, Attribute, ENTITIES, Effect, Form, RIGHTS, RULE_TYPES, find, value_error};
use crate::{
    Name, Outcome, Reason, Refusal,
    admin::{Alteration, Attributes, AuthorityTarget, MAX_KEY_LENGTH, ObjectType, RuleAction, Value},
    name::MAX_NAME_LENGTH,
};

/// Refuses an alteration unless its names are sound and each attribute is known, settable and in range.
pub fn check(alteration: &Alteration) -> Outcome {
    match alteration {
        Alteration::AlterManager { attributes } => check_attributes(ObjectType::QueueManager, attributes),
        Alteration::Define { kind, name, like, attributes, .. } => {
            like.iter().chain([name]).try_for_each(|name| check_object(*kind, name.as_str()))?;
            check_attributes(*kind, attributes)
        }
        Alteration::Alter { kind, name, attributes } => {
            check_object(*kind, name.as_str())?;
            check_attributes(*kind, attributes)
        }
        Alteration::Delete { kind, name, .. } => check_object(*kind, name.as_str()),
        Alteration::SetChannelRule { profile, action, attributes } => {
            check_name(ObjectType::ChannelRule, profile).map_err(value_error)?;
            check_attributes(ObjectType::ChannelRule, attributes)?;
            check_rule(profile, *action, attributes)
        }
        Alteration::SetAuthority { target, add, remove } => {
            let sound = |rights: &Vec<String>| {
                rights.len() <= RIGHTS.len() && rights.iter().all(|right| RIGHTS.contains(&right.as_str()))
            };
            if !sound(add) || !sound(remove) {
                return Err(value_error(format!("an authority is one of {}", Form::Choice(RIGHTS))));
            }
            check_target(target)
        }
        Alteration::DeleteAuthority { target } => check_target(target),
        Alteration::Clear { .. } | Alteration::Move { .. } | Alteration::ResetStatistics { .. } => Ok(()),
    }
}

/// Says why `name` cannot be that of such an object, or the profile of such a record.
pub fn check_name(kind: ObjectType, name: &str) -> Result<(), String> {
    let (wildcards, most) = match kind {
        ObjectType::Subscription if name.is_empty() || name.ends_with(' ') || !Form::is_text(name) => {
            return Err(format!("a subscription's name is one line of 1 to {MAX_KEY_LENGTH} bytes"));
        }
        ObjectType::Subscription => return Ok(()),
        ObjectType::ChannelRule => ("*", MAX_NAME_LENGTH),
        ObjectType::AuthorityRecord => ("*?@", MAX_NAME_LENGTH),
        ObjectType::StorageClass => ("", 8),
        _ if kind == ObjectType::ClientConnectionChannel || ObjectType::CHANNELS.contains(&kind) => ("", 20),
        _ => ("", MAX_NAME_LENGTH),
    };
    // `Name` would forgive trailing blanks.
    Name::new(&(name.replace(|c| wildcards.contains(c), "A") + if name.ends_with(' ') { "A" } else { "" }))
        .map_err(|error| error.to_string())?;
    if name.len() > most {
        return Err(format!("this type of name has at most {most} characters, and this has {}", name.len()));
    }
    Ok(())
}

fn check_object(kind: ObjectType, name: &str) -> Outcome {
    if !kind.is_definable() {
        let detail = format!("DEFINE, DELETE and ALTER with a name do not apply to a {}", kind.noun());
        return Err(Refusal::new(Reason::COMMAND_FAILED, detail));
    }
    check_name(kind, name).map_err(value_error)
}

fn check_attributes(kind: ObjectType, attributes: &Attributes) -> Outcome {
    attributes.iter().try_for_each(|(keyword, value)| match find(kind, keyword) {
        Some(attribute) => check_value(attribute, value),
        None => {
            let start: String = keyword.chars().take(32).collect();
            Err(value_error(format!("this type of object has no attribute {start:?}")))
        }
    })
}

fn check_value(attribute: &Attribute, value: &Value) -> Outcome {
    let Attribute { keyword, default, help, form, effect, .. } = attribute;
    if !attribute.is_settable() {
        Err(value_error(format!("{keyword} is read-only")))
    } else if !form.admits(value) {
        Err(attribute.bad_value())
    } else if *form == Form::Secret && !value.is_blank() {
        Err(value_error(format!("{keyword} must be blank, because KeelMQ would have to log it in clear")))
    } else if *effect == Effect::Fixed && !value.is_blank() && attribute.default().as_ref() != Some(value) {
        Err(value_error(format!("{keyword} can only be {default} in this release, so leave it out. {help}")))
    } else {
        Ok(())
    }
}

fn check_rule(profile: &str, action: RuleAction, attributes: &Attributes) -> Outcome {
    let is = |keyword, word: &str| matches!(attributes.get(keyword), Some(Value::Text(text)) if text == word);
    let has = |keyword: &str| attributes.get(keyword).is_some_and(|value| !value.is_blank());
    let Some((rule_type, needed, narrowing)) = RULE_TYPES.iter().find(|(word, ..)| is("TYPE", word)) else {
        return Err(value_error("a channel authentication record needs a TYPE".into()));
    };
    let mut matching = RULE_TYPES.iter().flat_map(|(_, needed, narrowing)| narrowing.iter().chain([needed]));
    if let Some(alien) = matching.find(|keyword| has(keyword) && *keyword != needed && !narrowing.contains(keyword)) {
        return Err(value_error(format!("{alien} does not apply to TYPE({rule_type})")));
    }
    let empties_list = rule_type.starts_with("BLOCK") && action == RuleAction::Replace;
    if !has(needed) && action != RuleAction::RemoveAll && !empties_list {
        return Err(value_error(format!("TYPE({rule_type}) needs {needed}")));
    }
    if *rule_type == "BLOCKADDR" && profile != "*" {
        return Err(value_error("TYPE(BLOCKADDR) acts before a channel is known, so its profile is '*'".into()));
    }
    if is("USERSRC", "MAP") && !has("MCAUSER") && matches!(action, RuleAction::Add | RuleAction::Replace) {
        return Err(value_error("USERSRC(MAP), which is the default, needs MCAUSER".into()));
    }
    Ok(())
}

fn check_target(AuthorityTarget { profile, class, groups, principals }: &AuthorityTarget) -> Outcome {
    check_name(ObjectType::AuthorityRecord, profile).map_err(value_error)?;
    if !AUTHORITY_CLASS.words().contains(&class.as_str()) {
        return Err(value_error(format!("OBJTYPE takes {AUTHORITY_CLASS}")));
    }
    let entities = [&groups[..], principals].concat();
    if entities.is_empty() || entities.contains(&String::new()) || !ENTITIES.admits(&Value::List(entities)) {
        return Err(value_error(format!("GROUP and PRINCIPAL together take {ENTITIES}, with none blank")));
    }
    Ok(())
}
