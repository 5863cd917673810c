"""A report as an Excel workbook: text, charts, then every table in full. It has no formula."""

from __future__ import annotations

import base64
import math
import struct
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

from knockon.api.analyses.findings import Picture
from knockon.api.results import write_cell
from knockon.display.numbers import places
from knockon.report import charts
from knockon.report.charts import Column
from knockon.report.document import MARK, Document, Figure, Listing, Points, Table
from knockon.report.wording import Kind, term, visible
from knockon.schema.system import values_of

_MOST_ROWS = 1_048_575
_LONGEST_CELL = 32_767
_TEXT_WIDTH = 110
_ROW_PIXELS = 20
# The columns' widths that a printed page holds, in type that can still be read.
_PAGE_WIDTH = 210
_NAVY, _BLUE = "#14293f", "#28629c"
_FORMATS = {
    "share": "0.0%",
    "ratio": "0.00%",
    "points": "#,##0.0",
    "count": "#,##0",
    "rank": "0",
    "correlation": "0.00",
    "date": "yyyy-mm-dd",
}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 16, "font_color": _NAVY},
    "heading": {"bold": True, "font_size": 13, "font_color": _BLUE},
    "label": {"bold": True, "text_wrap": True, "valign": "top"},
    "text": {"text_wrap": True, "valign": "top"},
    "code": {"font_name": "Consolas", "font_size": 10},
    "header": {"bold": True, "text_wrap": True, "font_color": "white", "bg_color": _NAVY},
}


def write(document: Document, file: Path) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        book.set_properties({"title": document.title, "author": MARK})
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        _text(book.add_worksheet("Summary"), document, styles)
        blocks = [block for section in document.sections for block in section.blocks]
        tables = [
            (block, _columns(document, block))
            for block in blocks
            if isinstance(block, Table) and block.sheet and len(block.rows)
        ]
        drawn = [
            charts.chart(book, table, columns, min(len(table.rows), _MOST_ROWS))
            for table, columns in tables
            if (table.bar or table.chart) and len(table.rows) > 1
        ]
        pictures = [each for each in blocks if isinstance(each, Figure) and "png" in each.shapes]
        if drawn or pictures:
            _gallery(book.add_worksheet("Charts"), [*drawn, *pictures])
        for table, columns in tables:
            _table(book, table, columns, styles["header"])


def _gallery(sheet: Any, items: list[Any]) -> None:
    """One under another, and two to a printed page."""
    rows = charts.HEIGHT // _ROW_PIXELS + 2
    sheet.hide_gridlines(2)
    sheet.set_column_pixels(0, 0, charts.WIDTH + 10)
    _for_print(sheet)
    sheet.set_portrait()
    sheet.set_print_scale(80)  # fitting to the page would override the breaks
    sheet.print_area(0, 0, rows * len(items) - 1, 0)
    sheet.set_h_pagebreaks(list(range(2 * rows, rows * len(items), 2 * rows)))
    for row in range(rows * len(items)):
        sheet.set_row_pixels(row, _ROW_PIXELS + 1)
        sheet.write_string(row, 0, " ")  # or the row's height is not saved
    for number, item in enumerate(items):
        if isinstance(item, Figure):
            _picture(sheet, number * rows, item)
        else:
            sheet.insert_chart(number * rows, 0, item)


def _picture(sheet: Any, row: int, figure: Figure) -> None:
    png = base64.b64decode(str(figure.shapes["png"]))
    width, height = struct.unpack(">II", png[16:24])
    scale = Picture.DPI / 96 * min(charts.WIDTH / width, charts.HEIGHT / height)
    options = {"image_data": BytesIO(png), "x_scale": scale, "y_scale": scale}
    sheet.insert_image(row, 0, "figure.png", options | {"description": figure.title})


def _lines(document: Document) -> list[tuple[str, str, str]]:
    """A label, a text and its style for each row of the first sheet."""
    lines = [("", document.title, "title"), ("Dataset", document.dataset, "text")]
    lines += [(label, text, "text") for label, text in document.particulars.items()]
    lines += [("", "", "text"), ("", document.headline, "heading")]
    lines += [(f.label, f"{f.value} ({f.detail})", "text") for f in document.key_figures]
    for section in document.sections:
        lines += [("", "", "text"), ("", section.title, "heading")]
        for block in section.blocks:
            if isinstance(block, str):
                lines.append(("", block, "text"))
            elif isinstance(block, Table) and block.sheet and len(block.rows):
                lines.append((f"Sheet: {block.sheet}", _contents(block), "text"))
            elif isinstance(block, Points | Listing):
                items, style = (
                    (block.items, "text")
                    if isinstance(block, Points)
                    else (block.text.split("\n"), "code")
                )
                lines += [("" if n else block.title, item, style) for n, item in enumerate(items)]
    return lines


def _contents(table: Table) -> str:
    text = f"{table.title}. {table.note}"
    if len(table.rows) > _MOST_ROWS:
        text += f" Only the first {_MOST_ROWS:,} of {len(table.rows):,} rows fit a sheet."
    return text.strip()


def _text(sheet: Any, document: Document, styles: dict[str, Any]) -> None:
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 30)
    sheet.set_column(1, 1, _TEXT_WIDTH)
    _for_print(sheet)
    for row, (label, text, style) in enumerate(_lines(document)):
        if style == "text":
            sheet.set_row(row, min(15 * max(math.ceil(len(text) / _TEXT_WIDTH), 1) + 2, 409))
        for place, value, kind in ((0, label, "label"), (1, text, style)):
            if value:
                _put(sheet, row, place, visible(value), styles[kind])


def _table(book: Any, table: Table, columns: list[Column], header: Any) -> None:
    sheet = book.add_worksheet(table.sheet)
    size = min(len(table.rows), _MOST_ROWS)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, size, len(columns) - 1)
    sheet.repeat_rows(0)
    sheet.set_row(0, 62)
    widths: list[float] = []
    styles, over_numbers = [], book.add_format(_STYLES["header"] | {"align": "center"})
    for place, (_, heading, kind, values) in enumerate(columns):
        style: dict[str, Any] = {"num_format": _number_format(kind, values), "valign": "top"}
        if values.dtype.kind not in "fiu" and kind not in ("mixed", "date"):
            style |= {"align": "left", "indent": 1, "text_wrap": True}
        styles.append(book.add_format(style))
        longest = values.head(200).astype("str").str.len().fillna(0).max()
        width = 17 if values.dtype.kind in "fiub" else min(max(longest + 3, 12), 68)
        sheet.set_column(place, place, width)
        widths.append(width)
        _put(sheet, 0, place, heading, over_numbers if values.dtype.kind in "fiu" else header)
    _for_print(sheet, pages := math.ceil(sum(widths) / _PAGE_WIDTH))
    if pages > 1:
        sheet.repeat_columns(0, int(len(columns) > 1 and columns[1].name == "id"))
    cells = zip(*(values_of(values.head(size)) for *_, values in columns), strict=True)
    for row, values_in_row in enumerate(cells, 1):
        for place, value in enumerate(values_in_row):
            if value is not None:
                _put(sheet, row, place, value, styles[place])


def _columns(document: Document, table: Table) -> list[Column]:
    """The page's columns come first."""
    columns: list[Column] = []
    for name in dict.fromkeys(map(str, (*table.rows.filter(table.columns), *table.rows))):
        (heading, kind), values = table.column(name), table.rows[name]
        if kind in ("amount", "filed"):
            heading += f" ({document.unit.stored})"
        heading += " (basis points)" * (kind == "points")
        if kind == "term":
            values = values.map(term, na_action="ignore")
        if kind == "institution":
            columns.append(Column(name, f"{heading} id", kind, values))
            if document.full_names is None:
                continue
            values = values.map(document.full_names).fillna(values)
        columns.append(Column(name, heading, kind, values))
    return columns


def _number_format(kind: Kind, values: pd.Series[Any]) -> str:
    if kind in ("amount", "filed", "number") and values.dtype.kind in "fi":
        decimals = places(values.astype(float).abs().max()) if values.dtype.kind == "f" else 0
        return f"#,##0.{'0' * decimals}".rstrip(".")
    return _FORMATS.get(kind, "General")


def _put(sheet: Any, row: int, column: int, value: object, style: Any) -> None:
    if isinstance(value, str) and len(value) > _LONGEST_CELL:
        value = value[: _LONGEST_CELL - 1] + "…"
    write_cell(sheet, row, column, value, style)


def _for_print(sheet: Any, pages_across: int = 1) -> None:
    sheet.set_margins(0.5, 0.5, 0.8, 0.7)
    sheet.set_header("&L&B&A")
    sheet.set_footer("&R&P of &N")
    sheet.set_paper(9)  # A4
    sheet.set_landscape()
    sheet.fit_to_pages(pages_across, 0)
