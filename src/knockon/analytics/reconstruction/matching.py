"""Kernels that pair lenders with borrowers, given what each has to lend and to borrow.

Each returns the lender, borrower and amount of its loans, one for each pair, sorted by lender.
Nobody lends to itself, and the arguments are not changed. If the two sides add up differently,
the smaller is placed in full. The one exception is a bank that would have to lend more than all
the others borrow: its excess is left unplaced.

`closed` lists pairs that may not trade, in order, each as lender * len(borrowed) + borrower.
"""

from __future__ import annotations

import heapq

import numpy as np

from knockon.schema.system import Floats, Ints
from knockon.simulation.core.compiled import kernel

Links = tuple[Ints, Ints, Floats]
Trades = list[tuple[int, int, float]]

# What is left of a total below this share of it is rounding, and deserves no loan.
DUST = 1e-13
RESTARTS = 50
# Random matching gives up after drawing each remaining pair this often, on average, in vain.
_PATIENCE = 10


@kernel
def closest_matching(lent: Floats, borrowed: Floats, rng: np.random.Generator) -> Links:
    """Pair banks of like size (Aldasoro, Delli Gatti and Faia, section 3.2).

    Each round ranks both sides by what they have left, and equal ranks trade all they can. If one
    bank ends up facing itself, matching starts again with one more random swap in the first
    ranking. That need not ever work, so after `RESTARTS` the bank becomes an intermediary.
    """
    size = len(lent)
    own = np.arange(0, size * size, size + 1)
    trades, to_lend, to_borrow = _closest_trades(lent, borrowed, own, rng, RESTARTS)
    _intermediate(trades, to_lend, to_borrow)
    return merged(trades, size, size)


@kernel
def closest_among(
    lent: Floats, borrowed: Floats, closed: Ints, rng: np.random.Generator, restarts: int
) -> Links:
    """Closest matching that avoids the `closed` pairs, and so may leave something unplaced."""
    trades, _, _ = _closest_trades(lent, borrowed, closed, rng, restarts)
    return merged(trades, len(lent), len(borrowed))


@kernel
def random_matching(
    lent: Floats,
    borrowed: Floats,
    rng: np.random.Generator,
    largest_share: float = 0.2,
    last_share: float = 0.01,
    same_parties: bool = True,
) -> Links:
    """Trade between random pairs (Farmer et al. 2020, section 4.2.2, after Hałaj and Kok).

    The lender offers a uniform share, up to `largest_share`, of what it has left, and the borrower
    takes as much of that as it still needs. That alone would never end, so a lender that is down
    to `last_share` of its total offers all of it. Both shares must be above zero.

    For holdings, `borrowed` is the amount of each asset to place and `same_parties` is false.
    """
    closed = np.empty(0, np.int64)
    return random_among(lent, borrowed, closed, rng, largest_share, last_share, same_parties)


@kernel
def random_among(
    lent: Floats,
    borrowed: Floats,
    closed: Ints,
    rng: np.random.Generator,
    largest_share: float,
    last_share: float,
    same_parties: bool,
) -> Links:
    """Random matching that avoids the `closed` pairs, and so may leave something unplaced."""
    to_lend, to_borrow = lent.copy(), borrowed.copy()
    lenders, borrowers = _active(lent), _active(borrowed)
    lending, borrowing, misses = len(lenders), len(borrowers), 0
    trades = no_trades()
    while misses < _PATIENCE * lending * borrowing:
        one, other = pick(lending, rng), pick(borrowing, rng)
        lender, borrower = lenders[one], borrowers[other]
        if same_parties and lender == borrower:
            if lending == 1 and borrowing == 1:
                _intermediate(trades, to_lend, to_borrow)
                break
            continue
        if len(closed) and _holds(closed, lender * len(borrowed) + borrower):
            misses += 1
            continue
        offer, misses = to_lend[lender], 0
        if offer > last_share * lent[lender]:
            offer *= largest_share * rng.random()
        amount = min(offer, to_borrow[borrower])
        trades.append((lender, borrower, amount))
        to_lend[lender] = less(to_lend[lender], amount, lent[lender])
        to_borrow[borrower] = less(to_borrow[borrower], amount, borrowed[borrower])
        if to_lend[lender] == 0:
            lending -= 1
            lenders[one] = lenders[lending]
        if to_borrow[borrower] == 0:
            borrowing -= 1
            borrowers[other] = borrowers[borrowing]
    return merged(trades, len(lent), len(borrowed))


@kernel
def merged(trades: Trades, lenders: int, borrowers: int) -> Links:
    """One loan for each pair, in time that follows the number of trades."""
    latest, earlier = np.full(lenders, -1), np.empty(len(trades), np.int64)
    for trade in range(len(trades)):
        earlier[trade] = latest[trades[trade][0]]
        latest[trades[trade][0]] = trade
    lender, borrower = np.empty_like(earlier), np.empty_like(earlier)
    amount, place, count = np.zeros(len(trades)), np.full(borrowers, -1), 0
    for bank in range(lenders):
        first, trade = count, latest[bank]
        while trade >= 0:
            _, other, traded = trades[trade]
            if traded > 0:
                if place[other] < first:
                    place[other], lender[count], borrower[count] = count, bank, other
                    count += 1
                amount[place[other]] += traded
            trade = earlier[trade]
    return lender[:count], borrower[:count], amount[:count]


@kernel
def no_trades() -> Trades:
    """An empty list whose type the compiler knows."""
    return [(0, 0, 0.0) for _ in range(0)]


@kernel
def pick(count: int, rng: np.random.Generator) -> int:
    """Several times quicker than `rng.integers`."""
    return int(rng.random() * count)


@kernel
def less(left: float, amount: float, total: float) -> float:
    return left - amount if left - amount > DUST * total else 0.0


@kernel
def _closest_trades(
    lent: Floats, borrowed: Floats, closed: Ints, rng: np.random.Generator, restarts: int
) -> tuple[Trades, Floats, Floats]:
    """The trades, and what each side has left. If no restart helps, those of the plain ranking."""
    attempt = 0
    while True:
        to_lend, to_borrow, trades = lent.copy(), borrowed.copy(), no_trades()
        lenders, borrowers = _ranked(_active(lent), lent), _ranked(_active(borrowed), borrowed)
        for _ in range(attempt if attempt <= restarts else 0):
            one, other = pick(len(borrowers), rng), pick(len(borrowers), rng)
            borrowers[one], borrowers[other] = borrowers[other], borrowers[one]
        before = -1
        while len(trades) > before:
            before = len(trades)
            for lender, borrower in _partners(lenders, borrowers, closed, len(borrowed)):
                amount = min(to_lend[lender], to_borrow[borrower])
                trades.append((lender, borrower, amount))
                to_lend[lender] = less(to_lend[lender], amount, lent[lender])
                to_borrow[borrower] = less(to_borrow[borrower], amount, borrowed[borrower])
            lenders, borrowers = _ranked(lenders, to_lend), _ranked(borrowers, to_borrow)
        if len(lenders) * len(borrowers) == 0 or restarts == 0 or attempt > restarts:
            return trades, to_lend, to_borrow
        attempt += 1


@kernel
def _partners(lenders: Ints, borrowers: Ints, closed: Ints, width: int) -> list[tuple[int, int]]:
    """Each lender in turn takes the first borrower that is still free and open to it."""
    pairs = [(0, 0) for _ in range(0)]
    free, first = borrowers.copy(), 0
    for lender in lenders:
        for rank in range(first, len(free)):
            if free[rank] >= 0 and not _holds(closed, lender * width + free[rank]):
                pairs.append((lender, free[rank]))
                free[rank] = -1
                break
        while first < len(free) and free[first] < 0:
            first += 1
    return pairs


@kernel
def _intermediate(trades: Trades, to_lend: Floats, to_borrow: Floats) -> None:
    """Pass others' loans through the last bank with something left on both sides."""
    for bank in range(len(to_lend)):
        left = min(to_lend[bank], to_borrow[bank])
        for trade in range(len(trades) if left > 0 else 0):
            lender, borrower, amount = trades[trade]
            if left > 0 and bank != lender and bank != borrower:
                moved = min(left, amount)
                trades[trade] = (lender, borrower, less(amount, moved, amount))
                trades.append((lender, bank, moved))
                trades.append((bank, borrower, moved))
                left = less(left, moved, left)


@kernel
def _active(left: Floats) -> Ints:
    banks, count = np.empty(len(left), np.int64), 0
    for bank in range(len(left)):
        banks[count] = bank
        count += left[bank] > 0
    return banks[:count]


@kernel
def _ranked(banks: Ints, left: Floats) -> Ints:
    """Those with something left, largest first. Numba takes seconds to compile `argsort`."""
    heap = [(-left[bank], bank) for bank in banks if left[bank] > 0]
    heapq.heapify(heap)
    ranked = np.empty(len(heap), np.int64)
    for rank in range(len(ranked)):
        ranked[rank] = heapq.heappop(heap)[1]
    return ranked


@kernel
def first_from(keys: Ints, key: int) -> int:
    """Where `key` is, or would be, among sorted keys."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@kernel
def _holds(keys: Ints, key: int) -> bool:
    place = first_from(keys, key)
    return place < len(keys) and bool(keys[place] == key)
