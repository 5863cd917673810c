"""Score the banks each period, and set their capital buffers (section 2.5)."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from knockon.analytics import bank_firm, buffers
from knockon.analytics.scores import osii
from knockon.schema.system import Flags, Floats, Ints
from knockon.simulation.core.compiled import kernel
from knockon.studies.capital_buffers import books
from knockon.studies.capital_buffers.parameters import Policy
from knockon.studies.capital_buffers.state import DUST, Economy

SCORES: tuple[Policy, ...] = ("eba", "impact", "vulnerability")
# A buffer follows the mean of this many scores.
WINDOW = 6
# Recovery rates are between a half and one.
LARGEST_LGD = 0.5
# Among the millions of networks in a study, a few have cycles that damp distress very slowly.
_MAX_ROUNDS = 10**9
_RATES = np.array(buffers.RATES)


def eba_scores(economy: Economy) -> Floats:
    """Table 3, for the banks in business: the O-SII score on the indicators that they have."""
    trading, banks = economy.banks["closed"] == 0, economy.banks
    return osii.partial_scores(
        {
            "total_assets": books.bank_assets(economy)[trading],
            "private_sector_deposits": banks["deposits"][trading],
            "private_sector_loans": banks["loans"][trading],
            "intra_financial_assets": banks["lent"][trading],
            "intra_financial_liabilities": banks["borrowed"][trading],
        }
    )


def debtrank_scores(economy: Economy, draws: int, rng: np.random.Generator) -> list[Floats]:
    """Impact and vulnerability (appendix A.1), for the banks in business.

    A draw is a set of recovery rates and its mirror image in their range. Losses are nearly linear
    in the rates, so the pair removes most of the sampling error.
    """
    banks, firms = economy.banks, economy.firms
    trading = banks["closed"] == 0
    equity = np.maximum(np.concatenate([banks["equity"], firms["deposits"] - firms["debt"]]), 0)
    inside = np.concatenate([trading, equity[len(banks) :] > DUST])
    count, total = int(trading.sum()), equity[inside].sum()
    if count < 2 or total <= 0:
        return [np.zeros(count)] * 2
    is_bank, sums = np.arange(len(equity)) < len(banks), np.zeros((3, len(equity)))
    debts = bank_firm.by_borrower(*_debts(economy, inside), is_bank)
    for lgd in rng.uniform(0, LARGEST_LGD, (draws, 2 * len(equity))):
        for each in (lgd, LARGEST_LGD - lgd):
            bank_firm.fail_each(debts, each, equity, is_bank, _MAX_ROUNDS, sums)
    on_banks, on_firms, suffered = sums[:, trading.nonzero()[0]] / (2 * draws)
    return [(on_banks + on_firms) / total, suffered / (count - 1)]


@kernel
def _debts(economy: Economy, inside: Flags) -> tuple[Ints, Ints, Floats]:
    """The lender, borrower and amount of each debt among those `inside`. Firms follow banks."""
    banks, loans, accounts = len(economy.banks), economy.loans, economy.firm_accounts
    first_account = economy.public[0].loans
    first_interbank = first_account + len(accounts)
    most, count = first_interbank + banks * banks, 0
    lenders, borrowers, amounts = np.zeros(most, np.int64), np.zeros(most, np.int64), np.zeros(most)
    for k in range(most):
        if k < first_account:
            lender, borrower, amount = loans[k].bank, banks + loans[k].firm, loans[k].held
        elif k < first_interbank:
            account = accounts[k - first_account]
            lender, borrower = banks + account.depositor, account.bank
            amount = account.share * economy.firms[account.depositor].deposits
        else:
            lender, borrower = divmod(k - first_interbank, banks)
            amount = economy.interbank[lender, borrower]
        if amount > 0 and inside[lender] and inside[borrower]:
            lenders[count], borrowers[count], amounts[count] = lender, borrower, amount
            count += 1
    return lenders[:count], borrowers[:count], amounts[:count]


def assess(
    economy: Economy, names: Collection[Policy], draws: int, rng: np.random.Generator
) -> dict[Policy, Floats]:
    """The named scores of the banks in business."""
    scores: dict[Policy, Floats] = {}
    if "eba" in names:
        scores["eba"] = eba_scores(economy)
    if "impact" in names or "vulnerability" in names:
        scores["impact"], scores["vulnerability"] = debtrank_scores(economy, draws, rng)
    return {name: scores[name] for name in names}


class MovingScore:
    """Each bank's mean score over its latest periods in business.

    A bank that reopens so takes up its old buffer, and does not start with none.
    """

    def __init__(self, banks: int) -> None:
        self._recent = np.zeros((banks, WINDOW))
        self._seen = np.zeros(banks, np.int64)

    def add(self, economy: Economy, scores: Floats) -> Floats:
        """Take in a period's scores, and return the means, both for the banks in business."""
        rows = (economy.banks["closed"] == 0).nonzero()[0]
        self._recent[rows, self._seen[rows] % WINDOW] = scores
        self._seen[rows] += 1
        means: Floats = self._recent[rows].sum(axis=1) / np.minimum(self._seen[rows], WINDOW)
        return means


def set_buffers(economy: Economy, mean_scores: Floats, cutoffs: Floats) -> None:
    """Table 2."""
    trading = economy.banks["closed"] == 0
    economy.banks["buffer"][trading] = _RATES[buffers.buckets_from(cutoffs, mean_scores)]
