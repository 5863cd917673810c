"""Building block 5: what each institution does about its obligations and ratios (section 4.3).

Each looks only at its own balance sheet, and writes only to its own plan.
"""

from __future__ import annotations

from knockon.simulation.core.compiled import step
from knockon.simulation.models.system_wide.book import (
    BANK,
    FUND,
    GOVERNMENT,
    ILLIQUID,
    INTERBANK,
    KINDS,
    PASSIVE,
    Book,
    Row,
)
from knockon.simulation.models.system_wide.constraints import (
    RISK_WEIGHTS,
    breach,
    cet1,
    exposure,
    liquid_assets,
    net_outflows,
    risk_weighted_assets,
    tier1,
    under,
)
from knockon.simulation.models.system_wide.institutions import fail, free_cash, redemptions

# What an institution liquidates assets for. Each has a pecking order.
PURPOSES = ("payment", "margin", "cet1", "leverage", "lcr")
PAYMENT, MARGIN_CALL, CET1, LEVERAGE, LCR = range(5)
PATIENCE = 10  # rounds


@step
def decide(book: Book, now: int) -> bool:
    """Make everyone's plan: the share of each kind of free asset to sell or call in.

    Whether anyone has something to do.
    """
    acting = False
    for i in range(len(book.institutions)):
        who = book.institutions[i]
        if who.fallible and who.failed < 0:
            cause = breach(who)
            if not cause and who.role != PASSIVE:
                cause = _respond(book, i)
            if cause:
                fail(book, who, cause, now)
                acting |= who.closing
            else:
                intended = min(who.repay, who.repayable) + (who.shares - who.keep) * who.nav
                acting |= who.short > 0 or min(intended, free_cash(who)) > who.dust
        for kind in range(KINDS):
            if who.failed >= 0:
                liquidated = who.role != PASSIVE and who.free[kind] > who.dust
                who.plan[kind] = who.free[kind] if liquidated else 0.0
            if who.plan[kind] > 0:
                who.plan[kind] = min(who.plan[kind] / who.free[kind], 1.0)
                acting = True
    return acting


@step
def _respond(book: Book, i: int) -> int:
    """The priorities of 4.3.3. It gives ILLIQUID if obligations cannot be met, and otherwise 0."""
    who = book.institutions[i]
    payments = who.due + (redemptions(book, who) if who.role == FUND else 0.0)
    margin = max(who.margin_owed - who.margin_awaited, 0.0)
    means = free_cash(who) + who.incoming
    unmet = _liquidate(book, i, PAYMENT, payments - means)
    unmet += _liquidate(book, i, MARGIN_CALL, margin - max(means - payments, 0.0))
    who.arrears = who.arrears + 1 if who.due > who.dust else 0
    who.short = who.short + 1 if who.arrears and unmet > who.dust else 0
    # Paying part of a repo frees collateral to sell for the next part, if it can pay anything.
    paying = means + _planned(who) > who.dust and who.short <= book.rules.grace_rounds
    if unmet > who.dust + (who.releasable if paying else 0.0):
        return ILLIQUID
    _press_debtors(who)
    if who.role == BANK and who.has_cet1:
        _defend_cet1_ratio(book, i)
    if who.has_leverage:
        _defend_leverage_ratio(book, i, means - margin)
    if who.role == BANK and who.has_lcr:
        _defend_lcr(book, i, max(payments, who.repay) + margin)
    return 0


@step
def _press_debtors(who: Row) -> None:
    """One long in arrears doubles its calls.

    A small shortfall could otherwise go round a circle of banks without cash for ever.
    """
    for kind in range(INTERBANK, KINDS):
        if who.arrears > PATIENCE and who.plan[kind] > 0:
            who.plan[kind] = min(max(who.plan[kind], who.leaving[kind]), who.free[kind])


@step
def _defend_cet1_ratio(book: Book, i: int) -> None:
    """Eq. 16 to 19."""
    bank = book.institutions[i]
    weighted = risk_weighted_assets(bank)
    if under(bank, cet1(bank), weighted, bank.cet1_buffer):
        excess = weighted - cet1(bank) / bank.cet1_target
        for kind in range(KINDS):
            excess -= _relief(bank, CET1, kind) * (bank.leaving[kind] + bank.plan[kind])
        _liquidate(book, i, CET1, excess)


@step
def _defend_leverage_ratio(book: Book, i: int, means: float) -> None:
    """Eq. 22. A hedge fund's limits stand above the ratio that its haircuts imply (4.3.6)."""
    who = book.institutions[i]
    implied = who.haircuts / who.assets if who.implied_limit else 0.0
    most = who.repayable
    if book.rules.keep_lcr and who.has_lcr:
        most = min(most, means + _saleable(who) - who.lcr_target * net_outflows(who))
    if under(who, tier1(who), exposure(who), implied + who.leverage_buffer):
        excess = exposure(who) - tier1(who) / (implied + who.leverage_target)
        who.repay = min(excess, most)
        _liquidate(book, i, LEVERAGE, who.repay - means - _planned(who))
    spare = means + _planned(who)
    if book.rules.hold_cash and who.has_lcr:
        bonds = who.free[GOVERNMENT] - who.plan[GOVERNMENT]
        spare -= max(who.lcr_buffer * net_outflows(who) - bonds, 0.0)
    who.repay = max(min(who.repay, most, spare), 0.0)


@step
def _defend_lcr(book: Book, i: int, outgoing: float) -> None:
    """Eq. 23, unless what the bank has already set in train brings it back to its buffer."""
    bank = book.institutions[i]
    outflows, liquid = net_outflows(bank), liquid_assets(bank)
    expected = liquid + bank.incoming + _planned(bank) - bank.plan[GOVERNMENT] - outgoing
    if under(bank, max(liquid, expected, 0.0), outflows, bank.lcr_buffer):
        _liquidate(book, i, LCR, bank.lcr_target * outflows - expected)


@step
def _planned(who: Row) -> float:
    total = 0.0
    for kind in range(KINDS):
        total += who.plan[kind]
    return total


@step
def _saleable(who: Row) -> float:
    total = 0.0
    for kind in range(KINDS):
        total += who.free[kind]
    return total


@step
def _relief(who: Row, purpose: int, kind: int) -> float:
    """How far liquidating a unit goes towards a purpose."""
    if purpose == CET1:
        return float(who.weight_scale * RISK_WEIGHTS[kind])
    return 0.0 if purpose == LCR and kind == GOVERNMENT else 1.0


@step
def _liquidate(book: Book, i: int, purpose: int, need: float) -> float:
    """Go down a pecking order, in proportion within each rank. It gives the need that is left."""
    who = book.institutions[i]
    for rank in range(KINDS):
        if need <= who.dust:
            break
        available = 0.0
        for kind in range(KINDS):
            if book.ranks[i, purpose, kind] == rank:
                available += _relief(who, purpose, kind) * (who.free[kind] - who.plan[kind])
        if available <= who.dust / KINDS:
            continue
        share = min(need / available, 1.0)
        need -= share * available
        for kind in range(KINDS):
            if book.ranks[i, purpose, kind] == rank and _relief(who, purpose, kind) > 0:
                who.plan[kind] += share * (who.free[kind] - who.plan[kind])
    return max(need, 0.0)
