"""DebtRank on a network of banks and firms (Gurgone and Iori 2021, appendix A.1)."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass
from numbers import Real

import numpy as np

from knockon.schema.errors import ConvergenceError, InputError, counted
from knockon.schema.system import Flags, Floats, Ints
from knockon.schema.vocabulary import whole_number
from knockon.simulation.core.compiled import kernel

log = logging.getLogger(__name__)

# Distress that grows by less than this share is not passed on, and this close to 1 it is default.
TOLERANCE = 1e-12
SECONDS_WITHOUT_WARNING = 60

Debts = tuple[Ints, Ints, Floats]


@dataclass(frozen=True, eq=False)
class BankFirmScores:
    """Means over the draws, by institution, and NaN for all but banks."""

    impact: Floats
    vulnerability: Floats
    # The two parts of the impact.
    on_banks: Floats
    on_firms: Floats
    # Standard errors of the means.
    impact_error: Floats
    vulnerability_error: Floats


def bank_firm_scores(
    lender: Ints,
    borrower: Ints,
    amount: Floats,
    equity: Floats,
    is_bank: Flags,
    rng: np.random.Generator,
    *,
    draws: int = 500,
    recovery: tuple[float, float] = (0.5, 1.0),
    max_rounds: int = 100_000,
) -> BankFirmScores:
    """Fail each bank in turn, under `draws` sets of recovery rates drawn from a uniform range.

    `lender` and `borrower` are each debt's rows in `equity`; what is not a bank is a firm. Distress
    (the paper's h and f) is the share of equity lost, at most 1. A bank loses amount * (1 -
    recovery) * the borrower's distress on each loan (eqs. A3 and A5). A firm loses amount * (1 -
    recovery) on a deposit only when its bank defaults (eq. A4).

    A bank's impact is the others' loss as a share of all equity (eq. A1). Its vulnerability is
    its mean distress over the other banks' failures (eq. A2).
    """
    draws, max_rounds = whole_number("draws", draws), whole_number("max_rounds", max_rounds)
    low, high = recovery
    if not (all(isinstance(rate, Real) for rate in recovery) and 0 <= low <= high <= 1):
        raise InputError(
            f"Recovery rates need 0 <= min_recovery <= max_recovery <= 1, not {low!r} and {high!r}."
        )
    equity, is_bank = np.maximum(equity, 0.0, dtype=np.float64), np.array(is_bank, np.bool_)
    if is_bank.shape != equity.shape or not np.isfinite(equity).all() or not equity.any():
        raise InputError("Every bank and firm needs an equity, and some of it must be positive.")
    lender, borrower, amount = np.asarray(lender), np.asarray(borrower), np.asarray(amount)
    _check_debts(lender, borrower, amount, is_bank)
    debts = by_borrower(lender, borrower, amount, is_bank)

    draws = 1 if low == high else draws
    mean, squares = np.zeros((2, 4, len(equity)))
    for draw in range(1, draws + 1):
        began = time.perf_counter()
        lgd, sample = 1 - rng.uniform(low, high, 2 * len(equity)), np.zeros_like(mean)
        fail_each(debts, lgd, equity, is_bank, max_rounds, sample[:3])
        sample[3] = sample[0] + sample[1]
        step = sample - mean
        mean += step / draw
        squares += step * (sample - mean)
        # The first draw may include compiling.
        if draw == 2 and (left := (time.perf_counter() - began) * draws) > SECONDS_WITHOUT_WARNING:
            log.warning("%d draws take about %.0f minutes. Fewer are quicker.", draws, left / 60)

    error = np.full_like(mean, 0.0 if low == high else np.nan)
    if draws > 1:
        error = np.sqrt(squares / (draws - 1) / draws)
    per_equity = np.where(is_bank, 1 / equity.sum(), np.nan)
    per_failure = np.where(
        is_bank, 1 / (is_bank.sum() - 1) if is_bank.sum() > 1 else np.nan, np.nan
    )
    return BankFirmScores(
        impact=mean[3] * per_equity,
        vulnerability=mean[2] * per_failure,
        on_banks=mean[0] * per_equity,
        on_firms=mean[1] * per_equity,
        impact_error=error[3] * per_equity,
        vulnerability_error=error[2] * per_failure,
    )


def _check_debts(lender: Ints, borrower: Ints, amount: Floats, is_bank: Flags) -> None:
    rows = np.concatenate([lender, borrower])
    if (
        not len(lender) == len(borrower) == len(amount)
        or ((rows < 0) | (rows >= len(is_bank))).any()
    ):
        raise InputError("Each debt needs an amount, and a lender and borrower among the equities.")
    if not (np.isfinite(amount) & (amount >= 0)).all():
        raise InputError("Some contracts have a missing, negative or infinite amount.")
    if ((lender == borrower) | ~(is_bank[lender] | is_bank[borrower])).any():
        raise InputError("Each debt must link a bank to another bank or to a firm.")


def by_borrower(lender: Ints, borrower: Ints, amount: Floats, is_bank: Flags) -> Debts:
    """Starts, lenders and amounts of debts in groups: i owes group 2i to banks, 2i + 1 to firms."""
    group = 2 * borrower.astype(np.int64) + ~is_bank[lender]
    # NumPy sorts integers of 16 bits or fewer in linear time.
    order = np.argsort(group.astype(np.min_scalar_type(2 * len(is_bank))), kind="stable")
    start = np.bincount(group + 1, minlength=2 * len(is_bank) + 1).cumsum()
    return start.astype(np.int64), lender[order].astype(np.int64), amount[order].astype(np.float64)


def fail_each(
    debts: Debts, lgd: Floats, equity: Floats, is_bank: Flags, max_rounds: int, sums: Floats
) -> None:
    """One draw, with a loss given default for each group of debts. It checks no input.

    It adds to the three rows of `sums` the loss that each bank's failure causes to banks, that
    to firms, and the distress that each institution suffers over all the failures.
    """
    if not _fail_each(*debts, lgd, equity, is_bank, max_rounds, *sums):
        raise ConvergenceError(
            f"Distress was still spreading after {counted(max_rounds, 'round')}. Raise max_rounds."
        )


@kernel
def _fail_each(
    start: Ints,
    lender: Ints,
    amount: Floats,
    lgd: Floats,
    equity: Floats,
    is_bank: Flags,
    max_rounds: int,
    on_banks: Floats,
    on_firms: Floats,
    suffered: Floats,
) -> bool:
    """Add up the losses that each bank's failure causes, and the distress that each suffers.

    Distress only grows, so the order in which it is passed on does not change where it ends.
    That allows a queue, which visits only what a failure reaches.
    """
    size = len(equity)
    loss, passed = np.zeros(size), np.zeros(size)
    queued = np.zeros(size, np.bool_)
    queue, following = np.zeros(size, np.int64), np.zeros(size, np.int64)
    reached = np.zeros(size, np.int64)
    for failed in range(size):
        if not is_bank[failed]:
            continue
        loss[failed] = np.inf
        queue[0] = reached[0] = failed
        waiting, count, rounds = 1, 1, 0
        while waiting:
            if rounds == max_rounds:
                return False
            rounds += 1
            added = 0
            for place in range(waiting):
                i = queue[place]
                queued[i] = False
                defaults = loss[i] >= equity[i] * (1 - TOLERANCE)
                distress = 1.0 if defaults else loss[i] / equity[i]
                rise = distress - passed[i]
                if rise == 0.0 or (rise <= TOLERANCE * distress and not defaults):
                    continue
                passed[i] = distress
                for group in range(2 * i, 2 * i + 1 + defaults):
                    rate = lgd[group] * (rise if group == 2 * i else 1.0)
                    for k in range(start[group], start[group + 1]):
                        j, hit = lender[k], amount[k] * rate
                        if hit == 0.0 or passed[j] == 1.0:
                            continue
                        if loss[j] == 0.0:
                            reached[count] = j
                            count += 1
                        loss[j] += hit
                        if not queued[j]:
                            queued[j] = True
                            following[added] = j
                            added += 1
            queue, following, waiting = following, queue, added
        for place in range(count):
            i = reached[place]
            if i != failed:
                (on_banks if is_bank[i] else on_firms)[failed] += passed[i] * equity[i]
                suffered[i] += passed[i]
            loss[i] = passed[i] = 0.0
    return True
