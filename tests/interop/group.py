"""Three members on free loopback ports."""

import contextlib
import json
import os
import random
import socket
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

NAMES = ("QM1", "QM2", "QM3")
# Below the ports that the system gives to outgoing connections, and those of the Rust tests.
PORTS = range(15_000, 21_000)
PATIENCE_S = 45


class GroupError(Exception):
    """The group did not start."""


@dataclass
class Member:
    name: str
    address: str
    amqp: str
    log: Path
    process: subprocess.Popen[bytes]

    def trouble(self) -> str | None:
        """What is wrong with it, if it has ended or panicked."""
        said = self.log.read_text(errors="replace")
        if self.process.poll() is None and "panicked" not in said:
            return None
        return f"{self.name} has ended or panicked:\n{said[-4000:]}"


@dataclass
class Group:
    program: Path
    members: list[Member]

    def leader(self) -> Member:
        """Waits until every member is ready and names the same leader."""
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            for member in self.members:
                if trouble := member.trouble():
                    raise GroupError(trouble)
            named = {self._leader_named_by(member) for member in self.members}
            for member in self.members:
                if named == {member.name}:
                    return member
            time.sleep(0.05)
        raise GroupError(f"the members did not agree on a leader within {PATIENCE_S} s")

    def _leader_named_by(self, member: Member) -> str | None:
        command = [str(self.program), "status", "--json", "--server", member.address]
        status = subprocess.run(command, capture_output=True, env=environment(), check=False)
        return str(json.loads(status.stdout)["structures"][0]["leader"]) if status.returncode == 0 else None


def environment() -> dict[str, str]:
    """The caller's environment without its KeelMQ settings, which would override ours."""
    return {key: value for key, value in os.environ.items() if not key.startswith("KEELMQ_") or key == "KEELMQ_LOG"}


def free_addresses() -> Iterator[str]:
    for port in random.sample(PORTS, len(PORTS)):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        yield f"127.0.0.1:{port}"


@contextlib.contextmanager
def running(program: Path, folder: Path) -> Iterator[Group]:
    """A group with its data in `folder`. Its members end with this process, whatever ends that."""
    free = free_addresses()
    addresses = {name: next(free) for name in NAMES}
    common = ["--until-stdin-closes", "--mqtt=off", "--web=off", "--group=INTEROP"]
    common += [f"--member={name}={address}" for name, address in addresses.items()]
    group = Group(program, [])
    try:
        for name, address in addresses.items():
            amqp, log = next(free), folder / f"{name}.log"
            own = [f"--name={name}", f"--data={folder / name}", f"--listen={address}", f"--amqp={amqp}"]
            with log.open("wb") as output:
                command = [str(program), "serve", *own, *common]
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=output, stderr=output, env=environment()
                )
            group.members.append(Member(name, address, amqp, log, process))
        yield group
    finally:
        for member in group.members:
            member.process.kill()
            member.process.wait()
