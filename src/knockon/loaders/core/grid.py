"""Find the table in rows of cells that may have titles, blank rows and ragged ends."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from knockon.loaders.core import limits
from knockon.schema.errors import InputError, counted
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import choose, folded

HEADER_WITHIN = 30
_LONG_GAP = 1000
_CHUNK = 50_000
_MARKS = {"point": ".", "comma": ","}


class Unreadable(Exception):
    """A file that yields no table at all."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.row = cause, row


class Gap(list[Any]):
    """A run of blank rows as one empty row, so that a million of them cost no more than one."""

    def __init__(self, rows: int) -> None:
        self.rows = rows


def numbered(rows: Iterable[Sequence[Any]]) -> Iterator[tuple[int, Sequence[Any]]]:
    """The rows that are not blank, with their numbers as a spreadsheet shows them."""
    number = 0
    for row in rows:
        number += row.rows if isinstance(row, Gap) else 1
        if not _blank(row):
            yield number, row


def spread(rows: Iterable[Sequence[Any]]) -> list[Sequence[Any]]:
    """Short gaps as rows of their own, so that a row's place is its number in all but odd files."""
    found: list[Sequence[Any]] = []
    for row in rows:
        found += [()] * row.rows if isinstance(row, Gap) and row.rows < _LONG_GAP else [row]
    return found


@dataclass(frozen=True)
class Dialect:
    """What the user has said about text files; None where knockon is to detect it."""

    encoding: str | None = None
    mark: str | None = None

    @classmethod
    def of(cls, encoding: str | None, decimal: str | None) -> Dialect:
        if encoding:
            try:
                b"    ".decode(encoding, "ignore")
            except LookupError:
                raise InputError(f"Unknown encoding {encoding!r}; try utf-8 or cp1252.") from None
        if decimal and decimal not in _MARKS.values():
            decimal = _MARKS[choose("decimal mark", decimal, _MARKS)]
        return cls(encoding, decimal)


@dataclass(frozen=True)
class Grid:
    """A file's or sheet's cells, with no header picked out. In a `text` one, all are strings."""

    source: str
    cells: Sequence[Sequence[Any]]
    text: bool
    usual_mark: str | None = "."
    mark: str | None = None

    def filled(self) -> tuple[list[int], list[Sequence[Any]]]:
        """The rows that are not blank, with their numbers, less blank columns at either side."""
        kept = dict(numbered(self.cells))
        rows = list(kept.values())
        left, right = 0, max(map(len, rows), default=0)
        while left < right and all(_blank(row[left : left + 1]) for row in rows):
            left += 1
        while left < right and all(_blank(row[right - 1 : right]) for row in rows):
            right -= 1
        return list(kept), [row[left:right] for row in rows]


def header_score(row: Sequence[Any], headers: Collection[str]) -> int:
    return len(_all_folded(frozenset(headers)).intersection(map(folded, row)))


@lru_cache(maxsize=64)
def _all_folded(headers: frozenset[str]) -> frozenset[str]:
    return frozenset(map(folded, headers))


def table(
    source: str,
    rows: Iterator[Sequence[Any]],
    headers: Collection[str],
    findings: Findings,
    *,
    text: bool,
) -> RawTable:
    """The table under the first row that best matches `headers`.

    In a `text` file every cell is a string, and a row of the wrong length is a problem: its
    cells may have slid into other columns.
    """
    filled = numbered(rows)
    top = list(islice(filled, HEADER_WITHIN))
    if not top:
        raise Unreadable("is empty")
    near = [row for number, row in top if number < top[0][0] + HEADER_WITHIN]
    start = max(range(len(near)), key=lambda place: header_score(near[place], headers))
    if start:
        findings.notes.append(f"{source}: skipped {counted(start, 'row')} above the header.")
    line = top[start][0]
    header = ["" if cell is None else str(cell).strip() for cell in near[start]]
    width = len(header)
    if width > limits.COLUMNS:
        raise Unreadable(f"has {width:,} columns, over the limit of {limits.COLUMNS:,}", line)
    named = max(place for place, name in enumerate(header, 1) if name)
    numbers: list[int] = []
    chunks: list[pd.DataFrame] = []
    body = chain(top[start + 1 :], filled)
    while block := list(islice(body, _CHUNK)):
        kept = []
        for number, row in block:
            if len(row) != width or named != width:
                if not _blank(row[named if text else width :]) or (text and len(row) < named):
                    cause = f"has {counted(len(row), 'cell')} but the header has {named}"
                    hint = "; put quotes round values that hold the separator"
                    cause += hint if text and len(row) > named else ""
                    findings.refuse(source, cause, row=number)
                    continue
                row = [*row[:width], *[None] * (width - len(row))]
            numbers.append(number)
            kept.append(row)
        chunks.append(pd.DataFrame(kept, columns=range(width), dtype="str" if text else object))
    frame = pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame(columns=range(width))
    return RawTable(source, frame.set_axis(header, axis=1), np.array(numbers, np.int64))


def _blank(row: Sequence[Any]) -> bool:
    for cell in row:
        if cell is not None and (not isinstance(cell, str) or cell.strip()):
            return False
    return True
