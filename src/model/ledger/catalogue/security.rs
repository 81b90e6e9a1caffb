//! Channel authentication records and authority records, which are told apart by more than a name.

use std::{collections::BTreeSet, ops::Bound};

use super::{Catalogue, Changed, text};
use crate::{
    Reason, Refusal,
    admin::{
        Attributes, AuthorityTarget, Key, MAX_LIST_LENGTH,
        ObjectType::{self, AuthorityRecord, ChannelRule},
        RuleAction, Value,
    },
};

/// Two rules are the same rule if they have the same profile and agree on these.
const IDENTITY: [&str; 6] = ["TYPE", "SSLPEER", "SSLCERTI", "CLNTUSER", "QMNAME", "ADDRESS"];

pub(super) fn rule_key(profile: &str, attributes: &Attributes) -> Key {
    Key::of_parts([profile].into_iter().chain(IDENTITY.map(|keyword| text(attributes, keyword))))
}

fn list<'a>(attributes: Option<&'a Attributes>, keyword: &str) -> &'a [String] {
    match attributes.and_then(|attributes| attributes.get(keyword)) {
        Some(Value::List(items)) => items,
        _ => &[],
    }
}

fn merge(old: &[String], add: &[String], remove: &[String]) -> Vec<String> {
    let mut items: BTreeSet<&String> = old.iter().chain(add).collect();
    remove.iter().for_each(|item| _ = items.remove(item));
    items.into_iter().cloned().collect()
}

impl Catalogue {
    pub(super) fn set_channel_rule(
        &mut self,
        profile: &str,
        action: RuleAction,
        stated: &Attributes,
        time_ms: u64,
    ) -> Result<Changed, Refusal> {
        let (key, rule_type) = (rule_key(profile, stated), text(stated, "TYPE"));
        let old = self.get(ChannelRule, key.as_str());
        let listed =
            [("BLOCKUSER", "USERLIST"), ("BLOCKADDR", "ADDRLIST")].into_iter().find(|(of, _)| *of == rule_type);
        match (action, old, listed) {
            (RuleAction::RemoveAll, ..) => Ok(self.remove_under(ChannelRule, &[profile, rule_type])),
            (RuleAction::Remove, None, _) => {
                let detail = format!("{profile} has no such {rule_type} rule; DISPLAY CHLAUTH(*) lists the rules");
                Err(Refusal::new(Reason::CHLAUTH_NOT_FOUND, detail))
            }
            (RuleAction::Remove, _, None) => Ok(self.remove(ChannelRule, vec![key])),
            (RuleAction::Add, Some(_), None) => {
                let detail = format!("{profile} already has this {rule_type} rule; add ACTION(REPLACE) to change it");
                Err(Refusal::new(Reason::CHLAUTH_ALREADY_EXISTS, detail))
            }
            (_, _, None) => self.store(ChannelRule, &key, stated.clone(), time_ms),
            (_, old, Some((_, keyword))) => {
                let old = old.filter(|_| action != RuleAction::Replace);
                let items = match (action, list(Some(stated), keyword)) {
                    (RuleAction::Remove, named) => merge(list(old, keyword), &[], named),
                    (_, named) => merge(list(old, keyword), named, &[]),
                };
                if items.is_empty() {
                    return Ok(self.remove(ChannelRule, vec![key]));
                }
                if items.len() > MAX_LIST_LENGTH {
                    let detail = format!("the {keyword} of {profile} would have over {MAX_LIST_LENGTH} entries");
                    return Err(Refusal::new(Reason::ATTR_VALUE_ERROR, detail));
                }
                let mut whole = old.cloned().unwrap_or_default();
                whole.extend(stated.clone());
                whole.insert(keyword.into(), Value::List(items));
                self.store(ChannelRule, &key, whole, time_ms)
            }
        }
    }

    pub(super) fn set_authority(
        &mut self,
        target: &AuthorityTarget,
        add: &[String],
        remove: &[String],
        time_ms: u64,
    ) -> Result<Changed, Refusal> {
        self.make_room(records(target).filter(|(key, _)| self.get(AuthorityRecord, key.as_str()).is_none()).count())?;
        let mut changed = Vec::new();
        for (key, mut attributes) in records(target) {
            let rights = merge(list(self.get(AuthorityRecord, key.as_str()), "AUTHLIST"), add, remove);
            attributes.insert("AUTHLIST".into(), Value::List(rights));
            changed.extend(self.store(AuthorityRecord, &key, attributes, time_ms)?);
        }
        Ok(changed)
    }

    pub(super) fn delete_authority(&mut self, target: &AuthorityTarget) -> Result<Changed, Refusal> {
        let changed = self.remove(AuthorityRecord, records(target).map(|(key, _)| key).collect());
        if changed.is_empty() {
            let detail = format!("{} has no such authority record; DISPLAY AUTHREC lists them", target.profile);
            return Err(Refusal::new(Reason::UNKNOWN_OBJECT_NAME, detail));
        }
        Ok(changed)
    }

    /// Removes the records whose keys start with these parts.
    pub(super) fn remove_under(&mut self, kind: ObjectType, parts: &[&str]) -> Changed {
        let start = Key::of_parts(parts.iter().copied());
        let onwards = (Bound::Included(start.as_str()), Bound::Unbounded);
        let keys = self.objects.get(&kind).into_iter().flat_map(|objects| objects.range::<str, _>(onwards));
        let keys = keys.map(|(key, _)| key).take_while(|key| key.as_str().starts_with(start.as_str()));
        self.remove(kind, keys.cloned().collect())
    }
}

/// The key and the identifying attributes of each record.
fn records(target: &AuthorityTarget) -> impl Iterator<Item = (Key, Attributes)> {
    let groups = target.groups.iter().map(|group| ("GROUP", group));
    groups.chain(target.principals.iter().map(|user| ("PRINCIPAL", user))).map(|(sort, entity)| {
        let identity = [("OBJTYPE", target.class.as_str()), ("ENTTYPE", sort), ("ENTITY", entity)];
        let key = Key::of_parts([target.profile.as_str()].into_iter().chain(identity.map(|(_, value)| value)));
        (key, identity.into_iter().map(|(keyword, value)| (keyword.into(), Value::Text(value.into()))).collect())
    })
}
