"""The paper's figures and claims beside this run's, and the findings for a user's system."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from knockon.schema.system import Floats
from knockon.studies import verdicts
from knockon.studies.risk_fund.risk import SLACK
from knockon.studies.risk_fund.sizing import Sizing
from knockon.studies.risk_fund.sweeps import CONTRIBUTIONS
from knockon.studies.verdicts import Finding

# How near counts as agreeing. The paper does not say quite how sales execute.
WITHOUT_SALES, WITH_SALES, OF_ONE_BANK, OF_FUNDS = 0.01, 0.03, 0.01, 0.002
RISK_WITHOUT_SALES = {32: 0.49, 29: 0.62, 61: 0.94, 19: 0.79}
RISK_WITH_SALES = {32: 0.87, 8: 0.88, 61: 0.99, 19: 0.96}
# Bank 1's contribution in structures 19 and 25, with fire sales and without
_BANK_1 = ((0.33, 0.32), (0.25, 0.30))
_UNEXPLAINED = (
    "No rule that we tried gives the paper's figures for both 61 and 19. Those that come nearest "
    "have lenders lose more than a bank's shortfall, which the paper does not describe."
)
_MOST_OF_A_KIND = 6
_TABLES = {19: "Table 2", 60: "Table 4"}
# Tables 2 and 4, by structure
FUND_TABLES = {
    19: {
        "contribution": (0.3289, 0.3017, 0.3246),
        "charge": (0.0472, 0.0433, 0.0465),
        "injection": (0.0494, 0.0350, 0.0526),
    },
    60: {
        "contribution": (0.4693, 0.2610, 0.2610),
        "charge": (0.0731, 0.0407, 0.0407),
        "injection": (0.0, 0.0772, 0.0772),
    },
}


def of_paper(tables: Mapping[str, pd.DataFrame], funds: Mapping[int, Sizing]) -> pd.DataFrame:
    calm, selling = tables["structures_no_fire_sales"], tables["structures"]
    rows = [*_levels(calm, selling), *_rankings(calm, selling), *_trends(tables)]
    for number, found in funds.items():
        rows += _fund(number, found)
    return verdicts.table([*rows, _papers_split(funds[19]), _bail_out(funds[19])])


def _near(
    claim: str, source: str, paper: Sequence[float], ours: Sequence[float], within: float
) -> Finding:
    return Finding(
        f"{claim} (to {within:g})",
        source,
        ", ".join(f"{value:g}" for value in paper),
        ", ".join(f"{value:.4f}" for value in ours),
        bool(np.allclose(paper, ours, rtol=0, atol=within)),
    )


def _of(table: pd.DataFrame, column: str, *structures: int) -> list[float]:
    return [table[column][table["structure"] == number].item() for number in structures]


def _levels(calm: pd.DataFrame, selling: pd.DataFrame) -> Iterator[Finding]:
    for how, source, table, risks, parts, within in (
        ("no fire sales", "Figure 9", calm, RISK_WITHOUT_SALES, _BANK_1[1], WITHOUT_SALES),
        ("with fire sales", "Figure 6", selling, RISK_WITH_SALES, _BANK_1[0], WITH_SALES),
    ):
        rows = {
            number: _near(
                f"Expected systemic risk of structure {number}, {how}",
                source,
                [paper],
                _of(table, "risk", number),
                within,
            )
            for number, paper in risks.items()
        }
        claim = f"Bank 1's contribution in structures 19 and 25, {how}"
        rows[25] = _near(claim, source, parts, _of(table, "bank_1", 19, 25), OF_ONE_BANK)
        for number, row in rows.items():
            known = table is calm and number in (61, 19, 25) and not row.agrees
            yield replace(row, caveat=_UNEXPLAINED) if known else row


def _extreme(
    claim: str, source: str, paper: tuple[int, ...], table: pd.DataFrame, score: pd.Series[float]
) -> Finding:
    """Structures that differ only in the banks' names tie, and the paper names some of them.

    There are at most six of a kind, so a wider tie singles out nothing.
    """
    first = table[score >= score.max() - 1e-9].drop_duplicates("loans")
    numbers = sorted(first["structure"].dropna().unique())
    ours = ", ".join(map(str, numbers)) or first["loans"].iloc[0]
    agrees = set(paper) <= set(numbers)
    if len(first) > _MOST_OF_A_KIND:
        ours, agrees = f"{len(first)} structures tie", False
    return Finding(claim, source, ", ".join(map(str, paper)), ours, agrees)


def _rankings(calm: pd.DataFrame, selling: pd.DataFrame) -> list[Finding]:
    sold, held = (table[table["links"] > 0] for table in (selling, calm))
    risk, part = selling["risk"], selling["bank_1"]
    gaps = [np.diff(_of(table, "bank_1", 25, 19)).item() for table in (selling, calm)]
    return [
        _extreme("The safest structure", "Figure 6", (32,), selling, -risk),
        _extreme("The safest with any loans", "Figure 6", (8,), sold, -sold["risk"]),
        _extreme("The same, with no fire sales", "Figure 9", (29,), held, -held["risk"]),
        _extreme("The riskiest structures, which are rings", "Figure 6", (10, 61), selling, risk),
        _extreme("Where bank 1 contributes least", "Figure 6", (31,), selling, -part),
        _extreme("Where bank 1 contributes most", "Figure 6", (12, 64), selling, part),
        Finding(
            "Bank 1's contribution in structure 19, against 25",
            "Figures 6 and 9",
            "larger with fire sales, smaller without",
            " with, ".join(f"{abs(gap):.3f} {'larger' if gap > 0 else 'smaller'}" for gap in gaps)
            + " without",
            gaps[0] > 0 > gaps[1],
        ),
    ]


def _trends(tables: Mapping[str, pd.DataFrame]) -> list[Finding]:
    impact, sizes = tables["by_price_impact"]["risk"], tables["by_endowment"]
    capital = tables["by_capital_requirement"]
    each = capital.pivot(index="loans", columns="capital_requirement", values="risk")
    falling = sum(verdicts.trend(curve, -1) is True for curve in each.to_numpy())
    summed = capital.groupby("loans")["risk"].transform("sum")
    by_pairs, by_loans = (
        tables["structures_no_fire_sales"].groupby(count)["risk"].median()
        for count in ("pairs", "links")
    )
    tripled = _near(
        "Bank 1's contribution as its size triples, and the risk of the system",
        "Figure 10",
        (0.16, 0.29, 0.49, 0.49),
        sizes[[CONTRIBUTIONS[0], "risk"]].iloc[[0, -1]].to_numpy().T.ravel().tolist(),
        WITHOUT_SALES,
    )
    steady = verdicts.trend(sizes[CONTRIBUTIONS[0]], 1) and np.ptp(sizes["risk"].to_numpy()) < 1e-9
    return [
        Finding(
            "Median risk with 0 to 3 pairs of banks linked, and no fire sales",
            "Figure 8",
            "tends to rise",
            ", ".join(f"{median:.2f}" for median in by_pairs),
            verdicts.trend(by_pairs, 1),
            "Section 4.3 counts two banks as linked by a loan either way. By the number of loans, "
            f"0 to 6, the medians are {', '.join(f'{median:.2f}' for median in by_loans)}.",
        ),
        Finding(
            "Risk in structure 32 as the price impact goes from 0 to 0.05",
            "Figure 7",
            "rises, until every bank defaults",
            f"{impact.iloc[0]:.3f} to {impact.iloc[-1]:.3f}",
            verdicts.trend(impact, 1) and impact.iloc[-1] > 1 - WITH_SALES,
        ),
        replace(tripled, agrees=tripled.agrees and steady),
        Finding(
            "Risk as the capital requirement goes from 1% to 25%",
            "Figure 11",
            "falls",
            f"{each.mean().iloc[0]:.3f} to {each.mean().iloc[-1]:.3f} on average. It falls, and "
            f"never turns back, in {falling} of the {len(each)} structures",
            falling == len(each),
        ),
        _extreme("The safest over all those requirements", "Figure 11", (27,), capital, -summed),
    ]


def _fund(number: int, found: Sizing) -> Iterator[Finding]:
    paper, source = FUND_TABLES[number], _TABLES[number]
    total = round(sum(paper["injection"]), 4)
    size = _near(f"Structure {number}: the fund", source, [total], [found.fund], OF_FUNDS)
    yield size
    for column, within in zip(paper, (OF_ONE_BANK, OF_FUNDS, OF_FUNDS), strict=True):
        ours = found.banks[column].tolist()
        row = _near(f"Structure {number}: {column}s", source, paper[column], ours, within)
        as_good = (
            size.agrees and _chance_met(found, paper["injection"]) >= found.bound.level - SLACK
        )
        if column == "injection" and as_good and not row.agrees:
            caveat = (
                "The paper's split meets the target here too, at almost the same cost. Which of "
                "them a random search finds depends on its seed."
            )
            row = replace(row, agrees=None, caveat=caveat)
        yield row


def _chance_met(found: Sizing, injection: Sequence[float]) -> float:
    exposed = found.checked
    risks = exposed.defaults(np.array(injection)) @ exposed.share
    return float(exposed.scenarios.chances @ (risks <= found.bound.most + SLACK))


def _papers_split(found: Sizing) -> Finding:
    met = _chance_met(found, FUND_TABLES[19]["injection"])
    claim = "Structure 19: the chance that the paper's own injections meet the target"
    return Finding(claim, "Table 2", "95% or more", f"{met:.1%}", met >= found.bound.level - SLACK)


def _bail_out(found: Sizing) -> Finding:
    """Making good afterwards costs the fund, and the losses on sales that it would have averted."""
    exposed, injection = found.checked, found.banks["injection"].to_numpy()

    def lost(shock: Floats) -> float:
        return float(exposed.engine.one(shock).details["loss_fire_sale"].sum())

    averted = [lost(shock) - lost(shock - injection) for shock in exposed.shocks]
    assets = exposed.total_assets.sum()
    ahead, later = found.fund / assets, (found.fund + exposed.scenarios.chances @ averted) / assets
    return Finding(
        "Structure 19: the fund against a bail-out afterwards, as shares of assets",
        "Section 5",
        "3.5% against 4.1%",
        f"{ahead:.1%} against {later:.1%}",
        bool(np.allclose((ahead, later), (0.035, 0.041), rtol=0, atol=0.0005)),
    )


def of_system(found: Sizing, unit: str) -> pd.DataFrame:
    before, after = found.summary().to_dict("records")
    bound, scenarios = found.bound, found.checked.scenarios

    def money(amount: float) -> str:
        figure = f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
        share = amount / found.checked.total_assets.sum()
        return f"{figure} {unit}".strip() + f", or {share:.2%} of total assets"

    met = f"{after['within_target']:.1%}, against {before['within_target']:.1%} without it"
    if scenarios.sampled:
        error = math.sqrt(bound.level * (1 - bound.level) / len(scenarios.chances))
        met += f" ({len(scenarios.chances):,} fresh scenarios; standard error {error:.1%})"
    level = f"{100 * bound.level:g}%"
    rows = {
        "Expected systemic risk: the share of assets at banks in default": (
            f"{before['expected_risk']:.1%}, and {after['expected_risk']:.1%} with the fund"
        ),
        f"System value at risk, at {level}": (
            f"{before['value_at_risk']:.1%}, and {after['value_at_risk']:.1%} with the fund"
        ),
        f"The smallest fund found that holds it to {100 * bound.most:g}%": money(found.fund),
        "The fund needed if it were shared in proportion to assets": money(found.even),
        "The chance that the fund meets the target": met,
    }
    if found.fund:
        banks = found.banks
        rows["Banks that get an injection"] = f"{(banks['injection'] > 0).sum()} of {len(banks)}"
    return verdicts.table(Finding(claim, None, None, ours) for claim, ours in rows.items())
