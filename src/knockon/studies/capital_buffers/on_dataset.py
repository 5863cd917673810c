"""The paper's buffer policies on a user's system: what each costs, and what contagion it stops.

It takes the steps of `knockon score`, `knockon buffers` and `--buffers` for every policy.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from knockon.analytics import buffers, indicators
from knockon.analytics.scores.bank_firm_debtrank import bank_firm_debtrank
from knockon.analytics.scores.osii import osii
from knockon.schema import balance
from knockon.schema.errors import InputError
from knockon.schema.selection import Selection
from knockon.schema.system import FinancialSystem, Floats
from knockon.simulation.core.case import STORED_BUFFERS, Plan, prepare
from knockon.simulation.core.model import configured
from knockon.simulation.core.shocks import Shock
from knockon.simulation.runs import each_failure
from knockon.studies import verdicts
from knockon.studies.capital_buffers import figures
from knockon.studies.capital_buffers.judging import figure
from knockon.studies.capital_buffers.parameters import Policy
from knockon.studies.capital_buffers.supervisor import SCORES
from knockon.studies.study import Context, Study
from knockon.studies.verdicts import Finding

_OUTCOMES = ["mean_loss", "worst_loss", "mean_defaults"]
_SATURATED = 0.1
_GROWN = ("total_assets", "external_assets", "external_liabilities")


def run(
    context: Context,
    system: FinancialSystem,
    policies: Sequence[Policy],
    spacing: float,
    model: str,
    risk_weight: float | None,
) -> Study:
    """Each policy is set beside no buffer, and beside one rate for all that costs the same."""
    if not (names := [name for name in SCORES if name in policies]):
        raise InputError(f"Give a buffer policy to try: {', '.join(SCORES)}.")
    plan = Plan(configured(model, {}), Shock(), Selection.of(None), True, context.seed)
    banks = indicators.banks_of(system)
    rwa = buffers.risk_weighted(system, banks, risk_weight)
    system = replace(system, institutions=system.institutions.assign(rwa=rwa))
    rwa = np.where(banks, rwa, 0.0)
    if rwa.sum() <= 0:
        raise InputError("A buffer is a share of risk-weighted assets, and every bank's rwa is 0.")
    scores = _scores(system, names, context.seed)
    by_bank = system.institutions.filter(["id", "name"]).assign(rwa=rwa)
    without, notes = _contagion(context, system, plan, 0 * rwa)
    if without[-1] > _SATURATED * len(system.institutions):
        notes += (
            f"Under {plan.model.name}, the mean failure brings down over a tenth of all "
            "institutions. Losses so near their ceiling say little about which buffer is better: "
            "compare with another model.",
        )
    rows = [("rwa", "none", 0.0, *without)]
    for name in names:
        found = buffers.buffers(system, scores[name].to_numpy(), name, spacing=spacing)
        amounts = found["buffer_amount"].fillna(0).to_numpy(float)
        by_bank[f"{name}_score"] = scores[name]
        for column in ("rate", "amount", "headroom"):
            by_bank[f"{name}_{column}"] = found[f"buffer_{column}"]
        for allocation, added in (("by score", amounts), ("flat", rwa * amounts.sum() / rwa.sum())):
            outcomes, _ = _contagion(context, system, plan, added)
            rows.append((name, allocation, amounts.sum(), *outcomes))
    compared = pd.DataFrame(rows, columns=["policy", "allocation", "capital", *_OUTCOMES])
    correlations = scores[banks].corr().rename_axis("score").reset_index()
    return Study(
        title="Gurgone and Iori (2021): capital buffers by systemic score, on this dataset",
        findings=verdicts.table(_results(compared)),
        tables={"policies": compared, "banks": by_bank[banks], "correlations": correlations},
        figures={"policies": figures.on_dataset(compared)},
        notes=(*notes, *_notes(plan.model.name, risk_weight)),
    )


def _scores(system: FinancialSystem, names: Sequence[Policy], seed: int) -> pd.DataFrame:
    scores = pd.DataFrame(index=system.institutions.index)
    if "eba" in names:
        scores["eba"] = osii(system, by_country=False, partial=True)["osii_score"]
    if "impact" in names or "vulnerability" in names:
        found = bank_firm_debtrank(system, seed=seed)
        scores["impact"] = found["bank_firm_debtrank"]
        scores["vulnerability"] = found["bank_firm_debtrank_vulnerability"]
    return scores[list(names)].astype(float)


def _contagion(
    context: Context, system: FinancialSystem, plan: Plan, added: Floats
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """`_OUTCOMES` over the failure of each bank in turn, once this capital is raised, and notes."""
    stored = dict(zip(STORED_BUFFERS, (added, added * np.nan), strict=True))
    # A bank with too little outside debt to replace keeps the rest as external assets. The
    # margin keeps rounding from leaving it short.
    lacking = added * (1 + 1e-9) - balance.derive(system).external_liabilities
    kept = np.where((added > 0) & (lacking > 0), lacking, 0.0)
    grown = {name: system.figure(name) + kept for name in _GROWN if name in system.institutions}
    buffered = replace(system, institutions=system.institutions.assign(**stored, **grown))
    case = prepare(buffered, replace(plan, buffers=bool(added.any())))
    weights = np.zeros(len(case.system.institutions))
    found = each_failure.run(case, weights, context.runner)
    banks = indicators.banks_of(case.system)
    loss, defaults = found.loss[banks], found.defaults[banks]
    return (loss.mean(), loss.max(), defaults.mean()), case.notes


def _results(compared: pd.DataFrame) -> Iterator[Finding]:
    """The paper's claims are about its own economy, so these have no verdict."""
    for row in compared.to_dict("records"):
        title = {
            "none": "No buffer",
            "by score": f"Buffers by the {row['policy']} score",
            "flat": f"The capital of the {row['policy']} buffers, at one rate for all banks",
        }[row["allocation"]]
        yield Finding(
            title,
            None,
            None,
            f"Capital raised: {figure(row['capital'])}. When a bank fails, contagion costs "
            f"{figure(row['mean_loss'])} on average and {figure(row['worst_loss'])} at worst, and "
            f"{figure(row['mean_defaults'])} others default on average.",
        )


def _notes(model: str, risk_weight: float | None) -> Iterator[str]:
    yield (
        f"Each bank fails in turn under the {model} model, whatever its chance of failing. A "
        "buffer therefore limits what follows a failure, and does not make that failure rarer."
    )
    yield (
        "Banks raise each buffer as new equity, in place of outside debt or, once that is used up, "
        "as new external assets. Their lending and the "
        "network stay as they are, whereas in the paper's economy both respond."
    )
    yield (
        "Buckets are percentiles of these banks' current scores, and the eba score takes them as "
        "one system on the indicators that all have. These are not the regulatory buffers."
    )
    if risk_weight is not None:
        yield f"Assumed: a bank without rwa has {risk_weight:g} times its total assets."
