use super::*;
use crate::operation::UnitId;

fn unit(series: u8, number: u64) -> UnitId {
    UnitId { id: RequestId { conversation: ConversationId([series; 16]), sequence: number }, since: Some(0) }
}

fn put(unit: UnitId, body: &str) -> Change {
    Change::Put { queue: name("Q"), parts: 0, message: Message::text(body), unit: Some(unit) }
}

fn enlist(unit: UnitId, keys: &[MessageKey]) -> Change {
    Change::Enlist { unit, queue: name("Q"), keys: keys.into() }
}

#[test]
fn a_unit_takes_room_at_once_and_is_seen_only_when_it_commits() {
    let (mut rig, unit) = (Rig::new(&[("MAXDEPTH", "2")]), unit(1, 1));
    rig.put("old").unwrap();
    rig.change(enlist(unit, &rig.keys())).unwrap();
    rig.change(put(unit, "new")).unwrap();
    assert_eq!(reason(rig.put("third")), Reason::Q_FULL);
    assert_eq!((rig.queue().depth(), rig.queue().uncommitted(), rig.ledger.places().count()), (1, 2, 2));
    assert_eq!(rig.bodies(), ["old"]);
    rig.change(Change::Commit { unit, count: 2 }).unwrap();
    assert_eq!(rig.bodies(), ["new"]);
    assert_eq!(rig.queue().uncommitted(), 0);
}

#[test]
fn a_commit_that_lacks_a_part_backs_out_the_rest() {
    let (mut rig, unit) = (Rig::new(&[]), unit(1, 1));
    rig.put("old").unwrap();
    rig.change(enlist(unit, &rig.keys())).unwrap();
    rig.change(put(unit, "new")).unwrap();
    assert_eq!(reason(rig.change(Change::Commit { unit, count: 3 })), Reason::BACKED_OUT);
    assert_eq!(rig.bodies(), ["old"]);
    assert_eq!(rig.queue().index.iter().map(|slot| slot.backout_count).collect::<Vec<_>>(), [1]);
}

#[test]
fn asking_after_a_unit_tells_how_it_ended_and_makes_that_final() {
    let (mut rig, committed, cut_off) = (Rig::new(&[]), unit(1, 1), unit(2, 1));
    rig.change(put(committed, "once")).unwrap();
    rig.change(Change::Commit { unit: committed, count: 1 }).unwrap();
    assert_eq!(rig.change(Change::BackOut { unit: committed }), Ok(()));
    assert_eq!(rig.change(Change::Commit { unit: committed, count: 1 }), Ok(()));

    assert_eq!(reason(rig.change(Change::BackOut { unit: cut_off })), Reason::BACKED_OUT);
    assert_eq!(reason(rig.change(put(cut_off, "late"))), Reason::BACKED_OUT);
    assert_eq!(reason(rig.change(Change::Commit { unit: cut_off, count: 1 })), Reason::BACKED_OUT);
    assert_eq!(rig.bodies(), ["once"]);
}

#[test]
fn what_a_unit_has_got_nobody_else_can_remove() {
    let (mut rig, mine) = (Rig::new(&[]), unit(1, 1));
    rig.put("payment").unwrap();
    let (queue, keys) = (name("Q"), rig.keys());
    rig.change(enlist(mine, &keys)).unwrap();
    assert_eq!(reason(rig.change(enlist(unit(2, 1), &keys))), Reason::BACKED_OUT);
    assert_eq!(reason(rig.change(Change::Remove { queue: name("Q"), keys: keys.clone() })), Reason::BACKED_OUT);
    assert_eq!(reason(rig.change(Change::Administer(Alteration::Clear { queue }))), Reason::OBJECT_IN_USE);
    rig.change(Change::Acknowledge { queue: name("Q"), removed: keys.clone(), backed_out: keys.clone() }).unwrap();
    rig.log(|log| log.expire(&name("Q"), &keys));
    rig.log(|log| log.abandon(mine.id, Abandonment::Orphaned));
    assert_eq!(rig.bodies(), ["payment"]);
    assert_eq!(rig.queue().index.get(keys[0]).unwrap().backout_count, 0);
}

#[test]
fn a_unit_does_not_commit_into_a_new_queue_with_a_deleted_ones_name() {
    let (mut rig, unit) = (Rig::new(&[]), unit(1, 1));
    let create = || Change::Create { model: name("SYSTEM.DEFAULT.MODEL.QUEUE"), queue: name("T") };
    rig.change(create()).unwrap();
    rig.change(Change::Put { queue: name("T"), parts: 0, message: Message::text("m"), unit: Some(unit) }).unwrap();
    rig.change(Change::Discard { queue: name("T"), purge: false }).unwrap();
    rig.change(create()).unwrap();
    rig.change(Change::Commit { unit, count: 1 }).unwrap();
    assert_eq!(rig.ledger.queue("T").unwrap().depth(), 0);
}

/// Gives every body a new place, as a snapshot does, and notes the old ones.
struct Shift(Vec<Place>);

impl Relocations for Shift {
    fn touches(&self, _: std::ops::RangeInclusive<u32>) -> bool {
        true
    }

    fn of(&mut self, place: Place) -> Place {
        self.0.push(place);
        Place { segment: place.segment + 1_000_000, ..place }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_committed_message_is_consumed_or_kept_exactly_once(
        moves in prop::collection::vec((0..9u8, 0..3u8, any::<u8>()), 1..80)
    ) {
        let mut rig = Rig::new(&[("BOTHRESH", "2"), ("BOQNAME", "SYSTEM.DEAD.LETTER.QUEUE")]);
        // For each series: its unit's number, puts and gets.
        let (mut open, mut kept) = ([(1, 0, 0); 3], 0);
        for (kind, series, pick) in moves {
            let (number, puts, gets) = &mut open[usize::from(series)];
            let (unit, keys) = (unit(series, *number), rig.keys());
            let key: Vec<_> = keys.get(usize::from(pick) % keys.len().max(1)).copied().into_iter().collect();
            let deliver_at_ms = (pick % 3 == 0).then_some(rig.now_ms + 5);
            match kind {
                0 | 1 => kept += u64::from(rig.put_with("m", |message| message.deliver_at_ms = deliver_at_ms).is_ok()),
                2 => *puts += u64::from(rig.change(put(unit, "m")).is_ok()),
                3 | 4 => *gets += rig.change(enlist(unit, &key)).map_or(0, |()| key.len() as u64),
                5 => kept -= rig.change(Change::Remove { queue: name("Q"), keys: key.clone() }).map_or(0, |()| key.len() as u64),
                6 => {
                    rig.now_ms += 3;
                    rig.log(|log| log.due(&name("Q")));
                }
                _ => {
                    let end = if kind == 7 { Change::Commit { unit, count: *puts + *gets } } else { Change::BackOut { unit } };
                    prop_assert_eq!(rig.change(end).is_ok(), kind == 7);
                    kept = if kind == 7 { kept + *puts - *gets } else { kept };
                    (*number, *puts, *gets) = (*number + 1, 0, 0);
                }
            }
            let places: Vec<_> = rig.ledger.places().collect();
            prop_assert_eq!(places.len() as u64, kept + open.iter().map(|(_, puts, _)| puts).sum::<u64>());
            prop_assert_eq!(places.iter().collect::<BTreeSet<_>>().len(), places.len());
            prop_assert_eq!(places.iter().map(|place| u64::from(place.length)).sum::<u64>(), rig.ledger.live_bytes());
        }
        let mut copy: Ledger = postcard::from_bytes(&postcard::to_stdvec(&rig.ledger).unwrap()).unwrap();
        let mut shift = Shift(Vec::new());
        copy.relocate(&mut shift);
        prop_assert!(rig.ledger.places().eq(shift.0));
        prop_assert!(copy.places().all(|place| place.segment >= 1_000_000));
    }
}
