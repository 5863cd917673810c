"""The study's plots."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from knockon.studies.npl.economy import CALIBRATIONS
from knockon.studies.npl.ensemble import LAYERS
from knockon.studies.npl.resilience import Resilience
from knockon.studies.npl.results import LARGEST_SHOCK, TYPICAL
from knockon.studies.plots import COLOURS, panels


def heat_maps(cells: pd.DataFrame, name: str) -> Figure:
    """Figures 5, 7, 9 and 11. White is where no draw had a crisis."""
    title = f"{CALIBRATIONS[name].title}: systemic risk by connectivity"
    figure, axes = panels(title, 2, 2, share_y=True, grid=False)
    for panel, shock in zip(axes, _shown(name), strict=True):
        at = cells[np.isclose(cells["shock"], shock)]
        risk = at.pivot(index="firm_degree", columns="interbank_degree", values="risk")
        shown = np.ma.masked_equal(risk.to_numpy(), 0)
        most = max(risk.to_numpy().max(), 0.01)
        mesh = panel.pcolormesh(risk.columns, risk.index, shown, vmin=0, vmax=most, cmap="viridis")
        figure.colorbar(mesh, ax=panel, label="Risk")
        panel.set(title=f"{100 * shock:g}% of loans go bad", xlabel="Interbank degree")
    for panel in axes[::2]:
        panel.set_ylabel("Firm degree")
    return figure


def connectivity(lines: pd.DataFrame, name: str) -> Figure:
    title = f"{CALIBRATIONS[name].title}: risk against each degree, averaged over the other"
    figure, axes = panels(title, 1, 2, share_y=True)
    figure.set_figheight(4.4)
    shown = lines[lines["shock"] > 0]
    for panel, layer in zip(axes, LAYERS, strict=True):
        risk = shown[shown["layer"] == layer].pivot(index="degree", columns="shock", values="risk")
        panel.set_prop_cycle(color=colormaps["viridis"](np.linspace(0.9, 0, risk.shape[1])))
        panel.plot(risk, label=[f"{100 * shock:g}%" for shock in risk.columns])
        panel.set_xlabel(f"{layer.capitalize()} degree")
    axes[0].set_ylabel("Systemic risk")
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, title="Shock", loc="outside right center", reverse=True)
    return figure


def transitions(curves: pd.DataFrame) -> Figure:
    """Figures 6, 8, 10 and 12, carried on past the paper's largest shock."""
    names = curves["calibration"].unique()
    columns = min(len(names), 2)
    figure, axes = panels("Defaults by the size of the shock", math.ceil(len(names) / 2), columns)
    for panel in axes[len(names) :]:
        panel.remove()
    for panel, name in zip(axes, names, strict=False):
        own = curves[curves["calibration"] == name]
        by_degree = own.pivot(index="shock", columns=["interbank_degree", "firm_degree"])
        for degrees in ((5, 5), (20, 5), (TYPICAL, TYPICAL), (5, 20), (20, 20)):
            if degrees in by_degree["defaulted"]:
                panel.plot(by_degree["defaulted"][degrees], label="{:g}, {:g}".format(*degrees))
        panel.axvspan(LARGEST_SHOCK, own["shock"].max(), color="0.5", alpha=0.1, linewidth=0)
        _shares(panel, "Banks in default")
        panel.set_title(CALIBRATIONS[name].title)
    axes[0].legend(title="Interbank, firm degree", fontsize="small", title_fontsize="small")
    figure.supxlabel("Shaded shocks are beyond the paper's.", fontsize="small", x=0.01, ha="left")
    return figure


def resilience(found: Resilience) -> Figure:
    figure, (panel,) = panels("Resilience to bad loans")
    curve = found.curve.set_index("shock")
    panel.plot(curve["defaulted"], label="Banks in default, on average")
    panel.plot(curve["frequency"], label="Chance of a crisis")
    if math.isfinite(shock := found.quantile("tipping_shock", 0.5)):
        panel.axvline(shock, color=COLOURS[-1], linestyle="--", label=f"Threshold: {shock:.2%}")
    _shares(panel, "")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _shown(name: str) -> tuple[float, ...]:
    """The countries have more capital than the baseline, so it takes more to move them."""
    return (0.0125, 0.025, 0.0375, 0.05) if name == "baseline" else (0.025, 0.05, 0.075, 0.1)


def _shares(panel: Axes, label: str) -> None:
    panel.set(xlabel="Share of loans that go bad", ylabel=label, ylim=(-0.02, 1.02))
    panel.margins(x=0)
    panel.locator_params(axis="x", steps=[1, 2, 5, 10], nbins=7)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
