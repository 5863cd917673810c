"""What-ifs and rescues: what a policy does to a stress test, and the cheapest that works."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias, Unpack

from annotated_types import Gt

from knockon.analytics.rescue import planning
from knockon.analytics.rescue.problem import Goal
from knockon.analytics.what_if import change, comparison, same_shock
from knockon.api import plans, revising, selecting
from knockon.api.repeated_notes import held_back
from knockon.loaders import changes as change_files
from knockon.schema import progress
from knockon.schema.errors import InputError, warn_of
from knockon.schema.options import Options
from knockon.schema.parameters import Parameter, Size
from knockon.schema.system import FinancialSystem
from knockon.simulation.core.case import prepare
from knockon.simulation.core.model import Model
from knockon.simulation.runs import stress
from knockon.store import pulling
from knockon.store.connection import Connection

_One: TypeAlias = Mapping[str, Any] | os.PathLike[str] | str
Changes: TypeAlias = _One | Sequence[_One]


def what_if(
    system: FinancialSystem,
    changes: Changes,
    model: Model | str | None = None,
    **options: Unpack[Options],
) -> comparison.WhatIf:
    """Run a scenario on a system without and with some changes, and compare the two.

    The shock is measured in money on the baseline, and the changed system loses the same amounts.

    Args:
        system: It is not changed. The result has the changed one.
        changes: A TOML file, a dict with a `kind` and its parameters, or a list of either, which
            are made in order.
        model: As for `simulate`.
        **options: As for `simulate`.

    >>> import knockon, pandas as pd
    >>> banks = {"id": ["A"], "type": "bank", "total_assets": [100], "equity": [4]}
    >>> system = knockon.read({"institutions": pd.DataFrame(banks)})
    >>> knockon.what_if(system, {"kind": "add-capital", "amount": 2}, fraction=0.05)
    <WhatIf: 1 in default without the changes, 0 with them>
    """
    return compared(system, listed_changes(changes), plans.merged(model, options))


def rescue(
    system: FinancialSystem,
    model: Model | str | None = None,
    *,
    budget: float | None = None,
    goal: str = "unpaid",
    time_limit: float = 60.0,
    **options: Unpack[Options],
) -> planning.Rescue:
    """The injections that leave the least harm, or the least money that leaves none.

    It is exact under Eisenberg-Noe clearing, and a search under other models.

    Args:
        model: As for `simulate`.
        budget: The most to spend. With none, the goal is met in full.
        goal: The harm to remove: unpaid debt, defaults, or breaches of banks' capital minimum.
        time_limit: Seconds after which the best found is returned, with its gap.
        **options: As for `simulate`.
    """
    aim = Parameter.of("goal", Goal).checked(goal)
    budget = Parameter.of("budget", Size | None).checked(budget)
    time_limit = Parameter.of("time_limit", Annotated[float, Gt(0)]).checked(time_limit)
    case = prepare(system, plans.plan(system, plans.merged(model, options)))
    with held_back():
        found = planning.rescue(case, aim, budget, time_limit)
    warn_of(found.notes)
    return found


def stored(
    connection: Connection,
    name: str,
    changes: Changes,
    given: Mapping[str, Any],
    save_as: str | None,
) -> comparison.WhatIf:
    """A what-if on a dataset, kept as a revision if there is a name to `save_as`."""
    listed = listed_changes(changes)
    if save_as is not None:
        revising.check_new(connection, save_as)
    seen, given = pulling.pull(connection, name), selecting.pinned(connection, name, given)
    named = [v for each in listed for v in each.parameters.values() if isinstance(v, str)]
    results = list(dict.fromkeys([*plans.data_used(given)[1], *named]))
    found = compared(pulling.with_results(connection, seen, results), listed, given)
    if save_as is not None:
        # Scores and buffers are results of the original's, and no part of the revision's data.
        frame = found.system.institutions.drop(columns=list(seen.entry.results), errors="ignore")
        system = replace(found.system, institutions=frame, provenance=seen.system.provenance)
        revising.revise(connection, seen.entry, system, save_as, f"What if: {described(listed)}")
    return found


def listed_changes(changes: Changes) -> list[change.Change]:
    """Every change, read and checked."""
    given = changes if isinstance(changes, list | tuple) else [changes]
    if not given:
        raise InputError("Give at least one change.")
    if not any(isinstance(each, str | os.PathLike) for each in given):
        return change.checked("the list", given)
    found = []
    for place, each in enumerate(given, 1):
        if isinstance(each, str | os.PathLike):
            found += change.checked(str(each), change_files.read(Path(each).expanduser()))
        else:
            found += change.checked(f"item {place} of the list", [each])
    return found


def compared(
    system: FinancialSystem, changes: Sequence[change.Change], given: Mapping[str, Any]
) -> comparison.WhatIf:
    plan = plans.plan(system, given)
    amounts = [name for name in (plan.shock.column, plan.rwa_after) if isinstance(name, str)]
    ledger = change.apply(system, changes, amounts)
    said = f"The data is a what-if, and not as reported: {described(changes)}."
    about = replace(system.provenance, assumptions=(*system.provenance.assumptions, said))
    progress.report("Simulating")
    notes = list(ledger.notes)
    with held_back():
        case = prepare(system, plan)
        baseline = stress.require_converged(stress.run(case))
        ledger.system = replace(ledger.system, provenance=about)
        carried = same_shock.carried(system, case, ledger, notes)
        try:
            changed = stress.require_converged(stress.run(prepare(ledger.system, carried)))
        except InputError as error:
            raise InputError(f"After the changes: {error}") from error
    if plan.shock.described().keys() - {"prices", "rate_shock", "scale"}:
        notes.append("The shock is measured on the baseline: each loses the same on both sides.")
    for own, other, side in ((baseline, changed, "Baseline"), (changed, baseline, "Changed")):
        notes += [n if n in other.notes else f"{side}: {n}" for n in own.notes if said not in n]
    found = comparison.compare(baseline, changed, ledger, list(dict.fromkeys(notes)))
    warn_of(found.notes)
    return found


def described(changes: Sequence[change.Change]) -> str:
    """'add-capital (amount=5, who=A), then merge (...)'."""

    def brief(value: Any) -> str:
        if not isinstance(value, list | Mapping):
            return f"{value:.10g}" if isinstance(value, float) else str(value)
        if len(value) > 5:
            return f"{len(value):,} given"
        is_list = isinstance(value, list)
        return " ".join(value if is_list else (f"{k}:{brief(v)}" for k, v in value.items()))  # type: ignore[union-attr]

    texts = []
    for each in changes:
        given = ", ".join(f"{name}={brief(value)}" for name, value in each.parameters.items())
        texts.append(each.kind.name + f" ({given})" * bool(given))
    return ", then ".join(texts)
