//! How descriptor fields are spelled, alike in JSON and on the command line.

use std::{fmt, str::FromStr};

use keelmq_client::{Extent, Format, Id, MessageType, Reports, id_of};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

macro_rules! as_json_strings {
    ($($kind:ty),*) => {$(
        impl Serialize for $kind {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $kind {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    )*};
}

as_json_strings!(IdText, FormatName, Kind, Report);

/// 48 hexadecimal digits are an id's bytes, and any other text stands for itself.
#[derive(Debug, Clone, Copy)]
pub struct IdText(pub Id);

impl FromStr for IdText {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut id = Id::default();
        match hex::decode_to_slice(text, &mut id) {
            Ok(()) => Ok(Self(id)),
            Err(_) if text.is_empty() => Err("an id cannot be empty".into()),
            Err(_) => Ok(Self(id_of(text.as_bytes()))),
        }
    }
}

impl fmt::Display for IdText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// Any other name is printed with its padding, so it is never taken for one of the words.
#[derive(Debug, Clone, Copy)]
pub struct FormatName(pub Format);

impl FromStr for FormatName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named =
            || format!("{text:8}").chars().map(|c| u8::try_from(c).ok()).collect::<Option<Vec<_>>>()?.try_into().ok();
        Ok(Self(match text {
            "text" | "MQSTR" => Format::Text,
            "bytes" | "" => Format::Bytes,
            "amqp" | "MQAMQP" => Format::Amqp,
            _ => Format::Named(named().ok_or("a format is text, bytes, amqp, or a name of up to 8 characters")?),
        }))
    }
}

impl fmt::Display for FormatName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Format::Text => f.write_str("text"),
            Format::Bytes => f.write_str("bytes"),
            Format::Amqp => f.write_str("amqp"),
            Format::Named(name) => f.write_str(&String::from_iter(name.map(char::from))),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Kind(pub MessageType);

const KINDS: [(&str, MessageType); 4] = [
    ("datagram", MessageType::DATAGRAM),
    ("request", MessageType::REQUEST),
    ("reply", MessageType::REPLY),
    ("report", MessageType::REPORT),
];

impl FromStr for Kind {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let named = KINDS.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)).map(|(_, kind)| *kind);
        let kind = named.or_else(|| text.parse().ok().map(MessageType)).filter(|kind| kind.is_valid());
        kind.map(Self).ok_or("a type is datagram, request, reply, report, or a number from 65536 to 999999999")
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match KINDS.iter().find(|(_, kind)| *kind == self.0) {
            Some((word, _)) => f.write_str(word),
            None => write!(f, "{}", self.0.0),
        }
    }
}

/// One report option.
#[derive(Debug, Clone, Copy)]
pub enum Report {
    /// A place in [`EVENTS`].
    Event(usize, Extent),
    /// A place in [`FLAGS`].
    Flag(usize),
}

const EVENTS: [&str; 4] = ["coa", "cod", "expiry", "exception"];
const FLAGS: [&str; 3] = ["pass-message-id", "pass-correlation-id", "discard"];
const EXTENTS: [(&str, Extent); 3] = [("", Extent::NoBody), ("=start", Extent::Start), ("=whole", Extent::Whole)];

impl Report {
    pub fn list(reports: Reports) -> Vec<Self> {
        let Reports { arrival, delivery, expiry, exception, pass_message_id, pass_correlation_id, discard } = reports;
        let events = [arrival, delivery, expiry, exception].into_iter().enumerate();
        let flags = [pass_message_id, pass_correlation_id, discard].into_iter().enumerate();
        let events = events.filter_map(|(event, extent)| Some(Self::Event(event, extent?)));
        events.chain(flags.filter_map(|(flag, is_set)| is_set.then_some(Self::Flag(flag)))).collect()
    }

    pub fn gather(list: &[Self]) -> Reports {
        let (mut events, mut flags) = ([None; 4], [false; 3]);
        for report in list {
            match *report {
                Self::Event(event, extent) => events[event] = Some(extent),
                Self::Flag(flag) => flags[flag] = true,
            }
        }
        let ([arrival, delivery, expiry, exception], [pass_message_id, pass_correlation_id, discard]) = (events, flags);
        Reports { arrival, delivery, expiry, exception, pass_message_id, pass_correlation_id, discard }
    }
}

impl FromStr for Report {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let events = (0..EVENTS.len()).flat_map(|event| EXTENTS.map(|(_, extent)| Self::Event(event, extent)));
        let mut all = events.chain((0..FLAGS.len()).map(Self::Flag));
        all.find(|report| report.to_string().eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
            let (events, flags) = (EVENTS.join(", "), FLAGS.join(", "));
            format!("a report is one of {events}, with =start or =whole for the body; or one of {flags}")
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Event(event, extent) => {
                let suffix = EXTENTS.iter().find(|(_, it)| *it == extent).map_or("", |(suffix, _)| suffix);
                write!(f, "{}{suffix}", EVENTS[event])
            }
            Self::Flag(flag) => f.write_str(FLAGS[flag]),
        }
    }
}
