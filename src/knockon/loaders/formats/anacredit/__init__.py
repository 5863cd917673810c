"""AnaCredit: the euro area's register of credit to legal entities, loan by loan."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from knockon.loaders.core import both_sides, files, impairments, parties, strays
from knockon.loaders.core.archives import File
from knockon.loaders.core.request import Input, Request, built_tables
from knockon.loaders.declared import Reader
from knockon.loaders.formats.anacredit import attributes, datasets
from knockon.loaders.formats.anacredit.attributes import OWNERS
from knockon.loaders.formats.anacredit.datasets import Dataset
from knockon.loaders.formats.anacredit.instruments import Snapshot
from knockon.schema.errors import InputError, listed
from knockon.schema.system import AS_REPORTED, Provenance
from knockon.schema.tables import Findings

_LAYERS = {"deposit": "deposit", "reverse_repo": "repo"}
_SHARED_OUT = ("undrawn", "commitment", "accrued_interest", "arrears")
# Each pair is enough to tell a dataset from any other format's table.
_TELLTALES = (
    *(("instrument", other) for other in ("outstanding", "role", "observed", "allocated")),
    ("party", "ultimate_parent"),
)


def recognises(every: Sequence[File]) -> bool:
    return any(map(_is_dataset, files.tables_among(every)))


def read(
    request: Request,
    findings: Findings,
    *,
    sheet: str | None = None,
    shared_ids: bool = False,
    reported_in: str = "EUR",
) -> Input:
    """The euro area's register of credit to legal entities, loan by loan.

    Args:
        sheet: Read only this sheet of a workbook.
        shared_ids: All reporting agents use the same ids for the same counterparties.
        reported_in: The currency of every amount, whatever the instrument's own.
    """
    sheets = parties.balance_sheet_files(request.files)
    found = [file for file in files.tables_among(request.files) if file not in sheets]
    others = [file for file in request.files if file not in found + sheets]
    strays.pass_over(others, "AnaCredit", request.dialect, findings)
    sets = datasets.read(found, sheet, request.dialect, findings)
    findings.raise_problems()
    if sets["financial"].frame.empty:
        raise InputError(
            f"There is no financial dataset in {listed(request.paths)}: no rows under a column "
            "Outstanding nominal amount or OTSTNDNG_NMNL_AMNT."
        )
    reported_in = reported_in.strip().upper()
    currency = request.currency or reported_in
    price = 1.0 if currency == reported_in else request.rates.get(reported_in)
    if price is None:
        raise InputError(
            f"AnaCredit's amounts are in {reported_in}, whatever the instrument's currency. Give "
            f"its rate to {currency} with --fx, or set reported_in={currency} if they are not."
        )
    snapshot = Snapshot(sets, request.as_of, findings)
    if snapshot.loans.empty:
        dates = sets["financial"].frame.query("outstanding > 0")["date"].dropna().unique()
        hint = f" Give --as-of for {listed(sorted(dates))}." if len(dates) else ""
        raise InputError(f"No instrument has an amount outstanding at {snapshot.date}.{hint}")
    loans = snapshot.loans
    loans["book"] = parties.SHARED if shared_ids else loans["agent"].fillna(parties.SHARED)
    pieces = _pieces(snapshot, findings)
    described = _described(sets["counterparty reference"], snapshot.date, shared_ids)
    described["total_assets"] *= price
    findings.raise_problems()
    mentions = [(pieces["book"], pieces[end]) for end in ("creditor", "debtor", "observed")]
    directory = parties.Directory(described, set(loans["agent"].dropna()), mentions, findings)
    contracts = _contracts(pieces, directory, sets["financial"], findings)
    contracts[[name for name in _SHARED_OUT if name not in AS_REPORTED]] *= price
    assumptions = snapshot.assumptions
    contracts = impairments.net(contracts, contracts.pop("allowance"), price, findings, assumptions)
    lenders = pieces["observed"].fillna(pieces["creditor"].where(pieces["type"] != "guarantee"))
    banks = set(directory.find(pieces["book"], lenders).dropna())
    institutions = parties.with_balance_sheets(
        directory.institutions(banks), sheets, request.dialect, findings
    )
    institutions = impairments.still_owed(institutions, contracts, price, assumptions)
    for kind, dataset in sets.items():
        dataset.account(kind)
    contracts["currency"] = reported_in if currency != reported_in else None
    tables = {"institutions": institutions.reset_index(), "contracts": contracts}
    provenance = Provenance(
        as_of=snapshot.date,
        currency=currency,
        unit="one",
        sources=("AnaCredit", *files.fingerprints(found + sheets)),
        assumptions=(
            f"Amounts are in {reported_in}, whatever an instrument's own currency.",
            *assumptions,
            *directory.assumptions(),
        ),
    )
    return Input(built_tables("AnaCredit", tables), provenance)


READER = Reader(
    "anacredit",
    "AnaCredit",
    read,
    recognises,
    source="Regulation (EU) 2016/867 of the European Central Bank",
    precedence=70,
    returns=True,
    takes_balance_sheets=True,
)


def _is_dataset(file: File) -> bool:
    top = attributes.spelt(files.peek(file)[:16_384])

    def has(name: str) -> bool:
        return any(attributes.spelt(spelling) in top for spelling in attributes.NAMES[name])

    # A native table may well have a property called instrument id.
    native = "lender" in top and "borrower" in top
    return not native and any(has(one) and has(other) for one, other in _TELLTALES)


def _pieces(snapshot: Snapshot, findings: Findings) -> pd.DataFrame:
    """The pieces with their collateral, and a further one for each guarantee of each of them.

    A guarantee's `covered` is the position of the piece that it protects.
    """
    shares = snapshot.pieces()
    pieces = shares.join(snapshot.loans.drop(columns=["creditor", "debtor"]), on="row")
    protection = snapshot.protection()
    pledged = protection[protection["form"] == "pledge"].groupby("row")["allocated"].sum()
    pieces["type"] = pieces["product"].map(_LAYERS).fillna("loan")
    pieces["amount"] = pieces["outstanding"] * pieces["share"]
    pieces["collateral_amount"] = pieces["row"].map(pledged) * pieces["share"]
    for name in _SHARED_OUT:
        pieces[name] *= pieces["share"]
    columns = ["row", "book", "observed", "contract", "instrument", "creditor", "debtor", "share"]
    promised = protection[protection["form"] == "guarantee"]
    promised = promised[["row", "protection", "provider", "allocated"]].merge(
        pieces[columns].assign(covered=pieces.index), on="row"
    )
    provider = promised["provider"]
    idle = (provider == promised["debtor"]) | (provider == promised["creditor"])
    if idle.any():
        findings.notes.append(
            "A guarantee by the instrument's own creditor or debtor protects nobody, and is left "
            f"out: {listed(promised['protection'][idle].unique())}."
        )
    promised = promised[~idle].assign(
        type="guarantee",
        creditor=lambda rows: rows["provider"],
        amount=lambda rows: rows["allocated"] * rows["share"],
    )
    return pd.concat([pieces, promised], ignore_index=True)


def _described(reference: Dataset, date: dt.date | None, shared_ids: bool) -> pd.DataFrame:
    frame = reference.frame
    frame["book"] = parties.SHARED if shared_ids else frame["agent"].fillna(parties.SHARED)
    day = date.isoformat() if date else "9999"
    reference.set_aside((frame["action"] == "delete") & (frame["date"] > day), "another date")
    reference.apply_deletes(["book", "party"])
    if date or frame["date"].notna().any():
        date = date or dt.date.fromisoformat(frame["date"].dropna().max())
        reference.set_aside(
            ~parties.latest(reference.live(), ["book", "party"], date), "another date"
        )
    kind = reference.decoded("sector", attributes.SECTORS)
    reference.set_aside(reference.live().duplicated(), "repeats an earlier row")
    known = reference.live()
    leis = known["lei"].str.upper().dropna()
    first = leis.groupby([known["book"], known["party"]]).transform("first")
    reference.fault(
        leis != first, "lei", "differs from that on an earlier row of this counterparty"
    )
    if not (known["party"] == "0").any():  # which is otherwise the code for non-applicable
        known = known.assign(**{name: known[name].mask(known[name] == "0") for name in OWNERS})
    office = known["head_office"].mask(known["head_office"] == known["party"])
    kept = ["lei", "name", "country", "sector", "nace", "total_assets", "ultimate_parent"]
    return known[["book", *kept]].assign(
        id=known["party"], type=kind[known.index], parent=office.fillna(known["parent"])
    )


def _contracts(
    pieces: pd.DataFrame, directory: parties.Directory, financial: Dataset, findings: Findings
) -> pd.DataFrame:
    cause = "has the same counterparty as its creditor and its debtor"
    own = (pieces["creditor"] == pieces["debtor"]).set_axis(pieces["row"])
    financial.fault(own, "instrument", cause)
    findings.raise_problems()
    frame = pieces.assign(
        lender=directory.find(pieces["book"], pieces["creditor"]),
        borrower=directory.find(pieces["book"], pieces["debtor"]),
        reporter=directory.find(pieces["book"], pieces["observed"]),
        family=pieces["type"],
        worth=pieces["amount"],
        netting_set=None,
    )
    claim = frame["type"] != "guarantee"
    frame["beneficiary"] = frame["covered"].map(frame["lender"]).astype("str")
    inward = (frame["lender"] == frame["borrower"]) | (frame["lender"] == frame["beneficiary"])
    if inward.any():
        names = listed(frame["instrument"][inward].unique())
        findings.notes.append(f"Left out, as both sides are one legal entity: {names}.")
    repeated = both_sides.repeats(frame[claim & ~inward], findings)
    repeated = repeated.reindex(frame.index, fill_value=False)
    kept = frame[~inward & ~repeated]
    lent = kept["row"][claim]
    for gone, reason in (
        (inward, "a claim on itself"),
        (repeated, "also reported by its creditor"),
    ):
        financial.set_aside((gone & ~frame["row"].isin(lent)).set_axis(frame["row"]), reason)
    orphan = kept["covered"].notna() & ~kept["covered"].isin(kept.index)
    guarantee = kept["lender"] + " for " + kept["borrower"] + " to " + kept["beneficiary"]
    if lost := sorted(set(guarantee[orphan]) - set(guarantee[~orphan])):
        findings.notes.append(
            f"Left out, as only rows that were set aside show them: guarantees of {listed(lost)}."
        )
    kept = kept[~orphan]
    ids = _ids(kept)
    columns = ["lender", "borrower", "type", "amount", "maturity", "rate", "collateral_amount"]
    return kept[[*columns, "product", "denomination", *_SHARED_OUT]].assign(
        id=ids,
        seniority=kept["subordinated"],
        beneficiary=kept["beneficiary"],
        covers=kept["covered"].map(ids).astype("str"),
        reported_by=kept["reporter"],
        allowance=_allowances(frame[claim]),
    )


def _allowances(pieces: pd.DataFrame) -> pd.Series[float]:
    """An impairment is booked by the observed agent, on the part that it has not transferred."""
    row, own = pieces["row"], pieces["lender"] == pieces["reporter"]
    # The agent may be a creditor under another id than its own code.
    unnamed = ~own.groupby(row).transform("any") & ~(pieces["transferred"] > 0)
    share = pieces["share"].where(own | unnamed)
    owed = pieces["share"].groupby(row).transform("sum")
    whole = share.groupby(row).transform("sum") / owed.where(~(pieces["transferred"] > 0), 1.0)
    return pieces["allowance"] * share / whole


def _ids(pieces: pd.DataFrame) -> pd.Series[str]:
    """The agent, contract and instrument, then the protection or a number where there are more."""
    ids = pieces["instrument"]
    for before in ("contract", "observed"):
        ids = (pieces[before] + ":").fillna("") + ids
    ids = ids + (":" + pieces["protection"]).fillna("")
    turn = (ids.groupby(ids).cumcount() + 1).astype("str")
    return ids.mask(ids.duplicated(keep=False), ids + ":" + turn)
