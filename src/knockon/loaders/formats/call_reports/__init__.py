"""US banks' call reports, from the bulk files of the FFIEC's Central Data Repository.

The files hold each bank's own figures in thousands of dollars and no bilateral exposures, so the
result is a table of institutions with interbank totals, ready for reconstruction.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

import pandas as pd
from pydantic import Field

from knockon.loaders.core import files
from knockon.loaders.core.archives import File
from knockon.loaders.core.request import Input, Request
from knockon.loaders.declared import Reader
from knockon.loaders.formats.call_reports import books, items, schedules
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import Provenance
from knockon.schema.tables import Findings, RawTable

_LENT = ["due_from_banks", "federal_funds_sold", "loans_to_banks"]
_BORROWED = ["deposits_from_banks", "federal_funds_purchased"]
_SCHEDULE_OF = {
    "due_from_banks": "RC-A",
    "loans_to_banks": "RC-C Part I",
    "deposits_from_banks": "RC-E",
}
_EQUITY = {"book": "equity", "cet1": "cet1", "tier1": "tier1"}


def recognises(every: Sequence[File]) -> bool:
    found = files.tables_among(every)
    # Users' own tables may carry call report items as extra columns.
    native = any(file.stem.casefold() in ("institutions", "contracts") for file in found)
    return not native and any(map(schedules.is_schedule, found))


def read(
    request: Request,
    findings: Findings,
    *,
    equity: Literal["book", "cet1", "tier1"] = "book",
    due_from_share: Annotated[float, Field(ge=0, le=1)] | None = None,
    repos: bool = False,
    balance: bool = True,
    holdings: bool = True,
) -> Input:
    """One quarter of US banks' call reports: balance sheets, holdings and interbank totals.

    Args:
        equity: The figure that absorbs losses.
        due_from_share: The share of cash that is due from US banks, at banks that do not file
            Schedule RC-A. By default it is that of the smallest third of those that do.
        repos: Count repos as interbank, although they are not split by counterparty.
        balance: Scale the larger of the two interbank totals down to the other.
        holdings: Store securities and loans by maturity as holdings, if Schedule RC-B is given.
    """
    chosen, date = schedules.choose(request.files, request.as_of, request.dialect, findings)
    filed = schedules.join(chosen, date, request.dialect, findings)
    banks, assumptions = items.figures(filed, findings)
    _require(banks, ["total_assets", _EQUITY[equity]], findings)
    if equity != "book":
        banks["book_equity"], banks["equity"] = banks["equity"], banks[equity]
        assumptions.append(f"Equity is {'CET1' if equity == 'cet1' else 'Tier 1'} capital.")
    if len(insolvent := banks.index[banks["equity"] <= 0]):
        findings.notes.append(
            f"Equity is not positive at {counted(len(insolvent), 'bank')} ({listed(insolvent)}), "
            "so a stress run starts with them in default. Book equity counts unrealised losses "
            "on securities; the setting equity=tier1 takes regulatory capital instead."
        )
    if banks["leverage_exposure"].notna().any():
        assumptions.append(
            "Leverage exposure is average assets for the leverage ratio, except at banks that "
            "report total leverage exposure."
        )
    assumptions += books.add_figures(banks, findings)
    assumptions += _add_interbank(banks, due_from_share, repos, findings)
    if balance and "interbank_assets" in banks:
        assumptions += _balance(banks, findings)
    held, assumed = books.take_holdings(banks, holdings, findings)
    assumptions += assumed

    labels = filed.values.filter(items=list(items.TEXTS)).rename(columns=items.TEXTS)
    if "name" not in labels:
        findings.notes.append("Without the POR file, the banks have no names.")
    if "state" in labels:
        labels["state"] = labels["state"].mask(labels["state"] == "0")  # outside the states
    if "lei" in labels:
        labels["lei"] = labels["lei"].where(labels["lei"].str.fullmatch("[0-9A-Z]{18}[0-9]{2}"))
    table = labels.assign(type="bank", country="US").join(banks.dropna(axis=1, how="all"))
    provenance = Provenance(
        as_of=date,
        currency="USD",
        unit="thousand",
        sources=("FFIEC Central Data Repository, call reports", *files.fingerprints(chosen)),
        assumptions=tuple(assumptions),
    )
    raw = RawTable.of("the banks in order of RSSD number", table.rename_axis("id"), first_row=1)
    tables = {name: [RawTable.of(f"the {name}", rows, first_row=1)] for name, rows in held.items()}
    return Input({"institutions": [raw], **tables}, provenance)


READER = Reader(
    "call-reports",
    "US call reports",
    read,
    recognises,
    source="FFIEC Central Data Repository, bulk files",
    precedence=40,
    returns=True,
    copies="name",
)


def _require(banks: pd.DataFrame, figures: Sequence[str], findings: Findings) -> None:
    if banks.empty:
        raise InputError("Schedule RC has no banks in it.")
    for figure in figures:
        if len(lacking := banks.index[banks[figure].isna()]):
            codes = " or ".join(items.FIGURES[figure])
            cause = f"{codes} is blank or absent for {counted(len(lacking), 'bank')}"
            findings.refuse("the call reports", f"{cause} ({listed(lacking)})", column=figure)
    findings.raise_problems()


def _add_interbank(
    banks: pd.DataFrame, share: float | None, repos: bool, findings: Findings
) -> list[str]:
    """Add the claims on and debts to other US banks; return the assumptions made."""
    lent = [*_LENT, "reverse_repos"] if repos else _LENT
    borrowed = [*_BORROWED, "repos"] if repos else _BORROWED
    needed = [name for name in lent + borrowed if name != "due_from_banks" or share is None]
    if absent := [name for name in needed if banks[name].isna().all()]:
        wanted = (f"{name} (Schedule {_SCHEDULE_OF.get(name, 'RC')})" for name in absent)
        findings.notes.append(
            f"No bank has {listed(wanted)}, so there are no interbank totals to reconstruct from."
        )
        return []
    _require(banks, ["cash", *(name for name in needed if name != "due_from_banks")], findings)
    assumptions = [
        "Interbank assets are balances due from US depository institutions, loans to them and "
        f"federal funds sold{', with all reverse repos' * repos}. Interbank liabilities are their "
        f"deposits and federal funds purchased{', with all repos' * repos}. All are taken to be "
        "among these banks. The Federal Reserve, banks abroad and derivatives are left out.",
        *_estimate_due_from(banks, share),
    ]
    banks["interbank_assets"] = banks[lent].sum(axis=1)
    banks["interbank_liabilities"] = banks[borrowed].sum(axis=1)
    # Both are external figures: what is counted between banks must not count again.
    banks["cash"] = (banks["cash"] - banks["due_from_banks"]).clip(lower=0)
    banks["deposits"] = (banks["deposits"] - banks["deposits_from_banks"]).clip(lower=0)
    return assumptions


def _estimate_due_from(banks: pd.DataFrame, share: float | None) -> list[str]:
    """Small banks report one figure for vault cash, the Federal Reserve and other banks."""
    unsplit = banks["due_from_banks"].isna()
    banks["due_from_banks_assumed"] = unsplit
    if not unsplit.any():
        return []
    basis = "as given"
    if share is None:
        filers = banks[~unsplit]
        peers = filers.nsmallest(-(-len(filers) // 3), "total_assets")
        share = min(peers["due_from_banks"].sum() / (peers["cash"].sum() or 1), 1)
        basis = f"as at the smallest {len(peers):,} that do"
    banks["due_from_banks"] = banks["due_from_banks"].fillna(share * banks["cash"])
    return [
        f"At {counted(int(unsplit.sum()), 'bank')} that file no Schedule RC-A, {share:.1%} of cash "
        f"and balances is taken to be due from US banks, {basis} (due_from_banks_assumed)."
    ]


def _balance(banks: pd.DataFrame, findings: Findings) -> list[str]:
    sums = banks[["interbank_assets", "interbank_liabilities"]].sum()
    if sums.min() == sums.max():
        return []
    if sums.min() == 0:
        findings.notes.append(f"Every bank's {sums.idxmin()} are 0, so no network can be built.")
        return []
    larger, factor = str(sums.idxmax()), sums.min() / sums.max()
    banks[larger] *= factor
    return [
        f"Every bank's {larger.replace('_', ' ')} are scaled to {factor:.1%}, so that the totals "
        f"match ({sums.max():,.0f} against {sums.min():,.0f}). The rest counts as external."
    ]
