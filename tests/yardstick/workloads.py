"""The workloads that any broker can be given."""

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable

from broker import Broker, Result
from machine import cpu_seconds, rss_mib

SHAPES = {"stream": "-p1 -w256 -c1", "sync1": "-p1 -w1 -c1", "sync32": "-p32 -w1 -c4"}
SYNC_DELAY_MS = 50
IDLE_SECONDS = 5


def idle(broker: Broker, seconds: float = IDLE_SECONDS) -> Result:
    time.sleep(2)
    before = [cpu_seconds(pid) for pid in broker.pids]
    time.sleep(seconds)
    used = [cpu_seconds(pid) - start for pid, start in zip(broker.pids, before, strict=True)]
    percent = [round(100 * each / seconds, 2) for each in used]
    return {"ok": True, "rss_mib": [rss_mib(pid) for pid in broker.pids], "cpu_percent": percent}


def throughput(broker: Broker, node: int, shape: str) -> Result:
    warmup = broker.load(node, shape, broker.args.warmup)
    if not warmup["ok"]:
        return warmup
    broker.settle()
    before = sum(map(cpu_seconds, broker.pids))
    result = broker.load(node, shape, broker.args.seconds)
    if result["ok"]:
        broker.settle()
        if broker.pids:
            used = sum(map(cpu_seconds, broker.pids)) - before
            result["broker_cpu_us_per_msg"] = round(used * 1e6 / result["messages"], 1)
    return result


def fsync_check(broker: Broker) -> Result:
    """Makes every sync call slow: a confirm that waits for one must become slow too."""
    calls = "fsync,fdatasync,msync,sync_file_range"
    leader = broker.leader()
    result: Result = {"ok": True, "injected_delay_ms": SYNC_DELAY_MS}
    for case, flag in [("no_consumer", "-l"), ("with_consumer", "")]:
        logs = [broker.tmp / f"strace.{pid}" for pid in broker.pids]
        tracers = [subprocess.Popen(["strace", "-f", "-o", log, "-p", str(pid), "-e", f"trace={calls}",
                                     "-e", f"inject={calls}:delay_exit={SYNC_DELAY_MS * 1000}"],
                                    stderr=subprocess.PIPE, text=True)
                   for pid, log in zip(broker.pids, logs, strict=True)]
        try:
            for tracer in tracers:
                if "attached" not in (line := tracer.stderr.readline() if tracer.stderr else ""):
                    return {"ok": False, "error": line.strip()}
            run = broker.load(leader, f"{SHAPES['sync1']} {flag}", 1.5)
        finally:
            for tracer in tracers:
                tracer.terminate()
                tracer.communicate()
        if not run["ok"]:
            return run
        broker.settle()
        result[case] = dict(waits_for_sync=run["p50_ms"] >= SYNC_DELAY_MS, p50_ms=run["p50_ms"],
                            messages=run["messages"],
                            syncs=[len(re.findall(r"^\d+ +\w+\(", log.read_text(), re.M)) for log in logs])
    return result


def pause(broker: Broker, fault: Callable[[int], None]) -> Result:
    """Sends through a follower while `fault` befalls the leader."""
    leader = broker.leader()

    def soon() -> None:
        time.sleep(1.5)
        fault(leader)

    return broker.load((leader + 1) % broker.nodes, f"{SHAPES['sync1']} -f", 4, soon)


def freeze(broker: Broker) -> Result:
    try:
        return pause(broker, lambda leader: os.kill(broker.pids[leader], signal.SIGSTOP))
    finally:
        for pid in broker.pids:
            os.kill(pid, signal.SIGCONT)
        time.sleep(2)  # for the thawed node to learn who leads


def failover(broker: Broker) -> Result:
    return pause(broker, broker.kill)
