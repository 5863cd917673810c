"""The contagion and vulnerability indices of the IMF's country assessments."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from knockon.analytics.declared import Score
from knockon.schema import balance
from knockon.schema.descriptions import ResultColumn
from knockon.schema.errors import InputError, warn_of
from knockon.schema.system import Floats
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.core.case import Case
from knockon.simulation.runs import each_failure
from knockon.simulation.runs.runner import Runner

log = logging.getLogger(__name__)

# A difference of sums that is below this share of the system's assets is rounding.
_ROUNDING = 1e-13


def contagion(case: Case, runner: Runner) -> pd.DataFrame:
    """Each institution fails in turn: how much of their cushions do the others lose?

    The cushion is the capital above the line at which an institution fails, before any shock.
    Both indices are in per cent, and are split by the model's channels and by layer.
    """
    cushion = np.maximum(case.sheets.equity, 0)
    if len(cushion) < 2:
        raise InputError("Contagion needs at least two institutions.")
    found = each_failure.itemised(case, runner)
    cases = {
        "In default before any other is made to fail: {}. Failing one of them adds little or "
        "nothing, so its contagion index understates its importance.": found.failed_anyway,
        "There is no cushion, and so no vulnerability index, for {}.": cushion == 0,
    }
    warn_of(balance.noted(case.system, cases))
    dust = _ROUNDING * case.sheets.total_assets.sum()
    caused, taken = (_with_remainder(frame, dust) for frame in (found.caused, found.taken))
    present = set(case.system.contracts["type"].unique())
    layers = [f"layer_{name}" for name in LAYERS if name in present]
    if caused["layer_other"].any():
        # A layer that the model does not trace would otherwise seem to carry nothing.
        layers = [*(name for name in layers if caused[name].any()), "layer_other"]
        log.warning(
            "%s traces only part of its losses to a layer of contracts. The rest is in "
            "layer_other, which can include losses on claims.",
            case.plan.model.name,
        )
    indices = {
        "contagion_index": (caused, _per(100, cushion.sum() - cushion)),
        "vulnerability_index": (taken, _per(100, (len(cushion) - 1) * cushion)),
    }
    first = caused["first_round"]
    columns = {name: items["loss"] * scale for name, (items, scale) in indices.items()} | {
        "defaults_caused": caused["defaults"].round().astype(int),
        "times_defaulted": taken["defaults"].round().astype(int),
        "amplification": _cleaned(caused["loss"] - first, dust) * _per(1, first * (first > dust)),
    }
    for parts in (found.channels, layers):
        for name, (items, scale) in indices.items():
            columns |= {f"{name}_{part}": items[part] * scale for part in parts}
    return pd.DataFrame(columns)


def _with_remainder(items: dict[str, Floats], dust: float) -> dict[str, Floats]:
    traced = sum(items[f"layer_{name}"] for name in LAYERS)
    # Iterated valuations stop a little short of their limit, which leaves more than rounding.
    rest = _cleaned(items["loss"] - traced, dust + 1e-9 * np.abs(items["loss"]))
    return items | {"layer_other": rest}


def _cleaned(values: Floats, dust: Floats | float) -> Floats:
    return np.where(np.abs(values) > dust, values, 0.0)


def _per(amount: float, whole: Floats) -> Floats:
    return amount / np.where(whole > 0, whole, np.nan)


_PARTS = {
    "credit": ("credit", "from losses on claims"),
    "funding": ("funding", "from sales to replace funding"),
    **{f"layer_{name}": (f"{name} layer", f"that {name} contracts carry") for name in LAYERS},
    "layer_other": ("not traced", "that the model does not trace to a layer"),
}

SCORE = Score(
    "contagion",
    "Contagion and vulnerability",
    contagion,
    source="Espinosa-Vega and Solé (2010); Covi, Gorpe and Kok (2019)",
    model="credit-funding",
    any_model=True,
    also_ranks=("vulnerability_index",),
    precedence=25,
    results={
        "contagion_index": ResultColumn(
            "Contagion index",
            "number",
            "What the others lose if it fails, in per cent of their cushions.",
        ),
        "vulnerability_index": ResultColumn(
            "Vulnerability index",
            "number",
            "What it loses on average when another fails, in per cent of its cushion.",
        ),
        "defaults_caused": ResultColumn(
            "Failures caused", "count", "How many others fail when it does."
        ),
        "times_defaulted": ResultColumn(
            "Times failed", "count", "How many others' failures bring it down."
        ),
        "amplification": ResultColumn(
            "Amplification", "number", "The others' losses in later rounds over those in the first."
        ),
        **{
            f"{index}_index_{part}": ResultColumn(
                f"{index.capitalize()}, {label}", "number", f"The part of the index {meaning}."
            )
            for index in ("contagion", "vulnerability")
            for part, (label, meaning) in _PARTS.items()
        },
    },
)
