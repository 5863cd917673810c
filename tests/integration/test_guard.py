import http.server
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import knockon
from knockon.api.selecting import limited
from knockon.queries import guard, named, runner, vetting
from knockon.queries.guard import Limits
from tests.systems import chain

ENDLESS = "UNWIND range(1, 100000000000) AS n RETURN sum(n % 2)"
# A subquery in a list comprehension has no operators of its own in the plan.
NESTED = "RETURN [x IN [1] | COLLECT {{ {} }}]"


@pytest.fixture(scope="module")
def db(server):
    with knockon.connect() as db:
        db.load(chain(), "d")
        yield db
        db.drop("d")


def ask(db, query, parameters=None, **limits):
    rows = runner.records(db._connection, query, None, parameters or {}, False, Limits(**limits))[1]
    return [list(row) for row in rows]


def running(db):
    query = "SHOW TRANSACTIONS YIELD metaData WHERE metaData.knockon_query IS NOT NULL RETURN 1"
    return len(db.query(query))


def soon(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(params=["tokens and plan", "plan alone"])
def either_check(request, monkeypatch):
    """The plan must catch these even if some spelling gets past the query's tokens."""
    if request.param == "plan alone":
        monkeypatch.setattr(vetting, "check_text", lambda *_: None)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("MATCH (b:Bank) SET b.equity = 0", "change the data"),
        ("MATCH (b:Bank) CALL (b) { DETACH DELETE b } RETURN 1", "change the data"),
        ("CREATE INDEX FOR (b:Bank) ON b.equity", "change the data"),
        ("CREATE USER x SET PASSWORD 'long enough'", "administer"),
        ("SHOW USERS", "administer"),
        ("SHOW SETTINGS", "use SHOW"),
        ("SHOW TRANSACTIONS", "use SHOW"),
        ("TERMINATE TRANSACTIONS 'neo4j-transaction-0'", "end transactions"),
        ("USE system CALL db.labels()", "another database"),
        ("UNWIND [1] AS x CALL (x) { RETURN 1 AS y } IN TRANSACTIONS RETURN y", "IN TRANSACTIONS"),
        ("CALL dbms.listConfig", "call dbms.listConfig"),
        ("CALL db.clearQueryCaches()", "call db.clearQueryCaches"),
        ("CALL gds.graph.drop('g')", "call gds.graph.drop"),
        ("CALL gds.degree.write('g', {writeProperty: 'x'})", "call gds.degree.write"),
        ("MATCH (a)-->(b) RETURN gds.graph.project('g', a, b)", "call gds.graph.project"),
        ("RETURN `gds`. /* ' */ graph // \"\n.`exists` ('g')", "call gds.graph.exists"),
        ("RETURN 'a\\\\', \"b'\" AS `'`, gds.graph.exists('g'), 'c'", "call gds.graph.exists"),
        (NESTED.format("CALL dbms.components() YIELD name RETURN name"), "cannot call"),
        (NESTED.format("CALL db.labels() YIELD label RETURN label"), "inside an expression"),
        ("RETURN 1; CREATE (n)", "exactly one statement"),
    ],
)
def test_what_is_refused(db, either_check, query, message):
    with pytest.raises(knockon.InputError, match=message):
        ask(db, query)
    assert ask(db, "MATCH (b:Bank {dataset: $dataset}) RETURN sum(b.equity)") == [[34]]


def test_no_file_is_read_and_no_address_is_contacted(db, either_check, tmp_path):
    contacted = []

    class Listener(http.server.HTTPServer):
        def verify_request(self, request, address):
            contacted.append(address)
            return False

    (tmp_path / "own.csv").write_text("a,b\n")
    with Listener(("127.0.0.1", 0), http.server.BaseHTTPRequestHandler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        places = f"http://127.0.0.1:{listener.server_port}/", (tmp_path / "own.csv").as_uri()
        try:
            for place in places:
                for words in ("LOAD CSV", "load/**/Csv", "LOAD\\u00a0CSV", "LOAD \\u0043SV"):
                    load = f"{words} FROM '{place}' AS line RETURN line"
                    for query in (load, f"CALL () {{ {load} }} RETURN line", NESTED.format(load)):
                        # Our own server would refuse too, but in other words.
                        with pytest.raises(knockon.InputError, match=r"It cannot (read|hold)"):
                            ask(db, query)
        finally:
            listener.shutdown()
    assert not contacted


@pytest.mark.parametrize(
    ("query", "answer"),
    [
        ("RETURN 'LOAD CSV FROM x; CALL dbms.info()' AS a", "LOAD CSV FROM x; CALL dbms.info()"),
        ("RETURN 'it\\'s \"gds.graph.drop()\"' // CREATE (n)", 'it\'s "gds.graph.drop()"'),
        ("/* LOAD CSV */ WITH 1 AS load, 2 AS csv RETURN load + csv AS `apoc.load.json()`", 3),
        ("MATCH (n:LoadCSV:ProcedureCall) WHERE n.delete OR n.`a.b(` RETURN count(n)", 0),
        ("USE neo4j RETURN 'Soci\\u00e9t\\u00e9';", "Société"),
        ("RETURN duration.inDays(date('2025-01-01'), date('2025-01-03')).days", 2),
        ("RETURN gds.similarity.cosine([1, 0], [2, 0])", 1),
        ("CALL db.labels() YIELD label WHERE label = 'Bank' RETURN label", "Bank"),
        ("CALL db.schema.visualization() YIELD nodes RETURN size(nodes) > 1", True),
        ("WITH [5, 6] AS l RETURN [i IN range(0, size(l[0..size(l)]) - 1) | l[i]]", [5, 6]),
        ("WITH 3 AS most UNWIND range(1, most * 2) AS n RETURN sum(n)", 21),
        ("MATCH p = SHORTEST 1 ({id: 'C'})-[c:LOAN WHERE c.amount > 1]->+({id: 'A'}) "
         "RETURN length(p)", 2),
    ],
)  # fmt: skip
def test_harmless_queries_work_whatever_words_they_hold(db, query, answer):
    assert ask(db, query) == [[answer]]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("RETURN range(1, 1000000000)", "range"),
        ("RETURN reduce(s = 0, n IN `RANGE`(1, 100000 * 100000) | s + n)", "range"),
        ("WITH 1000000000 AS n RETURN size([x IN range(1, n) | x])", "range"),
        ("UNWIND [x IN range(1, size(range(1, 0x7fffffff))) | x] AS n RETURN n", "range"),
        ("RETURN range(1, $n)", "range"),
        ("PROFILE RETURN 1", "start with PROFILE"),
        ("CYPHER runtime=parallel RETURN 1", "start with CYPHER"),
    ],
)
def test_what_neo4j_could_not_limit_is_never_sent(query, message):
    with pytest.raises(knockon.InputError, match=message):
        vetting.check_text(query, {"n": 10**9})


def test_the_librarys_queries_would_pass_if_a_reader_adapted_them():
    for name in named.names():
        vetting.check_text(named.named(name).cypher, {})


def test_a_plan_is_inspected_once_but_parameters_every_time(db, monkeypatch):
    inspected, check = [], vetting.check_plan
    monkeypatch.setattr(vetting, "check_plan", lambda *given: inspected.append(check(*given)))
    query = "RETURN size(range(1, $n))"
    assert [ask(db, query, {"n": n}) for n in (2, 3)] == [[[2]], [[3]]]
    assert ask(db, "layers")
    assert len(inspected) == 1
    with pytest.raises(knockon.InputError, match="range"):
        ask(db, query, {"n": 10**9})


@pytest.mark.parametrize(
    ("query", "limits", "message"),
    [
        (ENDLESS, {"seconds": 0.5}, "limit of 0.5 s"),
        ("UNWIND range(1, 100000000000) AS n RETURN n", {"rows": 10}, "limit of 10 rows"),
        ("largest-exposures", {"rows": 1}, "limit of 1 rows"),
        ("UNWIND range(1, 9999) AS n RETURN range(1, 9999)", {"megabytes": 8}, "answer is over"),
        ("UNWIND range(1, 100000000000) AS n RETURN size(collect(n))", {"megabytes": 8},
         "limit of 8 MiB of memory"),
        ("RETURN reduce(a = [], n IN range(1, 60) | [a])", {}, "nested too deeply"),
        ("RETURN reduce(a = [], n IN range(1, 100000) | [a])", {"seconds": 1}, "deeply|of 1 s"),
        ("RETURN [n IN range(1, 999) | range(1, 999)]", {"megabytes": 16}, "One row .* 1 MiB"),
    ],
)  # fmt: skip
def test_a_limit_is_explained_and_ends_the_query_on_the_server(db, query, limits, message):
    with pytest.raises(knockon.InputError, match=message):
        ask(db, query, at_once=1, **limits)
    soon(lambda: not running(db))
    assert ask(db, "RETURN 1", at_once=1) == [[1]]
    assert len(db.query("RETURN range(1, 300000) AS n")["n"][0]) == 300_000


def test_an_answer_at_the_row_limit_is_whole(db):
    assert ask(db, "UNWIND range(1, 3) AS n RETURN n", rows=3) == [[1], [2], [3]]


def test_only_so_many_run_at_once_and_named_queries_still_do(db, monkeypatch):
    monkeypatch.setattr(guard, "QUEUE_SECONDS", 0.1)
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(ask, db, ENDLESS, at_once=1)
        soon(lambda: running(db))
        with pytest.raises(knockon.DatabaseError, match="limit is 1 at once"):
            ask(db, "RETURN 1", at_once=1)
        assert ask(db, "layers", at_once=1)
        found = db.query("SHOW TRANSACTIONS YIELD transactionId, metaData")
        names = found["transactionId"][found["metaData"].map(bool)].tolist()
        db.query("TERMINATE TRANSACTIONS $names", {"names": names})
        with pytest.raises(knockon.InputError, match="terminated"):
            slow.result()
    monkeypatch.undo()
    assert ask(db, "RETURN 1", at_once=1) == [[1]]


def test_a_subgraph_is_held_to_the_limits_in_force(db):
    data = db.dataset("d")
    everyone = "MATCH (n:Institution {dataset: $dataset}) RETURN n"
    with limited(Limits(rows=3)), pytest.raises(knockon.InputError, match="limit of 3 rows"):
        data.pull(subgraph=everyone)
    assert len(data.pull(subgraph=everyone).institutions) == 4
