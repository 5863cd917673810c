"""Monte Carlo, reverse tests, models and rankings side by side, buffers and network statistics."""

from __future__ import annotations

from typing import Annotated, Any, Literal, cast

import numpy as np
import pandas as pd
from annotated_types import Gt, Le

from knockon.api import choices
from knockon.api.analyses.findings import Analysis, Asked, Columns, Findings, Plot, Table
from knockon.api.analyses.redraws import Between, Networks, Pool
from knockon.schema.errors import InputError, counted
from knockon.schema.parameters import Count, Rare, Shown, labelled
from knockon.simulation.runs.headline import sentences

_MOST_LINES = 8


def monte_carlo(
    asked: Asked,
    *,
    draws: Count = 1000,
    level: Between = 0.99,
    grid: Annotated[Rare[dict[str, list[Any]] | None], Shown(metavar="GRID")] = None,
    networks: Rare[Networks | None] = None,
    pool: Pool = None,
) -> Findings:
    """Runs a model over random shocks, and stores the run.

    Args:
        draws: Random shocks for each case. The shock needs a volatility to be random.
        level: Of the value at risk and the expected shortfall.
        grid: Values to try for a model's parameter, fraction, volatility, correlation or fail.
        networks: Also redraws the estimated network this many times, and pools the draws.
        pool: With networks: values of method, density or another setting, to draw with in turn.
    """
    if pool and not networks:
        raise InputError("Methods are pooled over redraws, so also give a number of networks.")
    source = asked.dataset.ensemble(networks, pool=pool) if networks else asked.dataset
    found = source.monte_carlo(draws=draws, grid=grid, level=level, **asked.options)
    points = found.parameters.get("grid", [{}])
    each = len(found.draws) // len(points)
    loss = found.summary[found.summary["measure"] == "loss"].reset_index(drop=True)
    worst = int(loss["mean"].to_numpy().argmax())
    names = [", ".join(f"{key} = {value}" for key, value in point.items()) for point in points]
    at = f" at the worst point of the grid ({names[worst]})" if grid else ""
    mean, at_risk, shortfall = (
        asked.amount(loss[name][worst]) for name in ("mean", "value_at_risk", "expected_shortfall")
    )
    headline = (
        f"Over {counted(each, 'draw')}{at}, the mean loss is {mean}. At the {100 * level:g}% "
        f"level, the value at risk is {at_risk} and the expected shortfall {shortfall}."
    )
    shares, losses = np.linspace(0, 1, 201), found.draws["loss"].to_numpy().reshape(-1, each)
    series = {
        names[i] or "Loss": np.quantile(losses[i], shares, method="inverted_cdf").tolist()
        for i in loss["mean"].nlargest(_MOST_LINES).index
    }
    cut = f", at the {_MOST_LINES} worst points" if len(points) > _MOST_LINES else ""
    axes = "Percentile of the draws", "Total loss"
    tried: Columns = {key: (labelled(key), "number") for key in points[0]}
    rows = found.institutions.sort_values(["default_probability", "expected_loss"], ascending=False)
    return Findings(
        headline,
        {
            "summary": Table("Summary", found.summary, tried, "measure"),
            "institutions": Table("Institutions", rows, tried),
            "draws": Table("Draws", found.draws, tried),
        },
        Plot(f"The spread of losses{cut}", "lines", *axes, (100 * shares).tolist(), series, "y"),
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
    axes = "Multiple of the scenario", "Banks in default" if len(series) == 1 else "Banks"
    result = found.result
    system = dict(result.totals.iloc[0])
    said = " ".join(sentences(result.institutions, system, result.parameters, asked.amount))
    share: Columns = {"defaulted_share": ("Banks in default", "share")}
    return Findings(
        f"{verdict} At that multiple: {said} {found.notes[0]}",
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
        f"{counted(len(rows), 'institution')}."
        if len(found.disagreements)
        else "The models agree on the outcome of every institution, whatever its losses.",
        {"summary": Table("Summary", summary), "institutions": Table("Outcomes", rows, columns)},
        Plot("Losses under each model", "bars", "", "", list(titles.values()), losses, "y"),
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
        f"Buffers come to {asked.amount(amounts.sum())}, at "
        f"{counted(int((amounts > 0).sum()), 'bank')}.",
        {"institutions": Table("Buffers", rows)},
        Plot.of_largest("The largest buffers", None, rows, {"Buffer": amounts}),
    )


def rankings(
    asked: Asked, *, scores: Annotated[list[str] | None, Shown(metavar="SCORES")] = None
) -> Findings:
    """Sets each institution's rank under several scores side by side, and says how far they agree.

    Args:
        scores: By default, the main score of each method that has been computed.
    """
    ranks, agreement = asked.dataset.rankings(scores)
    labels = {str(name): choices.column(str(name)).label for name in agreement}
    order = ranks[agreement.columns].mean(axis=1).sort_values(kind="stable").index
    pairs = agreement.where(np.triu(np.ones(agreement.shape, bool), 1)).stack().dropna()
    headline = "A rank correlation needs two scores that vary among three or more institutions."
    if len(pairs):
        (one, other), least = cast(tuple[str, str], pairs.idxmin()), pairs.min()
        headline = (
            f"{labels[one]} and {labels[other]} {'agree least, with' if len(pairs) > 1 else 'have'}"
            f" a rank correlation of {least:.2f}."
        )
    square = agreement.rename(index=labels).rename_axis("spearman").reset_index()
    as_ranks: Columns = {name: (text, "count") for name, text in labels.items()}
    as_numbers: Columns = {name: (text, "number") for name, text in labels.items()}
    return Findings(
        headline,
        {
            "correlations": Table("Rank correlations", square, as_numbers),
            "ranks": Table("Ranks, where 1 is the highest", ranks.loc[order], as_ranks),
        },
    )


def statistics(
    asked: Asked, *, layers: Annotated[list[str] | None, Shown(metavar="LAYERS")] = None
) -> Findings:
    """Describes the network: its density, paths, clustering and core.

    Args:
        layers: Those to add together. By default: all of them, and then each alone.
    """
    rows = asked.dataset.statistics(layers, **asked.options)
    first, what = rows.iloc[0], "The chosen part" if asked.options else "The network"
    return Findings(
        f"{what} has {counted(int(first['links']), 'link')}, which is {first['density']:.2%} of "
        f"those possible among the {first['institutions']:,} institutions that have any.",
        {"statistics": Table("Statistics", rows, turned=True)},
    )


ANALYSES = (
    Analysis("monte-carlo", "Monte Carlo", monte_carlo, "scenario"),
    Analysis("reverse-stress", "Reverse stress test", reverse_stress, "scenario"),
    Analysis("compare", "Models side by side", compare, "shock"),
    Analysis("buffers", "Capital buffers", buffers, "settings"),
    Analysis("rankings", "Rankings side by side", rankings),
    Analysis("statistics", "Network statistics", statistics, "part"),
)
