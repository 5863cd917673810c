"""Defaults in many random economies, over both degrees and the shock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.schema.system import Flags, Floats, Ints
from knockon.simulation.core import solver, valuation
from knockon.simulation.core.compiled import kernel
from knockon.simulation.core.network import ZERO, Network
from knockon.simulation.models.npl import LoanBook
from knockon.simulation.runs.runner import Runner
from knockon.studies.npl.economy import Calibration, Economy, Loans

LAYERS = ("interbank", "firm")
_DRAWS_TO_A_TASK = 10


@dataclass(frozen=True)
class Grid:
    """`shocks` must rise. A crisis is the default of more than the share `crisis` of banks."""

    calibration: Calibration
    interbank_degrees: Floats
    firm_degrees: Floats
    shocks: Floats
    crisis: float
    seed: int
    lgd: float = 1.0
    recovery: float = 0.0


@dataclass(frozen=True)
class Ensemble:
    """The `defaults` of each draw, by interbank degree, firm degree and shock."""

    grid: Grid
    defaults: np.ndarray

    @classmethod
    def of(cls, grid: Grid, draws: int, runner: Runner) -> Ensemble:
        starts = range(0, draws, _DRAWS_TO_A_TASK)
        tasks = [(grid, range(n, min(n + _DRAWS_TO_A_TASK, draws))) for n in starts]
        return cls(grid, np.concatenate(list(runner.map(_drawn, tasks, grid.calibration.title))))

    def table(self) -> pd.DataFrame:
        """A row for each pair of degrees and each shock, with the `outcomes` of its draws."""
        grid, banks = self.grid, self.grid.calibration.banks
        totals = np.asarray(sum(tallied(d.astype(int), banks, grid.crisis) for d in self.defaults))
        axes = (grid.interbank_degrees, grid.firm_degrees, grid.shocks)
        cells = pd.MultiIndex.from_product(
            [axis.tolist() for axis in axes], names=["interbank_degree", "firm_degree", "shock"]
        )
        found = outcomes(totals.reshape(len(totals), -1), len(self.defaults), banks)
        return found.set_index(cells).reset_index()

    def risk_by(self, layer: str) -> tuple[Floats, Floats]:
        """One layer's degrees, and the risk by draw, degree and shock, averaged over the other.

        The average is by the length of axis that each degree stands for. It leaves out a firm
        degree of 0: there is then no shock, and a rise from that would prove nothing.
        """
        grid, banks = self.grid, self.grid.calibration.banks
        lending = grid.firm_degrees > 0
        degrees = (grid.interbank_degrees, grid.firm_degrees[lending])
        own, defaults = LAYERS.index(layer), self.defaults[:, :, lending]
        in_crises = defaults * in_crisis(defaults, banks, grid.crisis)
        risk = np.average(in_crises, axis=2 - own, weights=np.gradient(degrees[1 - own]))
        return degrees[own], risk / banks


def tallied(defaults: Ints, banks: int, crisis: float) -> Ints:
    """Whether there is a crisis, its defaults, their square, and all defaults: to add up."""
    systemic = in_crisis(defaults, banks, crisis)
    return np.array([systemic, systemic * defaults, systemic * defaults**2, defaults])


def in_crisis(defaults: Ints, banks: int, crisis: float | Floats) -> Flags:
    return np.asarray(defaults > crisis * banks + 1e-9)


def outcomes(totals: Ints, draws: int, banks: int) -> pd.DataFrame:
    """The `frequency` of crises, their mean `extent`, and their product, the `risk` (eq. 11)."""
    crises, in_crises, squares, defaults = totals
    variance = (squares - in_crises**2 / draws) / (draws - 1 or np.nan)
    return pd.DataFrame(
        {
            "frequency": crises / draws,
            "extent": in_crises / np.where(crises > 0, crises, np.nan) / banks,
            "risk": in_crises / draws / banks,
            "risk_error": np.sqrt(np.maximum(variance, 0) / draws) / banks,
            "defaulted": defaults / draws / banks,
        }
    )


def defaults_in(grid: Grid, number: int) -> Ints:
    """The banks that default in one draw, by interbank degree, firm degree and shock."""
    most = (grid.interbank_degrees.max(), grid.firm_degrees.max())
    economy = Economy.draw(grid.calibration, grid.seed, number, most)
    losses = np.array([write_offs(grid, economy, number, degree) for degree in grid.firm_degrees])
    defaults = np.empty((len(grid.interbank_degrees), *losses.shape[:2]), np.int64)
    active = np.ones(grid.calibration.banks, bool)
    for row, degree in zip(defaults, grid.interbank_degrees, strict=True):
        network = _network(economy, economy.interbank_loans(degree), grid.recovery)
        _cascades(network, solver.State.of(network), losses, active, row)
    return defaults


def write_offs(grid: Grid, economy: Economy, number: int, firm_degree: float) -> Floats:
    """Each bank's loss on its firms, for each shock."""
    loans, sizes = economy.firm_loans(firm_degree), economy.calibration
    book = LoanBook(sizes.banks, sizes.firms, *loans, np.full(len(loans.amount), grid.lgd))
    stream = np.random.default_rng(np.random.SeedSequence(grid.seed, spawn_key=(number, 1)))
    totals = grid.shocks * economy.firm_assets.sum()
    return book.queued(stream, totals.max()).losses(totals)


def _drawn(grid: Grid, numbers: range) -> np.ndarray:
    smallest = np.min_scalar_type(grid.calibration.banks)
    return np.array([defaults_in(grid, number) for number in numbers], smallest)


def _network(economy: Economy, loans: Loans, recovery: float) -> Network:
    """The solver's arrays for a Furfine cascade, without the tables that would take far longer."""
    order, count = np.argsort(loans.borrower), len(economy.equity)
    unused = np.zeros(count)
    return Network(
        kind=valuation.DEFAULT,
        default_only=True,
        recovery=unused,
        interbank_recovery=unused,
        book=economy.equity,
        outside=unused,
        owed=unused,
        volatility=unused,
        zero=ZERO * economy.total_assets,
        first=np.arange(count + 1, dtype=np.uint32),
        junior=unused,
        size=unused,
        start=np.searchsorted(loans.borrower[order], np.arange(count + 1)).astype(np.uint32),
        lender=loans.lender[order].astype(np.uint32),
        weight=loans.amount[order] * (1 - recovery),
    )


@kernel
def _cascades(
    net: Network, state: solver.State, losses: Floats, active: Flags, defaults: Ints
) -> None:
    """Losses only grow along a row, so each cascade carries on from where the last one ended."""
    size = len(net.book)
    for row in range(len(losses)):
        for i in range(size):
            state.loss[i], state.rate[i] = 0.0, 0.0
        for step in range(losses.shape[1]):
            shock, count, failed = losses[row, step], 0, 0
            for i in range(size):
                state.moved[count] = i
                down = state.rate[i] > 0
                count += (net.book[i] - shock[i] - state.loss[i] <= net.zero[i]) & (not down)
            while count:
                count = solver.advance(net, state, shock, active, count)
            for i in range(size):
                failed += state.rate[i] > 0
            defaults[row, step] = failed
