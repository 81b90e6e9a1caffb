//! Reports on what became of a message.

use bytes::Bytes;

use crate::{
    Descriptor, Format, Message,
    ledger::{Owed, Place, place},
    message::{Extent, MessageType},
};

const START_LENGTH: usize = 100;

/// A report, and where its original's sender wants it.
#[derive(Debug)]
pub struct Report {
    pub queue: String,
    pub manager: Option<crate::Name>,
    /// How many of the original's leading parts come before its body.
    pub parts: u32,
    pub message: Message,
}

/// What must be read to make a report: the original, and where its body starts.
pub fn sources(owed: &Owed) -> [Place; 2] {
    let start = owed.original.parts().first().filter(|_| owed.extent == Extent::Start);
    [owed.original.slot.place, *start.unwrap_or(&owed.original.slot.place)]
}

/// Makes a report from its [`sources`], unless they cannot be read.
pub fn make(owed: &Owed, [stored, start]: [&Bytes; 2]) -> Option<Report> {
    let Message { descriptor: original, properties, body } = place::read_message(stored)?;
    let (slot, parts, reports) = (&owed.original.slot, owed.original.parts().len() as u32, original.reports);
    let start = if parts > 0 { place::read_part(start) } else { body.clone() };
    let (parts, format, properties, body) = match (owed.extent, original.format) {
        (Extent::NoBody, _) => (0, Format::Bytes, Default::default(), Bytes::new()),
        (Extent::Whole, format) => (parts, format, properties, body),
        (Extent::Start, format) if start.len() <= START_LENGTH => (0, format, properties, start),
        // What is left of AMQP sections is no longer AMQP.
        (Extent::Start, Format::Amqp) => (0, Format::Bytes, properties, start.slice(..START_LENGTH)),
        (Extent::Start, format) => (0, format, properties, start.slice(..START_LENGTH)),
    };
    let descriptor = Descriptor {
        message_id: original.message_id.filter(|_| reports.pass_message_id),
        correlation_id: if reports.pass_correlation_id { original.correlation_id } else { original.message_id },
        priority: Some(slot.priority),
        persistent: Some(slot.persistent),
        kind: MessageType::REPORT,
        feedback: owed.feedback,
        format,
        encoding: original.encoding,
        ccsid: original.ccsid,
        user: original.user,
        ..Descriptor::default()
    };
    // AMQP's sections hold the original's ids, which an AMQP consumer would take for the report's.
    let properties = if matches!(properties, crate::Properties::Typed(_)) { properties } else { Default::default() };
    let (queue, manager) = (original.reply_to.unwrap_or_default(), original.reply_to_manager);
    Some(Report { queue, manager, parts, message: Message { descriptor, properties, body } })
}
