"""Clear interbank debts and the market for non-liquid assets together (3.3 and appendix C).

A round passes on credit losses by one step of the shared solver, and resets the price to what the
banks' sales imply. Both start from no losses and only worsen, so the limit is the outcome with the
highest price and the fewest defaults (Cifuentes, Ferrucci and Shin 2005).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.schema.system import Flags, Floats, Ints
from knockon.simulation.core import solver
from knockon.simulation.core.compiled import kernel
from knockon.simulation.core.network import Network
from knockon.simulation.core.price_impact import EXPONENTIAL, price_after

# The price has settled when it would fall by no more than this.
TOLERANCE = 1e-13
# The fewest rounds of credit losses over which their growth is measured.
_WINDOW = 12
_SALES_ROUNDS = 1000


class Books(NamedTuple):
    """What the equity requirement asks of each institution; all zero for one that is no bank."""

    nonliquid: Floats
    # The equity needed for each unit of value in non-liquid assets, and in claims
    nonliquid_charge: Floats
    claim_charge: Floats
    # What it must still have for each unit of them, with all that it may sell sold, or else fail
    least_nonliquid_charge: Floats
    least_claim_charge: Floats
    claims: Floats
    # The equity at which it fails, whatever its ratio
    floor: Floats
    # The price is exp(-impact * units sold)
    impact: float
    sales: bool


class Calls(NamedTuple):
    """The loans between banks that lenders can call in, and the cash that borrowers can spare.

    A lender calls in `hoarding` times the share of its equity that it has lost.
    """

    hoarding: float
    lender: Ints
    borrower: Ints
    amount: Floats
    spare_cash: Floats


class Run(NamedTuple):
    """One scenario. `held` is what the `shock` left, and `marked` adds the fall in its price."""

    shock: Floats
    held: Floats
    marked: Floats
    equity: Floats
    sold: Floats
    failed: Flags
    active: Flags

    @classmethod
    def of(cls, size: int) -> Run:
        shock, held, marked, equity, sold = np.zeros((5, size))
        return cls(shock, held, marked, equity, sold, np.zeros(size, bool), np.ones(size, bool))


@kernel
def respond(net: Network, books: Books, run: Run, loss: Floats, price: float) -> tuple[float, bool]:
    """Revalue everyone and decide their sales; returns the new price and whether any is insolvent.

    A bank sells what restores its ratio. One that no sale would save has failed.
    """
    shock, held, marked, equity, sold, failed, active = run
    book, zero = net.book, net.zero
    _, nonliquid_charge, claim_charge, least_held, least_claims, claims, floor, impact, sales = (
        books
    )
    offered, insolvent = 0.0, False
    for i in range(len(book)):
        marked[i] = shock[i] + (1 - price) * held[i]
        left = book[i] - marked[i] - loss[i]
        spare = left - claim_charge[i] * (claims[i] - loss[i])
        charge = nonliquid_charge[i] * price
        short = charge * held[i] - spare
        broke = active[i] & (left <= zero[i])
        least = least_claims[i] * (claims[i] - loss[i]) + least_held[i] * held[i]
        failed[i] = active[i] & ((left <= floor[i] + zero[i]) | (left - least < -zero[i]))
        needed = min(short / charge, held[i]) if active[i] & (short > zero[i]) else 0.0
        sold[i] = (held[i] if failed[i] else needed) * sales
        equity[i] = left if abs(left) > zero[i] else 0.0
        offered += sold[i]
        insolvent |= broke
    return min(price_after(EXPONENTIAL, impact, offered), price), insolvent


@kernel
def call_in(
    net: Network, books: Books, calls: Calls, run: Run, price: float, called: Floats
) -> float:
    """After `respond`, fill in what is `called` from each bank; returns the price after its sales.

    A lender hoards the cash that it gets back, and so pays no call on itself with it.
    """
    for i in range(len(called)):
        called[i] = 0.0
    for loan in range(len(calls.amount)):
        i = calls.lender[loan]
        lost = max(1 - run.equity[i] / net.book[i], 0.0) if run.equity[i] > 0 < net.book[i] else 1.0
        share = min(calls.hoarding * lost, 1.0) * run.active[i]
        called[calls.borrower[loan]] += share * calls.amount[loan]
    offered = 0.0
    for i in range(len(called)):
        due = called[i] - calls.spare_cash[i]
        if run.active[i] and due > net.zero[i]:
            run.sold[i] = max(run.sold[i], min(due / price, run.held[i]))
        offered += run.sold[i]
    return min(price_after(EXPONENTIAL, books.impact, offered), price)


@kernel
def pass_on(net: Network, state: solver.State, run: Run, rounds: int) -> int:
    """Up to `rounds` of credit losses at the present price; returns in how many they grew."""
    count = len(net.book)
    for i in range(count):
        state.moved[i] = i
    for done in range(rounds):
        count = solver.advance(net, state, run.marked, run.active, count)
        if not count:
            return done
    return rounds


@kernel
def _settle(books: Books, run: Run, loss: Floats, price: float, terms: Floats) -> float:
    """The price after rounds of sales alone, from that at which banks last responded.

    While credit losses stand still, a sale is a + b / price, between nothing and everything. That
    makes these rounds far cheaper than full ones. They leave out sales that repay a call, so the
    price may have further to fall.
    """
    certain, count = 0.0, 0
    for i in range(len(loss)):
        held, charge = run.held[i], books.nonliquid_charge[i]
        if run.active[i] and charge > 0 and run.sold[i] < held:
            spare = run.equity[i] - books.claim_charge[i] * (books.claims[i] - loss[i])
            terms[count, 0], terms[count, 1] = held - held / charge, (price * held - spare) / charge
            terms[count, 2] = held
            count += 1
        else:
            certain += run.sold[i]
    inverse = 1 / price
    for _ in range(_SALES_ROUNDS):
        offered = certain
        for i in range(count):
            offered += min(max(terms[i, 0] + terms[i, 1] * inverse, 0.0), terms[i, 2])
        before, inverse = inverse, max(1 / price_after(EXPONENTIAL, books.impact, offered), inverse)
        if inverse - before <= TOLERANCE / 2:
            break
    return min(1 / inverse, price)


@kernel
def _leap(net: Network, state: solver.State, run: Run, window: int) -> None:
    """Skip the rounds in which a shortfall would go round and round a ring of defaulters.

    With deposits senior, nothing leaks from such a ring until a debt is wholly lost, and a tiny
    shortfall takes millions of rounds to get there. Up to that point losses are convex in earlier
    losses. So if each rate rose in one window by at least some ratio of its rise in the last, it
    will keep doing so, and the sum of that series is a safe step.
    """
    rate = state.rate
    first, second = np.empty(len(rate)), np.empty(len(rate))
    for rise in (first, second):
        for t in range(len(rate)):
            rise[t] = rate[t]
        pass_on(net, state, run, window)
        for t in range(len(rate)):
            rise[t] = rate[t] - rise[t]
    ratio, room = 1.0, np.inf
    for t in range(len(rate)):
        if first[t] > 0:
            # The margin keeps rounding from carrying the step too far.
            ratio = min(ratio, max(second[t] - 1e-15, 0.0) / first[t])
        if second[t] > 0:
            room = min(room, (1 - rate[t]) / second[t])
    windows = min(ratio / (1 - ratio), room)
    for t in range(len(rate)):
        if second[t] > 0:
            rate[t] += windows * second[t]
            for claim in range(net.start[t], net.start[t + 1]):
                state.loss[net.lender[claim]] += net.weight[claim] * windows * second[t]


@kernel
def clear_all(
    net: Network,
    books: Books,
    calls: Calls,
    state: solver.State,
    run: Run,
    shocks: Floats,
    active: Flags,
    limit: int,
    equity: Floats,
    failed: Flags,
) -> bool:
    """Fill `equity` and `failed` for each row of `shocks`; false if one does not converge.

    Losses only grow, so the order of updates does not change where they end. A round here settles
    first the price and then the debts, and so takes in many of those that `Clearing.rounds` shows.
    """
    size = len(net.book)
    loss, rate, terms = state.loss, state.rate, np.empty((size, 3))
    called = np.empty(size)
    for row in range(len(shocks)):
        for i in range(size):
            run.shock[i], run.active[i], loss[i] = shocks[row, i], active[row % len(active), i], 0.0
            run.held[i] = max(books.nonliquid[i] - shocks[row, i], 0.0) * (books.nonliquid[i] > 0)
        for tranche in range(len(rate)):
            rate[tranche] = 0.0
        price, rounds = 1.0, 0
        while True:
            lower, insolvent = respond(net, books, run, loss, price)
            if price - lower > TOLERANCE:
                price = _settle(books, run, loss, price, terms)
                lower, insolvent = respond(net, books, run, loss, price)
            if calls.hoarding > 0:
                lower = call_in(net, books, calls, run, price, called)
            window = _WINDOW + rounds  # sooner or later, a whole number of turns of any ring
            grew = pass_on(net, state, run, window) if insolvent or not net.default_only else 0
            if not grew and price - lower <= TOLERANCE:
                break
            if grew == window:
                _leap(net, state, run, window)
            price, rounds = lower, rounds + 1
            if rounds > limit:
                return False
        for i in range(size):
            equity[row, i], failed[row, i] = run.equity[i], run.failed[i]
    return True
