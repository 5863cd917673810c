"""The model bound to a system."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from knockon.schema.errors import InputError
from knockon.schema.system import Flags, Floats
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.core.rounds import Ending, Engine, Harm, Round, Rounds, not_converged
from knockon.simulation.models.credit_funding import rounds
from knockon.simulation.models.credit_funding.rounds import ITEMS, OUTFLOW, Opening, State


@dataclass(frozen=True, eq=False)
class Cascade(Engine):
    """Those that have failed go on bearing losses, which are not capped at their cushion."""

    opening: Opening
    floor: Floats
    on_holdings: Floats
    limit: int

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        net, state = self.opening, State.of(self.opening)
        shock, active = self._scenario(direct, active, net.cushion.shape)
        done, count = 0, rounds.begin(net, state, shock, active)
        cause = np.where(state.failed & (net.cushion + self.floor > 0), "shock", "insolvent")
        while True:
            on_sales = rounds.funding_loss(state.outflow, net.surplus, net.saleable, net.discount)
            equity = self._equity(shock, state.credit + on_sales)
            new = state.queue[done:count]
            cause[new[equity[new] > 0]] = "illiquid"
            harms = partial(self._harms, state, done, on_sales, equity > 0)
            yield Round(equity, state.failed, state.credit + on_sales, harms)
            if (net.start[new] == net.start[new + 1]).all():
                break
            done, count = count, rounds.advance(net, state, shock, active, done, count)
        losses = {"loss_credit": state.credit, "loss_funding": on_sales}
        return Ending({"default_cause": cause, **losses, "funding_withdrawn": state.outflow})

    def many(self, direct: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        net, shape = self.opening, (len(direct), len(self.on_holdings))
        shocks, active = self._scenario(direct, active, shape)
        loss, failed = np.empty(shape), np.empty(shape, bool)
        if not rounds.scenarios(net, State.of(net), shocks, active, self.limit, loss, failed):
            raise not_converged(self.limit)
        return self._equity(shocks, loss), failed

    def failing_each(self, direct: Floats, span: tuple[int, int]) -> tuple[Floats, Floats]:
        """See `each_failure.Itemising`."""
        net, size = self.opening, len(self.on_holdings)
        shock, active = self._scenario(direct, None, (size,))
        base, suffered = np.zeros((2, size, ITEMS))
        scratch = active, np.zeros(size, bool), np.zeros(size + 1, np.uint32), np.zeros(size), base
        found = np.zeros((span[1] - span[0], ITEMS)), suffered
        states = State.of(net), rounds.Collapse.of(net)
        if not rounds.failing_each(net, *states, shock, scratch, span, self.limit, *found):
            raise not_converged(self.limit)
        return found

    def _scenario(
        self, direct: Floats, active: Flags | None, shape: tuple[int, ...]
    ) -> tuple[Floats, Flags]:
        """The arrays as the kernels need them, which check no bounds."""
        active = np.ones(shape, bool) if active is None else np.array(active, bool, order="C")
        if direct.shape != shape or active.shape != shape:
            raise InputError("Give a loss for each institution.")
        return np.ascontiguousarray(direct + self.on_holdings), active

    def _equity(self, shock: Floats, loss: Floats) -> Floats:
        equity = self.opening.cushion - shock - loss
        return np.where(np.abs(equity) <= self.opening.zero, 0.0, equity)

    def _harms(
        self, state: State, done: int, on_sales: Floats, solvent: Flags, asked: Flags
    ) -> Iterator[Harm]:
        """The losses of the insolvent, and the outflows of the illiquid, by who had failed."""
        net = self.opening
        source = np.repeat(np.arange(len(asked)), np.diff(net.start))
        place = np.r_[np.full(len(asked), done), -1]
        place[state.queue[:done]] = np.arange(done)
        dealt = (place[net.partner] < place[source]) & (place[source] < done)
        dealt &= asked[net.victim] & (net.amount > 0)
        row, kind, amount = net.victim[dealt], net.kind[dealt], net.amount[dealt]
        funding, lost = kind >= OUTFLOW, ~solvent[row]
        sales = funding & lost
        amount[sales] *= on_sales[row[sales]] / state.outflow[row[sales]]
        channel = np.array([*LAYERS, *["funding_sales"] * OUTFLOW])[kind]
        channel[~lost] = "funding"
        yield Harm(row, source[dealt], channel, amount * (funding | lost))
