"""The prices at which banks' sales, and the discounts that those sales cause, agree.

After Breuer, Summer and Urošević, "Bank solvency stress tests with fire sales" (OeNB Working
Paper 235). At given prices, each bank sells the share of its holdings that brings assets / equity
down to the bound. The sales set the prices anew. Lower prices bring more sales, so repeating this
from no sales ends at the mildest equilibrium, and from the sale of everything at the worst.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from annotated_types import Ge
from scipy import sparse

from knockon.schema import balance
from knockon.schema.descriptions import Channel, ResultColumn
from knockon.schema.errors import counted, listed
from knockon.schema.parameters import ByInstitution, Rare, Share, Size
from knockon.schema.system import FinancialSystem, Flags, Floats
from knockon.simulation.core import aims
from knockon.simulation.core import price_impact as impacts
from knockon.simulation.core.network import ZERO
from knockon.simulation.core.rounds import Ending, Engine, Harm, Round, Rounds, not_converged
from knockon.simulation.core.shocks import ShockLosses

# Prices have settled when none moves by more than this.
TOLERANCE = 1e-13
# Prices, or shares sold, are the same if none differs by more than this.
SAME = 1e-7


class FireSaleEquilibrium(aims.Aiming):
    """Banks sell holdings to stay within a bound on leverage, at discounts set by market depth.

    An asset's discount is impact_constant * daily_volatility * sqrt(sold / daily_volume). All
    sales are made, and all holdings marked, at the closing price. The result is the mildest
    equilibrium, and a note gives the worst where that differs.

    Attributes:
        leverage_bound: The most total assets that a bank keeps for each unit of equity.
        impact_constant: The discount when one day's volume is sold, in daily volatilities.
        price_impact: The fall in price when 5% of a market is sold, for assets with neither their
            own nor a daily_volatility and a daily_volume.
    """

    name = "fire-sale-equilibrium"
    title = "Fire-sale equilibrium"
    source = "Breuer, Summer and Urošević (2021)"
    needs = ("holdings",)
    uses = (*(f"assets.{name}" for name in impacts.DEPTH), *impacts.USES)
    results: ClassVar[Mapping[str, ResultColumn]] = {
        "loss_fire_sale": ResultColumn("Loss from fire sales", "amount"),
        "share_sold": ResultColumn("Share of holdings sold", "share"),
        "leverage_after": ResultColumn(
            "Leverage after", "number", "Assets / equity, once sales have repaid debt."
        ),
        "above_bound": ResultColumn("Above the bound", "flag", "Even with everything sold."),
        "equity_at_worst": ResultColumn("Equity in the worst equilibrium", "amount"),
    }
    channels: ClassVar[Mapping[str, Channel]] = {"fire_sale": Channel("Fire sales", "asset")}
    traded = True

    leverage_bound: ByInstitution[Annotated[float, Ge(1)]] = 33.0
    impact_constant: Size = 1.5
    price_impact: Rare[Share] = 0.05

    def bind(
        self,
        system: FinancialSystem,
        sheets: balance.BalanceSheets,
        hit: ShockLosses,
        seed: int,
        limit: int,
    ) -> tuple[Market, list[str]]:
        held = impacts.holdings(system)
        balance.require_within_external_assets(system, sheets, held.sum(axis=1), "holdings")
        notes = [impacts.NO_CONTRACTS] * bool(len(system.contracts))
        slope = impacts.slopes_by_depth(
            system, held.sum(axis=0), self.impact_constant, self.price_impact, notes
        )
        banks = balance.banks(system, self.name)
        rule = 1 / self.by_institution("leverage_bound", system)
        opening = aims.ratio(sheets.equity, sheets.total_assets)
        short = banks & aims.short_of(rule, opening)
        cases = {
            "Only banks have a bound, so it takes insolvency to force sales by {}.": ~banks,
            "Above the leverage bound, and so selling, before any shock: {}.": short
            & (self.aim_for == "rules"),
        }
        notes += balance.noted(system, cases) + self.aim_notes(system, short, np.zeros_like(short))
        bound = np.where(banks, 1 / self.aim(rule, opening), np.nan)
        names = tuple(system.assets["id"])
        return Market(sheets, held, bound, slope, 1 - hit.price_fall, names, limit), notes


class Position(NamedTuple):
    """Each institution at some prices. `excess` is its assets above the bound, before any sale."""

    equity: Floats
    failed: Flags
    saleable: Floats
    excess: Floats
    share: Floats


@dataclass(frozen=True, eq=False)
class Market(Engine):
    """`held` is by institution and asset, at opening prices of 1. `bound` is NaN for a non-bank.

    The private methods take one scenario, or a row for each of several.
    """

    sheets: balance.BalanceSheets
    held: sparse.csr_array
    bound: Floats
    slope: Floats
    shocked: Floats
    names: tuple[str, ...]
    limit: int

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        cells, share = self.held.tocoo(), np.zeros(len(direct))

        def harms(failing: Flags) -> Iterator[Harm]:
            lost = cells.data * (self.shocked - price)[cells.col] * failing[cells.row]
            yield Harm(cells.row, cells.col, "fire_sale", lost)

        for price, now in self._steps(direct, active, share):
            sold = float((share @ self.held).sum() / cells.data.sum())
            yield Round(now.equity, now.failed, harms=harms, prices=price, sold=sold)
            share = now.share
        worst, at_worst, settled = self._settled(direct, active, active.astype(np.float64))
        loss, proceeds = self.held @ (self.shocked - price), now.share * now.saleable
        assets = self.sheets.total_assets - self.sheets.equity + now.equity - proceeds
        details = {
            "loss_fire_sale": loss,
            "share_sold": now.share * (now.saleable > 0),
            "leverage_after": assets / np.where(now.equity > 0, now.equity, np.nan),
            "above_bound": now.excess - now.saleable > ZERO * self.sheets.total_assets,
            "equity_at_worst": at_worst.equity if settled else np.nan,
        }
        notes = impacts.collapsed(self.names, price, self.shocked)
        if not settled:
            notes.append("The worst equilibrium was not found: raise --max-rounds to see it.")
        elif (price - worst).max() > SAME:
            notes.append(self._on_the_worst(price, worst, now, at_worst))
        sales = (cells.row.astype(int), cells.col.astype(int), cells.data * now.share[cells.row])
        return Ending(details, notes=notes, sales=sales)

    def many(self, direct: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        active = np.ones(direct.shape, bool) if active is None else active
        _, end, settled = self._settled(direct, active, np.zeros(direct.shape))
        if not settled:
            raise not_converged(self.limit)
        return end.equity, end.failed

    def _position(self, direct: Floats, active: Flags, price: Floats) -> Position:
        sheets, dust = self.sheets, ZERO * self.sheets.total_assets
        loss, saleable = direct + (self.held @ (1 - price).T).T, (self.held @ price.T).T
        equity = sheets.equity - loss
        failed = active & (equity <= sheets.floor + dust)
        excess = sheets.total_assets - loss - self.bound * equity
        # A square root would turn a sale of mere rounding into a real discount.
        selling = active & (excess > dust)
        share = np.where(selling, excess, 0.0) / np.where(selling, np.fmax(saleable, excess), 1.0)
        return Position(equity, failed, saleable, excess, np.where(failed, 1.0, share))

    def _prices(self, share: Floats) -> Floats:
        return self.shocked * impacts.prices_after(
            impacts.SQUARE_ROOT, self.slope, share @ self.held
        )

    def _steps(
        self, direct: Floats, active: Flags, share: Floats
    ) -> Iterator[tuple[Floats, Position]]:
        """Prices and positions in turn, from the sale of `share` until they agree."""
        price = self._prices(share)
        while True:
            yield price, (now := self._position(direct, active, price))
            implied = self._prices(now.share)
            moved = np.abs(implied - price).max(initial=0) > TOLERANCE
            if not moved and np.abs(now.share - share).max(initial=0) <= SAME:
                return
            price, share = implied, now.share

    def _settled(
        self, direct: Floats, active: Flags, share: Floats
    ) -> tuple[Floats, Position, bool]:
        """The last step within the limit, and whether it is an equilibrium."""
        steps = self._steps(direct, active, share)
        last = next(steps)
        for step in islice(steps, self.limit):
            last = step
        return *last, next(steps, None) is None

    def _on_the_worst(self, price: Floats, worst: Floats, now: Position, then: Position) -> str:
        rows = [m for m in np.argsort(worst - price) if price[m] - worst[m] > SAME]
        prices = [f"{self.names[m]} {worst[m]:.6g} and not {price[m]:.6g}" for m in rows]
        return (
            "THERE IS A WORSE EQUILIBRIUM, which selling out of fear would bring about. In the "
            f"worst, losses are {(now.equity - then.equity).sum():,.6g} higher, with "
            f"{counted(int(then.failed.sum()), 'default')} in all (see equity_at_worst). Its "
            f"prices are {listed(prices)}."
        )
