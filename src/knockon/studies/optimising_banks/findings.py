"""The paper's results beside a run's, each judged again under the other readings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import pandas as pd
from scipy import stats

from knockon.simulation.models.optimising_banks.portfolio import SIGNS, Calibration
from knockon.studies import verdicts
from knockon.studies.optimising_banks import policy_findings
from knockon.studies.optimising_banks.design import ASSUMED
from knockon.studies.optimising_banks.sample import PAPER_BANKS
from knockon.studies.optimising_banks.tables import CENTRALITIES, ITEMS
from knockon.studies.verdicts import Finding

# Table 2, and the counts of section 4: each statistic's label, value and format.
PAPER = {
    "rate": ("Interbank rate", 0.0298, ".2%"),
    "interbank_share": ("Interbank assets / total assets", 0.2368, ".2%"),
    "density": ("Density", 0.0737, ".2%"),
    "mean_degree": ("Average degree", 1.40, ".2f"),
    "path_length": ("Average path length", 2.60, ".2f"),
    "betweenness": ("Average betweenness", 7.10, ".2f"),
    "eigenvector": ("Average eigenvector centrality", 0.13, ".2f"),
    "clustering": ("Average clustering", 0.03, ".2f"),
    "assortativity_out_in": ("Assortativity, out-in", -0.15, ".2f"),
    "assortativity_in_out": ("Assortativity, in-out", 0.26, ".2f"),
    "assortativity_out_out": ("Assortativity, out-out", -0.31, ".2f"),
    "assortativity_in_in": ("Assortativity, in-in", -0.44, ".2f"),
    "only_lenders": ("Banks that only lend", 5, ".0f"),
    "only_borrowers": ("Banks that only borrow", 6, ".0f"),
    "intermediaries": ("Intermediaries", 9, ".0f"),
    "core_size": ("Core banks", 3, ".0f"),
}
_HEADLINES = (
    *("rate", "interbank_share", "density", "clustering"),
    *("assortativity_out_in", "intermediaries", "core_size"),
)
_FEWEST_DRAWS = _FEWEST_BANKS = 10
_STRONG = 0.7


def network(by_draw: pd.DataFrame) -> pd.DataFrame:
    """Table 2 beside the median and the middle 90% of the draws, under each sign."""
    table = pd.DataFrame({"paper": {name: float(paper[1]) for name, paper in PAPER.items()}})
    by_draw = by_draw[~by_draw["reading"].str.startswith("deposit_share")]
    for sign in SIGNS:
        draws = by_draw.loc[by_draw["variance_sign"] == sign, list(PAPER)]
        for name, level in (("median", 0.5), ("low", 0.05), ("high", 0.95)):
            table[f"{sign}_{name}"] = draws.quantile(level, interpolation="nearest")
    return table.rename_axis("statistic").reset_index()


def compare(
    tables: Mapping[str, pd.DataFrame], rules: Calibration, *, calibrated: bool, exact: bool
) -> pd.DataFrame:
    """Judge every finding.

    Args:
        calibrated: Whether deposits are those that were set from table 2's interbank share.
        exact: Whether the returns were given, so that their one draw has no sampling error.
    """
    banks, networks = len(tables["banks"]), tables["network_draws"]
    frame = verdicts.table(
        [
            *(_statistic(name, networks, banks, calibrated) for name in _HEADLINES),
            *_shapley(tables["correlations"].set_index("measure"), banks),
            *policy_findings.every(tables["policy_draws"], rules, exact),
        ]
    )
    # A cell that starts with a hyphen reads as a formula in a spreadsheet.
    for column in ("paper", "ours"):
        frame[column] = frame[column].str.replace(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", regex=True)
    return frame


def _statistic(name: str, by_draw: pd.DataFrame, banks: int, calibrated: bool) -> Finding:
    label, paper, form = PAPER[name]
    draws = {str(key): part[name].dropna() for key, part in by_draw.groupby("reading", sort=False)}
    own, ours = draws.pop(ASSUMED), "undefined"
    if len(own):
        low, median, high = own.quantile([0.05, 0.5, 0.95], interpolation="nearest")
        ours = f"{median:{form}} ({low:{form}} to {high:{form}})"
    if calibrated and name == "interbank_share":
        caveat = f"deposit_share is set so that this is the paper's {paper:{form}}."
        return Finding(label, "Table 2", None, ours, None, caveat)
    claim = (label, "Table 2", f"{paper:{form}}", ours)
    if banks != PAPER_BANKS:
        return Finding(*claim, None, f"The paper's figure is for {PAPER_BANKS} banks.")
    if len(own) < _FEWEST_DRAWS:
        return Finding(*claim, None, f"It takes {_FEWEST_DRAWS} draws of returns to judge.")
    agrees = _holds(own, paper)
    wide = "Our draws hold the paper's figure, but vary too widely for that to say much."
    others = {reading: _holds(values, paper) for reading, values in draws.items()}
    found = Finding(*claim, agrees, wide if agrees is None else None)
    return found.across(None, others)


def _holds(draws: pd.Series[float], paper: float) -> bool | None:
    """The paper has one draw of returns, so it differs only if it is outside our middle 90%.

    Inside that range, it agrees if the range is no wider than the figure itself.
    """
    if len(draws) < _FEWEST_DRAWS:
        return None
    # To the paper's digits: its density of 7.37% is 28 links in 380.
    low, high = draws.quantile([0.05, 0.95], interpolation="nearest").round(4)
    if not low <= paper <= high:
        return False
    return True if high - low <= abs(paper) else None


def _shapley(correlations: pd.DataFrame, banks: int) -> Iterator[Finding]:
    """`correlations` has a row for each measure and a column for each reading, the run's first."""
    size, items = correlations.loc[ITEMS[0]], correlations.loc[list(ITEMS[1:])].abs()
    central = correlations.loc[list(CENTRALITIES)].abs()
    # The size that one rank correlation passes by chance, at 5% for all of them together
    score = stats.t.isf(0.025 / len(CENTRALITIES), banks - 2)
    chance = score / math.sqrt(banks - 2 + score**2)
    for what, source, paper, rows, room in (
        ("total assets", "Figure 4", "a strong link", correlations.loc[[ITEMS[0]]], size - _STRONG),
        ("other items", "Figure 4", "weaker links than with size", items, size - items.max()),
        ("centralities", "Figure 5", "no link", central, chance - central.max()),
    ):
        label, own = f"Shapley value against {what}", rows.iloc[:, 0].dropna()
        if own.empty or pd.isna(room.iloc[0]):
            yield Finding(label, source, paper, "undefined", None, "Too few banks differ.")
            continue
        closest = str(own.idxmax())
        ours = f"rank correlation {correlations.iloc[:, 0][closest]:.2f}"
        ours += f" with {closest.replace('_', ' ')}" * (len(rows) > 1)
        if banks < _FEWEST_BANKS:
            caveat = f"It takes {_FEWEST_BANKS} banks to judge a correlation."
            yield Finding(label, source, paper, ours, None, caveat)
            continue
        spare = zip(correlations.columns, room.to_numpy(float), strict=True)
        judged = {key: None if math.isnan(x) else bool(x >= 0) for key, x in spare}
        found = Finding(label, source, paper, ours, judged.pop("correlation"))
        yield found.across(None, judged)
