"""Read the terms of contracts: which can be called, what secures them, and what is at risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from knockon.schema.balance import ROUNDING, named, unplaced
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import FinancialSystem, Flags, Floats, Ints, summed
from knockon.schema.vocabulary import ASSET_LAYERS, LAYERS
from knockon.simulation.models.system_wide import book as layout
from knockon.simulation.models.system_wide.book import Table, joined, table

if TYPE_CHECKING:
    from knockon.simulation.models.system_wide.model import SystemWide

LOAN, DEPOSIT, REPO, BOND, DERIVATIVE, EQUITY = range(len(ASSET_LAYERS))
# Debt with more than a month to run cannot be withdrawn during the stress.
SHORT_TERM_DAYS = 31
DAYS = {"": 365.0, "Y": 365.0, "M": 365 / 12, "W": 7.0, "D": 1.0}
# Lending to these is not cut (the paper's footnote 5).
REAL_ECONOMY = ("firm", "household", "sovereign")
# In the LCR, term contracts flow like external assets and other liabilities.
TERM_FLOW = 0.5


def lay_out(
    system: FinancialSystem, model: SystemWide, institutions: Table, assets: Table, notes: list[str]
) -> tuple[Table, Table, Table, Table]:
    """The contracts, pledges, derivatives and positions. The system's contracts come first."""
    frame = system.contracts[system.contracts["type"].isin(ASSET_LAYERS)]
    contracts = _contracts(system, frame, model, notes)
    security = _asset_rows(system, frame, "collateral_asset")
    pledges = _pledges(frame, contracts, security, assets, model, notes)
    _reduce_losses(frame, contracts, pledges, np.append(assets["price"], 1.0)[security], notes)
    positions = _positions(system, contracts, pledges, assets, notes)
    outside = _with_outside(system, institutions)
    first = len(contracts) + len(outside)
    derivatives, margins = _derivatives(system, frame, contracts, first, model, notes)
    return joined(contracts, outside, margins), pledges, derivatives, positions


def _numbers(frame: pd.DataFrame, column: str) -> Floats:
    if column not in frame:
        return np.full(len(frame), np.nan)
    try:
        return frame[column].to_numpy("float64", na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The contracts' {column} must be a number.") from None


def _asset_rows(system: FinancialSystem, frame: pd.DataFrame, column: str) -> Ints:
    if column not in frame:
        return np.full(len(frame), -1)
    codes, names = pd.factorize(frame[column])
    return np.append(pd.Index(system.assets["id"]).get_indexer(names.astype("str")), -1)[codes]


def _contracts(
    system: FinancialSystem, frame: pd.DataFrame, model: SystemWide, notes: list[str]
) -> Table:
    lender, borrower, amount = system.links(ASSET_LAYERS)
    layer = pd.Categorical(frame["type"], LAYERS).codes
    real = system.institutions["type"].isin(REAL_ECONOMY).to_numpy()[borrower]
    term = (layer >= BOND) | real | _long_dated(system, frame, notes)
    kind = np.select(
        [layer == EQUITY, term, layer == REPO],
        [layout.SHARES, layout.TERM, layout.REVERSE_REPO],
        layout.INTERBANK,
    )
    if (layer == EQUITY).any():
        notes.append("Shares keep their value until their issuer is liquidated.")
    lgd = _numbers(frame, "lgd")
    lgd = np.where(layer == EQUITY, 1.0, np.where(np.isnan(lgd), model.lgd, lgd))
    return table(
        layout.CONTRACT,
        len(amount),
        lender=lender,
        borrower=borrower,
        kind=kind,
        layer=layer,
        amount=amount,
        lgd=lgd * model.exposure_loss,
        flow=np.where(term, TERM_FLOW, 1.0),
    )


def _long_dated(system: FinancialSystem, frame: pd.DataFrame, notes: list[str]) -> Flags:
    if "maturity" not in frame:
        return np.zeros(len(frame), bool)
    codes, distinct = pd.factorize(frame["maturity"])
    texts = pd.Series(distinct).astype("str").str.strip().str.upper()
    parts = texts.str.extract(r"^(\d+\.?\d*(?:E-?\d+)?) ?([DWMY]?)$")
    days = parts[0].astype("float64") * parts[1].map(DAYS).astype("float64")
    days = days.mask(texts.isin(["ON", "O/N", "OVERNIGHT", "OPEN"]), 1.0)
    if system.provenance.as_of:
        dates = pd.to_datetime(texts.str[:10], format="%Y-%m-%d", errors="coerce")
        left = (dates - pd.Timestamp(system.provenance.as_of)).dt.days
        days = days.where(days.notna(), left.astype("float64"))
    if days.isna().any():
        notes.append(
            f"Taken as overnight, since they are neither terms such as 3M nor dates in a dataset "
            f"with an as_of date: the maturities {listed(texts[days.isna()])}."
        )
    long = np.append(days.to_numpy("float64") > SHORT_TERM_DAYS, False)[codes]
    if long.any():
        notes.append(
            f"With over {SHORT_TERM_DAYS} days to run, {counted(int(long.sum()), 'contract')} "
            "cannot be withdrawn or repaid early."
        )
    return np.asarray(long)


def _pledges(
    frame: pd.DataFrame,
    contracts: Table,
    security: Ints,
    assets: Table,
    model: SystemWide,
    notes: list[str],
) -> Table:
    repos = (contracts["layer"] == REPO) & (contracts["amount"] > 0)
    if loose := int((repos & (security < 0)).sum()):
        notes.append(
            f"There are no margin calls on {counted(loose, 'repo')} whose collateral_asset is not "
            "in the assets table. They are secured only by any collateral_amount."
        )
    rows = np.flatnonzero(repos & (security >= 0))
    asset, amount = security[rows], contracts["amount"][rows]
    units, haircut = (_numbers(frame, name)[rows] for name in ("collateral_amount", "haircut"))
    if (haircut == 1).any():
        raise InputError("A repo with a haircut of 1 has no collateral. Make it a loan.")
    if blank := int(np.isnan(haircut).sum()):
        notes.append(
            f"With no haircut, {counted(blank, 'repo')} take that of their asset class, or less "
            "if their collateral implies it."
        )
    implied = 1 - amount / np.maximum(units, amount)
    haircut = np.where(
        np.isnan(haircut), np.fmin(assets["opening_haircut"][asset], implied), haircut
    )
    if model.aim_for != "rules":  # a repo that opens short of collateral keeps that cover
        opening = 1 - amount / np.where(units > 0, units, np.nan)
        if thin := int((opening < haircut - ROUNDING).sum()):
            notes.append(f"The haircut is cut to the opening cover on {counted(thin, 'repo')}.")
        haircut = np.fmin(haircut, opening)
    enough = amount / (1 - haircut)
    if blank := int(np.isnan(units).sum()):
        notes.append(f"With no collateral_amount, {counted(blank, 'repo')} have just enough.")
    if model.collateral and (short := int((units < enough * (1 - ROUNDING)).sum())):
        notes.append(
            f"Too little collateral brings margin calls on {counted(short, 'repo')} at once. "
            "With --set aim_for=lower, a repo that has any keeps its opening cover."
        )
    # Any excess would come back on the first margin call.
    units = np.fmin(units, enough) if model.collateral else np.where(np.isnan(units), enough, units)
    contracts["flow"][rows[assets["kind"][asset] == layout.GOVERNMENT]] = 0.0
    columns = {"asset": asset, "units": units, "haircut": haircut, "secured": amount}
    return table(layout.PLEDGE, len(rows), contract=rows, **columns)


def _reduce_losses(
    frame: pd.DataFrame, contracts: Table, pledges: Table, price: Floats, notes: list[str]
) -> None:
    """Netting, and collateral without margin calls, cut the share of a claim that can be lost."""
    debt = contracts["layer"] != EQUITY
    debt[pledges["contract"]] = False
    amount = contracts["amount"]
    cover = np.nan_to_num(_numbers(frame, "collateral_amount")) * price * debt
    cover *= 1 - np.nan_to_num(_numbers(frame, "haircut"))
    if secured := int((cover > 0).sum()):
        notes.append(f"Collateral, less any haircut, covers {counted(secured, 'contract')}.")
    exposed, gross = amount - cover, amount.copy()
    sets = pd.factorize(frame["netting_set"])[0] if "netting_set" in frame else np.array([-1])
    if len(rows := np.flatnonzero(debt & (sets >= 0))):
        lender, borrower = contracts["lender"][rows], contracts["borrower"][rows]
        keys = [sets[rows], np.minimum(lender, borrower), np.maximum(lender, borrower)]
        side = 2 * pd.MultiIndex.from_arrays(keys).factorize()[0] + (lender < borrower)
        owed = summed(side, amount[rows], 2 * len(rows))
        exposed[rows] = summed(side, exposed[rows], 2 * len(rows))[side] - owed[side ^ 1]
        gross[rows] = owed[side]
        notes.append(
            f"{counted(len(rows), 'contract')} are netted within their netting sets, in the "
            "proportions at the start."
        )
    contracts["lgd"] *= np.maximum(exposed, 0) / np.where(gross > 0, gross, 1)


def _positions(
    system: FinancialSystem, contracts: Table, pledges: Table, assets: Table, notes: list[str]
) -> Table:
    """A row for each asset that an institution owns, has pledged or has received, by class."""
    holder, asset, amount = system.held()
    repos = contracts[["borrower", "lender"]][pledges["contract"]]
    who = np.concatenate([holder, repos["borrower"], repos["lender"]])
    what = np.concatenate([asset, pledges["asset"], pledges["asset"]])
    by_class = np.argsort(assets["kind"], kind="stable")
    keys, row = np.unique(who * len(assets) + np.argsort(by_class)[what], return_inverse=True)
    own, pledges["giver"], pledges["taker"] = np.split(row, [len(asset), len(asset) + len(pledges)])
    who, place = np.divmod(keys, max(len(assets), 1))
    what = by_class[place]
    positions = table(
        layout.POSITION,
        len(keys),
        holder=who,
        asset=what,
        kind=assets["kind"][what],
        owned=summed(own, amount, len(keys)),
        pledged=summed(pledges["giver"], pledges["units"], len(keys)),
        received=summed(pledges["taker"], pledges["units"], len(keys)),
    )
    overnight = contracts["kind"][pledges["contract"]] == layout.REVERSE_REPO
    borrowed = summed(pledges["giver"], pledges["secured"] * overnight, len(keys))
    lent = summed(pledges["taker"], pledges["secured"], len(keys))
    positions["cover"] = np.maximum(lent - borrowed, 0)
    gap = np.maximum(positions["pledged"] - positions["owned"] - positions["received"], 0)
    positions["received"] += gap
    positions["borrowed"] = gap
    lacking = summed(who, gap > ROUNDING * positions["pledged"], len(system.ids)) > 0
    if lacking.any():
        notes.append(
            f"More collateral is pledged than is held or received by {named(system, lacking)}. "
            "The rest is taken as borrowed from outside the system."
        )
    return positions


def _with_outside(system: FinancialSystem, institutions: Table) -> Table:
    """Interbank totals that no contract covers are loans to and from the outside world."""
    own, outside = institutions[:-1], len(institutions) - 1
    lent, owed = (
        np.minimum(np.fmax(left, 0), np.maximum(own[item], 0))
        for left, item in zip(unplaced(system), ("other_assets", "other_debts"), strict=True)
    )
    lenders, borrowers = (np.flatnonzero(left > ROUNDING * own["size"]) for left in (lent, owed))
    own["other_assets"][lenders] -= lent[lenders]
    own["other_debts"][borrowers] -= owed[borrowers]
    own["deposits"] = np.fmin(np.nan_to_num(system.figure("deposits")), own["other_debts"])
    own["other_debts"] -= own["deposits"]
    return loans(
        np.append(lenders, np.full(len(borrowers), outside)),
        np.append(np.full(len(lenders), outside), borrowers),
        np.append(lent[lenders], owed[borrowers]),
        lgd=0.0,
    )


def loans(lender: Ints, borrower: Ints, amount: Floats, lgd: Any) -> Table:
    """Overnight interbank loans."""
    ends = {"lender": lender, "borrower": borrower, "kind": layout.INTERBANK, "layer": LOAN}
    return table(layout.CONTRACT, len(amount), **ends, amount=amount, lgd=lgd, flow=1.0)


def _derivatives(
    system: FinancialSystem,
    frame: pd.DataFrame,
    contracts: Table,
    first: int,
    model: SystemWide,
    notes: list[str],
) -> tuple[Table, Table]:
    """Those whose value follows a price, and two contracts for each, to carry the changes.

    `first` is the row that the first of those contracts will have.
    """
    derivative = contracts["layer"] == DERIVATIVE
    if not derivative.any():
        return table(layout.DERIVATIVE, 0), table(layout.CONTRACT, 0)
    asset, delta = _asset_rows(system, frame, "underlying"), _numbers(frame, "delta")
    priced = derivative & (asset >= 0) & np.isfinite(delta)
    if fixed := int((derivative & ~priced).sum()):
        notes.append(
            f"There is no variation margin on {counted(fixed, 'derivative')} without both a delta "
            "and an underlying from the assets table. They keep their value."
        )
    rows = np.flatnonzero(priced)
    holder, writer = contracts["lender"][rows], contracts["borrower"][rows]
    lgd = np.nan_to_num(_numbers(frame, "lgd")[rows], nan=model.lgd) * model.exposure_loss
    margins = loans(
        np.append(holder, writer),
        np.append(writer, holder),
        np.zeros(2 * len(rows)),
        np.tile(lgd, 2),
    )
    margins["kind"], margins["layer"] = layout.MARGIN, DERIVATIVE
    gains = first + np.arange(len(rows))
    columns = {"gains": gains, "losses": gains + len(rows), "asset": asset[rows]}
    return table(layout.DERIVATIVE, len(rows), **columns, delta=delta[rows], marked=1.0), margins
