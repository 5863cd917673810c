"""Exposure matrices, and edge lists with no header, as contracts."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from knockon.loaders.core.grid import HEADER_WITHIN, Grid
from knockon.loaders.formats.native import margins
from knockon.loaders.formats.native.layout import Layout
from knockon.schema import numbers, totals
from knockon.schema.cells import Cells, as_text, texts_of
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import Floats
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import COLUMNS, Column, choose, folded

LABELS = ("rows", "columns", "both")
_NUMBER = re.compile(
    r"[+\-\u2212]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][+-]?\d+)?|nan?|[+-]?inf|-|", re.I
)
_DASHES = ("-", "\u2013", "\u2014")


@dataclass(frozen=True)
class Matrix:
    """`cells` under `columns` and beside `rows`, which are None if it has no labels."""

    grid: Grid
    lines: Sequence[int]
    cells: Sequence[Sequence[Any]] | Floats
    rows: Sequence[str] | None
    columns: Sequence[str] | None
    titles: int


def find(
    grid: Grid, lines: Sequence[int], rows: Sequence[Sequence[Any]], *, sure: bool
) -> Matrix | None:
    """The matrix in some rows. Unless `sure`, its labels or its shape must prove it one."""
    width = max(map(len, rows), default=0)
    # R leaves out the corner cell, so its header is one short.
    starts = [n for n, row in enumerate(rows[:HEADER_WITHIN]) if len(row) >= max(width - 1, 2)]
    for start in starts[:2]:
        head, body = [text_of(cell) for cell in rows[start]], rows[start + 1 :]
        side, across = [text_of(row[0]) for row in body], head[len(head) - width + 1 :]
        plain = all(map(is_number, head))
        shared = len(set(map(letters, side)) & set(map(letters, across)) - {""})
        matched = shared >= max(2, min(len(side), len(across)) / 2)
        if plain and len(head) == len(body) + 1 == width and head[0]:
            if side == across and len(set(side)) == len(side) > 2 and _counting(side):
                raise InputError(
                    "its first row and column could be labels or amounts. If they are labels, "
                    "empty the corner cell; if not, add labels"
                )
            if sure or all(is_number(text_of(cell)) for row in body for cell in row):
                return Matrix(grid, lines[start:], rows[start:], None, None, start)
        named = len(head) == len(body) == width and all(head) and all(map(is_number, side))
        if matched or (sure and body and not named):
            cells = [row[1:] for row in body]
            return Matrix(grid, lines[start + 1 :], cells, side, across, start)
        if named and (sure or _hollow(body)):
            return Matrix(grid, lines[start + 1 :], body, head, head, start)
    return None


def bare_edges(grid: Grid, findings: Findings) -> RawTable | None:
    """Rows of two ids and an amount, with no header."""
    lines, rows = grid.filled()
    if not rows or any(len(row) != 3 for row in rows) or not _is_amount(rows[0][2]):
        return None
    if not all(text_of(row[0]) and text_of(row[1]) for row in rows[:HEADER_WITHIN]):
        return None
    columns = ["source", "target", "amount"]
    findings.notes.append(f"{grid.source} has no header: read its columns as {listed(columns)}.")
    frame = pd.DataFrame(rows, columns=columns, dtype=object)
    return RawTable(grid.source, frame, np.array(lines, np.int64), grid.usual_mark, grid.mark)


def contracts(
    matrix: Matrix,
    ids: Sequence[str] | None,
    labels: str | None,
    layout: Layout,
    findings: Findings,
) -> tuple[RawTable, RawTable]:
    """A contract for each cell that is not zero, and a row for each institution.

    A matrix with no labels follows the order of `ids`.
    """
    source = matrix.grid.source
    first, second = layout.ends(source, "each row's institution")
    rows, columns = _labels(matrix, ids, findings)
    whole = len(rows) * len(columns)
    trusted = labels is not None and folded(labels) == "both"
    beside, below = (
        margins.figures(source, side, _casefolded(other, ids), layout, trusted=trusted)
        for side, other in ((columns, rows), (rows, columns))
    )
    given = _figures(matrix, rows, columns, beside, below)
    if given:
        findings.notes.append(f"{source}: read {listed(given, 20)} as the institutions' own.")
        rows, columns = rows.delete(list(below)), columns.delete(list(beside))
        matrix = _without(matrix, beside, below, rows, columns, findings)
    values, blanks, mark = _amounts(matrix, columns, list(given.values()), findings)
    own_rows = margins.not_totals(source, rows, values, findings)
    own_columns = margins.not_totals(source, columns, values.T, findings)
    spelt = [*rows[own_rows], *columns[own_columns]]
    values = values[np.ix_(own_rows, own_columns)]
    rows, columns = _paired(source, rows[own_rows], columns[own_columns], labels, findings)
    down, across = np.nonzero(values)
    cells = len(own_rows) * len(own_columns)
    aside = {"zero or blank": values.size - len(down), "totals": cells - values.size}
    findings.account(f"{source} (cells)", whole, aside | {"beside the matrix": whole - cells})
    if blanks > min(values.shape):
        findings.notes.append(f"{source}: {counted(blanks, 'blank cell')} are taken as zero.")
    if matrix.titles:
        findings.notes.append(
            f"{source}: skipped {counted(matrix.titles, 'row')} above the matrix."
        )
    findings.notes.append(f"{source} is read as a matrix with a row for each {first}.")
    frame = pd.DataFrame(
        {first: rows[down], second: columns[across], "amount": values[down, across]}
    )
    lines = np.array(matrix.lines, np.int64)[own_rows][down]
    names = dict(zip(spelt, [*rows, *columns], strict=True))
    members = _members(matrix, names, given, mark, findings)
    return RawTable(source, frame, lines, typed=True), members


def _casefolded(labels: Iterable[str], ids: Sequence[str] | None) -> set[str]:
    """The labels that must be institutions: those across the matrix, and those in their table."""
    return {str(label).casefold() for label in (*labels, *(ids or ()))}


def _figures(
    matrix: Matrix,
    rows: pd.Index[str],
    columns: pd.Index[str],
    beside: Mapping[int, str],
    below: Mapping[int, str],
) -> dict[str, pd.Series[Any]]:
    """The cells of the columns `beside` the matrix and the rows `below` it, by institution."""
    for name in set(beside.values()) & set(below.values()):
        raise InputError(f"{matrix.grid.source} has {name} as a row and as a column. Remove one.")
    found = {
        name: pd.Series([(*row[at : at + 1], None)[0] for row in matrix.cells], rows, object)
        for at, name in beside.items()
    }
    for at, name in below.items():
        found[name] = pd.Series(dict(zip(columns, matrix.cells[at], strict=False)), dtype=object)
    return {name: cells[~cells.index.duplicated()] for name, cells in found.items()}


def _without(
    matrix: Matrix,
    beside: Collection[int],
    below: Collection[int],
    rows: pd.Index[str],
    columns: pd.Index[str],
    findings: Findings,
) -> Matrix:
    kept = [n for n in range(len(matrix.cells)) if n not in below]
    width, lines = len(columns) + len(beside), [matrix.lines[n] for n in kept]
    # A row of totals may stop short of the balance sheets, but a bank's cells may have slid.
    for n, is_total in zip(kept, totals.is_total_label(rows.to_series()), strict=True):
        if matrix.grid.text and not is_total and len(matrix.cells[n]) < width:
            cause = f"has {counted(len(matrix.cells[n]), 'amount')} for {counted(width, 'column')}"
            findings.refuse(matrix.grid.source, cause, row=matrix.lines[n])
    cells = [[cell for at, cell in enumerate(matrix.cells[n]) if at not in beside] for n in kept]
    return replace(matrix, lines=lines, cells=cells, rows=list(rows), columns=list(columns))


def _members(
    matrix: Matrix,
    names: Mapping[str, str],
    figures: Mapping[str, pd.Series[Any]],
    mark: str | None,
    findings: Findings,
) -> RawTable:
    """`names` gives the id of each label. The figures share the matrix's decimal mark."""
    source, ids = matrix.grid.source, list(dict.fromkeys(names.values()))
    line_of = dict(zip(matrix.rows or (), matrix.lines, strict=False))
    frame = pd.DataFrame({"id": pd.array(ids, dtype="str")})
    for name, given in figures.items():
        own = given[given.index.isin(names)].rename(names).reindex(ids)
        cells, spec = Cells(own.mask(own.isin(_DASHES))), COLUMNS["institutions"][name]
        frame[name] = cells.convert(spec, mark) if spec.kind == "number" else texts_of(cells.raw)
        for position, cause in cells.faults.items():
            findings.refuse(source, cause, row=line_of.get(ids[position]), column=name)
    if figures:
        findings.raise_problems()
    lines = np.array([line_of.get(key, matrix.lines[0]) for key in ids], np.int64)
    return RawTable(source, frame, lines, typed=True)


def text_of(cell: Any) -> str:
    return (as_text(cell) or "").strip()


def _plain(label: str) -> str:
    """Without the differences of case, spaces and accents' encoding that are hard to see."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def letters(label: str) -> str:
    """What is left of a label that a program has rewritten. A number must not turn into another."""
    return label if is_number(label) else re.sub(r"[\W_]", "", _plain(label))


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _is_amount(cell: Any) -> bool:
    return bool(text_of(cell)) and is_number(text_of(cell))


def _counting(labels: Sequence[str]) -> bool:
    return all(map(str.isdecimal, labels)) and set(np.diff(list(map(int, labels)))) == {1}


def _hollow(rows: Sequence[Sequence[Any]]) -> bool:
    """Whether the diagonal is empty, as it is in a matrix and hardly any other square table."""
    diagonal = (text_of(row[n]) if n < len(row) else "" for n, row in enumerate(rows))
    return all(re.fullmatch(r"[0.,]*(e\+0+)?|-|nan?", text, re.IGNORECASE) for text in diagonal)


def _labels(
    matrix: Matrix, ids: Sequence[str] | None, findings: Findings
) -> tuple[pd.Index[str], pd.Index[str]]:
    source, size = matrix.grid.source, len(matrix.cells)
    if matrix.rows is None or matrix.columns is None:
        if ids is not None and len(ids) != size:
            raise InputError(
                f"{source} has no labels and {size} rows, but there are {len(ids)} institutions."
            )
        order = f"numbered 1 to {size}" if ids is None else "in the order of the institutions table"
        findings.notes.append(f"{source} has no labels, so its rows and columns are {order}.")
        both = pd.Index(range(1, size + 1) if ids is None else ids).astype("str")
        return both, both
    rows, columns = (pd.Index(list(side), dtype="str") for side in (matrix.rows, matrix.columns))
    for n in np.flatnonzero(rows.duplicated() | (rows == "")).tolist():
        cause = f"the label {rows[n]!r} is on an earlier row" if rows[n] else "has no label"
        findings.refuse(source, cause, row=matrix.lines[n])
    for n in np.flatnonzero(columns.duplicated() | (columns == "")).tolist():
        cause = "appears twice in the header" if columns[n] else "has no label"
        findings.refuse(source, cause, column=columns[n] or str(n + 2))
    return rows, columns


def _amounts(
    matrix: Matrix, columns: pd.Index[str], figures: Sequence[pd.Series[Any]], findings: Findings
) -> tuple[Floats, int, str | None]:
    """The amounts, how many are blank, and the decimal mark that they and the `figures` show."""
    grid, width = matrix.grid, len(columns)
    for line, given in zip(matrix.lines, matrix.cells, strict=True):
        if len(given) > width or (grid.text and len(given) < width):
            cause = f"has {counted(len(given), 'amount')} for {counted(width, 'column')}"
            findings.refuse(grid.source, cause, row=line)
    findings.raise_problems()
    if isinstance(matrix.cells, np.ndarray):
        raw, blank = pd.Series(matrix.cells.ravel()), np.zeros(0, bool)
        places = np.flatnonzero(raw != 0)
    else:
        flat = [cell for row in matrix.cells for cell in (*row, *[None] * (width - len(row)))]
        raw = pd.Series(flat, dtype="str" if grid.text else object)
        texts = texts_of(raw)
        blank = (texts.isna() | texts.isin(_DASHES)).to_numpy()
        places = np.flatnonzero(~blank & (texts != "0").to_numpy())
    cells = Cells(raw.iloc[places])
    written = [each.written_numbers() for each in (cells, *map(Cells, figures))]
    mark = grid.mark or numbers.decimal_mark(written, grid.usual_mark)
    if not grid.mark and mark and cells.written_numbers().str.contains(",", regex=False).any():
        role = "decimal marks" if mark == "," else "thousands separators"
        findings.notes.append(f"{grid.source}: commas in numbers are read as {role}.")
    values = np.zeros(len(raw))
    values[places] = cells.convert(Column("number", required=True), mark)
    for position, cause in cells.faults.items():
        row, column = divmod(int(places[position]), width)
        own = (matrix.rows[row] == columns[column]) if matrix.rows else row == column
        if cause == "a value is required":
            cause = "" if own else "the amount is missing; write 0 if there is no contract"
        if cause:
            findings.refuse(grid.source, cause, row=matrix.lines[row], column=columns[column])
    values[places[list(cells.faults)]] = 0
    return values.reshape(-1, width), int(blank.sum()), mark


def _paired(
    source: str, rows: pd.Index[str], columns: pd.Index[str], labels: str | None, findings: Findings
) -> tuple[pd.Index[str], pd.Index[str]]:
    """Programs rewrite a square matrix's column names, as R turns 'Bank A' into 'Bank.A'."""
    labels = labels and choose("choice of labels", labels, LABELS)
    spelt = {_plain(label): label for label in rows}
    if not labels and len(spelt) == len(rows) and len(set(map(_plain, columns))) == len(columns):
        given, columns = columns, pd.Index([spelt.get(_plain(n), n) for n in columns], dtype="str")
        if len(respelt := given[given != columns]):
            findings.notes.append(
                f"{source}: the columns {listed(respelt)} take the rows' spelling."
            )
    odd = rows.symmetric_difference(columns)
    if len(rows) != len(columns) or labels == "both" or odd.empty:
        if len(odd) and labels in ("rows", "columns"):
            raise InputError(f"{source} is not square, so its {labels} cannot label both sides.")
        if len(odd):
            findings.notes.append(f"{source}: on one side of the matrix only: {listed(odd)}.")
        return rows, columns
    if not labels:
        raise InputError(
            f"{source} is square, but its rows and columns have different labels ({listed(odd)}). "
            "If they are the same institutions in the same order, give --set labels=rows or "
            "labels=columns; if they are different ones, labels=both."
        )
    return (rows, rows) if labels == "rows" else (columns, columns)
