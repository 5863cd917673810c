"""Lay a FinancialSystem out as a book, and say what is missing from it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from knockon.schema.balance import BalanceSheets, named, require_within_external_assets
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import FinancialSystem, Floats, summed
from knockon.schema.vocabulary import folded
from knockon.simulation.core import price_impact
from knockon.simulation.models.system_wide import book as layout
from knockon.simulation.models.system_wide import pecking_orders, requirements, terms
from knockon.simulation.models.system_wide.behaviour import PURPOSES
from knockon.simulation.models.system_wide.book import CLASSES, Book, Rules, Table, copied, table
from knockon.simulation.models.system_wide.markets import USERS_OWN

if TYPE_CHECKING:
    from knockon.simulation.core.shocks import ShockLosses
    from knockon.simulation.models.system_wide.model import SystemWide

# Appendix A.1.4.1, in the order of CLASSES.
HAIRCUTS = np.array([0.02, 0.04, 0.15, 0.04])
# Each type of institution that acts: its role, and the setting that switches it on.
SECTORS = {
    "bank": (layout.BANK, "banks"),
    "investment_fund": (layout.FUND, "investment_funds"),
    "hedge_fund": (layout.HEDGE_FUND, "hedge_funds"),
}
# The settings that `recalibrated` can change, and those that `reopened` can.
RECALIBRATED = (
    *("usability", "lcr_usability", "target_margin"),
    *("cet1_constraint", "leverage_constraint", "lcr_constraint"),
)
REOPENED = (
    *("price_impact", "overlapping_portfolios", "funding"),
    *("failure", "keep_lcr", "hold_cash", "haircut_rise"),
)


def open_book(
    system: FinancialSystem,
    sheets: BalanceSheets,
    model: SystemWide,
    hit: ShockLosses,
    notes: list[str],
) -> tuple[Book, Book | None]:
    """The book after the shock's price falls, but before its direct losses; and that with no shock.

    The second is missing if prices change the cover of a contract, as it must then be opened anew.
    """
    institutions = _institutions(system, sheets, model, notes)
    holder, asset, amount = system.held()
    if not (np.isfinite(amount) & (amount >= 0)).all():
        raise InputError("Some holdings have a missing, negative or infinite amount.")
    held = summed(holder, amount, len(system.institutions))
    by_asset = summed(asset, amount, len(system.assets))
    assets = _assets(system, model, hit, by_asset, notes)
    _set_cash(system, sheets, model, institutions, held, notes)
    contracts, pledges, derivatives, positions = terms.lay_out(
        system, model, institutions, assets, notes
    )
    _set_depth(system, assets, positions, _rules(model).impact_form, notes)
    book = Book(
        institutions,
        contracts,
        pledges,
        derivatives,
        positions,
        assets,
        _portfolios(positions),
        _ranks(system, model, institutions, assets, by_asset),
        _rules(model),
    )
    requirements.calibrate(book, system, model, notes)
    calm = book._replace(institutions=copied(institutions), assets=copied(assets))
    calm.assets[["price", "quote", "shocked"]] = 1.0
    requirements.apply_scenario(institutions[:-1], system, hit, notes)
    institutions["equity"][:-1] -= hit.on_holdings
    secured = system.contracts.reindex(columns=["collateral_asset"]).count().item()
    return book, None if hit.price_fall.any() and secured > len(pledges) else calm


def recalibrated(book: Book, system: FinancialSystem, model: SystemWide) -> Book:
    """A `book` that was opened with no shock, with the `RECALIBRATED` settings of `model`."""
    book = book._replace(institutions=copied(book.institutions))
    book.institutions["has_cet1"] = book.institutions["has_lcr"] = False
    requirements.calibrate(book, system, model, [])
    return book


def reopened(book: Book, system: FinancialSystem, model: SystemWide, hit: ShockLosses) -> Book:
    """What `open_book` would give, found much sooner from a `book` that it opened with no shock.

    `model` may differ from that book's only in the `REOPENED` settings, and `hit` moves no price.
    """
    institutions, assets, ranks = copied(book.institutions), copied(book.assets), book.ranks
    own = price_impact.asset_figure(system, "price_impact")
    impact = np.where(np.isnan(own), model.price_impact, own)
    assets["impact"] = impact if model.overlapping_portfolios else 0.0
    set_slopes(assets, _rules(model).impact_form)
    if not np.isnan(own).all():  # otherwise the classes of security tie, at any price impact
        held = summed(*system.held()[1:], len(assets))
        ranks = _ranks(system, model, institutions, assets, held)
    requirements.apply_scenario(institutions[:-1], system, hit, [])
    return book._replace(institutions=institutions, assets=assets, ranks=ranks, rules=_rules(model))


def set_slopes(assets: Table, form: int) -> None:
    """From each market's size and price impact."""
    sold = price_impact.IMPACT_VOLUME * assets["size"]
    assets["slope"] = price_impact.slope_for(form, assets["impact"], sold)


def _portfolios(positions: Table) -> Table:
    key = positions["holder"].astype(np.int64) * len(CLASSES) + positions["kind"]
    first = np.flatnonzero(np.diff(key, prepend=-1))
    positions["portfolio"] = np.cumsum(np.diff(key, prepend=-1) > 0) - 1
    ends = {"first": first, "end": np.append(first, len(key))[1:]}
    named_by = {name: positions[name][first] for name in ("holder", "kind")}
    return table(layout.PORTFOLIO, len(first), **ends, **named_by)


def _rules(model: SystemWide) -> Rules:
    form = model.impact_form if model.overlapping_portfolios else "linear"
    return Rules(
        impact_form=USERS_OWN if callable(form) else price_impact.FORMS[form],
        funding=bool(model.funding),
        margin_calls=bool(model.collateral),
        variation_margin=bool(model.collateral and model.variation_margin),
        disorderly=model.failure == "disorderly",
        keep_lcr=bool(model.keep_lcr),
        hold_cash=bool(model.hold_cash),
        redemption_rate=float(model.redemption_rate),
        haircut_rise=float(model.haircut_rise),
        grace_rounds=int(model.grace_rounds),
    )


def _institutions(
    system: FinancialSystem, sheets: BalanceSheets, model: SystemWide, notes: list[str]
) -> Table:
    rows = table(layout.INSTITUTION, len(sheets.equity) + 1, role=layout.PASSIVE, failed=-1, nav=1)
    own, kind = rows[:-1], system.institutions["type"]
    own["fallible"] = True
    for sector, (role, switch) in SECTORS.items():
        members = (kind == sector).to_numpy()
        if getattr(model, switch):
            own["role"][members] = role
        elif members.any():
            own["fallible"][members] = False
            who = named(system, members)
            notes.append(f"With {switch} off, {who} bear losses but never act or default.")
    if (passive := ~kind.isin(SECTORS).to_numpy()).any():
        notes.append(
            "These are passive: they always pay, sell only collateral that they seize, and default "
            f"only if insolvent: {named(system, passive)}."
        )
    rows["backed"] = rows["role"] == layout.PASSIVE
    own["equity"], own["size"] = sheets.equity, sheets.total_assets
    own["floor"] = sheets.floor
    own["other_assets"], own["other_debts"] = sheets.external_assets, sheets.external_liabilities
    rows["size"][-1] = sheets.total_assets.sum()
    rows["dust"] = model.tolerance * rows["size"]
    for name in ("opening_shares", "shares", "keep"):
        own[name] = np.where(own["role"] == layout.FUND, np.maximum(sheets.equity, 0), 0)
    return rows


def _set_cash(
    system: FinancialSystem,
    sheets: BalanceSheets,
    model: SystemWide,
    institutions: Table,
    held: Floats,
    notes: list[str],
) -> None:
    own, cash = institutions[:-1], system.figure("cash")
    unknown = np.isnan(cash) & (own["role"] != layout.PASSIVE)
    if unknown.any() and np.isnan(cash).all() and not held.any():
        _require_liquid_assets(system, model)
    if unknown.any():
        share = model.assumed_cash or 0.0
        room = np.maximum(sheets.external_assets - held, 0)
        cash = np.where(unknown, np.minimum(share * sheets.total_assets, room), cash)
        notes.append(
            f"No cash is reported for {named(system, unknown)}, so it is taken as "
            f"{share:.1%} of total assets (assumed_cash)."
        )
    if not held.any():
        notes.append("There are no holdings, so nothing can be sold and no price falls.")
    own["cash"] = np.nan_to_num(cash)
    own["other_assets"] -= own["cash"] + held
    require_within_external_assets(system, sheets, own["cash"] + held)


def _require_liquid_assets(system: FinancialSystem, model: SystemWide) -> None:
    """Without them, any withdrawal of funding would look like a failure."""
    if model.assumed_cash is not None or not model.funding:
        return
    wanted = ("cet1", "tier1", "rwa", "leverage_exposure", "lcr")
    lacking = [name for name in wanted if np.isnan(system.figure(name)).all()]
    also = f" It also has no {listed(lacking)}, which the ratios use." if lacking else ""
    raise InputError(
        "The system-wide model needs liquid assets, but the data is missing both a cash column "
        f"for its institutions and a holdings table.{also} Add them, or assume cash as a share of "
        "total assets with --set assumed_cash=0.05, or turn withdrawals off with --set "
        "funding=false."
    )


def _assets(
    system: FinancialSystem, model: SystemWide, hit: ShockLosses, held: Floats, notes: list[str]
) -> Table:
    given = system.assets.reindex(columns=["id", "asset_class"])
    numbers = {folded(name): number for number, name in enumerate(CLASSES)}
    kind = np.array([numbers.get(folded(name), -1) for name in given["asset_class"]], np.int64)
    if (odd := kind < 0).any():
        notes.append(
            f"The asset_class of {counted(int(odd.sum()), 'asset')} ({listed(given['id'][odd])}) "
            f"is not one of {listed(CLASSES)}, so it is taken as other."
        )
    kind[odd] = layout.OTHER
    size, impact = price_impact.markets(system, held, model.price_impact, notes)
    price = 1 - hit.price_fall
    return table(
        layout.ASSET,
        len(kind),
        **dict.fromkeys(("price", "quote", "shocked"), price),
        kind=kind,
        size=size,
        impact=impact if model.overlapping_portfolios else 0.0,
        opening_haircut=HAIRCUTS[kind],
    )


def _set_depth(
    system: FinancialSystem, assets: Table, positions: Table, form: int, notes: list[str]
) -> None:
    """Collateral that is in nobody's holdings is part of the market too."""
    units = positions["owned"] + positions["received"] - positions["pledged"]
    within = summed(positions["asset"], units, len(assets))
    assets["size"] = np.maximum(assets["size"], within)
    assets["size"][assets["size"] == 0] = 1.0
    set_slopes(assets, form)
    notes += price_impact.unsized(system, within)


def _ranks(
    system: FinancialSystem, model: SystemWide, institutions: Table, assets: Table, held: Floats
) -> Table:
    by_class = summed(assets["kind"], held, len(CLASSES))
    impact = summed(assets["kind"], held * assets["impact"], len(CLASSES))
    impact /= np.where(by_class > 0, by_class, 1)
    ranks = np.full((len(institutions), len(PURPOSES), layout.KINDS), -1, np.int8)
    rows = np.flatnonzero(institutions["role"] == layout.BANK)
    for purpose, setting in enumerate(f"{name}_order" for name in PURPOSES):
        order = getattr(model, setting)
        ranks[rows, purpose] = pecking_orders.for_each(system, setting, order, impact, rows)
    for role, setting in ((layout.FUND, "fund_order"), (layout.HEDGE_FUND, "hedge_fund_order")):
        rows = np.flatnonzero(institutions["role"] == role)
        own = pecking_orders.for_each(system, setting, getattr(model, setting), impact, rows)
        ranks[rows] = own[..., None, :]
    return ranks
