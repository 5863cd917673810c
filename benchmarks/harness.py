"""What the benchmarks share: a throwaway server, synthetic systems, and the report."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import psutil

from knockon.store.server import LocalServer


@contextmanager
def scratch_server():
    """A server of its own, which knockon and its subprocesses use in place of the user's."""
    with tempfile.TemporaryDirectory() as home:
        os.environ.pop("NEO4J_URI", None)
        os.environ["KNOCKON_HOME"] = home
        server = LocalServer()
        try:
            server.start()
            yield server
        finally:
            server.stop()


def synthetic(institutions, contracts, seed=0):
    """Synthetic banks of lognormal size, which lend to each other in proportion to size."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 1, institutions)
    lender, borrower = rng.choice(institutions, (2, contracts), p=size / size.sum())
    borrower = np.where(lender == borrower, (borrower + 1) % institutions, borrower)
    amount = rng.lognormal(0, 1, contracts)
    lent, owed = (np.bincount(end, amount, institutions) for end in (lender, borrower))
    assets = 5 * np.maximum(lent, owed) + size
    ids = pd.array([f"B{number:06}" for number in range(institutions)], dtype="str")
    equity = assets * rng.uniform(0.04, 0.1, institutions)
    return {
        "institutions": pd.DataFrame(
            {"id": ids, "type": "bank", "total_assets": assets, "equity": equity}
        ),
        "contracts": pd.DataFrame(
            {
                "id": "c" + pd.Series(np.arange(contracts)).astype("str"),
                "lender": ids[lender],
                "borrower": ids[borrower],
                "type": "loan",
                "amount": amount,
            }
        ),
    }


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def swept(db):
    """Wait until the space of whatever was dropped or replaced is free."""
    while not db.query("MATCH (n:KnockonPending) RETURN 1 LIMIT 1").empty:
        time.sleep(0.2)


def megabytes_in(folder):
    total = 0
    for file in folder.rglob("*"):
        with suppress(FileNotFoundError):  # Neo4j prunes its logs as it runs
            total += file.stat().st_size
    return total / 1e6


def peak_megabytes(*arguments):
    """The most memory that Python holds with these arguments, sampled every 5 ms."""
    command = [sys.executable, *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while True:
        try:
            peak = max(peak, process.memory_info().rss)
            code = process.wait(0.005)
        except psutil.TimeoutExpired:
            continue
        if code:
            raise RuntimeError(f"{command} exited with {code}")
        return peak / 1e6


class Report:
    """Prints each figure with its target, and fails the run if any is missed."""

    def __init__(self):
        self.missed = False
        memory = psutil.virtual_memory().total / 2**30
        print(
            f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, "
            f"Python {platform.python_version()}",
            flush=True,
        )

    def add(self, what, figure, target=None, met=True):
        self.missed |= not met
        verdict = f"  [{target}: {'met' if met else 'MISSED'}]" if target else ""
        print(f"{what:<44}{figure}{verdict}", flush=True)

    def finish(self):
        raise SystemExit(int(self.missed))
