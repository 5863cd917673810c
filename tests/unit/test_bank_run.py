import numpy as np
import pandas as pd
import pytest

import knockon
from knockon import BankRun


def system(contracts=None, **columns):
    """Synthetic. A pays 10 from cash, 20 from what is for sale, 24 from the 30 that it holds to
    maturity, and 30 from loans. B has the same assets, but half the deposits and more equity."""
    banks = {"id": ["A", "B"], "type": "bank", "total_assets": 100.0, "equity": [4.0, 8.0]}
    banks |= {"cash": 10.0, "runnable_deposits": [60.0, 30.0], "cet1": 7.0, "rwa": 40.0}
    tables = {
        "institutions": banks | {"unrealised_loss_htm": 6.0, "unrealised_loss_afs": 3.0} | columns,
        "holdings": {
            "holder": list("AAABBB"),
            "asset": list("shl") * 2,
            "amount": [20, 30, 30] * 2,
        },
        "assets": {"id": list("shl"), "asset_class": ["bonds", "bonds", "loans"], "duration": 5}
        | {"accounting": ["afs", "htm", None], "market": ["bonds", "bonds", None]},
    } | ({"contracts": contracts} if contracts else {})
    return knockon.read({name: pd.DataFrame(table) for name, table in tables.items()})


def run(data, model, **options):
    return knockon.simulate(data, model, **options).institutions.set_index("id")


def test_a_bank_sells_in_order_and_realises_only_what_equity_has_not_borne():
    rows = run(system(), BankRun(run_share={"A": 0.7, "B": 1}))
    assert rows[["outflow", "sold", "loss"]].values.tolist() == [[42, 32, 3], [30, 20, 0]]
    assert not rows["defaulted"].any()
    assert "baseline_loss" not in rows


def test_the_share_may_be_a_column():
    assert run(system(flighty=[0.1, 0.2]), BankRun("flighty"))["outflow"].tolist() == [6, 6]


def test_why_tells_the_outflow_then_the_sales_then_the_loss():
    result = knockon.simulate(system(), BankRun(run_share=1))
    assert result.institutions["default_cause"][0] == "run_losses"
    story = result.causes.fillna({"source": ""})[["channel", "source", "amount", "share"]]
    assert story.round(9).values.tolist() == [
        ["run", "", 60, 1],
        ["cash", "", 10, round(1 / 6, 9)],
        ["sold_marked", "s", 20, round(1 / 3, 9)],
        ["sold_to_maturity", "h", 24, 0.4],
        ["sold_loans", "l", 6, 0.1],
        ["realised", "h", 6, 1],
    ]
    assert result.description.channels["run"].kind == "demand"


def test_a_rate_shock_is_borne_once_whether_or_not_the_asset_is_sold():
    # Everything loses 5%: 1 at once, then 1.5 and the reported 6, then 1.5 on all of the loans.
    a = run(system(runnable_deposits=80.0, equity=15.0), BankRun(1), rate_shock=0.01).loc["A"]
    assert a[["shock_loss", "loss_realised", "equity_after"]].tolist() == pytest.approx([1, 9, 5])


def test_a_sale_brings_the_loss_into_the_capital_of_a_bank_that_opts_out():
    a = run(system(aoci_opt_out=True), BankRun(0.5)).loc["A"]
    assert a[["equity_after", "cet1_ratio_after"]].tolist() == pytest.approx([4, (7 - 3) / 40])
    assert run(system(), BankRun(0.5)).loc["A", "cet1_ratio_after"] == pytest.approx(7 / 40)
    # With CET1 as its equity, that is the loss; and the two ways of counting agree.
    data = system(aoci_opt_out=True, equity=7.0, book_equity=4.0)
    own = run(data, BankRun(0.5)).loc["A"]
    assert own[["loss", "cet1_ratio_after"]].tolist() == pytest.approx([3, a["cet1_ratio_after"]])


def test_that_loss_can_take_a_bank_to_its_minimum():
    # Its headroom is 7 - 1.8: 3 from the first 20 sold, and 2.2 from a further 8.8.
    data = system(aoci_opt_out=True)
    scores = knockon.score(data, "run-risk", fails_at="minimum")
    assert scores["run_risk_breaking_outflow"][0] == pytest.approx(38.8)
    for share, fails in ((38.7 / 60, False), (38.9 / 60, True)):
        assert run(data, BankRun(share), fails_at="minimum").loc["A", "defaulted"] == fails


def test_an_illiquid_bank_brings_down_its_lender():
    loan = {"lender": ["B"], "borrower": "A", "type": "loan", "amount": 9.0}
    data = system(loan, equity=[7.0, 8.0], runnable_deposits=[86.0, 0.0], total_assets=[110, 100])
    rows = run(data, BankRun(1))
    assert rows["default_cause"].tolist() == ["illiquid", "contagion"]
    assert rows[["default_round", "unpaid", "loss_credit"]].values.tolist() == [
        [0, 2, 0],
        [1, 0, 9],
    ]
    assert run(data, BankRun(1, recovery=0.5)).loc["B", "loss"] == 4.5


@pytest.mark.parametrize(("facility", "drawn", "sold"), [("par", 50, 0), ("market", 44, 6)])
def test_a_facility_lends_so_that_securities_are_not_sold(facility, drawn, sold):
    result = knockon.simulate(system(), BankRun(1, facility=facility))
    a = result.institutions.iloc[0]
    assert a[["facility_drawn", "sold", "loss", "defaulted"]].tolist() == [drawn, sold, 0, False]
    assert any(f"2 draw {drawn + 20} from the central bank" in note for note in result.notes)


def test_withdrawals_follow_marked_to_market_capital():
    # B has 8 - 6 over 100, half of the safe ratio; A has none.
    assert run(system(), BankRun(0, safe_ratio=0.04))["outflow"].tolist() == pytest.approx([60, 15])


def test_a_panic_reaches_a_bank_as_far_as_it_looks_like_the_one_that_failed():
    data = system(unrealised_loss_htm=[6.0, 3.0])
    assert run(data, BankRun({"A": 1, "B": 0}, panic=0.8)).loc["B", "outflow"] == pytest.approx(6)
    twins = system(equity=4.0, runnable_deposits=60.0)
    causes = knockon.simulate(twins, BankRun({"A": 1, "B": 0}, panic=1)).causes
    assert causes[causes["id"] == "B"].iloc[0].tolist() == ["B", "panic", "A", 60, 1]


def test_sales_lower_the_price_for_every_holder():
    # A raises 5 in a market of 100, where the price is 1 - sold / 100: p = 1 - 5 / p / 100.
    model = BankRun({"A": 0.25, "B": 0}, price_impact=0.05, impact_form="linear")
    result, price = knockon.simulate(system(), model), (1 + np.sqrt(0.8)) / 2
    assert result.prices.iloc[-1].tolist() == pytest.approx([price, price, 1])
    assert result.institutions["loss_fire_sale"].tolist() == pytest.approx([20 * (1 - price)] * 2)
    assert result.sales.to_numpy().tolist() == [["A", "s", pytest.approx(5 / price)]]


def test_the_score_and_the_smallest_run():
    scores = knockon.score(system(), "run-risk")
    assert scores["score"].tolist() == [1.5, 0]
    assert scores["run_risk_breaking_outflow"].fillna(-1).tolist() == pytest.approx([46, -1])


def test_the_smallest_run_is_where_the_model_fails_each_bank():
    draw, size = np.random.default_rng(0), 200
    ids = [f"B{number}" for number in range(size)]
    banks = {"id": ids, "type": "bank", "total_assets": 100.0, "equity": draw.uniform(1, 9, size)}
    banks |= {"cash": 5.0, "runnable_deposits": draw.uniform(20, 90, size)}
    banks |= {"unrealised_loss_htm": draw.uniform(-1, 4, size)}
    held = {"holder": ids * 3, "asset": np.repeat(list("shl"), size)}
    tables = {"institutions": banks, "holdings": held | {"amount": draw.uniform(5, 30, 3 * size)}}
    data = knockon.read(
        {k: pd.DataFrame(v) for k, v in tables.items()} | {"assets": system().assets}
    )
    scores = knockon.score(data, "run-risk", rate_shock=0.02)
    assert set(scores["run_risk_cause"].dropna()) == {"run_losses", "illiquid", "no_cushion"}
    least = scores.set_index("id")["run_risk_breaking_share"]
    for step, expected in ((1e-6, least.notna()), (-1e-6, least == 0)):
        shares = (least + step).fillna(1).clip(0, 1).to_dict()
        assert run(data, BankRun(shares), rate_shock=0.02)["defaulted"].tolist() == list(expected)


def test_a_reverse_test_scales_the_run():
    found = knockon.reverse_stress(system(), BankRun(0.1), count=1)
    assert found.multiple == pytest.approx(46 / 6, abs=0.001)


def test_without_deposits_there_is_no_run():
    with pytest.raises(knockon.InputError, match="needs the column runnable_deposits"):
        run(system(runnable_deposits=np.nan), "bank-run")
    with pytest.raises(knockon.InputError, match="runnable_deposits of B cannot be used"):
        run(system(runnable_deposits=["3", "most"]), "bank-run")
