//! Definitions as a script that makes them again.

use std::collections::BTreeMap;

use keelmq_model::{
    admin::{
        Attributes, Key,
        ObjectType::{self, *},
        Shown, Value,
    },
    attribute::{self, Attribute, Effect, Form},
    ledger::{Catalogue, Stated},
};

use crate::{
    selection::spell,
    syntax::{OBJECTS, Syntax},
};

type Objects<'a> = BTreeMap<(ObjectType, &'a Key), Attributes>;

/// The types of which [`dump`] needs every object.
pub fn dumped_types() -> Vec<ObjectType> {
    let changeable = |syntax: &&Syntax| syntax.verbs.iter().any(|(verb, _)| matches!(*verb, "ALTER" | "SET"));
    OBJECTS.iter().filter(changeable).flat_map(Syntax::types).collect()
}

/// A script that gives a new queue manager these objects and no others, leaving out temporary queues.
///
/// If it is `brief`, it leaves out what a new queue manager has anyway.
pub fn dump(objects: &[Shown], brief: bool) -> String {
    let (catalogue, nameless) = (Catalogue::new(), Key::default());
    let supplied = catalogue.iter().chain([(QueueManager, &nameless, catalogue.manager())]);
    let supplied: Objects = supplied
        .map(|(kind, name, stated)| {
            let mut attributes = stated.clone();
            attribute::complete(kind, &mut attributes);
            ((kind, name), settings(kind, &attributes))
        })
        .collect();
    let lasting =
        objects.iter().filter(|object| object.kind != LocalQueue || object.attributes.text("DEFTYPE") != "TEMPDYN");
    let wanted: Objects = lasting
        .map(|Shown { kind, name, attributes }| {
            ((*kind, if *kind == QueueManager { &nameless } else { name }), settings(*kind, attributes))
        })
        .collect();

    let mut script = String::new();
    let mut removed = Vec::new();
    for (&(kind, name), had) in &supplied {
        // A topic's string cannot be changed, only defined afresh.
        if wanted.get(&(kind, name)).is_none_or(|has| has.get("TOPICSTR") != had.get("TOPICSTR")) {
            script += &removal(kind, name, had);
            removed.push((kind, name.first_part()));
        }
    }
    // The templates come last, so that what they state reaches no other object.
    let is_template = |kind: ObjectType, name: &Key| kind.template() == Some(name.as_str());
    let mut ordered: Vec<_> = wanted.iter().collect();
    ordered.sort_by_key(|((kind, name), _)| (matches!(kind, ChannelRule | AuthorityRecord), is_template(*kind, name)));
    for (&(kind, name), attributes) in ordered {
        let is_as_supplied =
            supplied.get(&(kind, name)) == Some(attributes) && !removed.contains(&(kind, name.first_part()));
        if !brief || !is_as_supplied {
            script += &definition(kind, name, attributes, brief);
        }
    }
    script
}

/// The attributes that a command can state.
fn settings(kind: ObjectType, attributes: &Attributes) -> Attributes {
    let is_stated = |attribute: &Attribute| {
        kind == AuthorityRecord
            || (attribute.is_settable() && attribute.effect != Effect::Fixed && attribute.form != Form::Secret)
    };
    let stated = attributes.iter().filter(|(keyword, _)| attribute::find(kind, keyword).is_some_and(is_stated));
    stated.map(|(keyword, value)| (keyword.clone(), value.clone())).collect()
}

fn quoted(text: &str) -> String {
    format!("'{}'", if text.is_empty() { " ".into() } else { text.replace('\'', "''") })
}

fn object(kind: ObjectType, name: &Key) -> String {
    format!("{}({})", Syntax::of(kind).map_or("", |syntax| syntax.keyword), quoted(name.first_part()))
}

fn removal(kind: ObjectType, name: &Key, attributes: &Attributes) -> String {
    match kind {
        ChannelRule => format!("SET {} TYPE({}) ACTION(REMOVEALL)\n\n", object(kind, name), attributes.text("TYPE")),
        _ => format!("DELETE {} IGNSTATE(YES)\n\n", object(kind, name)),
    }
}

fn definition(kind: ObjectType, name: &Key, attributes: &Attributes, brief: bool) -> String {
    let stated = attributes.iter().filter_map(|(keyword, value)| {
        let attribute = attribute::find(kind, keyword)?;
        (!brief || attribute.default().as_ref() != Some(value)).then(|| setting(attribute, value))
    });
    let lines: Vec<String> = match kind {
        QueueManager => ["ALTER QMGR".into()].into_iter().chain(stated).collect(),
        ChannelRule => {
            let first = format!("SET {}", object(kind, name));
            [first].into_iter().chain(stated).chain(["ACTION(REPLACE)".into()]).collect()
        }
        AuthorityRecord => vec![
            format!("SET AUTHREC PROFILE({})", quoted(name.first_part())),
            format!("OBJTYPE({})", attributes.text("OBJTYPE")),
            format!("{}({})", attributes.text("ENTTYPE"), quoted(attributes.text("ENTITY"))),
            format!("AUTHADD({})", attributes.get("AUTHLIST").map(spell).unwrap_or_default()),
        ],
        _ => {
            let syntax = Syntax::of(kind).filter(|syntax| syntax.states_type());
            let typed = syntax.map(|syntax| format!("{}({})", syntax.type_keyword, syntax.type_word(kind)));
            let first = format!("DEFINE {}", object(kind, name));
            [first].into_iter().chain(typed).chain(stated).chain(["REPLACE".into()]).collect()
        }
    };
    lines.join(" +\n   ") + "\n\n"
}

fn setting(attribute: &Attribute, value: &Value) -> String {
    let written = match (attribute.form, value) {
        (Form::Flag(..), _) => return spell(value),
        (Form::List(_), Value::List(items)) if !items.is_empty() => {
            items.iter().map(|item| quoted(item)).collect::<Vec<_>>().join(", +\n      ")
        }
        (Form::Text(_) | Form::ObjectName | Form::List(_), _) => quoted(&spell(value)),
        _ => spell(value),
    };
    format!("{}({written})", attribute.keyword)
}
