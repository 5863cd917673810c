"""Prices, shopping and the revision of output targets (sections 2.2.2 and 2.2.3)."""

from __future__ import annotations

import math

import numpy as np

from knockon.schema.system import Ints
from knockon.simulation.core.compiled import kernel
from knockon.studies.capital_buffers.chance import shuffled, uniform
from knockon.studies.capital_buffers.state import DUST, NOBODY, Economy, Record

# Firms without debt have the same costs, and none of them should always be the cheapest.
TIE_BREAK = 1e-6


@kernel
def set_prices(economy: Economy) -> None:
    """The common mark-up on each firm's cost of labour and credit."""
    public, firms, loans = economy.public[0], economy.firms, economy.loans
    for firm in firms:
        firm.interest = 0.0
    for k in range(public.loans):
        firms[loans[k].firm].interest += (loans[k].held + loans[k].sold) * loans[k].rate
    for firm in firms:
        cost = (public.wage * firm.workers + firm.interest) / max(firm.output, DUST)
        firm.price = (1 + public.markup) * cost * (1 + TIE_BREAK * uniform(public))


@kernel
def trade(economy: Economy, cheapest_first: Ints) -> None:
    """In random order, each household spends its budget at the cheapest firms that it sees."""
    rules, public = economy.rules[0], economy.public[0]
    households, firms = economy.households, economy.firms
    # The firms with goods left form a chain by rising price, which starts at `head`.
    following, head = np.zeros(len(firms) + 1, np.int64), len(firms)
    last, now = head, economy.history[public.period]
    for j in cheapest_first:
        if firms[j].unsold > 0:
            following[last], last = j, j
            now.supply += firms[j].unsold * firms[j].price
    following[last] = NOBODY
    per_miss = 1 / math.log(1 - rules.firms_seen) if rules.firms_seen < 1 else 0.0
    for i in shuffled(len(households), public):
        household, last = households[i], head
        now.demand += household.budget
        while household.budget > 0:
            # It sees each firm by chance, so the number that it passes over is geometric.
            unseen = int(math.log(1 - uniform(public)) * per_miss)
            while unseen and following[last] != NOBODY:
                last, unseen = following[last], unseen - 1
            j = following[last]
            if j == NOBODY:
                break
            _buy(household, firms[j])
            if firms[j].unsold == 0:
                following[last] = following[j]
    now.markup = public.markup
    step = rules.markup_step if now.demand > now.supply else -rules.markup_step
    # Retained profits leak out of demand, so supply is nearly always the greater. The paper's rule
    # alone would shrink the mark-up without end.
    public.markup = max(rules.min_markup, public.markup * (1 + step))
    for firm in firms:
        if firm.output > 0:
            revise_target(firm, rules)


@kernel
def _buy(household: Record, firm: Record) -> None:
    stock = firm.unsold * firm.price
    spent = min(household.budget, stock)
    firm.unsold = (stock - spent) / firm.price
    firm.deposits += spent
    firm.profit += spent
    household.budget -= spent
    household.deposits -= spent


@kernel
def revise_target(firm: Record, rules: Record) -> None:
    """A step down if goods were left, or else up. A plan that fell short is first scaled back."""
    feasible = min(firm.target, firm.output + rules.productivity)
    step = -rules.target_step if firm.unsold > 0 else rules.target_step
    firm.target = max(rules.productivity, feasible * (1 + step))
