"""Delete datasets and runs, however large, so that they vanish at once.

There are three steps. Only the first must succeed, and any later command can finish the others.

1. *Retire.* One transaction swaps the labels of the institutions, assets and runs for
   KnockonPending, which no query on a dataset matches. It touches no relationship.
2. *Settle the events.* Runs can have more default events than one transaction can relabel. A
   KnockonDropped node lists the runs whose events are left, until they are all relabelled too.
3. *Sweep.* `sweeping.reclaim`, which callers run after the commit, deletes what is pending.
"""

from __future__ import annotations

import logging
import shlex
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import neo4j

from knockon.schema.errors import DatabaseError, NotFoundError, counted, unknown
from knockon.schema.vocabulary import INSTITUTION_LABELS
from knockon.store import catalog, writeback
from knockon.store.connection import Connection

log = logging.getLogger(__name__)

NODES = 10_000  # in one transaction, so that the heap does not limit what can be deleted

# An event shows just when its run does. A copied dataset has runs of the same ids as the retired.
_HIDE_EVENTS = """
    UNWIND $runs AS run MATCH (e:DefaultEvent {run_id: run})
    USING INDEX e:DefaultEvent(run_id, id) WHERE e.id IS NOT NULL AND e.dataset = $name
    WITH e WHERE NOT any(r IN [(e)<-[:HAD]-(r) | r] WHERE r:Run) WITH e LIMIT $most
    REMOVE e:DefaultEvent, e.dataset, e.run_id SET e:KnockonPending, e._linked_to = $name
    RETURN count(*)
"""
_SHOW_EVENTS = """
    MATCH (r:Run {dataset: $name}) WITH collect(r) AS runs UNWIND runs AS r
    MATCH (r)-[:HAD]->(e) WITH r, e WHERE e:KnockonPending WITH r, e LIMIT $most
    REMOVE e:KnockonPending, e._stage SET e:DefaultEvent, e.dataset = $name, e.run_id = r.id
    RETURN count(*)
"""


def drop(connection: Connection, name: str) -> None:
    with store_lock(connection) as tx:
        _locked_entry(connection, tx, name)
        retire(tx, name)
        tx.run("MATCH (d:Dataset {name: $name}) DETACH DELETE d", name=name).consume()


def drop_runs(connection: Connection, name: str, runs: Sequence[str]) -> None:
    """Delete all of `runs` or none, with the results that they left on the institutions."""
    with store_lock(connection) as tx:
        change = catalog.Change(tx, _locked_entry(connection, tx, name), {})
        query = "MATCH (r:Run {dataset: $name}) RETURN r.id ORDER BY r.created DESC"
        stored = tx.run(query, name=name).value()
        if missing := sorted(set(runs).difference(stored)):
            raise NotFoundError(f"{unknown('run', missing[0], stored)} Nothing was deleted.")
        _retire_runs(tx, name, runs)
        stale = _results_without_a_run(tx, change.entry)
        writeback.clear(tx, name, stale)
        kept = [result for result in change.entry.results if result not in stale]
        change.entry = replace(change.entry, results=kept)
        catalog.finish(change)
    if stale:
        log.warning("The institutions' %s came from a deleted run, and went too.", ", ".join(stale))


def announce_replacing(connection: Connection, names: Sequence[str]) -> None:
    """Say what a load is about to delete, while there is time to stop it."""
    query = """
        MATCH (r:Run) WHERE r.dataset IN $names
        RETURN r.dataset AS name, count(*) ORDER BY name
    """
    for name, runs in connection.read(query, names=list(names)):
        log.warning(
            "Replacing %s will delete its %s. To correct it and keep them: `knockon amend %s FILE "
            "--as NEW`.",
            *(name, counted(runs, "run"), shlex.quote(name)),
        )


def retire(tx: neo4j.Transaction, name: str) -> int:
    """Hide a dataset's nodes, and return how many runs it had."""
    for label, labels in (
        ("Institution", ":".join(("Institution", *INSTITUTION_LABELS.values()))),
        ("Asset", "Asset"),
    ):
        query = f"MATCH (n:{label} {{dataset: $name}}) REMOVE n:{labels}, n.dataset"
        tx.run(f"{query} SET n:KnockonPending", name=name).consume()
    # Events outlive a Run node that was deleted in Cypher, so they are asked for their runs too.
    query = """
        MATCH (r:Run {dataset: $name}) RETURN r.id AS run
        UNION MATCH (e:DefaultEvent {dataset: $name}) RETURN DISTINCT e.run_id AS run
    """
    return _retire_runs(tx, name, tx.run(query, name=name).value())


def show_events(tx: neo4j.Transaction, name: str) -> None:
    """Relabel the staged default events of the runs that `tx` has published."""
    _first_batch(tx, _SHOW_EVENTS, name, [])


def settle_events(connection: Connection) -> None:
    """Relabel the default events that a commit has left for later. This needs no lock."""
    for key, name, runs in connection.read("MATCH (d:KnockonDropped) RETURN d.key, d.name, d.runs"):
        for query in (_HIDE_EVENTS, _SHOW_EVENTS):
            while connection.write(query, name=name, runs=runs, most=NODES)[0][0]:
                pass
        connection.write("MATCH (d:KnockonDropped {key: $key}) DELETE d", key=key)


def resume(connection: Connection) -> None:
    """Keep a new client from seeing the events of a drop that is under way, or was killed."""
    try:
        settle_events(connection)
    except DatabaseError as error:  # such as an account that may only read
        log.warning("Cypher may still find default events of deleted runs: %s", error)


@contextmanager
def store_lock(connection: Connection) -> Iterator[neo4j.Transaction]:
    """A transaction during which no other load or drop runs. It ends if the client dies."""
    notice = threading.Timer(2, log.info, ["Waiting for another load or drop to finish"])
    with connection.transaction() as tx:
        notice.start()
        try:
            tx.run("MATCH (s:KnockonStore) SET s._lock = true REMOVE s._lock").consume()
        finally:
            notice.cancel()
        yield tx


def _locked_entry(connection: Connection, tx: neo4j.Transaction, name: str) -> catalog.Entry:
    if entry := catalog.lock(tx, name):
        return entry
    raise NotFoundError(*unknown("dataset", name, catalog.names(connection)).args)


def _retire_runs(tx: neo4j.Transaction, name: str, runs: Sequence[str]) -> int:
    runs = [run for run in dict.fromkeys(runs) if run is not None]
    # Their relationships may lead to institutions that stay, so the sweep must know whose.
    query = """
        MATCH (r:Run {dataset: $name}) WHERE r.id IN $runs
        REMOVE r:Run, r.dataset SET r:KnockonPending, r._linked_to = $name RETURN count(*)
    """
    retired = int(tx.run(query, name=name, runs=runs).single(strict=True)[0])
    _first_batch(tx, _HIDE_EVENTS, name, runs)
    return retired


def _first_batch(tx: neo4j.Transaction, query: str, name: str, runs: list[str]) -> None:
    if tx.run(query, name=name, runs=runs, most=NODES).single(strict=True)[0] == NODES:
        query = "CREATE (:KnockonDropped {key: randomUUID(), name: $name, runs: $runs})"
        tx.run(query, name=name, runs=runs).consume()


def _results_without_a_run(tx: neo4j.Transaction, entry: catalog.Entry) -> list[str]:
    """The institutions' properties that a run wrote, and that no stored run accounts for."""
    stressed = """
        MATCH (n:Institution {dataset: $name}) WITH DISTINCT n.run_id AS run
        MATCH (:Run {dataset: $name, id: run}) RETURN 1 LIMIT 1
    """
    drawn = """
        WITH COUNT { (n:Institution {dataset: $name}) WHERE n.expected_loss IS NOT NULL } AS written
        MATCH (r:Run {dataset: $name}) WHERE r.summary IS NOT NULL
          AND COUNT { (r)-[:RESULT]->() } = written
          AND written = COUNT {
            (r)-[result:RESULT]->(n) WHERE all(key IN $keys
              WHERE result[key] = n[key] OR (result[key] IS NULL AND n[key] IS NULL))
          }
        RETURN 1 LIMIT 1
    """
    stale = []
    for source, names in (
        (stressed, writeback.state_on_nodes(tx, entry)),
        (drawn, [name for name in entry.results if name in writeback.FROM_DRAWS]),
    ):
        if names and not tx.run(source, name=entry.name, keys=names).single():
            stale += names
    return stale
