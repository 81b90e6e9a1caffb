//! A message as one line of JSON, which holds all that is needed to put it again.

mod property;
#[cfg(test)]
mod tests;
mod words;

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use keelmq_client::{
    DeadLetter, Descriptor, Format, Membership, Message, Name, Properties, Reason, Segment, Whole, typed_properties,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use self::{
    property::parse_property,
    words::{FormatName, IdText, Kind, Report},
};

/// Every field may be left out, except that there is one body.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object, such as {\"text\": \"hello\"}")]
pub struct Line {
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    base64: Option<String>,
    format: Option<FormatName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    properties: Option<BTreeMap<String, Value>>,
    /// When this is given, `properties` is only a view of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    amqp_properties: Option<String>,
    message_id: Option<IdText>,
    #[serde(skip_serializing_if = "Option::is_none")]
    correlation_id: Option<IdText>,
    #[serde(rename = "type")]
    kind: Option<Kind>,
    priority: Option<u8>,
    persistent: Option<bool>,
    put_time_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expiry_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    deliver_at_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reply_to: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reply_to_manager: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reports: Option<Vec<Report>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    feedback: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    encoding: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ccsid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    application: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<Group>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dead_letter: Option<Header>,
    /// These two describe a delivery, so a put passes over them.
    #[serde(skip_serializing_if = "Option::is_none")]
    backout_count: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    redelivered: Option<bool>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with id, sequence and last")]
struct Group {
    id: IdText,
    sequence: u32,
    #[serde(default)]
    last: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    segment: Option<Piece>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with offset and last")]
struct Piece {
    offset: u32,
    #[serde(default)]
    last: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with reason, queue and time_ms")]
struct Header {
    reason: Reason,
    queue: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    manager: Option<Name>,
    time_ms: u64,
}

impl Line {
    pub fn of(Whole { message, backout_count, redelivered, .. }: &Whole) -> Self {
        // Naming every field makes a new one an error here, and not something that an unload leaves behind.
        let Descriptor {
            message_id,
            correlation_id,
            priority,
            persistent,
            lifetime_ms,
            put_time_ms,
            deliver_at_ms,
            kind,
            reply_to,
            reply_to_manager,
            reports,
            feedback,
            format,
            encoding,
            ccsid,
            user,
            application,
            group,
            dead_letter,
        } = message.descriptor.clone();
        let is_legible = |text: &&str| !text.contains(|c: char| c.is_ascii_control() && !c.is_ascii_whitespace());
        let text = str::from_utf8(&message.body).ok().filter(|_| format != Format::Amqp).filter(is_legible);
        let properties = typed_properties(message);
        Self {
            text: text.map(String::from),
            base64: text.is_none().then(|| BASE64_STANDARD.encode(&message.body)),
            format: Some(FormatName(format)),
            properties: (!properties.is_empty())
                .then(|| properties.iter().map(|(name, value)| (name.clone(), property::to_json(value))).collect()),
            amqp_properties: match &message.properties {
                Properties::Amqp(encoded) => Some(BASE64_STANDARD.encode(encoded)),
                Properties::Typed(_) => None,
            },
            message_id: message_id.map(IdText),
            correlation_id: correlation_id.map(IdText),
            kind: Some(Kind(kind)),
            priority,
            persistent,
            put_time_ms,
            expiry_ms: lifetime_ms,
            deliver_at_ms,
            reply_to,
            reply_to_manager,
            reports: Some(Report::list(reports)).filter(|reports| !reports.is_empty()),
            feedback: (feedback != 0).then_some(feedback),
            encoding,
            ccsid,
            user,
            application,
            group: group.map(|Membership { id, sequence, is_last, segment }| Group {
                id: IdText(id),
                sequence,
                last: is_last,
                segment: segment.map(|Segment { offset, is_last }| Piece { offset, last: is_last }),
            }),
            dead_letter: dead_letter.map(|header| {
                let DeadLetter { reason, queue, manager, time_ms } = *header;
                Header { reason, queue, manager, time_ms }
            }),
            backout_count: (*backout_count > 0).then_some(*backout_count),
            redelivered: redelivered.then_some(true),
        }
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        if !text.trim_start().starts_with('{') {
            return Err("it is not a JSON object; write one on each line, such as {\"text\": \"hello\"}".into());
        }
        serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text))
            .map_err(|error| (error.path().to_string(), error.into_inner()))
            .and_then(|line| match serde_json::from_str::<serde::de::IgnoredAny>(text) {
                Ok(_) => Ok(line),
                Err(trailing) => Err((String::new(), trailing)),
            })
            .map_err(|(field, error)| {
                let (said, column) = (error.to_string(), error.column());
                let said = said.rsplit_once(" at line ").map_or(&said[..], |(said, _)| said);
                match error.is_data() {
                    true if field != "." => format!("{field}: {said}"),
                    true => said.into(),
                    false => format!("{said} at column {column}; write one whole object on each line, as `jq -c` does"),
                }
            })
    }

    /// The message, with `defaults` and `format` for what the line leaves out.
    pub fn into_message(self, defaults: &Message, format: Option<Format>) -> Result<Message, String> {
        let (body, natural) = match (self.text, self.base64) {
            (Some(text), None) => (text.into_bytes(), Format::Text),
            (None, Some(encoded)) => (decode("base64", &encoded)?, Format::Bytes),
            _ => return Err("give the body as either \"text\" or \"base64\"".into()),
        };
        let given = defaults.descriptor.clone();
        let descriptor = Descriptor {
            message_id: self.message_id.map(|id| id.0).or(given.message_id),
            correlation_id: self.correlation_id.map(|id| id.0).or(given.correlation_id),
            priority: self.priority.or(given.priority),
            persistent: self.persistent.or(given.persistent),
            lifetime_ms: self.expiry_ms.or(given.lifetime_ms),
            put_time_ms: self.put_time_ms,
            deliver_at_ms: self.deliver_at_ms,
            kind: self.kind.map_or(given.kind, |kind| kind.0),
            reply_to: self.reply_to.or(given.reply_to),
            reply_to_manager: self.reply_to_manager.or(given.reply_to_manager),
            reports: self.reports.as_deref().map_or(given.reports, Report::gather),
            feedback: self.feedback.unwrap_or(given.feedback),
            format: self.format.map(|name| name.0).or(format).unwrap_or(natural),
            encoding: self.encoding.or(given.encoding),
            ccsid: self.ccsid.or(given.ccsid),
            user: self.user.or(given.user),
            application: self.application.or(given.application),
            group: self.group.map(|Group { id, sequence, last, segment }| Membership {
                id: id.0,
                sequence,
                is_last: last,
                segment: segment.map(|Piece { offset, last }| Segment { offset, is_last: last }),
            }),
            dead_letter: self.dead_letter.map(|Header { reason, queue, manager, time_ms }| {
                DeadLetter { reason, queue, manager, time_ms }.into()
            }),
        };
        let mut typed = typed_properties(defaults);
        let is_stated = self.properties.is_some() || !typed.is_empty();
        for (name, value) in self.properties.unwrap_or_default() {
            let property = property::from_json(value).map_err(|cause| format!("property {name:?}: {cause}"))?;
            typed.insert(name, property);
        }
        let mut message = Message { descriptor, ..Message::bytes(body) };
        match self.amqp_properties {
            None => message.properties = Properties::Typed(typed),
            Some(encoded) => {
                message.properties = Properties::Amqp(decode("amqp_properties", &encoded)?.into());
                if is_stated && typed_properties(&message) != typed {
                    return Err("the properties differ from amqp_properties; remove that field to change them".into());
                }
            }
        }
        Ok(message)
    }
}

fn decode(field: &str, text: &str) -> Result<Vec<u8>, String> {
    // The `base64` program breaks its output into lines.
    let packed: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    BASE64_STANDARD.decode(packed).map_err(|error| format!("{field} is not valid Base64: {error}"))
}
