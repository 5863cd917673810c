"""The rankings of systemic importance, and how far they agree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from knockon.api.choices import descriptions
from knockon.display.numbers import fixed
from knockon.report import wording
from knockon.report.document import Block, Points, Table
from knockon.report.wording import Kind, joined, score, sentence

if TYPE_CHECKING:
    from knockon.report.facts import Facts

_MOST_COMPARED = 7
_AMPLIFIED = (
    " In this, its linear form, high leverage can amplify any distress, so that even small "
    "institutions score highly."
)


def account(facts: Facts) -> str:
    if not facts.headline_scores:
        return "No stored score ranks the institutions by systemic importance."
    main = facts.headline_scores[0]
    ranks = facts.ranks[main].dropna().sort_values(kind="stable")
    # Those tied for last place are no leaders, however few stand above them.
    leaders = ranks.index[(ranks <= 3) & (ranks < ranks.max())]
    names, verb = joined(facts.names[leaders].tolist()), "is" if len(leaders) == 1 else "are"
    return sentence(f"For systemic importance, the highest by {score(main)[0]} {verb} {names}")


def blocks(facts: Facts) -> Iterator[Block]:
    stored = [str(name) for name in facts.ranks if name != "total_assets"]
    useful = facts.headline_scores
    if not stored:
        yield (
            "No scores are stored for this network, so the institutions are listed by size. "
            "The commands knockon centrality and knockon score add them."
        )
    if flat := [score(name)[0] for name in stored if name not in useful]:
        yield f"Left out, for giving every institution the same score: {joined(flat, 20)}."
    yield _rankings(facts, useful)
    compared = [*useful[:_MOST_COMPARED], *facts.ranks.filter(["total_assets"]).columns]
    if len(useful) > _MOST_COMPARED:
        others = [score(name)[0] for name in useful[_MOST_COMPARED:]]
        yield f"Only the workbook ranks by {joined(others, 20)}."
    if useful:
        yield Points("What the scores measure", [_meaning(facts, name) for name in useful])
    if len(compared) > 1 and len(facts.ranks) > 2:
        yield _agreement(facts.correlations.loc[compared, compared])


def _rankings(facts: Facts, useful: list[str]) -> Table:
    who = facts.positions.filter(["id", "country", "type", "total_assets", "lent", "borrowed"])
    # The latest run's states are among the results, and it may not be this report's run.
    states = [name for about in descriptions()["models"].values() for name in about.results]
    values = facts.scores.drop(columns=states, errors="ignore")
    values = values.filter(regex=r"^(?!default|run_id$|loss|expected_loss)(?!.*_after$)")
    rows = who.join(facts.ranks.add_suffix(" rank")).join(values)
    headings: dict[str, tuple[str, Kind]] = {}
    for name in map(str, values):
        heading, kind = wording.column(name)
        headings[name] = (heading, kind if kind in ("amount", "points") else "number")
    for name in map(str, facts.ranks):
        headings[f"{name} rank"] = (f"{score(name)[0]} rank", "rank")
        if name in values:
            money = facts.recipes.get(name, {}).get("risk") == "loss"
            headings[name] = (score(name)[0], "amount" if money else "number")
    if not useful:
        rows = rows.sort_values(["total_assets", "borrowed"], ascending=False)
        columns = ("id", "country", "lent", "borrowed", "total_assets")
        bar = "total_assets" if rows["total_assets"].count() else "borrowed"
        title, order = "The largest institutions", "largest first"
        return Table(title, rows, "Rankings", columns, 15, order, bar, bar, headings=headings)
    main, others = useful[0], [*useful[1:_MOST_COMPARED], "total_assets"]
    headings[f"{main} rank"] = ("Rank", "rank")
    return Table(
        f"Ranked by {score(main)[0]}",
        rows.sort_values([f"{main} rank", "total_assets"], ascending=[True, False]),
        "Rankings",
        (f"{main} rank", "id", main, *(f"{name} rank" for name in others)),
        most=15,
        order="highest first",
        bar=main,
        note="Rank 1 is the highest among those with that score, and = marks a tie.",
        headings=headings,
    )


def _meaning(facts: Facts, name: str) -> str:
    title, meaning = score(name)
    recipe = facts.recipes.get(name, {})
    if recipe.get("method") == "debtrank" and not recipe.get("single_hit"):
        meaning += _AMPLIFIED
    if recipe.get("shock"):
        meaning += " It was computed under a shock, given in the last section."
    if scored := facts.ranks[name].count() * facts.ranks[name].hasnans:
        meaning += f" Only {scored:,} of the {len(facts.ranks):,} institutions have it."
    return f"{title}: {meaning}"


def _agreement(correlations: pd.DataFrame) -> Table:
    titles = [score(str(name))[0] for name in correlations]
    note = "Spearman's rank correlation: 1 is the same order, 0 no relation, and below 0 reversed."
    values = correlations.to_numpy()
    pairs = np.where(np.triu(np.isfinite(values), 1), values, np.inf)
    if np.isfinite(pairs).sum() > 1:
        one, other = divmod(int(pairs.argmin()), len(titles))
        note += f" {titles[one]} and {titles[other]} agree least, at {fixed(pairs.min(), 2)}."
    rows = correlations.reset_index(drop=True)
    rows.insert(0, "score", titles)
    headings: dict[str, tuple[str, Kind]] = {
        str(name): (title, "correlation") for name, title in zip(correlations, titles, strict=True)
    }
    return Table("How far the scores agree", rows, "Agreement", note=note, headings=headings)
