//! The engine against a scripted member.

mod changes;
mod claims;
mod consumers;

use keelmq_model::{Message, Outcome, operation::Stamp};

use super::*;

const READY: Standing = Standing { ready: true, position: 7 };
const UNREADY: Standing = Standing { ready: false, position: 7 };

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

fn refused(reason: Reason) -> Outcome {
    Err(Refusal::new(reason, "scripted"))
}

type Reply = oneshot::Receiver<Outcome>;

/// `None` while it is unanswered.
fn reply(reply: &mut Reply) -> Option<Result<(), Reason>> {
    reply.try_recv().ok().map(|outcome| outcome.map_err(|refusal| refusal.reason))
}

struct Rig {
    engine: Engine,
    now: u64,
}

impl Rig {
    fn new() -> Self {
        let mut rig = Self { engine: Engine::new(1, "test".into()), now: 0 };
        rig.engine.connected(name("QM1"), READY, 0);
        rig
    }

    fn disconnect(&mut self) {
        self.engine.disconnected("scripted".into(), self.now);
    }

    fn reconnect(&mut self) {
        self.disconnect();
        self.engine.connected(name("QM2"), Standing { position: 99, ..READY }, self.now);
    }

    fn change(&mut self, change: Change, consumer: Option<ConsumerId>) -> Reply {
        let (reply, outcome) = oneshot::channel();
        self.engine.change(change, Call { reply, asked_at: self.now, consumer, tally: None, _room: None });
        outcome
    }

    fn put(&mut self, length: usize) -> Reply {
        self.change(
            Change::Put { queue: name("Q"), parts: 0, message: Message::bytes(vec![0; length]), unit: None },
            None,
        )
    }

    fn sent(&mut self) -> Vec<Request> {
        let request = |frame| if let ClientFrame::Request(request) = frame { Some(request) } else { None };
        self.engine.frames().filter_map(request).filter(|request| !matches!(request, Request::Introduce(_))).collect()
    }

    fn stamps(&mut self) -> Vec<Stamp> {
        let stamp = |request| if let Request::Change { stamp, .. } = request { Some(stamp) } else { None };
        self.sent().into_iter().filter_map(stamp).collect()
    }

    fn event(&mut self, event: Event) {
        self.engine.heard(self.now);
        self.engine.receive(ServerFrame::Event(event), self.now);
    }

    fn answer(&mut self, stamp: Stamp, outcome: Outcome) {
        self.event(Event::Outcome { id: stamp.id, outcome });
    }

    /// Lets time pass, and returns how many pings were sent. The member answers them with `standing`, if at all.
    fn pass(&mut self, duration_ms: u64, standing: Option<Standing>) -> usize {
        let mut pings = 0;
        for _ in 0..duration_ms / TICK_MS {
            self.now += TICK_MS;
            self.engine.tick(self.now);
            if self.engine.frames().any(|frame| frame == ClientFrame::Ping) {
                pings += 1;
                standing.into_iter().for_each(|standing| self.engine.receive(ServerFrame::Pong(standing), self.now));
            }
        }
        pings
    }
}

#[test]
fn an_idle_client_pings_seldom_and_stays_connected() {
    let mut rig = Rig::new();
    assert_eq!(rig.pass(60_000, Some(READY)), 6);
    assert!(rig.engine.member().is_some());
}

#[test]
fn a_member_that_is_silent_for_four_seconds_is_left() {
    let mut rig = Rig::new();
    let _put = rig.put(1);
    rig.pass(3800, None);
    assert!(rig.engine.member().is_some());
    rig.pass(200, None);
    assert_eq!(rig.engine.member(), None);
}

#[test]
fn time_that_the_client_slept_through_is_not_the_members_silence() {
    let mut rig = Rig::new();
    let _put = rig.put(1);
    assert_eq!(rig.pass(1000, None), 1);
    rig.now += 10_000;
    rig.pass(2000, None);
    assert!(rig.engine.member().is_some());
}

#[test]
fn it_stays_through_an_election_but_not_with_a_member_that_stays_unready() {
    let mut rig = Rig::new();
    let _put = rig.put(1);
    rig.pass(2000, Some(UNREADY));
    assert!(!rig.engine.wants_to_move(rig.now));
    rig.pass(1000, Some(UNREADY));
    assert!(rig.engine.wants_to_move(rig.now));
    rig.pass(200, Some(READY));
    assert!(!rig.engine.wants_to_move(rig.now));
}

#[test]
fn a_question_is_asked_again_after_a_break_and_given_up_in_the_end() {
    let mut rig = Rig::new();
    let mut answer = rig.engine.inquire(Inquiry::Ready, 0);
    let asked = rig.sent();
    rig.engine.receive(ServerFrame::Close(Refusal::new(Reason::Q_MGR_QUIESCING, "stopping")), 0);
    assert_eq!(rig.engine.member(), None);
    rig.reconnect();
    assert_eq!(rig.sent(), asked);
    rig.pass(PATIENCE_MS, Some(READY));
    assert_eq!(answer.try_recv().unwrap().unwrap_err().reason, Reason::Q_MGR_NOT_AVAILABLE);
}

#[test]
fn a_stop_that_is_cut_off_is_not_passed_on_to_the_next_member() {
    let mut rig = Rig::new();
    let mut answer = rig.engine.inquire(Inquiry::Control(Control::StopManager), 0);
    rig.reconnect();
    assert_eq!(rig.sent(), []);
    assert_eq!(answer.try_recv().unwrap().unwrap_err().reason, Reason::CALL_INTERRUPTED);
}

#[test]
fn closing_waits_for_the_changes_under_way_and_takes_no_more() {
    let mut rig = Rig::new();
    let mut before = rig.put(1);
    assert!(rig.engine.close(0).is_none());
    assert_eq!(reply(&mut rig.put(1)), Some(Err(Reason::CONNECTION_BROKEN)));
    assert!(!rig.engine.is_finished());
    let stamp = rig.stamps()[0];
    rig.answer(stamp, Ok(()));
    assert!(rig.engine.is_finished());
    assert_eq!(reply(&mut before), Some(Ok(())));
}
