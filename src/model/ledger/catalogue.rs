//! The definitions of objects. Only stated attributes are kept; the attribute tables supply the rest.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Name, Reason, Refusal,
    admin::{Attributes, DEFAULT_LOCAL_QUEUE, ObjectType, Value},
    attribute::{ALTERED_MS, CREATED_MS},
};

/// The most objects in a group.
pub const MAX_OBJECTS: usize = 100_000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Catalogue {
    manager: Attributes,
    objects: BTreeMap<(ObjectType, Name), Arc<Attributes>>,
}

fn default_object(kind: ObjectType) -> Option<Name> {
    match kind {
        ObjectType::LocalQueue => Name::new(DEFAULT_LOCAL_QUEUE).ok(),
        ObjectType::QueueManager => None,
    }
}

fn stamp(attributes: &mut Attributes, keyword: &str, time_ms: u64) {
    attributes.insert(keyword.to_owned(), Value::Number(time_ms as i64));
}

impl Catalogue {
    /// Holds the default objects.
    pub(super) fn new() -> Self {
        let kind = ObjectType::LocalQueue;
        let objects = default_object(kind).map(|name| ((kind, name), Arc::default())).into_iter().collect();
        Self { manager: Attributes::new(), objects }
    }

    /// Dates the queue manager and its default objects, if that has not been done. Returns whether it had not.
    pub(super) fn found(&mut self, time_ms: u64) -> bool {
        let is_new = !self.manager.contains_key(CREATED_MS);
        if is_new {
            for attributes in self.objects.values_mut().map(Arc::make_mut).chain([&mut self.manager]) {
                stamp(attributes, CREATED_MS, time_ms);
                stamp(attributes, ALTERED_MS, time_ms);
            }
        }
        is_new
    }

    pub fn manager(&self) -> &Attributes {
        &self.manager
    }

    pub fn get(&self, kind: ObjectType, name: &Name) -> Option<&Attributes> {
        self.objects.get(&(kind, name.clone())).map(Arc::as_ref)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (ObjectType, &Name, &Attributes)> {
        self.objects.iter().map(|((kind, name), attributes)| (*kind, name, attributes.as_ref()))
    }

    pub(super) fn alter_manager(&mut self, stated: &Attributes, time_ms: u64) {
        self.manager.extend(stated.clone());
        stamp(&mut self.manager, ALTERED_MS, time_ms);
    }

    pub(super) fn define(
        &mut self,
        (kind, name): (ObjectType, &Name),
        like: Option<&Name>,
        replace: bool,
        stated: &Attributes,
        time_ms: u64,
    ) -> Result<(), Refusal> {
        let old = self.get(kind, name);
        if old.is_some() && !replace {
            let detail = format!("{name} already exists; add REPLACE to define it again, or use ALTER");
            return Err(Refusal::new(Reason::OBJECT_ALREADY_EXISTS, detail));
        }
        if old.is_none() && self.objects.len() >= MAX_OBJECTS {
            let detail = format!("{name} would be one more than the limit of {MAX_OBJECTS} objects; delete some");
            return Err(Refusal::new(Reason::RESOURCE_PROBLEM, detail));
        }
        let Some(model) = like.cloned().or_else(|| default_object(kind)) else {
            return Err(Refusal::new(Reason::COMMAND_FAILED, "a queue manager cannot be defined, only altered"));
        };
        let mut attributes = self.get(kind, &model).ok_or_else(|| Refusal::unknown_queue(model.as_str()))?.clone();
        attributes.extend(stated.clone());
        let created_ms = old.and_then(|old| super::queue::number(old, CREATED_MS));
        stamp(&mut attributes, CREATED_MS, created_ms.unwrap_or(time_ms));
        stamp(&mut attributes, ALTERED_MS, time_ms);
        self.objects.insert((kind, name.clone()), Arc::new(attributes));
        Ok(())
    }

    pub(super) fn alter(
        &mut self,
        (kind, name): (ObjectType, &Name),
        stated: &Attributes,
        time_ms: u64,
    ) -> Result<(), Refusal> {
        let old = self.objects.get_mut(&(kind, name.clone())).ok_or_else(|| Refusal::unknown_queue(name.as_str()))?;
        let attributes = Arc::make_mut(old);
        attributes.extend(stated.clone());
        stamp(attributes, ALTERED_MS, time_ms);
        Ok(())
    }

    pub(super) fn delete(&mut self, (kind, name): (ObjectType, &Name)) -> Result<(), Refusal> {
        if default_object(kind).as_ref() == Some(name) {
            let detail = format!("{name} is a default object, which DEFINE copies from; it can only be altered");
            return Err(Refusal::new(Reason::COMMAND_FAILED, detail));
        }
        self.objects.remove(&(kind, name.clone())).map(drop).ok_or_else(|| Refusal::unknown_queue(name.as_str()))
    }
}
