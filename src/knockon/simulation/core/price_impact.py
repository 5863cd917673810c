"""How far sales move a price: the one law behind every model with a market."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import compress
from typing import Literal

import numpy as np
from scipy import sparse

from knockon.schema.balance import ROUNDING
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import FinancialSystem, Flags, Floats
from knockon.simulation.core.compiled import in_place, step

Form = Literal["linear", "exponential", "square-root"]
LINEAR, EXPONENTIAL, SQUARE_ROOT = range(3)
FORMS = {"linear": LINEAR, "exponential": EXPONENTIAL, "square-root": SQUARE_ROOT}
# An asset's `price_impact` is the fall in its price when this share of its market is sold.
IMPACT_VOLUME = 0.05
USES = ("assets.market_size", "assets.price_impact")
DEPTH = ("daily_volatility", "daily_volume")
# A daily volatility above this must be in per cent, or for a year.
LARGEST_VOLATILITY = 0.15
# Under this share of its price after the shock, an asset is as good as worthless.
COLLAPSED = 0.01
NO_CONTRACTS = (
    "Contracts carry no losses in a fire sale, and repaying debt does not change them: "
    "layers, seniority, loss given default, collateral and netting sets are not applied."
)


@step
def price_after(form: int, slope: float, sold: float) -> float:
    """The price after some sales, as a share of the price before any."""
    if sold <= 0:
        return 1.0
    if form == EXPONENTIAL:
        return math.exp(-slope * sold)
    return max(1 - slope * (sold if form == LINEAR else math.sqrt(sold)), 0.0)


def prices_after(form: int, slope: Floats, sold: Floats) -> Floats:
    """`price_after` for each asset. `sold` may have a row for each of several scenarios."""
    rows = np.array(sold, np.float64, order="C", ndmin=2)
    _price_in_place(form, slope, rows)
    return rows.reshape(sold.shape)


@in_place
def _price_in_place(form: int, slope: Floats, sold: Floats) -> None:
    for row in sold:
        for m in range(len(slope)):
            row[m] = price_after(form, slope[m], row[m])


def slope_for(form: int, fall: Floats | float, sold: Floats | float) -> Floats:
    """The slope at which selling `sold` lowers the price by the share `fall`.

    >>> round(price_after(EXPONENTIAL, float(slope_for(EXPONENTIAL, 0.1, 50.0)), 100.0), 12)
    0.81
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = -np.log1p(-np.asarray(fall)) if form == EXPONENTIAL else fall
        slope = np.divide(fall, np.sqrt(sold) if form == SQUARE_ROOT else sold)
    return np.where(np.asarray(sold) > 0, slope, 0.0)


def slopes_by_depth(
    system: FinancialSystem, held: Floats, constant: float, usual: float, notes: list[str]
) -> Floats:
    """Square-root slopes: selling a day's volume costs `constant` daily volatilities.

    An asset with neither figure follows its price impact and market size, as in `markets`.
    """
    volatility, volume = (asset_figure(system, name) for name in DEPTH)
    unknown = np.isnan(volume)
    faults = {
        "only one of daily_volatility and daily_volume is given": np.isnan(volatility) != unknown,
        "daily_volume is not an amount above 0": (volume <= 0) | np.isinf(volume),
        f"daily_volatility is not between 0 and {LARGEST_VOLATILITY} (it is the standard deviation "
        "of one day's return: 0.003 for 0.3%)": (volatility < 0)
        | (volatility > LARGEST_VOLATILITY),
    }
    _refuse(system, faults)
    size, impact = markets(system, held, usual, notes)
    if (assumed := unknown & (held > 0)).any():
        notes.append(
            f"NO MARKET DEPTH (daily_volatility and daily_volume) is given for "
            f"{assets_named(system, assumed)}, so impact_constant does not apply: selling 5% of "
            f"the market lowers the price by the asset's price_impact, or else by {usual:.3g}."
        )
        notes += unsized(system, held * assumed)
    fall = np.where(unknown, impact, constant * volatility)
    return slope_for(SQUARE_ROOT, fall, np.where(unknown, IMPACT_VOLUME * size, volume))


def holdings(system: FinancialSystem) -> sparse.csr_array:
    """The amount held, by institution and asset."""
    holder, asset, amount = system.held()
    if not (np.isfinite(amount) & (amount >= 0)).all() or not amount.any():
        raise InputError("A fire sale needs holdings, with no missing or negative amount.")
    return sparse.csr_array((amount, (holder, asset)), (len(system.ids), len(system.assets)))


def markets(
    system: FinancialSystem, held: Floats, usual: float, notes: list[str]
) -> tuple[Floats, Floats]:
    """Each asset's market size and price impact: as reported, or else `held` and `usual`."""
    size, impact = (asset_figure(system, name) for name in ("market_size", "price_impact"))
    faults = {
        "market_size is less than the sum of the holdings": size < held * (1 - ROUNDING),
        "price_impact is not between 0 and 1 (it is the fall in price when 5% of the market is "
        "sold: 0.05 for 5%)": (impact < 0) | (impact > 1),
    }
    _refuse(system, faults)
    if "issuer" in system.assets and system.assets["issuer"].isin(system.ids).any():
        notes.append("An issuer's default does not change the price of its securities.")
    return np.where(np.isnan(size), held, size), np.where(np.isnan(impact), usual, impact)


def _refuse(system: FinancialSystem, faults: dict[str, Flags]) -> None:
    for cause, bad in faults.items():
        if bad.any():
            raise InputError(
                f"For {assets_named(system, bad)}, {cause}. Correct the data and load it again."
            )


def collapsed(names: Sequence[str], price: Floats, shocked: Floats) -> list[str]:
    """A note on the assets that sales have left worthless, or nearly."""
    gone = list(compress(names, price < COLLAPSED * shocked))
    note = (
        f"PRICES AT ZERO: sales take over {1 - COLLAPSED:.0%} off {counted(len(gone), 'asset')} "
        f"({listed(gone)}). The price impact is then far outside what it can describe, and so are "
        "the losses. Check the depth of those markets, and the price impact."
    )
    return [note] if gone else []


def unsized(system: FinancialSystem, held: Floats) -> list[str]:
    """A note on the assets whose market is taken to be what the system holds."""
    which = (held > 0) & np.isnan(asset_figure(system, "market_size"))
    note = (
        "No market_size is given for {}, so the holdings in this run are taken as the whole market."
    )
    return [note.format(assets_named(system, which))] if which.any() else []


def asset_figure(system: FinancialSystem, column: str) -> Floats:
    if column not in system.assets:
        return np.full(len(system.assets), np.nan)
    try:
        return system.assets[column].to_numpy("float64", na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"The assets' {column} must be a number. Correct the data and load it again."
        ) from None


def assets_named(system: FinancialSystem, which: Flags) -> str:
    return f"{counted(int(which.sum()), 'asset')} ({listed(system.assets['id'][which])})"
