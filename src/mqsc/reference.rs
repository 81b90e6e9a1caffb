//! The attribute reference of the manual, in Markdown.

use keelmq_model::attribute::{self, Attribute, Effect, Form};

use crate::{selection::spell, vocabulary::OBJECTS};

/// A section for each type of object, with a table for each way in which KeelMQ treats its attributes.
pub fn reference() -> String {
    let mut text = String::new();
    for syntax in OBJECTS {
        text += &format!("\n## {} attributes\n", syntax.keyword);
        for heading in [ACTED_ON, READ_ONLY, STORED, UNENFORCED, UNREPORTED] {
            let table = attribute::table(syntax.kind);
            let rows: String = table.filter(|attribute| heading_of(attribute) == heading).map(row).collect();
            if !rows.is_empty() {
                text += &format!("\n### {heading}\n\n| Attribute | Values | Default | Meaning |\n|---|---|---|---|\n");
                text += &rows;
            }
        }
    }
    text
}

const ACTED_ON: &str = "In effect";
const READ_ONLY: &str = "Read-only";
const STORED: &str = "Stored, with no effect";
const UNENFORCED: &str = "Security settings that protect nothing";
const UNREPORTED: &str = "Known, but not shown";

fn heading_of(attribute: &Attribute) -> &'static str {
    match attribute.effect {
        Effect::Acts | Effect::Fixed => ACTED_ON,
        Effect::ReadOnly => READ_ONLY,
        Effect::Stored | Effect::Idle => STORED,
        Effect::Unenforced => UNENFORCED,
        Effect::Unreported => UNREPORTED,
    }
}

fn row(attribute: &Attribute) -> String {
    let default = attribute.default().as_ref().map(spell).unwrap_or_default();
    let values = match attribute.form {
        _ if attribute.effect == Effect::Fixed => format!("only {default}"),
        Form::ObjectName => "a name".into(),
        Form::Secret => "a password, which is not kept".into(),
        form => form.to_string(),
    };
    format!("| `{}` | {values} | {default} | {} |\n", attribute.keyword, attribute.help)
}
