from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import knockon
from knockon.api import plans
from knockon.simulation.core.case import prepare
from knockon.simulation.core.model import MODELS
from tests.systems import banks, chain, loans, random_tables, with_holdings


def shock_losses(**options):
    system = knockon.read(with_holdings(chain()))
    return knockon.simulate(system, **options).institutions["shock_loss"].tolist()


STANDARD = [n for n in MODELS if issubclass(MODELS[n], knockon.ValuationModel | knockon.FireSale)]


def test_ids_may_be_numbers_wherever_they_are_keys():
    system = knockon.read(
        {
            "institutions": banks(A=(100, 10), B=(80, 8)).assign(id=[1, 2]),
            "contracts": loans((2, 1, 30)),
            "holdings": pd.DataFrame({"holder": [2], "asset": [7], "amount": [10]}),
        }
    )
    model = knockon.Furfine(recovery={np.int64(1): 0.9})
    rows = knockon.simulate(system, model, groups={1: 0.2}, prices={7: 0.1}).institutions
    assert rows["loss"].tolist() == pytest.approx([20, 1 + 3])
    with pytest.raises(knockon.InputError, match="7 is given twice"):
        knockon.simulate(system, prices={7: 0.1, "7": 0.2})


def test_shocks_by_group_and_price_add_up():
    # External assets are 100, 50, 40 and 10; each holding is a tenth of 100, 80, 60 and 10.
    assert shock_losses(groups={"country=DE": 0.1, "type=bank": 0.01}) == pytest.approx(
        [11, 5.5, 0.4, 0.1]
    )
    prices = {"government": 0.5, "equity": 0.9, "share": 0.1}
    assert shock_losses(prices=prices, fail="D") == pytest.approx([6, 4.8, 3.6, 10])


def test_a_scenario_file_is_the_same_as_options_and_yields_to_them(tmp_path):
    (tmp_path / "losses.csv").write_text("id,loss\nC,3\n")
    (tmp_path / "s.toml").write_text(
        'model = "furfine"\nfail = ["A"]\nshocks = "losses.csv"\nfraction = 0\n'
        '[settings]\nrecovery = 0.4\n[groups]\n"country=NA" = 0.05\n[prices]\nbund = 0.1\n'
    )
    system = knockon.read(with_holdings(chain()))
    filed = knockon.simulate(system, scenario=tmp_path / "s.toml")
    options = {
        "fail": "A",
        "shocks": {"C": 3},
        "groups": {"country=NA": 0.05},
        "prices": {"bund": 0.1},
    }
    assert filed.institutions.equals(
        knockon.simulate(system, knockon.Furfine(0.4), **options).institutions
    )
    changed = knockon.simulate(system, knockon.Furfine(0.9), scenario=tmp_path / "s.toml", fail="B")
    assert (changed.parameters["recovery"], changed.parameters["shock"]["fail"]) == (0.9, ["B"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('fial = ["A"]\nfraction = "5%"', r"(?s)Did you mean 'fail'.*fraction must .*'5%'"),
        ("fail = [A]", "line 1"),
        ("[prices]\nbond = 0.1", "Unknown asset or asset class 'bond'"),
        ("[prices]\nbund = 10", "from 0 to 1"),
        ('[groups]\n"country=XX" = 0.1', "Unknown country"),
        ("correlation = 0.5", "needs a volatility"),
        ('volatility = "sigma"', "Unknown numeric column 'sigma'"),
        ('model = "merton"', "needs asset_volatility"),
        ("buffers = true", "first run `knockon buffers`"),
    ],
)
def test_a_bad_scenario_is_explained(tmp_path, content, message):
    (tmp_path / "s.toml").write_text(content)
    with pytest.raises(knockon.InputError, match=message):
        shock_losses(scenario=tmp_path / "s.toml")


def test_random_returns_have_the_mean_volatility_and_correlation_asked_for():
    system = knockon.read({"institutions": banks(A=(100, 9), B=(50, 9)).assign(s=[0.1, 0.3])})
    hit = prepare(system, plans.plan(system, {"volatility": "s", "correlation": 0.6})).hit
    gross = 1 - hit.draws(seed=1, count=200_000) / [100, 50]
    assert gross.mean(axis=0) == pytest.approx([1, 1], abs=0.003)
    assert np.log(gross).std(axis=0) == pytest.approx([0.1, 0.3], rel=0.01)
    assert np.corrcoef(np.log(gross).T)[0, 1] == pytest.approx(0.6, abs=0.01)


def test_buffers_replace_outside_debt_with_equity():
    tables = chain()
    tables["institutions"]["buffer_amount"] = [None, 25, None, None]
    rows = knockon.simulate(knockon.read(tables), "furfine", fail="A", buffers=True).institutions
    assert rows["equity_after"].tolist() == [-90, 3, 15, 1]


def test_a_default_is_explained_by_the_losses_that_came_before_it():
    # C falls in round 1, to A. B's default in round 1 costs it more, but only afterwards.
    tables = with_holdings({"institutions": banks(A=(100, 10), B=(100, 10), C=(100, 10))})
    tables["contracts"] = loans(("B", "A", 30), ("C", "A", 5), ("C", "A", 3, "repo"), ("C", "B", 7))
    result = knockon.simulate(knockon.read(tables), "furfine", fail="A", prices={"bund": 0.2})
    causes = result.causes.set_index("id").fillna("").loc["C"]
    assert causes.to_numpy().tolist() == [
        ["loan", "A", 5, 0.5],
        ["repo", "A", 3, 0.3],
        ["price_fall", "bund", 2, 0.2],
    ]
    parts = ["shock_loss", "first_round_loss", "later_loss"]
    assert result.institutions[parts].iloc[2].tolist() == [2, 8, 7]
    assert result.history["contagion_loss"].tolist() == [0, 38, 45]


@given(st.integers(0, 999), st.sampled_from(STANDARD))
def test_every_model_accounts_for_its_losses_on_ragged_systems(seed, name):
    """Few contracts, so some only lend, only borrow or stand alone; one starts insolvent."""
    tables = with_holdings(random_tables(seed, contracts=10, layers=("loan", "bond", "equity")))
    tables["institutions"]["asset_volatility"] = 0.05
    tables["institutions"].loc[0, "equity"] = -0.1
    system, options = knockon.read(tables), {"fail": "B1", "prices": {"bund": 0.1}}
    result = knockon.simulate(system, name, **options)
    rows = result.institutions.set_index("id")
    np.testing.assert_allclose(
        rows["equity_before"] - rows["loss"], rows["equity_after"], atol=1e-9
    )
    assert result.history["contagion_loss"].iloc[-1] == pytest.approx(rows["contagion_loss"].sum())
    own = "baseline" if knockon.simulate(system, name).institutions["defaulted"][1] else "shock"
    assert rows["default_cause"][["B0", "B1"]].tolist() == ["insolvent", own]
    explained = result.causes.groupby("id")["amount"].sum()
    assert (explained <= rows["loss"][explained.index] + 1e-9).all()
    if name != "fire-sale":
        assert (explained >= rows["equity_before"][explained.index] - 1e-9).all()
    batch = knockon.monte_carlo(system, name, **options).institutions
    np.testing.assert_allclose(batch["expected_loss"], rows["loss"], atol=1e-9)
    assert batch["default_probability"].tolist() == rows["defaulted"].tolist()


def test_the_manuals_scenario_runs(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "stress.md").read_text("utf-8")
    (tmp_path / "s.toml").write_text(page.partition("```toml")[2].partition("```")[0])
    assert shock_losses(scenario=tmp_path / "s.toml") == pytest.approx([100, 1.5, 0.8, 0])


def test_a_scenarios_settings_are_kept_for_its_own_model_only(tmp_path, caplog):
    (tmp_path / "s.toml").write_text('model = "Furfine"\n[settings]\nrecovery = 0.9\n')
    system, scenario = knockon.read(chain()), tmp_path / "s.toml"
    assert knockon.simulate(system, "furfine", scenario=scenario).parameters["recovery"] == 0.9
    assert knockon.simulate(system, "debtrank", scenario=scenario).parameters["recovery"] == 0
    assert caplog.text.count("[settings] are not used") == 1


@pytest.mark.parametrize("recovery", [0, 1])
def test_a_failure_that_costs_more_than_external_assets_leaves_none_to_recover(recovery):
    tables = {
        "institutions": banks(A=(100, 30), B=(500, 200), C=(200, 100)),
        "contracts": loans(("A", "C", 90), ("B", "A", 70)),
    }
    result = knockon.simulate(knockon.read(tables), knockon.RogersVeraart(recovery), fail="A")
    assert result.institutions["contagion_loss"][1] == pytest.approx(35)


def test_a_fire_sale_never_sells_what_the_shock_destroyed():
    # A has 100 of external assets, 20 of them holdings.
    assert shock_losses(model="fire-sale", fail="A", prices={"bund": 0.5})[0] == 85
    with pytest.raises(knockon.InputError, match="other than holdings and cash"):
        shock_losses(model="fire-sale", shocks={"A": 81})


@pytest.mark.parametrize("option", [{"prices": 0.1}, {"buffers": "false"}, {"shocks": [1]}])
def test_an_option_of_the_wrong_kind_is_refused(option):
    with pytest.raises(knockon.InputError, match=f"{next(iter(option))} must be"):
        shock_losses(**option)
