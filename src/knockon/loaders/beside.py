"""The user's own tables beside regulatory returns: joined to them or refused, never passed over."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from knockon.loaders.core import files, parties, strays
from knockon.loaders.core.archives import File
from knockon.loaders.core.request import Request
from knockon.loaders.formats.native.layout import Layout
from knockon.loaders.rows import columns, selecting
from knockon.loaders.rows.columns import ADDITIVE, Tables
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import Provenance
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import COLUMNS, folded


def own_files(every: Sequence[File], layout: Layout) -> list[File]:
    """The files with a header of contracts or holdings, and any table of assets with them.

    A workbook counts only if its name says so, since its other sheets may be the returns.
    """
    tables = files.tables_among(every)
    own = [
        file
        for file in tables
        if (file.suffix.lower() not in files.WORKBOOK or strays.is_telling(file.stem))
        and strays.has_header(file, layout.columns)
    ]
    return own + [file for file in tables if own and folded(file.stem) == "assets"]


def refuse_unread(request: Request, tables: Tables, findings: Findings) -> None:
    """Whatever a reader says of the files that it left, none of them may look like exposures."""
    read = {count.source for count in findings.counts if count.used}
    read |= {raw.source for parts in tables.values() for raw in parts}
    suspects = [
        file
        for file in files.tables_among(request.files)
        if str(file) not in read
        and (strays.is_telling(file.stem) or strays.has_header(file, request.columns))
    ]
    strays.refuse_exposures(suspects, request.dialect, findings, request.columns, read)


def balance_sheets(request: Request) -> list[RawTable]:
    """The institutions tables that a reader lays over its returns."""
    found = (
        files.read(file, COLUMNS["institutions"], request.dialect, Findings()) or {}
        for file in parties.balance_sheet_files(request.files)
    )
    return [raw for sheets in found for raw in list(sheets.values())[:1]]


def check_balance_sheets(
    sheets: Sequence[RawTable],
    as_of: dt.date | None,
    choices: Mapping[str, Any],
    findings: Findings,
) -> None:
    """A reader takes every row of these, so they must be of its period, and hold no total."""
    for raw in sheets:
        own = {**choices, "period": "none" if choices.get("period") else None}
        said = Findings()
        left, _ = selecting.one_dataset({"institutions": [raw]}, as_of, {}, False, said, **own)
        if unfit := sorted(set(raw.rows) - set(left["institutions"][0].rows)):
            raise InputError(
                f"{raw.source}, row {unfit[0]}, is a total, or of another period than the returns. "
                "Remove it, or give --set totals=keep and --set period=none."
            )
        findings.notes += said.notes


def stacked(returns: Tables, own: Tables) -> Tables:
    return {name: [*returns.get(name, ()), *own.get(name, ())] for name in {**returns, **own}}


def joined(returns: Tables, own: Tables, about: Provenance, findings: Findings) -> Tables:
    """Both together. A pair that the returns report already would be counted twice."""
    unit = " ".join(filter(None, (about.currency, None if about.unit == "one" else about.unit)))
    for table in ADDITIVE:
        found = (columns.keys(table, raw) for raw in returns.get(table, ()))
        reported = {pair for keys in found if keys is not None for pair in _pairs(keys)}
        for raw in own.get(table, ()):
            pairs = _pairs(_joinable_keys(table, raw, returns))
            if twice := [place for place, pair in enumerate(pairs) if pair in reported]:
                cause = (
                    f"the returns already have {table} for {' and '.join(pairs[twice[0]])}, which "
                    f"would count twice. Remove the {counted(len(twice), 'row')} of such pairs"
                )
                findings.refuse(raw.source, cause, row=int(raw.rows[twice[0]]))
            findings.notes.append(
                f"{raw.source}: its {table} are added to those in the returns, and its amounts "
                f"are taken to be in {unit or 'the same unit'}."
            )
    tables = dict(stacked(returns, own))
    if own.get("holdings") and (returns.get("assets") or own.get("assets")):
        tables["assets"] = [*tables["assets"], *_unlisted_assets(returns, own, findings)]
    return tables


def _joinable_keys(table: str, raw: RawTable, returns: Tables) -> pd.DataFrame:
    """Its keys, which must name the institutions as the returns do."""
    keys = columns.keys(table, raw)
    if keys is None:
        wanted = " and ".join(columns.KEYS[table])
        why = f"it has no columns {wanted}. Name yours with --map"
    else:
        known = columns.ids("institutions", returns.get("institutions", ()))
        ends = (keys[end].dropna().unique() for end in columns.REFERENCES["institutions"][table])
        strangers = dict.fromkeys(name for names in ends for name in names if name not in known)
        if not strangers:
            return keys
        example = min(known, default="")
        why = f"they have no institution {listed(strangers)}. Use their ids, such as {example}"
    raise InputError(
        f"{raw.source} looks like exposures or holdings, but cannot be joined to the returns: "
        f"{why}, or load without it."
    )


def _unlisted_assets(returns: Tables, own: Tables, findings: Findings) -> list[RawTable]:
    """Rows for the assets of whichever side has no table of them."""
    known = columns.ids("assets", [*returns.get("assets", ()), *own.get("assets", ())])
    parts = [
        raw for side in (returns, own) if not side.get("assets") for raw in side.get("holdings", ())
    ]
    held = (columns.texts(raw, "asset") for raw in parts)
    names = [name for column in held if column is not None for name in column.dropna().unique()]
    new = [name for name in dict.fromkeys(names) if name not in known]
    if new and returns.get("assets"):
        findings.notes.append(f"Not among the assets in the returns, so added: {listed(new)}.")
    return [RawTable.of("the assets held", pd.DataFrame({"id": new}))] if new else []


def _pairs(keys: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(keys.itertuples(index=False, name=None))
