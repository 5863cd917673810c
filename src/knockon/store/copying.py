"""Replace a dataset's nodes by copies, so that any number of relationships can change at once.

A relationship shows as soon as it is committed, and one transaction can hold only so many. So a
large change is made to a staged copy of the dataset, with its runs and whatever Cypher has added,
and one transaction swaps the two.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import neo4j
import numpy as np
import pandas as pd

from knockon.schema.errors import KnockonError
from knockon.schema.system import Ints
from knockon.schema.vocabulary import INSTITUTION_LABELS, LAYERS
from knockon.store import dropping, pulling, staging
from knockon.store.pulling import FROM_NODES
from knockon.store.relationships import Batchable

_ROOTS = ("Institution", "Asset", "Run", "DefaultEvent")
_LABELS = {*_ROOTS, *INSTITUTION_LABELS.values()}
_TYPES = {
    *(layer.upper() for layer in LAYERS),
    *("HOLDS", "SUBSIDIARY_OF", "RESULT", "PRICED", "HAD", "OF", "CAUSED_BY"),
}


@dataclass(frozen=True)
class Copy:
    """The `old` nodes, by their labels, have the `new` ones as twins. `mark` is for `swap`."""

    stage: staging.Stage
    name: str
    old: Mapping[tuple[str, ...], Ints]
    new: pd.Series[int]
    mark: int

    @classmethod
    def of(
        cls, stage: staging.Stage, name: str, results: Sequence[str], but: str, **given: Any
    ) -> Copy:
        """A copy without the institutions' `results`, or relationships `r` that meet `but`."""
        dropping.settle_events(stage.connection)  # an earlier copy's may still be pending
        old = _nodes(stage, name)
        mark = _mark(stage, old)
        query = f"""
            {FROM_NODES} CREATE (twin:KnockonPending) SET twin = properties(n), twin += $hidden
            RETURN [collect(id(n)), collect(id(twin))]
        """
        twins: dict[int, int] = {}
        for labels, part in _parts(old):
            own = results if "Institution" in labels else ["run_id"] * ("DefaultEvent" in labels)
            hidden = dict.fromkeys(["dataset", *own]) | {"_stage": stage.key}
            twins.update(zip(*stage.write(query, nodes=part, hidden=hidden), strict=True))
        copy = cls(stage, name, old, pd.Series(twins), mark)
        query = f"{FROM_NODES} RETURN collect(COUNT {{ (n)--() }})"
        slices = pulling.slices(np.array(stage.connection.read(query, nodes=list(twins))[0][0]))
        copy._link(slices, f"(n)-[r]->(other) WHERE NOT coalesce({but}, false)", given)
        inside = f"other.dataset = $name AND other:{'|'.join(_ROOTS)}"
        copy._link(slices, f"(n)<-[r]-(other) WHERE NOT coalesce({inside}, false)", {"name": name})
        return copy

    def twins(self, nodes: Ints) -> Ints:
        """A node outside the dataset stands for itself."""
        rows = self.new.index.get_indexer(pd.Index(nodes))
        return np.where(rows < 0, nodes, self.new.to_numpy()[rows])

    def swap(self, tx: neo4j.Transaction) -> None:
        """Retire the old nodes and show the new. `sweeping.reclaim` follows the commit."""
        dropping.retire(tx, self.name)  # first, since it locks the old nodes against writers
        if _mark(self.stage, _nodes(self.stage, self.name)) != self.mark:
            raise KnockonError(
                f"Cypher changed the dataset {self.name!r} meanwhile, so nothing was written. "
                "Run this command again."
            )
        for labels, nodes in self.old.items():
            if theirs := sorted(set(labels) - _LABELS):
                for change, which in (("REMOVE", nodes), ("SET", self.twins(nodes))):
                    query = f"{FROM_NODES} {change} n:$($labels)"
                    tx.run(query, nodes=which.tolist(), labels=theirs).consume()
            if "DefaultEvent" not in labels:
                own = ":".join(sorted(_LABELS.intersection(labels)))
                self.stage.publish(tx, self.twins(nodes), own, {"dataset": self.name})
        dropping.show_events(tx, self.name)

    def _link(self, slices: Sequence[Ints], pattern: str, given: Mapping[str, Any]) -> None:
        read, nodes = self.stage.connection.read, self.new.index.to_numpy()
        query = f"""
            {FROM_NODES} MATCH {pattern} AND NOT other:KnockonPending
            RETURN collect(id(startNode(r))), collect(id(endNode(r))), collect(type(r)),
                   collect(properties(r))
        """
        for rows in slices:
            start, end, types, maps = read(query, nodes=nodes[rows].tolist(), **given)[0]
            ends = np.array([start, end], np.int64)
            links = Batchable(
                self.twins(ends[0]),
                self.twins(ends[1]),
                pd.Categorical(types),
                pd.Series(maps, dtype=object),
                known=_TYPES,
            )
            self.stage.link(links, np.setdiff1d(ends, nodes).tolist())


def _nodes(stage: staging.Stage, name: str) -> dict[tuple[str, ...], Ints]:
    found: dict[tuple[str, ...], set[int]] = defaultdict(set)
    for root in _ROOTS:
        query = f"MATCH (n:{root} {{dataset: $name}}) RETURN labels(n), collect(id(n))"
        for labels, nodes in stage.connection.read(query, name=name):
            found[tuple(sorted(labels))].update(nodes)
    return {labels: np.array(sorted(found[labels]), np.int64) for labels in sorted(found)}


def _parts(old: Mapping[tuple[str, ...], Ints]) -> Iterator[tuple[tuple[str, ...], list[int]]]:
    for labels, nodes in old.items():
        for first in range(0, len(nodes), dropping.NODES):
            yield labels, nodes[first : first + dropping.NODES].tolist()


def _mark(stage: staging.Stage, old: Mapping[tuple[str, ...], Ints]) -> int:
    """A hash of the nodes, and of the number and the amounts of their relationships."""
    query = f"""
        {FROM_NODES} RETURN collect([id(n), properties(n), COUNT {{ (n)--() }},
            reduce(total = 0.0, x IN [(n)-[r]->() | toFloatOrNull(r.amount)]
                   | total + coalesce(x, 0))])
    """
    read = stage.connection.read
    return hash(tuple(hash(repr((k, read(query, nodes=part)[0][0]))) for k, part in _parts(old)))
