"""The checks that the economy is stock-flow consistent (the paper's note 2)."""

from __future__ import annotations

import numpy as np

from knockon.schema.errors import KnockonError
from knockon.schema.system import Floats, summed
from knockon.studies.capital_buffers.state import Economy, Table

# The gap, as a share of the public debt, that rounding may open in a run.
ROUNDING = 1e-9


def outstanding(economy: Economy) -> Table:
    return economy.loans[: economy.public["loans"][0]]


def balances(depositors: Table, accounts: Table) -> Floats:
    """What is in each account."""
    amounts: Floats = accounts["share"] * depositors["deposits"][accounts["depositor"]]
    return amounts


def bank_assets(economy: Economy) -> Floats:
    """Reserves count only if they are not overdrawn."""
    banks = economy.banks
    bills = economy.public["bill_book_price"] * banks["bills"]
    assets: Floats = np.maximum(banks["reserves"], 0) + bills + banks["loans"] + banks["lent"]
    return assets


def bank_rwa(economy: Economy) -> Floats:
    banks, rules = economy.banks, economy.rules[0]
    rwa: Floats = rules["loan_weight"] * banks["loans"] + rules["interbank_weight"] * banks["lent"]
    return rwa


def imbalances(economy: Economy) -> dict[str, float]:
    """The largest gap in each identity. The two sides of each are booked separately."""
    public, banks, firms = economy.public[0], economy.banks, economy.firms
    loans, households = outstanding(economy), economy.households
    deposits = sum(
        summed(accounts["bank"], balances(depositors, accounts), len(banks))
        for depositors, accounts in (
            (households, economy.household_accounts),
            (firms, economy.firm_accounts),
        )
    )
    owed = banks["deposits"] + banks["borrowed"] + np.maximum(-banks["reserves"], 0)
    # A write-down of bills lowers the government's debt as much as the banks' claims.
    written_down = (1 - public["bill_book_price"]) * banks["bills"].sum()
    government = public["surplus"] - public["bills"] + written_down
    private = households["deposits"].sum() + (firms["deposits"] - firms["debt"]).sum()
    state_bills = public["central_bank_bills"] + public["agency_bills"]
    gaps = {
        "net worth": government + private + banks["equity"].sum(),
        "bank equity": bank_assets(economy) - owed - banks["equity"],
        "central bank": state_bills
        + public["agency_loans"]
        - public["reserves"]
        - public["surplus"],
        "reserves": banks["reserves"].sum() - public["reserves"],
        "bills": banks["bills"].sum() + state_bills - public["bills"],
        "deposits": deposits - banks["deposits"],
        "banks' loans": summed(loans["bank"], loans["held"], len(banks)) - banks["loans"],
        "agency's loans": loans["sold"].sum() - public["agency_loans"],
        "firms' debts": summed(loans["firm"], loans["held"] + loans["sold"], len(firms))
        - firms["debt"],
        "interbank claims": economy.interbank.sum(axis=1) - banks["lent"],
        "interbank debts": economy.interbank.sum(axis=0) - banks["borrowed"],
    }
    return {name: float(np.abs(gap).max()) for name, gap in gaps.items()}


def require_consistent(economy: Economy) -> None:
    public = economy.public[0]
    for name, gap in imbalances(economy).items():
        if not gap <= ROUNDING * public["bills"]:
            raise KnockonError(
                f"After {public['period']:,} periods the economy's books do not balance: {name} "
                f"is out by {gap:.3g}. Please report this, with the settings and seed."
            )
