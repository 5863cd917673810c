"""The optional `dataset` table: key and value rows that describe the other tables."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from knockon.schema import dates
from knockon.schema.cells import DTYPES, kind_of
from knockon.schema.system import FURTHER_AMOUNTS, Provenance, is_amount
from knockon.schema.tables import Findings, RawTable, Table
from knockon.schema.vocabulary import COLUMNS, Column, Kind

NAME = "dataset"
HEADERS = {"key": Column("text", required=True), "value": Column("text")}

# In a CSV file, an apostrophe stops a spreadsheet from running text as a formula. Text that
# already has apostrophes there gets one more, so that the step can be undone.
_FORMULA = r"^('*[=+\-@\t\r])"
_GUARDED = r"^'('*[=+\-@\t\r])"
_GUARD_ROW = ("formula_guard", "apostrophe")
_KINDS: dict[str, Kind] = {kind: kind for kind in DTYPES}


@dataclass(frozen=True)
class Description:
    provenance: Provenance = field(default_factory=Provenance)
    kinds: Mapping[str, Mapping[str, Kind]] = field(default_factory=dict)
    guarded: bool = False
    source: str = ""

    def apply(self, name: str, raw: RawTable) -> RawTable:
        frame = _rewritten(raw.frame, _GUARDED, r"\1") if self.guarded else raw.frame
        beside = bool(self.source) and _container(raw.source) == _container(self.source)
        return replace(raw, frame=frame, kinds=self.kinds.get(name, {}), described=beside)


def _container(source: str) -> str:
    """The folder or file that holds a table, as in 'book.xlsx, sheet contracts'."""
    return re.sub(r"[^/\\,]*$", "", source)


def guard_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    return _rewritten(frame, _FORMULA, r"'\1")


def parse(parts: Sequence[RawTable], findings: Findings) -> Description:
    if not parts:
        return Description()
    table = Table(parts, HEADERS, findings)
    frame = table.frame.reindex(columns=list(HEADERS)).astype("str")
    guarded = bool(((frame["key"] == _GUARD_ROW[0]) & (frame["value"] == _GUARD_ROW[1])).any())
    frame = _rewritten(frame, _GUARDED, r"\1") if guarded else frame
    single: dict[str, str] = {}
    lists: dict[str, list[str]] = {"source": [], "assumption": []}
    kinds: dict[str, dict[str, Kind]] = {}
    for position, (key, value) in enumerate(frame.itertuples(index=False)):
        if pd.isna(key) or pd.isna(value) or (key, value) == _GUARD_ROW:
            continue
        owner, dot, column = key.partition(".")
        key = key.lower()
        if key in lists:
            lists[key].append(value)
        elif key in ("as_of", "currency", "unit"):
            if single.setdefault(key, value) != value:
                table.fault(position, "value", f"{key} is given as {single[key]!r} too")
            elif key == "as_of" and (causes := dates.periods([value])[1]):
                table.fault(position, "value", causes[single.pop(key)])
        elif dot and owner in COLUMNS and value in _KINDS:
            kinds.setdefault(owner, {})[column] = _KINDS[value]
        else:
            known = "as_of, currency, unit, source, assumption or TABLE.COLUMN with a type"
            table.fault(position, "key", f"{key!r} is not one of {known}")
    provenance = Provenance(
        as_of=dates.reporting_date(single["as_of"]) if "as_of" in single else None,
        currency=single["currency"].upper() if "currency" in single else None,
        unit=single.get("unit"),
        sources=tuple(lists["source"]),
        assumptions=tuple(lists["assumption"]),
    )
    return Description(provenance, kinds, guarded, table.source)


def describe(
    provenance: Provenance, tables: Mapping[str, pd.DataFrame], *, guarded: bool
) -> pd.DataFrame:
    """The table that lets an export load again with nothing lost or retyped."""
    single = {"as_of": provenance.as_of, "currency": provenance.currency, "unit": provenance.unit}
    rows = [(key, str(value)) for key, value in single.items() if value is not None]
    rows += [("source", source) for source in provenance.sources]
    rows += [("assumption", assumption) for assumption in provenance.assumptions]
    for name, frame in tables.items():
        codes = set(frame["currency"].dropna()) if "currency" in frame else set()
        foreign = name == "contracts" and bool(codes - {provenance.currency})
        for column in map(str, frame):
            if foreign and column in FURTHER_AMOUNTS and is_amount(frame[column]):
                continue  # with a type, it would not be converted again
            if column == "maturity" or column not in COLUMNS[name]:
                rows.append((f"{name}.{column}", kind_of(frame[column])))
    return pd.DataFrame(rows + [_GUARD_ROW] * guarded, columns=list(HEADERS), dtype="str")


def _rewritten(frame: pd.DataFrame, pattern: str, new: str) -> pd.DataFrame:
    frame = frame.copy()
    for place, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.StringDtype | pd.CategoricalDtype):
            texts = frame.iloc[:, place].astype("str")
            frame.isetitem(place, texts.str.replace(pattern, new, regex=True).array)
    return frame.set_axis(frame.columns.astype("str").str.replace(pattern, new, regex=True), axis=1)
