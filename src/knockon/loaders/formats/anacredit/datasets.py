"""Find AnaCredit's datasets in files and sheets, and type their cells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from knockon.loaders.core import files, grid, strays
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect
from knockon.loaders.formats.anacredit import attributes
from knockon.loaders.formats.anacredit.attributes import (
    ATTRIBUTE,
    COLUMNS,
    LAYOUTS,
    NAMES,
    plain,
    spelt,
)
from knockon.schema import dates, totals
from knockon.schema.cells import texts_of
from knockon.schema.errors import Problem, listed
from knockon.schema.system import Flags
from knockon.schema.tables import Findings, RawTable, Table, once_each
from knockon.schema.vocabulary import choose

_COMMON = ("date", "action", "agent", "observed", "contract")
_IDS = ("agent", "observed", "contract", "instrument", "party", "protection", "creditor", "debtor")
_ABSENT = r"\s*(not?n?[\s_-]?(appl(icable)?|req(uired)?)|n/a)\s*"
# These are also Namibia and Nauru, and could be someone's id.
_ABSENT_BRIEFLY = r"\s*n[ar]\s*"
# Coded files put -4 or -5 where a value does not apply or is not required, and some put 0.
_SPECIAL = "\\s*[-\N{MINUS SIGN}][45]([.,]0+)?\\s*"
_NEVER_SPECIAL = ("date", "contract", "instrument", "outstanding", "accrued_interest")
_NEVER_ZERO = ("maturity", "lei", "country", "denomination", "sector", "nace")
_NO_DATE = r"\s*((8888|9999)([-/.]?\d\d){2}([T ].*)?|(\d\d[-/.]){2}(8888|9999))\s*"
_VALUES = {
    "action": attributes.ACTIONS,
    "role": attributes.ROLES,
    "product": attributes.PRODUCTS,
    "subordinated": attributes.SUBORDINATION,
    "form": attributes.FORMS,
}


class Dataset:
    """The rows of one kind from every file. `aside` holds the reason for each that is not used."""

    def __init__(self, kind: str, parts: Sequence[RawTable], findings: Findings) -> None:
        layout = LAYOUTS[kind]
        self.given = {str(name) for part in parts for name in part.frame}
        keys = {*layout.keys, *({"date"} & self.given)}
        names = dict.fromkeys((*_COMMON, *layout.keys, *layout.others))
        columns = {name: replace(COLUMNS[name], required=name in keys) for name in names}
        self._parts, self._findings, before = parts, findings, len(findings.problems)
        self._part = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
        self.frame = Table(parts, columns, findings).frame
        for name in names:
            if name not in self.frame:
                kind_of_cell = "float64" if COLUMNS[name].kind == "number" else "str"
                self.frame[name] = pd.Series(index=self.frame.index, dtype=kind_of_cell)
        self.frame["date"] = self.frame["date"].astype("str")
        for name in _VALUES.keys() & names.keys():
            self.frame[name] = self.decoded(name, _VALUES[name])
        self.frame["observed"] = self.frame["observed"].fillna(self.frame["agent"])
        self.frame["agent"] = self.frame["agent"].fillna(self.frame["observed"])
        self.aside = np.full(len(self.frame), "", dtype=object)
        findings.problems[before:] = map(_by_its_name, findings.problems[before:])

    def decoded(self, name: str, known: dict[str, str]) -> pd.Series[str]:
        written = self.frame[name].mask(self.frame[name] == "0")  # the code for non-applicable
        meant = {value: attributes.meaning(value, known) for value in written.dropna().unique()}
        values = written.map(meant).astype("str")
        self.fault(written.notna() & values.isna(), name, "is not one of AnaCredit's values")
        return values

    def live(self) -> pd.DataFrame:
        return self.frame.loc[np.flatnonzero(self.aside == "")]

    def set_aside(self, which: pd.Series[bool], reason: str) -> None:
        rows = which.index[which.to_numpy(bool)].to_numpy("int64")
        self.aside[rows[self.aside[rows] == ""]] = reason

    def fault(self, which: pd.Series[bool], name: str, cause: str) -> None:
        rows = which.index[which.to_numpy(bool)].unique()
        if rows.empty:
            return
        lines = np.concatenate([part.rows for part in self._parts])[rows]
        sources = [self._parts[part].source for part in self._part[rows]]
        causes = [f"{v!r} {cause}" if pd.notna(v) else cause for v in self.frame[name][rows]]
        found = zip(sources, lines, causes, strict=True)
        self._findings.problems += once_each(NAMES[name][0], found)

    def apply_deletes(self, keys: Sequence[str]) -> pd.Series[str]:
        """Set aside each delete action and the rows that it cancels. Returns their deletes' dates.

        It cancels the rows with its keys up to its date, but not one below it in its own table
        for that same date, which sends the row again.
        """
        rows = self.live()
        deletes = rows["action"] == "delete"
        deleted_on = pd.Series(index=self.frame.index, dtype="str")
        if not deletes.any():
            return deleted_on
        rows = rows[list(keys)].assign(day=rows["date"].fillna(""), line=rows.index)
        rows["part"] = self._part[rows.index]
        # A file of deletes may leave out keys that its instruments do not need.
        keys = [key for key in keys if rows[key][deletes].notna().any()]
        pairs = rows[~deletes].merge(rows[deletes], on=keys, suffixes=("", "_delete"))
        again = (pairs["part"] == pairs["part_delete"]) & (pairs["line"] > pairs["line_delete"])
        same_day = pairs["day"] == pairs["day_delete"]
        pairs = pairs[(pairs["day"] < pairs["day_delete"]) | (same_day & ~again)]
        deleted_on.update(pairs.groupby("line")["day_delete"].min())
        self.set_aside(deleted_on.notna(), "deleted")
        self.set_aside(deletes, "a delete action")
        return deleted_on

    def refuse_repeats(self, keys: Sequence[str], name: str) -> None:
        """A row that is sent twice counts once. Two that differ cannot both be right."""
        self.set_aside(self.live().drop(columns="action").duplicated(), "repeats an earlier row")
        cause = "is already on an earlier row of this date, with other values"
        self.fault(self.live().duplicated(list(keys)), name, cause)

    def account(self, kind: str) -> None:
        ends = np.cumsum([0, *(len(part.rows) for part in self._parts)])
        for part, (start, end) in zip(self._parts, pairwise(ends), strict=True):
            if end > start:
                reasons = Counter(filter(None, self.aside[start:end]))
                self._findings.account(f"{part.source} ({kind})", end - start, reasons)


def _by_its_name(problem: Problem) -> Problem:
    name = NAMES.get(problem.column or "")
    return replace(problem, column=name[0]) if name else problem


def read(
    found: Sequence[File], sheet: str | None, dialect: Dialect, findings: Findings
) -> dict[str, Dataset]:
    parts: dict[str, list[RawTable]] = {kind: [] for kind in LAYOUTS}
    for file in found:
        for title, raw in _tables(file, sheet, dialect, findings):
            names = _attributes(raw)
            kind = next((k for k, of in LAYOUTS.items() if set(of.telltales) & set(names)), None)
            if len(raw.rows) and (cause := _incomplete(raw, names, kind)):
                findings.refuse(raw.source, cause)
            elif kind and len(raw.rows):
                parts[kind].append(_known_columns(raw, names, kind, findings))
            elif strays.holds_exposures(raw, "" if set(names) & set(_IDS) else title):
                strays.refuse(raw.source, findings)
            elif rows := len(raw.rows):
                label = str(raw.frame.columns[0])
                source = f"{raw.source} ({label})" if "dataset" in label.lower() else raw.source
                findings.account(source, rows, {"not a dataset that knockon uses": rows})
    return {kind: Dataset(kind, raws, findings) for kind, raws in parts.items()}


def _attributes(raw: RawTable) -> list[str | None]:
    headers = [spelt(header) for header in raw.frame]
    names = [ATTRIBUTE.get(header) for header in headers]
    for period in map(spelt, attributes.PERIODS):
        if "date" not in names and period in headers:
            names[headers.index(period)] = "date"
    return names


def _incomplete(raw: RawTable, names: Sequence[str | None], kind: str | None) -> str | None:
    """Why a table cannot be used, if leaving it out would change the exposures."""
    figures = set(names) & set(attributes.FIGURES) - {"rate"}
    if "instrument" in names and figures and kind != "financial":
        return "has financial data, but no column Outstanding nominal amount or OTSTNDNG_NMNL_AMNT"
    if not kind and "action" in names and {"instrument", "protection"} & set(names):
        actions = raw.frame.iloc[:, names.index("action")].dropna().astype("str").unique()
        keys_only = None not in names
        if keys_only and "delete" in (attributes.meaning(a, attributes.ACTIONS) for a in actions):
            return "deletes rows, but not from a dataset that its columns tell; give it that one's"
    return None


def _tables(
    file: File, sheet: str | None, dialect: Dialect, findings: Findings
) -> list[tuple[str, RawTable]]:
    local, top = Findings(), plain(files.peek(file))
    stacked = "instrumentdataset" in top and "financialdataset" in top
    tables = files.read(file, () if stacked else attributes.HEADERS, dialect, local) or {}
    titles = list(tables)
    if sheet and titles and file.suffix.lower() in files.WORKBOOK:
        titles = [choose("sheet", sheet, titles)]
    for title, raw in tables.items():
        if stacked or title not in titles or not _heads(list(raw.frame.columns)):
            local.forget(raw.source)
    findings.problems += local.problems
    findings.notes += local.notes
    if not stacked or not titles:
        return [(title, tables[title]) for title in titles]
    sheets = files.grids(file, dialect, titles).values()
    return [("", block) for cells in sheets for block in _blocks(cells, findings)]


def _heads(row: Sequence[Any]) -> bool:
    return len({ATTRIBUTE.get(spelt(cell)) for cell in row} & set(_IDS[:6])) > 0


def _blocks(sheet: grid.Grid, findings: Findings) -> Iterator[RawTable]:
    """In the ECB's examples, the datasets lie one under another, each below its own header."""
    starts = [number for number, row in enumerate(sheet.cells) if _heads(row[:6])]
    for start, end in pairwise([*starts, len(sheet.cells)]):
        local, rows = Findings(), iter(sheet.cells[start:end])
        raw = grid.table(sheet.source, rows, (), local, text=sheet.text)
        findings.problems += [replace(p, row=(p.row or 0) + start) for p in local.problems]
        yield replace(raw, rows=raw.rows + start, usual_mark=sheet.usual_mark, mark=sheet.mark)


def _known_columns(
    raw: RawTable, names: Sequence[str | None], kind: str, findings: Findings
) -> RawTable:
    wanted = {*_COMMON, *LAYOUTS[kind].keys, *LAYOUTS[kind].others}
    places = [place for place, name in enumerate(names) if name in wanted]
    columns, special = [], []
    for place in places:
        name = str(names[place])
        cells = _without_absent(raw.frame.iloc[:, place], name)
        coded = _special(cells, name)
        special += [NAMES[name][0]] * bool(coded.any())
        columns.append(_month_ends(cells) if name == "date" else cells.mask(coded))
    if special:
        findings.notes.append(
            f"{raw.source}: special values such as -5 are read as missing in {listed(special, 20)}."
        )
    frame = pd.concat(columns, axis=1).set_axis([names[place] for place in places], axis=1)
    # The ECB's sheets have rows that hold only the dataset's name.
    filled = frame.notna() & frame.astype(object).ne("")
    sums = _totals(raw, frame, LAYOUTS[kind].keys[0])
    if sums.any():
        findings.notes.append(
            f"{raw.source}: totals are left out, on row {listed(raw.rows[sums])}."
        )
        findings.account(f"{raw.source} (totals)", int(sums.sum()), {"a total": int(sums.sum())})
    kept = filled.any(axis=1).to_numpy() & ~sums
    kinds = {str(name): COLUMNS[str(name)].kind for name in frame}
    return replace(raw, frame=frame[kept], rows=raw.rows[kept], kinds=kinds)


def _totals(raw: RawTable, frame: pd.DataFrame, key: str) -> Flags:
    """The rows with a total's label in place of their key, or in any cell if they have no key.

    A row with an instrument of its own is no total, even if its debtor is called Total.
    """
    found = np.zeros(len(frame), bool)
    if key not in frame:
        return found
    ids = texts_of(frame.iloc[:, list(frame).index(key)])
    if key == "instrument":
        words = ~ids.str.contains(r"\d\d").to_numpy(bool)  # for speed: most ids are codes
        found[words] = totals.is_total_label(ids[words])
    blank = ids.isna().to_numpy()
    for _, cells in raw.frame[blank].items():
        found[blank] |= totals.may_be_total_label(texts_of(cells))
    return found


def _without_absent(cells: pd.Series[Any], name: str) -> pd.Series[Any]:
    pattern = _ABSENT if name in (*_IDS, "country", "name") else f"{_ABSENT}|{_ABSENT_BRIEFLY}"
    return cells.mask(cells.astype("str").str.fullmatch(pattern, case=False))


def _special(cells: pd.Series[Any], name: str) -> pd.Series[bool]:
    if name in _NEVER_SPECIAL:
        return pd.Series(False, cells.index)
    patterns = [
        _SPECIAL,
        *[r"\s*0(\.0)?\s*"] * (name in _NEVER_ZERO),
        *[_NO_DATE] * (name == "maturity"),
    ]
    return cells.astype("str").str.fullmatch("|".join(patterns))


def _month_ends(cells: pd.Series[Any]) -> pd.Series[Any]:
    """A reference date is the last day of a month, so files may give only the month."""
    found = dates.periods(map(str, cells.dropna().unique()))[0]
    ends = {text: str(period.end) for text, period in found.items() if period.months == 1}
    return cells.astype(object).map(lambda cell: ends.get(str(cell), cell)) if ends else cells
