"""The baseline of the experiments, and the other readings of what the paper leaves open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from knockon.schema.system import Floats
from knockon.simulation.models.optimising_banks import OptimisingBanks
from knockon.simulation.models.optimising_banks.portfolio import SIGNS, Calibration, UnboundedError
from knockon.studies.optimising_banks.economy import Economy
from knockon.studies.optimising_banks.risk import Exposed
from knockon.studies.optimising_banks.sample import Sample

ASSUMED = "as assumed"
FREE_SALES = "free sales in models 3 and 4"
SHOCK_UNITS = ("percent", "billion")
# Appendix E's models 1 to 4.
VARIANTS = ("benchmark", "risk neutral", "no fire sales", "risk neutral, no fire sales")
# From 0.3 to 0.36, table 2's interbank share is a likely draw. The paper's intermediaries swell
# that share, so its banks' deposits may have been larger still.
_DEPOSIT_SHARES = (0.3, 0.4)
# A shock of 0.05 is 5 billion, in the built-in banks' EUR million.
_HUNDRED_BILLION = 1e5


@dataclass(frozen=True, eq=False)
class Design:
    """Every experiment varies one thing in this, and keeps its random numbers.

    `model` says how banks respond to a shock. With `free_sales`, models 3 and 4 let banks sell at
    a price that does not move, and so keep section 3.6's test of default.
    """

    sample: Sample
    rules: Calibration
    shocks: Floats
    model: OptimisingBanks
    seed: int
    shock_unit: str = SHOCK_UNITS[0]
    free_sales: bool = False

    def economy(self, draw: int = 0, **changes: Any) -> Economy:
        return self.economies([draw], **changes)[0]

    def economies(self, draws: Sequence[int], **changes: Any) -> list[Economy]:
        return Economy.several(self.sample, replace(self.rules, **changes), self.seed, draws)

    def bounded(self, draws: Sequence[int], **changes: Any) -> dict[int, Economy]:
        """By draw, leaving out any in which some bank has no best portfolio."""
        try:
            return dict(zip(draws, self.economies(draws, **changes), strict=True))
        except UnboundedError:
            apart = (self.bounded([draw], **changes) for draw in draws if len(draws) > 1)
            return {draw: economy for each in apart for draw, economy in each.items()}

    def exposed(self, economy: Economy, model: OptimisingBanks | None = None) -> Exposed:
        held = economy.held.nonliquid
        base = held if self.shock_unit == SHOCK_UNITS[0] else _HUNDRED_BILLION
        return Exposed.of(economy, np.minimum(self.shocks * base, held), model or self.model)

    def outcome(self, economy: Economy) -> dict[str, float]:
        return {"systemic_risk": self.exposed(economy).risks().mean(), **economy.measures()}

    def variants(self) -> dict[str, tuple[Calibration, OptimisingBanks]]:
        """Only model 1 hoards: risk-neutral banks have no wish to, and it harms only by sales."""
        neutral = replace(self.rules, risk_aversion=0.0, variance_sign=SIGNS[0])
        selling = replace(self.model, hoarding=0.0)
        calm = replace(selling, liquidation_discount=0.0, sales=self.free_sales)
        cases = ((self.rules, self.model), (neutral, selling), (self.rules, calm), (neutral, calm))
        return dict(zip(VARIANTS, cases, strict=True))

    def other_portfolios(self) -> dict[str, Design]:
        """The readings under which banks choose differently, each named by its setting."""
        lacking = self.sample.figures["deposits"].isna().any()
        found = {
            f"deposit_share={share:g}": self.with_deposits(share)
            for share in _DEPOSIT_SHARES
            if lacking and share != self.sample.deposit_share
        }
        sign = _other(SIGNS, self.rules.variance_sign)
        rules = replace(self.rules, variance_sign=sign)
        return found | {f"variance_sign={sign}": replace(self, rules=rules)}

    def other_responses(self, built_in: bool) -> dict[str, Design]:
        """The readings that change only what a shock does."""
        hoarding = 0.0 if self.model.hoarding else 1.0
        model = replace(self.model, hoarding=hoarding)
        found = {f"hoarding={hoarding:g}": replace(self, model=model)}
        if built_in:
            unit = _other(SHOCK_UNITS, self.shock_unit)
            found[f"shock_unit={unit}"] = replace(self, shock_unit=unit)
        return found | {FREE_SALES: replace(self, free_sales=True)}

    def with_deposits(self, share: float) -> Design:
        return replace(self, sample=replace(self.sample, deposit_share=share))


def _other(pair: tuple[str, str], one: str) -> str:
    return pair[1 - pair.index(one)]
