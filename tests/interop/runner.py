"""Runs each suite's tests against a follower and against the leader, and counts the results.

A suite's `test_*.py` run under pytest, in the environment that has the suite's name, and its `*.test.js` under
Node. They find the group in these variables:

    INTEROP_KEELMQ      the program
    INTEROP_SERVER      the native address of the member under test
    INTEROP_AMQP        its AMQP address
    INTEROP_OTHER_AMQP  the AMQP address of another member
"""

import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from group import Group, GroupError, environment, running

HERE = Path(__file__).resolve().parent
TIME_LIMIT_S = 600


def commands(suite: str, tools: Path, report: Path) -> Iterator[tuple[str, list[str]]]:
    """For each file of tests, its name and the command that runs it and writes a JUnit report."""
    for path in sorted((HERE / suite).glob("test_*.py")):
        pytest = [str(tools / suite / "bin/python"), "-m", "pytest", "-p", "no:cacheprovider"]
        yield path.name, [*pytest, f"--junitxml={report}", str(path)]
    for path in sorted((HERE / suite).glob("*.test.js")):
        yield path.name, ["node", "--test-reporter=junit", f"--test-reporter-destination={report}", str(path)]


def run(label: str, command: list[str], variables: dict[str, str], report: Path) -> Counter[str]:
    """Prints and counts the results of one file. A file that breaks, or has no tests, is a failure itself."""
    report.unlink(missing_ok=True)
    counts: Counter[str] = Counter()
    try:
        done = subprocess.run(
            command, env=variables, capture_output=True, text=True, errors="replace", timeout=TIME_LIMIT_S, check=False
        )
    except subprocess.TimeoutExpired:
        print(f"FAILED {label}: not finished after {TIME_LIMIT_S} s")
        return Counter(failed=1)
    try:
        cases = list(ElementTree.parse(report).iter("testcase"))
    except (OSError, ElementTree.ParseError):
        cases = []
    for case in cases:
        problems = [child for child in case if child.tag in ("failure", "error", "skipped")]
        counts["failed" if problems else "passed"] += 1
        print(f"{'FAILED' if problems else 'ok    '} {label}: {case.get('name')}")
        for problem in problems:
            print(problem.text or problem.get("message"))
    if not cases or (done.returncode != 0 and not counts["failed"]):
        print(f"FAILED {label}: exit status {done.returncode}\n{done.stdout}{done.stderr}")
        counts["failed"] += 1
    sys.stdout.flush()
    return counts


def run_suite(suite: str, group: Group, tools: Path, report: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    for name, command in commands(suite, tools, report):
        for role in ("follower", "leader"):
            leader = group.leader()
            first, second = (member for member in group.members if member is not leader)
            member = leader if role == "leader" else first
            variables = environment() | {
                "INTEROP_KEELMQ": str(group.program),
                "INTEROP_SERVER": member.address,
                "INTEROP_AMQP": member.amqp,
                "INTEROP_OTHER_AMQP": second.amqp,
            }
            counts += run(f"{suite}/{name} on the {role}", command, variables, report)
    return counts


def main(program: str, tools: str, *suites: str) -> int:
    counts: Counter[str] = Counter()
    for suite in suites:
        with tempfile.TemporaryDirectory(prefix="keelmq-") as folder, running(Path(program), Path(folder)) as group:
            try:
                counts += run_suite(suite, group, Path(tools), Path(folder) / "report.xml")
                # The group must have come through it whole.
                group.leader()
            except GroupError as error:
                print(f"FAILED {suite}: {error}")
                counts["failed"] += 1
    print(f"{counts['passed']} passed, {counts['failed']} failed")
    return 0 if counts["passed"] and not counts["failed"] else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
