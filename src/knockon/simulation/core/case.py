"""A system, a model and a shock, checked and ready to run."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from knockon.schema import balance
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.selection import Selection, without_values
from knockon.schema.snapshots import remembered
from knockon.schema.system import FinancialSystem, Flags, Floats
from knockon.simulation.core import accounting, capital
from knockon.simulation.core.model import Model, check_data
from knockon.simulation.core.recapitalising import with_capital
from knockon.simulation.core.rounds import MAX_ROUNDS, Engine, Rounds
from knockon.simulation.core.shocks import Shock, ShockLosses

# What `knockon buffers` stores: equity to add, or a rate to add to the requirement.
STORED_BUFFERS = ("buffer_amount", "buffer_raises_requirement")


@dataclass(frozen=True)
class Plan:
    """Everything about a run but the system."""

    model: Model
    shock: Shock
    where: Selection
    buffers: bool = False
    seed: int = 0
    max_rounds: int = MAX_ROUNDS
    fails_at: str = "insolvency"
    rwa_after: float | str | None = None


@dataclass(frozen=True)
class Case:
    """A plan on the selected part of a system. `parameters` are enough to repeat it.

    The equity in `sheets`, and that which the engine gives, is the cushion: what is left above the
    point of failure. `book` has the whole of it. `capital_notes` go with the ratios.
    """

    plan: Plan
    system: FinancialSystem
    sheets: balance.BalanceSheets
    hit: ShockLosses
    engine: Engine
    parameters: dict[str, Any]
    notes: tuple[str, ...]
    book: balance.BalanceSheets
    capital: capital.Capital
    capital_notes: tuple[str, ...]


def prepare(whole: FinancialSystem, plan: Plan) -> Case:
    notes = [f"Assumed: {assumption}" for assumption in whole.provenance.assumptions]
    parameters = plan.model.described() | {
        "shock": plan.shock.described(),
        "where": plan.where.described(),
        "max_rounds": plan.max_rounds,
    }
    if plan.fails_at != "insolvency":
        parameters["fails_at"] = plan.fails_at
    if plan.rwa_after is not None:
        parameters["rwa_after"] = plan.rwa_after
    if plan.buffers:
        whole = _with_buffers(whole, parameters, notes)
    whole = plan.model.recapitalised(whole, notes)
    part = plan.where.apply(whole)
    if part is not whole:
        notes += plan.where.unjudged(whole)
        if cut := plan.where.contracts_cut(whole, part):
            notes.append(
                f"The selection makes {counted(cut, 'contract')} external: no longer netted, and "
                "with the rank and volatility of other external assets and liabilities."
            )
        left_out = set(whole.ids.difference(part.ids))
        if outside := sorted(left_out & set(plan.shock.fail)):
            raise InputError(f"The selection leaves out {listed(outside)}, which cannot then fail.")
        if unused := left_out & {*plan.shock.loss, *plan.shock.fraction}:
            notes.append(f"The selection leaves out {counted(len(unused), 'shocked institution')}.")
    for group in map(Selection.of, plan.shock.groups):
        notes += without_values(group, int(group.lacking(whole)[whole.ids.isin(part.ids)].sum()))
    model, selected = plan.model, part
    part = model.taking_part(selected, plan.shock, notes)
    # Copies, since a user's model may change what it is given.
    sheets, required, of_capital = copy.deepcopy(_opening(part, plan.rwa_after))
    notes += check_data(model, whole, part)
    hit = model.shock(selected, part, sheets, plan.shock.on(whole, part, sheets, model.traded))
    notes += [*hit.notes, *(accounting.loans_for_sale(part) if model.traded else ())]
    if model.own_ratios and hit.rates and hit.rates.spared.any():
        notes.append(
            f"Under {model.name}, capital ratios bear the losses on securities available for sale "
            "even at banks that opt out, so they fall further than under other models."
        )
    if plan.rwa_after is not None and "rwa_after" in model.results:
        raise InputError(f"{model.name} works out risk-weighted assets itself: drop --rwa-after.")
    if plan.fails_at != "insolvency":
        sheets = replace(sheets, floor=required.floor(part, plan.fails_at))
        notes += [*of_capital, f"Banks fail at their {plan.fails_at}, and not only at insolvency."]
    engine, caveats = bound(plan, part, sheets, hit)
    said = (*notes, *caveats)
    return Case(
        plan,
        part,
        _cushions(sheets),
        hit,
        engine,
        parameters,
        said,
        sheets,
        required,
        of_capital,
    )


@remembered
def _opening(
    system: FinancialSystem, rwa_after: float | str | None
) -> tuple[balance.BalanceSheets, capital.Capital, tuple[str, ...]]:
    sheets, notes = balance.complete(system), list[str]()
    return sheets, capital.of(system, sheets, rwa_after, notes), tuple(notes)


def bound(
    plan: Plan, system: FinancialSystem, book: balance.BalanceSheets, hit: ShockLosses
) -> tuple[Engine, list[str]]:
    """The plan's model as an engine that gives each institution's cushion."""
    whole = plan.model.own_ratios
    sheets = book if whole else _cushions(book)
    engine, notes = plan.model.bind(system, sheets, hit, plan.seed, plan.max_rounds)
    if whole and book.floor.any():
        engine = _AboveFloor(engine, book.floor, engine.limit)
    return engine, notes


def _cushions(book: balance.BalanceSheets) -> balance.BalanceSheets:
    return replace(book, equity=book.equity - book.floor)


@dataclass(frozen=True)
class _AboveFloor(Engine):
    """An engine that works on the whole of equity, made to give the cushion."""

    engine: Engine
    floor: Floats
    limit: int

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        rounds = self.engine.rounds(direct, active)
        try:
            while True:
                now = next(rounds)
                yield replace(now, equity=now.equity - self.floor)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]

    def many(self, direct: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        equity, defaulted = self.engine.many(direct, active)
        return equity - self.floor, defaulted


def _with_buffers(
    system: FinancialSystem, parameters: dict[str, Any], notes: list[str]
) -> FinancialSystem:
    amount, rate = map(system.figure, STORED_BUFFERS)
    if np.isnan([amount, rate]).all():
        raise InputError("There are no capital buffers to apply: first run `knockon buffers`.")
    as_equity = np.isnan(rate).all()
    added = np.nan_to_num(amount if as_equity else rate)
    by_id = dict(zip(system.ids[added > 0], added[added > 0].tolist(), strict=True))
    if as_equity:
        parameters["buffers"] = by_id
        notes.append(f"Capital buffers add {added.sum():,.6g} of equity, in place of outside debt.")
        return with_capital(system, added)
    parameters |= {"buffers": {}, "buffer_rates": by_id}
    notes.append(f"Capital buffers raise the combined_buffer of {counted(len(by_id), 'bank')}.")
    stated = capital.combined_buffer({name: system.figure(name) for name in capital.BUFFERS})
    return replace(system, institutions=system.institutions.assign(combined_buffer=stated + added))
