"""Building block 1: banks, investment funds, hedge funds and passive holders (section 4.1)."""

from __future__ import annotations

from knockon.simulation.core.compiled import step
from knockon.simulation.models.system_wide.book import (
    BANK,
    FUND,
    KINDS,
    MARGIN,
    PASSIVE,
    ROUNDING,
    SHARES,
    Book,
    Row,
    open_contracts,
)

# Appendix A.1.2.4: the share of each kind of outside debt that runs off in 30 days of stress.
DEPOSIT_OUTFLOW, OTHER_OUTFLOW = 0.05, 0.5
TRACE = ROUNDING / 100


@step
def free_cash(who: Row) -> float:
    """Its own cash that is not collateral. Cash collateral that it has received is posted first."""
    return float(who.cash - max(who.cash_posted - who.cash_received, 0.0))


@step
def spare_units(position: Row) -> float:
    """What could still be pledged. It is negative if collateral that was passed on has gone."""
    return float(position.owned + position.received - position.pledged - position.order)


@step
def free_units(position: Row) -> float:
    """What could be sold: its own, and unencumbered."""
    return float(max(min(position.owned - position.order, spare_units(position)), 0.0))


@step
def borrow_outside(book: Book, who: Row, amount: float) -> None:
    who.cash += amount
    who.other_debts += amount
    book.institutions[-1].cash -= amount


@step
def count_balance_sheets(book: Book) -> None:
    """Add up everyone's holdings and contracts, at the current prices."""
    for who in book.institutions:
        who.assets = who.cash + who.other_assets
        who.repayable = who.deposits + who.other_debts
        who.outflows = DEPOSIT_OUTFLOW * who.deposits + OTHER_OUTFLOW * who.other_debts
        who.due = who.incoming = who.inflows = who.haircuts = 0.0
        who.margin_owed = who.margin_awaited = who.releasable = 0.0
        for kind in range(KINDS):
            who.held[kind] = who.free[kind] = who.leaving[kind] = who.plan[kind] = 0.0
    _count_holdings(book)
    _count_contracts(book)


@step
def _count_holdings(book: Book) -> None:
    for portfolio in book.portfolios:
        if portfolio.empty:
            continue
        held = free = leaving = haircuts = owned = 0.0
        for row in range(portfolio.first, portfolio.end):
            position = book.positions[row]
            asset = book.assets[position.asset]
            owned += position.owned
            held += position.owned * asset.price
            haircuts += position.owned * asset.price * asset.haircut
            free += free_units(position) * asset.price
            leaving += position.order * asset.price
        who, kind = book.institutions[portfolio.holder], portfolio.kind
        who.held[kind], who.free[kind], who.leaving[kind] = held, free, leaving
        # Selling everything leaves a trace of rounding, which is not worth visiting again.
        portfolio.empty = not leaving and owned <= TRACE * who.size
        who.assets += held
        who.haircuts += haircuts
        who.incoming += leaving


@step
def _count_contracts(book: Book) -> None:
    """It also drops those that have ended from the list."""
    rows, book.lists.counts[0] = open_contracts(book), 0
    for row in rows:
        contract = book.contracts[row]
        if contract.amount == 0 and contract.kind != MARGIN:
            continue
        rows[book.lists.counts[0]] = row
        book.lists.counts[0] += 1
        lender, borrower = book.institutions[contract.lender], book.institutions[contract.borrower]
        lender.assets += contract.amount
        if contract.kind == SHARES:
            continue
        lender.incoming += contract.called
        borrower.due += contract.called
        lender.inflows += contract.flow * contract.amount
        borrower.outflows += contract.flow * contract.amount
        if contract.kind < KINDS:
            lender.held[contract.kind] += contract.amount
            lender.free[contract.kind] += contract.amount - contract.called
            lender.leaving[contract.kind] += contract.called
            borrower.repayable += contract.amount


@step
def fail(book: Book, who: Row, cause: int, now: int) -> None:
    """Default (section 4.3.4). A bank in resolution does nothing more, and goes on paying."""
    who.failed, who.cause, who.repay = now, cause, 0.0
    who.backed = True
    who.closing = book.rules.disorderly or who.role != BANK
    if not who.closing:
        who.role = PASSIVE


@step
def redemptions(book: Book, fund: Row) -> float:
    """What investors are waiting to be paid (eq. 30 to 32). They never buy shares back."""
    if fund.shares <= fund.dust:
        return 0.0
    fund.nav = fund.equity / fund.shares
    leaving = min(book.rules.redemption_rate * (1 - fund.nav) / fund.nav, 1.0)
    fund.keep = min(fund.keep, fund.opening_shares * (1 - leaving))
    return float((fund.shares - fund.keep) * fund.nav)


@step
def pay_investors(book: Book) -> bool:
    """Funds redeem the shares that their cash allows, at the net asset value of the moment."""
    paid = False
    for fund in book.institutions:
        if fund.role != FUND or fund.failed >= 0 or fund.equity <= 0 or fund.shares <= fund.keep:
            continue
        fund.nav = fund.equity / fund.shares
        amount = min((fund.shares - fund.keep) * fund.nav, max(free_cash(fund), 0.0))
        fund.shares -= amount / fund.nav
        fund.cash -= amount
        fund.equity -= amount
        fund.redeemed += amount
        book.institutions[-1].cash += amount
        paid |= amount > fund.dust
    return paid
