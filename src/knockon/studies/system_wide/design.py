"""The curves of the paper's figures, and the other inputs with which they are run again."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from knockon.simulation.models.system_wide.model import FAILURES

SHOCK, PRICE_IMPACT = "scale", "price_impact"
# Table 2's default, which is half-way along each axis.
DEFAULTS = {SHOCK: 1.0, PRICE_IMPACT: 0.05}
AXES = {SHOCK: "by shock", PRICE_IMPACT: "by price impact"}
# Table 2 leaves the non-banks out.
BANKS_ONLY: Mapping[str, Any] = {"investment_funds": False, "hedge_funds": False}
CHANNELS = {"O": "overlapping_portfolios", "E": "exposure_loss", "F": "funding", "C": "collateral"}
JOINT = ("O+E", "O+F", "O+C", "E+F", "O+E+F+C")
# The size of the leverage buffer in figures 6 and 13.
CHANNEL_REGIMES = {"leverage buffer x2.5": 2.5, "Basel III": 1.0}
REGIMES = {
    "Basel III": {},
    "leverage buffer x2": {"leverage_buffer_size": 2.0},
    "CET1 buffer x2": {"cet1_buffer_size": 2.0},
}
SECTORS = {
    "banks": {},
    "with funds": {"investment_funds": True},
    "with hedge funds": {"hedge_funds": True},
    "with both": {"investment_funds": True, "hedge_funds": True},
}
CONSTRAINTS = {
    "all constraints": {},
    "no leverage ratio": {"leverage_constraint": False},
    "no CET1 ratio": {"cet1_constraint": False},
}
# What a bank that shrinks does with its last liquid assets. The first is the rule of the authors'
# code, and the second that of their text.
LIQUIDITY_RULES: Mapping[str, Mapping[str, Any]] = {
    "holds cash": {"hold_cash": True, "keep_lcr": False},
    "spends all": {"hold_cash": False, "keep_lcr": False},
    "stops selling": {"hold_cash": False, "keep_lcr": True},
}
# The rows of figure 14, and the constraint that each drops, as well as the LCR.
RATIOS_ALONE = {
    "CET1 ratio alone": "leverage_constraint",
    "leverage ratio alone": "cet1_constraint",
}
USABLE = {f"{share}% usable": share / 100 for share in range(0, 101, 25)}
# Figure 16 has the first. Its caption says that other sizes give the same finding.
TARGET_REGIMES = {"leverage buffer x3": 3.0, "Basel III": 1.0}
MARGINS = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05)
# The multiples of each buffer in figures 8 and 17.
SIZES = {
    "buffer_size": (SHOCK, (1.0, 2.0, 4.0)),
    "buffer_size_by_price_impact": (PRICE_IMPACT, (1.0, 2.0, 3.0, 4.0)),
}


@dataclass(frozen=True)
class Variant:
    """Another plausible input: settings of the generator, and of the model."""

    system: Mapping[str, Any] = field(default_factory=dict)
    model: Mapping[str, Any] = field(default_factory=dict)
    only_with_hedge_funds: bool = False


VARIANTS = {
    "ratios lowered to table 5": Variant({"banks": "lowered"}),
    "half the cash": Variant({"cash": 0.025}),
    "twice the cash": Variant({"cash": 0.1}),
    "half the interbank loans": Variant({"interbank": 0.5}),
    "twice the interbank loans": Variant({"interbank": 2.0}),
    "borrowing equal to lending": Variant({"borrowing": "lending"}),
    "twice the loans with borrowing equal to lending": Variant(
        {"interbank": 2.0, "borrowing": "lending"}
    ),
    "three times the equities and other securities": Variant(
        {"equities": 0.03, "other_securities": 0.03}
    ),
    # The paper keeps haircuts fixed (A.1.4.1). Its code has this slope whenever hedge funds act.
    "rising haircuts": Variant(model={"haircut_rise": 100.0}, only_with_hedge_funds=True),
    "no cash held back": Variant(model=LIQUIDITY_RULES["spends all"]),
}


@dataclass(frozen=True)
class Curve:
    """One line of a figure: the model's `settings`, as `axis` varies.

    `density` multiplies the number of steps along it; at 0 there is only table 2's default. A
    curve that is not `judged` bears on no verdict, so it is left out of the variants.
    """

    experiment: str
    panel: str
    line: str
    settings: Mapping[str, Any]
    axis: str = SHOCK
    density: int = 1
    judged: bool = True

    def values(self, points: int) -> list[float]:
        middle, steps = DEFAULTS[self.axis], self.density * (points - 1)
        return np.linspace(0, 2 * middle, steps + 1).round(12).tolist() if steps else [middle]


def curves() -> Iterator[Curve]:
    yield from _stress()
    yield from _channels()
    yield from _usability()
    yield from _buffers()


def _stress() -> Iterator[Curve]:
    """Figures 3 and 4, 10 and 11, and 5."""
    settings: Mapping[str, Any]
    for size, failure in product((1.0, 3.0), FAILURES):
        panel = failure if size == 1 else f"{failure}, CET1 buffer x3"
        settings = {"failure": failure, "cet1_buffer_size": size}
        yield Curve("overlay", panel, "system-wide", settings, density=2)
    for failure, (line, settings) in product(FAILURES, CONSTRAINTS.items()):
        yield Curve("constraints", failure, line, {"failure": failure, **settings})
    for panel, line in product(REGIMES, SECTORS):
        settings = {**REGIMES[panel], **SECTORS[line]}
        yield Curve("non_banks", panel, line, settings, density=0, judged=line != "with both")


def _channels() -> Iterator[Curve]:
    """Figures 6, 12 and 13. Only hedge funds get margin calls, so the non-banks must act."""
    for (panel, size), line in product(CHANNEL_REGIMES.items(), (*CHANNELS, *JOINT)):
        switches = {name: letter in line for letter, name in CHANNELS.items()}
        settings = {"leverage_buffer_size": size, **SECTORS["with both"], **switches}
        judged = line in (*CHANNELS, JOINT[-1]) or (line == "O+C" and size != 1)
        yield Curve("channels", panel, line, settings, PRICE_IMPACT, judged=judged)


def _usability() -> Iterator[Curve]:
    """Figures 7, 14 and 15."""
    resolved = {"failure": "contagion-free"}
    panels: list[tuple[str, str, Mapping[str, Any]]] = [("usability", "contagion-free", resolved)]
    for ratio, dropped in RATIOS_ALONE.items():
        alone = {dropped: False, "lcr_constraint": False}
        panels.append(("usability", f"{ratio}, disorderly", alone))
    panels.append(("lcr_usability", "contagion-free", resolved))
    for (setting, panel, fixed), axis, line in product(panels, (PRICE_IMPACT, SHOCK), USABLE):
        yield Curve(setting, f"{panel}, {AXES[axis]}", line, {**fixed, setting: USABLE[line]}, axis)


def _buffers() -> Iterator[Curve]:
    """Figures 16, 8 and 17."""
    settings: Mapping[str, Any]
    for (regime, size), failure, margin in product(TARGET_REGIMES.items(), FAILURES, MARGINS):
        settings = {"failure": failure, "leverage_buffer_size": size, "target_margin": margin}
        line, judged = f"{100 * margin:g}% above", failure == "disorderly" and size != 1
        yield Curve("targets", f"{failure}, {regime}", line, settings, PRICE_IMPACT, judged=judged)
    for experiment, (axis, sizes) in SIZES.items():
        for ratio, failure, size in product(("CET1", "leverage"), FAILURES, sizes):
            settings = {"failure": failure, f"{ratio.lower()}_buffer_size": size}
            yield Curve(experiment, f"{ratio} buffer, {failure}", f"x{size:g}", settings, axis)
