//! From AMQP's sections to a message.

use std::ops::Range;

use bytes::Bytes;
use keelmq_model::{
    Descriptor, Format, Message, Properties, Reason, Refusal,
    message::{Id, Membership, MessageType, id_of},
};

use super::{DEFAULT_PRIORITY, UNLIMITED_TTL, annotation::*};
use crate::amqp::{
    decode::{Fields, Malformed, Reader, Result, Value},
    descriptor::{code::*, *},
    error::{DECODE_ERROR, Error},
    terminus::{Kind, QUEUE_SCHEME},
};

/// A message, and where it says that it is going.
#[derive(Debug)]
pub struct Arrival<'a> {
    pub message: Message,
    pub to: Option<&'a str>,
    pub to_kind: Kind,
}

/// Where the parts of an encoded message lie, and what they say.
#[derive(Default)]
struct Sections<'a> {
    descriptor: Descriptor,
    to: Option<&'a str>,
    to_kind: Kind,
    expires_at_ms: Option<u64>,
    is_last_in_group: bool,
    /// The message annotations, properties and application properties.
    kept: Range<usize>,
    body: Range<usize>,
    /// The value in the body, if that is a single section.
    sole: Option<(u8, Value<'a>)>,
}

impl<'a> Sections<'a> {
    fn read(bytes: &'a [u8]) -> Result<Self> {
        const OUT_OF_ORDER: Malformed = Malformed::Rule("a section is repeated or out of order");
        let mut sections = Self::default();
        (sections.descriptor.persistent, sections.descriptor.priority) = (Some(false), Some(DEFAULT_PRIORITY));
        let (mut reader, mut previous) = (Reader::new(bytes), 0);
        while !reader.rest().is_empty() {
            let start = bytes.len() - reader.rest().len();
            let (Some(kind @ HEADER..=FOOTER), value) = reader.value()?.described()? else {
                return Err(Malformed::Rule("a section is of no known kind"));
            };
            let end = bytes.len() - reader.rest().len();
            sections.note(kind, value)?;
            let span = match kind {
                // Some clients write the footer before the body.
                FOOTER => continue,
                DATA | SEQUENCE if kind == previous => {
                    sections.sole = None;
                    Some(&mut sections.body)
                }
                _ if kind <= previous || previous >= DATA => return Err(OUT_OF_ORDER),
                DATA | SEQUENCE | VALUE => {
                    sections.sole = Some((kind, value));
                    Some(&mut sections.body)
                }
                HEADER | DELIVERY_ANNOTATIONS => None,
                _ => Some(&mut sections.kept),
            };
            match span {
                Some(span) if span.end == 0 => *span = start..end,
                Some(span) if span.end == start => span.end = end,
                Some(_) => return Err(OUT_OF_ORDER),
                None => {}
            }
            previous = kind;
        }
        Ok(sections)
    }

    /// Checks a section's type, and takes what the descriptor needs from it.
    fn note(&mut self, kind: u8, value: Value<'a>) -> Result<()> {
        match kind {
            _ if value.code == NULL => Ok(()),
            HEADER => self.note_header(&mut value.list()?),
            MESSAGE_ANNOTATIONS => self.note_annotations(value.map()?),
            PROPERTIES => self.note_properties(&mut value.list()?),
            DATA => value.binary().map(drop),
            SEQUENCE => value.list().map(drop),
            VALUE => Ok(()),
            _ => value.map().map(drop),
        }
    }

    fn note_header(&mut self, fields: &mut Fields) -> Result<()> {
        self.descriptor.persistent = Some(fields.flag()?);
        self.descriptor.priority = Some(fields.optional(Value::number)?.unwrap_or(DEFAULT_PRIORITY));
        // To JMS and to Proton, 0 means that the message never expires.
        let ttl = fields.optional(Value::number::<u32>)?.filter(|ttl| !matches!(*ttl, 0 | UNLIMITED_TTL));
        self.descriptor.lifetime_ms = ttl.map(u64::from);
        Ok(())
    }

    /// Reads every field, because one of the wrong type would stop each consumer that met it.
    fn note_properties(&mut self, fields: &mut Fields<'a>) -> Result<()> {
        let descriptor = &mut self.descriptor;
        descriptor.message_id = fields.value().and_then(fixed_id);
        let user = fields.optional(Value::binary)?.filter(|user| !user.is_empty());
        descriptor.user = user.map(|user| String::from_utf8_lossy(user).into_owned());
        self.to = fields.optional(Value::text)?;
        let _subject = fields.optional(Value::text)?;
        let reply_to = fields.optional(Value::text)?;
        descriptor.reply_to = reply_to.map(|to| to.strip_prefix(QUEUE_SCHEME).unwrap_or(to).to_owned());
        descriptor.correlation_id = fields.value().and_then(fixed_id);
        let _content_type_and_encoding = (fields.optional(Value::text)?, fields.optional(Value::text)?);
        self.expires_at_ms = fields.optional(Value::timestamp)?.and_then(moment);
        descriptor.put_time_ms = fields.optional(Value::timestamp)?.and_then(moment);
        let group = fields.optional(Value::text)?.filter(|group| !group.is_empty());
        let sequence = fields.optional(Value::number)?.unwrap_or(0);
        // JMS programs close a group with a sequence number of -1.
        let is_last = self.is_last_in_group || sequence == u32::MAX;
        descriptor.group = group.map(|id| Membership { id: id_of(id.as_bytes()), sequence, is_last, segment: None });
        fields.optional(Value::text).map(drop)
    }

    fn note_annotations(&mut self, entries: Fields) -> Result<()> {
        let descriptor = &mut self.descriptor;
        let code =
            |value: Value, rule| value.integer().and_then(|code| code.try_into().ok()).ok_or(Malformed::Rule(rule));
        for (key, value) in entries.entries().filter(|(_, value)| value.code != NULL) {
            match key.text().unwrap_or_default() {
                JMS_DESTINATION => self.to_kind = value.integer().map_or(Kind::Unstated, Kind::of_jms_destination),
                DELIVERY_TIME => {
                    let ms = value.timestamp().ok().or(value.integer());
                    let ms = ms.ok_or(Malformed::Rule("x-opt-delivery-time takes a timestamp or an integer"))?;
                    descriptor.deliver_at_ms = moment(ms);
                }
                REPORT => {
                    let words = value.text().or(Err(Malformed::Rule("x-opt-mq-report takes a string")))?;
                    descriptor.reports = read_reports(words)?;
                }
                MESSAGE_TYPE => descriptor.kind = MessageType(code(value, "x-opt-mq-msg-type takes a message type")?),
                FEEDBACK => descriptor.feedback = code(value, "x-opt-mq-feedback takes a feedback code")?,
                LAST_IN_GROUP => {
                    self.is_last_in_group =
                        value.boolean().or(Err(Malformed::Rule("x-opt-mq-last-in-group takes a boolean")))?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Clients write 0 for no time at all.
fn moment(ms: i64) -> Option<u64> {
    (ms > 0).then_some(ms as u64)
}

/// An id of any kind, as MQ's 24 bytes.
fn fixed_id(value: Value) -> Option<Id> {
    match value.code {
        UUID | BINARY_8 | BINARY | STRING_8 | STRING => (!value.content.is_empty()).then(|| id_of(value.content)),
        _ => value.number::<u64>().ok().map(|number| id_of(&number.to_be_bytes())),
    }
}

fn malformed(what: &str, cause: Malformed) -> Refusal {
    Refusal::new(Reason::MD_ERROR, format!("{what} not well-formed AMQP: {cause}"))
}

fn undecodable(cause: Malformed) -> Error {
    Error::new(DECODE_ERROR, malformed("the message is", cause))
}

/// Makes a message of a delivery's payload. `keep` turns a part of the payload into bytes that outlive it.
pub fn read(payload: &[u8], wall_ms: u64, keep: impl Fn(&[u8]) -> Bytes) -> std::result::Result<Arrival<'_>, Error> {
    let Sections { mut descriptor, to, to_kind, expires_at_ms, kept, body, sole, .. } =
        Sections::read(payload).map_err(undecodable)?;
    let (format, body) = match sole {
        Some((DATA, Value { code: BINARY_8 | BINARY, content })) => (Format::Bytes, content),
        Some((VALUE, Value { code: STRING_8 | STRING, content })) => (Format::Text, content),
        _ => (Format::Amqp, &payload[body]),
    };
    descriptor.format = format;
    // A `ttl` comes first, since it does not depend on the sender's clock.
    descriptor.lifetime_ms = descriptor.lifetime_ms.or(expires_at_ms.map(|ms| ms.saturating_sub(wall_ms).max(1)));
    let message = Message { descriptor, properties: Properties::Amqp(keep(&payload[kept])), body: keep(body) };
    Ok(Arrival { message, to, to_kind })
}

/// Reads a message whose body is one value.
pub fn sole_value<T>(payload: &[u8], read: impl FnOnce(Value) -> Result<T>) -> std::result::Result<T, Error> {
    match Sections::read(payload).map_err(undecodable)?.sole {
        Some((VALUE, value)) => read(value),
        _ => Err(Malformed::Rule("its body is not one value")),
    }
    .map_err(undecodable)
}

/// Checks that the parts of a message that are encoded as AMQP can be sent to an AMQP consumer as they are.
pub fn check_message(message: &Message) -> std::result::Result<(), Refusal> {
    let only = |bytes: &[u8], span: fn(Sections) -> Range<usize>| match span(Sections::read(bytes)?) {
        span if span.len() == bytes.len() => Ok(()),
        _ => Err(Malformed::Rule("a section belongs elsewhere in the message")),
    };
    if let Properties::Amqp(properties) = &message.properties {
        only(properties, |sections| sections.kept).map_err(|cause| malformed("the properties are", cause))?;
    }
    if message.descriptor.format == Format::Amqp {
        only(&message.body, |sections| sections.body).map_err(|cause| malformed("the body is", cause))?;
    }
    Ok(())
}
