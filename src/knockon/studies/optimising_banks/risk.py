"""Systemic risk under the paper's shocks, and each bank's share of it (section 3.6)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from knockon.schema.errors import InputError
from knockon.schema.parameters import require_share
from knockon.schema.system import Flags, Floats, Ints
from knockon.simulation.core import valuation
from knockon.simulation.core.credit import Credit
from knockon.simulation.core.network import ZERO, Network
from knockon.simulation.core.price_impact import EXPONENTIAL, slope_for
from knockon.simulation.core.rounds import Engine
from knockon.simulation.models.optimising_banks import OptimisingBanks
from knockon.simulation.models.optimising_banks.clearing import Books, Calls
from knockon.simulation.models.optimising_banks.engine import Clearing
from knockon.simulation.runs.runner import Runner
from knockon.studies.optimising_banks.economy import Economy
from knockon.studies.optimising_banks.sample import ORDERINGS, SHOCKS, stream

# Among millions of clearings, a few sit where a spiral of sales barely dies out.
_MAX_ROUNDS = 10_000_000
_CELLS = 400_000  # clearings times banks, in one call of the engine
_CELLS_TO_A_TASK = 4_000_000
# The table of claims serves only to explain a run, which the study never does.
_NO_TABLE = pd.DataFrame()


def draw_shocks(seed: int, count: int, banks: int, mean: float, deviation: float) -> Floats:
    """Shares of non-liquid assets lost: independent normals, given that they are from 0 to 1."""
    require_share("shock_mean", mean)
    require_share("shock_deviation", deviation)
    if not deviation:
        if not mean:
            raise InputError("shock_mean and shock_deviation are both 0, so there is no shock.")
        return np.full((count, banks), float(mean))
    low, high = special.ndtr((np.array([0, 1]) - mean) / deviation)
    quantiles = stream(seed, SHOCKS).uniform(low, high, (count, banks))
    return np.asarray(np.clip(mean + deviation * special.ndtri(quantiles), 0, 1))


@dataclass(frozen=True)
class Exposed:
    """An economy and its `losses`, a row for each shock."""

    engine: Engine
    equity: Floats
    asset_share: Floats
    losses: Floats

    @classmethod
    def of(cls, economy: Economy, losses: Floats, model: OptimisingBanks) -> Exposed:
        assets = economy.total_assets
        return cls(_clearing(economy, model), economy.banks.equity, assets / assets.sum(), losses)

    def risks(self, losses: Floats | None = None) -> Floats:
        """The share of all assets that is at banks in default, for each row of losses."""
        _, defaulted = self.engine.many(self.losses if losses is None else losses)
        return np.asarray(defaulted @ self.asset_share)

    def shapley(self, permutations: int, seed: int, runner: Runner) -> tuple[Floats, Floats]:
        """Mean Shapley values and their standard errors, with `permutations` for each shock.

        Here a coalition is the banks that are shocked, and any bank may default. That is not the
        game of `simulation.shapley`, in which all are shocked and only members may default.
        """
        count, size = self.losses.shape
        step = max(_CELLS_TO_A_TASK // (permutations * size**2), 1)
        tasks = [
            (self, (range(start, min(start + step, count)), permutations, seed))
            for start in range(0, count, step)
        ]
        by_shock = np.concatenate(list(runner.map(_by_shock, tasks, "Orderings")))
        spread = by_shock.std(axis=0, ddof=1) if count > 1 else np.full(size, np.nan)
        return by_shock.mean(axis=0), spread / math.sqrt(count)


def _clearing(economy: Economy, model: OptimisingBanks) -> Clearing:
    """What `model` makes of `economy.system`, without the tables that would take far longer.

    The requirements and risk weights are the economy's.
    """
    rules, banks, held, assets = economy.rules, economy.banks, economy.held, economy.total_assets
    lender, borrower, amount = economy.loans
    order, debtors = np.argsort(borrower, kind="stable"), np.unique(borrower)
    ones, zeros = np.ones(len(assets)), np.zeros(len(assets))
    network = Network(
        kind=valuation.CLEARING,
        default_only=True,
        recovery=ones,
        interbank_recovery=ones,
        book=np.array(banks.equity),
        outside=assets - held.lent,
        owed=assets - banks.equity,
        volatility=zeros,
        zero=ZERO * assets,
        first=np.searchsorted(debtors, np.arange(len(assets) + 1)).astype(np.uint32),
        junior=zeros[debtors],
        size=held.borrowed[debtors],
        start=np.searchsorted(borrower[order], [*debtors, len(assets)]).astype(np.uint32),
        lender=lender[order].astype(np.uint32),
        weight=amount[order],
    )
    weights = (rules.nonliquid_weight * ones, rules.interbank_weight * ones)
    on_nonliquid, on_claims = (rules.equity_requirement * weight for weight in weights)
    books = Books(
        nonliquid=np.array(held.nonliquid),
        nonliquid_charge=on_nonliquid,
        claim_charge=on_claims,
        least_nonliquid_charge=zeros if model.sales else on_nonliquid,
        least_claim_charge=on_claims,
        claims=np.array(held.lent, float),
        floor=zeros,
        impact=float(slope_for(EXPONENTIAL, model.liquidation_discount, held.nonliquid.sum())),
        sales=model.sales,
    )
    spare = np.maximum(held.cash(banks) - rules.liquidity_requirement * banks.deposits, 0)
    calls = Calls(float(model.hoarding), lender, borrower, amount, spare)
    return Clearing(
        Credit(network, _NO_TABLE, zeros, _MAX_ROUNDS), books, calls, weights, _MAX_ROUNDS
    )


def _by_shock(exposed: Exposed, task: tuple[range, int, int]) -> Floats:
    """What each bank adds, on average, to the risk from those before it in a random order."""
    shocks, permutations, seed = task
    size = len(exposed.asset_share)
    added, batch = np.zeros((len(shocks), size)), max(_CELLS // size**2, 1)
    for row, shock in enumerate(shocks):
        orderings = np.tile(np.arange(size), (permutations, 1))
        places = stream(seed, ORDERINGS, shock).permuted(orderings, axis=1)
        for start in range(0, permutations, batch):
            place = places[start : start + batch]
            shocked = (place[:, None, :] <= np.arange(size)[:, None]).reshape(-1, size)
            first, same = _distinct(shocked)
            risks = exposed.risks(shocked[first] * exposed.losses[shock])[same]
            # Banks open within their requirement, so with nobody shocked there is no risk.
            steps = np.diff(risks.reshape(-1, size), axis=1, prepend=0.0)
            added[row] += np.take_along_axis(steps, place, axis=1).sum(axis=0)
    return added / permutations


def _distinct(coalitions: Flags) -> tuple[Ints, Ints]:
    """The first row of each kind, and each row's kind. Small and large coalitions often recur."""
    packed = np.packbits(coalitions, axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    return first, same
