"""Optimising banks: the baseline, the clearing against NumPy, and the optimiser against SLSQP.

python -m benchmarks.optimising_banks [--shocks N]

The baseline gives each of 1,000 shocks its own 1,000 permutations, on every core. By default a
quarter of the shocks run, and that part of the time is scaled up. Results must agree.
"""

import argparse

import numpy as np
from scipy import optimize

from benchmarks.harness import Report, seconds
from knockon.simulation.models.optimising_banks import OptimisingBanks
from knockon.simulation.models.optimising_banks.portfolio import Calibration, Choice
from knockon.simulation.runs.runner import Runner
from knockon.studies.optimising_banks import sample
from knockon.studies.optimising_banks.design import Design
from knockon.studies.optimising_banks.generator import DEPOSIT_SHARE, HIGHEST_RETURN
from knockon.studies.optimising_banks.risk import draw_shocks

SHOCKS = PERMUTATIONS = 1000
BLOCKS = (500, 2000)


def design_of(shocks):
    banks = sample.chosen(None, None, DEPOSIT_SHARE, HIGHEST_RETURN, None)
    losses = draw_shocks(0, shocks, 20, 0.05, 0.05)
    return Design(banks, Calibration(), losses, OptimisingBanks(), 0)


def usual_clearing(economy, losses):
    """Final equities, vectorised over the scenarios that have not yet converged."""
    rules, (opening, lent, debts) = economy.rules, economy.held
    share = economy.adjacency.toarray() / np.maximum(debts, 1e-300)
    final, live = np.empty_like(losses), np.arange(len(losses))
    price, unpaid, held = np.ones(len(losses)), np.zeros_like(losses), opening - losses
    while len(live):
        lost = unpaid @ share.T
        equity = economy.banks.equity - opening + price[:, None] * held - lost
        room = equity / rules.equity_requirement - rules.interbank_weight * (lent - lost)
        sold = np.clip(held - room / price[:, None], 0, held)
        lower, owing = 0.9 ** (sold.sum(axis=1) / opening.sum()), np.clip(-equity, 0, debts)
        moving = (price - lower > 1e-13) | (owing - unpaid > 1e-14 * debts).any(axis=1)
        final[live[~moving]] = equity[~moving]
        live, price, unpaid, held = live[moving], lower[moving], owing[moving], held[moving]
    return final


def usual_choice(banks, rules, rate):
    """Each bank's utility from one run of SLSQP, with amounts as multiples of its equity."""
    rows = [[1, 1, -1], [rules.nonliquid_weight, rules.interbank_weight, 0]]

    def loss(x, own):
        mean = max(own * x[0] + rate * (x[1] - rules.markup * x[2]), 1e-9)
        variance = banks.return_variance * x[0] ** 2 + rules.markup_variance * (rate * x[2]) ** 2
        return 1 / mean + variance / mean**3

    found = []
    for own, deposits in zip(banks.returns, banks.deposits / banks.equity, strict=True):
        limits = [1 + (1 - rules.liquidity_requirement) * deposits, 1 / rules.target]
        within = optimize.LinearConstraint(rows, ub=limits)
        options = {"bounds": [(0, None)] * 3, "constraints": within, "tol": 1e-12}
        found.append(-optimize.minimize(loss, [3, 3, 1], (own,), "SLSQP", **options).fun)
    return np.array(found)


def best_of_three(work, *arguments):
    return min(seconds(work, *arguments) for _ in range(3))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shocks", type=int, default=SHOCKS // 4)
    shocks, report = parser.parse_args().shocks, Report()
    design = design_of(shocks)
    economy = design.economy()
    exposed = design.exposed(economy)

    banks, rules, rate = economy.banks, economy.rules, economy.market.rate
    choice = Choice(banks, rules)
    ours = choice.utility(rate, choice.best(rate))
    np.testing.assert_allclose(ours, usual_choice(banks, rules, rate), rtol=1e-6)
    took = best_of_three(choice.best, rate)
    ratio = best_of_three(usual_choice, banks, rules, rate) / took
    report.add("20 optimal portfolios", f"{took * 1e3:.2f} ms, {ratio:.0f}x SLSQP")

    # Coalitions of every size, as the Shapley values need
    rng = np.random.default_rng(0)
    losses = exposed.losses[rng.integers(shocks, size=20_000)]
    losses *= rng.random(losses.shape) < rng.random((len(losses), 1))
    equity, _ = exposed.engine.many(losses)
    np.testing.assert_allclose(equity, usual_clearing(economy, losses), atol=1e-3)
    took = best_of_three(exposed.engine.many, losses)
    usual = min(
        sum(
            seconds(usual_clearing, economy, part) for part in np.split(losses, len(losses) // size)
        )
        for size in BLOCKS
    )
    figure = f"{took / len(losses) * 1e6:.1f} us each, {usual / took:.1f}x NumPy"
    report.add("Clearing with fire sales, one core", figure)

    took = seconds(lambda: design.exposed(design.economy()))
    took += seconds(exposed.shapley, PERMUTATIONS, 0, Runner()) * SHOCKS / shocks
    report.add("1,000 shocks x 1,000 permutations", f"{took:.0f} s", "under 120 s", took < 120)
    report.finish()


if __name__ == "__main__":
    main()
