"""What must hold on any system, in every round."""

import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.schema.selection import Selection
from knockon.simulation.core.case import Plan, prepare
from knockon.simulation.core.shocks import Shock
from knockon.simulation.models.system_wide import SystemWide, engine
from knockon.simulation.models.system_wide import book as layout
from tests.system_wide_cases import bank, build, loan, random_tables

SEEDS = range(12)
SYSTEMS = [knockon.read(random_tables(seed)) for seed in SEEDS]
MODELS = [
    SystemWide(),
    SystemWide(failure="contagion-free", usability=0, haircut_rise=1),
    SystemWide(funding=False, lgd=0.4, impact_form="exponential"),
    SystemWide(collateral=False, price_impact=0.02, redemption_rate=3),
]
PRICES = {"corporate": 0.06, "equity": 0.15}


def total(rows, amounts, size):
    return np.bincount(rows, amounts, size)


def check_accounts(book, opening):
    """From the tables alone, without the totals that the rounds keep."""
    who, contracts, held, pledges = book.institutions, book.contracts, book.positions, book.pledges
    size, close = len(who), {"abs": 1e-9, "rel": 0}
    debt = contracts["amount"] * (contracts["kind"] != layout.SHARES)
    assets = (
        who["cash"] + who["other_assets"] + total(contracts["lender"], contracts["amount"], size)
    )
    assets += total(held["holder"], held["owned"] * book.assets["price"][held["asset"]], size)
    debts = who["deposits"] + who["other_debts"] + total(contracts["borrower"], debt, size)
    assert (assets - debts)[:-1] == pytest.approx(who["equity"][:-1], **close)
    assert assets[:-1] == pytest.approx(who["assets"][:-1], **close)

    assert who["cash"].sum() == pytest.approx(opening.institutions["cash"].sum(), **close)
    units, before = (
        total(b.positions["asset"], b.positions["owned"], len(b.assets)) for b in (book, opening)
    )
    assert units + book.assets["outside"] == pytest.approx(before, **close)
    assert total(pledges["giver"], pledges["units"], len(held)) == pytest.approx(
        held["pledged"], **close
    )
    for end, item in (("giver", "cash_posted"), ("taker", "cash_received")):
        posted = total(held["holder"][pledges[end]], pledges["cash"], size)
        assert posted == pytest.approx(who[item], **close)

    never_negative = [who["cash"][:-1], held["owned"] - held["order"], held["received"], debts[:-1]]
    never_negative += [pledges["units"], pledges["cash"], contracts["amount"] - contracts["called"]]
    assert np.concatenate(never_negative).min() > -1e-9


@pytest.mark.parametrize("model", MODELS)
def test_accounts_hold_in_every_round(model):
    causes = set()
    for seed in SEEDS:
        shock = Shock(fail=("I0",), everyone=0.005 * (seed % 4), prices=PRICES)
        case = prepare(SYSTEMS[seed], Plan(model, shock, Selection()))
        book = case.engine.shocked(case.hit.direct)
        for calm in case.engine.played(book):  # noqa: B007
            check_accounts(book, case.engine.opening)
        assert calm
        alive = book.institutions[book.institutions["failed"] < 0]
        assert (alive["due"] < 1e-5).all()
        causes |= set(book.institutions["cause"])
    assert len(causes) >= 4, "the systems should fail in several ways"


@pytest.mark.parametrize("seed", range(6))
def test_a_calm_system_stays_calm(seed):
    result = knockon.simulate(SYSTEMS[seed], SystemWide(haircut_rise=1, lcr_usability=0))
    rows, given = result.institutions, SYSTEMS[seed].institutions
    assert (result.rounds, result.defaults) == (0, 0)
    assert not rows["loss"].any()
    assert rows["cash_after"].to_numpy() == pytest.approx(given["cash"].to_numpy())
    banks = given["type"] == "bank"
    reported = {
        "cet1_ratio": given["cet1"] / given["rwa"],
        "leverage_ratio": given["tier1"] / given["leverage_exposure"],
        "lcr": given["lcr"],
    }
    for name, ratio in reported.items():
        assert rows[f"{name}_after"][banks].to_numpy() == pytest.approx(ratio[banks].to_numpy())


@pytest.mark.parametrize("seed", range(6))
def test_shuffling_changes_no_result(seed):
    shuffled = {
        name: frame.sample(frac=1, random_state=seed).reset_index(drop=True)
        for name, frame in random_tables(seed).items()
    }
    first, second = (
        knockon.simulate(system, MODELS[seed % 2], fail="I0", fraction=0.01, prices=PRICES)
        for system in (SYSTEMS[seed], knockon.read(shuffled))
    )
    assert first.rounds > 1
    rows = [r.institutions.set_index("id").sort_index() for r in (first, second)]
    pd.testing.assert_frame_equal(*rows, rtol=1e-8, atol=1e-8)
    pd.testing.assert_frame_equal(first.prices, second.prices, check_like=True, atol=1e-9)


def test_gathering_the_open_rows_changes_no_result(monkeypatch):
    def run():
        return knockon.simulate(SYSTEMS[2], SystemWide(), fraction=0.03, prices=PRICES)

    plain, moved, gather = run(), [], layout._gather
    expected = plain.institutions, plain.causes
    monkeypatch.setattr(engine, "LARGE", 0)
    monkeypatch.setattr(layout, "_gather", lambda *rows: moved.append(gather(*rows)) or moved[-1])
    gathered = run()
    assert all(any(len(rows) for rows in moved[table::2]) for table in (0, 1))
    for ours, theirs in zip((gathered.institutions, gathered.causes), expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_the_book_without_the_shock_is_at_hand_unless_prices_change_its_cover():
    def engine_of(system, **shock):
        return prepare(system, Plan(SystemWide(), Shock(**shock), Selection())).engine

    at_hand, fresh = engine_of(SYSTEMS[0], prices=PRICES).unshocked(), engine_of(SYSTEMS[0])
    for ours, theirs in zip(at_hand.opening[:7], fresh.opening[:7], strict=True):
        for name in ours.dtype.names:
            np.testing.assert_array_equal(ours[name], theirs[name])
    secured = loan("A", "B", 5, collateral_asset="equity", collateral_amount=3)
    system = build({"A": bank(), "B": bank()}, [secured])
    assert engine_of(system, prices=PRICES).unshocked() is None


def test_the_unit_of_money_changes_no_result():
    tables = random_tables(1)
    shares = ("lcr", "gsib_buffer", "haircut")
    scaled = {
        name: frame.assign(
            **{c: frame[c] * 1e9 for c in frame.select_dtypes("number") if c not in shares}
        )
        for name, frame in tables.items()
    }
    small, large = (
        knockon.simulate(knockon.read(t), SystemWide(), fail="I0", prices=PRICES).institutions
        for t in (tables, scaled)
    )
    assert small["default_round"].equals(large["default_round"])
    assert large["loss"].to_numpy() == pytest.approx(1e9 * small["loss"].to_numpy(), rel=1e-6)


def test_losses_add_up_and_a_batch_agrees_with_one_run():
    options = {"fail": "I0", "fraction": 0.01, "prices": PRICES}
    for system in SYSTEMS[:3]:
        rows = knockon.simulate(system, SystemWide(), **options).institutions
        assert rows["loss"].to_numpy() == pytest.approx(rows.eval("equity_before - equity_after"))
        assert rows["contagion_loss"].to_numpy() == pytest.approx(
            rows.filter(regex="^loss_").sum(axis=1)
        )
        batch = knockon.monte_carlo(system, SystemWide(), **options).institutions
        assert batch["expected_loss"].to_numpy() == pytest.approx(rows["loss"].to_numpy())
        assert batch["default_probability"].tolist() == rows["defaulted"].tolist()


def test_shapley_values_share_out_the_defaults():
    system = knockon.read(random_tables(3, size=6, contracts=20))
    shock = {"fail": "I0", "fraction": 0.03}
    rows = knockon.simulate(system, SystemWide(), **shock).institutions
    size = system.institutions["total_assets"]
    scores = knockon.score(system, "shapley", SystemWide(), **shock)
    assert rows["defaulted"].sum() > 1
    assert scores["score"].sum() == pytest.approx(size[rows["defaulted"]].sum() / size.sum())
    cascades = knockon.score(system, "cascade", SystemWide()).set_index("id")
    alone = knockon.simulate(system, SystemWide(), fail="I0")
    assert cascades.loc["I0", "cascade_defaults"] == alone.defaults - 1
