"""The European system: the EBA's banks, the ECB's sector totals, and random networks."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from knockon.analytics.reconstruction.matching import random_matching
from knockon.loaders.reading import read
from knockon.schema import balance
from knockon.schema.errors import InputError, unknown
from knockon.schema.system import FinancialSystem
from knockon.simulation.models.system_wide.book import CLASSES
from knockon.simulation.models.system_wide.opening import HAIRCUTS
from knockon.studies.system_wide import non_banks, table_5

DATA = Path(__file__).parents[2] / "data" / "eu_stress_tests"
YEARS = (table_5.YEAR, 2021)
# The means of the paper's table 5, for banks whose buffers are not known.
COMBINED_BUFFER, LEVERAGE_BUFFER = 0.039, 0.006
# Securities of each class in a hedge fund's portfolio. Each secures a repo of its own.
HEDGE_FUND_SECURITIES = 2

Share = Annotated[float, Field(ge=0, le=1)]


def generate(
    seed: int,
    *,
    year: int = 2018,
    cash: Share = 0.05,
    corporate_bonds: Share = 0.03,
    equities: Share = 0.01,
    other_securities: Share = 0.01,
    deposits: Share = 0.5,
    lcr: Annotated[float, Field(gt=0, le=20)] = 1.4,
    securities: Annotated[int, Field(ge=2, le=1000)] = 37,
    interbank: Annotated[float, Field(ge=0, le=2)] = 1.0,
    borrowing: Literal["size", "lending"] = "size",
    banks: table_5.Banks = "all",
) -> FinancialSystem:
    """The banks of the `year`'s stress test, with funds, hedge funds and passive holders.

    `cash`, the three kinds of security and `deposits` are shares of a bank's assets, for want of
    public figures. `securities` is the number in each class. Banks lend each other `interbank`
    times their exposures to institutions, and their `borrowing` is in proportion to their size or
    equal to their lending. `banks` can be selected or lowered to match the paper's table 5.
    """
    if year not in YEARS:
        raise unknown("year", str(year), map(str, YEARS))
    if banks != "all" and year != table_5.YEAR:
        raise InputError(f"The paper's table 5 is of {table_5.YEAR}, so for {year} use banks=all.")
    rng, reported = np.random.default_rng(seed), read(DATA / str(year))
    rows = _banks(table_5.matched(reported.institutions, banks), cash, deposits, lcr)
    size, lent = rows["total_assets"], interbank * rows.pop("lent_to_institutions")
    rows["interbank_assets"] = lent
    rows["interbank_liabilities"] = lent.sum() * size / size.sum() if borrowing == "size" else lent
    by_class = pd.DataFrame(
        {
            "government": rows.get("government_bonds", 0.0),
            "corporate": rows.get("corporate_bonds", corporate_bonds * size),
            "equity": equities * size,
            "other": other_securities * size,
        }
    ).set_axis(pd.Index(rows["id"]))
    real = reported.holdings.astype({"holder": "str", "asset": "str"}).assign(estimated=False)
    markets = _markets(real, securities)
    funds, hedge_funds, passive = (
        non_banks.funds(),
        non_banks.hedge_funds(rows),
        non_banks.passive(),
    )
    pledgeable = _spread(hedge_funds.securities, markets, rng, HEDGE_FUND_SECURITIES)
    holdings = [
        real,
        _spread(by_class, markets, rng),
        _spread(funds.securities, markets, rng),
        pledgeable,
        _spread(passive.securities, markets, None),
    ]
    assets = pd.DataFrame(
        [(asset, kind) for kind in CLASSES for asset in markets[kind].index],
        columns=["id", "asset_class"],
    )
    repos = _repos(hedge_funds.institutions, pledgeable, assets)
    others = pd.concat([sector.institutions for sector in (funds, hedge_funds, passive)])
    tables = {
        "institutions": pd.concat([rows, others.rename_axis("id").reset_index()]).drop(
            columns=["government_bonds", "corporate_bonds"], errors="ignore"
        ),
        "contracts": pd.concat([_loans(rows, rng), repos]),
        "holdings": pd.concat([part for part in holdings if len(part)]),
        "assets": assets,
    }
    system = read({name: frame.reset_index(drop=True) for name, frame in tables.items()})
    if faults := balance.contradictions(system, balance.derive(system)):
        raise InputError(f"These shares do not fit the banks' balance sheets. {' '.join(faults)}")
    assumed = (
        *([] if banks == "all" else [table_5.ASSUMPTIONS[banks]]),
        "Networks, holdings marked as estimated, and hedge funds are synthetic.",
        "A bank's total assets are its leverage exposure, and its equity is its Tier 1 capital.",
        f"Banks hold {cash:.1%} of assets in cash, {equities:.1%} in equities"
        + ("" if "corporate_bonds" in rows else f", {corporate_bonds:.1%} in corporate bonds")
        + f" and {other_securities:.1%} in other securities. Deposits fund {deposits:.0%}, and "
        f"the LCR is {lcr:.0%}.",
        f"Banks lend {interbank:.0%} of their exposures to institutions to each other, overnight "
        "and unsecured, and borrow "
        + ("that in proportion to their size." if borrowing == "size" else "as much as they lend."),
        f"Each class has {securities} securities, of which a bank or fund holds a random half in "
        "equal parts."
        + (" Government bonds are by country, and banks' are as reported." if len(real) else ""),
        "Banks that are not G-SIBs have the G-SIBs' mean leverage buffer, as the paper's table 5 "
        "implies."
        if "gsib_buffer" in rows
        else f"Every bank has buffers of {COMBINED_BUFFER:.1%} of RWA and {LEVERAGE_BUFFER:.1%} of "
        "leverage exposure, the means of the paper's table 5.",
        *non_banks.ASSUMPTIONS,
    )
    known = reported.provenance
    sources, assumed_all = (*known.sources, non_banks.SOURCE), (*known.assumptions, *assumed)
    return replace(
        system, provenance=replace(known, sources=sources, assumptions=assumed_all, rows=())
    )


def _banks(reported: pd.DataFrame, cash: float, deposits: float, lcr: float) -> pd.DataFrame:
    banks, size = reported.astype({"type": "str"}), reported["leverage_exposure"]
    if "gsib_buffer" in banks:
        own = banks["gsib_buffer"].where(banks["gsib_buffer"] > 0) / 2
        banks["leverage_buffer"] = own.fillna(own.mean())
    else:
        banks["combined_buffer"], banks["leverage_buffer"] = COMBINED_BUFFER, LEVERAGE_BUFFER
    return banks.assign(
        total_assets=size,
        equity=banks["tier1"],
        cash=cash * size,
        deposits=deposits * size,
        lcr=lcr,
    )


def _markets(real: pd.DataFrame, securities: int) -> dict[str, pd.Series[float]]:
    """Each class's securities, with their weights in a portfolio that holds them all."""
    markets = {
        kind: pd.Series(1 / securities, [f"{kind}-{n + 1:02}" for n in range(securities)])
        for kind in CLASSES
    }
    if len(real):
        markets["government"] = real.groupby("asset")["amount"].sum() / real["amount"].sum()
    return markets


def _spread(
    totals: pd.DataFrame,
    markets: dict[str, pd.Series[float]],
    rng: np.random.Generator | None,
    count: int | None = None,
) -> pd.DataFrame:
    """Holdings of `count` random securities of each class, by default half; without `rng`, all.

    Markets of unequal size are held in proportion, or if there is a `count`, drawn in proportion.
    """
    rows = []
    for kind, market in markets.items():
        for holder, total in totals[kind][totals[kind] > 0].items():
            drawn = rng is not None and bool(count or market.nunique() == 1)
            weights = market.to_dict()
            if rng is not None and drawn:
                number = count or len(market) // 2
                chosen = rng.choice(market.index, number, replace=False, p=market)
                weights = dict.fromkeys(chosen, 1 / number)
            rows += [(holder, asset, total * share, drawn) for asset, share in weights.items()]
    return pd.DataFrame(rows, columns=["holder", "asset", "amount", "estimated"])


def _loans(banks: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    lent, owed = (
        banks[f"interbank_{side}"].to_numpy(copy=True) for side in ("assets", "liabilities")
    )
    lender, borrower, amount = random_matching(lent, owed, rng)
    ids = banks["id"].to_numpy()
    ends = {"lender": ids[lender], "borrower": ids[borrower], "amount": amount}
    return pd.DataFrame(ends).assign(type="loan", estimated=True, method="random")


def _repos(hedge_funds: pd.DataFrame, holdings: pd.DataFrame, assets: pd.DataFrame) -> pd.DataFrame:
    """A fund pledges the same share of each holding to its broker, which passes it on."""
    by_class = assets.set_index("id")["asset_class"].map(dict(zip(CLASSES, HAIRCUTS, strict=True)))
    fund, haircut = holdings["holder"], holdings["asset"].map(by_class)
    lendable = holdings["amount"] * (1 - haircut)
    debt = fund.map(hedge_funds["total_assets"] - hedge_funds["equity"])
    amount = debt * lendable / lendable.groupby(fund).transform("sum")
    terms = pd.DataFrame(
        {
            "amount": amount,
            "type": "repo",
            "collateral_asset": holdings["asset"],
            "collateral_amount": amount / (1 - haircut),
            "haircut": haircut,
            "estimated": True,
            "method": "assumed",
        }
    )
    broker = fund.str.removeprefix(non_banks.HEDGE_FUND)
    return pd.concat(
        [
            terms.assign(lender=broker, borrower=fund),
            terms.assign(lender=non_banks.FINANCIER, borrower=broker),
        ]
    )
