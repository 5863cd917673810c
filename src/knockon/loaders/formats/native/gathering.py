"""Put the chosen parts together as native tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from knockon.loaders.core import description
from knockon.loaders.core.request import Input
from knockon.loaders.formats.native import matrices, variables
from knockon.loaders.formats.native.layout import Layout
from knockon.loaders.formats.native.parts import Part
from knockon.schema.cells import Cells, texts_of
from knockon.schema.errors import InputError, listed
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import COLUMNS, folded


@dataclass
class Gathered:
    """Matrices are `waiting` for the institutions, whose order one with no labels follows.

    `members` are the institutions as matrices, graphs and vectors give them. They stand in for an
    institutions table, or add their columns to it.
    """

    layout: Layout
    findings: Findings
    tables: dict[str, list[RawTable]] = field(default_factory=dict)
    waiting: list[tuple[matrices.Matrix, str | None]] = field(default_factory=list)
    members: list[RawTable] = field(default_factory=list)

    def add(self, name: str, raw: RawTable, *, freely: bool, period: str | None = None) -> None:
        if name != description.NAME:
            self.findings.account(raw.source, len(raw.rows))
        raw = self.layout.renamed(name, raw, self.findings, freely=freely)
        self.tables.setdefault(name, []).append(_dated(raw, period))

    def add_part(self, part: Part) -> None:
        findings, content = self.findings, part.content
        findings.problems += [p for p in part.said.problems if p not in findings.problems[:100]]
        findings.notes += [note for note in part.said.notes if note not in findings.notes]
        if content is None:
            self.tables.setdefault(part.table or "institutions", [])
        elif isinstance(content, matrices.Matrix):
            if part.table != "contracts":
                raise InputError(f"{part.source} is a matrix, which can only be the contracts.")
            self.waiting.append((content, part.period))
        elif part.table == variables.VECTORS:
            self._add_members(content, part.period)
        elif part.table is None:
            findings.refuse(part.source, unfit(content))
        else:
            if part.rank and not part.beside:
                findings.notes.append(f"{part.source} is read as the {part.table} table.")
            if part.rows or not part.beside:
                period = None if part.table == description.NAME else part.period
                self.add(part.table, content, freely=part.rank > 0, period=period)
            self._add_beside(part.beside, part.period)

    def _add_beside(self, tables: Mapping[str, RawTable], period: str | None) -> None:
        for name, raw in tables.items():
            if name == "institutions":
                self._add_members(raw, period)
            else:
                self.add(name, raw, freely=False, period=None if name == "dataset" else period)

    def _add_members(self, raw: RawTable, period: str | None) -> None:
        self.findings.account(raw.source, len(raw.rows))
        raw = self.layout.renamed("institutions", raw, self.findings, freely=True)
        self.members.append(_dated(raw, period))

    def finished(self, labels: str | None) -> Input:
        tables, ids = self.tables, self._ids()
        if labels and not self.waiting:
            raise InputError("The setting labels is for matrices, and there is none.")
        for matrix, period in self.waiting:
            raw, members = matrices.contracts(matrix, ids, labels, self.layout, self.findings)
            tables.setdefault("contracts", []).append(_dated(raw, period))
            self.members.append(_dated(members, period))
        if self.members:
            self._settle_members()
        if not self.findings.problems:
            self.layout.require_used()
        about = description.parse(tables.pop(description.NAME, []), self.findings)
        typed = {name: [about.apply(name, raw) for raw in parts] for name, parts in tables.items()}
        return Input(typed, about.provenance)

    def names(self) -> set[str]:
        """Every institution that has been named so far."""
        tables = [*self.members, *(raw for parts in self.tables.values() for raw in parts)]
        columns = (_column(raw, name) for raw in tables for name in ("id", "lender", "borrower"))
        found = {key for column in columns if column is not None for key in column.unique()}
        return found | {key for matrix, _ in self.waiting for key in matrix.rows or ()}

    def _ids(self) -> list[str] | None:
        given = self.tables.get("institutions") or self.members
        if not self.waiting or not given:
            return None
        columns = (_column(raw, "id") for raw in given)
        return [key for column in columns if column is not None for key in column]

    def _settle_members(self) -> None:
        described = [raw for raw in self.members if set(raw.frame.columns) - {"id", "period"}]
        if "institutions" in self.tables:
            for members in described:
                given = self.tables["institutions"]
                self.tables["institutions"] = [_joined(raw, members) for raw in given]
            return
        if described and not any("period" in raw.frame for raw in described):
            self.members = [raw for raw in self.members if "period" not in raw.frame]
        if not described:
            self.findings.notes.append("There is no institutions table, so no balance sheets.")
        frame = pd.concat([raw.frame for raw in self.members], ignore_index=True)
        keys = [key for key in ("id", "period") if key in frame]
        first = (described or self.members)[0]
        rows = np.concatenate([raw.rows for raw in self.members])
        if len(self.members) > 1:
            groups = frame.groupby(keys, sort=False, dropna=False)
            if len(torn := (counts := groups.nunique()).columns[(counts > 1).any()]):
                sources = listed(dict.fromkeys(raw.source for raw in described))
                raise InputError(f"{sources} disagree on {listed(torn)}. Keep it in one of them.")
            rows, frame = rows[~frame.duplicated(keys)], groups.first().reset_index()
        ends = (_column(raw, end) for raw in self._edge_lists() for end in ("lender", "borrower"))
        more = {key for end in ends if end is not None for key in end.dropna()} - set(frame["id"])
        if more and "period" not in frame:
            frame = pd.concat([frame, pd.DataFrame({"id": sorted(more)})], ignore_index=True)
            rows = np.append(rows, np.zeros(len(more), np.int64))
        self.tables["institutions"] = [replace(first, frame=frame, rows=rows)]

    def _edge_lists(self) -> list[RawTable]:
        """The contracts that came with no list of their institutions."""
        contracts = self.tables.get("contracts", [])
        return contracts if len(contracts) > len(self.waiting) else []


def unfit(raw: RawTable) -> str:
    if not any(raw.frame.columns):
        return "its {:,} by {:,} cells have no header, and are not square".format(*raw.frame.shape)
    return (
        f"its columns ({listed(raw.frame.columns, 8)}) fit no table: institutions need id; "
        "contracts need lender, borrower and amount; holdings need holder, asset and amount. Name "
        "yours with --map, or give --format matrix"
    )


def _column(raw: RawTable, name: str) -> pd.Series[str] | None:
    return next(
        (texts_of(cells) for head, cells in raw.frame.items() if folded(head) == name), None
    )


def _dated(raw: RawTable, period: str | None) -> RawTable:
    if period is None or "period" in map(folded, raw.frame.columns):
        return raw
    return replace(raw, frame=raw.frame.assign(period=period))


def _joined(table: RawTable, members: RawTable) -> RawTable:
    """The table with the members' columns. A figure that both give must be the same in both."""
    ids, frame = _column(table, "id"), table.frame.copy()
    if ids is None:
        return table
    if "period" in members.frame:
        raise InputError(
            f"Both {members.source}, for one of several periods, and {table.source} describe the "
            "institutions. Leave out the table with --map institutions=none, or choose one period "
            "with --map contracts=NAME."
        )
    theirs = members.frame.drop_duplicates("id").set_index("id").reindex(ids)
    places = {folded(head): place for place, head in enumerate(frame.columns)}
    for name, column in theirs.items():
        spec = COLUMNS["institutions"].get(str(name))
        if folded(name) not in places:
            frame[name] = column.array
        elif spec and spec.kind == "number":
            place = places[folded(name)]
            own = Cells(frame.iloc[:, place]).convert(spec, table.mark or table.usual_mark or ",")
            other = Cells(column).convert(spec, ".")
            differs = own.notna() & other.notna() & ~np.isclose(own, other, rtol=1e-6)
            if differs.any():
                raise InputError(
                    f"{table.source} and {members.source} give different {name} for "
                    f"{listed(ids[differs.to_numpy()])}. Keep it in one of them."
                )
            cells = frame.iloc[:, place].astype(object)
            frame.isetitem(place, cells.mask(texts_of(cells).isna(), other.to_numpy()).array)
    return replace(table, frame=frame)
