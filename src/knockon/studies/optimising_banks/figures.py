"""The paper's figures, from the study's tables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from knockon.studies.optimising_banks.design import ASSUMED, FREE_SALES, VARIANTS
from knockon.studies.optimising_banks.economy import Economy
from knockon.studies.plots import COLOURS, panels

_LABELS = {
    "systemic_risk": "Systemic risk",
    "interbank_share": "Interbank assets / total assets",
    "nonliquid_to_equity": "Non-liquid assets / equity",
    "rate": "Interbank rate",
    "leverage": "Total assets / equity",
    "density": "Density",
}
_RATIOS = ("nonliquid_to_equity", "leverage")
_ROLES = {
    "only_lenders": "only lends",
    "only_borrowers": "only borrows",
    "intermediaries": "does both",
}
_MOST_NUMBERED = 40
_BANKS = "Bank, by reported total assets"


def every(tables: Mapping[str, pd.DataFrame], by_sign: Mapping[str, Economy]) -> dict[str, Figure]:
    policies = tables["policies"]
    benchmark = policies[policies["variant"] == VARIANTS[0]]
    return {
        "network": _networks(by_sign),
        "shapley": _shapley(tables["banks"]),
        "shapley_against": _against(tables["banks"], tables["correlations"]),
        **{str(name): _policy(str(name), part) for name, part in benchmark.groupby("policy")},
        "active_banks": _active(benchmark),
        "shapley_by_policy": _by_policy(tables["policy_shapley"]),
        "variants": _variants(policies),
        "readings": _readings(benchmark, tables["readings"]),
    }


def _networks(by_sign: Mapping[str, Economy]) -> Figure:
    figure, axes = panels("The network under each sign of equation 15", 1, len(by_sign), grid=False)
    figure.set_figheight(4.9)
    largest = max(economy.loans[2].max(initial=0) for economy in by_sign.values())
    biggest = max(economy.total_assets.max() for economy in by_sign.values())
    for panel, (sign, economy) in zip(axes, by_sign.items(), strict=True):
        size = len(economy.total_assets)
        angle = np.pi / 2 - 2 * np.pi * np.arange(size) / size
        place = np.column_stack([np.cos(angle), np.sin(angle)])
        area = min(1, 20 / size) * (30 + 500 * economy.total_assets / biggest)
        # Loans between neighbours bend most, and inwards, so as to pass behind no other bank.
        for lender, borrower, amount in zip(*economy.loans, strict=True):
            bend = 0.45 * (2 * ((lender - borrower) % size) / size - 1)
            arrow = FancyArrowPatch(
                place[lender],
                place[borrower],
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={bend:.3f}",
                mutation_scale=9,
                shrinkB=np.sqrt(area[borrower]) / 2 + 1,
                linewidth=0.5 + 3 * amount / largest,
                color="0.5",
                zorder=0,
            )
            panel.add_patch(arrow)
        role = (economy.held.lent > 0) + 2 * (economy.held.borrowed > 0)
        for code, label in enumerate([*_ROLES.values(), "neither"], 1):
            which, colour = role == code % 4, COLOURS[code - 1 if code < 4 else -1]
            panel.scatter(place[which, 0], place[which, 1], area[which], colour)
            if panel is axes[0]:
                panel.scatter([], [], 40, colour, label=label)
        for number, (x, y) in enumerate(1.17 * place if size <= _MOST_NUMBERED else (), 1):
            panel.text(x, y, str(number), ha="center", va="center", fontsize=8)
        panel.set(title=f"{sign} sign", xlim=(-1.28, 1.28), ylim=(-1.28, 1.28), aspect=1)
        panel.axis("off")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _shapley(banks: pd.DataFrame) -> Figure:
    figure, axes = panels("Shapley values, with 95% intervals", 1, 2, share_y=True)
    games = {"shapley": "By who is shocked (the paper)", "default_shapley": "By who may default"}
    for panel, (column, title) in zip(axes, games.items(), strict=True):
        errors = 1.96 * banks[f"{column}_error"].fillna(0)
        panel.bar(banks.index + 1, banks[column], yerr=errors, error_kw={"linewidth": 0.8})
        panel.set(title=title, xlabel=_BANKS, xlim=(0.3, len(banks) + 0.7))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[0].set_ylabel("Share of all assets in default")
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _against(banks: pd.DataFrame, correlations: pd.DataFrame) -> Figure:
    figure, axes = panels("Shapley values against size and centrality", 2, 5, share_y=True)
    figure.set_size_inches(13, 5.8)
    pairs = correlations[["measure", "correlation"]].to_numpy()
    for panel, (measure, correlation) in zip(axes, pairs, strict=True):
        amounts = measure.endswith(("assets", "liabilities"))
        panel.scatter(
            banks[measure] / ((banks[measure].sum() or 1) if amounts else 1), banks["shapley"], 18
        )
        found = "none" if np.isnan(correlation) else f"{correlation:.2f}"
        panel.set_xlabel(measure.replace("_", " ").capitalize() + ", share" * amounts)
        panel.set_title(f"Rank correlation: {found}", fontsize=10)
    for panel in axes[::5]:
        panel.set_ylabel("Shapley value")
    return figure


def _policy(policy: str, sweep: pd.DataFrame) -> Figure:
    figure, axes = panels(f"Raising the {policy.replace('_', ' ')}", 2, 3)
    for panel, measure in zip(axes, _LABELS, strict=True):
        panel.plot(sweep["level"], sweep[measure], marker="o", markersize=4)
        _label(panel, policy, measure)
    return figure


def _active(benchmark: pd.DataFrame) -> Figure:
    figure, axes = panels("Banks in the interbank market", 1, 2, share_y=True)
    for panel, (policy, sweep) in zip(axes, benchmark.groupby("policy", sort=False), strict=True):
        panel.stackplot(sweep["level"], sweep[list(_ROLES)].T, labels=list(_ROLES.values()))
        _label(panel, str(policy))
    axes[0].set_ylabel("Banks")
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _by_policy(values: pd.DataFrame) -> Figure:
    figure, axes = panels("Each bank's Shapley value", 1, 2, share_y=True, grid=False)
    low, high = min(values["shapley"].min(), 0), max(values["shapley"].max(), 1e-9)
    for panel, (policy, part) in zip(axes, values.groupby("policy", sort=False), strict=True):
        levels = part["level"].unique()
        cells = part["shapley"].to_numpy().reshape(len(levels), -1).T
        banks = np.arange(len(cells) + 1) + 0.5
        edges = np.arange(len(levels) + 1) - 0.5
        mesh = panel.pcolormesh(edges, banks, cells, cmap="Blues", vmin=low, vmax=high)
        panel.set_xticks(range(len(levels)), [f"{100 * level:g}" for level in levels], fontsize=8)
        panel.set(xlabel=f"{policy}, %".replace("_", " ").capitalize(), ylim=(banks[-1], 0.5))
    axes[0].set_ylabel(_BANKS)
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(mesh, ax=axes, format=PercentFormatter(1))
    return figure


def _variants(policies: pd.DataFrame) -> Figure:
    figure, axes = panels("The four models of appendix E", 2, 3)
    cells = [(policy, name) for policy in policies["policy"].unique() for name in [*_LABELS][:3]]
    for panel, (policy, measure) in zip(axes, cells, strict=True):
        for number, variant in enumerate(VARIANTS):
            sweep = policies[(policies["policy"] == policy) & (policies["variant"] == variant)]
            # Fire sales change no portfolio, so models 3 and 4 differ from 1 and 2 only in risk.
            if measure == "systemic_risk" or number < 2:
                style, label = "--" if number % 2 else "-", f"{number + 1}: {variant}"
                panel.plot(sweep["level"], sweep[measure], style, label=label)
        _label(panel, policy, measure)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _readings(benchmark: pd.DataFrame, others: pd.DataFrame) -> Figure:
    figure, axes = panels("Systemic risk under each reading of the paper", 1, 2, share_y=True)
    others = others[(others["variant"] == VARIANTS[0]) & (others["reading"] != FREE_SALES)]
    every = pd.concat([benchmark.assign(reading=ASSUMED), others])
    for panel, (policy, part) in zip(axes, every.groupby("policy", sort=False), strict=True):
        for number, reading in enumerate(every["reading"].unique()):
            sweep, style = part[part["reading"] == reading], "--" if number else "-"
            width = 1.4 if number else 3
            panel.plot(sweep["level"], sweep["systemic_risk"], style, lw=width, label=reading)
        _label(panel, str(policy))
    axes[0].set(ylabel=_LABELS["systemic_risk"], ylim=(-0.02, 1.02))
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def _label(panel: Axes, policy: str, measure: str | None = None) -> None:
    panel.set_xlabel(policy.replace("_", " ").capitalize())
    panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panel.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    if measure:
        panel.set_title(_LABELS[measure], fontsize=11)
        panel.update_datalim([(panel.dataLim.x0, 0)])
        panel.autoscale_view()
        if measure not in _RATIOS:
            panel.yaxis.set_major_formatter(PercentFormatter(1))
