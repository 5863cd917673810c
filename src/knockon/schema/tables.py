"""Tables as read and as typed, each row remembering the file and line that it came from."""

from __future__ import annotations

import datetime as dt
import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from knockon.schema import numbers
from knockon.schema.cells import DTYPES, Cells, kind_of, texts_of
from knockon.schema.errors import Problem, ValidationError, counted, listed
from knockon.schema.recoding import Recoding
from knockon.schema.system import RowCount
from knockon.schema.vocabulary import Column, Kind, folded

# Every node carries these, so a column of the same name is stored under another.
STORE_PROPERTIES = ("dataset", "_row", "_stage", "_linked_to")


@dataclass
class Findings:
    """What a load has to say: problems stop it, notes do not.

    `recoding` is the user's answer to problems with codes, where the command takes one. A reader
    of returns puts in `periods` every date that it could have been asked for.
    """

    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    counts: list[RowCount] = field(default_factory=list)
    recoding: Recoding | None = None
    periods: set[dt.date] = field(default_factory=set)

    def refuse(
        self, source: str, cause: str, row: int | None = None, column: str | None = None
    ) -> None:
        """Record a problem. Reading goes on, so that one error can list them all."""
        self.problems.append(Problem(source, row, column, cause))

    def account(self, source: str, read: int, set_aside: Mapping[str, int] | None = None) -> None:
        """Record how many rows a source had, and how many were not used for each reason."""
        reasons = {why: int(rows) for why, rows in (set_aside or {}).items() if rows}
        self.counts.append(RowCount(source, int(read), reasons))

    def set_aside(self, source: str, rows: int, reason: str, of: int) -> None:
        """Count some more rows as not used. `of` is the source's size, if it has no count yet."""
        if not rows:
            return
        names = (source, f"{source} (cells)")
        for place, count in reversed(list(enumerate(self.counts))):
            if count.source in names and count.used >= rows:
                reasons = {**count.set_aside, reason: count.set_aside.get(reason, 0) + rows}
                self.counts[place] = replace(count, set_aside=reasons)
                return
        self.account(source, of, {reason: rows})

    def forget(self, source: str) -> None:
        """Drop what was said of the rows of a source that turned out to have another shape."""
        self.problems = [p for p in self.problems if p.source != source or p.row is None]
        self.notes = [note for note in self.notes if not note.startswith(f"{source}:")]

    def raise_problems(self) -> None:
        if self.problems:
            raise ValidationError(self.problems)


@dataclass(frozen=True)
class RawTable:
    """Cells under their header, not yet checked.

    `usual_mark` is the decimal mark that this kind of file normally has, if there is one;
    `mark` is the one the user gave. `kinds` fixes the types of columns that knockon does not
    know. `typed` says that the source has types of its own, so that its text stays text.
    `described` says that a dataset table lies beside it, as one does in an export.
    """

    source: str
    frame: pd.DataFrame
    rows: NDArray[np.int64]
    usual_mark: str | None = "."
    mark: str | None = None
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    typed: bool = False
    described: bool = False

    @classmethod
    def of(cls, source: str, frame: pd.DataFrame, first_row: int = 0) -> RawTable:
        if levels := [name for name in frame.index.names if name and name not in frame.columns]:
            frame = frame.reset_index(levels)
        return cls(source, frame, np.arange(len(frame)) + first_row, typed=True)

    def without(self, unused: NDArray[np.bool_], reason: str, findings: Findings) -> RawTable:
        """Less some rows, which the reconciliation counts under `reason`."""
        if not unused.any():
            return self
        findings.set_aside(self.source, int(unused.sum()), reason, len(self.rows))
        frame = self.frame[~unused].reset_index(drop=True)
        return replace(self, frame=frame, rows=self.rows[~unused])


class Table:
    """The typed rows of one or more raw tables. A cell with a fault is left missing."""

    def __init__(
        self, parts: Sequence[RawTable], columns: Mapping[str, Column], findings: Findings
    ) -> None:
        self._findings = findings
        self._sources = [part.source for part in parts]
        self._part = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
        self._rows = np.concatenate([np.empty(0, np.int64), *(part.rows for part in parts)])
        self.given = bool(parts)
        self.declared = {name for part in parts for name in part.kinds}
        self.source = ", ".join(self._sources)
        self.frame = _stacked([_typed(part, columns, findings) for part in parts])
        lacking = {
            name: pd.Series(index=self.frame.index, dtype=_dtype(column))
            for name, column in columns.items()
            if column.required and name not in self.frame
        }
        if lacking:
            self.frame = self.frame.assign(**lacking) if parts else pd.DataFrame(lacking)

    def row(self, position: int) -> int:
        """A row's number in its file."""
        return int(self._rows[position])

    def place(self, position: int) -> str:
        source = f" of {self._sources[self._part[position]]}" if len(self._sources) > 1 else ""
        return f"row {self._rows[position]}{source}"

    def fault(self, position: int, column: str | None, cause: str) -> None:
        source = self._sources[self._part[position]]
        self._findings.refuse(source, cause, row=int(self._rows[position]), column=column)

    def flag(self, bad: ArrayLike, column: str, cause: str) -> None:
        """Report each row that `bad` marks, as its value in `column` followed by `cause`."""
        positions = np.flatnonzero(bad)
        values = self.frame[column].iloc[positions].tolist() if len(positions) else []
        for position, value in zip(positions.tolist(), values, strict=True):
            self.fault(position, column, f"{value!r} {cause}")

    def flag_values(self, bad: ArrayLike, column: str, cause: str) -> None:
        """As `flag`, with one problem for each value, however many rows have it."""
        positions = np.flatnonzero(bad)
        values = self.frame[column].iloc[positions].tolist() if len(positions) else []
        sources = (self._sources[part] for part in self._part[positions])
        causes = (f"{value!r} {cause}" for value in values)
        faults = zip(sources, self._rows[positions], causes, strict=True)
        self._findings.problems += once_each(column, faults)

    def drop(self, unused: NDArray[np.bool_], reason: str) -> None:
        """Leave out some rows, which the reconciliation counts under `reason`."""
        for part, source in enumerate(self._sources):
            own = self._part == part
            self._findings.set_aside(source, int(unused[own].sum()), reason, int(own.sum()))
        self.frame = self.frame[~unused].reset_index(drop=True)
        self._part, self._rows = self._part[~unused], self._rows[~unused]

    def require_unique(self, column: str) -> None:
        values = self.frame[column]
        if not values.is_unique:
            repeated = values.duplicated() & values.notna()
            firsts = values[~repeated]
            first = dict(zip(firsts, firsts.index, strict=True))
            for position in np.flatnonzero(repeated).tolist():
                value = values.iloc[position]
                self.fault(position, column, f"{value!r} is already on {self.place(first[value])}")


def _dtype(column: Column) -> Any:
    return DTYPES.get(column.kind, "str")


def _typed(raw: RawTable, columns: Mapping[str, Column], findings: Findings) -> pd.DataFrame:
    names = _names(raw, columns, findings)
    given = [column for _, column in raw.frame.items()]
    if findings.recoding:
        for name, place in names.items():
            given[place] = findings.recoding.applied(name, columns.get(name), given[place])
    cells = {name: Cells(given[place]) for name, place in names.items()}
    declared = {name: Column(kind) for name, kind in raw.kinds.items() if name in cells}
    specs = {**declared, **columns}
    if "maturity" in declared:
        specs["maturity"] = declared["maturity"]
    written = [
        cells[name].written_numbers()
        for name in cells
        if name in specs and specs[name].kind == "number" and not cells[name].is_numeric
    ]
    mark = raw.mark or numbers.decimal_mark(written, raw.usual_mark)
    if not raw.mark and any(numbers.holds(texts, ",") for texts in written):
        role = {",": "decimal marks", ".": "thousands separators", None: None}[mark]
        if role:
            findings.notes.append(f"{raw.source}: commas in numbers are read as {role}.")
    typed = {}
    for name, column in cells.items():
        if name in specs:
            typed[name] = column.convert(specs[name], mark)
        elif raw.typed and pd.api.types.infer_dtype(column.raw) in ("string", "categorical"):
            typed[name] = texts_of(column.raw)
        else:
            typed[name] = column.infer(mark)
        if column.faults:
            findings.problems += _problems(raw, name, column, specs.get(name), findings.recoding)
    return pd.DataFrame(typed, index=pd.RangeIndex(len(raw.rows)))


def _problems(
    raw: RawTable, name: str, cells: Cells, column: Column | None, recoding: Recoding | None
) -> list[Problem]:
    """One for each row; but where codes can be mapped, one for each text that cannot be read."""
    alike: dict[str | int, list[int]] = {}
    for position, cause in cells.faults.items():
        about_text = recoding and cause.startswith(("'", '"'))
        alike.setdefault(cause if about_text else position, []).append(position)
    problems = []
    for first, *others in alike.values():
        cause = cells.faults[first] + _also(raw.rows[others].tolist())
        if recoding and column:
            cause += recoding.advice(name, column, cells.raw[first])
        problems.append(Problem(raw.source, int(raw.rows[first]), name, cause))
    return problems


def once_each(column: str | None, faults: Iterable[tuple[str, int, str]]) -> list[Problem]:
    """A problem for each source and cause among `faults`, which are (source, row, cause)."""
    alike: dict[tuple[str, str], list[int]] = {}
    for source, row, cause in faults:
        alike.setdefault((source, cause), []).append(int(row))
    return [
        Problem(source, first, column, cause + _also(others))
        for (source, cause), (first, *others) in alike.items()
    ]


def _also(rows: Sequence[int]) -> str:
    return f" (and on {counted(len(rows), 'more row')}: {listed(rows, 3)})" if rows else ""


def _names(raw: RawTable, columns: Mapping[str, Column], findings: Findings) -> dict[str, int]:
    """Each column's name in knockon, with its place in the raw table."""
    known = {folded(name): name for name in columns}
    names: dict[str, int] = {}
    for place, header in enumerate(raw.frame.columns):
        name = known.get(folded(header), str(header).strip())
        if not name:
            if texts_of(raw.frame.iloc[:, place]).isna().all():
                continue
            name = f"column_{place + 1}"
            findings.notes.append(f"{raw.source}: a column has no name; it is kept as {name}.")
        if name in STORE_PROPERTIES:
            findings.notes.append(f"{raw.source}: column {name} is kept as reported_{name}.")
            name = f"reported_{name}"
        if name in names:
            findings.refuse(raw.source, "appears twice in the header", column=name)
        names.setdefault(name, place)
    for name, column in columns.items():
        if column.required and name not in names:
            cause = f"is missing; the columns are {listed(names, 12) or 'none'}"
            findings.refuse(raw.source, cause, column=name)
    if not raw.kinds:
        findings.notes += _misspelt(raw.source, names, columns)
    return names


def _misspelt(source: str, names: Iterable[str], columns: Mapping[str, Column]) -> list[str]:
    absent = [name for name in columns if name not in names]
    return [
        f"{source}: column {name} is kept as a plain property. Did you mean {close[0]}?"
        for name in names
        if name not in columns
        and (close := difflib.get_close_matches(name.lower(), absent, 1, 0.8))
    ]


def _stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) <= 1:
        return frames[0] if frames else pd.DataFrame()
    frame = pd.concat(frames, ignore_index=True)
    for name in frame:
        if frame[name].dtype == object:  # the files disagree on its type
            frame[name] = texts_of(frame[name])
        elif kind_of(frame[name]) == "number":
            frame[name] = frame[name].astype("float64")
    return frame
