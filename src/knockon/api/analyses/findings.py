"""What an analysis is asked, and what it answers."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from inspect import Parameter
from typing import Any, ClassVar, Literal

import pandas as pd

from knockon.api.database import Database
from knockon.api.dataset import Dataset
from knockon.display import numbers
from knockon.schema.descriptions import Description
from knockon.schema.parameters import Unit

_BARS = 12
Columns = dict[str, tuple[str, Unit]]


@dataclass(frozen=True)
class Asked:
    """`options` are those of a stress run that the analysis `takes`. `name` is the dataset's."""

    database: Database
    name: str
    options: dict[str, Any]

    @cached_property
    def dataset(self) -> Dataset:
        return self.database.dataset(self.name)

    def amount(self, value: float) -> str:
        """For a sentence: 'EUR 1.25 billion'."""
        about = self.dataset.provenance
        return numbers.Unit.of(about.currency, about.unit, 0).amount(value)


@dataclass(frozen=True)
class Table:
    """`columns` gives the label and unit of any column that the catalog would get wrong.

    With `by_row`, that column names a figure, whose unit holds for the whole row. A `raw` table
    keeps its columns' own names, and gets no units. One that is `turned` is shown with a line for
    each column.
    """

    title: str
    rows: pd.DataFrame
    columns: Columns = field(default_factory=dict)
    by_row: str | None = None
    raw: bool = False
    turned: bool = False


@dataclass(frozen=True)
class Plot:
    """Each of `series` has a value for each of `x`. Bars lie on their side, named by `x`.

    "ranges" are bars of the series "Mean", each with a line from "Low" to "High". The axes in
    `amounts` are money, which the page puts in a unit that suits it.
    """

    title: str
    kind: Literal["lines", "points", "bars", "ranges"]
    x_title: str
    y_title: str
    x: list[Any]
    series: Mapping[str, list[float]]
    amounts: Literal["", "x", "y", "xy"] = ""

    @classmethod
    def of_largest(
        cls,
        title: str,
        measure: str | None,
        rows: pd.DataFrame,
        series: Mapping[str, pd.Series[Any]],
    ) -> Plot | None:
        """Bars for the institutions in `rows` with the largest values, either side of zero.

        With no `measure`, they are amounts.
        """
        values = pd.DataFrame(series)
        sizes = values.filter(["Mean"] if "Mean" in series else list(series)).abs().max(axis=1)
        top = sizes[sizes > 0].nlargest(_BARS).index
        names = rows.reindex(columns=["name"])["name"].astype(object).fillna(rows["id"])[top]
        drawn = {name: values[name][top].tolist() for name in series}
        kind: Any = "ranges" if "Mean" in series else "bars"
        found = cls(title, kind, "", measure or "", names.tolist(), drawn, "" if measure else "y")
        return found if len(top) else None


@dataclass(frozen=True)
class Picture:
    """A figure that is already drawn, as a PNG file in Base64."""

    DPI: ClassVar[int] = 130

    title: str
    png: str

    @classmethod
    def of(cls, title: str, png: bytes) -> Picture:
        return cls(title, base64.b64encode(png).decode())


@dataclass(frozen=True)
class Findings:
    """`run`, `revision` and `dataset` name what the analysis stored, if anything."""

    headline: str
    tables: Mapping[str, Table]
    plot: Plot | None = None
    run: str | None = None
    revision: str | None = None
    dataset: str | None = None
    pictures: Sequence[Picture] = ()


@dataclass(frozen=True)
class Analysis:
    """`work` gets an `Asked`. An argument's `metavar` tells a form which control it needs.

    Beside its own arguments it `takes` every option of a run, which is a "scenario"; all but the
    model, which is a "shock"; those that choose a "part"; or only "settings". It runs `on` a
    dataset, on nothing, or on either.
    """

    name: str
    title: str
    work: Callable[..., Findings]
    takes: Literal["scenario", "shock", "part", "settings"] | None = None
    on: Literal["dataset", "nothing", "either"] = "dataset"

    def description(self) -> Description:
        about = Description.of_function(self.work, self.name, self.title)
        parameters = [
            replace(each, default=None) if each.default is Parameter.empty else each
            for each in about.parameters
        ]
        return replace(about, parameters=parameters)

    def run(self, database: Database, name: str, given: Mapping[str, Any]) -> Findings:
        own = {each.name for each in self.description().parameters} & given.keys()
        options = {key: value for key, value in given.items() if key not in own}
        asked = Asked(database, name, options)
        return self.work(asked, **{key: given[key] for key in own})
