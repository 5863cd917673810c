"""A synthetic system with every term that a change or a rescue must respect."""

import copy
from functools import cache

import numpy as np
import pandas as pd

import knockon
from knockon.schema.vocabulary import ASSET_LAYERS, DEBT_LAYERS


def rich(seed, size=7, count=24, layers=ASSET_LAYERS, guarantees=2):
    return copy.deepcopy(_rich(seed, size, count, tuple(layers), guarantees))


@cache
def _rich(seed, size, count, layers, guarantees):
    """Balance sheets are reported in each of the three ways, and one contract in four is in USD."""
    rng = np.random.default_rng(seed)
    ids = np.array([f"B{number}" for number in range(size)])
    lender = rng.integers(size, size=count)
    borrower = (lender + rng.integers(1, size, size=count)) % size
    layer, amount = np.resize(layers, count), rng.uniform(1, 10, count)
    debt, rate = np.isin(layer, DEBT_LAYERS), np.where(rng.random(count) < 0.25, 0.8, 1.0)
    secured = layer == "repo"
    contracts = pd.DataFrame(
        {
            "id": [f"c{number}" for number in range(count)],
            "lender": ids[lender],
            "borrower": ids[borrower],
            "type": layer,
            "amount": amount / rate,
            "currency": np.where(rate < 1, "USD", "EUR"),
            "seniority": np.where(debt, rng.choice(["senior", "junior", "2", "0"], count), None),
            "netting_set": np.where(np.isin(layer, ["derivative", "repo"]), "isda", None),
            "collateral_asset": np.where(secured, "bund", None),
            "collateral_amount": np.where(
                secured, amount / rate * rng.uniform(0.3, 1.2, count), np.nan
            ),
            "haircut": np.where(secured, 0.05, np.nan),
        }
    )
    covered = contracts[debt].head(guarantees)
    backers = [
        next(i for i in ids[::-1] if i not in pair)
        for pair in covered[["lender", "borrower"]].values
    ]
    given = covered[["borrower", "currency"]].assign(
        id="g" + covered["id"], lender=backers, type="guarantee", amount=covered["amount"] / 2
    )
    given = given.assign(covers=covered["id"].iloc[:1], beneficiary=covered["lender"].iloc[1:])
    bank = np.arange(size) < size - 1
    lent, owed = np.bincount(lender, amount, size), np.bincount(borrower, amount * debt, size)
    between = amount * debt * bank[lender] * bank[borrower]
    total = rng.uniform(2, 3, size) * np.maximum(lent, owed) + 30
    equity, style = total * rng.uniform(0.04, 0.12, size), np.arange(size) % 3
    unplaced = rng.uniform(0, 2, size) * bank
    institutions = pd.DataFrame(
        {
            "id": ids,
            "type": np.where(bank, "bank", "insurer"),
            "country": np.resize(["DE", "FR"], size),
            "total_assets": np.where(style != 1, total, np.nan),
            "equity": np.where(style != 1, equity, np.nan),
            "external_assets": np.where(style != 0, total - lent - unplaced, np.nan),
            "external_liabilities": np.where(style != 0, total - equity - owed - unplaced, np.nan),
            "interbank_assets": np.where(
                bank, np.bincount(lender, between, size) + unplaced, np.nan
            ),
            "interbank_liabilities": np.where(
                bank, np.bincount(borrower, between, size) + unplaced, np.nan
            ),
            "cash": total * 0.15,
            "deposits": np.bincount(borrower, amount * (layer == "deposit"), size) + total * 0.2,
            "cet1": np.where(bank, equity * 0.9, np.nan),
            "tier1": np.where(bank, equity * 0.95, np.nan),
            "rwa": np.where(bank & (np.arange(size) != 2), total * 0.4, np.nan),
            "leverage_exposure": np.where(bank, total * 1.05, np.nan),
            "pillar2_requirement": np.where(style == 0, 0.01, np.nan),
            "asset_volatility": 0.03,
        }
    )
    return knockon.read(
        {
            "institutions": institutions,
            "contracts": pd.concat([contracts, given], ignore_index=True),
            "holdings": pd.DataFrame({"holder": ids, "asset": "bund", "amount": total * 0.1}),
            "assets": pd.DataFrame({"id": ["bund"], "asset_class": ["government"]}),
            "fx": pd.DataFrame({"currency": ["EUR", "USD"], "rate": [1.0, 0.8]}),
        }
    )
