"""Fit the constraints to each bank's reported ratios and buffers (4.3.2 and appendix A.1.2.4)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from knockon.schema import balance
from knockon.schema.balance import named
from knockon.schema.errors import InputError
from knockon.schema.system import FinancialSystem, Flags, Floats, summed
from knockon.simulation.core import aims
from knockon.simulation.core.capital import (
    BUFFERS,
    CONSERVATION_BUFFER,
    LARGEST,
    combined_buffer,
    either,
)
from knockon.simulation.core.recapitalising import with_capital
from knockon.simulation.models.system_wide import book as layout
from knockon.simulation.models.system_wide.book import KINDS, ROUNDING, Book, Table
from knockon.simulation.models.system_wide.constraints import (
    EXTERNAL_WEIGHT,
    INFLOW_CAP,
    RISK_WEIGHTS,
)
from knockon.simulation.models.system_wide.institutions import DEPOSIT_OUTFLOW, OTHER_OUTFLOW

if TYPE_CHECKING:
    from knockon.simulation.core.shocks import ShockLosses
    from knockon.simulation.models.system_wide.model import SystemWide

# Anything larger must be in per cent.
LARGEST_TYPICAL_LCR = 20.0


def _share(system: FinancialSystem, column: str, most: float = LARGEST) -> Floats:
    try:
        values = system.figure(column)
    except (TypeError, ValueError):
        raise InputError(f"{column} must be a number, such as 0.025 for 2.5%.") from None
    if (bad := (values < 0) | (values > most)).any():
        raise InputError(
            f"{column} must be a share from 0 to {most:g} (0.025 for 2.5%), and is not for "
            f"{named(system, bad)}."
        )
    return values


def buffers(system: FinancialSystem) -> tuple[Floats, Floats]:
    """Each bank's combined buffer and leverage buffer: as given, or else by eq. 3 and 4."""
    stated = {name: _share(system, name) for name in BUFFERS}
    leverage = either(_share(system, "leverage_buffer"), np.nan_to_num(stated["gsib_buffer"]) / 2)
    return combined_buffer(stated), leverage


def recapitalised(system: FinancialSystem, model: SystemWide, notes: list[str]) -> FinancialSystem:
    """Banks keep their distance from buffers of another size (table 2), using common equity."""
    if model.cet1_buffer_size == model.leverage_buffer_size == 1:
        return system
    combined, leverage = buffers(system)
    exposure = either(system.figure("leverage_exposure"), balance.derive(system).total_assets)
    changes = [
        np.nan_to_num((size - 1) * buffer * base)
        for size, buffer, base in (
            (model.cet1_buffer_size, combined, system.figure("rwa")),
            (model.leverage_buffer_size, leverage, exposure),
        )
        if size != 1
    ]
    amount = np.max(changes, axis=0) * (system.institutions["type"] == "bank").to_numpy()
    notes.append(
        f"To meet buffers of this size, banks' equity changes by {amount.sum():+,.6g} before the "
        "shock, in place of outside debt."
    )
    return with_capital(system, amount)


def calibrate(book: Book, system: FinancialSystem, model: SystemWide, notes: list[str]) -> None:
    """Set each ratio to its reported level, and the levels at which to act (eq. 8 to 10)."""
    own = book.institutions[:-1]
    banks = own["role"] == layout.BANK
    combined, leverage = buffers(system)
    for ratio, size, buffer in (
        ("cet1", model.cet1_buffer_size, combined),
        ("leverage", model.leverage_buffer_size, leverage),
    ):
        own[f"{ratio}_minimum"] = model.by_institution(f"{ratio}_minimum", system)
        own[f"{ratio}_buffer"] = own[f"{ratio}_minimum"] + (1 - model.usability) * size * buffer
    _fit_cet1_ratio(book, system, banks, model, notes)
    _fit_leverage_ratio(own, system, banks, model, notes)
    lcr = _fit_lcr(book, system, banks, model, notes)
    _limit_hedge_funds(own, system, model)
    _fit_floor(own, system)
    for ratio in ("cet1", "leverage"):
        own[f"{ratio}_target"] = own[f"{ratio}_buffer"] + model.target_margin
    usability = model.usability if model.lcr_usability is None else model.lcr_usability
    own["lcr_buffer"] = (1 - usability) * model.lcr_standard
    own["lcr_target"] = own["lcr_buffer"] + model.lcr_target_margin
    _aim(book, system, model, lcr, notes)
    unbuffered = np.isnan([system.figure(name) for name in BUFFERS]).all(axis=0) & own["has_cet1"]
    if unbuffered.any():
        notes.append(
            f"No combined_buffer is given for {named(system, unbuffered)}, so it is the "
            f"{CONSERVATION_BUFFER:.1%} conservation buffer alone."
        )
    if (bare := banks & own["has_leverage"] & (leverage == 0)).any() and model.aim_for != "opening":
        notes.append(
            f"With no leverage_buffer or gsib_buffer, {named(system, bare)} do not defend the "
            "leverage ratio before they breach its minimum."
        )
    _note_breaches(own, system, notes)


def _aim(
    book: Book, system: FinancialSystem, model: SystemWide, lcr: Floats, notes: list[str]
) -> None:
    """Put the opening ratios in place of the rules, as far as `aim_for` asks."""
    own, positions = book.institutions[:-1], book.positions
    haircuts = positions["owned"] * book.assets["opening_haircut"][positions["asset"]]
    # A hedge fund's levels are kept as distances above the ratio that its haircuts imply.
    implied = aims.ratio(summed(positions["holder"], haircuts, len(own)), own["size"])
    implied = np.nan_to_num(implied) * own["implied_limit"]
    tier1, exposure = own["equity"] + own["tier1_gap"], own["size"] + own["exposure_gap"]
    openings = {
        "cet1": (aims.ratio(own["equity"] + own["cet1_gap"], system.figure("rwa")), 0.0),
        "leverage": (aims.ratio(tier1, exposure), implied),
        "lcr": (lcr, 0.0),
    }
    short, failing = np.zeros((2, len(own)), bool)
    for ratio, (figure, base) in openings.items():
        opening = np.where(own[f"has_{ratio}"], figure, np.nan)
        short |= aims.short_of(base + own[f"{ratio}_buffer"], opening)
        for level in (own[f"{ratio}_buffer"], own[f"{ratio}_target"]):
            rule = base + level
            level += model.aim(rule, opening) - rule
        if ratio != "lcr":
            minimum = own[f"{ratio}_minimum"]
            failing |= aims.short_of(minimum, opening) & (own["role"] == layout.BANK)
            minimum[:] = model.least(minimum, opening)
    notes += model.aim_notes(system, short, failing)


def _fit_floor(own: Table, system: FinancialSystem) -> None:
    """The ratio that each bank has at its floor: of CET1, or else of leverage."""
    rwa, exposure = system.figure("rwa"), own["size"] + own["exposure_gap"]
    with np.errstate(all="ignore"):
        own["cet1_floor"] = np.where(rwa > 0, (own["floor"] + own["cet1_gap"]) / rwa, np.nan)
        on_leverage = (own["floor"] + own["tier1_gap"]) / exposure
    own["leverage_floor"] = np.where(rwa > 0, np.nan, on_leverage)


def _lacking(
    system: FinancialSystem, banks: Flags, model: SystemWide, ratio: str, columns: tuple[str, ...]
) -> Flags:
    """The banks without a constraint's figures. That is an error if the constraint is demanded."""
    lacking = banks & np.isnan([system.figure(name) for name in columns]).any(axis=0)
    if lacking.any() and getattr(model, f"{ratio}_constraint"):
        raise InputError(
            f"{ratio}_constraint needs {' and '.join(columns)}, missing for "
            f"{named(system, lacking)}."
        )
    return np.asarray(lacking)


def _fit_cet1_ratio(
    book: Book, system: FinancialSystem, banks: Flags, model: SystemWide, notes: list[str]
) -> None:
    """Assets that cannot be liquidated carry whatever is left of the reported RWA."""
    own, positions, contracts = book.institutions[:-1], book.positions, book.contracts
    weights = np.append(RISK_WEIGHTS, 0.0)
    size = len(book.institutions)
    weighted = summed(positions["holder"], positions["owned"] * weights[positions["kind"]], size)
    lent = contracts["amount"] * weights[np.minimum(contracts["kind"], KINDS)]
    weighted = (weighted + summed(contracts["lender"], lent, size))[:-1]
    lacking, rwa = _lacking(system, banks, model, "cet1", ("cet1", "rwa")), system.figure("rwa")
    gap = np.nan_to_num(system.figure("cet1") - own["equity"])
    own["cet1_gap"] = np.where(balance.banks(system) & ~np.isnan(rwa), gap, np.nan)
    heavy = weighted > rwa
    own["weight_scale"] = np.where(heavy, rwa / np.where(heavy, weighted, 1), 1.0)
    own["fixed_rwa"] = rwa - own["weight_scale"] * weighted
    if model.cet1_constraint is not None and not model.cet1_constraint:
        return
    own["has_cet1"] = banks & ~lacking
    if lacking.any():
        notes.append(f"Without cet1 and rwa, no CET1 ratio applies to {named(system, lacking)}.")
    if (heavy := heavy & own["has_cet1"]).any():
        notes.append(f"Risk weights are scaled down to fit the rwa of {named(system, heavy)}.")


def _fit_leverage_ratio(
    own: Table, system: FinancialSystem, banks: Flags, model: SystemWide, notes: list[str]
) -> None:
    lacking = _lacking(system, banks, model, "leverage", ("tier1", "leverage_exposure"))
    capital = either(system.figure("tier1"), system.figure("cet1"))
    # Banks have capital ratios even when they are switched off, and do not act on them.
    reporting = balance.banks(system)
    own["tier1_gap"] = reporting * np.nan_to_num(capital - own["equity"])
    own["exposure_gap"] = reporting * np.nan_to_num(
        system.figure("leverage_exposure") - own["size"]
    )
    own["has_leverage"] = banks & (model.leverage_constraint is None or model.leverage_constraint)
    if (lacking & own["has_leverage"]).any():
        notes.append(
            "Where tier1 or leverage_exposure is missing, the leverage ratio uses cet1 or else "
            f"equity, over total assets: {named(system, lacking)}."
        )


def _fit_lcr(
    book: Book, system: FinancialSystem, banks: Flags, model: SystemWide, notes: list[str]
) -> Floats:
    """Inflows from other assets are set to give the reported LCR. It gives that ratio."""
    own, positions, contracts = book.institutions[:-1], book.positions, book.contracts
    lacking, size = _lacking(system, banks, model, "lcr", ("lcr",)), len(book.institutions)
    reported = system.figure("lcr")[banks & ~lacking]
    if len(reported) and np.median(reported) > LARGEST_TYPICAL_LCR:
        raise InputError("lcr looks like a percentage. Give it as a ratio: 1.4 for 140%.")
    lcr = either(system.figure("lcr"), reported.mean() if len(reported) else np.nan)
    free = positions["owned"] - np.maximum(positions["pledged"] - positions["received"], 0)
    bonds = summed(positions["holder"], free * (positions["kind"] == layout.GOVERNMENT), size)
    liquid = own["cash"] + bonds[:-1]
    flow = contracts["flow"] * contracts["amount"] * (contracts["kind"] != layout.SHARES)
    inflows, outflows = (summed(contracts[end], flow, size)[:-1] for end in ("lender", "borrower"))
    outflows += DEPOSIT_OUTFLOW * own["deposits"] + OTHER_OUTFLOW * own["other_debts"]
    known = banks & (lcr > 0) & (liquid > 0) & (outflows > 0)
    with np.errstate(all="ignore"):
        net = np.where(known, liquid / lcr, np.nan)
        # Under the cap on inflows, only lower outflows can give a very high ratio.
        own["outflow_scale"] = np.minimum(net / ((1 - INFLOW_CAP) * outflows), 1)
    own["other_inflows"] = own["outflow_scale"] * outflows - net - inflows
    if model.lcr_constraint is not None and not model.lcr_constraint:
        return lcr
    own["has_lcr"] = known
    if (lacking & known).any():
        who = named(system, lacking & known)
        notes.append(f"No lcr is reported for {who}, so it is the other banks' mean.")
    if (banks & ~known).any():
        who = named(system, banks & ~known)
        notes.append(f"Without an lcr, and cash or government bonds, no LCR applies to {who}.")
    return lcr


def _limit_hedge_funds(own: Table, system: FinancialSystem, model: SystemWide) -> None:
    funds, target = own["role"] == layout.HEDGE_FUND, _share(system, "leverage_target", 1)
    own["has_leverage"] |= funds
    own["implied_limit"] = funds & np.isnan(target)
    buffer = either(target - model.target_margin, model.hedge_fund_buffer)
    own["leverage_buffer"][funds] = buffer[funds]


def apply_scenario(own: Table, system: FinancialSystem, hit: ShockLosses, notes: list[str]) -> None:
    """With losses from `adverse_loss`, move the ratios to `adverse_cet1` and its like."""
    if not (hit.column and hit.column.endswith("_loss")):
        return
    prefix, loss, used = hit.column.removesuffix("loss"), system.figure(hit.column), []
    others = ~balance.banks(system)
    for column, item, fall in (
        ("cet1", "cet1_gap", loss),
        ("tier1", "tier1_gap", loss),
        ("leverage_exposure", "exposure_gap", loss),
        ("rwa", "fixed_rwa", EXTERNAL_WEIGHT * own["weight_scale"] * loss),
    ):
        rest = system.figure(prefix + column) - (system.figure(column) - fall)
        rest[others] = np.nan
        if not np.isnan(rest).all():
            own[item] += hit.scale * np.nan_to_num(rest)
            used.append(prefix + column)
    if used:
        notes.append(f"With {hit.column}, the ratios also follow {', '.join(used)}.")


def _note_breaches(own: Table, system: FinancialSystem, notes: list[str]) -> None:
    slack = ROUNDING * own["size"]
    exposure = own["size"] + own["exposure_gap"]
    weak = own["has_cet1"] & (
        system.figure("cet1") < own["cet1_buffer"] * system.figure("rwa") - slack
    )
    weak |= own["has_leverage"] & (
        own["equity"] + own["tier1_gap"] < own["leverage_buffer"] * exposure - slack
    )
    if weak.any():
        notes.append(
            "Under a capital minimum or buffer, and so failing or shrinking, before any shock: "
            f"{named(system, weak)}."
        )
