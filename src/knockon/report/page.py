"""A report as one HTML file, with no script and nothing to fetch."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from knockon.display.numbers import MINUS, fixed, percent, places, ratio, rounded
from knockon.report.document import MARK, Document, Table
from knockon.report.wording import Kind, term, visible
from knockon.schema.system import values_of

_WORDS = ("text", "code", "term", "institution")
_LONGEST_CELL = 300


@dataclass(frozen=True)
class Column:
    """`bars` and `shades` are each cell's share of the largest value and of 1."""

    name: str
    heading: str
    unit: str
    kind: Kind
    cells: list[str]
    bars: list[float] | None
    shades: list[float] | None

    @property
    def numeric(self) -> bool:
        return self.kind not in _WORDS


def write(document: Document, file: Path) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("knockon.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_printed,
    )
    text = templates.get_template("page.html").render(
        document=document,
        mark=MARK,
        kind_of=lambda block: type(block).__name__,
        columns_of=lambda table: _columns(document, table),
        left_out=lambda table: _left_out(document, table),
    )
    file.write_text(text, "utf-8", errors="backslashreplace", newline="\n")


def _printed(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.2f}".rstrip("0").rstrip(".")
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _columns(document: Document, table: Table) -> list[Column]:
    rows = table.rows.head(table.most)
    rows = (rows.filter(table.columns) if table.columns else rows).dropna(axis=1, how="all")
    unit, kinds = document.unit, {str(name): table.column(str(name))[1] for name in rows}
    # Amounts side by side get the same decimals.
    amounts = rows[[name for name in kinds if kinds[name] == "amount"]].astype(float) / unit.divisor
    columns = []
    for name, kind in kinds.items():
        values, decimals = amounts.get(name, rows[name]), 0
        if kind == "amount":
            decimals = places(amounts.abs().max().max())
        elif kind == "points":
            alike = rows[[other for other in kinds if kinds[other] == kind]].astype(float)
            decimals = int((alike.round(6) % 1).any().any())
        elif name in table.alike:
            decimals = places(rows.filter(table.alike).abs().max().max())
        elif kind in ("number", "filed") and values.dtype.kind == "f":
            decimals = places(values.abs().max())
        tied = table.rows[name].duplicated(keep=False).head(table.most) if kind == "rank" else None
        cells = [
            "" if value is None else _cell(document, value, kind, decimals)
            for value in values_of(values)
        ]
        if tied is not None:
            cells = [cell + "=" * bool(cell and tie) for cell, tie in zip(cells, tied, strict=True)]
        columns.append(
            Column(
                name,
                table.column(name)[0],
                {"amount": unit.shown, "filed": unit.stored, "points": "bp"}.get(kind, ""),
                kind,
                cells,
                _shares(values, 1 if kind == "share" else values.max())
                if name == table.bar
                else None,
                _shares(values, 1) if kind == "correlation" else None,
            )
        )
    return columns


def _cell(document: Document, value: Any, kind: Kind, decimals: int) -> str:
    if kind == "institution":
        return str(document.names[value])
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if kind == "ratio":
        return ratio(value)
    if kind == "mixed" and isinstance(value, int | float):
        return rounded(value) if abs(value) >= 1000 else f"{value + 0:.4g}".replace("-", MINUS, 1)
    if kind in (*_WORDS, "mixed"):
        text = term(value) if kind == "term" else str(value)
        return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"
    if kind == "share":
        return percent(value)
    return fixed(round(value, 2), 2) if kind == "correlation" else fixed(value, decimals)


def _shares(values: pd.Series[Any], whole: float) -> list[float]:
    return (values.astype(float) / (whole if whole > 0 else 1)).fillna(0).clip(lower=0).tolist()


def _left_out(document: Document, table: Table) -> str:
    rest = table.rows.iloc[table.most :]
    if rest.empty:
        return ""
    text = f"The first {table.most:,} of {len(table.rows):,}, {table.order}."
    if table.summed and rest[table.summed].count():
        (heading, kind), total = table.column(table.summed), rest[table.summed].sum()
        size = document.unit.amount(total) if kind == "amount" else f"{total:,}"
        text += f" {heading} of the other {len(rest):,}: {size}."
    return text
