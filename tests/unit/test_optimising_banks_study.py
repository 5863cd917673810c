"""The generator and the study of optimising banks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import knockon
from knockon.api.studies import generate, study
from knockon.schema.errors import InputError
from knockon.simulation.models.optimising_banks import OptimisingBanks, market
from knockon.simulation.models.optimising_banks.portfolio import Calibration
from knockon.simulation.runs import shapley
from knockon.simulation.runs.runner import Runner
from knockon.studies.optimising_banks import findings, sample, tables
from knockon.studies.optimising_banks.design import ASSUMED, FREE_SALES, Design
from knockon.studies.optimising_banks.generator import DEPOSIT_SHARE
from knockon.studies.optimising_banks.risk import draw_shocks
from tests.systems import banks
from tests.unit.test_optimising_banks import engine_of

NAME = "optimising-banks"
SMALL = {
    "shocks": 30,
    "permutations": 4,
    "policy_permutations": 1,
    "networks": 2,
    "policy_networks": 4,
    "liquidity_grid": [0.5],
    "equity_grid": [0.14],
}


def own_banks():
    sheets = banks(A=(100, 5), B=(80, 4), C=(60, 4), D=(50, -1), F=(500, 50))
    return sheets.assign(
        type=["bank"] * 4 + ["firm"], deposits=[40, 30, None, 9, 0], roa=[0.12, 0.01, 0.07, 0, 0]
    )


@pytest.fixture(scope="module")
def small():
    return study(NAME, settings=SMALL, workers=1)


@pytest.mark.parametrize("sign", ["plus", "minus"])
def test_a_generated_system_balances_and_meets_both_requirements(sign):
    system = generate(NAME, settings={"variance_sign": sign, "liquidity_requirement": 0.2}, seed=3)
    frame, (lent, borrowed) = system.institutions, system.totals(["loan"])
    assert len(frame) == 20
    assert not frame["country"].isin(["DK", "SE", "NO"]).any()
    assert system.provenance.assumptions[0].startswith("Synthetic")
    total = frame["total_assets"].tolist()
    assert total == pytest.approx(frame["cash"] + frame["nonliquid_assets"] + lent)
    assert total == pytest.approx(frame["equity"] + frame["deposits"] + borrowed)
    assert (frame["cash"] / frame["deposits"]).min() == pytest.approx(0.2)
    assert (frame["equity"] / (frame["nonliquid_assets"] + 0.2 * lent)).min() == pytest.approx(0.09)
    assert (lent * borrowed).any() == (sign == "minus")
    assert not knockon.simulate(system, NAME).institutions["loss"].any()
    validated = knockon.read(system)
    pd.testing.assert_frame_equal(validated.institutions, frame, check_like=True)
    pd.testing.assert_frame_equal(validated.contracts, system.contracts, check_like=True)


def test_the_study_runs_on_the_generated_system(small):
    columns = ["id", "total_assets", "cash", "interbank_assets", "rwa"]
    pd.testing.assert_frame_equal(
        generate(NAME).institutions[columns], small.tables["banks"][columns]
    )


@pytest.mark.parametrize("response", [{}, {"hoarding": 1}, {"sales": False}])
def test_the_studys_clearing_is_the_stress_models(response):
    """With intermediaries, and banks that have cash to spare."""
    design = replace(design_of(20, 12), shock_unit="billion")
    economy = design.economy(variance_sign="minus", equity_requirement=0.07, equity_buffer=0.06)
    model = OptimisingBanks(0.07, 1, 0.2, **response)
    exposed = design.exposed(economy, model)
    assert exposed.losses == pytest.approx(np.minimum(1e5 * design.shocks, economy.held.nonliquid))
    ours = exposed.engine.many(4 * exposed.losses)
    theirs = engine_of(economy.system, model).many(4 * exposed.losses)
    assert ours[0] == pytest.approx(theirs[0], abs=1e-4)
    assert (ours[1] == theirs[1]).all()
    assert 0 < ours[1].mean() < 1


def test_markets_cleared_together_are_those_cleared_apart():
    """The last has a glut of deposits, and so a rate of 0."""
    drawn = [design_of(20, 1).sample.banks(0, draw) for draw in range(3)]
    drawn[2] = drawn[2]._replace(deposits=4 * drawn[2].deposits)
    together = market.equilibria(drawn, Calibration())
    assert [found.rate > 0 for found in together] == [True, True, False]
    for own, found in zip(drawn, together, strict=True):
        alone = market.equilibrium(own, Calibration())
        assert found.rate == alone.rate
        assert np.array_equal(found.portfolios, alone.portfolios)


def test_deposits_give_table_2s_market_and_so_it_has_no_verdict(small):
    shares = [each.measures()["interbank_share"] for each in design_of(20, 1).economies(range(60))]
    assert np.mean(shares) == pytest.approx(0.2368, abs=0.005)
    verdicts = small.findings.set_index("finding")["verdict"]
    assert pd.isna(verdicts["Interbank assets / total assets"])


def test_shapley_values_add_up_to_the_risk_at_every_policy(small):
    policies = small.tables["policy_draws"].query("variant == 'benchmark' and draw == 0")
    policies = policies[policies["reading"] == ASSUMED]
    risk = policies.set_index(["policy", "level"])["systemic_risk"].to_dict()
    sums = small.tables["policy_shapley"].groupby(["policy", "level"])["shapley"].sum()
    assert sums.to_dict() == pytest.approx(risk)
    baseline = risk["equity_requirement", 0.08]
    totals = small.tables["banks"][["shapley", "default_shapley"]].sum().tolist()
    assert totals == pytest.approx([baseline] * 2)


def test_both_requirements_cut_risk_and_liquidity_costs_more(small):
    found = small.findings.set_index("finding")
    assert found["source"].notna().all()
    assert found["caveat"].notna().all()
    verdict = found["verdict"]
    assert verdict["Systemic risk as the liquidity requirement rises"] == "agrees"
    assert verdict["Systemic risk as the equity requirement rises"] == "agrees"
    assert verdict["Investment given up to cut systemic risk by a quarter"] == "agrees"
    assert verdict["Model 4's risk as the liquidity requirement rises"] == "differs"
    assert verdict["Interbank rate"] == "cannot tell"  # two draws are too few to judge
    # A bank that may not sell has only its buffer to lose.
    both = pd.concat([small.tables["policies"].assign(reading=ASSUMED), small.tables["readings"]])
    risk = both.query("variant == 'no fire sales'").groupby("reading")["systemic_risk"].mean()
    assert risk[FREE_SALES] < risk[ASSUMED] / 2
    assert len(small.figures) == 9


def test_verdicts_follow_the_figures(small):
    def judged(**changed):
        tables = {**small.tables, **changed}
        found = findings.compare(tables, Calibration(), calibrated=False, exact=False)
        return found.set_index("finding")

    claim = "Systemic risk as the liquidity requirement rises"
    draws = small.tables["policy_draws"]
    risk, hoarding = draws["systemic_risk"], draws["reading"] == "hoarding=1"
    middle = draws.query("policy == 'liquidity_requirement' and level == 0.5").assign(level=0.3)
    humped = pd.concat([draws, middle.assign(systemic_risk=2.0)])
    assert judged(policy_draws=humped)["verdict"][claim] == "differs"
    unsure = pd.concat(
        [draws, middle.assign(systemic_risk=[0.7, 0.7, 0.7, 3] * (len(middle) // 4))]
    )
    assert judged(policy_draws=unsure)["verdict"][claim] == "cannot tell"
    gap = hoarding & (draws["draw"] == 3) & (draws["level"] == 0.5)  # the other draws still count
    found = judged(policy_draws=draws.assign(systemic_risk=risk.where(~hoarding, 1 - risk))[~gap])
    assert found.loc[claim, ["verdict", "caveat"]].tolist() == [
        "cannot tell",
        "Agrees as assumed; differs with hoarding=1.",
    ]

    networks = pd.concat([small.tables["network_draws"]] * 5, ignore_index=True)
    minus, second = networks["variance_sign"] == "minus", networks["draw"]
    networks = networks.assign(
        rate=0.02 + second / 50,
        interbank_share=0.3 + second / 50,
        density=0.01 + second / 5,
        clustering=0.029996,
        core_size=3 * minus,
    )
    verdict = judged(network_draws=networks)["verdict"]
    assert verdict.iloc[:4].tolist() == ["agrees", "differs", "cannot tell", "agrees"]
    assert verdict["Core banks"] == "cannot tell"
    fewer = judged(network_draws=networks, banks=small.tables["banks"][:9])
    assert set(fewer["verdict"].iloc[:10]) == {"cannot tell"}


def design_of(size, shocks):
    taking_part = sample.chosen(None, size, DEPOSIT_SHARE, 0.15, None)
    losses = draw_shocks(0, shocks, size, 0.05, 0.05)
    return Design(taking_part, Calibration(), losses, OptimisingBanks(), 0)


def test_sampled_shapley_values_approach_the_exact_ones_with_any_workers():
    class WhoIsShocked(shapley.Game):
        def value(self, draws, members):
            return self.engine.many(self.shocks[draws] * members)[1] @ self.asset_share

    design = design_of(6, 60)
    exposed = design.exposed(design.economy(equity_requirement=0.1))
    game = WhoIsShocked(exposed.engine, exposed.equity, exposed.asset_share, exposed.losses)
    exact = shapley.exact(game, np.full(60, 1 / 60), Runner(1))
    values, _ = exposed.shapley(2000, 0, Runner(2))
    # One ordering's term has a deviation of at most 1/2, so this is three standard errors or more.
    assert values == pytest.approx(exact, abs=1.5 / np.sqrt(60 * 2000))
    assert np.ptp(exact) > 0.1
    assert values.tolist() == exposed.shapley(2000, 0, Runner(1))[0].tolist()


def test_shocks_are_normal_without_the_negative_draws():
    shocks = draw_shocks(1, 500, 20, 0.05, 0.05).ravel()
    assert stats.kstest(shocks, stats.truncnorm(-1, 19, 0.05, 0.05).cdf).pvalue > 0.01


def test_a_users_banks_optimise_and_what_is_assumed_is_said():
    """The tiny interbank weight leaves the minus sign, shown only for comparison, no optimum."""
    system = knockon.read({"institutions": own_banks()})
    found = study(NAME, system, settings=SMALL | {"returns": "roa", "interbank_weight": 0.001})
    by_bank = found.tables["banks"].set_index("id")
    assert by_bank["deposits"].to_dict() == {"A": 40, "B": 30, "C": pytest.approx(19.8)}
    assert by_bank.loc["B", "interbank_assets"] > 0
    assert by_bank.loc["A", "nonliquid_assets"] == pytest.approx(5 / 0.09)
    notes = " ".join(found.notes)
    for said in ("not banks: 1 institution (F)", "total assets: D", "for 1 bank", "no best"):
        assert said in notes


def test_a_lone_intermediary_has_nobody_to_borrow_from(tmp_path):
    own_banks().to_csv(tmp_path / "institutions.csv", index=False)
    settings = {"source": str(tmp_path), "returns": "roa", "banks": 2, "variance_sign": "minus"}
    system = generate(NAME, settings=settings)
    assert system.totals(["loan"])[1] == pytest.approx([5 / 0.09 - 41, 0])
    assert any("B lends and borrows less" in note for note in system.provenance.assumptions)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"banks": 1}, "2 or more"),
        ({"banks": 500}, "only 99"),
        ({"returns": "roa"}, "your own dataset"),
        ({"deposit_share": 40}, "from 0 to 1"),
        ({"shock_mean": 5}, "from 0 to 1"),
        ({"equity_grid": "8,10"}, "from 0 to 1"),
        ({"shock_unit": "euro"}, "Unknown shock_unit"),
        ({"shocks": 0}, "1 or more"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        study(NAME, settings=settings)


def test_a_level_with_no_optimum_is_left_out_with_a_note():
    design = replace(design_of(20, 1), rules=Calibration(variance_sign="minus"))
    kept, notes = tables.solvable(design, {"liquidity_requirement": [0.1, 1.0]}, 1)
    assert kept == {"liquidity_requirement": [0.1]}
    assert notes[0].startswith("liquidity_requirement=1 is left out")
