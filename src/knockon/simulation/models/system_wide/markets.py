"""Building block 3: the markets for securities, whose prices fall as they are sold (4.2.1)."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from knockon.schema.errors import InputError
from knockon.schema.system import Floats
from knockon.simulation.core.compiled import step
from knockon.simulation.core.price_impact import price_after
from knockon.simulation.models.system_wide.book import Book
from knockon.simulation.models.system_wide.institutions import free_units

USERS_OWN = -1

# From the share of each market sold so far, and each asset's `price_impact`, to its price as a
# share of its price after the shock.
PriceImpact: TypeAlias = Callable[[Floats, Floats], Floats]


@step
def quote(book: Book) -> None:
    """The prices at which the orders will clear. The linear form is eq. 7."""
    for asset in book.assets:
        if asset.sold > 0 and book.rules.impact_form != USERS_OWN:
            price = asset.shocked * price_after(book.rules.impact_form, asset.slope, asset.sold)
            asset.quote = min(price, asset.quote)  # buying in offsets sales, but lifts no price


def quote_with(impact: PriceImpact, book: Book) -> None:
    """The same, by a function of the user's."""
    assets = book.assets
    sold = np.maximum(assets["sold"], 0) / assets["size"]
    factor = np.asarray(impact(sold, assets["impact"].copy()), np.float64)
    if factor.shape != sold.shape or not (np.isfinite(factor) & (factor >= 0)).all():
        raise InputError("A price impact function must give a number of 0 or more for each asset.")
    if (np.abs(factor[sold == 0] - 1) > 1e-12).any():
        raise InputError("A price impact function must give 1 for an asset that nobody has sold.")
    assets["quote"] = assets["shocked"] * np.where(sold > 0, factor, 1.0)


@step
def clear_markets(book: Book) -> bool:
    """All orders execute together, midway between the old price and the new. Whether any did."""
    traded = False
    for portfolio in book.portfolios:
        if portfolio.empty:
            continue
        who = book.institutions[portfolio.holder]
        lost = proceeds = 0.0
        going = who.failed < 0
        for row in range(portfolio.first, portfolio.end):
            position = book.positions[row]
            asset = book.assets[position.asset]
            fall = asset.price - asset.quote
            loss = fall * (position.owned - position.order / 2)
            lost += loss
            if going:
                position.harm += loss
            if position.order > 0:
                proceeds += position.order * (asset.price - fall / 2)
                asset.outside += position.order
                position.owned -= position.order
                position.sold += position.order
                position.order, traded = 0.0, True
        who.equity -= lost
        who.loss_fire_sale += lost
        who.cash += proceeds
        book.institutions[-1].cash -= proceeds
    for asset in book.assets:
        asset.price = asset.quote
        rise = book.rules.haircut_rise * max(1 - asset.price, 0.0)
        asset.haircut = min(asset.opening_haircut + rise, 1.0)
    return traded


@step
def place_orders(book: Book) -> None:
    """Offer the share of each free holding that its holder has planned."""
    for portfolio in book.portfolios:
        share = book.institutions[portfolio.holder].plan[portfolio.kind]
        for row in range(portfolio.first, portfolio.end if share > 0 else 0):
            position = book.positions[row]
            units = share * free_units(position)
            position.order += units
            book.assets[position.asset].sold += units
