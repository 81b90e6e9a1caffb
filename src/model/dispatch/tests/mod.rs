mod choosing;

use proptest::prelude::*;

use super::*;
use crate::{
    ledger::tests::{Rig, name, seeded},
    operation::{Change, PART_LENGTH},
};

const A: Holder = Holder { connection: 1, consumer: ConsumerId(1) };
const B: Holder = Holder { connection: 2, consumer: ConsumerId(1) };

/// A dispatcher whose records are logged at once.
struct Leader {
    rig: Rig,
    dispatcher: Dispatcher,
    /// How many messages have been read to see whether they are wanted, which those of even arrival are.
    examined: usize,
}

impl Leader {
    fn with_messages(count: usize) -> Self {
        let mut rig = Rig::new(&[]);
        (0..count).for_each(|_| rig.put("m").unwrap());
        Self { dispatcher: Dispatcher::new(rig.queue(), 0), rig, examined: 0 }
    }

    fn fail_over(&mut self) {
        self.dispatcher = Dispatcher::new(self.rig.queue(), self.rig.ledger.next_arrival());
    }

    fn attach(&mut self, holder: Holder, limit: u64) {
        self.resume(holder, Access::Shared, &[]);
        self.dispatcher.credit(holder, limit);
    }

    fn resume(&mut self, holder: Holder, access: Access, holds: &[MessageKey]) {
        let had = Resumption { holds: holds.into(), groups: Vec::new() };
        self.dispatcher.attach(self.rig.queue(), holder, access, &Selection::default(), &had);
    }

    fn steps(&mut self) -> Vec<(Holder, Step)> {
        let mut steps = Vec::new();
        loop {
            let mut has_more = self.dispatcher.dispatch(self.rig.queue(), self.rig.now_ms, i64::MAX, &mut steps);
            steps.retain(|(holder, step)| {
                let Step::Examine { slot, .. } = step else { return true };
                self.dispatcher.examined(*holder, slot.key, slot.key.arrival() % 2 == 0);
                (self.examined, has_more) = (self.examined + 1, true);
                false
            });
            let (expired, marks) = (self.dispatcher.take_expired(), self.dispatcher.take_marks());
            self.rig.log(|log| log.mark(&name("Q"), &marks));
            self.rig.log(|log| log.expire(&name("Q"), &expired));
            self.dispatcher.settled(self.rig.queue(), &expired, false);
            if let Some(reach) = self.dispatcher.take_reach(self.rig.queue()) {
                self.rig.log(|log| log.reach(&name("Q"), reach));
                self.dispatcher.reach_logged();
            } else if expired.is_empty() && !has_more {
                return steps;
            }
        }
    }

    /// Who gets which arrival, negative when it is flagged as redelivered.
    fn deliveries(&mut self) -> Vec<(Holder, i64)> {
        let delivery = |(holder, step)| match step {
            Step::Deliver { slot, redelivered, .. } => {
                Some((holder, slot.key.arrival() as i64 * if redelivered { -1 } else { 1 }))
            }
            _ => None,
        };
        self.steps().into_iter().filter_map(delivery).collect()
    }

    fn acknowledge(&mut self, removed: &[MessageKey], backed_out: &[MessageKey]) {
        let change = Change::Acknowledge { queue: name("Q"), removed: removed.into(), backed_out: backed_out.into() };
        self.rig.change(change).unwrap();
        self.dispatcher.settled(self.rig.queue(), &[removed, backed_out].concat(), false);
    }
}

#[test]
fn consumers_take_turns_as_far_as_their_credit_goes() {
    let mut leader = Leader::with_messages(5);
    leader.attach(A, 100);
    leader.attach(B, 1);
    assert_eq!(leader.deliveries(), [(A, 1), (B, 2), (A, 3), (A, 4), (A, 5)]);
}

#[test]
fn a_message_handed_back_keeps_its_place() {
    let mut leader = Leader::with_messages(3);
    leader.attach(A, 2);
    leader.steps();
    leader.dispatcher.release(leader.rig.queue(), A, &leader.rig.keys()[1..2], false);
    leader.dispatcher.detach(leader.rig.queue(), A, true);
    leader.attach(B, 3);
    assert_eq!(leader.deliveries(), [(B, -1), (B, 2), (B, 3)]);
}

#[test]
fn a_message_is_not_offered_while_its_settlement_is_in_the_log() {
    let mut leader = Leader::with_messages(2);
    let keys = leader.rig.keys();
    leader.attach(A, 2);
    leader.steps();
    leader.dispatcher.settling(A.connection, &keys);
    leader.dispatcher.detach(leader.rig.queue(), A, true);
    leader.attach(B, 2);
    assert_eq!(leader.deliveries(), []);
    leader.acknowledge(&keys[..1], &keys[1..]);
    let [(B, Step::Deliver { slot, redelivered: false, .. })] = leader.steps()[..] else { panic!("one delivery") };
    assert_eq!((slot.key, slot.backout_count), (keys[1], 1));
}

#[test]
fn a_new_leader_honours_asserted_locks_and_flags_only_what_was_in_reach() {
    let mut leader = Leader::with_messages(4);
    leader.attach(A, 2);
    leader.steps();
    leader.fail_over();
    leader.resume(A, Access::Shared, &leader.rig.keys()[..1]);
    leader.attach(B, 4);
    assert_eq!(leader.deliveries(), [(B, -2), (B, 3), (B, 4)]);
}

#[test]
fn nothing_is_flagged_once_the_consumers_have_left_cleanly() {
    let mut leader = Leader::with_messages(2);
    let keys = leader.rig.keys();
    leader.attach(A, 1);
    leader.steps();
    leader.dispatcher.settling(A.connection, &keys[..1]);
    leader.acknowledge(&keys[..1], &[]);
    leader.dispatcher.detach(leader.rig.queue(), A, false);
    leader.steps();
    leader.fail_over();
    leader.attach(B, 1);
    assert_eq!(leader.deliveries(), [(B, 2)]);
}

#[test]
fn a_barred_message_goes_only_to_others() {
    let mut leader = Leader::with_messages(2);
    let first = &leader.rig.keys()[..1];
    leader.attach(A, 1);
    leader.steps();
    assert!(leader.dispatcher.bar(leader.rig.queue(), A, first));
    leader.dispatcher.release(leader.rig.queue(), A, first, false);
    leader.dispatcher.credit(A, 10);
    assert_eq!(leader.deliveries(), [(A, 2)]);
    leader.dispatcher.release(leader.rig.queue(), A, &leader.rig.keys()[1..], false);
    assert_eq!(leader.deliveries(), [(A, 2)]);
    leader.attach(B, 1);
    assert_eq!(leader.deliveries(), [(B, 1)]);
}

#[test]
fn a_drain_is_answered_after_the_last_message() {
    let mut leader = Leader::with_messages(1);
    leader.attach(A, 5);
    leader.dispatcher.drain(A, 7);
    assert!(matches!(leader.steps()[..], [(A, Step::Deliver { .. }), (A, Step::Drained { ticket: 7 })]));
}

#[test]
fn a_browser_takes_nothing_and_resumes_where_it_was() {
    let mut leader = Leader::with_messages(3);
    leader.resume(A, Access::Browse, &leader.rig.keys()[..1]);
    leader.dispatcher.credit(A, 9);
    assert_eq!(leader.deliveries(), [(A, 2), (A, 3)]);
    leader.attach(B, 9);
    assert_eq!(leader.deliveries().len(), 3);
}

#[test]
fn expired_messages_go_wherever_they_sit_unless_they_are_held() {
    let mut leader = Leader::with_messages(0);
    for lifetime in [Some(10), None, Some(10), Some(500)] {
        leader.rig.put_with("m", |descriptor| descriptor.lifetime_ms = lifetime).unwrap();
    }
    leader.attach(A, 1);
    leader.steps();
    leader.rig.now_ms += 10;
    assert_eq!(leader.dispatcher.find_expired(leader.rig.queue(), leader.rig.now_ms), leader.rig.now_ms + 490);
    leader.steps();
    assert_eq!(leader.rig.keys().len(), 3);
    leader.dispatcher.detach(leader.rig.queue(), A, false);
    leader.rig.now_ms += 490;
    leader.attach(B, 9);
    assert_eq!(leader.deliveries(), [(B, 2)]);
    assert_eq!(leader.rig.keys().len(), 1);
}

#[test]
fn a_long_message_flows_only_as_fast_as_its_consumer_writes() {
    let mut leader = Leader::with_messages(0);
    leader.rig.put(&"x".repeat(3 * PART_LENGTH + 1)).unwrap();
    leader.attach(B, 0);
    leader.attach(A, 1);
    assert!(matches!(leader.steps()[..], [(A, Step::Part { index: 0, .. }), (A, Step::Part { index: 1, .. })]));
    leader.dispatcher.credit(B, 1);
    leader.dispatcher.refill(A, BYTE_WINDOW);
    assert!(matches!(leader.steps()[..], [(A, Step::Part { index: 2, .. }), (A, Step::Deliver { parts: 3, .. })]));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_message_has_two_holders_or_is_stranded_or_returns_unflagged(
        moves in prop::collection::vec((0..6u8, any::<bool>(), 0..10u8), 1..120)
    ) {
        let mut leader = Leader::with_messages(0);
        let mut held: BTreeMap<MessageKey, Holder> = BTreeMap::new();
        let mut lost_sight_of = HashSet::default();
        let mut delivered: HashMap<Holder, u64> = HashMap::default();
        [A, B].into_iter().for_each(|holder| leader.attach(holder, 0));
        for (kind, first, number) in moves {
            let (me, other) = if first { (A, B) } else { (B, A) };
            let of = |holder| held.iter().filter(|(_, by)| **by == holder).map(|(key, _)| *key).collect::<Vec<_>>();
            let (mine, others) = (of(me), of(other));
            match kind {
                0 | 1 => leader.rig.put_with("m", |descriptor| descriptor.priority = Some(number % 3)).unwrap(),
                2 => leader.dispatcher.credit(me, delivered.get(&me).unwrap_or(&0) + u64::from(number)),
                3 => {
                    leader.dispatcher.settling(me.connection, &mine);
                    let (removed, backed_out) = mine.split_at(mine.len().min(number.into()));
                    leader.acknowledge(removed, backed_out);
                    mine.iter().for_each(|key| _ = lost_sight_of.remove(key));
                }
                4 => {
                    leader.dispatcher.release(leader.rig.queue(), me, &mine, true);
                    lost_sight_of.extend(mine.iter().copied());
                }
                _ => {
                    leader.fail_over();
                    leader.resume(other, Access::Shared, &others);
                    others.iter().for_each(|key| _ = lost_sight_of.remove(key));
                    leader.attach(me, 0);
                    lost_sight_of.extend(mine.iter().copied());
                    delivered.clear();
                }
            }
            held.retain(|_, by| kind < 3 || *by != me);
            for (holder, step) in leader.steps() {
                let Step::Deliver { slot, redelivered, .. } = step else { unreachable!() };
                prop_assert!(held.insert(slot.key, holder).is_none());
                prop_assert!(redelivered || !lost_sight_of.contains(&slot.key));
                *delivered.entry(holder).or_default() += 1;
            }
        }
        leader.dispatcher.credit(A, u64::MAX);
        prop_assert_eq!(held.len() + leader.deliveries().len(), leader.rig.keys().len());
    }
}
