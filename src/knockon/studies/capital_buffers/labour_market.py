"""Hiring, production and the union's wage (sections 2.2.1 and 2.2.3).

The paper describes these rules only in words, so their forms are ours.
"""

from __future__ import annotations

import numpy as np

from knockon.simulation.core.compiled import kernel
from knockon.studies.capital_buffers.chance import shuffled, uniform
from knockon.studies.capital_buffers.credit_market import wanted_workers
from knockon.studies.capital_buffers.state import DUST, NOBODY, Economy


@kernel
def hire(economy: Economy) -> None:
    """Firms shed whom they do not want or cannot pay. Each jobless person tries one vacancy.

    Some vacancies get several applicants and some none, which is the friction.
    """
    rules, public = economy.rules[0], economy.public[0]
    households, firms = economy.households, economy.firms
    openings = np.zeros(len(firms), np.int64)
    for j in range(len(firms)):
        # The wage may fall so far that what a firm could pay for overflows an integer.
        payable = (firms[j].deposits + 2 * DUST) / public.wage
        openings[j] = int(min(wanted_workers(firms[j], rules), payable)) - firms[j].workers
    order = shuffled(len(households), public)
    for i in order:
        j = households[i].employer
        if j != NOBODY and openings[j] < 0:
            households[i].employer = NOBODY
            firms[j].workers -= 1
            openings[j] += 1
    count = 0
    for j in range(len(firms)):
        count += openings[j]
    vacancies, place = np.zeros(count, np.int64), 0
    for j in range(len(firms)):
        for _ in range(openings[j]):
            vacancies[place] = j
            place += 1
    for i in order:
        if count and households[i].employer == NOBODY:
            place = int(uniform(public) * count)
            if vacancies[place] != NOBODY:
                households[i].employer = vacancies[place]
                firms[vacancies[place]].workers += 1
                vacancies[place] = NOBODY


@kernel
def produce(economy: Economy) -> None:
    """Pay wages in advance, less tax. Households set their budgets as they are paid."""
    rules, public, firms = economy.rules[0], economy.public[0], economy.firms
    now, employed = economy.history[public.period], 0
    for firm in firms:
        firm.deposits = max(0.0, firm.deposits - firm.workers * public.wage)
        firm.profit = -firm.workers * public.wage
        firm.output = firm.unsold = rules.productivity * firm.workers
        employed += firm.workers
    for household in economy.households:
        income = 0.0 if household.employer == NOBODY else (1 - rules.tax_rate) * public.wage
        household.budget = (
            rules.spend_of_income * income + rules.spend_of_wealth * household.deposits
        )
        household.deposits += income
    public.surplus += rules.tax_rate * public.wage * employed
    public.reserves -= rules.tax_rate * public.wage * employed
    now.output, now.wage = rules.productivity * employed, public.wage
    now.unemployment = 1 - employed / len(economy.households)


@kernel
def bargain(economy: Economy) -> None:
    """The Phillips rule: the wage falls when unemployment has been high, and when it is rising.

    The union's long memory makes the wage overshoot, which drives the cycle of section 2.4.
    """
    rules, public = economy.rules[0], economy.public[0]
    first, unemployment = max(0, public.period + 1 - rules.union_memory), 0.0
    for period in range(first, public.period + 1):
        unemployment += economy.history[period].unemployment / (public.period + 1 - first)
    public.wage *= (
        1
        - rules.wage_response * (unemployment - rules.natural_unemployment)
        - rules.wage_hysteresis * (unemployment - public.unemployment)
    )
    public.unemployment = unemployment
