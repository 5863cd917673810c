"""The European system, its redrawn networks, and the study."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.schema.errors import InputError
from knockon.simulation.models.system_wide import SystemWide
from knockon.simulation.models.system_wide.book import CLASSES
from knockon.simulation.models.system_wide.opening import recalibrated, reopened
from knockon.studies.system_wide import channels, design, experiments, generator, risk, table_5
from knockon.studies.system_wide.evidence import Evidence
from tests.system_wide_cases import bank, build, loan, random_tables

ISOLATED = SystemWide(
    **dict.fromkeys(design.CHANNELS.values(), False), usability=1, target_margin=0
)


@pytest.fixture(scope="module")
def europe():
    return generator.generate(0)


def test_the_scenario_gives_the_ebas_ratios(europe, shared):
    source = pd.read_csv(shared / "reference/sw_stresstest/eba_2018_tidy.csv", index_col="bank_id")
    model = SystemWide(leverage_constraint=False, cet1_constraint=False)
    for prefix, shock in (("", {}), ("adverse_", {"losses": "adverse_loss"})):
        rows = knockon.simulate(europe, model, **shock).institutions.set_index("id")
        for ratio in ("cet1_ratio", "leverage_ratio"):
            found = 100 * rows.loc[source.index, f"{ratio}_after"].to_numpy()
            assert found == pytest.approx(source[f"{prefix}{ratio}_pct"].to_numpy(), abs=0.001)
    # The authors' code also has three banks fail on the shock alone.
    rows = knockon.simulate(europe, SystemWide(), losses="adverse_loss").institutions
    assert rows["id"][rows["default_round"] == 0].tolist() == ["DE15", "DE17", "DE21"]


def test_the_2021_banks_hold_their_reported_bonds(shared):
    system = generator.generate(0, year=2021)
    source = pd.read_csv(shared / "data/syslosseval/eba_exposures_2020.csv")
    deutsche = "7LTWFZYICNSX8D621K86"
    italian = source.query(f"LEI_code == '{deutsche}' and Country == 'IT'")["Bond_Amount"].sum()
    held = system.holdings.query(f"holder == '{deutsche}' and asset == 'government-IT'")
    assert held["amount"].item() == pytest.approx(italian, abs=0.05)
    assert not held["estimated"].item()


def test_the_european_system_is_calm_without_a_shock(europe):
    result = knockon.simulate(europe, SystemWide())
    assert (result.rounds, result.defaults) == (0, 0)


def test_the_banks_come_to_table_5(europe):
    reported = europe.institutions.query("type == 'bank'")
    stated, moments = table_5.STATED, table_5.summary
    selected = table_5.matched(reported, "selected")
    assert len(selected) == 42
    assert (moments(selected) - stated).abs().max(axis=None) < 0.0012
    assert (moments(reported) - stated).abs().max(axis=None) > 0.018
    lowered = table_5.matched(reported, "lowered")
    assert moments(lowered).iloc[0, :4].tolist() == pytest.approx(stated.iloc[0, :4].tolist())
    fall = lowered["tier1"] - lowered["adverse_tier1"]
    assert lowered["adverse_loss"].tolist() == fall.clip(lower=0).tolist()


def test_hedge_funds_meet_margin_calls_unaided_until_prices_halve(europe):
    model = SystemWide(banks=False, investment_funds=False)
    result = knockon.simulate(europe, model, prices=dict.fromkeys(CLASSES, 0.45))
    assert (result.defaults, len(result.sales)) == (0, 0)
    rising = knockon.simulate(europe, replace(model, haircut_rise=100), prices={"other": 0.01})
    assert len(rising.sales)


def test_a_redrawn_network_keeps_every_total(europe):
    case, networks = risk.Ensemble(europe, "adverse_loss", 1, 0).case(SystemWide(), 0)
    one, two = (networks.draw(np.random.default_rng(n)).under(case.engine.opening) for n in (1, 2))
    simulations = [case.engine, *(replace(case.engine, opening=book) for book in (one, two))]
    first, *others = (each.finish(each.shocked(case.hit.direct)) for each in simulations)
    for other in others:
        for item in ("assets", "held", "free", "inflows", "outflows", "repayable"):
            assert other[item] == pytest.approx(first[item])
    assert not np.array_equal(one.contracts["amount"], two.contracts["amount"])
    assert (one.positions["asset"] != two.positions["asset"]).mean() > 0.5
    assert (one.assets["kind"][one.positions["asset"]] == one.positions["kind"]).all()
    # Selling 5% of a market, as it is in this draw, takes 5% off the price.
    held = np.bincount(one.positions["asset"], one.positions["owned"])
    assert one.assets["slope"] * 0.05 * held == pytest.approx(0.05)


@pytest.mark.parametrize("own_impact", [np.nan, 0.03])
def test_a_reopened_book_is_the_one_that_would_be_opened(own_impact):
    tables = random_tables(0)
    banks = tables["institutions"]
    banks["adverse_loss"], banks["adverse_rwa"] = 0.2 * banks["equity"], 1.1 * banks["rwa"]
    tables["assets"]["price_impact"] = [own_impact, *[np.nan] * 5]
    ensemble = risk.Ensemble(knockon.read(tables), "adverse_loss", 1, 0)
    rules = {"failure": "contagion-free", "funding": False, "haircut_rise": 2, "hold_cash": True}
    rules |= {"usability": 0.25, "lcr_usability": 1, "target_margin": 0.03}
    off = ("overlapping_portfolios", "cet1_constraint", "leverage_constraint", "lcr_constraint")
    for settings in ({"price_impact": 0.01, **rules}, dict.fromkeys(off, False)):
        model = SystemWide(cet1_buffer_size=2, **settings)
        calm, fresh = (
            ensemble.case(*at)[0] for at in ((risk.Point(model, 0).family, 0), (model, 1.5))
        )
        book = recalibrated(calm.engine.opening, calm.system, model)
        book = reopened(book, calm.system, model, fresh.hit)
        for ours, theirs in zip(book[:8], fresh.engine.opening[:8], strict=True):
            for name in ours.dtype.names or [...]:
                np.testing.assert_array_equal(ours[name], theirs[name])
        assert book.rules == fresh.engine.opening.rules


def test_risk_counts_only_systemic_events():
    banks = {f"B{n}": bank(cash=50, adverse_loss=10 * (n == 0)) for n in range(40)}
    ensemble = risk.Ensemble(build(banks, [loan("B1", "B0", 9)]), "adverse_loss", 2, 0)
    found, calm = risk.measure(ensemble, [risk.Point(SystemWide(), x) for x in (1.0, 0.0)])
    assert (found["initial_defaults"], found["microprudential"]) == (1 / 40, 0)
    assert (found["systemic_risk"], found["probability"]) == (2 / 40, 1)
    assert calm["all_defaults"] == 0
    assert risk.measure(ensemble, [risk.Point(ISOLATED, 1.0)])[0]["systemic_risk"] == 0


def three_banks(equity=5):
    columns = {"cet1": 5, "rwa": 40, "leverage_buffer": 0.01}
    banks = {
        name: bank(100, own, 5, adverse_loss=loss, **columns)
        for name, own, loss in zip("ABC", (5, 5, equity), (2.5, 1, 0), strict=True)
    }
    return build(banks, [loan("B", "A", 2)])


def test_the_study_runs_on_a_users_system():
    study = knockon.study("system-wide", three_banks(), settings={"points": 3}, workers=1)
    curves = study.tables["curves"]
    assert set(curves["experiment"]) == set(study.figures)
    overlay = curves.query("experiment == 'overlay' and value == 1").set_index("panel")
    assert overlay.loc["disorderly", ["microprudential", "systemic_risk"]].tolist() == [
        1 / 3,
        2 / 3,
    ]
    assert overlay.loc["contagion-free", "systemic_risk"] == 1 / 3
    assert not curves["all_defaults_error"].any()
    assert all(any(s in note for note in study.notes) for s in ("never redrawn", "no other inputs"))
    verdict = study.findings.set_index("finding")["verdict"]
    assert verdict["The microprudential test understates risk"] == "agrees"
    assert verdict["Funds add to risk"] == "differs"
    assert len(study.figures["usability"].axes) == 6

    risks = {"O": 0.1, "E": 0.2, "O+E": 0.6}
    made_up = curves.assign(systemic_risk=curves["line"].map(risks).fillna(0))
    ratios = channels.amplification(made_up).groupby("channels")["ratio"].first()
    assert ratios["O+E"] == pytest.approx(2)


def test_a_bank_that_opens_insolvent_is_named():
    for equity, named in ((5, False), (-1, True)):
        ensemble = risk.Ensemble(three_banks(equity=equity), "adverse_loss", 1, 0)
        notes = experiments._checked(ensemble, SystemWide())[2]
        assert any(note.startswith("Insolvent before the shock") for note in notes) == named


def like_the_paper(curve, x):
    """The share of banks that fail in the shock alone, in all, and as illiquid."""
    settings, disorderly = curve.settings, curve.settings.get("failure") != "contagion-free"
    if curve.experiment == "overlay":
        if settings["cet1_buffer_size"] == 3:
            return 0, 0.8 * (disorderly and x > 1.2), 0
        return 0.1 * (x >= 1), (0.9 if disorderly else 0.2) * (x > 0), 0
    alone = {"E": 0.2, "O+C": 2 * x, "O+E+F+C": 0.2 + 8 * x}.get(curve.line, 0)
    size = settings.get("cet1_buffer_size", settings.get("leverage_buffer_size"))
    final = {
        "constraints": 0.1 if curve.line == "no leverage ratio" else 0.5,
        "non_banks": 0.5 + 0.01 * len(settings),
        "channels": 0.9 if size == 1 else alone,
        "usability": 0.8 - settings.get("usability", 0) / 2,
        "lcr_usability": 0.3,
        "targets": 10 * settings.get("target_margin", 0),
    }
    return 0, final.get(curve.experiment, {1: 0.9, 2: 0.5}.get(size, 0)), 0


def unlike_the_paper(curve, x):
    share = {"buffer_size_by_price_impact": 0, "lcr_usability": curve.settings.get("lcr_usability")}
    return [share.get(curve.experiment, 0.3)] * 3


def evidence(world):
    rows = [
        {name: getattr(curve, name) for name in ("experiment", "panel", "line")}
        | {"value": x}
        | risk.outcome(*(np.full(4, float(share)) for share in world(curve, x)))
        for curve in design.curves()
        if curve.judged
        for x in curve.values(5)
    ]
    return Evidence(pd.DataFrame(rows), 42, random=True)


def test_every_finding_can_agree_and_differ_and_a_variant_can_leave_it_open():
    like, unlike = evidence(like_the_paper), evidence(unlike_the_paper)
    found, each = experiments._across(like, {"less cash": unlike})
    judged = each.dropna(subset="verdict").groupby("inputs")["verdict"]
    assert judged.agg(set).to_dict() == {"as assumed": {"agrees"}, "less cash": {"differs"}}
    assert judged.size().tolist() == [26, 26]
    assert {finding.agrees for finding in found} == {None}
    assert all("differs at less cash" in f.caveat and f.source for f in found if f.paper)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([[0.6, 0.6], [0.3, 0.6], [0.0, 0.6]], True),
        ([[0.6, 0.6], [0.3, 0.7], [0.0, 0.0]], False),  # the ends alone would agree
        ([[0.6, 0.6], [0.3, 0.6 + 1 / 42], [0.0, 0.0]], True),  # one bank is let pass
        ([[0.6, 0.6], [0.6, 0.6], [0.59, 0.6]], False),  # too slight
    ],
)
def test_an_order_is_judged_at_every_point(lines, expected):
    shared = np.array([-0.1, 0, 0.1])  # what a network does to all lines is no error
    assert Evidence(None, 42, True).ordered(np.array(lines)[..., None] + shared, -1) is expected


def test_sampling_error_leaves_a_verdict_open():
    found = Evidence(None, 42, random=True)
    one_cascade = np.r_[0.9, np.zeros(9)]
    assert found.ordered(np.array([[one_cascade], [np.zeros(10)]]), -1) is None
    assert found.risk_between(one_cascade, 0.5, 1) is None
    assert found.risk_between(np.r_[0.9, 0.88, 0.89, np.zeros(7)], 0.5, 1) is True
    assert found.risk_between(one_cascade / 10, 0.5, 1) is False
    assert found.between(np.array([0.9]), 0.5, 1) is None  # one network has no error to go by
    assert found.error(np.array([0.0, 1.0])) == pytest.approx(12.706 / 2, abs=1e-3)


def test_a_variant_changes_only_what_it_names(monkeypatch):
    made = []
    monkeypatch.setattr(generator, "generate", lambda _, **given: made.append(given) or given)
    monkeypatch.setattr(design, "curves", lambda: [c for c in design._stress() if not c.density])
    ensemble, base = risk.Ensemble(None, "", 40, 0), SystemWide(**design.BANKS_ONLY)
    plans = experiments._variants(ensemble, base, 3, {"year": 2021, "banks": "all"})
    assert {each["banks"] for each in made} == {"all"}
    assert len(plans) == len(design.VARIANTS) - 1
    other = plans["half the cash"][0].ensemble
    assert (other.system["cash"], other.networks) == (0.025, 10)
    rising = {
        (r.point.model.hedge_funds, r.point.model.haircut_rise) for r in plans["rising haircuts"]
    }
    assert rising == {(False, 0), (True, 100)}


def test_bad_study_settings_are_refused():
    with pytest.raises(InputError, match="points must be odd"):
        knockon.study("system-wide", settings={"points": 4})
    with pytest.raises(InputError, match="Unknown year"):
        knockon.generate("system-wide", settings={"year": 2019})
    with pytest.raises(InputError, match="table 5 is of 2018"):
        knockon.generate("system-wide", settings={"year": 2021, "banks": "selected"})
