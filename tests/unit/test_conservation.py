"""No model that holds them creates or loses cash or securities."""

from dataclasses import replace

import numpy as np
import pytest

import knockon
from knockon import (
    BankRun,
    CreditFunding,
    FireSale,
    FireSaleEquilibrium,
    OptimisingBanks,
    RiskFund,
    SystemWide,
)
from knockon.schema.selection import Selection
from knockon.simulation.core.case import Plan, prepare
from knockon.simulation.core.shocks import Shock
from knockon.simulation.models.fire_sale.rounds import blank
from knockon.simulation.models.risk_fund import rounds
from tests.system_wide_cases import bank, build, random_tables, repo

SHOCK = Shock(fail=("I0",), everyone=0.02, prices={"corporate": 0.06, "equity": 0.15})


@pytest.fixture(scope="module")
def systems():
    return [knockon.read(random_tables(seed)) for seed in range(8)]


def case_of(system, model, shock=SHOCK):
    return prepare(system, Plan(model, shock, Selection()))


def same(left, right):
    np.testing.assert_allclose(left, right, rtol=0, atol=1e-9)


def by_asset(book, units):
    return np.bincount(book.positions["asset"], units, len(book.assets))


def test_system_wide_sells_no_security_twice(systems):
    for case in (case_of(system, SystemWide()) for system in systems):
        opening, book = case.engine.opening, case.engine.shocked(case.hit.direct)
        owned, borrowed = (by_asset(opening, opening.positions[n]) for n in ("owned", "borrowed"))
        for _ in case.engine.played(book):
            held = book.positions
            left = by_asset(book, held["owned"] + held["borrowed"] - held["order"])
            assert (book.assets["sold"] <= owned + borrowed + 1e-9).all()
            same(book.assets["sold"] + left, owned + borrowed)
            same(book.institutions["cash"].sum(), opening.institutions["cash"].sum())
        assert book.assets["sold"].sum() > 0


@pytest.mark.parametrize(
    ("fail", "own", "price"),
    [(("B", "H"), 50, 0.95), (("B",), 50, 0.95), (("H",), 50, 0.95), (("B", "H"), 0, 0.95)],
)
def test_reused_collateral_weighs_on_the_price_once(fail, own, price):
    # The same 50 bonds, 5% of the market, secure H's debt to its broker B, and B's debt to F.
    institutions = {"H": bank(100, 55), "B": bank(), "F": bank(100, 50)}
    contracts = [repo("B", "H", 45, "other", 0.1), repo("F", "B", 45, "other", 0.1)]
    system = build(institutions, contracts, [("H", "other", own)])
    result = knockon.simulate(system, SystemWide(), fail=list(fail))
    assert result.prices["other"].iloc[-1] == pytest.approx(price)


@pytest.mark.parametrize("form", ["linear", "exponential", "square-root"])
def test_fire_sale_keeps_its_accounts_in_every_round(systems, form):
    for case in (case_of(system, FireSale(impact_form=form)) for system in systems):
        engine, direct = case.engine, case.hit.direct
        opening, state = engine.opening, blank(engine.opening)
        other = opening.total_assets - opening.cash - np.bincount(engine.holder, opening.quantity)
        for _ in engine.played(state, direct, np.ones(len(direct), bool)):
            same(np.bincount(opening.asset, opening.quantity - state.quantity, 6), state.sold)
            bonds = np.bincount(engine.holder, state.quantity * state.price[opening.asset])
            same(state.cash + bonds + other - direct - state.liabilities, state.equity)
            assert min(state.cash.min(), state.quantity.min()) > -1e-9
        assert state.sold.any()


def test_the_equilibrium_s_prices_are_those_of_what_is_sold(systems):
    for system in systems:
        result = knockon.simulate(system, FireSaleEquilibrium(), fail="I0", fraction=0.02)
        share, (holder, asset, amount) = result.institutions["share_sold"].to_numpy(), system.held()
        sold, price = np.bincount(asset, share[holder] * amount, 6), result.prices.iloc[-1]
        same(price, 1 - 0.05 * np.sqrt(sold / (0.05 * system.assets["market_size"])))
        same(result.institutions["contagion_loss"].sum(), amount @ (1 - price.to_numpy()[asset]))
        assert ((share >= 0) & (share <= 1)).all()


def test_risk_fund_s_banks_hold_or_have_sold_all_that_they_had(systems):
    for case in (case_of(system, RiskFund(), Shock(everyone=0.04)) for system in systems):
        banks, direct = case.engine.banks, case.hit.direct
        state, active = rounds.State.of(banks), np.ones(len(direct), bool)
        rounds.begin(banks, state, direct, active)
        had = state.held.sum()
        for number in range(1, 6):
            rounds.advance(banks, state, active, number)
            same(state.held.sum() + state.market[1], had)
            # Lenders lose just what borrowers leave unpaid.
            same(state.claims.sum(), banks.claims.sum() - paid_off(banks, state))
            assert state.held.min() >= 0
        assert state.market[1] > 0


def paid_off(banks, state):
    """Debt that has been netted or written off."""
    return (banks.debts - state.debts * (1 - state.rate)).sum()


def test_optimising_banks_hold_or_have_sold_all_that_they_had(systems):
    for case in (case_of(system, OptimisingBanks(), Shock(everyone=0.04)) for system in systems):
        trace, before = case.engine.one(case.hit.direct), case.engine.books.nonliquid
        had, price = np.maximum(before - case.hit.direct, 0), trace.details["price_after"]
        kept = trace.details["nonliquid_after"] / price
        same(price, 0.9 ** ((had - kept).sum() / before.sum()))
        same(trace.details["loss_on_price"], had * (1 - price))
        assert price < 1
        assert kept.min() >= 0


@pytest.mark.parametrize("facility", ["none", "market"])
def test_a_run_is_paid_from_what_banks_had_and_no_more(systems, facility):
    model = BankRun(run_share=0.9, price_impact=0.2, facility=facility)
    for system in systems[:4]:
        result = knockon.simulate(system, model)
        rows, (holder, asset, amount) = result.institutions, system.held()
        price, size = result.prices.iloc[-1].to_numpy(), len(rows)
        cash = np.minimum(rows["outflow"], system.figure("cash"))
        same(cash + rows["sold"] + rows["facility_drawn"] + rows["unpaid"], rows["outflow"])
        raised = rows["sold"] + rows["facility_drawn"]
        assert raised.any()
        assert (raised <= np.bincount(holder, amount * price[asset], size) + 1e-9).all()
        sales = result.sales
        sold, market = sales["amount"], result.prices.iloc[-1][sales["asset"]].to_numpy()
        same((sold * market).sum(), rows["sold"].sum())
        volume = sold.groupby(sales["asset"]).sum().reindex(system.assets["id"], fill_value=0)
        same(price, 0.8 ** (volume.to_numpy() / (0.05 * system.assets["market_size"])))


def test_borrowers_repay_just_what_failed_lenders_withdraw(systems):
    for system in systems[:4]:
        cash = system.institutions["cash"]
        liquid = system.institutions.assign(liquidity_surplus=cash, saleable_assets=2 * cash)
        result = knockon.simulate(replace(system, institutions=liquid), CreditFunding(), fail="I0")
        rows = result.institutions
        lender, borrower, amount = system.links(("loan", "deposit", "repo", "bond"))
        withdrawn = 0.35 * amount * rows["defaulted"].to_numpy()[lender]
        same(rows["funding_withdrawn"], np.bincount(borrower, withdrawn, len(rows)))
        # At half price, what is sold raises as much as it loses.
        same(rows["loss_funding"], (rows["funding_withdrawn"] - cash).clip(0, cash))
        assert withdrawn.any()
