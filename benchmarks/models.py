"""The contagion kernels, against scipy.sparse on the same prepared network.

python -m benchmarks.models [--banks N ...]

Each baseline is vectorised over a block of scenarios, drops those that have converged, and runs
on one core, as scipy.sparse does. Its block size is the best of several. Where it would take
minutes, it runs a sample of the scenarios and its time is scaled up. Results must agree.
"""

import argparse
import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import knockon
from benchmarks.harness import Report, peak_megabytes, seconds, synthetic
from knockon.api import plans
from knockon.simulation.core.case import prepare
from knockon.simulation.runs import each_failure
from knockon.simulation.runs.runner import Runner

TOLERANCE = 1e-12
BLOCKS = (8, 32, 128)


class Targets(NamedTuple):
    """Milliseconds for a call of `simulate`, and multiples of the baseline's speed."""

    call_ms: float | None = None
    debtrank: float = 5
    cascades: float = 30
    random_shocks: float = 5


TARGETS = {1_000: Targets(4, random_shocks=8), 10_000: Targets(20, debtrank=14)}


def system_of(banks, leverage=None):
    """Mean degree 10. With `leverage`, claims are about that multiple of equity."""
    tables = synthetic(banks, 10 * banks)
    if leverage:
        frame = tables["institutions"]
        lent = tables["contracts"].groupby("lender")["amount"].sum().reindex(frame["id"])
        spread = np.random.default_rng(1).uniform(0.7, 1.4, banks)
        equity = lent.fillna(1).to_numpy() / leverage * spread
        frame["total_assets"] += equity
        frame["equity"] = equity
    return knockon.read(tables)


def case_of(system, **options):
    return prepare(system, plans.plan(system, options))


def claims_of(system):
    lender, borrower, amount = system.links()
    return sparse.csr_array((amount, (lender, borrower)), shape=(len(system.ids),) * 2)


def fixed_point(step, start):
    """Iterate each column until it stops moving. `step` takes columns and their numbers."""
    final, live, now = np.empty_like(start), np.arange(start.shape[1]), start
    while len(live):
        before, now = now, step(now, live)
        moving = (now - before).max(axis=0) > TOLERANCE
        if not moving.all():
            final[:, live[~moving]] = now[:, ~moving]
            live, now = live[moving], np.ascontiguousarray(now[:, moving])
    return final


def usual_clearing(claims, owed, shocked):
    """Eisenberg-Noe equities, for a column of equities after the shock in each scenario."""
    share = sparse.csr_array(claims / owed[:, None])
    own = -shocked / owed[:, None]

    def step(rate, live):
        after = share @ rate
        after += own if len(live) == own.shape[1] else own[:, live]
        return np.clip(after, 0, 1, out=after)

    return shocked - claims @ fixed_point(step, np.clip(own, 0, 1))


def usual_one_clearing(claims, owed, shocked):
    rate = np.clip(-shocked / owed, 0, 1)
    while True:
        equity = shocked - claims @ rate
        before, rate = rate, np.clip(-equity / owed, 0, 1)
        if (rate - before).max() <= TOLERANCE:
            return equity


def usual_failures(leverage, rows, linear):
    """Each of `rows` fails in turn: everyone's distress, or default, by column."""
    start = np.zeros((leverage.shape[0], len(rows)))
    start[rows, np.arange(len(rows))] = 1

    def step(sent, live):
        after = leverage @ sent
        after[rows[live], np.arange(len(live))] = 1
        return np.minimum(after, 1, out=after) if linear else (after >= 1).astype(float)

    return fixed_point(step, start)


def best(work, repeats):
    return min(seconds(work) for _ in range(repeats))


def best_blocks(work, count):
    """The least time for `work` on `count` scenarios, over the block sizes."""
    rows = np.arange(count)
    return min(
        seconds(lambda size: [work(rows[at : at + size]) for at in range(0, count, size)], size)
        for size in BLOCKS
    )


def compare(report, what, ours, alone, usual, target):
    figure = f"{ours * 1e3:,.4g} ms against {usual * 1e3:,.4g} ms: {usual / ours:.1f}x"
    figure += f" ({usual / alone:.1f}x on one core)" if alone else ""
    report.add(what, figure, f"{target}x", usual / ours >= target)


def one_clearing(report, system, targets):
    size, rng = len(system.ids), np.random.default_rng(2)
    case, claims = case_of(system), claims_of(system)
    # A tenth of the banks lose 40-80% of their external assets, and the rest 1-4%.
    share = np.where(
        rng.random(size) < 0.1, rng.uniform(0.4, 0.8, size), rng.uniform(0.01, 0.04, size)
    )
    shock = (share * case.sheets.external_assets)[None]
    usual = (claims, case.sheets.total_assets - case.sheets.equity, case.sheets.equity - shock[0])
    np.testing.assert_allclose(case.engine.many(shock)[0][0], usual_one_clearing(*usual), atol=1e-7)
    times = best(lambda: case.engine.many(shock), 30), best(lambda: usual_one_clearing(*usual), 30)
    compare(report, f"One clearing, {size:,}", times[0], None, times[1], 1)
    shocks = pd.DataFrame({"id": system.ids, "loss": shock[0]})

    def read_whole(system):
        result = knockon.simulate(system, shocks=shocks)
        return result.institutions, result.totals, result.history, result.causes

    calls = {
        "  simulate, on a system used before": lambda: knockon.simulate(system, shocks=shocks),
        "  with every table read": lambda: read_whole(system),
        "  with every table read, on a new system": lambda: read_whole(replace(system)),
    }
    for (what, call), target in zip(calls.items(), (targets.call_ms, None, None), strict=True):
        took = best(call, 20)
        figure = f"{took * 1e3:.1f} ms, as long as {took / times[1]:.0f} bare clearings in scipy"
        report.add(what, figure, target and f"{target} ms", not target or took * 1e3 <= target)


def every_failure(report, system, model, target):
    size, linear = len(system.ids), model == "debtrank"
    case, sample = case_of(system, model=model), min(size, 256 if linear else 1024)
    leverage = sparse.csr_array(claims_of(system) / case.sheets.equity[:, None])
    knockon.score(system_of(50), "cascade", model)  # compile
    found = []
    ours, alone = (
        best(
            lambda n=n: found.append(each_failure.run(case, np.ones(size), Runner(n))),
            1 if linear and size > 2_000 else 5,
        )
        for n in (None, 1)
    )
    expected = usual_failures(leverage, np.arange(32), linear).sum(axis=0) - 1
    np.testing.assert_allclose(
        (found[0].distress if linear else found[0].defaults)[:32], expected, atol=1e-7
    )
    usual = best_blocks(lambda rows: usual_failures(leverage, rows, linear), sample) * size / sample
    compare(
        report,
        f"{'DebtRank' if linear else 'Cascade'} of every bank, {size:,}",
        ours,
        alone,
        usual,
        target,
    )
    report.add(
        "  defaults for each failure",
        f"mean {found[0].defaults.mean():.2f}, most {found[0].defaults.max():.0f}",
    )


def random_shocks(report, system, target, draws=10_000, sample=512):
    """Both sides draw the same shocks, and that is part of their time."""
    size, options = len(system.ids), {"volatility": 0.04, "correlation": 0.3}
    case, claims = case_of(system, **options), claims_of(system)
    book, owed = case.sheets.equity, case.sheets.total_assets - case.sheets.equity

    def usual_block(rows):
        shocks = case.hit.draws(0, len(rows), block=int(rows[0]))
        return usual_clearing(claims, owed, np.ascontiguousarray((book - shocks).T))

    found = knockon.monte_carlo(system, draws=8, level=0.5, **options).draws
    np.testing.assert_allclose(
        found["loss"], (book[:, None] - usual_block(range(8))).sum(axis=0), atol=1e-6
    )
    ours, alone = (
        best(lambda n=n: knockon.monte_carlo(system, draws=draws, workers=n, **options), 3)
        for n in (None, 1)
    )
    usual = best_blocks(usual_block, sample) * draws / sample
    compare(report, f"{draws:,} random shocks, {size:,}", ours, alone, usual, target)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--banks", type=int, nargs="*", default=list(TARGETS))
    logging.getLogger("knockon").setLevel(logging.ERROR)
    report = Report()
    for banks in parser.parse_args().banks:
        system, targets = system_of(banks), TARGETS.get(banks, Targets())
        one_clearing(report, system, targets)
        every_failure(report, system_of(banks, leverage=0.75), "debtrank", targets.debtrank)
        every_failure(report, system, "furfine", targets.cascades)
        random_shocks(report, system, targets.random_shocks)
    script = "from benchmarks.models import *; system = system_of(100_000); "
    script += (
        "result = knockon.simulate(system, fraction=0.06); replace(result)"  # reads every table
    )
    peak = peak_megabytes("-c", script)
    report.add("Memory, one run of 100,000 banks", f"{peak:.0f} MB", "1 GB", peak < 1000)
    report.finish()


if __name__ == "__main__":
    main()
