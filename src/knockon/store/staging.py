"""Build part of the graph out of sight, over many transactions, and show it in one.

Staged nodes have only the label KnockonPending, which no query on a dataset matches. Whoever
stages them holds a lock that the server frees if the client dies: the store's or, for the nodes of
a run, their dataset's. So the next holder knows that they are litter.
"""

from __future__ import annotations

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import neo4j
import numpy as np
import pandas as pd

from knockon.schema.errors import DatabaseError
from knockon.schema.system import Ints, records
from knockon.store import relationships
from knockon.store.connection import Connection

# Neo4j reuses the ids of deleted nodes, so an id alone does not prove that a node is this stage's.
STAGED = "n:KnockonPending AND n._stage = $stage"


@dataclass(frozen=True)
class Stage:
    """`linked_to` is the live dataset that the staged nodes have relationships with, if any."""

    connection: Connection
    linked_to: str | None = None
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def nodes(self, frame: pd.DataFrame) -> Ints:
        """Create a node for each row, and return Neo4j's ids."""
        query = """
            UNWIND $rows AS row CREATE (n:KnockonPending)
            SET n = row, n._stage = $stage, n._linked_to = $name RETURN collect(id(n))
        """
        nodes: list[int] = []
        step = relationships.batch_for(frame)
        for first in range(0, len(frame), step):
            rows = records(frame.iloc[first : first + step])
            nodes += self.write(query, rows=rows, name=self.linked_to)
        return np.array(nodes, np.int64)

    def write(self, query: str, **parameters: Any) -> Any:
        return self.connection.write(query, stage=self.key, **parameters)[0][0]

    def link(self, links: relationships.Batchable, outside: Sequence[int] = ()) -> None:
        """Create relationships among staged nodes, those of `linked_to`, and those `outside`."""
        guard = f"({STAGED} OR n.dataset = $name OR id(n) IN $outside)"
        given = {"stage": self.key, "name": self.linked_to, "outside": list(outside)}
        require(relationships.create(self.connection, links, guard, **given), len(links.start))

    def publish(
        self, tx: neo4j.Transaction, nodes: Ints, labels: str, properties: Mapping[str, Any]
    ) -> None:
        """Give the nodes knockon's own `labels`, and the `properties` that queries find them by."""
        if len(nodes):
            query = f"""
                UNWIND $nodes AS key MATCH (n) WHERE id(n) = key AND {STAGED}
                REMOVE n:KnockonPending, n._stage, n._linked_to SET n:{labels}, n += $properties
                RETURN count(*)
            """
            result = tx.run(query, nodes=nodes.tolist(), properties=properties, stage=self.key)
            require(result.single(strict=True)[0], len(nodes))


def require(found: int, expected: int) -> None:
    if found != expected:
        raise DatabaseError(
            "Something deleted nodes while this was written, so nothing was stored. Try again."
        )
