from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import knockon
from knockon.analytics.reconstruction import estimate
from tests.systems import loans


def estimated(lent, borrowed, reported=(), rescale=False):
    totals = {"interbank_assets": lent, "interbank_liabilities": borrowed}
    institutions = pd.DataFrame({"id": range(len(lent)), **totals})
    system = knockon.read({"institutions": institutions, "contracts": loans(*reported)})
    contracts, notes = estimate(system, "max-entropy", rescale)
    matrix = np.zeros((len(lent), len(lent)))
    matrix[contracts["lender"].cat.codes, contracts["borrower"].cat.codes] = contracts["amount"]
    return matrix, " ".join(notes)


@pytest.mark.parametrize(
    ("totals", "expected"), [("anand7_marginals", "anand7_max_ent"), ("sim_data", "sim_max_ent")]
)
def test_it_matches_networkriskmeasures(shared, totals, expected):
    folder = shared / "reference" / "networkriskmeasures"
    banks = pd.read_csv(folder / f"{totals}.csv", index_col="bank")
    cells = pd.read_csv(folder / f"{expected}.csv").set_index(["lender", "borrower"])["amount"]
    reference = cells.unstack().reindex(index=banks.index, columns=banks.index).fillna(0)
    matrix, _ = estimated(banks["assets"].tolist(), banks["liabilities"].tolist())
    np.testing.assert_allclose(matrix, reference, rtol=1e-9, atol=1e-12)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(3, 20))
def test_a_matrix_of_product_form_is_recovered_from_its_totals(seed, size):
    rng = np.random.default_rng(seed)
    truth = np.outer(*rng.lognormal(0, 1.5, (2, size)))
    np.fill_diagonal(truth, 0)
    matrix, _ = estimated(truth.sum(axis=1), truth.sum(axis=0))
    np.testing.assert_allclose(matrix, truth, rtol=1e-7)


def test_reported_contracts_count_towards_the_totals_and_close_their_pair():
    matrix, _ = estimated([6, 6, 6, 6], [6, 6, 6, 6], [(0, 1, 3, "repo")])
    assert matrix[0, 1] == 0
    assert matrix.sum(axis=1) == pytest.approx([3, 6, 6, 6])
    assert matrix.sum(axis=0) == pytest.approx([6, 3, 6, 6])


def test_a_reported_pair_is_topped_up_only_if_nothing_else_fits():
    matrix, notes = estimated([5, 0], [0, 5], [(0, 1, 3)])
    assert matrix[0, 1] == 2
    assert "added to pairs with reported contracts" in notes
    assert "1 institution (0) would have 2 to lend and borrowers for only 0" in notes


def test_unequal_totals_are_scaled_only_when_asked():
    with pytest.raises(knockon.InputError, match=r"add up to 12 and the liabilities to 6.*rescale"):
        estimated([4, 4, 4], [2, 2, 2])
    matrix, notes = estimated([4, 4, 4], [2, 2, 2], rescale=True)
    np.testing.assert_allclose(matrix, 1 - np.eye(3))
    assert "assets are scaled by 0.5" in notes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([9, 1, 0], [8, 1, 1]), r"\(0\) would have to lend more"),
        (([1, 1], [2, None]), r"interbank_liabilities is missing for 1 institution \(1\)"),
        (([None, None], [None, None]), "needs the columns"),
        (([1, 1], [1, 1], [(0, 1, 2)]), "exceed interbank_assets"),
        (([1] * 1300, [1] * 1300), "above the limit"),
    ],
)
def test_impossible_totals_are_explained(arguments, message, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=1_000_000_000))
    with pytest.raises(knockon.InputError, match=message):
        estimated(*arguments)


def test_totals_that_are_not_placed_stay_on_the_balance_sheet():
    sheet = {"external_assets": 70, "external_liabilities": 80}
    totals = {"interbank_assets": 30, "interbank_liabilities": 10}
    tables = {"institutions": pd.DataFrame({"id": list("ABC"), **sheet, **totals})}
    contracts, _ = estimate(knockon.read(tables), "max-entropy", rescale=True)
    for source in (tables, tables | {"contracts": contracts}):
        equity = knockon.simulate(knockon.read(source)).institutions["equity_before"]
        assert equity.tolist() == pytest.approx([10, 10, 10])
