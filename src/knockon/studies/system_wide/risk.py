"""Systemic risk at the points of an experiment, over many networks (appendix A.1.3.1)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from knockon.schema.selection import Selection
from knockon.schema.system import FinancialSystem, Floats
from knockon.simulation.core.case import Case, Plan, prepare
from knockon.simulation.core.shocks import Shock, ShockLosses
from knockon.simulation.models.system_wide import SystemWide
from knockon.simulation.models.system_wide.book import ILLIQUID
from knockon.simulation.models.system_wide.engine import Simulation
from knockon.simulation.models.system_wide.opening import (
    RECALIBRATED,
    REOPENED,
    recalibrated,
    reopened,
)
from knockon.studies.system_wide.networks import Networks

# A systemic event is the default of at least this share of banks.
THRESHOLD = 0.05
_USUAL = {name: getattr(SystemWide(), name) for name in (*RECALIBRATED, *REOPENED)}


class Point(NamedTuple):
    """A model under a multiple of the scenario."""

    model: SystemWide
    scale: float

    @property
    def family(self) -> SystemWide:
        """Points of one family can be run on one opening of the balance sheets."""
        return replace(self.model, **_USUAL)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Every point uses the same `networks` draws. `losses` is the column of the scenario."""

    system: FinancialSystem
    losses: str
    networks: int
    seed: int

    def case(self, model: SystemWide, scale: float) -> tuple[Case, Networks]:
        case = prepare(
            self.system, Plan(model, Shock(column=self.losses, scale=scale), Selection())
        )
        assert isinstance(case.engine, Simulation)
        return case, Networks.of(case.system, case.engine.opening, model.lgd * model.exposure_loss)


def measure(ensemble: Ensemble, points: Sequence[Point]) -> list[dict[str, Any]]:
    """The outcome at each of some points of one family.

    `systemic_risk` is the mean share of banks that default in a systemic event (eq. 11), with
    its `spread` over networks and its `probability` (eq. 14). `microprudential` is the same
    measure of the shock alone. The `*_defaults` are plain mean shares of banks, with no threshold.
    `shares` and `illiquid_shares` have the share in each network.
    """
    case, networks = ensemble.case(points[0].family, 0.0)
    calm, system = case.engine, case.system
    assert isinstance(calm, Simulation)
    hits = {scale: _hit(case, scale) for scale in {point.scale for point in points}}
    books, calibrated = [], {tuple(_USUAL[name] for name in RECALIBRATED): calm.opening}
    for model, scale in points:
        if (key := tuple(getattr(model, name) for name in RECALIBRATED)) not in calibrated:
            calibrated[key] = recalibrated(calm.opening, system, model)
        books.append(reopened(calibrated[key], system, model, hits[scale]))
    banks = np.flatnonzero(system.institutions["type"] == "bank")
    failed, cause = np.empty((2, len(points), ensemble.networks, len(banks)), np.int32)
    for number, stream in enumerate(np.random.SeedSequence(ensemble.seed).spawn(ensemble.networks)):
        network = networks.draw(np.random.default_rng(stream))
        for row, book in enumerate(books):
            simulation = replace(calm, opening=network.under(book))
            ending = simulation.finish(simulation.shocked(hits[points[row].scale].direct))
            failed[row, number], cause[row, number] = (
                ending[n][banks] for n in ("failed", "cause")
            )
    shares = (flags.mean(axis=2) for flags in (failed == 0, failed >= 0, cause == ILLIQUID))
    return [outcome(*each) for each in zip(*shares, strict=True)]


def _hit(case: Case, scale: float) -> ShockLosses:
    if not scale:
        return case.hit
    return replace(case.plan.shock, scale=scale).on(case.system, case.system, case.book, True)


def outcome(initial: Floats, final: Floats, illiquid: Floats) -> dict[str, Any]:
    """From the shares of banks that fail in each network."""
    return {
        "systemic_risk": float(events(final).mean()),
        "spread": float(events(final).std()),
        "probability": float((final >= THRESHOLD).mean()),
        "microprudential": float(events(initial).mean()),
        "all_defaults": float(final.mean()),
        "initial_defaults": float(initial.mean()),
        "illiquid_defaults": float(illiquid.mean()),
        "shares": final,
        "illiquid_shares": illiquid,
    }


def events(shares: Floats) -> Floats:
    """The shares that are systemic events, or else a zero."""
    found = shares[shares >= THRESHOLD]
    return found if len(found) else np.zeros(1)
