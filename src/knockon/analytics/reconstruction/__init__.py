"""Estimate the contracts and holdings that institutions' totals imply and nobody reported.

`interbank`, `countries` and `holdings` turn totals into a `Market` that can be met. One of
`methods` draws links in it, and `routing` places whatever the method leaves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from knockon.analytics.reconstruction.blanks import Blanks, reconstructed
from knockon.analytics.reconstruction.recipe import METHODS, Recipe
from knockon.schema.errors import warn_of
from knockon.schema.system import FinancialSystem

__all__ = ["METHODS", "Blanks", "Recipe", "estimate", "reconstructed"]


def estimate(
    system: FinancialSystem,
    method: str,
    rescale: bool,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """Loans that bring the contracts up to the interbank totals, and what they assume."""
    recipe = replace(Recipe.of(method, seed, settings, rescale), holdings="none")
    found = Blanks.of(system, recipe).filled()
    warn_of(found.notes)
    return found.contracts, found.notes
