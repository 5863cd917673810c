"""Clearing with fire sales on a dataset's own balance sheets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import knockon
from knockon.api import plans
from knockon.schema.errors import ConvergenceError, InputError
from knockon.simulation.core.case import prepare
from knockon.simulation.models.optimising_banks import OptimisingBanks
from tests.systems import banks, chain, loans, random_tables

GAP = 2.0**-22


def stress(tables, model=None, **options):
    return knockon.simulate(knockon.read(tables), model or OptimisingBanks(), **options)


def engine_of(system, model, **options):
    return prepare(system, plans.plan(system, {"model": model, **options})).engine


def by_the_paper(system, model, losses, active):
    """Appendix C with dense matrices: payments, then sales, then the price, until none moves."""
    size = len(losses)
    owed = np.zeros((size, size))
    np.add.at(owed, system.links()[:2], system.links()[2])
    debts, cash, total = owed.sum(axis=0), system.figure("cash"), system.figure("total_assets")
    deposits = total - system.figure("equity") - debts
    opening = total - cash - owed.sum(axis=1)
    held, price, paid = opening - losses, 1.0, np.ones(size)
    before_shock = system.figure("equity")
    for _ in range(5000):
        claims, before = owed @ paid, (price, paid)
        assets = cash + price * held + claims
        equity = assets - deposits - debts
        paid = np.where(active, np.clip((assets - deposits) / np.maximum(debts, 1e-99), 0, 1), 1)
        room = equity / model.equity_requirement - model.interbank_weight * claims
        sold = np.clip(held - room / (model.nonliquid_weight * price), 0, held) * active
        called = np.clip(model.hoarding * np.clip(1 - equity / before_shock, 0, 1), 0, 1) * active
        due = called @ owed - np.maximum(cash - model.liquidity_requirement * deposits, 0)
        sold = np.maximum(sold, np.minimum(due / price, held) * active) * model.sales
        room -= model.nonliquid_weight * held * (not model.sales)
        price = (1 - model.liquidation_discount) ** (sold.sum() / opening.sum())
        if abs(price - before[0]) + np.abs(paid - before[1]).max() < 1e-15:
            return equity, (room < 0) & active
    raise AssertionError("The reference did not converge.")


@pytest.mark.parametrize(
    ("seed", "response"),
    [(0, {}), (2, {"sales": False}), (5, {"hoarding": 3, "liquidity_requirement": 0.04}), (7, {})],
)
def test_clearing_matches_the_papers_algorithm(seed, response):
    rng, tables = np.random.default_rng(seed), random_tables(seed, contracts=8 + 5 * seed)
    frame = tables["institutions"].assign(type="bank")
    system = knockon.read(tables | {"institutions": frame.assign(cash=frame["total_assets"] / 20)})
    model = OptimisingBanks(rng.uniform(0.03, 0.1), rng.uniform(0.4, 1), 0.2, rng.uniform(0, 0.15))
    plain, model = model, replace(model, **response)
    losses = rng.uniform(0, 0.3, (10, 12)) ** 2 * rng.uniform(0, 3, (10, 1))
    losses *= system.figure("total_assets")
    active = rng.random((10, 12)) < 0.7
    active[:4] = True
    engine = engine_of(system, model)
    equity, defaulted = engine.many(losses, active)
    for row in range(10):
        expected = by_the_paper(system, model, losses[row], active[row])
        assert equity[row] == pytest.approx(expected[0], abs=1e-9)
        assert defaulted[row].tolist() == expected[1].tolist()
    assert 0 < defaulted.mean() < 1
    assert (equity != engine_of(system, plain).many(losses, active)[0]).any() == bool(response)
    trace = engine.one(losses[0])
    assert trace.equity == pytest.approx(equity[0], abs=1e-9)
    assert (trace.default_round >= 0).tolist() == defaulted[0].tolist()


def test_a_bank_sells_just_enough():
    run = stress({"institutions": banks(A=(100, 9), B=(900, 200))}, shocks={"A": 2})

    def gap(price):
        sold = 98 - (98 * price - 91) / (0.08 * price)
        return price - 0.9 ** (sold / 1000)

    price, after = optimize.brentq(gap, 0.99, 1), run.institutions
    assert after["price_after"].tolist() == pytest.approx([price] * 2)
    assert after["capital_ratio_after"][0] == pytest.approx(0.08)
    assert after["loss_on_price"].tolist() == pytest.approx([98 * (1 - price), 900 * (1 - price)])
    assert run.defaults == 0


def test_a_lender_that_hoards_makes_its_borrower_sell():
    """L loses half its equity, and calls in half of 40. B has 15 of cash, and must keep 10."""
    sheets = banks(L=(100, 20), B=(200, 60)).assign(cash=[50, 15], deposits=[80, 100])
    tables = {"institutions": sheets, "contracts": loans(("L", "B", 40))}
    run = stress(tables, OptimisingBanks(hoarding=1), shocks={"L": 10})
    price = optimize.brentq(lambda price: price - 0.9 ** (15 / price / 195), 0.9, 1)
    assert run.institutions["called_in"].tolist() == pytest.approx([0, 20])
    assert run.institutions["price_after"][0] == pytest.approx(price)
    assert run.institutions["nonliquid_after"][1] == pytest.approx(185 * price - 15)
    assert stress(tables, shocks={"L": 10}).institutions["price_after"][0] == 1


def test_a_call_that_sales_cannot_meet_is_noted():
    sheets = banks(L=(100, 20), M=(50, 5), B=(200, 60))
    tables = {"institutions": sheets, "contracts": loans(("L", "M", 40), ("M", "B", 45))}
    run = stress(tables, OptimisingBanks(hoarding=1), shocks={"L": 10})
    assert any("does not raise what is called in from 1 bank" in note for note in run.notes)


def test_a_bank_that_may_not_sell_defaults_under_the_requirement():
    tables = {"institutions": banks(A=(100, 9), B=(100, 9))}
    after = stress(tables, OptimisingBanks(sales=False), shocks={"A": 1.08, "B": 1.09}).institutions
    assert after["defaulted"].tolist() == [False, True]  # 9 - x = 0.08 * (100 - x) at x = 1.087
    assert after["nonliquid_after"].tolist() == pytest.approx([98.92, 98.91])


def test_hoarding_passes_the_checks_of_any_model():
    knockon.check_model(OptimisingBanks(hoarding=1))


def test_losses_are_traced_to_the_price_and_the_borrower():
    tables = {"institutions": banks(A=(100, 9), B=(110, 12)), "contracts": loans(("B", "A", 20))}
    run = stress(tables, shocks={"A": 12})
    after = run.institutions.set_index("id")
    assert after["default_cause"].tolist() == ["shock", "contagion"]
    price = 0.9 ** (178 / 190)
    assert after.loc["B", "loss_on_claims"] == pytest.approx(91 - 88 * price)
    assert after["loss"].tolist() == pytest.approx(after["equity_before"] - after["equity_after"])
    causes = run.causes[run.causes["id"] == "B"].set_index("channel")["source"]
    assert causes.fillna("").to_dict() == {"loan": "A", "mark_to_market": ""}
    assert run.history["sold"].iloc[-1] == pytest.approx(178 / 190)


def test_a_solvent_bank_that_cannot_comply_defaults_and_pays_in_full():
    sheets = banks(A=(100, 30), B=(60, 2), C=(50, 20))
    tables = {"institutions": sheets, "contracts": loans(("B", "A", 50), ("C", "B", 10))}
    run = stress(tables, OptimisingBanks(liquidation_discount=0), shocks={"B": 1.3})
    assert run.institutions["defaulted"].tolist() == [False, True, False]  # 0.7 < 0.08 * 0.2 * 50
    assert not run.institutions["contagion_loss"].any()
    assert any("solvent and paying in full: 1 bank" in note for note in run.notes)


@pytest.mark.parametrize("senior", [True, False])
def test_without_a_requirement_or_price_impact_it_is_eisenberg_noe(senior):
    tables = random_tables(3, layers=("loan", "bond", "equity"))
    ours = stress(tables, OptimisingBanks(0, None, 0.2, 0, senior), fraction=0.15).institutions
    plain = stress(tables, knockon.EisenbergNoe(senior), fraction=0.15).institutions
    assert plain["contagion_loss"].any()
    plain = plain.drop(columns=plain.filter(regex="_(loan|bond|equity)").columns)
    pd.testing.assert_frame_equal(ours[plain.columns], plain)


def ring_of(size, leak, max_rounds):
    """Equities when B0 falls short by `GAP`, and the others in the ring have nothing to spare."""
    ids = [f"B{number}" for number in range(size)]
    ring = [(ids[i - 1], ids[i], 60 if i else 50) for i in range(size)] + [("Z", "B0", leak)]
    sheets = banks(**dict.fromkeys([*ids, "Z"], (100, 1)))
    system = knockon.read({"institutions": sheets, "contracts": loans(*ring)})
    engine = engine_of(system, OptimisingBanks(0, liquidation_discount=0), max_rounds=max_rounds)
    return engine.many(np.array([[1 + GAP] + [1.0] * (size - 1) + [0]]))[0][0, :size]


@pytest.mark.parametrize("size", [2, 7])
@pytest.mark.parametrize("leak", [0, 1e-3])
def test_a_tiny_shortfall_in_a_ring_is_cleared_in_few_rounds(size, leak):
    """Round by round, this takes up to a billion. Only B0's debt of 50 can be wholly lost."""
    passed_on = GAP * 50 / leak if leak else 50
    expected = [-passed_on - GAP] + [-passed_on] * (size - 1)
    assert ring_of(size, leak, max_rounds=500) == pytest.approx(expected, abs=1e-7)


def test_reported_rwa_sets_the_weights():
    tables = {
        "institutions": banks(A=(100, 4), B=(100, 4), C=(100, 4)).assign(
            rwa=[40, 2, None], cash=10
        ),
        "contracts": loans(("A", "C", 20), ("B", "C", 20)),
    }
    run = stress(tables, OptimisingBanks(liquidation_discount=0))
    assert run.institutions["capital_ratio_after"].tolist() == pytest.approx([0.1, 2, 0.08])
    assert run.institutions["nonliquid_after"].tolist() == pytest.approx([70, 70, 50])
    notes = " ".join(run.notes)
    assert "risk weight of 1 at 1 institution (C)" in notes
    assert "rwa of 1 institution (B)" in notes
    assert "selling, before any shock: 1 institution (C)" in notes


def test_a_bank_exactly_at_its_requirement_starts_no_spiral():
    run = stress({"institutions": banks(A=(0.7, 0.056), B=(1e9 / 3, 8e7 / 3))})
    assert run.rounds == 0
    assert not run.institutions["loss"].any()


def test_others_than_banks_neither_sell_nor_mark_to_market():
    sheets = banks(A=(100, 9), F=(100, 1)).assign(type=["bank", "firm"])
    after = stress({"institutions": sheets}, shocks={"A": 5}).institutions
    assert after["defaulted"].tolist() == [True, False]
    assert after["loss"][1] == 0


def test_it_serves_monte_carlo_and_the_scores():
    system = knockon.read(chain())
    spread = knockon.monte_carlo(system, "optimising-banks", draws=200, volatility=0.03)
    assert 0 < spread.summary.set_index("measure").loc["defaulted_share", "mean"] < 1
    cascade = knockon.score(system, "cascade", "optimising-banks")
    for bank, followers in zip(system.ids, cascade["cascade_defaults"], strict=True):
        assert knockon.simulate(system, "optimising-banks", fail=bank).defaults == followers + 1
    run = knockon.simulate(system, "optimising-banks", fraction=0.06).institutions
    values = knockon.score(system, "shapley", "optimising-banks", fraction=0.06)["score"]
    assert run["defaulted"].any()
    assert values.sum() == pytest.approx(run["defaulted"] @ system.figure("total_assets") / 250)


def test_running_out_of_rounds_is_an_error():
    with pytest.raises(ConvergenceError):
        stress(chain(), fraction=0.06, max_rounds=1)
    with pytest.raises(ConvergenceError):
        ring_of(7, leak=0, max_rounds=1)


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"cash": 90}, {}, "cash balances exceed external assets"),
        ({"rwa": 1e6}, {}, "Check its unit"),
        ({"type": "firm"}, {}, "needs banks"),
        ({}, {"equity_requirement": 8}, "from 0 to 1"),
        ({}, {"liquidation_discount": 1}, "under 1"),
        ({}, {"nonliquid_weight": 100}, "from 0 to 12.5"),
        ({}, {"hoarding": 1, "sales": False}, "needs sales=true"),
        ({}, {"external_senior": "no"}, "true or false"),
    ],
)
def test_bad_input_is_refused(columns, settings, message):
    tables = chain()
    tables["institutions"] = tables["institutions"].assign(**columns)
    with pytest.raises(InputError, match=message):
        stress(tables, settings=settings)
