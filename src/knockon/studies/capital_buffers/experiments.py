"""The four policies in each of the paper's worlds (section 3), or on a user's system."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import pandas as pd
from annotated_types import Gt, Le

from knockon.analytics import buffers
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.settings import defaults
from knockon.schema.vocabulary import whole_number
from knockon.studies import verdicts
from knockon.studies.capital_buffers import (
    assumptions,
    batches,
    calibration,
    figures,
    findings,
    on_dataset,
    regressions,
    tables,
)
from knockon.studies.capital_buffers.findings import Evidence
from knockon.studies.capital_buffers.parameters import (
    Changes,
    Heterogeneity,
    Policy,
    parameters_for,
)
from knockon.studies.capital_buffers.portrait import SECTION
from knockon.studies.capital_buffers.runs import BURN_IN, DRAWS, PERIODS, Cell, Outcome, measure
from knockon.studies.capital_buffers.supervisor import SCORES
from knockon.studies.study import Context, Study

RUNS, FULL_RUNS = 12, 500
FULL_CALIBRATION_RUNS = 50
# Appendix A.4. The paper's own values are among these.
SPACINGS = (0.2, 0.5, 0.8, 1.0)
BILL_ELASTICITIES = (1.0, 1.6, 2.5, 4.0)
# The sweeps and the open parameters are tried in these worlds.
EXTREMES = ("high", "low")
_FOR_DATASETS = ("model", "risk_weight")

Key = TypeVar("Key", bound=tuple[Hashable, ...])
# By whether bills are marked to market, and by heterogeneity.
Worlds = Mapping[tuple[bool, Heterogeneity], Cell]


def run(
    context: Context,
    *,
    runs: int | None = None,
    heterogeneity: tuple[Heterogeneity, ...] = ("high", "middle", "low"),
    policies: tuple[Policy, ...] = ("rwa", *SCORES),
    mark_to_market: tuple[bool, ...] = (False, True),
    changes: Changes = (),
    periods: int = PERIODS,
    burn_in: int = BURN_IN,
    draws: int = DRAWS,
    calibration_runs: int | None = None,
    spacing: float = buffers.SPACING,
    sweeps: bool = True,
    vary_assumptions: bool = True,
    model: str = "debtrank",
    risk_weight: Annotated[float, Gt(0), Le(1)] | None = None,
) -> Study:
    """Calibrate the buckets on runs without buffers, and then compare the policies.

    The policy without buffers, `rwa`, is always run, as the benchmark.
    """
    _refuse_unused(locals(), context.system is not None)
    buffers.quantiles(spacing)
    if context.system is not None:
        return on_dataset.run(context, context.system, policies, spacing, model, risk_weight)
    usual = (FULL_RUNS, FULL_CALIBRATION_RUNS) if context.full else (RUNS, batches.CALIBRATION_RUNS)
    runs = whole_number("runs", usual[0] if runs is None else runs, least=2)
    calibration_runs = usual[1] if calibration_runs is None else calibration_runs
    whole_number("calibration_runs", calibration_runs)
    worlds = {
        (marked, level): Cell(
            parameters_for(level, marked, changes), context.seed, periods, burn_in, draws
        )
        for marked, level in itertools.product(mark_to_market, heterogeneity)
    }
    if not worlds:
        raise InputError("Give at least one value of heterogeneity and of mark_to_market.")

    scored = _calibrated(context, worlds, calibration_runs)
    cells = _under_policies(worlds, scored, policies, spacing)
    outcomes = _measured(context, cells, runs, "Comparing policies")
    evidence = _evidence(outcomes, scored)
    found = _tables(evidence, cells)
    claims = findings.compare(evidence)
    extremes = {key: cell for key, cell in worlds.items() if key[1] in EXTREMES}
    if sweeps and (points := _sweep_cells(extremes, scored, policies)):
        known = {cells[key]: outcomes[key] for key in cells}
        found["sweep_runs"] = swept = _swept(context, points, known, max(2, runs // 2))
        found["sweeps"] = tables.means(swept, ["setting", "value", *tables.CELL])
        claims += findings.sweeps(swept)
    ends: assumptions.Ends = {}
    if vary_assumptions and extremes:
        varied = _varied(context, extremes, policies, spacing, max(1, runs // RUNS))
        ends = assumptions.judge(varied)
        found |= {"assumptions": assumptions.table(ends), "assumption_runs": varied.by_run}
    claims = [assumptions.weighed(claim, ends) for claim in claims]
    first = next(iter(worlds.values()))
    return Study(
        title="Gurgone and Iori (2021): capital buffers in an agent-based economy",
        findings=verdicts.table(claims),
        tables={name: table for name, table in found.items() if len(table)},
        figures=figures.draw(found),
        notes=_notes(first, runs, calibration_runs),
        parameters={
            "runs": runs,
            "calibration_runs": calibration_runs,
            "first_economy": first.parameters.model_dump(),
        },
    )


def _refuse_unused(given: Mapping[str, Any], has_dataset: bool) -> None:
    unused = [
        name
        for name, usual in defaults(run).items()
        if given[name] != usual
        and name not in ("policies", "spacing")
        and (name in _FOR_DATASETS) != has_dataset
    ]
    if unused and has_dataset:
        raise InputError(
            f"A dataset takes the place of the paper's economy, so leave out {listed(unused)}. "
            "Its settings are policies, spacing, model and risk_weight."
        )
    if unused:
        raise InputError(f"Give a dataset, or leave out {listed(unused)}.")


def _calibrated(context: Context, worlds: Mapping[Key, Cell], count: int) -> dict[Key, Any]:
    return dict(zip(worlds, batches.calibrations(context, [*worlds.values()], count), strict=True))


def _measured(
    context: Context, cells: Mapping[Key, Cell], count: int, label: str
) -> dict[Key, list[Outcome]]:
    outcomes = batches.run_all(context, measure, list(cells.values()), count, label)
    return dict(zip(cells, outcomes, strict=True))


def _under_policies(
    worlds: Mapping[Key, Cell],
    scored: Mapping[Key, list[Outcome]],
    policies: Sequence[Policy],
    spacing: float,
) -> dict[tuple[Any, ...], Cell]:
    """A world that was not scored gets only the benchmark."""
    benchmark: Policy = "rwa"
    return {
        (*key, policy): batches.under_policy(cell, policy, scored.get(key, []), spacing)
        for key, cell in worlds.items()
        for policy in (benchmark, *(policies if key in scored else ()))
    }


def _sweep_cells(
    worlds: Worlds, scored: Mapping[Any, list[Outcome]], policies: Sequence[Policy]
) -> dict[tuple[Any, ...], Cell]:
    """The spacing of the eba buckets with bills at par, and the elasticity of marked bills."""
    cells: dict[tuple[Any, ...], Cell] = {}
    for key, cell in worlds.items():
        marked, _ = key
        for value in BILL_ELASTICITIES if marked else ():
            parameters = cell.parameters.model_copy(update={"bill_elasticity": value})
            cells["bill_elasticity", value, *key, "rwa"] = replace(cell, parameters=parameters)
        for value in SPACINGS if not marked and "eba" in policies else ():
            cells["spacing", value, *key, "eba"] = batches.under_policy(
                cell, "eba", scored[key], value
            )
    return cells


def _swept(
    context: Context, points: Mapping[Key, Cell], known: Mapping[Cell, list[Outcome]], count: int
) -> pd.DataFrame:
    new = {key: cell for key, cell in points.items() if cell not in known}
    measured = _measured(context, new, count, "Sweeping")
    outcomes = {key: (measured.get(key) or known[cell])[:count] for key, cell in points.items()}
    return _by_run(["setting", "value", *tables.CELL], outcomes)


def _varied(
    context: Context, worlds: Worlds, policies: Sequence[Policy], spacing: float, repeats: int
) -> Evidence:
    """One run of each economy in the design, in turn. Marked bills get only the benchmark."""
    economies = {
        (*key, number): replace(
            cell,
            parameters=assumptions.varied(cell.parameters, number % len(assumptions.DESIGN)),
            seed=cell.seed + 1 + number,
        )
        for key, cell in worlds.items()
        for number in range(repeats * len(assumptions.DESIGN))
    }
    scored = _calibrated(context, {key: cell for key, cell in economies.items() if not key[0]}, 1)
    cells = _under_policies(economies, scored, policies, spacing)
    outcomes = _measured(context, cells, 1, "Varying the open parameters")
    return _evidence(_as_runs(outcomes), _as_runs(scored))


def _as_runs(outcomes: Mapping[Any, list[Outcome]]) -> dict[tuple[Any, ...], list[Outcome]]:
    """Economies, whose number is third in the key, as the runs of one cell."""
    joined: dict[tuple[Any, ...], list[Outcome]] = {}
    for (marked, level, _, *policy), (outcome,) in outcomes.items():
        joined.setdefault((marked, level, *policy), []).append(outcome)
    return joined


def _evidence(
    outcomes: Mapping[Any, list[Outcome]], scored: Mapping[Any, list[Outcome]]
) -> Evidence:
    sections = [
        (level, policy, number, *bank)
        for (marked, level, policy), group in outcomes.items()
        if not marked and policy != "rwa"
        for number, outcome in enumerate(group)
        for bank in outcome["cross_section"].tolist()
    ]
    return Evidence(
        _by_run(tables.CELL, outcomes),
        _by_run(tables.WORLD, scored),
        pd.DataFrame(sections, columns=["heterogeneity", "policy", "run", *SECTION]),
    )


def _by_run(columns: list[str], outcomes: Mapping[Any, list[Outcome]]) -> pd.DataFrame:
    """A row of the single figures in each outcome."""
    rows = [
        dict(zip(columns, key, strict=True))
        | {"run": number}
        | {name: float(value) for name, value in outcome.items() if value.ndim == 0}
        for key, group in outcomes.items()
        for number, outcome in enumerate(group)
    ]
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*columns, "run"])
    return table.astype({"mark_to_market": bool})


def _tables(evidence: Evidence, cells: Mapping[Any, Cell]) -> dict[str, pd.DataFrame]:
    by_run = evidence.by_run
    found = {"crises": tables.crises(by_run), "means": tables.means(by_run, tables.CELL)}
    if by_run["policy"].nunique() > 1:
        rows = [
            (*key, bucket, cutoff, buffers.RATES[bucket])
            for key, cell in cells.items()
            for bucket, cutoff in enumerate(cell.cutoffs, 1)
        ]
        buckets = pd.DataFrame(rows, columns=[*tables.CELL, "bucket", "from_score", "rate"])
        found |= {"effects": tables.effects(by_run), "buckets": buckets}
    return found | {
        "correlations": tables.means(evidence.scores, tables.WORLD),
        "regressions": regressions.marginal_effects(evidence.sections),
        "calibration": calibration.table(found["means"]),
        "runs": by_run,
    }


def _notes(cell: Cell, runs: int, calibration_runs: int) -> tuple[str, ...]:
    return (
        "The economy is synthetic. The paper leaves several rules and parameters open, and the "
        "results depend on our choices: see the study's page in the manual.",
        f"Each cell has {runs:,} runs of {cell.periods:,} periods, less the first "
        f"{cell.burn_in:,}. Buckets and correlations come from "
        f"{counted(calibration_runs, 'other run')} without buffers.",
        f"DebtRank takes {counted(cell.draws, 'mirrored pair')} of recovery draws a period, where "
        "the paper takes 500 draws.",
        "A comparison agrees or differs only if its 95% interval excludes zero. The intervals do "
        "not allow for the number of comparisons, nor for error in the buckets.",
        "The calibration table sets the economy beside the paper's. Figures that were fitted to "
        "the paper's get no verdict, and several remain far from them.",
        "The wage rule pulls unemployment, and so the output gap, towards its natural rate under "
        "every policy.",
        "The first periods set the timing of the business cycle, which the intervals do not allow "
        "for. Marking bills to market shifts it, which blurs comparisons with bills at par, above "
        "all of output.",
    )
