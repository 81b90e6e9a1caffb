//! The attributes that the ledger acts on. Their defaults are spelt out here because logs replay by them.

use serde::{Deserialize, Serialize};

use crate::{
    Name,
    admin::{Attributes, Value},
};

const DEFAULT_MAX_LENGTH: u64 = 4 << 20;

/// Reads the attributes that were stated for an object.
pub trait Stated {
    fn number(&self, keyword: &str) -> Option<u64>;

    /// Empty if it was not stated.
    fn text(&self, keyword: &str) -> &str;

    fn name(&self, keyword: &str) -> Option<Name> {
        Name::new(self.text(keyword)).ok()
    }
}

impl Stated for Attributes {
    fn number(&self, keyword: &str) -> Option<u64> {
        match self.get(keyword) {
            Some(Value::Number(number)) => u64::try_from(*number).ok(),
            _ => None,
        }
    }

    fn text(&self, keyword: &str) -> &str {
        match self.get(keyword) {
            Some(Value::Text(text)) => text,
            _ => "",
        }
    }
}

/// What a put takes from the name that it was sent to, which may be an alias.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Door {
    pub default_priority: u8,
    pub default_persistent: bool,
    pub put_inhibited: bool,
    pub get_inhibited: bool,
}

impl Door {
    pub fn of(stated: &Attributes) -> Self {
        Self {
            default_priority: stated.number("DEFPRTY").unwrap_or(0) as u8,
            default_persistent: stated.text("DEFPSIST") == "YES",
            put_inhibited: stated.text("PUT") == "DISABLED",
            get_inhibited: stated.text("GET") == "DISABLED",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    Defined,
    PermanentDynamic,
    TemporaryDynamic,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rules {
    pub door: Door,
    pub origin: Origin,
    pub max_depth: u64,
    pub max_length: u64,
    pub max_lifetime_ms: Option<u64>,
    pub fifo: bool,
    /// 0 for none.
    pub backout_threshold: u64,
    pub backout_queue: Option<Name>,
    /// How long message ids are remembered, to detect duplicates; 0 for not at all.
    pub duplicate_window_ms: u64,
    /// The lowest priority that triggers, if triggering is on.
    pub trigger_priority: Option<u8>,
}

impl Rules {
    pub(super) fn of(stated: &Attributes) -> Self {
        let is_triggered = stated.text("TRIGGER") == "TRIGGER" && stated.text("TRIGTYPE") != "NONE";
        Self {
            door: Door::of(stated),
            origin: match stated.text("DEFTYPE") {
                "TEMPDYN" => Origin::TemporaryDynamic,
                "PERMDYN" | "SHAREDYN" => Origin::PermanentDynamic,
                _ => Origin::Defined,
            },
            max_depth: stated.number("MAXDEPTH").unwrap_or(5000),
            max_length: stated.number("MAXMSGL").unwrap_or(DEFAULT_MAX_LENGTH),
            max_lifetime_ms: stated.number("CAPEXPRY").map(|tenths| tenths.saturating_mul(100)),
            fifo: stated.text("MSGDLVSQ") == "FIFO",
            backout_threshold: stated.number("BOTHRESH").unwrap_or(0),
            backout_queue: stated.name("BOQNAME"),
            duplicate_window_ms: stated.number("DEDUPINT").unwrap_or(0).saturating_mul(1000),
            trigger_priority: is_triggered.then(|| stated.number("TRIGMPRI").unwrap_or(0) as u8),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ManagerRules {
    pub max_length: u64,
    pub max_unit_messages: u64,
    pub max_unit_age_ms: u64,
    pub dead_letter_queue: Option<Name>,
}

impl ManagerRules {
    pub(super) fn of(stated: &Attributes) -> Self {
        Self {
            max_length: stated.number("MAXMSGL").unwrap_or(DEFAULT_MAX_LENGTH),
            max_unit_messages: stated.number("MAXUMSGS").unwrap_or(10_000),
            max_unit_age_ms: stated.number("MAXUAGE").unwrap_or(600).saturating_mul(1000),
            dead_letter_queue: stated.name("DEADQ"),
        }
    }
}
