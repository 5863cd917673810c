"""Real processes, really killed."""

import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import knockon
from knockon.store import pulling, writeback
from tests.systems import chain, random_tables

STATE = """
MATCH (n:Institution {dataset: 'd'})
RETURN count(n), sum(COUNT { (n)-[:LOAN]->() }), count(DISTINCT n.run_id), count(n.run_id),
       COUNT { (:Run) }, COUNT { (:Bank) } + COUNT { (:Insurer) }
"""
HALF_LOADED = "MATCH (:KnockonPending)-[r]->() RETURN 1 LIMIT 1"


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    for name, frame in random_tables(0, size=2000, contracts=150_000).items():
        frame.to_parquet(folder / f"{name}.parquet")
    return folder


def state(db):
    return db.query(STATE).iloc[0].tolist()


def start(*arguments):
    command = [sys.executable, "-m", "knockon", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for(db, query, client):
    while db.query(query).empty:
        assert client.poll() is None, "the command ended before it could be interrupted"
        time.sleep(0.01)


def assert_next_load_leaves_no_litter(db):
    db.load(chain(), "next")
    assert db.query("MATCH (n:KnockonPending) RETURN n LIMIT 1").empty
    assert (
        db.query("MATCH ()-[r:LOAN]->() RETURN count(r)").iloc[0, 0]
        == db.datasets()["contracts"].sum()
    )


def test_killing_the_client_in_a_first_load_leaves_no_dataset(db, large):
    with start("load", large, "--dataset", "d") as client:
        wait_for(db, HALF_LOADED, client)
        client.kill()
    assert db.datasets().empty
    assert db.query("MATCH (n) WHERE n:Institution OR n:Bank OR n.dataset = 'd' RETURN n").empty
    assert_next_load_leaves_no_litter(db)


@pytest.mark.parametrize("victim", ["client", "server"])
def test_a_kill_in_a_replacing_load_leaves_the_old_dataset(
    db, server, service, large, victim, caplog
):
    db.load(chain(), "d").stress(fail="A")
    before = state(db)
    with service.client(service.reader) as client:
        assert client.get("/datasets").json()["total"] == 1
    with start("load", large, "--dataset", "d", "--replace") as client:
        wait_for(db, HALF_LOADED, client)
        assert state(db) == before
        psutil.Process(client.pid if victim == "client" else server.status().pid).kill()
        said = client.stderr.read()
    if victim == "server":
        assert client.returncode == 1
        # The kill may fall within the commit of a batch, or between two.
        either = "Error: The (local Neo4j server has stopped|connection .* broke during a commit)"
        assert re.match(either, said.splitlines()[-1])
        with pytest.raises(knockon.DatabaseError, match="local Neo4j server has stopped"):
            db.datasets()
        assert caplog.text.count("will be retried") <= 1
    with knockon.connect() as again:
        assert state(again) == before == [4, 2, 1, 4, 1, 4]
        assert_next_load_leaves_no_litter(again)
    with service.client(service.reader) as client:
        assert client.get("/datasets/d").json()["institutions"] == 4


@pytest.mark.parametrize("call", ["stress(fail='B')", "reconstruct()"])
def test_killing_the_client_in_a_write_back_changes_nothing(db, call):
    tables = chain()
    tables["institutions"][["interbank_assets", "interbank_liabilities"]] = 40
    db.load(tables, "d").stress(fail="A")
    everything = """
        MATCH (n) WHERE NOT n:KnockonPending OPTIONAL MATCH (n)-[r]->()
        RETURN n, r ORDER BY id(n), id(r)
    """
    before = db.query(everything)
    script = f"""
import os, knockon
from knockon.store import catalog
finish = catalog.finish
catalog.finish = lambda change: (finish(change), os._exit(9))
knockon.connect().dataset('d').{call}
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert db.query(everything).equals(before)
    db.dataset("d").stress(fail="A")
    assert db.query("MATCH (n:KnockonPending) RETURN n").empty


def test_a_result_is_not_written_onto_a_network_that_changed(db):
    db.load(chain(), "d")
    seen = pulling.pull(db._connection, "d")
    db.load(chain(), "d", replace=True)
    with pytest.raises(knockon.KnockonError, match="changed the dataset"):
        writeback.scores(
            db._connection, seen.entry, seen.system.institutions[["id"]].assign(x=1), {}
        )


def test_of_two_loads_under_one_name_one_wins(db):
    with ThreadPoolExecutor(2) as pool:
        loads = [pool.submit(db.load, random_tables(seed), "d") for seed in (1, 2)]
    (error,) = filter(None, (load.exception() for load in loads))
    assert "exists" in str(error)
    assert state(db)[:2] == [12, 40]


def test_runs_at_once_never_mix_on_the_nodes(db):
    data = db.load(random_tables(3, size=500, contracts=2000), "d")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda step: data.stress(fraction=step / 50), range(8)))
    assert state(db)[2:5] == [1, 500, 8]
    differing = "MATCH (r:Run)-[x]->(n) WHERE r.id = n.run_id AND x.loss <> n.loss RETURN n"
    assert db.query(differing).empty


def test_a_pull_during_replacements_sees_one_version(db):
    versions = [random_tables(0, 200, 1000), random_tables(1, 300, 1500)]
    data = db.load(versions[0], "d")
    seen = set()
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(
            lambda: [db.load(versions[n % 2], "d", replace=True) for n in range(6)]
        )
        while not writer.done():
            system = data.pull()
            seen.add((len(system.institutions), len(system.contracts)))
    writer.result()
    assert seen
    assert seen <= {(200, 1000), (300, 1500)}


@pytest.mark.parametrize(
    "call",
    [
        "load_series({'contracts': panel}, 's')",
        "dataset('d').amend({'institutions': pd.DataFrame({'id': ['A'], 'equity': [9]})}, 'e')",
    ],
)
def test_a_kill_just_before_the_commit_leaves_no_series_or_revision(db, call):
    db.load(chain(), "d").stress(fail="A")
    script = f"""
import pandas as pd, psutil, knockon
from knockon.store import loading
register = loading._register
loading._register = lambda *given: (register(*given), psutil.Process().kill())
panel = pd.DataFrame(dict(lender='A', borrower='B', amount=[1, 2], period=['2025Q1', '2025Q2']))
knockon.connect().{call}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode
    assert "Traceback" not in done.stderr
    assert db.datasets()["name"].tolist() == ["d"]
    assert state(db)[:5] == [4, 2, 1, 4, 1]
    assert_next_load_leaves_no_litter(db)
