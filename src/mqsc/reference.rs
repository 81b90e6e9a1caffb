//! The reference part of the manual, in Markdown.

use keelmq_model::{
    admin::ObjectType,
    attribute::{Attribute, Effect, Form},
    ledger::Catalogue,
};

use crate::{
    head::Head,
    selection::spell,
    syntax::{OBJECTS, Syntax},
};

const ACTED_ON: &str = "In effect";
const READ_ONLY: &str = "Read-only";
const STORED: &str = "Stored, with no effect";
const UNENFORCED: &str = "Stored, and protects nothing";
const UNREPORTED: &str = "Known, but not shown";

/// The commands, then each type's attributes by how KeelMQ treats them, then the default objects.
pub fn reference() -> String {
    let mut text = String::from("\n## Commands\n\n| Form | Success | Has no effect, because |\n|---|---|---|\n");
    for head in Head::all() {
        let (usage, caveat) = (head.usage().replace('|', "\\|"), head.caveat().unwrap_or_default());
        text += &format!("| `{usage}` | AMQ{}I | {caveat} |\n", head.id);
    }
    let has_table =
        |syntax: &&Syntax| !syntax.kinds.is_empty() && (syntax.noun != "queue" || syntax.keyword == "QUEUE");
    text.extend(OBJECTS.iter().filter(has_table).map(attributes));
    text + &default_objects()
}

fn attributes(syntax: &Syntax) -> String {
    let mut text = format!("\n## {} attributes\n", syntax.keyword);
    let has_types = syntax.kinds.len() > 1;
    for heading in [ACTED_ON, READ_ONLY, STORED, UNENFORCED, UNREPORTED] {
        let rows: Vec<_> = syntax.attributes().filter(|attribute| treatment(attribute) == heading).collect();
        if rows.is_empty() {
            continue;
        }
        text += &format!("\n### {heading}\n\n");
        if heading == UNREPORTED {
            text += &(rows.iter().map(|row| format!("`{}`", row.keyword)).collect::<Vec<_>>().join(", ") + "\n");
            continue;
        }
        let (title, rule) = if has_types { (" Types |", "---|") } else { ("", "") };
        text += &format!("| Attribute | Values | Default | Meaning |{title}\n|---|---|---|---|{rule}\n");
        for attribute in rows {
            let types: Vec<_> = attribute.only.iter().map(|kind| syntax.type_word(*kind)).collect();
            let types = format!(" {} |", if types.is_empty() { "all".into() } else { types.join(", ") });
            text += &format!("{}{}\n", row(attribute), if has_types { &types } else { "" });
        }
    }
    text
}

pub fn treatment(attribute: &Attribute) -> &'static str {
    match attribute.effect {
        Effect::Acts | Effect::Fixed => ACTED_ON,
        Effect::ReadOnly => READ_ONLY,
        Effect::Stored | Effect::Idle => STORED,
        Effect::Unenforced => UNENFORCED,
        Effect::Unreported => UNREPORTED,
    }
}

pub fn default_of(attribute: &Attribute) -> String {
    attribute.default().as_ref().map(spell).unwrap_or_default()
}

fn row(attribute: &Attribute) -> String {
    let default = default_of(attribute);
    let values = match attribute.form {
        _ if attribute.effect == Effect::Fixed => format!("only {default}"),
        Form::Text(_) if attribute.effect == Effect::ReadOnly => "text".into(),
        Form::ObjectName => "a name".into(),
        Form::Secret => "a password, which is not kept".into(),
        form => form.to_string(),
    };
    format!("| `{}` | {values} | {default} | {} |", attribute.keyword, attribute.help)
}

fn default_objects() -> String {
    let catalogue = Catalogue::new();
    let mut text =
        String::from("\n## Default objects\n\nDEFINE copies from those in bold.\n\n| Type | Names |\n|---|---|\n");
    for syntax in OBJECTS.iter().filter(|syntax| syntax.keyword != "QUEUE") {
        let written = |kind: ObjectType| {
            catalogue.all(kind).map(move |(name, _)| match kind.template() == Some(name.as_str()) {
                true => format!("**`{name}`**"),
                false => format!("`{name}`"),
            })
        };
        let names: Vec<String> = syntax.types().flat_map(written).collect();
        if !names.is_empty() {
            text += &format!("| {} | {} |\n", syntax.keyword, names.join(", "));
        }
    }
    text
}
