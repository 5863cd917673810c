"""Distributions of outcomes over random shocks, parameter grids and ensembles of networks."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from knockon.display import figures, tables
from knockon.schema.errors import InputError, counted
from knockon.schema.system import Flags, Floats
from knockon.simulation.core.capital import either
from knockon.simulation.core.case import Case
from knockon.simulation.core.compiled import in_place, plus
from knockon.simulation.core.rounds import Engine
from knockon.simulation.core.shocks import ShockLosses
from knockon.simulation.runs import baseline
from knockon.simulation.runs.runner import Runner

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger(__name__)

MEASURES = ("loss", "contagion_loss", "defaults", "defaulted_share")
# These follow where there are banks. A breach is of the minimum, and includes insolvency.
OF_CAPITAL = ("breaches", "capital_shortfall", "depletion_bp")
_BLOCKS_TO_A_TASK = 10


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The outcome of a Monte Carlo run. With a grid, each table starts with its columns.

    Attributes:
        summary: For each of `loss`, `contagion_loss`, `defaults` and `defaulted_share` (of total
            assets): the mean and its standard error, the median, the value at risk, the
            expected shortfall and the worst draw. Banks add `breaches` of their minimum, the
            `capital_shortfall` and `depletion_bp`. If the model does anything with no shock,
            `net_loss` and `net_defaults` leave that out.
        draws: Those measures for each `network` and `draw`.
        institutions: Each one's `default_probability` and `expected_loss`; and each bank's
            `breach_probability`, `mean_capital_shortfall` and `mean_depletion_bp`.
        id: The stored run's id; None for a run outside the database.
    """

    model: str
    parameters: dict[str, Any]
    seed: int
    summary: pd.DataFrame
    draws: pd.DataFrame
    institutions: pd.DataFrame
    notes: tuple[str, ...]
    id: str | None = None

    def __repr__(self) -> str:
        return f"<Distribution of {self.model} over {counted(len(self.draws), 'draw')}>"

    def _repr_html_(self) -> str:
        return tables.html(repr(self)[1:-1], self.summary, self.notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the institutions most likely to default, on `ax` or a new figure.

        With a grid, that is at the point with the highest mean loss.
        """
        points = self.parameters.get("grid", [{}])
        worst = int(self.summary["mean"][self.summary["measure"] == "loss"].to_numpy().argmax())
        rows = self.institutions
        for key, value in points[worst].items():
            rows = rows[rows[key].isna() if value is None else rows[key] == value]
        at = "".join(f", {key} = {value}" for key, value in points[worst].items())
        title = f"{self.model}, {counted(len(self.draws) // len(points), 'draw')}{at}"
        return figures.likeliest(rows, "default_probability", "Probability of default", title, ax)


@dataclass(frozen=True)
class Job:
    """The part of a case that a worker needs."""

    engine: Engine
    hit: ShockLosses
    book: Floats
    asset_share: Floats
    seed: int
    # The losses at which each is below its minimum and short of capital, and its weight in the
    # system's CET1 ratio
    lines: tuple[Floats, Floats, Floats]

    @classmethod
    def of(cls, case: Case) -> Job:
        assets = case.sheets.total_assets
        capital, headroom = case.capital, case.capital.headroom("minimum")
        breach = np.minimum(headroom + capital.slack, capital.equity - capital.slack)
        weight = 1e4 * ~np.isnan(capital.rwa) / (np.nansum(capital.rwa_after) or np.inf)
        lines = (either(breach, np.inf), either(headroom, np.inf), weight)
        share = assets / assets.sum()
        return cls(case.engine, case.hit, case.sheets.equity, share, case.plan.seed, lines)


def run(
    points: Sequence[tuple[Mapping[str, Any], Sequence[Case]]],
    draws: int,
    level: float,
    runner: Runner,
) -> Distribution:
    """Run `draws` shocks on each network of each grid point. Points share their random numbers."""
    if draws < 1 or not 0 < level < 1:
        raise InputError("Give at least 1 draw, and a level between 0 and 1 such as 0.99.")
    first = points[0][1][0]
    cases = [case for _, ensemble in points for case in ensemble]
    if not all(case.system.ids.equals(first.system.ids) for case in cases):
        raise InputError("Every network of an ensemble needs the same institutions, in one order.")
    calm = [[baseline.of(case) for case in ensemble] for _, ensemble in points]
    said = [note for case in cases for note in (*case.notes, *case.capital_notes)]
    notes = list(dict.fromkeys(said + [each.note for row in calm for each in row if each]))
    if "rwa_after" in first.plan.model.results and first.capital.banks.any():
        notes.append("Over many draws, capital ratios keep the opening rwa and leverage_exposure.")
    if first.hit.rates and first.hit.rates.spared.any():
        notes.append(
            "Over many draws, capital ratios bear the losses on securities available for sale even "
            "at banks that opt out, which overstates breaches. --fails-at minimum leaves them out."
        )
    opted_out = "aoci_opt_out" in first.system.institutions
    if "recycled_loss" in first.plan.model.results and opted_out:
        notes.append(
            "Over many draws, capital ratios leave out the earlier losses that sales bring into "
            "the capital of banks that opt out, which understates breaches. A single run has them."
        )
    if not any(case.hit.random for case in cases):
        draws = 1
        notes.append("The shock is not random, so each case runs once. --volatility makes it so.")
    sample = draws * len(points[0][1])
    if sample > 1 and sample * (1 - level) < 10 - 1e-9:
        notes.append(f"Fewer than 10 draws lie beyond the {level:g} level, so the tail is rough.")
    for note in notes:
        log.warning("%s", note)

    size = first.hit.block_size
    step = size * _BLOCKS_TO_A_TASK
    tasks = [
        (job, (network, start, min(start + step, draws)))
        for _, ensemble in points
        for network, job in enumerate(map(Job.of, ensemble))
        for start in range(0, draws, step)
    ]
    each = len(tasks) // len(points)
    measured: list[list[Floats]] = [[] for _ in points]
    totals = np.zeros((len(points), 4, len(first.system.ids)))
    for number, (by_draw, by_institution) in enumerate(runner.map(_simulate, tasks, "Simulating")):
        measured[number // each].append(by_draw)
        totals[number // each] += by_institution

    who = first.system.institutions.filter(["id", "name"]).reset_index(drop=True)
    tables: list[list[pd.DataFrame]] = [[], [], []]
    for (point, ensemble), parts, total, base in zip(
        points, measured, totals / sample, calm, strict=True
    ):
        outcomes = _measured(
            np.concatenate(parts), ensemble[0], base if any(map(any, calm)) else []
        )
        index = pd.DataFrame({"network": outcomes.index // draws, "draw": outcomes.index % draws})
        frames = (
            pd.DataFrame(
                [_summary(str(n), each.to_numpy(), level) for n, each in outcomes.items()]
            ),
            index.join(outcomes),
            who.assign(**_by_institution(total, ensemble[0])),
        )
        for table, frame in zip(tables, frames, strict=True):
            table.append(frame.assign(**point)[[*point, *frame]])
    summary, all_draws, institutions = (pd.concat(table, ignore_index=True) for table in tables)
    parameters = first.parameters | {"draws": draws, "networks": len(points[0][1]), "level": level}
    if points[0][0]:
        parameters["grid"] = [dict(point) for point, _ in points]
    return Distribution(
        first.plan.model.name,
        parameters,
        first.plan.seed,
        summary,
        all_draws,
        institutions,
        tuple(notes),
    )


def facts(result: Distribution) -> dict[str, Any]:
    """What is recorded of a run as a whole."""
    return {
        "model": result.model,
        "parameters": result.parameters,
        "seed": result.seed,
        "converged": True,
        "notes": list(result.notes),
        "summary": json.dumps(result.summary.replace({np.nan: None}).to_dict("records")),
    }


def _measured(values: Floats, case: Case, calm: Sequence[baseline.Baseline | None]) -> pd.DataFrame:
    """A row for each draw. `calm` has each network's outcome with no shock, if any has one."""
    found = pd.DataFrame(values, columns=[*MEASURES, *OF_CAPITAL])
    found, capital = found.astype({"defaults": int, "breaches": int}), case.capital
    if not capital.banks.any():
        found = found.drop(columns=list(OF_CAPITAL))
    elif np.isnan(capital.rwa).all():
        found = found.drop(columns="depletion_bp")
    else:
        by_rwa = 1 / np.nansum(capital.rwa) - 1 / np.nansum(capital.rwa_after)
        found["depletion_bp"] += 1e4 * np.nansum(capital.cet1) * by_rwa
    for name, part in (("loss", "loss"), ("defaults", "defaulted")) if calm else ():
        base = [getattr(each, part).sum() if each else 0 for each in calm]
        found[f"net_{name}"] = found[name] - np.repeat(base, len(found) // len(calm))
    return found


def _by_institution(means: Floats, case: Case) -> dict[str, Floats]:
    found, capital = {"default_probability": means[0], "expected_loss": means[1]}, case.capital
    if capital.banks.any():
        judged = np.where(np.isnan(capital.headroom("minimum")), np.nan, 1.0)
        found["breach_probability"], found["mean_capital_shortfall"] = means[2:] * judged
        found["mean_depletion_bp"] = capital.after(means[1], {})["depletion_bp"]
    return found


def _simulate(job: Job, task: tuple[int, int, int]) -> tuple[Floats, Floats]:
    network, first, end = task
    size, sheet = job.hit.block_size, (job.book, job.hit.on_holdings, job.asset_share, *job.lines)
    by_draw = np.zeros((end - first, len(MEASURES) + len(OF_CAPITAL)))
    by_institution = np.zeros((4, len(job.book)))
    for start in range(first, end, size):
        direct = job.hit.draws(job.seed, min(size, end - start), start // size, network)
        _tally(*sheet, direct, *job.engine.many(direct), by_draw[start - first :], by_institution)
    return by_draw, by_institution


@in_place
def _tally(
    book: Floats,
    on_holdings: Floats,
    share: Floats,
    breach_at: Floats,
    short_at: Floats,
    weight: Floats,
    direct: Floats,
    equity: Floats,
    defaulted: Flags,
    by_draw: Floats,
    by_institution: Floats,
) -> None:
    for draw in range(len(direct)):
        loss = contagion = defaults = assets = breaches = shortfall = depletion = 0.0
        for i in range(len(book)):  # `max` or a branch would keep this off the vector registers
            lost = book[i] - equity[draw, i]
            passed = book[i] - (direct[draw, i] + on_holdings[i]) - equity[draw, i]
            down, breach = 1.0 * defaulted[draw, i], 1.0 * (lost > breach_at[i])
            short = lost - short_at[i]
            short = breach * short if short > 0 else 0.0
            loss, contagion = plus(loss, lost), plus(contagion, passed)
            defaults, assets = plus(defaults, down), plus(assets, down * share[i])
            breaches, shortfall = plus(breaches, breach), plus(shortfall, short)
            depletion = plus(depletion, lost * weight[i])
            by_institution[0, i] += down
            by_institution[1, i] += lost
            by_institution[2, i] += breach
            by_institution[3, i] += short
        by_draw[draw, 0], by_draw[draw, 1] = loss, contagion
        by_draw[draw, 2], by_draw[draw, 3] = defaults, assets
        by_draw[draw, 4], by_draw[draw, 5], by_draw[draw, 6] = breaches, shortfall, depletion


def tail(values: Floats, level: float) -> tuple[float, float]:
    """Value at risk and expected shortfall of a sample.

    The first is the smallest value that `level` of the sample does not exceed. The second is
    the mean of the worst 1 - `level`, counting a part of that value where the tail needs it.
    """
    at_risk = np.sort(values)[max(math.ceil(level * len(values) - 1e-9), 1) - 1]
    return float(at_risk), float(at_risk + np.maximum(values - at_risk, 0).mean() / (1 - level))


def _summary(name: str, values: Floats, level: float) -> dict[str, Any]:
    at_risk, shortfall = tail(values, level)
    return {
        "measure": name,
        "mean": values.mean(),
        "standard_error": values.std(ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.nan,
        "median": float(np.median(values)),
        "value_at_risk": at_risk,
        "expected_shortfall": shortfall,
        "worst": float(values.max()),
    }
