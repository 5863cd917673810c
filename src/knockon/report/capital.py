"""Capital against requirements: the fall in the CET1 ratio, who breaches, and what is missing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from knockon.display.numbers import percent, points
from knockon.report import ratios
from knockon.report.document import Block, KeyFigure, Table
from knockon.report.wording import Kind, joined, sentence
from knockon.schema.errors import counted

if TYPE_CHECKING:
    from knockon.api.views import StoredRun
    from knockon.report.facts import Facts

BREACHES = ("below_minimum", "insolvent")
HEADINGS: dict[str, tuple[str, Kind]] = {
    "cet1_ratio_before": ("CET1 ratio before", "ratio"),
    "cet1_ratio_after": ("CET1 ratio after", "ratio"),
    "minimum_ratio": ("Minimum", "ratio"),
    "buffer_ratio": ("Minimum and buffers", "ratio"),
    "leverage_ratio_before": ("Leverage ratio before", "ratio"),
    "leverage_ratio_after": ("Leverage ratio after", "ratio"),
    "capital_status": ("Status", "term"),
    "capital_shortfall": ("Shortfall", "amount"),
    "depletion_bp": ("Fall in the ratio", "points"),
}
_MOST_BREACHES = 15


def banks(facts: Facts) -> pd.DataFrame:
    """Those that have a status and are not failed outright, the furthest below the line first."""
    rows = facts.others
    if "capital_status" not in rows:
        return rows[:0]
    rows = rows[rows["capital_status"].notna()]
    rows = rows.reindex(columns=list(dict.fromkeys([*rows, *HEADINGS])))
    rows = rows.assign(margin=rows["cet1_ratio_after"] - rows["minimum_ratio"])
    return rows.sort_values(["margin", "leverage_ratio_after"]).drop(columns="margin")


def finding(facts: Facts, run: StoredRun) -> str:
    """For a title; empty without CET1 ratios."""
    if run.waterfall.empty:
        return ""
    rows, (before, after) = banks(facts), run.waterfall["cet1_ratio"].iloc[[0, -1]]
    if before == after:
        text = f"The CET1 ratio stays at {percent(after)}"
    else:
        text = f"The CET1 ratio {'falls' if after < before else 'rises'} by "
        text += f"{points(1e4 * abs(before - after))} basis points, to {percent(after)}"
    if rows.empty:
        return text
    below, among = int(rows["capital_status"].isin(BREACHES).sum()), counted(len(rows), "bank")
    verb = "end below their" if below > 1 else "ends below its"
    return f"{text}, and {f'{below:,} of {among}' if below else 'no bank'} {verb} minimum"


def key_figures(facts: Facts, run: StoredRun) -> list[KeyFigure]:
    rows, found, other = banks(facts), [], "other " * any(facts.named)
    if len(run.waterfall):
        before, after = run.waterfall["cet1_ratio"].iloc[[0, -1]]
        label = "Others' CET1 ratio" if other else "CET1 ratio"
        found.append(KeyFigure(label, percent(after), f"from {percent(before)}"))
    if len(rows):
        below = rows["capital_status"].isin(BREACHES).sum()
        short = facts.unit.amount(rows["capital_shortfall"].sum())
        found += [
            KeyFigure(
                "Below the minimum", f"{below:,}", f"of {counted(len(rows), other + 'bank')}"
            ),
            KeyFigure("Capital shortfall", short, "to get back to the minimum"),
        ]
    return found


def waterfall(run: StoredRun) -> Iterator[Block]:
    if (steps := run.waterfall).empty:
        return
    gross = " The fall includes what the model does with no shock at all."
    yield ratios.waterfall(steps, gross * ("net_loss" in run.capital))
    level = steps["cet1_ratio"]
    start = level.shift().where(steps["change_bp"].notna(), 0.0)
    low, high = level.clip(upper=start), level.clip(lower=start)
    # Stacked bars grow away from zero, so one that crosses it is drawn in two parts.
    rows = steps[["label", "change_bp", "cet1_ratio"]].assign(
        foot=low.clip(lower=0) + high.clip(upper=0),
        above=high.clip(lower=0) - low.clip(lower=0),
        below=low.clip(upper=0) - high.clip(upper=0),
    )
    yield Table(
        "From the opening CET1 ratio to the closing one",
        rows,
        "Waterfall",
        most=0,
        chart=("waterfall", "foot", "above", "below"),
        headings={
            "label": ("Step", "text"),
            "change_bp": ("Change", "points"),
            "cet1_ratio": ("CET1 ratio", "ratio"),
            "foot": ("Foot of the bar", "ratio"),
            "above": ("Its length above zero", "ratio"),
            "below": ("Its length below zero", "ratio"),
        },
    )


def blocks(facts: Facts) -> Iterator[Block]:
    if (run := facts.cascade) is None or not facts.complete:
        return
    if run.capital.empty:
        yield "This run was stored without capital ratios. Repeat it to get them."
    if (rows := banks(facts)).empty:
        return
    weighted = rows[rows["cet1_ratio_after"].notna()]
    if facts.named.any():
        failed = joined(facts.names[facts.outcomes["id"][facts.named]].tolist())
        yield sentence(f"This section leaves out what the scenario fails outright: {failed}")
    if lacking := len(rows) - len(weighted):
        yield (
            f"With no risk-weighted assets, {counted(lacking, 'bank')} can be judged only on the "
            "leverage ratio, whose minimum is in Tier 1 capital."
        )
    yield from _breaches(rows, weighted, facts)
    if weighted.empty:
        return
    steps = run.waterfall[run.waterfall["change_bp"].notna()]
    channels = {
        f"depletion_{step}_bp": label
        for step, label in zip(steps["step"], steps["label"], strict=True)
        if f"depletion_{step}_bp" in weighted
    }
    felt = {name: label for name, label in channels.items() if weighted[name].any()}
    yield ratios.by_bank(weighted, felt, facts.names)
    ends = ("id", "country", "cet1_ratio_before", "cet1_ratio_after")
    rest = ("depletion_bp", "minimum_ratio", "buffer_ratio", "capital_status", "capital_shortfall")
    yield Table(
        "The largest falls in the CET1 ratio, by channel",
        weighted.sort_values("depletion_bp", ascending=False).filter([*ends, *channels, *rest]),
        "CET1 by bank",
        ("id", *ends[2:], *felt, "depletion_bp"),
        most=12 * bool(felt),
        order="largest fall first",
        chart=("bars", *channels),
        headings=HEADINGS | {name: (label, "points") for name, label in channels.items()},
    )


def _breaches(rows: pd.DataFrame, weighted: pd.DataFrame, facts: Facts) -> Iterator[Block]:
    failing = rows[rows["capital_status"] != "above_buffers"]
    failing = failing.assign(worse=failing["capital_status"].isin(BREACHES))
    failing = failing.sort_values(["capital_shortfall", "worse"], ascending=False)
    leverage = ("leverage_ratio_before", "leverage_ratio_after")
    shown = ("cet1_ratio_before", "cet1_ratio_after", "minimum_ratio", "buffer_ratio")
    if failing.empty:
        yield "No bank ends below its minimum" + (" or in its buffers." if len(weighted) else ".")
    by_leverage = leverage[1:] if len(weighted) else leverage
    yield Table(
        "Who breaches",
        failing.filter(["id", "country", *HEADINGS]).dropna(axis=1, how="all"),
        "Breaches",
        (
            *("id", "country", *shown),
            *(by_leverage if failing["cet1_ratio_after"].isna().any() else ()),
            *("capital_status", "capital_shortfall"),
        ),
        most=_MOST_BREACHES,
        order="largest shortfall first",
        summed="capital_shortfall",
        note="The shortfall is the capital needed to get back to the minimum. "
        + "That is Pillars 1 and 2: a bank in its buffers has no shortfall. " * bool(len(weighted))
        + "An insolvent bank has no equity left.",
        headings=HEADINGS,
    )
    if "leverage_shortfall" in weighted and (short := weighted["leverage_shortfall"]).any():
        alone = int(((short > 0) & ~weighted["capital_status"].isin(BREACHES)).sum())
        missing = counted(int((short > 0).sum()), "bank")
        yield (
            f"On the leverage ratio, the minimum is missed by {missing}, "
            f"with a Tier 1 shortfall of {facts.unit.amount(short.sum())}. Of those, "
            f"{f'{alone:,}' if alone else 'none'} {'meet' if alone > 1 else 'meets'} the CET1 "
            "minimum. The two shortfalls overlap, so do not add them."
        )
