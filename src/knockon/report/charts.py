"""The workbook's charts, each of which reads the cells of a table's sheet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from knockon.display.figures import CHANNEL_COLOURS
from knockon.report.document import Table
from knockon.report.wording import Kind, short

WIDTH, HEIGHT = 720, 440
_CHARTED = 15
_NAMED = 3
_BLUE = "#28629c"
_GRID = {"visible": True, "line": {"color": "#dfe4ea"}}
_LIGHT = {"name_font": {"bold": False}}


class Column(NamedTuple):
    name: str
    heading: str
    kind: Kind
    values: pd.Series[Any]


@dataclass(frozen=True)
class _Source:
    """The first `size` rows of a sheet. `drawn` are the places of the columns to draw."""

    sheet: str
    columns: Sequence[Column]
    drawn: list[int]
    size: int

    def cells(self, place: int) -> list[Any]:
        return [self.sheet, 1, place, self.size, place]

    def series(self, place: int, along: int) -> dict[str, Any]:
        name = [self.sheet, 0, place]
        return {"name": name, "categories": self.cells(along), "values": self.cells(place)}

    @property
    def label(self) -> int:
        """The place of the column that names the rows."""
        return max((n for n, each in enumerate(self.columns) if each.name == "id"), default=0)

    def axis(self, place: int, name: str | None = None) -> dict[str, Any]:
        _, heading, kind, values = self.columns[place]
        found: dict[str, Any] = {"name": heading if name is None else name, **_LIGHT}
        found["major_gridlines"] = _GRID
        if kind in ("share", "ratio"):
            found["num_format"] = "0.0%"
        elif values.dtype.kind in "fiu" and values.abs().max() >= 1000:
            found["num_format"] = "#,##0"
        if values.dtype.kind in "iu" and values.abs().max() <= 5:
            found["major_unit"] = 1
        return found | {"label_position": "low"}


def chart(book: Any, table: Table, columns: Sequence[Column], size: int) -> Any:
    """`columns` are those of the table's sheet, and `size` counts its rows."""
    kind, *drawn = table.chart or ("bars", table.bar or "")
    names = [each.name for each in columns]
    by_round = names[0] == "round"
    last = size if by_round or kind != "bars" else min(size, _CHARTED)
    source = _Source(str(table.sheet), columns, [names.index(name) for name in drawn], last)
    if kind in ("bars", "waterfall"):
        made = _bars(book, source, waterfall=kind == "waterfall", upright=by_round)
    else:
        made = _scatter(book, source) if kind == "scatter" else _lines(book, source, table.measure)
    title = table.title + f": the first {last} of {size:,}" * (last < size)
    if kind == "scatter":
        title = " against ".join(columns[place].heading for place in source.drawn[::-1])
    made.set_title({"name": title, "name_font": {"size": 12}})
    keyed = kind == "lines" or (kind == "bars" and len(drawn) > 1)
    made.set_legend({"position": "bottom", "none": not keyed})
    made.set_size({"width": WIDTH, "height": HEIGHT})
    return made


def _bars(book: Any, source: _Source, *, waterfall: bool, upright: bool) -> Any:
    """A waterfall's first series is unseen, and lifts the others to where they start."""
    made = book.add_chart({"type": "column" if upright else "bar", "subtype": "stacked"})
    several = len(source.drawn) > 1
    for number, place in enumerate(source.drawn):
        series = source.series(place, source.label) | {"gap": 50, "fill": {"color": _BLUE}}
        if waterfall and not number:
            series["fill"] = {"none": True}
        elif waterfall:
            changes = next(each.values for each in source.columns if each.name == "change_bp")
            tones = (CHANNEL_COLOURS[0 if change < 0 else 3] for change in changes.iloc[1:-1])
            series["points"] = [None, *({"fill": {"color": tone}} for tone in tones)]
        elif several:
            series["fill"] = {"color": CHANNEL_COLOURS[number % len(CHANNEL_COLOURS)]}
        made.add_series(series)
    first = source.columns[source.drawn[0]]
    name = "CET1 ratio" if waterfall else "Basis points" * (first.kind == "points")
    values = source.axis(source.drawn[0], name if several else None)
    # A bar's length must be its size, and a spreadsheet would start the axis near the shortest.
    if not any(
        (source.columns[place].values.head(source.size) < 0).any() for place in source.drawn
    ):
        values["min"] = 0
    if upright:
        made.set_x_axis({"name": "Round", **_LIGHT})
        made.set_y_axis(values)
    else:
        made.set_y_axis(
            {"reverse": True, "label_position": "low", "interval_unit": 1, "num_font": {"size": 7}}
        )
        made.set_x_axis(values | {"label_position": "high"})
    return made


def _scatter(book: Any, source: _Source) -> Any:
    made, (across, up) = book.add_chart({"type": "scatter"}), source.drawn
    marker = {"type": "circle", "size": 6, "fill": {"color": _BLUE}, "border": {"none": True}}
    x, y, names = (
        source.columns[n].values.reset_index(drop=True) for n in (across, up, source.label)
    )
    highest = {*x.astype(float).nlargest(_NAMED).index, *y.astype(float).nlargest(_NAMED).index}
    # XlsxWriter takes a label that starts with =, or that reads like a cell, for a formula.
    labels = [
        {"value": short(str(name), 28).lstrip("=").replace("!", "")}
        if row in highest
        else {"delete": True}
        for row, name in enumerate(names)
    ]
    named = {"value": True, "custom": labels, "position": "right", "font": {"size": 8}}
    made.add_series(source.series(up, across) | {"marker": marker, "data_labels": named})
    made.set_x_axis(source.axis(across))
    made.set_y_axis(source.axis(up))
    return made


def _lines(book: Any, source: _Source, measure: str) -> Any:
    """The first column that is drawn runs along the bottom."""
    made, (across, *others) = (
        book.add_chart({"type": "scatter", "subtype": "straight"}),
        source.drawn,
    )
    for number, place in enumerate(others):
        line = {"color": CHANNEL_COLOURS[number % len(CHANNEL_COLOURS)], "width": 1.75}
        if number and len(others) == 2:  # two lines often lie on top of each other
            line["dash_type"] = "dash"
        made.add_series(source.series(place, across) | {"line": line})
    dates = {"num_format": "yyyy-mm-dd"} if source.columns[across].kind == "date" else {}
    made.set_x_axis(source.axis(across) | dates)
    made.set_y_axis(source.axis(others[0], measure))
    return made
