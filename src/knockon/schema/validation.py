"""Check the native tables against each other and build a FinancialSystem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from knockon.schema import balance, currencies
from knockon.schema.cells import REQUIRED, as_text
from knockon.schema.errors import counted, listed, warn_of
from knockon.schema.system import FinancialSystem, Provenance, pointing_to
from knockon.schema.tables import Findings, RawTable, Table
from knockon.schema.vocabulary import COLUMNS, TABLES, Column

Negative = Literal["refuse", "drop", "reverse"]
Blank = Literal["refuse", "drop"]


def build(
    raw: Mapping[str, Sequence[RawTable]],
    provenance: Provenance,
    findings: Findings,
    *,
    negative: Negative = "refuse",
    blank: Blank = "refuse",
) -> FinancialSystem:
    """A valid system, or a ValidationError with every problem found here or in `findings`.

    Args:
        negative: What becomes of a negative amount. To reverse it is to swap lender and borrower.
        blank: What becomes of a contract or holding with no amount.
    """
    signed = {"amount": Column("number", required=True)}
    tables = {}
    for name in TABLES:
        columns = COLUMNS[name] | (signed if "amount" in COLUMNS[name] else {})
        tables[name] = Table(raw.get(name, ()), columns, findings)
    institutions, contracts, holdings, assets, fx = tables.values()
    _settle_blanks(blank, findings)
    for table in (contracts, holdings):
        _settle_amounts(table, negative, blank, findings)
    # If a file could not be read, its ids are unknown, and checking against them is only noise.
    unread = {name for name in TABLES if name in raw and not raw[name]}
    if findings.recoding and not unread:
        findings.notes += findings.recoding.check()
    if not institutions.given and "institutions" not in unread:
        ends = (contracts.frame["lender"], contracts.frame["borrower"], holdings.frame["holder"])
        institutions.frame = pd.DataFrame({"id": pd.concat(ends).dropna().unique()}, dtype="str")
        findings.notes.append("There is no institutions table, so there are no balance sheets.")
    if not assets.given and len(holdings.frame):
        assets.frame = pd.DataFrame({"id": holdings.frame["asset"].dropna().unique()}, dtype="str")
    if institutions.frame.empty and not findings.problems:
        source = institutions.source or contracts.source or "the input"
        findings.refuse(source, "there are no institutions")

    for table in (institutions, assets, contracts):
        if "id" in table.frame:
            table.require_unique("id")
    own = contracts.frame["lender"] == contracts.frame["borrower"]
    contracts.flag(own, "borrower", "is also the lender")
    for table, column, target, noun in (
        (contracts, "lender", institutions, "institutions"),
        (contracts, "borrower", institutions, "institutions"),
        (holdings, "holder", institutions, "institutions"),
        (holdings, "asset", assets, "assets"),
    ):
        _link(table, column, target, noun)
    _check_parents(institutions, findings)
    currency = provenance.currency
    if "fx" not in unread:
        currency = currencies.convert(contracts, fx, currency, findings)
    for table in (institutions, holdings):
        currencies.refuse_foreign(table, currency)
    findings.raise_problems()

    _default_type(institutions, "institutions", "bank", findings)
    _default_type(contracts, "contracts", "loan", findings)
    estimated = contracts.frame.get("estimated", pd.Series(False, contracts.frame.index))
    contracts.frame["estimated"] = estimated.fillna(False).astype(bool)
    system = FinancialSystem(
        institutions.frame,
        contracts.frame,
        holdings.frame,
        assets.frame,
        fx.frame,
        replace(provenance, currency=currency, rows=tuple(findings.counts) or provenance.rows),
    )
    _note_oddities(system, contracts, findings)
    warn_of(findings.notes)
    return system


def _link(table: Table, column: str, target: Table, noun: str) -> None:
    """Turn a column of ids into a categorical over the target's rows."""
    ids = pd.Index(target.frame["id"].dropna().unique())
    codes, distinct = pd.factorize(table.frame[column])
    rows = np.append(ids.get_indexer(distinct), -1)[codes]
    if len(ids) or (target.given and target.frame.empty):
        strangers = (rows < 0) & (codes >= 0)
        table.flag_values(strangers, column, f"is not an id in the {noun} table")
    table.frame[column] = pointing_to(ids, rows)


def _settle_blanks(blank: Blank, findings: Findings) -> None:
    """Withdraw the problems of blank amounts, or say how to."""
    blanks = [p for p in findings.problems if (p.column, p.cause) == ("amount", REQUIRED)]
    withdrawn = set(blanks if blank == "drop" else blanks[:1])
    findings.problems = [problem for problem in findings.problems if problem not in withdrawn]
    if blanks and blank != "drop":
        cause = f"{REQUIRED}. To leave out rows with no amount, give --set blank=drop"
        findings.problems.append(replace(blanks[0], cause=cause))


def _settle_amounts(table: Table, negative: Negative, blank: Blank, findings: Findings) -> None:
    """Refuse, drop or turn round the rows whose amount is negative or blank."""
    if blank == "drop" and (blanks := table.frame["amount"].isna().to_numpy()).any():
        findings.notes.append(
            f"{table.source}: {counted(blanks.sum(), 'row')} with no amount left out."
        )
        table.drop(blanks, "no amount")
    frame, two_sided = table.frame, "lender" in table.frame
    below = (frame["amount"] < 0).to_numpy()
    if not below.any():
        return
    rows = f"{counted(below.sum(), 'row')} with a negative amount"
    said = f"{table.source}: {rows}, {frame['amount'][below].sum():,.10g} in all"
    if negative == "drop":
        findings.notes.append(f"{said}, left out.")
        table.drop(below, "negative amount")
    elif negative == "reverse" and two_sided:
        findings.notes.append(f"{said}, turned round so that the lender owes.")
        frame.loc[below, ["lender", "borrower"]] = frame.loc[below, ["borrower", "lender"]].values
        frame["amount"] = frame["amount"].abs()
    else:
        advice = f". To leave out such rows ({below.sum():,}), give --set negative=drop"
        advice += "; to read them as debts of the lender, --set negative=reverse" * two_sided
        for position in np.flatnonzero(below).tolist():
            cause = f"{as_text(frame['amount'].iat[position])} is negative"
            if two_sided:  # a matrix has many amounts on one row
                cause += " (lent by {} to {})".format(*frame[["lender", "borrower"]].iloc[position])
            cause += advice
            table.fault(position, "amount", cause)
            advice = ""


def _check_parents(institutions: Table, findings: Findings) -> None:
    frame = institutions.frame
    if "parent" not in frame:
        return
    outside = frame["parent"].notna() & ~frame["parent"].isin(frame["id"])
    if outside.any():
        names = listed(frame["parent"][outside].unique())
        findings.notes.append(f"Parents that are not in the dataset get no link: {names}.")
    owned = frame[frame["parent"].notna() & (frame["parent"] != frame["id"])]
    parent = dict(zip(owned["id"], owned["parent"], strict=True))
    first_walk: dict[str, str] = {}
    for start in parent:
        step = start
        while step in parent and step not in first_walk:
            first_walk[step] = start
            step = parent[step]
        if first_walk.get(step) == start:
            institutions.flag(frame["id"] == step, "parent", f"is itself owned by {step!r}")


def _default_type(table: Table, name: str, default: str, findings: Findings) -> None:
    dtype = pd.CategoricalDtype(list(COLUMNS[name]["type"].choices))
    given = table.frame.get("type", pd.Series(index=table.frame.index, dtype=dtype))
    if blank := int(given.isna().sum()):
        findings.notes.append(f"No type for {counted(blank, name[:-1])}: took {default}.")
    table.frame["type"] = given.astype(dtype).fillna(default)


def _note_oddities(system: FinancialSystem, contracts: Table, findings: Findings) -> None:
    if "id" not in system.contracts:
        repeats = np.flatnonzero(system.contracts.duplicated())
        if len(repeats):
            findings.notes.append(
                f"{contracts.source}: each repeat of an earlier row counts as a contract of its "
                f"own ({len(repeats):,}, the first on {contracts.place(repeats[0])})."
            )
    findings.notes += [
        f"{fault} A stress run will refuse this."
        for fault in balance.contradictions(system, balance.derive(system))
    ]
