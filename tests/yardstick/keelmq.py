"""KeelMQ as a peer: a group of its own on loopback."""

import json
import os
import shutil
import subprocess
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from broker import QUEUE, Broker, Result, run_for_json
from machine import HOST, disk_mib, free_ports, output, rss_mib


class KeelMQ(Broker):
    def __init__(self, args: Namespace, tmp: Path) -> None:
        super().__init__(args, tmp)
        self.program: str = args.keelmq
        self.version = output(self.program, "--version").split()[-1]
        self.names = [f"QM{node + 1}" for node in range(self.nodes)]
        self.servers: list[str] = []

    def start(self, env: dict[str, str] | None = None) -> None:
        """Starts afresh, whatever ran before."""
        self.stop()
        for name in self.names:
            shutil.rmtree(self.tmp / name, ignore_errors=True)
        ports = free_ports(2 * self.nodes)
        self.servers = [f"{HOST}:{port}" for port in ports[: self.nodes]]
        self.endpoints = [(HOST, port) for port in ports[self.nodes :]]
        self.pids = [self.serve(node, env) for node in range(self.nodes)]
        for node, name in enumerate(self.names):
            self.wait_for(name, partial(self.status, node))
        self.mqsc(f"DEFINE QLOCAL('{QUEUE}') MAXDEPTH(999999999)")

    def serve(self, node: int, env: dict[str, str] | None = None) -> int:
        name = self.names[node]
        command = [self.program, "serve", "--name", name, "--data", name, "--listen", self.servers[node]]
        command += ["--amqp", f"{HOST}:{self.endpoints[node][1]}"]
        if self.nodes > 1:
            members = zip(self.names, self.servers, strict=True)
            command += ["--group", "YARDSTICK", *(f"--member={member}={server}" for member, server in members)]
        return self.spawn(name, command, dict(os.environ) | (env or {}))

    def restart(self, node: int) -> None:
        """Kills a member, and returns once it serves again and has applied all that the leader had."""
        applied = self.structure(self.leader())["applied"]
        (child,) = (child for child in self.children if child.pid == self.pids[node])
        child.kill()
        child.wait()
        self.children.remove(child)
        self.pids[node] = self.serve(node)
        self.wait_for("a restart", lambda: self.structure(node)["applied"] >= applied)

    def status(self, node: int) -> Result | None:
        command = [self.program, "status", "--json", "--server", self.servers[node]]
        asked = subprocess.run(command, capture_output=True, check=False)
        return json.loads(asked.stdout) if asked.returncode == 0 else None

    def structure(self, node: int) -> Result:
        structure: Result = self.wait_for("a leader", partial(self.status, node))["structures"][0]
        return structure

    def leader(self) -> int:
        return self.names.index(self.structure(0)["leader"])

    def mqsc(self, script: str) -> None:
        command = [self.program, "mqsc", "--server", self.servers[self.leader()]]
        subprocess.run(command, input=script, text=True, stdout=subprocess.DEVNULL, check=True)

    def depth(self, queue: str) -> int:
        command, script = [self.program, "mqsc", "--server", self.servers[0]], f"DISPLAY QLOCAL({queue}) CURDEPTH"
        return int(subprocess.check_output(command, input=script, text=True).split("CURDEPTH(")[1].split(")")[0])

    def bench(self, flags: str, meanwhile: Callable[[], object] | None = None) -> Result:
        command = [self.program, "bench", "--json", "--server", self.servers[self.leader()], *flags.split()]
        result = run_for_json(command, meanwhile)
        if not result["ok"]:
            raise RuntimeError(f"keelmq bench {flags} failed: {result}")
        return result

    def peak_rss_mib(self) -> float:
        return max(rss_mib(pid, "VmHWM") for pid in self.pids)

    def largest_directory_mib(self) -> float:
        return max(disk_mib(self.tmp / name) for name in self.names)
