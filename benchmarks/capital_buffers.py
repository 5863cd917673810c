"""Gurgone and Iori's economy: a run of 850 periods, and what the default study would take.

python -m benchmarks.capital_buffers [--study]

The baseline is the same kernels run by the interpreter, for a few periods and scaled up. The study
is timed at its full size only with --study; otherwise its time is scaled up from two runs a cell.
"""

import argparse
import itertools
import logging
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np

import knockon
from benchmarks.harness import Report, seconds
from knockon.simulation.runs.runner import Runner
from knockon.studies.capital_buffers import (
    assumptions,
    batches,
    experiments,
    networks,
    period,
    runs,
)
from knockon.studies.capital_buffers.parameters import parameters_for
from knockon.studies.capital_buffers.supervisor import SCORES
from knockon.studies.study import Context

SAMPLE = 5


def interpreted():
    """In a process without the compiler. Record arrays give Python the kernels' field syntax."""
    networks.settle = lambda economy: period.settle(readable(economy))
    economy = readable(networks.new_economy(parameters_for(), SAMPLE, np.random.default_rng(0)))
    steps = itertools.chain.from_iterable([(period.trade, period.close)] * SAMPLE)
    with np.errstate(all="ignore"):
        print(sum(seconds(step, economy) for step in steps))


def readable(economy):
    tables = {key: value for key, value in economy._asdict().items() if value.dtype.names}
    return economy._replace(**{key: value.view(np.recarray) for key, value in tables.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="store_true", help="time the whole default study")
    parser.add_argument("--interpreted", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.interpreted:
        return interpreted()
    logging.disable(logging.WARNING)
    report, plain = Report(), runs.Cell(parameters_for())
    warm = seconds(runs.calibrate, replace(plain, periods=20, burn_in=0, calibrating=True), 0)
    report.add("First use (compiles, unless cached)", f"{warm:.1f} s")

    (calibration,) = batches.calibrations(Context(), [plain], 1)
    cells = {name: batches.under_policy(plain, name, calibration, 0.8) for name in ("rwa", *SCORES)}
    times = {name: min(seconds(runs.measure, cells[name], n) for n in (0, 1)) for name in cells}
    for name, limit in zip(cells, (1, 1, 10, 10), strict=True):
        took = times[name]
        report.add(f"A run, policy {name}", f"{took:.2f} s", f"under {limit} s", took < limit)
    took = seconds(runs.measure, replace(cells["impact"], draws=25), 0)
    report.add("A run, policy impact, 25 pairs of draws", f"{took:.2f} s")

    command = [sys.executable, "-m", __spec__.name, "--interpreted"]
    sample = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    slow = float(sample) * plain.periods / SAMPLE
    report.add("The same run without the compiler", f"{slow:.0f} s, {slow / times['rwa']:.0f}x")

    if options.study:
        took = seconds(lambda: knockon.study("capital-buffers", workers=2))
    else:
        # The study has six worlds, and two more for each economy with other open parameters.
        pair = Context(runner=Runner(2))
        took = seconds(batches.run_all, pair, runs.measure, list(cells.values()), 2, "")
        calibrating = seconds(batches.calibrations, pair, [plain], 2)
        varied = 2 * len(assumptions.DESIGN)
        # The sweeps, and marked bills in those economies, need no DebtRank.
        others = experiments.RUNS * 2 * (len(experiments.SPACINGS) - 1) + varied
        took = (
            took * (6 * experiments.RUNS + varied)
            + calibrating * (6 * batches.CALIBRATION_RUNS + varied)
            + times["eba"] * others
        ) / 2
    what = "The default study on two threads" + ("" if options.study else ", scaled")
    report.add(what, f"{took:.0f} s", "under 600 s", took < 600)
    return report.finish()


if __name__ == "__main__":
    main()
