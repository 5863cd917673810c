import datetime as dt
from dataclasses import replace

import pandas as pd
import pytest

import knockon
from knockon.schema import balance
from knockon.schema.vocabulary import LAYERS
from knockon.store import estimates, loading, pulling
from tests.systems import assert_same, awkward, chain, random_tables


@pytest.mark.parametrize(("name", "form"), [("o", "csv"), ("o", "parquet"), ("o.xlsx", None)])
def test_every_value_survives_load_export_and_load(db, tmp_path, name, form):
    expected = knockon.read(awkward())
    first = db.load(awkward(), "first `one`")
    assert_same(first.pull(), expected)
    first.export(tmp_path / name, format=form)
    assert_same(db.load(tmp_path / name, "second").pull(), expected)


def test_the_graph_is_as_documented(db):
    data = db.load(awkward(), "d")
    rows = data.query(
        "MATCH (a:Institution {dataset: $dataset})-[r]->(b) "
        "RETURN a.id AS a, type(r) AS type, b.id AS b ORDER BY type, a"
    )
    assert rows["type"].value_counts().to_dict() == {
        "SUBSIDIARY_OF": 3,
        "HOLDS": 2,
        "LOAN": 2,
        "EQUITY": 1,
        "GUARANTEE": 1,
        "REPO": 1,
    }
    repo = data.query(
        "MATCH (:HedgeFund)-[r:REPO]->(:CCP) RETURN r.amount, r.maturity, r.estimated"
    )
    assert repo.iloc[0].tolist() == [7 / 3 * 0.91, dt.date(2026, 2, 1), False]
    # A missing value is an absent property, not a NaN that would poison a sum.
    assert data.query("MATCH ()-[r]->() RETURN sum(r.lgd)").iloc[0, 0] == 1.45
    assert db.datasets().iloc[0, :6].tolist() == ["d", 4, 5, 0, dt.date(2025, 6, 30), "EUR"]
    with pytest.raises(knockon.InputError, match="already exists"):
        data.query("CREATE (:Institution {dataset: $dataset, id: 'NA'})", write=True)


def test_a_loads_options_and_warnings_are_kept_and_may_be_absent(db):
    system = knockon.read(awkward())
    options = {"unit": "million", "keep": {"Période": ["2025-Q2"]}, "scale": 0.5, "strict": False}
    about = replace(system.provenance, options=options, warnings=("Left out « Total ».", "Two."))
    loading.store(db._connection, replace(system, provenance=about), "d", False)
    for found in (db.dataset("d").provenance, db.dataset("d").pull().provenance):
        assert (found.options, found.warnings) == (options, about.warnings)
    db.query("MATCH (d:Dataset) REMOVE d.options, d.warnings", write=True)
    earlier = db.dataset("d").pull()
    assert (earlier.provenance.options, earlier.provenance.warnings) == ({}, ())
    assert_same(earlier, system)


def test_a_parallel_load_and_a_sliced_pull_keep_every_column_aligned(db, monkeypatch):
    monkeypatch.setattr(pulling, "_SLICE", 2000)
    tables = random_tables(1, size=300, contracts=30_000, layers=LAYERS)
    contracts = tables["contracts"]
    contracts["id"] = contracts.index.astype("str")
    contracts["rate"] = contracts["amount"].where(contracts.index % 3 == 0)
    contracts["desk"] = contracts["lender"].where(contracts.index % 1000 == 0)
    assert_same(db.load(tables, "d").pull(), knockon.read(tables))


def test_contracts_without_an_id_get_distinct_ones(db):
    tables = chain()
    tables["contracts"]["id"] = ["c2", None]
    assert sorted(db.load(tables, "d").pull().contracts["id"]) == ["c2", "c_2"]


def test_a_subgraph_pull_keeps_balance_sheets_whole(db):
    tables = random_tables(2, layers=("loan", "repo", "equity"))
    whole = balance.complete(knockon.read(tables))
    frame = tables["institutions"]
    tables["institutions"] = frame.drop(columns=["equity", "total_assets"]).assign(
        external_assets=whole.external_assets, external_liabilities=whole.external_liabilities
    )
    part = db.load(tables, "d").pull(layers="REPO", types="Bank", countries=["DE", "FR"])
    expected = frame[(frame["type"] == "bank") & (frame["country"] != "IT")]
    assert part.ids.tolist() == expected["id"].tolist()
    assert balance.complete(part).equity == pytest.approx(expected["equity"].to_numpy())
    assert set(part.contracts["type"]) == {"repo"}


def test_changes_made_in_cypher_are_pulled(db):
    data = db.load(chain(), "d")
    data.query(
        "MATCH (b {id: 'B'})-[r:LOAN]->(a) SET r.amount = 25, r.desk = 'x', b.watch = true "
        "CREATE (a)-[:BOND {amount: 2}]->(b)",
        write=True,
    )
    system = data.pull()
    assert system.contracts["amount"].tolist() == [2, 25, 20]
    assert system.contracts["desk"].fillna("").tolist() == ["", "x", ""]
    assert system.institutions["watch"].fillna(False).tolist() == [False, True, False, False]


def test_a_dataset_is_replaced_only_when_asked_and_only_by_a_valid_one(db):
    data = db.load(chain(), "d")
    data.stress(fail="A")
    with pytest.raises(knockon.InputError, match="--replace"):
        db.load(awkward(), "d")
    with pytest.raises(knockon.ValidationError):
        db.load({"institutions": pd.DataFrame({"id": ["A", "A"]})}, "d", replace=True)
    assert db.datasets().iloc[0, :4].tolist() == ["d", 4, 2, 1]
    db.load(random_tables(0), "d", replace=True)
    assert db.datasets().iloc[0, :4].tolist() == ["d", 12, 40, 0]
    assert db.query("MATCH (n) WHERE NOT n:KnockonStore RETURN count(n)").iloc[0, 0] == 13


def test_other_datasets_and_the_users_own_nodes_are_left_alone(db):
    db.query(
        "CREATE (:Mine:Bank {dataset: 'd', id: 'A'})-[:LOAN {amount: 1}]->(:Mine:Institution), "
        "(:Mine:Dataset {name: 'theirs'})",
        write=True,
    )
    mine = "MATCH (n:Mine) RETURN n, labels(n) AS labels, COUNT { (n)--() } ORDER BY labels"
    before = db.query(mine)
    other = db.load(chain(), "other")
    db.load(chain(), "d").stress(fail="A")
    db.load(chain(), "d", replace=True).centrality()
    db.drop("d")
    with pytest.raises(knockon.InputError, match="not knockon's"):
        db.load(chain(), "theirs", replace=True)
    with pytest.raises(knockon.InputError, match="Unknown dataset"):
        db.drop("theirs")
    assert db.query(mine).equals(before)
    assert len(other.pull().contracts) == 2
    db.query("MATCH (n:Mine) DETACH DELETE n", write=True)


@pytest.mark.parametrize("at_once", [0, 1000])
def test_reconstruction_replaces_its_own_contracts_and_clears_results(db, monkeypatch, at_once):
    monkeypatch.setattr(estimates, "IN_PLACE", at_once)
    tables = chain()
    tables["institutions"] = tables["institutions"].assign(
        interbank_assets=[10, 35, 25, 0], interbank_liabilities=[35, 25, 5, 5]
    )
    own = {"estimated": [True, False], "method": ["survey", None], "holder": "desk"}
    tables["contracts"] = tables["contracts"].assign(**own)
    data = db.load(tables, "d")
    data.reconstruct()
    data.stress(fail="A")
    made = data.reconstruct()
    system = data.pull()
    reported = system.contracts[system.contracts["method"] != "max-entropy"]
    assert reported["amount"].tolist() == [30, 20]
    assert system.contracts["id"].nunique() == len(system.contracts) == len(made) + 2
    assert system.totals(["loan"])[1] == pytest.approx([35, 25, 5, 5], rel=1e-9)
    assert "maximum-entropy" in " ".join(data.provenance.assumptions)
    assert data.query("MATCH (n:Institution) RETURN count(n.defaulted)").iloc[0, 0] == 0
    assert len(data.runs()) == 1


def test_an_interruption_is_not_hidden_by_the_drivers_own_failure(db):
    def interrupted():
        try:
            raise KeyboardInterrupt
        finally:
            raise BufferError

    with pytest.raises(KeyboardInterrupt), db._connection.explained():
        interrupted()
