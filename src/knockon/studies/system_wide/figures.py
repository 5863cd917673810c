"""A figure for each experiment."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from knockon.studies.plots import COLOURS, panels
from knockon.studies.system_wide.design import CHANNEL_REGIMES, CHANNELS, JOINT, SHOCK

TITLES = {
    "overlay": "System-wide against microprudential stress tests (figures 3 and 4)",
    "constraints": "Which constraint binds (figures 10 and 11)",
    "usability": "The usability of buffers (figures 7 and 14)",
    "lcr_usability": "The usability of the LCR alone (figure 15)",
    "targets": "How far above their buffers banks aim (figure 16)",
    "buffer_size": "The size of buffers, by shock (figure 8)",
    "buffer_size_by_price_impact": "The size of buffers, by price impact (figure 17)",
}
PRICE_IMPACT_LABEL = "Price fall when 5% of a market is sold"
RISK_LABEL = "Banks that fail in a systemic event"


def draw(curves: pd.DataFrame, amplification: pd.DataFrame) -> dict[str, Figure]:
    by_name = {str(name): rows for name, rows in curves.groupby("experiment", sort=False)}
    own = {
        "non_banks": _non_banks(by_name["non_banks"]),
        "channels": _channels(by_name["channels"], amplification),
    }
    return {name: own.get(name) or _experiment(name, rows) for name, rows in by_name.items()}


def _experiment(name: str, curves: pd.DataFrame) -> Figure:
    figure, axes = panels(TITLES[name], curves["panel"].nunique() // 2, 2, share_y=True)
    for panel, (title, rows) in zip(axes, curves.groupby("panel", sort=False), strict=True):
        panel.set_title(str(title)[0].upper() + str(title)[1:], loc="left", fontsize="medium")
        lines = list(rows.groupby("line", sort=False))
        for (label, line), colour in zip(lines, COLOURS, strict=False):
            _line(panel, line, str(label), colour)
        # Where the lines start with the same defaults, one grey line serves for all.
        shared = (rows.groupby("value")["microprudential"].nunique() == 1).all()
        for (_, line), colour in zip(lines[:1] if shared else lines, COLOURS, strict=False):
            panel.plot(line["value"], line["microprudential"], ":", c="0.3" if shared else colour)
        panel.plot([], [], ":", c="0.3", label="microprudential")
        _label(panel, rows)
    for panel in axes[::2]:
        panel.set_ylabel(RISK_LABEL)
    handles, labels = axes[0].get_legend_handles_labels()
    across = len(labels) if len(labels) <= 5 else -(-len(labels) // 2)
    figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False)
    return figure


def _non_banks(curves: pd.DataFrame) -> Figure:
    figure, (panel,) = panels("Adding funds and hedge funds (figure 5)")
    lines, places = list(curves.groupby("line", sort=False)), np.arange(curves["panel"].nunique())
    for number, (label, line) in enumerate(lines):
        offset = (number - (len(lines) - 1) / 2) * 0.2
        panel.bar(places + offset, line["systemic_risk"], 0.2, yerr=line["spread"], label=label)
    panel.set_xticks(places, curves["panel"].unique())
    panel.set(ylim=(0, 1.03), ylabel=RISK_LABEL)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=len(lines), frameon=False)
    return figure


def _line(panel: Axes, line: pd.DataFrame, label: str, colour: str) -> None:
    """The band is one standard deviation over networks."""
    risk, spread = line["systemic_risk"], line["spread"]
    panel.plot(line["value"], risk, marker=".", color=colour, label=label)
    band = (risk - spread).clip(lower=0), (risk + spread).clip(upper=1)
    panel.fill_between(line["value"], *band, color=colour, alpha=0.12, linewidth=0)


def _label(panel: Axes, rows: pd.DataFrame) -> None:
    panel.set_ylim(-0.03, 1.03)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    if rows["axis"].iloc[0] == SHOCK:
        panel.set_xlabel("Multiple of the scenario")
    else:
        panel.set_xlabel(PRICE_IMPACT_LABEL)
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _channels(curves: pd.DataFrame, amplification: pd.DataFrame) -> Figure:
    title = (
        "Overlapping portfolios (O), exposure loss (E), funding (F) and collateral (C) "
        "(figures 6, 12 and 13)"
    )
    figure, axes = panels(title, len(CHANNEL_REGIMES), 3)
    for row, regime in enumerate(CHANNEL_REGIMES):
        apart, together, excess = axes[3 * row : 3 * row + 3]
        rows = curves[curves["panel"] == regime]
        for panel, heading, lines in ((apart, "Alone", CHANNELS), (together, "Together", JOINT)):
            for label, colour in zip(lines, COLOURS, strict=False):
                _line(panel, rows[rows["line"] == label], label, colour)
            panel.set_title(f"{heading}, {regime}", loc="left", fontsize="medium")
            _label(panel, rows)
            if not row:
                panel.legend(frameon=False, loc="upper left")
        apart.set_ylabel(RISK_LABEL)
        _excess(excess, amplification[amplification["regime"] == regime])
    limits = [limit for panel in axes[2::3] for limit in panel.get_ylim()]
    for panel in axes[2::3]:
        panel.set_ylim(min(-5, *limits), max(5, *limits))
    return figure


def _excess(panel: Axes, amplification: pd.DataFrame) -> None:
    """Of the banks that fail after the shock: the sum would count the shock's own several times."""
    excess = amplification["contagion_together"] - amplification["contagion_apart"]
    table = amplification.assign(excess=excess)
    table = table.pivot(index="price_impact", columns="channels", values="excess")
    table = table.iloc[[0, len(table) // 2, -1]]
    for number, (label, colour) in enumerate(zip(JOINT, COLOURS, strict=False)):
        offset = (number - (len(JOINT) - 1) / 2) * 0.16
        panel.bar(np.arange(3) + offset, 100 * table[label], 0.16, color=colour)
    panel.set_xticks(range(3), [f"{impact:.0%}" for impact in table.index])
    panel.set(xlabel=PRICE_IMPACT_LABEL, ylabel="Percentage points")
    panel.set_title("Contagion together, less the sum alone", loc="left", fontsize="medium")
