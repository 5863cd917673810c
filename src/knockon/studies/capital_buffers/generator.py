"""Any period of a run, as a system to store, query, score and stress."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from knockon.analytics import buffers
from knockon.loaders.reading import read
from knockon.schema.errors import InputError, counted
from knockon.schema.system import FinancialSystem, Floats, Ints, summed
from knockon.schema.vocabulary import whole_number
from knockon.studies.capital_buffers import batches, books
from knockon.studies.capital_buffers.parameters import (
    Changes,
    Heterogeneity,
    Policy,
    parameters_for,
)
from knockon.studies.capital_buffers.runs import BURN_IN, DRAWS, PERIODS, Cell, unfold
from knockon.studies.capital_buffers.state import DUST, NOBODY, Economy
from knockon.studies.study import Context

Ids = NDArray[np.str_]

BILLS = "treasury-bills"
ASSUMPTIONS = (
    "These banks, firms and households are synthetic.",
    "The period stands after its bankruptcies and before its loans are repaid.",
    "The public sector is outside the network. Reserves and bills are banks' external assets; "
    "overdrawn reserves and loans sold to the liquidation agency are external liabilities.",
    "Shares are valued at the issuer's book equity, split equally between its shareholders.",
)


def generate(
    seed: int,
    *,
    period: int = 500,
    run: int = 0,
    heterogeneity: Heterogeneity = "high",
    policy: Policy = "rwa",
    mark_to_market: bool = False,
    changes: Changes = (),
    periods: int = PERIODS,
    burn_in: int = BURN_IN,
    draws: int = DRAWS,
    calibration_runs: int = batches.CALIBRATION_RUNS,
    spacing: float = buffers.SPACING,
) -> FinancialSystem:
    """A period, counted from 1, of the study's run with this number, seed and settings."""
    parameters = parameters_for(heterogeneity, mark_to_market, changes)
    cell, run = Cell(parameters, seed, periods, burn_in, draws), whole_number("run", run, least=0)
    if whole_number("period", period) > periods:
        raise InputError(f"A run has {periods:,} periods. Raise periods to reach {period:,}.")
    if policy != "rwa":
        buffers.quantiles(spacing)
        count = whole_number("calibration_runs", calibration_runs)
        (calibration,) = batches.calibrations(Context(), [cell], count)
        cell = batches.under_policy(cell, policy, calibration, spacing)
    economy, _ = next(itertools.islice(unfold(cell, run), period - 1, None))
    source = (
        f"Gurgone and Iori (2021), {heterogeneity} heterogeneity, policy {policy}"
        f"{', bills marked to market' if mark_to_market else ''}; "
        f"seed {seed}, run {run}, period {period}"
    )
    usual = parameters_for(heterogeneity, mark_to_market)
    source += "".join(f", {key}={value}" for key, value in parameters if value != vars(usual)[key])
    system = snapshot(economy)
    return replace(system, provenance=replace(system.provenance, sources=(source,)))


def snapshot(economy: Economy) -> FinancialSystem:
    """Banks, then firms, then households, with their loans, deposits and shares."""
    books.require_consistent(economy)
    banks = _numbered("bank", len(economy.banks))
    firms = _numbered("firm", len(economy.firms))
    households = _numbered("household", len(economy.households))
    bank_table, firm_table = _banks(economy, banks), _firms(economy, firms)
    contracts, wealth = _debts(economy, banks, firms, households), economy.households["deposits"]
    for table, owners in ((bank_table, economy.bank_owners), (firm_table, economy.firm_owners)):
        owner, issuer, value = _shares(owners, table["equity"].to_numpy())
        contracts.append(_layer("equity", households[owner], table["id"].to_numpy()[issuer], value))
        wealth = wealth + summed(owner, value, len(households))
    household_table = pd.DataFrame(
        {"id": households, "type": "household", "total_assets": wealth, "equity": wealth}
    )
    everyone = pd.concat([bank_table, firm_table, household_table], ignore_index=True)
    # A stress run would take an institution without equity for a new default.
    kept = everyone["equity"] > DUST
    kept[: len(banks)] &= economy.banks["closed"] == 0
    notes = list(ASSUMPTIONS)
    if gone := everyone.loc[~kept, "type"].value_counts().to_dict():
        notes.append(
            "Left out, being closed or without equity: "
            f"{', '.join(counted(number, str(kind)) for kind, number in gone.items())}. "
            "Contracts with them count as external assets and liabilities."
        )
    ids, links = everyone.loc[kept, "id"], pd.concat(contracts, ignore_index=True)
    bills = economy.public["bill_book_price"] * economy.banks["bills"]
    holdings = pd.DataFrame({"holder": banks, "asset": BILLS, "amount": bills})
    return read(
        {
            "institutions": everyone[kept],
            "contracts": links[links["lender"].isin(ids) & links["borrower"].isin(ids)],
            "holdings": holdings[holdings["holder"].isin(ids) & (bills > 0)],
            "assets": pd.DataFrame({"id": [BILLS], "asset_class": "government"}),
            "dataset": pd.DataFrame({"key": "assumption", "value": notes}),
        }
    )


def _banks(economy: Economy, ids: Ids) -> pd.DataFrame:
    banks = economy.banks
    return pd.DataFrame(
        {
            "id": ids,
            "type": "bank",
            "total_assets": books.bank_assets(economy),
            "equity": banks["equity"],
            "cet1": banks["equity"],
            "rwa": books.bank_rwa(economy),
            "cash": np.maximum(banks["reserves"], 0),
            "deposits": banks["deposits"],
            "intra_financial_assets": banks["lent"],
            "intra_financial_liabilities": banks["borrowed"],
            "private_sector_loans": banks["loans"],
            "credit_fitness": banks["fitness"],
            "required_buffer": banks["buffer"],
        }
    )


def _firms(economy: Economy, ids: Ids) -> pd.DataFrame:
    firms = economy.firms
    return pd.DataFrame(
        {
            "id": ids,
            "type": "firm",
            "total_assets": firms["deposits"],
            "equity": firms["deposits"] - firms["debt"],
            "workers": pd.array(firms["workers"], dtype="Int64"),
        }
    )


def _debts(economy: Economy, banks: Ids, firms: Ids, households: Ids) -> list[pd.DataFrame]:
    """Interbank loans rank below deposits (section 2.3.1)."""
    loans, among = books.outstanding(economy), economy.interbank.nonzero()
    layers = [
        _layer(
            "loan",
            banks[loans["bank"]],
            firms[loans["firm"]],
            loans["held"],
            rate=loans["rate"],
            maturity=loans["due"] - economy.public["period"][0],
        ),
        _layer(
            "loan",
            banks[among[0]],
            banks[among[1]],
            economy.interbank[among],
            rate=economy.interbank_rates[among],
            maturity=0,
            seniority="junior",
        ),
    ]
    for ids, depositors, accounts in (
        (firms, economy.firms, economy.firm_accounts),
        (households, economy.households, economy.household_accounts),
    ):
        ends, rate = (ids[accounts["depositor"]], banks[accounts["bank"]]), economy.rules[0]
        amounts = books.balances(depositors, accounts)
        layers.append(_layer("deposit", *ends, amounts, rate=rate["deposit_rate"]))
    return layers


def _shares(owners: Ints, equity: Floats) -> tuple[Ints, Ints, Floats]:
    linked = owners != NOBODY
    issuer = linked.nonzero()[0]
    return owners[linked], issuer, (equity / linked.sum(axis=1))[issuer]


def _layer(kind: str, lender: Ids, borrower: Ids, amount: Floats, **terms: Any) -> pd.DataFrame:
    columns = {"lender": lender, "borrower": borrower, "type": kind, "amount": amount}
    table = pd.DataFrame(columns | terms)
    return table[table["amount"] > 0]


def _numbered(kind: str, count: int) -> Ids:
    return np.array([f"{kind}-{number:0{len(str(count))}}" for number in range(1, count + 1)])
