"""A report's content, which the page and the workbook each lay out in their own way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from knockon.display.numbers import Unit
from knockon.report import wording

# In every file, so that an earlier report can be told from a file of the user's.
MARK = "knockon report"


@dataclass(frozen=True)
class Table:
    """The workbook has every row and column on `sheet`; the page, the first `most` rows.

    Attributes:
        columns: Those for the page, as far as the rows have them; by default all.
        order: How the rows are sorted, such as "largest first".
        summed: The column whose sum is given for the rows that the page leaves out.
        bar: The column to draw, in the page's cells and as a chart in the workbook.
        chart: Another chart for the workbook: "bars", "waterfall", "scatter" or "lines", and its
            columns. `measure` says what the lines show.
        alike: Columns of numbers that get the same decimals.
        headings: A heading and a kind, for columns that `wording.column` does not know.
    """

    title: str
    rows: pd.DataFrame
    sheet: str | None = None
    columns: tuple[str, ...] = ()
    most: int = 12
    order: str = ""
    summed: str | None = None
    bar: str | None = None
    note: str = ""
    headings: Mapping[str, tuple[str, wording.Kind]] = field(default_factory=dict)
    chart: tuple[str, ...] = ()
    alike: tuple[str, ...] = ()
    measure: str = ""

    def column(self, name: str) -> tuple[str, wording.Kind]:
        return self.headings.get(name) or wording.column(name)


@dataclass(frozen=True)
class Points:
    """A list. `caution` sets it apart, as something that the reader must not miss."""

    title: str
    items: Sequence[str]
    caution: bool = False


@dataclass(frozen=True)
class Listing:
    """Commands or a file, to be copied as they are."""

    title: str
    text: str


@dataclass(frozen=True)
class Figure:
    """`template` draws the `shapes`. The workbook has only those that hold a `png`."""

    title: str
    template: str
    shapes: Mapping[str, object]
    note: str


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    detail: str


Block = str | Table | Points | Listing | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    """`names` are those of the institutions, by id: made fit for a page, and `full_names`."""

    title: str
    dataset: str
    particulars: Mapping[str, str]
    headline: str
    key_figures: Sequence[KeyFigure]
    sections: Sequence[Section]
    unit: Unit
    names: pd.Series[str]
    full_names: pd.Series[str] | None
