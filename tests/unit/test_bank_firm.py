import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import knockon
from knockon.analytics.bank_firm import bank_firm_scores
from knockon.analytics.scores.bank_firm_debtrank import bank_firm_debtrank
from knockon.schema.errors import ConvergenceError, InputError
from knockon.schema.system import FinancialSystem

HALF = {"min_recovery": 0.5, "max_recovery": 0.5}
TYPES = {"F": "firm", "G": "firm", "H": "household"}


def system_of(equity, *debts):
    """Debts are lender, borrower, amount and, optionally, type. Ids not in TYPES are banks."""
    rows = [(name, TYPES.get(name, "bank"), value) for name, value in equity.items()]
    contracts = [(*debt, "loan")[:4] for debt in debts]
    return FinancialSystem(
        pd.DataFrame(rows, columns=["id", "type", "equity"]),
        pd.DataFrame(contracts, columns=["lender", "borrower", "amount", "type"]),
        *[pd.DataFrame()] * 3,
    )


def as_printed(claims, equity, is_bank, recovery):
    """Eqs. A3 to A5 in their order, on dense matrices: a row of distress for each failed bank."""
    exposure, rows = claims / equity[:, None], []
    loans = exposure * is_bank[:, None] * (1 - recovery[:, 0])
    deposits = exposure * ~is_bank[:, None] * (1 - recovery[:, 1])
    for failed in np.flatnonzero(is_bank):
        before, now = np.zeros(len(equity)), np.eye(len(equity))[failed]
        while (now - before).max() > 1e-14:
            after = np.minimum(1, now + loans @ ((now - before) * is_bank))
            after = np.minimum(1, after + deposits @ ((now == 1) & (before < 1)))
            before, now = now, np.minimum(1, after + loans @ ((now - before) * ~is_bank))
        rows.append(now)
    return np.array(rows)


def test_distress_passes_from_bank_to_depositor_to_its_lender():
    # A fails. F loses 2 of 5; B loses 2 on A and 10 * 0.5 * 0.4 on F, and survives, so G is safe.
    # B fails. G loses 3, but has only 1.
    system = system_of(
        {"A": 4, "F": 5, "B": 10, "G": 1},
        ("B", "A", 4),
        ("F", "A", 4, "deposit"),
        ("B", "F", 10),
        ("G", "B", 6, "deposit"),
    )
    got = bank_firm_debtrank(system, **HALF)
    assert list(got.columns[:2]) == ["bank_firm_debtrank", "bank_firm_debtrank_vulnerability"]
    assert_allclose(got.iloc[0], [6 / 20, 0, 4 / 20, 2 / 20, 0, 0])
    assert_allclose(got.iloc[2], [1 / 20, 0.4, 0, 1 / 20, 0, 0])
    assert got.iloc[[1, 3]].isna().all(axis=None)


@pytest.mark.parametrize(("loan", "on_firms"), [(19.99, 0), (20, 3), (50, 3)])
def test_deposits_lose_only_at_default_and_only_once(loan, on_firms):
    system = system_of({"A": 5, "B": 10, "F": 5}, ("B", "A", loan), ("F", "B", 6), ("B", "F", 1))
    assert_allclose(
        bank_firm_debtrank(system, **HALF)["bank_firm_debtrank_on_firms"][0], on_firms / 20
    )


def test_distress_goes_round_a_cycle():
    # B = 0.3 + C / 2 and C = B / 2.
    system = system_of(dict.fromkeys("ABC", 10), ("B", "A", 6), ("B", "C", 10), ("C", "B", 10))
    got = bank_firm_debtrank(system, **HALF)
    assert_allclose(got["bank_firm_debtrank"][0], (4 + 2) / 30, rtol=1e-10)
    assert_allclose(got["bank_firm_debtrank_vulnerability"], [0, (0.4 + 0.5) / 2, (0.2 + 0.5) / 2])
    with pytest.raises(ConvergenceError, match="max_rounds"):
        bank_firm_debtrank(system, max_rounds=5, **HALF)


def test_the_smallest_loss_grows_in_an_unstable_cycle():
    system = system_of(dict.fromkeys("ABC", 1), ("B", "A", 1e-20), ("B", "C", 3), ("C", "B", 3))
    assert_allclose(bank_firm_debtrank(system, **HALF)["bank_firm_debtrank"][0], 2 / 3)


def test_draws_have_the_uniform_mean_and_error():
    system = system_of({"A": 10, "B": 10}, ("B", "A", 10))
    got = bank_firm_debtrank(system, draws=2000)
    error = 0.5 / np.sqrt(12 * 2000)
    assert got["bank_firm_debtrank_vulnerability"][1] == pytest.approx(0.25, abs=4 * error)
    assert got["bank_firm_debtrank_vulnerability_standard_error"][1] == pytest.approx(
        error, rel=0.05
    )
    assert got["bank_firm_debtrank_standard_error"][0] == pytest.approx(error / 2, rel=0.05)
    assert got.equals(bank_firm_debtrank(system, draws=2000))
    assert not got.equals(bank_firm_debtrank(system, draws=2000, seed=1))


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_follow_the_printed_equations(seed):
    rng = np.random.default_rng(seed)
    is_bank, equity = rng.permutation(30) < 8, rng.lognormal(1, 0.5, 30)
    allowed = np.logical_or.outer(is_bank, is_bank) & ~np.eye(30, dtype=bool)
    claims = allowed * (rng.random((30, 30)) < 0.2) * rng.lognormal(1, 1, (30, 30))
    ends = np.nonzero(claims)
    got = bank_firm_scores(*ends, claims[ends], equity, is_bank, np.random.default_rng(1), draws=1)
    distress = as_printed(
        claims, equity, is_bank, np.random.default_rng(1).uniform(0.5, 1, (30, 2))
    )
    impact = (distress @ equity - equity[is_bank]) / equity.sum()
    assert_allclose(got.impact[is_bank], impact, atol=1e-10)
    assert_allclose(got.vulnerability[is_bank], (distress.sum(axis=0)[is_bank] - 1) / 7, atol=1e-10)


def test_what_takes_no_part_is_named(caplog):
    system = system_of(
        {"H": 99, "A": 5, "F": 10, "G": 5},
        ("F", "A", 4),
        ("G", "F", 50),
        ("H", "A", 50),
        ("G", "A", 50, "equity"),
    )
    system.contracts["lgd"] = 0.1
    got = bank_firm_debtrank(system, **HALF)
    assert_allclose(got["bank_firm_debtrank"], [np.nan, 2 / 20, np.nan, np.nan])
    assert got["bank_firm_debtrank_vulnerability"].isna().all()
    for words in ("1 institution (H)", "3 contracts", "not applied: lgd"):
        assert words in caplog.text


def test_an_insolvent_bank_defaults_on_any_loss(caplog):
    system = system_of({"A": 10, "B": -3, "C": 10, "D": 20}, ("B", "A", 0.1), ("C", "B", 4))
    assert_allclose(
        bank_firm_debtrank(system, **HALF)["bank_firm_debtrank"], [2 / 40, 2 / 40, 0, 0]
    )
    assert "zero or less for 1 institution (B)" in caplog.text
    assert not bank_firm_debtrank(system, min_recovery=1)["bank_firm_debtrank"].any()


@pytest.mark.parametrize(
    ("equity", "options", "message"),
    [
        ({"A": 1, "B": np.nan}, {}, r"no equity for 1 institution \(B\)"),
        ({"F": 1, "G": 1}, {}, "no debts between banks"),
        ({"A": 0, "B": -1}, {}, "must be positive"),
        ({"A": 1, "B": 1}, {"draws": 0}, "draws"),
        ({"A": 1, "B": 1}, {"seed": -1}, "seed"),
        ({"A": 1, "B": 1}, {"max_recovery": 0.4}, "min_recovery <= max_recovery"),
    ],
)
def test_bad_input_is_refused(equity, options, message):
    with pytest.raises(InputError, match=message):
        knockon.score(system_of(equity, (*equity, 1.0)), "bank-firm-debtrank", settings=options)
