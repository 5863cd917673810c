"""Run the paper's experiments on the European system, or on the user's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, NamedTuple, get_args

import pandas as pd
from pydantic import Field

from knockon.schema.balance import named
from knockon.schema.errors import InputError
from knockon.simulation.models.system_wide import SystemWide
from knockon.studies import verdicts
from knockon.studies.study import Context, Study
from knockon.studies.system_wide import channels, design, figures, findings, generator, table_5
from knockon.studies.system_wide.design import BANKS_ONLY, PRICE_IMPACT, SHOCK, Curve
from knockon.studies.system_wide.evidence import Evidence
from knockon.studies.system_wide.risk import Ensemble, Point, measure

TITLE = "Farmer, Kleinnijenhuis, Nahai-Williamson and Wetzer (2020): a system-wide stress test"
QUICK_POINTS, PAPERS_POINTS = 5, 11
QUICK_NETWORKS, PAPERS_NETWORKS = 40, 100
# A variant of the system is run on this share of the networks.
VARIANTS_SHARE = 0.25
NOTES = (
    "A bank that shrinks holds back the cash that its LCR buffer needs (hold_cash).",
    "Funds and hedge funds act only in the experiments on non-banks and on channels.",
)
# The most points in one task, which keeps the opening institutions of each in memory.
_AT_ONCE = 64
_BY_NETWORK = ["shares", "illiquid_shares"]


class _Row(NamedTuple):
    """A row of a table, and what to run for it."""

    labels: dict[str, Any]
    ensemble: Ensemble
    point: Point


_Rows = list[_Row]


def run(
    context: Context,
    *,
    year: int | None = None,
    networks: Annotated[int, Field(ge=1)] | None = None,
    points: Annotated[int, Field(ge=3)] | None = None,
    losses: str = "adverse_loss",
    assumed_cash: Annotated[float, Field(ge=0, le=1)] | None = None,
) -> Study:
    """`points` is the odd number on each curve, and `losses` the column that holds the scenario."""
    points = points or (PAPERS_POINTS if context.full else QUICK_POINTS)
    networks = networks or (PAPERS_NETWORKS if context.full else QUICK_NETWORKS)
    if points % 2 == 0:
        raise InputError("points must be odd, so that each curve passes through the default.")
    if context.system is not None and year is not None:
        raise InputError("year chooses the built-in banks, so it cannot go with a dataset.")
    year = None if context.system is not None else year or table_5.YEAR
    chosen: dict[str, Any] = {"year": year, "banks": "selected" if year == table_5.YEAR else "all"}
    system = context.system or generator.generate(context.seed, **chosen)
    base = SystemWide(assumed_cash=assumed_cash, hold_cash=True, **BANKS_ONLY)
    ensemble, random, notes = _checked(Ensemble(system, losses, networks, context.seed), base)
    plans = {"": _rows(ensemble, base, design.curves(), points)}
    if year is None:
        notes.append("The verdicts are for your data as it is: no other inputs are tried.")
    else:
        plans |= _variants(ensemble, base, points, chosen)
    samples = _samples(ensemble) if year == table_5.YEAR else {}
    measured = _measured(context, {**plans, "mechanism": list(_mechanism(samples, base))})
    evidence = {
        name: Evidence(measured[name], len(_banks(rows[0].ensemble)), random)
        for name, rows in plans.items()
    }
    own = evidence.pop("")
    found, sensitivity = _across(own, evidence)
    curves = _with_errors(own, own.curves)
    tables = {"curves": curves, "amplification": channels.amplification(curves)}
    if evidence:
        tables["sensitivity"] = sensitivity
    if samples:
        tables["table_5"] = table_5.compared({k: _banks(each) for k, each in samples.items()})
        tables["mechanism"] = _with_errors(own, measured["mechanism"])
    return Study(
        title=TITLE,
        findings=verdicts.table([*found, findings.targets_at_basel(own)]),
        tables=tables,
        figures=figures.draw(curves, tables["amplification"]),
        notes=tuple(dict.fromkeys(notes)),
        parameters={"points": points, "networks": ensemble.networks},
    )


def _banks(ensemble: Ensemble) -> pd.DataFrame:
    return ensemble.system.institutions.query("type == 'bank'")


def _checked(ensemble: Ensemble, base: SystemWide) -> tuple[Ensemble, bool, list[str]]:
    """The ensemble to run, whether its networks are random, and the notes."""
    if _banks(ensemble).empty:
        raise InputError("The study counts the defaults of banks, and there are none.")
    case, redrawn = ensemble.case(replace(base, investment_funds=True, hedge_funds=True), 1.0)
    notes = [*case.notes, *NOTES]
    if (gone := (case.system.institutions["type"] == "bank") & (case.book.equity <= 0)).any():
        notes.append(
            "Insolvent before the shock, and so among the failures at every point, those of the "
            f"microprudential test included: {named(case.system, gone.to_numpy())}."
        )
    if not redrawn.random:
        ensemble = replace(ensemble, networks=1)
        notes.append("No loans or holdings are estimated, so there is one network, never redrawn.")
    return ensemble, redrawn.random, notes


def _rows(ensemble: Ensemble, base: SystemWide, curves: Iterable[Curve], points: int) -> _Rows:
    rows = []
    for curve in curves:
        labels = {name: getattr(curve, name) for name in ("experiment", "panel", "line", "axis")}
        for value in curve.values(points):
            settings = {**curve.settings, curve.axis: value}
            if not settings.get("overlapping_portfolios", True):  # then one run serves the line
                del settings[PRICE_IMPACT]
            scale = settings.pop(SHOCK, 1.0)
            point = Point(replace(base, **settings), scale)
            rows.append(_Row(labels | {"value": value}, ensemble, point))
    return rows


def _variants(
    ensemble: Ensemble, base: SystemWide, points: int, chosen: Mapping[str, Any]
) -> dict[str, _Rows]:
    curves = [curve for curve in design.curves() if curve.judged]
    usual = _rows(ensemble, base, curves, points)
    fewer = min(max(round(VARIANTS_SHARE * ensemble.networks), 2), ensemble.networks)
    plans = {}
    for name, variant in design.VARIANTS.items():
        if "banks" in variant.system and chosen["year"] != table_5.YEAR:
            continue
        other, rows = replace(ensemble, networks=fewer), usual
        if variant.system:
            system = generator.generate(ensemble.seed, **{**chosen, **variant.system})
            other = replace(other, system=system)
        if variant.model:
            rows = _rows(ensemble, replace(base, **variant.model), curves, points)
        if variant.only_with_hedge_funds:  # the other points have been run already
            pairs = zip(usual, rows, strict=True)
            plans[name] = [new if new.point.model.hedge_funds else old for old, new in pairs]
        else:
            plans[name] = [row._replace(ensemble=other) for row in rows]
    return plans


def _samples(selected: Ensemble) -> dict[str, Ensemble]:
    """The banks as reported, and brought to table 5 in each way."""
    return {
        banks: selected
        if banks == "selected"
        else replace(selected, system=generator.generate(selected.seed, banks=banks))
        for banks in get_args(table_5.Banks)
    }


def _mechanism(samples: Mapping[str, Ensemble], base: SystemWide) -> Iterator[_Row]:
    """What the scenario, and half of it, do to each sample of banks under each liquidity rule."""
    for banks, rule, scale in product(samples, design.LIQUIDITY_RULES, (0.5, 1.0)):
        point = Point(replace(base, **design.LIQUIDITY_RULES[rule]), scale)
        yield _Row({"banks": banks, "rule": rule, SHOCK: scale}, samples[banks], point)


def _measured(context: Context, plans: Mapping[str, _Rows]) -> dict[str, pd.DataFrame]:
    """A table for each plan. A point that several rows share runs once."""
    places = dict.fromkeys((row.ensemble, row.point) for rows in plans.values() for row in rows)
    family = {point: point.family for point in {point for _, point in places}}
    groups = defaultdict(list)
    for ensemble, point in places:
        groups[ensemble, family[point]].append(point)
    tasks = [
        (ensemble, points[first : first + _AT_ONCE])
        for (ensemble, _), points in groups.items()
        for first in range(0, len(points), _AT_ONCE)
    ]
    outcomes = context.runner.map(measure, tasks, "Stressing")
    found = {
        (ensemble, point): outcome
        for (ensemble, points), each in zip(tasks, outcomes, strict=True)
        for point, outcome in zip(points, each, strict=True)
    }
    return {
        name: pd.DataFrame([row.labels | found[row.ensemble, row.point] for row in rows])
        for name, rows in plans.items()
    }


def _with_errors(found: Evidence, table: pd.DataFrame) -> pd.DataFrame:
    errors = [float(found.error(shares)) for shares in table["shares"]]
    return table.drop(columns=_BY_NETWORK).assign(all_defaults_error=errors)


def _across(
    own: Evidence, variants: Mapping[str, Evidence]
) -> tuple[list[verdicts.Finding], pd.DataFrame]:
    """The findings, given what the variants make of them; and each variant's own."""
    found = findings.judged(own)
    others = {name: findings.judged(evidence) for name, evidence in variants.items()}
    each = {name: verdicts.table(rows) for name, rows in {"as assumed": found, **others}.items()}
    table = pd.concat(each, names=["inputs", None]).reset_index("inputs")
    for n, finding in enumerate(found):
        judgements = {name: rows[n].agrees for name, rows in others.items()}
        if set(judgements.values()) == {finding.agrees}:
            judgements = {f"all {len(others)} other settings": finding.agrees}
        if finding.paper and others:
            found[n] = finding.across("our inputs", judgements)
    table = table.sort_index(kind="stable", ignore_index=True)
    return found, table[["finding", "inputs", "verdict", "ours"]]
