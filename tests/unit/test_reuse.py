"""What `simulate` keeps between calls, and the tables that it builds late, are never stale."""

import copy
import dataclasses
import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.api import offline, plans
from knockon.loaders import shocks
from knockon.loaders.core.grid import Dialect
from knockon.schema.snapshots import snapshot
from knockon.simulation.core.case import prepare
from tests.systems import chain, with_holdings

TABLES = ("institutions", "totals", "history", "causes")
SHOCK = {"shocks": pd.DataFrame({"id": ["A"], "loss": [50.0]}), "prices": {"equity": 0.2}}


@pytest.fixture(scope="module")
def original():
    return pickle.dumps(knockon.read(with_holdings(chain())))


@pytest.fixture
def system(original):
    return pickle.loads(original)


def afresh(system, model=None, **options):
    """With nothing kept and every table built at once."""
    return offline.run(system, plans.merged(model, options))


def same(one, other):
    tables = all(getattr(one, name).equals(getattr(other, name)) for name in TABLES)
    return tables and one.notes == other.notes


def cell(table, row, column, value):
    def edit(system):
        getattr(system, table).loc[row, column] = value

    return edit


def behind_pandas_back(system):
    system.institutions["equity"].array[1] = 30.0


EDITS = {
    "equity": cell("institutions", 1, "equity", 30.0),
    "country": cell("institutions", 0, "country", "IT"),
    "new column": cell("institutions", 0, "rwa", 50.0),
    "amount": cell("contracts", 0, "amount", 5.0),
    "borrower": cell("contracts", 1, "borrower", "A"),
    "holding": cell("holdings", 4, "amount", 1.0),
    "asset class": cell("assets", 0, "asset_class", "equity"),
    "column dropped": lambda system: system.institutions.pop("country"),
    "array": behind_pandas_back,
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edit_in_place_reaches_the_next_run_and_not_the_last(system, edit):
    expected, unread = afresh(system, **SHOCK), knockon.simulate(system, **SHOCK)
    edit(system)
    after = knockon.simulate(system, **SHOCK)
    assert same(after, afresh(system, **SHOCK))
    assert same(unread, expected)
    assert not same(after, expected)


def test_each_run_on_one_system_has_its_own_options(system):
    for model, options in [
        (None, {}),
        (None, {"fails_at": "minimum"}),
        (None, {"prices": {"bund": 0.9}}),
        (None, {"where": "country=DE"}),
        (knockon.Furfine(recovery=0.1), {}),
        (knockon.Furfine(recovery=0.9), {}),
        (knockon.Furfine(recovery={"A": 0.5}), {}),
        (None, {}),
    ]:
        given = SHOCK | options
        assert same(knockon.simulate(system, model, **given), afresh(system, model, **given))
    with pytest.raises(knockon.ConvergenceError):
        knockon.simulate(system, max_rounds=1, **SHOCK)


def test_an_unchanged_system_is_prepared_once_and_freed_with_its_owner(original):
    system = pickle.loads(original)
    first, second = (prepare(snapshot(system), plans.plan(system, {})).engine for _ in range(2))
    assert first is second
    unread = knockon.simulate(system, fail="A")
    kept = [weakref.ref(each) for each in (first, snapshot(system).contracts)]
    del system, first, second
    gc.collect()
    assert [each() for each in kept] == [None, None]
    assert unread.defaults == 2


def test_neither_a_result_nor_a_model_can_spoil_the_next_run(system):
    class Careless(knockon.EisenbergNoe):
        def bind(self, system, sheets, hit, seed, limit):
            found = super().bind(system, sheets, hit, seed, limit)
            sheets.total_assets[:] *= 2
            hit.on_holdings[:] = 1
            found[1].append("Careless.")
            return found

    expected = afresh(system, **SHOCK)
    knockon.simulate(system, Careless(), **SHOCK)
    first = knockon.simulate(system, **SHOCK)
    first.institutions.loc[0, ["id", "equity_before", "loss"]] = "Z", 0.0, 0.0
    assert first.institutions.loc[0, "id"] == "Z"
    assert first.totals.equals(expected.totals)
    assert same(knockon.simulate(system, **SHOCK), expected)


def test_every_call_gives_its_warnings_before_any_table_is_read(system, caplog):
    system.contracts["lgd"] = 0.5
    for _ in range(2):
        caplog.clear()
        result = knockon.simulate(system, **SHOCK)
        assert caplog.messages == list(result.notes)
        assert "eisenberg-noe does not apply lgd." in result.notes
        assert any("no rwa" in note for note in result.notes)


def test_a_result_with_unread_tables_is_an_ordinary_dataclass(system):
    expected = afresh(system, **SHOCK)
    names = [
        "model",
        "parameters",
        "seed",
        "converged",
        "institutions",
        "history",
        "causes",
        "prices",
        "notes",
    ]
    for copied in (
        lambda result: pickle.loads(pickle.dumps(result)),
        lambda result: dataclasses.replace(result, id="1"),
        lambda result: knockon.Result(*(getattr(result, n) for n in names), totals=result.totals),
        copy.copy,
    ):
        found = copied(knockon.simulate(system, **SHOCK))
        assert same(found, expected)
        assert found.prices is None
        assert not hasattr(found, "price")


@pytest.mark.parametrize("column", ["loss", "fraction"])
@pytest.mark.parametrize(
    ("ids", "values"),
    [
        (["B", "A"], [0.5, 0.0]),
        ([" B", "A"], [0.5, 1.0]),
        (["A", "A"], [0.5, 0.1]),
        (["A", "Z"], [0.5, 0.1]),
        (["A", None], [0.5, 0.1]),
        *((["A", "D"], [0.5, bad]) for bad in (-0.1, 10.1, np.nan, np.inf)),
    ],
)
def test_a_plain_shock_table_is_read_as_any_other(system, column, ids, values):
    def outcome(frame):
        try:
            return shocks.read(frame, system, Dialect())
        except knockon.ValidationError as error:
            return str(error)

    plain = pd.DataFrame({"id": ids, column: values})
    assert outcome(plain) == outcome(plain[[column, "id"]])
