"""The interbank market (sections 2.3.4 and 2.3.5)."""

from __future__ import annotations

import numpy as np

from knockon.schema.system import Floats
from knockon.simulation.core.compiled import kernel
from knockon.studies.capital_buffers.chance import shuffled, uniform
from knockon.studies.capital_buffers.prudence import default_probability, room_to_lend
from knockon.studies.capital_buffers.state import DUST, Economy, Record


@kernel
def spare_liquidity(economy: Economy) -> Floats:
    """Each bank's reserves beyond the compulsory ones and its liquidity target (eq. 12)."""
    rules, public, banks, loans = economy.rules[0], economy.public[0], economy.banks, economy.loans
    inflow = np.zeros(len(banks))
    for k in range(public.loans):
        loan = loans[k]
        inflow[loan.bank] += loan.held * loan.rate
        if loan.due == public.period:
            inflow[loan.bank] += loan.held * (1 - loan.default_probability)
    spare = np.zeros(len(banks))
    for b in range(len(banks)):
        bank = banks[b]
        if not bank.closed:
            inflow[b] += rules.reserve_rate * bank.reserves + rules.bill_rate * bank.bills
            outflow = rules.deposit_rate * bank.deposits + bank.expected_interest
            target = rules.liquidity_cover * max(0.0, outflow + bank.expected_loans - inflow[b])
            spare[b] = bank.reserves - rules.reserve_ratio * bank.deposits - target
    return spare


@kernel
def reservation_rate(borrower: Record, rules: Record) -> float:
    """The least that anyone will lend to this bank for (eqs. 14 and 15)."""
    if borrower.equity <= 0:
        return np.inf
    # The reference leverage is half of the regulatory maximum.
    relative = (borrower.loans + borrower.lent) / borrower.equity * 2 * rules.capital_ratio
    rate: float = (1 + rules.reserve_rate) / (
        1 - default_probability(relative, rules.reserve_rate, rules)
    )
    return rate - 1


@kernel
def session(economy: Economy, spare: Floats) -> None:
    """Banks with negative `spare` liquidity bid to lenders in random order, in each attempt."""
    rules, public, banks = economy.rules[0], economy.public[0], economy.banks
    interbank, rates = economy.interbank, economy.interbank_rates
    middle = (rules.ceiling_rate + rules.reserve_rate) / 2
    widest = rules.ceiling_rate / middle - 1
    supply, lenders, count = np.zeros(len(banks)), np.zeros(len(banks), np.int64), 0
    for b in range(len(banks)):
        supply[b] = min(spare[b], room_to_lend(banks[b], rules.interbank_weight, rules))
        if supply[b] > DUST:
            banks[b].offered += supply[b]
            lenders[count] = b
            count += 1
    for _ in range(rules.attempts):
        for z in shuffled(len(banks), public):
            if spare[z] >= -DUST:
                continue
            borrower = banks[z]
            bid = middle * (1 + borrower.bid_markup)
            accepted = bid >= reservation_rate(borrower, rules)
            while accepted and count and spare[z] < -DUST:
                place = int(uniform(public) * count)
                b = lenders[place]
                amount = min(supply[b], -spare[z])
                _lend(banks[b], borrower, amount, bid)
                interbank[b, z] += amount
                rates[b, z] += (bid - rates[b, z]) * amount / interbank[b, z]
                supply[b] -= amount
                spare[z] += amount
                if supply[b] <= DUST:
                    count -= 1
                    lenders[place] = lenders[count]
            step = rules.bid_step if spare[z] < -DUST else -rules.bid_step
            borrower.bid_markup = min(widest, max(-widest, borrower.bid_markup + step))


@kernel
def _lend(lender: Record, borrower: Record, amount: float, rate: float) -> None:
    lender.reserves -= amount
    lender.lent += amount
    borrower.reserves += amount
    borrower.borrowed += amount
    borrower.interbank_interest += amount * rate


@kernel
def close(economy: Economy) -> None:
    """Repay every interbank loan. Its interest counts in the next period's profit (eq. 4).

    This may overdraw a bank's reserves until the market opens again. A failed bank pays none.
    """
    banks, interbank, rates = economy.banks, economy.interbank, economy.interbank_rates
    for b in range(len(banks)):
        for z in range(len(banks)):
            if interbank[b, z] == 0:
                continue
            lender, borrower = banks[b], banks[z]
            interest = 0.0 if borrower.closed else interbank[b, z] * rates[b, z]
            lender.reserves += interbank[b, z] + interest
            lender.equity += interest
            lender.profit += interest
            lender.earned += interest
            borrower.reserves -= interbank[b, z] + interest
            borrower.equity -= interest
            borrower.profit -= interest
            interbank[b, z] = 0.0
    for b in range(len(banks)):
        banks[b].lent = banks[b].borrowed = 0.0
