"""Amounts that measure different things, or in different units, and so cannot be added up."""

from __future__ import annotations

import re

import pandas as pd

from knockon.loaders.rows import columns
from knockon.loaders.rows.columns import Tables
from knockon.schema.errors import Problem, listed
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import folded

_OF_WHICH = r"(?i)\W*(?:of which|o/w|thereof|davon|darunter|dont|di cui|de los cuales|waarvan)\b"
# Rows of one pair that differ in such a column are alternatives.
_ALTERNATIVES = re.compile(
    r"(version|revision|simulation|sim|iteration|draw|replication|reali[sz]ation)(id|no|number)?"
)
_OPPOSITES = (
    ("gross|brutto", "net|netto"),
    ("claims?|assets?", "liabilit(?:y|ies)"),
    ("stocks?|outstanding", "flows?|changes?"),
    ("consolidated", "unconsolidated|solo|individual"),
    ("immediate", "ultimate|guarantor"),
    ("nominal|notional", "market value|fair value|mtm"),
)
_SCALE = r"(?i)\b(?:thousands?|millions?|billions?|mn|bn|mio|mrd|tsd|000s?)\b"
_REPORTERS = ("reportedby", "reporter", "reportingbank", "reportingagent", "filer")


def overlap(name: str, cells: pd.Series[str], ends: pd.DataFrame) -> str | None:
    """Why rows of one pair that differ in this column do not add up. `ends` has their keys."""
    values = pd.Series(cells.dropna().unique(), dtype="str")
    if len(parts := values[values.str.match(_OF_WHICH)]):
        return f"{parts.iloc[0]!r} in {name} is a part of another row"
    if _ALTERNATIVES.fullmatch(folded(name)):
        return f"Each {name} is an alternative to the others"
    words = values.str.replace("_", " ")
    for sides in _OPPOSITES:
        one, other = (words.str.contains(rf"(?i)\b(?:{side})\b") for side in sides)
        if (one & ~other).any() and (other & ~one).any():
            both = f"{values[one & ~other].iloc[0]!r} and {values[other & ~one].iloc[0]!r}"
            return f"{both} in {name} are different measures"
    if folded(name) in _REPORTERS and all(
        (cells == ends[end].reindex(cells.index)).any() for end in ends
    ):
        return f"By {name}, both sides report the same claims"
    return None


def check(tables: Tables, findings: Findings) -> None:
    for table in columns.ADDITIVE:
        for raw in tables.get(table, ()):
            _check_parts(table, raw, tables, findings)
            _check_units(table, raw, findings)


def _check_parts(table: str, raw: RawTable, tables: Tables, findings: Findings) -> None:
    keys = columns.keys(table, raw)
    if keys is None:
        return
    last = keys.iloc[:, -1].dropna().drop_duplicates()
    parts = last[last.str.match(_OF_WHICH + r"\W+\w")]
    if len(parts):
        known = columns.ids("institutions", tables.get("institutions", ()))
        cause = "is a part of another row, and would count twice. Remove or rename it"
        findings.problems += [
            Problem(raw.source, int(raw.rows[position]), None, f"{label!r} {cause}")
            for position, label in zip(parts.index, parts, strict=True)
            if label not in known
        ]


def _check_units(table: str, raw: RawTable, findings: Findings) -> None:
    for name, cells in columns.extras(table, raw).items():
        key = folded(columns.code(name))
        is_currency = key in ("ccy", "cur", "curr", "currencycode", "währung", "devise")
        if not is_currency and key not in ("unit", "units", "scale", "einheit", "unitmult"):
            continue
        values = pd.Series(columns.as_texts(cells).dropna().unique(), dtype="str")
        if values.str.lower().nunique() < 2:
            continue
        if is_currency and "currency" not in map(folded, raw.frame.columns):
            findings.notes.append(
                f"{raw.source}: column {name} has {listed(values)}, but the amounts are taken to "
                "be in one currency. If they are not, give "
                f"{columns.option('--map', 'currency', name)}, and their rates with --fx."
            )
        elif key == "unitmult" or values.str.contains(_SCALE).any():
            cause = (
                f"amounts are in several units ({listed(values)}), and nothing is rescaled. Put "
                "them in one, or rename the column if they are in one already"
            )
            findings.refuse(raw.source, cause, column=name)
