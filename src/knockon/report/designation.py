"""The designation tables: each bank's score, its bucket, and what drives them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from knockon.api import choices
from knockon.display.numbers import given_percent
from knockon.report.document import Block, Points, Table
from knockon.report.wording import Kind, heading, joined, short
from knockon.schema.errors import counted

if TYPE_CHECKING:
    from knockon.report.facts import Facts

_BASEL = "The buckets are Basel's for G-SIBs: from 130 basis points, each 100 wide."
_PERCENTILE = "The buckets are percentiles of these banks' own scores (Gurgone and Iori 2021)."
# For each regulatory score: the columns that designate, and the rule behind them.
_REGULATORY = {
    "gsib": (("gsib_bucket", "gsib_to_next_bucket"), _BASEL),
    "osii": (
        ("osii_designated", "osii_over_threshold"),
        "A bank is designated if its score reaches the threshold, under the EBA's guidelines.",
    ),
}
_BUFFERS = (
    "buffer_bucket",
    "buffer_to_next_bucket",
    "buffer_rate",
    "buffer_amount",
    "buffer_headroom",
)
_DRIVERS = "The drivers are the indicators that add most to the score, with their basis points."
_LISTED = 12


def blocks(facts: Facts) -> Iterator[Block]:
    who = facts.institutions
    used = who.get("buffer_score_name", pd.Series()).dropna()
    score, rule = (used.iloc[0], who["buffer_rule"].dropna().iloc[0]) if len(used) else ("", "")
    # Basel's buffers have the G-SIB buckets, so one table says it all.
    merged = (score, rule) == ("gsib_score", "basel")
    for family, (columns, how) in _REGULATORY.items():
        if (name := f"{family}_score") not in facts.scores or (merged and name == score):
            continue
        title = choices.column(name).label.removesuffix(" score")
        if who.get(f"{family}_partial", pd.Series()).any():
            how = "Indicators are missing, so these scores are partial and designate nobody."
        yield f"{title} scores. {how}"
        yield _table(facts, f"{title} designation", title, name, (*columns, f"{family}_drivers"))
    if "buffer_bucket" not in facts.scores:
        return
    rates, label = who["buffer_rate"], short(choices.column(score).label) if score else "a score"
    some = f"{(rates > 0).sum():,} of {counted(rates.count(), 'bank')}"
    yield f"Buffers are set by {label}, and {some} get one. {_rule(facts, rule)}"
    if rule == "percentile" and score.startswith(tuple(_REGULATORY)):
        warning = "These are not the regulatory buffers, which take rule=basel or rule=osii."
        yield Points("The rule is a paper's", [warning], caution=True)
    note = "Headroom is today's CET1 less the minimum, the combined buffer and this one."
    note *= bool(who.get("buffer_headroom", pd.Series()).count())
    drivers = ("gsib_drivers",) * merged
    yield _table(facts, "Buckets and buffers", "Buffers", score, (*_BUFFERS, *drivers), note)


def _rule(facts: Facts, rule: str) -> str:
    if rule != "osii":
        return _BASEL if rule == "basel" else _PERCENTILE
    recipe = next((each for each in facts.recipes.values() if "cutoffs" in each), {})
    steps = zip(recipe.get("cutoffs", ()), recipe.get("rates", ()), strict=True)
    given = joined([f"{given_percent(rate)} from {start:g}" for start, rate in steps], 20)
    return f"The buckets are those given for O-SIIs: {given}."


def _table(
    facts: Facts, title: str, sheet: str, score: str, columns: tuple[str, ...], note: str = ""
) -> Table:
    drivers = f"{score.removesuffix('_score')}_drivers"
    rows = facts.institutions.filter(["id", "country", score, *columns, drivers])
    order = score if score in rows else columns[0]
    rows = rows[rows[order].notna()].sort_values(order, ascending=False, kind="stable")
    described = choices.descriptions()
    headings: dict[str, tuple[str, Kind]] = {
        name: heading(about.results[name])
        for about in (*described["scores"].values(), described["analyses"]["buffers"])
        for name in rows.columns.intersection(list(about.results))
    }
    if score in rows and score not in headings:
        label, kind = heading(choices.column(score))
        headings[score] = (label, "number" if kind == "text" else kind)
    kind = headings.get(score, ("", "number"))[1]
    headings |= {
        "buffer_to_next_bucket": ("To the next bucket", kind),
        drivers: ("Drivers", "text"),
    }
    headings["buffer_rate"] = ("Buffer", "ratio")
    return Table(
        title,
        rows,
        sheet,
        ("id", "country", score, *columns),
        most=_LISTED,
        order="highest score first",
        note=f"{note} {_DRIVERS * (drivers in rows and drivers in columns)}".strip(),
        headings=headings,
    )
