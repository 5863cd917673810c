"""Each bank's best portfolio at a given interbank rate (Aldasoro, Delli Gatti and Faia, 3.1).

A bank chooses non-liquid assets n, lending l and borrowing b to maximise the second-order
expansion of CRRA utility, where m and v are the mean and variance of its profit:

    m ** (1 - a) / (1 - a) - a / 2 * v / m ** (1 + a)

That is not concave, so a local search can miss the optimum. It is found exactly instead. A bank
borrows only what it lends or invests, b = max(n + l - own funds, 0), which leaves a triangle of
(n, l) under the equity requirement, cut in two by the line where own funds run out. On one side
utility rises with l, and on the other it has no inner maximum in l. So the optimum is on an edge,
and along an edge the first-order condition is a quadratic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knockon.schema.errors import InputError
from knockon.schema.parameters import require_share
from knockon.schema.system import Floats
from knockon.schema.vocabulary import choose

SIGNS = ("plus", "minus")


class UnboundedError(InputError):
    """A bank's utility has no maximum, which only a negative variance can bring about."""


@dataclass(frozen=True)
class Calibration:
    """The rules and preferences that all banks share. The defaults are the paper's table 1.

    Attributes:
        liquidity_requirement: The least cash, as a share of deposits (alpha).
        equity_requirement: The least equity, as a share of risk-weighted assets (gamma).
        equity_buffer: What banks choose to hold on top of that (tau).
        nonliquid_weight, interbank_weight: Risk weights (omega).
        risk_aversion: Relative risk aversion (sigma); 0 is risk neutral.
        lgd, default_probability, default_variance: Set a borrower's premium and its variance.
        variance_sign: Whether the variance of borrowing costs adds to that of profit, or is taken
            from it as equation 15 is printed.
    """

    liquidity_requirement: float = 0.10
    equity_requirement: float = 0.08
    equity_buffer: float = 0.01
    nonliquid_weight: float = 1.0
    interbank_weight: float = 0.2
    risk_aversion: float = 2.0
    lgd: float = 0.5
    default_probability: float = 0.005
    default_variance: float = 0.003
    variance_sign: str = "plus"

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if key != "variance_sign":
                open_ended = key.endswith(("weight", "aversion"))
                require_share(key, value, most=math.inf if open_ended else 1)
        if not self.target * self.nonliquid_weight * self.interbank_weight > 0:
            raise InputError(
                "Both risk weights, and equity_requirement plus equity_buffer, must be above 0: "
                "otherwise nothing limits a bank's size."
            )
        if self.lgd * self.default_probability == 1:
            raise InputError("lgd and default_probability cannot both be 1: nobody would lend.")
        sign = choose("variance_sign", str(self.variance_sign), SIGNS)
        object.__setattr__(self, "variance_sign", sign)

    @property
    def target(self) -> float:
        """The ratio of equity to risk-weighted assets that banks keep to."""
        return self.equity_requirement + self.equity_buffer

    @property
    def markup(self) -> float:
        """What a borrower pays, as a multiple of the interbank rate (equation 10)."""
        return 1 / (1 - self.lgd * self.default_probability)

    @property
    def markup_variance(self) -> float:
        """Equation 14, with the sign that it has in the variance of profit."""
        sign = 1 if self.variance_sign == "plus" else -1
        return sign * self.lgd**2 * self.markup**4 * self.default_variance


class Banks(NamedTuple):
    """What banks cannot choose: their funding, and the return on their non-liquid assets."""

    equity: Floats
    deposits: Floats
    returns: Floats
    return_variance: Floats | float


class Portfolios(NamedTuple):
    nonliquid: Floats
    lent: Floats
    borrowed: Floats

    def cash(self, banks: Banks) -> Floats:
        left = banks.equity + banks.deposits + self.borrowed - self.nonliquid - self.lent
        return np.maximum(left, 0)


class Choice:
    """The banks' problems. The corners of their feasible sets do not depend on the rate."""

    def __init__(self, banks: Banks, rules: Calibration) -> None:
        self.banks, self.rules = banks, rules
        funds = banks.equity + (1 - rules.liquidity_requirement) * banks.deposits
        most_held = banks.equity / (rules.target * rules.nonliquid_weight)
        most_lent = banks.equity / (rules.target * rules.interbank_weight)
        none = np.zeros_like(funds)
        # Corners are (nonliquid, lent). At `both`, funds and equity run out together.
        holder, lender = np.array([most_held, none]), np.array([none, most_lent])
        own_holder = np.array([np.minimum(funds, most_held), none])
        own_lender = np.array([none, np.minimum(funds, most_lent)])
        span = np.where(most_lent == most_held, np.inf, most_lent - most_held)
        both = holder + np.clip((funds - most_held) / span, 0, 1) * (lender - holder)
        edges = np.array(
            [
                (0 * holder, own_lender),
                (
                    np.where(funds <= most_lent, own_lender, both),
                    np.where(funds <= most_held, own_holder, both),
                ),
                (own_holder, holder),
                (holder, both),
                (both, lender),
                (own_lender, lender),
            ]
        )
        nonliquid, lent = edges[:, :, 0], edges[:, :, 1]
        gap = nonliquid + lent - funds
        # Indexed by item, edge, end and bank. Rounding must not make a borrower of a lender.
        self._edges = np.array([nonliquid, lent, np.where(gap > 1e-12 * funds, gap, 0.0)])

    def best(self, rate: Floats | float) -> Portfolios:
        """The optimum, if `require_bounded` finds that there is one."""
        start, end = self._edges[:, :, 0], self._edges[:, :, 1]
        along = self._turning_points(rate, start, end - start)
        inner = start[:, None] + along * (end - start)[:, None]
        # Ends come first, so that they win ties and keep their zeros exact.
        points = np.concatenate([start, end, inner[:, 0], inner[:, 1]], axis=1)
        best = self.utility(rate, Portfolios(*points)).argmax(axis=0)
        return Portfolios(*points[:, best, np.arange(len(best))])

    def utility(self, rate: Floats | float, held: Portfolios) -> Floats:
        """Equation 7, of profit over equity, so that the unit of money cannot overflow it."""
        aversion, points = self.rules.risk_aversion, np.array(held) / self.banks.equity
        mean, variance = self._mean(rate, points), self._covariance(rate, points, points)
        if not aversion:
            return mean
        with np.errstate(all="ignore"):
            sure = math.nan if aversion == 1 else 1 / (1 - aversion)
            penalty = aversion / 2 * variance / mean**2
            value = (
                np.log(mean) - penalty
                if aversion == 1
                else mean ** (1 - aversion) * (sure - penalty)
            )
        idle = 0.0 if aversion < 1 else -np.inf
        return np.where(mean > 0, value, np.where(points.any(axis=0), -np.inf, idle))

    def _mean(self, rate: Floats | float, points: Floats) -> Floats:
        """Equation 11."""
        nonliquid, lent, borrowed = points
        profit = self.banks.returns * nonliquid + rate * (lent - self.rules.markup * borrowed)
        return np.asarray(profit)

    def _covariance(self, rate: Floats | float, one: Floats, other: Floats) -> Floats:
        """Equation 15, between the profits of two portfolios."""
        on_costs = rate**2 * self.rules.markup_variance * one[2] * other[2]
        return np.asarray(self.banks.return_variance * one[0] * other[0] + on_costs)

    def _turning_points(self, rate: Floats | float, start: Floats, step: Floats) -> Floats:
        """The two t in [0, 1] at which utility is flat along start + t * step, or else an end."""
        aversion = self.rules.risk_aversion
        prudence = aversion * (1 + aversion) / 2
        mean, slope = self._mean(rate, start), self._mean(rate, step)
        level, cross, curve = (
            self._covariance(rate, *pair) for pair in ((start, start), (start, step), (step, step))
        )
        square = slope * (slope**2 + (prudence - aversion) * curve)
        linear = 2 * slope**2 * mean + (2 * prudence - aversion) * slope * cross
        linear -= aversion * mean * curve
        constant = slope * (mean**2 + prudence * level) - aversion * mean * cross
        with np.errstate(all="ignore"):
            # This form of the roots keeps its precision when the quadratic is nearly linear.
            half = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * constant), linear)) / 2
            roots = np.array([half / square, constant / half])
        return np.where((roots > 0) & (roots < 1), roots, 0.0)

    def require_bounded(self, rate: Floats | float) -> None:
        """A negative variance can make utility rise as profit falls, without limit near zero."""
        aversion = self.rules.risk_aversion
        if not self.rules.markup_variance < 0 < aversion:
            return
        start, end = self._edges[:, :, 0], self._edges[:, :, 1]
        before, after = self._mean(rate, start), self._mean(rate, end)
        crossed = (before > 0) != (after > 0)
        no_profit = start + before / np.where(crossed, before - after, np.inf) * (end - start)
        endless = crossed & (self._covariance(rate, no_profit, no_profit) < 0)
        best = np.array(self.best(rate))
        penalty = aversion * (1 + aversion) / 2 * self._covariance(rate, best, best)
        if (lost := endless.any(axis=0) | (self._mean(rate, best) ** 2 + penalty < 0)).any():
            at = np.broadcast_to(rate, lost.shape)[lost][0]
            raise UnboundedError(
                f"With variance_sign=minus, a bank has no best portfolio at a rate of {at:.2%}: "
                "its variance is so far below zero that it would rather earn less. Use "
                "variance_sign=plus."
            )
