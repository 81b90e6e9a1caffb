use std::task::{Poll, Waker};

use keelmq_model::{
    MessageKey,
    message::Membership,
    operation::{Delivery, Mode, Resumption, Sharing},
};

use super::{inbox::BUFFER_BYTES, *};

/// The first consumer of a rig.
const C: ConsumerId = ConsumerId(1);

fn keys(numbers: &[u64]) -> Vec<MessageKey> {
    numbers.iter().copied().map(MessageKey).collect()
}

fn credit(limit: u64) -> Request {
    Request::Credit { consumer: C, limit }
}

fn attach(mode: Mode, holds: &[u64]) -> Request {
    let resumption = Resumption { holds: keys(holds), groups: vec![] };
    Request::Attach { consumer: C, terms: Box::new(Terms::new(name("Q"), mode)), resumption }
}

impl Rig {
    fn attached(mode: Mode, ahead: u32, total: Option<u64>) -> Self {
        let mut rig = Self::new();
        assert_eq!(rig.engine.attach(Terms::new(name("Q"), mode), Prefetch { ahead, total }), Ok(C));
        rig.engine.with_inbox(C, |inbox, _| inbox.establish()).unwrap().unwrap();
        rig
    }

    /// A consumer whose application holds these messages.
    fn holding(numbers: &[u64]) -> Self {
        let mut rig = Self::attached(Mode::Get, 100, None);
        rig.deliver(numbers);
        assert_eq!(rig.take_all(), numbers);
        rig.sent();
        rig
    }

    fn deliver(&mut self, numbers: &[u64]) {
        numbers.iter().for_each(|&number| self.deliver_body(number, 1));
    }

    fn deliver_body(&mut self, number: u64, length: usize) {
        let (key, message) = (MessageKey(number), Message::bytes(vec![0; length]));
        let delivery = Delivery { key, backout_count: 0, redelivered: false, parts: 0, message };
        self.event(Event::Delivery { consumer: C, delivery });
    }

    fn take_all(&mut self) -> Vec<u64> {
        std::iter::from_fn(|| {
            Some(self.engine.with_inbox(C, |inbox, requests| inbox.take(self.now, requests)).unwrap()?.key.0)
        })
        .collect()
    }

    fn poll(&mut self, asking: bool) -> Poll<Result<Option<u64>, Reason>> {
        let polled =
            self.engine.with_inbox(C, |inbox, requests| inbox.poll(asking, Waker::noop(), self.now, requests)).unwrap();
        polled.map(|next| next.map(|next| next.map(|delivery| delivery.key.0)).map_err(|refusal| refusal.reason))
    }

    fn remove(&mut self, numbers: &[u64]) -> Reply {
        self.change(Change::Remove { queue: name("Q"), keys: keys(numbers) }, Some(C))
    }

    fn drain_ticket(&mut self) -> u64 {
        let Some(Request::Drain { ticket, .. }) = self.sent().pop() else { panic!("no drain was sent") };
        ticket
    }

    fn drained(&mut self, ticket: u64) {
        self.event(Event::Drained { consumer: C, ticket, outcome: Ok(()) });
    }
}

#[test]
fn it_never_asks_for_more_than_the_application_will_take() {
    let mut rig = Rig::attached(Mode::Get, 256, Some(2));
    assert_eq!(rig.sent(), [attach(Mode::Get, &[]), credit(2)]);
    rig.deliver(&[1]);
    assert_eq!((rig.take_all(), rig.sent()), (vec![1], vec![]));
    rig.reconnect();
    assert_eq!(rig.sent(), [attach(Mode::Get, &[1]), credit(1)]);
    rig.deliver(&[2]);
    assert_eq!([rig.poll(false), rig.poll(false)], [Poll::Ready(Ok(Some(2))), Poll::Ready(Ok(None))]);
    assert_eq!(rig.sent(), []);
}

#[test]
fn without_prefetch_it_has_credit_only_while_the_application_waits() {
    let mut rig = Rig::attached(Mode::Get, 0, None);
    assert_eq!(rig.sent(), [attach(Mode::Get, &[])]);
    assert!(rig.poll(false).is_pending());
    rig.engine.with_inbox(C, |inbox, _| inbox.stop_waiting()).unwrap();
    assert_eq!(rig.sent(), [credit(1), credit(0)]);
}

#[test]
fn credit_is_withdrawn_while_the_buffer_is_full() {
    let mut rig = Rig::holding(&[]);
    rig.deliver_body(1, BUFFER_BYTES);
    assert_eq!(rig.sent(), [credit(1)]);
    assert_eq!((rig.take_all(), rig.sent()), (vec![1], vec![credit(101)]));
}

#[test]
fn after_a_break_removals_go_first_then_the_claim_to_what_is_held_then_credit() {
    let mut rig = Rig::holding(&[1, 2, 3]);
    let _removal = rig.remove(&[1]);
    let removal @ Request::Change { stamp, .. } = rig.sent().remove(0) else { panic!("no removal was sent") };
    rig.deliver(&[4]);
    rig.reconnect();
    assert_eq!(rig.sent(), [removal, attach(Mode::Get, &[2, 3])]);
    rig.answer(stamp, Ok(()));
    assert_eq!(rig.sent(), [credit(100)]);
    assert_eq!(rig.take_all(), [0; 0], "a message whose lock is gone was handed over");
}

#[test]
fn a_message_that_is_held_or_being_removed_is_not_handed_over_again() {
    let mut rig = Rig::holding(&[1, 2]);
    let _removal = rig.remove(&[1]);
    rig.reconnect();
    let stamp = rig.stamps()[0];
    rig.deliver(&[1, 2, 3, 3]);
    assert_eq!(rig.take_all(), [0; 0]);
    rig.answer(stamp, Ok(()));
    assert_eq!(rig.take_all(), [3]);
}

#[test]
fn what_was_fetched_behind_a_backed_out_message_is_released_so_that_it_keeps_its_place() {
    let mut rig = Rig::holding(&[1]);
    rig.deliver(&[2]);
    let _put = rig.put(1);
    let put = rig.stamps()[0];
    let _back_out =
        rig.change(Change::Acknowledge { queue: name("Q"), removed: vec![], backed_out: keys(&[1]) }, Some(C));
    let [Request::Credit { limit: 2, .. }, Request::Change { stamp, .. }] = rig.sent()[..] else {
        panic!("credit was not stopped before the backout")
    };
    assert_ne!(put.id.conversation, stamp.id.conversation);
    rig.answer(stamp, Ok(()));
    let barrier = rig.drain_ticket();
    rig.deliver(&[3]);
    assert_eq!((rig.take_all(), rig.sent()), (vec![], vec![]));
    rig.drained(barrier);
    assert_eq!(rig.sent(), [Request::Release { consumer: C, keys: keys(&[2, 3]), seen: false }, credit(103)]);
    rig.deliver(&[1, 2]);
    assert_eq!(rig.take_all(), [1, 2]);
}

#[test]
fn a_message_that_expires_after_it_is_fetched_is_handed_back_unseen() {
    let mut rig = Rig::holding(&[]);
    for (number, lifetime_ms) in [(1, 1000), (2, 5000)] {
        let (key, mut message) = (MessageKey(number), Message::text("x"));
        message.descriptor.lifetime_ms = Some(lifetime_ms);
        let delivery = Delivery { key, backout_count: 0, redelivered: false, parts: 0, message };
        rig.event(Event::Delivery { consumer: C, delivery });
    }
    let taken = rig.engine.with_inbox(C, |inbox, requests| inbox.take(1000, requests)).unwrap().unwrap();
    assert_eq!((taken.key.0, taken.message.descriptor.lifetime_ms), (2, Some(4000)));
    assert_eq!(rig.sent(), [Request::Release { consumer: C, keys: keys(&[1]), seen: false }]);
}

#[test]
fn only_what_is_held_can_be_settled() {
    let mut rig = Rig::holding(&[1, 2]);
    assert_eq!(reply(&mut rig.remove(&[1, 9])), Some(Err(Reason::HOBJ_ERROR)));
    assert_eq!(reply(&mut rig.remove(&[2, 2])), Some(Err(Reason::HOBJ_ERROR)));
    assert_eq!(reply(&mut rig.remove(&[1, 2])), None);
    assert_eq!(rig.stamps().len(), 1);
}

#[test]
fn there_is_no_message_only_when_a_drain_ends_with_credit_to_spare() {
    let mut rig = Rig::attached(Mode::Get, 0, None);
    rig.deliver(&[1]);
    assert_eq!((rig.take_all(), rig.poll(true)), (vec![1], Poll::Pending));
    let used_up = rig.drain_ticket();
    rig.deliver(&[1]);
    rig.drained(used_up);
    assert!(rig.poll(true).is_pending());
    let cut_off = rig.drain_ticket();
    rig.reconnect();
    let last = rig.drain_ticket();
    rig.drained(cut_off);
    assert!(rig.poll(true).is_pending());
    rig.drained(last);
    assert_eq!(rig.poll(true), Poll::Ready(Ok(None)));
}

#[test]
fn a_long_wait_ends_only_if_the_group_does_not_serve() {
    let mut rig = Rig::holding(&[]);
    assert!(rig.poll(false).is_pending());
    rig.pass(3 * PATIENCE_MS, Some(READY));
    rig.pass(PATIENCE_MS, Some(UNREADY));
    assert!(rig.poll(false).is_pending() && rig.engine.wants_to_move(rig.now));
    rig.pass(1000, Some(UNREADY));
    assert_eq!(rig.poll(false), Poll::Ready(Err(Reason::Q_MGR_NOT_AVAILABLE)));
}

#[test]
fn a_browser_resumes_after_the_last_message_of_each_priority() {
    let mut rig = Rig::attached(Mode::Browse, 10, None);
    let numbers = [MessageKey::new(0, 5).0, MessageKey::new(9, 1).0, MessageKey::new(9, 2).0];
    rig.deliver(&numbers);
    rig.reconnect();
    assert_eq!(rig.sent(), [attach(Mode::Browse, &[numbers[0], numbers[2]]), credit(7)]);
    assert_eq!(rig.take_all(), numbers);
    assert_eq!(reply(&mut rig.remove(&numbers)), Some(Err(Reason::NOT_OPEN_FOR_INPUT)));
}

#[test]
fn a_consumer_that_the_manager_ended_says_why_and_stays_ended() {
    let mut rig = Rig::holding(&[]);
    rig.deliver(&[1]);
    rig.event(Event::Ended { consumer: C, refusal: Refusal::new(Reason::Q_DELETED, "scripted") });
    rig.reconnect();
    assert_eq!((rig.poll(true), rig.sent()), (Poll::Ready(Err(Reason::Q_DELETED)), vec![]));
}

#[test]
fn closing_flags_only_what_the_application_saw() {
    let mut rig = Rig::holding(&[1]);
    rig.deliver(&[2]);
    let _handed_back = rig.engine.close(0).unwrap();
    let release = Request::Release { consumer: C, keys: keys(&[1]), seen: true };
    let ready = Request::Inquire { ticket: 2, inquiry: Inquiry::Ready };
    assert_eq!(rig.sent(), [credit(0), release, Request::Detach { consumer: C }, ready]);
}

fn established(sharing: Sharing) -> Rig {
    let mut rig = Rig::new();
    rig.engine.attach(Terms { sharing, ..Terms::new(name("Q"), Mode::Get) }, Prefetch::default()).unwrap();
    rig.engine.with_inbox(C, |inbox, _| inbox.establish()).unwrap().unwrap();
    rig.sent();
    rig
}

#[test]
fn an_exclusive_consumer_comes_back_as_a_standby() {
    let mut rig = established(Sharing::Exclusive);
    let is_active = |rig: &mut Rig| rig.engine.with_inbox(C, |inbox, _| inbox.is_active()).unwrap();
    assert!(is_active(&mut rig));
    rig.reconnect();
    assert!(matches!(&rig.sent()[0], Request::Attach { terms, .. } if terms.sharing == Sharing::Standby));
    assert!(!is_active(&mut rig));
    rig.event(Event::Activated { consumer: C });
    assert!(is_active(&mut rig));
}

#[test]
fn a_consumer_that_finds_its_old_self_in_the_way_keeps_trying() {
    let mut rig = established(Sharing::AsQueue);
    rig.reconnect();
    let attempt = rig.sent();
    rig.event(Event::Ended { consumer: C, refusal: Refusal::new(Reason::OBJECT_IN_USE, "scripted") });
    assert_eq!((rig.poll(false), rig.sent()), (Poll::Pending, vec![]));
    rig.engine.tick(TICK_MS);
    assert_eq!(rig.sent(), attempt);
}

#[test]
fn a_group_is_resumed_from_what_the_application_took_and_not_from_what_was_fetched() {
    let mut rig = Rig::holding(&[]);
    let member = |sequence| Membership { id: [1; 24], sequence, is_last: false, segment: None };
    for sequence in [1, 2] {
        let (key, mut message) = (MessageKey(sequence.into()), Message::text("x"));
        message.descriptor.group = Some(member(sequence));
        let delivery = Delivery { key, backout_count: 0, redelivered: false, parts: 0, message };
        rig.event(Event::Delivery { consumer: C, delivery });
    }
    assert_eq!(rig.poll(false), Poll::Ready(Ok(Some(1))));
    rig.reconnect();
    assert!(matches!(&rig.sent()[0], Request::Attach { resumption, .. } if resumption.groups == [(member(1), 1)]));
}
