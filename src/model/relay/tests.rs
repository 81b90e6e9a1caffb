use super::*;
use crate::{
    Message,
    conversation::Conversation,
    ledger::tests::name,
    operation::{ConversationId, Delivery},
};

const CONSUMER: ConsumerId = ConsumerId(1);

fn change(relay: &mut Relay, conversation: &mut Conversation, change: Change) {
    let mut requests = Vec::new();
    conversation.change(change, &mut requests);
    relay.request(0, requests.remove(0), 0);
}

fn put() -> Change {
    Change::Put { queue: name("Q"), parts: 0, message: Message::text("m"), unit: None }
}

fn acknowledge(key: u64) -> Change {
    Change::Acknowledge { queue: name("Q"), removed: vec![MessageKey(key)], backed_out: Vec::new() }
}

fn attach(holds: Vec<MessageKey>) -> Request {
    let (terms, resumption) = (Terms::new(name("Q"), Mode::Get).into(), Resumption { holds, groups: Vec::new() });
    Request::Attach { consumer: CONSUMER, terms, resumption }
}

#[test]
fn a_new_leader_hears_of_settlements_and_then_of_what_is_still_held() {
    let (mut relay, mut conversation) = (Relay::default(), Conversation::new(ConversationId([1; 16])));
    relay.hear(Down::Welcome(5));
    relay.request(0, attach(Vec::new()), 0);
    relay.request(0, Request::Credit { consumer: CONSUMER, limit: 10 }, 0);
    for key in [1, 2].map(MessageKey) {
        let delivery = Delivery { key, backout_count: 0, redelivered: false, parts: 0, message: Message::text("m") };
        relay.hear(Down::Event(0, Event::Delivery { consumer: CONSUMER, delivery }));
    }
    change(&mut relay, &mut conversation, acknowledge(1));
    let first_sent = relay.up.pop().unwrap();

    relay.lose_session();
    relay.hear(Down::Welcome(9));
    let credit = Up::Request(0, Request::Credit { consumer: CONSUMER, limit: 8 });
    let opened = Up::Opened(0, Visitor::default());
    assert_eq!(relay.up, [first_sent, opened, Up::Request(0, attach(vec![MessageKey(2)])), credit, Up::Asserted]);
}

#[test]
fn without_a_leader_a_change_that_left_is_in_doubt_and_one_that_did_not_is_refused() {
    let (mut relay, mut conversation) = (Relay::default(), Conversation::new(ConversationId([1; 16])));
    relay.hear(Down::Welcome(0));
    change(&mut relay, &mut conversation, put());
    relay.lose_session();
    change(&mut relay, &mut conversation, put());
    change(&mut relay, &mut Conversation::new(ConversationId([2; 16])), acknowledge(1));
    relay.tick(PATIENCE_MS - 1);
    assert_eq!(relay.events, []);

    relay.tick(PATIENCE_MS);
    let reason = |(_, event): &(_, Event)| match event {
        Event::Outcome { outcome: Err(refusal), .. } => refusal.reason,
        other => panic!("{other:?}"),
    };
    assert_eq!(
        relay.events.iter().map(reason).collect::<Vec<_>>(),
        [Reason::CALL_INTERRUPTED, Reason::Q_MGR_NOT_AVAILABLE]
    );
    relay.close(0);
    relay.hear(Down::Welcome(0));
    assert!(matches!(
        relay.up[..],
        [Up::Request(0, Request::Change { change: Change::Acknowledge { .. }, .. }), Up::Asserted]
    ));
}
