"""Systemic capital buffers from a score: by percentile, by Basel's buckets or by an authority's.

The percentile rule is that of Gurgone and Iori (2021, sections 2.5 and A.4.1).
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from annotated_types import Gt, Le

from knockon.analytics import indicators
from knockon.analytics.declared import Analysis
from knockon.analytics.indicators import BASIS_POINTS
from knockon.analytics.rankings import without_noise
from knockon.analytics.scores import gsib
from knockon.schema import balance
from knockon.schema.descriptions import ResultColumn
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import FinancialSystem, Flags, Floats, Ints
from knockon.simulation.core import capital

log = logging.getLogger(__name__)

# Table 2: the buffer as a share of risk-weighted assets, by bucket. Bucket 0 has none.
RATES = (0.0, 0.01, 0.015, 0.02, 0.025, 0.03)
SPACING = 0.8
_BASEL_RATES = (0.0, 0.01, 0.015, 0.02, 0.025)
# How the names of each regulatory rule's own scores begin.
_FAMILIES = {"basel": "gsib", "osii": "osii"}
# The stored results that show whether a regulatory score is the official kind.
EVIDENCE = ("gsib_partial", "gsib_size", "osii_partial")


def quantiles(spacing: float = SPACING) -> Floats:
    """The quantile at which each of the five buckets starts (eq. A6).

    The first is the median. Each bucket is `spacing` (the paper's a) times as wide as the one
    below, and the last ends at 1.

    >>> quantiles().round(3).tolist()
    [0.5, 0.649, 0.768, 0.863, 0.939]
    """
    if not 0 < spacing <= 1:
        raise InputError(f"spacing must be above 0 and at most 1, not {spacing}.")
    widths = float(spacing) ** np.arange(len(RATES) - 1)
    starts: Floats = 0.5 + 0.5 * (np.cumsum(widths) - widths) / widths.sum()
    return starts


def buckets(scores: Floats, *, reference: Floats | None = None, spacing: float = SPACING) -> Ints:
    """The bucket of each score, from 0 to 5, which indexes `RATES`.

    The cut-offs are quantiles of `reference`, such as the scores of a run without buffers, or
    else of the scores themselves. A score on a cut-off is in the bucket above it. The exception
    is the lowest reference score, always in bucket 0: most banks may tie at an impact of zero.
    """
    starts = cutoffs(scores if reference is None else reference, spacing)
    return buckets_from(starts, _finite(scores))


def cutoffs(reference: Floats, spacing: float = SPACING) -> Floats:
    """The least score in each of buckets 1 to 5, to apply many times with `buckets_from`."""
    sample = without_noise(_finite(reference))
    if not sample.size:
        raise InputError("Buckets need at least one score.")
    starts = without_noise(np.quantile(sample, quantiles(spacing)))
    above_lowest: Floats = np.maximum(starts, np.nextafter(sample.min(), np.inf))
    return above_lowest


def buckets_from(starts: Floats, scores: Floats) -> Ints:
    return np.searchsorted(starts, without_noise(scores), side="right").astype(np.int64)


def _finite(scores: Floats) -> Floats:
    if not np.isfinite(scores).all():
        raise InputError("Buckets need at least one score, and none that is missing or infinite.")
    return scores


def buffers(
    system: FinancialSystem,
    scores: Floats,
    name: str = "the score",
    *,
    rule: Literal["percentile", "basel", "osii"] = "percentile",
    cutoffs: Sequence[float] | None = None,
    rates: Sequence[float] | None = None,
    raise_requirement: bool = False,
    spacing: Annotated[float, Gt(0), Le(1)] | None = None,
    risk_weight: Annotated[float, Gt(0), Le(1)] | None = None,
) -> pd.DataFrame:
    """Gives each bank a capital buffer by its bucket of a score.

    Other institutions, and banks without a score, get missing values and move no cut-off.

    Args:
        scores: One for each institution, higher for the more systemic.
        name: What they are called.
        rule: Where the buckets come from: percentiles of the banks' own scores, Basel's table for
            G-SIB scores, or the cutoffs and rates that an authority sets for O-SIIs.
        cutoffs: For the osii rule, the score at which each bucket starts, such as 350,750,1300.
        rates: For the osii rule, each bucket's buffer as a share, such as 0.005,0.01,0.02.
        raise_requirement: A run with buffers then adds the rate to combined_buffer, instead of
            adding the amount to equity.
        spacing: For the percentile rule, each bucket's width as a share of the one below; 0.8 by
            default.
        risk_weight: For banks without rwa, take it as this share of total assets.
    """
    scores = np.asarray(scores, np.float64)
    if scores.shape != (len(system.institutions),):
        raise InputError(
            f"Give one score for each of the {counted(len(system.institutions), 'institution')}, "
            f"not {scores.size:,}."
        )
    banks = indicators.banks_of(system)
    scored = banks & ~np.isnan(scores)
    if not scored.any():
        raise InputError("No bank has a score to set its buffer by.")
    if (infinite := banks & np.isinf(scores)).any():
        raise InputError(f"The score is infinite for {balance.named(system, infinite)}.")
    own = {
        "spacing": (spacing, "percentile"),
        "cutoffs": (cutoffs, "osii"),
        "rates": (rates, "osii"),
    }
    for setting, (value, owner) in own.items():
        if value is not None and rule != owner:
            raise InputError(f"{setting} goes with rule={owner}, but the rule is {rule}.")
    if rule == "percentile":
        starts, by_bucket = _by_percentile(scores[scored], name, spacing)
    else:
        _check_regulatory(system, name, rule)
        scores = gsib.rounded(scores) if rule == "basel" else scores
        starts, by_bucket = (
            _basel(scores[scored], name) if rule == "basel" else _as_set(cutoffs, rates)
        )
    bucket = np.where(scored, buckets_from(starts, np.nan_to_num(scores)), 0)
    rate = by_bucket[bucket]
    # The filings behind a regulatory score have no balance sheets, and the rate is the answer.
    only_rates = (
        rule != "percentile" and risk_weight is None and np.isnan(system.figure("rwa")).all()
    )
    rwa = risk_weighted(system, (rate > 0) & (not only_rates), risk_weight)
    if only_rates:
        log.warning("There is no rwa, so the buffers are rates only, without amounts or headroom.")
    if (unscored := banks & ~scored).any():
        log.warning("No score, and so no buffer, for %s.", balance.named(system, unscored))
    table = {
        "bucket": pd.array(bucket, dtype="Int64"),
        "rate": rate,
        "amount": np.where((rate > 0) | only_rates, rate * rwa, 0.0),
        "headroom": _headroom(system, rwa, rate),
        "to_next_bucket": np.maximum(np.append(starts, np.nan)[bucket] - scores, 0),
        "rule": rule,
        "score_name": name,
    } | ({"raises_requirement": rate} if raise_requirement else {})
    return indicators.for_institutions(system, "buffer_", pd.DataFrame(table)[scored])


def _by_percentile(scores: Floats, name: str, spacing: float | None) -> tuple[Floats, Floats]:
    """Each rule gives the score at which buckets 1 and up start, and the rates of 0 and up."""
    starts = cutoffs(scores, spacing or SPACING)
    said = "The buckets are percentiles of these banks' own scores (Gurgone and Iori 2021)"
    if official := next((rule for rule, family in _FAMILIES.items() if family in name), None):
        log.warning("NOT THE REGULATORY BUFFERS. %s. For those, set rule=%s.", said, official)
    else:
        log.info("%s.", said)
    sizes = np.bincount(buckets_from(starts, scores), minlength=len(RATES))
    if not sizes.all():
        log.warning(
            "The scores are too few or too often tied to fill every bucket: 0 to 5 hold %s.",
            ", ".join(map(str, sizes)),
        )
    return starts, np.array(RATES)


def _basel(scores: Floats, name: str) -> tuple[Floats, Floats]:
    """The Committee adds a bucket, of one point more, whenever a bank reaches the top one."""
    if scores.max() > BASIS_POINTS:
        raise InputError(f"{name} goes above 10,000, so it is no G-SIB score in basis points.")
    log.info("The buckets are Basel's for G-SIBs: from 130 basis points, each 100 wide.")
    starts = np.arange(gsib.CUTOFF, BASIS_POINTS + 1, gsib.BUCKET_WIDTH, dtype=np.float64)
    return starts, np.r_[_BASEL_RATES, (35 + 10 * np.arange(len(starts) - 4)) / 1000]


def _as_set(starts: Sequence[float] | None, rates: Sequence[float] | None) -> tuple[Floats, Floats]:
    if not starts or not rates or len(starts) != len(rates):
        raise InputError(
            "Each authority sets its own O-SII buckets. Give as many cutoffs as rates, such as "
            "cutoffs=350,750,1300 and rates=0.005,0.01,0.02."
        )
    if not (np.isfinite(starts).all() and (np.diff(starts) > 0).all()):
        raise InputError(f"cutoffs must be numbers that rise, not {listed(map(str, starts), 10)}.")
    if not (all(0 <= rate <= capital.LARGEST for rate in rates) and (np.diff(rates) >= 0).all()):
        raise InputError(
            f"rates must be shares from 0 to {capital.LARGEST:g} (0.01 for 1%) that do not fall, "
            f"not {listed(map(str, rates), 10)}."
        )
    steps = (f"{100 * rate:g}% from {start:g}" for start, rate in zip(starts, rates, strict=True))
    log.info("The buckets are those given for O-SIIs: %s.", ", ".join(steps))
    return without_noise(np.array(starts, np.float64)), np.array([0.0, *rates])


def _check_regulatory(system: FinancialSystem, name: str, rule: str) -> None:
    family = _FAMILIES[rule]
    if family not in name:
        log.warning("The %s rule takes %s for a score like %s_score.", rule, name, family)
    elif name.startswith(family) and np.nansum(system.figure(f"{family}_partial")):
        raise InputError(
            f"{name} is a partial score, which has no regulatory bucket. Add the missing "
            "indicators and score again, or set rule=percentile."
        )
    elif name.startswith("gsib") and np.isclose(
        np.nansum(system.figure("gsib_size")), BASIS_POINTS
    ):
        log.warning(
            "NOT THE OFFICIAL BUCKETS: the scores are shares of these banks' own sums. Score again "
            "with the global denominators."
        )


def _headroom(system: FinancialSystem, rwa: Floats, rate: Floats) -> Floats:
    """CET1 above the minimum and the combined buffer, once the rate is added to that."""
    if np.isnan(rwa).all():
        return rwa
    system, notes = replace(system, institutions=system.institutions.assign(rwa=rwa)), list[str]()
    held = capital.of(system, balance.derive(system), None, notes)
    stated = capital.combined_buffer({name: system.figure(name) for name in capital.BUFFERS})
    usual = capital.CONSERVATION_BUFFER + np.nan_to_num(system.figure("countercyclical_buffer"))
    twice = (
        "The new rate comes on top of the combined_buffer of {}, which may already include a "
        "systemic buffer."
    )
    notes += balance.noted(system, {twice: (rate > 0) & (stated > usual + 1e-9)})
    for note in (
        note for note in notes if "the leverage ratio" not in note and "no rwa" not in note
    ):
        log.warning("%s", note)
    return held.cet1 - (held.buffers + rate) * held.rwa


def risk_weighted(system: FinancialSystem, needed: Flags, risk_weight: float | None) -> Floats:
    """Each institution's rwa, as reported or assumed. Those in `needed` must have one."""
    reported = system.figure("rwa")
    assumed = balance.derive(system).total_assets * (risk_weight or math.nan)
    rwa = np.where(np.isnan(reported), assumed, reported)
    if (lacking := needed & np.isnan(rwa)).any():
        raise InputError(
            f"A buffer is a share of risk-weighted assets, and there is no rwa for "
            f"{balance.named(system, lacking)}. Add it, or give total_assets and set risk_weight "
            "to the ratio of the two, such as 0.35."
        )
    if (estimated := np.isnan(reported) & ~np.isnan(rwa) & indicators.banks_of(system)).any():
        log.warning(
            "Assumed: rwa is %g times total assets for %s.",
            risk_weight,
            balance.named(system, estimated),
        )
    return rwa


BUFFERS = Analysis(
    "buffers",
    "Capital buffers",
    buffers,
    source="Gurgone and Iori (2021); Basel Framework, RBC40",
    needs=("institutions.rwa",),
    results={
        "buffer_rate": ResultColumn("Buffer", "share", "As a share of risk-weighted assets."),
        "buffer_bucket": ResultColumn("Bucket", "count", "0 has no buffer."),
        "buffer_amount": ResultColumn(
            "Buffer amount", "amount", "The rate times its risk-weighted assets."
        ),
        "buffer_headroom": ResultColumn(
            "Headroom",
            "amount",
            "The CET1 that it has today, less its minimum, its combined buffer and this one.",
        ),
        "buffer_to_next_bucket": ResultColumn(
            "To the next bucket",
            "number",
            "The rise in score that would move it up; blank at the top.",
        ),
        "buffer_rule": ResultColumn("Rule", "term", "Where the buckets came from."),
        "buffer_score_name": ResultColumn("Score used", "text", "The score that set the bucket."),
        "buffer_raises_requirement": ResultColumn(
            "Added to the requirement", "share", "The rate, if it is to raise combined_buffer."
        ),
    },
)
