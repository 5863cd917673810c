"""What the service and the reports show of a dataset. Each answer is of one moment."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from knockon.analytics import rankings
from knockon.analytics.picture import Picture as Picture
from knockon.analytics.picture import exposures, picture, positions
from knockon.api import choices
from knockon.api.database import Database
from knockon.api.moments import Moments
from knockon.queries import runner
from knockon.schema.descriptions import Channel, Description, ResultColumn
from knockon.schema.errors import InputError
from knockon.schema.reconciliation import Reconciliation
from knockon.schema.system import FinancialSystem, Provenance
from knockon.schema.vocabulary import chosen_layers
from knockon.simulation.runs import headline
from knockon.store import browsing, catalog, freshness, parts
from knockon.store.freshness import Freshness
from knockon.store.values import Rows as Rows

# A share of the losses that only rounding explains.
_NOISE = 1e-12
_CHANGED = "The data has changed since this run: these may not be the links that it ran on."
_TOTALS = ("defaults", "loss", "shock_loss", "contagion_loss")


@dataclass(frozen=True)
class Summary:
    """`columns` are the numeric ones that were loaded, and `results` what analyses have added."""

    name: str
    provenance: Provenance
    reconciliation: Reconciliation
    layers: pd.DataFrame
    assets: list[str]
    institutions: int
    countries: list[str]
    types: list[str]
    columns: list[str]
    results: list[str]
    latest_run: str | None
    loaded: Any = None
    loaded_by: str | None = None


@dataclass(frozen=True)
class StoredRun:
    """`current` says that the data is still what it read, and `notice` says so if that is in doubt.

    `channels` splits the total loss. `summary` is that of a Monte Carlo run or an ensemble.
    `capital` and `headline` are a Result's `totals` and `headline`. `waterfall` is the fall in
    the CET1 ratio of the banks that the scenario does not fail outright. Each is empty if the
    run has none.
    """

    id: str
    model: str
    parameters: dict[str, Any]
    seed: int
    version: str
    created: Any
    converged: bool
    current: bool
    notes: list[str]
    totals: dict[str, float]
    history: pd.DataFrame
    channels: pd.DataFrame
    prices: pd.DataFrame
    summary: pd.DataFrame
    reconstruction: dict[str, Any] | None
    capital: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    waterfall: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    headline: str = field(default="", kw_only=True)
    by: str | None = None
    fingerprint: str | None = None
    notice: str | None = None
    description: Description = field(kw_only=True)

    def sentences(self, outcomes: pd.DataFrame, amount: Callable[[float], str]) -> list[str]:
        """The `headline`, with the names in these outcomes and amounts as `amount` writes them."""
        system = dict(self.capital.iloc[0]) if len(self.capital) else {}
        return headline.sentences(outcomes, system, self.parameters, amount)


class Views:
    """Answers are kept until their dataset changes, and shared: do not alter them."""

    def __init__(self, database: Database) -> None:
        self.database, self._connection = database, database._connection
        self.whole = Moments(self._connection).whole

    def datasets(self) -> pd.DataFrame:
        return self.whole(None, self.database.datasets, "datasets")

    def entry(self, name: str) -> catalog.Entry:
        return self.whole(name, lambda: catalog.entry(self._connection, name), "entry")

    def ids(self, name: str) -> frozenset[str]:
        return self.whole(name, lambda: browsing.ids(self._connection, name), "ids")

    def summary(self, name: str) -> Summary:
        def read() -> Summary:
            entry, dataset = self.entry(name), self.database.dataset(name)
            runs, who = self.runs(name), self.institutions(name)
            finished = runs["id"][runs["defaults"].notna()]
            return Summary(
                name,
                entry.provenance,
                dataset.reconciliation(),
                runner.run(self._connection, "layers", name, {}, write=False),
                browsing.asset_classes(self._connection, name),
                len(who),
                sorted(set(who.get("country", pd.Series()).dropna())),
                sorted(set(who["type"])),
                [key for key in who.select_dtypes("number").columns if key not in entry.results],
                entry.results,
                finished.iloc[-1] if len(finished) else None,
                *browsing.loaded(self._connection, name),
            )

        return self.whole(name, read, "summary")

    def institutions(self, name: str) -> pd.DataFrame:
        def read() -> pd.DataFrame:
            return browsing.institutions(self._connection, self.entry(name))

        return self.whole(name, read, "institutions")

    def institution(self, name: str, key: str) -> dict[str, Any]:
        return self.whole(name, lambda: browsing.institution(self._connection, name, key))

    def contracts(self, name: str, key: str) -> Rows:
        return self.whole(name, lambda: browsing.contracts(self._connection, name, key))

    def network(
        self, name: str, layers: Sequence[str] = (), run: str | None = None, **options: Any
    ) -> Picture:
        """`analytics.picture.picture` describes the options."""

        def read() -> Picture:
            outcomes = self.outcomes(name, run) if run else None
            if outcomes is not None and outcomes.empty:
                raise InputError(f"The run {run} has no outcomes, so no cascade to draw.")
            if outcomes is not None and "defaulted" not in outcomes:
                raise InputError(f"The run {run} has many outcomes, so no one cascade to draw.")
            drawn = picture(self._system(name), chosen_layers(layers), outcomes=outcomes, **options)
            if run and not self.run(name, run).current:
                return replace(drawn, notes=(_CHANGED,))
            return drawn

        return self.whole(name, read, ("network", tuple(layers), run, *options.items()))

    def positions(self, name: str) -> pd.DataFrame:
        return self.whole(name, lambda: positions(self._system(name)), "positions")

    def exposures(self, name: str) -> pd.DataFrame:
        return self.whole(name, lambda: exposures(self._system(name)), "exposures")

    def rankings(self, name: str, scores: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Ranks under total assets and those of `scores` that have values, and correlations."""

        def read() -> tuple[pd.DataFrame, pd.DataFrame]:
            values = self.institutions(name).filter(list(scores))
            values = values.join(self.positions(name)["total_assets"]).dropna(axis=1, how="all")
            return (values, pd.DataFrame()) if values.empty else rankings.compare(values)

        return self.whole(name, read, ("rankings", *scores))

    def recipes(self, name: str) -> dict[str, dict[str, Any]]:
        """The parameters of each stored score, and of the "reconstruction"."""
        return self.whole(name, lambda: browsing.recipes(self._connection, name), "recipes")

    def runs(self, name: str) -> pd.DataFrame:
        return self.whole(name, lambda: self.database.dataset(name).runs(), "runs")

    def run(self, name: str, run: str) -> StoredRun:
        def read() -> StoredRun:
            facts = browsing.run(self._connection, name, run)
            by_round = {c: facts.get(f"{c}_by_round", []) for c in ("defaults", "contagion_loss")}
            about = _described(facts)
            return StoredRun(
                description=about,
                **{key: facts[key] for key in ("id", "model", "seed", "version", "created")},
                parameters=json.loads(facts["parameters"]),
                converged=facts["converged"],
                current=self.freshness(name, run).current,
                notice=self.freshness(name, run).notice,
                by=facts.get("by"),
                fingerprint=facts.get("fingerprint"),
                notes=facts.get("warnings", facts["notes"]),
                totals={key: facts[key] for key in _TOTALS if key in facts},
                history=pd.DataFrame(by_round).rename_axis("round").reset_index(),
                channels=_channels(self.outcomes(name, run), about),
                prices=browsing.prices(self._connection, name, run),
                summary=pd.DataFrame(json.loads(facts.get("summary", "[]"))),
                reconstruction=json.loads(facts.get("reconstruction", "null")),
                **_answer(facts, self.outcomes(name, run), about),
            )

        return self.whole(name, read, ("run", run))

    def freshness(self, name: str, run: str) -> Freshness:
        def read() -> Freshness:
            facts, revision = browsing.run(self._connection, name, run), self.entry(name).revision
            return freshness.of(facts, revision, partial(self._system, name))

        return self.whole(name, read, ("freshness", run))

    def outcomes(self, name: str, run: str) -> pd.DataFrame:
        """With each one's name, country and type, unless those have changed since the run."""

        def read() -> pd.DataFrame:
            rows = browsing.outcomes(self._connection, name, run)
            return rows.assign(**self._blanked(name, run, "name", "country", "type"))

        return self.whole(name, read, ("outcomes", run))

    def causes(self, name: str, run: str, key: str | None = None) -> pd.DataFrame:
        """A row's `kind` is its channel's, and its `share` is of that kind."""

        def read() -> pd.DataFrame:
            if key is not None:
                self.institution(name, key)
            rows = browsing.causes(self._connection, name, run, key)
            rows = rows.assign(**self._blanked(name, run, "name"))
            channels = self.run(name, run).description.channels
            kinds = {each: channels[each].kind for each in channels}
            rows["kind"] = rows["channel"].map(kinds).fillna("loss")
            if (rows["kind"] != "loss").any():
                totals = rows.groupby(["id", "kind"])["amount"].transform("sum")
                rows["share"] = rows["amount"] / totals
            return rows

        return self.whole(name, read, ("causes", run) if key is None else None)

    def sales(self, name: str, run: str) -> pd.DataFrame | None:
        """Each sale, with its `share` of its asset's; None if the run does not record them."""

        def read() -> pd.DataFrame | None:
            names = self.outcomes(name, run).set_index("id")["name"]
            if (rows := browsing.sales(self._connection, name, run)) is None:
                return None
            rows.insert(1, "name", rows["id"].map(names))
            totals = rows.groupby("asset")["amount"].transform("sum")
            return rows.assign(share=rows["amount"] / totals)

        return self.whole(name, read, ("sales", run))

    def _blanked(self, name: str, run: str, *columns: str) -> dict[str, None]:
        state = self.freshness(name, run)
        return dict.fromkeys(each for each in columns if not state.kept("institutions", each))

    def _system(
        self, name: str, terms: Collection[str] | None = (), part: Mapping[str, Any] | None = None
    ) -> FinancialSystem:
        key = None if part else ("system", None if terms is None else tuple(terms))
        read = partial(parts.again, self._connection, name, terms, part)
        return self.whole(name, lambda: read().system, key)


def _described(facts: dict[str, Any]) -> Description:
    """The model's description; if it is not installed, the one that the run recorded."""
    about = choices.model(facts["model"])
    if about.name in choices.descriptions()["models"] or "description" not in facts:
        return about
    kept = json.loads(facts["description"])
    return Description(
        about.name,
        kept["title"],
        f"{kept['summary']} It is not installed here.".strip(),
        results={**about.results, **{k: ResultColumn(**v) for k, v in kept["results"].items()}},
        channels={name: Channel(**each) for name, each in kept["channels"].items()},
        causes=kept["causes"],
    )


def _answer(facts: dict[str, Any], outcomes: pd.DataFrame, about: Description) -> dict[str, Any]:
    if "defaults" not in facts:
        return {}
    groups = json.loads(facts.get("totals", "[]"))
    capital = pd.DataFrame(
        [{k: math.nan if v is None else v for k, v in g.items()} for g in groups]
    )
    system, parameters = dict(capital.iloc[0]) if groups else {}, json.loads(facts["parameters"])
    # An institution that was deleted took its outcome along, and the rest would be miscounted.
    size = system.get("institutions", len(outcomes))
    if outcomes.empty or (len(outcomes), outcomes["defaulted"].sum()) != (size, facts["defaults"]):
        return {"capital": capital}
    return {
        "capital": capital,
        "waterfall": headline.waterfall(outcomes, system, parameters, about),
        "headline": " ".join(headline.sentences(outcomes, system, parameters)),
    }


def _channels(outcomes: pd.DataFrame, about: Description) -> pd.DataFrame:
    """The shock, then contagion by the model's own channels or else by when it came."""
    amounts = [name for name, column in about.results.items() if column.unit == "amount"]
    own = outcomes.filter(amounts).filter(regex="^loss_") if "defaulted" in outcomes else ()
    names = {name: str(name).removeprefix("loss_").replace("_", " ") for name in own} or {
        "first_round_loss": "first round of contagion",
        "later_loss": "later rounds",
    }
    names = {"shock_loss": "shock", **names}
    sums = outcomes.filter(list(names)).sum()
    if len(sums):
        sums["other"] = outcomes["loss"].sum() - sums.sum()
        sums = sums.mask(sums.abs() < _NOISE * sums.abs().sum(), 0.0)
        sums = sums if sums["other"] else sums.drop("other")
    return pd.DataFrame(
        {
            "channel": [names.get(name, name) for name in sums.index],
            "amount": sums.to_numpy("float64"),
            "label": [about.results[n].label if n in names else "Other" for n in sums.index],
        }
    )
