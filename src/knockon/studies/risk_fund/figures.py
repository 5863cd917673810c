"""The study's plots."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from knockon.studies.plots import COLOURS, panels
from knockon.studies.risk_fund import findings
from knockon.studies.risk_fund.sizing import Sizing

_RISK, _PART = "Expected systemic risk", "Bank 1's contribution"
_BANKS_SHOWN = 15


def structures(tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Figures 6, 8 and 9."""
    figure, (ranked, by_links) = panels("The 64 structures of three banks", 1, 2, share_y=True)
    for name, label, paper in (
        ("structures", "With fire sales", findings.RISK_WITH_SALES),
        ("structures_no_fire_sales", "Without", findings.RISK_WITHOUT_SALES),
    ):
        table = tables[name].sort_values("risk", ignore_index=True)
        (line,) = ranked.plot(table.index + 1, table["risk"], ".", label=label)
        for number, risk in paper.items():
            place = 1 + int(np.flatnonzero(table["structure"].fillna(0) == number)[0])
            ranked.plot(place, risk, "o", color=line.get_color(), markerfacecolor="none")
            offset = (-4, 6) if risk > table["risk"].iloc[place - 1] - 0.005 else (-3, -13)
            offset = (offset[0] - 4 * (place == 1), offset[1])  # clear of the next label
            ranked.annotate(
                str(number), (place, risk), offset, textcoords="offset points", fontsize="small"
            )
        by_links.plot(table["pairs"], table["risk"], ".", color=line.get_color())
        by_links.plot(table.groupby("pairs")["risk"].median(), color=line.get_color())
    ranked.plot([], [], "o", color=COLOURS[-1], markerfacecolor="none", label="The paper's figure")
    ranked.set(xlabel="Structures, from the safest", ylabel=_RISK)
    ranked.margins(y=0.09)
    ranked.legend(loc="lower right")
    by_links.set(xlabel="Pairs of banks linked; lines join the medians", xticks=range(4))
    return figure


def sweeps(tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Figures 7, 10 and 11."""
    figure, axes = panels("What drives systemic risk", 1, 3, share_y=True)
    for panel, column, label, title in (
        (axes[0], "price_impact", "Price impact", "No loans"),
        (axes[1], "endowment", "Bank 1's endowment", "No loans or fire sales"),
        (axes[2], "capital_requirement", "Capital requirement", "Mean and range of all 64"),
    ):
        by_value = tables[f"by_{column}"].groupby(column)
        for measure, name in (("risk", _RISK), ("bank_1", _PART)):
            found = by_value[measure].agg(["mean", "min", "max"])
            panel.plot(found["mean"], label=name)
            panel.fill_between(found.index, found["min"], found["max"], alpha=0.2, linewidth=0)
        panel.set(xlabel=label, title=title)
    axes[2].xaxis.set_major_formatter(PercentFormatter(1, 0))
    axes[1].legend()
    return figure


def paper_funds(funds: Mapping[int, Sizing]) -> Figure:
    """Tables 2 and 4."""
    figure, axes = panels("Who pays into the fund, and who gets it", 1, len(funds), share_y=True)
    for panel, (number, found) in zip(axes, funds.items(), strict=True):
        for offset, column in ((-0.2, "charge"), (0.2, "injection")):
            places = np.arange(1, 4) + offset
            panel.bar(places, found.banks[column], 0.38, label=column.capitalize())
            label = "The paper's" if offset > 0 else None
            panel.plot(places, findings.FUND_TABLES[number][column], "k_", ms=16, label=label)
        panel.set(title=f"Structure {number}", xticks=[1, 2, 3], xlabel="Bank")
    axes[0].legend(ncols=3, loc="upper center", fontsize="small")
    return figure


def tail(found: Sizing) -> Figure:
    figure, (panel,) = panels("Systemic risk, before and after the fund")
    chances, bound = found.checked.scenarios.chances, found.bound
    for risks, label in ((found.before, "As it stands"), (found.after, "With the fund")):
        order = np.argsort(risks)
        beyond = 1 - np.cumsum(chances[order])
        panel.step([0, *risks[order], 1], [1, *beyond, 0], where="post", label=label)
    panel.plot(bound.most, 1 - bound.level, "ko", markerfacecolor="none", label="Target")
    panel.set(xlabel="Share of assets at banks in default", ylabel="Chance of more than this")
    _percent(panel)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def charges(banks: pd.DataFrame, unit: str) -> Figure:
    shown = banks.nlargest(_BANKS_SHOWN, "charge")
    title = "Charges and injections" + f": the {len(shown)} largest charges" * (
        len(shown) < len(banks)
    )
    figure, (panel,) = panels(title)
    figure.set_figheight(1.6 + 0.3 * len(shown))
    places = np.arange(len(shown))
    panel.barh(places - 0.2, shown["charge"], 0.38, xerr=shown["charge_error"], label="Charge")
    panel.barh(places + 0.2, shown["injection"], 0.38, label="Injection")
    names = shown["name"].fillna(shown["id"]) if "name" in shown else shown["id"]
    # A dollar sign in a name would otherwise start a formula.
    panel.set_yticks(places, names.str[:34], fontsize="small", parse_math=False)
    panel.invert_yaxis()
    panel.set_xlabel(unit, parse_math=False)
    panel.locator_params(axis="x", nbins=5)
    panel.xaxis.set_major_formatter("{x:,.10g}")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _percent(panel: Axes) -> None:
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
