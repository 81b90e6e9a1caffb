"""What the Proton tests share."""

import os
import re
import subprocess
import time
import uuid

import pytest
from proton import Delivery, Message
from proton.reactor import LinkOption
from proton.utils import BlockingConnection

AMQP, OTHER = os.environ["INTEROP_AMQP"], os.environ["INTEROP_OTHER_AMQP"]
PATIENCE_S = 30


def keelmq(*arguments, stdin=""):
    command = [os.environ["INTEROP_KEELMQ"], *arguments, "--server", os.environ["INTEROP_SERVER"]]
    return subprocess.run(command, input=stdin, capture_output=True, text=True, check=True).stdout


def define(attributes=""):
    name = f"PROTON.{uuid.uuid4().hex}"
    keelmq("mqsc", stdin=f"DEFINE QLOCAL('{name}') {attributes}")
    return name


def depth(queue):
    return int(re.search(r"CURDEPTH\((\d+)\)", keelmq("mqsc", stdin=f"DISPLAY QLOCAL('{queue}') CURDEPTH"))[1])


@pytest.fixture
def queue():
    return define()


@pytest.fixture
def connect():
    connections = []

    def connect(address=AMQP, **options):
        connections.append(BlockingConnection(f"amqp://{address}", timeout=PATIENCE_S, **options))
        return connections[-1]

    yield connect
    for connection in connections:
        connection.close()


@pytest.fixture
def connection(connect):
    return connect()


class Configure(LinkOption):
    def __init__(self, apply):
        self.apply = apply


def send(connection, queue, *messages):
    """Sends without waiting, and then waits for every outcome."""
    sender = connection.create_sender(queue)
    sent = [sender.link.send(m if isinstance(m, Message) else Message(m, durable=True)) for m in messages]
    connection.wait(lambda: sent[-1].settled and all(delivery.settled for delivery in sent))
    sender.close()
    return sent


def drain(receiver, credit=1000):
    """Everything that is there for a receiver with no credit of its own, unsettled."""
    receiver.link.drain(credit)
    receiver.connection.wait(lambda: receiver.link.credit == 0 and receiver.link.queued == 0)
    return [receiver.fetcher.pop() for _ in range(receiver.fetcher.has_message)]


def take_all(connection, queue):
    receiver = connection.create_receiver(queue, name=uuid.uuid4().hex)
    messages = drain(receiver)
    for _ in messages:
        receiver.accept()
    receiver.close()
    return messages


def bodies(messages):
    return [message.body for message in messages]


def counted(messages):
    return [(message.body, message.delivery_count) for message in messages]


def modify(receiver, failed, undeliverable=False):
    state = receiver.fetcher.unsettled[0].local
    state.failed, state.undeliverable = failed, undeliverable
    receiver.settle(Delivery.MODIFIED)


def assert_refusal(condition, name, reason, number):
    assert condition.name == name
    assert condition.description.startswith(f"{reason} ({number}): ")
    assert condition.info == {"reason-code": number}


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
