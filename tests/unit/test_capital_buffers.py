"""Whole runs of the economy, its datasets and its study."""

import itertools
import pkgutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal
from pandas.testing import assert_frame_equal

import knockon
from knockon.analytics import buffers
from knockon.analytics.bank_firm import bank_firm_scores
from knockon.analytics.scores import osii
from knockon.schema import balance
from knockon.schema.errors import InputError, KnockonError
from knockon.simulation.runs.runner import Runner
from knockon.studies.capital_buffers import (
    assumptions,
    batches,
    books,
    events,
    figures,
    findings,
    generator,
    runs,
    state,
    supervisor,
    tables,
)
from knockon.studies.capital_buffers.parameters import parameters_for
from knockon.studies.capital_buffers.period import close, trade
from knockon.studies.capital_buffers.runs import Cell
from knockon.studies.study import Context

SMALL = {"households": 240, "firms": 80, "banks": 10}
QUICK = {"changes": SMALL, "periods": 40, "burn_in": 10, "calibration_runs": 2, "draws": 1}


def economy_at(period, parameters, number=0):
    cell = Cell(parameters, periods=max(20, period + 1), burn_in=0)
    return next(itertools.islice(runs.unfold(cell, number), period - 1, None))[0]


def check_books(economy):
    gaps = books.imbalances(economy)
    assert all(gap < 1e-7 for gap in gaps.values()), str(gaps)
    banks, firms = economy.banks, economy.firms
    for amounts in (economy.households["deposits"], economy.interbank, banks["bills"]):
        assert amounts.min() >= -1e-9
    assert (firms["deposits"] - firms["debt"]).min() >= -1e-9
    closed = banks["closed"] > 0
    assert not (banks["loans"][closed] > 1e-9).any()
    employers = economy.households["employer"]
    assert (np.bincount(employers[employers >= 0], minlength=len(firms)) == firms["workers"]).all()


def run_checked(parameters, periods, number=0):
    """Check the books in the middle and at the end of every period."""
    economy = economy_at(1, parameters, number)
    economy = economy._replace(history=np.zeros(periods + 1, state.PERIOD))
    for _ in range(periods):
        check_books(economy)
        assert economy.banks["equity"].min() >= -1e-9
        close(economy)
        check_books(economy)
        trade(economy)
    return economy


def test_the_papers_economy_is_stock_flow_consistent_in_every_period():
    economy = run_checked(parameters_for("high", True), 850)
    history = economy.history[:-1]
    assert economy.public["bills"][0] == pytest.approx(3500)
    assert (history["defaults"].sum(axis=0)[:3] > 0).all()
    assert history["depositor_losses"].any()
    # It neither dies nor explodes, and it cycles.
    assert history["unemployment"][300:].mean() == pytest.approx(0.1, abs=0.03)
    assert np.ptp(events.trend(history["unemployment"][300:])) > 0.05
    assert history["markup"][1:].min() == parameters_for().min_markup


@pytest.mark.parametrize(("dividend_share", "survives"), [(0.05, False), (1, True)])
def test_retained_profits_are_what_wears_the_mark_up_away(dividend_share, survives):
    changes = SMALL | {"min_markup": 0, "target_step": 0.1, "dividend_share": dividend_share}
    history = economy_at(600, parameters_for(changes=changes)).history[300:600]
    # A step up and a step down of 10% balance if 52.5% of the steps are up.
    assert ((history["demand"] > history["supply"]).mean() > 0.45) == survives
    assert (history["markup"][-1] > 1e-6) == survives


@given(
    seed=st.integers(0, 99),
    marked=st.booleans(),
    changes=st.fixed_dictionaries(
        {"households": st.integers(2, 60), "firms": st.integers(1, 20), "banks": st.integers(2, 6)},
        optional={
            "min_markup": st.floats(0, 0.2),
            "deposit_rate": st.floats(0, 0.09),
            "bill_share": st.floats(0, 1),
            "reserve_ratio": st.floats(0, 1),
            "loan_elasticity": st.floats(0.01, 5),
            "bill_elasticity": st.floats(0.01, 5),
            "operating_cost": st.floats(0, 5),
            "loss_per_loan": st.floats(0.01, 9),
            "firms_seen": st.floats(0.01, 1),
            "tax_rate": st.floats(0, 0.9),
            "max_maturity": st.integers(1, 8),
            "bank_downtime": st.integers(1, 5),
        },
    ),
)
def test_odd_economies_are_consistent_too(seed, marked, changes):
    run_checked(parameters_for("high", marked, changes), 30, seed)


@pytest.mark.parametrize(
    ("table", "field"),
    [("households", "deposits"), ("firms", "debt"), ("loans", "held"), ("loans", "sold")]
    + [("banks", name) for name in ("equity", "reserves", "bills", "lent", "borrowed")]
    + [("public", name) for name in ("surplus", "reserves", "bills")],
)
def test_a_slip_in_any_book_is_noticed(table, field):
    economy = economy_at(15, parameters_for(changes=SMALL))
    getattr(economy, table)[field][0] += 1e-4
    with pytest.raises(KnockonError, match="do not balance"):
        books.require_consistent(economy)


def test_every_identity_can_fail():
    economy = economy_at(15, parameters_for(changes=SMALL))
    for book in (economy.banks["equity"], economy.public["reserves"], economy.public["bills"]):
        book[0] += 1
    for book in (economy.loans["held"], economy.loans["sold"], economy.firms["deposits"]):
        book[0] += 3
    economy.interbank[0, 1] += 1
    gaps = books.imbalances(economy)
    assert min(gaps.values()) > 0.1, gaps


@pytest.mark.parametrize(
    ("step", "table", "field"),
    [
        ("labour_market.produce", "public", "surplus"),
        ("goods_market.trade", "households", "deposits"),
        ("income.pay_interest", "banks", "equity"),
        ("income.distribute_profits", "households", "deposits"),
        ("liquidation.cover_shortfalls", "public", "agency_bills"),
        ("defaults.fail_firms", "banks", "loans"),
        ("credit_market.close", "banks", "reserves"),
        ("defaults.restart_firms", "households", "deposits"),
        ("income.pay_transfers", "public", "central_bank_bills"),
    ],
)
def test_a_step_that_books_only_one_side_is_noticed(step, table, field, monkeypatch):
    """Later steps, and above all the settlement of reserves, must not absorb the error."""
    name = f"knockon.studies.capital_buffers.{step}"
    whole = pkgutil.resolve_name(name)

    def one_sided(economy, *arguments):
        before = getattr(economy, table)[field].copy()
        whole(economy, *arguments)
        getattr(economy, table)[field] = before

    monkeypatch.setattr(name, one_sided)
    with pytest.raises(AssertionError, match="net worth"):
        run_checked(parameters_for(changes=SMALL), 40)


def test_the_eba_score_has_the_weights_of_table_3():
    economy = economy_at(1, parameters_for(changes=SMALL | {"banks": 2}))
    banks = economy.banks
    banks["closed"], banks["reserves"], banks["bills"] = 0, [10, 20], [5, 25]
    banks["loans"], banks["deposits"] = [14, 21], [30, 10]
    banks["lent"], banks["borrowed"] = [1, 4], [4, 1]
    share = 0.3 / 3 + (0.4 + 0.75 + 0.2 + 0.8) / 6
    assert_allclose(supervisor.eba_scores(economy), 10_000 * np.array([share, 1 - share]))


def test_scoring_does_not_move_the_economy_but_buffers_limit_lending():
    cell = Cell(parameters_for(changes=SMALL), periods=60, burn_in=0)
    plain = runs.measure(cell, 0)
    assert_equal(runs.measure(replace(cell, policy="impact", cutoffs=(9.0,) * 5), 0), plain)
    strict = replace(cell, policy="eba", cutoffs=(0.0,) * 5)
    assert runs.measure(strict, 0)["buffer_capital"] > plain["buffer_capital"] == 0
    assert runs.measure(strict, 0)["loans"] != plain["loans"]


def test_buffers_follow_the_mean_of_six_scores_and_outlast_a_closure():
    economy = economy_at(1, parameters_for(changes=SMALL | {"banks": 2}))
    moving, cutoffs = supervisor.MovingScore(2), np.arange(1.0, 6)
    economy.banks["closed"] = 0
    for score in range(8):
        means = moving.add(economy, np.array([score, 2.0]))
    assert means.tolist() == [4.5, 2]
    supervisor.set_buffers(economy, means, cutoffs)
    economy.banks["closed"][1] = 1
    supervisor.set_buffers(economy, moving.add(economy, np.array([8.0])), cutoffs)
    assert economy.banks["buffer"].tolist() == [0.03, 0.015]


def test_calibrated_buckets_hold_the_shares_of_table_2():
    cell = Cell(parameters_for(changes=SMALL), periods=200, burn_in=20)
    (calibration,) = batches.calibrations(Context(runner=Runner(1)), [cell], 2)
    cutoffs = np.array(batches.under_policy(cell, "impact", calibration, 0.8).cutoffs)
    sample = np.concatenate([outcome["impact"] for outcome in calibration])
    below = [(sample < cutoff).mean() for cutoff in cutoffs]
    assert_allclose(below, [0.5, 0.649, 0.768, 0.863, 0.939], atol=0.005)
    assert (buffers.buckets_from(cutoffs, sample) == buffers.buckets(sample)).all()


def history_with(failed, channel, closed, fall):
    history = np.zeros(200, state.PERIOD)
    history["output"] = 100
    history["defaults"][[100, 104], channel] = failed
    history["closed_banks"][closed[0]] = closed[1]
    history["output"][fall[0]] = 100 - fall[1]
    return history


@pytest.mark.parametrize(
    ("failed", "channel", "closed", "fall", "found"),
    [
        (5, state.INTERBANK, (110, 13), (100, 17), [100]),
        (5, state.LIQUIDATION, (111, 13), (114, 17), [104]),
        (4, state.INTERBANK, (105, 13), (105, 17), []),
        (20, state.FIRMS, (105, 20), (105, 17), []),
        (5, state.INTERBANK, (105, 12), (105, 17), []),
        (5, state.INTERBANK, (105, 13), (105, 14), []),
        (5, state.INTERBANK, (105, 13), (115, 17), []),
        (5, state.INTERBANK, (99, 13), (105, 17), []),
    ],
)
def test_a_systemic_event_needs_all_three_conditions(failed, channel, closed, fall, found):
    history = history_with(failed, channel, closed, fall)
    assert events.systemic_events(history, 50) == found
    assert events.mass_failures(history, 50) == [100] * (failed >= 13)


def test_the_trend_halves_a_cycle_at_the_filters_cut_off():
    frequency = np.arccos(1 - 0.5 / np.sqrt(14_400))
    line, wave = 3 + 0.1 * np.arange(1000), np.sin(frequency * np.arange(1000))
    assert_allclose(events.trend(line + wave)[300:700], (line + wave / 2)[300:700], atol=1e-6)


@pytest.mark.parametrize(("period", "marked"), [(1, False), (2, True), (9, True), (60, False)])
def test_a_period_is_a_system_that_stands_until_it_is_shocked(period, marked):
    settings = {"period": period, "mark_to_market": marked, "changes": SMALL}
    system = knockon.generate("capital-buffers", settings=settings)
    assert set(system.contracts["type"]) == {"loan", "deposit", "equity"}
    assert set(system.institutions["type"]) == {"bank", "firm", "household"}
    balance.complete(system)
    assert not knockon.simulate(system, "furfine").institutions["defaulted"].any()
    bank = system.institutions.query("type == 'bank'").nlargest(1, "cash")["id"].iloc[0]
    stressed = knockon.simulate(system, fail=[bank]).institutions.set_index("id")
    assert stressed.loc[stressed.index.str.startswith("household"), "loss"].sum() > 0


def test_the_supervisors_scores_are_the_products_on_the_stored_period():
    economy = economy_at(10, parameters_for())
    system = generator.snapshot(economy)
    kind = system.institutions["type"].to_numpy()
    assert 2 < (kind == "bank").sum() < 50
    assert_allclose(
        osii.osii(system, partial=True)["osii_score"].dropna(), supervisor.eba_scores(economy)
    )
    lender, borrower, amount = system.links(["loan", "deposit"])
    used, inside = kind[lender] != "household", kind != "household"
    equity, is_bank = system.figure("equity")[inside], kind[inside] == "bank"
    # The supervisor draws losses given default for all 550 banks and firms, closed or not.
    lgd = np.random.default_rng(5).uniform(0, 0.5, (550, 2))
    ids = [f"bank-{n:02}" for n in range(1, 51)] + [f"firm-{n:03}" for n in range(1, 501)]
    lgd = lgd[pd.Index(ids).isin(system.ids)].ravel()
    recoveries = iter([1 - lgd, 0.5 + lgd])
    mirrored = SimpleNamespace(uniform=lambda *_: next(recoveries))
    debts = lender[used], borrower[used], amount[used]
    expected = bank_firm_scores(*debts, equity, is_bank, mirrored, draws=2)
    got = supervisor.debtrank_scores(economy, 1, np.random.default_rng(5))
    assert_allclose(got, [expected.impact[is_bank], expected.vulnerability[is_bank]], atol=1e-10)
    assert min(scores.max() for scores in got) > 0


def study(**options):
    settings = QUICK | {"runs": 3, "heterogeneity": "high,low", "mark_to_market": "false"}
    settings |= {"sweeps": False, "vary_assumptions": False} | options.pop("settings", {})
    return knockon.study("capital-buffers", settings=settings, **{"workers": 1} | options)


@pytest.fixture(scope="module")
def small_study():
    return study()


@pytest.fixture
def only_tables(monkeypatch):
    monkeypatch.setattr(figures, "draw", lambda tables: {})
    monkeypatch.setattr(findings, "compare", lambda evidence: [])


def test_the_study_has_every_cell_and_any_run_can_be_regenerated(small_study):
    by_run = small_study.tables["runs"]
    assert len(by_run) == 2 * 4 * 3
    assert_allclose(by_run.filter(regex="^defaults_").sum(axis=1), by_run["bank_defaults"])
    assert (by_run.groupby(["heterogeneity", "run"])["largest_fitness"].nunique() == 1).all()
    assert {"crises", "stability", "effects", "scores", "regressions"} <= set(small_study.figures)
    assert small_study.findings[["verdict", "source"]].notna().all(axis=None)
    assert not small_study.findings["finding"].str.contains("bills marked").any()
    loans = small_study.tables["calibration"].query("measure == 'spread_loans'")
    assert loans["paper"].tolist() == [4.523, 1.781]
    plain = by_run.query("policy == 'rwa'").groupby("heterogeneity")["spread_loans"].mean()
    assert_allclose(loans["mean"], plain[["high", "low"]])
    settings = QUICK | {"run": 2, "policy": "eba", "period": 35}
    stored = knockon.generate("capital-buffers", settings=settings).institutions
    buckets = small_study.tables["buckets"].query("heterogeneity == 'high' and policy == 'eba'")
    cell = Cell(parameters_for(changes=SMALL), 0, 40, 10, 1, "eba", tuple(buckets["from_score"]))
    economy, _ = next(itertools.islice(runs.unfold(cell, 2), 34, None))
    assert_frame_equal(stored, generator.snapshot(economy).institutions)
    assert stored["required_buffer"].max() > 0


@pytest.mark.usefixtures("only_tables")
def test_an_interrupted_study_resumes_to_the_same_result(small_study, tmp_path, monkeypatch):
    started, unfold = [], runs.unfold

    def watched(cell, number, limit):
        if len(started) == limit:
            raise KeyboardInterrupt
        started.append(number)
        return unfold(cell, number)

    monkeypatch.setattr(runs, "unfold", lambda *task: watched(*task, limit=10))
    with pytest.raises(KeyboardInterrupt):
        study(progress=tmp_path)
    assert len(list(tmp_path.iterdir())) == 10
    next(tmp_path.iterdir()).write_bytes(b"PK\x03\x04 cut short")
    monkeypatch.setattr(runs, "unfold", lambda *task: watched(*task, limit=None))
    resumed = study(progress=tmp_path, workers=2)
    assert len(started) == 2 * 2 + 24 + 1
    for name, table in small_study.tables.items():
        assert_frame_equal(resumed.tables[name], table, check_exact=True)


def test_progress_is_not_shared_between_different_runs(tmp_path, monkeypatch):
    cell, context = Cell(parameters_for()), Context(runner=Runner(1), progress=tmp_path)
    cells = [
        cell,
        replace(cell, parameters=parameters_for(changes={"tax_rate": 0.2})),
        *(replace(cell, **{key: 400}) for key in ("seed", "periods", "burn_in", "draws")),
        replace(cell, calibrating=True),
        *(replace(cell, policy="eba", cutoffs=(level,) * 5) for level in (1.0, 2.0)),
    ]
    batches.run_all(context, lambda *_: {"x": np.ones(1)}, cells, 2, "")
    monkeypatch.setattr(batches, "__version__", "next")
    batches.run_all(context, lambda *_: {"x": np.ones(1)}, [cell], 1, "")
    assert len(list(tmp_path.iterdir())) == 2 * len(cells) + 1


@pytest.mark.usefixtures("only_tables")
def test_dask_gives_the_same_result(small_study):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, processes=False, **loopback) as cluster:
        settings = {"heterogeneity": "high", "policies": "impact"}
        found = study(workers=None, scheduler=cluster.scheduler_address, settings=settings)
    same = small_study.tables["runs"].query(
        "heterogeneity == 'high' and policy in ['rwa', 'impact']"
    )
    assert_frame_equal(found.tables["runs"], same.reset_index(drop=True), check_exact=True)


def test_intervals_and_paired_effects():
    assert_allclose(tables.estimate(np.array([1.0, 2, 3])), [2, -0.48414, 4.48414], atol=1e-5)
    by_run = pd.DataFrame(
        {"mark_to_market": False, "heterogeneity": "high", "policy": ["rwa"] * 3 + ["eba"] * 3}
        | {"run": [0, 1, 2] * 2, "largest_fitness": 0.1, "x": [10, 50, 90, 9, 49, 89.0]}
        | dict.fromkeys(tables.EPISODES, 0.0)
    )
    assert tables.effects(by_run).iloc[0, -4:].tolist() == ["x", -1, -1, -1]
    assert_allclose(tables.crises(by_run).iloc[0, -3:].tolist(), [0, 0, 1 - 0.025 ** (1 / 3)])


def test_the_sweeps_and_the_varied_economies_are_the_runs_that_they_say(monkeypatch):
    monkeypatch.setattr(assumptions, "OPEN", ("union_memory",))
    monkeypatch.setattr(assumptions, "DESIGN", np.array([[1], [-1], [1], [-1]]))
    monkeypatch.setattr(figures, "draw", lambda found: {"": figures._sweeps(found["sweeps"])})
    settings = {"heterogeneity": "high", "mark_to_market": "false,true", "policies": "eba"}
    found = study(settings=settings | {"runs": 2, "sweeps": True, "vary_assumptions": True})
    swept = found.tables["sweep_runs"].set_index(["setting", "value", "run"])
    parameters = parameters_for("high", True, SMALL | {"bill_elasticity": 4})
    expected = runs.measure(Cell(parameters, 0, 40, 10, 1), 1)["losses_liquidation"]
    assert swept.loc[("bill_elasticity", 4, 1), "losses_liquidation"] == expected
    capital = swept["buffer_capital"].unstack("run").loc["spacing"].mean(axis=1)
    assert capital[0.2] < capital[1.0]
    varied = found.tables["assumption_runs"].set_index([*tables.CELL, "run"])
    parameters = parameters_for(changes=SMALL | {"union_memory": 60})
    expected = runs.measure(Cell(parameters, 4, 40, 10, 1), 0)["loans"]
    assert varied.loc[(False, "high", "rwa", 3), "loans"] == expected
    ends = {"half union_memory", "double union_memory", assumptions.TOGETHER}
    assert set(found.tables["assumptions"]["assumption"]) == ends
    assert {"Figure A3", "Figure A4"} <= set(found.findings["source"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"runs": 1}, "runs must be"),
        ({"periods": 25}, "periods must be at least 30"),
        ({"draws": 0}, "draws"),
        ({"spacing": 2}, "spacing"),
        ({"heterogeneity": "huge"}, "heterogeneity"),
        ({"heterogeneity": []}, "at least one"),
        ({"changes": "bnks=3"}, "Did you mean 'banks'"),
        ({"changes": "banks"}, "NAME=VALUE"),
        ({"changes": "banks=2.5"}, "banks: .* integer"),
        ({"changes": "tax_rate=nan"}, "tax_rate"),
        ({"changes": "ceiling_rate=0.001"}, "must be above"),
        ({"risk_weight": 0.3}, "Give a dataset, or leave out risk_weight"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        study(settings=settings)


def test_a_missing_period_a_dataset_and_an_unusable_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="A run has 850 periods"):
        generator.generate(0, period=851)
    with pytest.raises(InputError, match="leave out runs, heterogeneity"):
        study(system=generator.generate(0, period=1, changes=SMALL))
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot keep progress"):
        study(progress=tmp_path / "file")
