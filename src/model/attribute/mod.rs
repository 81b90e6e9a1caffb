//! One table for each type of object: its attributes, their values and defaults, and whether KeelMQ acts on them.

mod channel;
mod check;
mod form;
mod manager;
mod program;
mod queue;
mod security;
mod status;
#[cfg(test)]
mod tests;
mod topic;

use std::time::{Duration, UNIX_EPOCH};

pub use self::{
    check::{check, check_name},
    form::{Form, UNSET},
    security::{AUTHORITY_CLASS, ENTITIES, RIGHTS, RULE_TYPES},
};
use crate::{
    Reason, Refusal,
    admin::{ALTERED_MS, Attributes, CREATED_MS, ObjectType, Value},
};

#[derive(Debug, PartialEq, Eq)]
pub struct Attribute {
    pub keyword: &'static str,
    pub form: Form,
    /// As [`Form::read`] takes it.
    default: &'static str,
    pub effect: Effect,
    pub help: &'static str,
    /// The types that have it, or none if all that share its table do.
    pub only: &'static [ObjectType],
}

/// What KeelMQ does with an attribute.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Acts,
    /// Stored and shown only. Its default describes what KeelMQ does anyway.
    Stored,
    /// Stored and shown only, and even its default promises something that KeelMQ does not do.
    Idle,
    /// As `Stored`, where someone may believe that it protects them.
    Unenforced,
    /// Only the default is accepted, because ignoring another value would put messages in the wrong place.
    Fixed,
    ReadOnly,
    /// Read-only, and never shown because KeelMQ has no true figure for it.
    Unreported,
}

impl Attribute {
    pub fn is_settable(&self) -> bool {
        !matches!(self.effect, Effect::ReadOnly | Effect::Unreported)
    }

    /// The value when none is stated. A measurement has none.
    pub fn default(&self) -> Option<Value> {
        self.form.read(self.default).filter(|_| self.effect != Effect::Unreported)
    }

    /// Whether whoever sets `value` should be told that it will not be acted on.
    pub fn ignores(&self, value: &Value) -> bool {
        match self.effect {
            Effect::Idle => true,
            Effect::Stored | Effect::Unenforced => self.default().as_ref() != Some(value),
            Effect::Acts | Effect::Fixed | Effect::ReadOnly | Effect::Unreported => false,
        }
    }

    /// The refusal of a value outside [`Self::form`].
    pub fn bad_value(&self) -> Refusal {
        value_error(format!("{} takes {}", self.keyword, self.form))
    }

    /// Confines it to some of the types that share its table.
    pub const fn of(self, only: &'static [ObjectType]) -> Self {
        Self { only, ..self }
    }

    pub fn applies_to(&self, kind: ObjectType) -> bool {
        self.only.is_empty() || self.only.contains(&kind)
    }
}

/// The attributes of a type and of those like it, in alphabetical order. One that differs by type has several rows.
pub fn family_table(kind: ObjectType) -> &'static [Attribute] {
    use ObjectType::*;
    match kind {
        QueueManager => manager::TABLE,
        LocalQueue | AliasQueue | ModelQueue | RemoteQueue => queue::TABLE,
        Process => program::PROCESS,
        Namelist => program::NAMELIST,
        Listener => program::LISTENER,
        Service => program::SERVICE,
        StorageClass => program::STORAGE_CLASS,
        SenderChannel | ServerChannel | ReceiverChannel | RequesterChannel | ServerConnectionChannel => channel::TABLE,
        ClusterSenderChannel | ClusterReceiverChannel | AmqpChannel | MqttChannel => channel::TABLE,
        ClientConnectionChannel => channel::TABLE,
        Topic => topic::TOPIC,
        Subscription => topic::SUBSCRIPTION,
        CommunicationInfo => topic::COMMUNICATION_INFO,
        SystemPasswords | LdapPasswords | LdapRevocations | OcspRevocations => security::AUTHENTICATION,
        ChannelRule => security::CHANNEL_RULE,
        AuthorityRecord => security::AUTHORITY_RECORD,
        ManagerStatus => status::MANAGER,
        QueueStatus | QueueHandle => status::QUEUE,
        QueueStatistics | PastQueueStatistics => status::STATISTICS,
        Connection | ConnectionHandle => status::CONNECTION,
        ListenerStatus | ServiceStatus => status::PROGRAM,
    }
}

/// Every attribute of a type, in alphabetical order.
pub fn table(kind: ObjectType) -> impl Iterator<Item = &'static Attribute> {
    family_table(kind).iter().filter(move |attribute| attribute.applies_to(kind))
}

pub fn find(kind: ObjectType, keyword: &str) -> Option<&'static Attribute> {
    let table = family_table(kind);
    let rows = &table[table.partition_point(|attribute| attribute.keyword < keyword)..];
    rows.iter().take_while(|attribute| attribute.keyword == keyword).find(|attribute| attribute.applies_to(kind))
}

/// Turns what is held of an object into what DISPLAY shows: its type's attributes only, with defaults filled in.
pub fn complete(kind: ObjectType, attributes: &mut Attributes) {
    for (stamp, keywords) in [(CREATED_MS, ["CRDATE", "CRTIME"]), (ALTERED_MS, ["ALTDATE", "ALTTIME"])] {
        if let Some(Value::Number(ms)) = attributes.remove(stamp) {
            attributes.extend(moment(keywords, Some(ms.max(0).unsigned_abs())));
        }
    }
    attributes.retain(|keyword, _| find(kind, keyword).is_some());
    for attribute in table(kind) {
        if !attributes.contains_key(attribute.keyword)
            && let Some(default) = attribute.default()
        {
            attributes.insert(attribute.keyword.into(), default);
        }
    }
    if let Some(Value::List(names)) = attributes.get("NAMES") {
        attributes.insert("NAMCOUNT".into(), Value::Number(names.len() as i64));
    }
    if let Some(Value::List(rights)) = attributes.get_mut("AUTHLIST").filter(|rights| rights.is_blank()) {
        rights.push("NONE".into());
    }
}

/// A pair of attributes for the date and the time of day in UTC, from milliseconds since 1970. Never is blank.
pub fn moment([date, time]: [&str; 2], ms: Option<u64>) -> [(String, Value); 2] {
    const END_OF_9999_MS: u64 = 253_402_300_799_999;
    let stamp = ms.map(|ms| UNIX_EPOCH + Duration::from_millis(ms.min(END_OF_9999_MS)));
    let stamp = stamp.map(|stamp| humantime::format_rfc3339_seconds(stamp).to_string()).unwrap_or_default();
    let part = |range| Value::Text(stamp.get(range).map_or_else(String::new, |part: &str| part.replace(':', ".")));
    [(date.into(), part(0..10)), (time.into(), part(11..19))]
}

fn value_error(detail: String) -> Refusal {
    Refusal::new(Reason::ATTR_VALUE_ERROR, detail)
}

/// One line of a table.
pub const fn row(
    effect: Effect,
    keyword: &'static str,
    form: Form,
    default: &'static str,
    help: &'static str,
) -> Attribute {
    Attribute { keyword, form, default, effect, help, only: &[] }
}
