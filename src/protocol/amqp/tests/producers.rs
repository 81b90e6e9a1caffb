//! Puts.

use super::*;

#[test]
fn puts_are_accepted_only_when_confirmed_and_in_ranges() {
    let mut rig = Rig::attached(PRODUCER);
    (0..6).for_each(|id| _ = rig.send(id, &text(&id.to_string())));
    assert_eq!(rig.requests(), ["put Q 0", "put Q 1", "put Q 2", "put Q 3", "put Q 4", "put Q 5"]);
    assert_eq!(rig.frames(), NOTHING);
    rig.outcomes([Ok(()), Ok(()), Ok(()), Err(refusal(Reason::Q_FULL)), Ok(())]);
    let full = "error('amqp:resource-limit-exceeded' 'MQRC_Q_FULL (2053): why' {'reason-code' 2053})";
    let rejected = format!("disposition(true 3 3 true rejected({full}))");
    assert_eq!(
        rig.frames(),
        ["disposition(true 0 2 true accepted())", &rejected, "disposition(true 4 4 true accepted())"]
    );
}

#[test]
fn a_producer_in_mode_second_settles_first() {
    let mut rig = Rig::attached(Attaching { receive_mode: ReceiveMode::Second, ..PRODUCER });
    assert_eq!(rig.send(0, &text("a")).confirm(1).frames(), ["disposition(true 0 0 false accepted())"]);
    assert_eq!(
        rig.frame(DISPOSITION, |fields| _ = fields.boolean(false).uint(0).null().boolean(true)).frames(),
        NOTHING
    );
}

#[test]
fn credit_is_renewed_as_outcomes_return_and_may_not_be_overdrawn() {
    let mut rig = Rig::attached(PRODUCER);
    (0..PRODUCER_CREDIT).for_each(|id| _ = rig.send_settled(id, &text("a")));
    assert_eq!(rig.confirm(511).frames(), NOTHING);
    assert_like(rig.confirm(1).frames(), ["flow(2048 * 0 2048 512 "]);
    (0..513).for_each(|id| _ = rig.send_settled(PRODUCER_CREDIT + id, &text("a")));
    assert_eq!(rig.requests().len(), 2048 + 512);
    assert_like(rig.confirm(2048).frames(), ["detach(0 true error('amqp:link:transfer-limit-exceeded'"]);
}

#[test]
fn a_refused_presettled_put_detaches_the_link() {
    let mut rig = Rig::attached(PRODUCER);
    assert_like(rig.send_settled(0, &text("a")).refuse(Reason::Q_FULL).frames(), ["detach(0 true *MQRC_Q_FULL"]);
    assert_eq!(rig.send_settled(1, &text("b")).requests(), ["put Q a", "unclaim Q"]);
}

#[test]
fn a_put_with_an_unknown_outcome_gets_no_verdict() {
    let mut rig = Rig::attached(PRODUCER);
    rig.send(0, &text("a")).send(1, &text("b")).send(2, &text("c")).confirm(1).refuse(Reason::CALL_INTERRUPTED);
    assert_eq!(rig.frames(), ["disposition(true 0 0 true accepted())"]);
    rig.refuse(Reason::Q_MGR_NOT_AVAILABLE);
    assert_like(rig.frames(), ["disposition(true 2 2 true rejected(*(2059)", "detach(0 true *MQRC_CALL_INTERRUPTED"]);
}

#[test]
fn frames_behind_an_attach_are_answered_behind_it() {
    let mut rig = Rig::in_session();
    rig.attach(PRODUCER).send(0, &text("a")).detach().end().close();
    assert_eq!(rig.requests(), ["open(q)", "put Q a"]);
    assert_eq!(rig.confirm(1).frames(), NOTHING);
    let expected = ["attach(", "disposition(true 0 0 true accepted())", "detach(0 true)", "end()", "close()"];
    assert_like(rig.answer(Ok(())).frames(), expected);
}

#[test]
fn a_message_may_span_frames_and_be_staged_in_parts() {
    let mut rig = Rig::attached(PRODUCER);
    text(&"x".repeat(1_200_000)).chunks(60_000).for_each(|chunk| _ = rig.send_part(0, chunk));
    assert_eq!(rig.requests(), NOTHING);
    rig.raw(&encoded(|writer| _ = writer.composite(TRANSFER, |transfer| _ = transfer.uint(0))));
    assert_eq!(rig.requests(), ["stage 0", "stage 1", "put Q after 2 parts"]);
    assert_eq!(rig.confirm(2).frames(), NOTHING);
    assert_eq!(rig.confirm(1).frames(), ["disposition(true 0 0 true accepted())"]);
}

#[test]
fn an_aborted_delivery_leaves_nothing() {
    let mut rig = Rig::attached(PRODUCER);
    rig.send_part(0, b"half").transfer(0, 0, |flags| _ = flags.nulls(5).boolean(true), b"").send(1, &text("b"));
    assert_eq!(rig.requests(), ["put Q b"]);
    assert_eq!(rig.confirm(1).frames(), ["disposition(true 1 1 true accepted())"]);
}

#[test]
fn a_malformed_message_is_rejected_and_the_link_goes_on() {
    let mut rig = Rig::attached(PRODUCER);
    rig.send(0, &[0; 5000]).send(1, &text("b"));
    assert_like(rig.frames(), ["disposition(true 0 0 true rejected(error('amqp:decode-error' 'MQRC_MD_ERROR*deep"]);
    assert_eq!(rig.requests(), ["put Q b"]);
}

#[test]
fn a_transfer_that_we_cannot_honour_detaches_its_link() {
    type Mistake = fn(&mut Rig) -> &mut Rig;
    let mistakes: [(Mistake, &str); 2] = [
        (|rig| rig.send_part(0, b"a").send(1, b"b"), "invalid-field"),
        (|rig| rig.transfer(0, 0, |flags| _ = flags.nulls(4).boolean(true), b""), "not-implemented*resumed"),
    ];
    for (mistake, reason) in mistakes {
        let mut rig = Rig::attached(PRODUCER);
        assert_like(mistake(&mut rig).frames(), [&format!("detach(0 true error('amqp:{reason}")]);
        assert_eq!(rig.requests(), ["unclaim Q"]);
    }
}

#[test]
fn unfinished_messages_are_limited_singly_and_together() {
    let send = |rig: &mut Rig, handle, bytes: usize| {
        for _ in 0..bytes / 65_000 {
            rig.transfer(handle, handle, |flags| _ = flags.null().boolean(true), &[0; 65_000]).flush();
        }
        rig.frames()
    };
    let mut rig = (1..3).fold(Rig::attached(PRODUCER), |rig, handle| rig.with(Attaching { handle, ..PRODUCER }));
    assert_eq!(send(&mut rig, 0, 90 << 20), NOTHING);
    assert_like(send(&mut rig, 1, 40 << 20), ["detach(1 *resource-limit-exceeded*unfinished"]);
    assert_like(send(&mut rig, 0, 11 << 20), ["detach(0 *message-size-exceeded*(2031)"]);
    assert_eq!(send(&mut rig, 2, 40 << 20), NOTHING);
}

#[test]
fn the_session_window_is_renewed_and_may_not_be_overrun() {
    let mut rig = Rig::attached(PRODUCER);
    (0..INCOMING_WINDOW / 2).for_each(|_| _ = rig.send_part(0, b""));
    assert_eq!(rig.frames(), ["flow(8192 16384 0 2147483647)"]);
    (0..=INCOMING_WINDOW).for_each(|_| _ = rig.send_part(0, b""));
    assert_like(rig.frames(), ["close(error('amqp:session:window-violation'"]);
}
