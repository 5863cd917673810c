"""Means over runs, with their confidence intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from knockon.schema.system import Floats

LEVEL = 0.95
WORLD = ["mark_to_market", "heterogeneity"]
CELL = [*WORLD, "policy"]
EPISODES = ("systemic_events", "mass_failures", "cascades")


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float


def known_mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def deviation(values: Floats) -> float:
    return float(values.std()) if len(values) else np.nan


def correlation(one: Floats, other: Floats) -> float:
    """Pearson's, over the places at which both are known."""
    both = ~np.isnan(one + other)
    if not (deviation(one[both]) > 0 and deviation(other[both]) > 0):
        return np.nan
    return float(np.corrcoef(one[both], other[both])[0, 1])


def estimate(values: Floats) -> Estimate:
    """The mean of independent runs, with Student's interval."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else np.nan, np.nan, np.nan)
    error = values.std(ddof=1) / np.sqrt(len(values))
    mean, margin = float(values.mean()), error * stats.t.ppf((1 + LEVEL) / 2, len(values) - 1)
    return Estimate(mean, float(mean - margin), float(mean + margin))


def means(by_run: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A row for each group of runs and each measure."""
    rows = [
        (*key, measure, *estimate(group[measure].to_numpy()))
        for key, group in by_run.groupby(keys, sort=False)
        for measure in by_run.columns.drop([*keys, "run"])
    ]
    return pd.DataFrame(rows, columns=[*keys, "measure", *Estimate._fields])


def effects(by_run: pd.DataFrame) -> pd.DataFrame:
    """What each buffer policy changes, from runs paired on their networks."""
    indexed = by_run.drop(columns="largest_fitness").set_index(["policy", *WORLD, "run"])
    policies = indexed.index.unique("policy").drop("rwa")
    changes = {policy: indexed.loc[policy] - indexed.loc["rwa"] for policy in policies}
    return means(pd.concat(changes, names=["policy"]).reset_index(), CELL)


def share(struck: int, runs: int) -> Estimate:
    """With Clopper and Pearson's interval, which is not empty when no run is struck."""
    return Estimate(struck / runs, *stats.binomtest(struck, runs).proportion_ci(LEVEL))


def crises(by_run: pd.DataFrame) -> pd.DataFrame:
    """The share of runs with a crisis of each kind."""
    rows = [
        (*key, kind, int(group[kind].sum()), *share(int((group[kind] > 0).sum()), len(group)))
        for key, group in by_run.groupby(CELL, sort=False)
        for kind in EPISODES
    ]
    return pd.DataFrame(rows, columns=[*CELL, "measure", "episodes", *Estimate._fields])
