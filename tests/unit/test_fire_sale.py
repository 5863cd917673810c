import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import knockon
from knockon.schema.balance import complete
from knockon.schema.errors import ConvergenceError, InputError
from knockon.schema.system import FinancialSystem
from knockon.simulation.core.rounds import follow
from knockon.simulation.core.shocks import Shock
from knockon.simulation.models.fire_sale import FireSale
from knockon.simulation.models.fire_sale.rounds import blank

LIMIT = 10_000


def system_of(sheets, holdings, contracts=(), **asset_columns):
    """`sheets` maps an id to total assets, equity and cash."""
    rows = [(name, *sheet) for name, sheet in sheets.items()]
    holdings = pd.DataFrame(holdings, columns=["holder", "asset", "amount"])
    return FinancialSystem(
        institutions=pd.DataFrame(rows, columns=["id", "total_assets", "equity", "cash"]).assign(
            type="bank"
        ),
        contracts=pd.DataFrame(contracts, columns=["lender", "borrower", "amount", "type"]),
        holdings=holdings,
        assets=pd.DataFrame({"id": sorted(set(holdings["asset"])), **asset_columns}),
        fx=pd.DataFrame(),
    )


def bound(system, **parameters):
    sheets = complete(system)
    hit = Shock().on(system, system, sheets, traded=True)
    return FireSale(**parameters).bind(system, sheets, hit, 0, LIMIT)


def market_of(system, **parameters):
    return bound(system, **parameters)[0]


def run(market, loss, fall, rounds, active=None):
    """The trace of at most `rounds`, counting round 0, with the closing balance sheets."""
    state, engine = blank(market.opening), replace(market, price_fall=fall)
    trace = follow(engine.played(state, loss, active), rounds - 1)
    closing = {name: getattr(state, name) for name in ("cash", "repayable", "quantity")}
    causes = trace.causes[["row", "source", "amount"]].to_numpy().T
    assets = state.equity + state.liabilities
    return SimpleNamespace(**vars(trace), **closing, causes=causes, total_assets=assets)


def pair(**asset_columns):
    """A holds 10% of a market of 200, and B holds 20%."""
    sheets = {"A": (100, 10, 0), "B": (100, 5, 0)}
    holdings = [("A", "bond", 20), ("B", "bond", 40)]
    return system_of(sheets, holdings, **{"market_size": [200.0], **asset_columns})


@pytest.mark.parametrize("model", ["fire-sale", "fire-sale-equilibrium"])
def test_a_run_says_who_sold_what(model):
    # B is left with 1 of 96, and sells all its 40. A, with 8 of 98, need sell nothing.
    result = knockon.simulate(pair(price_impact=[0.01]), model, prices={"bond": 0.1})
    assert result.sales.to_numpy().tolist() == [["B", "bond", pytest.approx(40)]]
    assert result.history["sold"].iloc[-1] == pytest.approx(40 / 60)
    assert knockon.simulate(pair(), model, prices={"bond": 0.001}).sales.empty


def random_system(seed, unit=1.0):
    rng = np.random.default_rng(seed)
    assets = rng.lognormal(4, 1, 15) * unit
    sheets = {
        f"B{i}": (size, size * rng.uniform(0.035, 0.09), size * rng.uniform(0, 0.05))
        for i, size in enumerate(assets)
    }
    holdings = [
        (f"B{i}", f"M{m}", assets[i] * rng.uniform(0, 0.1))
        for i in range(14)
        for m in rng.integers(6, size=4)
    ]
    system = system_of(sheets, holdings)
    return system, assets * rng.uniform(-0.01, 0.02, 15), rng.uniform(0, 0.05, len(system.assets))


@pytest.fixture(scope="module")
def reference(shared):
    folder = shared / "reference" / "firesale_stresstest"
    banks = pd.read_csv(folder / "balance_sheets.csv", index_col="bank_id")
    assets = banks[["cash", "corp_bonds", "gov_bonds", "other_assets"]].sum(axis=1)
    equity = assets - banks["loan"] - banks["other_liabilities"]
    system = system_of(
        {bank: (assets[bank], equity[bank], banks["cash"][bank]) for bank in banks.index},
        [(bank, m, banks[m][bank]) for bank in banks.index for m in ("corp_bonds", "gov_bonds")],
    )

    def outcome(buffer, fall, impact):
        market = market_of(system, leverage_buffer=buffer, price_impact=impact, rounds=6)
        return run(market, np.zeros(48), np.array([0, fall]), LIMIT)

    return folder, outcome


def test_all_reference_runs(reference):
    folder, outcome = reference
    grid = pd.read_csv(folder / "grid.csv")
    assert len(grid) == 308
    for _, row in grid.iterrows():
        got = outcome(row["leverage_buffer"], row["initial_shock"], row["price_impact"])
        defaults = np.bincount(got.default_round + 1, minlength=7)[1:]
        assert_array_equal(defaults, row.filter(regex=r"defaults_t\d"))
        sold = np.pad(got.sold, (0, 6 - len(got.sold)), "edge")
        assert_allclose(sold, row.filter(like="sold_fraction"), rtol=0, atol=1e-12)
        assert_allclose(got.prices[-1], row.filter(like="_final"), rtol=0, atol=1e-12)


def test_reference_end_states(reference):
    folder, outcome = reference
    runs = pd.read_csv(folder / "banks_final.csv").groupby(
        ["leverage_buffer", "initial_shock", "price_impact"]
    )
    assert len(runs) == 24
    for key, banks in runs:
        got = outcome(*key)
        assert_array_equal(got.default_round + 1, banks["default_round"])
        ours = [got.equity, got.total_assets, got.cash, got.repayable]
        ours += list(got.quantity.reshape(48, 2).T)
        columns = ["equity", "total_assets", "cash", "loan", "corp_quantity", "gov_quantity"]
        assert_allclose(np.transpose(ours), banks[columns], rtol=0, atol=1e-7)


def test_one_default_brings_down_another():
    # A's sale takes 10% off the price: A loses 20 * 0.05 at the midpoint, and B 40 * 0.1.
    # B's sale takes off 20% more, and B loses another 40 * 0.1.
    got = run(market_of(pair(), impact_form="linear"), np.array([10, 0]), np.zeros(1), LIMIT)
    assert got.converged
    assert got.default_round.tolist() == [0, 1]
    assert_allclose(got.prices[:, 0], [1, 0.9, 0.7])
    assert_allclose(got.sold, [0, 1 / 3, 1])
    assert_allclose(got.losses, [0, 5, 9])
    assert_allclose(got.first_round_loss, [1, 4])
    assert_allclose(got.equity, [-1, -3])
    assert_allclose(got.causes, [[1], [0], [4]])


def test_an_asset_overrides_the_price_impact():
    got = run(market_of(pair(price_impact=[0.001])), np.array([10, 0]), np.zeros(1), LIMIT)
    assert_allclose(got.prices[:, 0], [1, 0.999**2])
    assert got.default_round.tolist() == [0, -1]


def test_a_linear_price_stops_at_zero():
    market = market_of(pair(), impact_form="linear", price_impact=0.8)
    got = run(market, np.array([10, 0]), np.zeros(1), LIMIT)
    assert got.converged
    assert_allclose(got.prices[:, 0], [1, 0])
    assert got.equity[1] == -35


@pytest.mark.parametrize(("repayable", "assets", "cash"), [(0.5, 70, 0), (0, 100, 30)])
def test_cash_goes_first_and_sales_cover_the_rest(repayable, assets, cash):
    system = system_of({"A": (100, 3.5, 4)}, [("A", "x", 30), ("A", "y", 10)])
    market = market_of(system, price_impact=0, repayable_share=repayable)
    got = run(market, np.zeros(1), np.zeros(2), LIMIT)
    assert got.converged
    assert_allclose(got.quantity, np.array([30, 10]) * (1 - 26 / 40))
    assert_allclose([got.total_assets[0], got.cash[0]], [assets, cash], atol=1e-12)


@pytest.mark.parametrize(("rounds", "limit"), [(2, LIMIT), (None, 2), (5, 2)])
def test_a_run_cut_short_says_so(rounds, limit):
    market, loss = market_of(pair(), rounds=rounds), np.array([[10.0, 0], [0, 0]])
    got = run(market, loss[0], np.zeros(1), limit)
    assert (got.converged, len(got.losses)) == (False, 2)
    market = replace(market, limit=limit - 1)
    assert not market.many(loss[1:])[1].any()
    if rounds == 2:
        assert_array_equal(market.many(loss)[0][0], got.equity)
    else:
        with pytest.raises(ConvergenceError):
            market.many(loss)


def test_the_inactive_bear_losses_but_neither_sell_nor_default():
    market = market_of(pair(), impact_form="linear")
    got = run(market, np.array([10, 0]), np.zeros(1), LIMIT, np.array([True, False]))
    assert got.default_round.tolist() == [0, -1]
    assert_allclose(got.equity, [-1, 1])


def test_zero_equity_is_a_default_and_the_exact_minimum_is_not():
    got = run(market_of(pair(), leverage_minimum=0), np.array([10, 0]), np.zeros(1), 1)
    assert got.default_round.tolist() == [0, -1]
    edge = system_of({"A": (0.7, 0.7 * 0.03, 0)}, [("A", "x", 0.1)])
    assert run(market_of(edge), np.zeros(1), np.zeros(1), 1).default_round.tolist() == [-1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", ["exponential", "linear"])
def test_books_balance_in_any_unit(seed, form):
    system, loss, fall = random_system(seed)
    market = market_of(system, impact_form=form, price_impact=0.01)
    got = run(market, loss, fall, LIMIT)
    assert got.converged
    assert got.losses[-1] > 0
    opening, holder = market.opening, market.holder
    other = opening.total_assets - opening.cash - np.bincount(holder, opening.quantity, 15) - loss
    traded = np.bincount(holder, got.quantity * got.prices[-1][opening.asset], 15)
    assert_allclose(got.total_assets, other + traded + got.cash)
    shock_loss = loss.sum() + opening.quantity @ fall[opening.asset]
    assert_allclose((opening.equity - got.equity).sum() - shock_loss, got.losses[-1])
    alive = got.default_round < 0
    assert (got.equity[alive] >= 0.03 * got.total_assets[alive]).all()

    system, loss, fall = random_system(seed, unit=1e-12)
    tiny = run(market_of(system, impact_form=form, price_impact=0.01), loss, fall, LIMIT)
    assert_array_equal(tiny.default_round, got.default_round)
    assert_allclose(tiny.equity * 1e12, got.equity, atol=1e-9)


def test_many_runs_equal_single_runs():
    system, loss, fall = random_system(7)
    market = market_of(system, price_impact=0.01)
    rng = np.random.default_rng(0)
    losses, active = loss * rng.uniform(0, 3, (20, 15)), rng.random((20, 15)) < 0.7
    many = pickle.loads(pickle.dumps(replace(market, price_fall=fall))).many(losses, active)
    assert len(set(many[1].sum(axis=1))) > 2
    for row in range(20):
        one = run(market, losses[row], fall, LIMIT, active[row])
        assert_array_equal(many[0][row], one.equity)
        assert_array_equal(many[1][row], one.default_round >= 0)


def test_notes_name_what_is_assumed():
    assert bound(pair())[1] == []
    sheets = {"A": (100, 2, None), "B": (100, 3.5, 1)}
    system = system_of(sheets, [("A", "x", 5)], [("A", "B", 1, "loan")])
    notes = " ".join(bound(system)[1])
    for words in (
        "Contracts carry no losses",
        "No cash is reported for 1 institution (A)",
        "in default, before any shock: 1 institution (A)",
        "shrinking, before any shock: 1 institution (B)",
        "No market_size is given for 1 asset (x)",
    ):
        assert words in notes


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (replace(pair(), holdings=pair().holdings[:0]), "needs holdings"),
        (system_of({"A": (100, 5, 11)}, [("A", "x", 90)]), "exceed external assets"),
        (pair(market_size=[59.0]), "market_size is less"),
        (pair(price_impact=[5.0]), "price_impact is not between"),
    ],
)
def test_bad_data_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        market_of(system)


@pytest.mark.parametrize(
    "parameters",
    [
        {"leverage_minimum": 3},
        {"leverage_buffer": 0.02},
        {"leverage_target": 0, "leverage_minimum": 0},
        {"price_impact": float("nan")},
        {"repayable_share": "half"},
        {"impact_form": "square"},
        {"rounds": 0},
        {"rounds": 2.5},
    ],
)
def test_bad_parameters_are_refused(parameters):
    with pytest.raises(InputError, match=next(iter(parameters)).replace("_", ".")):
        FireSale(**parameters)


@pytest.mark.parametrize(
    ("loss", "fall"), [([0], [0]), ([0, 0], [0, 0]), ([np.nan, 0], [0]), ([0, 0], [10])]
)
def test_bad_shocks_are_refused(loss, fall):
    with pytest.raises(InputError):
        run(market_of(pair()), np.array(loss), np.array(fall), LIMIT)
