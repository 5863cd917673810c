"""Whether verdicts survive other values of the parameters that the paper leaves open.

Twelve economies have each such parameter at half or at double its value, in Plackett and Burman's
design. So six have it low and six high, and within either six every other parameter is balanced.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import circulant

from knockon.studies.capital_buffers import findings
from knockon.studies.capital_buffers.findings import Evidence
from knockon.studies.capital_buffers.parameters import Parameters
from knockon.studies.capital_buffers.tables import CELL, EPISODES
from knockon.studies.verdicts import VERDICTS, Finding

OPEN = (
    *("min_markup", "target_step", "union_memory", "switching", "loss_per_loan"),
    *("operating_cost", "liquidity_cover", "learning", "new_capital"),
)
FACTOR = 2.0
TOGETHER = "all values together"
# These are shares.
_MOST = {"target_step": 0.99, "learning": 1.0}
# A row for each economy, with 1 where a parameter is doubled and -1 where it is halved.
DESIGN = np.vstack([circulant([1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1]), np.full(11, -1)])[
    :, : len(OPEN)
]

# The judgement of each finding, at each end of each parameter's range.
Ends = Mapping[str, Mapping[str, bool | None]]


def varied(parameters: Parameters, economy: int) -> Parameters:
    """The parameters of one of the twelve economies."""
    values = {
        name: min(getattr(parameters, name) * FACTOR**sign, _MOST.get(name, np.inf))
        for name, sign in zip(OPEN, DESIGN[economy].tolist(), strict=True)
    }
    values["union_memory"] = max(1, round(values["union_memory"]))
    return Parameters.model_validate(parameters.model_dump() | values)


def judge(evidence: Evidence) -> Ends:
    """Judge every finding on all the runs, and on the half of them at each end.

    Run n is of economy n modulo 12.
    """
    evidence = replace(evidence, by_run=_relative(evidence.by_run))
    runs = evidence.by_run["run"].unique()
    ends = {found.finding: {TOGETHER: found.agrees} for found in findings.compare(evidence)}
    for name, signs in zip(OPEN, DESIGN[runs % len(DESIGN)].T, strict=True):
        for sign, word in ((-1, "half"), (1, "double")):
            for found in findings.compare(evidence.of_runs(runs[signs == sign].tolist())):
                ends[found.finding][f"{word} {name}"] = found.agrees
    return ends


def _relative(by_run: pd.DataFrame) -> pd.DataFrame:
    """Measures as multiples of their mean in the same economy, but for the counts of crises.

    One economy can have thirty times another's defaults, and would otherwise drown the rest.
    """
    measures = by_run.drop(columns=[*CELL, "run", *EPISODES])
    scale = measures.abs().groupby(by_run["run"]).transform("mean")
    return by_run.assign(**measures / scale.where(scale > 0, 1))


def table(ends: Ends) -> pd.DataFrame:
    rows = [
        (finding, end, VERDICTS[agrees])
        for finding, judgements in ends.items()
        for end, agrees in judgements.items()
    ]
    return pd.DataFrame(rows, columns=["finding", "assumption", "verdict"])


def weighed(found: Finding, ends: Ends) -> Finding:
    """The finding with what the ends say of its verdict. One that they reverse cannot be told."""
    if found.agrees is None:
        return found
    judgements = ends.get(found.finding, {})
    if contrary := {end: it for end, it in judgements.items() if it is (not found.agrees)}:
        return found.across("the open parameters", contrary)
    said = "Not tried at other values of the open parameters."
    if judgements:
        same = sum(it is found.agrees for end, it in judgements.items() if end != TOGETHER)
        overall = "Confirmed" if judgements[TOGETHER] is found.agrees else "Not confirmed"
        said = (
            f"{overall} over the economies with other open parameters. The same at {same} of the "
            f"{len(judgements) - 1} ends of their ranges, and reversed at none."
        )
    return replace(found, caveat=" ".join(filter(None, [found.caveat, said])))
