"""How runs support a claim. Runs of the same number share their networks, and so are paired."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from knockon.studies.capital_buffers.parameters import Heterogeneity
from knockon.studies.capital_buffers.tables import CELL, EPISODES, estimate
from knockon.studies.verdicts import trend

LEVELS: tuple[Heterogeneity, ...] = get_args(Heterogeneity)
# A cell needs this many crises before a difference in their number can be judged.
FEWEST_EVENTS = 5

# Whether bills are marked to market, the heterogeneity and the policy.
Key = tuple[bool, str, str]


class Judged(NamedTuple):
    ours: str
    agrees: bool | None


def all_of(judgements: Iterable[bool | None]) -> bool | None:
    """A claim of several parts differs if any does, and agrees only if all do."""
    found = set(judgements)
    return False if False in found else None if None in found else True


def figure(value: float) -> str:
    if math.isnan(value):
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def lower(by_run: pd.DataFrame, measure: str, pairs: Sequence[tuple[Key, Key]]) -> Judged | None:
    """Whether the first cell of every pair has less than the second; None if one was not run."""
    cells = by_run.pivot(index="run", columns=CELL, values=measure)
    if not pairs or not all(key in cells for pair in pairs for key in pair):
        return None
    if scarce := _too_few(measure, cells[[key for pair in pairs for key in pair]]):
        return scarce
    texts, judgements = [], []
    for first, second in pairs:
        gap = estimate((cells[first] - cells[second]).to_numpy())
        label = first[1] if first[2] == second[2] else f"{first[2]} v {second[2]}"
        texts.append(
            f"{label}: {figure(cells[first].mean())} against {figure(cells[second].mean())} "
            f"(difference {gap.low:+.3g} to {gap.high:+.3g})"
        )
        judgements.append(True if gap.high < 0 else False if gap.low > 0 else None)
    return Judged("; ".join(texts), all_of(judgements))


def along(by_run: pd.DataFrame, measure: str, axis: str, sign: int) -> Judged | None:
    """Whether a measure rises (1) or falls (-1) along a column; None without two points on it.

    Heterogeneity runs from high to low.
    """
    curves = by_run.pivot(index="run", columns=axis, values=measure)
    if axis == "heterogeneity":
        curves = curves[[world for world in LEVELS if world in curves]]
    if (points := curves.shape[1]) < 2:
        return None
    if scarce := _too_few(measure, curves):
        return scarce
    curves = curves.dropna()
    # Morey's (2008) intervals leave out what the points of a run share. For two points, they give
    # the paired test.
    own = curves.sub(curves.mean(axis=1), axis=0)
    bounds = [estimate(own[point].to_numpy()) for point in own]
    noise = np.array([each.high - each.mean for each in bounds]) * math.sqrt(points / (points - 1))
    ours = ", ".join(f"{figure(mean)} ({point})" for point, mean in curves.mean().items())
    return Judged(ours, trend(curves.mean(), sign, noise) if len(curves) > 1 else None)


def _too_few(measure: str, cells: pd.DataFrame) -> Judged | None:
    most = cells.sum().max()
    if measure in EPISODES and most < FEWEST_EVENTS:
        return Judged(f"Too few to judge: {most:.0f} in the worst cell", None)
    return None
