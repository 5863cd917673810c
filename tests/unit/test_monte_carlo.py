import distributed
import numpy as np
import psutil
import pytest
from scipy import stats

import knockon
from knockon.simulation.runs.monte_carlo import tail
from tests.systems import banks, chain, random_tables

OPTIONS = {"model": "rogers-veraart", "volatility": 0.05, "correlation": 0.4, "seed": 9}


def assert_identical(one, other):
    for table in ("summary", "draws", "institutions"):
        assert getattr(one, table).equals(getattr(other, table))


def test_value_at_risk_and_expected_shortfall_worked_out_by_hand():
    values = np.arange(1.0, 101)
    assert tail(values, 0.95) == pytest.approx((95, 98))
    assert tail(values, 0.975) == pytest.approx((98, (100 + 99 + 98 / 2) / 2.5))


def test_one_bank_has_the_lognormal_distribution():
    system = knockon.read({"institutions": banks(A=(100, 10))})
    result = knockon.monte_carlo(system, draws=200_000, volatility=0.1, level=0.95)
    assets = stats.lognorm(0.1, scale=100 * np.exp(-0.005))
    loss = result.summary.set_index("measure").loc["loss"]
    assert result.institutions["default_probability"][0] == pytest.approx(assets.cdf(90), abs=0.003)
    assert loss["value_at_risk"] == pytest.approx(100 - assets.ppf(0.05), abs=0.15)
    worst = assets.expect(ub=assets.ppf(0.05), conditional=True)
    assert loss["expected_shortfall"] == pytest.approx(100 - worst, abs=0.15)
    assert abs(loss["mean"]) < 4 * loss["standard_error"] < 0.1


def test_a_seed_gives_numpys_own_normals():
    system = knockon.read({"institutions": banks(A=(100, 10))})
    found = knockon.monte_carlo(system, draws=250, volatility=0.1, seed=7).draws
    stream = np.random.Generator(np.random.SFC64(np.random.SeedSequence(7, spawn_key=(0, 0, 0))))
    expected = 100 - 100 * np.exp(0.1 * stream.standard_normal(250) - 0.005)
    assert found["loss"].to_numpy() == pytest.approx(expected, abs=1e-10)
    assert not found["contagion_loss"].any()


def test_the_seed_alone_fixes_the_result():
    system = knockon.read(random_tables(0, size=2000, contracts=4000))
    one, three = (knockon.monte_carlo(system, draws=1100, workers=n, **OPTIONS) for n in (1, 3))
    assert_identical(one, three)
    assert one.draws["loss"].is_unique
    assert not one.draws.equals(
        knockon.monte_carlo(system, draws=1100, **OPTIONS | {"seed": 1}).draws
    )
    first = knockon.simulate(system, **OPTIONS).institutions["loss"].sum()
    assert one.draws["loss"][0] == pytest.approx(first)


def test_a_grid_and_an_ensemble_run_every_combination():
    weaker = chain()
    weaker["contracts"]["amount"] = [10, 20]
    networks = [knockon.read(chain()), knockon.read(weaker)]
    result = knockon.monte_carlo(
        networks, "furfine", grid={"fail": ["A", "D"], "recovery": [0, 0.5]}
    )
    assert result.draws[["fail", "recovery", "network", "defaults"]].to_numpy().tolist() == [
        *(["A", 0, 0, 3], ["A", 0, 1, 3], ["A", 0.5, 0, 2], ["A", 0.5, 1, 1]),
        *(["D", 0, 0, 1], ["D", 0, 1, 1], ["D", 0.5, 0, 1], ["D", 0.5, 1, 1]),
    ]
    rows = result.institutions.query("fail == 'A' and recovery == 0.5")
    assert rows["default_probability"].tolist() == [1, 0.5, 0, 0]
    with pytest.raises(knockon.InputError, match="same institutions"):
        knockon.monte_carlo([networks[0], knockon.read(random_tables(0))])


def test_a_draw_that_does_not_converge_fails_the_run():
    with pytest.raises(knockon.ConvergenceError):
        knockon.monte_carlo(knockon.read(random_tables(0)), max_rounds=1, **OPTIONS)


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed():
    system = knockon.read(random_tables(0, size=2000, contracts=10_000))
    options = {"draws": 20_000, **OPTIONS}
    expected = knockon.monte_carlo(system, **options)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        killed = []

        class Killer(distributed.SchedulerPlugin):
            finished = 0

            def transition(self, key, start, finish, *arguments, worker=None, **others):
                self.finished += finish == "memory"
                if self.finished == 10 and not killed:  # of 40 tasks
                    (victim,) = (n for n in cluster.workers.values() if n.worker_address == worker)
                    psutil.Process(victim.pid).kill()
                    killed.append(worker)

        cluster.scheduler.add_plugin(Killer())
        found = knockon.monte_carlo(system, scheduler=client.scheduler.address, **options)
    assert killed
    assert_identical(found, expected)


def test_a_grid_reaches_joint_failures_and_the_models_own_volatility():
    system = knockon.read(chain())
    found = knockon.monte_carlo(system, grid={"fail": [["B", "D"], ["C", "D"]]}).draws
    assert found["fail"].tolist() == ["B+D", "C+D"]
    found = knockon.monte_carlo(system, "merton", grid={"model.volatility": [0, 0.2]}).draws
    assert (found["contagion_loss"] > 0).tolist() == [False, True]
