"""How long whole commands take with the server up, beside what Python alone must spend.

python -m benchmarks.commands [--first-use NAME ...]

Machines differ, so the limits in seconds are guides: a miss counts only if the command also
takes more than the stated multiple of its baseline.

The first use of a model or a score starts with no compiled kernels. It is measured in CPU time,
on 12 synthetic banks, beside the same command run again.
"""

import argparse
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time

import knockon
from benchmarks.harness import Report, scratch_server, seconds
from knockon.api.checking import _sample
from knockon.simulation.core.model import MODELS

IMPORTS = ["-c", "import neo4j"]
# The command, its guide in seconds, its baseline, and the multiple of the baseline allowed.
CASES = (
    (["--help"], 0.5, ["-c", "import typer"], 3),
    (["query", "MATCH (b:Bank) RETURN count(b)"], 1.5, IMPORTS, 1.5),
    (["demo"], 15, IMPORTS, 15),
)
FIRST_USE_SECONDS = 10
FIRST_USES = {
    **{name: ["stress", "--model", name, "--fraction", "0.07"] for name in MODELS.built_in},
    "monte-carlo": ["monte-carlo", "--volatility", "0.05"],
    **{
        f"score-{name}": ["score", "--method", name]
        for name in ("contagion", "cascade", "debtrank", "impact")
    },
    "score-shapley": ["score", "--method", "shapley", "--volatility", "0.05"],
}


def median_seconds(arguments):
    def run():
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    return statistics.median(seconds(run) for _ in range(5))


def cpu_seconds(command, cache):
    """Windows does not count a child's CPU time, so there it is the time on the clock."""
    before, start = os.times(), time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "knockon", *command, "sample"],
        check=True,
        capture_output=True,
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
    )
    now = os.times()
    used = now.children_user + now.children_system - before.children_user - before.children_system
    return used or time.perf_counter() - start


def first_use(report, names):
    with knockon.connect() as db:
        db.load(_sample(), "sample")
    for name in names:
        with tempfile.TemporaryDirectory() as cache:
            first, again = (cpu_seconds(FIRST_USES[name], cache) for _ in range(2))
        figure = f"{first:.1f} s, {first / again:.1f}x the second ({again:.1f} s)"
        report.add(
            f"First use: {name}", figure, f"{FIRST_USE_SECONDS} s", first < FIRST_USE_SECONDS
        )


def usual_commands(report):
    subprocess.run([sys.executable, "-m", "knockon", "demo"], check=True, capture_output=True)
    for command, guide, baseline, multiple in CASES:
        took, base = median_seconds(["-m", "knockon", *command]), median_seconds(baseline)
        figure = f"{took:.2f} s, {took / base:.1f}x `{baseline[-1]}` ({base:.2f} s)"
        met = took < guide or took < multiple * base
        report.add(f"knockon {command[0]}", figure, f"{guide} s or {multiple}x", met)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-use", nargs="+", choices=FIRST_USES, metavar="NAME")
    only = parser.parse_args().first_use
    logging.getLogger("knockon").setLevel(logging.ERROR)
    report = Report()
    with scratch_server():
        if not only:
            usual_commands(report)
        first_use(report, only or FIRST_USES)
    report.finish()


if __name__ == "__main__":
    main()
