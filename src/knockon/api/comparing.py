"""One scenario under several models, side by side."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from knockon.api import offline, plans, repeated_notes
from knockon.schema.errors import InputError, KnockonError, counted, unknown, warn_of
from knockon.schema.options import Options
from knockon.schema.system import FinancialSystem
from knockon.schema.vocabulary import folded
from knockon.simulation.core.model import Model, configured
from knockon.simulation.runs.stress import Result, require_converged

log = logging.getLogger(__name__)

_TOTALS = (
    *("defaults", "below_minimum", "insolvent", "in_buffers", "shock_loss", "contagion_loss"),
    *("baseline_loss", "depletion_bp", "capital_shortfall"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of one scenario under several models.

    Attributes:
        summary: A row for each `model`: its defaults, breaches, losses and shortfall.
        institutions: Each one's outcome, loss and CET1 ratio under each model, and whether the
            models `disagree` on its outcome. That is "defaults", or else its capital status.
        results: The whole run of each model.
    """

    summary: pd.DataFrame
    institutions: pd.DataFrame
    results: Mapping[str, Result]
    notes: tuple[str, ...]

    @property
    def disagreements(self) -> pd.DataFrame:
        """The outcomes of the institutions on which the models differ."""
        rows = self.institutions[self.institutions["disagree"]]
        return rows.filter(["id", "name", *self.results])

    def __repr__(self) -> str:
        differing = counted(len(self.disagreements), "institution")
        return f"<Comparison of {', '.join(self.results)}: they disagree on {differing}>"


def compare(
    system: FinancialSystem, models: Sequence[Model | str], **options: Unpack[Options]
) -> Comparison:
    """Run one scenario under two or more models, and find where they disagree.

    A setting goes to every model that has it, and one such as "furfine.recovery" to that model
    alone. `simulate` describes the options.
    """
    given = plans.merged(None, options)
    chosen = configured_all(models, given.pop("settings", {}))
    if given.pop("model", None):
        log.warning("The scenario's model is not used, since the models to compare are given.")
    results, heard = {}, {}
    for label, model in chosen.items():
        with repeated_notes.held_back() as heard[label]:
            try:
                results[label] = require_converged(offline.run(system, given | {"model": model}))
            except KnockonError as error:
                if error.args and isinstance(error.args[0], str):
                    error.args = (f"Under {label}: {error}",)
                raise
    totals = pd.concat([each.totals[:1] for each in results.values()], ignore_index=True)
    summary = pd.DataFrame({"model": list(results)}).join(totals.filter(_TOTALS))
    notes = _notes(heard, summary)
    warn_of(notes)
    return Comparison(summary, _side_by_side(system, results), results, notes)


def configured_all(models: Sequence[Model | str], settings: Mapping[str, Any]) -> dict[str, Model]:
    """By name, with a number after one that comes again."""
    if isinstance(models, str) or len(models) < 2:
        raise InputError("Give two or more models to compare: repeat --model.")
    found, seen = {}, Counter[str]()
    used: set[str] = set()
    known: list[str] = []
    for model in (configured(each, {}) for each in models):
        seen[model.name] += 1
        label = model.name + (f"-{seen[model.name]}" if seen[model.name] > 1 else "")
        keys = {f"{at}{name}": name for at in ("", f"{label}.") for name in model.described()}
        own = {
            k: (name, settings[k])
            for key, name in keys.items()
            for k in settings
            if folded(k) == folded(key)
        }
        found[label] = configured(model, dict(own.values()))
        used, known = used | set(own), known + list(keys)
    for key in set(settings) - used:
        raise unknown("parameter of these models", key, dict.fromkeys(known))
    return found


def _side_by_side(system: FinancialSystem, results: Mapping[str, Result]) -> pd.DataFrame:
    who = system.institutions.filter(["id", "name"]).set_index("id")
    tables = {label: each.institutions.set_index("id") for label, each in results.items()}
    outcomes = pd.DataFrame(
        {
            label: rows.get("capital_status", pd.Series(index=rows.index, dtype="str"))
            .fillna("stands")
            .mask(rows["defaulted"], "defaults")
            for label, rows in tables.items()
        }
    )
    figures = [
        rows[column].rename(f"{label}_{column}")
        for column in ("loss", "cet1_ratio_after")
        for label, rows in tables.items()
        if column in rows
    ]
    disagree = (outcomes.nunique(axis=1) > 1).rename("disagree")
    return who[who.index.isin(outcomes.index)].join([disagree, outcomes, *figures]).reset_index()


def _notes(heard: Mapping[str, Sequence[str]], summary: pd.DataFrame) -> tuple[str, ...]:
    """Once what all the models say, and the rest with the names of those that say it."""
    notes = []
    for note in dict.fromkeys(note for own in heard.values() for note in own):
        labels = [label for label, own in heard.items() if note in own]
        notes.append(note if len(labels) == len(heard) else f"{', '.join(labels)}: {note}")
    if not np.allclose(summary["shock_loss"], summary["shock_loss"][0], rtol=1e-9, atol=0):
        notes.append(
            "The shock itself differs between these models: one that trades spares holdings and "
            "cash from a failure, and one may bring a shock of its own. See shock_loss."
        )
    return tuple(notes)
