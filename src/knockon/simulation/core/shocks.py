"""The losses that start a stress run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from knockon.schema import balance
from knockon.schema.errors import InputError, unknown
from knockon.schema.selection import Selection
from knockon.schema.snapshots import rows_by_id
from knockon.schema.system import FinancialSystem, Floats, summed
from knockon.simulation.core.compiled import kernel
from knockon.simulation.core.repricing import RateShock, Repricing


class FailurePoint(NamedTuple):
    """The plan's `fails_at` and `rwa_after`, which say what capital a loss counts against."""

    line: str = "insolvency"
    rwa_after: float | str | None = None


_INSOLVENCY = FailurePoint()


@dataclass(frozen=True)
class Shock:
    """Losses on external assets. Those that hit the same institution add up.

    Attributes:
        fail: Ids that fail outright. Each loses all its external assets, or all its equity if
            that is more, so that it is certain to default.
        loss: An amount lost, by id.
        fraction: A share of external assets lost, by id.
        column: The name of a column that holds an amount lost by each institution.
        everyone: A share of external assets that every institution loses.
        groups: A share of external assets lost, by filter, such as "country=IT".
        prices: The fall in price, as a share, by asset id or asset class.
        volatility: Of a random return on what is left of external assets: a number, or the name
            of the column that holds each institution's.
        correlation: Between any two institutions' log returns.
        scale: Multiplies the losses, the price falls and the move in yields, up to all that there
            is to lose. It does not apply to failures or to the volatility.
        rate_shock: A move in yields. Only what capital bears at once counts among the losses.
    """

    fail: tuple[str, ...] = ()
    loss: Mapping[str, float] = field(default_factory=dict)
    fraction: Mapping[str, float] = field(default_factory=dict)
    column: str | None = None
    everyone: float = 0.0
    groups: Mapping[str, float] = field(default_factory=dict)
    prices: Mapping[str, float] = field(default_factory=dict)
    volatility: float | str = 0.0
    correlation: float = 0.0
    scale: float = 1.0
    rate_shock: RateShock | None = None
    point: FailurePoint = _INSOLVENCY

    def __post_init__(self) -> None:
        if self.correlation and not self.volatility:
            raise InputError("A correlation needs a volatility, which makes the shock random.")

    def described(self) -> dict[str, Any]:
        parts = {**vars(self), "fail": list(self.fail), "point": None, "rate_shock": None}
        scale = {} if parts.pop("scale") == 1 else {"scale": self.scale}
        moved = {"rate_shock": self.rate_shock.move.described()} if self.rate_shock else {}
        return {name: value for name, value in parts.items() if value} | moved | scale

    def on(
        self,
        whole: FinancialSystem,
        part: FinancialSystem,
        sheets: balance.BalanceSheets,
        traded: bool,
    ) -> ShockLosses:
        """The shock in money, for `part`. Its ids and filters may reach into the `whole`.

        If holdings and cash are `traded` during the run, direct losses must leave them intact.
        """
        rows = np.arange(len(sheets.equity)) if part is whole else whole.ids.get_indexer(part.ids)
        share = self.everyone + _by_row(whole, self.fraction)
        for group, lost in self.groups.items():
            selection = Selection.of(group)
            if selection.layers:
                raise InputError(
                    f"A group is chosen by a property of institutions, unlike {group!r}."
                )
            share += lost * selection.members(whole)
        # Shares are of what is external to the whole, so that a selection changes no shock.
        base = sheets if part is whole else balance.derive(whole)
        outside = np.maximum(base.external_assets, 0)[rows]
        direct = _by_row(whole, self.loss)[rows] + share[rows] * outside
        if self.column:
            direct += part.complete_figure(self.column)
        fall = self._price_fall(part)
        on_holdings = _holding_losses(part, fall)
        spared = "external assets"
        if traded:
            holder, _, amount = part.held()
            liquid = summed(holder, amount, len(rows)) + np.nan_to_num(part.figure("cash"))
            outside = np.maximum(outside - liquid, 0) + on_holdings
            spared += ", other than holdings and cash,"
        excess = direct + on_holdings > outside + balance.ROUNDING * sheets.total_assets
        if excess.any():
            who = balance.named(part, excess)
            raise InputError(f"The shocks add up to more than the {spared} of {who}.")
        moved = self.rate_shock
        rates = moved.on(whole, part, self.scale, self.point.line) if moved else None
        if self.scale != 1 or rates:
            fall = np.minimum(self.scale * fall + (rates.price_fall if rates else 0), 1)
            before, on_holdings = on_holdings, _holding_losses(part, fall)
            if traded:
                outside += on_holdings - before
            direct = np.minimum(self.scale * direct, np.maximum(outside - on_holdings, 0))
        if rates:
            direct += summed(part.held()[0], rates.apart, len(rows))
        failed = [part.row_of(institution) for institution in self.fail]
        failure = np.maximum(outside, sheets.equity)
        direct[failed] = (failure - on_holdings)[failed]
        left = np.maximum(outside - direct - on_holdings, 0)
        random = (self._volatility(part), self.correlation)
        return ShockLosses(
            direct,
            fall,
            on_holdings,
            left,
            failure,
            *random,
            self.column,
            self.scale,
            rates,
            self.point,
        )

    def _price_fall(self, system: FinancialSystem) -> Floats:
        """An asset's own entry overrides that of its class."""
        if not self.prices:
            return np.zeros(len(system.assets))
        assets = system.assets.reindex(columns=["id", "asset_class"]).astype("str")
        known = [*assets["asset_class"].dropna().unique(), *assets["id"]]
        for key in set(self.prices).difference(known):
            raise unknown("asset or asset class", key, known)
        own, by_class = (
            pd.Series(self.prices, dtype="float64").reindex(assets[column]).to_numpy()
            for column in assets
        )
        return np.where(np.isnan(own), np.nan_to_num(by_class), own)

    def _volatility(self, system: FinancialSystem) -> Floats:
        if not isinstance(self.volatility, str):
            return np.full(len(system.institutions), float(self.volatility))
        return system.complete_figure(self.volatility)


@dataclass(frozen=True)
class ShockLosses:
    """A shock by institution: `direct` losses, `on_holdings`, and the external assets `left`.

    `failure` is what each would lose in all if it were made to fail. `column`, `scale` and `point`
    are the shock's. What `rates` has booked is among the losses already.
    """

    direct: Floats
    price_fall: Floats
    on_holdings: Floats
    left: Floats
    failure: Floats
    volatility: Floats
    correlation: float
    column: str | None = None
    scale: float = 1.0
    rates: Repricing | None = None
    point: FailurePoint = _INSOLVENCY

    @property
    def in_engine(self) -> bool:
        """Whether any of it is bound into the engine, beside the direct losses of each run."""
        return bool(
            self.price_fall.any()
            or (self.rates and (self.rates.lost.any() or self.rates.hidden.any()))
        )

    @property
    def notes(self) -> tuple[str, ...]:
        return self.rates.notes if self.rates else ()

    @property
    def random(self) -> bool:
        return bool(self.volatility.any())

    @property
    def block_size(self) -> int:
        """Draws that share a random stream. It depends on the system alone, never on workers."""
        return min(max(100_000 // len(self.direct), 1), 250)

    def require_failures_apart(self) -> None:
        """Refuse a shock on top of which each institution cannot be failed in turn."""

    def draws(self, seed: int, count: int, block: int = 0, network: int = 0) -> Floats:
        """Direct losses, a row for each draw.

        What is left of external assets is multiplied by exp(s z - s^2 / 2), whose mean is 1.
        Each z is normal, and made of one common and one own factor.
        """
        if not self.random:
            return np.tile(self.direct, (count, 1))
        own, common = (
            np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
            for key in ((network, block, 0), (network, block, 1))
        )
        returns, shared = np.empty((count, len(self.direct))), common.standard_normal(count)
        _log_returns(own, shared, self.volatility, float(self.correlation), returns)
        np.exp(returns, out=returns)
        returns *= self.left
        return np.subtract(self.direct + self.left, returns, out=returns)


@kernel
def _log_returns(
    own: np.random.Generator, common: Floats, volatility: Floats, correlation: float, out: Floats
) -> None:
    """Numba draws the same normals as NumPy does, in half the time."""
    apart = math.sqrt(1 - correlation)
    for draw in range(len(out)):
        shared = math.sqrt(correlation) * common[draw]
        for i in range(len(volatility)):
            normal = own.standard_normal()
            out[draw, i] = volatility[i] * (shared + apart * normal - volatility[i] / 2)


def _holding_losses(system: FinancialSystem, fall: Floats) -> Floats:
    if not fall.any():
        return np.zeros(len(system.institutions))
    holder, asset, amount = system.held()
    return summed(holder, amount * fall[asset], len(system.institutions))


def _by_row(system: FinancialSystem, values: Mapping[str, float]) -> Floats:
    spread = np.zeros(len(system.institutions))
    if values:
        try:
            rows = np.fromiter(map(rows_by_id(system).__getitem__, values), np.int64, len(values))
        except KeyError as error:
            raise unknown("institution", error.args[0], system.ids) from None
        spread[rows] = np.fromiter(values.values(), np.float64, len(values))
    return spread
