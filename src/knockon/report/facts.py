"""Everything that a report is made from, read at one moment."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon.display.numbers import Unit
from knockon.report import wording
from knockon.schema.fingerprints import ABOUT
from knockon.schema.system import Provenance

if TYPE_CHECKING:
    from knockon.api.views import Picture, StoredRun, Summary, Views

_MOST_NODES = 150
_LARGEST = 60
_MOST_LINKS = 180


@dataclass(frozen=True)
class Facts:
    """`institutions`, `positions`, `scores` and `ranks` have a row for each, by id."""

    about: Summary
    positions: pd.DataFrame
    exposures: pd.DataFrame
    scores: pd.DataFrame
    ranks: pd.DataFrame
    correlations: pd.DataFrame
    recipes: dict[str, dict[str, Any]]
    pictures: list[Picture]
    runs: pd.DataFrame
    run: StoredRun | None
    outcomes: pd.DataFrame
    causes: pd.DataFrame
    institutions: pd.DataFrame
    sales: pd.DataFrame | None = None
    revisions: pd.DataFrame | None = None

    @cached_property
    def unit(self) -> Unit:
        about = self.about.provenance
        largest = self.positions[["total_assets", "lent", "borrowed"]].max().max()
        currency, unit = (text and wording.short(text) for text in (about.currency, about.unit))
        return Unit.of(currency, unit, largest)

    @cached_property
    def names(self) -> pd.Series[str]:
        return wording.names_of(self.positions)

    @cached_property
    def named(self) -> pd.Series[bool]:
        """Which of the outcomes are of an institution that the scenario fails outright."""
        failed = self.run.parameters["shock"].get("fail", ()) if self.run else ()
        return self.outcomes.get("id", pd.Series()).isin(failed)

    @property
    def others(self) -> pd.DataFrame:
        return self.outcomes[~self.named]

    @property
    def cascade(self) -> StoredRun | None:
        """The run, if it has one outcome: it finished, on one network, with one shock."""
        return self.run if self.run and self.run.totals else None

    @property
    def distribution(self) -> StoredRun | None:
        """The run, if it is over many draws or networks."""
        return self.run if self.run and len(self.run.summary) else None

    @property
    def complete(self) -> bool:
        """Whether the run still has every outcome: a deleted institution takes its own along."""
        return bool(self.cascade and self.cascade.headline)

    @property
    def outdated(self) -> bool:
        """Whether the data has changed since the run. The report then shows only the run."""
        return self.run is not None and not self.run.current

    @property
    def headline_scores(self) -> list[str]:
        """The stored scores that tell institutions apart."""
        return [str(n) for n in self.ranks if n != "total_assets" and self.ranks[n].max() > 1]


def gather(views: Views, name: str, key: str | None) -> Facts:
    about, runs, positions = views.summary(name), views.runs(name), views.positions(name)
    if key is None and len(runs):
        key = runs["id"].iloc[-1]
    run = None if key is None else views.run(name, key)
    outcomes = causes = pd.DataFrame()
    if run:
        outcomes, causes = views.outcomes(name, run.id), views.causes(name, run.id)
        if not run.current:
            alone = _of_the_run_alone(views, about, runs, run)
            return replace(alone, sales=views.sales(name, run.id))
        extra = positions.filter(["id", "state", "total_assets"])
        outcomes = outcomes.astype({"id": "str"}).merge(extra, on="id", how="left")
    scores = wording.scores_among(about.results)
    ranks, correlations = views.rankings(name, scores)
    ids = pd.Index(positions["id"]).rename(None)
    return Facts(
        about,
        positions.set_axis(ids),
        views.exposures(name),
        views.institutions(name).filter(about.results).set_axis(ids),
        ranks.set_axis(ids),
        correlations,
        views.recipes(name),
        _pictures(views, about, run),
        runs,
        run,
        outcomes,
        causes,
        views.institutions(name).set_axis(ids),
        views.sales(name, run.id) if run else None,
        views.database.revisions(),
    )


def _of_the_run_alone(views: Views, about: Summary, runs: pd.DataFrame, run: StoredRun) -> Facts:
    """With nothing of today's data but the columns that are still as the run saw them."""
    name, none = about.name, pd.DataFrame()
    outcomes, causes = (
        views.outcomes(name, run.id).astype({"id": "str"}),
        views.causes(name, run.id),
    )
    state, today = views.freshness(name, run.id), views.institutions(name)
    columns = ["id", "name", "state", "total_assets"]
    who = today[["id", *(c for c in columns[1:] if c in today and state.kept("institutions", c))]]
    who = who.reindex(columns=[*columns, "lent", "borrowed"]).astype({"name": "str"})
    if not state.kept(ABOUT, ""):
        about = replace(about, provenance=Provenance())
    outcomes = outcomes.merge(who[["id", "state", "total_assets"]], on="id", how="left")
    who = who.set_axis(pd.Index(who["id"]).rename(None))
    return Facts(about, who, none, none, none, none, {}, [], runs, run, outcomes, causes, none)


def _pictures(views: Views, about: Summary, run: StoredRun | None) -> list[Picture]:
    """The institutions or, if they are too many to draw, their groups and then the largest."""
    if about.layers.empty:
        return []
    draw = partial(views.network, about.name, most_links=_MOST_LINKS)
    drawn = run.id if run and run.totals else None
    first = draw(run=drawn, most_nodes=_MOST_NODES)
    return [first] if first.group == "none" else [first, draw(group="none", most_nodes=_LARGEST)]
