"""Check pairs that have several rows, one of which may be the total of the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from knockon.loaders.rows import columns, headings, measures
from knockon.loaders.rows.columns import Tables, option
from knockon.loaders.rows.sums import ROUNDING
from knockon.schema.errors import counted, listed
from knockon.schema.regions import groups_among
from knockon.schema.system import Flags
from knockon.schema.tables import Findings, RawTable
from knockon.schema.totals import is_total_label, may_be_total_label
from knockon.schema.vocabulary import COLUMNS, folded

Repeats = Literal["check", "add"]

# A column with more values than this names deals or measures them; it is no breakdown.
_MOST_VALUES = 300
# Dimensions come before figures, so a very wide table is judged by its first columns.
_MOST_COLUMNS = 60
_FOR_TOTAL = ("_T", "TO1")
# SDMX columns that describe an observation or repeat its key, and so choose nothing.
_ATTRIBUTES = ("OBS_", "KEY", "SERIES", "TITLE", "DECIMALS")


def check(tables: Tables, repeats: Repeats, findings: Findings) -> None:
    """Name the columns in which repeated pairs differ, and refuse if one holds a total."""
    for table in columns.ADDITIVE:
        if parts := [raw for raw in tables.get(table, ()) if len(raw.rows)]:
            _check(table, parts, repeats, findings)


def _check(table: str, parts: Sequence[RawTable], repeats: Repeats, findings: Findings) -> None:
    known = {folded(name): column for name, column in COLUMNS[table].items()}
    skipped = {*columns.KEYS[table], "id", "estimated"}
    skipped |= {name for name, column in known.items() if column.kind == "number"}
    headers = {folded(name): str(name) for raw in parts for name in raw.frame}
    names = [name for key, name in headers.items() if key not in skipped]
    keys = [columns.keys(table, raw) for raw in parts]
    if not names or any(frame is None for frame in keys):
        return
    ends = pd.concat(keys, ignore_index=True)
    pair = ends.groupby(list(ends), sort=False).ngroup()
    repeated = (pair.duplicated(keep=False) & pair.notna()).to_numpy()
    if not repeated.any():
        return
    pair = pair[repeated]
    differing = {}
    for name, cells in _repeated_rows(parts, names[:_MOST_COLUMNS], repeated).items():
        codes = pd.Series(pd.factorize(cells)[0], pair.index)
        if (varies := codes != codes.groupby(pair).transform("first")).any():
            differing[str(name)] = cells[varies.groupby(pair).transform("any")]
    own = [name for name in differing if folded(name) not in known]
    if not differing:
        return
    source, sdmx = listed(raw.source for raw in parts), any(map(columns.is_sdmx, parts))
    choices = {
        name: cells
        for name, cells in differing.items()
        if cells.nunique() <= _MOST_VALUES and not (sdmx and name.startswith(_ATTRIBUTES))
    }
    totals = {name: label for name, cells in choices.items() if (label := _labelled(name, cells))}
    unnamed = [name for name in own if name in choices and not headings.meaning(name)]
    if unnamed and not totals and repeats == "check" and pair.value_counts().max() > 2:
        amounts = pd.Series(np.concatenate([columns.figures(raw, "amount") for raw in parts]))
        for name in unnamed:
            rest = [cells for other, cells in choices.items() if other != name]
            label = _summing(choices[name], amounts, [pair])
            if label := label or _summing(choices[name], amounts, [pair, *rest]):
                totals[name] = label
    example = " and ".join(ends[repeated].iloc[0])
    said = f"several rows for {counted(pair.nunique(), 'pair')}, such as {example}, differ in "
    said += listed((_shown(name, cells) for name, cells in (choices or differing).items()), 12)
    clashes = {name: measures.overlap(name, differing[name], ends) for name in own}
    clash = next((name for name in own if clashes[name]), None)
    if repeats == "check" and clash and not (totals or sdmx):
        pick = option("--keep", clash, differing[clash].dropna().iloc[0])
        cause = (
            f"{said}. {clashes[clash]}, so they cannot be added up. Choose the rows as in {pick}. "
            "If they do add up, give --set repeats=add"
        )
        findings.refuse(source, cause)
    elif repeats == "check" and (totals or sdmx):
        why = listed(f"{label!r} in {name}" for name, label in totals.items())
        why = f"{why} looks like the total of other rows" if why else "Such series overlap"
        first = {name: cells.dropna().iloc[0] for name, cells in (choices or differing).items()}
        picks = " ".join(
            option("--keep", columns.code(name), columns.code(label) if sdmx else label)
            for name, label in ((first | totals) if sdmx else totals).items()
        )
        cause = (
            f"{said}. {why}, so they cannot be added up. Choose the rows as in {picks}; repeat "
            "--keep for each part that you want. If they do add up, give --set repeats=add"
        )
        findings.refuse(source, cause)
    elif totals or own:
        findings.notes.append(f"{source}: {said}. They are added up; --keep chooses among them.")


def _repeated_rows(
    parts: Sequence[RawTable], names: Sequence[str], repeated: Flags
) -> pd.DataFrame:
    """Some columns of those rows of all the parts, as text."""
    wanted, frames, start = {folded(name): name for name in names}, [], 0
    for raw in parts:
        rows = np.flatnonzero(repeated[start : start + len(raw.rows)])
        places = {folded(header): place for place, header in enumerate(raw.frame.columns)}
        cells = {
            name: columns.as_texts(raw.frame.iloc[rows, places[key]])
            for key, name in wanted.items()
            if key in places
        }
        frames.append(pd.DataFrame(cells, range(len(rows))).set_axis(rows + start))
        start += len(raw.rows)
    return pd.concat(frames)


def _shown(name: str, cells: pd.Series[str]) -> str:
    return f"{name} ({listed(cells.fillna('blank').unique(), 4)})"


def _labelled(name: str, cells: pd.Series[str]) -> str | None:
    """The value that is called a total, such as 'A: All sectors', or a group beside its members."""
    values = pd.Series(cells.dropna().unique(), dtype="str")
    labels = values.str.replace(r"^\w{1,4}:\s*", "", regex=True)
    # ALL is the Albanian lek, and a total return swap is a kind of contract.
    innocent = labels.str.contains(r"(?i)\b(?:other|return swaps?)\b").to_numpy()
    innocent = innocent | ((labels == "ALL").to_numpy() & (folded(name) == "currency"))
    coded = values.map(columns.code).isin(_FOR_TOTAL).to_numpy()
    for marks in (is_total_label(labels) | coded, may_be_total_label(labels)):
        if len(found := values[marks & ~innocent]):
            return str(found.iloc[0])
    return next(iter(groups_among(values)), None)


def _summing(
    cells: pd.Series[str], amounts: pd.Series[float], by: Sequence[pd.Series[Any]]
) -> str | None:
    """The value whose row is the sum of two or more others, in most groups that have as many."""
    amounts = amounts[cells.index]
    groups = amounts.groupby([column.reindex(cells.index) for column in by], dropna=False)
    several = groups.transform("count") > 2
    equal = np.isclose(2 * amounts, groups.transform("sum"), rtol=ROUNDING / 2, atol=0)
    votes = cells.fillna("")[several & equal & (amounts != 0)].value_counts()
    if len(votes) and votes.iloc[0] > groups.ngroup()[several].nunique() / 2:
        return str(votes.index[0]) or None
    return None
