"""The paper's descriptions of its economy, to which the open parameters are calibrated."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from knockon.studies.capital_buffers.judging import LEVELS
from knockon.studies.capital_buffers.tables import Estimate

_SAMPLES = "Tables A11 to A13"


class Published(NamedTuple):
    """`values` run from high to low heterogeneity."""

    source: str
    values: tuple[float, float, float]
    fitted: bool = True


PUBLISHED = {
    "weighted_degree": Published("Table 4", (14031, 11934, 8877)),
    "interbank_density": Published("Table 4", (0.88, 0.92, 0.99)),
    "largest_borrower": Published("Table 4", (0.28, 0.13, 0.03)),
    "firm_borrowing_cv": Published("Table 5", (1.88, 1.88, 1.83)),
    "spread_loans": Published(_SAMPLES, (4.523, 2.326, 1.781)),
    "spread_deposits": Published(_SAMPLES, (2.094, 2.203, 2.116)),
    "spread_total_assets": Published(_SAMPLES, (1.860, 1.489, 1.411)),
    "spread_equity": Published(_SAMPLES, (0.934, 0.848, 0.773)),
    "spread_interbank_lending": Published(_SAMPLES, (2.158, 2.034, 2.050)),
    "spread_interbank_borrowing": Published(_SAMPLES, (7.683, 4.316, 3.838)),
    "upper_rwa_to_equity": Published(_SAMPLES, (1.570, 1.741, 1.709)),
    # The inverse of a bank's mean share of total assets.
    "banks_in_business": Published(_SAMPLES, (46.0, 48.3, 48.2)),
    # The paper defines none of these. Across 50 banks, a coefficient of variation cannot pass 7.
    "assortativity": Published("Table 4", (-0.44, -0.36, -0.30), fitted=False),
    "bank_lending_cv": Published("Table 5", (13.16, 4.28, 2.23), fitted=False),
    "credit_density": Published("Table 5", (0.05, 0.06, 0.06), fitted=False),
}


def table(means: pd.DataFrame) -> pd.DataFrame:
    """Each published figure beside ours, from runs with bills at par and no buffers."""
    plain = means[~means["mark_to_market"] & (means["policy"] == "rwa")]
    ours = plain.set_index(["measure", "heterogeneity"])[list(Estimate._fields)]
    rows = [
        (measure, world, published.source, published.fitted, value, *ours.loc[(measure, world), :])
        for measure, published in PUBLISHED.items()
        for world, value in zip(LEVELS, published.values, strict=True)
        if (measure, world) in ours.index
    ]
    columns = ["measure", "heterogeneity", "source", "fitted", "paper", *Estimate._fields]
    return pd.DataFrame(rows, columns=columns)
