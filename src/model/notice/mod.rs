//! The messages that the queue manager writes itself: reports, trigger messages and instrumentation events.

pub mod event;
pub mod report;
pub mod trigger;

use crate::{
    Message, Name, Property,
    admin::{Alteration, ObjectType, Value},
    operation::Change,
};

/// A message that gives the same facts twice: as properties, for selectors, and as a JSON object, for people.
fn message(facts: Vec<(&str, Property)>) -> Message {
    let json = |fact: &Property| match fact {
        Property::Int(number) => (*number).into(),
        Property::Long(number) => (*number).into(),
        Property::Text(text) => text.as_str().into(),
        _ => serde_json::Value::Null,
    };
    let object = facts.iter().map(|(name, fact)| ((*name).to_owned(), json(fact))).collect();
    Message { properties: facts.into_iter().collect(), ..Message::text(serde_json::Value::Object(object).to_string()) }
}

fn put(queue: Name, message: Message) -> Change {
    Change::Put { queue, parts: 0, message, unit: None }
}

fn alter(queue: &Name, words: &[(&str, &str)]) -> Change {
    let attributes = words.iter().map(|(keyword, word)| ((*keyword).into(), Value::Text((*word).into()))).collect();
    Change::Administer(Alteration::Alter { kind: ObjectType::LocalQueue, name: queue.clone().into(), attributes })
}
