//! Every way in which links, sessions and connections end.

use super::*;

type Leave = fn(&mut Rig) -> &mut Rig;

const WAYS_TO_LEAVE: [(Leave, &str); 3] =
    [(Rig::detach, "detach(0 true)"), (Rig::end, "end()"), (Rig::close, "close()")];
/// A consumer as Qpid JMS attaches one.
const BACKING_OUT: Attaching =
    Attaching { terminus: |source| write_verdict(source.string("Q").nulls(7), FAILED, None), ..CONSUMER };

#[test]
fn a_producer_is_answered_only_once_its_puts_have_outcomes() {
    for (leave, answer) in WAYS_TO_LEAVE {
        let mut rig = Rig::attached(PRODUCER);
        assert_eq!(leave(rig.send(0, &text("a")).send_settled(1, &text("b"))).frames(), NOTHING);
        assert_eq!(rig.confirm(1).frames(), ["disposition(true 0 0 true accepted())"]);
        assert_eq!(rig.confirm(1).frames(), [answer]);
    }
}

#[test]
fn a_consumer_is_answered_only_once_the_leader_has_seen_all_it_did() {
    for (leave, answer) in WAYS_TO_LEAVE {
        let mut rig = Rig::holding(CONSUMER, 5, 2);
        leave(rig.settle(0, Verdict::Accepted));
        assert_eq!(rig.requests(), ["acknowledge Q [0] []", "credit 2", "release [1] seen", "detach", "ready"]);
        assert_eq!(rig.deliver(2..3).answer(Ok(())).frames(), NOTHING);
        assert_eq!(rig.confirm(1).frames(), [answer]);
        assert_eq!(rig.requests(), NOTHING);
    }
}

#[test]
fn what_a_leaving_consumer_holds_takes_its_default_outcome() {
    assert_eq!(Rig::holding(BACKING_OUT, 2, 2).detach().requests(), ["acknowledge Q [] [0, 1]", "detach", "ready"]);
}

#[test]
fn what_qpid_jms_had_only_prefetched_goes_back_unseen() {
    let mut rig = Rig::as_qpid_jms().with(BACKING_OUT);
    rig.flow(0, 2).deliver(0..2).requests();
    assert_eq!(rig.settle(0, FAILED).end().requests(), ["acknowledge Q [] [0]", "release [1]", "detach", "ready"]);
}

#[test]
fn a_broken_connection_backs_out_what_was_written_and_no_more() {
    let mut rig = Rig::with_limits(u32::MAX, 2).with(CONSUMER);
    rig.flow(0, 3).deliver(0..3).requests();
    rig.settle(0, Verdict::Accepted);
    rig.connection.receive(&mut rig.input, 0);
    rig.connection.disconnect();
    assert_eq!(rig.requests(), ["acknowledge Q [0] []", "acknowledge Q [] [1]", "detach"]);
    assert!(rig.connection.is_finished() && rig.connection.fault().is_none());
}

#[test]
fn a_client_that_hangs_up_straight_after_its_close_has_left_cleanly() {
    let mut rig = Rig::holding(CONSUMER, 1, 1);
    rig.close();
    rig.connection.receive(&mut rig.input, 0);
    rig.connection.disconnect();
    assert_like(rig.requests(), ["release [0] seen", "detach", "ready"]);
}

#[test]
fn presettled_messages_under_way_are_sent_before_the_answer() {
    for (leave, answer) in WAYS_TO_LEAVE {
        let mut rig = Rig::holding(PRESETTLED, 2, 0);
        assert_eq!(leave(rig.deliver(0..1).deliver(1..2).flush()).answer(Ok(())).frames(), NOTHING);
        assert_like(rig.confirm(1).frames(), ["transfer(*'m0'", answer]);
        assert_eq!(rig.requests(), ["remove Q [0]", "detach", "ready"]);
    }
}

#[test]
fn a_part_written_message_is_aborted_and_goes_back_unseen() {
    let mut rig = Rig::holding(CONSUMER, 1, 0);
    rig.deliver_message(0, Message::bytes(vec![0; 500_000])).frames();
    assert_eq!(rig.detach().answer(Ok(())).frames(), ["transfer(0 0 - - true true - - - true)", "detach(0 true)"]);
    assert_eq!(rig.requests(), ["detach", "ready"]);
    assert_eq!(rig.connection.backlog(), 0);
}

#[test]
fn a_refusal_while_closing_reaches_the_client_in_its_answer() {
    let mut rig = Rig::attached(PRODUCER);
    rig.send_settled(0, &text("a")).end().close().refuse(Reason::Q_FULL);
    assert_like(rig.frames(), ["detach(*MQRC_Q_FULL", "end(*MQRC_Q_FULL", "close(*MQRC_Q_FULL"]);
}

#[test]
fn a_client_is_not_kept_waiting_beyond_the_deadline_and_hears_of_the_doubt() {
    let mut rig = Rig::holding(CONSUMER, 1, 1);
    rig.settle(0, Verdict::Accepted).close().answer(Err(refusal(Reason::Q_MGR_NOT_AVAILABLE)));
    assert_like(rig.wait_until(CLOSE_TIMEOUT_MS).frames(), ["detach(*(2549)*may come again", "close(*(2549)"]);
    assert!(rig.connection.is_finished());

    let mut rig = Rig::attached(PRODUCER);
    assert_like(rig.send(0, &text("a")).detach().wait_until(CLOSE_TIMEOUT_MS).frames(), ["detach(*(2549)"]);
    assert_eq!(rig.with(PRODUCER).confirm(1).frames(), NOTHING, "the outcome is not for the handle's new link");
}

#[test]
fn a_name_and_handle_may_be_used_again_before_the_detach_is_answered() {
    let mut rig = Rig::attached(PRODUCER);
    assert_eq!(rig.send(0, &text("a")).detach().attach(PRODUCER).answer(Ok(())).frames(), NOTHING);
    rig.confirm(1).flush();
    assert_like(rig.frames(), ["disposition(", "detach(0 true)", "attach('link' 1 ", "flow("]);
}

#[test]
fn a_channel_may_be_used_again_before_the_end_is_answered() {
    let mut rig = Rig::attached(PRODUCER);
    assert_like(rig.send_settled(0, &text("a")).end().begin().frames(), ["1:begin(0 "]);
    assert_eq!(rig.confirm(1).frames(), ["end()"]);
}

#[test]
fn links_that_come_and_go_use_nothing_up() {
    let mut rig = Rig::in_session();
    for round in 0..2 * MAX_LINKS + 2 {
        rig = rig.with(CONSUMER);
        let (leave, answer) = WAYS_TO_LEAVE[round % 2];
        assert_eq!(leave(&mut rig).answer(Ok(())).frames(), [answer]);
        if answer == "end()" {
            rig.begin();
        }
    }
}

#[test]
fn quiescing_answers_what_is_under_way_and_takes_no_more() {
    let mut rig = Rig::attached(PRODUCER);
    rig.send(0, &text("a")).requests();
    rig.connection.quiesce(refusal(Reason::Q_MGR_QUIESCING));
    assert_eq!(rig.send(1, &text("b")).attach(Attaching { handle: 1, ..CONSUMER }).requests(), NOTHING);
    let close = "close(error('amqp:connection:forced' 'MQRC_Q_MGR_QUIESCING (2161)";
    assert_like(rig.confirm(1).frames(), ["disposition(true 0 0 true accepted())", close]);
    assert!(rig.connection.is_finished());
}

#[test]
fn quiescing_gives_a_consumer_a_moment_to_settle_and_counts_nothing_against_it() {
    let mut rig = Rig::holding(BACKING_OUT, 5, 2);
    rig.connection.quiesce(refusal(Reason::Q_MGR_QUIESCING));
    assert_eq!(rig.deliver(2..3).settle(0, Verdict::Accepted).requests(), ["credit 2", "acknowledge Q [0] []"]);
    assert_eq!(rig.confirm(1).wait_until(QUIESCE_GRACE_MS).requests(), ["release [1] seen", "detach", "ready"]);
    assert_like(rig.answer(Ok(())).frames(), ["close(*MQRC_Q_MGR_QUIESCING"]);
}
