//! Deliveries, credit and verdicts.

use super::*;
use crate::OUTPUT_LIMIT;

#[test]
fn credit_given_behind_the_attach_reaches_the_member() {
    let mut rig = Rig::in_session();
    rig.attach(CONSUMER).flow(0, u32::MAX).opened(ObjectType::LocalQueue, "Q").answer(Ok(()));
    assert_eq!(rig.requests(), ["open(q)", "attach Q Get", "ready", "credit 4294967295"]);
    rig.deliver(0..1);
    assert_like(rig.frames(), ["attach(*source('Q' *'move' - released()", "transfer(0 0 <....> 0 false false)*'m0'"]);
    assert_eq!(rig.flow(1, u32::MAX).requests(), ["credit 4294967296"]);
}

#[test]
fn credit_counts_from_what_the_client_had_seen() {
    let mut rig = Rig::holding(CONSUMER, 5, 5);
    assert_eq!(rig.flow(2, 5).requests(), ["credit 7"]);
    assert_eq!(rig.flow(2, 1).requests(), ["credit 5"]);
}

#[test]
fn deliveries_beyond_lowered_credit_go_back_and_are_not_overtaken() {
    let mut rig = Rig::holding(CONSUMER, 10, 0);
    assert_eq!(rig.flow(0, 1).requests(), ["credit 1"]);
    assert_eq!(rig.deliver(0..2).requests(), ["release [1]", "drain"]);
    assert_eq!(rig.flow(1, 10).deliver(2..3).requests(), ["release [2]"]);
    assert_like(rig.frames(), ["transfer(*'m0'"]);
    assert_eq!(rig.drained(Ok(())).requests(), ["credit 13"]);
}

#[test]
fn each_verdict_has_its_effect_and_a_flush_shares_one_acknowledgement() {
    let mut rig = Rig::holding(CONSUMER, 10, 8);
    rig.dispose(0, 1, true, Some(Verdict::Accepted)).settle(2, Verdict::Released);
    rig.settle(3, Verdict::Modified { failed: false, undeliverable_here: false }).settle(4, FAILED);
    rig.settle(5, Verdict::Modified { failed: false, undeliverable_here: true }).settle(6, Verdict::Rejected);
    rig.settle(7, Verdict::Accepted).settle(7, Verdict::Released);
    assert_eq!(
        rig.requests(),
        ["release [2, 3]", "bar [5]", "release [5]", "bar [6]", "acknowledge Q [0, 1, 7] [4]", "reject Q [6]"]
    );
    assert_eq!(rig.frames(), NOTHING);
}

#[test]
fn settling_with_no_verdict_takes_the_default_and_never_loses_a_message() {
    assert_eq!(Rig::holding(CONSUMER, 1, 1).dispose(0, 0, true, None).requests(), ["release [0] seen"]);
    let accepting =
        Attaching { terminus: |source| _ = source.string("Q").nulls(7).composite(ACCEPTED, |_| {}), ..CONSUMER };
    let mut rig = Rig::holding(accepting, 1, 1);
    assert_eq!(rig.dispose(0, 0, false, None).requests(), NOTHING);
    assert_eq!(rig.dispose(0, 0, true, None).requests(), ["acknowledge Q [0] []"]);
}

#[test]
fn a_range_costs_no_more_than_the_deliveries_in_it() {
    let mut rig = Rig::holding(CONSUMER, 4, 4);
    (0..1000).for_each(|_| _ = rig.dispose(4, u32::MAX, true, Some(Verdict::Accepted)));
    assert_eq!(rig.dispose(u32::MAX - 5, 1, true, Some(Verdict::Accepted)).requests(), ["acknowledge Q [0, 1] []"]);
    assert_eq!(rig.dispose(0, u32::MAX, true, Some(Verdict::Released)).requests(), ["release [2, 3]"]);
}

#[test]
fn credit_and_drains_wait_for_a_back_out_so_that_its_message_comes_next() {
    let mut rig = Rig::holding(CONSUMER, 1, 1);
    assert_eq!(rig.settle(0, FAILED).drain(1, 1).requests(), ["acknowledge Q [] [0]"]);
    assert_eq!(rig.confirm(1).requests(), ["credit 2", "drain"]);
}

#[test]
fn an_unsettled_accept_is_settled_only_once_it_is_committed() {
    let mut rig = Rig::holding(Attaching { receive_mode: ReceiveMode::Second, ..CONSUMER }, 4, 4);
    rig.dispose(0, 1, false, Some(Verdict::Accepted)).dispose(2, 2, false, Some(Verdict::Released));
    assert_eq!(rig.requests(), ["release [2]", "remove Q [0, 1]"]);
    assert_eq!(rig.frames(), ["disposition(false 2 2 true released())"]);
    assert_eq!(rig.confirm(1).frames(), ["disposition(false 0 1 true accepted())"]);
    rig.dispose(3, 3, false, Some(Verdict::Accepted)).refuse(Reason::BACKED_OUT).answer(Ok(()));
    assert_like(rig.frames(), ["detach(0 true *MQRC_BACKED_OUT"]);
}

#[test]
fn a_presettled_message_is_sent_only_once_it_is_removed() {
    let mut rig = Rig::holding(PRESETTLED, 10, 0);
    assert_eq!(rig.deliver(0..2).deliver(2..3).drain(0, 10).drained(Ok(())).frames(), NOTHING);
    assert_eq!(rig.requests(), ["remove Q [0, 1]", "drain", "credit 3"]);
    assert_like(rig.confirm(1).frames(), ["transfer(0 0 <....> 0 true false)*'m0'", "transfer(*'m1'"]);
    assert_eq!(rig.requests(), ["remove Q [2]"]);
    assert_like(rig.confirm(1).frames(), ["transfer(*'m2'", "flow(* 0 10 0 - true)"]);
}

#[test]
fn presettled_messages_whose_removal_fails_are_not_sent() {
    let mut rig = Rig::holding(PRESETTLED, 10, 0);
    rig.deliver(0..2).deliver(2..3).refuse(Reason::BACKED_OUT);
    assert_eq!(rig.requests(), ["remove Q [0, 1]", "credit 3", "release [0, 1, 2]", "drain"]);
    assert_eq!(rig.drained(Ok(())).deliver(1..3).requests(), ["credit 13", "remove Q [1, 2]"]);
    assert_like(rig.refuse(Reason::CALL_INTERRUPTED).answer(Ok(())).frames(), ["detach(*MQRC_CALL_INTERRUPTED"]);
}

#[test]
fn no_more_is_removed_for_a_presettled_consumer_than_its_window_takes() {
    let mut rig = Rig::with_limits(u32::MAX, 2).with(PRESETTLED);
    assert_eq!(rig.flow(0, 10).deliver(0..5).confirm(1).requests(), ["credit 10", "remove Q [0, 1]"]);
    assert_eq!(rig.frames().len(), 2);
    assert_eq!(rig.widen(1).requests(), ["remove Q [2]"]);
}

#[test]
fn a_drain_is_answered_after_what_was_there() {
    let mut rig = Rig::with_limits(u32::MAX, 1).with(CONSUMER);
    assert_eq!(rig.drain(0, 5).requests(), ["credit 5", "drain"]);
    assert_like(rig.deliver(0..2).drained(Ok(())).frames(), ["transfer(*'m0'"]);
    assert_eq!(rig.requests(), ["credit 2"]);
    assert_like(rig.widen(10).frames(), ["transfer(*'m1'", "flow(0 16384 2 2147483647 0 5 0 - true)"]);
    assert_eq!(rig.flow(5, 1).requests(), ["credit 3"]);
}

#[test]
fn a_drain_that_the_queue_fills_is_answered_at_once() {
    let mut rig = Rig::attached(CONSUMER);
    assert_like(rig.drain(0, 1).deliver(0..1).frames(), ["transfer(", "flow(* 0 1 0 - true)"]);
}

#[test]
fn drains_do_not_pile_up_and_an_old_answer_does_not_serve_a_new_one() {
    let mut rig = Rig::attached(CONSUMER);
    (0..10).for_each(|_| _ = rig.drain(0, 1).flush());
    assert_eq!(rig.drained(Ok(())).frames(), NOTHING);
    assert_eq!(rig.requests(), ["credit 1", "drain", "drain"]);
    assert_like(rig.drained(Ok(())).frames(), ["flow(* 0 1 0 - true)"]);
}

#[test]
fn a_drain_without_a_quorum_does_not_say_that_the_queue_is_empty() {
    let mut rig = Rig::attached(CONSUMER);
    rig.drain(0, 1).drained(Err(refusal(Reason::Q_MGR_NOT_AVAILABLE))).answer(Ok(()));
    assert_like(rig.frames(), ["detach(*MQRC_Q_MGR_NOT_AVAILABLE"]);
}

#[test]
fn a_browser_changes_nothing_and_keeps_what_outran_its_credit() {
    let mut rig = Rig::in_session();
    assert_eq!(
        rig.attach(BROWSER).opened(ObjectType::LocalQueue, "Q").flow(0, 3).requests(),
        ["open(q)", "attach Q Browse", "credit 3"]
    );
    assert_like(rig.flow(0, 1).deliver(0..2).frames(), ["attach(*'copy'", "transfer(*'m0'"]);
    rig.dispose(0, 0, false, Some(Verdict::Accepted)).flow(1, 1);
    assert_like(rig.frames(), ["disposition(false 0 0 true accepted())", "transfer(*'m1'"]);
    assert_eq!(rig.detach().requests(), ["credit 1", "detach", "ready"]);
}

#[test]
fn a_long_message_is_cut_to_the_clients_frames_and_window() {
    let mut rig = Rig::with_limits(512, 2).with(CONSUMER);
    rig.flow(0, 1).flush();
    rig.connection.handle(Event::Part { consumer: rig.consumer, index: 0, bytes: vec![b'x'; 1000].into() });
    let message = Message { properties: keelmq_model::Properties::Amqp(Default::default()), ..Message::bytes("end") };
    rig.connection
        .handle(Event::Delivery { consumer: rig.consumer, delivery: Delivery { parts: 1, ..delivery(0, message) } });
    assert!(rig.flush().output.starts_with(&512u32.to_be_bytes()));
    assert_like(
        rig.frames(),
        ["transfer(0 0 <....> 0 false true) header", "transfer(0 0 <....> 0 false true)", "flow("],
    );
    assert!(rig.widen(5).flush().output.ends_with(b"xxend"));
    assert_like(rig.frames(), ["transfer(0 0 <....> 0 false false)"]);
    assert_eq!(rig.connection.backlog(), 0);
}

#[test]
fn a_client_that_does_not_read_holds_up_deliveries() {
    let mut rig = Rig::holding(CONSUMER, 100, 0);
    (0..100).for_each(|key| _ = rig.deliver_message(key, Message::bytes(vec![0; 50_000])));
    assert!(rig.flush().flush().output.len() < OUTPUT_LIMIT + MAX_FRAME_SIZE);
    assert!(rig.connection.backlog() > 90 * 50_000);
    assert_eq!((0..100).map(|_| rig.frames().len()).sum::<usize>(), 100);
    assert_eq!(rig.connection.backlog(), 0);
}

#[test]
fn deliveries_pause_while_too_many_are_unsettled() {
    let mut rig = Rig::holding(BROWSER, u32::MAX, 0);
    for key in 0..MAX_UNSETTLED as u64 {
        rig.deliver_message(
            key,
            Message { properties: keelmq_model::Properties::Amqp(Default::default()), ..Message::default() },
        );
        if key % 1024 == 1023 {
            rig.flush().output.clear();
        }
    }
    assert_eq!(rig.deliver(7..8).frames(), NOTHING);
    assert_like(rig.settle(0, Verdict::Accepted).frames(), ["transfer(*'m7'"]);
}

#[test]
fn a_message_longer_than_the_link_takes_stays_on_its_queue() {
    for link in [CONSUMER, PRESETTLED] {
        let mut rig = Rig::holding(Attaching { max_message_size: 100, ..link }, 1, 0);
        assert_eq!(rig.deliver_message(0, Message::bytes(vec![0; 100])).requests(), ["detach", "ready"]);
        assert_like(rig.answer(Ok(())).frames(), ["detach(*message-size-exceeded*this link takes 100"]);
    }
}

#[test]
fn a_consumer_that_the_manager_ends_hears_why() {
    let mut rig = Rig::holding(CONSUMER, 2, 1);
    rig.connection.handle(Event::Ended { consumer: rig.consumer, refusal: refusal(Reason::Q_DELETED) });
    assert_like(rig.frames(), ["detach(0 true error('amqp:resource-deleted' 'MQRC_Q_DELETED (2052)"]);
    assert_eq!(rig.settle(0, Verdict::Accepted).detach().requests(), NOTHING);
}

#[test]
fn a_refused_acknowledgement_is_not_silent() {
    let mut rig = Rig::holding(CONSUMER, 1, 1);
    rig.settle(0, Verdict::Accepted).refuse(Reason::RESOURCE_PROBLEM).answer(Ok(()));
    assert_like(rig.frames(), ["detach(*MQRC_RESOURCE_PROBLEM"]);
}
