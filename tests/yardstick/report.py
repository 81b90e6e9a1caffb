#!/usr/bin/env python3
"""Turn the yardstick's JSON lines into a Markdown table and an SVG chart."""

import json
import statistics
import sys
from collections.abc import Iterable
from pathlib import Path

from broker import Result

IDENTITY = ("peer", "version", "nodes", "protocol", "workload")
LABELS = {
    ("keelmq", "amqp10"): "KeelMQ",
    ("rabbitmq-quorum", "amqp091"): "RabbitMQ, 0-9-1",
    ("rabbitmq-quorum", "amqp10"): "RabbitMQ, 1.0",
    ("nats-sync", "nats"): "NATS, sync always",
}
ROWS = [
    ("stream, messages/s", "stream", "msgs_per_s"),
    ("sync32, messages/s", "sync32", "msgs_per_s"),
    ("sync1, messages/s", "sync1", "msgs_per_s"),
    ("sync1, p50 ms", "sync1", "p50_ms"),
    ("sync1, p99 ms", "sync1", "p99_ms"),
    ("stream on a follower, messages/s", "follower-stream", "msgs_per_s"),
    ("sync32 on a follower, messages/s", "follower-sync32", "msgs_per_s"),
    ("sync1 on a follower, messages/s", "follower-sync1", "msgs_per_s"),
    ("Pause after `kill -9` of the leader, ms", "failover", "confirm_gap_ms"),
    ("Pause after the leader freezes, ms", "freeze", "confirm_gap_ms"),
    ("Idle node, MiB", "idle", "rss_mib"),
    ("Idle node, % of a core", "idle", "cpu_percent"),
]
CHARTED = {"stream": "256 in flight", "sync32": "32 producers, 1 in flight each", "sync1": "1 in flight"}
Figures = dict[tuple[str, str], Result]


def medians(lines: Iterable[str]) -> list[Result]:
    """One result per peer and workload: each figure's median, and the main one's range."""
    groups: dict[tuple[tuple[str, object], ...], list[Result]] = {}
    for row in map(json.loads, lines):
        groups.setdefault(tuple((field, row.pop(field)) for field in IDENTITY if field in row), []).append(row)
    summaries = []
    for identity, rows in groups.items():
        good = [row for row in rows if row.pop("ok")]
        summary: Result = dict(identity, runs=len(good), failed=len(rows) - len(good))
        main = "confirm_gap_ms" if summary.get("workload") in ("failover", "freeze") else "msgs_per_s"
        for field, value in (good[0] if good else {}).items():
            if not isinstance(value, dict):
                values = [max(row[field]) if isinstance(value, list) else row[field] for row in good]
                summary[field] = statistics.median(values)
                if field == main:
                    summary["range"] = [min(values), max(values)]
        summaries.append(summary)
    return summaries


def short(value: float | None) -> str:
    """To three significant digits."""
    return "–" if value is None else f"{float(f'{value:.3g}'):,g}"


def table(figures: Figures) -> str:
    rows = [["", *LABELS.values()], ["---", *["--:"] * len(LABELS)]]
    for title, workload, field in ROWS:
        rows.append([title, *(short(figures.get((label, workload), {}).get(field)) for label in LABELS.values())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def chart(figures: Figures) -> str:
    shapes, y = [], 8
    for workload, meaning in CHARTED.items():
        rates = {label: figures.get((label, workload), {}).get("msgs_per_s", 0) for label in LABELS.values()}
        shapes.append(f'<text x="12" y="{y + 18}" font-weight="bold">{workload}: {meaning} (messages/s)</text>')
        y += 28
        for label, rate in rates.items():
            width, colour = round(440 * rate / max(*rates.values(), 1)), "#1f6feb" if label == "KeelMQ" else "#9aa4af"
            shapes.append(f'<text x="148" y="{y + 14}" text-anchor="end">{label}</text>')
            shapes.append(f'<rect x="156" y="{y}" width="{width}" height="18" fill="{colour}"/>')
            shapes.append(f'<text x="{162 + width}" y="{y + 14}">{short(rate)}</text>')
            y += 22
        y += 10
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="680" height="{y}" font-family="sans-serif" font-size="13">'
    return "\n".join([head, '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"])


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit("usage: report.py RESULTS.jsonl CHART.svg")
    summaries = medians(Path(sys.argv[1]).read_text().splitlines())
    figures = {(LABELS.get((row["peer"], row["protocol"]), ""), row["workload"]): row for row in summaries}
    print(table(figures))
    Path(sys.argv[2]).write_text(chart(figures))


if __name__ == "__main__":
    main()
