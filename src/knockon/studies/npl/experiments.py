"""The paper's experiments, or the resilience of a user's system."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from knockon.schema.errors import InputError, listed
from knockon.schema.settings import defaults
from knockon.schema.system import FinancialSystem
from knockon.schema.vocabulary import choose, whole_number
from knockon.simulation.models.npl import NonPerformingLoans
from knockon.studies.npl import ensemble, figures, findings, resilience
from knockon.studies.npl.economy import CALIBRATIONS, DEGREE_BASES, calibrated
from knockon.studies.npl.ensemble import Ensemble
from knockon.studies.npl.results import LARGEST_SHOCK, Results
from knockon.studies.study import Context, Study

TITLE = "Bottazzi, De Sanctis and Vanni (2016): non-performing loans and systemic risk"
PAPER_DRAWS, QUICK_DRAWS = 200, 50
SHOCKS = np.linspace(0, LARGEST_SHOCK, 9)
PAPER_DEGREES = np.linspace(0, 25, 51)
# Fewer of them, closest together where risk changes fastest
QUICK_DEGREES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12.5, 15, 20, 25])
CURVE_DEGREES = np.array([5.0, 10.0, 20.0])


def run(
    context: Context,
    *,
    draws: int | None = None,
    crisis: float = 0.05,
    tipping: float = 0.5,
    lgd: float = 1.0,
    recovery: float = 0.0,
    calibration: tuple[str, ...] = tuple(CALIBRATIONS),
    banks: int = 100,
    firms: int = 250,
    capital_ratio: float | None = None,
    interbank_share: float | None = None,
    degree_over: str = "nodes",
) -> Study:
    """A crisis, and tipping, are the default of more than those shares of the banks."""
    given = locals()
    changed = [name for name, value in defaults(run).items() if given[name] != value]
    model = NonPerformingLoans(lgd=lgd, recovery=recovery)
    if not (0 <= crisis < 1 and 0 <= tipping < 1):
        raise InputError("crisis and tipping are shares of the banks, from 0 to under 1.")
    usual = PAPER_DRAWS if context.full or context.system else QUICK_DRAWS
    draws = whole_number("draws", usual if draws is None else draws)
    if context.system is not None:
        if unused := set(changed) - {"draws", "crisis", "tipping", "lgd", "recovery"}:
            raise InputError(f"Only the paper's own systems take {listed(sorted(unused), 10)}.")
        return _of_system(context, context.system, model, (crisis, tipping), draws)

    if not calibration:
        raise InputError(f"Give at least one calibration: {listed(CALIBRATIONS)}.")
    degrees = PAPER_DEGREES if context.full else QUICK_DEGREES
    grids = {}
    for name in calibration:
        chosen = calibrated(name, banks, firms, capital_ratio, interbank_share, degree_over)
        grid = ensemble.Grid(chosen, degrees, degrees, SHOCKS, crisis, context.seed, lgd, recovery)
        grids[choose("calibration", name, CALIBRATIONS)] = grid
    found = _of_paper(context, grids, tipping, draws)
    if departures := sorted(set(changed) - {"draws", "calibration"}):
        note = (
            f"The paper's results are for its own settings, and these differ: {listed(departures)}."
        )
        return replace(found, notes=(*found.notes, note))
    return found


def _of_paper(
    context: Context, grids: dict[str, ensemble.Grid], tipping: float, draws: int
) -> Study:
    def measured(grid: ensemble.Grid) -> Results:
        maps = Ensemble.of(grid, draws, context.runner)
        return Results(maps, Ensemble.of(_for_curves(grid), curve_draws, context.runner), tipping)

    def stacked(table: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        tables = {name: table(found) for name, found in results.items()}
        return pd.concat(tables, names=["calibration"]).reset_index(0).reset_index(drop=True)

    # The curves are few, so they can always have the paper's draws.
    curve_draws = PAPER_DRAWS if draws == QUICK_DRAWS else draws
    results = {name: measured(grid) for name, grid in grids.items()}
    others = {name: measured(other) for name, grid in grids.items() if (other := _reread(grid))}
    tables = {
        "thresholds": stacked(Results.thresholds),
        "transitions": stacked(lambda found: found.curves.table()),
        "connectivity": stacked(Results.connectivity),
        "grid": stacked(lambda found: found.maps.table()),
    }
    plots = {"transitions": figures.transitions(tables["transitions"])}
    for name in grids:
        cells, lines = (
            tables[key][tables[key]["calibration"] == name] for key in ("grid", "connectivity")
        )
        plots[f"risk_{name}"] = figures.heat_maps(cells, name)
        plots[f"connectivity_{name}"] = figures.connectivity(lines, name)
    first = next(iter(grids.values())).calibration
    nodes = "banks and firms" if first.degree_over == "nodes" else "banks"
    notes = (
        "Every bank and firm is synthetic.",
        f"The firm degree is the number of loans to firms over the number of {nodes}.",
        "A bank with no borrower in a layer keeps that part of its assets, which are then safe.",
        "All cells share their draws, so they are correlated, and the maps are smoother for it.",
    )
    parameters = {"draws": draws, "curve_draws": curve_draws}
    return Study(TITLE, findings.of_paper(results, others), tables, plots, notes, parameters)


def _reread(grid: ensemble.Grid) -> ensemble.Grid | None:
    """The quick grid with the firm degree's other meaning, if there are pairs enough for that."""
    own = grid.calibration
    other = replace(own, degree_over=DEGREE_BASES[1 - DEGREE_BASES.index(own.degree_over)])
    try:
        other.firm_links(QUICK_DEGREES[-1])
    except InputError:
        return None
    return replace(
        grid, calibration=other, interbank_degrees=QUICK_DEGREES, firm_degrees=QUICK_DEGREES
    )


def _for_curves(grid: ensemble.Grid) -> ensemble.Grid:
    """Finer shocks, out to a little past the one that would exhaust all banks' equity."""
    chosen = grid.calibration
    exhausting = chosen.capital_ratio / (1 - chosen.interbank_share)
    reach = min(1.0, max(LARGEST_SHOCK, 1.25 * exhausting))
    step = 0.0025 * math.ceil(reach / 0.2)
    shocks = np.arange(0, reach + 1e-9, step)
    return replace(grid, interbank_degrees=CURVE_DEGREES, firm_degrees=CURVE_DEGREES, shocks=shocks)


def _of_system(
    context: Context,
    system: FinancialSystem,
    model: NonPerformingLoans,
    shares: tuple[float, float],
    draws: int,
) -> Study:
    found = resilience.measure(system, model, shares, draws, context.seed, context.runner)
    thresholds = found.thresholds.replace(np.inf, np.nan)
    return Study(
        "Resilience to non-performing loans, after Bottazzi, De Sanctis and Vanni (2016)",
        findings.of_system(found, *shares),
        {"transition": found.curve, "banks": found.banks, "thresholds": thresholds},
        {"resilience": figures.resilience(found)},
        found.notes,
        {"draws": len(thresholds)},
    )
