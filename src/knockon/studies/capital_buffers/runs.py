"""One run of the economy under one policy, and what the study measures in it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from knockon.schema.errors import InputError
from knockon.schema.system import Floats
from knockon.schema.vocabulary import whole_number
from knockon.studies.capital_buffers import books, events, period, supervisor
from knockon.studies.capital_buffers.networks import new_economy
from knockon.studies.capital_buffers.parameters import Parameters, Policy
from knockon.studies.capital_buffers.portrait import Observer
from knockon.studies.capital_buffers.state import CHANNELS, RUNNING_COSTS, Economy, Table
from knockon.studies.capital_buffers.supervisor import SCORES, WINDOW, MovingScore
from knockon.studies.capital_buffers.tables import correlation, deviation, known_mean

Outcome = dict[str, Floats]

PERIODS, BURN_IN, DRAWS = 850, 300, 2
LAGS = (1, 10, 25, 50)
PAIRS = tuple(itertools.combinations(SCORES, 2))
_MEANS = (
    *("loans", "loan_rate", "interbank", "interbank_rate", "bank_equity", "firm_equity"),
    *("buffer_capital", "sold_assets", "firm_defaults", "markup"),
)


@dataclass(frozen=True)
class Cell:
    """All that decides a run, besides its number.

    Runs with the same seed and number share their random draws for fitness and networks, whatever
    the policy. Those that calibrate the buckets have draws of their own.
    """

    parameters: Parameters
    seed: int = 0
    periods: int = PERIODS
    burn_in: int = BURN_IN
    draws: int = DRAWS
    policy: Policy = "rwa"
    cutoffs: tuple[float, ...] = ()
    calibrating: bool = False

    def __post_init__(self) -> None:
        whole_number("draws", self.draws)
        shortest = whole_number("burn_in", self.burn_in, least=0) + 2 * events.AFTERMATH
        if whole_number("periods", self.periods) < shortest:
            raise InputError(
                f"With a burn_in of {self.burn_in:,}, periods must be at least {shortest:,}."
            )


def unfold(cell: Cell, number: int) -> Iterator[tuple[Economy, dict[Policy, Floats]]]:
    """The economy after step 8 of each period, with the scores of the banks in business.

    It is one economy, changed in place. Scoring has its own random stream, so it moves nothing.
    """
    seeds = np.random.SeedSequence(cell.seed, spawn_key=(int(cell.calibrating), number))
    opening, recoveries = map(np.random.default_rng, seeds.spawn(2))
    economy = new_economy(cell.parameters, cell.periods, opening)
    names = [name for name in SCORES if cell.calibrating or name == cell.policy]
    moving, cutoffs = MovingScore(len(economy.banks)), np.array(cell.cutoffs)
    # Without buffers, scores matter only once they enter a moving mean that is measured.
    first_scored = cell.burn_in - WINDOW if cell.policy == "rwa" else 0
    for now in range(cell.periods):
        period.trade(economy)
        wanted = names if now >= first_scored else ()
        scores = supervisor.assess(economy, wanted, cell.draws, recoveries)
        yield economy, scores
        if cell.policy != "rwa":
            supervisor.set_buffers(economy, moving.add(economy, scores[cell.policy]), cutoffs)
        period.close(economy)
    books.require_consistent(economy)


def measure(cell: Cell, number: int) -> Outcome:
    """Crises, defaults, losses, output and the banks' structure after the burn-in."""
    observer = Observer(cell.parameters)
    for economy, _ in itertools.islice(unfold(cell, number), cell.burn_in, None):
        observer.see(economy)
    history, parameters = economy.history[cell.burn_in :], cell.parameters
    output, starts = history["output"], events.systemic_events(history, parameters.banks)
    in_events = np.zeros(len(history), np.bool_)
    for start in starts:
        in_events[start : start + events.AFTERMATH + 1] = True
    producing = output[:-1] > 0
    measures = {
        "systemic_events": len(starts),
        "mass_failures": len(events.mass_failures(history, parameters.banks)),
        "cascades": len(events.cascades(history, parameters.banks)),
        **_damage(history, np.ones(len(history), np.bool_), ""),
        **_damage(history, in_events, "event_"),
        "output_gap": 1 - output.mean() / (parameters.productivity * parameters.households),
        "output_volatility": deviation(output[1:][producing] / output[:-1][producing]),
        **{name: known_mean(history[name]) for name in _MEANS},
        "excess_demand": (history["demand"] > history["supply"]).mean(),
        "largest_fitness": economy.banks["fitness"].max(),
        **observer.statistics(),
        "cross_section": observer.cross_section(),
    }
    return {name: np.array(value, np.float64) for name, value in measures.items()}


def calibrate(cell: Cell, number: int) -> Outcome:
    """From a run without buffers: a sample of each moving score, and the scores' correlations."""
    shape = (cell.periods, cell.parameters.banks)
    raw = {name: np.full(shape, np.nan) for name in SCORES}
    means = {name: np.full(shape, np.nan) for name in SCORES}
    moving = {name: MovingScore(cell.parameters.banks) for name in SCORES}
    for now, (economy, scores) in enumerate(unfold(cell, number)):
        trading = economy.banks["closed"] == 0
        for name in scores:
            raw[name][now, trading] = scores[name]
            means[name][now, trading] = moving[name].add(economy, scores[name])
    outcome: Outcome = {}
    for name in SCORES:
        # Means that overlap would add little to the sample.
        sample, series = means[name][cell.burn_in :: WINDOW], raw[name][cell.burn_in :]
        outcome[name] = sample[~np.isnan(sample)]
        for lag in LAGS:
            outcome[f"{name} lag {lag}"] = np.array(correlation(series[lag:], series[:-lag]))
    for one, other in PAIRS:
        both = raw[one][cell.burn_in :], raw[other][cell.burn_in :]
        outcome[f"{one} and {other}"] = np.array(correlation(*both))
    return outcome


def _damage(history: Table, counted: np.ndarray, prefix: str) -> dict[str, float]:
    """Totals over some periods. Losses are in multiples of the banks' mean equity."""
    defaults = history["defaults"][counted].sum(axis=0)
    equity = history["bank_equity"].mean()
    per_equity = 1 / equity if equity > 0 else np.nan
    losses = history["losses"][counted, :RUNNING_COSTS].sum(axis=0) * per_equity
    totals = {
        "bank_defaults": defaults.sum(),
        **{f"defaults_{name}": count for name, count in zip(CHANNELS, defaults, strict=True)},
        "bank_losses": losses.sum(),
        **{f"losses_{name}": loss for name, loss in zip(CHANNELS, losses, strict=False)},
        "depositor_losses": history["depositor_losses"][counted].sum() * per_equity,
    }
    return {prefix + name: float(value) for name, value in totals.items()}
