"""Building block 2: loans, repos and derivatives, and how they are paid or lost (section 4.2).

Every share that is paid is fixed before any cash moves, so nobody gains by coming first.
"""

from __future__ import annotations

from knockon.schema.system import Ints
from knockon.simulation.core.compiled import step
from knockon.simulation.models.system_wide.book import (
    KINDS,
    MARGIN,
    ROUNDING,
    SHARES,
    TERM,
    Book,
    Row,
    open_contracts,
)
from knockon.simulation.models.system_wide.institutions import borrow_outside, free_cash

# Whatever is left after this many sweeps is an overdraft, which the next round must cover.
MOST_SWEEPS = 1000


@step
def pay_dues(book: Book) -> bool:
    """Pay what has been called, from cash and from what comes in at the same moment.

    One that is short pays each creditor the same share, and still owes the rest.
    """
    for who in book.institutions:
        who.due = who.incoming = 0.0
        who.share, who.end_claim = 1.0, 0
    count, paid = 0, False
    for row in open_contracts(book):
        contract = book.contracts[row]
        if contract.called > 0:
            borrower = book.institutions[contract.borrower]
            if borrower.backed or not (book.rules.funding or contract.kind == MARGIN):
                borrow_outside(book, borrower, contract.called)
                paid |= _pay(book, contract, contract.called)
            else:
                borrower.due += contract.called
                borrower.end_claim += 1
                book.institutions[contract.lender].incoming += contract.called
                book.lists.called[count] = row
                count += 1
    called = book.lists.called[:count]
    _clear(book, called)
    for row in called:
        contract = book.contracts[row]
        borrower = book.institutions[contract.borrower]
        amount = contract.called * borrower.share
        borrower.repay = max(borrower.repay - amount, 0.0)
        paid |= _pay(book, contract, amount)
    return paid


@step
def _clear(book: Book, called: Ints) -> None:
    """The greatest share that each can pay, found from above so that circles of debt net out."""
    debtors = book.lists.debtors[: _list_claims(book, called)]
    for _ in range(MOST_SWEEPS):
        settled = True
        for i in debtors:
            who = book.institutions[i]
            cut = who.share - max((free_cash(who) + who.incoming) / who.due, 0.0)
            if cut * who.due > ROUNDING * min(who.size, 1000 * who.due):
                settled = False
                who.share -= cut
                for claim in range(who.first_claim, who.end_claim):
                    creditor = book.institutions[book.lists.creditors[claim]]
                    creditor.incoming -= cut * book.lists.claims[claim]
        if settled:
            return


@step
def _list_claims(book: Book, called: Ints) -> int:
    """List those that lack the cash for their dues, and what they owe each other. How many."""
    count = start = 0
    for i in range(len(book.institutions)):
        who = book.institutions[i]
        claims, who.first_claim = who.end_claim, -1
        if who.due > max(free_cash(who), 0.0):
            who.first_claim = who.end_claim = start
            book.lists.debtors[count] = i
            count, start = count + 1, start + claims
    for row in called[: len(called) if count else 0]:
        contract = book.contracts[row]
        who = book.institutions[contract.borrower]
        if who.first_claim >= 0 and book.institutions[contract.lender].first_claim >= 0:
            book.lists.creditors[who.end_claim] = contract.lender
            book.lists.claims[who.end_claim] = contract.called
            who.end_claim += 1
    return count


@step
def _pay(book: Book, contract: Row, amount: float) -> bool:
    """Whether the amount matters to either side."""
    lender, borrower = book.institutions[contract.lender], book.institutions[contract.borrower]
    contract.amount = max(contract.amount - amount, 0.0)
    contract.called = min(max(contract.called - amount, 0.0), contract.amount)
    borrower.cash -= amount
    lender.cash += amount
    return bool(amount > min(lender.dust, borrower.dust))


@step
def pay_down(book: Book) -> bool:
    """Those that are shrinking repay the same share of every debt but term debt, from cash."""
    willing = paying = False
    for who in book.institutions:
        who.share, who.repayable = 0.0, who.deposits + who.other_debts
        willing |= min(who.repay, free_cash(who)) > who.dust
    if not willing:
        return False
    for row in open_contracts(book):
        contract = book.contracts[row]
        if contract.kind < KINDS:
            book.institutions[contract.borrower].repayable += contract.amount
    for who in book.institutions:
        amount = min(who.repay, free_cash(who), who.repayable)
        if amount > who.dust:
            who.share, paying = amount / who.repayable, True
            who.repay -= amount
    _pay_shares(book)
    return paying


@step
def _pay_shares(book: Book) -> None:
    for who in book.institutions:
        outside = who.share * (who.deposits + who.other_debts)
        who.deposits *= 1 - who.share
        who.other_debts *= 1 - who.share
        who.cash -= outside
        book.institutions[-1].cash += outside
    for row in open_contracts(book):
        contract = book.contracts[row]
        share = book.institutions[contract.borrower].share
        if share > 0 and contract.kind < KINDS:
            _pay(book, contract, share * contract.amount)


@step
def call_loans(book: Book) -> None:
    """Stop rolling over the share of each loan that its lender has planned."""
    for row in open_contracts(book):
        contract = book.contracts[row]
        if contract.kind < KINDS:
            share = book.institutions[contract.lender].plan[contract.kind]
            if share > 0:
                contract.called += share * (contract.amount - contract.called)


@step
def write_off(book: Book) -> None:
    """Creditors of those in liquidation take their loss, and get the rest at once (4.2.2).

    The outside world advances that, and takes over the claim on the estate.
    """
    for derivative in book.derivatives:
        contract = book.contracts[derivative.gains]
        if derivative.delta != 0 and (
            book.institutions[contract.lender].closing
            or book.institutions[contract.borrower].closing
        ):
            derivative.delta = 0.0
            for margin in (contract, book.contracts[derivative.losses]):
                if margin.amount == 0:
                    close(book, margin)
    for row in open_contracts(book):
        contract = book.contracts[row]
        borrower = book.institutions[contract.borrower]
        if borrower.closing and contract.amount > 0:
            loss = close(book, contract)
            book.institutions[contract.lender].loss_exposure += loss


@step
def close(book: Book, contract: Row) -> float:
    """End a defaulter's contract, and give the lender's loss."""
    lender, loss = book.institutions[contract.lender], contract.lgd * contract.amount
    lender.equity -= loss
    lender.cash += contract.amount - loss
    book.institutions[-1].cash -= contract.amount - loss
    if contract.kind != SHARES:
        book.institutions[contract.borrower].other_debts += contract.amount
    if lender.failed < 0:
        contract.harm += loss
    contract.amount = contract.called = 0.0
    if contract.kind == MARGIN:
        contract.kind = TERM  # so that it leaves the open contracts
    return float(loss)


@step
def mark_derivatives(book: Book) -> None:
    """A change in value is a debt of the side that loses, due at once as variation margin."""
    for derivative in book.derivatives:
        price = book.assets[derivative.asset].price
        gain = derivative.delta * (price - derivative.marked)
        derivative.marked = price
        if gain == 0:
            continue
        contract = book.contracts[derivative.gains if gain > 0 else derivative.losses]
        contract.amount += abs(gain)
        if book.rules.variation_margin:
            contract.called += abs(gain)
        holder = book.institutions[book.contracts[derivative.gains].lender]
        writer = book.institutions[book.contracts[derivative.gains].borrower]
        holder.equity += gain
        holder.loss_derivatives -= gain
        writer.equity -= gain
        writer.loss_derivatives += gain
        if holder.failed < 0:
            derivative.holder_harm -= gain
        if writer.failed < 0:
            derivative.writer_harm += gain
