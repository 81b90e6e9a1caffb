//! Local transactions. The coordinator has the handle 1, and transactions are numbered from 1.

use keelmq_model::operation::{Change, UnitId};

use super::*;

const ROLLED_BACK: &str = "disposition(true 101 101 true rejected(error('amqp:transaction:rollback'";

fn within(writer: &mut Writer, transaction: u64, verdict: Option<Verdict>) {
    writer.composite(TRANSACTIONAL_STATE, |state| {
        state.binary(&transaction.to_be_bytes());
        verdict.into_iter().for_each(|verdict| write_verdict(state, verdict, None));
    });
}

impl Rig {
    /// Attaches the coordinator and declares one transaction.
    fn transacted(mut self) -> Self {
        self.frame(ATTACH, |attach| {
            _ = attach.string("t").uint(1).boolean(false).nulls(3).composite(COORDINATOR, |_| {})
        });
        let declared = "disposition(true 100 100 true declared(<.......\\x01>))";
        assert_like(self.declare().frames(), ["attach('t'*coordinator(*amqp:local-transactions", declared, "flow("]);
        assert_eq!(self.requests(), NOTHING);
        self
    }

    fn declare(&mut self) -> &mut Self {
        self.transfer(1, 100, |_| {}, &encoded(|writer| _ = writer.descriptor(VALUE).composite(DECLARE, |_| {})))
    }

    fn discharge(&mut self, transaction: u64, fail: bool) -> &mut Self {
        let fields = |fields: &mut Writer| _ = fields.binary(&transaction.to_be_bytes()).boolean(fail);
        self.transfer(1, 101, |_| {}, &encoded(|writer| _ = writer.descriptor(VALUE).composite(DISCHARGE, fields)))
    }

    fn commit(&mut self) -> &mut Self {
        self.discharge(1, false)
    }

    fn post(&mut self, transaction: u64, settled: bool, payload: &[u8]) -> &mut Self {
        self.transfer(0, 0, |flags| within(flags.boolean(settled).nulls(2), transaction, None), payload)
    }

    fn retire(&mut self, first: u32, last: u32, settled: bool, verdict: Verdict) -> &mut Self {
        self.frame(DISPOSITION, |fields| {
            within(fields.boolean(true).uint(first).uint(last).boolean(settled), 1, Some(verdict))
        })
    }

    /// The unit of a put in `transaction`, which is then discharged with no outcome yet.
    fn unit_of(&mut self, transaction: u64) -> UnitId {
        let requests = std::mem::take(
            &mut self.post(transaction, true, &text("a")).discharge(transaction, false).flush().requests,
        );
        let [_, Request::Change { change: Change::Commit { unit, .. }, .. }] = requests[..] else {
            panic!("{requests:?}")
        };
        unit
    }
}

#[test]
fn a_commit_follows_its_puts_and_gets_without_waiting() {
    let mut rig = Rig::holding(CONSUMER, 3, 3).transacted().with(Attaching { handle: 2, ..PRODUCER });
    rig.retire(0, 0, true, Verdict::Accepted).retire(1, 2, false, Verdict::Accepted);
    rig.transfer(2, 0, |flags| within(flags.nulls(3), 1, None), &text("a")).commit();
    assert_eq!(rig.requests(), ["enlist Q [0, 1, 2]", "put Q a in a unit", "commit 4"]);
    assert_like(rig.confirm(2).frames(), ["disposition(true 0 0 true transactional-state(<*> accepted()))"]);
    assert_eq!(
        rig.confirm(1).frames(),
        ["disposition(false 1 2 true accepted())", "disposition(true 101 101 true accepted())"]
    );
    assert_eq!(rig.retire(1, 2, true, Verdict::Accepted).requests(), NOTHING);
}

#[test]
fn a_rollback_counts_once_though_the_client_then_hands_its_messages_back() {
    let mut rig = Rig::holding(CONSUMER, 1, 1).transacted();
    assert_eq!(rig.retire(0, 0, false, Verdict::Accepted).discharge(1, true).requests(), ["enlist Q [0]", "back out"]);
    let settled = ["disposition(false 0 0 true modified(true false))", "disposition(true 101 101 true accepted())"];
    assert_eq!(rig.confirm(1).refuse(Reason::BACKED_OUT).frames(), settled);
    assert_eq!(rig.settle(0, FAILED).detach().requests(), ["detach", "ready"]);
}

#[test]
fn other_verdicts_take_effect_at_once_and_an_empty_transaction_costs_nothing() {
    let mut rig = Rig::holding(CONSUMER, 1, 1).transacted();
    assert_eq!(rig.retire(0, 0, true, Verdict::Released).commit().requests(), ["release [0]"]);
    assert_eq!(rig.frames(), ["disposition(true 101 101 true accepted())"]);
}

#[test]
fn a_part_that_the_ledger_refuses_gives_the_rollback_its_reason() {
    for (waits, end) in [(false, "commit 1"), (true, "back out")] {
        let mut rig = Rig::attached(PRODUCER).transacted();
        rig.post(1, true, &text("a")).requests();
        if waits {
            rig.refuse(Reason::Q_FULL).commit()
        } else {
            rig.commit().refuse(Reason::Q_FULL)
        };
        assert_eq!(rig.requests(), [end]);
        assert_like(rig.refuse(Reason::BACKED_OUT).frames(), [&format!("{ROLLED_BACK} 'MQRC_Q_FULL (2053): *why")]);
    }
    let mut rig = Rig::holding(CONSUMER, 1, 1).transacted();
    rig.retire(0, 0, true, Verdict::Accepted).commit().refuse(Reason::SYNCPOINT_LIMIT_REACHED);
    assert_like(rig.refuse(Reason::BACKED_OUT).frames(), [&format!("{ROLLED_BACK} 'MQRC_SYNCPOINT_LIMIT_REACHED")]);
}

#[test]
fn qpid_jms_hears_of_a_rollback_by_the_condition_of_its_cause() {
    let mut rig = Rig::as_qpid_jms().with(PRODUCER).transacted();
    rig.post(1, true, &text("a")).commit().refuse(Reason::Q_FULL).refuse(Reason::BACKED_OUT);
    assert_like(rig.frames(), ["disposition(*'amqp:resource-limit-exceeded' *rolled back"]);
    rig.declare().post(2, true, b"malformed").frames();
    assert_like(rig.discharge(2, false).frames(), ["disposition(*'amqp:invalid-field' *rolled back"]);
}

#[test]
fn a_message_that_never_reaches_the_ledger_prevents_the_commit() {
    type Loss = fn(&mut Rig) -> &mut Rig;
    let unfinished: Loss = |rig| rig.transfer(0, 0, |flags| within(flags.null().boolean(true).null(), 1, None), b"a");
    let losses: [&[Loss]; 5] = [
        &[|rig| rig.post(1, true, b"malformed")],
        &[unfinished],
        &[unfinished, Rig::detach],
        &[unfinished, |rig| rig.send(7, b"another")],
        &[|rig| rig.send_settled(0, b"malformed").post(1, true, &text("b"))],
    ];
    for steps in losses {
        let mut rig = Rig::attached(PRODUCER).transacted();
        rig.post(1, true, &text("a")).confirm(1);
        steps.iter().for_each(|step| _ = step(&mut rig).frames());
        assert_eq!(rig.commit().requests().last().unwrap(), "back out");
        assert_like(rig.refuse(Reason::BACKED_OUT).frames(), [ROLLED_BACK]);
    }
}

#[test]
fn an_aborted_message_is_no_part_of_its_transaction() {
    let mut rig = Rig::attached(PRODUCER).transacted();
    rig.transfer(0, 0, |flags| within(flags.null().boolean(true).null(), 1, None), b"a");
    rig.transfer(0, 0, |flags| _ = flags.nulls(5).boolean(true), b"").post(1, true, &text("b"));
    assert_eq!(rig.commit().requests(), ["put Q b in a unit", "commit 1"]);
}

#[test]
fn an_accept_that_comes_after_its_message_was_taken_back_prevents_the_commit() {
    for has_closed in [false, true] {
        let mut rig = Rig::holding(CONSUMER, 1, 1).transacted();
        rig.connection.handle(Event::Ended { consumer: rig.consumer, refusal: refusal(Reason::GET_INHIBITED) });
        if has_closed {
            rig.frames();
        }
        let frames = rig.retire(0, 0, true, Verdict::Accepted).commit().frames();
        assert!(frames.last().unwrap().starts_with(ROLLED_BACK), "{frames:?}");
    }
}

#[test]
fn an_accept_may_be_repeated_though_its_neighbours_were_taken_back() {
    let mut rig = Rig::holding(CONSUMER, 3, 3).transacted();
    rig.retire(1, 1, false, Verdict::Accepted).detach().requests();
    assert_eq!(rig.retire(1, 1, true, Verdict::Accepted).commit().requests(), ["commit 1"]);
}

#[test]
fn a_commit_in_doubt_gets_no_verdict() {
    let mut rig = Rig::holding(CONSUMER, 1, 1).transacted();
    rig.retire(0, 0, false, Verdict::Accepted).commit().confirm(1).refuse(Reason::CALL_INTERRUPTED);
    assert_like(rig.frames(), ["detach(1 true error('amqp:internal-error' 'MQRC_CALL_INTERRUPTED"]);
}

#[test]
fn a_series_is_used_again_only_once_its_last_outcome_is_known() {
    let mut rig = Rig::attached(PRODUCER).transacted();
    let (first, second) = (rig.unit_of(1).id, rig.declare().unit_of(2).id);
    assert_ne!(first.conversation, second.conversation);
    rig.confirm(3).refuse(Reason::Q_MGR_NOT_AVAILABLE);
    assert!(rig.frames().last().unwrap().starts_with(ROLLED_BACK));
    rig.declare().discharge(3, false);
    assert_eq!(rig.declare().unit_of(4).id, RequestId { sequence: 2, ..first });
    let fresh = rig.declare().unit_of(5).id;
    assert!(fresh.sequence == 1 && ![first.conversation, second.conversation].contains(&fresh.conversation));
}

#[test]
fn losing_the_coordinator_its_session_or_its_connection_backs_out() {
    type Leave = fn(&mut Rig) -> &mut Rig;
    let detach: Leave = |rig| rig.frame(DETACH, |detach| _ = detach.uint(1).boolean(true));
    let ways: [(Leave, &str); 3] = [(detach, "detach(1 true)"), (Rig::end, "end()"), (Rig::close, "close()")];
    let open = || {
        let mut rig = Rig::attached(PRODUCER).transacted();
        rig.post(1, true, &text("a")).confirm(1).requests();
        rig
    };
    for (leave, answer) in ways {
        let mut rig = open();
        assert!(leave(&mut rig).requests().contains(&"back out".into()));
        assert_eq!(rig.frames(), NOTHING);
        assert_eq!(rig.refuse(Reason::BACKED_OUT).frames(), [answer]);
    }
    let mut rig = open();
    rig.connection.disconnect();
    assert_eq!(rig.requests(), ["back out"]);
}

#[test]
fn work_in_a_transaction_that_is_not_open_has_no_effect() {
    let mut rig = Rig::attached(PRODUCER).transacted();
    let unknown = "disposition(*rejected(error('amqp:transaction:unknown-id'";
    assert_like(rig.post(9, false, &text("a")).discharge(9, false).frames(), [unknown, unknown]);
    assert_eq!(rig.requests(), NOTHING);
    assert_like(rig.post(9, true, &text("a")).frames(), ["detach(0 *unknown-id"]);

    let mut rig = Rig::holding(CONSUMER, 1, 1);
    assert_eq!(rig.retire(0, 0, true, Verdict::Accepted).requests(), ["acknowledge Q [] [0]"]);
}

#[test]
fn what_a_coordinator_cannot_do_is_refused() {
    let mut rig = Rig::attached(CONSUMER).transacted();
    assert_like(rig.transfer(1, 0, |_| {}, &text("a")).frames(), ["disposition(*decode-error*declare and discharge"]);
    let global = encoded(|writer| _ = writer.descriptor(VALUE).composite(DECLARE, |fields| _ = fields.binary(b"xid")));
    assert_like(rig.transfer(1, 0, |_| {}, &global).frames(), ["disposition(*not-implemented*distributed"]);
    (1..MAX_TRANSACTIONS).for_each(|_| assert!(rig.declare().frames()[0].contains("declared")));
    assert_like(rig.declare().frames()[..1].to_vec(), ["disposition(*resource-limit-exceeded*1536 transactions"]);

    rig.frame(FLOW, |flow| {
        flow.uint(0)
            .uint(9)
            .uint(0)
            .uint(9)
            .uint(0)
            .nulls(5)
            .map(|properties| _ = properties.symbol("txn-id").binary(b"1"));
    });
    assert_like(rig.answer(Ok(())).frames(), ["detach(0 *not-implemented*acquisitions"]);
}
