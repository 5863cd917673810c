"""The interbank rate at which banks want to lend as much as they want to borrow (section 3.2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from knockon.schema.errors import ConvergenceError
from knockon.schema.system import Flags, Floats
from knockon.simulation.models.optimising_banks.portfolio import (
    Banks,
    Calibration,
    Choice,
    Portfolios,
)

LOWEST_RATE = 1e-9
_TOLERANCE = 1e-13
_DOUBLINGS = 20
# A change in a bank's position, over its equity, that is a jump and not the rate's last digit.
_JUMP = 1e-6


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`rationed` banks hold less, or more, than they would choose at `rate`.

    At a rate of 0 they are lenders who find too few borrowers. At any other, they are torn between
    two portfolios, and hold the mix of them that clears the market.
    """

    rate: float
    portfolios: Portfolios
    rationed: Flags


def equilibrium(banks: Banks, rules: Calibration) -> Equilibrium:
    """Tâtonnement: the rate rises while banks want to borrow more than they lend, and falls if not.

    Its step halves each time, between a rate that is too low and one that is too high.
    """
    return equilibria([banks], rules)[0]


def equilibria(markets: Sequence[Banks], rules: Calibration) -> list[Equilibrium]:
    """The `equilibrium` of each market, all of one size. They step together, which is quicker."""
    size = len(markets[0].equity)
    columns = (np.array(column).ravel() for column in zip(*markets, strict=True))
    equity, deposits, returns, variances = columns
    choice = Choice(Banks(equity, deposits, returns, variances.repeat(size)), rules)

    def wanted(rates: Floats) -> Floats:
        """By item, market and bank."""
        return np.reshape(choice.best(rates.repeat(size)), (3, len(markets), size))

    def short(rates: Floats) -> Flags:
        _, lent, borrowed = wanted(rates)
        return np.asarray((borrowed - lent).sum(axis=1) > 0)

    low = np.full(len(markets), LOWEST_RATE)
    glut = ~short(low)
    high = np.where(glut, low, np.maximum(returns.reshape(-1, size).max(axis=1), 0.01))
    for _ in range(_DOUBLINGS):
        if not (rising := short(high)).any():
            break
        low, high = np.where(rising, high, low), np.where(rising, 2 * high, high)
    else:
        raise ConvergenceError("Banks want to borrow more than they lend at every interbank rate.")
    while (apart := high - low > _TOLERANCE * high).any():
        rates = (low + high) / 2
        rising = short(rates)
        low, high = np.where(apart & rising, rates, low), np.where(apart & ~rising, rates, high)
    choice.require_bounded(high.repeat(size))
    found, at_low, at_high = [], wanted(low), wanted(high)
    for number, banks in enumerate(markets):
        below, above = Portfolios(*at_low[:, number]), Portfolios(*at_high[:, number])
        if glut[number]:
            below = below._replace(lent=np.minimum(below.lent, below.borrowed))
        found.append(_mixed(0.0 if glut[number] else float(high[number]), below, above, banks))
    return found


def _excess_demand(wanted: Portfolios) -> float:
    return float((wanted.borrowed - wanted.lent).sum())


def _mixed(rate: float, short: Portfolios, long: Portfolios, banks: Banks) -> Equilibrium:
    """The point between too much demand and too much supply at which they are equal.

    The requirements are linear, so a mix of two portfolios that meet them meets them too.
    """
    one, other = np.array(short), np.array(long)
    gap = _excess_demand(short) - _excess_demand(long)
    share = _excess_demand(short) / gap if gap else 1.0
    nonliquid, lent, borrowed = one + share * (other - one)
    # Mixing a pure borrower with a pure lender must not invent an intermediary.
    both_ways = np.minimum(one[1], one[2]) * (1 - share) + np.minimum(other[1], other[2]) * share
    spare = np.minimum(lent, borrowed) - both_ways
    lent, borrowed = (
        np.where(side - spare > 1e-12 * banks.equity, side - spare, 0.0)
        for side in (lent, borrowed)
    )
    rationed = np.abs(other - one).max(axis=0) > _JUMP * banks.equity
    return Equilibrium(rate, Portfolios(nonliquid, lent, borrowed), rationed)
