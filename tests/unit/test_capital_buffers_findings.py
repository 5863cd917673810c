"""The study's statistics and verdicts, and its policies on a dataset, on made-up figures."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import knockon
from knockon.schema.errors import InputError
from knockon.studies.capital_buffers import (
    assumptions,
    figures,
    findings,
    judging,
    networks,
    portrait,
    regressions,
)
from knockon.studies.capital_buffers.findings import Evidence
from knockon.studies.capital_buffers.parameters import parameters_for
from knockon.studies.verdicts import Finding


@pytest.mark.parametrize("density", [0, 0.05, 0.15, 0.5, 1])
def test_betweenness_is_networkx_s(density):
    links = (np.random.default_rng(1).random((20, 20)) < density) & ~np.eye(20, dtype=bool)
    expected = nx.betweenness_centrality(nx.DiGraph(links))
    assert_allclose(portrait.betweenness(links), list(expected.values()), atol=1e-12)


def test_assortativity_is_the_mean_of_networkx_s_four():
    links = (np.random.default_rng(1).random((20, 20)) < 0.3) & ~np.eye(20, dtype=bool)
    four = [
        nx.degree_pearson_correlation_coefficient(nx.DiGraph(links), *ends)
        for ends in itertools.product(["in", "out"], repeat=2)
    ]
    assert portrait.assortativity(links) == pytest.approx(np.mean(four))


def test_an_observer_adds_up_networks_and_averages_the_periods_behind_a_buffer():
    parameters = parameters_for(changes={"banks": 4, "firms": 2, "households": 4})
    economy = networks.new_economy(parameters, 1, np.random.default_rng(0))
    banks, observer = economy.banks, portrait.Observer(parameters)
    # Bank 0 lends to 1, which lends to 2. Bank 3 is closed in one period.
    economy.interbank[0, 1], economy.interbank[1, 2] = 10, 30
    economy.loans[0], economy.public["loans"] = (15, 5, 0, 0, 2, 1, 0), 1
    banks["lent"], banks["borrowed"], banks["loans"] = [10, 30, 0, 0], [0, 10, 30, 0], [0, 0, 15, 0]
    banks["reserves"], banks["fitness"] = [10, 10, 5, 20], [0.1, 0.2, 0.4, 0.3]
    for period in range(7):
        banks["equity"], banks["buffer"] = 3 if period < 3 else 1.5, period / 100
        banks["closed"][3] = period == 2
        observer.see(economy)
    section = pd.DataFrame(observer.cross_section(), columns=portrait.SECTION)
    assert section["buffer"].tolist() == [0.06] * 3
    assert_allclose(section["rwa_to_equity"], [1.5, 4.5, 7.5])
    assert_allclose(section["betweenness"], [0, 100 / 6, 0])
    assert_allclose(section["total_assets"], np.array([20, 40, 20]) * (5 + 1.25) / 6)
    expected = {
        "weighted_degree": 7 * 40 / 4,
        "interbank_density": 2 / 12,
        "largest_borrower": 0.75,
        "firm_borrowing_cv": 1,
        "bank_lending_cv": np.sqrt(3),
        "credit_density": 1 / 30,
        "spread_loans": np.std([0, 0, 100]),
        "banks_in_business": 3,
        "similarity": (0.75 / 1.25 + 0.5 / 1.5 + 4 * 0.25 / 1.75) / 6,
        "similarity_of_extremes": 0.25 / 1.75,
    }
    found = observer.statistics()
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def sampled_banks(count=3000):
    rng = np.random.default_rng(0)
    banks = pd.DataFrame(rng.normal(size=(count, 6)), columns=regressions.REGRESSORS)
    chance = special.expit(banks["betweenness"] - 0.5 * banks["total_assets"])
    buffer = np.where(rng.random(count) < chance, 0.025, 0.02)
    keys = {"heterogeneity": "high", "policy": "impact", "run": np.arange(count) % 30}
    return banks.assign(buffer=buffer, **keys), chance


def test_the_regression_recovers_marginal_effects_and_copies_add_no_certainty():
    banks, chance = sampled_banks()
    found = regressions.marginal_effects(banks).set_index("measure")
    expected = (chance * (1 - chance)).mean() * np.array([-0.5, 0, 0, 0, 1, 0])
    assert_allclose(found["mean"], expected, atol=0.02)
    assert (found["high"] - found["low"]).between(0.02, 0.05).all()
    copied = regressions.marginal_effects(pd.concat([banks] * 4, ignore_index=True))
    assert_allclose(copied["high"], found["high"], atol=1e-4)


@pytest.mark.parametrize("buffer", [0.0, lambda banks: 0.03 * (banks["betweenness"] > 0)])
def test_a_regression_that_cannot_be_fitted_gives_no_figures(buffer):
    found = regressions.marginal_effects(sampled_banks(200)[0].assign(buffer=buffer))
    assert len(found) == 6
    assert found["mean"].isna().all()


def runs_of(measure, by_cell):
    """Three runs of each cell. They differ far more than the cells do, so only pairing can tell."""
    return pd.DataFrame(
        {"mark_to_market": False, "heterogeneity": world, "policy": policy, "run": run}
        | {measure: 1000.0 * run + value}
        for (world, policy), values in by_cell.items()
        for run, value in enumerate(values)
    )


@pytest.mark.parametrize(
    ("middle", "low", "verdict"),
    [
        ([-2, -2, -2.1], [-4, -4, -4.2], True),
        ([2, 2, 2.1], [-4, -4, -4.2], False),
        ([1, -9, 2], [-9, 1, -2], None),
    ],
)
def test_a_trend_is_judged_on_all_three_worlds(middle, low, verdict):
    cells = {("low", "rwa"): low, ("high", "rwa"): [0, 0, 0], ("middle", "rwa"): middle}
    assert judging.along(runs_of("x", cells), "x", "heterogeneity", -1).agrees is verdict


@pytest.mark.parametrize("stretch", [0.99, 1.01])
def test_a_trend_of_two_points_is_the_paired_test(stretch):
    gaps = np.array([-1.0, 0, 1]) - stretch * stats.t.ppf(0.975, 2) / np.sqrt(3)
    by_run = runs_of("x", {("high", "rwa"): [0, 0, 0], ("low", "rwa"): gaps})
    pair = [((False, "low", "rwa"), (False, "high", "rwa"))]
    verdict = True if stretch > 1 else None
    assert judging.along(by_run, "x", "heterogeneity", -1).agrees is verdict
    assert judging.lower(by_run, "x", pair).agrees is verdict


def evidence_with(**changes):
    """Runs under high heterogeneity, in which buffers move some measures by these percents."""
    policies = ["rwa", "eba", "impact", "vulnerability"]
    by_run = runs_of("x", {("high", policy): [0] * 12 for policy in policies})
    measures = {name for name, *_ in findings.TRENDS} | {"assortativity", "buffer_capital"}
    measures |= {"losses_firms", "losses_interbank", "losses_liquidation"}
    for name in measures:
        change = (by_run["policy"] != "rwa") * changes.get(name, 0)
        by_run[name] = (1 + change / 100) * (by_run["x"] + 1000)
    by_run[["systemic_events", "mass_failures", "cascades"]] = 0.0
    empty = by_run.iloc[:0]
    return Evidence(by_run, empty, empty)


def verdicts_on(evidence):
    return {found.finding: found.agrees for found in findings.compare(evidence)}


@pytest.mark.parametrize("sign", [1, -1])
def test_buffers_are_to_cut_losses_from_contagion_and_not_those_on_loans(sign):
    found = verdicts_on(evidence_with(losses_firms=9 * sign, losses_interbank=-sign))
    ending = " under high heterogeneity"
    assert found["Each buffer raises losses on loans to firms" + ending] is (sign > 0)
    assert found["Each buffer cuts interbank losses" + ending] is (sign > 0)
    assert found["Each buffer cuts systemic events" + ending] is None


@pytest.mark.parametrize(("struck", "verdict"), [(1, None), (10, True), (40, False)])
def test_events_are_rare_if_they_strike_some_runs_and_under_half(struck, verdict):
    evidence = evidence_with()
    evidence.by_run.loc[: struck - 1, "systemic_events"] = 1
    assert verdicts_on(evidence)["With bills at par, systemic events are rare but occur"] is verdict


@pytest.mark.parametrize(
    ("values", "verdict"), [([0.1, 0.11], True), ([0.4, 0.41], False), ([0, 0.3], None)]
)
def test_a_correlation_is_judged_by_its_interval(values, verdict):
    scores = pd.DataFrame({"mark_to_market": False, "heterogeneity": "high", "run": [0, 1]})
    names = [*findings.CORRELATIONS, "eba lag 1", "impact lag 1"]
    plain = evidence_with()
    found = verdicts_on(
        Evidence(plain.by_run, scores.assign(**dict.fromkeys(names, values)), plain.sections)
    )
    assert found["The eba and impact scores correlate below 0.2"] is verdict


def test_the_design_balances_every_open_parameter_against_every_other():
    assert (12 * np.eye(9) == assumptions.DESIGN.T @ assumptions.DESIGN).all()
    assert not assumptions.DESIGN.sum(axis=0).any()
    usual = parameters_for(changes={"learning": 0.8})
    economies = pd.DataFrame(vars(assumptions.varied(usual, number)) for number in range(12))
    assert set(economies.columns[economies.nunique() > 1]) == set(assumptions.OPEN)
    assert set(economies["union_memory"]) == {60, 240}
    assert set(economies["learning"]) == {0.4, 1}


def test_a_verdict_that_an_open_parameter_reverses_cannot_be_told(monkeypatch):
    monkeypatch.setattr(assumptions, "OPEN", assumptions.OPEN[:1])
    monkeypatch.setattr(assumptions, "DESIGN", assumptions.DESIGN[:, :1])
    doubled = np.tile(assumptions.DESIGN[:, 0], 4)
    evidence = evidence_with(bank_defaults=doubled, losses_interbank=-1)
    evidence.by_run.loc[evidence.by_run["run"] == 0, "losses_interbank"] *= 1000
    ends = assumptions.judge(evidence)

    def weighed(effect):
        claim = Finding(f"Each buffer {effect} under high heterogeneity", "", "yes", "", True)
        return assumptions.weighed(claim, ends)

    fragile, firm = weighed("cuts bank defaults"), weighed("cuts interbank losses")
    assert fragile.agrees is None
    assert fragile.caveat.endswith("agrees as assumed; differs at double min_markup.")
    assert firm.agrees is True
    assert firm.caveat.startswith("Confirmed")
    assert "2 of the 2 ends" in firm.caveat
    assert "Not tried" in weighed("does something else").caveat


def chain_of_banks(**columns):
    """C lends 20 to B, which lends 20 to A."""
    institutions = {"id": ["A", "B", "C"], "type": "bank", "total_assets": 1000}
    return knockon.read(
        {
            "institutions": pd.DataFrame(institutions | {"equity": [30, 40, 100]} | columns),
            "contracts": pd.DataFrame({"lender": ["B", "C"], "borrower": ["A", "B"], "amount": 20}),
        }
    )


def test_the_policies_run_on_a_dataset():
    # B owes nothing but its loan from C, so it has no outside debt for a buffer to replace.
    system = chain_of_banks(rwa=500, total_assets=[1000, 60, 1000])
    found = knockon.study("capital-buffers", system, workers=1)
    banks = found.tables["banks"]
    assert banks["impact_rate"].tolist() == [0.03, 0.01, 0]
    assert banks["vulnerability_rate"].tolist() == [0, 0.03, 0.01]
    policies = found.tables["policies"].set_index(["policy", "allocation"])
    # A's failure costs B 20, and C 20 times B's share of equity lost. B's failure costs C 20.
    for key, capital, equity_of_b in (
        (("rwa", "none"), 0, 40),
        (("impact", "by score"), 20, 45),
        (("vulnerability", "by score"), 20, 55),
        (("vulnerability", "flat"), 20, 40 + 20 / 3),
    ):
        worst = 20 + 20 * 20 / equity_of_b
        assert_allclose(policies.loc[key], [capital, (worst + 20) / 3, worst, 0])
    assert found.findings["verdict"].isna().all()
    assert "policies" in found.figures
    assert not any("ceiling" in note for note in found.notes)


def test_a_dataset_needs_risk_weighted_assets_and_a_policy(monkeypatch):
    monkeypatch.setattr(figures, "on_dataset", lambda compared: None)
    system = chain_of_banks(equity=[3, 4, 10])
    with pytest.raises(InputError, match=r"no rwa for .* set risk_weight"):
        knockon.study("capital-buffers", system)
    with pytest.raises(InputError, match="Give a buffer policy"):
        knockon.study("capital-buffers", system, settings={"policies": "rwa"})
    with pytest.raises(InputError, match="Did you mean 'furfine'"):
        knockon.study("capital-buffers", system, settings={"model": "furfin"})
    settings = {"risk_weight": 0.5, "policies": "impact"}
    found = knockon.study("capital-buffers", system, settings=settings, workers=1)
    assert found.tables["banks"]["rwa"].tolist() == [500] * 3
    assert "0.5 times its total assets" in found.notes[-1]
    assert any("near their ceiling" in note for note in found.notes)
