"""A run with many outcomes: Monte Carlo draws, or an ensemble of networks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon.display.numbers import given_percent, points, rounded
from knockon.report import scenario
from knockon.report.document import Block, KeyFigure, Table
from knockon.report.wording import Kind, short, term
from knockon.schema.errors import counted

if TYPE_CHECKING:
    from knockon.api.views import StoredRun
    from knockon.report.facts import Facts

# An institution's chance of default and mean loss; then its chance of a breach, fall and shortfall.
_OF_DRAWS = (
    *("default_probability", "expected_loss"),
    *("breach_probability", "mean_depletion_bp", "mean_capital_shortfall"),
)
_OF_NETWORKS = (
    *("default_frequency", "loss_mean"),
    *("breach_frequency", "depletion_bp_mean", "capital_shortfall_mean"),
)
_DOUBLE_COUNT = (
    "A total loss counts a defaulter's losses beyond its equity, and again the part of them that "
    "its lenders bear."
)


def lead(facts: Facts, run: StoredRun) -> tuple[str, list[KeyFigure]]:
    (point, found), amount = _worst(run), facts.unit.amount
    defaults, loss, contagion = (found[name] for name in ("defaults", "loss", "contagion_loss"))
    among = counted(facts.outcomes["id"].nunique(), "institution")
    headline = f"On average, {rounded(defaults['mean'])} of {among} default"
    figures = [
        KeyFigure("Mean defaults", rounded(defaults["mean"]), f"over {_sample(run)}"),
        KeyFigure("Mean loss", amount(loss["mean"]), "shock and contagion"),
        KeyFigure("Mean loss from contagion", amount(contagion["mean"]), "beyond the shock"),
    ]
    if (others := _others(facts, run, point)) is not None:
        lost, failing = amount(others[0]), rounded(others[1])
        headline = f"On average, the others lose {lost} and {failing} of them default"
        figures[1] = KeyFigure("Others' mean loss", lost, "without what fails outright")
    elif "depletion_bp" in found:
        fall, below = found["depletion_bp"]["mean"], rounded(found["breaches"]["mean"])
        headline = (
            f"On average, the CET1 ratio {'falls' if fall >= 0 else 'rises'} by "
            f"{points(abs(fall))} basis points and {below} banks end below their minimum"
        )
        # Random gains and losses cancel out in the mean, which then says nothing of the risk.
        if (tail := found["depletion_bp"].get("expected_shortfall", 0)) > max(fall, 0) + 1e-6:
            worst = given_percent(1 - run.parameters["level"])
            headline = (
                f"In the worst {worst} of draws the CET1 ratio falls by a mean {points(tail)} "
                f"basis points; over all draws, a mean {below} banks end below their minimum"
            )
        short = amount(found["capital_shortfall"]["mean"])
        figures[2] = KeyFigure("Mean capital shortfall", short, "to get back to the minimum")
    if "net_loss" in found:
        net = found["net_loss"]["mean"]
        headline = f"With no shock at all the model gives losses of {amount(loss['mean'] - net)}; "
        headline += f"on average the scenario adds {amount(net)}"
        headline += ", with the own assets of what fails outright" * (others is not None)
    if point:
        headline += " at the grid's worst point"
    if "level" in run.parameters:
        worst = f"mean of the worst {given_percent(1 - run.parameters['level'])} of losses"
        figures.append(KeyFigure("Expected shortfall", amount(loss["expected_shortfall"]), worst))
    else:
        share = f"on at least {given_percent(run.parameters['interval'])} of networks"
        span = f"{defaults['low']:,.0f} to {defaults['high']:,.0f}"
        figures.append(KeyFigure("Range of defaults", span, share))
    return headline, figures


def account(facts: Facts, run: StoredRun) -> str:
    (point, found), amount = _worst(run), facts.unit.amount
    loss, defaults, contagion = found["loss"], found["defaults"], found["contagion_loss"]["mean"]
    text = ""
    if point:
        where = ", ".join(f"{key} = {short(str(value))}" for key, value in point.items())
        text = f"The mean loss is highest at {where}, and this summary is of that point. "
    if "net_loss" in found:
        net = found["net_loss"]["mean"]
        text += (
            f"With no shock at all, the model gives losses of {amount(loss['mean'] - net)}. Net of "
            f"that, the mean loss is {amount(net)}. The figures that follow include both. "
        )
    if (others := _others(facts, run, point)) is not None:
        text += (
            f"Those that the scenario does not fail outright lose {amount(others[0])} on average. "
            "The system's figures, here and below, also count what does fail outright. "
        )
    text += (
        f"Over {_sample(run)}, the mean loss is {amount(loss['mean'])}: "
        f"{amount(loss['mean'] - contagion)} from the shock and "
        f"{amount(contagion)} from contagion. "
    )
    if "breaches" in found:
        below = rounded(found["breaches"]["mean"])
        text += (
            f"The mean number of banks below their minimum is {below}, "
            f"and the mean shortfall is {amount(found['capital_shortfall']['mean'])}. "
        )
    if "level" in run.parameters:
        return text + (
            f"In {given_percent(run.parameters['level'])} of draws the loss is at most "
            f"{amount(loss['value_at_risk'])}. No draw has more than "
            f"{counted(int(defaults['worst']), 'default')}."
        )
    return text + (
        f"On at least {given_percent(run.parameters['interval'])} of the networks the loss is from "
        f"{amount(loss['low'])} to {amount(loss['high'])}."
    )


def blocks(facts: Facts) -> Iterator[Block]:
    if (run := facts.distribution) is None:
        return
    grid = list(scenario.axes(run.parameters))
    headings: dict[str, tuple[str, Kind]] = {key: (key, "text") for key in grid}
    counts = ("defaults", "breaches", "net_defaults")
    headings |= {name: (term(name), "number") for name in counts}
    yield "This run has many outcomes, so there is no one cascade to follow."
    table = _by_statistic(run, grid)
    point, _ = _worst(run)
    if grid:
        yield Table(
            "Means at each point of the grid",
            table[table["statistic"] == "Mean"].drop(columns="statistic"),
            most=25,
            order="in the grid's order",
            bar="loss",
            headings=headings,
        )
    if "level" in run.parameters:
        level = run.parameters["level"]
        note = (
            f"Value at risk is the outcome that {given_percent(level)} of draws do not exceed. "
            f"Expected shortfall is the mean of the worst {given_percent(1 - level)}. The standard "
            "error is that of the mean."
        )
    else:
        share = given_percent(run.parameters["interval"])
        note = f"At least {share} of the networks lie between low and high."
    note += f" Each column is ordered on its own. {_DOUBLE_COUNT}"
    at = ", at the worst point" * bool(grid)
    shown = tuple(str(name) for name in table if name not in grid)
    title = f"The system's outcomes{at}"
    yield Table(title, _at(table, point), None, shown, note=note, headings=headings)
    yield Table(
        "The system's outcomes", table, "Distribution", most=0, note=note, headings=headings
    )

    rows = facts.outcomes.drop(columns="name").dropna(axis=1, how="all")
    names = _OF_DRAWS if "draws" in run.parameters else _OF_NETWORKS
    order, of_capital = list(names[:2]), names[2:]
    rows = rows.sort_values(order, ascending=False)
    if of_capital[0] in rows:
        banks = _at(rows, point).dropna(subset=of_capital[0])
        yield Table(
            f"The banks most likely to end below their minimum{at}",
            banks.sort_values([n for n in of_capital[:2] if n in banks], ascending=False),
            columns=("id", "country", *of_capital[1:], of_capital[0]),
            most=15,
            order="likeliest first",
            summed=of_capital[2],
            bar=of_capital[0],
        )
    yield Table(
        f"The institutions most likely to default{at}",
        _at(rows, point),
        columns=("id", "total_assets", order[1], "loss_low", "loss_high", order[0]),
        most=15,
        order="likeliest first",
        summed=order[1],
        bar=order[0],
        headings={f"loss_{end}": (f"Loss, {end}", "amount") for end in ("mean", "low", "high")},
    )
    yield Table("Every institution's outcomes", rows, "Outcomes", most=0, headings=headings)


def _others(facts: Facts, run: StoredRun, point: dict[str, Any]) -> tuple[float, float] | None:
    """The mean loss and defaults of those that are not failed outright; None if none is."""
    rows = _at(facts.outcomes, point)
    failed = run.parameters["shock"].get("fail", ())
    if "fail" in point:  # several are joined by +
        failed = [point["fail"], *point["fail"].split("+")]
    if not (named := rows["id"].isin(failed)).any():
        return None
    chance, loss = (_OF_DRAWS if "draws" in run.parameters else _OF_NETWORKS)[:2]
    return rows[loss][~named].sum(), rows[chance][~named].sum()


def _sample(run: StoredRun) -> str:
    networks = run.parameters["networks"]
    if "draws" not in run.parameters:
        return counted(networks, "redrawn network")
    draws = counted(run.parameters["draws"], "draw")
    return draws if networks == 1 else f"{draws} on each of {networks:,} networks"


def _worst(run: StoredRun) -> tuple[dict[str, Any], dict[Any, Any]]:
    """The grid's point with the highest mean loss, and each measure's statistics there."""
    losses = run.summary[run.summary["measure"] == "loss"]
    point = run.parameters.get("grid", [{}])[int(losses["mean"].to_numpy().argmax())]
    rows = _at(run.summary, point).to_dict("records")
    return point, {row["measure"]: row for row in rows}


def _at(rows: pd.DataFrame, point: dict[str, Any]) -> pd.DataFrame:
    for key, value in point.items():
        rows = rows[rows[key].isna() if value is None else rows[key] == value]
    return rows


def _by_statistic(run: StoredRun, grid: list[str]) -> pd.DataFrame:
    """A column for each measure, so that each column has one unit."""
    size, tables = run.summary["measure"].nunique(), []
    for start in range(0, len(run.summary), size):
        rows = run.summary.iloc[start : start + size]
        table = rows.drop(columns=grid).set_index("measure").astype(float).T
        table = table.rename(index=term).rename_axis(index="statistic", columns=None).reset_index()
        tables.append(table.assign(**{key: rows[key].iloc[0] for key in grid})[[*grid, *table]])
    return pd.concat(tables, ignore_index=True)
