"""The experiments of section 4, on three banks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from knockon.simulation.models.risk_fund import RiskFund
from knockon.simulation.runs.runner import Runner
from knockon.studies.risk_fund.risk import Exposed, Scenarios
from knockon.studies.risk_fund.structures import EVERY_STRUCTURE, NUMBERED, Structure, spelt

CONTRIBUTIONS = ["bank_1", "bank_2", "bank_3"]
_NUMBER = {links: number for number, links in NUMBERED.items()}


def risks(
    cases: Sequence[tuple[Structure, RiskFund]], grid: Scenarios, runner: Runner
) -> pd.DataFrame:
    """A row for each case: its structure, expected systemic `risk`, and each bank's part of it.

    `links` counts the loans, and `pairs` the pairs of banks with a loan either way.
    """
    parts = np.array(list(runner.map(_contributions, [(grid, case) for case in cases], "Systems")))
    links = [structure.links for structure, _ in cases]
    found = {
        "structure": pd.array([_NUMBER.get(each) for each in links], "Int64"),
        "loans": [spelt(each) for each in links],
        "links": [len(each) for each in links],
        "pairs": [len(set(map(frozenset, each))) for each in links],
        "risk": parts.sum(axis=1),
    }
    return pd.DataFrame(found).join(pd.DataFrame(parts, columns=CONTRIBUTIONS))


def _contributions(grid: Scenarios, case: tuple[Structure, RiskFund]) -> np.ndarray:
    structure, model = case
    exposed = Exposed(structure.engine(model), structure.total_assets, grid)
    return exposed.contributions(0, Runner(1))[0]


def every_structure(model: RiskFund, grid: Scenarios, runner: Runner) -> pd.DataFrame:
    return risks([(Structure(links), model) for links in EVERY_STRUCTURE], grid, runner)


def tables(model: RiskFund, grid: Scenarios, full: bool, runner: Runner) -> dict[str, pd.DataFrame]:
    def sweep(name: str, cases: Sequence[tuple[object, Structure, RiskFund]]) -> pd.DataFrame:
        values = pd.DataFrame({name: [case[0] for case in cases]})
        return values.join(risks([case[1:] for case in cases], grid, runner))

    calm, apart = replace(model, price_impact=0.0), Structure(NUMBERED[32])
    # Other readings of netting and clearing, to set against the figures that the paper's miss.
    rules = {
        "as published": calm,
        "no netting": replace(calm, netting=False),
        "lenders lose 10% more": replace(calm, default_cost=0.1),
        "lenders lose all": replace(calm, default_cost=1.0),
    }
    impacts = np.linspace(0, 0.05, 201 if full else 51).round(6)
    sizes, ratios = np.arange(10, 31) / 10, np.arange(1, 26, 1 if full else 4) / 100
    sweeps = {
        "price_impact": [(x, apart, replace(model, price_impact=x)) for x in impacts],
        "endowment": [(x, replace(apart, endowments=(x, 1.0, 1.0)), calm) for x in sizes],
        "capital_requirement": [
            (x, Structure(links), replace(model, capital_requirement=x))
            for x in ratios
            for links in EVERY_STRUCTURE
        ],
        "rule": [
            (name, Structure(NUMBERED[number]), rule)
            for name, rule in rules.items()
            for number in (32, 29, 61, 19)
        ],
    }
    return {
        "structures": every_structure(model, grid, runner),
        "structures_no_fire_sales": every_structure(calm, grid, runner),
        **{f"by_{name}": sweep(name, cases) for name, cases in sweeps.items()},
    }
