"""Free the space of pending nodes: those that were retired, or staged by a client that died.

It is safe to repeat, and to cut off. A large sweep runs in a process of its own, which is this
module, so that the command that caused it need not wait.
"""

from __future__ import annotations

import json
import logging
import subprocess
import sys
import threading
from contextlib import closing
from itertools import product

from knockon.schema.errors import DatabaseError
from knockon.store import catalog, dropping, launch
from knockon.store.connection import Connection
from knockon.store.pulling import FROM_NODES

log = logging.getLogger(__name__)

RELATIONSHIPS = 50_000  # in one transaction
WAITED_FOR = 50_000  # relationships that a command sweeps itself, in about a second
_PART = f"{FROM_NODES} WITH n WHERE n:KnockonPending"


def reclaim(connection: Connection) -> None:
    """What follows every commit that retires nodes."""
    try:
        dropping.settle_events(connection)
        query = "MATCH (n:KnockonPending) RETURN count(n), sum(COUNT { (n)-->() })"
        nodes, links = connection.read(query)[0]
        if nodes + links > WAITED_FOR:
            _start(connection)
        elif nodes:
            sweep(connection)
    except (DatabaseError, OSError) as error:
        log.warning("The change is stored; the next load or drop will free the space: %s", error)


def make_room(connection: Connection) -> None:
    """Sweep before staging much, if a load has failed: its retries must not fill the disk."""
    if _pending(connection, "n._stage IS NOT NULL AND n._linked_to IS NULL"):
        sweep(connection)


def sweep(connection: Connection) -> None:
    """Delete every pending node, once any sweep or load under way has ended."""
    with connection.transaction() as sweeping:
        catalog.lock_name(sweeping, "sweeping")
        query = "MATCH (n:KnockonPending) RETURN collect(DISTINCT n._linked_to)"
        for name in connection.read(query)[0][0]:
            with connection.transaction() as tx:
                catalog.lock(tx, name)  # a run may be staging them, or writing to their neighbours
                _delete(connection, _pending(connection, "n._linked_to = $name", name))
        with dropping.store_lock(connection):
            dropping.settle_events(connection)
            nodes = _pending(connection, "n._linked_to IS NULL")
        _delete(connection, nodes)


def sweep_unfinished_runs(connection: Connection, name: str) -> None:
    """The caller holds the dataset's lock, and has staged nothing that it still wants."""
    _delete(connection, _pending(connection, "n._linked_to = $name AND n._stage IS NOT NULL", name))


def _pending(connection: Connection, condition: str, name: str | None = None) -> list[int]:
    query = f"MATCH (n:KnockonPending) WHERE {condition} RETURN collect(id(n))"
    return list(connection.read(query, name=name)[0][0])


def _delete(connection: Connection, nodes: list[int]) -> None:
    # By id, so that a batch does not search again through the nodes that earlier ones emptied.
    step = dropping.NODES
    parts = [nodes[first : first + step] for first in range(0, len(nodes), step)]
    for arrow, part in product(("-[r]->", "<-[r]-"), parts):
        query = f"{_PART} MATCH (n){arrow}() WITH r LIMIT $most DELETE r RETURN count(*)"
        while connection.write(query, nodes=part, most=RELATIONSHIPS)[0][0] == RELATIONSHIPS:
            pass
    for part in parts:
        connection.write(f"{_PART} DETACH DELETE n", nodes=part)


def _start(connection: Connection) -> None:
    """The password goes through a pipe, since arguments show in the list of processes."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=launch.DETACHED,
        start_new_session=True,
    )
    assert child.stdin
    with child.stdin:
        child.stdin.write(
            json.dumps([connection.uri, connection.auth, connection.database]).encode()
        )
    threading.Thread(target=child.wait, daemon=True).start()
    log.info("The space is being freed in the background")


if __name__ == "__main__":
    uri, auth, database = json.load(sys.stdin)
    with closing(Connection(uri, auth and tuple(auth), database)) as opened:
        sweep(opened)
