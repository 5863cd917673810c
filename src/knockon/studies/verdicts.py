"""A paper's finding beside a run's, and the rules by which every study judges one.

A judgement is True if the run agrees, False if it differs, and None if it cannot tell.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from knockon.schema.system import Floats

VERDICTS = {True: "agrees", False: "differs", None: "cannot tell"}
_COLUMNS = ["finding", "paper", "ours", "agrees", "verdict", "source", "caveat"]


@dataclass(frozen=True)
class Finding:
    """One claim. Without `paper` it is only a result, and gets no verdict.

    Attributes:
        source: The paper's figure, table or section.
        caveat: Why the run cannot tell, or what the verdict rests on.
    """

    finding: str
    source: str | None
    paper: str | None
    ours: str
    agrees: bool | None = None
    caveat: str | None = None

    def across(self, assumption: str | None, judgements: Mapping[str, bool | None]) -> Finding:
        """This finding, given its judgement at other plausible values of something assumed.

        A verdict that one of those values reverses becomes `cannot tell`. With no `assumption`,
        each key of `judgements` names its own, as `recovery=0.4` does.
        """
        if not judgements:
            return self
        others = {value: found for value, found in judgements.items() if found != self.agrees}
        if others:
            changes = "; ".join(
                f"{verdict} {'at' if assumption else 'with'} {', '.join(values)}"
                for judgement, verdict in VERDICTS.items()
                if (values := [value for value, found in others.items() if found == judgement])
            )
            caveat = f"{VERDICTS[self.agrees]} as assumed; {changes}."
            caveat = (
                f"Rests on {assumption}: {caveat}" if assumption else caveat[0].upper() + caveat[1:]
            )
        else:
            caveat = (
                f"The same with {f'{assumption} at ' * bool(assumption)}{', '.join(judgements)}."
            )
        reversed_ = any(found is not None for found in others.values())
        return replace(
            self,
            agrees=None if reversed_ else self.agrees,
            caveat=" ".join(filter(None, [self.caveat, caveat])),
        )


def table(findings: Iterable[Finding]) -> pd.DataFrame:
    rows = []
    for found in findings:
        agrees = None if found.agrees is None else bool(found.agrees)
        verdict = None if found.paper is None else VERDICTS[agrees]
        rows.append(asdict(found) | {"agrees": agrees, "verdict": verdict})
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"agrees": "boolean"})


def tally(findings: pd.DataFrame) -> str:
    """The number of each verdict as a sentence, or nothing if no finding is judged."""
    counts = findings.reindex(columns=["verdict"])["verdict"].value_counts()
    if counts.empty:
        return ""
    return "Verdicts: " + ", ".join(f"{v} {counts.get(v, 0)}" for v in VERDICTS.values()) + "."


def shown(findings: pd.DataFrame) -> pd.DataFrame:
    """The columns for a reader. `agrees` repeats the verdict, and an empty one says nothing."""
    if "verdict" not in findings:
        return findings
    order = ["finding", "verdict", "source", "paper", "ours", "caveat"]
    return findings.reindex(columns=order).dropna(axis="columns", how="all")


def within(low: float, high: float, least: float, most: float) -> bool | None:
    """Whether our interval, `low` to `high`, lies inside the paper's range or wholly outside it."""
    if least <= low and high <= most:
        return True
    return False if high < least or low > most else None


def trend(curve: ArrayLike, sign: int, noise: ArrayLike = 0.0) -> bool | None:
    """Whether a curve rises (`sign` 1) or falls (-1), judged on every pair of its points.

    `noise` is the half-width of each point's confidence interval. The curve differs if any point
    turns back from an earlier one by more than their noise, or if it is flat and has no noise.
    """
    values = sign * np.asarray(curve, dtype=float)
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    spread = np.broadcast_to(np.asarray(noise, dtype=float), values.shape)
    earlier, later = np.triu_indices(len(values), 1)
    doubt = np.hypot(spread[later], spread[earlier])
    return _rises(values, values[later] - values[earlier], doubt)


def trend_over(draws: ArrayLike, sign: int) -> bool | None:
    """`trend` for a row of points from each draw, where a row's points share their random numbers.

    Each pair of points is compared draw by draw, at 95% for all the pairs together.
    """
    values = sign * np.asarray(draws, dtype=float)
    if min(values.shape) < 2 or not np.isfinite(values).all():
        return None
    earlier, later = np.triu_indices(values.shape[1], 1)
    steps = values[:, later] - values[:, earlier]
    return _rises(values.mean(axis=0), steps.mean(axis=0), margin(steps, 0.05 / len(later)))


def margin(draws: ArrayLike, chance: float = 0.05) -> Floats:
    """The half-width of Student's interval for the mean of each column of two or more draws."""
    values = np.asarray(draws, dtype=float)
    score = special.stdtrit(len(values) - 1, 1 - chance / 2)
    return np.asarray(score * values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def agreed(judgements: Iterable[bool | None]) -> bool | None:
    """One judgement from those of several cases, any of which the paper could have meant."""
    found = set(judgements)
    return found.pop() if len(found) == 1 else None


def all_of(judgements: Iterable[bool | None]) -> bool | None:
    """One judgement from those of several parts, all of which the paper claims."""
    found = set(judgements)
    return False if False in found else agreed(found)


def _rises(curve: Floats, steps: Floats, doubt: Floats) -> bool | None:
    rounding = 1e-12 * np.abs(curve).max()
    if (steps < -doubt - rounding).any():
        return False
    if (steps > doubt + rounding).any() and curve[-1] > curve[0]:
        return True
    return None if (doubt > rounding).any() else False
