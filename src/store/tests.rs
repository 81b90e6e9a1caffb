use std::sync::{atomic::Ordering, mpsc};

use bytes::Bytes;
use keelmq_model::{
    Message, Name,
    admin::{Alteration, DEFAULT_LOCAL_QUEUE, ObjectType, Pattern, Query},
    conversation::Conversation,
    ledger::{EntryWriter, place},
    operation::{Change, ConversationId, Request},
};
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::{log::Head, memory_disk::MemoryDisk};

const SEGMENT_SIZE: u32 = 16 << 10;

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// A store that is driven as a replica would drive it.
struct Rig {
    disk: Arc<MemoryDisk>,
    store: Recovered,
    conversation: Conversation,
}

impl Rig {
    fn open(disk: Arc<MemoryDisk>, is_new: bool) -> io::Result<Self> {
        let store = recover(disk.clone(), SEGMENT_SIZE, is_new)?;
        let id = ConversationId(u128::from(random_u64()?).to_le_bytes());
        Ok(Self { disk, store, conversation: Conversation::new(id) })
    }

    fn new() -> Self {
        Self::open(Arc::default(), true).unwrap()
    }

    fn after_power_loss(&self) -> io::Result<Self> {
        Self::open(self.disk.after_power_loss(|| false), false)
    }

    fn failure_after(&self, harm: impl FnOnce(&MemoryDisk)) -> String {
        let disk = self.disk.after_power_loss(|| true);
        harm(&disk);
        Self::open(disk, false).err().expect("damage is refused").to_string()
    }

    fn flush(&mut self, durable: bool) -> io::Result<()> {
        let (sender, receiver) = mpsc::channel();
        self.store.log.flush(durable, Box::new(move |result| sender.send(result).unwrap()));
        receiver.recv().unwrap()
    }

    fn next_index(&self) -> u64 {
        let covered = self.store.checkpoint.as_ref().map_or(0, |checkpoint| checkpoint.mark.next_index);
        self.store.log.last().map_or(covered, |last| last.index + 1)
    }

    fn append(&mut self, payload: impl Into<Bytes>) {
        self.store.log.append(Head { index: self.next_index(), term: 1, kind: 0 }, payload.into());
    }

    fn payloads(&self) -> Vec<Bytes> {
        self.store.log.read(0..u64::MAX, u64::MAX).unwrap().1.run().unwrap()
    }

    fn change(&mut self, change: Change) {
        let (mut requests, mut writer, index) = (Vec::new(), EntryWriter::new(1, 0, 0), self.next_index());
        self.conversation.change(change, &mut requests);
        let Some(Request::Change { stamp, change }) = requests.pop() else { unreachable!() };
        writer.change(stamp, change);
        let entry = writer.finish();
        self.append(entry.clone());
        let applied = self.store.ledger.apply(&entry, self.store.log.place(index).unwrap(), index).unwrap();
        assert_eq!(applied.outcomes, [Ok(())]);
    }

    fn put(&mut self, body: &str) {
        self.change(Change::Put {
            queue: name(DEFAULT_LOCAL_QUEUE),
            parts: 0,
            message: Message::text(body),
            unit: None,
        });
    }

    /// Puts a kilobyte and removes it, `count` times.
    fn churn(&mut self, count: usize) {
        for _ in 0..count {
            self.put(&"x".repeat(1000));
            let last = self.store.ledger.queue(DEFAULT_LOCAL_QUEUE).unwrap().index.iter().last().unwrap().key;
            self.change(Change::Remove { queue: name(DEFAULT_LOCAL_QUEUE), keys: vec![last] });
        }
    }

    fn mark(&self) -> Mark {
        Mark { next_index: self.next_index(), replay_from: self.store.log.segment_of(u64::MAX), replica: Vec::new() }
    }

    fn checkpoint(&mut self) {
        self.flush(true).unwrap();
        let (mark, Recovered { log, ledger, .. }) = (self.mark(), &mut self.store);
        let (checkpoint, moved) = Checkpoint::write(log.segments(), mark, ledger.clone(), log.segment_of(0)).unwrap();
        ledger.relocate(&mut { moved });
        log.purge(checkpoint.mark.next_index);
        checkpoint.sweep(log).into_iter().for_each(|disposal| disposal.run().unwrap());
        self.store.checkpoint = Some(checkpoint);
    }

    fn bodies(&self) -> io::Result<Vec<Bytes>> {
        let stored = self.store.log.bodies(self.store.ledger.places())?.run()?;
        Ok(stored.iter().map(|stored| place::read_message(stored).unwrap().body).collect())
    }
}

fn flip(disk: &MemoryDisk, file: &str, offset: usize) {
    disk.file(file).current.lock().unwrap()[offset] ^= 1;
}

#[test]
fn damage_before_a_later_flush_is_not_taken_for_a_torn_tail() {
    let mut rig = Rig::new();
    for payload in ["first", "second"] {
        rig.append(payload);
        rig.flush(true).unwrap();
    }
    let failure = rig.failure_after(|disk| flip(disk, "0000000001.log", 4096 + 37));
    assert_eq!(failure, "0000000001.log is damaged: the record at offset 4096 cannot be read");
}

#[test]
fn a_missing_or_damaged_file_is_named_and_never_taken_as_empty() {
    let mut rig = Rig::new();
    rig.put("old");
    rig.churn(40);
    rig.checkpoint();
    rig.churn(40);
    rig.flush(true).unwrap();
    let sealed = format!("{:010}.log", rig.store.log.segment_of(0) + 1);
    assert!(rig.failure_after(|disk| flip(disk, "checkpoint", 20)).contains("checkpoint is damaged"));
    assert!(rig.failure_after(|disk| disk.remove("checkpoint").unwrap()).contains("missing"));
    assert!(rig.failure_after(|disk| disk.remove("0000000001.log").unwrap()).contains("0000000001"));
    assert!(rig.failure_after(|disk| disk.remove(&sealed).unwrap()).contains(&sealed));
    assert!(rig.failure_after(|disk| disk.file(&sealed).current.lock().unwrap().truncate(9000)).contains(&sealed));
    let newest = format!("{:010}.log", rig.store.log.segment_of(u64::MAX));
    assert!(rig.failure_after(|disk| disk.remove(&newest).unwrap()).contains(&newest));
    assert!(rig.failure_after(|disk| disk.file(&newest).current.lock().unwrap().truncate(4200)).contains(&newest));
    assert!(Rig::open(Arc::default(), false).is_err());
}

#[test]
fn a_damaged_body_is_an_error_and_never_a_result() {
    let mut rig = Rig::new();
    rig.put("payment");
    rig.checkpoint();
    rig.churn(20);
    rig.checkpoint();
    let rig = rig.after_power_loss().unwrap();
    let place = rig.store.ledger.places().next().unwrap();
    flip(&rig.disk, &rig.store.log.segments().get(place.segment).unwrap().name(), place.end() as usize - 1);
    assert!(rig.bodies().unwrap_err().to_string().contains("checksum"));
}

#[test]
fn one_copy_of_the_vote_is_enough_and_none_is_refused() {
    let mut rig = Rig::new();
    rig.store.log.save_vote(vec![7]);
    rig.flush(true).unwrap();
    let disk = rig.disk.after_power_loss(|| false);
    for copy in ["vote.a", "vote.b"] {
        flip(&disk, copy, 3);
        assert_eq!(Rig::open(disk.clone(), false).unwrap().store.vote, [7]);
    }
    assert!(
        rig.failure_after(|disk| ["vote.a", "vote.b"].iter().for_each(|copy| flip(disk, copy, 3))).contains("vote")
    );
}

#[test]
fn nothing_is_confirmed_after_a_flush_has_failed() {
    let mut rig = Rig::new();
    rig.disk.file("0000000001.log").fail_next_sync.store(true, Ordering::Relaxed);
    for _ in 0..2 {
        rig.append("entry");
        assert!(rig.flush(true).is_err());
    }
}

#[test]
fn one_old_message_does_not_pin_the_log() {
    let mut rig = Rig::new();
    rig.put("old");
    for _ in 0..20 {
        rig.churn(30);
        rig.checkpoint();
        assert_eq!(rig.after_power_loss().unwrap().bodies().unwrap(), ["old"]);
    }
    assert_eq!(rig.bodies().unwrap(), ["old"]);
    assert!(rig.store.log.segments().bytes() < 2 * u64::from(SEGMENT_SIZE));
    assert!(rig.after_power_loss().unwrap().payloads().is_empty(), "a reused segment's old records must stay dead");
}

#[test]
fn a_body_is_copied_forward_even_if_its_message_changes_queues_meanwhile() {
    let mut rig = Rig::new();
    rig.put("old");
    rig.churn(30);
    rig.checkpoint();
    rig.flush(true).unwrap();
    let (mark, log) = (rig.mark(), &rig.store.log);
    let written = Checkpoint::write(log.segments(), mark, rig.store.ledger.clone(), log.segment_of(0)).unwrap();
    assert_eq!(written.1.len(), 1);
    let (from, to) = (name(DEFAULT_LOCAL_QUEUE), name("SYSTEM.DEAD.LETTER.QUEUE"));
    rig.change(Change::Administer(Alteration::Move { from, to, add: false }));
    rig.store.ledger.relocate(&mut { written.1 });
    written.0.sweep(&rig.store.log).unwrap().run().unwrap();
    assert!(rig.store.log.segments().get(1).is_err());
    assert_eq!(rig.bodies().unwrap(), ["old"]);
}

#[test]
fn a_snapshot_carries_its_bodies_however_the_sender_moves_on() {
    let (mut sender, mut receiver) = (Rig::new(), Rig::new());
    for body in ["a", "b"] {
        sender.put(body);
        sender.churn(20);
    }
    sender.checkpoint();
    let snapshot = Snapshot::new(sender.store.checkpoint.as_ref().unwrap(), sender.store.log.segments());
    let next_index = sender.next_index();
    for _ in 0..3 {
        sender.churn(50);
        sender.checkpoint();
    }
    let mut stream = Vec::new();
    snapshot.send(&mut stream).unwrap();

    receiver.flush(true).unwrap();
    let (segments, files) = (receiver.store.log.segments(), receiver.disk.list().unwrap());
    assert!(Received::read(segments, &stream[..stream.len() - 1]).is_err());
    assert_eq!(receiver.disk.list().unwrap(), files);
    Received::read(segments, &stream[..]).unwrap().install(Mark { next_index, ..receiver.mark() }).unwrap();
    assert_eq!(receiver.after_power_loss().unwrap().bodies().unwrap(), ["a", "b"]);
}

#[test]
fn the_view_follows_the_catalogue_and_is_rebuilt_over_rubbish() {
    let (mut rig, directory) = (Rig::new(), tempfile::tempdir().unwrap());
    std::fs::create_dir(directory.path().join("1")).unwrap();
    std::fs::write(directory.path().join("1/db"), "rubbish").unwrap();
    let (mut view, kind) = (View::new(directory.path()), ObjectType::LocalQueue);
    let mut find = |rig: &Rig, defined: &str, pattern, after: Option<&str>| {
        view.update(rig.store.ledger.catalogue(), kind, &defined.into());
        let found =
            view.find(rig.store.ledger.catalogue(), &Query { kind, pattern, after: after.map(Into::into) }, 2).unwrap();
        found.into_iter().map(|(name, _)| name.to_string()).collect::<Vec<_>>().join(" ")
    };
    for (queue, found) in [("A.2", "A.2"), ("B", "A.2"), ("A", "A A.2"), ("A.1", "A A.1")] {
        let attributes = Default::default();
        rig.change(Change::Administer(Alteration::Define {
            kind,
            name: queue.into(),
            like: None,
            replace: false,
            attributes,
        }));
        assert_eq!(find(&rig, queue, Pattern::Prefix("A".into()), None), found);
    }
    assert_eq!(find(&rig, "A", Pattern::Prefix("A".into()), Some("A.1")), "A.2");
    assert_eq!(find(&rig, "A", Pattern::Exact("A".into()), None), "A");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48, rng_seed: RngSeed::Fixed(1414), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn a_power_loss_leaves_all_that_was_flushed_and_a_prefix_of_the_rest(
        lives in prop::collection::vec((prop::collection::vec((0..8u8, 0..5000usize), 1..20), any::<u64>()), 1..4)
    ) {
        let (mut rig, mut model, mut serial) = (Rig::new(), Vec::<Bytes>::new(), 0u8);
        for (moves, mut luck) in lives {
            let mut flushed = model.len();
            for (kind, size) in moves {
                if kind == 0 {
                    model.truncate(size % (model.len() + 1));
                    rig.store.log.truncate(model.len() as u64);
                }
                serial = serial.wrapping_add(1);
                model.push(vec![serial; if kind == 7 { size * 5 } else { size }].into());
                rig.append(model[model.len() - 1].clone());
                rig.flush(kind < 3).unwrap();
                flushed = if kind < 3 { model.len() } else { flushed };
            }
            let survives = || { luck = luck.rotate_left(3); luck & 7 != 0 };
            rig = Rig::open(rig.disk.after_power_loss(survives), false).unwrap();
            let found = rig.payloads();
            prop_assert!(found.len() >= flushed && model.starts_with(&found));
            model = found;
        }
    }
}
