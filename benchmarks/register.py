"""The whole job at the size of a national credit register, and at a tenth of it.

python -m benchmarks.register [--contracts N]

There is an institution for every 100 synthetic contracts. Each step is a command, with the default
settings. Ten times the data should take at most fifteen times as long.
"""

import argparse
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.harness import Report, megabytes_in, peak_megabytes, scratch_server, synthetic


def job(contracts, folder):
    """Each step's name, seconds and the client's peak memory."""
    name = f"size-{contracts}"
    for table, frame in synthetic(contracts // 100, contracts).items():
        frame.to_parquet(folder / f"{table}.parquet")
    for step, command in {
        "Load": ("load", folder, "--dataset", name),
        "Rank": ("centrality", name),
        "Stress and write back": ("stress", name, "--fraction", "0.05"),
        "Query one": ("query", "cycles", "--dataset", name, "--param", "id=B000001"),
        "Query all": ("query", "largest-exposures", "--dataset", name),
    }.items():
        start = time.perf_counter()
        peak = peak_megabytes("-m", "knockon", *command)
        yield step, time.perf_counter() - start, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=10_000_000)
    contracts, report = parser.parse_args().contracts, Report()
    with scratch_server() as server, tempfile.TemporaryDirectory() as folder:
        small = {step: took for step, took, _ in job(contracts // 10, Path(folder))}
        for step, took, peak in job(contracts, Path(folder)):
            growth = took / small[step]
            figure = f"{took:.1f} s, {peak:,.0f} MB; {growth:.1f}x a tenth's {small[step]:.1f} s"
            report.add(step, figure, "15x", growth <= 15)
        held = psutil.Process(server.status().pid).memory_info().rss / 1e6
        report.add("Neo4j's memory at the end", f"{held:,.0f} MB")
        for part in ("databases", "transactions"):
            report.add(f"On disk: {part}", f"{megabytes_in(server.data / part):,.0f} MB")
    report.finish()


if __name__ == "__main__":
    main()
