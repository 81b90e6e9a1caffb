//! What the names in a selector stand for: JMS headers, fields of IBM's message descriptor, and properties.

use std::{
    cell::OnceCell,
    collections::BTreeMap,
    time::{Duration, UNIX_EPOCH},
};

use keelmq_model::{
    Descriptor, Format, Properties, Property,
    message::{Extent, Id, MAX_PRIORITY, Membership, Reports},
    operation::Delivery,
    selector::{Field, Selector},
};

use super::property::{application_properties, hex, section, typed, uuid_text};
use crate::amqp::{
    decode::Value,
    descriptor::{PROPERTIES, code::*},
};

/// Places in AMQP's properties section.
const MESSAGE_ID: usize = 0;
const SUBJECT: usize = 3;
const CORRELATION_ID: usize = 5;
const GROUP_ID: usize = 10;

/// Whether a selector takes a message, from whichever protocol. It never looks at the body.
pub fn selects(selector: &Selector, delivery: &Delivery) -> bool {
    let view = View { delivery, application: OnceCell::new() };
    selector.matches(|name| view.field(name))
}

/// How many times a consumer may have had the message before.
pub fn delivery_count(delivery: &Delivery) -> u32 {
    delivery.backout_count.saturating_add(delivery.redelivered.into())
}

/// The text that the id was made from, if it still shows.
pub fn group_text(id: &Id) -> String {
    let text = str::from_utf8(id).map(|text| text.trim_end_matches('\0'));
    text.ok()
        .filter(|text| !text.is_empty() && !text.contains(char::is_control))
        .map_or_else(|| mq_text(id), String::from)
}

fn mq_text(id: &Id) -> String {
    format!("ID:{}", hex(id))
}

struct View<'a> {
    delivery: &'a Delivery,
    application: OnceCell<BTreeMap<&'a str, Value<'a>>>,
}

impl<'a> View<'a> {
    fn field(&self, name: &str) -> Option<Field> {
        let descriptor = &self.delivery.message.descriptor;
        let (place, id) = match name {
            "JMSMessageID" => (MESSAGE_ID, descriptor.message_id),
            "JMSCorrelationID" => (CORRELATION_ID, descriptor.correlation_id),
            "JMSXGroupID" => (GROUP_ID, descriptor.group.map(|group| group.id)),
            _ => return self.header(name).or_else(|| self.property(name)).map(Field::from),
        };
        let id = id?;
        let sent = self.amqp_field(place).and_then(|value| id_text(value, place));
        Some(Field::Id(sent.unwrap_or_else(|| if place == GROUP_ID { group_text(&id) } else { mq_text(&id) }), id))
    }

    fn header(&self, name: &str) -> Option<Property> {
        let descriptor = &self.delivery.message.descriptor;
        let number = |number: u32| Property::Long(number.into());
        Some(match name {
            "JMSDeliveryMode" if descriptor.persistent == Some(true) => "PERSISTENT".into(),
            "JMSDeliveryMode" => "NON_PERSISTENT".into(),
            "JMSPriority" => number(descriptor.priority?.min(MAX_PRIORITY).into()),
            "JMSTimestamp" => Property::Long(descriptor.put_time_ms?.try_into().ok()?),
            "JMSDeliveryTime" => Property::Long(descriptor.deliver_at_ms.or(descriptor.put_time_ms)?.try_into().ok()?),
            "JMSType" => self.amqp_field(SUBJECT)?.text().ok()?.into(),
            "JMSRedelivered" => Property::Boolean(delivery_count(self.delivery) > 0),
            "JMSXDeliveryCount" => number(delivery_count(self.delivery).saturating_add(1)),
            "JMSXGroupSeq" => Property::Int(descriptor.group.filter(|group| group.sequence > 0)?.sequence as i32),
            "JMSXUserID" => descriptor.user.as_deref()?.into(),
            "JMSXAppID" => descriptor.application.as_deref()?.into(),
            "JMS_IBM_MsgType" => number(descriptor.kind.0),
            "JMS_IBM_Feedback" => number(descriptor.feedback),
            "JMS_IBM_Last_Msg_In_Group" => Property::Boolean(descriptor.group?.is_last),
            "Root.MQMD.BackoutCount" => number(self.delivery.backout_count),
            _ => descriptor_field(descriptor, name.strip_prefix("Root.MQMD.")?)?,
        })
    }

    /// IBM MQ also knows a property by its name in the `usr` folder.
    fn property(&self, name: &str) -> Option<Property> {
        let find = |name: &str| match &self.delivery.message.properties {
            Properties::Typed(typed) => typed.get(name).cloned(),
            Properties::Amqp(kept) => {
                typed(*self.application.get_or_init(|| application_properties(kept).collect()).get(name)?)
            }
        };
        find(name).or_else(|| find(name.strip_prefix("usr.")?))
    }

    fn amqp_field(&self, place: usize) -> Option<Value<'a>> {
        let Properties::Amqp(kept) = &self.delivery.message.properties else { return None };
        section(kept, PROPERTIES)?.list().ok()?.skip(place).value()
    }
}

/// An AMQP id as a JMS program sees it.
fn id_text(value: Value, place: usize) -> Option<String> {
    const TYPES: [&str; 5] = ["BINARY", "UUID", "ULONG", "STRING", "NO_PREFIX"];
    let is_typed = |text: &str| {
        text.strip_prefix("ID:AMQP_")
            .and_then(|rest| rest.split_once(':'))
            .is_some_and(|(kind, _)| TYPES.contains(&kind))
    };
    Some(match (value.code, value.text()) {
        (_, Ok(text)) if place != GROUP_ID && is_typed(text) => format!("ID:AMQP_STRING:{text}"),
        (_, Ok(text)) if place == MESSAGE_ID && !text.starts_with("ID:") => format!("ID:AMQP_NO_PREFIX:{text}"),
        (_, Ok(text)) => text.into(),
        (UUID, _) => format!("ID:AMQP_UUID:{}", uuid_text(value.content)),
        (BINARY_8 | BINARY, _) => format!("ID:AMQP_BINARY:{}", hex(value.content).to_uppercase()),
        _ => format!("ID:AMQP_ULONG:{}", value.number::<u64>().ok()?),
    })
}

/// A field of an MQMD, with IBM's numbers and defaults. Texts have no padding.
fn descriptor_field(descriptor: &Descriptor, name: &str) -> Option<Property> {
    let number = |number: u32| Property::Long(number.into());
    let text = |text: Option<&str>| Property::from(text.unwrap_or_default());
    let id = |id: Option<Id>| Property::Bytes(id.unwrap_or_default().into());
    let group = descriptor.group;
    Some(match name {
        "Report" => number(report_options(&descriptor.reports)),
        "MsgType" => number(descriptor.kind.0),
        "Expiry" => Property::Long(descriptor.lifetime_ms.map_or(-1, |ms| ms.div_ceil(100) as i64)),
        "Feedback" => number(descriptor.feedback),
        "Encoding" => number(descriptor.encoding.unwrap_or(546)),
        "CodedCharSetId" => number(descriptor.ccsid.unwrap_or(1208)),
        "Format" => match &descriptor.format {
            Format::Bytes => "".into(),
            Format::Text => "MQSTR".into(),
            Format::Amqp => "MQAMQP".into(),
            Format::Named(name) => String::from_utf8_lossy(name).trim_end().into(),
        },
        "Priority" => number(descriptor.priority?.into()),
        "Persistence" => number(descriptor.persistent?.into()),
        "MsgId" => id(descriptor.message_id),
        "CorrelId" => id(descriptor.correlation_id),
        "ReplyToQ" => text(descriptor.reply_to.as_deref()),
        "ReplyToQMgr" => text(descriptor.reply_to_manager.as_ref().map(|name| name.as_str())),
        "UserIdentifier" => text(descriptor.user.as_deref()),
        "PutApplName" => text(descriptor.application.as_deref()),
        "PutDate" => digits_of(descriptor.put_time_ms?)?[..8].into(),
        "PutTime" => digits_of(descriptor.put_time_ms?)?[8..16].into(),
        "GroupId" => id(group.map(|group| group.id)),
        "MsgSeqNumber" => number(group.map_or(1, |group| group.sequence.max(1))),
        "Offset" => number(group.map_or(0, |group| group.position().1)),
        "MsgFlags" => number(group.map_or(0, message_flags)),
        _ => return None,
    })
}

/// From the year to the millisecond, in UTC.
fn digits_of(ms: u64) -> Option<String> {
    const YEAR_10000_MS: u64 = 253_402_300_800_000;
    let time = (ms < YEAR_10000_MS).then(|| UNIX_EPOCH + Duration::from_millis(ms))?;
    Some(humantime::format_rfc3339_millis(time).to_string().matches(char::is_numeric).collect())
}

/// The MQRO flags.
fn report_options(reports: &Reports) -> u32 {
    let bits = |extent| match extent {
        None => 0,
        Some(Extent::NoBody) => 1,
        Some(Extent::Start) => 3,
        Some(Extent::Whole) => 7,
    };
    let flags = [
        (reports.pass_correlation_id.into(), 6),
        (reports.pass_message_id.into(), 7),
        (bits(reports.arrival), 8),
        (bits(reports.delivery), 11),
        (bits(reports.expiry), 21),
        (bits(reports.exception), 24),
        (reports.discard.into(), 27),
    ];
    flags.into_iter().map(|(bits, shift): (u32, u32)| bits << shift).sum()
}

/// The MQMF flags.
fn message_flags(group: Membership) -> u32 {
    let segment = group.segment.map_or(0, |segment| if segment.is_last { 6 } else { 2 });
    segment | if group.is_last { 24 } else { 8 }
}
