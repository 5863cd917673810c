"""Run the clearing for one shock with its history, or for many without."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from knockon.schema.errors import counted
from knockon.schema.system import Flags, Floats
from knockon.simulation.core import leaping, solver
from knockon.simulation.core.credit import Claims
from knockon.simulation.core.rounds import Ending, Engine, Harm, Round, Rounds, not_converged
from knockon.simulation.models.optimising_banks.clearing import (
    TOLERANCE,
    Books,
    Calls,
    Run,
    call_in,
    clear_all,
    pass_on,
    respond,
)


@dataclass(frozen=True)
class Clearing(Engine):
    """Losses that travel along contracts and through the price of non-liquid assets."""

    credit: Claims
    books: Books
    calls: Calls
    # By institution, the risk weights of non-liquid assets and of claims
    weights: tuple[Floats, Floats]
    limit: int

    def many(self, direct: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        net, size, on_holdings = self.credit.network, direct.shape[1], self.credit.on_holdings
        shocks = np.ascontiguousarray(direct + on_holdings if on_holdings.any() else direct, float)
        active = np.ones((1, size), bool) if active is None else np.ascontiguousarray(active)
        equity, failed = np.empty_like(shocks), np.empty(shocks.shape, bool)
        work = (net, self.books, self.calls, solver.State.of(net), Run.of(size))
        if not clear_all(*work, shocks, active, self.limit, equity, failed):
            raise not_converged(self.limit)
        return equity, failed

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        net, books = self.credit.network, self.books
        state, run = solver.State.of(net), Run.of(len(direct))
        run.shock[:], run.active[:] = direct + self.credit.on_holdings, active
        run.held[:] = np.maximum(books.nonliquid - run.shock, 0) * (books.nonliquid > 0)

        def harms(failing: Flags) -> Iterator[Harm]:
            yield from self.credit.lost(state.rate)(failing)
            # No table lists the non-liquid assets, so this loss has no source.
            yield Harm(np.flatnonzero(failing), -1, "mark_to_market", on_price[failing])

        price, called = 1.0, np.zeros(len(direct))
        for number in itertools.count(1):
            lower, _ = respond(net, books, run, state.loss, price)
            if self.calls.hoarding:
                lower = call_in(net, books, self.calls, run, price, called)
            on_price, sold = run.marked - run.shock, run.sold.sum() / (books.nonliquid.sum() or 1)
            yield Round(run.equity, run.failed, on_price + state.loss, harms, sold=sold)
            if not pass_on(net, state, run, 1) and price - lower <= TOLERANCE:
                break
            if leaping.due(number):
                leaping.leap(net, state, run.marked, run.active)
            price = lower
        kept = price * (run.held - run.sold)
        weighted = self.weights[0] * kept + self.weights[1] * (books.claims - state.loss)
        details = {
            "loss_on_claims": state.loss,
            "loss_on_price": on_price,
            "nonliquid_after": kept,
            "capital_ratio_after": run.equity / np.where(weighted > 0, weighted, np.nan),
            "price_after": price,
        }
        unmet = called - self.calls.spare_cash - price * run.held > net.zero
        if self.calls.hoarding:
            details["called_in"] = called
        return Ending(details, notes=self._notes(run, unmet) + leaping.noted(number))

    def _notes(self, run: Run, unmet: Flags) -> list[str]:
        counts = {
            "The shock left {} no non-liquid assets, and so nothing to sell into the fire sale.": (
                (self.books.nonliquid > 0) & (run.held <= self.credit.network.zero)
            ),
            "In default for want of capital, but solvent and paying in full: {}.": (
                run.failed & (run.equity > 0)
            ),
            "Selling everything does not raise what is called in from {}. That is no default here, "
            "so the harm of hoarding may be understated.": unmet & ~run.failed,
        }
        return [
            text.format(counted(int(which.sum()), "bank"))
            for text, which in counts.items()
            if which.any()
        ]
