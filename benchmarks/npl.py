"""The npl study's full grid, against the paper's algorithm in NumPy.

python -m benchmarks.npl

The baseline draws a network for every cell and draw, as appendix B does, and cascades with dense
matrices. It runs a random sample of the cells, and its time is scaled up. Ours runs in full.
"""

import logging
import time

import numpy as np

from benchmarks.harness import Report, seconds
from knockon.simulation.runs.runner import Runner
from knockon.studies.npl import ensemble
from knockon.studies.npl.economy import CALIBRATIONS, Economy

DEGREES, SHOCKS, DRAWS = np.linspace(0, 25, 51), np.arange(9) * 0.0125, 200
SAMPLE = 2000


def one_by_one(grid, number, cell):
    interbank, firm, shock = DEGREES[cell[0]], DEGREES[cell[1]], SHOCKS[cell[2]]
    economy = Economy.draw(grid.calibration, grid.seed, number, (interbank, firm))
    lost = ensemble.write_offs(grid, economy, number, firm)[shock == SHOCKS][0]
    loans, claims = economy.interbank_loans(interbank), np.zeros((len(lost),) * 2)
    claims[loans.lender, loans.borrower] = loans.amount
    failed = np.zeros(len(lost), bool)
    while ((now := economy.equity <= lost + claims @ failed) != failed).any():
        failed = now
    return failed.sum()


def main():
    logging.disable(logging.WARNING)
    report = Report()
    grid = ensemble.Grid(CALIBRATIONS["baseline"], DEGREES, DEGREES, SHOCKS, 0.05, 0)
    ours = ensemble.defaults_in(grid, 0)
    cells = np.random.default_rng(0).integers(ours.shape, size=(SAMPLE, 3))
    start = time.perf_counter()
    theirs = [one_by_one(grid, 0, cell) for cell in cells]
    scaled = (time.perf_counter() - start) / SAMPLE * ours.size * DRAWS
    same = ours[tuple(cells.T)].tolist() == theirs
    report.add(
        f"Defaults in {SAMPLE:,} sampled cells", "equal" if same else "differ", "equal", same
    )

    alone = seconds(lambda: ensemble.Ensemble.of(grid, DRAWS, Runner(1)).table())
    together = seconds(lambda: ensemble.Ensemble.of(grid, DRAWS, Runner()).table())
    report.add("Full grid, all cores", f"{together:.1f} s", "under 600 s", together < 600)
    report.add(
        "Full grid, one core", f"{alone:.1f} s, {scaled / alone:,.0f} times the baseline's speed"
    )
    report.finish()


if __name__ == "__main__":
    main()
