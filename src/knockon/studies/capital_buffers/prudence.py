"""The limits on a bank's lending: regulatory capital and value at risk."""

from __future__ import annotations

import math

from knockon.simulation.core.compiled import kernel
from knockon.studies.capital_buffers.state import Record

# The normal distribution's 99th percentile.
VAR_DEVIATIONS = 2.3263478740408408


@kernel
def risk_weighted_assets(bank: Record, rules: Record) -> float:
    weighted: float = rules.loan_weight * bank.loans + rules.interbank_weight * bank.lent
    return weighted


@kernel
def spare_capacity(bank: Record, rules: Record) -> float:
    """The further risk-weighted assets that its equity allows; negative in breach (eq. 4a)."""
    allowed: float = bank.equity / (rules.capital_ratio + bank.buffer)
    return allowed - risk_weighted_assets(bank, rules)


@kernel
def room_to_lend(bank: Record, risk_weight: float, rules: Record) -> float:
    """The most that it may add of an asset with this weight (eqs. 7, 13 and 17)."""
    if bank.closed:
        return 0.0
    room = spare_capacity(bank, rules) / risk_weight
    value_at_risk = VAR_DEVIATIONS * math.sqrt(bank.return_variance) - bank.mean_return
    if value_at_risk > 0:
        room = min(room, bank.equity / value_at_risk - bank.loans - bank.lent)
    return max(room, 0.0)


@kernel
def default_probability(relative_leverage: float, safe_rate: float, rules: Record) -> float:
    """Eqs. 8 and 15. At a relative leverage of 1, the fair rate is the top of the corridor."""
    at_ceiling: float = 1 - (1 + safe_rate) / (1 + rules.ceiling_rate)
    return min(1.0, at_ceiling * math.exp(min(50.0, rules.risk_slope * (relative_leverage - 1))))


@kernel
def learn(bank: Record, rules: Record) -> None:
    """Bring the period into the moving averages behind the liquidity target and value at risk."""
    weight = rules.learning
    bank.expected_loans += weight * (bank.new_loans - bank.expected_loans)
    bank.expected_interest += weight * (bank.interbank_interest - bank.expected_interest)
    if bank.at_risk > 0:
        surprise = bank.earned / bank.at_risk - bank.mean_return
        bank.mean_return += weight * surprise
        bank.return_variance = (1 - weight) * (bank.return_variance + weight * surprise * surprise)
    else:
        # A bank with nothing lent would otherwise keep its last fright for ever.
        bank.mean_return *= 1 - weight
        bank.return_variance *= 1 - weight
    bank.new_loans = bank.interbank_interest = bank.earned = bank.at_risk = bank.offered = 0.0
