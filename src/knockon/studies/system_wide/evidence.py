"""Read curves with their sampling error, and compare their lines.

All points share their networks, so lines are compared network by network. They are compared on the
plain share of banks that fail: the paper's measure leaves out the networks with no systemic event,
so it can jump when a single one has.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from knockon.schema.system import Floats
from knockon.studies.system_wide import risk
from knockon.studies.verdicts import trend, within

# Two curves that are within this share of banks of each other look the same in the paper's figures.
ALIKE = 0.05
# Fewer systemic events than this say nothing of their spread.
FEW = 3


def every(judgements: Iterable[bool | None]) -> bool | None:
    """Whether all hold: False if any fails, and otherwise None if any is in doubt."""
    found = set(judgements)
    return False if False in found else None if None in found else True


def some(judgements: Iterable[bool | None]) -> bool | None:
    return opposite(every(map(opposite, judgements)))


def opposite(judgement: bool | None) -> bool | None:
    return None if judgement is None else not judgement


@dataclass(frozen=True, eq=False)
class Evidence:
    """The `curves` of one system, with its number of `banks`, and whether networks are `random`."""

    curves: pd.DataFrame
    banks: int
    random: bool

    @property
    def bank(self) -> float:
        """Just over one bank, as a share."""
        return (1 + 1e-9) / self.banks

    def rows(self, experiment: str, panel: str = "", line: str | None = None) -> pd.DataFrame:
        """Those of the panels that start with `panel`, unless one has just that name."""
        rows = self.curves[self.curves["experiment"] == experiment]
        named = rows["panel"] == panel
        rows = rows[named if named.any() else rows["panel"].str.startswith(panel)]
        return rows if line is None else rows[rows["line"] == line]

    def at(self, experiment: str, panel: str, line: str | None, value: float) -> pd.Series[Any]:
        rows = self.rows(experiment, panel, line)
        return rows[np.isclose(rows["value"], value)].iloc[0]

    def lines(self, experiment: str, panel: str = "", names: Sequence[str] = ()) -> Floats:
        """The share that fail, by line, point and network."""
        rows = self.rows(experiment, panel)
        names = names or rows["line"].unique().tolist()
        return np.array([rows["shares"][rows["line"] == name].tolist() for name in names])

    def error(self, samples: Floats) -> Floats:
        """Half the width of the 95% interval of the mean over the last axis."""
        count = samples.shape[-1]
        if count < 2:  # a share can be out by no more than 1
            return np.full(samples.shape[:-1], float(self.random))
        return np.asarray(stdtrit(count - 1, 0.975) * samples.std(-1, ddof=1) / np.sqrt(count))

    def between(self, samples: Floats, least: float, most: float) -> bool | None:
        """Whether the mean over networks is in a range."""
        mean, error = samples.mean(), float(self.error(samples))
        return within(mean - error, mean + error, least, most)

    def risk_between(self, shares: Floats, least: float, most: float) -> bool | None:
        """The same for the paper's measure, whose error is that of its systemic events."""
        events = risk.events(shares)
        if self.random and len(events) < FEW:  # other networks could well have had none
            return within(0, events.max(), least, most) if len(shares) >= FEW else None
        mean, error = events.mean(), float(self.error(events))
        return within(max(mean - error, 0), min(mean + error, 1), least, most)

    def alike(self, lines: Floats) -> bool | None:
        """Whether all the lines stay together, at every point."""
        gaps = (one - other for one, other in combinations(lines, 2))
        return every(self.between(gap, -ALIKE, ALIKE) for by_point in gaps for gap in by_point)

    def turns_back(self, lines: Floats, sign: int) -> list[bool]:
        """At each point, whether a line goes against the order by over a bank and its error."""
        noise = np.hypot(self._paired_error(lines), self.bank / np.sqrt(2))
        points = zip(lines.mean(axis=2).T, noise.T, strict=True)
        return [trend(means, sign, doubt) is False for means, doubt in points]

    def ordered(self, lines: Floats, sign: int, *, modest: bool = False) -> bool | None:
        """Whether risk rises (1) or falls (-1) from line to line.

        It must turn back at no point, and the last line must differ from the first on average.
        Unless the effect is to be `modest`, they must differ by over a bank at some point.
        """
        gaps = sign * (lines[-1] - lines[0])
        return every(
            [
                not any(self.turns_back(lines, sign)),
                self.between(gaps.mean(axis=0), 1e-9, np.inf),
                modest or some(self.between(gap, self.bank, np.inf) for gap in gaps),
            ]
        )

    def _paired_error(self, lines: Floats) -> Floats:
        """Each line's error, once what a network does to all lines is taken out."""
        return np.asarray(self.error(lines - lines.mean(axis=0)) / np.sqrt(1 - 1 / len(lines)))
