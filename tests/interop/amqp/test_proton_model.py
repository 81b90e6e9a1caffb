"""The queue model through Qpid Proton: transactions, selectors, dynamic queues, reports and poison messages."""

import time
import uuid

import pytest
from conftest import (
    OTHER,
    Configure,
    assert_refusal,
    bodies,
    counted,
    define,
    depth,
    drain,
    keelmq,
    modify,
    send,
    take_all,
    until,
)
from proton import Delivery, Message, symbol, timestamp
from proton.handlers import TransactionHandler
from proton.reactor import AtMostOnce, Copy, DynamicNodeProperties, Selector
from proton.utils import LinkDetached, SendException


class Work(TransactionHandler):
    """A transaction whose steps block."""

    def __init__(self, connection, **options):
        self.connection, self.heard = connection, []
        self.transaction = connection.container.declare_transaction(connection.conn, handler=self, **options)
        assert self.hear()[0] == "declared"

    def hear(self):
        self.connection.wait(lambda: self.heard)
        return self.heard.pop()

    def on_transaction_declared(self, _):
        self.heard.append(("declared", None))

    def on_transaction_committed(self, _):
        self.heard.append(("committed", None))

    def on_transaction_aborted(self, _):
        self.heard.append(("aborted", None))

    def on_transaction_commit_failed(self, event):
        self.heard.append(("failed", event.delivery.remote.condition))

    def send(self, sender, *bodies):
        for body in bodies:
            self.transaction.send(sender.link, Message(body, durable=True))

    def accept_all(self, receiver):
        while receiver.fetcher.unsettled:
            self.transaction.accept(receiver.fetcher.unsettled.popleft())

    def commit(self):
        self.transaction.commit()
        return self.hear()

    def abort(self):
        self.transaction.abort()
        assert self.hear()[0] == "aborted"


def unique():
    return f"PROTON.{uuid.uuid4().hex}"


def capable(*capabilities):
    def apply(link):
        for capability in capabilities:
            link.source.capabilities.put_symbol(capability)

    return Configure(apply)


def annotated(body, annotations, **fields):
    return Message(body, annotations={symbol(key): value for key, value in annotations.items()}, **fields)


@pytest.mark.parametrize("settles_first", [False, True])
def test_sends_and_accepts_commit_as_one(connect, connection, queue, settles_first):
    out, other = define(), connect(OTHER)
    send(connection, queue, "a", "b")
    receiver, sender = connection.create_receiver(queue), connection.create_sender(out)
    work = Work(connection, settle_before_discharge=settles_first)
    drain(receiver)
    work.accept_all(receiver)
    work.send(sender, "A", "x" * 1_200_000)
    connection.wait(lambda: sender.link.queued == 0 and depth(out) == 2)
    assert take_all(other, out) == take_all(other, queue) == []
    assert work.commit()[0] == "committed"
    assert (bodies(take_all(other, out)), depth(queue)) == (["A", "x" * 1_200_000], 0)


@pytest.mark.parametrize("settles_first", [False, True])
def test_a_rollback_keeps_the_order_and_counts_once(connection, queue, settles_first):
    send(connection, queue, "a", "b", "c")
    receiver, sender = connection.create_receiver(queue), connection.create_sender(queue)
    for count in range(3):
        work = Work(connection, settle_before_discharge=settles_first)
        assert counted(drain(receiver, 2)) == [("a", count), ("b", count)]
        work.accept_all(receiver)
        work.send(sender, "never")
        work.abort()
    assert counted(take_all(connection, queue)) == [("a", 3), ("b", 3), ("c", 0)]


def test_transactions_on_one_connection_end_separately(connection, queue):
    sender = connection.create_sender(queue)
    works = [Work(connection) for _ in range(3)]
    for number, work in enumerate(works):
        work.send(sender, number)
    works[2].commit()
    works[1].abort()
    works[0].commit()
    assert bodies(take_all(connection, queue)) == [2, 0]


@pytest.mark.parametrize("options", [None, AtMostOnce()], ids=["unsettled", "presettled"])
def test_a_refused_send_rolls_its_transaction_back(connection, queue, options):
    small = define("MAXDEPTH(1)")
    send(connection, queue, "kept")
    receiver, work = connection.create_receiver(queue), Work(connection, settle_before_discharge=True)
    drain(receiver)
    work.accept_all(receiver)
    sender = connection.create_sender(small, options=options)
    for body in ("fits", "does not"):
        delivery = sender.link.delivery(body)
        delivery.local.data = [work.transaction.id]
        delivery.update(0x34)
        sender.link.send(Message(body).encode())
        sender.link.advance()
        if options:
            delivery.settle()
    result, condition = work.commit()
    assert result == "failed"
    assert_refusal(condition, "amqp:transaction:rollback", "MQRC_Q_FULL", 2053)
    assert (depth(small), counted(take_all(connection, queue))) == (0, [("kept", 1)])


def test_closing_the_connection_rolls_back(connect, connection, queue):
    send(connection, queue, "kept")
    receiver, work = connection.create_receiver(queue), Work(connection)
    drain(receiver)
    work.accept_all(receiver)
    work.send(connection.create_sender(queue), "never")
    connection.close()
    assert counted(take_all(connect(OTHER), queue)) == [("kept", 1)]


def roll_back(receiver):
    work = Work(receiver.connection)
    work.accept_all(receiver)
    work.abort()


@pytest.mark.parametrize(
    ("fail", "tries"),
    [(lambda receiver: modify(receiver, failed=True), 3), (roll_back, 3), (lambda receiver: receiver.reject(), 1)],
    ids=["modified", "rolled back", "rejected"],
)
def test_a_poison_message_moves_aside_once_it_is(connection, fail, tries):
    aside = define()
    queue = define(f"BOTHRESH(3) BOQNAME('{aside}')")
    send(connection, queue, "poison", "fine")
    receiver = connection.create_receiver(queue)
    for count in range(tries):
        assert counted(drain(receiver, 1)) == [("poison", count)]
        fail(receiver)
    assert bodies(drain(receiver)) == ["fine"]
    assert bodies(take_all(connection, aside)) == ["poison"]


def test_a_dead_letter_says_why_and_keeps_what_its_sender_wrote(connection):
    dead, queue = define(), define("BOTHRESH(1)")
    keelmq("mqsc", stdin=f"ALTER QMGR DEADQ('{dead}')")
    send(connection, queue, annotated("poison", {"x-opt-note": "kept"}, subject="s"))
    receiver = connection.create_receiver(queue)
    drain(receiver)
    modify(receiver, failed=True)
    message = connection.create_receiver(dead).receive()
    assert abs(message.annotations.pop("x-opt-mq-dead-letter-time") / 1000 - time.time()) < 600
    header = {"x-opt-mq-dead-letter-reason": 2362, "x-opt-mq-dead-letter-queue": queue}
    assert (message.body, message.subject, message.annotations) == ("poison", "s", {"x-opt-note": "kept", **header})


def test_a_selector_chooses_for_browsers_and_receivers(connect, connection, queue):
    colours = ["red", "blue", "red", None]
    send(connection, queue, *(Message(n, priority=4, properties={"colour": c}) for n, c in enumerate(colours)))
    keelmq("put", queue, "from the command line", "--priority", "2")
    browser = connection.create_receiver(queue, name="browser", options=[Copy(), Selector("colour IS NULL")])
    assert bodies(drain(browser)) == [3, "from the command line"]
    receiver = connect(OTHER).create_receiver(queue, options=Selector("colour LIKE 'r%' OR JMSPriority < 3"))
    echoed = receiver.link.remote_source.filter
    assert echoed.next() is not None
    assert echoed.get_object()["selector"].value == "colour LIKE 'r%' OR JMSPriority < 3"
    assert bodies(drain(receiver)) == [0, 2, "from the command line"]
    send(connection, queue, Message("no"), Message("later", properties={"colour": "rose"}))
    assert bodies(drain(receiver)) == ["later"]


def test_a_long_correlation_id_finds_its_own_message(connection, queue):
    ids = [f"ID:{'the same start ' * 3}{end}" for end in range(3)]
    send(connection, queue, *(Message(n, correlation_id=each) for n, each in enumerate(ids)))
    assert bodies(drain(connection.create_receiver(queue, options=Selector(f"JMSCorrelationID = '{ids[1]}'")))) == [1]


@pytest.mark.parametrize("selector", ["colour = 'red", "(" * 100 + "a" + ")" * 100, "a OR " * 5000 + "a"], ids=len)
def test_a_bad_selector_is_refused(connection, queue, selector):
    with pytest.raises(LinkDetached) as refused:
        connection.create_receiver(queue, options=Selector(selector))
    assert_refusal(refused.value.link.remote_condition, "amqp:invalid-field", "MQRC_SELECTOR_SYNTAX_ERROR", 2459)


def test_an_alias_leads_to_its_target(connection, queue):
    alias = unique()
    keelmq("mqsc", stdin=f"DEFINE QALIAS('{alias}') TARGET('{queue}')")
    send(connection, alias, "through")
    assert depth(queue) == 1
    assert (bodies(take_all(connection, alias)), depth(queue)) == (["through"], 0)


def test_a_temporary_queue_takes_replies_until_its_link_closes(connect, connection):
    replies = connection.create_receiver(None, dynamic=True)
    address = replies.link.remote_source.address
    assert address.startswith("AMQP.")
    relay = connect(OTHER).create_sender(None)
    relay.send(Message("reply", address=address))
    assert replies.receive().body == "reply"
    with pytest.raises(SendException):
        relay.send(Message("too persistent", address=address, durable=True))
    replies.close()
    late = relay.send(Message("late", address=address), error_states=[])
    assert_refusal(late.remote.condition, "amqp:not-found", "MQRC_UNKNOWN_OBJECT_NAME", 2085)


def test_a_permanent_dynamic_queue_that_holds_messages_outlives_its_connection(connection):
    model = unique()
    keelmq("mqsc", stdin=f"DEFINE QMODEL('{model}') DEFTYPE(PERMDYN)")
    with pytest.raises(LinkDetached, match="MQRC_Q_TYPE_ERROR"):
        connection.create_receiver(model)
    receiver = connection.create_receiver(None, dynamic=True, options=DynamicNodeProperties({"model": model}))
    address = receiver.link.remote_source.address
    send(connection, address, "lasting")
    connection.close()
    assert keelmq("get", address) == "lasting\n"


def test_a_standby_takes_over_from_an_exclusive_receiver(connect, connection, queue):
    first, other = connection.create_receiver(queue, options=capable("mq:exclusive")), connect(OTHER)
    with pytest.raises(LinkDetached) as refused:
        other.create_receiver(queue, name="shared")
    assert_refusal(refused.value.link.remote_condition, "amqp:resource-locked", "MQRC_OBJECT_IN_USE", 2042)
    standby = other.create_receiver(queue, options=capable("mq:standby"))
    send(connection, queue, "waiting")
    assert drain(standby) == []
    first.close()
    assert standby.receive().body == "waiting"


def test_a_whole_group_comes_in_order_once_it_is_complete(connection, queue):
    def member(sequence):
        return annotated(sequence, {"x-opt-mq-last-in-group": sequence == 3}, group_id="g", group_sequence=sequence)

    receiver = connection.create_receiver(queue, options=capable("mq:whole-groups"))
    send(connection, queue, member(3), member(1))
    assert drain(receiver) == []
    send(connection, queue, member(2))
    assert bodies(drain(receiver)) == [1, 2, 3]


def test_a_delayed_message_waits_for_its_time(connection, queue):
    due = time.time() + 0.5
    later = annotated("later", {"x-opt-delivery-time": timestamp(due * 1000 + 1)})
    send(connection, queue, annotated("much later", {"x-opt-delivery-time": int(due + 3600) * 1000}), later, "now")
    receiver = connection.create_receiver(queue, credit=5)
    assert {receiver.receive().body, receiver.receive().body} == {"now", "later"}
    assert time.time() >= due


def test_an_absolute_expiry_time_ends_a_message(connection, queue):
    send(connection, queue, Message("past", expiry_time=time.time() - 1), Message("far", expiry_time=time.time() + 900))
    until(lambda: depth(queue) == 1)
    assert bodies(take_all(connection, queue)) == ["far"]


def test_a_repeated_message_id_is_stored_once(connection):
    queue = define("DEDUPINT(600)")
    sent = send(connection, queue, *(Message(n, id=f"{'long ' * 9}{n % 2}") for n in range(4)), "no id", "no id")
    assert {delivery.remote_state for delivery in sent} == {Delivery.ACCEPTED}
    assert bodies(take_all(connection, queue)) == [0, 1, "no id", "no id"]


def test_reports_come_to_the_reply_queue_and_a_selector_finds_them(connection, queue):
    replies, message_id = define(), f"ID:{uuid.uuid4()}"
    wanted = {"x-opt-mq-report": "coa, cod-with-data"}
    send(connection, queue, annotated("body", wanted, id=message_id, reply_to=replies))
    take_all(connection, queue)
    receiver = connection.create_receiver(replies, credit=2, options=Selector(f"JMSCorrelationID = '{message_id}'"))
    reports = [receiver.receive(), receiver.receive()]
    facts = [(report.annotations["x-opt-mq-msg-type"], report.annotations["x-opt-mq-feedback"]) for report in reports]
    assert (facts, reports[1].body) == ([(4, 259), (4, 260)], "body")
    [refused] = send(connection, queue, annotated("nowhere to report", {"x-opt-mq-report": "coa"}))
    assert_refusal(refused.remote.condition, "amqp:invalid-field", "MQRC_MISSING_REPLY_TO_Q", 2027)
