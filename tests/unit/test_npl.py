"""The npl model, its generator and its study."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import knockon
from knockon import InputError, NonPerformingLoans
from knockon.simulation.models.npl import LoanBook
from knockon.simulation.runs.runner import Runner
from knockon.studies.npl import ensemble, findings
from knockon.studies.npl.economy import CALIBRATIONS, Economy, Pareto, linked_in_turn
from knockon.studies.npl.results import Results
from knockon.studies.study import Study
from tests.systems import banks, chain, loans

BASELINE = CALIBRATIONS["baseline"]


def tables(*to_firms, **terms):
    """B lends 6 to A, and C lends 3 to B. Equity is 10, 5 and 4."""
    firms = banks(F=(500, 50), G=(500, 50)).assign(type="firm")
    institutions = pd.concat([banks(A=(200, 10), B=(200, 5), C=(200, 4)), firms])
    contracts = loans(*(to_firms or [("A", "F", 100)])).assign(**terms)
    return {
        "institutions": institutions,
        "contracts": pd.concat([contracts, loans(("B", "A", 6), ("C", "B", 3))], ignore_index=True),
    }


def register():
    """The same, with no balance sheets for the firms."""
    given = tables()
    given["institutions"].iloc[3:, 2:] = np.nan
    return given


def outcome(given, **settings):
    options = {key: settings.pop(key) for key in ("fail", "seed") if key in settings}
    run = knockon.simulate(knockon.read(given), NonPerformingLoans(**settings), **options)
    return run.institutions.set_index("id")


class TestModel:
    def test_bad_loans_are_the_shock_and_the_cascade_follows(self):
        found = outcome(tables(), share=0.1)
        assert found["shock_loss"].tolist() == pytest.approx([10, 0, 0, 0, 0])
        assert found["equity_after"].tolist() == pytest.approx([0, -1, 1, 50, 50])
        assert found["default_cause"].dropna().to_dict() == {"A": "shock", "B": "contagion"}
        assert not outcome(tables(), share=0.099)["defaulted"].any()

    def test_recovery_stops_the_cascade(self):
        found = outcome(tables(), share=0.1, recovery=0.5)
        assert found["equity_after"]["B"] == pytest.approx(2)

    @pytest.mark.parametrize(
        ("terms", "lost"),
        [({}, 4), ({"lgd": 0.25}, 2), ({"collateral_amount": 50.0, "haircut": 0.2}, 2.4)],
    )
    def test_lgd_and_collateral(self, terms, lost):
        assert outcome(tables(**terms), share=0.08, lgd=0.5)["loss"]["A"] == pytest.approx(lost)

    def test_a_failed_firm_is_written_off_once(self):
        given = tables(("A", "F", 4), ("A", "G", 2))
        assert outcome(given, share=1.0, fail="F")["loss"]["A"] == pytest.approx(6)
        assert outcome(given, share=1.0, fail=["F", "G"])["loss"]["A"] == pytest.approx(6)

    def test_whole_firms_go_bad_before_the_next_is_touched(self):
        rng = np.random.default_rng(0)
        firm, amount = np.repeat(np.arange(6), 3), rng.uniform(1, 2, 18)
        book = LoanBook(18, 6, np.arange(18), firm, amount, np.ones(18))
        totals = np.array([0, 0.5, 7, 20, amount.sum(), 99])
        for seed in range(20):
            lost = book.queued(np.random.default_rng(seed), 99).losses(totals)
            assert lost.sum(axis=1) == pytest.approx(np.minimum(totals, amount.sum()))
            assert (np.diff(lost, axis=0) >= 0).all()
            for bad in lost / amount:
                of_firm = np.bincount(firm, bad) / 3
                for shares in (bad, of_firm):
                    assert ((shares > 1e-9) & (shares < 1 - 1e-9)).sum() <= 1

    def test_monte_carlo_picks_firms_and_their_loans_evenly(self):
        # The 20 fall on one loan: A's in half of the draws, and B's or C's in a quarter each.
        system = knockon.read(tables(("A", "F", 20), ("B", "G", 90), ("C", "G", 90)))
        model = NonPerformingLoans(share=0.1, recovery=1.0)
        found = knockon.monte_carlo(system, model, draws=2000, workers=1)
        chances = found.institutions["default_probability"]
        assert chances.tolist() == pytest.approx([0.5, 0.25, 0.25, 0, 0], abs=0.035)
        assert found.draws["loss"].to_numpy() == pytest.approx(20)

    def test_scores(self):
        system = knockon.read(tables())
        values = knockon.score(system, "shapley", NonPerformingLoans(0.1), settings={"draws": 2})
        assert values["score"].tolist() == pytest.approx(np.array([1.5, 0.5, 0, 0, 0]) / 8)

    def test_cascade_scores_never_lose_a_loan_twice(self):
        with pytest.raises(InputError, match="lost twice"):
            knockon.score(knockon.read(tables()), "cascade", NonPerformingLoans(0.01))
        cascade = knockon.score(knockon.read(register()), "cascade", NonPerformingLoans(0.01))
        assert cascade["score"].tolist() == [1, 0, 0]

    def test_a_firm_that_a_random_shock_fails_is_written_off_once(self):
        given = tables()
        given["institutions"]["swing"] = [0, 0, 0, 0.2, 0]
        model = NonPerformingLoans(share=1.0)
        found = knockon.monte_carlo(knockon.read(given), model, draws=40, volatility="swing")
        assert 0 < found.institutions["default_probability"][3] < 1
        assert found.institutions["expected_loss"][0] == pytest.approx(100)

    def test_it_says_who_is_spared_and_what_could_be_lost_twice(self):
        system = knockon.read(tables(("A", "F", 100), ("F", "B", 60)))
        notes = " ".join(knockon.simulate(system, "npl").notes)
        assert "none go bad at 2 institutions (B, C)" in notes
        assert "firms that also lend: 1 institution (F)" in notes

    def test_firms_need_no_balance_sheets(self):
        found = outcome(register(), share=0.1)
        pd.testing.assert_frame_equal(found, outcome(tables(), share=0.1)[:3])
        system, model = knockon.read(register()), NonPerformingLoans(0.1)
        spread = knockon.monte_carlo(system, model, draws=2)
        assert spread.draws["defaulted_share"].tolist() == pytest.approx([2 / 3] * 2)
        with pytest.raises(InputError, match="F cannot be shocked"):
            outcome(register(), fail="F")

    def test_a_reverse_stress_test_scales_the_bad_loans(self):
        found = knockon.reverse_stress(knockon.read(tables()), NonPerformingLoans(0.04))
        assert found.multiple == pytest.approx(2.5, abs=0.001)

    def test_without_firms_external_assets_stand_in_and_it_says_so(self):
        system = knockon.read(chain())
        run = knockon.simulate(system, "npl", settings={"share": 0.1})
        plain = knockon.simulate(system, "furfine", fraction=0.1)
        pd.testing.assert_frame_equal(run.institutions, plain.institutions)
        assert any("no loans from banks to firms" in note for note in run.notes)

    @pytest.mark.parametrize("settings", [{"share": 5}, {"lgd": -1}, {"recovery": "40%"}])
    def test_bad_parameters(self, settings):
        with pytest.raises(InputError, match=next(iter(settings))):
            NonPerformingLoans(**settings)


class TestGenerator:
    def test_sizes_are_truncated_pareto(self):
        sizes = Pareto(5, 100, 2).draw(np.random.default_rng(0), 5000)
        assert stats.kstest(sizes, stats.truncpareto(1, 20, scale=5).cdf).pvalue > 0.01

    def test_links_come_as_from_trying_pairs_until_one_links(self):
        chance, rng = np.array([[0.1, 0.2], [0.0, 0.7]]), np.random.default_rng(0)
        found = np.zeros((4, 4))
        for _ in range(4000):
            rows, columns = linked_in_turn(rng, chance, 2)
            found[tuple(2 * rows + columns)] += 1 / 4000
        first = chance.ravel()
        expected = np.outer(first / (1 - first), first) * (1 - np.eye(4))
        assert found == pytest.approx(expected, abs=0.025)

    @pytest.mark.parametrize(("over", "count"), [("nodes", 3500), ("banks", 1000)])
    def test_balance_sheets_follow_the_paper(self, over, count):
        system = knockon.generate("npl", settings={"degree_over": over}, seed=3)
        lender, borrower, amount = system.links()
        to_firm = borrower >= 100
        assert (to_firm.sum(), (~to_firm).sum(), lender.max()) == (count, 1000, 99)
        assert not system.contracts.duplicated(["lender", "borrower"]).any()
        assets = system.figure("equity")[:100] / 0.08
        for layer, share in ((to_firm, 0.8), (~to_firm, 0.2)):
            lent = np.bincount(lender[layer], amount[layer], 100)
            assert lent[lent > 0] == pytest.approx(share * assets[lent > 0])
        # One bank's loans are in proportion to its borrowers' sizes, which are their equity.
        own = to_firm & (lender == assets.argmax())
        assert np.ptp(amount[own] / system.figure("equity")[borrower[own]]) < 1e-12

    @pytest.mark.parametrize("name", ["baseline", "uk"])
    def test_even_sparse_systems_can_be_stressed(self, name):
        settings = {"calibration": name, "interbank_degree": 0.5, "firm_degree": 0.5}
        system = knockon.generate("npl", settings=settings)
        _, borrower, amount = system.links()
        run = knockon.simulate(system, "npl")
        assert run.institutions["shock_loss"].sum() == pytest.approx(
            0.05 * amount[borrower >= 100].sum()
        )
        assert "synthetic" in system.provenance.assumptions[0]

    @pytest.mark.parametrize(
        ("settings", "message"),
        [
            ({"calibration": "france"}, "Unknown calibration"),
            ({"interbank_degree": 100}, "from 0 to 99"),
            ({"firm_degree": -1}, "firm_degree"),
            ({"capital_ratio": 8}, "capital_ratio"),
        ],
    )
    def test_bad_settings(self, settings, message):
        with pytest.raises(InputError, match=message):
            knockon.generate("npl", settings=settings)


def appendix_b(equity, among_banks, lost):
    """The paper's loop, bank by bank."""
    claims, lost = np.zeros((len(equity),) * 2), lost.copy()
    claims[among_banks.lender, among_banks.borrower] = among_banks.amount
    failed = set()
    while new := {i for i in range(len(equity)) if equity[i] <= lost[i]} - failed:
        lost += claims[:, list(new)].sum(axis=1)
        failed |= new
    return len(failed)


class TestStudy:
    @pytest.mark.parametrize(("name", "recovery"), [("baseline", 0), ("germany", 0.3)])
    def test_the_fast_grid_is_the_papers_loop(self, name, recovery):
        degrees, shocks = np.array([0, 1.5, 4, 20]), np.arange(9) * 0.0125
        grid = ensemble.Grid(CALIBRATIONS[name], degrees, degrees, shocks, 0.05, 1, 1.0, recovery)
        found = ensemble.defaults_in(grid, 2)
        economy = Economy.draw(grid.calibration, 1, 2, (20, 20))
        for i, j in itertools.product(range(4), repeat=2):
            among = economy.interbank_loans(degrees[i])
            among = among._replace(amount=among.amount * (1 - recovery))
            losses = ensemble.write_offs(grid, economy, 2, degrees[j])
            assert found[i, j].tolist() == [appendix_b(economy.equity, among, x) for x in losses]
        assert (found[1:] > found[0]).any(), "nothing spread"

    def test_frequency_extent_and_risk(self):
        totals = ensemble.tallied(np.array([[0], [5], [6], [94]]), 100, 0.05).sum(axis=1)
        found = ensemble.outcomes(totals, 4, 100).iloc[0]
        error = np.std([0, 0, 0.06, 0.94], ddof=1) / 2
        assert found.tolist() == pytest.approx([0.5, 0.5, 0.25, error, 0.2625])

    def test_workers_change_nothing(self):
        small = replace(BASELINE, banks=20, firms=30)
        grid = ensemble.Grid(small, np.array([2.0]), np.array([3.0]), np.array([0.02]), 0.05, 0)
        one, two = (ensemble.Ensemble.of(grid, 25, Runner(workers)).table() for workers in (1, 2))
        pd.testing.assert_frame_equal(one, two)

    def test_the_baseline_has_the_papers_shapes(self):
        found = knockon.study("npl", settings={"calibration": "baseline", "draws": 30}, workers=1)
        unclear, agrees = "cannot tell", "agrees"
        assert found.findings["verdict"].tolist() == [agrees] * 2 + [unclear] * 2 + [agrees] * 2
        assert found.findings["caveat"].str.contains("degree_over=banks").all()
        assert found.findings["source"].tolist() == ["Figure 5"] * 3 + ["Figure 6"] * 3
        tips = found.tables["thresholds"].set_index(["interbank_degree", "firm_degree"])
        assert tips["tipping_shock"][10, 10] == pytest.approx(0.04, abs=0.004)  # of 30 draws
        grid = found.tables["grid"]
        assert len(grid) == 15 * 15 * 9
        assert (grid["risk"][grid["shock"] == 0] == 0).all()
        line = grid.query("shock == 0.025 and firm_degree == 3").set_index("interbank_degree")
        mean = found.tables["connectivity"].query(
            "layer == 'firm' and degree == 3 and shock == 0.025"
        )
        lengths = [0.5, 0.5, 0.5, 0.5, 0.75, 1, 1, 1, 1.5, 2, 2.25, 2.5, 3.75, 5, 5]
        assert mean["risk"].item() == pytest.approx(np.average(line["risk"], weights=lengths))

    @pytest.mark.parametrize(
        ("curve", "expected"),
        [
            ([1, 3, 5, 4, 2], True),
            ([1, 3, 5, 4.9, 4.8], False),  # too slight a fall to see
            ([1, 4, 2, 5, 1], False),  # its ends and its peak alone would agree
            ([5, 4, 3, 2, 1], False),
            ([1, 3, 5, 4.6, 4.5], None),
        ],
    )
    def test_a_rise_and_fall_is_judged_on_the_whole_curve(self, curve, expected):
        noise = np.random.default_rng(0).normal(0, 0.05, (20, 5))
        assert findings.hump(curve + noise - noise.mean(axis=0)) is expected

    @pytest.mark.parametrize(
        ("jumps", "heights", "expected"),
        [
            ([4.25, 4.5, 4.75], [80, 90, 100], ["agrees"] * 3),
            ([3.5, 3, 2], [100, 80, 90], ["differs"] * 3),
            ([3, 4.5, 6], [80, 90, 100], ["cannot tell", "agrees", "agrees"]),
        ],
    )
    def test_verdicts_follow_the_curves(self, jumps, heights, expected):
        """Defaults jump at a shock set by the firm degree, to a height set by the other."""
        degrees, percents = np.array([5.0, 10, 20]), np.arange(41) / 4
        grid = ensemble.Grid(BASELINE, degrees, degrees, percents / 100, 0.05, 0)
        defaults = np.multiply.outer(heights, percents >= np.array(jumps)[:, None])
        drawn = ensemble.Ensemble(grid, np.array([defaults] * 2))
        found = findings.of_paper({"baseline": Results(drawn, drawn, 0.5)}, {})
        assert found["verdict"].tolist()[3:] == expected
        once = replace(drawn, defaults=drawn.defaults[:1])
        found = findings.of_paper({"baseline": Results(once, once, 0.5)}, {})
        assert set(found["verdict"]) == {"cannot tell"}

    def test_thresholds_of_a_given_system(self):
        # A fails at 10 of 100, which is a crisis; B follows only if it recovers nothing.
        system = knockon.read(tables())
        for recovery, tipping in ((0, 0.1), (0.5, np.nan)):
            found = knockon.study("npl", system, settings={"draws": 3, "recovery": recovery})
            shocks = found.tables["thresholds"].iloc[0, 1:].tolist()
            assert shocks == pytest.approx([0.1, tipping], abs=1e-5, nan_ok=True)
        assert found.findings["ours"][0] == "not even if every loan goes bad"
        assert found.tables["banks"]["default_at_crisis"].tolist() == [1, 0, 0]

    @pytest.mark.filterwarnings("error")
    def test_a_column_with_no_figures_is_saved_blank(self, tmp_path):
        table = pd.DataFrame({"shock": [np.nan], "tips": [True]})
        page = Study("Title", table, {}, {}, ()).save(tmp_path).read_text()
        assert re.findall("<td>(.*)</td>", page) == ["", "yes"]

    def test_a_register_needs_no_balance_sheets_for_firms(self, tmp_path):
        found = knockon.study("npl", knockon.read(register()), settings={"draws": 2})
        assert found.findings["ours"][0].startswith("when 10.00% of loans")
        assert found.save(tmp_path).with_name("resilience.png").exists()

    def test_a_threshold_of_nothing_is_explained(self):
        system = knockon.read({"institutions": banks(A=(100, -1), B=(100, 5))})
        found = knockon.study("npl", system)
        assert found.tables["thresholds"]["crisis_shock"][0] == 0
        assert "before any loan goes bad: 1 institution (A)" in found.notes[-1]

    def test_settings_that_cannot_apply_are_refused(self):
        with pytest.raises(InputError, match="capital_ratio"):
            knockon.study("npl", knockon.read(chain()), settings={"capital_ratio": 0.1})
