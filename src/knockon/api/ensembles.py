"""Stress runs, scores and Monte Carlo over many redrawn networks."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, Unpack

import numpy as np
import pandas as pd

from knockon.analytics import asking, intervals
from knockon.analytics.intervals import Intervals
from knockon.analytics.reconstruction import Recipe, coverage
from knockon.analytics.reconstruction.matching import Links
from knockon.analytics.reconstruction.pool import Axes, Pool
from knockon.api import offline, plans, repeated_notes, scoring
from knockon.loaders.reading import PathLike
from knockon.schema.errors import InputError, KnockonError
from knockon.schema.options import Options
from knockon.schema.system import FinancialSystem, Floats, rows_in
from knockon.schema.vocabulary import choose, whole_number
from knockon.simulation.core.case import STORED_BUFFERS
from knockon.simulation.core.model import Model
from knockon.simulation.runs import monte_carlo, stress
from knockon.simulation.runs.runner import Outcome, Runner, Shared, Task

if TYPE_CHECKING:
    from knockon.api.calls import Call
    from knockon.store.connection import Connection

log = logging.getLogger(__name__)

Found = TypeVar("Found")

# The results of a stress run that `whom_to_ask` takes, and their columns by institution.
_ASKED = {"contagion_loss": "contagion_loss", "loss": "loss", "defaults": "defaulted"}
_ASKED |= {"capital_shortfall": "capital_shortfall"}


class Ensemble:
    """Networks that all meet the same totals, drawn as they are needed.

    Get one from `knockon.ensemble` or `Dataset.ensemble`. Results do not depend on the number of
    workers. Those of a dataset's ensemble are stored.
    """

    def __init__(
        self,
        system: FinancialSystem,
        recipe: Recipe,
        pool: Axes | None,
        networks: int,
        interval: float,
        runner: Runner,
        home: tuple[Connection, Call] | None = None,
    ) -> None:
        self.networks = whole_number("The number of networks", networks, least=2)
        if not isinstance(interval, float) or not 0 < interval < 1:
            raise InputError(
                f"The interval must be between 0 and 1, such as 0.9, not {interval!r}."
            )
        self.interval = interval
        self._pool = Pool.of(system, recipe, pool, self.networks)
        self._runner, self._home = runner, home

    def __repr__(self) -> str:
        return f"<Ensemble of {self.networks:,} networks by {'; '.join(self._pool.choices)}>"

    def network(self, number: int) -> FinancialSystem:
        """One of the networks. Number 0 is what `reconstruct` gives for the same seed."""
        if whole_number("The network", number, least=0) >= self.networks:
            raise InputError(f"The networks are numbered from 0 to {self.networks - 1}.")
        return self._pool.network(number)

    def links(self) -> pd.DataFrame:
        """Each estimated loan's `probability`, which is the share of networks that have it, and
        the `mean`, `low`, `median` and `high` of its amount, with 0 where it is absent.

        Reported contracts are left out, and so are pairs that no network links.
        """
        tasks = [(self._pool, number) for number in range(self.networks)]
        networks = list(self._runner.map(_loans, tasks, "Redrawing"))
        if not any(len(each[0]) for each in networks):
            raise InputError("No loans are estimated, only holdings.")
        _told(self._caveats())
        return intervals.of_links(networks, self._pool.blanks(0).system.ids, self.interval)

    def diagnostics(self) -> pd.DataFrame:
        """For the method bayesian: each watched `quantity` with its `r_hat`, its
        `effective_draws`, and whether by those the chains have `mixed`."""
        return self._pool.diagnostics()

    def stress(self, model: Model | str | None = None, **options: Unpack[Options]) -> Intervals:
        """The same shock on every network. `knockon.simulate` describes the arguments."""
        given = self._given(model, options)
        results, heard = self._each(partial(_stress, given))
        first, outcomes = results[0], [each.institutions for each in results]
        systems = pd.concat([each.totals[:1] for each in results], ignore_index=True)
        rows, summary, networks = intervals.of_stress(outcomes, systems, self.interval)
        rows = first.institutions.filter(["id", "name"]).join(rows)
        shares = self._shares(networks[summary["measure"]].to_numpy("float64"))
        notes = _told([*heard, *self._caveats(), *self._verdict(shares, summary["measure"])])
        if self._pooled:
            networks = networks.assign(choice=self._pool.labels)
        parameters = first.parameters | self._parameters()
        facts = {
            "model": first.model,
            "parameters": parameters,
            "seed": first.seed,
            "converged": all(each.converged for each in results),
            "notes": list(notes),
            "summary": json.dumps(summary.to_dict("records")),
        }
        summary, run = summary.assign(**shares), self._record("stress", given, facts, rows)
        return Intervals(first.model, parameters, first.seed, rows, summary, networks, notes, run)

    def score(
        self,
        method: str,
        model: Model | str | None = None,
        *,
        denominators: PathLike | Mapping[str, float] | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """The mean `score` and its `rank`, with `low`, `median`, `high`, `best_rank` and
        `worst_rank`, and an interval for each component. A pool adds `choice_share`, the share of
        the score's variance that lies between its choices. `knockon.score` describes the arguments.
        """
        given = self._given(model, options)
        results, heard = self._each(partial(_score, method, given, denominators))
        first, values = results[0], [each.values for each in results]
        rows = first.who.join(intervals.of_scores(values, self.interval, self._pool.labels))
        shares = {"choice_share": rows["choice_share"].mean()} if self._pooled else {}
        _told([*heard, *self._caveats(), *self._verdict(shares, ["a score, on average"])])
        if all(each.values.iloc[:, 0].equals(first.values.iloc[:, 0]) for each in results):
            log.warning("Every network gives the same scores, so the intervals have no width.")
        if self._home:
            from knockon.store import writeback

            names = [f"{first.values.columns[0]}_{bound}" for bound in ("mean", "low", "high")]
            (connection, call), parameters = self._home, first.parameters | self._parameters()
            writeback.scores(connection, call.seen.entry, rows[["id", *names]], parameters)
        return rows

    def monte_carlo(
        self,
        model: Model | str | None = None,
        *,
        draws: int = 1000,
        grid: Mapping[str, Sequence[Any]] | None = None,
        level: float = 0.99,
        **options: Unpack[Options],
    ) -> monte_carlo.Distribution:
        """`draws` shocks on each network, pooled. `knockon.monte_carlo` describes the arguments."""
        tasks = [(self._pool, number) for number in range(self.networks)]
        systems = list(self._runner.map(Pool.network, tasks, "Redrawing"))
        given = self._given(model, options)
        own: dict[str, Any] = {"draws": draws, "grid": grid, "level": level}
        with repeated_notes.held_back() as heard:
            result = offline.monte_carlo(
                systems,
                workers=self._runner.workers,
                scheduler=self._runner.scheduler,
                **own,
                **given,
            )
        means = intervals.network_means(result, self.networks)
        errors, shares = intervals.standard_errors(means, self._pool.labels), self._shares(means)
        result = replace(
            result,
            parameters=result.parameters | self._pool.described(),
            summary=result.summary.assign(standard_error=errors),
            notes=_told([*heard, *self._pool.warnings()]),
        )
        facts, rows = monte_carlo.facts(result), result.institutions
        run = self._record("monte_carlo", given, facts, rows, **own)
        return replace(result, summary=result.summary.assign(**shares), id=run)

    def whom_to_ask(
        self,
        about: str = "contagion_loss",
        model: Model | str | None = None,
        *,
        of: str | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """Rank the institutions by how far their true exposures would narrow a result's interval.

        Each has the share of the result's variance that its loans, borrowings and holdings have
        `explained`, the `narrowing` that this implies, and the interval's `width` and expected
        `width_after`. Nothing is stored. `knockon.simulate` describes the other arguments.

        Args:
            about: A stress run's contagion_loss, loss, defaults or capital_shortfall; or a score.
            of: The institution whose result is meant. By default it is the system's total, or
                all the scores together.
        """
        about = choose("result", about, [*_ASKED, *scoring.SCORES])
        system = self._pool.blanks(0).system
        if of is not None and of not in system.ids:
            raise InputError(f"No institution has the id {of!r}.")
        if self.networks < 20:
            raise InputError(f"{self.networks} networks are too few to rank by: give 200 or more.")
        found, notes = self._each(partial(_asked, about, of, self._given(model, options)))
        results = np.array([figures for figures, _ in found])
        results = results[:, np.ptp(results, axis=0) > 1e-9 * np.abs(results).max(axis=0)]
        if not results.size:
            raise InputError(
                f"Every network gives the same {about}, or none, so no answer would narrow it. "
                "Try another shock or result."
            )
        rows = asking.ranking(system, [links for _, links in found], results, self.interval)
        # About the most that exposures which do not matter seem to explain.
        if rows["explained"].max() < 20 / self.networks:
            notes.append(
                "No one institution's exposures clearly explain this result, so the order may be "
                "chance. More networks would tell."
            )
        _told([*notes, *self._pool.warnings()])
        return rows

    @property
    def _has_chains(self) -> bool:
        return any(each.posteriors for each in self._pool.choices.values())

    @property
    def _pooled(self) -> bool:
        return len(self._pool.choices) > 1

    def _given(self, model: Model | str | None, options: Options) -> dict[str, Any]:
        given = plans.merged(model, options)
        if self._home:
            from knockon.api import selecting

            given = selecting.pinned(self._home[0], self._home[1].seen.entry.name, given)
        return plans.on_one_network(given, partial(self.network, 0))

    def _each(self, analysis: Callable[[FinancialSystem], Found]) -> tuple[list[Found], list[str]]:
        shared = self._pool, analysis
        tasks = [(shared, number) for number in range(self.networks)]
        results = list(self._runner.map(_analysed, tasks, "Redrawing"))
        return [found for found, _ in results], [note for _, heard in results for note in heard]

    def _shares(self, values: Floats) -> dict[str, Floats]:
        """The column that a pool adds. It is no amount, so a run's stored summary goes without."""
        if not self._pooled:
            return {}
        return {"choice_share": intervals.choice_share(values, self._pool.labels)}

    def _caveats(self) -> list[str]:
        notes = self._pool.warnings()
        if self.networks * (1 - self.interval) / 2 < 2 - 1e-9:
            notes.append(f"{self.networks} networks are few, so the interval's bounds are rough.")
        return notes

    def _verdict(self, shares: Mapping[str, Any], names: Iterable[str]) -> list[str]:
        """How far the intervals can be trusted, and what a pool's choices have to do with them."""
        notes = [coverage.note([each.recipe for each in self._pool.choices.values()])]
        if shares:
            each = zip(names, np.atleast_1d(shares["choice_share"]), strict=True)
            if parts := [f"{share:.0%} for {name}" for name, share in each if share >= 0]:
                notes.append(
                    "The share of the variance that comes from the choice of method and settings "
                    f"is {', '.join(parts)}."
                )
        return notes

    def _parameters(self) -> dict[str, Any]:
        return {"networks": self.networks, "interval": self.interval} | self._pool.described()

    def _record(
        self,
        analysis: str,
        given: Mapping[str, Any],
        facts: Mapping[str, Any],
        rows: pd.DataFrame,
        **arguments: Any,
    ) -> str | None:
        """The nodes' default states are left alone: they describe the stored network."""
        if not self._home:
            return None
        from knockon.store.recording import recording

        connection, call = self._home
        size = {key: value for key, value in self._parameters().items() if key != "reconstruction"}
        facts = replace(call, given=given).facts(analysis, facts, ensemble=size, **arguments)
        with recording(connection, call.seen.entry, facts) as run:
            run.add_results(rows)
        return run.id


def ensemble(
    system: FinancialSystem,
    method: str = "fitness",
    *,
    networks: int = 100,
    interval: float = 0.9,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    rescale: bool = False,
    pool: Axes | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Ensemble:
    """Redrawn networks of a system in memory, to give its scores and losses an interval.

    Args:
        method: bayesian, min-density, random or fitness. The intervals of fitness miss the truth
            most often; each result's notes say how often those of its method held it in trials.
        interval: The share of networks that lie between the bounds `low` and `high`.
        seed, settings, rescale: As for `reconstruct`.
        pool: Lists of values for "method" or for settings, such as
            `{"method": ["bayesian", "min-density"], "density": [0.05, 0.2]}`. Their combinations
            draw the networks in turn, and a setting goes to the methods that take it.
        workers, scheduler: As for `monte_carlo`.
    """
    recipe = Recipe.of(method, seed, settings, rescale)
    return Ensemble(system, recipe, pool, networks, interval, Runner(workers, scheduler))


def stored(
    connection: Connection,
    name: str,
    networks: int,
    interval: float,
    pool: Axes | None,
    workers: int | None,
    scheduler: str | None,
) -> Ensemble:
    """The ensemble that redraws a dataset's reconstruction, with its method, seed and settings."""
    from knockon.api.calls import Call
    from knockon.store import estimates, pulling

    seen = pulling.pull(connection, name)
    if (recipe := estimates.recipe(connection, seen.entry)) is None:
        raise InputError(
            f"An ensemble redraws a reconstruction: first run `knockon reconstruct {name} "
            "--method bayesian`."
        )
    system = pulling.with_results(connection, seen, STORED_BUFFERS)
    runner, home = Runner(workers, scheduler), (connection, Call(seen, system, {}, ()))
    return Ensemble(system, Recipe.of(**recipe), pool, networks, interval, runner, home)


@dataclass(frozen=True)
class _InPlace(Runner):
    """Networks are what is spread over the workers, so each one's own tasks stay where they are."""

    def map(
        self,
        work: Callable[[Shared, Task], Outcome],
        tasks: Sequence[tuple[Shared, Task]],
        label: str,
    ) -> Iterator[Outcome]:
        return (work(*task) for task in tasks)


def _loans(pool: Pool, number: int) -> Links:
    blanks = pool.blanks(number)
    loans, ids = blanks.filled(number).contracts, blanks.system.ids
    return (
        rows_in(ids, loans["lender"]),
        rows_in(ids, loans["borrower"]),
        loans["amount"].to_numpy(),
    )


def _analysed(
    shared: tuple[Pool, Callable[[FinancialSystem], Found]], number: int
) -> tuple[Found, list[str]]:
    pool, analysis = shared
    with repeated_notes.held_back() as notes:
        try:
            return analysis(pool.network(number)), notes
        except KnockonError as error:
            if number and len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (f"On network {number} of the ensemble: {error}",)
            raise


def _stress(given: Mapping[str, Any], system: FinancialSystem) -> stress.Result:
    result = stress.require_converged(offline.run(system, given))
    kept = result.institutions.filter(["id", "name", *intervals.OUTCOMES, *intervals.OF_CAPITAL])
    return replace(result, institutions=kept, causes=pd.DataFrame(), prices=None, sales=None)


def _score(
    method: str,
    given: Mapping[str, Any],
    denominators: PathLike | Mapping[str, float] | None,
    system: FinancialSystem,
) -> scoring.Scores:
    return scoring.compute(system, method, given, denominators, _InPlace())


def _asked(
    about: str, of: str | None, given: Mapping[str, Any], system: FinancialSystem
) -> tuple[Floats, Links]:
    """The figures that are asked about on one network, and its exposures."""
    if about in _ASKED:
        rows = _stress(given, system).institutions
        values = rows.get(_ASKED[about], pd.Series(np.nan, rows.index))
    else:
        scores = _score(about, given, None, system)
        rows, values = scores.who, scores.values.iloc[:, 0]
    figures: Floats = np.asarray(values.to_numpy("float64", na_value=np.nan), np.float64)
    if of is not None:
        figures = figures[(rows["id"] == of).to_numpy()]
    elif about in _ASKED:
        figures = np.array([np.nansum(figures)], np.float64)
    return figures, asking.exposures(system)


def _told(heard: Sequence[str]) -> tuple[str, ...]:
    notes = tuple(repeated_notes.distinct(heard))
    for note in notes:
        log.warning("%s", note)
    return notes
