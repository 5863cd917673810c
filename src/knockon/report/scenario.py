"""A run's shock and model, in plain words, for reports and the workbench."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon.api import choices
from knockon.display.numbers import Unit, given_percent
from knockon.report.wording import joined, names_of, sentence, short, term
from knockon.schema.errors import counted
from knockon.schema.options import OPTIONS
from knockon.schema.parameters import Parameter, recorded

if TYPE_CHECKING:
    from knockon.api.views import StoredRun, Views
    from knockon.report.facts import Facts

# What a run records beside the parameters of its model.
_OF_THE_RUN = {"shock", "where", "max_rounds", "buffers", "draws", "level", "grid", "pool"}
_OF_THE_RUN |= {"networks", "interval", "reconstruction", "method", "model", "seed", "version"}
_GRID_NAMES = {"everyone": "fraction"}
_MOST_NAMED = 3


def settings(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in parameters.items() if key not in _OF_THE_RUN}


def options(model: str, parameters: Mapping[str, Any]) -> dict[str, Parameter]:
    """Those among the `settings` that are options of the run, and no parameter of the model."""
    own = {each.name for each in choices.model(model).parameters}
    return {key: OPTIONS[key] for key in settings(parameters) if key in OPTIONS.keys() - own}


def axes(parameters: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The values that a grid tries for each of its keys."""
    points = parameters.get("grid", [{}])
    return {key: list(dict.fromkeys(point[key] for point in points)) for key in points[0]}


def described(facts: Facts, run: StoredRun) -> str:
    about, shock = run.description, _scenario(run.model, run.parameters, facts.names, facts.unit)
    model = f"The model is “{about.title}”. {about.summary}"
    return " ".join(filter(None, (shock, model, _chosen(run.model, run.parameters))))


def of_score(facts: Facts, recipe: Mapping[str, Any]) -> str:
    model = recipe["model"]
    shock = _scenario(model, recipe, facts.names, facts.unit).replace("No shock", "No other shock")
    return f"The model is “{choices.model(model).title}”. {_chosen(model, recipe)} {shock}"


def of_runs(views: Views, name: str) -> pd.DataFrame:
    """The list of runs, with each model's `title`, and the `shock` and `settings` in words."""

    def read() -> pd.DataFrame:
        runs, about = views.runs(name), views.entry(name).provenance
        names, unit = names_of(views.institutions(name)), Unit.of(about.currency, about.unit, 0)
        each = list(zip(runs["model"], map(json.loads, runs["parameters"]), strict=True))
        return runs.assign(
            title=[choices.model(model).title for model, _ in each],
            shock=[_scenario(*run, names, unit) for run in each],
            settings=[_chosen(*run) for run in each],
        )

    return views.whole(name, read, "runs in words")


def _scenario(model: str, parameters: Mapping[str, Any], names: pd.Series[str], unit: Unit) -> str:
    grid = axes(parameters)
    # A grid's run records its first point's shock, which is not that of the others.
    shock = {k: v for k, v in parameters["shock"].items() if _GRID_NAMES.get(k, k) not in grid}
    scale = shock.pop("scale", None)
    parts = list(_shock(shock, names, unit))
    parts += ["the model applies a shock of its own"] * choices.has_own_shock(model)
    if parts:
        sentences = [f"In this scenario, {joined(parts, 10)}."]
    else:
        sentences = [] if grid else ["No shock is applied."]
    if scale is not None:
        moved = ", and the move in yields," * ("rate_shock" in parameters["shock"])
        sentences.append(f"The losses and price falls{moved} are multiplied by {scale:.4g}.")
    if grid:
        tried = [f"{key} ({joined([short(str(v)) for v in grid[key]], 6)})" for key in grid]
        sentences.append(f"A grid varies {joined(tried, 10)}.")
    if where := parameters["where"]:
        sentences.append(f"The run is limited to {joined(list(_limits(where)), 10)}.")
        if "chosen" in where:
            sentences.append(
                f"That was {counted(len(where['chosen']), 'institution')} at the time."
            )
    if added := parameters.get("buffers"):
        total = unit.amount(sum(added.values()))
        sentences.append(f"Capital buffers of {total} are first added to equity.")
    return " ".join(sentences)


def _limits(where: dict[str, Any]) -> Iterator[str]:
    for key, given in where.items():
        values = joined([short(value) for value in given]) if isinstance(given, list) else ""
        if key == "properties":
            yield f"institutions with {values}"
        elif key == "around":
            yield f"institutions within {counted(where['hops'], 'contract')} of {values}"
        elif key == "subgraph":
            yield f"what the query [{given}] returned"
        elif key not in ("hops", "chosen"):
            yield f"the {key} {values}"


def _shock(shock: dict[str, Any], names: pd.Series[str], unit: Unit) -> Iterator[str]:
    """Each part is taken out of `shock`, so that one with no wording of its own is still told."""
    if failed := [names.get(key, key) for key in shock.pop("fail", ())]:
        yield f"{joined(failed)} {'fails' if len(failed) == 1 else 'fail'} outright"
    if share := shock.pop("everyone", None):
        yield f"every institution loses {given_percent(share)} of its external assets"
    for group, share in shock.pop("groups", {}).items():
        yield f"those with “{short(group)}” lose {given_percent(share)} of their external assets"
    if losses := shock.pop("loss", None):
        who = [names.get(key, key) for key in losses]
        on = joined(who) if len(who) <= _MOST_NAMED else counted(len(who), "named institution")
        yield f"a loss of {unit.amount(sum(losses.values()))} falls on {on}"
    if shares := shock.pop("fraction", None):
        span = " to ".join(map(given_percent, sorted({min(shares.values()), max(shares.values())})))
        yield f"{span} of external assets is lost at {counted(len(shares), 'named institution')}"
    if column := shock.pop("column", None):
        yield f"each institution loses the amount in its column “{short(column)}”"
    for asset, share in shock.pop("prices", {}).items():
        yield f"the price of “{short(asset)}” falls by {given_percent(share)}"
    if (move := shock.pop("rate_shock", None)) is not None:
        yield f"{_yields(move)} (hedges and the value of cheap deposits are left out)"
    if volatility := shock.pop("volatility", None):
        named = isinstance(volatility, str)
        size = f"from {short(volatility)}" if named else given_percent(volatility)
        together = f", correlation {shock.pop('correlation'):g}" if "correlation" in shock else ""
        yield f"external assets take a random gain or loss (volatility {size}{together})"
    yield from (f"“{term(key)}” is {_value(value)}" for key, value in shock.items())


def _yields(move: float | str | Mapping[str, list[float]]) -> str:
    if isinstance(move, str):
        return "yields take the Basel shape “{}”, at the sizes for {}".format(*move.split(":"))
    if isinstance(move, Mapping):
        moves = [b - a for a, b in zip(move["yield_before"], move["yield_after"], strict=True)]
        span = " to ".join(dict.fromkeys(f"{1e4 * pick(moves):+,.0f}" for pick in (min, max)))
        return f"yields move along a given curve, by {span} basis points"
    return f"all yields {'fall' if move < 0 else 'rise'} by {abs(move) * 1e4:g} basis points"


def _chosen(model: str, parameters: Mapping[str, Any]) -> str:
    """The settings that differ from the defaults, and the main shares even where they do not."""
    declared = {each.name: each for each in choices.model(model).parameters}
    declared |= options(model, parameters)
    varied, texts = {key.removeprefix("model.") for key in axes(parameters)}, []
    for name, value in settings(parameters).items():
        about = declared.get(name) or Parameter.of(name, Any)
        main = about.unit == "share" and not about.rare and value is not None
        if name not in varied and (main or value != recorded(about.default)):
            texts.append(sentence(f"{about.label}: {_value(value, about)}"))
    return " ".join(texts)


def _value(value: Any, about: Parameter | None = None) -> str:
    if value is None or isinstance(value, bool):
        return {None: "not set", True: "yes", False: "no"}[value]
    if about and about.by_institution and isinstance(value, str):
        return f"from the column “{short(value)}”"
    if about and about.by_institution and isinstance(value, Mapping):
        return f"given for {counted(len(value), 'institution')}"
    if about and about.unit == "share" and isinstance(value, int | float):
        return given_percent(value)
    if isinstance(value, Mapping):
        value = [f"{key} = {each}" for key, each in value.items()]
    return joined([short(str(each)) for each in (value if isinstance(value, list) else [value])])
