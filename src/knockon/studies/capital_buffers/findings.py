"""The paper's findings beside a study's. Those on cells that were not run are left out."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import pandas as pd

from knockon.schema.errors import counted
from knockon.studies.capital_buffers import regressions, tables
from knockon.studies.capital_buffers.judging import (
    LEVELS,
    Judged,
    Key,
    all_of,
    along,
    figure,
    lower,
)
from knockon.studies.capital_buffers.parameters import Policy
from knockon.studies.capital_buffers.supervisor import SCORES
from knockon.studies.verdicts import Finding, trend, within

RISES, FALLS = 1, -1
# What moves as heterogeneity falls: the measure, its direction, the claim and its source.
TRENDS = (
    ("systemic_events", FALLS, "systemic events get rarer", "Figure 20"),
    ("bank_defaults", FALLS, "fewer banks default", "Figure 16"),
    ("bank_losses", FALLS, "banks lose less of their equity", "Figure 16"),
    ("defaults_firms", RISES, "more banks default from loans to firms", "Figure 16"),
    ("defaults_liquidation", RISES, "more banks default by liquidation", "Figure 16"),
    ("loan_rate", FALLS, "loans get cheaper", "Figure 10"),
    ("output_gap", FALLS, "the output gap narrows", "Figure 15"),
    ("output_volatility", FALLS, "output gets steadier", "Figure 15"),
    ("similarity", RISES, "banks' portfolios get more alike", "Figure 10"),
    ("similarity_of_extremes", RISES, "the most and least fit banks get more alike", "Figure 10"),
    ("bank_lending_cv", FALLS, "lending to firms is more evenly spread", "Table 5"),
    ("loans", FALLS, "firms borrow less", "Table 5"),
)
# Table 7, from high to low heterogeneity, and the range that would count as the same finding.
CORRELATIONS = {
    "impact and vulnerability": ("0.755, 0.752, 0.724", 0.7, math.inf),
    "eba and impact": ("0.083, 0.079, 0.037", -0.2, 0.2),
    "eba and vulnerability": ("0.163, 0.181, 0.198", -0.2, 0.2),
}
# Table 6, at a lag of one period.
PERSISTENCE = {"eba": "0.932, 0.733, 0.529", "impact": "0.764, 0.726, 0.564"}
# The marginal effects of table 8 on which the paper draws its conclusions.
MARGINAL_EFFECTS = (
    ("eba", "total_assets", "A larger share of assets", (0.113, 0.090, 0.079)),
    ("impact", "total_assets", "A larger share of assets", (-0.021, -0.049, -0.088)),
    ("impact", "betweenness", "A more central place", (0.189, 0.199, 0.150)),
    ("impact", "rwa_to_equity", "More leverage", (0.218, 0.198, 0.257)),
    ("vulnerability", "rwa_to_equity", "More leverage", (0.377, 0.381, 0.386)),
)


@dataclass(frozen=True)
class Evidence:
    """The measures of each run, those of each calibrating run, and the sampled banks."""

    by_run: pd.DataFrame
    scores: pd.DataFrame
    sections: pd.DataFrame

    def of_runs(self, runs: Collection[int]) -> Evidence:
        return Evidence(*(table[table["run"].isin(runs)] for table in vars(self).values()))


def compare(evidence: Evidence) -> list[Finding]:
    return [
        *_occurrence(evidence.by_run),
        *_heterogeneity(evidence.by_run),
        *_policies(evidence.by_run),
        *_marking(evidence.by_run),
        *_scores(evidence.scores[~evidence.scores["mark_to_market"]]),
        *_traits(regressions.marginal_effects(evidence.sections)),
    ]


def sweeps(swept: pd.DataFrame) -> Iterator[Finding]:
    """Appendix A.4. Its text gives the conclusions, and not the measures behind them."""
    unstated = "The paper's text does not name its measure, so this one is ours."
    for (setting, world), runs in swept.groupby(["setting", "heterogeneity"], sort=False):
        if setting == "spacing":
            points = runs.assign(policy=runs["value"].map("{:g}".format))
            rivals = [value for value in points["policy"].unique() if value != "0.8"]
            judged = lower(points, "bank_defaults", _against(False, str(world), "0.8", rivals))
            claim, source = "A spacing of 0.8 gives the fewest bank defaults", "Figure A3"
        else:
            judged = along(runs, "losses_liquidation", "value", FALLS)
            claim, source = "Losses from liquidation fall as bills get more liquid", "Figure A4"
        yield from _finding(f"{claim}, under {world} heterogeneity", source, judged, unstated)


def _finding(
    claim: str, source: str, judged: Judged | None, caveat: str | None = None, paper: str = "yes"
) -> Iterator[Finding]:
    if judged and judged.agrees is None:
        unsettled = "The runs are too few, or the effect too small, to settle it."
        caveat = " ".join(filter(None, [unsettled, caveat]))
    if judged:
        yield Finding(claim, source, paper, judged.ours, judged.agrees, caveat)


def _against(marked: bool, world: str, policy: str, rivals: Sequence[str]) -> list[tuple[Key, Key]]:
    return [((marked, world, policy), (marked, world, rival)) for rival in rivals]


def _buffers_raise(marked: bool, world: str) -> list[tuple[Key, Key]]:
    return _against(marked, world, "rwa", SCORES)


def _buffers_cut(marked: bool, world: str) -> list[tuple[Key, Key]]:
    return [(buffered, plain) for plain, buffered in _buffers_raise(marked, world)]


def _occurrence(by_run: pd.DataFrame) -> Iterator[Finding]:
    """The paper could not compare events that struck under 1% of runs. Rare is under a half."""
    for marked, group in by_run.groupby("mark_to_market"):
        struck = int((group["systemic_events"] > 0).sum())
        judged = Judged(
            f"{counted(int(group['systemic_events'].sum()), 'event')} in {struck:,} of "
            f"{counted(len(group), 'run')}; {group['mass_failures'].sum():.0f} by the second "
            f"definition; {group['cascades'].sum():.0f} meet the first condition",
            within(*tables.share(struck, len(group))[1:], 0.01, 1 if marked else 0.5),
        )
        if marked:
            claim, source = "With bills marked to market, systemic events occur", "Figure 24"
        else:
            claim, source = "With bills at par, systemic events are rare but occur", "Figure 20"
        yield from _finding(claim, source, judged)


def _heterogeneity(by_run: pd.DataFrame) -> Iterator[Finding]:
    plain = by_run[~by_run["mark_to_market"] & (by_run["policy"] == "rwa")]
    for measure, sign, claim, source in TRENDS:
        judged = along(plain, measure, "heterogeneity", sign)
        yield from _finding(f"As heterogeneity falls, {claim}", source, judged)
    if judged := along(plain, "assortativity", "heterogeneity", RISES):
        yield Finding(
            "As heterogeneity falls, the interbank network gets less disassortative",
            "Table 4",
            "from -0.44 to -0.30",
            f"by world, {judged.ours}",
            caveat="The paper does not define its average assortativity. Ours ignores amounts.",
        )


def _policies(by_run: pd.DataFrame) -> Iterator[Finding]:
    """Sections 3.3 and 3.4."""
    for measure, effect, source in (
        ("systemic_events", "cuts systemic events", "Figure 20"),
        ("bank_defaults", "cuts bank defaults", "Figure 16"),
        ("losses_interbank", "cuts interbank losses", "Figure 16"),
        ("losses_liquidation", "cuts losses from liquidation", "Figure 16"),
        ("output_gap", "narrows the output gap", "Figure 15"),
    ):
        judged = lower(by_run, measure, _buffers_cut(False, "high"))
        yield from _finding(f"Each buffer {effect} under high heterogeneity", source, judged)
    yield from _finding(
        "Each buffer raises losses on loans to firms under high heterogeneity",
        "Figure 16 and note 11",
        lower(by_run, "losses_firms", _buffers_raise(False, "high")),
    )
    for measure, source in (("systemic_events", "Figure 20"), ("bank_defaults", "Figure 17")):
        for world, best in zip(LEVELS, ("eba", "eba", "impact"), strict=True):
            rivals = [policy for policy in get_args(Policy) if policy != best]
            yield from _finding(
                f"The {best} buffer gives the fewest {measure.replace('_', ' ')} under {world} "
                "heterogeneity",
                source,
                lower(by_run, measure, _against(False, world, best, rivals)),
            )
    for world in LEVELS:
        yield from _finding(
            f"The impact buffer needs the least capital under {world} heterogeneity",
            "Figure 22",
            lower(by_run, "buffer_capital", _against(False, world, "impact", SCORES[::2])),
        )


def _marking(by_run: pd.DataFrame) -> Iterator[Finding]:
    """Section 3.5."""
    worlds = [world for world in LEVELS if world in set(by_run["heterogeneity"])]
    at_par_first = [((False, world, "rwa"), (True, world, "rwa")) for world in worlds]
    for measure in ("systemic_events", "bank_defaults"):
        noun = measure.replace("_", " ")
        judged = lower(by_run, measure, at_par_first)
        yield from _finding(f"Fewer {noun} without bills marked to market", "Figure 24", judged)
        yield from _finding(
            f"With bills marked to market, each buffer still cuts {noun} under high heterogeneity",
            "Figure 24",
            lower(by_run, measure, _buffers_cut(True, "high")),
        )
    yield from _finding(
        "With bills marked to market, each buffer narrows the output gap under high heterogeneity",
        "Figure 27",
        lower(by_run, "output_gap", _buffers_cut(True, "high")),
    )
    yield from _finding(
        "With bills marked to market, each buffer brings more systemic events under low "
        "heterogeneity",
        "Figure 24",
        lower(by_run, "systemic_events", _buffers_raise(True, "low")),
    )


def _scores(scores: pd.DataFrame) -> Iterator[Finding]:
    """Section 3.2."""
    if scores.empty:
        return
    means = tables.means(scores, tables.WORLD)
    for name, (paper, least, most) in CORRELATIONS.items():
        claim = f"The {name} scores correlate " + ("above 0.7" if least > 0 else "below 0.2")
        judged = _in_range(means[means["measure"] == name], least, most)
        yield from _finding(claim, "Table 7", judged, paper=paper)
    for name, paper in PERSISTENCE.items():
        judged = along(scores, f"{name} lag 1", "heterogeneity", FALLS)
        claim = f"As heterogeneity falls, the {name} score persists less"
        yield from _finding(claim, "Table 6", judged, paper=paper)


def _traits(effects: pd.DataFrame) -> Iterator[Finding]:
    """Table 8, by the sign of each effect."""
    for policy, regressor, trait, published in MARGINAL_EFFECTS:
        rows = _by_world(effects[(effects["policy"] == policy) & (effects["measure"] == regressor)])
        caveat = "A regression could not be fitted." if rows["mean"].isna().any() else None
        paper, raises = "effects of " + ", ".join(map(figure, published)), published[0] > 0
        claim = f"{trait} makes a high {policy} buffer {'likelier' if raises else 'less likely'}"
        judged = _in_range(rows, 0, math.inf) if raises else _in_range(rows, -math.inf, 0)
        yield from _finding(claim, "Table 8", judged, caveat, paper)
        if policy == "eba" and len(rows) > 1:
            judged = Judged(_listed(rows), trend(rows["mean"], FALLS, rows["high"] - rows["mean"]))
            claim = "As heterogeneity falls, that share matters less to the eba buffer"
            yield from _finding(claim, "Table 8", judged, caveat, paper)


def _in_range(estimates: pd.DataFrame, least: float, most: float) -> Judged | None:
    """Whether the estimate of every world is in a range."""
    if estimates.empty:
        return None
    bounds = estimates[["low", "high"]].to_numpy()
    agrees = all_of(within(low, high, least, most) for low, high in bounds)
    return Judged(_listed(_by_world(estimates)), agrees)


def _by_world(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[rows["heterogeneity"].map(LEVELS.index).to_numpy(int).argsort()]


def _listed(rows: pd.DataFrame) -> str:
    pairs = zip(rows["mean"], rows["heterogeneity"], strict=True)
    return ", ".join(f"{figure(mean)} ({world})" for mean, world in pairs)
