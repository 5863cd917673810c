"""Set each of the paper's findings beside the same comparison in this run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from knockon.schema.system import Floats
from knockon.simulation.models.system_wide.model import FAILURES
from knockon.studies.system_wide import channels
from knockon.studies.system_wide.design import RATIOS_ALONE, SIZES
from knockon.studies.system_wide.evidence import Evidence, every, opposite, some
from knockon.studies.verdicts import Finding, within

# Figure 17's bound on systemic risk. Under it, we also take a system to be stable.
STABLE = 0.1
# Figure 4's take-off at 1.2 times the scenario, give or take a step of our grid.
TAKE_OFF = (1.0, 1.5)
_MARGINS = "from 0.5% to 5% above"


def judged(found: Evidence) -> list[Finding]:
    parts = (_overlay, _tripled, _constraints, _non_banks, channels.judged, _use, _size)
    return [finding for part in parts for finding in part(found)]


def targets_at_basel(found: Evidence) -> Finding:
    said = (
        f"{_order(found, _MARGINS, found.lines('targets', f'{failure}, Basel'), 1)[0]} ({failure})"
        for failure in FAILURES
    )
    return Finding("Aiming further above Basel's buffers", None, None, ". ".join(said))


def _means(lines: Floats) -> str:
    return ", ".join(f"{mean:.0%}" for mean in lines.mean(axis=(1, 2)))


def _order(found: Evidence, label: str, lines: Floats, sign: int) -> tuple[str, bool | None]:
    """What we find of an order among lines, and whether it holds."""
    said, turns = f"{_means(lines)} of banks fail {label}", found.turns_back(lines, sign)
    if any(turns):
        means = sign * lines.mean(axis=2)
        most = 100 * (np.maximum.accumulate(means) - means)[:, turns].max()
        said += (
            f"; it turns back at {sum(turns)} of {len(turns)} points, by up to {most:.0f} points"
        )
    return said, found.ordered(lines, sign)


def _overlay(found: Evidence) -> Iterator[Finding]:
    full, half = (found.at("overlay", "disorderly", None, scale) for scale in (1, 0.5))
    doubled = max(2 * full["initial_defaults"] - 1e-9, found.bank)
    yield Finding(
        "The microprudential test understates risk",
        "Figure 3",
        "About 10% of banks fail in the scenario alone, and many times that with contagion",
        f"{full['microprudential']:.0%} alone, and {full['systemic_risk']:.0%} with contagion",
        found.between(full["shares"], doubled, np.inf),
    )
    both = np.concatenate([found.lines("overlay", n) for n in FAILURES])
    yield Finding(
        "Disorderly liquidation is worse than contagion-free resolution",
        "Figure 3",
        "About 90% against 10% at half the scenario",
        *_order(found, "in the two cases", both, -1),
    )
    yield Finding(
        "A mild shock is enough to bring down most banks",
        "Figure 3",
        "About 90% at half the scenario",
        f"{half['systemic_risk']:.0%}, with an event in {half['probability']:.0%} of networks",
        found.risk_between(half["shares"], 0.5, 1),
    )
    rows = found.rows("overlay", "contagion-free")
    added = both[1] - rows[["initial_defaults"]].to_numpy()
    most = int(added.mean(axis=1).round(9).argmax())
    yield Finding(
        "Even with resolution, banks' defences bring down others",
        "Figure 3",
        "About 10% against none at half the scenario",
        f"They add up to {100 * added[most].mean():z.0f} points, at a multiple of "
        f"{rows['value'].iloc[most]:g}",
        some(found.between(each, found.bank, np.inf) for each in added),
    )


def _tripled(found: Evidence) -> Iterator[Finding]:
    basel, tripled = (_take_off(found, f"disorderly{n}") for n in ("", ", CET1 buffer x3"))
    yield Finding(
        "Tripling the CET1 buffer delays instability to 1.2 times the scenario",
        "Figure 4",
        "Risk takes off at 1.2, against the smallest shock with Basel's buffer",
        f"It takes off {_range(*tripled)}; with Basel's, {_range(*basel)}",
        every([within(tripled[0] + 1e-9, tripled[1], *TAKE_OFF), basel[0] < tripled[0]]),
    )
    rows = found.rows("overlay", "contagion-free, CET1 buffer x3")
    yield Finding(
        "With resolution, a tripled CET1 buffer almost removes risk",
        "Figure 4",
        "Almost none, up to twice the scenario",
        f"At most {rows['systemic_risk'].max():.0%}",
        _stable(found, rows),
    )


def _stable(found: Evidence, rows: pd.DataFrame) -> bool | None:
    return every(found.risk_between(shares, 0, STABLE) for shares in rows["shares"])


def _take_off(found: Evidence, panel: str) -> tuple[float, float]:
    """The multiples between which risk first stands over 10 points above the shock's own."""
    rows, calm, sure = found.rows("overlay", panel), 0.0, True
    for value, shares, alone in rows[["value", "shares", "microprudential"]].to_numpy():
        near = found.risk_between(shares, 0, alone + STABLE)
        if near is False:
            return calm, value
        sure = sure and bool(near)
        calm = value if sure else calm
    return calm, np.inf


def _range(low: float, high: float) -> str:
    return f"between {low:g} and {high:g}" if np.isfinite(high) else f"after {low:g}, if at all"


def _constraints(found: Evidence) -> Iterator[Finding]:
    lines = found.lines(
        "constraints", names=("all constraints", "no CET1 ratio", "no leverage ratio")
    )
    yield Finding(
        "The leverage ratio binds before the CET1 ratio",
        "Figures 10 and 11",
        "Dropping the CET1 ratio changes almost nothing; dropping leverage cuts risk sharply",
        f"{_means(lines)} of banks fail with both, without the CET1 ratio, and without leverage",
        every([found.alike(lines[:2]), found.ordered(lines[[0, 2]], -1)]),
    )
    rows = found.rows("overlay")
    yield Finding(
        "Solvency drives the results, and liquidity does not",
        "Footnotes 43 and 65",
        "Support from a central bank would have no bearing on the findings",
        f"At most {rows['illiquid_defaults'].max():.1%} of banks fail as illiquid, in figures 3 "
        "and 4",
        every(found.between(each, -np.inf, found.bank) for each in rows["illiquid_shares"]),
    )


def _non_banks(found: Evidence) -> Iterator[Finding]:
    for sector, paper in (("Funds", "Modestly"), ("Hedge funds", "Modestly, and less than funds")):
        lines = found.lines("non_banks", names=("banks", f"with {sector.lower()}"))
        added = ", ".join(f"{100 * each:+z.1f}" for each in (lines[1] - lines[0]).mean(axis=1))
        yield Finding(
            f"{sector} add to risk",
            "Figure 5",
            paper,
            f"By {added} points: with Basel's buffers, twice the leverage buffer, and twice the "
            "CET1 buffer",
            found.ordered(lines, 1, modest=True),
        )


def _use(found: Evidence) -> Iterator[Finding]:
    label = "from 0% to 100% usable"
    for panel in ("contagion-free", *(f"{ratio}, disorderly" for ratio in RATIOS_ALONE)):
        yield Finding(
            f"Risk falls as buffers become usable ({panel})",
            "Figure 7" if panel == "contagion-free" else "Figure 14",
            "For any shock or price impact",
            *_order(found, label, found.lines("usability", panel), -1),
        )
    lines = found.lines("lcr_usability")
    yield Finding(
        "The usability of the LCR makes no difference",
        "Figure 15",
        "None, or barely any",
        f"{_means(lines)} of banks fail {label}; the widest gap is "
        f"{100 * np.ptp(lines.mean(axis=2), axis=0).max():.0f} points",
        found.alike(lines),
    )
    yield Finding(
        "Risk rises as banks aim further above their buffers",
        "Figure 16",
        "With disorderly liquidation, and a tripled leverage buffer",
        *_order(found, _MARGINS, found.lines("targets", "disorderly, leverage"), 1),
    )


def _size(found: Evidence) -> Iterator[Finding]:
    figures = (("Figure 8", "shock"), ("Figure 17", "price impact"))
    for ratio in ("CET1", "leverage"):
        for (experiment, (_, sizes)), (figure, axis) in zip(SIZES.items(), figures, strict=True):
            label = f"at {', '.join(f'{size:g}' for size in sizes)} times"
            yield Finding(
                f"Risk falls as the {ratio} buffer grows, for any {axis}",
                figure,
                "With either kind of failure",
                *_order(found, label, found.lines(experiment, ratio), -1),
            )
    rows = found.rows("buffer_size_by_price_impact", "CET1 buffer, disorderly")
    by_size = {str(size): each for size, each in rows.groupby("line", sort=False)}
    alone = [size for size, each in by_size.items() if each["microprudential"].max() <= STABLE]
    enough = {size: _stable(found, each) for size, each in by_size.items()}
    highest = ", ".join(f"{each['systemic_risk'].max():.0%}" for each in by_size.values())
    yield Finding(
        "The microprudential test asks for too small a buffer",
        "Figure 17",
        "Basel's CET1 buffer keeps risk under 10% alone, but not with contagion",
        f"{alone[0] if alone else 'Over x4'} is enough alone. With contagion, risk reaches "
        f"{highest} at 1, 2, 3, 4 times",
        opposite(enough[alone[0]]) if alone else None,
    )
    yield Finding(
        "With contagion, the CET1 buffer must more than double",
        "Figure 17",
        "Three times is the first to keep risk under 10%, up to a price impact of 10%",
        f"Risk reaches {highest} at 1, 2, 3, 4 times",
        every([opposite(enough["x2"]), enough["x3"]]),
    )
