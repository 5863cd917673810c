"""The links that a classifier finds likeliest, with amounts fitted to the totals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from knockon.analytics.reconstruction import scaling
from knockon.analytics.reconstruction.market import Density, Market
from knockon.analytics.reconstruction.matching import Links
from knockon.analytics.reconstruction.recipe import Method
from knockon.schema.errors import InputError

MOST_PREDICTED = 50_000

# Given a count, the probabilities[lender, borrower] of at least that many of the likeliest pairs.
Scorer = Callable[[int], sparse.csr_array]


def link_prediction(
    market: Market, scorer: Scorer, usual_amount: float, *, density: Density = None
) -> Links:
    """Learns from the reported contracts which other pairs are likely to be linked.

    Args:
        density: The share of all pairs that are linked. By default, as many are added as would
            carry the remainder at the reported pairs' mean amount.
    """
    wanted = market.lent.sum() / usual_amount if density is None else market.links_for(density)
    count = min(round(wanted), market.open_count)
    if count > MOST_PREDICTED:
        raise InputError(
            f"Link prediction would add {count:,} links, above its limit of {MOST_PREDICTED:,}. "
            "Set a lower density, or choose fitness."
        )
    scores = scorer(count + sum(market.shape))[market.lender][:, market.borrower].tocoo()
    found = scores.row.astype(np.int64), scores.col.astype(np.int64)
    order = np.lexsort((found[1], found[0], -scores.data))
    order = order[~np.isin((found[0] * market.shape[1] + found[1])[order], market.closed)]
    rows, columns = found[0][order], found[1][order]
    # Every end needs a link, so each one's best comes first.
    chosen = np.zeros(len(order), bool)
    chosen[np.unique(rows, return_index=True)[1]] = True
    chosen[np.unique(columns, return_index=True)[1]] = True
    chosen[np.flatnonzero(~chosen)[: max(count - int(chosen.sum()), 0)]] = True
    return scaling.fitted(market, (rows[chosen], columns[chosen], scores.data[order][chosen]))


METHOD = Method(
    "link-prediction",
    "Link prediction",
    link_prediction,
    source="a link-prediction pipeline of Neo4j Graph Data Science",
    adjective="link-prediction",
    learns=True,
)
