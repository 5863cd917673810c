"""Repeat a stored run from what it recorded, and see whether the numbers agree."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon.analytics import differences
from knockon.api import calls, ensembles, offline, plans
from knockon.schema import fingerprints
from knockon.schema.errors import InputError, counted, warn_of
from knockon.schema.selection import Selection
from knockon.schema.system import FinancialSystem
from knockon.simulation.core.model import MODELS, Model
from knockon.store import browsing, freshness, parts
from knockon.version import __version__

if TYPE_CHECKING:
    from knockon.api.dataset import Dataset


# Numbers agree within this share of the larger, since sums may be taken in another order.
TOLERANCE = 1e-9
# The option for each part of the shock, in the `parameters` of a run that has no `options`.
_OF_THE_SHOCK = {"column": "losses", "everyone": "fraction"} | {
    name: name for name in ("fail", "groups", "prices", "scale", "volatility", "correlation")
}


@dataclass(frozen=True, eq=False, repr=False)
class Rerun:
    """A stored run, repeated.

    Attributes:
        run, original, dataset: The run's id, its dataset, and that on which it was repeated.
        compared: How many of its figures were compared.
        differences: A row for each that differs: its `key`, which is an institution's id or a
            measure of the summary, the `column`, and the values `before` and `after`.
        data_changed: Whether the data differs from what the run read; None if it has no
            fingerprint to tell by.
        result: What the analysis returned this time.
        notes: What may explain a difference.
    """

    run: str
    original: str
    dataset: str
    compared: int
    differences: pd.DataFrame
    data_changed: bool | None
    result: Any
    notes: tuple[str, ...]

    @property
    def agrees(self) -> bool:
        return self.differences.empty

    @property
    def headline(self) -> str:
        figures = f"{counted(self.compared, 'figure')} of run {self.run}"
        if self.agrees:
            return f"The numbers agree: all {figures} come out again on {self.dataset}."
        differing = f"{len(self.differences):,} of the {figures}"
        return f"The numbers do not agree: {differing} come out otherwise on {self.dataset}."

    def __repr__(self) -> str:
        return f"<Rerun: {self.headline}>"


def rerun(home: Dataset, run: str, on: Dataset | None, model: Model | None) -> Rerun:
    connection = home._connection
    facts = browsing.run(connection, home.name, run)
    call = json.loads(facts["options"]) if "options" in facts else _earlier_call(facts)
    options = _options(call["options"], model)
    read = json.loads(facts.get("data_read", "{}"))
    seen = parts.again(connection, (on or home).name, read.get("terms"), read.get("part"))
    state = freshness.of(facts, seen.entry.revision, lambda terms, part: seen.system)
    notes = [state.notice] if state.notice and not on else []
    if facts["version"] != __version__:
        notes.append(f"The run was made by knockon {facts['version']}; this is {__version__}.")
    warn_of(notes)
    stored = browsing.outcomes(connection, home.name, run)
    if on:
        result = _on_dataset(on, call, options)
    else:
        options |= {"where": seen.where} if seen.where else {}
        system = fingerprints.as_read(seen.system, read.get("digests", {}))
        buffers = json.loads(facts["parameters"]).get("buffers")
        scores = read.get("scores", {} if buffers is None else {"buffer_amount": buffers})
        result = _in_memory(_with_scores(system, scores), call, options, facts)
    compared, found = _compared(facts, stored, result)
    changed = bool(state.changes) if state.fingerprint else None
    return Rerun(run, home.name, seen.entry.name, compared, found, changed, result, tuple(notes))


def _options(stored: Mapping[str, Any], model: Model | None) -> dict[str, Any]:
    options = dict(stored)
    if options.get("shocks"):
        options["shocks"] = pd.DataFrame(options["shocks"])
    if isinstance(options.get("where"), Mapping):
        options["where"] = Selection(**options["where"])
    settings = options["settings"]
    code = {key: value for key, value in settings.items() if str(value).startswith("<function ")}
    if model is not None:
        kept = {key: value for key, value in settings.items() if key not in code}
        return options | {"model": model, "settings": kept}
    if unstored := [*code.values(), *[options["model"]] * (options["model"] not in MODELS)]:
        raise InputError(
            f"The run used Python code, {unstored[0]}, of which only the name is stored. Repeat it "
            "in Python, and give the model: db.rerun(run, model=...)."
        )
    return options


def _earlier_call(facts: Mapping[str, Any]) -> dict[str, Any]:
    """The call of a run that has only `parameters`. A reverse test is the run that it found."""
    parameters = json.loads(facts["parameters"])
    name, shock = facts["model"], parameters["shock"]
    own = [each.name for each in MODELS[name].description().parameters] if name in MODELS else []
    options = {option: shock[key] for key, option in _OF_THE_SHOCK.items() if key in shock} | {
        "model": name,
        "settings": {key: parameters[key] for key in own if key in parameters},
        "shocks": calls.shock_rows(parameters) or None,
        "where": parameters["where"] or None,
        "buffers": "buffers" in parameters,
        "seed": facts["seed"],
        "max_rounds": parameters["max_rounds"],
    }
    arguments = {key: parameters[key] for key in ("draws", "level") if key in parameters}
    for point in parameters.get("grid", ()):
        for key, value in point.items():
            axis = arguments.setdefault("grid", {}).setdefault(key, [])
            tried = value.split("+") if key == "fail" else value
            if isinstance(tried, str) and tried.startswith("{"):  # values by institution
                tried = json.loads(tried)
            axis += [tried] * (tried not in axis)
    if "reconstruction" in parameters:
        arguments["ensemble"] = {
            k: parameters[k] for k in ("networks", "interval") if k in parameters
        }
    analysis = "monte_carlo" if "draws" in parameters else "stress"
    return {"analysis": analysis, "arguments": arguments, "options": options}


def _with_scores(system: FinancialSystem, scores: Mapping[str, Any]) -> FinancialSystem:
    """With the stored scores as the run read them, since later ones may have replaced them."""
    frame = system.institutions
    columns = {name: frame["id"].map(by_id) for name, by_id in scores.items()}
    return replace(system, institutions=frame.assign(**columns))


def _in_memory(
    system: FinancialSystem, call: Mapping[str, Any], options: Any, facts: Mapping[str, Any]
) -> Any:
    analysis, arguments = call["analysis"], dict(call["arguments"])
    if size := arguments.pop("ensemble", None):
        recipe = json.loads(facts["parameters"])["reconstruction"]
        return getattr(ensembles.ensemble(system, **recipe, **size), analysis)(
            **arguments, **options
        )
    if analysis == "stress":  # which gives a run that does not converge too
        return offline.run(system, plans.merged(None, options))
    return getattr(offline, analysis)(system, **arguments, **options)


def _on_dataset(dataset: Dataset, call: Mapping[str, Any], options: Any) -> Any:
    arguments = dict(call["arguments"])
    size = arguments.pop("ensemble", None)
    subject = dataset.ensemble(**size) if size else dataset
    return getattr(subject, call["analysis"])(**arguments, **options)


def _compared(
    facts: Mapping[str, Any], stored: pd.DataFrame, found: Any
) -> tuple[int, pd.DataFrame]:
    """Every figure that the run stored: by institution, in its summary, and of its rounds."""
    result = getattr(found, "result", found)  # a reverse test's
    axes = list(json.loads(facts["parameters"]).get("grid", [{}])[0])
    if "summary" in facts:
        before, after = (
            differences.labelled(rows, ["measure", *axes])
            for rows in (pd.DataFrame(json.loads(facts["summary"])), result.summary)
        )
        pairs = [(before, after.reindex(before.index))]  # a later knockon may measure more
    else:
        now = {"converged": result.converged, "rounds": result.rounds}
        then = {key: facts[key] for key in now}
        pairs = [(pd.DataFrame(then, ["the run"]), pd.DataFrame(now, ["the run"]))]
    if len(stored):
        before, after = (
            differences.labelled(rows, ["id", *axes])
            for rows in (stored.drop(columns=["name", "country", "type"]), result.institutions)
        )
        pairs.append(before.align(after, axis=0))
    cells = [differences.cells(one, other, list(one.columns), TOLERANCE) for one, other in pairs]
    return sum(one.size for one, _ in pairs), pd.concat(cells, ignore_index=True)
