"""A round (table 1): everything settles, everyone observes the result, and everyone acts.

Acting only places orders and calls, which wait for the next round. So the order of the
institutions cannot matter (the paper's mailboxes, section 3.3).
"""

from __future__ import annotations

from knockon.schema.system import Floats
from knockon.simulation.core.compiled import kernel
from knockon.simulation.models.system_wide.behaviour import decide
from knockon.simulation.models.system_wide.book import Book, inlined
from knockon.simulation.models.system_wide.collateral import (
    count_collateral,
    exchange_margin,
    release,
    seize,
    unwind_matched_books,
)
from knockon.simulation.models.system_wide.constraints import (
    cet1,
    exposure,
    liquid_assets,
    net_outflows,
    risk_weighted_assets,
    tier1,
)
from knockon.simulation.models.system_wide.contracts import (
    call_loans,
    mark_derivatives,
    pay_down,
    pay_dues,
    write_off,
)
from knockon.simulation.models.system_wide.institutions import count_balance_sheets, pay_investors
from knockon.simulation.models.system_wide.markets import clear_markets, place_orders, quote

FIGURES = ("cet1_after", "rwa_after", "tier1_after", "leverage_exposure_after", "lcr_after")


@kernel
def play(book: Book, first: int, end: int, figures: Floats) -> bool:
    """Play rounds up to `end`, and say whether one came in which nothing happened.

    Each row of `figures`, if it has any, gets an institution's `FIGURES`.
    """
    calm = False
    for now in range(first, end):
        moved = _settle(book)
        count_balance_sheets(book)
        count_collateral(book)
        if decide(book, now):
            place_orders(book)
            call_loans(book)
        elif not moved:
            calm = True
            break
    for i in range(len(figures)):
        who = book.institutions[i]
        figures[i, 0], figures[i, 1] = cet1(who), max(risk_weighted_assets(who), 0.0)
        figures[i, 2], figures[i, 3] = tier1(who), max(exposure(who), 0.0)
        figures[i, 4] = liquid_assets(who) / net_outflows(who)
    return calm


@inlined
def _settle(book: Book) -> bool:
    quote(book)
    moved = clear_markets(book)
    mark_derivatives(book)
    closing = False
    for who in book.institutions:
        closing |= who.closing
    if closing:
        seize(book)
        write_off(book)
        for who in book.institutions:
            who.closing = False
    moved |= pay_dues(book)
    release(book)
    if book.rules.margin_calls:
        exchange_margin(book)
    unwound = unwind_matched_books(book)
    if unwound:
        moved |= pay_dues(book)
    shrunk = pay_down(book)
    if unwound or shrunk:
        release(book)
    return pay_investors(book) or moved or shrunk or closing
