//! Typed properties in JSON and on the command line.

use base64::{Engine, prelude::BASE64_STANDARD};
use keelmq_client::Property;
use serde_json::{Value, json};

/// Tools that hold every number as a double keep whole numbers exactly up to this.
const MAX_EXACT: u64 = 1 << 53;

/// A bare value where that would be read back as the same type, even after a pass through `jq`.
pub fn to_json(property: &Property) -> Value {
    match property {
        Property::Null => Value::Null,
        Property::Boolean(flag) => json!(flag),
        Property::Text(text) => json!(text),
        Property::Long(number) if number.unsigned_abs() <= MAX_EXACT => json!(number),
        Property::Double(number) if number.is_finite() && number.fract() != 0.0 => json!(number),
        Property::Byte(number) => json!({ "byte": number }),
        Property::Short(number) => json!({ "short": number }),
        Property::Int(number) => json!({ "int": number }),
        Property::Long(number) => json!({ "long": number.to_string() }),
        Property::Float(number) => json!({ "float": format!("{number:?}") }),
        Property::Double(number) => json!({ "double": format!("{number:?}") }),
        Property::Bytes(bytes) => json!({ "bytes": BASE64_STANDARD.encode(bytes) }),
    }
}

pub fn from_json(value: Value) -> Result<Property, String> {
    match value {
        Value::Null => return Ok(Property::Null),
        Value::Bool(flag) => return Ok(Property::Boolean(flag)),
        Value::String(text) => return Ok(Property::Text(text)),
        Value::Number(number) => return typed(if number.is_f64() { "double" } else { "long" }, &number.to_string()),
        Value::Object(object) if object.len() == 1 => match object.iter().next() {
            Some((kind, Value::String(text))) => return typed(kind, text),
            Some((kind, value @ (Value::Number(_) | Value::Bool(_)))) => return typed(kind, &value.to_string()),
            _ => {}
        },
        _ => {}
    }
    Err("write a string, number, true, false or null, or a type and value such as {\"int\": 5}".into())
}

/// Reads `NAME=TEXT` or `NAME:TYPE=VALUE`.
pub fn parse_property(text: &str) -> Result<(String, Property), String> {
    let (left, value) = text.split_once('=').ok_or("write NAME=TEXT or NAME:TYPE=VALUE, such as count:int=5")?;
    let (name, kind) = left.rsplit_once(':').unwrap_or((left, "text"));
    Ok((name.into(), typed(kind, value)?))
}

fn typed(kind: &str, text: &str) -> Result<Property, String> {
    // A number that is too large would be read as infinity.
    let is_meant = |is_infinite: bool| !is_infinite || !text.contains(|c: char| c.is_ascii_digit());
    let property = match kind {
        "text" => Some(text.into()),
        "null" => text.is_empty().then_some(Property::Null),
        "boolean" => text.parse().ok().map(Property::Boolean),
        "byte" => text.parse().ok().map(Property::Byte),
        "short" => text.parse().ok().map(Property::Short),
        "int" => text.parse().ok().map(Property::Int),
        "long" => text.parse().ok().map(Property::Long),
        "float" => text.parse().ok().filter(|number: &f32| is_meant(number.is_infinite())).map(Property::Float),
        "double" => text.parse().ok().filter(|number: &f64| is_meant(number.is_infinite())).map(Property::Double),
        "bytes" => BASE64_STANDARD.decode(text).ok().map(Property::Bytes),
        _ => {
            return Err(format!(
                "{kind:?} is not a type; use text, boolean, byte, short, int, long, float, double, bytes or null"
            ));
        }
    };
    property.ok_or_else(|| format!("{:?} is not a value of type {kind}", text.chars().take(60).collect::<String>()))
}
