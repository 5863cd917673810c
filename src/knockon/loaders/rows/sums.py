"""Set aside rows of totals and subtotals, which would count their parts twice."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from knockon.loaders.rows import columns
from knockon.loaders.rows.columns import Tables
from knockon.schema.errors import counted, listed
from knockon.schema.regions import groups_among
from knockon.schema.system import Flags, Floats
from knockon.schema.tables import Findings, RawTable
from knockon.schema.totals import is_total_label, may_be_total_label
from knockon.schema.vocabulary import COLUMNS, folded

Totals = Literal["check", "drop", "keep"]

# Published parts are rounded, so their sum may miss the total by this share.
ROUNDING = 1e-3
# The BIS's codes for groups of countries, such as 5J for all and 5C for the euro area. 5M is the
# remainder that no country has, and so no total.
_BIS_GROUP = r"(?:[34][A-Z]|5[A-LN-Z]|1N|_T)(?::.*)?"
_MOST_COLUMNS = 20


def without_totals(tables: Tables, totals: Totals, findings: Findings) -> Tables:
    """The tables of ids go first, since a name that stays in one of them may be a firm's."""
    if totals == "keep":
        return tables
    cleared = dict(tables)
    for table in ("institutions", "assets", *columns.ADDITIVE):
        if table in tables:
            cleared[table] = [
                _cleared(table, raw, cleared, totals, findings) for raw in tables[table]
            ]
    return cleared


def _cleared(
    table: str, raw: RawTable, tables: Tables, totals: Totals, findings: Findings
) -> RawTable:
    keys = columns.keys(table, raw)
    if keys is None or keys.empty:
        return raw
    labels = _labels(table, raw, keys)
    possible, certain, grouped = _marks(table, raw, labels)
    regions = {name: groups_among(keys[name]) for name in keys.columns}
    for name in filter(regions.get, regions):
        possible[name] |= keys[name].isin(regions[name])
    suspect = possible.any(axis=1).to_numpy()
    bare = keys.isna().all(axis=1).to_numpy()
    if not (suspect | bare).any():
        return raw
    # A row with no names at all may be a sum too, if its figures say so.
    suspect = suspect | bare
    plain = certain.any(axis=1).to_numpy()
    spanning = possible[list(keys)] | keys.isna()
    parts = _parts_matched(table, raw, keys, spanning, suspect, regions)
    proven = suspect & (parts >= np.where(plain, 1, 2))
    # One lender may have only one member of a group that other rows prove to be a total.
    for name, members in regions.items():
        proven |= keys[name].isin(set(keys[name][proven]) & set(members)).to_numpy() & (parts > 0)
    # No contract or institution lacks a name, so a label beside a blank needs no proof.
    proven |= suspect & ~bare & keys.isna().any(axis=1).to_numpy()
    named = _is_named(table, keys, possible, tables)
    unused = ((proven | grouped) & ~named) | ((plain | proven) & (totals == "drop"))
    shown = labels.where(possible).bfill(axis=1).iloc[:, 0].fillna("no name")
    if unused.all():
        cause = (
            f"has only totals, such as {listed(shown.unique(), 3)}, and none of their parts. If "
            "these are no totals, give --set totals=keep"
        )
        findings.refuse(raw.source, cause)
    elif unused.any():
        findings.notes.append(
            f"{raw.source}: left out {counted(unused.sum(), 'row')} of totals, from row "
            f"{raw.rows[unused][0]}: {listed(shown[unused].unique())}. If these are no totals, "
            "give --set totals=keep."
        )
    # The table of ids has had its note on a name, which needs no other unless the figures add up.
    doubtful = suspect & ~unused & ~bare & (~named | (parts >= 2))
    asked = doubtful & (plain | named) & (table in columns.ADDITIVE)
    for position in shown[asked].drop_duplicates().index:
        doubt = "is also listed as an id" if named[position] else "is not the sum of other rows"
        cause = (
            f"{shown[position]!r} looks like a total, but {doubt}. Leave such rows out with "
            "--set totals=drop, or load them with --set totals=keep"
        )
        findings.refuse(raw.source, cause, row=int(raw.rows[position]))
    if (doubtful & ~asked).any():
        noun = "an asset" if table in ("assets", "holdings") else "an institution"
        names = listed(shown[doubtful & ~asked].unique())
        findings.notes.append(f"Read as {noun}, though it looks like a total: {names}.")
    return raw.without(unused, "a total of other rows", findings)


def _labels(table: str, raw: RawTable, keys: pd.DataFrame) -> pd.DataFrame:
    """The keys, and where a key is blank, the row's other cells, one of which may say Total."""
    labels, blank = keys.copy(), keys.isna().any(axis=1).to_numpy()
    if blank.any():
        for place in range(min(raw.frame.shape[1], _MOST_COLUMNS)):
            labels[f"#{place}"] = columns.as_texts(raw.frame.iloc[:, place]).where(blank)
    elif table == "institutions" and (names := columns.texts(raw, "name")) is not None:
        labels["name"] = names.where(is_total_label(names))
    return labels


def _marks(
    table: str, raw: RawTable, labels: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, Flags]:
    """The cells that may be totals, those that say no more, and the rows of groups of countries."""
    possible = pd.DataFrame({name: may_be_total_label(cells) for name, cells in labels.items()})
    certain = pd.DataFrame(False, possible.index, possible.columns)
    grouped = np.zeros(len(labels), bool)
    bis = columns.is_sdmx(raw) or labels.isin(["5J"]).any(axis=None)
    for name, cells in labels.items():
        if bis and name in columns.KEYS[table]:
            distinct = pd.Series(cells.dropna().unique(), dtype="str")
            if distinct.str.fullmatch(r"\w\w(:.*)?").all():
                groups = cells.isin(distinct[distinct.str.fullmatch(_BIS_GROUP)]).to_numpy()
                possible[name] |= groups
                grouped |= groups
        if not possible[name].any():
            continue
        own = cells.where(possible[name])
        certain[name] = is_total_label(own)
        # A firm may be called Total, but none is called All countries or Grand total.
        phrase = own.str.contains(r"[^\W\d]{3}\W+[^\W\d]{3}|(?i:subtotal)")
        grouped |= (certain[name] & phrase).to_numpy()
    return possible, certain, grouped


def _is_named(table: str, keys: pd.DataFrame, possible: pd.DataFrame, tables: Tables) -> Flags:
    """The rows in which every label that may be a total is the id of an institution or asset."""
    unknown = possible.copy()
    for target, references in columns.REFERENCES.items():
        for name in references.get(table, ()):
            unknown[name] &= ~keys[name].isin(columns.ids(target, tables.get(target, ())))
    return (possible.any(axis=1) & ~unknown.any(axis=1) & keys.notna().all(axis=1)).to_numpy()


def _parts_matched(
    table: str,
    raw: RawTable,
    keys: pd.DataFrame,
    spanning: pd.DataFrame,
    suspect: Flags,
    regions: Mapping[str, Mapping[str, list[str]]],
) -> Floats:
    """For each suspect row, the number of other rows that add up to it; 0 if none do.

    Its parts are the rows with the same names, apart from those that it is `spanning`; those of
    them that also agree in one other column; or the block of rows just above or below it. Those
    of a group of countries are its members in `regions`.
    """
    sized = [name for name, column in COLUMNS[table].items() if column.kind == "number"]
    names = ["amount"] if table in columns.ADDITIVE else sized
    skipped = set(map(folded, (*keys, *sized)))
    others = [cells for name, cells in raw.frame.items() if folded(name) not in skipped]
    same = [np.zeros(len(keys), int)]
    same += [pd.factorize(columns.as_texts(cells))[0] for cells in others[:_MOST_COLUMNS]]
    groupings: list[tuple[Flags, list[Any]]]
    groupings = [(suspect, [np.cumsum(suspect) - suspect]), (suspect, [np.cumsum(suspect)])]
    for pattern in spanning[suspect].drop_duplicates().to_numpy():
        rows = suspect & (spanning.to_numpy() == pattern).all(axis=1)
        fixed = [pd.factorize(keys[name])[0] for name in keys.columns[~pattern]]
        if table not in columns.ADDITIVE:
            fixed = []
        groupings += [(rows, [*fixed, column]) for column in same]
        for own, inside in _members(keys, rows, regions):
            groupings += [(own, [*fixed, inside, column]) for column in same]
    matched = np.zeros(len(keys))
    for name in names:
        figures = columns.figures(raw, name)
        parts = pd.Series(np.where(suspect, np.nan, figures))
        for rows, by in groupings if parts.notna().any() else ():
            groups = parts.groupby(by)
            equal = np.isclose(figures, groups.transform("sum"), rtol=ROUNDING, atol=0)
            count = groups.transform("count").to_numpy()
            matched = np.maximum(matched, count * (rows & equal & (figures != 0)))
    return matched


def _members(
    keys: pd.DataFrame, rows: Flags, regions: Mapping[str, Mapping[str, list[str]]]
) -> Iterator[tuple[Flags, Flags]]:
    """Those of `rows` that name the same groups of countries, and the rows within those groups."""
    named = keys.where(keys.isin({name: list(groups) for name, groups in regions.items()}), "")
    for _, labels in named[rows].drop_duplicates().iterrows():
        if within := {n: [label, *regions[str(n)][label]] for n, label in labels.items() if label}:
            own = rows & (named == labels).all(axis=1).to_numpy()
            yield own, keys[list(within)].isin(within).all(axis=1).to_numpy()
