"""The policies against heterogeneity, with 95% confidence intervals."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from knockon.studies.capital_buffers.parameters import FITNESS_CUTOFFS
from knockon.studies.capital_buffers.runs import LAGS, PAIRS
from knockon.studies.capital_buffers.supervisor import SCORES
from knockon.studies.plots import COLOURS, panels

POLICIES = {
    "rwa": ("No buffer", COLOURS[-1], "s"),
    "eba": ("EBA score", COLOURS[0], "o"),
    "impact": ("DebtRank impact", COLOURS[1], "^"),
    "vulnerability": ("DebtRank vulnerability", COLOURS[2], "D"),
}
_CRISES = {
    "systemic_events": "Systemic event",
    "mass_failures": "A quarter of banks fail at once",
    "cascades": "A tenth fail by contagion or sales",
}
_STABILITY = {
    "bank_defaults": "Bank defaults in a run",
    "bank_losses": "Losses in a run / mean equity",
    "buffer_capital": "Capital that the buffers require",
}
_DEFAULTS = {
    "defaults_firms": "From loans to firms",
    "defaults_interbank": "From interbank loans",
    "defaults_liquidation": "From liquidation",
}
_COSTS = {"defaults_running_costs": "From interest and operating costs"}
_OUTPUT = {"output_gap": "Output gap", "output_volatility": "Deviation of output growth"}
_EFFECTS = {
    name: (_STABILITY | _OUTPUT)[name] for name in ("bank_defaults", "bank_losses", "output_gap")
}
_SIMILARITY = {"similarity": "All pairs", "similarity_of_extremes": "Most and least fit tenth"}
_DESCRIPTIONS = {
    "weighted_degree": "Interbank lending per bank, in a run",
    "interbank_density": "Interbank density",
    "largest_borrower": "Largest interbank borrower's share",
    "assortativity": "Interbank assortativity",
    "firm_borrowing_cv": "Variation of firms' borrowing",
    "upper_rwa_to_equity": "RWA / equity, upper quartile",
    "spread_loans": "Deviation of loan shares, in points",
    "spread_deposits": "Deviation of deposit shares, in points",
    "spread_equity": "Deviation of equity shares, in points",
}
_TRAITS = {
    "total_assets": "A point more of total assets",
    "interbank_supply": "A point more of interbank supply",
    "interbank_lending": "A point more of interbank lending",
    "interbank_borrowing": "A point more of interbank borrowing",
    "betweenness": "A point more of betweenness",
    "rwa_to_equity": "One more of RWA / equity",
}
_SWEPT = {
    "bank_defaults": _STABILITY["bank_defaults"],
    "losses_liquidation": "Liquidation losses / mean equity",
    "systemic_events": "Systemic events in a run",
}
_SETTINGS = {
    "spacing": "Spacing of the EBA buckets",
    "bill_elasticity": "Elasticity of marked bills",
}


def draw(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    means = tables["means"]
    losses = {name.replace("defaults", "losses"): title for name, title in _DEFAULTS.items()}
    figures = {
        "stability": _grid("Defaults, losses and capital", means, _STABILITY),
        "crises": _grid("Share of runs with a crisis", tables["crises"], _CRISES, share_y=True),
        "defaults": _grid("Bank defaults in a run, by channel", means, _DEFAULTS | _COSTS),
        "losses": _grid("Banks' losses in a run / mean equity, by channel", means, losses),
        "output": _grid("Output", means, _OUTPUT),
        "scores": _scores(tables["correlations"]),
    }
    if "effects" in tables:
        figures["effects"] = _grid("Change from no buffer", tables["effects"], _EFFECTS, zero=True)
    if len(tables["calibration"]):
        figures["calibration"] = _calibration(tables["calibration"])
        figures["similarity"] = _grid("Similarity of banks' portfolios", means, _SIMILARITY)
    if len(tables["regressions"]):
        figures["regressions"] = _regressions(tables["regressions"])
    if "sweeps" in tables:
        figures["sweeps"] = _sweeps(tables["sweeps"])
    return figures


def on_dataset(compared: pd.DataFrame) -> Figure:
    """Each policy's cost against what is left of contagion."""
    figure, axes = panels("When one bank fails: the mean over all banks", 1, 2)
    outcomes = {"mean_loss": "Loss from contagion", "mean_defaults": "Other defaults"}
    for panel, (measure, title) in zip(axes, outcomes.items(), strict=True):
        for row in compared.to_dict("records"):
            label, colour, marker = POLICIES[row["policy"]]
            flat = row["allocation"] == "flat"
            panel.plot(
                row["capital"],
                row[measure],
                marker,
                color=colour,
                markerfacecolor="none" if flat else colour,
                markersize=11 if flat else 7,
                label=None if flat else label,
            )
        panel.axhline(0, color=COLOURS[-1], linewidth=1)
        panel.set(xlabel="Capital raised (hollow: at one rate for all)", ylabel=title)
    _legend(figure, axes[0])
    return figure


def _legend(figure: Figure, panel: Axes) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _calibration(compared: pd.DataFrame) -> Figure:
    figure, axes = panels("The economy without buffers (95% intervals)", 3, 3)
    paper = compared["paper"]
    both = pd.concat(
        [compared.assign(by="ours"), compared.assign(by="paper", mean=paper, low=paper, high=paper)]
    )
    styles = {"ours": ("Ours", COLOURS[0], "o"), "paper": ("The paper's", COLOURS[1], "D")}
    _by_measure(figure, axes, _DESCRIPTIONS, both, "by", styles)
    return figure


def _regressions(effects: pd.DataFrame) -> Figure:
    figure, axes = panels("Marginal effects on the chance of a high buffer (95% intervals)", 2, 3)
    _by_measure(figure, axes, _TRAITS, effects, "policy", POLICIES)
    return figure


def _by_measure(
    figure: Figure,
    axes: Sequence[Axes],
    titles: Mapping[str, str],
    rows: pd.DataFrame,
    by: str,
    styles: Mapping[str, tuple[str, str, str]],
) -> None:
    """A panel of dots for each measure, with a line at zero."""
    for panel, (measure, title) in zip(axes, titles.items(), strict=True):
        _dots(panel, rows[rows["measure"] == measure], by, styles)
        panel.set_title(title, fontsize=11)
        panel.axhline(0, color=COLOURS[-1], linewidth=1)
    _legend(figure, axes[0])


def _sweeps(means: pd.DataFrame) -> Figure:
    settings = means["setting"].unique()
    figure, axes = panels("Sweeps (95% intervals)", len(settings), len(_SWEPT))
    views = itertools.product(settings, _SWEPT.items())
    for panel, (setting, (measure, title)) in zip(axes, views, strict=True):
        part = means[(means["setting"] == setting) & (means["measure"] == measure)]
        for world, curve in part.groupby("heterogeneity"):
            panel.errorbar(
                curve["value"],
                curve["mean"],
                curve["high"] - curve["mean"],
                fmt="o-" if world == "high" else "s--",
                capsize=2,
                label=f"{str(world).capitalize()} heterogeneity",
            )
        panel.set_xlabel(_SETTINGS[setting])
        panel.set_title(title, fontsize=11)
    _legend(figure, axes[0])
    return figure


def _grid(
    title: str,
    table: pd.DataFrame,
    measures: Mapping[str, str],
    *,
    share_y: bool = False,
    zero: bool = False,
) -> Figure:
    """A column for each measure, and a row for each treatment of bills."""
    treatments = table["mark_to_market"].unique()
    figure, axes = panels(
        f"{title} (95% intervals)", len(treatments), len(measures), share_y=share_y
    )
    for row, marked in enumerate(treatments):
        for column, (measure, name) in enumerate(measures.items()):
            panel = axes[row * len(measures) + column]
            part = table[(table["mark_to_market"] == marked) & (table["measure"] == measure)]
            if row:
                panel.sharey(axes[0 if share_y else column])
            _dots(panel, part, "policy", POLICIES)
            panel.set_title(name, fontsize=11)
            if zero:
                panel.axhline(0, color=COLOURS[-1], linewidth=1)
        axes[row * len(measures)].set_ylabel("Bills marked to market" if marked else "Bills at par")
    _legend(figure, axes[0])
    return figure


def _dots(
    panel: Axes, table: pd.DataFrame, by: str, styles: Mapping[str, tuple[str, str, str]]
) -> None:
    worlds = [world for world in FITNESS_CUTOFFS if world in set(table["heterogeneity"])]
    shown = [key for key in styles if key in set(table[by])]
    for place, key in enumerate(shown):
        label, colour, marker = styles[key]
        part = table[table[by] == key].set_index("heterogeneity").loc[worlds]
        panel.errorbar(
            np.arange(len(worlds)) + 0.15 * (place - (len(shown) - 1) / 2),
            part["mean"],
            [part["mean"] - part["low"], part["high"] - part["mean"]],
            fmt=marker,
            color=colour,
            label=label,
            markersize=5,
            capsize=2,
        )
    panel.set_xticks(range(len(worlds)), worlds)
    panel.set(xlabel="Heterogeneity", xlim=(-0.5, len(worlds) - 0.5))
    panel.xaxis.grid(False)


def _scores(correlations: pd.DataFrame) -> Figure:
    marked = correlations["mark_to_market"].min()
    table = correlations[correlations["mark_to_market"] == marked]
    figure, axes = panels("Scores in runs without buffers (95% intervals)", 2, 2, share_y=True)
    views = {"Correlation between scores": {" and ".join(p): " and ".join(p) for p in PAIRS}}
    for name in SCORES:
        lags = {f"{name} lag {lag}": f"lag {lag}" for lag in LAGS}
        views[f"Autocorrelation: {POLICIES[name][0]}"] = lags
    for panel, (title, labels) in zip(axes, views.items(), strict=True):
        styles = {key: (labels[key], COLOURS[n], "o^Ds"[n]) for n, key in enumerate(labels)}
        _dots(panel, table, "measure", styles)
        panel.set_title(title, fontsize=11)
    axes[0].legend(fontsize=9)
    axes[1].legend(fontsize=9, ncols=2)
    axes[0].set_ylim(max(-1.0, axes[0].get_ylim()[0]), 1.05)
    return figure
