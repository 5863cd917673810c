"""Turn the options of a stress run, and any scenario file, into a plan."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from knockon.loaders import curves
from knockon.loaders import shocks as shock_tables
from knockon.loaders.core.grid import Dialect
from knockon.schema import filters
from knockon.schema.errors import InputError, listed
from knockon.schema.options import PART_OPTIONS, Options, checked
from knockon.schema.selection import Selection, Settled
from knockon.schema.system import FinancialSystem, require_system
from knockon.schema.vocabulary import RATE_SHAPES, as_names
from knockon.simulation.core import repricing, yields
from knockon.simulation.core.case import STORED_BUFFERS, Plan
from knockon.simulation.core.model import MODELS, Model, configured
from knockon.simulation.core.repricing import RateShock
from knockon.simulation.core.rounds import MAX_ROUNDS
from knockon.simulation.core.shocks import FailurePoint, Shock

log = logging.getLogger(__name__)


def merged(model: Model | str | None, options: Options) -> dict[str, Any]:
    """The scenario file's options, overridden by those given directly.

    All that choose a part are then in `where`.
    """
    given = _with_scenario(checked({"model": model, **options}))
    if part := {name: given.pop(name) for name in PART_OPTIONS if name in given}:
        given["where"] = Selection.of(**part)
    return given


def _with_scenario(given: dict[str, Any]) -> dict[str, Any]:
    if "scenario" not in given:
        return given
    from knockon.loaders import scenario

    filed = checked(scenario.read(Path(given.pop("scenario")).expanduser()))
    model = given.get("model")
    same = isinstance(model, str) and MODELS[filed.get("model", model)] is MODELS[model]
    if model and not same and filed.pop("settings", None) is not None:
        log.warning("The scenario's [settings] are not used, since another model is given.")
    return filed | given | {"settings": filed.get("settings", {}) | dict(given.get("settings", {}))}


def on_one_network(given: Mapping[str, Any], first: Callable[[], Any]) -> dict[str, Any]:
    """For many networks: neighbours differ between them, so those in the `first` are taken."""
    where = Selection.of(given.get("where"))
    if (
        where.around
        and not isinstance(where, Settled)
        and isinstance(one := first(), FinancialSystem)
    ):
        return {**given, "where": Settled.on(one, where)}
    return dict(given)


def plan(system: FinancialSystem, given: Mapping[str, Any], model: str = "eisenberg-noe") -> Plan:
    """`model` is the one to use if `given` names none."""
    require_system(system)
    losses: dict[str, float] = {}
    fractions: dict[str, float] = {}
    if "shocks" in given:
        dialect = Dialect.of(None, given.get("decimal"))
        losses, fractions = shock_tables.read(given["shocks"], system, dialect)
    point = FailurePoint(given.get("fails_at", "insolvency"), given.get("rwa_after"))
    shock = Shock(
        fail=tuple(given.get("fail", ())),
        loss=losses,
        fraction=fractions,
        column=given.get("losses"),
        everyone=given.get("fraction", 0.0),
        groups=dict(given.get("groups", {})),
        prices=dict(given.get("prices", {})),
        rate_shock=_rate_shock(system, given) if "rate_shock" in given else None,
        point=point,
        scale=given.get("scale", 1.0),
        volatility=given.get("volatility", 0.0),
        correlation=given.get("correlation", 0.0),
    )
    return Plan(
        model=configured(given.get("model", model), given.get("settings", {})),
        shock=shock,
        where=Selection.of(given.get("where")),
        buffers=bool(given.get("buffers")),
        fails_at=point.line,
        rwa_after=point.rwa_after,
        seed=given.get("seed", 0),
        max_rounds=given.get("max_rounds", MAX_ROUNDS),
    )


def _rate_shock(system: FinancialSystem, given: Mapping[str, Any]) -> RateShock:
    """Text is a shape's name if it can be, and otherwise a file."""
    value = given["rate_shock"]
    if isinstance(value, int | float):
        return RateShock(yields.Parallel(value))
    currency = system.provenance.currency
    if isinstance(value, str) and (shape := yields.Shape.named(value, currency or "USD")):
        note = f"Assumed: the data has no currency, so {shape.name} has the sizes for USD."
        return RateShock(shape, (note,) * (not currency and ":" not in value))
    if isinstance(value, str | PurePath) and not (value := Path(value).expanduser()).is_file():
        raise InputError(
            f"The rate shock {str(value)!r} is neither a file, nor a number such as 0.02, nor one "
            f"of {listed(RATE_SHAPES, 6)}."
        )
    points = curves.read(value, Dialect.of(None, given.get("decimal")))
    return RateShock(yields.Curve(**points))


def data_used(
    given: Mapping[str, Any], model: str = "eisenberg-noe"
) -> tuple[list[str], list[str]]:
    """The contracts' columns that a run reads, and the stored results that it may."""
    chosen = given.get("model", model)
    chosen = MODELS[chosen] if isinstance(chosen, str) else configured(chosen, {})
    of_shock = repricing.USES if "rate_shock" in given else ()
    declared = (name.partition(".") for name in (*chosen.needs, *chosen.uses, *of_shock))
    columns = [(table, column) for table, _, column in declared if column]
    values = chosen.described() if isinstance(chosen, Model) else {}
    named = [*values.values(), *given.get("settings", {}).values()]
    named += [column for table, column in columns if table == "institutions"]
    named += [each.key for each in filters.read(given.get("groups", ()))]
    return (
        [column for table, column in columns if table == "contracts"],
        [name for name in named if isinstance(name, str)]
        + [*STORED_BUFFERS] * given.get("buffers", 0),
    )


def ids_named(runs: Sequence[Mapping[str, Any]], grid: Any = None) -> set[str] | None:
    """The ids that the options of some runs may name; None if they can bear on anyone."""
    axes = grid if isinstance(grid, Mapping) else {}
    tried = {
        key: [v] if isinstance(v, str) or not isinstance(v, Iterable) else v
        for key, v in axes.items()
    }
    ids = {name for value in tried.get("fail", ()) for name in as_names(value)}
    values = [value for each in tried.values() for value in each]
    for given in runs:
        model = given.get("model", "eisenberg-noe")
        kind = MODELS[model] if isinstance(model, str) else type(configured(model, {}))
        adds_capital = given.get("buffers") or kind.recapitalised is not Model.recapitalised
        if adds_capital or "shocks" in given or given.get("groups"):
            return None
        ids.update(given.get("fail", ()))
        values += given.get("settings", {}).values()
        values += model.described().values() if isinstance(model, Model) else ()
    return ids.union(*(value for value in values if isinstance(value, Mapping)))
