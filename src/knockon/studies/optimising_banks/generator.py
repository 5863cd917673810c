"""The system that banks choose, to store, query and stress like any other."""

from __future__ import annotations

from knockon.loaders.reading import read
from knockon.schema.system import FinancialSystem
from knockon.simulation.models.optimising_banks.portfolio import Calibration
from knockon.studies.optimising_banks import sample
from knockon.studies.optimising_banks.economy import Economy

# The paper's banks' deposits are not public. This share gives table 2's interbank market.
DEPOSIT_SHARE = 0.33
HIGHEST_RETURN = 0.15


def generate(
    seed: int,
    *,
    source: str | None = None,
    banks: int | None = None,
    deposit_share: float = DEPOSIT_SHARE,
    highest_return: float = HIGHEST_RETURN,
    returns: str | None = None,
    liquidity_requirement: float = Calibration.liquidity_requirement,
    equity_requirement: float = Calibration.equity_requirement,
    equity_buffer: float = Calibration.equity_buffer,
    nonliquid_weight: float = Calibration.nonliquid_weight,
    interbank_weight: float = Calibration.interbank_weight,
    risk_aversion: float = Calibration.risk_aversion,
    variance_sign: str = Calibration.variance_sign,
) -> FinancialSystem:
    """The study's baseline for the same seed and settings.

    Args:
        source: A file or folder of your own banks, in place of the euro area's.
        banks: How many of the largest take part.
        deposit_share: Deposits over total assets, for a bank that reports none.
        highest_return: Returns on non-liquid assets are uniform from 0 to this.
        returns: The column of `source` that holds each bank's return, in place of a draw.
    """
    rules = Calibration(
        liquidity_requirement,
        equity_requirement,
        equity_buffer,
        nonliquid_weight,
        interbank_weight,
        risk_aversion,
        variance_sign=variance_sign,
    )
    own = None if source is None else read(source)
    taking_part = sample.chosen(own, banks, deposit_share, highest_return, returns)
    return Economy.of(taking_part, rules, seed).system
