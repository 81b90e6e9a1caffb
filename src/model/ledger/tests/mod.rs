mod units;

use std::collections::BTreeSet;

use bytes::Bytes;
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::{
    Message, MessageKey,
    admin::{Alteration, DEFAULT_LOCAL_QUEUE, ObjectType, Value},
    conversation::Conversation,
    operation::{Request, RequestId, Stamp},
};

pub fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

pub fn seeded() -> ProptestConfig {
    ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1414), failure_persistence: None, ..Default::default() }
}

pub fn attributes(stated: &[(&str, &str)]) -> crate::admin::Attributes {
    let value = |text: &str| text.parse().map_or_else(|_| Value::Text(text.into()), Value::Number);
    stated.iter().map(|(keyword, text)| (keyword.to_string(), value(text))).collect()
}

fn definition(queue: &str, replace: bool, stated: &[(&str, &str)]) -> Change {
    let (kind, attributes) = (ObjectType::LocalQueue, attributes(stated));
    Change::Administer(Alteration::Define { kind, name: queue.into(), like: None, replace, attributes })
}

/// A ledger with a queue Q, and a log in which each entry is a segment.
pub struct Rig {
    pub ledger: Ledger,
    pub now_ms: u64,
    log: Vec<Bytes>,
    conversation: Conversation,
}

impl Rig {
    pub fn new(stated: &[(&str, &str)]) -> Self {
        let conversation = Conversation::new(ConversationId([255; 16]));
        let mut rig = Self { ledger: Ledger::default(), now_ms: 1000, log: Vec::new(), conversation };
        rig.change(definition("Q", false, stated)).unwrap();
        rig
    }

    pub fn log(&mut self, write: impl FnOnce(&mut EntryWriter)) -> Vec<Outcome> {
        let mut writer = EntryWriter::new(self.now_ms, self.log.len() as u64, 0);
        write(&mut writer);
        let entry = writer.finish();
        let at = Place { segment: self.log.len() as u32, offset: 0, length: entry.len() as u32 };
        self.log.push(entry.clone());
        self.ledger.apply(&entry, at, self.log.len() as u64).unwrap().outcomes
    }

    fn send(&mut self, requests: Vec<Request>) -> Outcome {
        let mut outcomes = self.log(|writer| {
            for request in requests {
                let Request::Change { stamp, change } = request else { unreachable!() };
                writer.change(stamp, change);
            }
        });
        outcomes.pop().unwrap()
    }

    pub fn change(&mut self, change: Change) -> Outcome {
        let mut requests = Vec::new();
        self.conversation.change(change, &mut requests);
        self.send(requests)
    }

    pub fn put_with(&mut self, body: &str, change: impl FnOnce(&mut crate::Descriptor)) -> Outcome {
        let (mut message, mut requests) = (Message::text(body), Vec::new());
        change(&mut message.descriptor);
        self.conversation.put(name("Q"), message, None, &mut requests)?;
        self.send(requests)
    }

    pub fn put(&mut self, body: &str) -> Outcome {
        self.put_with(body, |_| ())
    }

    fn put_stamped(&mut self, stamp: Stamp, body: &str) -> Outcome {
        let change = Change::Put { queue: name("Q"), parts: 0, message: Message::text(body), unit: None };
        self.send(vec![Request::Change { stamp, change }])
    }

    pub fn queue(&self) -> &Queue {
        self.ledger.queue("Q").unwrap()
    }

    pub fn keys(&self) -> Vec<MessageKey> {
        self.queue().index.iter().map(|slot| slot.key).collect()
    }

    fn bodies(&self) -> Vec<String> {
        let stored = |at: Place| self.log[at.segment as usize].slice(at.offset as usize..at.end() as usize);
        let body = |slot: &Slot| {
            assert!(place::is_intact(&stored(slot.place)));
            let parts = self.queue().parts(slot.key).iter().map(|part| place::read_part(&stored(*part)));
            let last = place::read_message(&stored(slot.place)).unwrap().body;
            String::from_utf8(parts.chain([last]).collect::<Vec<_>>().concat()).unwrap()
        };
        self.queue().index.iter().map(body).collect()
    }
}

fn stamp(conversation: u32, sequence: u64, floor: u64, since: u64) -> Stamp {
    let conversation = ConversationId(u128::from(conversation).to_be_bytes());
    Stamp { id: RequestId { conversation, sequence }, floor, since: Some(since) }
}

fn reason(outcome: Outcome) -> Reason {
    outcome.unwrap_err().reason
}

#[test]
fn a_slot_takes_48_bytes() {
    assert_eq!(size_of::<Slot>(), 48);
}

#[test]
fn higher_priorities_go_first_unless_the_queue_is_fifo() {
    for (order, expected) in [("PRIORITY", ["c", "e", "b", "a", "d"]), ("FIFO", ["a", "b", "c", "d", "e"])] {
        let mut rig = Rig::new(&[("DEFPRTY", "3"), ("MSGDLVSQ", order)]);
        for (body, priority) in [("a", Some(0)), ("b", None), ("c", Some(9)), ("d", Some(0)), ("e", Some(200))] {
            rig.put_with(body, |descriptor| descriptor.priority = priority).unwrap();
        }
        assert_eq!(rig.bodies(), expected);
    }
}

#[test]
fn puts_beyond_a_limit_are_refused_with_its_reason() {
    let mut rig = Rig::new(&[("MAXDEPTH", "1"), ("MAXMSGL", "3")]);
    assert_eq!(reason(rig.put("four")), Reason::MSG_TOO_BIG_FOR_Q);
    rig.put("one").unwrap();
    assert_eq!(reason(rig.put("two")), Reason::Q_FULL);
    rig.change(definition("Q", true, &[("PUT", "DISABLED")])).unwrap();
    assert_eq!(reason(rig.put("two")), Reason::PUT_INHIBITED);
    assert_eq!(rig.bodies(), ["one"]);
}

#[test]
fn a_long_body_needs_both_limits_raised_and_comes_back_whole() {
    let mut rig = Rig::new(&[("MAXMSGL", "9000000")]);
    let body = "0123456".repeat(700_000);
    assert_eq!(reason(rig.put(&body)), Reason::MSG_TOO_BIG_FOR_Q_MGR);
    assert_eq!(rig.ledger.places().count(), 0);
    let attributes = attributes(&[("MAXMSGL", "4900000")]);
    rig.change(Change::Administer(Alteration::AlterManager { attributes })).unwrap();
    rig.put(&body).unwrap();
    assert!(rig.bodies() == [body]);
}

#[test]
fn abandoned_parts_are_dropped_and_their_put_refused() {
    let mut rig = Rig::new(&[]);
    rig.change(Change::Stage { index: 0, bytes: "part".into() }).unwrap();
    rig.now_ms += STAGING_LIMIT_MS + 1;
    assert!(rig.ledger.has_abandoned_parts(rig.now_ms));
    let put = Change::Put { queue: name("Q"), parts: 1, message: Message::text("rest"), unit: None };
    assert_eq!(reason(rig.change(put)), Reason::RESOURCE_PROBLEM);
    assert_eq!(rig.ledger.places().count(), 0);
}

#[test]
fn parts_from_before_a_gap_are_never_joined_to_another_message() {
    let mut rig = Rig::new(&[]);
    let mut send = |sequence, change| rig.send(vec![Request::Change { stamp: stamp(1, sequence, 1, 0), change }]);
    let part = |index| Change::Stage { index, bytes: "part".into() };
    send(1, part(0)).unwrap();
    let put = Change::Put { queue: name("Q"), parts: 1, message: Message::text("another's"), unit: None };
    assert_eq!(reason(send(4, put)), Reason::RESOURCE_PROBLEM);
    send(5, part(0)).unwrap();
    assert_eq!(reason(send(9, part(1))), Reason::RESOURCE_PROBLEM);
    assert_eq!(rig.ledger.places().count(), 0);
}

#[test]
fn a_repeat_gets_the_first_answer_and_has_no_effect() {
    let mut rig = Rig::new(&[("MAXDEPTH", "1")]);
    rig.put_stamped(stamp(1, 1, 1, 0), "a").unwrap();
    assert_eq!(reason(rig.put_stamped(stamp(1, 2, 1, 0), "b")), Reason::Q_FULL);
    rig.change(Change::Remove { queue: name("Q"), keys: rig.keys() }).unwrap();
    rig.put_stamped(stamp(1, 1, 1, 0), "a").unwrap();
    assert_eq!(reason(rig.put_stamped(stamp(1, 2, 1, 0), "b")), Reason::Q_FULL);
    assert!(rig.bodies().is_empty());
}

#[test]
fn a_change_that_was_given_up_never_lands_behind_a_later_one() {
    let mut rig = Rig::new(&[]);
    rig.put_stamped(stamp(1, 3, 1, 0), "after the gap").unwrap();
    assert_eq!(reason(rig.put_stamped(stamp(1, 1, 1, 0), "late")), Reason::CALL_INTERRUPTED);
    assert_eq!(rig.bodies(), ["after the gap"]);
}

#[test]
fn an_entry_that_follows_a_lost_one_has_no_effect() {
    let mut rig = Rig::new(&[]);
    let mut writer = EntryWriter::new(rig.now_ms, 2, 0);
    writer
        .change(stamp(1, 2, 1, 0), Change::Put { queue: name("Q"), parts: 0, message: Message::text("b"), unit: None });
    assert_eq!(rig.ledger.apply(&writer.finish(), Place::default(), 2).unwrap().outcomes, []);
    rig.put_stamped(stamp(1, 1, 1, 0), "a").unwrap();
    rig.put_stamped(stamp(1, 2, 1, 0), "b").unwrap();
    assert_eq!(rig.bodies(), ["a", "b"]);
}

#[test]
fn a_repeat_that_outlives_the_ledgers_memory_is_still_not_applied() {
    let mut rig = Rig::new(&[]);
    rig.put_stamped(stamp(0, 1, 1, 1), "once").unwrap();
    for batch in 0..=repeats::CAPACITY as u32 / 1024 {
        let since = rig.log.len() as u64;
        let nothing = || Change::Remove { queue: name("Q"), keys: Vec::new() };
        let outcomes =
            rig.log(|log| (1..=1024).for_each(|n| log.change(stamp(batch * 1024 + n, 1, 1, since), nothing())));
        assert!(outcomes.iter().all(Result::is_ok));
    }
    assert_eq!(reason(rig.put_stamped(stamp(0, 1, 1, 1), "once")), Reason::CALL_INTERRUPTED);
    rig.put_stamped(stamp(0, 2, 2, rig.log.len() as u64), "new").unwrap();
    assert_eq!(rig.bodies(), ["once", "new"]);
}

#[test]
fn a_commit_whose_get_is_gone_removes_nothing() {
    let mut rig = Rig::new(&[]);
    ["a", "b"].into_iter().for_each(|body| rig.put(body).unwrap());
    let keys = rig.keys();
    rig.change(Change::Remove { queue: name("Q"), keys: vec![keys[0]] }).unwrap();
    assert_eq!(reason(rig.change(Change::Remove { queue: name("Q"), keys })), Reason::BACKED_OUT);
    assert_eq!(rig.bodies(), ["b"]);
}

#[test]
fn a_restart_ends_only_non_persistent_messages() {
    let mut rig = Rig::new(&[("DEFPSIST", "YES")]);
    rig.put("by default").unwrap();
    rig.put_with("lost", |descriptor| descriptor.persistent = Some(false)).unwrap();
    rig.log(EntryWriter::restart);
    assert_eq!(rig.bodies(), ["by default"]);
}

#[test]
fn define_copies_the_default_queue_and_replace_keeps_messages() {
    let mut rig = Rig::new(&[("DEFPRTY", "5")]);
    rig.put("kept").unwrap();
    let (kind, attributes) = (ObjectType::LocalQueue, attributes(&[("MAXDEPTH", "7")]));
    rig.change(Change::Administer(Alteration::Alter { kind, name: DEFAULT_LOCAL_QUEUE.into(), attributes })).unwrap();
    assert_eq!(reason(rig.change(definition("Q", false, &[]))), Reason::OBJECT_ALREADY_EXISTS);
    rig.change(definition("Q", true, &[])).unwrap();
    assert_eq!((rig.queue().rules.max_depth, rig.queue().rules.door.default_priority), (7, 0));
    assert_eq!(rig.bodies(), ["kept"]);

    let delete = |queue: &str, purge| Change::Administer(Alteration::Delete { kind, name: queue.into(), purge });
    assert_eq!(reason(rig.change(delete("Q", false))), Reason::Q_NOT_EMPTY);
    assert_eq!(reason(rig.change(delete(DEFAULT_LOCAL_QUEUE, true))), Reason::COMMAND_FAILED);
    rig.change(delete("Q", true)).unwrap();
    assert_eq!(reason(rig.put("x")), Reason::UNKNOWN_OBJECT_NAME);
}

#[test]
fn the_ledgers_defaults_are_the_ones_that_display_shows() {
    let mut shown = attributes(&[]);
    crate::attribute::complete(ObjectType::LocalQueue, &mut shown);
    assert_eq!(Rules::of(&shown), Rules::of(&attributes(&[])));
}

#[test]
fn an_entry_from_a_newer_release_is_not_guessed_at() {
    let outcome = Ledger::default().apply(&[2; 18], Place::default(), 1);
    assert_eq!(outcome.unwrap_err(), EntryError::Version(2));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_index_behaves_as_an_ordered_set(moves in prop::collection::vec((0..3usize, 0..900u64, any::<u16>()), 1..12)) {
        let (mut index, mut model, mut arrival) = (Index::default(), BTreeSet::new(), 1);
        for (lane, count, pick) in moves {
            let before = (index.clone(), model.clone());
            for _ in 0..count {
                let key = MessageKey::new(lane, arrival);
                arrival += 1 + u64::from(pick % 2);
                let place = Place::default();
                index.push(Slot { key, expires_ms: None, place, tags: Tags::default(), arrived_s: 0, backout_count: 0, priority: 0, persistent: true });
                model.insert(key);
            }
            let doomed: Vec<_> = model.iter().copied().step_by(1 + usize::from(pick % 5)).take(usize::from(pick % 700)).collect();
            for key in doomed {
                index.remove(key);
                model.remove(&key);
                prop_assert!(index.get(key).is_none());
                prop_assert_eq!(index.first_from(key).map(|slot| slot.key), model.range(key..).next().copied());
            }
            prop_assert!(before.0.iter().map(|slot| slot.key).eq(before.1), "a copy must not change");
        }
        let index: Index = postcard::from_bytes(&postcard::to_stdvec(&index).unwrap()).unwrap();
        prop_assert_eq!(index.depth(), model.len() as u64);
        prop_assert!(index.iter().map(|slot| slot.key).eq(model));
    }
}
