"""Look into tables that are not yet typed, and word advice about their columns."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from knockon.schema import numbers
from knockon.schema.cells import Cells, texts_of
from knockon.schema.system import Floats
from knockon.schema.tables import RawTable
from knockon.schema.vocabulary import COLUMNS, Column, folded

Tables: TypeAlias = Mapping[str, Sequence[RawTable]]

# The columns that say whom or what a row is about.
KEYS = {
    "institutions": ("id",),
    "assets": ("id",),
    "contracts": ("lender", "borrower"),
    "holdings": ("holder", "asset"),
    "fx": ("currency",),
    "shocks": ("id",),
}
# In these tables a key may repeat, and the amounts of its rows add up.
ADDITIVE = ("contracts", "holdings")
# Each table of ids, and the columns of other tables that refer to it.
REFERENCES: dict[str, dict[str, tuple[str, ...]]] = {
    "institutions": {"contracts": ("lender", "borrower"), "holdings": ("holder",)},
    "assets": {"holdings": ("asset",)},
}
_SDMX = {"TIME_PERIOD", "OBS_VALUE", "OBS_STATUS", "DATAFLOW", "L_POSITION", "L_CP_SECTOR"}


def code(text: object) -> str:
    """SDMX files write a code and its label together: 'US: United States' has the code US."""
    return str(text).partition(":")[0].strip()


def is_sdmx(raw: RawTable) -> bool:
    return not _SDMX.isdisjoint(map(code, raw.frame.columns))


def texts(raw: RawTable, name: str) -> pd.Series[str] | None:
    """The column of this name, or with this SDMX code, as text."""
    for spelling in (str, code):
        for place, header in enumerate(raw.frame.columns):
            if folded(spelling(header)) == folded(name):
                return as_texts(raw.frame.iloc[:, place])
    return None


def as_texts(column: pd.Series[Any]) -> pd.Series[str]:
    """As `texts_of`, but quick for a long column of few numbers or dates."""
    if not isinstance(column.dtype, pd.StringDtype) and column.dtype != object:
        codes, distinct = pd.factorize(column)
        names = texts_of(pd.Series(distinct).astype(object))
        return pd.Series(names.array.take(codes, allow_fill=True))
    return texts_of(column).reset_index(drop=True)


def extras(table: str, raw: RawTable) -> dict[str, pd.Series[Any]]:
    """The columns that knockon does not know, as they were read."""
    known = set(map(folded, COLUMNS[table]))
    own = ((place, name) for place, name in enumerate(raw.frame) if folded(name) not in known)
    return {str(name): raw.frame.iloc[:, place] for place, name in own}


def keys(table: str, raw: RawTable) -> pd.DataFrame | None:
    """The key columns as text, or None if one is missing."""
    found = {name: texts(raw, name) for name in KEYS[table]}
    return None if any(column is None for column in found.values()) else pd.DataFrame(found)


def ids(table: str, parts: Iterable[RawTable]) -> set[str]:
    found = (keys(table, raw) for raw in parts)
    return {key for frame in found if frame is not None for key in frame["id"].dropna().tolist()}


def figures(raw: RawTable, name: str) -> Floats:
    """A column as numbers, with NaN where it has none. The validator reports those cells."""
    for header, column in raw.frame.items():
        if folded(header) == folded(name):
            cells = Cells(column)
            mark = raw.mark or numbers.decimal_mark([cells.written_numbers()], raw.usual_mark)
            return cells.convert(Column("number"), mark).to_numpy("float64")
    return np.full(len(raw.rows), np.nan)


def option(flag: str, key: str, value: object) -> str:
    """An option as it would be typed, such as --keep 'sector=All sectors'."""
    return f"{flag} {shlex.quote(f'{key}={value}')}"
