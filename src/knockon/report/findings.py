"""A report on one analysis, such as a what-if, a rescue or a trend, from its job's findings."""

from __future__ import annotations

import datetime as dt
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from knockon.api import choices
from knockon.api.analyses import ANALYSES
from knockon.display.numbers import Unit
from knockon.report import drawing, wording
from knockon.report.document import Block, Document, Figure, Points, Section, Table
from knockon.schema.descriptions import ResultColumn
from knockon.schema.errors import counted
from knockon.schema.options import OPTIONS
from knockon.schema.parameters import labelled

_WIDEST = 8
_LONGEST_SHEET_NAME = 27
_UNITS = {"share": ", %", "basis_points": ", basis points"}


def compose(job: Mapping[str, Any], found: Mapping[str, Any], unit: Unit) -> Document:
    analysis = ANALYSES.get(job["kind"])
    labels = {name: each.label for name, each in OPTIONS.items()}
    labels |= {p.name: p.label for p in analysis.description().parameters} if analysis else {}
    asked = [
        f"{labels.get(name, labelled(name))}: {wording.short(_written(value), 2000)}"
        for name, value in found["asked"].items()
    ]
    cautions = wording.by_weight(n for n in job["notes"] if not n.startswith("Assumed: "))
    assumed = [note for note in job["notes"] if note not in cautions]
    sheets = {"summary", "charts", "plot"}
    tables = [_table(each, unit, sheets) for each in found["tables"].values()]
    first, *rest = re.split(r"(?<=[^A-Z]\.) (?=[A-Z])", found["headline"], maxsplit=1)
    summary: list[Block] = [*rest, *_drawn(found["plot"], unit)]
    summary += [f"An amount with no unit is in {unit.stored}."] * bool(job["dataset"])
    summary += [Points("What was asked, beyond the defaults", asked)] * bool(asked)
    summary += [Points("Before relying on these figures", cautions, caution=True)] * bool(cautions)
    sections: dict[str, Sequence[Block]] = {
        "Summary": summary,
        "Results": [table for table in tables if len(table.rows)],
        "Figures": [Figure(p["title"], "picture.html", p, "") for p in found.get("pictures", ())],
        "Assumptions": [Points("In the data and the run", assumed)] * bool(assumed),
    }
    started = dt.datetime.fromisoformat(job["created"])
    return Document(
        analysis.title if analysis else labelled(job["kind"]),
        job["dataset"] or "The paper's own system",
        {"Run on": f"{started:%Y-%m-%d %H:%M} UTC", "Run by": job["by"], "Job": job["id"]},
        first.removesuffix("."),
        (),
        [Section(title, blocks) for title, blocks in sections.items() if blocks],
        unit,
        pd.Series(dtype="str"),
        None,
    )


def _written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _table(table: Mapping[str, Any], unit: Unit, sheets: set[str]) -> Table:
    """`sheets` has the names that are taken, and gains this table's."""
    rows = pd.DataFrame(table["rows"]["rows"], columns=table["rows"]["columns"])
    if table.get("turned"):
        rows = rows.set_index(rows.columns[0]).T.rename_axis(index="figure", columns=None)
        rows = rows.reset_index()
    by_row = "figure" if table.get("turned") else table["by_row"]
    headings = {str(name): _heading(str(name), rows[name], table, by_row) for name in rows}
    if by_row:
        about = [choices.column(name) for name in rows[by_row]]
        units = _UNITS | {"amount": f", {unit.stored}"}
        scale = [100 if each.unit == "share" else 1 for each in about]
        figures = [n for n in headings if headings[n][1] == "mixed" and n not in table["columns"]]
        rows[figures] = rows[figures].astype(float).mul(scale, axis=0)
        rows[by_row] = [each.label + units.get(each.unit, "") for each in about]
    # A name stands for its id on the page, unless some have none.
    names = {"id": "name", "lender": "lender_name", "borrower": "borrower_name"}
    named = {key: name for key, name in names.items() if {key, name} <= set(rows)}
    for key, name in named.items():
        rows[name] = rows[name].astype(object).fillna(rows[key])
        headings |= {name: (wording.column(key)[0], "text"), key: (labelled(key), "text")}
    shown = [str(name) for name in rows if name not in named]
    sheet = re.sub(r"[][:*?/\\']", "", table["title"])[:_LONGEST_SHEET_NAME].strip()
    if sheet.lower() in sheets:
        sheet += f" {len(sheets)}"
    sheets.add(sheet.lower())
    more = len(shown) - _WIDEST
    cut = f"The workbook has {counted(more, 'more column')}." * (more > 0)
    most, order = 40 if by_row or "finding" in rows else 15, "in the analysis's order"
    columns = tuple(shown[:_WIDEST])
    return Table(table["title"], rows, sheet, columns, most, order, note=cut, headings=headings)


def _heading(
    name: str, values: pd.Series[Any], table: Mapping[str, Any], by_row: str | None
) -> tuple[str, wording.Kind]:
    own = table["columns"].get(name)
    about = ResultColumn(*own) if own else choices.column(name)
    label, kind = wording.heading(ResultColumn(name, "text") if table.get("raw") else about)
    if not any(type(value) in (int, float) for value in values.dropna().tolist()):
        return label, "term" if kind == "term" else "text"
    plain = kind in ("text", "term", "number") or values.dtype == object or (by_row and not own)
    return label, "mixed" if plain else kind


def _drawn(plot: Mapping[str, Any] | None, unit: Unit) -> Iterator[Block]:
    if plot is None:
        return
    amounts, title = plot.get("amounts", ""), plot["title"]
    # A series may be called anything, so the columns are named by their place.
    rows = pd.DataFrame({f"y{n}": each for n, each in enumerate(plot["series"].values())})
    rows, keys = rows.astype(float), [str(name) for name in rows]
    kind: wording.Kind = "amount" if "y" in amounts else "mixed"
    headings = {key: (name, kind) for key, name in zip(keys, plot["series"], strict=True)}
    if plot["kind"] in ("bars", "ranges"):
        drawn = ["y1"] if plot["kind"] == "ranges" else keys
        rows.insert(0, "x", plot["x"])
        headings["x"], title = ("Name", "text"), f"{title}, {plot['y_title']}".removesuffix(", ")
        bar = drawn[0] if len(drawn) == 1 else None
        yield Table(
            title, rows, "Plot", most=20, bar=bar, headings=headings, chart=("bars", *drawn)
        )
        return
    dated = isinstance(plot["x"][0], str)
    x = [dt.date.fromisoformat(each) for each in plot["x"]] if dated else plot["x"]
    (across, wide), (up, tall) = (
        _axis(plot[f"{axis}_title"], values, unit if axis in amounts else None)
        for axis, values in (("x", x), ("y", rows.to_numpy()))
    )
    series = dict(zip(plot["series"], rows.T.to_numpy() / tall, strict=True))
    along = x if dated else [each / wide for each in plot["x"]]
    note, suffix = ("", "%") if up == "%" else (up and f"{up}.", "")
    yield drawing.lines(title, along, series, across, note, suffix=suffix)
    rows.insert(0, "x", x)
    headings["x"] = plot["x_title"], "date" if dated else "amount" if "x" in amounts else "mixed"
    measure = f"{plot['y_title']} ({unit.stored})".strip() if "y" in amounts else plot["y_title"]
    chart = ("lines", "x", *keys)
    yield Table(title, rows, "Plot", most=0, headings=headings, chart=chart, measure=measure)


def _axis(title: str, values: Any, unit: Unit | None) -> tuple[str, float]:
    """Its title, and what to divide by so that amounts have at most four digits."""
    if unit is None:
        return title, 1.0
    if unit.power is not None:
        word = unit.stored.removeprefix(unit.currency).strip() or "one"
        unit = Unit.of(unit.currency, word, 1000 * float(np.nanmax(np.abs(values))))
    return f"{title}, in {unit.shown}" if title else f"In {unit.shown}", unit.divisor
