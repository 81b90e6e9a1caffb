//! One table for each type of object: its attributes, their values and defaults, and whether KeelMQ acts on them.

mod form;
mod local_queue;
mod manager;

use std::time::{Duration, UNIX_EPOCH};

pub use form::Form;

use crate::{
    Outcome, Reason, Refusal,
    admin::{ALTERED_MS, Alteration, Attributes, CREATED_MS, ObjectType, Value},
};

#[derive(Debug, PartialEq, Eq)]
pub struct Attribute {
    pub keyword: &'static str,
    pub form: Form,
    /// As [`Form::read`] takes it.
    default: &'static str,
    pub effect: Effect,
    pub help: &'static str,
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

    fn check(&self, value: &Value) -> Outcome {
        let Self { keyword, default, help, .. } = self;
        let blank = matches!(value, Value::Text(text) if text.is_empty());
        if !self.is_settable() {
            Err(value_error(format!("{keyword} is read-only")))
        } else if !self.form.admits(value) {
            Err(self.bad_value())
        } else if self.form == Form::Secret && !blank {
            Err(value_error(format!("{keyword} must be blank, because KeelMQ would have to log it in clear")))
        } else if self.effect == Effect::Fixed && !blank && self.default().as_ref() != Some(value) {
            Err(value_error(format!("{keyword} can only be {default} in this release, so leave it out. {help}")))
        } else {
            Ok(())
        }
    }
}

/// Every attribute of a type, in alphabetical order.
pub fn table(kind: ObjectType) -> &'static [Attribute] {
    match kind {
        ObjectType::QueueManager => manager::TABLE,
        ObjectType::LocalQueue => local_queue::TABLE,
        _ => &[],
    }
}

pub fn find(kind: ObjectType, keyword: &str) -> Option<&'static Attribute> {
    let table = table(kind);
    table.binary_search_by_key(&keyword, |attribute| attribute.keyword).ok().map(|index| &table[index])
}

/// Refuses an alteration unless each attribute is known, settable and in range, which also bounds its size.
pub fn check(alteration: &Alteration) -> Outcome {
    use ObjectType::QueueManager;
    let (kind, attributes) = match alteration {
        Alteration::Define { kind: QueueManager, .. }
        | Alteration::Alter { kind: QueueManager, .. }
        | Alteration::Delete { kind: QueueManager, .. } => {
            return Err(Refusal::new(Reason::COMMAND_FAILED, "only ALTER QMGR changes the queue manager"));
        }
        Alteration::AlterManager { attributes } => (QueueManager, attributes),
        Alteration::Define { kind, attributes, .. } | Alteration::Alter { kind, attributes, .. } => (*kind, attributes),
        _ => return Ok(()),
    };
    attributes.iter().try_for_each(|(keyword, value)| match find(kind, keyword) {
        Some(attribute) => attribute.check(value),
        None => {
            let start: String = keyword.chars().take(32).collect();
            Err(value_error(format!("this type of object has no attribute {start:?}")))
        }
    })
}

/// Turns what the catalogue holds of an object into what DISPLAY shows: defaults filled in, and times in UTC.
pub fn complete(kind: ObjectType, attributes: &mut Attributes) {
    for (stamp, date_keyword, time_keyword) in [(CREATED_MS, "CRDATE", "CRTIME"), (ALTERED_MS, "ALTDATE", "ALTTIME")] {
        if let Some(Value::Number(ms)) = attributes.remove(stamp) {
            let (date, time) = date_and_time(ms);
            attributes.insert(date_keyword.into(), Value::Text(date));
            attributes.insert(time_keyword.into(), Value::Text(time));
        }
    }
    for attribute in table(kind) {
        if !attributes.contains_key(attribute.keyword)
            && let Some(default) = attribute.default()
        {
            attributes.insert(attribute.keyword.into(), default);
        }
    }
}

fn date_and_time(ms: i64) -> (String, String) {
    const END_OF_9999_MS: i64 = 253_402_300_799_999;
    let moment = UNIX_EPOCH + Duration::from_millis(ms.clamp(0, END_OF_9999_MS).unsigned_abs());
    let stamp = humantime::format_rfc3339_seconds(moment).to_string();
    (stamp[..10].into(), stamp[11..19].replace(':', "."))
}

fn value_error(detail: String) -> Refusal {
    Refusal::new(Reason::ATTR_VALUE_ERROR, detail)
}

/// One line of a table.
const fn row(
    effect: Effect,
    keyword: &'static str,
    form: Form,
    default: &'static str,
    help: &'static str,
) -> Attribute {
    Attribute { keyword, form, default, effect, help }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KINDS: [ObjectType; 2] = [ObjectType::QueueManager, ObjectType::LocalQueue];

    fn text(text: &str) -> Value {
        Value::Text(text.into())
    }

    fn set(kind: ObjectType, keyword: &str, value: Value) -> Outcome {
        let attributes = Attributes::from([(keyword.into(), value)]);
        check(&match kind {
            ObjectType::QueueManager => Alteration::AlterManager { attributes },
            _ => Alteration::Alter { kind, name: "Q".into(), attributes },
        })
    }

    #[test]
    fn tables_are_sorted_and_every_default_can_be_set() {
        for kind in KINDS {
            assert!(table(kind).is_sorted_by(|a, b| a.keyword < b.keyword));
            for attribute in table(kind).iter().filter(|attribute| attribute.is_settable()) {
                let default = attribute.default().expect(attribute.keyword);
                assert_eq!(set(kind, attribute.keyword, default), Ok(()));
            }
        }
    }

    #[test]
    fn bad_attributes_are_refused_with_the_cause() {
        for (keyword, value, cause) in [
            ("MAXDEPTH", Value::Number(-1), "MAXDEPTH takes 0 to 999999999"),
            ("MAXDEPTH", text("5"), "MAXDEPTH takes 0 to 999999999"),
            ("DEFPSIST", text("yes"), "DEFPSIST takes NO or YES"),
            ("DESCR", text(&"x".repeat(65)), "at most 64 characters"),
            ("DESCR", Value::List(vec![]), "DESCR takes"),
            ("BOQNAME", text("A B"), "BOQNAME takes a name"),
            ("BOQNAME", text(&format!("A{}", " ".repeat(99))), "BOQNAME takes a name"),
            ("SHARE", text("TRIGGER"), "SHARE or NOSHARE"),
            ("CURDEPTH", Value::Number(0), "read-only"),
            ("QSGDISP", text("QMGR"), "can only be SHARED"),
            ("CFSTRUCT", text("APP1"), "can only be DEFAULT"),
            (CREATED_MS, Value::Number(0), "no attribute \"CREATED_MS\""),
        ] {
            let refusal = set(ObjectType::LocalQueue, keyword, value).unwrap_err();
            assert_eq!(refusal.reason, Reason::ATTR_VALUE_ERROR);
            assert!(refusal.detail.contains(cause), "{refusal}");
        }
    }

    #[test]
    fn a_password_is_neither_accepted_nor_repeated() {
        let refusal = set(ObjectType::QueueManager, "KEYRPWD", text("hunter2")).unwrap_err();
        assert!(!refusal.detail.contains("hunter2"));
    }

    #[test]
    fn the_queue_manager_cannot_be_deleted() {
        let delete = Alteration::Delete { kind: ObjectType::QueueManager, name: "QM1".into(), purge: true };
        assert_eq!(check(&delete).unwrap_err().reason, Reason::COMMAND_FAILED);
    }

    #[test]
    fn completion_adds_defaults_and_dates_but_no_measurements() {
        let mut attributes = Attributes::from([
            ("MAXDEPTH".into(), Value::Number(7)),
            (CREATED_MS.into(), Value::Number(1_709_226_428_999)),
            (ALTERED_MS.into(), Value::Number(i64::MAX)),
        ]);
        complete(ObjectType::LocalQueue, &mut attributes);
        assert_eq!(attributes["MAXDEPTH"], Value::Number(7));
        assert_eq!(attributes["MAXMSGL"], Value::Number(4_194_304));
        assert_eq!(attributes["TRIGGER"], text("NOTRIGGER"));
        assert_eq!((&attributes["CRDATE"], &attributes["CRTIME"]), (&text("2024-02-29"), &text("17.07.08")));
        assert_eq!(attributes["ALTDATE"], text("9999-12-31"));
        for absent in [CREATED_MS, ALTERED_MS, "CURDEPTH", "OPPROCS"] {
            assert!(!attributes.contains_key(absent), "{absent}");
        }
    }
}
