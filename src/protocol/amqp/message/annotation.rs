//! The message annotations that carry what AMQP has no field for.

use keelmq_model::{
    Descriptor, Format,
    message::{DeadLetter, Extent, MessageType, Reports},
};

use crate::amqp::{
    decode::{Malformed, Result},
    encode::Writer,
};

pub const DELIVERY_TIME: &str = "x-opt-delivery-time";
/// The kind of destination that `to` names.
pub const JMS_DESTINATION: &str = "x-opt-jms-dest";
pub const REPORT: &str = "x-opt-mq-report";
pub const MESSAGE_TYPE: &str = "x-opt-mq-msg-type";
pub const FEEDBACK: &str = "x-opt-mq-feedback";
pub const LAST_IN_GROUP: &str = "x-opt-mq-last-in-group";
/// How each annotation of the dead-letter header starts.
pub const DEAD_LETTER: &str = "x-opt-mq-dead-letter-";

/// Reads words such as `coa, exception-with-data`.
pub fn read_reports(words: &str) -> Result<Reports> {
    let mut reports = Reports::default();
    for word in words.split([',', ' ']).filter(|word| !word.is_empty()) {
        let (report, extent) = match word.split_once("-with-") {
            Some((report, "data")) => (report, Extent::Start),
            Some((report, "full-data")) => (report, Extent::Whole),
            _ => (word, Extent::NoBody),
        };
        match (report, word) {
            ("coa", _) => reports.arrival = Some(extent),
            ("cod", _) => reports.delivery = Some(extent),
            ("expiration", _) => reports.expiry = Some(extent),
            ("exception", _) => reports.exception = Some(extent),
            (_, "pass-msg-id") => reports.pass_message_id = true,
            (_, "pass-correl-id") => reports.pass_correlation_id = true,
            (_, "discard-msg") => reports.discard = true,
            _ => {
                return Err(Malformed::Rule(
                    "x-opt-mq-report takes coa, cod, expiration and exception, each perhaps ending in -with-data or \
                     -with-full-data, and pass-msg-id, pass-correl-id and discard-msg",
                ));
            }
        }
    }
    Ok(reports)
}

/// Writes the entries for a message that did not come over AMQP. A plain datagram has none.
pub fn write_descriptor(descriptor: &Descriptor, entries: &mut Writer) {
    if descriptor.kind != MessageType::DATAGRAM {
        entries.symbol(MESSAGE_TYPE).int(descriptor.kind.0 as i32);
    }
    if descriptor.feedback != 0 {
        entries.symbol(FEEDBACK).int(descriptor.feedback as i32);
    }
    if let Some(ms) = descriptor.deliver_at_ms.and_then(|ms| ms.try_into().ok()) {
        entries.symbol(DELIVERY_TIME).long(ms);
    }
    if let Format::Named(name) = &descriptor.format {
        entries.symbol("x-opt-mq-format").string(String::from_utf8_lossy(name).trim_end());
    }
    if let Some(manager) = &descriptor.reply_to_manager {
        entries.symbol("x-opt-mq-reply-to-manager").string(manager.as_str());
    }
    let Some(group) = &descriptor.group else { return };
    if group.is_last {
        entries.symbol(LAST_IN_GROUP).boolean(true);
    }
    if let Some(segment) = group.segment {
        entries.symbol("x-opt-mq-segment-offset").long(segment.offset.into());
        entries.symbol("x-opt-mq-last-segment").boolean(segment.is_last);
    }
}

pub fn write_dead_letter(header: &DeadLetter, entries: &mut Writer) {
    let key = |field| format!("{DEAD_LETTER}{field}");
    entries.symbol(&key("reason")).int(header.reason.0.into()).symbol(&key("queue")).string(&header.queue);
    entries.symbol(&key("time")).timestamp(header.time_ms as i64);
    if let Some(manager) = &header.manager {
        entries.symbol(&key("manager")).string(manager.as_str());
    }
}
