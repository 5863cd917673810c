"""The system-wide stress test: batches on the European system, and two very large runs.

python -m benchmarks.system_wide

The baseline is a figure, not a run: INET Oxford's sw_stresstest takes about 80 ms for 48 banks on
two cores. Every batch here opens its balance sheets and redraws both networks for each run. The
large systems have 5,000 institutions and 1,000 assets.
"""

import logging
import sys
import time

import numpy as np

import knockon
from benchmarks.harness import Report, peak_megabytes, seconds
from knockon.simulation.models.system_wide import SystemWide
from knockon.simulation.runs.runner import Runner
from knockon.studies.system_wide import generator, risk
from knockon.studies.system_wide.design import BANKS_ONLY
from tests.system_wide_cases import random_tables

AUTHORS_MS = 80
POINTS, NETWORKS = 11, 100
SHAPES = {"dealers": "only banks lend", "tangled": "anyone lends"}


def curve_seconds(system, model, workers):
    ensemble = risk.Ensemble(system, "adverse_loss", NETWORKS, 0)
    tasks = [(ensemble, [risk.Point(model, x)]) for x in np.linspace(0, 2, POINTS).tolist()]
    return min(
        seconds(lambda: list(Runner(workers).map(risk.measure, tasks, "Curve"))) for _ in range(2)
    )


def large_system(tangled):
    """If `tangled`, anyone lends to anyone, and funds go on failing for over a hundred rounds."""
    sizes = {"size": 5_000, "contracts": 500_000, "assets": 1_000, "holdings": 50}
    return knockon.read(random_tables(0, **sizes, tangled=tangled))


def large_run(system):
    prices = {"corporate": 0.05, "equity": 0.1}
    return knockon.simulate(system, SystemWide(), fraction=0.02, prices=prices)


def main():
    report, system = Report(), generator.generate(0)
    risk.measure(risk.Ensemble(system, "adverse_loss", 1, 0), [risk.Point(SystemWide(), 1.0)])
    for label, settings, workers, judged in (
        ("48 banks, two threads", BANKS_ONLY, 2, True),
        ("48 banks, one thread", BANKS_ONLY, 1, False),
        ("with 52 funds acting, two threads", {}, 2, False),
    ):
        took = curve_seconds(system, SystemWide(**settings), workers)
        each = 1000 * took / (POINTS * NETWORKS)
        figure = f"{each:.2f} ms a run, {AUTHORS_MS / each:.0f}x; {took:.2f} s a curve"
        target = "1.5 ms and 2 s" if judged else None
        report.add(label, figure, target, not judged or (each <= 1.5 and took < 2))

    for shape, label in SHAPES.items():
        large = large_system(shape == "tangled")
        start = time.perf_counter()
        result = large_run(large)
        took = time.perf_counter() - start
        outcome = f"{took:.2f} s, {result.rounds} rounds, {result.defaults:,} defaults"
        report.add(f"500,000 contracts, {label}", outcome, "2 s", took < 2)
        peak = peak_megabytes("-m", "benchmarks.system_wide", shape)
        report.add("  peak memory, with making the system", f"{peak:.0f} MB", "1 GB", peak < 1000)
    report.finish()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if sys.argv[1:]:
        large_run(large_system(sys.argv[1] == "tangled"))
    else:
        main()
