"""What every broker under test has in common, and one that somebody else started."""

import json
import os
import signal
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

QUEUE = "yardstick"
T = TypeVar("T")
Result = dict[str, Any]


class Broker:
    """Has `endpoints` and `pids`, one per node. Subclasses say how to start one."""

    protocol = "amqp10"
    address = QUEUE
    user: str | None = None
    password: str | None = None
    version: str | None = None

    def __init__(self, args: Namespace, tmp: Path) -> None:
        self.args, self.tmp = args, tmp
        self.nodes: int = args.nodes
        self.children: list[subprocess.Popen[bytes]] = []
        self.pids: list[int] = []
        self.endpoints: list[tuple[str, int]] = []

    def start(self) -> None:
        """Returns when the queue can be used."""

    def spawn(self, name: str, command: list[str], env: dict[str, str] | None = None) -> int:
        with open(self.tmp / f"{name}.log", "a") as log:
            child = subprocess.Popen(
                command, env=env, cwd=self.tmp, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        self.children.append(child)
        return child.pid

    def stop(self) -> None:
        while self.children:
            child = self.children.pop()
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)  # the group that spawn() made
            child.wait()

    def wait_for(self, what: str, condition: Callable[[], T | None]) -> T:
        deadline = time.monotonic() + 60
        while not (value := condition()):
            if time.monotonic() > deadline or any(child.poll() is not None for child in self.children):
                logs = "".join(f"\n== {log.name}\n{log.read_text()[-1500:]}" for log in self.tmp.glob("*.log"))
                sys.exit(f"gave up waiting for {what}{logs}")
            time.sleep(0.02)
        return value

    def leader(self) -> int:
        return 0

    def kill(self, node: int) -> None:
        os.kill(self.pids[node], signal.SIGKILL)

    def settle(self) -> None:
        """Returns when the acknowledgements of the last run have taken effect."""
        time.sleep(0.2)

    def load(
        self,
        node: int,
        shape: str,
        seconds: float,
        meanwhile: Callable[[], object] | None = None,
        protocol: str | None = None,
        address: str | None = None,
    ) -> Result:
        host, port = self.endpoints[node]
        command = [str(self.tmp / (protocol or self.protocol)), "-H", host, "-P", str(port)]
        command += ["-a", address or self.address, "-t", str(seconds), *shape.split()]
        if self.user:
            command += ["-u", self.user, "-k", self.password or ""]
        return run_for_json(command, meanwhile)


def run_for_json(command: list[str], meanwhile: Callable[[], object] | None = None) -> Result:
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            if meanwhile:
                meanwhile()
            text = child.communicate()[0]
        finally:
            child.kill()
    result: Result = json.loads(text) if text else {"error": f"exit status {child.returncode}"}
    return {"ok": child.returncode == 0} | result


class Running(Broker):
    """An AMQP 1.0 broker that someone else started. The first URL is the leader."""

    def __init__(self, args: Namespace, tmp: Path) -> None:
        super().__init__(args, tmp)
        urls = [urlsplit(url) for url in args.url]
        if any(url.scheme != "amqp" or not url.hostname for url in urls):
            sys.exit("a URL must look like amqp://host:port")
        self.endpoints = [(url.hostname, url.port or 5672) for url in urls]
        self.nodes, self.pids = len(urls), args.pid
        self.address, self.user, self.password = args.address, args.user, args.password

    def kill(self, node: int) -> None:
        subprocess.run(self.args.kill_leader, shell=True, check=True, stdout=sys.stderr)
