"""What a model does with no shock at all, which must not be taken for the shock's doing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from knockon.schema.balance import ROUNDING
from knockon.schema.errors import counted
from knockon.schema.system import Flags, Floats
from knockon.simulation.core.case import Case, bound
from knockon.simulation.core.rounds import Engine
from knockon.simulation.core.shocks import Shock


@dataclass(frozen=True)
class Baseline:
    """Each institution's `loss` and default with no shock. Unless `converged`, they are too low."""

    loss: Floats
    defaulted: Flags
    converged: bool

    @property
    def note(self) -> str:
        at_least = "" if self.converged else "at least "
        defaults = counted(int(self.defaulted.sum()), "default")
        return (
            f"WITH NO SHOCK AT ALL, this model already gives {at_least}"
            f"{defaults} and losses of {self.loss.sum():,.6g}."
            " They come from the balance sheets and the model's settings. Judge the scenario by "
            "what it adds to them."
        )


@runtime_checkable
class Unshocking(Protocol):
    def unshocked(self) -> Engine | None:
        """The engine with no shock bound into it, if that is quicker than binding again."""


def of(case: Case) -> Baseline | None:
    """None if nothing happens without a shock, as should be."""
    engine, size, book = case.engine, len(case.sheets.equity), case.book
    if raised := case.plan.rwa_after is not None and case.plan.fails_at != "insolvency":
        opening = replace(case.capital, rwa_after=case.capital.rwa)
        book = replace(book, floor=opening.floor(case.system, case.plan.fails_at))
    if case.hit.in_engine or case.hit.column or raised:  # an engine is bound to those
        at_hand = engine.unshocked() if isinstance(engine, Unshocking) and not raised else None
        point = case.hit.point._replace(rwa_after=None)
        calm = Shock(point=point).on(case.system, case.system, book, case.plan.model.traded)
        engine = at_hand or bound(case.plan, case.system, book, calm)[0]
    trace = engine.one(np.zeros(size))
    loss, defaulted = trace.contagion_loss, trace.default_round >= 0
    if defaulted.any() or (np.abs(loss) > ROUNDING * case.book.total_assets).any():
        return Baseline(loss, defaulted, trace.converged)
    return None


def notes(case: Case) -> list[str]:
    found = of(case)
    return [found.note] if found else []
