"""Aldasoro, Delli Gatti and Faia's experiments, on the euro area's largest banks or the user's."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from knockon.schema.errors import InputError, counted
from knockon.schema.vocabulary import choose, whole_number
from knockon.simulation.models.optimising_banks import OptimisingBanks
from knockon.simulation.models.optimising_banks.portfolio import SIGNS, Calibration
from knockon.simulation.runs.runner import Runner
from knockon.studies.optimising_banks import figures, findings, sample, tables
from knockon.studies.optimising_banks.design import ASSUMED, SHOCK_UNITS, Design
from knockon.studies.optimising_banks.generator import DEPOSIT_SHARE, HIGHEST_RETURN
from knockon.studies.optimising_banks.policy_findings import EQUITY, LIQUIDITY
from knockon.studies.optimising_banks.risk import draw_shocks
from knockon.studies.study import Context, Study

TITLE = "Aldasoro, Delli Gatti and Faia: a network that banks choose"


class Effort(NamedTuple):
    """Permutations are for each shock. `networks` and `policy_networks` are draws of returns."""

    shocks: int
    permutations: int
    policy_permutations: int
    networks: int
    policy_networks: int


_QUICK, _FULL = Effort(200, 20, 2, 20, 8), Effort(1000, 1000, 10, 200, 40)


def run(
    context: Context,
    *,
    banks: int | None = None,
    deposit_share: float = DEPOSIT_SHARE,
    highest_return: float = HIGHEST_RETURN,
    returns: str | None = None,
    liquidity_requirement: float = Calibration.liquidity_requirement,
    equity_requirement: float = Calibration.equity_requirement,
    equity_buffer: float = Calibration.equity_buffer,
    nonliquid_weight: float = Calibration.nonliquid_weight,
    interbank_weight: float = Calibration.interbank_weight,
    risk_aversion: float = Calibration.risk_aversion,
    variance_sign: str = Calibration.variance_sign,
    liquidation_discount: float = OptimisingBanks.liquidation_discount,
    hoarding: float = OptimisingBanks.hoarding,
    shock_unit: str = SHOCK_UNITS[0],
    shock_mean: float = 0.05,
    shock_deviation: float = 0.05,
    shocks: int | None = None,
    permutations: int | None = None,
    policy_permutations: int | None = None,
    networks: int | None = None,
    policy_networks: int | None = None,
    liquidity_grid: list[float] | None = None,
    equity_grid: list[float] | None = None,
) -> Study:
    """The baseline, its Shapley values, both policy sweeps and the four variants.

    The settings are those of `generator.generate`, `OptimisingBanks` and `Effort`, the normal
    distribution of shocks and its unit, and the levels of each requirement to try.
    """
    rules = Calibration(
        liquidity_requirement,
        equity_requirement,
        equity_buffer,
        nonliquid_weight,
        interbank_weight,
        risk_aversion,
        variance_sign=variance_sign,
    )
    taking_part = sample.chosen(context.system, banks, deposit_share, highest_return, returns)
    effort = _effort(
        context.full, shocks, permutations, policy_permutations, networks, policy_networks
    )
    if returns is not None:
        effort = effort._replace(networks=1, policy_networks=1)
    grids = _grids(context.full, rules, liquidity_grid, equity_grid)
    losses = draw_shocks(
        context.seed, effort.shocks, len(taking_part.who), shock_mean, shock_deviation
    )
    built_in, unit = context.system is None, choose("shock_unit", shock_unit, SHOCK_UNITS)
    if unit != SHOCK_UNITS[0] and not built_in:
        raise InputError(
            "shock_unit=billion is a reading of the paper for the built-in banks. For your own, "
            "give shock_mean and shock_deviation as shares of non-liquid assets."
        )
    model = OptimisingBanks(liquidation_discount=liquidation_discount, hoarding=hoarding)
    design = Design(taking_part, rules, losses, model, context.seed, unit)
    baseline = design.economy()
    by_sign = {
        sign: economy
        for sign in SIGNS
        if (economy := design.bounded([0], variance_sign=sign).get(0))
    }
    levels, left_out = tables.solvable(design, grids, effort.policy_networks)
    found = _tables(design, built_in, levels, effort, context.runner)
    notes = (
        *taking_part.assumptions(),
        *baseline.notes(),
        *_notes(design, effort, found),
        *left_out,
    )
    parameters = {"banks": len(taking_part.who), **effort._asdict(), "seed": context.seed}
    parameters |= {name.replace("requirement", "grid"): grid for name, grid in grids.items()}
    calibrated = built_in and deposit_share == DEPOSIT_SHARE and rules.variance_sign == SIGNS[0]
    judged = findings.compare(found, rules, calibrated=calibrated, exact=returns is not None)
    return Study(TITLE, judged, found, figures.every(found, by_sign), notes, parameters)


def _effort(full: bool, *given: int | None) -> Effort:
    usual = (_FULL if full else _QUICK)._asdict()
    return Effort(
        *(
            default if value is None else whole_number(name, value)
            for (name, default), value in zip(usual.items(), given, strict=True)
        )
    )


def _grids(
    full: bool, rules: Calibration, liquidity: list[float] | None, equity: list[float] | None
) -> dict[str, list[float]]:
    """Each includes the baseline, from which the cost of cutting risk is measured."""
    usual = {
        LIQUIDITY: (liquidity, range(0, 51, 5 if full else 10)),
        EQUITY: (equity, range(4, 17, 1 if full else 2)),
    }
    grids = {}
    for name, (given, percents) in usual.items():
        if given is not None and not given:
            raise InputError(f"{name.replace('requirement', 'grid')} needs at least one level.")
        grids[name] = sorted(
            {*(given or [level / 100 for level in percents]), getattr(rules, name)}
        )
        for level in grids[name]:  # so that a bad one is refused before the long runs
            replace(rules, **{name: level})  # type: ignore[arg-type]
    return grids


def _tables(
    design: Design, built_in: bool, grids: tables.Grids, effort: Effort, runner: Runner
) -> dict[str, pd.DataFrame]:
    choosing = design.other_portfolios()
    others = choosing | design.other_responses(built_in)
    networks = tables.networks({ASSUMED: design} | choosing, effort.networks, runner)
    by_draw = tables.policies({ASSUMED: design} | others, grids, effort.policy_networks, runner)
    policies, readings = tables.averaged(by_draw)
    by_bank = tables.banks(design, design.economy(), effort.permutations, runner)
    return {
        "network": findings.network(networks),
        "banks": by_bank,
        "correlations": tables.correlations(
            by_bank, others, 2 * effort.policy_permutations, runner
        ),
        "policies": policies,
        "policy_shapley": tables.policy_shapley(design, grids, effort.policy_permutations, runner),
        "readings": readings,
        "sensitivity": tables.sensitivity(design, effort.policy_networks, runner),
        "network_draws": networks,
        "policy_draws": by_draw,
    }


def _notes(design: Design, effort: Effort, found: dict[str, pd.DataFrame]) -> list[str]:
    unit = "shares of non-liquid assets" if design.shock_unit == "percent" else "in EUR billion"
    notes = [
        f"Equation 15 has the {design.rules.variance_sign} sign, except where both are shown. The "
        "paper prints minus; the variance of a difference has plus.",
        f"Shocks are {unit}, normal but for the negative draws. After one, banks defend the "
        "equity requirement without their buffer, and deposits are senior.",
        "Banks in models 3 and 4 cannot sell, and so default as soon as they miss the requirement.",
        f"Ranges are the middle 90% of {counted(effort.networks, 'draw')} of returns, and policy "
        f"results are means of {effort.policy_networks}. Shapley values are for the first draw.",
        "The paper's results are for its own 20 banks and settings. Its text does not say where "
        "its grids of requirements begin and end.",
    ]
    tried = (1 + len(design.other_portfolios())) * effort.networks
    if missing := tried - len(found["network_draws"]):
        notes.append(
            f"Under the minus sign, {counted(missing, 'draw')} with a bank that has no best "
            "portfolio had to be left out."
        )
    rows = found["policy_draws"].groupby(["reading", "draw"]).size()
    if partial := int((rows < rows.max()).sum()):
        notes.append(
            f"Under the minus sign, the verdicts on policies leave out {counted(partial, 'draw')} "
            "in which, at some level, a bank has no best portfolio."
        )
    if (risk := found["banks"]["shapley"].sum()) > 0.9:
        notes.append(
            f"These shocks put {risk:.0%} of assets in default, so risk has little room to rise. "
            "The sensitivity table has milder ones."
        )
    return notes
