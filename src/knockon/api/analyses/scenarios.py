"""Monte Carlo, ensembles, reverse tests, models side by side, buffers and network statistics."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from annotated_types import Ge, Gt, Le, Lt

from knockon.api import choices
from knockon.api.analyses.findings import Analysis, Asked, Columns, Findings, Plot, Table
from knockon.display.tables import plain
from knockon.schema.errors import counted
from knockon.schema.parameters import Count, Rare, Shown

_Between = Annotated[float, Gt(0), Lt(1)]
_Networks = Annotated[int, Ge(2)]
_MOST_LINES = 8


def monte_carlo(
    asked: Asked,
    *,
    draws: Count = 1000,
    level: _Between = 0.99,
    grid: Annotated[dict[str, list[Any]] | None, Shown(metavar="GRID")] = None,
    networks: Rare[_Networks | None] = None,
) -> Findings:
    """Runs a model over random shocks, and stores the run.

    Args:
        draws: Random shocks for each case. The shock needs a volatility to be random.
        level: Of the value at risk and the expected shortfall.
        grid: Values to try for a model's parameter, fraction, volatility, correlation or fail.
        networks: Also redraws the estimated network this many times, and pools the draws.
    """
    source = asked.dataset.ensemble(networks) if networks else asked.dataset
    found = source.monte_carlo(draws=draws, grid=grid, level=level, **asked.options)
    points = found.parameters.get("grid", [{}])
    each = len(found.draws) // len(points)
    loss = found.summary[found.summary["measure"] == "loss"].reset_index(drop=True)
    worst = int(loss["mean"].to_numpy().argmax())
    names = [", ".join(f"{key} = {value}" for key, value in point.items()) for point in points]
    at = f" at the worst point of the grid ({names[worst]})" if grid else ""
    headline = (
        f"Over {counted(each, 'draw')}{at}, the mean loss is {plain(loss['mean'][worst])}. At the "
        f"{100 * level:g}% level, the value at risk is {plain(loss['value_at_risk'][worst])} and "
        f"the expected shortfall {plain(loss['expected_shortfall'][worst])}."
    )
    shares, losses = np.linspace(0, 1, 201), found.draws["loss"].to_numpy().reshape(-1, each)
    series = {
        names[i] or "Loss": np.quantile(losses[i], shares, method="inverted_cdf").tolist()
        for i in loss["mean"].nlargest(_MOST_LINES).index
    }
    cut = f", at the {_MOST_LINES} worst points" if len(points) > _MOST_LINES else ""
    axes = "Percentile of the draws", f"Total loss, in {asked.money}"
    tried: Columns = {key: (key, "text") for key in points[0]}
    rows = found.institutions.sort_values(["default_probability", "expected_loss"], ascending=False)
    return Findings(
        headline,
        {
            "summary": Table("Summary", found.summary, tried, "measure"),
            "institutions": Table("Institutions", rows, tried),
            "draws": Table("Draws", found.draws, tried),
        },
        Plot(f"The spread of losses{cut}", "lines", *axes, (100 * shares).tolist(), series),
        run=found.id,
    )


def ensemble(asked: Asked, *, networks: _Networks = 100, interval: _Between = 0.9) -> Findings:
    """Runs one scenario on many redraws of the estimated network, and stores the run.

    The network must have been estimated by a method that draws at random, such as fitness.

    Args:
        networks: How many times to redraw it.
        interval: The share of networks that lie between the low and the high figure.
    """
    found = asked.dataset.ensemble(networks, interval=interval).stress(**asked.options)
    summary = found.summary.set_index("measure")
    spans = {
        name: f"from {plain(summary['low'][name])} to {plain(summary['high'][name])}"
        for name in ("defaults", "loss")
    }
    rows = found.institutions.sort_values(["default_frequency", "loss_mean"], ascending=False)
    bounds = {bound.capitalize(): rows[f"loss_{bound}"] for bound in ("low", "mean", "high")}
    return Findings(
        f"On {100 * interval:g}% of {networks:,} networks, defaults range {spans['defaults']} "
        f"and losses {spans['loss']}.",
        {
            "summary": Table("Summary", found.summary, by_row="measure"),
            "institutions": Table("Institutions", rows),
            "networks": Table("Networks", found.networks),
        },
        Plot.of_largest("The largest losses", asked.money, rows, bounds),
        run=found.id,
    )


def reverse_stress(
    asked: Asked,
    *,
    event: Literal["default", "minimum", "buffers"] = "default",
    threshold: Annotated[float, Gt(0), Le(1)] = 0.05,
    count: Count | None = None,
    most: Annotated[float, Gt(0), Shown("Largest multiple")] = 10.0,
) -> Findings:
    """Finds the smallest multiple of a scenario that is systemic, and stores the run at it.

    Args:
        event: What counts: default, falling below the minimum, or entering the buffers.
        threshold: The share of banks that makes it systemic.
        count: A number of banks, in place of the threshold.
        most: The largest multiple to try.
    """
    found = asked.dataset.reverse_stress(
        event=event, threshold=threshold, count=count, most=most, **asked.options
    )
    verdict = f"No systemic event comes up to {most:g} times the scenario."
    if found.multiple is not None:
        verdict = f"The event comes at {found.multiple:.4g} times the scenario."
    trials = found.trials
    series = {str(n).capitalize(): trials[n].tolist() for n in trials.filter(regex="^(def|br).*s$")}
    axes = "Multiple of the scenario", "Banks"
    share: Columns = {"defaulted_share": ("Banks in default", "share")}
    return Findings(
        f"{verdict} At that multiple: {found.result.headline} {found.notes[0]}",
        {"trials": Table("Multiples tried", trials, share)},
        Plot("The search", "points", *axes, trials["multiple"].tolist(), series),
        run=found.result.id,
    )


def compare(asked: Asked, *, models: Annotated[list[str], Shown(metavar="MODELS")]) -> Findings:
    """Runs one scenario under several models, and shows where they disagree. No run is stored.

    Args:
        models: Two or more.
    """
    found = asked.dataset.compare(models, **asked.options)
    titles = {name: choices.model(name).title for name in found.results}
    columns: Columns = {"disagree": ("They disagree", "flag")}
    for name, title in titles.items():
        columns[name] = title, "term"
        columns[f"{name}_loss"] = f"{title}: loss", "amount"
        columns[f"{name}_cet1_ratio_after"] = f"{title}: CET1 ratio after", "share"
    summary = found.summary.assign(model=list(titles.values()))
    rows = found.institutions.sort_values("disagree", ascending=False, kind="stable")
    losses = {
        choices.column(n).label: summary[n].tolist() for n in ("shock_loss", "contagion_loss")
    }
    return Findings(
        f"The models disagree on the outcome of {len(found.disagreements):,} of "
        f"{counted(len(rows), 'institution')}.",
        {"summary": Table("Summary", summary), "institutions": Table("Outcomes", rows, columns)},
        Plot("Losses under each model", "bars", "", asked.money, list(titles.values()), losses),
    )


def buffers(asked: Asked, *, score: Annotated[str, Shown(metavar="SCORE")]) -> Findings:
    """Gives each bank a capital buffer by its bucket of a score, for stress tests to apply.

    Args:
        score: A stored score, or a loaded figure.
    """
    rows = asked.dataset.buffers(score, asked.options.get("settings"))
    rows = rows.sort_values(score, ascending=False, kind="stable")
    amounts: pd.Series[float] = rows["buffer_amount"]
    return Findings(
        f"Buffers come to {plain(amounts.sum())}, at {counted(int((amounts > 0).sum()), 'bank')}.",
        {"institutions": Table("Buffers", rows)},
        Plot.of_largest("The largest buffers", asked.money, rows, {"Buffer": amounts}),
    )


def statistics(asked: Asked) -> Findings:
    """Describes the network: its density, paths, clustering and core."""
    table = Table("Statistics", asked.dataset.statistics())
    return Findings("The network as a whole, and layer by layer.", {"statistics": table})


ANALYSES = (
    Analysis("monte-carlo", "Monte Carlo", monte_carlo, "scenario"),
    Analysis("ensemble", "Ensemble of networks", ensemble, "scenario"),
    Analysis("reverse-stress", "Reverse stress test", reverse_stress, "scenario"),
    Analysis("compare", "Models side by side", compare, "shock"),
    Analysis("buffers", "Capital buffers", buffers, "settings"),
    Analysis("statistics", "Network statistics", statistics),
)
