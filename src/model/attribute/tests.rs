use super::*;

use crate::{Outcome, admin::Alteration, ledger::Catalogue};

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
fn every_default_and_every_default_object_is_sound() {
    for (kind, _, stated) in Catalogue::new().iter().chain([(ObjectType::QueueManager, &"".into(), &Attributes::new())])
    {
        assert!(table(kind).is_sorted_by(|a, b| a.keyword < b.keyword), "{kind:?}");
        for (keyword, value) in stated {
            assert!(find(kind, keyword).is_some_and(|attribute| attribute.form.admits(value)), "{kind:?} {keyword}");
        }
        for attribute in table(kind).filter(|attribute| attribute.is_settable() && attribute.default != UNSET) {
            let default = attribute.default().expect(attribute.keyword);
            assert!(kind == ObjectType::ChannelRule || set(kind, attribute.keyword, default).is_ok());
        }
    }
}

#[test]
fn a_name_must_suit_its_type() {
    use ObjectType::*;
    let long = "C".repeat(21);
    for (kind, name, is_sound) in [
        (LocalQueue, &long[..], true),
        (LocalQueue, "A ", false),
        (LocalQueue, "A\0B", false),
        (LocalQueue, "", false),
        (SenderChannel, &long[1..], true),
        (SenderChannel, &long, false),
        (StorageClass, "NINECHARS", false),
        (Subscription, "JMS:QM1:my sub (é)", true),
        (Subscription, "a\nb", false),
        (ChannelRule, "A*", false),
        (QueueStatus, "A", false),
    ] {
        assert_eq!(check(&Alteration::Delete { kind, name: name.into(), purge: false }).is_ok(), is_sound, "{name:?}");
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
        ("DESCR", text("two\nlines"), "DESCR takes a line"),
        ("TARGET", text("B"), "no attribute \"TARGET\""),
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
