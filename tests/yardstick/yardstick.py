#!/usr/bin/env python3
"""Measure a message broker: one JSON line per result. See README.md."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import workloads
from backlog import BACKLOGS
from broker import QUEUE, Broker, Result, Running
from keelmq import KeelMQ
from machine import build
from peers import ActiveMQ, Nats, RabbitMQ
from report import medians
from workloads import SHAPES

PEERS: dict[str, type[Broker]] = {
    "keelmq": KeelMQ, "rabbitmq-quorum": RabbitMQ, "rabbitmq-classic": RabbitMQ, "nats": Nats, "nats-sync": Nats,
    "activemq": ActiveMQ, "activemq-sync": ActiveMQ,
}
ON_FOLLOWER = [f"follower-{shape}" for shape in SHAPES]
WORKLOADS = [*SHAPES, *ON_FOLLOWER, "fsync", "freeze", "failover"]  # in running order: failover kills a node


def run(broker: Broker, name: str) -> Result | None:
    """None if the workload does not apply to this broker."""
    if name in SHAPES:
        return workloads.throughput(broker, broker.leader(), SHAPES[name])
    if name == "fsync":
        return workloads.fsync_check(broker) if broker.pids else None
    if broker.nodes == 1:
        return None
    if name in ON_FOLLOWER:
        return workloads.throughput(broker, (broker.leader() + 1) % broker.nodes, SHAPES[name.partition("-")[2]])
    if name == "freeze":
        return workloads.freeze(broker) if broker.args.peer else None
    return workloads.failover(broker) if broker.args.peer or broker.args.kill_leader else None


def measure(broker: Broker) -> Iterator[tuple[str, Result]]:
    if isinstance(broker, KeelMQ) and broker.args.backlog is not None:
        for name in broker.args.backlog or BACKLOGS:
            broker.start()
            yield name, BACKLOGS[name](broker)
        return
    began = time.monotonic()
    broker.start()
    startup = {"ready_s": round(time.monotonic() - began, 2)} if broker.args.peer else {}
    if broker.pids:
        yield "idle", workloads.idle(broker) | startup
    for name in (name for name in WORKLOADS if name in broker.args.workloads):
        if (result := run(broker, name)) is None:
            print(f"{name}: does not apply, skipped", file=sys.stderr)
            continue
        yield name, result
        if not result["ok"]:
            return


def program(text: str) -> str:
    return os.path.abspath(text) if "/" in text else text


def parse_args() -> argparse.Namespace:
    p = argparse.ArgumentParser(description=__doc__)
    what = p.add_mutually_exclusive_group(required=True)
    what.add_argument("--peer", choices=PEERS, help="start this peer, measure it, stop it")
    what.add_argument("--url", action="append", help="a running AMQP 1.0 broker; once per node, leader first")
    what.add_argument("--limits", action="store_true", help="measure the disk and the loopback interface")
    what.add_argument("--medians", type=argparse.FileType(), metavar="FILE", help="summarise earlier output")
    p.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=[*SHAPES, "failover"])
    p.add_argument("--seconds", type=float, default=3, help="of sending in each timed run (3)")
    p.add_argument("--warmup", type=float, default=1, help="seconds of untimed load before each (1)")
    g = p.add_argument_group("with --peer")
    g.add_argument("--nodes", type=int, choices=[1, 3], default=1)
    g.add_argument("--protocol", choices=["amqp091", "amqp10"], default="amqp091", help="for RabbitMQ")
    g.add_argument("--nats-server", default="nats-server", metavar="BINARY",
                   type=program)
    g.add_argument("--keelmq", default="keelmq", metavar="BINARY", type=program)
    g.add_argument("--backlog", nargs="*", choices=BACKLOGS, help="for KeelMQ: these instead, or all of them")
    g = p.add_argument_group("with --url")
    g.add_argument("--address", default=QUEUE, help="of an existing, empty, durable queue")
    g.add_argument("--user")
    g.add_argument("--password")
    g.add_argument("--pid", action="append", type=int, default=[], help="once per node: for RSS, CPU and fsync")
    g.add_argument("--kill-leader", metavar="COMMAND", help="shell command that kills the first URL's node")
    args = p.parse_args()
    if args.nodes > 1 and args.peer in ("rabbitmq-classic", "activemq", "activemq-sync"):
        p.error(f"{args.peer} runs on one node only")
    if args.backlog is not None and (args.peer, args.nodes) != ("keelmq", 3):
        p.error("--backlog needs --peer keelmq --nodes 3")
    return args


def main() -> int:
    args = parse_args()
    if args.medians:
        print(*map(json.dumps, medians(args.medians)), sep="\n")
        return 0
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the nodes are stopped
    with tempfile.TemporaryDirectory(prefix="yardstick-") as name:
        tmp = Path(name)
        if args.limits:
            build(tmp, "limits")
            return subprocess.run([tmp / "limits"], cwd=tmp).returncode
        broker = PEERS.get(args.peer, Running)(args, tmp)
        build(tmp, broker.protocol)
        os.sync()  # earlier writes must not be flushed on the broker's time
        ok = True
        try:
            for workload, result in measure(broker):
                print(json.dumps(dict(peer=args.peer or args.url[0], version=broker.version, nodes=broker.nodes,
                                      protocol=broker.protocol, workload=workload) | result), flush=True)
                ok &= result["ok"]
        finally:
            broker.stop()
        return 0 if ok else 1


if __name__ == "__main__":
    sys.exit(main())
