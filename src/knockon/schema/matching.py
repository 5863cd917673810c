"""Find the stored row that each row of a correction is about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from knockon.schema.errors import counted, listed
from knockon.schema.system import records
from knockon.schema.tables import Findings, Table
from knockon.schema.vocabulary import COLUMNS, IDENTITY

# The columns that name an institution.
_NAMING = {"contracts": ("lender", "borrower"), "holdings": ("holder",)}


@dataclass
class Matched:
    """What becomes of each row of a file, by its position there.

    Attributes:
        values: The file's rows, with institutions under the dataset's ids.
        pairs: Each `position` that matches a stored `row`, with its `action`.
        new: The positions of rows to add.
        left: Why each other row cannot be used.
        by_lei: How many rows named an institution by its LEI.
        keys, identifying: Columns that are never emptied, and those never overwritten.
    """

    values: pd.DataFrame
    pairs: pd.DataFrame
    new: list[int]
    left: dict[int, str]
    by_lei: int
    keys: tuple[str, ...]
    identifying: tuple[str, ...]


class _Refused(Exception):
    """A row that could mean two things."""


class _Unmatched(Exception):
    """A row that is about nothing in the dataset."""


@dataclass
class Matcher:
    """`aliases` are the files' own ids for institutions that they also gave an LEI."""

    tables: Mapping[str, pd.DataFrame]
    findings: Findings
    aliases: dict[str, str] = field(default_factory=dict)

    def match(self, name: str, table: Table, actions: pd.Series[Any], *, add: bool) -> Matched:
        """With `add`, an institution that matches none is a new one."""
        stored, keys = self.tables[name], tuple(dict.fromkeys(("id", *IDENTITY[name])))
        lookup, parties = _Lookup(stored), _Lookup(self.tables["institutions"])
        values = table.frame.copy()
        pairs, new, left, by_lei, beside = [], [], {}, 0, []
        first: dict[int, int] = {}
        rows = records(values.filter([*keys, "lei", "amount", "rate"]))
        if not {*keys, "lei"} & set(values):
            cause = f"has none of the columns that identify {name}: {listed(keys)}"
            self.findings.refuse(table.source, cause)
            rows = []
        for position, (row, action) in enumerate(zip(rows, actions.fillna(""), strict=False)):
            try:
                by_lei += self._resolve(name, row, parties)
                found = self._candidates(name, row, action, lookup)
                if not found:
                    self._require_addable(name, row, action, add)
                elif twice := [first[each] for each in found if each in first]:
                    raise _Refused(f"is about the same row as {table.place(twice[0])}")
            except _Unmatched as reason:
                left[position] = str(reason)
            except _Refused as reason:
                table.fault(position, None, str(reason))
            else:
                pairs += [(position, each, action) for each in found]
                first |= dict.fromkeys(found, position)
                new += [] if found else [position]
                if (
                    not found
                    and not action
                    and name in _NAMING
                    and lookup.alike(row, IDENTITY[name])
                ):
                    beside.append(table.row(position))
        for column in {*_NAMING.get(name, ("id",))} & {key for row in rows for key in row}:
            values[column] = pd.array([row.get(column) for row in rows], dtype="str")
        if name == "institutions" and "lei" in values:  # as it is stored, if only the case differs
            values["lei"] = values["lei"].map(parties.spelling).astype("str")
        if beside:
            self.findings.notes.append(
                f"{table.source}: {counted(len(beside), 'contract')} with a new id (row "
                f"{listed(beside)}) added beside others of the same lender and borrower. To "
                "correct those instead, leave out the id."
            )
        matched = pd.DataFrame(pairs, columns=["position", "row", "action"])
        matched = matched.astype({"position": "int64", "row": "int64"})
        identifying = () if name == "holdings" else ("id",)
        return Matched(values, matched, new, left, by_lei, keys, identifying)

    def _resolve(self, name: str, row: dict[str, Any], parties: _Lookup) -> bool:
        """Put the dataset's ids in the row, and say whether that took an LEI."""
        if name == "institutions":
            given, lei = row.get("id"), row.get("lei")
            own, named = self._party(given, parties), parties.by_lei(lei)
            if own and named and own not in named:
                raise _Refused(f"has the id of {own} but the LEI of {listed(named)}")
            key = own or _only(lei, named) or self._party(lei, parties)
            if key and given and key != given:
                self.aliases[given] = key
            if key or given or lei:
                row["id"] = key or given or lei
            return key is not None and key != given
        before = dict(row)
        for column in set(_NAMING.get(name, ())) & set(row):
            if not (key := self._party(row[column], parties)):
                raise _Unmatched(f"its {column}, {before[column]!r}, is no institution's id or LEI")
            row[column] = key
        return row != before

    def _party(self, key: str | None, parties: _Lookup) -> str | None:
        if key is None or parties.alike({"id": key}, ("id",)):
            return key
        return self.aliases.get(key) or _only(key, parties.by_lei(key))

    def _candidates(
        self, name: str, row: Mapping[str, Any], action: str, lookup: _Lookup
    ) -> list[int]:
        by_id = "id" in row and "id" in COLUMNS[name]
        keys = ("id",) if by_id else IDENTITY[name]
        if lacking := [key for key in keys if key not in row and key != "type"]:
            raise _Unmatched(f"it has no {' or '.join(lacking)} to be matched by")
        if action == "add" and name in _NAMING and not by_id:
            return []
        found = lookup.alike(row, keys)
        if found and action == "add":
            raise _Refused(f"is to be added, but {row[keys[0]]!r} is among the {name} already")
        if len(found) > 1 and action != "delete":
            which = "its id or type" if name == "contracts" else "action=delete and add it afresh"
            raise _Refused(
                f"matches {len(found)} {name}. To correct one, give {which}; to add another, "
                "give action=add"
            )
        return found

    def _require_addable(self, name: str, row: Mapping[str, Any], action: str, add: bool) -> None:
        about = ", ".join(
            f"{key} {row[key]!r}" for key in dict.fromkeys(("id", *IDENTITY[name])) if key in row
        )
        unknown = f"nothing among the {name} has the {about}"
        if action not in ("", "add") or (name == "institutions" and not (add or action)):
            raise _Unmatched(unknown)
        needed = (key for key, column in COLUMNS[name].items() if column.required)
        if lacking := [key for key in needed if key not in row]:
            raise _Unmatched(f"{unknown}, and a new one needs {listed(lacking)}")


class _Lookup:
    """A table's rows by the values of some columns."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self._indices: dict[tuple[str, ...], dict[Any, Any]] = {}
        self._leis: dict[str, list[str]] = {}
        self._spellings: dict[str, str] = {}
        if "lei" in frame:
            for key, lei in frame[["id", "lei"]].dropna().to_numpy():
                self._leis.setdefault(lei.upper(), []).append(key)
                self._spellings[lei.upper()] = lei

    def alike(self, row: Mapping[str, Any], columns: tuple[str, ...]) -> list[int]:
        """The rows that agree with `row` in those of the `columns` that it has."""
        given = tuple(column for column in columns if column in row)
        if not given or not set(given) <= set(self._frame):
            return []
        if given not in self._indices:
            self._indices[given] = self._frame.groupby(list(given), sort=False).indices
        key = tuple(row[column] for column in given)
        return list(map(int, self._indices[given].get(key if key[1:] else key[0], ())))

    def spelling(self, lei: Any) -> Any:
        return self._spellings.get(lei.upper(), lei) if isinstance(lei, str) else lei

    def by_lei(self, lei: str | None) -> list[str]:
        return self._leis.get(lei.upper(), []) if lei else []


def _only(lei: str | None, ids: list[str]) -> str | None:
    if len(ids) > 1:
        raise _Refused(f"has the LEI {lei}, which {listed(ids)} share. Give the id")
    return ids[0] if ids else None
