"""The page's charts of columns and of lines."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from knockon.display.figures import CHANNEL_COLOURS, UNSEEN, Rounds
from knockon.display.numbers import Unit, fixed
from knockon.report.document import Figure
from knockon.report.wording import short
from knockon.schema.errors import counted
from knockon.schema.system import Floats

_WIDTH, _HEIGHT = 268, 130
_LABELLED = 12
_LINES_WIDTH, _LINES_HEIGHT = 630, 170


def rounds(history: pd.DataFrame, unit: Unit) -> Figure:
    found = Rounds.of(history)
    step, ends = found.step, found.ends
    note = "Round 0 is the shock. In each later round, the losses so far are passed on."
    if step > 1:
        note += f" Each column covers the {step:,} rounds up to its label."
    if rest := len(history) - 1 - ends[-1]:
        note += f" Left out: {counted(rest, 'later round')}, with no default and at most "
        note += f"{UNSEEN:.1%} of this loss."
    panels = [
        _panel("New defaults", ends, found.new_defaults, "defaults"),
        _panel(
            f"Loss from contagion so far, {unit.shown}",
            ends,
            [loss / unit.divisor for loss in found.loss],
            "loss",
        ),
    ]
    shapes = {"panels": panels, "width": _WIDTH, "height": _HEIGHT}
    return Figure("Round by round", "rounds.html", shapes, note)


def _panel(title: str, ends: list[int], values: Sequence[float], kind: str) -> dict[str, object]:
    step = grid_step(max(*values, 0) - min(*values, 0), whole=kind == "defaults")
    low, high = math.floor(min(*values, 0) / step), max(math.ceil(max(values) / step), 1)
    decimals = max(-math.floor(math.log10(step)), 0)

    def height(value: float) -> float:
        return _HEIGHT * (high - value / step) / (high - low)

    room, every = _WIDTH / len(ends), math.ceil(len(ends) / _LABELLED)
    columns = [
        {
            "x": room * (place + 0.5),
            "y": min(height(value), height(0)),
            "height": abs(height(value) - height(0)),
            "width": min(room * 0.7, 36),
            "round": f"{end:,}" if place % every == 0 else "",
            "count": f"{value:,}" if kind == "defaults" and value and every == 1 else "",
            "kind": kind if kind == "loss" else "later" if end else "first",
        }
        for place, (end, value) in enumerate(zip(ends, values, strict=True))
    ]
    ticks = [(height(n * step), fixed(n * step, decimals)) for n in range(low, high + 1)]
    return {"title": title, "columns": columns, "ticks": ticks}


def lines(
    title: str,
    x: Sequence[Any],
    series: Mapping[str, Floats],
    across: str,
    note: str,
    marks: Mapping[Any, str] | None = None,
    suffix: str = "",
) -> Figure:
    """`x` has numbers or dates, and `marks` labels some. `suffix` ends each label of a value."""
    if isinstance(x[0], dt.date):
        marks = {each.toordinal(): str(each) for each in x[:: math.ceil(len(x) / 6)]}
        x = [each.toordinal() for each in x]
    along = np.array(x, float)
    marks = marks or _marks(along)
    levels = _marks(np.concatenate(list(series.values())))
    left, right = min(along.min(), *marks), max(along.max(), *marks)

    def sideways(value: Any) -> Any:
        return _LINES_WIDTH * (value - left) / (right - left or 1)

    def down(value: Any) -> Any:
        return _LINES_HEIGHT * (max(levels) - value) / (max(levels) - min(levels))

    paths = (np.column_stack([sideways(along), down(y)])[np.isfinite(y)] for y in series.values())
    shapes = {
        "width": _LINES_WIDTH,
        "height": _LINES_HEIGHT,
        "across": across,
        # Two lines often lie on top of each other.
        "dashed": len(series) == 2,
        "lines": [
            (short(name), colour, path.tolist())
            for name, colour, path in zip(series, CHANNEL_COLOURS, paths, strict=False)
        ],
        "x_ticks": [(float(sideways(at)), text) for at, text in marks.items()],
        "y_ticks": [(float(down(at)), text + suffix) for at, text in levels.items()],
    }
    return Figure(title, "lines.html", shapes, note)


def _marks(values: Floats) -> dict[Any, str]:
    """At least two round values that span these, each with its label."""
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    step = grid_step(float(np.ptp(known)), whole=False)
    low, decimals = math.floor(known.min() / step), max(-math.floor(math.log10(step)), 0)
    high = max(math.ceil(known.max() / step), low + 1)
    return {n * step: fixed(n * step, decimals) for n in range(low, high + 1)}


def grid_step(span: float, whole: bool) -> float:
    """A round distance between grid lines that gives at most five spaces."""
    least = max(span / 5, 1 if whole or not span else 0)
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
