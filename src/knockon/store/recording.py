"""Store a run, whole or not at all.

The run, its results and its default events are staged. One transaction then shows them and sets
the institutions' states, so its size follows the number of institutions alone.
"""

from __future__ import annotations

import datetime as dt
import json
import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from knockon.schema import progress
from knockon.schema.system import Ints
from knockon.store import authors, catalog, sweeping, writeback
from knockon.store.connection import Connection
from knockon.store.relationships import Batchable
from knockon.store.staging import Stage
from knockon.version import __version__


@contextmanager
def recording(
    connection: Connection, seen: catalog.Entry, facts: Mapping[str, Any]
) -> Iterator[Recording]:
    """Record a run, together with whatever is added to it in the block."""
    progress.report("Storing the results")
    run_id = f"{dt.datetime.now(dt.UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
    properties = {
        **facts,
        "parameters": json.dumps(facts["parameters"], default=float),
        "id": run_id,
        "dataset": seen.name,
        "revision": seen.revision,
        "version": __version__,
        "by": authors.author(),
    }
    with catalog.changing(connection, seen) as change:
        sweeping.sweep_unfinished_runs(connection, seen.name)
        run = Recording(Stage(connection, seen.name), seen.name, run_id)
        yield run
        # Only now does this transaction lock nodes, which the stage's would have waited for.
        run.publish(change, properties)


class Recording:
    def __init__(self, stage: Stage, dataset: str, run_id: str) -> None:
        self.id, self._stage, self._dataset = run_id, stage, dataset
        self.node = int(stage.nodes(pd.DataFrame(index=[0]))[0])
        self._events = np.empty(0, np.int64)
        self._institutions: dict[str, int] = {}
        self._on_nodes: pd.DataFrame | None = None

    def nodes_of(self, ids: Collection[str], label: str = "Institution") -> Ints:
        """Neo4j's id for each institution or asset, or -1 if none is stored."""
        known = self._institutions if label == "Institution" else {}
        if wanted := set(ids).difference(known):
            known |= catalog.nodes_of(self._stage.connection, self._dataset, wanted, label)
        return np.array([known.get(key, -1) for key in ids], np.int64)

    def link(self, kind: str, start: Ints | int, end: Ints, properties: pd.DataFrame) -> None:
        """A relationship for each row, but for those whose `end` is not stored."""
        rows = end >= 0
        start = np.broadcast_to(start, end.shape)
        self._stage.link(Batchable.of(kind, start[rows], end[rows], properties[rows]))

    def add_results(self, outcomes: pd.DataFrame) -> None:
        """A RESULT relationship for each row, to the institution in its `id` column."""
        values = outcomes.drop(columns=["id", "name"], errors="ignore")
        self.link("RESULT", self.node, self.nodes_of(outcomes["id"].tolist()), values)

    def add_prices(self, prices: pd.DataFrame, sales: pd.DataFrame | None) -> None:
        """A PRICED relationship to each asset: its price in every round, and who sold how much."""
        paths = [path.tolist() for _, path in prices.items()]
        values = pd.DataFrame({"path": paths, "price": [path[-1] for path in paths]})
        if sales is not None:
            for name, column in (("sellers", "id"), ("sold", "amount")):
                by_asset = {asset: rows.tolist() for asset, rows in sales.groupby("asset")[column]}
                values[name] = [by_asset.get(asset, []) for asset in prices.columns]
        self.link("PRICED", self.node, self.nodes_of(prices.columns.tolist(), "Asset"), values)

    def add_events(self, events: pd.DataFrame) -> Ints:
        """A DefaultEvent for each row, of the institution in its `id` column."""
        self._events, nothing = self._stage.nodes(events), events[[]]
        self.link("HAD", self.node, self._events, nothing)
        self.link("OF", self._events, self.nodes_of(events["id"].tolist()), nothing)
        return self._events

    def set_on_nodes(self, frame: pd.DataFrame) -> None:
        self._on_nodes = frame

    def set_states(self, outcomes: pd.DataFrame, names: Sequence[str]) -> None:
        """These columns of each one's state after this run, and nothing of an earlier run's."""
        kept = [name for name in names if name in outcomes]
        self._on_nodes = outcomes[["id", *kept]].assign(run_id=self.id)

    def publish(self, change: catalog.Change, facts: Mapping[str, Any]) -> None:
        tx, about = change.tx, {"dataset": self._dataset, "run_id": self.id}
        self._stage.publish(tx, np.array([self.node]), "Run", facts)
        query = """
            MATCH (d:Dataset {name: $name}), (r) WHERE id(r) = $run
            SET r.created = datetime.realtime(), r.reconstruction = d.reconstruction_parameters
        """
        tx.run(query, name=self._dataset, run=self.node).consume()
        self._stage.publish(tx, self._events, "DefaultEvent", about)
        if (frame := self._on_nodes) is not None:
            stale = []
            if "run_id" in frame:
                stale = writeback.state_on_nodes(tx, change.entry)
                change.properties["run_state"] = frame.columns[1:].tolist()
            writeback.set_results(change, frame, self.nodes_of(frame["id"].tolist()), stale)
