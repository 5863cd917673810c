"""Links between lenders and borrowers of like size."""

from __future__ import annotations

import numpy as np

from knockon.analytics.reconstruction.market import Market
from knockon.analytics.reconstruction.matching import RESTARTS, Links, closest_among
from knockon.analytics.reconstruction.recipe import Method


def closest_matching(market: Market, rng: np.random.Generator) -> Links:
    """Pairs lenders and borrowers of similar size."""
    # The restarts are for a bank that is left facing itself, not for other closed pairs.
    restarts = RESTARTS if len(market.closed) <= len(market.lent) else 0
    return closest_among(market.lent, market.borrowed, market.closed, rng, restarts)


METHOD = Method(
    "closest-matching",
    "Closest matching",
    closest_matching,
    source="Aldasoro, Delli Gatti and Faia (2015), section 3.2",
    adjective="closest-matching",
)
