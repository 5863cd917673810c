"""The scoring methods by name, and what each of them takes."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from knockon.analytics import rankings
from knockon.analytics.centrality import CENTRALITY
from knockon.analytics.declared import SCORES, Score
from knockon.api import plans
from knockon.loaders import denominators as denominator_files
from knockon.loaders.reading import PathLike
from knockon.schema import progress
from knockon.schema.errors import InputError, listed, warn_of
from knockon.schema.selection import Selection
from knockon.schema.settings import checked, keywords
from knockon.schema.system import FinancialSystem
from knockon.simulation.core.case import prepare
from knockon.simulation.runs import baseline
from knockon.simulation.runs.runner import Runner

log = logging.getLogger(__name__)


__all__ = ["HEADLINES", "SCORES", "Scores", "compute"]

# What `rankings` compares unless told otherwise.
HEADLINES = {
    name: column
    for score in sorted(SCORES.values(), key=lambda score: score.precedence)
    for name, column in score.headlines.items()
} | {"pagerank": CENTRALITY.results["pagerank"]}


@dataclass(frozen=True)
class Scores:
    """`values` are node properties, the score first; `parameters` are enough to repeat them."""

    method: Score
    who: pd.DataFrame
    values: pd.DataFrame
    parameters: dict[str, Any]

    def table(self) -> pd.DataFrame:
        score = self.values.iloc[:, 0].rename("score")
        rank = rankings.ranks_of(score).rename("rank")
        if rank.count() > 1 and rank.max() == 1:
            log.warning("Every score is %g, so it ranks nobody; see its components.", score.max())
        return pd.concat([self.who, score, rank, self.values], axis=1)


def compute(
    system: FinancialSystem,
    name: str,
    given: Mapping[str, Any],
    denominators: PathLike | Mapping[str, float] | None,
    runner: Runner,
) -> Scores:
    progress.report("Scoring")
    method, settings = SCORES[name], dict(given.get("settings", {}))
    name = method.name
    if denominators is not None:
        takers = [key for key, each in SCORES.items() if "denominators" in keywords(each.function)]
        if name not in takers:
            raise InputError(f"Only {listed(takers)} takes denominators, not {name}.")
        settings["denominators"] = _denominators(denominators)
    if method.model:
        own = {key: settings.pop(key) for key in keywords(method.function) if key in settings}
        plan = plans.plan(system, {**given, "settings": settings}, method.model)
        if plan.model.name != method.model and not method.any_model:
            raise InputError(f"{name} takes no other model. For {plan.model.name}, use cascade.")
        case = prepare(system, plan)
        warn_of((*case.notes, *baseline.notes(case)))
        part, values = case.system, method.function(case, runner, **checked(method.function, own))
        parameters = {"model": plan.model.name, "seed": plan.seed, **case.parameters, **own}
    else:
        taken = {"settings", "where"} | ({"seed", "max_rounds"} & set(keywords(method.function)))
        if unused := sorted(set(given) - taken):
            raise InputError(f"{name} does not take {listed(unused)}.")
        settings |= {key: given[key] for key in ("seed", "max_rounds") if key in given}
        selection = Selection.of(given.get("where"))
        part = selection.apply(system)
        warn_of(selection.unjudged(system))
        values = method.function(part, **checked(method.function, settings))
        parameters = {**settings, "where": selection.described()}
    who = part.institutions.filter(["id", "name"]).reset_index(drop=True)
    return Scores(method, who, values.reset_index(drop=True), {"method": name, **parameters})


def _denominators(given: PathLike | Mapping[str, float]) -> Mapping[str, float] | str:
    if isinstance(given, Mapping):
        return dict(given)
    return denominator_files.read(given) if Path(given).suffix else str(given)
