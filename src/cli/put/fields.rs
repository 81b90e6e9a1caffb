//! The flags that describe a message.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use keelmq_client::{Descriptor, Format, Membership, Message, Name, Property};

use crate::json::{FormatName, IdText, Kind, Report, parse_property};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Persistence {
    Yes,
    No,
    /// As the queue's DEFPSIST says
    Queue,
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "The message")]
pub struct Fields {
    /// From 0 to 9; higher ones are delivered first [default: the queue's DEFPRTY]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(0..=9))]
    priority: Option<u8>,
    /// How long it may wait on the queue, such as 500ms or 2h [default: for ever]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    expiry: Option<Duration>,
    /// How long nobody sees it for
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    delay: Option<Duration>,
    /// Whether it outlives a restart
    #[arg(long, value_name = "WORD", value_enum, default_value = "yes", ignore_case = true)]
    persistent: Persistence,
    /// A property, such as colour=red or count:int=5; may be repeated
    #[arg(long, value_name = "NAME[:TYPE]=VALUE", value_parser = parse_property)]
    property: Vec<(String, Property)>,
    /// Text, or 48 hexadecimal digits [default: a new one for each message]
    #[arg(long, value_name = "ID")]
    message_id: Option<IdText>,
    /// Text, or 48 hexadecimal digits
    #[arg(long, value_name = "ID")]
    correlation_id: Option<IdText>,
    /// datagram, request, reply, report, or a number from 65536 [default: datagram]
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<Kind>,
    /// Where replies and reports go
    #[arg(long, value_name = "QUEUE")]
    reply_to: Option<String>,
    /// The queue manager of that queue
    #[arg(long, value_name = "NAME")]
    reply_to_manager: Option<Name>,
    /// coa, cod, expiry or exception, with =start or =whole for the body; pass-message-id, pass-correlation-id, discard
    #[arg(long, value_name = "REPORT[,REPORT...]", value_delimiter = ',')]
    report: Vec<Report>,
    /// What a report tells of
    #[arg(long, value_name = "CODE")]
    feedback: Option<u32>,
    /// Number the messages as one group, and flag the last
    #[arg(long, value_name = "ID", conflicts_with = "json")]
    group: Option<IdText>,
    /// The first message's number in the group [default: 1]
    #[arg(long, value_name = "N", requires = "group", value_parser = clap::value_parser!(u32).range(1..=999_999_999))]
    sequence: Option<u32>,
    /// Flag none as the last, because more of the group will follow
    #[arg(long, requires = "group")]
    unfinished: bool,
    /// text, bytes, amqp, or a name of up to 8 characters [default: text if the body is UTF-8]
    #[arg(long, value_name = "NAME")]
    format: Option<FormatName>,
    /// How the body's numbers are encoded, as MQENC flags
    #[arg(long, value_name = "N")]
    encoding: Option<u32>,
    /// The character set of the body's text
    #[arg(long, value_name = "N")]
    ccsid: Option<u32>,
    /// The user that it is said to come from
    #[arg(long, value_name = "NAME")]
    user_id: Option<String>,
    /// The application that it is said to come from
    #[arg(long, value_name = "NAME")]
    application: Option<String>,
}

fn milliseconds(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

impl Fields {
    /// What every message starts as.
    pub fn template(&self) -> Message {
        let descriptor = Descriptor {
            message_id: self.message_id.map(|id| id.0),
            correlation_id: self.correlation_id.map(|id| id.0),
            priority: self.priority,
            persistent: (self.persistent != Persistence::Queue).then_some(self.persistent == Persistence::Yes),
            lifetime_ms: self.expiry.map(milliseconds),
            kind: self.kind.map(|kind| kind.0).unwrap_or_default(),
            reply_to: self.reply_to.clone(),
            reply_to_manager: self.reply_to_manager.clone(),
            reports: Report::gather(&self.report),
            feedback: self.feedback.unwrap_or(0),
            encoding: self.encoding,
            ccsid: self.ccsid,
            user: self.user_id.clone(),
            application: self.application.clone(),
            ..Descriptor::default()
        };
        Message { descriptor, properties: self.property.iter().cloned().collect(), ..Message::default() }
    }

    pub fn format(&self) -> Option<Format> {
        self.format.map(|name| name.0)
    }

    /// Whether a message cannot be finished until it is known if another follows.
    pub fn flags_the_last(&self) -> bool {
        self.group.is_some() && !self.unfinished
    }

    /// Fills in what depends on the time of the put, and on how many messages came before it.
    pub fn finish(&self, descriptor: &mut Descriptor, earlier: u32, is_last: bool) {
        if let Some(delay) = self.delay {
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            descriptor.deliver_at_ms.get_or_insert(milliseconds(now.saturating_add(delay)));
        }
        if let Some(IdText(id)) = self.group {
            let sequence = self.sequence.unwrap_or(1).saturating_add(earlier);
            descriptor.group = Some(Membership { id, sequence, is_last, segment: None });
        }
    }
}
