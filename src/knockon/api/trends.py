"""Follow one figure over reporting dates: for the system, and for each institution."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from knockon.display.tables import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How the institutions' values make the system's. A ratio is that of the sums of its parts.
Summing = Literal["sum", "ratio", "median", "network"]


@dataclass(frozen=True)
class Observation:
    """One date. `rows` has each `id`, `name` and `value`, and a ratio's `above` and `below`.

    A statistic of the whole network is in `network`.
    """

    as_of: dt.date
    dataset: str
    rows: pd.DataFrame
    network: float = np.nan


@dataclass(frozen=True, eq=False, repr=False)
class Trend:
    """One figure over a series of datasets.

    Attributes:
        summing: What `system` is: the "sum" of an amount, the "ratio" of two sums, the "median" of
            a score or a rate, or a statistic of the "network".
        unit: That of the figure, if it is known: "share", or the datasets' currency and unit.
        dates: A row for each date: its `institutions`, those that `joined` and `left` since the
            date before, and the `system`'s figure. For a figure of institutions, also how many are
            `reporting` it, the system's figure on the `same_sample` of those that report at every
            date, and the `p10`, `median` and `p90`.
        values: Each institution's figure: `as_of`, `id`, `name` and `value`.
        movers: Those with a value at the first and the last date, by the size of the `change`. For
            a ratio it is by `weighted_change`: that times their share of the denominator.
        turnover: Each institution that `joined` or `left`, or `started` or `stopped` reporting the
            figure, with the date by which it had; the largest first.
        notes: What was assumed or left out.
    """

    series: str
    figure: str
    summing: Summing
    unit: str | None
    dates: pd.DataFrame
    values: pd.DataFrame
    movers: pd.DataFrame
    turnover: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def measure(self) -> str:
        """What the system's figure is, in words."""
        words = {"sum": "total {}", "ratio": "aggregate {}", "median": "median {}"}
        return words.get(self.summing, "{}").format(self.figure)

    @property
    def headline(self) -> str:
        known = self.dates.dropna(subset="system")
        if known.empty:
            return f"The {self.measure} is not defined at any date."
        ends = (known.iloc[0], known.iloc[-1])
        start, end = (f"{self._shown(row['system'])} at {row['as_of']}" for row in ends)
        unit = f" ({self.unit})" if self.unit not in (None, "share") else ""
        moved = f"went from {start} to {end}" if len(known) > 1 else f"was {start}"
        joined, left = self.dates[["joined", "left"]].sum()
        return f"The {self.measure}{unit} {moved}. Institutions: {joined:,} joined, {left:,} left."

    def plot(self) -> Figure:
        """The system's figure, its spread among the institutions, and the largest movers."""
        from knockon.api import trend_plot

        return trend_plot.drawn(self)

    def _shown(self, value: float) -> str:
        return f"{value:.2%}" if self.unit == "share" else plain(value)

    def __repr__(self) -> str:
        return f"<Trend of {self.series}: {self.headline}>"


def followed(
    series: str,
    figure: str,
    observations: Sequence[Observation],
    summing: Summing,
    unit: str | None,
    notes: Sequence[str],
) -> Trend:
    """`observations` are in order of date."""
    every = pd.concat(
        (each.rows.assign(as_of=each.as_of) for each in observations), ignore_index=True
    )
    names = every.dropna(subset="name").groupby("id")["name"].last()
    values = every.dropna(subset="value")
    times = values["id"].value_counts()
    steady = times.index[times == values["as_of"].nunique()]
    dates, turnover = [], []
    for earlier, each in zip([observations[0], *observations], observations, strict=False):
        moves = _moves(earlier.rows, each.rows)
        turnover += [rows.assign(as_of=each.as_of, status=status) for status, rows in moves.items()]
        row = {"as_of": each.as_of, "dataset": each.dataset, "institutions": len(each.rows)}
        row |= {status: len(moves[status]) for status in ("joined", "left")}
        known = each.rows.dropna(subset="value")
        if summing == "network":
            row["system"] = each.network
        else:
            row |= {"reporting": len(known), "system": _of_system(known, summing)}
            row["same_sample"] = _of_system(known[known["id"].isin(steady)], summing)
            spread = known["value"].quantile([0.1, 0.5, 0.9])
            row |= dict(zip(("p10", "median", "p90"), spread, strict=True))
        dates.append(row)
    moved = pd.concat(turnover).sort_values(
        "below" if summing == "ratio" else "value", ascending=False
    )
    return Trend(
        series,
        figure,
        summing,
        unit,
        pd.DataFrame(dates),
        values[["as_of", "id", "name", "value"]].reset_index(drop=True),
        _movers(values, names),
        moved[["as_of", "status", "id", "name", "value"]].reset_index(drop=True),
        tuple(notes),
    )


def _moves(before: pd.DataFrame, now: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found = {}
    for own, other, gone, blank in (
        (now, before, "joined", "started"),
        (before, now, "left", "stopped"),
    ):
        found[gone] = own[~own["id"].isin(other["id"])]
        found[blank] = own[
            own["value"].notna() & own["id"].isin(other["id"][other["value"].isna()])
        ]
    return found


def _of_system(known: pd.DataFrame, summing: Summing) -> float:
    if known.empty:
        return np.nan
    if summing == "ratio":
        return float(known["above"].sum() / known["below"].sum())
    return float(known["value"].sum() if summing == "sum" else known["value"].median())


def _movers(values: pd.DataFrame, names: pd.Series[str]) -> pd.DataFrame:
    dates = values["as_of"].unique()
    if len(dates) < 2:
        return pd.DataFrame(columns=["id", "name", "first", "last", "change"])
    ends = {"first": dates[0], "last": dates[-1]}
    rows = pd.DataFrame(
        {
            end: values[values["as_of"] == date].set_index("id")["value"]
            for end, date in ends.items()
        }
    ).dropna()
    rows.insert(0, "name", names.reindex(rows.index))
    rows["change"] = rows["last"] - rows["first"]
    if "below" in values:  # or the smallest, whose ratios swing wildly, would fill the list
        size = values[values["as_of"].isin(ends.values())].groupby("id")["below"].mean()[rows.index]
        rows["weighted_change"] = rows["change"] * size / size.sum()
    return rows.sort_values(rows.columns[-1], key=abs, ascending=False, kind="stable").reset_index()
