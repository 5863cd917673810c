"""The claims of section 6 and appendix E, put to the sweeps of each requirement."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from knockon.schema.system import Floats
from knockon.simulation.models.optimising_banks.portfolio import Calibration
from knockon.studies import verdicts
from knockon.studies.optimising_banks.design import ASSUMED, FREE_SALES, VARIANTS
from knockon.studies.verdicts import Finding

LIQUIDITY, EQUITY = "liquidity_requirement", "equity_requirement"
RISK, INVESTED = "systemic_risk", "nonliquid_to_equity"
# Whether each measure rises (1) or falls (-1) as a requirement rises
_TRENDS = (
    (LIQUIDITY, RISK, "Systemic risk", -1),
    (LIQUIDITY, INVESTED, "Non-liquid assets / equity", -1),
    (LIQUIDITY, "rate", "Interbank rate", 1),
    (LIQUIDITY, "density", "Density", 1),
    (EQUITY, RISK, "Systemic risk", -1),
    (EQUITY, "rate", "Interbank rate", -1),
    (EQUITY, "interbank_share", "Interbank share", -1),
    (EQUITY, "density", "Density", -1),
)
_FLAT_FROM = 0.13
_MOST_SHOWN = 8
_LEVELS = "equity levels"
_OF_SHOCKS = ("hoarding", "shock_unit")


@dataclass(frozen=True)
class Sweeps:
    """One reading's results. With `exact`, its one draw has no sampling error.

    `by_policy` has a row for each variant and draw, and a column for each measure and level.
    """

    by_policy: Mapping[str, pd.DataFrame]
    rules: Calibration
    exact: bool

    def of(self, policy: str, measure: str = RISK, model: int = 1) -> pd.DataFrame:
        """By draw and level."""
        return pd.DataFrame(self.by_policy[policy].loc[VARIANTS[model - 1]][measure])

    def trend(self, by_draw: ArrayLike, way: int) -> bool | None:
        """A turn back by a tenth of the range is too large to overlook, even if it may be noise."""
        rows = np.asarray(by_draw)
        found = verdicts.trend(rows[0], way) if self.exact else verdicts.trend_over(rows, way)
        mean = way * rows.mean(axis=0)
        turns = found and (np.maximum.accumulate(mean) - mean).max() > np.ptp(mean) / 10
        return None if turns else found

    def exceeds(self, one: ArrayLike, other: ArrayLike) -> bool | None:
        return self.trend(np.column_stack([other, one]), 1)

    def between(self, least: float, most: float) -> Sweeps:
        """On these levels of the equity requirement alone."""
        table = self.by_policy[EQUITY]
        levels = table.columns.get_level_values("level")
        kept = table.loc[:, (levels >= least) & (levels <= most)]
        return replace(self, by_policy={**self.by_policy, EQUITY: kept})


def every(by_draw: pd.DataFrame, rules: Calibration, exact: bool) -> Iterator[Finding]:
    readings = _readings(by_draw, rules, exact)

    def judged(claim: Callable[[Sweeps], Finding], *skipped: str) -> Finding:
        """`skipped` are the first words of the readings that cannot bear on the claim."""
        others = {
            name: claim(sweeps).agrees
            for name, sweeps in readings.items()
            if not name.startswith((ASSUMED, *skipped))
        }
        found = claim(readings[ASSUMED])
        if found.agrees is None:
            found = replace(found, caveat="Our sampling error is too wide, or the grid too short.")
        return found.across(None, others)

    for policy, measure, label, way in _TRENDS:
        skipped = _OF_SHOCKS * (measure != RISK) + (_LEVELS,) * (policy != EQUITY)
        yield judged(partial(_trend, policy, measure, label, way, 1), FREE_SALES, *skipped)
    yield judged(_flattening, FREE_SALES, _LEVELS)
    yield judged(_slight_fall, FREE_SALES, *_OF_SHOCKS)
    yield judged(_larger_fall, FREE_SALES)
    yield judged(_trade_off, FREE_SALES, _LEVELS)
    yield judged(_aversion, FREE_SALES)
    yield judged(_swings)
    yield judged(_one_sided, FREE_SALES, *_OF_SHOCKS, _LEVELS, "variance_sign")
    fourth = partial(_trend, LIQUIDITY, RISK, "Model 4's risk", 1, 4)
    yield judged(fourth, "hoarding", _LEVELS, "variance_sign")
    yield _hoarding(readings)


def _readings(by_draw: pd.DataFrame, rules: Calibration, exact: bool) -> dict[str, Sweeps]:
    """With one more, on the only equity levels that the paper's text shows it to have tried."""
    # A draw is left out of a reading in which, at any level, some bank has no best portfolio.
    rows = by_draw.groupby(["reading", "draw"])["level"].transform("size")
    by_draw, keys = by_draw[rows == rows.max()], ["reading", "variant", "draw"]
    wide = {
        str(policy): part.drop(columns="policy").pivot(index=keys, columns="level")
        for policy, part in by_draw.groupby("policy")
    }
    found = {
        name: Sweeps({key: pd.DataFrame(t.loc[name]) for key, t in wide.items()}, rules, exact)
        for name in by_draw["reading"].unique()
    }
    levels = found[ASSUMED].of(EQUITY).columns.to_numpy(float)
    least = rules.equity_requirement
    most = levels[levels > _FLAT_FROM].min() if levels.max() > _FLAT_FROM else levels.max()
    if least < most and (least, most) != (levels.min(), levels.max()):
        name = f"{_LEVELS} of {100 * least:g}% to {100 * most:g}% alone"
        found[name] = found[ASSUMED].between(least, most)
    return found


def _curve(by_draw: pd.DataFrame, measure: str) -> str:
    mean, form = by_draw.mean(), ".1f" if measure == INVESTED else ".1%"
    if mean.empty:
        return "not on the grid"
    if len(mean) > _MOST_SHOWN:
        shown = {*mean.index[::2], mean.index[-1], mean.idxmax(), mean.idxmin()}
        mean = mean[mean.index.isin(shown)]
    points = zip(mean.index.to_numpy(float), mean, strict=True)
    return ", ".join(f"{value:{form}} at {100 * level:g}%" for level, value in points)


def _trend(policy: str, measure: str, label: str, way: int, model: int, on: Sweeps) -> Finding:
    by_draw = on.of(policy, measure, model)
    return Finding(
        f"{label} as the {policy.replace('_', ' ')} rises",
        "Table 3" if model == 1 else "Table 6",
        "rises" if way > 0 else "falls",
        _curve(by_draw, measure),
        on.trend(by_draw, way),
    )


def _flattening(on: Sweeps) -> Finding:
    risk = on.of(EQUITY)
    late = risk[[level for level in risk.columns.to_numpy(float) if level >= _FLAT_FROM]]
    return Finding(
        "Systemic risk past an equity requirement of 13%",
        "Table 3",
        "flat, which we take as within a tenth of its whole range",
        _curve(late, RISK),
        on.exceeds(_range(risk) / 10, _range(late)) if late.shape[1] > 1 else None,
    )


def _slight_fall(on: Sweeps) -> Finding:
    invested = on.of(EQUITY, INVESTED)
    first = invested.iloc[:, 0]
    return Finding(
        "Non-liquid assets / equity as the equity requirement rises",
        "Table 3",
        "falls only slightly, which we take as under a tenth",
        _curve(invested, INVESTED),
        on.exceeds(first / 10, _range(invested)) if invested.shape[1] > 1 else None,
    )


def _larger_fall(on: Sweeps) -> Finding:
    risks = [on.of(policy) for policy in (LIQUIDITY, EQUITY)]
    by_liquidity, by_equity = (risk.iloc[:, 0] - risk.min(axis=1, skipna=False) for risk in risks)
    return Finding(
        "The fall in systemic risk over each grid",
        "Table 3 and section 1",
        "larger by the liquidity requirement",
        f"liquidity {100 * by_liquidity.mean():.0f} points, equity {100 * by_equity.mean():.0f}",
        on.exceeds(by_liquidity, by_equity) if min(r.shape[1] for r in risks) > 1 else None,
    )


def _trade_off(on: Sweeps) -> Finding:
    """At equal cuts in risk, so that the verdict does not hang on how far each grid goes.

    Where liquidity does not cut that much, its cost is at least that at the end of its grid.
    """
    (liquidity, reached), (equity, by_equity) = (_costs(on, name) for name in (LIQUIDITY, EQUITY))
    agrees = on.exceeds(liquidity, equity) if by_equity else None
    texts = [
        f"{'' if sure else 'at least '}{costs.mean():.0%}"
        for costs, sure in ((liquidity, reached), (equity, by_equity))
    ]
    return Finding(
        "Investment given up to cut systemic risk by a quarter",
        "Table 3 and section 6",
        "more by the liquidity requirement",
        f"liquidity {texts[0]}, equity {texts[1]}",
        agrees if agrees or reached else None,
    )


def _costs(on: Sweeps, policy: str) -> tuple[Floats, bool]:
    """Each draw's cost from the baseline up, and whether every draw reaches the cut."""
    risks, invested = (
        table.loc[:, table.columns >= getattr(on.rules, policy)].to_numpy()
        for table in (on.of(policy), on.of(policy, INVESTED))
    )
    below = risks < 0.75 * risks[:, :1]
    left = invested[:, -1].copy()
    for draw in np.flatnonzero(below.any(axis=1)):
        around = below[draw].argmax() - np.arange(2)
        left[draw] = np.interp(0.75 * risks[draw, 0], risks[draw, around], invested[draw, around])
    return 1 - left / invested[:, 0], bool(below.any(axis=1).all())


def _aversion(on: Sweeps) -> Finding:
    averse, neutral = (_over_both(on, model).mean(axis=1) for model in (1, 2))
    return Finding(
        "Systemic risk with risk aversion, over both grids",
        "Table 6 and section 5",
        "higher than without",
        f"{averse.mean():.1%} against {neutral.mean():.1%}",
        on.exceeds(averse, neutral),
    )


def _swings(on: Sweeps) -> Finding:
    first, *others = (
        (_range(on.of(LIQUIDITY, RISK, model)) + _range(on.of(EQUITY, RISK, model))) / 2
        for model in (1, 2, 3, 4)
    )
    return Finding(
        "Range of systemic risk in models 1 to 4",
        "Table 6",
        "widest in model 1, which we take as by a tenth or more",
        ", ".join(f"{100 * each.mean():.0f}" for each in (first, *others)) + " points",
        verdicts.all_of(on.exceeds(first, 1.1 * other) for other in others),
    )


def _one_sided(on: Sweeps) -> Finding:
    most = _over_both(on, 2, "intermediaries").max()
    claim = "Intermediaries among risk-neutral banks"
    return Finding(claim, "Appendix E", "0", f"{most:g}", bool(most == 0))


def _hoarding(readings: Mapping[str, Sweeps]) -> Finding:
    name = next(name for name in readings if name.startswith("hoarding"))
    own, other = (_over_both(readings[each], 1).mean() for each in (ASSUMED, name))
    return Finding(
        "Systemic risk and hoarding after the shock, over both grids",
        "Sections 3.5 and 5",
        None,
        f"{own:.1%}, and {other:.1%} with {name}",
        caveat="The paper gives no rule or figure for it. Ours can only add to risk.",
    )


def _over_both(on: Sweeps, model: int, measure: str = RISK) -> Floats:
    return np.hstack([on.of(policy, measure, model) for policy in (LIQUIDITY, EQUITY)])


def _range(by_draw: pd.DataFrame) -> Floats:
    return np.asarray(np.ptp(by_draw.to_numpy(), axis=1))
