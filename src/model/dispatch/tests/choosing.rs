use super::*;
use crate::{
    message::{Membership, Segment, id_of},
    operation::Grouping,
};

fn member(group: &str, sequence: u32, is_last: bool) -> Membership {
    Membership { id: id_of(group.as_bytes()), sequence, is_last, segment: None }
}

fn grouping(grouping: Grouping) -> Selection {
    Selection { grouping, ..Selection::default() }
}

/// The rig's selector takes even arrivals.
fn evens() -> Selection {
    Selection { selector: Some("even".into()), ..Selection::default() }
}

impl Leader {
    fn select(&mut self, holder: Holder, selection: &Selection, limit: u64) {
        self.dispatcher.attach(self.rig.queue(), holder, Access::Shared, selection, &Resumption::default());
        self.dispatcher.credit(holder, limit);
    }

    fn put_members(&mut self, members: &[Membership]) {
        members.iter().for_each(|member| self.rig.put_with("m", |message| message.group = Some(*member)).unwrap());
    }
}

#[test]
fn a_get_by_id_reads_one_message_however_deep_the_queue() {
    let mut leader = Leader::with_messages(0);
    let id = |number: u32| Some(id_of(&number.to_be_bytes()));
    (1..=4000).for_each(|number| leader.rig.put_with("m", |message| message.correlation_id = id(number)).unwrap());
    leader.select(A, &Selection { correlation_id: id(2500), ..Selection::default() }, 10);
    assert_eq!(leader.deliveries(), [(A, 2500)]);
    assert_eq!(leader.examined, 1);
}

#[test]
fn a_selective_consumer_reads_each_message_once() {
    let mut leader = Leader::with_messages(5);
    leader.select(A, &evens(), 100);
    assert_eq!(leader.deliveries(), [(A, 2), (A, 4)]);
    leader.rig.put("m").unwrap();
    assert_eq!(leader.deliveries(), [(A, 6)]);
    assert_eq!(leader.examined, 6);
    leader.attach(B, 100);
    assert_eq!(leader.deliveries(), [(B, 1), (B, 3), (B, 5)]);
}

#[test]
fn a_message_taken_out_of_turn_is_the_only_one_flagged_after_a_failover() {
    let mut leader = Leader::with_messages(3);
    leader.select(A, &evens(), 1);
    leader.steps();
    leader.fail_over();
    leader.attach(B, 3);
    assert_eq!(leader.deliveries(), [(B, 1), (B, -2), (B, 3)]);
}

#[test]
fn a_group_stays_with_one_consumer_in_its_order_until_that_leaves() {
    let mut leader = Leader::with_messages(0);
    leader.put_members(&[member("x", 2, false), member("x", 1, false), member("x", 3, false), member("y", 1, false)]);
    leader.attach(A, 2);
    leader.attach(B, 9);
    assert_eq!(leader.deliveries(), [(A, 2), (B, 4), (A, 1)]);
    leader.dispatcher.detach(leader.rig.queue(), A, false);
    assert_eq!(leader.deliveries(), [(B, 2), (B, 1), (B, 3)]);
}

#[test]
fn a_consumer_keeps_its_group_through_a_failover_though_it_holds_nothing() {
    let mut leader = Leader::with_messages(0);
    leader.put_members(&[member("x", 2, true)]);
    leader.attach(B, 9);
    let had = Resumption { holds: Vec::new(), groups: vec![(member("x", 1, false), 1)] };
    leader.dispatcher.attach(leader.rig.queue(), A, Access::Shared, &grouping(Grouping::Logical), &had);
    leader.dispatcher.credit(A, 9);
    assert_eq!(leader.deliveries(), [(A, 1)]);
}

#[test]
fn logical_order_waits_for_the_next_message_of_its_group() {
    let mut leader = Leader::with_messages(0);
    leader.put_members(&[member("y", 2, true), member("x", 1, false), member("x", 3, true), member("y", 1, false)]);
    leader.select(A, &grouping(Grouping::Logical), 1);
    assert_eq!(leader.deliveries(), [(A, 4)]);
    leader.dispatcher.credit(A, 9);
    leader.rig.put("ungrouped").unwrap();
    assert_eq!(leader.deliveries(), [(A, 1), (A, 2)]);
    leader.put_members(&[member("x", 2, false)]);
    assert_eq!(leader.deliveries(), [(A, 6), (A, 3), (A, 5)]);
}

#[test]
fn a_whole_group_or_message_is_not_begun_until_its_gap_is_filled() {
    let piece = |offset, is_last| Membership { segment: Some(Segment { offset, is_last }), ..member("x", 1, true) };
    let messages = [member("x", 1, false), member("x", 3, true), member("x", 2, false)];
    let segments = [piece(0, false), piece(2, true), piece(1, false)];
    for (whole, members) in [(Grouping::WholeGroups, messages), (Grouping::WholeMessages, segments)] {
        let mut leader = Leader::with_messages(0);
        leader.select(A, &grouping(whole), 9);
        leader.put_members(&members[..2]);
        assert_eq!(leader.deliveries(), []);
        leader.put_members(&members[2..]);
        assert_eq!(leader.deliveries(), [(A, 1), (A, 3), (A, 2)]);
    }
}

#[test]
fn a_message_that_is_handed_back_neither_stalls_its_consumer_nor_is_stranded() {
    for way in [Grouping::Logical, Grouping::WholeMessages, Grouping::WholeGroups] {
        for handed_back in 0..3 {
            let mut leader = Leader::with_messages(0);
            leader.put_members(&[member("x", 1, false), member("x", 2, false), member("x", 3, true)]);
            leader.select(A, &grouping(way), 99);
            leader.steps();
            let mut keys = leader.rig.keys();
            leader.dispatcher.settling(A.connection, &keys);
            let again = keys.remove(handed_back);
            leader.acknowledge(&keys, &[again]);
            leader.rig.put("ungrouped").unwrap();
            assert_eq!(leader.deliveries(), [(A, handed_back as i64 + 1), (A, 4)], "{way:?}");
        }
    }
}

#[test]
fn another_consumer_goes_on_with_a_group_that_was_left_part_way() {
    let mut leader = Leader::with_messages(0);
    leader.put_members(&[member("x", 1, false)]);
    leader.acknowledge(&leader.rig.keys(), &[]);
    leader.fail_over();
    leader.select(B, &grouping(Grouping::Logical), 9);
    leader.put_members(&[member("x", 3, true)]);
    assert_eq!(leader.deliveries(), []);
    leader.put_members(&[member("x", 2, false)]);
    assert_eq!(leader.deliveries(), [(B, 3), (B, 2)]);
}

#[test]
fn a_consumer_does_not_wait_for_a_group_that_another_has_finished() {
    let mut leader = Leader::with_messages(1);
    let had = Resumption { holds: Vec::new(), groups: vec![(member("x", 1, false), 1)] };
    leader.dispatcher.attach(leader.rig.queue(), A, Access::Shared, &grouping(Grouping::Logical), &had);
    leader.dispatcher.credit(A, 9);
    assert_eq!(leader.deliveries(), [(A, 1)]);
}

#[test]
fn a_latecomer_goes_before_the_rest_of_its_group() {
    let mut leader = Leader::with_messages(0);
    leader.put_members(&[member("x", 3, false)]);
    leader.attach(A, 9);
    leader.steps();
    leader.put_members(&[member("x", 4, false), member("x", 1, false)]);
    assert_eq!(leader.deliveries(), [(A, 3), (A, 2)]);
}

#[test]
fn a_browser_that_resumes_from_an_impossible_place_still_comes_to_an_end() {
    let mut leader = Leader::with_messages(0);
    leader.rig.put_with("m", |message| message.priority = Some(8)).unwrap();
    leader.resume(A, Access::Browse, &[MessageKey(MessageKey::new(1, 0).0 - 1), MessageKey(u64::MAX)]);
    leader.dispatcher.credit(A, 9);
    assert_eq!(leader.deliveries(), [(A, 1)]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn choosy_consumers_never_share_strand_or_unflag_a_message(
        is_selective in any::<bool>(),
        moves in prop::collection::vec((0..7u8, any::<bool>(), 0..12u8), 1..120)
    ) {
        let mut leader = Leader::with_messages(0);
        let selection = |holder| if holder == A && is_selective { evens() } else { Selection::default() };
        let mut held: BTreeMap<MessageKey, Holder> = BTreeMap::new();
        let (mut seen, mut delivered) = (HashSet::default(), HashMap::<Holder, u64>::default());
        [A, B].into_iter().for_each(|holder| leader.select(holder, &selection(holder), 0));
        for (kind, first, number) in moves {
            let me = if first { A } else { B };
            let mine: Vec<_> = held.iter().filter(|(_, by)| **by == me).map(|(key, _)| *key).collect();
            match kind {
                0..=2 => leader.rig.put_with("m", |message| {
                    message.priority = Some(number % 2);
                    message.group = (number > 7).then(|| member(if number > 9 { "x" } else { "y" }, 0, false));
                }).unwrap(),
                3 => leader.dispatcher.credit(me, delivered.get(&me).unwrap_or(&0) + u64::from(number)),
                4 => {
                    leader.dispatcher.settling(me.connection, &mine);
                    leader.acknowledge(&mine, &[]);
                }
                5 => leader.dispatcher.release(leader.rig.queue(), me, &mine, true),
                _ => {
                    leader.fail_over();
                    [A, B].into_iter().for_each(|holder| leader.select(holder, &selection(holder), 0));
                    held.clear();
                    delivered.clear();
                }
            }
            held.retain(|_, by| kind < 4 || *by != me);
            for (holder, step) in leader.steps() {
                let Step::Deliver { slot, redelivered, .. } = step else { unreachable!() };
                prop_assert!(held.insert(slot.key, holder).is_none());
                prop_assert!(seen.insert(slot.key) || redelivered);
                prop_assert!(holder == B || !is_selective || slot.key.arrival() % 2 == 0);
                let group = |key: &MessageKey| leader.rig.queue().membership(*key).map(|(member, _)| member.id);
                let is_rival = |(key, by): (_, &Holder)| group(key).is_some() && group(key) == group(&slot.key) && *by != holder;
                prop_assert!(!held.iter().any(is_rival));
                *delivered.entry(holder).or_default() += 1;
            }
        }
        leader.dispatcher.detach(leader.rig.queue(), A, true);
        held.retain(|_, by| *by == B);
        leader.dispatcher.credit(B, u64::MAX);
        prop_assert_eq!(held.len() + leader.deliveries().len(), leader.rig.keys().len());
    }
}
