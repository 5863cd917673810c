"""The model bound to a system."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from knockon.schema.errors import InputError
from knockon.schema.system import Flags, Floats, Ints
from knockon.simulation.core.price_impact import collapsed
from knockon.simulation.core.rounds import Ending, Engine, Harm, Round, Rounds, not_converged
from knockon.simulation.models.fire_sale import rounds
from knockon.simulation.models.fire_sale.rounds import Opening, State


@dataclass(frozen=True, eq=False)
class Sales(Engine):
    """Every price opens at 1, so quantities are opening values. `fixed` is the model's `rounds`."""

    opening: Opening
    price_fall: Floats
    names: tuple[str, ...]
    fixed: int | None
    limit: int

    @property
    def holder(self) -> Ints:
        """The institution row of each holding, beside `opening.asset`."""
        start = self.opening.start
        return np.repeat(np.arange(len(start) - 1, dtype=np.int64), np.diff(start))

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        return self.played(rounds.blank(self.opening), direct, active)

    def played(self, state: State, direct: Floats, active: Flags) -> Rounds:
        """The rounds, which leave their balance sheets in `state`."""
        opening = self.opening
        direct, price_fall, active = self._scenario(direct, active, opening.equity.shape)
        rounds.shock(opening, state, direct, price_fall)
        shocked = state.equity.copy()
        for now in itertools.count():
            ordered = rounds.decide(opening, state, active, now)
            sold = state.sold.sum() / opening.quantity.sum()
            yield Round(state.equity, state.default_round >= 0, prices=state.price, sold=sold)
            if not ordered or now + 1 == self.fixed:
                break
            rounds.clear(opening, state)
        harm = Harm(self.holder, opening.asset, "fire_sale", state.harm)
        notes = collapsed(self.names, state.price, state.shocked_price)
        sales = (self.holder, opening.asset, opening.quantity - state.quantity)
        return Ending({"loss_fire_sale": shocked - state.equity}, [harm], notes, not ordered, sales)

    def many(self, direct: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        opening, shape = self.opening, (len(direct), len(self.opening.equity))
        equity, defaulted = np.empty(shape), np.empty(shape, np.bool_)
        converged, most = np.empty(len(direct), np.bool_), min(self.limit + 1, self.fixed or 2**62)
        scenarios = self._scenario(direct, active, shape)
        rounds.scenarios(
            opening, rounds.blank(opening), *scenarios, most, equity, defaulted, converged
        )
        if not converged.all() and most != self.fixed:
            raise not_converged(self.limit)
        return equity, defaulted

    def _scenario(
        self, loss: Floats, active: Flags | None, shape: tuple[int, ...]
    ) -> tuple[Floats, Floats, Flags]:
        """The arrays as the kernels need them, which check no bounds."""
        loss, fall = np.ascontiguousarray(loss, np.float64), np.array(self.price_fall, np.float64)
        active = np.ones(shape, bool) if active is None else np.ascontiguousarray(active, np.bool_)
        if (loss.shape, active.shape, fall.shape) != (shape, shape, self.opening.slope.shape):
            raise InputError("Give a loss for each institution, and a fall for each asset.")
        if not (np.isfinite(loss).all() and (np.isfinite(fall) & (fall <= 1)).all()):
            raise InputError("Losses must be finite, and a fall in price a share of at most 1.")
        return loss, fall, active
