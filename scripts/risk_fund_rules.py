"""Other rules for Bluhm and Krahnen's clearing, against their figures without fire sales.

python scripts/risk_fund_rules.py

The paper's rules give 0.90 and 0.66 for structures 61 and 19, where it prints 0.94 and 0.79. This
runs its figure 5 for three banks, apart from the product's model, with each step open to change.
"""

import itertools

import numpy as np

from knockon.studies.risk_fund.findings import RISK_WITHOUT_SALES
from knockon.studies.risk_fund.risk import Shocks
from knockon.studies.risk_fund.structures import NUMBERED, Structure

REQUIREMENT, NON_LIQUID = 0.08, 0.8
RULES = {
    "The paper's rules": set(),
    "No netting": {"no netting"},
    "Netting in the first round only": {"net once"},
    "Insolvent banks net too": {"insolvent net"},
    "Each lender bears the whole shortfall": {"each in full"},
    "A lender's loss comes out of its cash, not its claims": {"from cash"},
    "An insolvent bank passes on all that it lacks of the requirement": {"to requirement"},
    "The last two together": {"from cash", "to requirement"},
    "A lender that is hit suffers its own shock again": {"shock again"},
    "A shortfall is passed on again in every round": {"repeated"},
}


def net(loans, equity, non_liquid, able):
    for i, j in itertools.permutations(np.flatnonzero(able), 2):
        wanted = loans[i].sum() + non_liquid[i] - equity[i] / REQUIREMENT
        loans[[i, j], [j, i]] -= max(min(wanted, loans[i, j], loans[j, i]), 0)


def defaults(structure, shock, rule):
    loans = structure.loans
    non_liquid = NON_LIQUID * (structure.total_assets - loans.sum(axis=1))
    equity = REQUIREMENT * (loans.sum(axis=1) + non_liquid) - shock
    failed, insolvent, kept = np.zeros(3, bool), np.zeros(3, bool), np.zeros(3)
    for number in itertools.count():
        insolvent |= equity < 0
        if "no netting" not in rule and not (number and "net once" in rule):
            net(loans, equity, non_liquid + kept, ~insolvent | ("insolvent net" in rule))
        needed, debts = REQUIREMENT * (loans.sum(axis=1) + kept), loans.sum(axis=0)
        failed |= equity < needed - 1e-12
        short = (needed * ("to requirement" in rule) - equity) * (equity < -1e-12)
        passed = np.minimum(short, debts)
        if passed.max() < 1e-10 or failed.all():
            break
        lost = loans * passed / np.maximum(debts, 1e-300)
        if "each in full" in rule:
            lost = np.minimum(loans, passed)
        loans, hit = loans - lost, lost.sum(axis=1)
        kept += hit * ("from cash" in rule)
        equity += passed * ("repeated" not in rule) - hit
        equity -= shock * (hit > 0) * (not number and "shock again" in rule)
    return failed


def risk(structure, rule):
    grid, assets = Shocks().grid(3), structure.total_assets
    failed = np.array([defaults(structure, losses * assets, rule) for losses in grid.losses])
    return grid.chances @ failed @ assets / assets.sum()


def main():
    print("Structure", *RISK_WITHOUT_SALES, sep=" | ")
    print("The paper's figures", *RISK_WITHOUT_SALES.values(), sep=" | ")
    for name, rule in RULES.items():
        risks = (risk(Structure(NUMBERED[number]), rule) for number in RISK_WITHOUT_SALES)
        print(name, *(f"{value:.3f}" for value in risks), sep=" | ")


if __name__ == "__main__":
    main()
