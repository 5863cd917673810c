"""The collateral of repos: margin calls, matched books and seizure (4.2.3 and appendix A.1.4)."""

from __future__ import annotations

from knockon.schema.system import Ints
from knockon.simulation.core.compiled import step
from knockon.simulation.models.system_wide.book import (
    REVERSE_REPO,
    ROUNDING,
    Book,
    Row,
    open_pledges,
)
from knockon.simulation.models.system_wide.contracts import close
from knockon.simulation.models.system_wide.institutions import borrow_outside, spare_units

# The most hands that collateral passes through in one round.
LONGEST_CHAIN = 8


@step
def margin_call(amount: float, pledge: Row) -> float:
    """Eq. 15. It is negative if the lender holds too much."""
    call = amount - pledge.units * pledge.rate - pledge.cash
    return float(call) if abs(call) > ROUNDING * amount else 0.0


@step
def _post(book: Book, pledge: Row, units: float, cash: float) -> None:
    """Add collateral, or take some back."""
    giver, taker = book.positions[pledge.giver], book.positions[pledge.taker]
    pledge.units += units
    giver.pledged += units
    taker.received += units
    pledge.cash += cash
    book.institutions[giver.holder].cash_posted += cash
    book.institutions[taker.holder].cash_received += cash


@step
def _reduce(book: Book, pledge: Row, secured: float) -> None:
    book.positions[pledge.taker].cover -= pledge.secured - secured
    if book.contracts[pledge.contract].kind == REVERSE_REPO:
        book.positions[pledge.giver].cover += pledge.secured - secured
    pledge.secured = secured


@step
def release(book: Book) -> None:
    """A repo that is partly repaid gives back the same share of its collateral."""
    for row in open_pledges(book):
        pledge = book.pledges[row]
        amount = book.contracts[pledge.contract].amount
        if amount < pledge.secured:
            share = 1 - amount / pledge.secured
            _post(book, pledge, -share * pledge.units, -share * pledge.cash)
            _reduce(book, pledge, amount)
            pledge.owed *= 1 - share


@step
def exchange_margin(book: Book) -> None:
    """Return what is in excess, cash first (eq. 28, 29). Meet calls in kind, then in cash."""
    calls = 0
    for row in open_pledges(book):
        pledge = book.pledges[row]
        price = book.assets[pledge.asset].price
        haircut = pledge.haircut + book.rules.haircut_rise * max(1 - price, 0.0)
        pledge.rate = price * max(1 - haircut, 0.0)
        call = margin_call(pledge.secured, pledge)
        pledge.owed = max(call, 0.0)
        if call > 0:
            book.lists.owing[calls] = row
            calls += 1
        elif call < 0:
            cash = min(pledge.cash, -call)
            _post(book, pledge, (call + cash) / pledge.rate if pledge.rate > 0 else 0.0, -cash)
    # What comes in on a reverse repo can go out on a repo in the same round.
    owing = book.lists.owing[:calls]
    for _ in range(LONGEST_CHAIN):
        if not _post_securities(book, owing):
            break
        owing = owing[: _drop_met(book, owing)]
    for _ in range(LONGEST_CHAIN):
        if not (len(owing) and _post_cash(book, owing)):
            break
        owing = owing[: _drop_met(book, owing)]


@step
def _drop_met(book: Book, owing: Ints) -> int:
    """Move the calls that are still owed to the front, and count them."""
    count = 0
    for row in owing:
        if book.pledges[row].owed > 0:
            owing[count] = row
            count += 1
    return count


@step
def _post_securities(book: Book, owing: Ints) -> bool:
    """Eq. 25, with what is available shared among the calls on it. Whether any moved."""
    moving = False
    for row in owing:
        pledge = book.pledges[row]
        if pledge.owed > 0 and pledge.rate > 0:
            giver = book.positions[pledge.giver]
            giver.spare = spare_units(giver)
            if giver.spare > ROUNDING * giver.pledged:
                giver.wanted += pledge.owed / pledge.rate
                moving = True
    if not moving:
        return False
    for row in owing:
        pledge = book.pledges[row]
        if pledge.owed > 0 and pledge.rate > 0:
            giver = book.positions[pledge.giver]
            if giver.wanted > 0:
                share = min(giver.spare / giver.wanted, 1.0)
                _post(book, pledge, share * pledge.owed / pledge.rate, 0.0)
                pledge.owed *= 1 - share
    for row in owing:
        pledge = book.pledges[row]
        book.positions[pledge.giver].wanted = 0.0
    return True


@step
def _post_cash(book: Book, owing: Ints) -> bool:
    """Eq. 26, shared in the same way."""
    for who in book.institutions:
        who.margin_owed = who.share = 0.0
    for row in owing:
        pledge = book.pledges[row]
        if pledge.owed > 0:
            book.institutions[book.positions[pledge.giver].holder].margin_owed += pledge.owed
    moving = False
    for who in book.institutions:
        spare = who.cash + who.cash_received - who.cash_posted
        if who.backed and who.margin_owed > max(spare, 0.0):
            borrow_outside(book, who, who.margin_owed - spare)
            who.share, moving = 1.0, True
        elif who.margin_owed > 0 and spare > 0:
            who.share = min(spare / who.margin_owed, 1.0)
            moving |= who.share == 1 or spare > ROUNDING * who.size
    if not moving:
        return False
    for row in owing:
        pledge = book.pledges[row]
        if pledge.owed > 0:
            share = book.institutions[book.positions[pledge.giver].holder].share
            _post(book, pledge, 0.0, share * pledge.owed)
            pledge.owed *= 1 - share
    return True


@step
def unwind_matched_books(book: Book) -> bool:
    """A repo ends with the reverse repo that it matches, or if its collateral has gone.

    A broker's own holdings do not stand in for its client's. That would leave it with margin
    calls that nobody passes on to it, which a matched book rules out (4.2.3).
    """
    unwound = False
    for row in open_pledges(book):
        pledge = book.pledges[row]
        giver = book.positions[pledge.giver]
        if giver.cover < 0 and book.contracts[pledge.contract].kind == REVERSE_REPO:
            giver.wanted += pledge.secured
    for row in open_pledges(book):
        pledge = book.pledges[row]
        giver, contract = book.positions[pledge.giver], book.contracts[pledge.contract]
        short, share = -spare_units(giver), 0.0
        if short <= 0 and giver.cover >= 0:
            continue
        rounding = ROUNDING * book.institutions[giver.holder].size
        if short > rounding and giver.pledged > 0:
            share = short / giver.pledged
        if -giver.cover > rounding and giver.wanted > 0 and contract.kind == REVERSE_REPO:
            share = max(share, -giver.cover / giver.wanted)
        due = min(share, 1.0) * contract.amount
        unwound |= due > contract.called
        contract.called = max(contract.called, due)
    for row in open_pledges(book):
        book.positions[book.pledges[row].giver].wanted = 0.0
    return unwound


@step
def count_collateral(book: Book) -> None:
    """The margin that is still owed, and the collateral that paying its dues would free.

    It also drops the pledges that have ended from the list.
    """
    rows, book.lists.counts[1] = open_pledges(book), 0
    for row in rows:
        pledge = book.pledges[row]
        if pledge.secured == 0:
            continue
        rows[book.lists.counts[1]] = row
        book.lists.counts[1] += 1
        contract = book.contracts[pledge.contract]
        if contract.called == 0 and pledge.owed == 0:
            continue
        borrower, ending = book.institutions[contract.borrower], contract.called / contract.amount
        value = pledge.units * book.assets[pledge.asset].price + pledge.cash
        borrower.releasable += ending * value
        pledge.owed *= 1 - ending
        borrower.margin_owed += pledge.owed
        book.institutions[contract.lender].margin_awaited += pledge.owed


@step
def seize(book: Book) -> None:
    """Lenders keep all the collateral of those in liquidation, and put the securities on sale."""
    for row in open_pledges(book):
        pledge = book.pledges[row]
        if book.institutions[book.contracts[pledge.contract].borrower].closing:
            _take_title(book, pledge)
    for row in open_pledges(book):
        pledge = book.pledges[row]
        giver = book.positions[pledge.giver]
        borrower = book.institutions[giver.holder]
        if borrower.closing and giver.owned < giver.order:
            _make_good(giver, book.assets[pledge.asset], borrower)
        if borrower.closing and borrower.cash < 0:
            borrow_outside(book, borrower, -borrower.cash)


@step
def _make_good(position: Row, asset: Row, defaulter: Row) -> None:
    """A defaulter's lender has taken securities that the defaulter had on sale, or did not own.

    It withdraws its own order. For what it borrowed outside the system, it owes the value. What
    belongs to a client it buys in, with outside funding, and that purchase offsets the lender's
    sale: the client can still sell those securities, and they must weigh on the price only once.
    """
    withdrawn = min(position.order - position.owned, position.order)
    position.order -= withdrawn
    missing = max(position.order - position.owned, 0.0)
    borrowed = min(missing, position.borrowed)
    position.borrowed -= borrowed
    position.received -= borrowed
    position.owned += missing
    asset.outside -= missing
    asset.sold -= withdrawn + missing - borrowed
    defaulter.other_debts += missing * asset.price


@step
def _take_title(book: Book, pledge: Row) -> None:
    contract, asset = book.contracts[pledge.contract], book.assets[pledge.asset]
    lender, borrower = book.institutions[contract.lender], book.institutions[contract.borrower]
    units, cash = pledge.units, pledge.cash
    _post(book, pledge, -units, -cash)
    book.positions[pledge.giver].owned -= units
    book.positions[pledge.taker].owned += units
    book.portfolios[book.positions[pledge.taker].portfolio].empty = False
    borrower.cash -= cash
    lender.cash += cash
    if lender.fallible:
        book.positions[pledge.taker].order += units
        asset.sold += units
    surplus = max(units * asset.price + cash - contract.amount, 0.0)
    borrower.equity -= surplus
    borrower.loss_collateral += surplus
    lender.equity += surplus
    contract.amount = max(contract.amount - units * asset.price - cash, 0.0)
    lender.loss_collateral += close(book, contract) - surplus
    _reduce(book, pledge, 0.0)
    pledge.owed = 0.0
