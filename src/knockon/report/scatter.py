"""A scatter plot whose outstanding points are named, with no name on top of another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from knockon.display.numbers import rounded
from knockon.report.drawing import grid_step
from knockon.report.wording import short

WIDTH, HEIGHT = 660, 380
_LINE, _LETTER, _CAPITAL = 13, 5.6, 7.0
_LONGEST = 30
# Where a name may stand: at these distances from its point, in 16 directions.
_REACH = (8, 18, 32, 50, 72, 98, 130, 170)
_ANGLES = np.linspace(0, 2 * math.pi, 16, endpoint=False)


@dataclass(frozen=True)
class Scale:
    """It is of square roots where most values would otherwise lie in a heap near zero."""

    low: float
    high: float
    length: float
    roots: bool

    @classmethod
    def of(cls, values: pd.Series[float], length: float) -> Scale:
        high = 1.08 * values.max() if values.max() > 0 else 1.0
        return cls(min(values.min(), 0), high, length, bool(values.median() < high / 8))

    def at(self, values: Any) -> Any:
        low, high, values = (
            np.sign(each) * np.sqrt(np.abs(each)) if self.roots else each
            for each in (self.low, self.high, np.asarray(values))
        )
        return self.length * (values - low) / (high - low)

    def ticks(self) -> list[float]:
        step = grid_step(self.high - self.low, whole=False)
        marks = [n * step for n in range(math.ceil(self.low / step), int(self.high / step) + 1)]
        finer = [grid_step(step * 5 / part, whole=False) for part in (3, 12)] if self.roots else []
        return sorted({*marks, *finer})


def shapes(
    across: pd.Series[float], up: pd.Series[float], marked: pd.Series[bool], names: pd.Series[str]
) -> dict[str, Any]:
    """All have an institution's id as their index. Those in `names` are named, in that order."""
    xs, ys = Scale.of(across, WIDTH), Scale.of(up, HEIGHT)
    dots = np.column_stack([xs.at(across), HEIGHT - ys.at(up)])
    named = dots[across.index.get_indexer(names.index)]
    return {
        "width": WIDTH,
        "height": HEIGHT,
        "roots": (xs.roots, ys.roots),
        "x_ticks": [(float(xs.at(mark)), rounded(mark)) for mark in xs.ticks()],
        "y_ticks": [(float(HEIGHT - ys.at(mark)), rounded(mark)) for mark in ys.ticks()],
        "size": 7 if len(dots) < 500 else 4,
        "dots": {
            kind: np.unique(dots[marked.to_numpy() == chosen].round(), axis=0).tolist()
            for kind, chosen in (("quiet", False), ("marked", True))
        },
        "labels": labels([short(name, _LONGEST) for name in names], named.round(), dots),
    }


def labels(texts: Sequence[str], points: Any, dots: Any) -> list[dict[str, Any]]:
    """Each text in turn takes the free place that is nearest its point and hides the fewest dots.

    One for which no place is free is left out. A `box` is left, top, right and bottom.
    """
    placed: list[dict[str, Any]] = []
    boxes = [(x - 5, y - 5, x + 5, y + 5) for x, y in points]
    lines = np.empty((0, 2))
    for text, (x, y) in zip(texts, points, strict=True):
        width = sum(_LETTER if c.islower() or c in " .,-" else _CAPITAL for c in text)
        choices = []
        for reach in _REACH:
            for across, down in zip(np.cos(_ANGLES), np.sin(_ANGLES), strict=True):
                near, side = (x + reach * across, y + reach * down), int(np.sign(round(across, 3)))
                left = near[0] + width * (side - 1) / 2
                top = near[1] + _LINE * (down - 1) / 2
                box = (left, top, left + width, top + _LINE)
                inside = box[0] > 2 and box[1] > -8 and box[2] < WIDTH + 10 and box[3] < HEIGHT - 1
                if inside and not any(overlap(box, other) for other in boxes):
                    line = np.linspace((x, y), near, 24)
                    crossed = _within(lines, box) + sum(_within(line, p["box"]) for p in placed)
                    cost = reach + 12 * min(_within(dots, box), 12) + 150 * bool(crossed)
                    choices.append((cost + 4 * abs(down), near, side, box))
            if choices and min(choices)[0] < reach:
                break
        if choices:
            _, near, side, box = min(choices)
            boxes.append(box)
            lines = np.vstack([lines, np.linspace((x, y), near, 24)])
            anchor = ("end", "middle", "start")[side + 1]
            where = {"x": near[0], "y": box[3] - 3, "anchor": anchor, "box": box}
            placed.append({"text": text, "dot": (x, y), "near": near, **where})
    return placed


def overlap(one: Sequence[float], other: Sequence[float]) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]


def _within(points: Any, box: Sequence[float]) -> int:
    return int(((points > np.subtract(box[:2], 2)) & (points < np.add(box[2:], 2))).all(1).sum())
