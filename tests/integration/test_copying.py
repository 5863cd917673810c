"""A reconstruction that is too large for one transaction, here any at all."""

import pytest

import knockon
from knockon.store import catalog, copying, dropping, estimates, sweeping
from tests.systems import chain

NODES = """
    MATCH (n) WHERE NOT n:KnockonStore|KnockonPending|KnockonDropped|Dataset
    RETURN labels(n) AS labels, properties(n) AS properties
"""
LINKS = """
    MATCH (a)-[r]->(b) WHERE NOT a:KnockonPending AND NOT b:KnockonPending
    RETURN [a.id, a.run_id, type(r), b.id, b.run_id] AS ends, properties(r) AS properties
"""
PENDING = "MATCH (n:KnockonPending) RETURN n"
OWN = """
    MATCH (a:Institution {dataset: $dataset, id: 'A'}), (b:Institution {dataset: $dataset, id: 'B'})
    SET a:`On watch`, a.since = date('2024-03-01')
    CREATE (:Mine {id: 'desk'})-[:`WATCHES ``IT``` {tags: ['x', 'y']}]->(a)-[:SITS_IN]->
           (:Mine {id: 'city'}), (a)-[:KNOWS {years: 3}]->(b), (b)-[:AUDITS]->(b)
"""


@pytest.fixture
def data(db, monkeypatch):
    tables = chain()
    tables["institutions"] = tables["institutions"].assign(
        interbank_assets=[10, 35, 25, 0], interbank_liabilities=[35, 25, 5, 5]
    )
    data = db.load(tables, "d")
    data.reconstruct("min-density")
    data.query(OWN, write=True)
    data.stress("furfine", fail="A")
    monkeypatch.setattr(dropping, "NODES", 2)
    yield data
    db.query("MATCH (n:Mine) DETACH DELETE n", write=True)


def graph(db):
    def text(value):
        return repr(sorted(value.items()) if isinstance(value, dict) else sorted(value, key=str))

    return [sorted(map(str, db.query(query).map(text).to_numpy())) for query in (NODES, LINKS)]


def test_the_next_connection_finishes_a_swap(db, data, monkeypatch):
    monkeypatch.setattr(estimates, "IN_PLACE", 0)
    with monkeypatch.context() as patch:
        patch.setattr(sweeping, "reclaim", lambda connection: None)  # as if it had been killed
        data.reconstruct()
    knockon.connect().close()
    copied = graph(db)
    assert db.query("MATCH (n:`On watch`) RETURN n.dataset").to_numpy().tolist() == [["d"]]
    sweeping.sweep(db._connection)
    assert graph(db) == copied
    assert db.query(PENDING).empty
    assert all(word in str(copied) for word in ("WATCHES `IT`", "SITS_IN", "AUDITS", "CAUSED_BY"))
    assert "min-density" not in str(copied[1])


def test_a_copy_keeps_all_but_the_estimates_and_the_results(db, data, monkeypatch):
    data.reconstruct()
    before = graph(db)
    monkeypatch.setattr(estimates, "IN_PLACE", 0)
    with monkeypatch.context() as patch:
        patch.setattr(sweeping, "reclaim", lambda connection: None)  # leaves events pending
        data.reconstruct()
    data.reconstruct()
    assert graph(db) == before


def test_nothing_shows_before_the_swap_or_after_it_fails(db, data, monkeypatch):
    before, seen = graph(db), []

    def fail(change):
        seen.append(graph(db))
        raise ZeroDivisionError

    monkeypatch.setattr(estimates, "IN_PLACE", 0)
    monkeypatch.setattr(catalog, "finish", fail)
    with pytest.raises(ZeroDivisionError):
        data.reconstruct()
    assert seen == [before] == [graph(db)]
    litter = db.query(PENDING)
    with pytest.raises(ZeroDivisionError):
        data.reconstruct()
    assert len(db.query(PENDING)) == len(litter) > 0


@pytest.mark.parametrize("edit", ["SET a.rating = 'C'", "SET c.amount = c.amount + 1", "DELETE c"])
def test_an_edit_in_cypher_meanwhile_is_not_lost(db, data, monkeypatch, edit):
    swap, edited = copying.Copy.swap, []

    def late(copy, tx):
        data.query(f"MATCH (a {{dataset: $dataset}})-[c:LOAN {{id: 'c1'}}]->() {edit}", write=True)
        edited.append(graph(db))
        swap(copy, tx)

    monkeypatch.setattr(estimates, "IN_PLACE", 0)
    monkeypatch.setattr(copying.Copy, "swap", late)
    with pytest.raises(knockon.KnockonError, match="Cypher changed the dataset 'd' meanwhile"):
        data.reconstruct()
    assert [graph(db)] == edited
