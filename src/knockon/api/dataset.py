"""One stored dataset, and the analyses that run on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from knockon.api import selecting
from knockon.queries import runner
from knockon.schema.errors import InputError, unknown
from knockon.schema.reconciliation import Reconciliation
from knockon.schema.selection import Names, Selection
from knockon.schema.system import FinancialSystem, Provenance
from knockon.schema.vocabulary import as_names, whole_number
from knockon.store import catalog, explanations, pulling, writeback
from knockon.store.connection import Connection
from knockon.store.recording import recording

if TYPE_CHECKING:
    from knockon.analytics.rescue.planning import Rescue
    from knockon.analytics.what_if.comparison import WhatIf
    from knockon.api.amending import Amendment
    from knockon.api.calls import Call
    from knockon.api.comparing import Comparison
    from knockon.api.ensembles import Ensemble
    from knockon.api.policies import Changes
    from knockon.loaders.corrections import Corrections
    from knockon.loaders.reading import PathLike, ReadOptions
    from knockon.schema.options import Options, Part
    from knockon.simulation.core.model import Model
    from knockon.simulation.runs.monte_carlo import Distribution
    from knockon.simulation.runs.reverse import Reverse
    from knockon.simulation.runs.stress import Result


class Dataset:
    """What `Database.load` and `Database.dataset` return."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self.name = name

    def __repr__(self) -> str:
        return f"<knockon.Dataset {self.name!r}>"

    @property
    def provenance(self) -> Provenance:
        """Its date, currency, unit, sources and assumptions."""
        return catalog.entry(self._connection, self.name).provenance

    def reconciliation(self) -> Reconciliation:
        """The rows that its load read, used and set aside, and its totals as loaded."""
        stored = catalog.entry(self._connection, self.name).reconciliation
        return Reconciliation.from_json(stored) if stored else self.pull().reconciliation()

    def pull(
        self,
        *,
        layers: Names = None,
        types: Names = None,
        countries: Names = None,
        ids: Names = None,
        **part: Unpack[Part],
    ) -> FinancialSystem:
        """The dataset, or a part of it, in memory.

        Balance sheets stay whole: a contract left out becomes an external asset or liability.
        `where`, `around`, `hops` and `subgraph` choose the part as they do for a run.
        """
        where = Selection.of(
            selecting.of(part), layers=layers, types=types, countries=countries, ids=ids
        )
        return selecting.alone(self._connection, self.name, where).system

    def export(
        self,
        path: PathLike,
        *,
        format: str | None = None,
        replace: bool = False,
        **part: Unpack[Part],
    ) -> list[Path]:
        """Write the native tables, and return the files written.

        `path` is one file if it ends in .xlsx or .graphml; otherwise a folder of files in `format`,
        "csv" or "parquet". Existing tables are overwritten only with `replace`. `part` is as for
        `pull`.
        """
        from knockon.loaders import writing

        system = selecting.to_export(self._connection, self.name, selecting.of(part))
        return writing.export(system, Path(path).expanduser(), format, replace)

    def amend(
        self,
        source: Corrections,
        name: str,
        *,
        why: str | None = None,
        **options: Unpack[ReadOptions],
    ) -> Amendment:
        """Store a revision with corrected rows, deleted rows, new columns or new tables.

        `source` is files, or DataFrames by table name. Each needs only the columns that identify
        a row, by id or LEI, and those to change. A column called `action` can say delete, add or
        replace. It is validated like a load. This dataset and its runs stay. Of a load's
        options it takes encoding, decimal, columns, values, keep and settings.
        """
        from knockon.api import amending

        return amending.amend(self, source, name, why, options)

    def revise(self, system: FinancialSystem, name: str, *, why: str) -> Dataset:
        """Store `system` as a new dataset that revises this one, whole or not at all.

        It is validated like a load. This dataset and its runs stay. `why` is kept on the link
        between the two, and among the new dataset's assumptions.
        """
        from knockon.api import revising

        seen = catalog.entry(self._connection, self.name)
        revising.revise(self._connection, seen, system, name, why)
        return Dataset(self._connection, name)

    def reconstruct(
        self,
        method: str = "max-entropy",
        *,
        seed: int = 0,
        settings: Mapping[str, Any] | None = None,
        rescale: bool = False,
    ) -> pd.DataFrame:
        """Estimate and store the loans and holdings that the totals imply; return the loans.

        `knockon.reconstruct` describes the arguments. The method may also be link-prediction.
        """
        from knockon.api import reconstructing

        return reconstructing.stored(self._connection, self.name, method, seed, settings, rescale)

    def ensemble(
        self,
        networks: int = 100,
        *,
        interval: float = 0.9,
        pool: Mapping[str, Sequence[Any]] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> Ensemble:
        """Redraws of the stored reconstruction. `knockon.ensemble` describes the arguments."""
        from knockon.api import ensembles

        return ensembles.stored(
            self._connection, self.name, networks, interval, pool, workers, scheduler
        )

    def centrality(
        self,
        layers: Names = None,
        *,
        measures: Names = None,
        seed: int = 0,
        exact: bool = False,
        **part: Unpack[Part],
    ) -> pd.DataFrame:
        """Score each institution with GDS, write the scores to the nodes and return them.

        Args:
            layers: The layers to add together; by default all. With layers named, the node
                properties get them as a suffix, such as `pagerank_loan_repo`.
            measures: Some of pagerank, degree, strength, eigenvector, betweenness, closeness
                and community; by default all.
            seed: For communities, and for betweenness where it is sampled.
            exact: Follow shortest paths from every institution, however large the network.
            **part: As for `pull`. The node properties then end in `_part`.
        """
        from knockon.analytics import centrality, projection

        seed = whole_number("seed", seed, least=0)
        gds = projection.client(self._connection)
        seen, chosen, suffix, parameters = selecting.network(
            self._connection, self.name, layers, selecting.of(part)
        )
        scores = centrality.compute(
            self._connection, gds, seen, chosen, as_names(measures), seed, exact
        )
        who = seen.system.institutions.filter(["id", "name"])
        properties = who[["id"]].join(scores.add_suffix(suffix))
        parameters |= {"seed": seed, "exact": exact}
        writeback.scores(self._connection, seen.entry, properties, parameters)
        return who.join(scores)

    def statistics(self, layers: Names = None, **part: Unpack[Part]) -> pd.DataFrame:
        """Density, paths, clustering, assortativity and tiering: a row for all layers, and each.

        With `layers`, one row for those together. Each institution's node gets `core`, true or
        false, with a suffix for the layers and the `part` as for `centrality`.
        """
        from knockon.analytics import structure

        seen, chosen, suffix, parameters = selecting.network(
            self._connection, self.name, layers, selecting.of(part)
        )
        table, core = structure.by_layer(seen.system, chosen, apart=suffix in ("", selecting.PART))
        properties = seen.system.institutions[["id"]].assign(**{f"core{suffix}": core})
        writeback.scores(self._connection, seen.entry, properties, parameters)
        return table

    def stress(self, model: Model | str | None = None, **options: Unpack[Options]) -> Result:
        """Run a contagion model, record the run and write default states to the nodes.

        `knockon.simulate` describes the arguments. A run that does not converge is recorded
        as such, leaves the nodes alone and raises ConvergenceError.
        """
        from knockon.api import calls, offline

        with calls.begun(self._connection, self.name, model, options) as call:
            return self._recorded(call, "stress", offline.run(call.system, call.given))

    def reverse_stress(
        self,
        model: Model | str | None = None,
        *,
        threshold: float = 0.05,
        most: float = 10.0,
        event: str = "default",
        count: int | None = None,
        **options: Unpack[Options],
    ) -> Reverse:
        """Find the smallest multiple of a scenario that is systemic, and record the run at it.

        `knockon.reverse_stress` describes the arguments.
        """
        from knockon.api import calls, offline

        own: dict[str, Any] = {"threshold": threshold, "most": most, "event": event, "count": count}
        with calls.begun(self._connection, self.name, model, options) as call:
            found = offline.reverse_stress(call.system, **own, **call.given)
        return replace(found, result=self._recorded(call, "reverse_stress", found.result, **own))

    def compare(self, models: Sequence[Model | str], **options: Unpack[Options]) -> Comparison:
        """Run one scenario under several models, as `knockon.compare` does. Nothing is stored."""
        from knockon.api import calls, comparing, plans

        call = calls.prepared(self._connection, self.name, plans.merged(None, options), models)
        return comparing.compare(call.system, models, **call.given)

    def what_if(
        self,
        changes: Changes,
        model: Model | str | None = None,
        *,
        save_as: str | None = None,
        **options: Unpack[Options],
    ) -> WhatIf:
        """Run a scenario without and with some changes. No run is stored.

        `save_as` keeps the changed system as a revision of that name. `knockon.what_if` describes
        the other arguments.
        """
        from knockon.api import plans, policies

        given = plans.merged(model, options)
        return policies.stored(self._connection, self.name, changes, given, save_as)

    def rescue(
        self,
        model: Model | str | None = None,
        *,
        budget: float | None = None,
        goal: str = "unpaid",
        time_limit: float = 60.0,
        **options: Unpack[Options],
    ) -> Rescue:
        """Find who should get how much. No run is stored.

        `knockon.rescue` describes the arguments.
        """
        from knockon.api import calls, plans, policies

        call = calls.prepared(self._connection, self.name, plans.merged(model, options))
        return policies.rescue(
            call.system, budget=budget, goal=goal, time_limit=time_limit, **call.given
        )

    def monte_carlo(
        self,
        model: Model | str | None = None,
        *,
        draws: int = 1000,
        grid: Mapping[str, Sequence[Any]] | None = None,
        level: float = 0.99,
        workers: int | None = None,
        scheduler: str | None = None,
        **options: Unpack[Options],
    ) -> Distribution:
        """Run a model over random shocks and a grid of parameters, and record the run.

        `knockon.monte_carlo` describes the arguments. Without a grid, each institution's
        `default_probability` and `expected_loss` are written to its node.
        """
        from knockon.api import calls, offline
        from knockon.simulation.runs import monte_carlo

        own: dict[str, Any] = {"draws": draws, "grid": grid, "level": level}
        with calls.begun(self._connection, self.name, model, options, grid) as call:
            result = offline.monte_carlo(
                call.system, workers=workers, scheduler=scheduler, **own, **call.given
            )
        facts = call.facts("monte_carlo", monte_carlo.facts(result), **own)
        with recording(self._connection, call.seen.entry, facts) as run:
            run.add_results(result.institutions)
            if not grid:
                run.set_on_nodes(result.institutions.drop(columns="name", errors="ignore"))
        return replace(result, id=run.id)

    def score(
        self,
        method: str,
        model: Model | str | None = None,
        *,
        denominators: PathLike | Mapping[str, float] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """Score systemic importance, write the scores to the nodes and return them.

        `knockon.score` describes the arguments.
        """
        from knockon.api import calls, plans, scoring
        from knockon.simulation.runs.runner import Runner

        given = plans.merged(model, options)
        model = given.get("model") or scoring.SCORES[method].model
        call = calls.prepared(self._connection, self.name, given, [model])
        found = scoring.compute(
            call.system, method, call.given, denominators, Runner(workers, scheduler)
        )
        table, properties = found.table(), found.who[["id"]].join(found.values)
        replaced = tuple(found.method.results)
        writeback.scores(self._connection, call.seen.entry, properties, found.parameters, replaced)
        return table

    def buffers(self, score: str, settings: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Give each bank a capital buffer by its bucket of a score, and write that to the nodes.

        `score` is a stored score, such as "debtrank", or a loaded column. `settings` takes
        `rule`, which is percentile, basel or osii, and `cutoffs`, `rates`, `raise_requirement`,
        `spacing` and `risk_weight`. `stress(buffers=True)` then applies the buffers.
        """
        from knockon.analytics.buffers import BUFFERS, EVIDENCE, buffers
        from knockon.schema.settings import checked

        given = checked(buffers, settings or {})
        seen, system = self._with_scores([score], EVIDENCE)
        found = buffers(system, system.figure(score), score, **given)
        found = system.institutions.filter(["id"]).join(found)
        parameters = {"score": score, **given}
        writeback.scores(self._connection, seen, found, parameters, tuple(BUFFERS.results))
        return system.institutions.filter(["id", "name", score]).join(found.drop(columns="id"))

    def rankings(self, scores: Names = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each institution's rank under several scores, and their Spearman correlations.

        `scores` are stored scores or loaded columns; by default, the main score of each method
        that has been run.
        """
        from knockon.analytics import rankings
        from knockon.api.scoring import HEADLINES

        stored = catalog.entry(self._connection, self.name).results
        names = list(as_names(scores)) or [name for name in HEADLINES if name in stored]
        if not names:
            raise InputError(
                f"There are no scores to compare: first run `knockon score {self.name}`."
            )
        institutions = self._with_scores(names)[1].institutions
        ranks, correlations = rankings.compare(institutions[names])
        return institutions.filter(["id", "name"]).join(ranks), correlations

    def runs(self) -> pd.DataFrame:
        """A row for each recorded run, oldest first."""
        return writeback.runs(self._connection, catalog.entry(self._connection, self.name).name)

    def query(
        self, query: str, parameters: Mapping[str, Any] | None = None, *, write: bool = False
    ) -> pd.DataFrame:
        """Run Cypher, or a named query, with this dataset's name in `$dataset`."""
        return runner.run(self._connection, query, self.name, parameters or {}, write)

    def _recorded(self, call: Call, analysis: str, result: Result, **arguments: Any) -> Result:
        from knockon.simulation.runs import causes, stress

        facts = call.facts(analysis, stress.facts(result), **arguments)
        with recording(self._connection, call.seen.entry, facts) as run:
            if stress.finished(result):
                rows = result.institutions
                run.set_states(
                    rows, [n for n, column in result.description.results.items() if column.on_node]
                )
                run.add_results(rows)
                if result.prices is not None:
                    run.add_prices(result.prices, result.sales)
                explanations.write(
                    run,
                    rows,
                    result.causes,
                    causes.asset_channels(result.description),
                )
        return stress.require_converged(replace(result, id=run.id))

    def _with_scores(
        self, names: Sequence[str], also: Sequence[str] = ()
    ) -> tuple[catalog.Entry, FinancialSystem]:
        seen = pulling.pull(self._connection, self.name, terms=())
        system = pulling.with_results(self._connection, seen, list(dict.fromkeys([*names, *also])))
        numeric = system.institutions.select_dtypes("number").columns
        for name in set(names).difference(numeric):
            others = [result for result in seen.entry.results if result not in names]
            raise unknown("numeric score or column", name, [*others, *numeric])
        return seen.entry, system
