"""What lenders lose on a claim, as a function of its debtor's equity: one function per model.

Throughout, `outside` is the debtor's external assets after the shock, and `owed` is all its
liabilities. Every rate falls as equity rises, which the solver relies on.
"""

import math

from knockon.simulation.core.compiled import step

CLEARING, DEFAULT, DISTRESS, SINGLE_HIT, MERTON, MERTON_DEFAULT, FIRST_PASSAGE, OWN = range(8)
EX_ANTE = (MERTON, MERTON_DEFAULT, FIRST_PASSAGE)
EX_ANTE_LOSSES = "It values claims by what may yet happen, so there are losses with no shock."


@step
def shortfall(
    equity: float, outside: float, owed: float, external: float, interbank: float
) -> float:
    """What creditors go without, if a defaulter realises only these shares of its assets.

    Rogers and Veraart (2013); with both shares at 1, Eisenberg and Noe (2001).
    """
    if equity > 0:
        return 0.0
    return -equity + (1 - external) * outside + (1 - interbank) * (equity + owed - outside)


@step
def distress(lost: float, book: float) -> float:
    """The share of book equity lost: DebtRank's h (Bardoscia et al. 2015)."""
    return min(max(lost / book, 0.0), 1.0) if book > 0 else 1.0


@step
def _tail(cushion: float, outside: float, volatility: float, drift: float) -> float:
    """The probability that lognormal external assets lose `cushion` or more in one period.

    `drift` is 1/2. With -1/2, it is the assets' expected value in that event, as a share.
    """
    if outside <= 0 or volatility <= 0:
        return 1.0 if cushion <= 0 else 0.0
    if cushion >= outside:
        return 0.0
    score = math.log1p(-cushion / outside) / volatility + drift * volatility
    return 0.5 * math.erfc(-score / math.sqrt(2.0))


@step
def merton_default(equity: float, outside: float, volatility: float) -> float:
    """The probability of default at the horizon (Merton 1974)."""
    return _tail(equity, outside, volatility, 0.5)


@step
def merton_loss(
    cushion: float, floor: float, outside: float, owed: float, volatility: float, recovery: float
) -> float:
    """The expected loss rate under clearing at the horizon (Barucca et al. 2020).

    Here `owed` leaves out what is secured or netted, which bears no loss. One that fails with
    its `floor` of capital partly left can pay in full, but for the costs of default.
    """
    equity = cushion + floor
    default = _tail(equity, outside, volatility, 0.5)
    solvent = _tail(cushion, outside, volatility, 0.5) - default if floor else 0.0
    partly = default - _tail(equity + owed, outside, volatility, 0.5)
    assets = _tail(equity, outside, volatility, -0.5)
    assets -= _tail(equity + owed, outside, volatility, -0.5)
    paid = (1 + (equity - outside) / owed) * partly + outside / owed * assets
    return default + solvent - recovery * (paid + solvent)


@step
def first_passage(equity: float, outside: float, volatility: float) -> float:
    """The probability that equity reaches zero before the horizon (Black and Cox 1976)."""
    if equity <= 0:
        return 1.0
    if equity >= outside:
        return 0.0
    reflected = outside / (outside - equity) * _tail(equity, outside, volatility, -0.5)
    return _tail(equity, outside, volatility, 0.5) + reflected
