"""KeelMQ under strain: deep queues, long messages, crowds, overload and slow disks. Each starts with a new group."""

import contextlib
import os
import resource
import signal
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import raw_amqp
from broker import Result, run_for_json
from keelmq import KeelMQ
from machine import build, rss_mib
from workloads import SHAPES, idle, throughput

MILLION = 1_000_000
CROWD = 10_000
DISK_BOUND_MIB = 512
OVERLOAD_SECONDS = 300


@contextlib.contextmanager
def sampling(measure: Callable[[], float]) -> Iterator[list[float]]:
    samples, over = [measure()], threading.Event()

    def sample() -> None:
        while not over.wait(0.25):
            samples.append(measure())

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        over.set()
        sampler.join()


def rate(bench: Result, side: str = "get") -> int:
    return round(float(bench[side]["messages_per_second"]))


def deep(count: int, size: int, group: KeelMQ) -> Result:
    """A producer and a consumer on an empty queue, and again with `count` messages between them."""
    flags = f"--queue DEEP --size {size}"
    empty = group.bench(f"{flags} --duration 15s")
    rss_before = max(map(rss_mib, group.pids))
    filling = group.bench(f"{flags} --consumers 0 --count {count}")
    rss_filled = max(map(rss_mib, group.pids))
    at_depth = group.bench(f"{flags} --duration 15s")
    peak, disk = group.peak_rss_mib(), group.largest_directory_mib()
    began = time.monotonic()
    group.restart((group.leader() + 1) % group.nodes)
    restart_s = time.monotonic() - began
    draining = group.bench(f"{flags} --producers 0")
    began = time.monotonic()
    group.wait_for("the disk to be given back", lambda: group.largest_directory_mib() < DISK_BOUND_MIB)
    return {
        "ok": True,
        "empty_msgs_per_s": rate(empty),
        "puts_kept": round(rate(at_depth, "put") / rate(empty, "put"), 2),
        "gets_kept": round(rate(at_depth) / rate(empty), 2),
        "fill_msgs_per_s": rate(filling, "put"),
        "drain_msgs_per_s": rate(draining),
        "rss_mib": rss_filled,
        "peak_rss_mib": peak,
        "peak_bytes_per_msg": round((peak - rss_before) * 2**20 / count),
        "disk_mib": disk,
        "restart_s": round(restart_s, 2),
        "disk_back_s": round(time.monotonic() - began, 1),
    }


def pinned(group: KeelMQ) -> Result:
    """One message stays unacknowledged while ten million pass it on its own queue."""
    group.bench("--queue PINNED --consumers 0 --count 1")
    with raw_amqp.consumer(group.endpoints[0], "PINNED", 1) as holder, sampling(group.largest_directory_mib) as disk:
        raw_amqp.wait_for(holder, raw_amqp.TRANSFER)
        passed = group.bench(f"--queue PINNED --count {10 * MILLION}")
    kept = group.bench("--queue PINNED --producers 0")["get"]["messages"]
    peaks = {"peak_disk_mib": max(disk), "peak_rss_mib": group.peak_rss_mib()}
    return {"ok": kept == 1, "msgs_per_s": rate(passed), **peaks}


def long_message(group: KeelMQ) -> Result:
    """Three messages of 100 MiB pass while another queue is used one message at a time."""
    group.mqsc("ALTER QMGR MAXMSGL(104857600)")
    term, long = group.structure(0)["term"], Result()
    flags = "--size 100MiB --count 3"
    others = group.load(group.leader(), SHAPES["sync1"], 10, lambda: long.update(group.bench(flags)))
    return {
        "ok": others["ok"],
        "seconds_each": round(long["get"]["seconds"] / 3, 2),
        "others_longest_pause_ms": others.get("confirm_gap_ms"),
        "elections": group.structure(0)["term"] - term,
        "peak_rss_mib": group.peak_rss_mib(),
    }


def crowd(group: KeelMQ) -> Result:
    """Ten thousand queues, and then a connection with a waiting consumer for each, all on the leader."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    leader = group.leader()
    states = [idle(group, 10)]
    group.mqsc("".join(f"DEFINE QLOCAL(Q{number})\n" for number in range(CROWD)))
    states.append(idle(group, 10))
    with contextlib.ExitStack() as held:
        for number in range(CROWD):
            connection = held.enter_context(raw_amqp.consumer(group.endpoints[leader], f"Q{number}", 10))
            raw_amqp.wait_for(connection, raw_amqp.ATTACH)
        states.append(idle(group, 10))
        busy = throughput(group, leader, SHAPES["stream"])
    bare, queues, connections = (state["rss_mib"][leader] for state in states)
    return {
        "ok": busy["ok"],
        "bytes_per_queue": round((queues - bare) * 2**20 / CROWD),
        "bytes_per_connection": round((connections - queues) * 2**20 / CROWD),
        "rss_mib": connections,
        "cpu_percent_bare": states[0]["cpu_percent"][leader],
        "cpu_percent_queues": states[1]["cpu_percent"][leader],
        "cpu_percent_connections": states[2]["cpu_percent"][leader],
        "msgs_per_s": busy.get("msgs_per_s"),
    }


def deaf_consumer(group: KeelMQ) -> Result:
    """A consumer with unlimited credit never reads, while 2 GB are put for it."""
    group.mqsc("DEFINE QLOCAL(DEAF) MAXDEPTH(999999999)")
    with raw_amqp.consumer(group.endpoints[group.leader()], "DEAF", 2**32 - 1):
        filling = group.bench("--queue DEAF --consumers 0 --size 64KiB --count 32000")
        return {"ok": filling["ok"], "peak_rss_mib": group.peak_rss_mib()}


def by_id(group: KeelMQ) -> Result:
    """Gets by message id, one at a time, from a thousand messages and from a million."""
    program, means = Path(group.program).parent / "examples/by_id", {}
    for depth in (1000, MILLION):
        group.mqsc(f"DEFINE QLOCAL(Q{depth}) MAXDEPTH({depth})")
        run = run_for_json([str(program), group.servers[group.leader()], f"Q{depth}", str(depth)], None)
        means[depth] = run["mean_ms"]
    return {"ok": True, "shallow_ms": means[1000], "deep_ms": means[MILLION]}


def slow_disks(group: KeelMQ, delay_us: int) -> None:
    shim = build(group.tmp, "slow_sync", "-shared", "-fPIC")
    group.start({"LD_PRELOAD": str(shim), "SLOW_SYNC_US": str(delay_us)})


def overload(delay_us: int, group: KeelMQ) -> Result:
    """Far more is offered than slow disks, or busy processors, can take. Memory may grow only with the backlog."""
    slow_disks(group, delay_us)
    term = group.structure(0)["term"]
    group.mqsc(f"DEFINE QLOCAL(OVER) MAXDEPTH({1000 * MILLION - 1})")
    flags = f"--queue OVER --producers 64 --consumers 16 --window 2048 --duration {OVERLOAD_SECONDS}s"
    with sampling(lambda: group.depth("OVER")) as depths:
        run = group.bench(flags)
    return {
        "ok": True,
        "msgs_per_s": rate(run, "put"),
        "elections": group.structure(0)["term"] - term,
        "peak_depth": max(depths),
        "peak_rss_mib": group.peak_rss_mib(),
    }


def median_rate(group: KeelMQ, node: int, shape: str) -> float:
    return float(statistics.median(throughput(group, node, shape)["msgs_per_s"] for _ in range(3)))


def frozen_follower(group: KeelMQ) -> Result:
    leader = group.leader()
    follower = (leader + 1) % group.nodes
    whole = median_rate(group, leader, SHAPES["stream"])
    os.kill(group.pids[follower], signal.SIGSTOP)
    frozen = median_rate(group, leader, SHAPES["stream"])
    os.kill(group.pids[follower], signal.SIGCONT)
    began, applied = time.monotonic(), group.structure(leader)["applied"]
    group.wait_for("the follower to catch up", lambda: group.structure(follower)["applied"] >= applied)
    caught_up_s, peak = round(time.monotonic() - began, 2), group.peak_rss_mib()
    return {"ok": True, "kept": round(frozen / whole, 2), "caught_up_s": caught_up_s, "peak_rss_mib": peak}


def slow_flush(group: KeelMQ) -> Result:
    shape = "-p1 -w1024 -c1"
    quick = median_rate(group, group.leader(), shape)
    slow_disks(group, 2000)
    slow = median_rate(group, group.leader(), shape)
    return {"ok": True, "quick_msgs_per_s": quick, "slow_msgs_per_s": slow, "kept": round(slow / quick, 2)}


BACKLOGS: dict[str, Callable[[KeelMQ], Result]] = {
    "deep-1m": partial(deep, MILLION, 1024),
    "deep-10m": partial(deep, 10 * MILLION, 100),
    "by-id": by_id,
    "pinned": pinned,
    "long-message": long_message,
    "crowd": crowd,
    "deaf-consumer": deaf_consumer,
    "frozen-follower": frozen_follower,
    "slow-flush": slow_flush,
    "overload-disk": partial(overload, 20_000),
    "overload-processor": partial(overload, 0),
}
