"""The fixed-point iteration that every valuation model shares.

    equity = book equity - shock - claims @ loss rate(equity)

Everyone is revalued at once in each round. Starting from no credit losses, equity only falls, so
the limit is the greatest fixed point: the outcome with the fewest defaults (Barucca et al. 2020).
A round visits only the institutions whose equity has moved, and the claims whose rate has.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.schema.system import Flags, Floats
from knockon.simulation.core import valuation
from knockon.simulation.core.compiled import in_place
from knockon.simulation.core.network import Network

# The iteration has converged when no loss rate would rise by more than this.
TOLERANCE = 1e-14


class State(NamedTuple):
    """A run in progress. `moved` lists who is to be revalued, and `queued` flags them.

    Indices are unsigned, which spares a check for negative ones at every use.
    """

    loss: Floats
    rate: Floats
    moved: np.ndarray
    queued: np.ndarray
    risen: np.ndarray
    rise: Floats

    @classmethod
    def of(cls, network: Network) -> State:
        count, tranches = len(network.book), len(network.size)
        return cls(
            loss=np.zeros(count),
            rate=np.zeros(tranches),
            moved=np.arange(count + 1, dtype=np.uint32),
            queued=np.zeros(count, np.uint8),
            risen=np.zeros(tranches, np.uint32),
            rise=np.zeros(tranches),
        )


@in_place
def advance(net: Network, state: State, shock: Floats, active: Flags, count: int) -> int:
    """One round for the first `count` of `state.moved`; returns how many moved in turn.

    Institutions that are not `active` pay in full whatever their equity.
    """
    loss, rate, moved, queued, risen, rise = state
    book, zero, first, start, lender, weight = (
        net.book,
        net.zero,
        net.first,
        net.start,
        net.lender,
        net.weight,
    )
    if net.default_only:
        # Most are solvent and pass nothing on. Weeding them out without a branch is quicker.
        kept = 0
        for place in range(count):
            i = moved[place]
            queued[i], moved[kept] = 0, i
            kept += book[i] - shock[i] - loss[i] <= zero[i]
        count = kept
    rises = 0
    for place in range(count):
        i = moved[place]
        queued[i] = 0
        if not active[i]:
            continue
        equity = book[i] - shock[i] - loss[i]
        equity = equity if abs(equity) > zero[i] else 0.0
        outside = max(net.outside[i] - shock[i], 0.0)  # a named failure can lose more
        owed, volatility = net.owed[i], net.volatility[i]
        for t in range(first[i], first[i + 1]):
            least = TOLERANCE
            if net.kind == valuation.SINGLE_HIT:
                if rate[t] > 0:
                    continue
                new, least = valuation.distress(shock[i] + loss[i], book[i]), 0.0
            elif net.kind == valuation.DISTRESS or net.size[t] < 0:
                new = valuation.distress(shock[i] + loss[i], book[i])
            elif net.kind == valuation.CLEARING:
                gap = valuation.shortfall(
                    equity, outside, owed, net.recovery[i], net.interbank_recovery[i]
                )
                new = min((gap - net.junior[t]) / net.size[t], 1.0)
            elif net.kind == valuation.DEFAULT:
                new = 0.0 if equity > 0 else 1.0
            elif net.kind == valuation.MERTON:
                new = valuation.merton_loss(
                    equity, net.junior[t], outside, net.size[t], volatility, net.recovery[i]
                )
            elif net.kind == valuation.MERTON_DEFAULT:
                new = valuation.merton_default(equity, outside, volatility)
            else:
                new = valuation.first_passage(equity, outside, volatility)
            if new - rate[t] > least:
                risen[rises], rise[rises], rate[t] = t, new - rate[t], new
                rises += 1
    count = 0
    for place in range(rises):
        t, by = risen[place], rise[place]
        for claim in range(start[t], start[t + 1]):
            j = lender[claim]
            loss[j] += weight[claim] * by
            moved[np.uint64(count)] = j  # kept only if it is new: a branch here mispredicts
            count += 1 - queued[j]
            queued[j] = 1
    return count


@in_place
def _solve_all(
    net: Network,
    state: State,
    shocks: Floats,
    active: Flags,
    limit: int,
    equity: Floats,
    slow: Flags,
) -> None:
    size = len(net.book)
    for row in range(len(shocks)):
        state.loss[:], state.rate[:], count, rounds = 0.0, 0.0, 0, 0
        for i in range(size):
            state.moved[np.uint64(count)] = i
            count += (net.book[i] - shocks[row, i] <= net.zero[i]) | (not net.default_only)
        while count and rounds <= limit:
            count = advance(net, state, shocks[row], active[row % len(active)], count)
            rounds += 1
        slow[row] = count > 0
        for i in range(size):
            left = net.book[i] - shocks[row, i] - state.loss[i]
            equity[row, i] = left if abs(left) > net.zero[i] else 0.0


def solve_all(
    network: Network, shocks: Floats, active: Flags | None, limit: int
) -> tuple[Floats, Flags]:
    """Equity for each row of `shocks`, and the rows that have not converged in `limit` rounds."""
    equity, slow = np.empty_like(shocks), np.empty(len(shocks), bool)
    active = np.ones((1, len(network.book)), bool) if active is None else active
    _solve_all(network, State.of(network), shocks, active, limit, equity, slow)
    return equity, slow


def equity_of(network: Network, shock: Floats, loss: Floats) -> Floats:
    equity = network.book - shock - loss
    return np.where(np.abs(equity) > network.zero, equity, 0.0)
