"""Qpid Proton against one member of a group."""

import os
import re
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest
from conftest import (
    AMQP,
    OTHER,
    PATIENCE_S,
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
from proton import (
    UNDESCRIBED,
    Array,
    Data,
    Delivery,
    Described,
    Endpoint,
    Link,
    Message,
    Terminus,
    Timeout,
    byte,
    char,
    decimal64,
    float32,
    int32,
    short,
    symbol,
    timestamp,
    ubyte,
    uint,
    ulong,
    ushort,
)
from proton.handlers import MessagingHandler
from proton.reactor import AtMostOnce, Container, Copy
from proton.utils import LinkDetached


@pytest.mark.parametrize(
    "options",
    [
        {"sasl_enabled": False},
        {"allowed_mechs": "ANONYMOUS"},
        {"allowed_mechs": "PLAIN", "user": "app", "password": "any", "allow_insecure_mechs": True},
    ],
    ids=["no SASL", "ANONYMOUS", "PLAIN"],
)
def test_a_client_connects_with(connect, queue, options):
    connection = connect(**options)
    send(connection, queue, "hello")
    assert connection.conn.remote_container.startswith("QM")
    assert bodies(take_all(connection, queue)) == ["hello"]


def test_messages_keep_their_order_from_member_to_member(connect, connection, queue):
    sent = send(connection, f"queue://{queue}", *range(3000))
    assert {delivery.remote_state for delivery in sent} == {Delivery.ACCEPTED}
    receiver = connect(OTHER).create_receiver(queue, credit=200)
    for number in range(3000):
        assert receiver.receive().body == number
        receiver.accept()
    receiver.close()
    assert depth(queue) == 0


def test_higher_priorities_come_first_and_keep_their_numbers(connection, queue):
    send(connection, queue, *(Message(priority, priority=priority) for priority in (0, 4, 9, 200, 5)))
    assert [(m.body, m.priority) for m in take_all(connection, queue)] == [(p, p) for p in (9, 200, 5, 4, 0)]


def test_a_message_comes_back_as_it_was_sent(connect, connection, queue):
    fields = {
        "durable": True,
        "priority": 7,
        "id": uuid.uuid4(),
        "user_id": b"app",
        "address": "somewhere",
        "subject": "größe",
        "reply_to": "queue://REPLIES",
        "correlation_id": "an id that is longer than twenty-four bytes",
        "content_type": symbol("text/plain"),
        "content_encoding": symbol("identity"),
        "creation_time": 1_700_000_000.0,
        "expiry_time": 4_000_000_000.0,
        "group_id": "group",
        "group_sequence": 3,
        "reply_to_group_id": "replies",
        "annotations": {symbol("x-opt-jms-msg-type"): byte(5)},
        "properties": {"text": "é", "number": int32(-1), "flag": True, "none": None, "bytes": b"\0"},
    }
    send(connection, queue, Message("body", instructions={symbol("x-opt-hop"): 1}, **fields))
    [message] = take_all(connect(OTHER), queue)
    assert {name: getattr(message, name) for name in fields} == fields
    assert (message.body, message.ttl, message.delivery_count, message.instructions) == ("body", 0, 0, None)


def test_every_kind_of_body_keeps_its_type(connection, queue):
    numbers = [ubyte(1), ushort(2), uint(3), ulong(2**64 - 1), byte(-1), short(-2), int32(-3), -4, float32(0.5), 0.25]
    others = [None, True, "", "ü" * 300, b"", b"\xff", symbol("s"), char("✓"), timestamp(5), decimal64(6), uuid.uuid4()]
    compounds = [[], [1, ["two"]], {"a": {"b": None}}, Array(UNDESCRIBED, Data.INT, 1, 2), Described(symbol("d"), 7)]
    sent = [Message(body) for body in numbers + others + compounds]
    sent += [Message(b"data", inferred=True), Message([1, 2], inferred=True)]
    send(connection, queue, *sent)
    assert [message.encode() for message in take_all(connection, queue)] == [message.encode() for message in sent]


def test_the_command_line_and_amqp_read_each_others_messages(connection, queue):
    send(connection, queue, "text", Message(b"data", inferred=True))
    assert keelmq("get", queue) == "text\ndata\n"
    keelmq("put", queue, "héllo", "--priority", "6")
    [message] = take_all(connection, queue)
    assert (message.body, message.durable, message.priority, message.address) == ("héllo", True, 6, queue)
    assert len(message.id) == 24
    assert abs(message.creation_time - time.time()) < 600


def test_a_ttl_counts_down_and_ends_the_message(connection, queue):
    send(connection, queue, Message("brief", ttl=0.001), Message("lasting", ttl=600))
    until(lambda: depth(queue) == 1)
    [message] = take_all(connection, queue)
    assert message.body == "lasting"
    assert 500 < message.ttl < 600


@pytest.mark.parametrize(("frame_size", "length"), [(512, 100_000), (1 << 20, 3_000_000)])
def test_a_long_message_crosses_in_many_frames(connect, queue, frame_size, length):
    body = os.urandom(length)
    send(connect(max_frame_size=frame_size), queue, Message(body, inferred=True), "after")
    assert bodies(take_all(connect(OTHER, max_frame_size=frame_size), queue)) == [body, "after"]


def test_an_aborted_message_is_not_stored(connection, queue):
    sender = connection.create_sender(queue)
    connection.wait(lambda: sender.link.credit > 0)
    delivery = sender.link.delivery("aborted")
    sender.link.stream(Message("x" * 200_000).encode()[:150_000])
    connection.wait(lambda: delivery.pending == 0)
    delivery.abort()
    sender.send(Message("whole"))
    assert bodies(take_all(connection, queue)) == ["whole"]


def test_a_message_that_a_closing_receiver_had_in_part_comes_again_as_new(connect, queue):
    connection, body = connect(max_frame_size=1024), "x" * 100_000
    send(connection, queue, body)
    narrow = connection.conn.session()
    narrow.incoming_capacity = 4096
    narrow.open()
    link = connection.container.create_receiver(narrow, queue)
    link.flow(1)
    connection.wait(lambda: link.current)
    link.close()
    connection.wait(lambda: link.state & Endpoint.REMOTE_CLOSED)
    assert counted(take_all(connection, queue)) == [(body, 0)]


def test_credit_bounds_deliveries_and_a_drain_uses_it_up(connection, queue):
    receiver = connection.create_receiver(queue)
    assert drain(receiver) == []
    send(connection, queue, *range(5))
    assert bodies(drain(receiver, 2)) == [0, 1]
    assert bodies(drain(receiver, 10)) == [2, 3, 4]
    send(connection, queue, 5)
    assert bodies(take_all(connection, queue)) == [5]


def test_a_waiting_receiver_gets_a_put_through_another_member(connect, connection, queue):
    receiver = connection.create_receiver(queue, credit=1)
    with pytest.raises(Timeout):
        receiver.receive(timeout=0.1)
    send(connect(OTHER), queue, "news")
    assert receiver.receive().body == "news"


def test_only_a_failed_delivery_counts_and_the_message_keeps_its_place(connection, queue):
    send(connection, queue, "first", "second")
    receiver = connection.create_receiver(queue)
    assert counted(drain(receiver, 1)) == [("first", 0)]
    receiver.release(delivered=False)
    assert counted(drain(receiver, 1)) == [("first", 0)]
    modify(receiver, failed=False)
    for count in range(3):
        assert counted(drain(receiver, 1)) == [("first", count)]
        modify(receiver, failed=True)


@pytest.mark.parametrize(
    ("refuse", "count"),
    [(lambda receiver: receiver.reject(), 1), (lambda receiver: modify(receiver, False, undeliverable=True), 0)],
    ids=["rejected", "undeliverable here"],
)
def test_a_message_goes_to_another_receiver_once_it_is(connection, queue, refuse, count):
    send(connection, queue, "unwanted", "fine")
    receiver = connection.create_receiver(queue)
    drain(receiver, 1)
    refuse(receiver)
    assert bodies(drain(receiver)) == ["fine"]
    assert counted(take_all(connection, queue)) == [("unwanted", count)]


def test_settling_with_no_outcome_loses_nothing(connection, queue):
    send(connection, queue, "kept")
    receiver = connection.create_receiver(queue)
    drain(receiver)
    receiver.settle()
    assert counted(drain(receiver)) == [("kept", 1)]


def test_freeing_a_receiver_loses_nothing_that_it_had_prefetched(connection, queue):
    send(connection, queue, "unread")
    receiver = connection.create_receiver(queue, credit=10)
    connection.wait(lambda: receiver.fetcher.has_message)
    receiver.link.close()
    receiver.link.free()
    assert connection.create_receiver(queue, name="next").receive().body == "unread"


def test_what_a_closed_receiver_held_is_there_at_once_for_another(connect, connection, queue):
    send(connection, queue, "done", "held", "untouched")
    receiver = connection.create_receiver(queue)
    drain(receiver, 2)
    receiver.accept()
    connection.close()
    assert counted(take_all(connect(OTHER), queue)) == [("held", 1), ("untouched", 0)]


def test_presettled_messages_flow_both_ways(connection, queue):
    sender = connection.create_sender(queue, options=AtMostOnce())
    for number in range(500):
        sender.send(Message(number))
    sender.close()
    assert depth(queue) == 500
    receiver = connection.create_receiver(queue, options=AtMostOnce())
    assert bodies(drain(receiver, 300)) == list(range(300))
    assert not receiver.fetcher.unsettled
    assert depth(queue) == 200


def test_in_mode_second_a_settled_accept_has_taken_effect(connection, queue):
    send(connection, queue, "once")
    second = Configure(lambda link: setattr(link, "rcv_settle_mode", Link.RCV_SECOND))
    receiver = connection.create_receiver(queue, options=second)
    drain(receiver)
    delivery = receiver.fetcher.unsettled[0]
    delivery.update(Delivery.ACCEPTED)
    connection.wait(lambda: delivery.settled)
    assert (delivery.remote_state, depth(queue)) == (Delivery.ACCEPTED, 0)


def test_a_browser_removes_nothing(connection, queue):
    send(connection, queue, "a", "b")
    browser = connection.create_receiver(queue, options=Copy())
    assert browser.link.remote_source.distribution_mode == Terminus.DIST_MODE_COPY
    assert bodies(drain(browser)) == ["a", "b"]
    browser.accept()
    assert counted(take_all(connection, queue)) == [("a", 0), ("b", 0)]


@pytest.mark.parametrize("kind", ["create_sender", "create_receiver"])
def test_an_unknown_queue_is_refused_and_the_connection_goes_on(connection, queue, kind):
    with pytest.raises(LinkDetached) as refused:
        getattr(connection, kind)("NO.SUCH.QUEUE")
    assert_refusal(refused.value.link.remote_condition, "amqp:not-found", "MQRC_UNKNOWN_OBJECT_NAME", 2085)
    assert send(connection, queue, "still here")[0].remote_state == Delivery.ACCEPTED


@pytest.mark.parametrize(
    ("attributes", "refusal"),
    [
        ("MAXDEPTH(0)", ("amqp:resource-limit-exceeded", "MQRC_Q_FULL", 2053)),
        ("MAXMSGL(3)", ("amqp:link:message-size-exceeded", "MQRC_MSG_TOO_BIG_FOR_Q", 2030)),
        ("PUT(DISABLED)", ("amqp:not-allowed", "MQRC_PUT_INHIBITED", 2051)),
    ],
    ids=["full", "too long", "inhibited"],
)
def test_a_refused_put_is_rejected_with_its_reason(connection, attributes, refusal):
    queue = define(attributes)
    [delivery] = send(connection, queue, "four")
    assert delivery.remote_state == Delivery.REJECTED
    assert_refusal(delivery.remote.condition, *refusal)
    assert queue in delivery.remote.condition.description


def test_a_refused_presettled_put_closes_its_link(connection):
    sender = connection.create_sender(define("MAXDEPTH(0)"), options=AtMostOnce())
    sender.send(Message("lost"))
    with pytest.raises(LinkDetached, match="MQRC_Q_FULL"):
        connection.wait(lambda: False)


def test_a_topic_is_refused(connection):
    with pytest.raises(LinkDetached) as refused:
        connection.create_sender("topic://news")
    condition = refused.value.link.remote_condition
    assert_refusal(condition, "amqp:not-implemented", "MQRC_FUNCTION_NOT_SUPPORTED", 2298)


def test_heartbeats_keep_an_idle_connection(connect, queue):
    connection = connect(heartbeat=2)
    frames = connection.conn.transport.frames_input
    connection.wait(lambda: connection.conn.transport.frames_input >= frames + 5)
    assert send(connection, queue, "awake")[0].remote_state == Delivery.ACCEPTED


def test_many_sessions_with_narrow_windows_share_a_connection(queue):
    sessions, each, body = 20, 10, "x" * 5000

    class Both(MessagingHandler):
        def __init__(self):
            super().__init__()
            self.got, self.timer = [], None

        def on_start(self, event):
            self.timer = event.container.schedule(PATIENCE_S, self)
            connection = event.container.connect(f"amqp://{AMQP}", reconnect=False, max_frame_size=1024)
            for number in range(sessions):
                session = connection.session()
                session.incoming_capacity = 8192
                session.open()
                event.container.create_receiver(session, queue, name=f"receiver {number}")
                sender = event.container.create_sender(session, queue, name=f"sender {number}")
                for index in range(each):
                    sender.send(Message(body, id=number * each + index))

        def on_message(self, event):
            self.got.append((event.message.id, event.message.body))
            if len(self.got) == sessions * each:
                event.connection.close()
                self.timer.cancel()

        def on_timer_task(self, event):
            event.container.stop()

    both = Both()
    Container(both).run()
    assert sorted(both.got) == [(number, body) for number in range(sessions * each)]
    assert depth(queue) == 0


def test_the_example_in_the_manual_runs(queue):
    manual = (Path(__file__).parents[3] / "docs/amqp.md").read_text()
    example = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    example = example.replace("127.0.0.1:5672", AMQP).replace("DEV.QUEUE.1", queue)
    assert subprocess.check_output([sys.executable, "-c", example], text=True) == "hello\n"
    assert depth(queue) == 0
