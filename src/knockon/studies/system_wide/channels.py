"""What the four channels do together, against the sum of what each does alone (section 5.4)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from knockon.schema.system import Floats
from knockon.studies.system_wide.design import (
    CHANNEL_REGIMES,
    CHANNELS,
    DEFAULTS,
    JOINT,
    PRICE_IMPACT,
)
from knockon.studies.system_wide.evidence import Evidence, every
from knockon.studies.verdicts import Finding

RAISED, BASEL = CHANNEL_REGIMES
ALL = JOINT[-1]
USUAL = DEFAULTS[PRICE_IMPACT]


def amplification(curves: pd.DataFrame) -> pd.DataFrame:
    """The risk of channels together, over the sum of their risks apart, which is capped at 1.

    The ratio is missing where no channel brings a systemic event by itself. Risk is zero
    until a systemic event and then jumps, which can pass for amplification; and the sum counts the
    shock's own failures once for each channel. So the `contagion_*` columns compare plain mean
    shares of banks that fail after the shock.
    """
    rows = curves[curves["experiment"] == "channels"]
    rows = rows.assign(contagion=rows["all_defaults"] - rows["initial_defaults"])
    parts = []
    for regime, channels in product(CHANNEL_REGIMES, JOINT):
        lines = rows[rows["panel"] == regime].set_index(["value", "line"])
        risk, contagion = (lines[name].unstack("line") for name in ("systemic_risk", "contagion"))
        columns = {
            "regime": regime,
            "channels": channels,
            "together": risk[channels],
            "apart": risk[channels.split("+")].sum(axis=1).clip(upper=1),
            "contagion_together": contagion[channels],
            "contagion_apart": contagion[channels.split("+")].sum(axis=1),
        }
        parts.append(pd.DataFrame(columns).rename_axis("price_impact").reset_index())
    table = pd.concat(parts, ignore_index=True)
    return table.assign(
        excess=table["together"] - table["apart"],
        ratio=table["together"] / table["apart"].where(table["apart"] > 0),
    )


def _contagion(found: Evidence, regime: str, channels: str) -> tuple[Floats, Floats]:
    """The share that fail after the shock, together and summed apart: by point and network."""
    lines = found.lines("channels", regime, (channels, *channels.split("+")))
    initial = found.rows("channels", regime, channels)[["initial_defaults"]].to_numpy()
    return lines[0] - initial, np.minimum((lines[1:] - initial).sum(axis=0), 1 - initial)


def _against(together: Floats, apart: Floats) -> str:
    middle = len(together) // 2
    return ", and ".join(
        f"{together[n].mean():z.1%} against {apart[n].mean():z.1%} at {impact:.0%}"
        for n, impact in ((middle, USUAL), (-1, 2 * USUAL))
    )


def judged(found: Evidence) -> Iterator[Finding]:
    together, apart = _contagion(found, RAISED, ALL)
    excess, middle = together - apart, len(together) // 2
    yield Finding(
        "Channels together exceed the sum of each alone",
        "Figures 6 and 12",
        "About 80% against 20%, with 2.5 times the leverage buffer and a price impact of 5%",
        f"Contagion fails {_against(together, apart)}",
        found.between(excess[middle], found.bank, np.inf),
    )
    points = 100 * excess.mean(axis=1)
    yield Finding(
        "Illiquid markets amplify the other channels",
        "Figures 6 and 12",
        "Amplification is much smaller with no price impact than at 5%",
        f"Contagion exceeds the sum by {points[0]:+z.1f} points with no price impact, "
        f"{points[middle]:+z.1f} at 5%, and {points[-1]:+z.1f} at 10%",
        every(
            [
                not any(found.turns_back(excess[: middle + 1, None], 1)),
                found.between(excess[middle] - excess[0], found.bank, np.inf),
            ]
        ),
    )
    together, apart = _contagion(found, RAISED, "O+C")
    yield Finding(
        "Margin calls amplify fire sales",
        "Figures 6 and 12",
        "In relative terms more than any other pair, at a price impact of 5%",
        f"The two fail {_against(together, apart)}",
        found.between((together - apart)[middle], found.bank, np.inf),
    )
    alone = {name: found.at("channels", RAISED, name, USUAL) for name in CHANNELS}
    ranges = dict.fromkeys(CHANNELS, (0.0, 0.1)) | {"E": (0.1, 0.3)}
    yield Finding(
        "Alone, only exposure losses bring a systemic event",
        "Figure 6",
        "About 20% for E, and none for O, F or C, with 2.5 times the leverage buffer",
        ", ".join(f"{name} {row['systemic_risk']:.0%}" for name, row in alone.items()),
        every(found.risk_between(row["shares"], *ranges[name]) for name, row in alone.items()),
    )
    alone = {name: found.at("channels", BASEL, name, USUAL) for name in "OE"}
    yield Finding(
        "With Basel's buffers, fire sales or exposure losses alone bring down most banks",
        "Figure 13",
        "Each makes the system unstable, so together they can add little",
        ", ".join(f"{name} {row['systemic_risk']:.0%}" for name, row in alone.items()),
        every(found.risk_between(row["shares"], 0.5, 1) for row in alone.values()),
    )
    # The paper's system is saturated there, so it has nothing to compare.
    said = f"Contagion fails {_against(*_contagion(found, BASEL, ALL))}"
    yield Finding("Channels together and their sum, with Basel's buffers", None, None, said)
