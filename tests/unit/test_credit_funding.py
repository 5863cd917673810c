import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import knockon
from knockon.api.scoring import SCORES
from knockon.schema.errors import ConvergenceError, InputError
from tests.systems import banks, chain, loans, random_tables, with_holdings

INDICES = ("contagion_index", "vulnerability_index")


def worked(**columns):
    institutions = banks(A=(100, 12), B=(100, 8), C=(100, 15), D=(100, 20))
    liquidity = {"liquidity_surplus": [0, 0, 0.5, 5], "saleable_assets": [None, None, 2, None]}
    claims = zip("BABDCA", "ACCBDD", [9, 10, 4, 12, 6, 20], strict=True)
    tables = {"institutions": institutions.assign(**liquidity | columns)}
    return knockon.read(tables | {"contracts": loans(*claims)})


def layered(seed):
    tables = random_tables(seed, layers=("loan", "repo", "derivative"))
    rng = np.random.default_rng(seed)
    tables["institutions"] = tables["institutions"].assign(
        liquidity_surplus=rng.uniform(0, 1, 12), saleable_assets=rng.uniform(0, 4, 12)
    )
    return knockon.read(tables)


def by_hand(system, shock, fail=None):
    """The formulas on dense matrices: who fails, the first round's losses, and the last's parts."""
    claims, funding = np.zeros((2, 12, 12))
    for matrix, layers in ((claims, ["loan", "repo", "derivative"]), (funding, ["loan", "repo"])):
        lender, borrower, amount = system.links(layers)
        np.add.at(matrix, (lender, borrower), amount)
    left, saleable = system.figure("equity") - shock, system.figure("saleable_assets")
    failed, first = (left <= 0) | (np.arange(12) == fail), None
    while True:
        to_sell = np.maximum(0.35 * failed @ funding - system.figure("liquidity_surplus"), 0) / 0.5
        credit, on_sales = 0.4 * claims @ failed, 0.5 * np.minimum(to_sell, saleable)
        first = credit + on_sales if first is None else first
        now = failed | (credit + on_sales >= left) | (to_sell > saleable)
        if (now == failed).all():
            return np.array([failed, first, credit, on_sales])
        failed = now


def test_the_worked_case():
    found = knockon.score(worked(), "contagion")
    assert_allclose(found["score"], [70, 34.1489, 35, 163.8571], atol=5e-5)
    assert_allclose(found["vulnerability_index"], [128.6111, 142.5, 19.7778, 46.8333], atol=5e-5)
    assert found["defaults_caused"].tolist() == [2, 0, 0, 3]
    assert found["times_defaulted"].tolist() == [1, 2, 2, 0]
    # A's failure costs 9 + 1 + 2 at once. Then B loses 4 more, and D 12 + 2.1.
    parts = ["amplification", "contagion_index_credit", "contagion_index_funding"]
    assert found.loc[0, parts].tolist() == pytest.approx([18.1 / 12, 2500 / 43, 510 / 43])
    assert set(found.columns[3:]) <= set(SCORES["contagion"].results)


def test_a_bank_that_loses_little_fails_as_illiquid():
    result = knockon.simulate(worked(), "credit-funding", fail="A")
    rows = result.institutions.set_index("id")
    assert rows["default_cause"].dropna().to_dict() == {
        "A": "shock",
        "B": "insolvent",
        "C": "illiquid",
    }
    assert rows.loc["C", ["loss", "default_round"]].tolist() == [1, 1]
    assert_allclose(rows.loc["D", ["loss_credit", "loss_funding"]].tolist(), [12, 4.1])
    why = result.causes.query("id != 'A'")[["id", "channel", "source", "amount"]]
    assert why.to_numpy().tolist() == [["B", "loan", "A", 9], ["C", "funding", "A", 3.5]]


def test_losses_on_sales_are_traced_to_the_lenders_that_failed():
    tables = {
        "institutions": banks(A=(100, 10), B=(100, 10), C=(100, 7)),
        "contracts": loans(("A", "C", 15), ("B", "C", 5, "repo")),
    }
    result = knockon.simulate(knockon.read(tables), "credit-funding", fail=["A", "B"])
    why = result.causes.query("id == 'C'")
    assert why["channel"].tolist() == ["funding_sales"] * 2
    assert dict(zip(why["source"], why["amount"], strict=True)) == {"A": 5.25, "B": 1.75}
    assert "Assumed: liquidity_surplus is 0 for 3 institutions (A, B, C)." in result.notes


def test_collateral_and_lgd_lower_the_credit_loss_but_not_the_outflow():
    contracts = loans(("B", "A", 10), ("A", "C", 10, "repo"), ("C", "A", 3, "equity"))
    tables = {
        "institutions": banks(A=(100, 10), B=(100, 50), C=(100, 50)),
        "contracts": contracts.assign(collateral_amount=[4, 10, None], lgd=[0.5, None, None]),
    }
    model = knockon.CreditFunding(lgd=0.1, withdrawn={"C": 0.6}, discount=0.25)
    rows = knockon.simulate(knockon.read(tables), model, fail="A").institutions
    assert_allclose(rows["loss_credit"], [0, 3, 3])
    assert_allclose(rows["loss_funding"], [0, 0, 2])


@pytest.mark.parametrize(
    ("guarantor", "fail", "losses"),
    [(50, ["A"], [4, 6]), (5, ["A"], [7, 6]), (50, ["G"], [0, 0]), (50, ["A", "G"], [7, 6])],
)
def test_a_guarantor_bears_the_loss_until_it_fails(guarantor, fail, losses):
    contracts = loans(("B", "A", 10), ("G", "A", 6, "guarantee"))
    tables = {
        "institutions": banks(A=(100, 10), B=(100, 7), G=(100, guarantor)),
        "contracts": contracts.assign(beneficiary=[None, "B"], lgd=[None, 0.5]),
    }
    system = knockon.read(tables)
    result = knockon.simulate(system, "credit-funding", fail=fail)
    assert result.institutions["loss_credit"][1:].tolist() == pytest.approx(losses)
    assert result.causes.query("id == 'B'")["amount"].sum() == pytest.approx(7 * (losses[0] == 7))
    ours = knockon.score(system, "contagion", settings={"withdrawn": 0})
    theirs = knockon.score(system, "contagion", "furfine")
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs)


def test_the_cushion_is_the_capital_above_the_point_of_failure():
    tables = chain()
    tables["institutions"] = tables["institutions"].assign(rwa=[100, 100, 100, 10])
    found = knockon.score(knockon.read(tables), "contagion", fails_at="minimum")
    assert found["score"][0] == pytest.approx(100 * 57 / (3.5 + 10.5 + 0.55))


def test_it_passes_the_checks_of_every_model():
    assert knockon.check_model("credit-funding")["holds"].all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shocked", [False, True])
def test_the_table_follows_the_formulas(seed, shocked):
    system = layered(seed)
    cushion = system.figure("equity")
    shock = shocked * cushion * 1.05 * np.linspace(0, 1, 12) ** 4
    base = by_hand(system, shock)
    more = np.array([by_hand(system, shock, i) - base for i in range(12)])
    more[np.arange(12), :, np.arange(12)] = 0
    (defaults, first, credit, funding), taken = more.sum(axis=2).T, more.sum(axis=0)
    options = {"settings": {"lgd": 0.4}, "shocks": dict(zip(system.ids, shock, strict=True))}
    found = knockon.score(system, "contagion", **options)
    others = (cushion.sum() - cushion) / 100
    assert_allclose(found["contagion_index_credit"], credit / others, atol=1e-9)
    assert_allclose(found["contagion_index_funding"], funding / others, atol=1e-9)
    assert_allclose(found["vulnerability_index"], 100 * taken[2:].sum(0) / 11 / cushion, atol=1e-9)
    assert found["defaults_caused"].tolist() == defaults.tolist()
    assert found["times_defaulted"].tolist() == taken[0].tolist()
    later = (credit + funding) / np.where(first > 1e-9, first, np.nan) - 1
    assert_allclose(found["amplification"], later, atol=1e-9)
    cascade = knockon.score(system, "cascade", "credit-funding", **options)
    assert cascade["score"].tolist() == defaults.tolist()


@pytest.mark.parametrize("fraction", [0, 0.025])
def test_failures_that_end_in_one_collapse_each_have_their_own_outcome(fraction):
    tables = random_tables(3, size=30, contracts=60, layers=("loan", "repo"))
    system = knockon.read(tables)
    calm, *runs = (
        knockon.simulate(system, "credit-funding", fraction=fraction, fail=fail).institutions
        for fail in ([], *system.ids)
    )
    found = knockon.score(system, "contagion", fraction=fraction)
    defaults, lost = (
        np.array([run[name] * 1.0 - calm[name] for run in runs]) * (1 - np.eye(30))
        for name in ("defaulted", "contagion_loss")
    )
    assert len(set(found["defaults_caused"][found["defaults_caused"] > 8])) > 1
    assert found["defaults_caused"].tolist() == defaults.sum(axis=1).tolist()
    cushion = system.figure("equity")
    assert_allclose(found["vulnerability_index"], 100 * lost.sum(axis=0) / 29 / cushion, atol=1e-9)


@pytest.mark.parametrize("model", ["credit-funding", "furfine"])
def test_layers(model):
    tables = {
        "institutions": banks(A=(100, 10), B=(100, 40)),
        "contracts": loans(("B", "A", 6), ("B", "A", 2, "bond"), ("A", "B", 20, "repo")),
    }
    found = knockon.score(knockon.read(tables), "contagion", model)
    repo = 17.5 if model == "credit-funding" else 0
    assert_allclose(found.filter(like="contagion_index_layer").iloc[0], [15, repo, 5])
    assert_allclose(found.filter(like="vulnerability_index_layer").iloc[1], [15, repo, 5])


def test_without_funding_it_is_furfines_cascade():
    system, options = layered(1), {"fraction": 0.03}
    ours = knockon.score(system, "contagion", settings={"withdrawn": 0, "lgd": 0.3}, **options)
    theirs = knockon.score(system, "contagion", "furfine", settings={"recovery": 0.7}, **options)
    assert theirs["defaults_caused"].any()
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, atol=1e-9)


@pytest.mark.parametrize("model", ["credit-funding", "eisenberg-noe", "debtrank", "fire-sale"])
def test_the_parts_add_up_to_what_a_stress_run_gives(model):
    system = knockon.read(with_holdings(chain()))
    found = knockon.score(system, "contagion", model)
    lost = knockon.simulate(system, model, fail="A").institutions["loss"][1:].sum()
    assert found["score"][0] == pytest.approx(100 * lost / 24)
    assert lost > 0
    assert ("contagion_index_layer_other" in found) == (model == "fire-sale")
    for index in INDICES:
        assert_allclose(found.filter(like=f"{index}_layer").sum(axis=1), found[index])
        assert_allclose(found.filter(regex=f"{index}_(?!layer)").sum(axis=1), found[index])


def test_a_bank_without_a_cushion_is_named(caplog):
    tables = chain()
    tables["institutions"].loc[3, "equity"] = -1
    found = knockon.score(knockon.read(tables), "contagion")
    assert found["vulnerability_index"].isna().tolist() == [False, False, False, True]
    assert found["score"][0] == pytest.approx(100 * (30 + 20 + 7) / 23)
    assert "made to fail: 1 institution (D)" in caplog.text
    assert "no vulnerability index, for 1 institution (D)" in caplog.text


@pytest.mark.parametrize("model", ["credit-funding", "furfine"])
def test_too_few_rounds(model):
    system = knockon.read(chain())
    for method in ("contagion", "cascade"):
        with pytest.raises(ConvergenceError):
            knockon.score(system, method, model, max_rounds=1)


@pytest.mark.parametrize("values", [[0, -1, 0, 0], ["1", "much", None, "2"]])
def test_bad_liquidity_is_refused(values):
    with pytest.raises(InputError, match="liquidity_surplus"):
        knockon.simulate(worked(liquidity_surplus=values), "credit-funding", fail="A")
