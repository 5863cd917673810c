"""The rounds of a run.

Round 0 is the shock, the first withdrawals and the sales that pay for them. Each later round takes
the failures, sales and capital of the one before, and from them works out credit losses, prices and
further withdrawals. All of a bank's sales are then valued afresh, at the new prices.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from knockon.display.tables import plain
from knockon.schema.balance import BalanceSheets
from knockon.schema.system import Flags, Floats, Ints, summed
from knockon.simulation.core.credit import GeneralCredit
from knockon.simulation.core.network import ZERO
from knockon.simulation.core.price_impact import price_after
from knockon.simulation.core.rounds import Ending, Engine, Harm, Round, Rounds, not_converged
from knockon.simulation.models.bank_run.books import Books, Paid

# The system is at rest when no price or share withdrawn would move by more than this.
_AT_REST = 1e-12
# The channel of each tier's sales
SALES = ("sold_marked", "sold_to_maturity", "sold_loans")


@dataclass(frozen=True)
class Markets:
    """Each asset's `market`, each market's `slope`, and each asset's price after the shock."""

    form: int
    market: Ints
    slope: Floats
    shocked: Floats

    def prices(self, asset: Ints, sold: Floats) -> Floats:
        """Of each asset after these sales, from 1 before any."""
        volumes = summed(self.market[asset], sold, len(self.slope))
        after = [price_after(self.form, *each) for each in zip(self.slope, volumes, strict=True)]
        return np.asarray(np.array(after)[self.market])


@dataclass(frozen=True)
class Flight:
    """The share of its runnable deposits that each bank loses, by reason.

    `like` is the failed bank that it most resembles, and so the source of the `panic`.
    """

    first: Floats
    weak_capital: Floats
    panic: Floats
    like: Ints

    @property
    def share(self) -> Floats:
        return np.minimum(self.first + self.weak_capital + self.panic, 1)


@dataclass(frozen=True)
class Run(Engine):
    """The model bound to a system. `first` is each bank's `run_share`.

    `headroom` is its regulatory capital above the line at which it fails; infinite if it has none.
    """

    books: Books
    sheets: BalanceSheets
    headroom: Floats
    credit: GeneralCredit
    markets: Markets | None
    first: Floats
    safe_ratio: Floats
    panic: float
    limit: int

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        books, sheets, size = self.books, self.sheets, len(direct)
        shock, zero = direct + self.credit.on_holdings, ZERO * sheets.total_assets
        flight = Flight(self.first, np.zeros(size), np.zeros(size), np.full(size, -1))
        failed, cause = np.zeros(size, bool), np.full(size, "", object)
        price, tiers = np.ones(len(self.markets.market) if self.markets else 0), books.opening
        claims = Round(np.zeros(size), failed, np.zeros(size))
        while True:
            assert claims.loss is not None
            outflow = flight.share * books.runnable
            paid = books.pay(outflow, tiers)
            realised, recycled = (
                (paid.sold * t).sum(axis=0) for t in (tiers.hidden, tiers.recycled)
            )
            loss = realised + tiers.marked_down + claims.loss
            left = np.minimum(sheets.equity, self.headroom - recycled) - shock - loss
            tests = {
                "insolvent": sheets.equity + sheets.floor <= 0,
                "shock": sheets.equity - shock <= zero,
                "contagion": (left <= zero) & (left + claims.loss > zero) & (paid.unpaid <= zero),
                "run_losses": left <= zero,
                "illiquid": paid.unpaid > zero,
            }
            new = ((left <= zero) | tests["illiquid"]) & active & ~failed
            cause[new] = np.select([*tests.values()], [*tests], "")[new]
            failed = failed | new
            equity = sheets.equity - shock - loss
            yield Round(
                np.where(np.abs(equity) > zero, equity, 0.0),
                failed,
                loss,
                partial(self._story, flight, paid, price, claims),
                self.markets.shocked * price if self.markets else None,
            )
            hidden = ((1 - paid.sold) * tiers.hidden).sum(axis=0) + books.locked
            fled = self._fled(flight, equity + sheets.floor - hidden, new, failed)
            passed = self._passed_on(direct + loss - claims.loss, failed, active)
            quoted = self._quoted(price, paid, active)
            assert passed.loss is not None
            moves = (
                fled.share - flight.share,
                price - quoted,
                (passed.loss - claims.loss) / self._size,
            )
            if not any((np.abs(move) > _AT_REST).any() for move in moves):
                break
            flight, claims, price = fled, passed, quoted
            tiers = books.at(1 - price[books.asset]) if self.markets else tiers
        details = {
            "default_cause": cause,
            "outflow": outflow,
            "sold": (paid.sold * tiers.raised).sum(axis=0),
            "facility_drawn": paid.drawn,
            "unpaid": paid.unpaid,
            "loss_realised": realised,
            "loss_fire_sale": tiers.marked_down,
            "loss_credit": claims.loss,
            "recycled_loss": recycled,
        }
        sales = (books.holder, books.asset, books.of_holdings(paid.sold) * books.amount)
        notes = [self._account(outflow, paid, realised)]
        return Ending(details, notes=notes, sales=sales if self.markets else None)

    @property
    def _size(self) -> Floats:
        return np.where(self.sheets.total_assets > 0, self.sheets.total_assets, 1)

    def _fled(self, flight: Flight, at_market: Floats, new: Flags, failed: Flags) -> Flight:
        """Deposits do not come back, and no more leave a bank that has been closed."""
        short = np.nan_to_num(np.clip(1 - at_market / self._size / self.safe_ratio, 0, 1))
        weak = np.maximum(flight.weak_capital, short * ~failed)
        panic, like = flight.panic.copy(), flight.like.copy()
        if self.panic and new.any():
            hidden = self.books.opening.hidden.sum(axis=0) + self.books.locked
            traits = np.maximum([self.books.runnable, hidden], 0) / self._size
            for row in np.flatnonzero(new & (self.books.runnable > 0)).tolist():
                scare = self.panic * _likeness(traits, row) * ~failed
                like[scare > panic], panic = row, np.maximum(panic, scare)
        return Flight(flight.first, weak, panic, like)

    def _passed_on(self, lost: Floats, failed: Flags, active: Flags) -> Round:
        """The losses on contracts, once these banks have failed for whatever reason."""
        credit = replace(self.credit, loss_rate=lambda equity, outside: failed.astype(np.float64))
        # Only shares that banks hold in each other take more than one step to settle.
        steps = credit.rounds(lost, active)
        settled = deque(islice(steps, self.limit + 2), 1)[0]
        if next(steps, None):
            raise not_converged(self.limit)
        return settled

    def _quoted(self, price: Floats, paid: Paid, active: Flags) -> Floats:
        if not self.markets:
            return price
        sold = self.books.of_holdings(paid.sold * active) * self.books.value
        return np.minimum(price, self.markets.prices(self.books.asset, sold))

    def _story(
        self, flight: Flight, paid: Paid, price: Floats, claims: Round, failing: Flags
    ) -> Iterator[Harm]:
        books, rows = self.books, np.flatnonzero(failing)
        weak = np.minimum(flight.weak_capital, 1 - flight.first)
        for channel, source, amount in (
            ("run", -1, flight.first * books.runnable),
            ("weak_capital", -1, weak * books.runnable),
            (
                "panic",
                flight.like[rows],
                np.minimum(flight.panic, 1 - flight.first - weak) * books.runnable,
            ),
            ("cash", -1, paid.cash),
            ("facility", -1, paid.drawn),
            ("unpaid", -1, paid.unpaid),
        ):
            yield Harm(rows, source, channel, amount[rows])
        own, sold = failing[books.holder], books.of_holdings(paid.sold)
        lost = books.value * (1 - price[books.asset] if self.markets else 0)
        sales = sold * (books.value - lost)
        by_holding = {channel: sales * (books.tier == n) for n, channel in enumerate(SALES)} | {
            "realised": sold * (books.hidden + lost * ~books.marked),
            "recycled": sold * books.recycled * np.isfinite(self.headroom)[books.holder],
            "fire_sale": lost * books.marked,
        }
        for channel, amount in by_holding.items():
            some = own & (amount > 0)
            yield Harm(books.holder[some], books.asset[some], channel, amount[some])
        yield from claims.harms(failing) if claims.harms else ()

    def _account(self, outflow: Floats, paid: Paid, realised: Floats) -> str:
        said = (
            f"Depositors ask for {plain(outflow.sum())}, of which {plain(paid.unpaid.sum())} "
            f"cannot be paid. Sales realise {plain(realised.sum())}, counted as contagion_loss."
        )
        drawn = f" {(paid.drawn > 0).sum():,} draw {plain(paid.drawn.sum())} from the central bank."
        return said + drawn * (self.books.facility != "none")


def _likeness(traits: Floats, row: int) -> Floats:
    """From 0 to 1: over the traits, the product of the smaller value over the larger."""
    low, high = (pick(traits, traits[:, [row]]) for pick in (np.minimum, np.maximum))
    return np.asarray(np.divide(low, high, np.ones(traits.shape), where=high > 0).prod(axis=0))
