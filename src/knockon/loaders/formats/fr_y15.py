"""Snapshots of the Federal Reserve's FR Y-15 systemic risk report.

The files hold each filer's G-SIB indicators in thousands of dollars. They have no balance sheets
and no bilateral exposures.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from knockon.loaders.core import files, unread
from knockon.loaders.core.archives import File
from knockon.loaders.core.request import Input, Request, built_table
from knockon.loaders.declared import Reader
from knockon.schema.errors import InputError, listed
from knockon.schema.system import Flags, Provenance
from knockon.schema.tables import Findings, RawTable, Table
from knockon.schema.vocabulary import Column, folded

# A column's name is the kind of filer followed by the item.
_FILERS = {
    "RISK": "us_holding_company",
    "RISI": "intermediate_holding_company",
    "RISO": "foreign_banking_organization",
}
_ITEMS = {
    "Y832": "total_exposures",
    "M362": "intra_financial_assets",
    "M370": "intra_financial_liabilities",
    "M376": "securities_outstanding",
    "M390": "payments",
    "M405": "assets_under_custody",
    "M408": "underwriting",
    "M411": "otc_derivatives",
    "N255": "trading_afs_securities",
    "G506": "level3_assets",
    "M422": "cross_jurisdictional_claims",
    "M426": "cross_jurisdictional_liabilities",
}
_COLUMNS = {
    "ID_RSSD": Column("text", required=True),
    "Name": Column("text"),
    "AsOfDate": Column("date", required=True),
} | {filer + item: Column("number", low=0) for filer in _FILERS for item in _ITEMS}
_SPELLINGS = {folded(name): name for name in _COLUMNS} | {"dt": "AsOfDate", "name(legal)": "Name"}
# Some years' files begin with a byte-order mark that was encoded twice.
_GARBLED_MARK = "\u00ef\u00bb\u00bf"


def recognises(every: Sequence[File]) -> bool:
    found = files.tables_among(every)
    return bool(found) and all(map(_is_snapshot, found))


def read(request: Request, findings: Findings) -> Input:
    """The G-SIB indicators of large US banking groups, with no balance sheets or exposures."""
    paths, as_of, dialect = request.paths, request.as_of, request.dialect
    found = list({str(file): file for file in files.tables_among(request.files)}.values())
    if not found:
        raise InputError(f"There is no FR Y-15 file in {listed(paths)}.")
    parts = [
        _known_columns(raw, findings)
        for file in found
        for raw in unread.sheets_with(
            "ID_RSSD", files.read(file, _COLUMNS, dialect, findings), findings
        )
    ]
    table = Table(parts, _COLUMNS, findings)
    if table.frame.empty and not findings.problems:
        findings.refuse(table.source, "has no filers")
    findings.raise_problems()

    date = _date(table, as_of, findings)
    current = (table.frame["AsOfDate"] == date).to_numpy(bool)
    findings.account(table.source, len(current), {"another date": (~current).sum()})
    table.frame["ID_RSSD"] = ids = table.frame["ID_RSSD"].where(current)
    table.require_unique("ID_RSSD")
    table.flag(current & ~ids.str.fullmatch("[0-9]+"), "ID_RSSD", "is not an RSSD number")
    banks = _filers(table, current)
    findings.raise_problems()

    if banks["name"].isna().all():
        findings.notes.append("With no column Name or Name (Legal), the filers have no names.")
    if absent := [item for item, name in _ITEMS.items() if banks[name].isna().all()]:
        named = ", ".join(f"{_ITEMS[item]} ({item})" for item in absent)
        findings.notes.append(
            f"No filer has {named} for {date}, so only a partial score is possible."
        )
    for item, name in _ITEMS.items():
        if item not in absent and len(blank := banks["id"][banks[name].isna()]):
            findings.notes.append(
                f"{name} ({item}) is blank for {listed(blank)}; it stays missing."
            )
    if set(banks["filer"]) >= {_FILERS["RISI"], _FILERS["RISO"]}:
        findings.notes.append(
            "A foreign banking organization reports its US operations only, including its "
            "intermediate holding company, so sums over all filers count those twice."
        )
    provenance = Provenance(
        as_of=date,
        currency="USD",
        unit="thousand",
        sources=("Federal Reserve, FR Y-15 snapshot indicators", *files.fingerprints(found)),
    )
    raw = built_table("the FR Y-15 filers", banks)
    return Input({"institutions": [raw]}, provenance)


READER = Reader(
    "fr-y15",
    "FR Y-15",
    read,
    recognises,
    source="Federal Reserve, FR Y-15 snapshots",
    precedence=50,
    returns=True,
    copies="name",
)


def _is_snapshot(file: File) -> bool:
    top, items = files.peek(file).upper(), f"({'|'.join(_FILERS)})({'|'.join(_ITEMS)})"
    return bool(re.search("ID[ _-]?RSSD", top) and re.search(items, top))


def _known_columns(raw: RawTable, findings: Findings) -> RawTable:
    headers = [str(header).removeprefix(_GARBLED_MARK).strip('"') for header in raw.frame]
    names = [_SPELLINGS.get(folded(header)) for header in headers]
    if unused := [
        header for header, name in zip(headers, names, strict=True) if header and not name
    ]:
        findings.notes.append(f"{raw.source}: not G-SIB indicators, so not read: {listed(unused)}.")
    frame = raw.frame.loc[:, [name is not None for name in names]]
    return replace(raw, frame=frame.set_axis(list(filter(None, names)), axis=1))


def _date(table: Table, as_of: dt.date | None, findings: Findings) -> dt.date:
    dates: list[dt.date] = sorted(set(table.frame["AsOfDate"]))
    findings.periods.update(dates)
    date = as_of or dates[-1]
    if date not in dates:
        raise InputError(f"There are no FR Y-15 figures for {date}, only for {listed(dates)}.")
    if len(dates) > 1:
        others = listed(other for other in dates if other != date)
        findings.notes.append(f"Took the filers for {date}. Give --as-of for those of {others}.")
    return date


def _filers(table: Table, current: Flags) -> pd.DataFrame:
    """Each filer's figures, from its own block of columns. The others are blank or all zero."""
    frame = table.frame.reindex(columns=list(_COLUMNS))
    blocks = np.stack(
        [frame[[filer + item for item in _ITEMS]].to_numpy("float64") for filer in _FILERS], axis=1
    )
    filled = np.asarray((blocks > 0).any(axis=2))
    table.flag(current & ~filled.any(axis=1), "ID_RSSD", "has no indicator above zero")
    table.flag(
        current & (filled.sum(axis=1) > 1),
        "ID_RSSD",
        f"has figures under more than one of {', '.join(_FILERS)}; keep one set",
    )
    own = filled.argmax(axis=1)
    who = {
        "id": frame["ID_RSSD"],
        "name": frame["Name"],
        "type": "bank",
        "filer": np.array(list(_FILERS.values()))[own],
    }
    figures = pd.DataFrame(blocks[np.arange(len(own)), own], columns=list(_ITEMS.values()))
    return pd.DataFrame(who).join(figures)[current].reset_index(drop=True)
