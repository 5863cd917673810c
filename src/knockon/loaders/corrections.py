"""Read the files that amend a dataset: native tables that may have any part of their columns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from knockon.loaders.core import archives, files
from knockon.loaders.core.grid import Dialect
from knockon.loaders.formats.native import parts
from knockon.loaders.formats.native.layout import Layout
from knockon.loaders.reading import PathLike, paths_of
from knockon.loaders.rows import columns, keeping, selecting
from knockon.schema.amending import ACTION, ACTIONS
from knockon.schema.cells import kind_of
from knockon.schema.errors import InputError, listed
from knockon.schema.system import FinancialSystem
from knockon.schema.tables import Findings, RawTable, Table
from knockon.schema.vocabulary import COLUMNS, TABLES, Column, choose, folded

Corrections: TypeAlias = "PathLike | Sequence[PathLike] | Mapping[str, pd.DataFrame]"

_HEADERS = {name for table in TABLES for name in COLUMNS[table]} | {ACTION}


@dataclass(frozen=True)
class Read:
    """Each file or sheet, typed, with the table that it amends; and the files' fingerprints."""

    tables: list[tuple[str, Table]]
    sources: tuple[str, ...]


def read(
    source: Corrections,
    system: FinancialSystem,
    options: Mapping[str, Any],
    choices: Mapping[str, Any],
    findings: Findings,
) -> Read:
    """`options` are those of a load, and `choices` its settings for periods and totals."""
    layout, opened = Layout.of(options.get("columns"), None), []
    if isinstance(source, Mapping):
        found = list(_frames(source))
    else:
        every = (file for path in paths_of(source) for file in _files(path))
        opened = list({str(file): file for file in every}.values())
        dialect = Dialect.of(options.get("encoding"), options.get("decimal"))
        headers = _HEADERS | layout.headers()
        sheets = [files.read(file, headers, dialect, findings) or {} for file in opened]
        found = [
            (_table_of(title, raw, system, layout, findings), raw)
            for each in sheets
            for title, raw in each.items()
        ]
    findings.raise_problems()
    tables: dict[str, list[RawTable]] = {}
    for name, raw in found:
        if name:
            findings.account(raw.source, len(raw.rows))
            tables.setdefault(name, []).append(_renamed(name, raw, layout, findings))
    if not tables:
        raise InputError("There is no table to amend with. Give CSV, Parquet or xlsx files.")
    layout.require_used()
    kept = keeping.kept(tables, options.get("keep") or {}, layout.columns, findings)
    typed = []
    for name, raws in kept.items():
        for raw in raws:  # one by one, since each stands alone: none is another's period or total
            one, _ = selecting.one_dataset(
                {name: [raw]}, system.provenance.as_of, layout.columns, False, findings, **choices
            )
            typed.append((name, Table(one[name], _columns(name, system), findings)))
    findings.raise_problems()
    return Read(typed, files.fingerprints(opened))


def _frames(frames: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str | None, RawTable]]:
    for key, frame in frames.items():
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"The {key} table is a {type(frame).__name__}, not a DataFrame.")
        yield choose("table", key, TABLES), RawTable.of(f"{key} DataFrame", frame)


def _files(path: Path) -> list[archives.File]:
    packed = path.is_dir() or path.suffix.lower() == ".zip"
    return files.tables_among(archives.walk(path)) if packed else [path]


def _table_of(
    title: str, raw: RawTable, system: FinancialSystem, layout: Layout, findings: Findings
) -> str | None:
    """By its name or columns; or else, since three tables have an id, by whose ids it has."""
    for picked in TABLES:
        if folded(layout.columns.get(picked, "")) == folded(title) != "":
            layout.used.add(f"{picked}={layout.columns[picked]}")
            return picked
    if (named := parts.named(title)) in TABLES:
        return named
    if named:
        findings.notes.append(f"{raw.source} is not read: the date, currency and unit stay.")
        return None
    heads = set(map(folded, raw.frame.columns))
    table = "holdings" if {"lei", "asset"} <= heads else layout.table_of(raw)
    if table is None:
        cause = (
            f"its columns ({listed(raw.frame.columns, 8)}) fit no table: institutions need id or "
            "lei; contracts need id, or lender and borrower; holdings need holder and asset. Name "
            "yours with --map"
        )
        findings.refuse(raw.source, cause)
    ids = columns.texts(raw, layout.columns.get("id", "id"))
    if table != "institutions" or ids is None or "lei" in heads:
        return table
    fitting = [
        name
        for name in ("institutions", "contracts", "assets")
        if ids.isin(getattr(system, name).get("id", ())).any()
    ]
    if len(fitting) > 1:
        words = set(map(parts.usually, re.split(r"[\W_]+", title)))
        own = [name for name in fitting if heads - {"id"} & set(map(folded, COLUMNS[name]))]
        fitting = [name for name in fitting if name in words] or own or fitting
    if len(fitting) > 1:
        cause = f"has ids of both {' and '.join(fitting)}. Name it after its table"
        findings.refuse(raw.source, cause)
    return fitting[0] if fitting else "contracts" if "amount" in heads else table


def _renamed(table: str, raw: RawTable, layout: Layout, findings: Findings) -> RawTable:
    heads = set(map(folded, raw.frame.columns))
    if table == "holdings" and "lei" in heads and not {"holder"} & {*heads, *layout.columns}:
        layout = replace(layout, columns={**layout.columns, "holder": "lei"})
    return layout.renamed(table, raw, findings, freely=False)


def _columns(table: str, system: FinancialSystem) -> dict[str, Column]:
    """None is required. The dataset's own columns keep their kind, but may gain fractions."""
    kinds = {str(name): kind_of(cells) for name, cells in getattr(system, table).items()}
    own = {name: Column("number" if kind == "integer" else kind) for name, kind in kinds.items()}
    native = {name: replace(column, required=False) for name, column in COLUMNS[table].items()}
    return own | native | {ACTION: Column("text", choices=ACTIONS)}
