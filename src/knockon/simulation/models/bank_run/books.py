"""What each bank can pay a run from, and what each sale would cost it.

After cash, a bank sells three tiers in turn, and the same share of every holding within a tier:
securities carried at market value, securities held to maturity, and loans.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from knockon.schema import balance
from knockon.schema.errors import InputError
from knockon.schema.system import FinancialSystem, Flags, Floats, Ints, summed
from knockon.simulation.core.accounting import Holdings, typed
from knockon.simulation.core.capital import either
from knockon.simulation.core.shocks import ShockLosses

Facility = Literal["none", "par", "market"]
MARKED, TO_MATURITY, LOANS = TIERS = range(3)


class Tiers(NamedTuple):
    """At some prices, a row for each tier and a column for each bank.

    `raised` is the cash that the whole tier brings in, by sale or from the facility. `hidden` is
    the loss in it that capital does not yet bear, and `recycled` the loss that only regulatory
    capital does not. `marked_down`, by bank, is what those prices cost capital at once.
    """

    raised: Floats
    hidden: Floats
    recycled: Floats
    marked_down: Floats


class Paid(NamedTuple):
    """By bank, how an outflow is met. `sold` is the share of each tier that is sold."""

    cash: Floats
    drawn: Floats
    sold: Floats
    unpaid: Floats


@dataclass(frozen=True)
class Books:
    """The banks after the shock.

    Attributes:
        runnable, cash: By bank.
        locked: By bank, the hidden losses on what it cannot sell, such as contracts.
        holder, asset, tier: Of each holding.
        marked: Whether capital bears a fall in its price at once.
        amount, value, par: Its book amount before the shock, market value and amortised cost.
        hidden, recycled: The losses in it, as in `Tiers`.
    """

    facility: Facility
    runnable: Floats
    cash: Floats
    locked: Floats
    holder: Ints
    asset: Ints
    tier: Ints
    marked: Flags
    amount: Floats
    value: Floats
    par: Floats
    hidden: Floats
    recycled: Floats

    @cached_property
    def opening(self) -> Tiers:
        return self.at(np.zeros(len(self.value)))

    @cached_property
    def pledged(self) -> Flags:
        """By tier, as a column: whether it goes to the facility in place of being sold."""
        return np.array([[tier != LOANS and self.facility != "none"] for tier in TIERS])

    def at(self, fall: Floats) -> Tiers:
        """After each holding has lost the share `fall` of its market value."""
        lost, size = self.value * fall, len(self.cash)
        at_par = (self.tier != LOANS) & (self.facility == "par")
        raised, hidden, recycled = (
            summed(self.tier * size + self.holder, each, len(TIERS) * size).reshape(-1, size)
            for each in (
                np.where(at_par, self.par, self.value - lost),
                self.hidden + lost * ~self.marked,
                self.recycled,
            )
        )
        return Tiers(raised, hidden, recycled, summed(self.holder, lost * self.marked, size))

    def pay(self, outflow: Floats, tiers: Tiers) -> Paid:
        cash = np.minimum(outflow, self.cash)
        earlier = np.cumsum(tiers.raised, axis=0) - tiers.raised
        needed = np.maximum(outflow - cash - earlier, 0)
        taken = np.minimum(needed, tiers.raised)
        # A tier that is worth nothing is gone as soon as it is needed.
        used = np.divide(taken, tiers.raised, (needed > 0) * 1.0, where=tiers.raised > 0)
        drawn = (taken * self.pledged).sum(axis=0)
        return Paid(cash, drawn, used * ~self.pledged, needed[-1] - taken[-1])

    def of_holdings(self, by_tier: Floats) -> Floats:
        return np.asarray(by_tier[self.tier, self.holder])

    def outflow_that_costs(self, limit: Floats, losses: Floats) -> Floats:
        """The least outflow whose sales realise `limit` of each tier's `losses`; or infinity."""
        raised, losses = self.opening.raised, losses * ~self.pledged
        start = self.cash + np.cumsum(raised, axis=0) - raised
        left = limit - (np.cumsum(losses, axis=0) - losses)
        reached = (losses > 0) & (left <= losses)
        within = np.clip(left / np.where(reached, losses, 1), 0, 1)
        least = np.where(reached, start + within * raised, np.inf).min(axis=0)
        return np.where(limit > 0, least, 0.0)


def open_books(
    system: FinancialSystem,
    sheets: balance.BalanceSheets,
    hit: ShockLosses,
    facility: Facility,
    notes: list[str],
) -> Books:
    held, size = Holdings.of(system, notes), len(system.institutions)
    tier = np.select([held.loan, held.at_cost], [LOANS, TO_MATURITY], MARKED)
    on_htm, unplaced = _spread(system, held, "unrealised_loss_htm", tier == TO_MATURITY, notes)
    on_afs, _ = _spread(system, held, "unrealised_loss_afs", held.for_sale & ~held.loan, notes)
    marked, fall, repriced = held.at_once(hit.point.line), hit.price_fall, np.zeros(len(tier))
    if rates := hit.rates:
        fall, repriced = fall - rates.price_fall, rates.lost
        unplaced += rates.hidden - summed(held.holder, repriced * ~marked, size)
    carried = np.maximum(held.amount * (1 - fall[held.asset]) - repriced * marked, 0)
    unseen = np.minimum(on_htm + repriced * ~marked, carried)
    cash = either(typed(system.institutions, "cash_and_balances", low=0), system.figure("cash"))
    runnable = _runnable(system, sheets, notes)
    cases = {
        "No cash is reported for {}, so it is taken as zero.": np.isnan(cash),
        "With no holdings, {} can pay only from cash.": np.bincount(held.holder, None, size) == 0,
    }
    notes += balance.noted(system, {text: who & (runnable > 0) for text, who in cases.items()})
    return Books(
        facility,
        runnable,
        np.nan_to_num(cash),
        unplaced,
        held.holder,
        held.asset,
        tier,
        marked,
        amount=held.amount,
        value=carried - unseen,
        par=held.amount + on_afs,
        hidden=unseen + on_afs * (held.opted_out & held.regulatory),
        recycled=(on_afs + repriced * marked) * (held.opted_out & ~held.regulatory),
    )


def _spread(
    system: FinancialSystem, held: Holdings, column: str, among: Flags, notes: list[str]
) -> tuple[Floats, Floats]:
    """A reported loss, shared among some of each bank's holdings; and the rest, by bank."""
    reported = np.nan_to_num(typed(system.institutions, column))
    base = summed(held.holder, held.amount * among, len(reported))
    unplaced = reported * (base == 0)
    note = f"The {column} of {{}} is never realised: no holding has that accounting."
    notes += balance.noted(system, {note: unplaced != 0})
    return (reported / np.where(base > 0, base, np.inf))[
        held.holder
    ] * held.amount * among, unplaced


def _runnable(system: FinancialSystem, sheets: balance.BalanceSheets, notes: list[str]) -> Floats:
    own, every = typed(system.institutions, "runnable_deposits", low=0), system.figure("deposits")
    runnable = either(own, every)
    if np.isnan(runnable).all():
        raise InputError(
            "A bank run needs the column runnable_deposits, or else deposits, in the institutions. "
            "Load it, or choose another model."
        )
    owed = sheets.total_assets * (1 + balance.ROUNDING) - sheets.equity - sheets.floor
    cases = {
        "Assumed: with no runnable_deposits, all deposits can run at {}.": (
            np.isnan(own) & ~np.isnan(every)
        ),
        "With no deposits reported, there is no run on {}.": (
            np.isnan(runnable) & balance.banks(system)
        ),
        "The deposits that can run exceed total assets less equity at {}.": runnable > owed,
    }
    notes += balance.noted(system, cases)
    return np.nan_to_num(runnable)
