"""Building block 4: the CET1 ratio, the leverage ratio and the LCR (4.1.1.1 and A.1.2.4)."""

from __future__ import annotations

from knockon.simulation.core.compiled import step
from knockon.simulation.models.system_wide.book import (
    AT_FLOOR,
    BANK,
    CET1_BREACH,
    FUND,
    GOVERNMENT,
    INSOLVENT,
    KINDS,
    LEVERAGE_BREACH,
    ROUNDING,
    Row,
)
from knockon.simulation.models.system_wide.institutions import free_cash

# In the order of `book.LIQUID`.
RISK_WEIGHTS = (0.0, 1.0, 0.75, 1.0, 0.4, 0.1)
EXTERNAL_WEIGHT = 0.35
# Inflows offset at most this share of outflows.
INFLOW_CAP = 0.75


@step
def cet1(bank: Row) -> float:
    return float(bank.equity + bank.cet1_gap)


@step
def tier1(who: Row) -> float:
    return float(who.equity + who.tier1_gap)


@step
def exposure(who: Row) -> float:
    return float(who.assets + who.exposure_gap)


@step
def risk_weighted_assets(bank: Row) -> float:
    weighted = 0.0
    for kind in range(KINDS):
        weighted += RISK_WEIGHTS[kind] * bank.held[kind]
    return float(bank.fixed_rwa + bank.weight_scale * weighted)


@step
def liquid_assets(bank: Row) -> float:
    return float(free_cash(bank) + bank.free[GOVERNMENT])


@step
def net_outflows(bank: Row) -> float:
    """The denominator of eq. 5."""
    outflows = bank.outflow_scale * bank.outflows
    return float(outflows - min(bank.inflows + bank.other_inflows, INFLOW_CAP * outflows))


@step
def under(who: Row, numerator: float, denominator: float, ratio: float) -> bool:
    """Whether a ratio is under a level by more than rounding."""
    return bool(numerator < ratio * denominator - ROUNDING * who.size)


@step
def breach(who: Row) -> int:
    """Why it must default on its capital, or 0."""
    wound_up = who.role == FUND and who.redeemed > 0 and who.shares <= who.dust
    if who.equity <= (-who.dust if wound_up else ROUNDING * who.size):
        return INSOLVENT
    if who.role != BANK:
        return 0
    if who.has_cet1 and under(who, cet1(who), risk_weighted_assets(who), who.cet1_minimum):
        return CET1_BREACH
    if who.has_leverage and under(who, tier1(who), exposure(who), who.leverage_minimum):
        return LEVERAGE_BREACH
    return AT_FLOOR if who.floor > 0 and _at_floor(who) else 0


@step
def _at_floor(bank: Row) -> bool:
    """The floor is set on the opening figures, so a ratio can pass its line before equity does."""
    return bool(
        bank.equity <= bank.floor + ROUNDING * bank.size
        or under(bank, cet1(bank), risk_weighted_assets(bank), bank.cet1_floor)
        or under(bank, tier1(bank), exposure(bank), bank.leverage_floor)
    )
