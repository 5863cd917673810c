"""Firms' plans, and the market for loans to firms (sections 2.2.3, 2.3.2 and 2.3.3)."""

from __future__ import annotations

import math

import numpy as np

from knockon.schema.system import Floats, Ints
from knockon.simulation.core.compiled import kernel
from knockon.studies.capital_buffers.chance import uniform
from knockon.studies.capital_buffers.prudence import default_probability, room_to_lend
from knockon.studies.capital_buffers.state import DUST, NOBODY, Economy, Record, Table


@kernel
def affordable_workers(firm: Record, wage: float, rules: Record) -> float:
    """Lending stays in the central bank's corridor, whose top is the rate at `firm_leverage`."""
    return float(np.floor((1 + rules.firm_leverage) * max(0.0, firm.deposits - firm.debt) / wage))


@kernel
def wanted_workers(firm: Record, rules: Record) -> int:
    return 0 if firm.closed else max(1, int(firm.target / rules.productivity + 0.5))


@kernel
def plan(economy: Economy) -> None:
    """Each firm asks for the part of its wage bill that its net worth does not cover."""
    rules, wage = economy.rules[0], economy.public[0].wage
    for firm in economy.firms:
        workers = min(wanted_workers(firm, rules), affordable_workers(firm, wage, rules))
        equity = max(DUST, firm.deposits - firm.debt)
        firm.demand = max(0.0, workers * wage - equity)
        leverage = firm.demand / equity / rules.firm_leverage
        firm.default_probability = default_probability(leverage, rules.deposit_rate, rules)


@kernel
def cost_of_funds(bank: Record, rules: Record) -> float:
    """Eq. 10."""
    funds = bank.deposits + bank.borrowed
    interest = rules.deposit_rate * bank.deposits + bank.interbank_interest
    cost: float = interest / funds if funds > DUST else rules.deposit_rate
    return cost


@kernel
def lend(economy: Economy, safest_first: Ints) -> None:
    """Each firm meets banks until it has what it asked for, or has met all that can lend."""
    rules, public = economy.rules[0], economy.public[0]
    banks, firms, loans = economy.banks, economy.firms, economy.loans
    supply, chances = np.zeros(len(banks)), np.zeros(len(banks))
    for b in range(len(banks)):
        supply[b] = room_to_lend(banks[b], rules.loan_weight, rules)
    exposure = np.zeros(len(firms) * len(banks))
    for k in range(public.loans):
        exposure[loans[k].firm * len(banks) + loans[k].bank] += loans[k].held
    for j in safest_first:
        firm, previous = firms[j], firms[j].lender
        if firm.demand <= DUST:
            continue
        for b in range(len(banks)):
            chances[b] = banks[b].fitness if supply[b] > DUST else 0.0
        while firm.demand > DUST:
            b = choose_bank(banks, chances, previous, rules.switching, public)
            if b == NOBODY:
                break
            chances[b] = 0.0
            limit = rules.loss_per_loan * banks[b].equity / firm.default_probability
            amount = min(firm.demand, supply[b], limit - exposure[j * len(banks) + b])
            if amount > DUST:
                loan = loans[public.loans]
                public.loans += 1
                loan.bank, loan.firm = b, j
                loan.due = public.period + int(uniform(public) * rules.max_maturity)
                _grant(loan, banks[b], firm, amount, rules)
                supply[b] -= amount
                firm.lender = b


@kernel
def choose_bank(
    banks: Table, chances: Floats, previous: int, switching: float, public: Record
) -> int:
    """Draw a bank by its chance. The firm may stay with its previous lender instead (eq. 11)."""
    total = 0.0
    for b in range(len(chances)):
        total += chances[b]
    left, candidate = uniform(public) * total, NOBODY
    for b in range(len(chances)):
        if chances[b] > 0:
            candidate = b
            left -= chances[b]
            if left < 0:
                break
    if previous == NOBODY or chances[previous] == 0:
        return candidate
    advantage = banks[candidate].fitness - banks[previous].fitness
    return candidate if uniform(public) < 1 / (1 + math.exp(-switching * advantage)) else previous


@kernel
def _grant(loan: Record, bank: Record, firm: Record, amount: float, rules: Record) -> None:
    loan.held, loan.sold, loan.default_probability = amount, 0.0, firm.default_probability
    loan.rate = (1 + cost_of_funds(bank, rules)) / (1 - firm.default_probability) - 1  # Eq. 9.
    bank.reserves -= amount
    bank.loans += amount
    bank.new_loans += amount
    firm.deposits += amount
    firm.debt += amount
    firm.demand -= amount


@kernel
def close(economy: Economy) -> None:
    """Firms repay the loans that are due. Any that is still open can, since it is solvent."""
    public, banks, firms, loans = economy.public[0], economy.banks, economy.firms, economy.loans
    for bank in banks:
        bank.loans = 0.0
    for firm in firms:
        firm.debt = 0.0
    kept = 0
    for k in range(public.loans):
        loan = loans[k]
        bank, firm = banks[loan.bank], firms[loan.firm]
        if loan.due > public.period and not firm.closed:
            bank.loans += loan.held
            firm.debt += loan.held + loan.sold
            loans[kept] = loan
            kept += 1
        else:
            firm.deposits = max(0.0, firm.deposits - loan.held - loan.sold)
            bank.reserves += loan.held
            public.reserves -= loan.sold
            public.agency_loans -= loan.sold
    public.loans = kept
