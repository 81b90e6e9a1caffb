//! What a link can attach to: aliases, dynamic queues and the relay, with selectors and options.

use keelmq_model::{
    message::id_of,
    operation::{Change, Grouping, Sharing, Terms},
};

use super::*;

const DYNAMIC: fn(&mut Writer) = |terminus| _ = terminus.nulls(4).boolean(true);
const REFUSED: &str = "attach('link' 0 * 2 0 - - - -";

/// A source with a selector, as Qpid JMS writes one.
fn selecting(source: &mut Writer, selector: &str) {
    source.string("Q").nulls(6).map(|filters| {
        let descriptor = encoded(|writer| _ = writer.ulong(0x0000_468C_0000_0004).string(selector));
        filters.symbol("jms-selector").coded(code::DESCRIBED, &descriptor);
        let no_local = encoded(|writer| _ = writer.symbol("apache.org:no-local-filter:list").null());
        filters.symbol("no-local").coded(code::DESCRIBED, &no_local);
    });
}

fn addressed(to: &str, jms_kind: u8) -> Vec<u8> {
    encoded(|writer| {
        writer.composite(HEADER, |header| _ = header.boolean(true));
        writer
            .descriptor(MESSAGE_ANNOTATIONS)
            .map(|map| _ = map.symbol("x-opt-jms-dest").coded(code::BYTE, &[jms_kind]));
        writer.composite(PROPERTIES, |fields| _ = fields.nulls(2).string(to)).descriptor(VALUE).string("a");
    })
}

impl Rig {
    fn terms(&mut self) -> Terms {
        let terms =
            |request: &Request| if let Request::Attach { terms, .. } = request { Some(*terms.clone()) } else { None };
        self.flush().requests.iter().find_map(terms).unwrap()
    }
}

#[test]
fn the_container_id_names_the_application() {
    let mut rig = Rig::new();
    rig.bytes(AMQP_HEADER).frame(OPEN, |open| _ = open.string(&format!("a{}", "é".repeat(200))));
    assert_like(rig.frames(), ["AMQP 0", "open(*ANONYMOUS-RELAY*DELAYED_DELIVERY"]);
    assert_eq!(rig.requests, [Request::Introduce(format!("a{}", "é".repeat(127)))]);
}

#[test]
fn an_alias_takes_puts_by_its_name_and_settlements_by_its_target() {
    let mut rig = Rig::in_session();
    rig.attach(PRODUCER).opened(ObjectType::AliasQueue, "BASE").send(0, &text("a")).confirm(1).detach();
    assert_eq!(rig.requests(), ["open(q)", "claim BASE", "put Q a", "unclaim BASE"]);

    let mut rig = Rig::in_session();
    assert_eq!(rig.attach(CONSUMER).opened(ObjectType::AliasQueue, "BASE").terms().alias.unwrap().as_str(), "Q");
    rig.answer(Ok(())).flow(0, 1).deliver(0..1).requests();
    assert_eq!(rig.settle(0, Verdict::Accepted).requests(), ["acknowledge BASE [0] []"]);
}

#[test]
fn a_model_is_not_an_address() {
    let mut rig = Rig::in_session();
    assert_like(rig.attach(CONSUMER).opened(ObjectType::ModelQueue, "Q").frames(), [REFUSED, "detach(*(2057)*dynamic"]);
}

#[test]
fn a_dynamic_queue_is_made_before_the_attach_is_answered_and_gone_before_the_detach_is() {
    let mut rig = Rig::in_session();
    assert_eq!(rig.attach(Attaching { terminus: DYNAMIC, ..PRODUCER }).frames(), NOTHING);
    let create = rig.requests().remove(0);
    let queue = create.strip_suffix(" from SYSTEM.DEFAULT.MODEL.QUEUE").unwrap().strip_prefix("create ").unwrap();
    assert!(queue.starts_with("AMQP."));
    assert_like(rig.confirm(1).frames(), [&format!("attach(*target('{queue}' - - - true"), "flow("]);
    assert_eq!(rig.detach().frames(), NOTHING);
    assert_like(rig.requests(), ["claim AMQP.", "unclaim AMQP.", &format!("discard {queue} true")]);
    assert_eq!(rig.confirm(1).frames(), ["detach(0 true)"]);
    assert_ne!(rig.attach(Attaching { terminus: DYNAMIC, ..PRODUCER }).requests(), [create]);
}

#[test]
fn a_broken_connection_discards_its_dynamic_queue_but_purges_nothing() {
    let mut rig = Rig::in_session();
    let terminus: fn(&mut Writer) =
        |source| _ = source.nulls(4).boolean(true).map(|node| _ = node.symbol("model").string("M"));
    rig.attach(Attaching { terminus, ..CONSUMER }).confirm(1).answer(Ok(())).flush().connection.disconnect();
    assert_like(rig.requests(), ["create AMQP.* from M", "attach AMQP.", "ready", "detach", "discard AMQP.* false"]);
}

#[test]
fn dynamic_queues_are_limited_and_those_that_failed_do_not_count() {
    let mut rig = Rig::in_session();
    rig.attach(Attaching { terminus: DYNAMIC, ..PRODUCER }).refuse(Reason::UNKNOWN_OBJECT_NAME);
    assert_like(rig.frames(), [REFUSED, "detach(*not-found"]);
    (1..=MAX_DYNAMIC_QUEUES as u32 + 1)
        .for_each(|handle| _ = rig.attach(Attaching { handle, terminus: DYNAMIC, ..PRODUCER }));
    assert_like(rig.frames(), ["attach('link' 513", "detach(513 *(2017)*512 dynamic queues"]);
}

#[test]
fn a_sender_with_no_address_puts_each_message_where_it_says() {
    let mut rig = Rig::in_session();
    assert_like(rig.attach(Attaching { terminus: |_| {}, ..PRODUCER }).frames(), ["attach(*target(- ", "flow("]);
    rig.send(0, &addressed("queue://A", 0)).send(1, &addressed("B", 2)).send(2, &addressed("C", 1)).send(3, &text("a"));
    assert_like(rig.frames(), ["disposition(true 2 *topics", "disposition(true 3 *not-found*`to`"]);
    let put = |request: &Request| match request {
        Request::Change { change: Change::Put { queue, message, .. }, .. } => {
            (queue.to_string(), message.descriptor.persistent)
        }
        other => panic!("{other:?}"),
    };
    assert_eq!(Vec::from_iter(rig.requests.iter().map(put)), [("A".into(), Some(true)), ("B".into(), Some(false))]);
}

#[test]
fn a_selector_is_passed_on_and_echoed_and_an_id_in_it_uses_the_index() {
    let mut rig = Rig::in_session();
    rig.attach(Attaching { terminus: |source| selecting(source, "JMSCorrelationID = 'a'"), ..CONSUMER });
    let selection = rig.opened(ObjectType::LocalQueue, "Q").terms().selection;
    assert_eq!(
        (selection.selector.unwrap(), selection.correlation_id),
        ("JMSCorrelationID = 'a'".into(), Some(id_of(b"a")))
    );
    assert_like(rig.answer(Ok(())).frames(), ["attach(*'move' {'jms-selector' 0:'JMSCorrelationID = 'a''} "]);
}

#[test]
fn a_bad_selector_is_refused_at_once() {
    let mut rig = Rig::in_session();
    rig.attach(Attaching { terminus: |source| selecting(source, "a = = 1"), ..CONSUMER });
    assert_like(rig.frames(), [REFUSED, "detach(*invalid-field*MQRC_SELECTOR_SYNTAX_ERROR (2459): at character 5"]);
    assert_eq!(rig.requests(), NOTHING);
}

#[test]
fn a_consumer_that_the_queue_turns_away_is_refused_at_its_attach() {
    let mut rig = Rig::in_session();
    assert_eq!(rig.attach(CONSUMER).opened(ObjectType::LocalQueue, "Q").frames(), NOTHING);
    rig.connection.handle(Event::Ended { consumer: rig.consumer, refusal: refusal(Reason::OBJECT_IN_USE) });
    assert_like(rig.answer(Ok(())).frames(), [REFUSED, "detach(*amqp:resource-locked*(2042)"]);
}

#[test]
fn capabilities_choose_sharing_and_grouping_and_a_standby_hears_of_its_turn() {
    let mut rig = Rig::in_session();
    let terminus: fn(&mut Writer) =
        |source| _ = source.string("Q").nulls(9).symbols(&["x", "mq:whole-groups", "mq:standby"]);
    let terms = rig.attach(Attaching { terminus, ..CONSUMER }).opened(ObjectType::LocalQueue, "Q").terms();
    assert_eq!((terms.sharing, terms.selection.grouping), (Sharing::Standby, Grouping::WholeGroups));
    assert_like(rig.answer(Ok(())).frames(), ["attach(*mq:standby*mq:whole-groups"]);
    rig.connection.handle(Event::Activated { consumer: rig.consumer });
    assert_like(rig.frames(), ["flow(*{'mq:active' true})"]);
}
