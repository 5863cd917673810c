"""Bring every contract into the dataset's one currency."""

from __future__ import annotations

import pandas as pd

from knockon.schema.errors import counted, listed
from knockon.schema.system import AS_REPORTED, FURTHER_AMOUNTS, is_amount
from knockon.schema.tables import Findings, Table
from knockon.schema.vocabulary import folded


def refuse_foreign(table: Table, currency: str | None) -> None:
    """Only contracts are converted, so other rows must not claim a currency of their own."""
    for column in [str(name) for name in table.frame if folded(name) == "currency"]:
        codes = table.frame[column].astype("str").str.upper()
        if codes.notna().any():
            base = currency or codes.mode()[0]
            cause = (
                f"is not {base}, and only contracts are converted. Convert this row's amounts, or "
                "rename the column if they are in that currency already"
            )
            table.flag_values(codes.notna() & (codes != base), column, cause)


def convert(contracts: Table, fx: Table, currency: str | None, findings: Findings) -> str | None:
    """Convert amounts in place and return the dataset's currency, if it is known.

    A rate is the price of one unit of a currency, in the dataset's currency.
    """
    fx.require_unique("currency")
    fx.flag(fx.frame["rate"] == 0, "rate", "is not a usable rate")
    rates = dict(zip(fx.frame["currency"], fx.frame["rate"], strict=True))
    frame = contracts.frame
    for kept in set(AS_REPORTED.values()) & set(frame):
        cause = "is the name that knockon gives to converted amounts; rename it"
        findings.refuse(contracts.source, cause, column=kept)
    if not rates and "currency" not in frame:
        return currency
    given = frame.get("currency", pd.Series(index=frame.index, dtype="str"))
    used = sorted(given.dropna().unique())
    if currency is None:
        candidates = [code for code, rate in rates.items() if rate == 1]
        # Beside contracts with no currency, one with no rate is likelier a gap in the rates.
        if not candidates and not (rates and given.isna().any()):
            candidates = [code for code in used if code not in rates]
        if len(candidates) == 1:
            currency = candidates[0]
            findings.notes.append(f"Balance sheets are taken to be in {currency}.")
        elif used:
            cause = (
                f"amounts are in {listed(used)}. Give the dataset's currency with --currency, "
                "and the rate of each other one in an fx table"
            )
            findings.refuse(contracts.source, cause, column="currency")
            return None
    own = (fx.frame["currency"] == currency) & (fx.frame["rate"] != 1)
    fx.flag(own, "rate", f"must be 1, because {currency} is the dataset's currency")
    foreign = given.notna() & (given != currency)
    unpriced = foreign & ~given.isin(rates)
    contracts.flag_values(unpriced, "currency", f"has no rate to {currency} in fx")
    if foreign.any():
        rate = given.map(rates).astype("float64").where(foreign, 1.0)
        for column, kept in AS_REPORTED.items():
            if column not in frame or not is_amount(frame[column]):
                continue
            # That is how earlier releases exported these, after they had been converted.
            if column in FURTHER_AMOUNTS and column in contracts.declared:
                findings.notes.append(
                    f"{column} is taken to be in {currency} already, as the dataset table gives "
                    "its type. Without that row, it is converted like amount."
                )
                continue
            frame[kept] = frame[column].astype("float64").where(foreign)
            frame[column] = frame[column].astype("float64") * rate
        findings.notes.append(f"Converted {counted(int(foreign.sum()), 'contract')} to {currency}.")
        if blank := int(given.isna().sum()):
            findings.notes.append(f"No currency for {counted(blank, 'contract')}: took {currency}.")
    return currency
