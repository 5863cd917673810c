import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import knockon
from knockon.schema.errors import NotFoundError
from knockon.store import dropping, sweeping
from tests.systems import chain, random_tables

GRAPH = "MATCH (n) OPTIONAL MATCH (n)-[r]->() RETURN n, r ORDER BY id(n), id(r)"
EVENTS = "MATCH (e:DefaultEvent {dataset: 'd'}) RETURN count(e)"
STORED = "MATCH (n) WHERE NOT n:KnockonStore RETURN count(n)"
LINKS = "MATCH ()-[r]->() RETURN count(r)"


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(dropping, "NODES", 2)
    monkeypatch.setattr(sweeping, "RELATIONSHIPS", 3)


def one(db, query):
    return db.query(query).iloc[0, 0]


def properties(db):
    return set(db.query("MATCH (n:Institution) UNWIND keys(n) AS key RETURN key")["key"])


def test_runs_are_deleted_with_what_they_left_on_the_nodes_and_nothing_else(db, caplog):
    data = db.load(chain(), "d")
    data.statistics()
    before = properties(db), one(db, STORED), one(db, LINKS)
    first, second, latest = (data.stress("furfine", fail="A").id for _ in range(3))
    why = data.query("why", {"id": "C"})

    db.drop("d", runs=first)
    assert data.runs()["id"].tolist() == [second, latest]
    assert one(db, EVENTS) == 6
    assert data.query("why", {"id": "C"}).equals(why)
    assert "deleted run" not in caplog.text

    db.drop("d", runs=[latest, latest])
    assert properties(db) == before[0]
    assert "defaulted" in caplog.text
    with pytest.raises(knockon.InputError, match="stress"):
        data.query("defaults")
    assert data.query("run-results", {"run": second})["defaulted"].sum() == 3

    db.drop("d", runs=data.runs()["id"])
    assert (properties(db), one(db, STORED), one(db, LINKS)) == before


def test_monte_carlo_results_stay_while_a_stored_run_has_them(db):
    data = db.load(chain(), "d")
    earlier, other, same, latest = (
        data.monte_carlo("furfine", fail=bank, draws=20, volatility=0.01).id for bank in "BCAA"
    )
    data.stress("furfine", fail="A")
    for run in (earlier, latest):
        db.drop("d", runs=run)
        assert {"default_probability", "expected_loss"} <= properties(db)
    db.drop("d", runs=same)
    assert properties(db) & {"default_probability", "expected_loss", "loss"} == {"loss"}
    assert data.runs()["id"][0] == other


def test_an_unknown_run_or_none_deletes_nothing(db):
    own, others = (db.load(chain(), name).stress("furfine", fail="A").id for name in "de")
    before = db.query(GRAPH)
    with pytest.raises(NotFoundError, match=f"Unknown run '{others}'.*{own}"):
        db.drop("d", runs=[own, others])
    assert db.query(GRAPH).equals(before)
    db.drop("d", runs=[])
    assert db.datasets()["runs"].tolist() == [1, 1]


@pytest.mark.parametrize("what", ["dataset", "runs", "replaced"])
def test_later_commands_finish_a_drop_that_was_cut_off(db, monkeypatch, what):
    data = db.load(chain(), "d")
    runs = [data.stress("furfine", fail="A").id for _ in range(3)]
    db.query("MATCH (r:Run {id: $id}) DETACH DELETE r", {"id": runs[0]}, write=True)
    with monkeypatch.context() as patch:
        patch.setattr(sweeping, "reclaim", lambda connection: None)
        if what == "replaced":
            db.load(chain(), "d", replace=True)
        else:
            db.drop("d", runs=runs[1:] if what == "runs" else None)
    assert db.datasets()["runs"].tolist() == ([] if what == "dataset" else [0])
    assert one(db, EVENTS) == 9 - dropping.NODES  # the switch does not grow with the events
    if what == "replaced":
        data.stress("furfine", fail="A")
    events = 0 if what == "dataset" else 3
    with knockon.connect():
        assert one(db, EVENTS) == events
    db.load(chain(), "next")
    assert one(db, STORED) == 5 + events + {"dataset": 0, "runs": 5, "replaced": 6}[what]


def test_runs_can_be_deleted_while_others_are_written(db, monkeypatch):
    monkeypatch.setattr(dropping, "NODES", 100)
    monkeypatch.setattr(sweeping, "RELATIONSHIPS", 300)
    data = db.load(random_tables(3, size=300, contracts=900), "d")
    old = [data.stress(fraction=0.5).id for _ in range(3)]
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(lambda: [data.stress(fraction=0.5).id for _ in range(3)])
        for run in old:
            db.drop("d", runs=run)
    assert data.runs()["id"].tolist() == writer.result()
    assert one(db, "MATCH ()-[r:RESULT]->() RETURN count(r)") == 900


def test_a_large_drop_is_swept_by_a_process_of_its_own(db, monkeypatch):
    db.load(chain(), "d").stress("furfine", fail="A")
    monkeypatch.setattr(sweeping, "WAITED_FOR", 0)
    with dropping.store_lock(db._connection):  # no sweep can begin, as during a load
        with db._connection.transaction() as tx:
            dropping.retire(tx, "d")
        sweeping.reclaim(db._connection)
        assert one(db, STORED) > 1
    deadline = time.monotonic() + 120
    while one(db, STORED) > 1 and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (one(db, STORED), one(db, LINKS)) == (1, 0)  # the Dataset node
