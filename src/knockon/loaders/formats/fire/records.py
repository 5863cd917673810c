"""Read FIRE documents into one typed table, a row for each record."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from knockon.loaders.core import archives, documents
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect
from knockon.schema.cells import as_text
from knockon.schema.errors import listed
from knockon.schema.system import Flags
from knockon.schema.tables import Findings, RawTable, Table
from knockon.schema.vocabulary import Column, folded

POSITIONS = ("loan", "account", "security", "derivative")
PARTIES = ("entity", "customer", "issuer", "guarantor")
_READ = (*POSITIONS, *PARTIES, "collateral", "agreement", "exchange_rate")
_UNUSED = (
    *("derivative_cash_flow", "loan_cash_flow", "loan_transaction"),
    *("curve", "adjustment", "risk_rating"),
)
_KINDS = {
    folded(spelling): kind
    for kind in (*_READ, *_UNUSED)
    for spelling in (kind, kind + "s", kind[:-1] + "ies")
}

# Securities financing, by whether the reporter pays the cash or receives it.
LENDS_CASH = ("rev_repo", "buy_sell_back", "bond_borrow", "stock_borrow", "margin_loan")
_BORROWS_CASH = ("repo", "sell_buy_back", "bond_loan", "stock_loan", "term_funding_scheme")
_SIGNED = ("balance", "mtm_dirty", "mtm_clean", "provision_amount")
_UNSIGNED = (
    *("value", "claims", "guarantee_amount", "total_assets"),
    *("impairment_amount", "transferred_amount"),
)
MONEY = (*_SIGNED, *_UNSIGNED)
_DATES = ("date", "start_date", "end_date", "maturity_date")
_WORDS = (
    *("type", "status", "purpose", "movement", "seniority", "capital_tier"),
    *("position", "fiduciary_status"),
)
_TEXTS = (
    *("reporting_id", "reporting_entity_name", "customer_id", "issuer_id", "guarantor_id"),
    *("deal_id", "mna_id", "csa_id", "isin_code", "security_id", "netting_restriction"),
    *("name", "legal_entity_name", "lei_code", "parent_id", "ultimate_parent_id"),
    *("head_office_id", "risk_group_id", "owner_id"),
)
_CODES = ("currency_code", "country_code", "base_currency_code", "quote_currency_code")
_LISTS = ("customers", "loan_ids", "account_ids", "joint_customer_ids", "joint_customer_structure")
_COLUMNS = {
    **dict.fromkeys((*_WORDS, *_TEXTS), Column("text")),
    **dict.fromkeys(_CODES, Column("code")),
    **dict.fromkeys(_DATES, Column("date")),
    **dict.fromkeys((*_SIGNED, "rate"), Column("number")),
    **dict.fromkeys((*_UNSIGNED, "quote"), Column("number", low=0)),
    **dict.fromkeys(("lgd_irb", "vol_adj", "vol_adj_fx"), Column("number", low=0, high=1)),
    "id": Column("text", required=True),
    "date": Column("date", required=True),
    "on_balance_sheet": Column("flag"),
    "asset_liability": Column("text", choices=("asset", "liability", "equity", "oci", "pnl")),
    "sft_type": Column("text", choices=(*LENDS_CASH, *_BORROWS_CASH)),
}
FIELDS = (*_COLUMNS, *_LISTS)
_FIELDS = {folded(name): name for name in FIELDS}
_EMPTY = {"text": "str", "code": "str", "number": "float64", "flag": "boolean", "date": "str"}
_TIME = r"[T ]\d{1,2}:\d{2}.*$"

_TYPED = re.compile(rf'"({"|".join(_READ + _UNUSED)})s?"\s*:\s*\[', re.IGNORECASE)
_BATCH = re.compile(r'"data"\s*:\s*\[\s*\{', re.IGNORECASE)
_ENVELOPE = re.compile(r'"data"\s*:\s*\{\s*' + _TYPED.pattern, re.IGNORECASE)
_TELLTALE = re.compile(r'"(asset_liability|(\w+_)?currency_code|lei_code|country_code|loan_ids)"')


def is_fire(file: File) -> bool:
    if file.suffix.lower() != ".json":
        return False
    top = archives.head(file)
    listing = _TYPED.search(top) or _BATCH.search(top)
    return bool(_ENVELOPE.search(top) or (listing and '"date"' in top and _TELLTALE.search(top)))


class Records:
    """`frame` has the fields that knockon uses, and each record's `file`, `kind` and `row`.

    `aside` holds the reason for which a record is not used, and is empty while it is.
    """

    def __init__(self, found: Sequence[File], dialect: Dialect, findings: Findings) -> None:
        self.findings = findings
        self._unused: Counter[tuple[str, str]] = Counter()
        places: list[tuple[str, str, str, int]] = []
        items: list[dict[str, Any]] = []
        for file in found:
            source, folder = str(file), str(file.parent)
            for kind, listing in _listings(file, dialect, findings):
                if kind not in _READ:
                    self._unused[source, kind] += len(listing)
                    continue
                for position, item in enumerate(listing, 1):
                    if isinstance(item, dict):
                        places.append((source, folder, kind, position))
                        items.append(item)
                    else:
                        cause = "is not a record in braces"
                        findings.refuse(_of(source, kind), cause, row=position)
        self.frame = pd.DataFrame(places, columns=["file", "folder", "kind", "row"])
        self._kinds = np.array([kind for _, _, kind, _ in places], dtype=str)
        self._type(items)
        self.frame["aside"] = pd.Series("", self.frame.index, dtype=object)

    def live(self, *kinds: str) -> pd.DataFrame:
        wanted: Flags = np.isin(self._kinds, kinds) & (self.frame["aside"].to_numpy() == "")
        return self.frame[wanted]

    def set_aside(self, which: pd.Series[bool] | pd.Index[int], reason: str) -> None:
        """The first reason that a record is given is the one that it keeps."""
        rows = which if isinstance(which, pd.Index) else which.index[which.to_numpy(bool)]
        if len(rows):
            self.frame.loc[rows[self.frame["aside"].to_numpy()[rows] == ""], "aside"] = reason

    def fault(self, which: pd.Series[bool], field: str | None, cause: str) -> None:
        if rows := which.index[which.to_numpy(bool)].unique().tolist():
            self._report([(row, field, cause) for row in rows])

    def account(self) -> None:
        for (file, kind), reasons in self.frame.groupby(["file", "kind"], sort=False)["aside"]:
            aside = Counter(filter(None, reasons.tolist()))
            self.findings.account(_of(str(file), str(kind)), len(reasons), aside)
        for (file, kind), count in self._unused.items():
            self.findings.account(_of(file, kind), count, {"not a position or a party": count})

    def _report(self, faults: Sequence[tuple[int, str | None, str]]) -> None:
        """One problem for each fault in each list, at the first record that has it."""
        where = self.frame.loc[[row for row, _, _ in faults], ["file", "kind", "row", "id"]]
        alike: dict[tuple[str, str | None, str], list[tuple[int, object]]] = {}
        for (_, field, cause), (file, kind, row, name) in zip(
            faults, where.itertuples(index=False), strict=True
        ):
            alike.setdefault((_of(file, kind), field, cause), []).append((row, name))
        for (source, field, cause), found in alike.items():
            ids = [repr(name) for _, name in found if isinstance(name, str)]
            about = [f"{len(found):,} records"] * (len(found) > 1)
            about += [f"id {listed(ids, 3)}"] * bool(ids)
            named = f"{cause} ({', '.join(about)})" if about else cause
            self.findings.refuse(source, named, row=found[0][0], column=field)

    def _type(self, items: list[dict[str, Any]]) -> None:
        faults: list[tuple[int, str | None, str]] = []
        values: dict[str, list[Any]] = {"id": [None] * len(items), "date": [None] * len(items)}
        for key in sorted(set().union(*items)):
            if field := _FIELDS.get(folded(key)):
                before = values.get(field) or [None] * len(items)
                values[field] = [
                    item.get(key, was) for item, was in zip(items, before, strict=True)
                ]
        columns: dict[str, pd.Series[Any]] = {}
        for field in _LISTS:
            listings = enumerate(values.pop(field, [None] * len(items)))
            parse = _portions if field == "joint_customer_structure" else _ids
            ids = [
                cell if cell is None else parse(cell, row, field, faults) for row, cell in listings
            ]
            columns[field] = pd.Series(ids, dtype=object)
        raw = {field: _column(cells, field, faults) for field, cells in values.items()}
        local = Findings()
        typed = Table([RawTable.of("", pd.DataFrame(raw))], _COLUMNS, local).frame
        for field, column in _COLUMNS.items():
            if field not in typed:
                columns[field] = pd.Series(index=typed.index, dtype=_EMPTY[column.kind])
                continue
            # Dates stay ISO text, which sorts and compares as dates do.
            cells = (
                typed[field].astype("str") if column.choices or field in _DATES else typed[field]
            )
            columns[field] = cells.str.lower() if field in _WORDS else cells
        self.frame = self.frame.join(pd.DataFrame(columns))
        self._report(faults + [(p.row or 0, p.column, p.cause) for p in local.problems])


def _of(file: str, kind: str) -> str:
    return f"{file}, {kind} records"


def _listings(file: File, dialect: Dialect, findings: Findings) -> Iterator[tuple[str, list[Any]]]:
    """Each list of records in a file, with its type."""
    content = documents.read(file, dialect, findings)
    if content is None:
        return
    top = {key.lower(): v for key, v in content.items()} if isinstance(content, dict) else {}
    data = top.get("data", {key: v for key, v in top.items() if isinstance(v, list)} or content)
    cause = None
    if isinstance(data, list):
        kind = _batch_kind(str(top.get("name", ""))) or _batch_kind(file.stem)
        if kind is None:
            cause = "is a batch that does not say what it lists; give it a name such as 'loans'"
        elif top.get("count", len(data)) != len(data):
            findings.notes.append(f"{file}: count is {top['count']}, but it lists {len(data):,}.")
        data = {kind: data} if kind else {}
    elif not isinstance(data, dict) or not any(folded(key) in _KINDS for key in data):
        data, cause = {}, 'is not FIRE data, which looks like {"data": {"loan": [...]}}'
    if unknown := [key for key in data if folded(key) not in _KINDS]:
        cause = f"has records of a type that FIRE does not define: {listed(map(repr, unknown))}"
    if cause:
        findings.refuse(str(file), cause)
        return
    for key, listing in data.items():
        if isinstance(listing, list):
            yield _KINDS[folded(key)], listing
        else:
            findings.refuse(str(file), "is not a list of records", column=key)


def _batch_kind(name: str) -> str | None:
    words = re.findall("[a-z]+", name.lower())
    for length in (3, 2, 1):  # so that 'loan transactions' are not taken for loans
        phrases = ("".join(words[start : start + length]) for start in range(len(words)))
        kinds = {_KINDS[phrase] for phrase in phrases if phrase in _KINDS}
        if kinds:
            return kinds.pop() if len(kinds) == 1 else None
    return None


def _column(cells: list[Any], field: str, faults: list[Any]) -> pd.Series[Any]:
    """Arrow types a field at once if every record agrees. Otherwise it is read from text."""
    column: pd.Series[Any]
    try:
        array = pa.array(cells)
    except (pa.ArrowException, OverflowError, UnicodeError):
        array = None
    if array is not None and pa.types.is_string(array.type):
        column = pd.Series(array, dtype="str")
    elif (
        _COLUMNS[field].kind == "number"
        and {*map(type, cells)} <= {int, float, type(None)}
        and (array is not None)
    ):
        column = pd.Series(array.to_numpy(zero_copy_only=False).astype(np.float64))
    else:
        column = pd.Series(
            [_text(c, row, field, faults) for row, c in enumerate(cells)], dtype="str"
        )
    return column.str.replace(_TIME, "", regex=True) if field in _DATES else column


def _text(cell: Any, row: int, field: str, faults: list[Any]) -> str | None:
    if isinstance(cell, list | dict):
        faults.append((row, field, f"{json.dumps(cell)[:40]} is not a single value"))
        return None
    text = as_text(cell)
    return text and text.encode("utf-8", "replace").decode()


def _ids(cell: Any, row: int, field: str, faults: list[Any]) -> list[str] | None:
    entries = cell if isinstance(cell, list) else [cell]
    named = (entry.get("id") if isinstance(entry, dict) else entry for entry in entries)
    ids = [(_text(name, row, field, faults) or "").strip() for name in named]
    if not all(ids):
        faults.append((row, field, "has an entry with no id"))
    return list(dict.fromkeys(ids)) or None


def _portions(cell: Any, row: int, field: str, faults: list[Any]) -> list[float] | None:
    entries = cell if isinstance(cell, list) else [cell]
    if all(type(entry) in (int, float) and 0 <= entry <= 1 for entry in entries) and any(entries):
        return entries
    if entries:
        faults.append((row, field, "is not a list of shares between 0 and 1"))
    return None
