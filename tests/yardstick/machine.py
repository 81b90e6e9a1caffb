"""Compiling the clients, and what Linux says of ports, processes and files."""

import contextlib
import os
import re
import socket
import subprocess
from pathlib import Path

CLIENTS = Path(__file__).resolve().parent / "clients"
HOST = "127.0.0.1"
LIBRARIES = {"amqp10": ["-lqpid-proton"], "amqp091": ["-lrabbitmq"], "nats": [], "stomp": []}


def build(directory: Path, name: str, *flags: str) -> Path:
    sources = [CLIENTS / f"{name}.c", *([CLIENTS / "load.c"] if name in LIBRARIES else [])]
    compiler = ["cc", "-O2", "-Wall", "-Wextra", "-pthread", *flags, "-o", str(directory / name)]
    subprocess.run([*compiler, *sources, *LIBRARIES.get(name, [])], check=True)
    return directory / name


def output(*command: str | Path, env: dict[str, str] | None = None) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True, env=env).stdout.strip()


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as held:
        return [held.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def rss_mib(pid: int, field: str = "VmRSS") -> float:
    """Resident memory; the field VmHWM gives its peak."""
    (kib,) = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return round(int(kib) / 1024, 1)


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def disk_mib(directory: Path) -> float:
    blocks = 0
    for parent, _, names in os.walk(directory):
        for name in names:
            with contextlib.suppress(FileNotFoundError):  # its owner is running
                blocks += Path(parent, name).stat().st_blocks
    return round(blocks / 2048, 1)
