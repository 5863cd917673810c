"""One calibration's draws, and the measures that the paper reads off its plots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.schema.system import Floats
from knockon.studies.npl.ensemble import LAYERS, Ensemble, in_crisis

LARGEST_SHOCK = 0.1
# About the degree that has been estimated for real interbank markets.
TYPICAL = 10.0
THRESHOLDS = ("crisis_shock", "tipping_shock")


@dataclass(frozen=True)
class Results:
    """`maps` has many degrees, and `curves` many shocks. `tipping` is a share of the banks."""

    maps: Ensemble
    curves: Ensemble
    tipping: float

    def shocks_at(self, threshold: str, weights: Floats | None = None) -> Floats:
        """By both degrees, the shock at one of `THRESHOLDS`: infinite if no shock tried reaches it.

        At the first a crisis becomes likelier than not. At the second the mean share in default
        passes `tipping`. With `weights`, a row of them over the draws, there is a table for each.
        """
        grid, defaults = self.curves.grid, self.curves.defaults
        values, level = defaults / grid.calibration.banks, self.tipping
        if threshold == THRESHOLDS[0]:
            values, level = in_crisis(defaults, grid.calibration.banks, grid.crisis) * 1.0, 0.5
        means = values.mean(axis=0) if weights is None else np.tensordot(weights, values, 1)
        after = np.maximum((means > level).argmax(axis=-1), 1)
        low, high = (
            np.take_along_axis(means, at[..., None], -1)[..., 0] for at in (after - 1, after)
        )
        part = np.clip((level - low) / np.where(high > low, high - low, np.inf), 0, 1)
        shocks = grid.shocks[after - 1] + part * np.diff(grid.shocks)[after - 1]
        return np.where(means[..., -1] > level, shocks, np.inf)

    def margins_at(self, threshold: str) -> Floats:
        """Half of the 95% interval of `shocks_at`, by resampling the draws."""
        grid, draws = self.curves.grid, len(self.curves.defaults)
        if draws == 1:
            return np.ones(self.curves.defaults.shape[1:3])  # it could be any share of the loans
        stream = np.random.default_rng(grid.seed)
        weights = stream.multinomial(draws, np.full(draws, 1 / draws), 200) / draws
        shocks = np.minimum(self.shocks_at(threshold, weights), grid.shocks[-1])
        return np.asarray(1.96 * shocks.std(axis=0))

    def heights(self) -> tuple[float, Floats]:
        """The shock nearest the paper's largest, and the share in default by draw and degrees."""
        grid = self.curves.grid
        at = np.abs(grid.shocks - LARGEST_SHOCK).argmin()
        return grid.shocks[at], self.curves.defaults[..., at] / grid.calibration.banks

    def thresholds(self) -> pd.DataFrame:
        grid = self.curves.grid
        degrees = [grid.interbank_degrees.tolist(), grid.firm_degrees.tolist()]
        pairs = pd.MultiIndex.from_product(degrees, names=[f"{layer}_degree" for layer in LAYERS])
        found = pd.DataFrame({name: self.shocks_at(name).ravel() for name in THRESHOLDS}, pairs)
        return found.replace(np.inf, np.nan).reset_index()

    def connectivity(self) -> pd.DataFrame:
        """Risk against each layer's degree, averaged over the other's."""
        parts = []
        for layer in LAYERS:
            degrees, risk = self.maps.risk_by(layer)
            axes = [[layer], degrees.tolist(), self.maps.grid.shocks.tolist()]
            cells = pd.MultiIndex.from_product(axes, names=["layer", "degree", "shock"])
            parts.append(pd.DataFrame({"risk": risk.mean(axis=0).ravel()}, cells))
        return pd.concat(parts).reset_index()
