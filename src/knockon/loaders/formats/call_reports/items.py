"""The call report items that knockon reads, by their codes in the Federal Reserve's MDRM.

A code's first four letters give its basis. RCFD and RCFA cover the whole of a bank that files form
031, and RCON and RCOA its domestic offices, which for everyone else is the whole bank.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.schema.errors import counted, listed
from knockon.schema.tables import Findings

# For each figure, the sums that can give it, best first. A sum applies if its first item is filed.
FIGURES: dict[str, tuple[str, ...]] = {
    "total_assets": ("RCFD2170", "RCON2170"),
    "equity": ("RCFD3210", "RCON3210"),
    "cash": ("RCFD0071+RCFD0081", "RCON0071+RCON0081"),
    "deposits": ("RCON2200+RCFN2200",),
    # Banks on the advanced approaches file their one CET1 figure in the RCFW or RCOW column.
    "cet1": ("RCFAP859", "RCFWP859", "RCOAP859", "RCOWP859"),
    "tier1": ("RCFA8274", "RCOA8274", "RCFD8274", "RCON8274"),
    "own_funds": ("RCFA3792", "RCOA3792", "RCFD3792", "RCON3792"),
    "rwa": ("RCFAA223", "RCOAA223", "RCFDA223", "RCONA223"),
    "leverage_exposure": ("RCFAH015", "RCOAH015", "RCFAA224", "RCOAA224", "RCFDA224", "RCONA224"),
    "due_from_banks": ("RCFD0082", "RCFD0085+RCFD0083", "RCON0082", "RCON0085+RCON0083"),
    "due_from_foreign_banks": ("RCFD0070", "RCFD0074+RCFD0073", "RCON0070", "RCON0074+RCON0073"),
    "due_from_federal_reserve": ("RCFD0090", "RCON0090"),
    "loans_to_banks": (
        "RCFDB533+RCFDB532+RCFDB534",
        "RCONB531+RCONB534",
        "RCONB533+RCONB532+RCONB534",
        "RCON1288",
    ),
    "federal_funds_sold": ("RCONB987",),
    "reverse_repos": ("RCFDB989", "RCONB989"),
    "deposits_from_banks": ("RCONB551+RCONB552",),
    "deposits_from_foreign_banks": ("RCON2213+RCON2236",),
    "federal_funds_purchased": ("RCONB993",),
    "repos": ("RCFDB995", "RCONB995"),
    "htm_cost": ("RCFD1754", "RCON1754"),
    "htm_value": ("RCFD1771", "RCON1771"),
    "afs_cost": ("RCFD1772", "RCON1772"),
    "afs_value": ("RCFD1773", "RCON1773"),
    "trading_assets": ("RCFD3545", "RCON3545"),
    "aoci_election": ("RCOAP838",),
    "uninsured_deposits": ("RCON5597",),
    "non_interest_deposits": ("RCON6631",),
    "foreign_deposits": ("RCFN2200",),
    "large_time_deposits": ("RCONJ474",),
}
# Time to maturity or repricing, and the midpoint in years that stands for it.
_SPANS = {"0-3m": 0.125, "3-12m": 0.625, "1-3y": 2.0, "3-5y": 4.0, "5-15y": 10.0, "over-15y": 20.0}
# Each kind of asset: the number of its first item, from A549 to A575, and its spans.
_KINDS = {
    "bonds": (549, _SPANS),
    "mortgage_pass_throughs": (555, _SPANS),
    "other_mortgage_securities": (561, {"0-3y": 1.5, "over-3y": 7.0}),
    "home_loans": (564, _SPANS),
    "other_loans": (570, _SPANS),
}
BUCKETS = {
    f"{kind}_{span}": (kind, span, years)
    for kind, (_, spans) in _KINDS.items()
    for span, years in spans.items()
}
FIGURES |= {
    f"{kind}_{span}": (f"RCFDA{number}", f"RCONA{number}")
    for kind, (first, spans) in _KINDS.items()
    for number, span in enumerate(spans, first)
}
_SIGNED = ("equity", "cet1", "tier1", "own_funds")
# Only a bank with offices abroad files this item.
_FOREIGN_DEPOSITS = "RCFN2200"

# On forms 041 and 051, total loans are the kinds of loan in Schedule RC-C, less unearned income.
_LOANS_TO_BANKS, _TOTAL_LOANS, _UNEARNED = "RCON1288", "RCON2122", "RCON2123"
_FOREIGN_GOVERNMENTS = "RCON2081"  # not on every quarter's forms
_OTHER_LOANS = (
    *("RCONF158", "RCONF159", "RCON1420", "RCON1797", "RCON5367", "RCON5368", "RCON1460"),
    *("RCONF160", "RCONF161", "RCON1590", "RCON1766", "RCONB538", "RCONB539", "RCONK137"),
    *("RCONK207", "RCON2107", "RCONJ454", "RCONJ464", "RCON2165", _FOREIGN_GOVERNMENTS),
)
_ROUNDING = 10  # each kind is rounded to a thousand dollars

# Each item, and whether it may be negative.
CODES = {
    code: figure in _SIGNED
    for figure, sums in FIGURES.items()
    for terms in sums
    for code in terms.split("+")
} | dict.fromkeys((_TOTAL_LOANS, _UNEARNED, *_OTHER_LOANS), True)
TEXTS = {
    "Financial Institution Name": "name",
    "Financial Institution City": "city",
    "Financial Institution State": "state",
    "FDIC Certificate Number": "fdic_certificate",
    "RCON9224": "lei",
}


@dataclass(frozen=True)
class Filed:
    """A row for each bank and a column for each item.

    An item is missing from `values` for one of three reasons: it is confidential, the bank has no
    row in that schedule, or the bank left the cell empty. `blank` marks the last.
    """

    values: pd.DataFrame
    blank: pd.DataFrame


def figures(filed: Filed, findings: Findings) -> tuple[pd.DataFrame, list[str]]:
    """Each bank's figures, missing where its items give none; and the blanks taken as zero."""
    items = filed.values.reindex(columns=list(CODES)).astype("float64")
    blank = filed.blank.reindex(columns=list(CODES), fill_value=True)
    found, assumptions = pd.DataFrame(np.nan, items.index, list(FIGURES)), []
    for figure, sums in FIGURES.items():
        for terms in sums:
            first, *rest = terms.split("+")
            applies = found[figure].isna() & items[first].notna()
            total = items[first]
            for code in rest:
                total = total + items[code].mask(zero := blank[code] & items[code].isna(), 0)
                if code != _FOREIGN_DEPOSITS and len(banks := items.index[applies & zero]):
                    assumptions.append(
                        f"{code}, a part of {figure}, is blank and taken as 0 at "
                        f"{counted(len(banks), 'bank')} ({listed(banks)})."
                    )
            found[figure] = found[figure].mask(applies, total)
    if _LOANS_TO_BANKS in filed.values:
        # Form 031 does not have the item, and a confidential part is not a blank.
        parts = [code for code in ("RCONB531", "RCONB533") if code in filed.values]
        unstated = blank[[_LOANS_TO_BANKS, *parts]].all(axis=1) & items["RCFD2170"].isna()
        unstated &= found["loans_to_banks"].isna()
        assumptions += _no_loans_to_banks(filed.values[unstated], findings)
        found["loans_to_banks"] = found["loans_to_banks"].mask(unstated, 0)
    return found, assumptions


def _no_loans_to_banks(items: pd.DataFrame, findings: Findings) -> list[str]:
    """Until late 2023, a bank with no such loans could leave the item blank. Check that it did."""
    if items.empty:
        return []
    said = f"Loans to banks (item 1288) are blank and taken as 0 at {counted(len(items), 'bank')}"
    needed = {_TOTAL_LOANS, _UNEARNED, *_OTHER_LOANS} - {_FOREIGN_GOVERNMENTS}
    if not needed <= set(items) or items[_TOTAL_LOANS].isna().any():
        return [f"{said}. The files lack the other loans, against which that could be checked."]
    gross = items[[_TOTAL_LOANS, _UNEARNED]].sum(axis=1)
    gap = gross - items.filter(items=_OTHER_LOANS).sum(axis=1)
    if len(banks := items.index[gap > _ROUNDING]):
        cause = (
            f"is blank for {counted(len(banks), 'bank')} whose other loans fall short of total "
            f"loans ({listed(f'{bank} by {gap[bank]:,.0f}' for bank in banks)}); fill it in"
        )
        findings.refuse("Schedule RC-C Part I", cause, column=_LOANS_TO_BANKS)
    return [f"{said}, whose other loans add up to their total loans."]
