"""How near a run on its own deposits would bring each bank to failure."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from knockon.analytics.declared import Score
from knockon.schema import balance
from knockon.schema.descriptions import ResultColumn
from knockon.schema.errors import warn_of
from knockon.simulation.core.case import Case
from knockon.simulation.models.bank_run.engine import Run
from knockon.simulation.runs.runner import Runner

log = logging.getLogger(__name__)


def run_risk(case: Case, runner: Runner) -> pd.DataFrame:
    """The loss that each bank realises if all its runnable deposits leave, over its cushion.

    Each bank is run on alone, so of the model's settings only `facility` counts. What a shock
    costs it at once counts as realised. A bank with no cushion to begin with has no score.
    """
    engine, cushion = case.engine, case.sheets.equity
    assert isinstance(engine, Run)
    books, tiers = engine.books, engine.books.opening
    shock = case.hit.draws(case.plan.seed, 1)[0] + case.hit.on_holdings
    paid = books.pay(books.runnable, tiers)
    realised, recycled = ((paid.sold * each).sum(axis=0) for each in (tiers.hidden, tiers.recycled))
    realised += shock
    sound = np.where(cushion > 0, 1.0, np.nan)
    score = realised / (cushion * sound)
    required = np.isfinite(engine.headroom)
    score[required] = np.maximum(score, (realised + recycled) / (engine.headroom * sound))[required]
    by_losses = np.minimum(
        books.outflow_that_costs(cushion - shock, tiers.hidden),
        books.outflow_that_costs(engine.headroom - shock, tiers.hidden + tiers.recycled),
    )
    liquid = books.cash + tiers.raised.sum(axis=0)
    runs_dry = paid.unpaid > balance.ROUNDING * case.book.total_assets
    least = np.minimum(by_losses, np.where(runs_dry, liquid, np.inf))
    least[least > books.runnable] = np.nan
    unused = [
        each.name
        for each in case.plan.model.description().parameters
        if each.name != "facility" and getattr(case.plan.model, each.name) != each.default
    ]
    if unused:
        log.warning("run-risk is a full run on each bank alone: %s is not used.", ", ".join(unused))
    note = "With no cushion, {} fail before any run: they have no score, and a breaking run of 0."
    warn_of(balance.noted(case.system, {note: cushion <= 0}))
    cause = np.select([least == 0, least == by_losses], ["no_cushion", "run_losses"], "illiquid")
    cause = np.where((least == 0) & (by_losses > 0), "illiquid", cause)
    return pd.DataFrame(
        {
            "run_risk": score,
            "run_risk_breaking_share": least / np.where(books.runnable > 0, books.runnable, 1),
            "run_risk_breaking_outflow": least,
            "run_risk_cause": pd.Series(cause, dtype="str").mask(np.isnan(least)),
            "run_risk_loss": realised,
        }
    )


SCORE = Score(
    "run-risk",
    "Run risk",
    run_risk,
    source="Jiang, Matvos, Piskorski and Seru (NBER working paper 31048)",
    model="bank-run",
    results={
        "run_risk": ResultColumn(
            "Run risk", "number", "Realised loss over the cushion in a full run; at 1 it fails."
        ),
        "run_risk_breaking_share": ResultColumn(
            "Smallest run that breaks it",
            "share",
            "Of its runnable deposits. Missing if it survives a full run.",
        ),
        "run_risk_breaking_outflow": ResultColumn("Outflow that breaks it", "amount"),
        "run_risk_cause": ResultColumn(
            "How that breaks it", "term", "run_losses, illiquid or no_cushion."
        ),
        "run_risk_loss": ResultColumn("Loss realised in a full run", "amount"),
    },
)
