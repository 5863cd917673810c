"""The bar charts of CET1 ratios: the system's waterfall, and each bank against its requirements."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.display.figures import Step
from knockon.display.numbers import fixed, points, ratio
from knockon.report.document import Figure
from knockon.report.drawing import grid_step

_BANKS = 15
# One bank far outside these would squeeze all the others into a corner.
_LOWEST, _HIGHEST = -0.15, 0.4


@dataclass(frozen=True)
class Axis:
    """Puts a ratio at a percentage of the chart's width."""

    low: float
    high: float

    def at(self, value: float) -> float:
        return 100 * min(max((value - self.low) / ((self.high - self.low) or 1), 0.0), 1.0)

    def bar(self, one: float, other: float, kind: str) -> dict[str, object]:
        left, right = sorted((self.at(one), self.at(other)))
        return {"left": left, "width": right - left, "kind": kind, "some": one != other}

    def ticks(self) -> list[tuple[float, str]]:
        step = grid_step(100 * (self.high - self.low), whole=True)
        first, last = math.ceil(100 * self.low / step), math.floor(100 * self.high / step)
        marks = (step * number for number in range(first, last + 1))
        return [(self.at(mark / 100), f"{fixed(mark, 0)}%") for mark in marks]


def waterfall(table: pd.DataFrame, remark: str) -> Figure:
    steps = Step.all_of(table)
    axis = Axis(min(table["cet1_ratio"].min(), 0), max(table["cet1_ratio"].max(), 0))
    rows = [
        {
            "label": step.label,
            "total": step.change is None,
            "bars": [axis.bar(step.start, step.end, "level" if step.change is None else "fall")],
            "marks": [],
            "cells": [
                ratio(step.end)
                if step.change is None
                else f"{'+' * (step.change > 0)}{points(step.change)} bp"
            ],
        }
        for step in steps
    ]
    note = "CET1 capital over risk-weighted assets, each summed over the banks. 100 basis points "
    note += "(bp) are one percentage point." + remark
    shapes = {"rows": rows, "ticks": axis.ticks(), "heads": [], "key": [], "kind": "waterfall"}
    return Figure("The CET1 ratio, channel by channel", "ratios.html", shapes, note)


def by_bank(banks: pd.DataFrame, channels: Mapping[str, str], names: pd.Series[str]) -> Figure:
    """The first of `banks`. `channels` has a label for each column of basis points to draw."""
    shown = banks.head(_BANKS)
    values = shown[["cet1_ratio_before", "cet1_ratio_after", "buffer_ratio"]].to_numpy("float64")
    least, most = min(np.nanmin(values), 0), np.nanmax(values)
    axis = Axis(max(least, _LOWEST), min(most, max(_HIGHEST, np.nanmedian(values))) * 1.02)
    kinds = {name: f"c{place % 8}" for place, name in enumerate(channels)}
    rows = []
    for bank in shown.to_dict("records"):
        level, after = bank["cet1_ratio_before"], bank["cet1_ratio_after"]
        bars = [axis.bar(0, max(after, 0), "left")]
        for name, kind in kinds.items():
            bars.append(axis.bar(level, level - bank[name] / 1e4, kind) | {"some": False})
            level -= bank[name] / 1e4
        marks = [(axis.at(bank[f"{line}_ratio"]), line) for line in ("minimum", "buffer")]
        rows.append(
            {
                "label": names[bank["id"]],
                "total": False,
                "bars": bars,
                "marks": [mark for mark in marks if not math.isnan(mark[0])],
                "cells": [ratio(bank["cet1_ratio_before"]), ratio(after)],
            }
        )
    note = "Each bar ends at the opening ratio, and its grey part at the closing one."
    if len(banks) > len(shown):
        note = f"The {len(shown)} of {len(banks):,} that end lowest against their minimum. {note}"
    if least < axis.low or most > axis.high:
        note += " Bars that run beyond the scale are cut at its edge."
    key = [("left", "CET1 left"), *((kinds[name], channels[name]) for name in channels)]
    key += [("mark minimum", "Minimum"), ("mark buffer", "Minimum and buffers")]
    shapes = {"rows": rows, "ticks": axis.ticks(), "heads": ["Before", "After"], "key": key}
    title = "Each bank against its minimum and buffers"
    return Figure(title, "ratios.html", shapes | {"kind": "banks"}, note)
