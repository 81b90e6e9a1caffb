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

#[cfg(test)]
mod tests {
    use super::{
        event::Performance,
        trigger::{Occasion, Triggers},
    };
    use crate::{
        admin::{Alteration, ObjectType},
        ledger::{
            News,
            tests::{Rig, attributes, name},
        },
        operation::{Change, ConversationId, RequestId, UnitId},
    };

    #[test]
    fn overlapping_depth_limits_raise_no_endless_events() {
        let (mut rig, mut performance) =
            (Rig::new(&[("MAXDEPTH", "10"), ("QDPHIEV", "ENABLED"), ("QDEPTHHI", "10")]), Performance::default());
        rig.change(Change::Administer(Alteration::AlterManager { attributes: attributes(&[("PERFMEV", "ENABLED")]) }))
            .unwrap();
        rig.put("m").unwrap();
        let high = performance.consider(&rig.ledger, &name("Q"), &News::default(), false).unwrap();
        high.into_iter().for_each(|change| rig.change(change).unwrap());
        assert_eq!(performance.redefined(&rig.ledger, &name("Q")), None);
    }

    #[test]
    fn a_message_that_a_unit_of_work_has_got_does_not_trigger() {
        let mut rig =
            Rig::new(&[("TRIGGER", "TRIGGER"), ("INITQ", "SYSTEM.DEFAULT.INITIATION.QUEUE"), ("PROCESS", "P")]);
        let (kind, attributes) = (ObjectType::Process, attributes(&[]));
        rig.change(Change::Administer(Alteration::Define {
            kind,
            name: "P".into(),
            like: None,
            replace: false,
            attributes,
        }))
        .unwrap();
        rig.put("m").unwrap();
        let (mut triggers, queue) = (Triggers::default(), name("Q"));
        triggers.redefined(&rig.ledger, &queue, 0);
        let mut fires =
            |rig: &Rig| triggers.consider(&rig.ledger, (&queue, Occasion::Backlog), |open| *open != queue, 0).is_some();
        assert!(fires(&rig));
        let unit = UnitId { id: RequestId { conversation: ConversationId([1; 16]), sequence: 1 }, since: Some(0) };
        rig.change(Change::Enlist { unit, queue: name("Q"), keys: rig.keys() }).unwrap();
        assert!(!fires(&rig));
    }
}
