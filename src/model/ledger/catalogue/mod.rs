//! The definitions of objects. Only stated attributes are kept; the attribute tables supply the rest.
//!
//! Logs replay by these rules, so they must not depend on those tables.

mod security;
mod supplied;

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Name, Outcome, Reason, Refusal,
    admin::{ALTERED_MS, Alteration, Attributes, CREATED_MS, Key, ObjectType, Value},
};

/// The most objects in a group.
pub const MAX_OBJECTS: usize = 100_000;

/// The objects that an alteration made, changed or removed.
type Changed = Vec<(ObjectType, Key)>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Catalogue {
    manager: Attributes,
    objects: BTreeMap<ObjectType, BTreeMap<Key, Arc<Attributes>>>,
}

fn stamp(attributes: &mut Attributes, keyword: &str, time_ms: u64) {
    attributes.insert(keyword.to_owned(), Value::Number(time_ms as i64));
}

/// Blank if it is not stated.
fn text<'a>(attributes: &'a Attributes, keyword: &str) -> &'a str {
    match attributes.get(keyword) {
        Some(Value::Text(text)) => text,
        _ => "",
    }
}

impl Default for Catalogue {
    fn default() -> Self {
        Self::new()
    }
}

impl Catalogue {
    /// Holds the default objects.
    pub fn new() -> Self {
        let mut catalogue = Self { manager: Attributes::new(), objects: BTreeMap::new() };
        supplied::objects().for_each(|(kind, key, attributes)| catalogue.insert(kind, key, attributes));
        catalogue
    }

    /// Dates the queue manager and its default objects, if that has not been done. Returns whether it had not.
    pub fn found(&mut self, time_ms: u64) -> bool {
        let is_new = !self.manager.contains_key(CREATED_MS);
        if is_new {
            let objects = self.objects.values_mut().flat_map(BTreeMap::values_mut);
            for attributes in objects.map(Arc::make_mut).chain([&mut self.manager]) {
                stamp(attributes, CREATED_MS, time_ms);
                stamp(attributes, ALTERED_MS, time_ms);
            }
        }
        is_new
    }

    pub fn manager(&self) -> &Attributes {
        &self.manager
    }

    pub fn get(&self, kind: ObjectType, name: &str) -> Option<&Attributes> {
        self.objects.get(&kind)?.get(name).map(Arc::as_ref)
    }

    pub fn queue_type(&self, name: &str) -> Option<ObjectType> {
        ObjectType::QUEUES.iter().copied().find(|kind| self.get(*kind, name).is_some())
    }

    /// Every object but the queue manager.
    pub fn iter(&self) -> impl Iterator<Item = (ObjectType, &Key, &Attributes)> {
        self.objects.keys().flat_map(|kind| self.all(*kind).map(|(key, attributes)| (*kind, key, attributes)))
    }

    /// The objects of one type, in name order.
    pub fn all(&self, kind: ObjectType) -> impl Iterator<Item = (&Key, &Attributes)> {
        self.objects.get(&kind).into_iter().flatten().map(|(key, attributes)| (key, attributes.as_ref()))
    }

    /// How many objects [`Self::iter`] yields.
    pub fn count(&self) -> usize {
        self.objects.values().map(BTreeMap::len).sum()
    }

    /// Does all of it or nothing, and returns what changed. What concerns only messages changes nothing here.
    pub fn apply(&mut self, alteration: &Alteration, time_ms: u64) -> Result<Vec<(ObjectType, Key)>, Refusal> {
        match alteration {
            Alteration::AlterManager { attributes } => {
                self.manager.extend(attributes.clone());
                stamp(&mut self.manager, ALTERED_MS, time_ms);
                Ok(vec![(ObjectType::QueueManager, Key::default())])
            }
            Alteration::Define { kind, name, like, replace, attributes } => {
                let mut whole = self.starting_point(*kind, name, like.as_ref(), *replace)?;
                whole.extend(attributes.clone());
                self.store(*kind, name, whole, time_ms)
            }
            Alteration::Alter { kind, name, attributes } => {
                let mut whole = self.existing(*kind, name.as_str(), Reason::OBJECT_WRONG_TYPE)?.clone();
                whole.extend(attributes.clone());
                self.store(*kind, name, whole, time_ms)
            }
            Alteration::Delete { kind, name, .. } => self.delete(*kind, name),
            Alteration::SetChannelRule { profile, action, attributes } => {
                self.set_channel_rule(profile, *action, attributes, time_ms)
            }
            Alteration::SetAuthority { target, add, remove } => self.set_authority(target, add, remove, time_ms),
            Alteration::DeleteAuthority { target } => self.delete_authority(target),
            Alteration::Clear { .. } | Alteration::Move { .. } | Alteration::ResetStatistics { .. } => Ok(Vec::new()),
        }
    }

    /// Makes a local queue with the attributes of a model.
    pub fn create_dynamic(&mut self, model: &str, name: &Name, time_ms: u64) -> Outcome {
        let mut attributes = self.existing(ObjectType::ModelQueue, model, Reason::OBJECT_WRONG_TYPE)?.clone();
        if let Some(kind) = self.queue_type(name.as_str()) {
            let detail = format!("the {} {name} already exists; give the dynamic queue another name", kind.noun());
            return Err(Refusal::new(Reason::DYNAMIC_NAME_TAKEN, detail));
        }
        if text(&attributes, "DEFTYPE") != "TEMPDYN" {
            attributes.insert("DEFTYPE".into(), Value::Text("PERMDYN".into()));
        }
        self.store(ObjectType::LocalQueue, &name.into(), attributes, time_ms).map(drop)
    }

    /// `mistyped` is the reason to give if the name belongs to an object of another type.
    fn existing(&self, kind: ObjectType, name: &str, mistyped: Reason) -> Result<&Attributes, Refusal> {
        self.get(kind, name).ok_or_else(|| match self.rival(kind, name) {
            Some(rival) => Refusal::new(mistyped, format!("{name} is of type {}, not {}", rival.noun(), kind.noun())),
            None if kind == ObjectType::LocalQueue => Refusal::unknown_queue(name),
            None if ObjectType::CHANNELS.contains(&kind) => Refusal::unknown_object("channel", name),
            None if ObjectType::AUTHENTICATIONS.contains(&kind) => Refusal::unknown_object("AUTHINFO object", name),
            None => Refusal::unknown_object(kind.noun(), name),
        })
    }

    fn rival(&self, kind: ObjectType, name: &str) -> Option<ObjectType> {
        kind.rivals().find(|rival| self.get(*rival, name).is_some())
    }

    /// The attributes that a DEFINE starts from.
    fn starting_point(
        &self,
        kind: ObjectType,
        name: &Key,
        like: Option<&Key>,
        replace: bool,
    ) -> Result<Attributes, Refusal> {
        if !kind.is_definable() {
            return Err(Refusal::new(Reason::COMMAND_FAILED, format!("DEFINE cannot make a {}", kind.noun())));
        }
        if let Some(rival) = self.rival(kind, name.as_str()) {
            let reason = if replace { Reason::OBJECT_WRONG_TYPE } else { Reason::OBJECT_ALREADY_EXISTS };
            let detail = format!("the {} {name} already exists, and its type is fixed; delete it first", rival.noun());
            return Err(Refusal::new(reason, detail));
        }
        let old = self.get(kind, name.as_str());
        if old.is_some() && !replace {
            let detail = format!("{name} already exists; add REPLACE to define it again, or use ALTER");
            return Err(Refusal::new(Reason::OBJECT_ALREADY_EXISTS, detail));
        }
        let mut attributes = match like.map(Key::as_str).or(kind.template()) {
            Some(model) => self.existing(kind, model, Reason::LIKE_OBJECT_WRONG_TYPE)?.clone(),
            None => Attributes::new(),
        };
        for keyword in lifelong(kind) {
            if *keyword == "DEFTYPE" {
                attributes.remove(*keyword);
            }
            attributes.extend(old.and_then(|old| old.get(*keyword)).map(|value| ((*keyword).into(), value.clone())));
        }
        Ok(attributes)
    }

    fn store(&mut self, kind: ObjectType, key: &Key, mut whole: Attributes, time_ms: u64) -> Result<Changed, Refusal> {
        let old = self.get(kind, key.as_str());
        if let Some(old) = old {
            if let Some(keyword) = lifelong(kind).iter().find(|keyword| text(old, keyword) != text(&whole, keyword)) {
                let detail = format!("the {keyword} of {key} cannot change; delete it and define it again");
                return Err(Refusal::new(Reason::ATTR_VALUE_ERROR, detail));
            }
        } else {
            self.make_room(1)?;
            if kind == ObjectType::Topic {
                self.refuse_taken_topic(text(&whole, "TOPICSTR"))?;
            }
        }
        let created = old.and_then(|old| old.get(CREATED_MS)).cloned();
        whole.insert(CREATED_MS.into(), created.unwrap_or(Value::Number(time_ms as i64)));
        stamp(&mut whole, ALTERED_MS, time_ms);
        self.insert(kind, key.clone(), whole);
        Ok(vec![(kind, key.clone())])
    }

    fn make_room(&self, more: usize) -> Outcome {
        if self.count() + more > MAX_OBJECTS {
            let detail = format!("there can be at most {MAX_OBJECTS} objects; delete some");
            return Err(Refusal::new(Reason::RESOURCE_PROBLEM, detail));
        }
        Ok(())
    }

    fn refuse_taken_topic(&self, string: &str) -> Outcome {
        match self.all(ObjectType::Topic).find(|(_, other)| !string.is_empty() && text(other, "TOPICSTR") == string) {
            Some((other, _)) => {
                let detail = format!("the topic {other} already has this TOPICSTR; alter that one");
                Err(Refusal::new(Reason::TOPIC_STRING_ALREADY_EXISTS, detail))
            }
            None => Ok(()),
        }
    }

    fn insert(&mut self, kind: ObjectType, key: Key, attributes: Attributes) {
        self.objects.entry(kind).or_default().insert(key, Arc::new(attributes));
    }

    fn remove(&mut self, kind: ObjectType, keys: Vec<Key>) -> Changed {
        let objects = self.objects.entry(kind).or_default();
        keys.into_iter().filter(|key| objects.remove(key).is_some()).map(|key| (kind, key)).collect()
    }

    fn delete(&mut self, kind: ObjectType, name: &Key) -> Result<Changed, Refusal> {
        // Only a queue's DELETE states which of its family it is.
        let kind = self.rival(kind, name.as_str()).filter(|_| !ObjectType::QUEUES.contains(&kind)).unwrap_or(kind);
        self.existing(kind, name.as_str(), Reason::OBJECT_WRONG_TYPE)?;
        if kind.template() == Some(name.as_str()) {
            let detail = format!("{name} is a default object, which DEFINE copies from; it can only be altered");
            return Err(Refusal::new(Reason::COMMAND_FAILED, detail));
        }
        let mut changed = self.remove(kind, vec![name.clone()]);
        // Otherwise a later object of the name would inherit them.
        if let Some(class) = kind.authority_class() {
            changed.extend(self.remove_under(ObjectType::AuthorityRecord, &[name.as_str(), class]));
        }
        Ok(changed)
    }
}

/// The attributes that an object keeps for as long as it exists.
fn lifelong(kind: ObjectType) -> &'static [&'static str] {
    match kind {
        ObjectType::LocalQueue => &["DEFTYPE"],
        ObjectType::Topic => &["TOPICSTR"],
        ObjectType::Subscription => &["TOPICOBJ", "TOPICSTR"],
        _ => &[],
    }
}
