"""The experiments, each as a table: the network, who matters, the policies and the variants."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from knockon.analytics import structure
from knockon.simulation.models.optimising_banks.portfolio import UnboundedError
from knockon.simulation.runs import shapley
from knockon.simulation.runs.runner import Runner
from knockon.studies.optimising_banks.design import ASSUMED, FREE_SALES, Design
from knockon.studies.optimising_banks.economy import Economy

Row = dict[str, Any]
Grids = Mapping[str, Sequence[float]]
Readings = Mapping[str, Design]

CENTRALITIES = (
    *("in_degree", "out_degree", "in_closeness", "out_closeness"),
    *("betweenness", "eigenvector"),
)
ITEMS = ("total_assets", "nonliquid_assets", "interbank_assets", "interbank_liabilities")
_DEPOSIT_SHARES = (0.3, 0.4, 0.5, 0.6)
_SHOCK_SCALES = (0.1, 0.2, 0.5, 1.0)
_DRAWS_TO_A_TASK = 20


def centralities(economy: Economy) -> pd.DataFrame:
    """By links, whatever their amounts. Eigenvector centrality ignores their direction too.

    A market without intermediaries has no cycle, and so no directed eigenvector.
    """
    links = (economy.adjacency > 0).toarray()
    graph = nx.from_numpy_array(links, create_using=nx.DiGraph)
    leading = np.linalg.eigh((links | links.T).astype(float))[1][:, -1]
    columns = (
        links.sum(axis=0),
        links.sum(axis=1),
        nx.closeness_centrality(graph),
        nx.closeness_centrality(graph.reverse()),
        nx.betweenness_centrality(graph, normalized=False),
        np.abs(leading).round(12) * links.any(),
    )
    return pd.DataFrame(dict(zip(CENTRALITIES, map(pd.Series, columns), strict=True)))


def banks(design: Design, economy: Economy, permutations: int, runner: Runner) -> pd.DataFrame:
    """Tables 4 and 5: each bank's balance sheet, Shapley value and centralities.

    `default_shapley` shares out the same risk as `knockon score` does: by who may default.
    """
    exposed = design.exposed(economy)
    values, errors = exposed.shapley(permutations, design.seed, runner)
    failing = exposed.engine.many(exposed.losses)[1].mean(axis=0)
    game = shapley.Game(
        exposed.engine, exposed.equity, exposed.asset_share, exposed.losses, seed=design.seed
    )
    as_scored, its_errors = shapley.sampled(game, len(exposed.losses), runner)
    sheets = economy.sheets().assign(
        default_probability=failing,
        shapley=values,
        shapley_error=errors,
        default_shapley=as_scored,
        default_shapley_error=its_errors,
    )
    return sheets.join(centralities(economy))


def correlations(
    by_bank: pd.DataFrame, others: Readings, permutations: int, runner: Runner
) -> pd.DataFrame:
    """Figures 4 and 5: Spearman's correlation of each measure with the Shapley value.

    `correlation` is the baseline's, and each other reading has a column.
    """
    frames = {"correlation": by_bank}
    for name, design in others.items():
        if name != FREE_SALES and (economy := design.bounded([0]).get(0)):
            values, _ = design.exposed(economy).shapley(permutations, design.seed, runner)
            frames[name] = economy.sheets().assign(shapley=values).join(centralities(economy))
    found = {
        name: frame[["shapley", *ITEMS, *CENTRALITIES]].corr("spearman")["shapley"].iloc[1:]
        for name, frame in frames.items()
    }
    return pd.DataFrame(found).rename_axis("measure").reset_index()


def networks(readings: Readings, draws: int, runner: Runner) -> pd.DataFrame:
    """Table 2's statistics, for each reading and each draw of returns."""
    tasks = [
        (design, (name, range(start, min(start + _DRAWS_TO_A_TASK, draws))))
        for name, design in readings.items()
        for start in range(0, draws, _DRAWS_TO_A_TASK)
    ]
    return _table(_network, tasks, runner, "Networks")


def _network(design: Design, task: tuple[str, range]) -> list[Row]:
    rows, case = [], {"reading": task[0], "variance_sign": design.rules.variance_sign}
    for draw, economy in design.bounded(task[1]).items():
        central = centralities(economy)
        means = {name: central[name].mean() for name in ("betweenness", "eigenvector")}
        found = {**design.outcome(economy), **structure.statistics(economy.adjacency), **means}
        rows.append({**case, "draw": draw, **found})
    return rows


def solvable(design: Design, grids: Grids, draws: int) -> tuple[Grids, list[str]]:
    """The levels at which banks have an optimum in every draw, and a note on each other."""
    if design.rules.variance_sign == "plus":
        return grids, []
    kept: dict[str, list[float]] = {policy: [] for policy in grids}
    notes = []
    for policy, level in ((name, each) for name in grids for each in grids[name]):
        try:
            design.economies(range(draws), **{policy: level})
            kept[policy].append(level)
        except UnboundedError:
            if level == getattr(design.rules, policy):
                raise
            notes.append(f"{policy}={level:g} is left out: a bank has no best portfolio there.")
    return kept, notes


def policies(readings: Readings, grids: Grids, draws: int, runner: Runner) -> pd.DataFrame:
    """Tables 3 and 6: each variant at each level of each requirement, by reading and draw."""
    tasks = [(readings, (policy, level, draws)) for policy in grids for level in grids[policy]]
    return _table(_policy, tasks, runner, "Policies")


def _policy(readings: Readings, task: tuple[str, float, int]) -> list[Row]:
    """Most readings leave most variants as they are, so each is worked out only once."""
    policy, level, draws = task
    economies: dict[object, dict[int, Economy]] = {}
    risks: dict[object, list[float]] = {}
    rows = []
    for reading, design in readings.items():
        for variant, (rules, model) in design.variants().items():
            choice = (design.sample.deposit_share, rules)
            if choice not in economies:
                chosen = replace(design, rules=rules).bounded(range(draws), **{policy: level})
                economies[choice] = chosen
            response = (design.shock_unit, model.liquidation_discount, model.sales, model.hoarding)
            if (run := (choice, response)) not in risks:
                each = (design.exposed(economy, model) for economy in economies[choice].values())
                risks[run] = [exposed.risks().mean() for exposed in each]
            case = {"reading": reading, "policy": policy, "level": level, "variant": variant}
            rows += [
                case | {"draw": draw, "systemic_risk": risk} | economy.measures()
                for (draw, economy), risk in zip(economies[choice].items(), risks[run], strict=True)
            ]
    return rows


def averaged(by_draw: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The means over draws: as assumed, and under the other readings."""
    keys = ["reading", "policy", "variant", "level"]
    groups = by_draw.drop(columns="draw").groupby(keys, sort=False)
    means = groups.mean()
    means.insert(1, "systemic_risk_error", groups["systemic_risk"].sem())
    others = means.drop(index=ASSUMED, level="reading").reset_index()
    return pd.DataFrame(means.xs(ASSUMED)).reset_index(), others


def policy_shapley(design: Design, grids: Grids, permutations: int, runner: Runner) -> pd.DataFrame:
    """Figures 7 and 8: each bank's Shapley value at each level, for the baseline's returns."""
    parts = []
    for policy, levels in grids.items():
        for level in levels:
            exposed = design.exposed(design.economy(0, **{policy: level}))
            values, errors = exposed.shapley(permutations, design.seed, runner)
            point = {"policy": policy, "level": level, "id": design.sample.who["id"]}
            parts.append(pd.DataFrame(point | {"shapley": values, "shapley_error": errors}))
    return pd.concat(parts, ignore_index=True)


def sensitivity(design: Design, draws: int, runner: Runner) -> pd.DataFrame:
    """Mean outcomes of the baseline with other deposits, and with milder shocks.

    They are blank where some bank has no best portfolio.
    """
    assumed = design.sample.figures["deposits"].isna().any()
    cases = [("deposit_share", share) for share in _DEPOSIT_SHARES if assumed]
    cases += [("shock_scale", scale) for scale in _SHOCK_SCALES]
    tasks = [(design, (*case, draws)) for case in cases]
    by_draw = _table(_varied, tasks, runner, "Assumptions")
    return by_draw.groupby(["assumption", "value"], sort=False).mean(skipna=False).reset_index()


def _varied(design: Design, task: tuple[str, float, int]) -> list[Row]:
    assumption, value, draws = task
    if assumption == "deposit_share":
        design = design.with_deposits(value)
    else:
        design = replace(design, shocks=value * design.shocks)
    case: Row = {"assumption": assumption, "value": value}
    try:
        return [case | design.outcome(economy) for economy in design.economies(range(draws))]
    except UnboundedError:
        return [case]


def _table(
    work: Callable[[Any, Any], list[Row]],
    tasks: Sequence[tuple[Any, Any]],
    runner: Runner,
    label: str,
) -> pd.DataFrame:
    return pd.DataFrame([row for rows in runner.map(work, tasks, label) for row in rows])
