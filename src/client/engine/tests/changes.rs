use keelmq_model::operation::PART_LENGTH;

use super::*;

#[test]
fn unanswered_changes_are_sent_again_in_order_with_the_same_stamps() {
    let mut rig = Rig::new();
    let mut puts = [(); 3].map(|()| rig.put(1));
    let first = rig.stamps();
    assert_eq!(first[0].since, Some(READY.position));
    rig.answer(first[0], Ok(()));
    rig.reconnect();
    assert_eq!(rig.stamps(), first[1..]);
    rig.answer(first[1], refused(Reason::Q_FULL));
    assert_eq!(puts.each_mut().map(reply), [Some(Ok(())), Some(Err(Reason::Q_FULL)), None]);
    let _later = rig.put(1);
    assert!(matches!(rig.stamps()[..], [Stamp { floor: 3, since: Some(99), .. }]));
}

#[test]
fn a_refusal_for_want_of_a_quorum_stands_only_when_no_other_member_is_ready() {
    let mut rig = Rig::new();
    let mut put = rig.put(1);
    let stamp = rig.stamps()[0];
    rig.answer(stamp, refused(Reason::Q_MGR_NOT_AVAILABLE));
    assert_eq!((reply(&mut put), rig.engine.wants_to_move(0)), (None, true));
    rig.engine.stay(0);
    assert_eq!((reply(&mut put), rig.engine.wants_to_move(0)), (Some(Err(Reason::Q_MGR_NOT_AVAILABLE)), false));

    rig.pass(10_000, Some(READY));
    let mut put = rig.put(1);
    let stamp = rig.stamps()[0];
    rig.answer(stamp, refused(Reason::CALL_INTERRUPTED));
    rig.reconnect();
    assert_eq!(rig.stamps(), [stamp]);
    rig.answer(stamp, Ok(()));
    assert_eq!(reply(&mut put), Some(Ok(())));
}

#[test]
fn a_slow_pipeline_without_a_quorum_ends_within_thirty_seconds_of_its_first_change() {
    let mut rig = Rig::new();
    let _first = rig.put(1);
    let first = rig.stamps()[0];
    rig.pass(19_000, Some(UNREADY));
    let [mut answered, mut unanswered] = [rig.put(1), rig.put(1)];
    let second = rig.stamps()[0];
    rig.answer(first, refused(Reason::Q_MGR_NOT_AVAILABLE));
    rig.engine.stay(rig.now);
    rig.answer(second, refused(Reason::Q_MGR_NOT_AVAILABLE));
    assert_eq!(reply(&mut answered), Some(Err(Reason::Q_MGR_NOT_AVAILABLE)));
    rig.pass(6000, Some(UNREADY));
    assert_eq!(reply(&mut unanswered), Some(Err(Reason::CALL_INTERRUPTED)));
}

#[test]
fn a_second_member_cannot_promise_that_a_change_had_no_effect() {
    let mut rig = Rig::new();
    let mut sent_twice = rig.put(1);
    rig.disconnect();
    let mut sent_once = rig.put(1);
    rig.reconnect();
    rig.stamps().into_iter().for_each(|stamp| rig.answer(stamp, refused(Reason::Q_MGR_NOT_AVAILABLE)));
    rig.engine.stay(0);
    assert_eq!(reply(&mut sent_twice), Some(Err(Reason::CALL_INTERRUPTED)));
    assert_eq!(reply(&mut sent_once), Some(Err(Reason::Q_MGR_NOT_AVAILABLE)));
}

#[test]
fn a_change_that_is_still_unanswered_stays_above_the_floor_when_one_before_it_finds_no_quorum() {
    let mut rig = Rig::new();
    let _puts = [(); 3].map(|()| rig.put(1));
    let first = rig.stamps()[0];
    rig.answer(first, refused(Reason::Q_MGR_NOT_AVAILABLE));
    rig.engine.stay(0);
    let _next = rig.put(1);
    assert_eq!(rig.stamps()[0].floor, 2);
}

#[test]
fn at_the_deadline_what_was_sent_is_unknown_and_the_rest_is_never_sent() {
    let mut rig = Rig::new();
    let mut sent = rig.put(1);
    let old = rig.stamps()[0];
    rig.disconnect();
    let mut unsent = rig.put(1);
    rig.pass(PATIENCE_MS - TICK_MS, None);
    assert_eq!(reply(&mut sent), None);
    rig.pass(TICK_MS, None);
    assert_eq!(reply(&mut sent), Some(Err(Reason::CALL_INTERRUPTED)));
    assert_eq!(reply(&mut unsent), Some(Err(Reason::Q_MGR_NOT_AVAILABLE)));

    let mut later = rig.put(1);
    rig.reconnect();
    let [new] = rig.stamps()[..] else { panic!("a change that had failed was sent") };
    assert_ne!(new.id.conversation, old.id.conversation);
    assert_eq!((new.id.sequence, new.since), (1, Some(READY.position)));
    rig.answer(old, Ok(()));
    assert_eq!(reply(&mut later), None);
}

#[test]
fn a_long_message_stays_within_the_window_and_may_take_as_long_as_it_keeps_moving() {
    let mut rig = Rig::new();
    let mut put = rig.put(3 * WINDOW_BYTES);
    let mut under_way = std::collections::VecDeque::from(rig.stamps());
    while let Some(oldest) = under_way.pop_front() {
        assert!(under_way.len() < WINDOW_BYTES / PART_LENGTH);
        assert_eq!(reply(&mut put), None);
        rig.pass(5000, Some(READY));
        rig.answer(oldest, Ok(()));
        under_way.extend(rig.stamps());
    }
    assert_eq!(reply(&mut put), Some(Ok(())));
}

#[test]
fn a_message_that_no_queue_could_take_is_refused_unsent() {
    let mut rig = Rig::new();
    let mut message = Message::text("stale");
    message.descriptor.lifetime_ms = Some(0);
    let mut put = rig.change(Change::Put { queue: name("Q"), parts: 0, message, unit: None }, None);
    assert_eq!((reply(&mut put), rig.sent()), (Some(Err(Reason::EXPIRY_ERROR)), vec![]));

    let message =
        Message { properties: keelmq_model::Properties::Amqp(vec![0xff].into()), ..Message::text("not AMQP") };
    let mut put = rig.change(Change::Put { queue: name("Q"), parts: 0, message, unit: None }, None);
    assert!(matches!((reply(&mut put), &rig.sent()[..]), (Some(Err(_)), [])));
}
