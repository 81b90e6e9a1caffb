"""Just enough AMQP 1.0 to be a very cheap consumer that never settles, and reads only when told to."""

import socket
import struct

OPEN, BEGIN, ATTACH, FLOW, TRANSFER, SOURCE, TARGET = 0x10, 0x11, 0x12, 0x13, 0x14, 0x28, 0x29
NULL, TRUE = b"\x40", b"\x41"
WINDOW = 2**31 - 1


def number(value: int) -> bytes:
    return struct.pack(">BI", 0x70, value)


def string(text: str) -> bytes:
    return bytes([0xA1, len(text)]) + text.encode()


def described(code: int, *fields: bytes) -> bytes:
    content = b"".join(fields)
    return bytes([0, 0x53, code, 0xC0, len(content) + 1, len(fields)]) + content


def frame(code: int, *fields: bytes) -> bytes:
    body = described(code, *fields)
    return struct.pack(">IBBH", len(body) + 8, 2, 0, 0) + body


def consumer(endpoint: tuple[str, int], queue: str, credit: int) -> socket.socket:
    connection = socket.create_connection(endpoint, timeout=30)
    zero, window = number(0), number(WINDOW)
    connection.sendall(
        b"AMQP\0\1\0\0"
        + frame(OPEN, string("yardstick"))
        + frame(BEGIN, NULL, zero, window, window)
        + frame(ATTACH, string("in"), zero, TRUE, NULL, NULL, described(SOURCE, string(queue)), described(TARGET))
        + frame(FLOW, zero, window, zero, window, zero, zero, number(credit))
    )
    return connection


def wait_for(connection: socket.socket, code: int) -> None:
    """Reads until a performative with this code has come."""
    heard = b""
    while bytes([0, 0x53, code]) not in heard:
        if not (more := connection.recv(4096)):
            raise ConnectionError(f"the broker hung up after {heard!r}")
        heard += more
