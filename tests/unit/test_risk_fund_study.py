"""The risk-fund study: the paper's figures, and the fund for any banks."""

import itertools
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import knockon
from knockon import InputError, RiskFund
from knockon.analytics.reconstruction import estimate
from knockon.simulation.runs.runner import Runner
from knockon.studies.risk_fund import findings, fund
from knockon.studies.risk_fund.risk import Exposed, Shocks, value_at_risk
from knockon.studies.risk_fund.structures import EVERY_STRUCTURE, NUMBERED, Structure
from tests.systems import banks

GRID = Shocks().grid(3)


@pytest.fixture(scope="module")
def paper():
    return knockon.study("risk-fund", settings={"steps": 300}, workers=1)


def exposed(number):
    structure = Structure(NUMBERED[number])
    return Exposed(structure.engine(RiskFund()), structure.total_assets, GRID)


@pytest.mark.parametrize(
    ("settings", "cash", "deposits"),
    [
        ({"structure": 12}, [0.2, 0.14, 0.26], [0.912, 0.9312, 0.9168]),
        ({"structure": "2>1 3>1"}, [0.32, 0.14, 0.14], [0.8976, 0.9312, 0.9312]),
        ({}, [0.2, 0.17, 0.23], [0.912, 0.9216, 0.9024]),
        ({"structure": "60", "endowments": "2,1,1"}, [0.28, 0.26, 0.26], [1.8624, 0.9168, 0.9168]),
    ],
)
def test_generated_balance_sheets_are_the_papers(settings, cash, deposits):
    system = knockon.generate("risk-fund", settings=settings)
    assert system.figure("cash") == pytest.approx(cash)
    assert system.figure("deposits") == pytest.approx(deposits)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"structure": 5}, "tabulates only"),
        ({"structure": "1>4"}, "'1>4'"),
        ({"structure": "1>1"}, "'1>1'"),
        ({"banks": 4, "endowments": "1,2"}, "4 banks but 2"),
        ({"endowments": "1,0"}, "above 0"),
    ],
)
def test_bad_structures(settings, message):
    with pytest.raises(InputError, match=message):
        knockon.generate("risk-fund", settings=settings)


def test_shocks_on_the_grid_and_in_samples():
    density = stats.multivariate_normal([6] * 3, 0.5 + 2.5 * np.eye(3)).pdf(100 * GRID.losses)
    assert GRID.chances == pytest.approx(density / density.sum())
    losses = Shocks(0.5).scenarios(8, 20_000, 0, 0).losses
    assert (losses.min(), losses.max()) == (0.005, 0.045)
    assert np.median(losses) == pytest.approx(0.03, abs=2e-4)
    assert np.corrcoef(losses.T)[0, 1:].mean() == pytest.approx(1 / 6, abs=0.015)


def test_value_at_risk():
    risks, chances = np.array([1.0, 0.0, 0.4]), np.array([0.05, 0.7, 0.25])
    assert [value_at_risk(risks, chances, level) for level in (0.7, 0.95, 0.96)] == [0, 0.4, 1]


def test_contributions_are_what_each_adds_when_the_others_are_flooded_with_cash():
    system, expected = exposed(19), np.zeros(3)
    for order in itertools.permutations(range(3)):
        cash, before = np.full(3, 100.0), 0.0
        for bank in order:
            cash[bank] = 0
            risk = GRID.chances @ system.defaults(cash) @ system.share
            expected[bank], before = expected[bank] + (risk - before) / 6, risk
    assert system.contributions(0, Runner(1))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "figures", "within"),
    [
        ("structures_no_fire_sales", {32: 0.49, 29: 0.62}, 0.01),
        ("structures", {32: 0.87, 8: 0.88, 61: 0.99, 19: 0.96}, 0.03),
    ],
)
def test_the_papers_expected_risk(paper, table, figures, within):
    found = paper.tables[table]
    assert found["loans"].nunique() == len(EVERY_STRUCTURE) == 64
    risk = found.set_index("structure")["risk"]
    assert {number: risk[number] for number in figures} == pytest.approx(figures, abs=within)


def test_the_papers_funds(paper):
    funds = paper.tables["funds"]
    assert funds.groupby("structure")["injection"].sum().tolist() == pytest.approx(
        [0.137, 0.1544], abs=5e-4
    )
    assert funds["injection"][3:].tolist() == pytest.approx([0, 0.0772, 0.0772], abs=2e-4)
    charges = [0.0472, 0.0433, 0.0465, 0.0731, 0.0407, 0.0407]
    assert funds["charge"].tolist() == pytest.approx(charges, abs=5e-4)


def test_the_misses_are_reported_and_no_others(paper):
    found = paper.findings.set_index("finding")
    missed = found[found["verdict"] == "differs"]
    assert missed["paper"].tolist() == ["0.94", "0.79", "0.25, 0.3"]
    assert missed["caveat"].str.startswith("No rule that we tried").all()
    unclear = found.index[found["verdict"] == "cannot tell"]
    assert unclear.str.startswith("Structure 19: injections").all()
    assert found["source"].notna().all()
    rules = paper.tables["by_rule"].set_index(["rule", "structure"])["risk"]
    assert rules["no netting", 61] == rules["as published", 61]
    for number, figure in ((61, 0.94), (19, 0.79)):
        assert rules["as published", number] < figure < rules["lenders lose all", number]


def test_a_curve_that_turns_back_and_a_tie_of_all_do_not_agree(paper):
    tables = {name: table.copy() for name, table in paper.tables.items()}
    tables["by_price_impact"].loc[20, "risk"] = 0.4
    tables["by_endowment"].loc[5, "risk"] = 0.6
    tables["by_capital_requirement"]["risk"] = 0.5
    tables["structures_no_fire_sales"].loc[lambda rows: rows["pairs"] == 2, "risk"] = 0.9
    assert [bool(found.agrees) for found in findings._trends(tables)] == [False] * 5


def test_annealing_is_no_worse_than_a_search_of_every_split():
    system, bound = exposed(12), fund.Bound(0.37, 0.95)
    found = fund.smallest(system, bound, system, 200, 0, Runner(1))
    assert GRID.chances @ (system.defaults(found) @ system.share <= 0.37) >= 0.95
    meets, parts = bound.test(system), np.linspace(0, 1, 41)
    splits = [np.array([a, b, 1 - a - b]) for a in parts for b in parts if a + b <= 1]
    assert not any(meets(0.999 * found.sum() * split) for split in splits)
    assert any(meets(1.05 * found.sum() * split) for split in splits)


def test_a_stored_structure_shares_its_fund_as_the_papers_does(paper):
    system = knockon.generate("risk-fund")
    found = knockon.study("risk-fund", system, settings={"target": 0.372, "steps": 0}, workers=2)
    ours, theirs = found.tables["banks"].sort_values("id"), paper.tables["funds"][:3]
    assert ours["contribution"].to_numpy() == pytest.approx(theirs["contribution"].to_numpy())
    assert np.ptp(ours["charge"].to_numpy() / theirs["charge"].to_numpy()) < 1e-9


def test_a_sampled_fund_covers_the_quantile_with_confidence():
    # Only A can default, when it loses over 5%. The 95% quantile of its loss is 6% + 1.645 sd.
    sheets = banks(A=(100, 5), **dict.fromkeys("BCDE", (1, 0.9)))
    sheets = pd.concat([sheets, banks(F=(1000, 1)).assign(type="firm")])
    settings = {"price_impact": 0, "draws": 1000, "steps": 5}
    found = knockon.study("risk-fund", knockon.read({"institutions": sheets}), settings=settings)
    injection = found.tables["banks"].set_index("id")["injection"]
    assert injection[list("BCDE")].sum() == 0
    assert 0 < injection["A"] - (1 + 1.645 * 3**0.5) < 0.2
    assert any("1 other institution" in note for note in found.notes)


def test_a_system_on_the_edge_of_the_target_gets_a_small_fund():
    # A fails in 4.2% of scenarios: within the level, but not with the margin for sampling error.
    sheets = banks(A=(100, 8.99), **dict.fromkeys("BCDE", (1, 0.9)))
    settings = {"price_impact": 0, "draws": 100, "steps": 60}
    found = knockon.study("risk-fund", knockon.read({"institutions": sheets}), settings=settings)
    assert found.tables["banks"]["injection"].sum() == pytest.approx(0.01, rel=0.01)


def test_a_safe_system_needs_no_fund():
    system = knockon.read({"institutions": banks(A=(100, 30), B=(100, 30))})
    table = knockon.study("risk-fund", system).tables["banks"]
    assert (table[["contribution", "charge", "injection"]] == 0).all(axis=None)


def test_the_eu_banks(tmp_path):
    system = knockon.read(str(files("knockon") / "data" / "eu_banks"))
    system = replace(system, contracts=estimate(system, "max-entropy", True)[0])
    found = knockon.study("risk-fund", system, settings={"draws": 40, "steps": 2}, workers=1)
    table, (before, after) = found.tables["banks"], found.tables["summary"].to_dict("records")
    assert len(table) == 119
    assert table["charge"].sum() == pytest.approx(after["fund"])
    assert table["contribution"].sum() == pytest.approx(before["expected_risk"], abs=0.01)
    assert before["value_at_risk"] > 0.9
    assert after["within_target"] > 0.9
    assert found.save(tmp_path).with_name("charges.png").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": 37}, "target"),
        ({"level": 1}, "level"),
        ({"severity": 0}, "severity"),
        ({"correlation": 1}, "correlation"),
        ({"draws": 5}, "too few draws"),
    ],
)
def test_bad_settings(settings, message):
    system = knockon.generate("risk-fund", settings={"banks": 5})
    with pytest.raises(InputError, match=message):
        knockon.study("risk-fund", system, settings=settings)
