"""The paper's claims, each put to the simulated tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from knockon.schema.errors import counted
from knockon.schema.system import Floats
from knockon.studies import verdicts
from knockon.studies.npl.ensemble import LAYERS
from knockon.studies.npl.resilience import Resilience
from knockon.studies.npl.results import LARGEST_SHOCK, THRESHOLDS, TYPICAL, Results
from knockon.studies.verdicts import Finding

# The figure with each calibration's maps. The next one has its curves.
_FIGURES = {"baseline": 5, "italy": 7, "germany": 9, "uk": 11}
# The paper maps this many of its eight shocks, and its text does not say which.
_PANELS = 4
# A rise or fall by a smaller share of the peak would not show on a map.
_VISIBLE = 0.1
_BY_EYE = "The paper finds a transition by eye, at degrees that its text does not name."
_NOISY = "Our sampling error is too wide."
_CRISIS, _TIPPING = THRESHOLDS


def of_paper(results: Mapping[str, Results], others: Mapping[str, Results]) -> pd.DataFrame:
    """`others` are the results under the other meaning of the firm degree."""
    rows = []
    for name, found in results.items():
        maps, curves = (f"Figure {_FIGURES[name] + later}" for later in (0, 1))
        claims: list[Callable[[Results], Finding]] = [
            *(partial(_rise_and_fall, layer, maps) for layer in LAYERS),
            *[partial(_shape_kept, maps)] * (name == "baseline"),
            partial(_transition, name, curves),
            partial(_delay, curves),
            partial(_height, curves),
        ]
        for claim in claims:
            row = claim(found)
            if other := others.get(name):
                reading = f"degree_over={other.maps.grid.calibration.degree_over}"
                row = row.across(None, {reading: claim(other).agrees})
            rows.append(replace(row, finding=f"{found.maps.grid.calibration.title}: {row.finding}"))
    return verdicts.table(rows)


def hump(by_draw: Floats) -> bool | None:
    """Whether a curve climbs to one peak and then falls, each by a tenth of that peak or more."""
    peak = int(by_draw.mean(axis=0).argmax())
    lowered = (1 - _VISIBLE) * by_draw[:, peak]
    parts = [verdicts.trend_over(np.column_stack([by_draw[:, at], lowered]), 1) for at in (0, -1)]
    parts += [verdicts.trend_over(by_draw[:, : peak + 1], 1)]
    parts += [verdicts.trend_over(by_draw[:, peak:], -1)]
    return verdicts.all_of(parts)


def _humps(found: Results, layer: str) -> dict[float, bool | None]:
    risk = found.maps.risk_by(layer)[1]
    shocks = enumerate(found.maps.grid.shocks.tolist())
    return {shock: hump(risk[..., at]) for at, shock in shocks if shock > 0}


def _at_enough(humps: Mapping[float, bool | None], least: float) -> tuple[str, bool | None]:
    """Which shocks show a shape, and whether they number `least` or more."""
    held, unclear = ([shock for shock in humps if humps[shock] is x] for x in (True, None))
    ours = f"at {len(held)} of {counted(len(humps), 'shock')}"
    ours += f" ({', '.join(f'{100 * shock:g}%' for shock in held)})" * bool(held)
    ours += f"; unclear at {len(unclear)}" * bool(unclear)
    return ours, verdicts.within(len(held), len(held) + len(unclear), least, math.inf)


def _rise_and_fall(layer: str, source: str, found: Results) -> Finding:
    """The paper maps half of its shocks, so half of ours must show it.

    Past the transition nearly all banks fail at any degree. `_shape_kept` judges those shocks.
    """
    tipping = np.median(found.shocks_at(_TIPPING))
    humps = {shock: held for shock, held in _humps(found, layer).items() if shock < tipping}
    ours, agrees = _at_enough(humps, len(humps) / 2)
    caveat = _NOISY if agrees is None else None
    if not humps:
        agrees, caveat = None, "Even the least shock is past the transition."
    claim = f"risk against the {layer} degree, at shocks short of the transition"
    return Finding(claim, source, "rises, then falls", f"it does {ours}", agrees, caveat)


def _shape_kept(source: str, found: Results) -> Finding:
    interbank, firm = (_humps(found, layer) for layer in LAYERS)
    both = {shock: verdicts.all_of([interbank[shock], firm[shock]]) for shock in firm}
    ours, enough = _at_enough(both, _PANELS)
    agrees = verdicts.agreed([enough, verdicts.all_of(both.values())])
    return Finding(
        "a larger shock",
        source,
        "keeps the rise and fall on both axes",
        f"both hold {ours}",
        agrees,
        "The paper's text does not say which four shocks it maps." if agrees is None else None,
    )


def _transition(name: str, source: str, found: Results) -> Finding:
    """At each pair of degrees and by both thresholds, since the paper could have meant any."""
    paper, least, most = {
        "baseline": ("from 4% to 5%", 0.04, 0.05),
        "uk": ("no clear one within 10%", LARGEST_SHOCK, math.inf),
    }.get(name, ("within 10%, though not always clear", -math.inf, LARGEST_SHOCK))
    each, texts = [], []
    for threshold, event in ((_TIPPING, "It tips at"), (_CRISIS, "A crisis sets in at")):
        shocks, margins = found.shocks_at(threshold).ravel(), found.margins_at(threshold).ravel()
        ranges = zip(shocks - margins, shocks + margins, strict=True)
        each += [verdicts.within(low, high, least, most) for low, high in ranges]
        median, low, high = (_tried(x) for x in (np.median(shocks), shocks.min(), shocks.max()))
        texts.append(f"{event} {median} ({low} to {high})")
    claim, agrees = "the transition, over nine pairs of degrees", verdicts.agreed(each)
    return Finding(
        claim, source, paper, ". ".join(texts), agrees, _BY_EYE if agrees is None else None
    )


def _delay(source: str, found: Results) -> Finding:
    """By both thresholds. A curve that never reaches one counts as doing so at the last shock."""
    grid, each, texts = found.curves.grid, [], []
    for threshold, event in ((_TIPPING, "it tips at"), (_CRISIS, "a crisis sets in at")):
        shocks = found.shocks_at(threshold)
        each += [
            verdicts.trend(np.minimum(line, grid.shocks[-1]), 1, margins)
            for line, margins in zip(shocks, found.margins_at(threshold), strict=True)
            if np.isfinite(line).any()
        ]
        typical = shocks[grid.interbank_degrees == TYPICAL][0]
        texts.append(f"{event} {', '.join(map(_tried, typical))}")
    claim = ("a higher firm degree", source, "moves the transition to larger shocks")
    return _by_degree(claim, grid.firm_degrees, ", and ".join(texts), each, _BY_EYE)


def _height(source: str, found: Results) -> Finding:
    grid, (shock, heights) = found.curves.grid, found.heights()
    typical = heights.mean(axis=0)[:, grid.firm_degrees == TYPICAL][:, 0]
    return _by_degree(
        ("a higher interbank degree", source, "raises the share of banks in default"),
        grid.interbank_degrees,
        f"a {100 * shock:g}% shock fails {', '.join(f'{share:.1%}' for share in typical)}",
        [verdicts.trend_over(lines, 1) for lines in np.moveaxis(heights, 2, 0)],
        "The paper's text does not say which degrees it plots.",
    )


def _by_degree(
    claim: tuple[str, str, str], degrees: Floats, typical: str, each: list[bool | None], mixed: str
) -> Finding:
    """`each` has a judgement at each value of the other degree, and `typical` the curve at 10.

    Those that are clear must all be alike. If they are not, the reason is `mixed`.
    """
    ours = (
        f"At degrees of {', '.join(f'{degree:g}' for degree in degrees)}, {typical}. Of "
        f"{len(each)} such curves, it holds on {each.count(True)} and fails on {each.count(False)}"
    )
    clear = [judgement for judgement in each if judgement is not None]
    agrees = verdicts.agreed(clear)
    return Finding(*claim, ours, agrees, None if agrees is not None else mixed if clear else _NOISY)


def _tried(shock: float) -> str:
    return f"{shock:.2%}" if math.isfinite(shock) else "beyond the shocks tried"


def of_system(found: Resilience, crisis: float, tipping: float) -> pd.DataFrame:
    rows = []
    for column, claim in (
        ("tipping_shock", f"Resilience threshold: over {100 * tipping:g}% of banks default"),
        ("crisis_shock", f"Onset of crisis: over {100 * crisis:g}% of banks default"),
    ):
        low, median, high = (found.quantile(column, level) for level in (0.05, 0.5, 0.95))
        ours = f"when {median:.2%} of loans go bad"
        if math.isinf(median):
            ours = "not even if every loan goes bad"
        elif len(found.thresholds) > 1:
            ours += f" (median; 90% of draws lie from {_percent(low)} to {_percent(high)})"
        rows.append(Finding(claim, None, None, ours))
    return verdicts.table(rows)


def _percent(shock: float) -> str:
    return f"{shock:.2%}" if math.isfinite(shock) else "never"
