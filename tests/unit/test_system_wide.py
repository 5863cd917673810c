"""Each channel, constraint and sector alone, on cases small enough to work out on paper."""

import numpy as np
import pytest

import knockon
from knockon.simulation.models.system_wide import SystemWide
from tests.system_wide_cases import bank, build, loan, repo

CHANNELS = ("exposure_loss", "overlapping_portfolios", "funding", "collateral")
# With half of the buffer usable, it acts under 4% and aims for 5%.
DEFENDS = {"leverage_buffer": 0.02}
FINANCIER = bank(1000, 1000, type="other")


def only(*channels, **settings):
    return SystemWide(**{name: name in channels for name in CHANNELS}, **settings)


def run(system, model, **shock):
    result = knockon.simulate(system, model, **shock)
    return result, result.institutions.set_index("id")


def hedge_fund(total_assets, equity, cash=0, **columns):
    return bank(total_assets, equity, cash, type="hedge_fund", **columns)


class TestExposureLoss:
    system = build(
        {"A": bank(cash=5), "B": bank(), "C": bank()}, [loan("B", "A", 8), loan("C", "B", 5)]
    )

    def test_a_breach_of_the_minimum_passes_losses_on(self):
        result, rows = run(self.system, only("exposure_loss"), fail="A")
        assert rows["default_round"].tolist()[:2] == [0, 1]
        assert rows["default_cause"].tolist()[:2] == ["insolvent", "leverage_ratio"]
        assert rows["loss_exposure"].tolist() == [0, 8, 5]
        assert rows["leverage_ratio_after"].tolist()[1:] == pytest.approx([2 / 92, 5 / 95])
        assert not rows.loc["C", "defaulted"]
        cause = result.causes.set_index("id").loc["B"]
        assert (cause["channel"], cause["source"], cause["amount"]) == ("loan", "A", 8)

    def test_what_is_recovered_comes_as_cash(self):
        _, rows = run(self.system, only("exposure_loss", lgd=0.25), fail="A")
        assert rows.loc["B", ["loss", "cash_after", "defaulted"]].tolist() == [2, 6, False]

    @pytest.mark.parametrize("model", [only(), SystemWide(failure="contagion-free")])
    def test_nobody_loses_with_it_off_or_in_resolution(self, model):
        result, rows = run(self.system, model, fail="A")
        assert result.defaults == 1
        assert not rows["contagion_loss"].any()

    def test_lgd_collateral_and_netting_cut_the_loss(self):
        contracts = [
            loan("B", "A", 8, lgd=0.5),
            loan("C", "A", 8, collateral_amount=10, haircut=0.5),
            loan("D", "A", 8, type="derivative", netting_set="n"),
            loan("A", "D", 6, type="derivative", netting_set="n"),
            loan("E", "A", 2, type="equity"),
        ]
        system = build({name: bank(cash=1) for name in "ABCDE"}, contracts)
        _, rows = run(system, only("exposure_loss", lgd=1), fail="A")
        assert rows["loss_exposure"].tolist() == pytest.approx([0, 4, 3, 2, 2])


class TestOverlappingPortfolios:
    system = build(
        {"A": bank(), "B": bank(), "P": bank(type="insurer", equity=50)},
        holdings=[("A", "corporate", 20), ("B", "corporate", 30), ("P", "corporate", 50)],
        market_size=np.nan,
    )

    def test_a_liquidation_lowers_the_price_for_all(self):
        # A sells 20 of a market of 100, so the price falls by 20%, and A gets 0.9 a unit.
        result, rows = run(self.system, only("overlapping_portfolios"), fail="A")
        assert result.prices["corporate"].tolist() == pytest.approx([1, 0.8])
        assert rows["loss_fire_sale"].tolist() == pytest.approx([2, 6, 10])
        assert rows.loc["A", "cash_after"] == pytest.approx(18)
        assert result.history["sold"].tolist() == pytest.approx([0, 0.2])

    def test_without_passive_holders_the_market_is_thinner(self):
        # A's 20 is 40% of 50. B loses 12 and fails, and its 30 takes the price to zero.
        result, rows = run(self.system, only("overlapping_portfolios"), fail="A", where="type=bank")
        assert result.prices["corporate"].tolist() == pytest.approx([1, 0.6, 0])
        assert rows.loc["B", "loss_fire_sale"] == pytest.approx(12 + 30 * 0.3)

    @pytest.mark.parametrize(
        ("form", "price"),
        [("exponential", 0.95**4), (lambda sold, impact: 1 - impact * np.sqrt(sold / 0.05), 0.9)],
    )
    def test_other_forms_of_price_impact(self, form, price):
        result, _ = run(self.system, SystemWide(impact_form=form), fail="A", prices={"other": 0.1})
        assert result.prices["corporate"].tolist() == pytest.approx([1, price])
        assert result.prices["other"].tolist() == pytest.approx([0.9, 0.9])
        batch = knockon.monte_carlo(self.system, SystemWide(impact_form=form), fail="A")
        assert batch.draws["loss"].item() == pytest.approx(result.institutions["loss"].sum())

    def test_with_it_off_sales_move_no_price(self):
        result, rows = run(self.system, only(), fail="A")
        assert (result.prices == 1).all(axis=None)
        assert rows.loc["A", "cash_after"] == 20


class TestFunding:
    system = build(
        {"A": bank(), "B": bank(cash=4), "C": bank(cash=1)},
        [loan("A", "B", 20), loan("B", "C", 10)],
        [("B", "government", 30), ("C", "corporate", 3)],
    )

    def test_a_withdrawal_runs_down_the_chain(self):
        # B pays 4 in cash, calls in 10 and sells 6. C has 1 and can raise 3, so it fails owing 9.
        # With no exposure loss, B is still paid in full.
        result, rows = run(self.system, only("funding"), fail="A")
        assert rows.loc["A", "cash_after"] == pytest.approx(20)
        assert rows.loc["B", ["total_assets_after", "cash_after"]].tolist() == pytest.approx(
            [80, 0]
        )
        assert result.history["sold"].iloc[-1] == pytest.approx((6 + 3) / 33)
        assert rows.loc["C", ["default_cause", "default_round"]].tolist() == ["illiquid", 2]
        cause = result.causes.set_index("id").loc["C"]
        assert (cause["channel"], cause["source"], cause["amount"]) == (
            "funding",
            "B",
            pytest.approx(9),
        )

    def test_with_it_off_borrowers_refinance(self):
        result, rows = run(self.system, only(), fail="A")
        assert result.defaults == 1
        assert rows["cash_after"].tolist() == [20, 4, 1]

    @pytest.mark.parametrize("owed", [5, 0.001])
    def test_a_circle_of_debts_nets_out_but_raises_no_cash(self, owed):
        # B and C call in their loans to each other, and only then does B sell its bonds.
        contracts = [loan("A", "B", owed), loan("B", "C", 20), loan("C", "B", 20)]
        institutions = {name: bank() for name in "ABC"}
        _, rows = run(build(institutions, contracts), only("funding"), fail="A")
        assert rows.loc["B", "default_cause"] == "illiquid"
        system = build(institutions, contracts, [("B", "other", 5)])
        result, rows = run(system, only("funding"), fail="A")
        assert result.defaults == 1
        assert result.rounds < 100
        assert rows["total_assets_after"].tolist()[1:] == pytest.approx([80 - owed, 80])

    @pytest.mark.parametrize(
        ("terms", "called"),
        [({"maturity": "1W"}, 20), ({"maturity": "3M"}, 0), ({"type": "bond"}, 0)],
    )
    def test_term_debt_cannot_be_withdrawn(self, terms, called):
        system = build({"A": bank(), "B": bank(cash=30)}, [loan("A", "B", 20, **terms)])
        assert run(system, only("funding"), fail="A")[1].loc["A", "cash_after"] == called

    @pytest.mark.parametrize(
        "order",
        [
            "government, interbank",
            ["securities", "all"],
            lambda who: "government" if who["id"] == "B" else "all",
        ],
    )
    def test_another_pecking_order_spares_the_borrower(self, order):
        result, _ = run(self.system, only("funding", payment_order=order), fail="A")
        assert result.defaults == 1
        assert result.history["sold"].iloc[-1] == pytest.approx(16 / 33)


class TestCollateral:
    """H borrows 45 against 50 of its corporate bonds, at a haircut of 10%."""

    def system(self, bonds=50, equities=0, cash=0, matched=False):
        contracts = [repo("B", "H", 45, "corporate", 0.1)]
        contracts += [repo("F", "B", 45, "corporate", 0.1)] * matched
        holdings = [("H", "corporate", bonds), ("H", "equity", equities)]
        institutions = {"H": hedge_fund(100, 55, cash), "B": bank(), "F": FINANCIER}
        return build(institutions, contracts, holdings)

    def test_a_call_is_met_in_kind_then_in_cash_then_by_selling(self):
        # At 0.8 the collateral secures 36. Of the call of 9, five spare bonds meet 3.6 and cash 2.
        system = self.system(bonds=55, equities=20, cash=2)
        result, rows = run(system, only("collateral"), prices={"corporate": 0.2})
        assert result.history["sold"].iloc[-1] == pytest.approx(3.4 / 75)
        assert rows.loc["H", "cash_after"] == pytest.approx(5.4)
        assert result.defaults == 0
        assert run(system, only(), prices={"corporate": 0.2})[0].history["sold"].tolist() == [0]

    def test_haircuts_that_rise_make_the_call_larger(self):
        # The haircut becomes 0.1 + 0.5 * 0.2, so the collateral secures 32.
        model = only("collateral", haircut_rise=0.5)
        result, _ = run(self.system(equities=20), model, prices={"corporate": 0.2})
        assert result.history["sold"].iloc[-1] == pytest.approx(13 / 70)

    def test_a_matched_book_passes_collateral_through(self):
        # B has no cash and nothing to sell, so it would fail if it had to meet its call alone.
        system = self.system(bonds=55, cash=10, matched=True)
        result, rows = run(system, only("collateral"), prices={"corporate": 0.2})
        assert (result.defaults, result.rounds) == (0, 0)
        assert rows.loc["B", ["total_assets_after", "cash_after"]].tolist() == [100, 0]

    def test_the_lender_seizes_the_collateral_and_sells_it(self):
        # H misses its call. B gets bonds worth 40 for 45, and selling 5% of the market takes
        # their price from 0.8 to 0.76.
        model = only("collateral", "exposure_loss", "overlapping_portfolios")
        result, rows = run(self.system(), model, prices={"corporate": 0.2})
        assert rows.loc["H", ["default_cause", "default_round"]].tolist() == ["illiquid", 0]
        assert rows.loc["B", ["loss_collateral", "loss_fire_sale"]].tolist() == pytest.approx(
            [5, 1]
        )
        assert rows.loc["B", "cash_after"] == pytest.approx(39)
        causes = result.causes.set_index("channel")
        assert causes.loc["margin_call", ["source", "amount"]].tolist() == ["B", pytest.approx(9)]

    @pytest.mark.parametrize("own_bonds", [0, 40])
    def test_a_matched_book_unwinds_with_the_reverse_repo(self, own_bonds):
        # B needs to shed 100 - 3.5 / 0.05 = 30. H repays that from cash, and B must then repay F,
        # even if it has bonds of its own that could secure the repo.
        institutions = {
            "H": hedge_fund(100, 55, 40),
            "B": bank(100, 3.5, **DEFENDS),
            "F": FINANCIER,
        }
        contracts = [repo("B", "H", 45, "corporate", 0.1), repo("F", "B", 45, "corporate", 0.1)]
        holdings = [("H", "corporate", 50), ("B", "corporate", own_bonds)]
        _, rows = run(build(institutions, contracts, holdings), SystemWide())
        assert rows["cash_after"].tolist() == pytest.approx([10, 0, 30])
        assert rows.loc["B", "leverage_ratio_after"] == pytest.approx(0.05)

    def test_repaying_a_repo_frees_collateral_to_repay_the_rest(self):
        result, rows = run(self.system(bonds=60), only("funding", "collateral"), fail="B")
        assert not rows.loc["H", "defaulted"]
        assert rows.loc["B", "cash_after"] == pytest.approx(45)
        assert result.history["sold"].iloc[-1] == pytest.approx(45 / 60)

    def test_collateral_comes_back_when_the_price_recovers(self):
        # X's sale lifts the price from 0.8 to 1, so H gets back the 9 of cash that it had posted,
        # and can use it when B withdraws. Without it, H has nothing to start repaying with.
        institutions = {"H": hedge_fund(100, 55, 9), "B": bank(), "X": bank()}
        contracts = [repo("B", "H", 45, "corporate", 0.1), loan("X", "B", 4)]
        system = build(institutions, contracts, [("H", "corporate", 50), ("X", "corporate", 1)])
        shock = {"fail": "X", "prices": {"corporate": 0.2}}
        rising = SystemWide(impact_form=lambda sold, _: np.where(sold > 0, 1.25, 1))
        _, rows = run(system, rising, **shock)
        assert rows.loc["H", ["defaulted", "cash_after"]].tolist() == [False, pytest.approx(5)]
        _, rows = run(system, SystemWide(price_impact=0), **shock)
        assert rows.loc["H", "default_cause"] == "illiquid"


class TestVariationMargin:
    def system(self, cash, bonds=0):
        swap = loan("A", "B", 1, type="derivative", underlying="equity", delta=-20)
        return build({"A": bank(), "B": bank(cash=cash)}, [swap], [("B", "government", bonds)])

    def test_the_loser_pays_in_cash_and_sells_for_the_rest(self):
        result, rows = run(self.system(1, bonds=10), only("collateral"), prices={"equity": 0.2})
        assert rows["loss_derivatives"].tolist() == pytest.approx([-4, 4])
        assert rows["cash_after"].tolist() == pytest.approx([4, 0])
        assert result.history["sold"].iloc[-1] == pytest.approx(0.3)

    def test_one_that_cannot_pay_fails_and_the_gain_is_lost(self):
        result, rows = run(self.system(1), SystemWide(), prices={"equity": 0.2})
        assert rows.loc["B", "default_cause"] == "illiquid"
        assert rows.loc["A", "loss_exposure"] == pytest.approx(1 + 3)
        assert set(result.causes["channel"] + " " + result.causes["source"]) == {
            "variation_margin equity",
            "margin_call A",
        }

    def test_with_it_off_the_loss_needs_no_cash(self):
        result, rows = run(
            self.system(1), SystemWide(variation_margin=False), prices={"equity": 0.2}
        )
        assert result.defaults == 0
        assert rows.loc["B", ["loss", "cash_after"]].tolist() == pytest.approx([4, 1])


class TestConstraints:
    def test_leverage_takes_cash_then_loans_then_securities(self):
        # After losing 1.2, A must shed 98.8 - 3.8 / 0.05 = 22.8: cash 5, the loan 10, bonds 7.8.
        institutions = {"A": bank(100, 5, 5, **DEFENDS), "B": bank(cash=50)}
        system = build(institutions, [loan("A", "B", 10)], [("A", "government", 20)])
        result, rows = run(system, only("funding"), shocks={"A": 1.2})
        assert rows.loc[
            "A", ["total_assets_after", "leverage_ratio_after"]
        ].tolist() == pytest.approx([76, 0.05])
        assert rows["cash_after"].tolist() == pytest.approx([0, 40])
        assert result.history["sold"].iloc[-1] == pytest.approx(7.8 / 20)
        for calm in ({"usability": 0.75}, {"leverage_constraint": False}):
            assert run(system, only("funding", **calm), shocks={"A": 1.2})[0].rounds == 0

    def test_shrinking_can_leave_nothing_for_a_withdrawal_unless_the_lcr_is_kept(self):
        # A needs to shed 30 and has only 20 of cash, at an LCR of 100%. C's failure brings down
        # L, which then calls in its loan of 1 to A.
        institutions = {"A": bank(100, 3.5, 20, lcr=1, **DEFENDS), "L": bank(), "C": bank()}
        system = build(institutions, [loan("L", "A", 1), loan("L", "C", 9)])
        _, rows = run(system, SystemWide(), fail="C")
        assert rows.loc["A", "default_cause"] == "illiquid"
        assert rows.loc["A", "cash_after"] == pytest.approx(0)
        _, rows = run(system, SystemWide(keep_lcr=True), fail="C")
        assert not rows.loc["A", "defaulted"]
        # It shrinks in steps, as its outflows fall, until it is back above its buffer.
        assert 0.04 <= rows.loc["A", "leverage_ratio_after"] < 0.05
        assert rows.loc["A", "lcr_after"] >= 0.55

    @pytest.mark.parametrize(("hold_cash", "cash"), [(False, 0), (True, 9.65 / 2)])
    def test_holding_cash_cuts_what_is_repaid_and_not_what_is_sold(self, hold_cash, cash):
        # It would shed 30, but has 10 in cash and 10 in bonds. Net outflows are 9.65, and the
        # LCR buffer is half of that.
        columns = {"lcr": 10 / 9.65, "deposits": 0, **DEFENDS}
        system = build({"A": bank(100, 3.5, 10, **columns)}, holdings=[("A", "corporate", 10)])
        result, rows = run(system, SystemWide(hold_cash=hold_cash, price_impact=0))
        assert result.sales["amount"].sum() == pytest.approx(10)
        found = rows.loc["A", ["cash_after", "total_assets_after"]].tolist()
        assert found == pytest.approx([cash, 80 + cash])

    def test_securities_with_the_least_price_impact_go_first(self):
        system = build(
            {"A": bank(100, 3.5, **DEFENDS)}, holdings=[("A", "equity", 40), ("A", "other", 40)]
        )
        system.assets["price_impact"] = [0, 0, 0.002, 0.001]
        prices = run(system, SystemWide())[0].prices.iloc[-1]
        assert prices[["equity", "other"]].tolist() == pytest.approx([1, 1 - 0.001 * 0.03 / 0.05])

    def test_the_cet1_ratio_sheds_the_highest_risk_weights(self):
        # The buffer is 2.5 + 0.5 + 2 = 5%, so it acts under 7% and aims for 8%. RWA must fall
        # from 60 to 50: corporate bonds give 4, and 8 of equities at 0.75 the other 6.
        buffers = {"countercyclical_buffer": 0.005, "gsib_buffer": 0.01, "osii_buffer": 0.02}
        holdings = [("A", "government", 10), ("A", "corporate", 4), ("A", "equity", 26)]
        system = build({"A": bank(cet1=4, rwa=60, **buffers)}, holdings=holdings)
        _, rows = run(system, only())
        assert rows.loc["A", ["cash_after", "cet1_ratio_after"]].tolist() == pytest.approx(
            [12, 0.08]
        )
        assert run(system, only(cet1_constraint=False))[0].rounds == 0
        assert run(system, only(), shocks={"A": 1.4})[1].loc["A", "default_cause"] == "cet1_ratio"

    def test_the_lcr_turns_other_assets_into_cash(self):
        # Liquid assets of 24 at an LCR of 120% mean net outflows of 20. After the fall they are
        # 18, and the target of 105% needs 21.
        holdings = [("A", "government", 20), ("A", "corporate", 20)]
        system = build({"A": bank(equity=20, cash=4, lcr=1.2)}, holdings=holdings)
        shock = {"prices": {"government": 0.3}}
        _, rows = run(system, only(usability=0), **shock)
        assert rows.loc["A", ["cash_after", "lcr_after"]].tolist() == pytest.approx([7, 1.05])
        for calm in (only(), only(usability=0, lcr_usability=0.2), only(lcr_constraint=False)):
            assert run(system, calm, **shock)[1].loc["A", "lcr_after"] == pytest.approx(0.9)

    def test_cash_raised_for_the_cet1_ratio_counts_towards_leverage(self):
        # RWA must fall from 70 to 3.5 / 0.0675, which sells 18.1 of corporate bonds. Leverage
        # needs 30 in all, so only the rest comes from the loan.
        institutions = {"A": bank(100, 3.5, cet1=3.5, rwa=70, **DEFENDS), "B": bank(cash=50)}
        system = build(institutions, [loan("A", "B", 20)], [("A", "corporate", 30)])
        _, rows = run(system, only("funding"))
        assert rows.loc["B", "cash_after"] == pytest.approx(50 - (30 - (70 - 3.5 / 0.0675)))

    def test_larger_buffers_come_with_more_capital(self):
        system = build(
            {"A": bank(cash=1, cet1=8, tier1=9, rwa=50, combined_buffer=0.04, **DEFENDS)}
        )
        for settings, extra in (({"cet1_buffer_size": 3}, 4), ({"leverage_buffer_size": 2.5}, 3)):
            row = run(system, SystemWide(**settings))[1].loc["A"]
            assert row["equity_before"] == pytest.approx(10 + extra)
            assert row["cet1_ratio_after"] == pytest.approx((8 + extra) / 50)
            assert row["leverage_ratio_after"] == pytest.approx((9 + extra) / 100)

    def test_an_adverse_scenario_sets_both_ratios(self):
        before = {"cet1": 8, "tier1": 9, "rwa": 50, "leverage_exposure": 110}
        after = {"cet1": 6, "tier1": 6.5, "rwa": 60, "leverage_exposure": 110, "loss": 2}
        system = build(
            {"A": bank(cash=1, **before, **{f"adverse_{k}": v for k, v in after.items()})}
        )
        row = run(system, SystemWide(), losses="adverse_loss")[1].loc["A"]
        assert row[["cet1_ratio_after", "leverage_ratio_after"]].tolist() == pytest.approx(
            [0.1, 6.5 / 110]
        )


class TestFunds:
    def fund(self, bonds=60, equities=38):
        return build(
            {"F": bank(100, 100, 2, type="investment_fund")},
            holdings=[("F", "corporate", bonds), ("F", "equity", equities)],
        )

    def test_investors_redeem_in_proportion_to_the_fall_in_nav(self):
        # NAV is 0.88, so 0.12 / 0.88 of the shares go, for 12: cash 2, and 10 of the 86 left.
        result, rows = run(self.fund(), only(), prices={"corporate": 0.2})
        columns = ["nav_after", "redeemed_after", "total_assets_after", "loss"]
        assert rows.loc["F", columns].tolist() == pytest.approx([0.88, 12, 76, 12])
        assert result.history["sold"].iloc[-1] == pytest.approx(10 / 86)
        assert (
            run(self.fund(), only(investment_funds=False), prices={"corporate": 0.2})[0].rounds == 0
        )

    def test_redemptions_stop_at_the_shares_outstanding(self):
        _, rows = run(self.fund(), only(), prices={"corporate": 0.9, "equity": 0.9})
        assert rows.loc["F", ["redeemed_after", "total_assets_after"]].tolist() == pytest.approx(
            [11.8, 0]
        )
        assert not rows.loc["F", "defaulted"]

    def test_sales_and_redemptions_feed_each_other(self):
        result, rows = run(self.fund(), SystemWide(), prices={"corporate": 0.2})
        nav, cash, left = rows.loc["F", ["nav_after", "cash_after", "total_assets_after"]]
        assert result.rounds > 2
        assert nav < 0.88
        assert left / nav == pytest.approx(100 * (1 - (1 - nav) / nav), rel=1e-6)
        assert cash == pytest.approx(0, abs=1e-4)

    def test_a_fund_with_too_little_to_sell_fails(self):
        _, rows = run(self.fund(5, 0), only(), shocks={"F": 20})
        assert rows.loc["F", "default_cause"] == "illiquid"

    @pytest.mark.parametrize(
        ("columns", "equity", "target"), [({"leverage_target": 0.4}, 30, 0.4), ({}, 15.5, 0.17)]
    )
    def test_a_hedge_fund_returns_to_its_target(self, columns, equity, target):
        # Equities have a haircut of 15%, so without a target of its own it acts under 16%.
        system = build({"H": hedge_fund(100, equity, **columns)}, holdings=[("H", "equity", 100)])
        _, rows = run(system, only())
        assert rows.loc["H", "leverage_ratio_after"] == pytest.approx(target)
        assert run(system, only(hedge_funds=False))[0].rounds == 0

    def test_a_sector_that_is_off_never_defaults(self):
        result, _ = run(TestExposureLoss.system, SystemWide(banks=False), fail="A")
        assert result.defaults == 0
        assert any("never act or default" in note for note in result.notes)
