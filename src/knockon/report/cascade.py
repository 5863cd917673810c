"""A run with one outcome: who defaults, in which round, and what is lost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from knockon.display.numbers import percent
from knockon.report import capital, drawing, prices
from knockon.report.document import Block, KeyFigure, Table
from knockon.report.wording import heading, joined, sentence
from knockon.schema.errors import counted

if TYPE_CHECKING:
    from knockon.api.views import StoredRun
    from knockon.report.facts import Facts

_LISTED = 15
_LOSSES = ("equity_before", "shock_loss", "contagion_loss", "equity_after")


def lead(facts: Facts, run: StoredRun) -> tuple[str, list[KeyFigure]]:
    """What is failed outright counts in none of these: its loss is its own assets."""
    rows, amount, named = outcomes(facts)[~facts.named], facts.unit.amount, any(facts.named)
    failed, among = rows[rows["defaulted"]], counted(len(rows), "other " * named + "institution")
    assets, equity, lost = failed["total_assets"].sum(), rows["capital"].sum(), rows["gone"].sum()
    first = [KeyFigure("Defaults", f"{len(failed):,}", f"of {among}")]
    last = [
        KeyFigure("Loss from contagion", amount(rows["contagion_loss"].sum()), "beyond the shock")
    ]
    if len(run.waterfall):
        figures = [*capital.key_figures(facts, run), *first]
    else:
        figures = [
            *first,
            KeyFigure(
                "Assets in default", _share(assets, rows["total_assets"].sum()), amount(assets)
            ),
            KeyFigure("Equity lost", _share(lost, equity), f"{amount(lost)} of {amount(equity)}"),
            *last,
        ]
    if "net_loss" in rows:
        calm, already = facts.outcomes, rows["baseline_defaulted"].astype(bool)
        net = amount(rows["net_loss"].sum())
        added = counted(int((rows["defaulted"] & ~already).sum()), "default")
        title = (
            f"With no shock at all the model gives "
            f"{counted(int(calm['baseline_defaulted'].sum()), 'default')} and losses of "
            f"{amount(calm['baseline_loss'].sum())}; the scenario adds {added} and {net}"
        )
        own = KeyFigure("Net loss" + " to others" * named, net, "what the scenario adds")
        figures = [replace(each, detail=f"{each.detail}, not net") for each in figures]
        return title + " to others" * named, [own, *figures[:3]]
    if named:
        who = facts.names[facts.outcomes["id"][facts.named]]
        cause = f"{who.iloc[0]} fails" if len(who) == 1 else f"{len(who):,} institutions fail"
        cause += " on top of the shock" * bool(rows["shock_loss"].any())
        fate = f"{len(failed):,} of them default" if len(failed) > 1 else "1 of them defaults"
        fate = fate if len(failed) else "none of them defaults"
        return f"If {cause}, the others lose {amount(rows['loss'].sum())} and {fate}", figures
    return capital.finding(facts, run) or _defaults(failed, among), figures


def _defaults(failed: pd.DataFrame, among: str) -> str:
    later = int((failed["default_round"] > 0).sum())
    if len(failed) > 1:
        spread = f"{later:,}" if later else "none"
        return f"{len(failed):,} of {among} default, {spread} of them through contagion"
    if len(failed):
        return f"1 of {among} defaults, {'through' if later else 'before any'} contagion"
    return f"There are no defaults among {among}"


def account(facts: Facts, run: StoredRun) -> str:
    rows = outcomes(facts)
    said = run.sentences(rows.assign(name=rows["id"].map(facts.names)), facts.unit.amount)
    failed = rows[rows["defaulted"]].sort_values("total_assets", ascending=False)
    if already := int(((failed["equity_before"] <= 0) & (failed["default_round"] == 0)).sum()):
        verb = "was" if already == 1 else "were"
        said.append(f"Of those that default, {already:,} {verb} insolvent before the shock.")
    if len(later := failed[failed["default_round"] > 0]):
        last, names = int(later["default_round"].max()), joined(facts.names[later["id"]].tolist())
        when = "In the first round" if last == 1 else f"By round {last:,}"
        said.append(sentence(f"{when}, contagion brings down {names}"))
    return " ".join(said)


def rounds(facts: Facts) -> Iterator[Block]:
    if (run := facts.cascade) is None:
        return
    rows, history = outcomes(facts).drop(columns=["capital", "gone"]), run.history
    about = run.description
    rows["default_cause"] = rows["default_cause"].replace(dict(about.causes))
    headings = {name: heading(each) for name, each in about.results.items()}
    headings["default_cause"] = (headings["default_cause"][0], "text")
    history = history.assign(new=history["defaults"].diff().fillna(history["defaults"]).astype(int))
    if len(history) > 1 and (history["contagion_loss"].any() or history["new"][1:].any()):
        yield drawing.rounds(history, facts.unit)
    else:
        yield "Nothing spreads beyond the shock."
    yield Table(
        "Defaults and losses by round",
        history[["round", "new", "defaults", "contagion_loss"]],
        "Rounds",
        most=0,
        bar="new",
        note="Round 0 is the shock.",
        headings={
            "new": ("New defaults", "count"),
            "defaults": ("Defaults so far", "count"),
            "contagion_loss": ("Loss from contagion so far", "amount"),
        },
    )
    failed = rows[rows["defaulted"]].sort_values("total_assets", ascending=False)
    # In a long list, the order of rounds would hide every default but those of the shock.
    yield Table(
        "Institutions that default",
        failed if len(failed) > _LISTED else failed.sort_values("default_round", kind="stable"),
        columns=("id", "default_round", "default_cause", *_LOSSES),
        most=_LISTED,
        order="largest in total assets first",
        summed="loss",
        note="Losses run to the end of the cascade, so they include those taken after default.",
        headings={"default_round": ("Round", "count"), "default_cause": headings["default_cause"]},
    )
    yield Table(
        "The survivors that are hit hardest",
        rows[~rows["defaulted"] & (rows["loss"] > 0)].sort_values("equity_lost", ascending=False),
        columns=("id", *_LOSSES, "equity_lost"),
        most=8,
        order="by the share of equity lost",
        summed="loss",
        bar="equity_lost",
    )
    yield Table("Every institution's outcome", rows, "Outcomes", most=0, headings=headings)


def losses(facts: Facts) -> Iterator[Block]:
    if (run := facts.cascade) is None:
        return
    channels, total = run.channels, run.totals["loss"]
    channels = channels.assign(channel=channels["label"]).drop(columns="label")
    if total > 0 and (channels["amount"] >= 0).all():
        channels = channels.assign(share=channels["amount"] / total)
    yield Table(
        "Losses by channel",
        channels,
        "Channels",
        bar="amount",
        note=f"They add up to {facts.unit.amount(total)}. That counts a defaulter's losses beyond "
        "its equity, and again the part of them that its lenders bear, so it can exceed the equity "
        "lost, which stops at zero for each institution."
        + " The shock includes the own assets of what fails outright."
        * bool(facts.named.any()),
        headings={"channel": ("Channel", "text")},
    )
    yield from prices.blocks(run)
    yield from prices.sellers(facts, run)


def outcomes(facts: Facts) -> pd.DataFrame:
    """With the `capital` that each had, and what is `gone` of it: neither goes below zero."""
    rows = facts.outcomes.dropna(axis=1, how="all").drop(columns="name", errors="ignore")
    rows = rows.assign(
        total_assets=facts.outcomes["total_assets"].astype("float64"),
        default_round=facts.outcomes["default_round"].astype("Int64"),
        default_cause=facts.outcomes["default_cause"].astype("str"),
    )
    had = rows["equity_before"].clip(lower=0)
    gone = had - rows["equity_after"].clip(lower=0)
    return rows.assign(capital=had, gone=gone, equity_lost=gone / had.where(had > 0))


def _share(part: float, whole: float) -> str:
    return percent(part / whole) if whole > 0 else "\N{EN DASH}"
