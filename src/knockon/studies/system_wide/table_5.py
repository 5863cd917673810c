"""The paper's summary of its banks' ratios (table 5), and two ways to bring ours to it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import pandas as pd

Banks = Literal["all", "selected", "lowered"]
YEAR = 2018
# Each ratio's mean and standard deviation over banks.
STATED = pd.DataFrame(
    {
        "leverage_ratio": (0.055, 0.016),
        "adverse_leverage_ratio": (0.047, 0.016),
        "cet1_ratio": (0.153, 0.033),
        "adverse_cet1_ratio": (0.113, 0.035),
        "combined_buffer": (0.039, 0.011),
    },
    index=["mean", "deviation"],
)
# The paper has 42 of the 48 banks, and does not name them. Of all the ways to leave out six, this
# has the smallest worst gap from the ten figures above. Many others come almost as close.
LEFT_OUT = ("BE04", "DK07", "DE22", "IE24", "IE25", "SE44")
ASSUMPTIONS = {
    "selected": f"Without {', '.join(LEFT_OUT)}, the banks come closest to the paper's table 5.",
    "lowered": "Every bank's ratios are lowered alike, to the means of the paper's table 5.",
}


def ratios(banks: pd.DataFrame) -> pd.DataFrame:
    found = {"combined_buffer": banks["combined_buffer"]}
    for when in ("", "adverse_"):
        found[f"{when}leverage_ratio"] = banks[f"{when}tier1"] / banks[f"{when}leverage_exposure"]
        found[f"{when}cet1_ratio"] = banks[f"{when}cet1"] / banks[f"{when}rwa"]
    return pd.DataFrame(found)[STATED.columns]


def summary(banks: pd.DataFrame) -> pd.DataFrame:
    """In the layout of `STATED`."""
    found = ratios(banks)
    return pd.DataFrame({"mean": found.mean(), "deviation": found.std(ddof=0)}).T


def compared(samples: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The paper's figures, above those of each table of banks."""
    parts = {"the paper": STATED} | {name: summary(banks) for name, banks in samples.items()}
    return pd.concat(parts, names=["banks", "measure"]).reset_index()


def matched(reported: pd.DataFrame, banks: Banks) -> pd.DataFrame:
    if banks == "selected":
        return reported[~reported["id"].isin(LEFT_OUT)].reset_index(drop=True)
    return _lowered(reported) if banks == "lowered" else reported


def _lowered(reported: pd.DataFrame) -> pd.DataFrame:
    """Common equity goes until the leverage ratio fits, and RWA then fits the CET1 ratio."""
    banks, before = reported.copy(), ratios(reported)
    gap = before.mean() - STATED.loc["mean"]
    for when in ("", "adverse_"):
        taken = gap[f"{when}leverage_ratio"] * banks[f"{when}leverage_exposure"]
        banks[f"{when}tier1"] -= taken
        banks[f"{when}cet1"] -= taken
        ratio = f"{when}cet1_ratio"
        banks[f"{when}rwa"] = banks[f"{when}cet1"] / (before[ratio] - gap[ratio])
    return banks.assign(adverse_loss=(banks["tier1"] - banks["adverse_tier1"]).clip(lower=0))
