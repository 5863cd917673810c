"""The FIRE data standard: banks' positions as JSON records, one for each contract or leg."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from knockon.loaders.core import files, impairments, parties, strays
from knockon.loaders.core.archives import File
from knockon.loaders.core.request import Input, Request, built_tables
from knockon.loaders.declared import Reader
from knockon.loaders.formats.fire import (
    collateral,
    contracts,
    institutions,
    money,
    positions,
    scope,
)
from knockon.loaders.formats.fire.records import MONEY, PARTIES, POSITIONS, Records, is_fire
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import Provenance
from knockon.schema.tables import Findings
from knockon.schema.vocabulary import folded


def recognises(every: Sequence[File]) -> bool:
    native = any(folded(file.stem) == "contracts" for file in files.tables_among(every))
    return not native and any(map(is_fire, every))


def read(
    request: Request,
    findings: Findings,
    *,
    reporter: str | None = None,
    counterparty: str | None = None,
    securities: Literal["contracts", "holdings"] = "contracts",
    shared_ids: bool = False,
    cents: bool = True,
) -> Input:
    """Banks' loans, accounts, securities and derivatives, as FIRE's JSON records.

    Args:
        reporter: The id of the bank whose records have no `reporting_id`.
        counterparty: The id to give to the other side of records with no `customer_id`.
        securities: Whether a security held is a claim on its issuer, or a holding of an asset.
        shared_ids: All reporters use the same ids for the same counterparties.
        cents: Amounts are in minor units, as the standard says.
    """
    found = [file for file in request.files if file.suffix.lower() == ".json"]
    if not found:
        raise InputError(f"There is no FIRE JSON file in {listed(request.paths)}.")
    sheets = parties.balance_sheet_files(request.files)
    others = [file for file in request.files if file not in found + sheets]
    strays.pass_over(others, "FIRE", request.dialect, findings)
    records = Records(found, request.dialect, findings)
    findings.raise_problems()
    if records.frame.empty:
        raise InputError(f"There is no position or entity in {listed(found)}.")
    assumptions = scope.assign_reporters(records, reporter, shared_ids)
    findings.raise_problems()
    date = scope.choose_date(records, request.as_of)
    scope.name_joint_customers(records)
    positions.classify(records, counterparty)
    if cents:
        money.refuse_fractions(records)
    findings.raise_problems()
    if counterparty:
        assumptions.append(f"Every record with no customer_id is with {counterparty}.")
    currency, rates = _value(records, request, cents, assumptions)
    _name_assets(records, securities == "holdings")
    _note_unnamed(records)

    directory = institutions.directory(records)
    tables = {"contracts": contracts.build(records, directory, assumptions)}
    findings.raise_problems()
    _refuse_nothing(records, found)
    banks = institutions.table(records, directory, assumptions)
    banks = parties.with_balance_sheets(banks, sheets, request.dialect, findings)
    price = tables["contracts"]["currency"].map(rates).astype("float64").fillna(1.0)
    banks = impairments.still_owed(banks, tables["contracts"], price, assumptions)
    tables["institutions"] = banks.reset_index()
    tables |= _holdings(records, directory, assumptions)
    if set(tables["contracts"]["currency"].dropna()) - {currency}:
        tables["fx"] = pd.DataFrame({"currency": list(rates), "rate": list(rates.values())})
    records.account()
    provenance = Provenance(
        as_of=date,
        currency=currency,
        unit="one",
        sources=("FIRE data standard", *files.fingerprints(found + sheets)),
        assumptions=(*assumptions, *directory.assumptions()),
    )
    return Input(built_tables("FIRE", tables), provenance)


READER = Reader(
    "fire",
    "FIRE",
    read,
    recognises,
    source="The FIRE data standard",
    precedence=60,
    returns=True,
    takes_balance_sheets=True,
)


def _value(
    records: Records, request: Request, cents: bool, assumptions: list[str]
) -> tuple[str | None, dict[str, float]]:
    """Put amounts in major units, and add `price` and `worth` in the dataset's currency."""
    frame = records.frame
    pledge, live = frame["kind"] == "collateral", frame["aside"] == ""
    frame["size"] = frame["size"].mask(pledge, (frame["value"] - frame["claims"].fillna(0)).clip(0))
    with_capital = frame["reporter"].isin(frame["reporter"][live & (frame["role"] == "capital")])
    needed = (live & frame["size"].notna()) | (with_capital & (frame["booked"] != 0))
    needed |= live & frame["total_assets"].notna()
    used = set(frame["currency_code"][needed].dropna())
    currency, rates = money.exchange(records, used, request, assumptions)
    if blank := int((needed & frame["currency_code"].isna()).sum()):
        taken = f"in {currency}" if currency else "all in one currency"
        assumptions.append(
            f"Amounts with no currency_code are {taken}: {counted(blank, 'record')}."
        )
    if currency:
        frame["currency_code"] = frame["currency_code"].fillna(currency)
    if cents:
        amounts = [*MONEY, "size", "booked", "allowance"]
        frame[amounts] = frame[amounts].div(money.per_unit(frame["currency_code"]), axis=0)
    frame["price"] = frame["currency_code"].map(rates).astype("float64") if currency else 1.0
    frame["worth"] = frame["size"] * frame["price"]
    return currency, rates


def _name_assets(records: Records, as_holdings: bool) -> None:
    """Add `asset`, and `owner`: the prefix that keeps one reporter's ids from another's."""
    frame = records.frame
    several = frame["book"].nunique() > 1
    frame["owner"] = (frame["book"] + ":").where(several & (frame["book"] != parties.SHARED), "")
    security = frame["kind"] == "security"
    frame["asset"] = collateral.asset_names(frame).where(security)
    names = frame["asset"].groupby(frame["owner"] + frame["id"]).first()
    pledged = (frame["owner"] + frame["security_id"]).map(names).astype("str")
    frame["asset"] = frame["asset"].fillna(pledged)
    if as_holdings:
        paper = security & frame["lends"] & frame["role"].isin(("bond", "equity"))
        frame.loc[paper, "role"] = "holding"


def _holdings(
    records: Records, directory: parties.Directory, assumptions: list[str]
) -> dict[str, pd.DataFrame]:
    securities = records.live("security", "collateral").dropna(subset="asset")
    held = securities[securities["role"] == "holding"]
    holder = directory.find(held["reporter"], held["reporter"]).rename("holder")
    worth = (held["worth"] - held["allowance"] * held["price"]).clip(lower=0)
    amounts = worth.groupby([holder, held["asset"]]).sum().rename("amount")
    if len(impaired := held["asset"][held["allowance"] > 0].unique()):
        assumptions.append(f"Holdings are net of impairments and provisions: {listed(impaired)}.")
    priced = securities[securities["role"].isin(("holding", "leg", "margin", ""))]
    about = pd.DataFrame(
        {
            "id": priced["asset"],
            "asset_class": priced["type"],
            "issuer": directory.find(priced["book"], priced["issuer_id"]),
        }
    )
    table = amounts.to_frame()
    if len(impaired):
        table["gross_amount"] = held["worth"].groupby([holder, held["asset"]]).sum()
    return {"holdings": table.reset_index(), "assets": about.groupby("id").first().reset_index()}


def _note_unnamed(records: Records) -> None:
    lost = records.frame[records.frame["aside"] == positions.NO_COUNTERPARTY]
    sums = lost["size"].abs().groupby(lost["currency_code"].fillna("")).sum()
    if len(lost):
        worth = listed(f"{total:,.2f} {code}".strip() for code, total in sums.items())
        records.findings.notes.append(
            f"With no customer_id, {counted(len(lost), 'position')} worth {worth} cannot be in the "
            f"network: {listed(lost['id'])}."
        )


def _refuse_nothing(records: Records, found: Sequence[File]) -> None:
    held = records.frame[records.frame["kind"].isin(POSITIONS)]
    if (held["aside"] == "").any() or (held.empty and len(records.live(*PARTIES))):
        return
    reasons = Counter(held["aside"])
    why = "; ".join(
        f"{reason} ({listed(held['id'][held['aside'] == reason].map(repr), 3)})"
        for reason in reasons
    )
    hint = " To name the other side, set counterparty=ID." * (positions.NO_COUNTERPARTY in reasons)
    raise InputError(
        f"There is no contract, holding or balance sheet figure in {listed(found)}"
        + (f". Set aside: {why}.{hint}" if why else ".")
    )
