//! Between AMQP's sections and the queue manager's message.

use std::ops::Range;

use bytes::{Bytes, BytesMut};
use keelmq_model::{Descriptor, Format, Message, Name, Reason, Refusal, message::Id, operation::Delivery};

use super::{
    decode::{Fields, Malformed, Reader, Result, Value},
    descriptor::{code::*, *},
    encode::Writer,
    error::{DECODE_ERROR, Error},
    terminus::QUEUE_SCHEME,
};

const DEFAULT_PRIORITY: u8 = 4;
/// The `ttl` that IBM MQ gives a message that never expires.
const UNLIMITED_TTL: u32 = u32::MAX;

/// Where the parts of an encoded message lie, and what its header and properties say.
struct Sections<'a> {
    descriptor: Descriptor,
    /// The message annotations, properties and application properties.
    kept: Range<usize>,
    body: Range<usize>,
    /// The value in the body, if that is a single section.
    sole: Option<(u8, Value<'a>)>,
}

impl<'a> Sections<'a> {
    fn read(bytes: &'a [u8]) -> Result<Self> {
        const OUT_OF_ORDER: Malformed = Malformed::Rule("a section is repeated or out of order");
        let descriptor =
            Descriptor { persistent: Some(false), priority: Some(DEFAULT_PRIORITY), ..Descriptor::default() };
        let mut sections = Self { descriptor, kept: 0..0, body: 0..0, sole: None };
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
    fn note(&mut self, kind: u8, value: Value) -> Result<()> {
        match kind {
            _ if value.code == NULL => Ok(()),
            HEADER => self.note_header(&mut value.list()?),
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
    fn note_properties(&mut self, fields: &mut Fields) -> Result<()> {
        let _user_id = fields.skip(1).optional(Value::binary)?;
        let _to_and_subject = (fields.optional(Value::text)?, fields.optional(Value::text)?);
        let reply_to = fields.optional(Value::text)?;
        self.descriptor.reply_to = reply_to.map(|to| to.strip_prefix(QUEUE_SCHEME).unwrap_or(to).to_owned());
        self.descriptor.correlation_id = fields.value().and_then(fixed_id);
        let _content_type_and_encoding = (fields.optional(Value::text)?, fields.optional(Value::text)?);
        let _absolute_expiry_time = fields.optional(Value::timestamp)?;
        self.descriptor.put_time_ms = fields.optional(Value::timestamp)?.filter(|ms| *ms > 0).map(|ms| ms as u64);
        let _group = (fields.optional(Value::text)?, fields.optional(Value::number::<u32>)?);
        fields.optional(Value::text).map(drop)
    }
}

/// An id of any kind, cut or padded to MQ's 24 bytes.
fn fixed_id(value: Value) -> Option<Id> {
    let number = value.number::<u64>().map(u64::to_be_bytes);
    let bytes = match (&number, value.code) {
        (Ok(number), _) => number,
        (_, UUID | BINARY_8 | BINARY | STRING_8 | STRING) => value.content,
        _ => return None,
    };
    let mut id = Id::default();
    let length = bytes.len().min(id.len());
    id[..length].copy_from_slice(&bytes[..length]);
    Some(id)
}

fn malformed(what: &str, cause: Malformed) -> Refusal {
    Refusal::new(Reason::MD_ERROR, format!("{what} not well-formed AMQP: {cause}"))
}

/// Makes a message of a delivery's payload. `keep` turns a part of the payload into bytes that outlive it.
pub fn read(payload: &[u8], keep: impl Fn(&[u8]) -> Bytes) -> std::result::Result<Message, Error> {
    let Sections { mut descriptor, kept, body, sole } =
        Sections::read(payload).map_err(|cause| Error::new(DECODE_ERROR, malformed("the message is", cause)))?;
    let (format, body) = match sole {
        Some((DATA, Value { code: BINARY_8 | BINARY, content })) => (Format::Bytes, content),
        Some((VALUE, Value { code: STRING_8 | STRING, content })) => (Format::Text, content),
        _ => (Format::Amqp, &payload[body]),
    };
    descriptor.format = format;
    Ok(Message { descriptor, properties: Some(keep(&payload[kept])), body: keep(body) })
}

/// Checks that the parts of a message that are encoded as AMQP can be sent to an AMQP consumer as they are.
pub fn check_message(message: &Message) -> std::result::Result<(), Refusal> {
    let only = |bytes: &[u8], span: fn(Sections) -> Range<usize>| match span(Sections::read(bytes)?) {
        span if span.len() == bytes.len() => Ok(()),
        _ => Err(Malformed::Rule("a section belongs elsewhere in the message")),
    };
    if let Some(properties) = &message.properties {
        only(properties, |sections| sections.kept).map_err(|cause| malformed("the properties are", cause))?;
    }
    if message.descriptor.format == Format::Amqp {
        only(&message.body, |sections| sections.body).map_err(|cause| malformed("the body is", cause))?;
    }
    Ok(())
}

/// Appends all that goes before the body's own bytes.
pub fn write_head(delivery: &Delivery, queue: &Name, output: &mut BytesMut) {
    let Message { descriptor, properties, body } = &delivery.message;
    let ttl = match descriptor.lifetime_ms {
        Some(ms) => Some(ms.clamp(1, u64::from(UNLIMITED_TTL - 1)) as u32),
        None => properties.is_none().then_some(UNLIMITED_TTL),
    };
    Writer::new(output).composite(HEADER, |header| {
        header.boolean(descriptor.persistent == Some(true)).ubyte(descriptor.priority.unwrap_or(DEFAULT_PRIORITY));
        header.optional(ttl, Writer::uint).boolean(false);
        header.uint(delivery.backout_count.saturating_add(delivery.redelivered.into()));
    });
    match properties {
        Some(properties) => output.extend_from_slice(properties),
        None => write_properties(descriptor, queue, output),
    }
    let mut writer = Writer::new(output);
    match descriptor.format {
        Format::Amqp => {}
        Format::Text if str::from_utf8(body).is_ok() => _ = writer.descriptor(VALUE).announce(STRING_8, body.len()),
        Format::Text | Format::Bytes => _ = writer.descriptor(DATA).announce(BINARY_8, body.len()),
    }
}

fn write_properties(descriptor: &Descriptor, queue: &Name, output: &mut BytesMut) {
    Writer::new(output).composite(PROPERTIES, |properties| {
        properties.optional(descriptor.message_id.as_ref().map(|id| &id[..]), Writer::binary);
        properties.null().string(queue.as_str()).null().optional(descriptor.reply_to.as_deref(), Writer::string);
        properties.optional(descriptor.correlation_id.as_ref().map(|id| &id[..]), Writer::binary);
        properties.nulls(3).optional(descriptor.put_time_ms.and_then(|ms| ms.try_into().ok()), Writer::timestamp);
    });
}
