"""Each market's rules, on small economies worked out by hand."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from knockon.studies.capital_buffers import (
    books,
    chance,
    credit_market,
    defaults,
    goods_market,
    income,
    interbank_market,
    labour_market,
    liquidation,
    networks,
    period,
    prudence,
    state,
)
from knockon.studies.capital_buffers.parameters import parameters_for
from knockon.studies.capital_buffers.payments import settle

# Open parameters at values that keep the sums short.
ROUND = {"min_markup": 0, "target_step": 0.1, "loss_per_loan": 0.05, "operating_cost": 0.002} | {
    "liquidity_cover": 1,
    "learning": 0.1,
    "new_capital": 2,
}


def economy_of(equity, *, firms=(0.0,), savings=(0.0, 0.0), marked=False, seed=0, **changes):
    """Banks with this equity, in reserves. Depositor i banks with bank i, wrapping round."""
    sizes = {"banks": len(equity), "firms": len(firms), "households": len(savings)}
    parameters = parameters_for("low", marked, sizes | ROUND | changes)
    economy = networks.new_economy(parameters, 200, np.random.default_rng(seed))
    accounts = {
        name: np.array([(1, i, i % len(equity)) for i in range(len(held))], state.ACCOUNT)
        for name, held in (("firm_accounts", firms), ("household_accounts", savings))
    }
    economy = economy._replace(**accounts)
    economy.firms["deposits"], economy.households["deposits"] = firms, savings
    economy.banks["equity"] = economy.banks["reserves"] = equity
    economy.banks["deposits"], economy.banks["fitness"] = 0, 1 / len(equity)
    settle(economy)
    for name in ("bills", "central_bank_bills", "reserves"):
        economy.public[name] = economy.banks["reserves"].sum()
    return economy


def lend_to_firm(economy, bank, firm, amount, *, rate=0.0, risk=0.0, due=0):
    """The firm keeps none of it: it is spent, and lands with the last household."""
    economy.loans[economy.public["loans"][0]] = (amount, 0, rate, risk, bank, firm, due)
    economy.public["loans"] += 1
    economy.banks["loans"][bank] += amount
    economy.banks["reserves"][bank] -= amount
    economy.firms["debt"][firm] += amount
    economy.households["deposits"][-1] += amount
    settle(economy)


def lend_to_bank(economy, lender, borrower, amount):
    economy.interbank[lender, borrower] += amount
    economy.banks["lent"][lender] += amount
    economy.banks["borrowed"][borrower] += amount
    economy.banks["reserves"][[lender, borrower]] += [-amount, amount]


def buy_bills(economy, amounts):
    economy.banks["bills"] += amounts
    economy.banks["reserves"] -= amounts
    economy.public["reserves"] -= sum(amounts)
    economy.public["central_bank_bills"] -= sum(amounts)


def test_the_stream_is_splitmix64_and_shuffles_fairly():
    public = np.zeros(1, state.PUBLIC)[0]
    assert chance.uniform(public) == (0xE220A8397B1DCDAF >> 11) / 2**53
    assert stats.kstest([chance.uniform(public) for _ in range(5000)], "uniform").pvalue > 0.01
    orders = [chance.shuffled(3, public) for _ in range(3000)]
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("cutoff", [0.01, 0.1, 1.0])
def test_fitness_follows_the_truncated_power_law(cutoff):
    def mass(upto):
        return integrate.quad(lambda x: x**-2.5 * math.exp(-cutoff * x), 1, upto)[0]

    levels = np.array([0.1, 0.5, 0.9, 0.999])
    reached = [mass(x) / mass(np.inf) for x in networks.credit_fitness(levels, 2.5, cutoff)]
    assert_allclose(reached, levels, atol=1e-5)


def test_the_networks_and_opening_books_are_the_papers():
    economy = networks.new_economy(parameters_for(), 1, np.random.default_rng(0))
    accounts = economy.household_accounts
    assert len(accounts) / 1500 == pytest.approx(2 + math.exp(-2), abs=0.1)
    assert len(np.unique(accounts[["depositor", "bank"]])) == len(accounts)
    assert_allclose(np.bincount(accounts["depositor"], accounts["share"]), np.ones(1500))
    groups = [row[row >= 0] for row in (*economy.bank_owners, *economy.firm_owners)]
    assert all(len(set(group)) == len(group) > 0 for group in groups)
    assert len(set(np.concatenate(groups))) == 825
    owners = (economy.bank_owners >= 0).sum(axis=1)
    assert_allclose(owners / owners.sum(), economy.banks["fitness"], atol=0.005)
    assert_allclose(economy.banks["equity"], 700 * owners / owners.sum())
    assert economy.firms["deposits"].mean() == pytest.approx(3, rel=0.02)
    books.require_consistent(economy)


def test_capital_and_value_at_risk_limit_lending():
    economy = economy_of([7, 7])
    bank, rules = economy.banks[0], economy.rules[0]
    bank["loans"], bank["lent"] = 40, 20
    assert prudence.room_to_lend(bank, 1.0, rules) == pytest.approx(100 - 46)
    assert prudence.room_to_lend(bank, 0.3, rules) == pytest.approx(54 / 0.3)
    bank["buffer"] = 0.03
    assert prudence.room_to_lend(bank, 1.0, rules) == pytest.approx(70 - 46)
    bank["mean_return"], bank["return_variance"] = 0.02, (0.12 / stats.norm.ppf(0.99)) ** 2
    assert prudence.room_to_lend(bank, 0.3, rules) == pytest.approx(7 / 0.1 - 60)


def test_a_loss_makes_a_bank_hoard():
    economy = economy_of([10, 10])
    bank, rules = economy.banks[0], economy.rules[0]
    bank["at_risk"], bank["earned"], bank["new_loans"] = 20, -10, 30
    prudence.learn(bank, rules)
    # A return of -0.5 with weight 0.1: the mean is -0.05 and the deviation 0.15.
    at_risk = 0.15 * stats.norm.ppf(0.99) + 0.05
    assert prudence.room_to_lend(bank, 0.3, rules) == pytest.approx(10 / at_risk)
    assert interbank_market.spare_liquidity(economy)[0] == pytest.approx(10 - (3 - 0.005 * 10))


def test_the_liquidity_target_nets_inflows_from_outflows():
    economy = economy_of([30, 0], savings=[100, 0])
    lend_to_firm(economy, 0, 0, 10, rate=0.1, risk=0.2)
    lend_to_firm(economy, 0, 0, 20, rate=0.05, due=1)
    buy_bills(economy, [25, 0])
    economy.banks["expected_loans"], economy.banks["expected_interest"] = 40, 2
    target = (0.005 * 100 + 2 + 40) - (1 + 8 + 1 + 0.005 * 75 + 0.01 * 25)
    assert interbank_market.spare_liquidity(economy)[0] == pytest.approx(75 - 10 - target)


@pytest.mark.parametrize(
    ("leverage", "rate", "markup"),
    [
        # The reservation rates are 1.7%, 6.5%, 10.0% and 12.8%. Bids start at 5.25%.
        (0, 0.0525, -0.15),
        (5.7, 0.0525 * 1.3, 0.15),
        (7.14, 0.1, 0.1 / 0.0525 - 1.15),
        (8, None, 0.1 / 0.0525 - 1),
    ],
)
def test_a_borrower_raises_its_bid_up_to_the_ceiling(leverage, rate, markup):
    economy = economy_of([10, 100], attempts=9)
    economy.banks["loans"][0] = 10 * leverage
    interbank_market.session(economy, np.array([-30.0, 50.0]))
    assert economy.interbank[1, 0] == (30 if rate else 0)
    assert economy.interbank_rates[1, 0] == pytest.approx(rate or 0)
    assert economy.banks["bid_markup"][0] == pytest.approx(markup)


def test_interbank_loans_stop_at_the_lenders_limits_and_are_repaid_with_interest():
    economy = economy_of([10, 0.21, 100], bid_step=0)
    interbank_market.session(economy, np.array([-30.0, 50.0, 4.0]))
    assert_allclose(economy.interbank[:, 0], [0, 0.21 / 0.07 / 0.3, 4])
    interbank_market.close(economy)
    assert_allclose(economy.banks["equity"], [10 - 0.735, 0.21 + 0.525, 100 + 0.21])
    books.require_consistent(economy)


def test_one_attempt_goes_from_lender_to_lender():
    economy = economy_of([10, 100, 100, 100], attempts=1)
    interbank_market.session(economy, np.array([-25.0, 10, 10, 10]))
    assert sorted(economy.interbank[:, 0]) == [0, 5, 10, 10]
    assert economy.banks["offered"].tolist() == [0, 10, 10, 10]


def test_firms_borrow_their_gap_at_the_fair_rate_and_the_safest_first():
    # At a wage of 2, these firms can pay 3 workers at leverages of 2, 0 and 4.
    economy = economy_of([0.42, 0], firms=[2, 9, 1.2 + 1e-12], loss_per_loan=1)
    economy.firms["target"] = 6
    credit_market.plan(economy)
    assert_allclose(economy.firms["demand"], [4, 0, 4.8])
    credit_market.lend(economy, economy.firms["default_probability"].argsort())
    loans = books.outstanding(economy)
    assert loans["firm"].tolist() == [0, 2]
    assert_allclose(loans["held"], [4, 2])
    assert_allclose(loans["rate"], [1.005 / (1 - (1 - 1.005 / 1.1) / math.e) - 1, 0.1])


def test_a_firm_goes_to_more_banks_when_one_has_enough_of_its_risk():
    economy = economy_of([2, 3], firms=[1.2 + 1e-12])
    economy.firms["target"] = 6
    credit_market.plan(economy)
    credit_market.lend(economy, np.arange(1))
    assert_allclose(economy.banks["loans"], 0.05 * np.array([2, 3]) / (1 - 1.005 / 1.1))


def test_interbank_funding_raises_the_cost_of_funds():
    economy = economy_of([1, 1], savings=[75, 0])
    economy.banks["borrowed"], economy.banks["interbank_interest"] = 25, 25 * 0.06
    cost = credit_market.cost_of_funds(economy.banks[0], economy.rules[0])
    assert cost == pytest.approx(0.75 * 0.005 + 0.25 * 0.06)


@pytest.mark.parametrize(("previous", "share"), [(-1, 0.6), (1, 0.6 / (1 + math.exp(-2)))])
def test_firms_switch_towards_fitter_banks(previous, share):
    economy = economy_of([1, 1])
    economy.banks["fitness"] = chances = np.array([0.6, 0.4])
    arguments = (economy.banks, chances, previous, 10.0, economy.public[0])
    chosen = np.array([credit_market.choose_bank(*arguments) for _ in range(10_000)])
    assert (chosen == 0).mean() == pytest.approx(share, abs=0.015)


def test_hiring_has_frictions_and_needs_cash_in_advance():
    economy = economy_of([1, 1], firms=[2000, 1], savings=np.zeros(1000))
    economy.firms["target"] = 4000
    labour_market.hire(economy)
    # 1,000 people each try one of 1,000 vacancies.
    assert economy.firms["workers"].tolist() == pytest.approx([1000 * (1 - 1 / math.e), 0], abs=30)
    economy.firms["target"], economy.households["deposits"] = 20, 1
    labour_market.hire(economy)
    labour_market.produce(economy)
    employed = economy.households["employer"] == 0
    assert employed.sum() == economy.firms["workers"][0] == economy.history["output"][0] / 2 == 10
    assert_allclose(economy.households["budget"], np.where(employed, 0.8 * 0.85 * 2, 0) + 0.2)


def test_a_wage_of_almost_nothing_still_hires():
    economy = economy_of([1, 1], firms=[5], savings=np.zeros(9))
    economy.public["wage"], economy.firms["target"] = 1e-30, 2
    credit_market.plan(economy)
    labour_market.hire(economy)
    assert (economy.firms["demand"][0], economy.firms["workers"][0]) == (0, 1)


def test_the_wage_follows_mean_unemployment():
    economy = economy_of([1, 1], union_memory=2)
    economy.history["unemployment"][:3], economy.public["period"] = [0.9, 0.2, 0.4], 2
    labour_market.bargain(economy)
    assert economy.public["wage"][0] == pytest.approx(2 * (1 - 0.1 * 0.2 - 0.05 * 0.2))


def test_households_buy_the_cheapest_first_and_firms_adapt():
    economy = economy_of([1, 1], firms=[0, 0], savings=[9, 9], firms_seen=1)
    lend_to_firm(economy, 0, 0, 8, rate=0.25)
    firms = economy.firms
    firms["workers"], firms["output"], firms["unsold"], firms["target"] = 2, 4, 4, [4, 40]
    economy.households["budget"] = 3.03, 2.525
    goods_market.set_prices(economy)
    assert_allclose(firms["price"], [1.01 * 1.5, 1.01], rtol=2e-6)
    goods_market.trade(economy, firms["price"].argsort())
    assert_allclose(firms["unsold"], [3, 0], atol=1e-5)
    assert_allclose(firms["target"], [3.6, 6.6])
    assert economy.public["markup"][0] == pytest.approx(0.009)


def test_a_household_sees_a_quarter_of_firms():
    economy = economy_of([1, 1], firms=np.zeros(3), savings=np.ones(20_000))
    economy.firms["unsold"], economy.firms["price"], economy.households["budget"] = 1e6, 1, 1
    goods_market.trade(economy, np.arange(3))
    assert_allclose(economy.firms["deposits"] / 20_000, 0.25 * 0.75 ** np.arange(3), atol=0.01)


@pytest.mark.parametrize(("buffer", "retained"), [(0, 0.95), (0.5, 1)])
def test_a_bank_keeps_its_profit_less_tax_costs_and_if_it_complies_dividends(buffer, retained):
    economy = economy_of([10, 1], firms=[60], savings=[40, 0])
    lend_to_firm(economy, 0, 0, 50)
    buy_bills(economy, [20, 0])
    economy.loans["rate"][0], economy.firms["interest"], economy.banks["buffer"] = 0.1, 5, buffer
    income.pay_interest(economy)
    income.distribute_profits(economy)
    profit = 0.005 * 40 + 5 + 0.01 * 20 - 0.005 * 100
    assert economy.banks["equity"][0] == pytest.approx(10 + 0.85 * retained * profit - 0.002 * 100)
    settle(economy)
    books.require_consistent(economy)


@pytest.mark.parametrize("marked", [False, True])
def test_selling_bills_lowers_their_price_and_marking_them_spreads_the_loss(marked):
    economy = economy_of([50, 50], marked=marked, bill_elasticity=1)
    buy_bills(economy, [50, 50])
    liquidation.cover_shortfalls(economy, np.array([-16.0, 0]))
    # 20 of 100 sell at 0.8.
    assert_allclose(economy.banks["bills"], [30, 50])
    assert_allclose(economy.banks["equity"], [40, 40] if marked else [46, 50])
    books.require_consistent(economy)
    income.issue_bills(economy)
    assert_allclose(economy.banks["equity"], [46, 50])


@pytest.mark.parametrize(("need", "sold"), [(15 * 0.9 * 1.2 / 1.005**2, 20), (1000, 40)])
def test_loans_sell_at_fair_value_less_their_price_impact(need, sold):
    economy = economy_of([100, 100])
    lend_to_firm(economy, 0, 0, 100, rate=0.1, risk=0.1, due=2)
    liquidation.cover_shortfalls(economy, np.array([-need, 0.0]))
    assert economy.loans["sold"][0] == pytest.approx(sold)
    raised = sold * (1 - sold / 80) * 0.9 * 1.2 / 1.005**2
    assert economy.banks["equity"][0] == pytest.approx(100 - sold + raised)
    books.require_consistent(economy)


@pytest.mark.parametrize(("lost", "on_lender", "on_depositors"), [(25, 15, 0), (50, 30, 10)])
def test_depositors_lose_only_after_interbank_lenders(lost, on_lender, on_depositors):
    economy = economy_of([10, 100], savings=[100, 0])
    lend_to_bank(economy, 1, 0, 30)
    lend_to_firm(economy, 0, 0, lost)
    period.cascade(economy)
    assert_allclose(economy.banks["equity"], [0, 100 - on_lender], atol=1e-12)
    assert economy.households["deposits"][0] == pytest.approx(100 - on_depositors)
    assert_allclose(economy.history["losses"][0], [lost, on_lender, 0, 0])
    assert economy.history["defaults"][0].tolist() == [1, 0, 0, 0]
    books.require_consistent(economy)


def test_a_cascade_passes_through_banks_and_deposits_back_to_firms():
    # Firm 2 sinks bank 0, which sinks bank 1. That halves firm 1's 10, and it owes bank 2 8.
    economy = economy_of([5, 5, 50], firms=[0, 10, 0], savings=[0, 10, 0])
    lend_to_bank(economy, 1, 0, 15)
    lend_to_firm(economy, 0, 2, 20)
    lend_to_firm(economy, 2, 1, 8)
    period.cascade(economy)
    assert economy.history["defaults"][0].tolist() == [1, 1, 0, 0]
    assert economy.firms["closed"].tolist() == [0, 1, 1]
    assert_allclose(economy.banks["equity"], [0, 0, 47], atol=1e-12)
    books.require_consistent(economy)


def test_failed_banks_that_owe_each_other_clear_at_the_fixed_point():
    # Bank 0 passes on x = 12 + y, and bank 1 passes on x / 2 - 2, half of it (y) to bank 0.
    economy = economy_of([8, 2, 100], savings=[50, 50, 0])
    for lender, borrower in ((1, 0), (2, 0), (0, 1), (2, 1)):
        lend_to_bank(economy, lender, borrower, 20)
    lend_to_firm(economy, 0, 0, 20)
    period.cascade(economy)
    assert_allclose(economy.interbank[2, :2], [20 - 22 / 3, 20 - 8 / 3])


def test_a_bank_reopens_after_ten_periods_if_its_owners_can_pay():
    economy = economy_of([0, 0], savings=[1, 3, 0, 0])
    economy = economy._replace(bank_owners=np.array([[0, 1], [2, 3]]))
    economy.banks["closed"] = 1
    for _ in range(10):
        defaults.reopen_banks(economy)
    assert economy.banks["closed"].all()
    defaults.reopen_banks(economy)
    assert (economy.banks["closed"] > 0).tolist() == [False, True]
    assert_allclose(economy.banks["equity"], [2 * math.sqrt(2), 0])
    assert economy.households["deposits"].sum() == pytest.approx(4 - 2 * math.sqrt(2))


def test_a_firm_restarts_after_two_periods():
    economy = economy_of([1, 1], savings=[5, 5])
    economy.firms["closed"], closed = 1, []
    for _ in range(3):
        defaults.restart_firms(economy)
        closed.append(economy.firms["closed"][0] > 0)
    assert closed == [True, True, False]
    assert 0.1 <= economy.firms["deposits"][0] <= 1
    assert economy.households["deposits"].sum() + economy.firms["deposits"][0] == pytest.approx(10)
