use keelmq_model::operation::{Claim, UnitId};

use super::*;

/// A unit with one put, which has been confirmed.
fn open_unit(rig: &mut Rig) -> UnitId {
    let unit = rig.engine.begin_unit();
    rig.change(Change::Put { queue: name("Q"), parts: 0, message: Message::text("x"), unit: Some(unit) }, None);
    let stamp = rig.stamps()[0];
    rig.answer(stamp, Ok(()));
    unit
}

#[test]
fn a_unit_is_claimed_on_every_connection_until_its_commit_is_answered() {
    let mut rig = Rig::new();
    let unit = open_unit(&mut rig);
    let claim = Request::Claim(Claim::Unit(unit.id));
    rig.reconnect();
    assert_eq!(rig.sent(), std::slice::from_ref(&claim));
    let _commit = rig.change(Change::Commit { unit, count: 1 }, None);
    let commit @ Request::Change { stamp, .. } = rig.sent().remove(0) else { panic!("no commit was sent") };
    rig.reconnect();
    assert_eq!(rig.sent(), [claim, commit]);
    rig.answer(stamp, Ok(()));
    rig.reconnect();
    assert_eq!(rig.sent(), []);
}

#[test]
fn units_that_overlap_have_a_series_each_and_one_that_has_ended_passes_its_series_on() {
    let mut rig = Rig::new();
    let [first, second] = [(); 2].map(|()| rig.engine.begin_unit());
    assert_ne!(first.id.conversation, second.id.conversation);
    rig.engine.retire_unit(first);
    let third = rig.engine.begin_unit().id;
    assert_eq!((third.conversation, third.sequence), (first.id.conversation, 2));
}

#[test]
fn closing_backs_out_what_is_open() {
    let mut rig = Rig::new();
    let unit = open_unit(&mut rig);
    rig.engine.close(0);
    assert!(matches!(&rig.sent()[..], [Request::Change { change, .. }] if *change == Change::BackOut { unit }));
}
