"""Write results onto a stored dataset, each in one transaction."""

from __future__ import annotations

import datetime as dt
import json
import logging
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import neo4j
import pandas as pd

from knockon.schema import progress
from knockon.schema.system import records, values_of
from knockon.store import authors, catalog
from knockon.store.connection import Connection
from knockon.store.values import table_of
from knockon.version import __version__

log = logging.getLogger(__name__)

RUN_STATE = ("defaulted", "default_round", "default_cause", "equity_after", "loss", "run_id")
# What a Monte Carlo run writes on the nodes. Unlike a stress run, it leaves no `run_id` there.
FROM_DRAWS = (
    *("default_probability", "expected_loss"),
    *("breach_probability", "mean_capital_shortfall", "mean_depletion_bp"),
)
# What models added to that before a dataset recorded the names, in `run_state`.
_MODEL_STATE = re.compile(r"[a-z0-9_]+_after|loss_[a-z0-9_]+")


def scores(
    connection: Connection,
    seen: catalog.Entry,
    frame: pd.DataFrame,
    parameters: Mapping[str, Any],
    family: tuple[str, ...] = (),
) -> None:
    """Set each column of `frame` as a property of the institution in its `id` column.

    Earlier results whose names start with one of `family` are removed: they are components of a
    score that this one replaces. The dataset records the `parameters` under the first column.
    """
    with catalog.changing(connection, seen) as change:
        stale = [name for name in change.entry.results if name.startswith(family)]
        _set_results(change, frame, stale)
        record = json.dumps({**parameters, "version": __version__}, default=float)
        change.properties[f"parameters_{frame.columns[1]}"] = record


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
        query = """
            MATCH (d:Dataset {name: $facts.dataset}) CREATE (r:Run $facts)
            SET r.created = datetime.realtime(), r.reconstruction = d.reconstruction_parameters
        """
        change.tx.run(query, facts=properties).consume()
        yield Recording(change, run_id)


@dataclass(frozen=True)
class Recording:
    change: catalog.Change
    id: str

    @property
    def tx(self) -> neo4j.Transaction:
        return self.change.tx

    def set_on_nodes(self, frame: pd.DataFrame) -> None:
        _set_results(self.change, frame)

    def set_states(self, outcomes: pd.DataFrame, names: Sequence[str]) -> None:
        """These columns of each one's state after this run, and nothing of an earlier run's."""
        names = [*(name for name in names if name in outcomes), "run_id"]
        stale = state_on_nodes(self.tx, self.change.entry)
        _set_results(self.change, outcomes.assign(run_id=self.id)[["id", *names]], stale)
        self.change.properties["run_state"] = names

    def add_prices(self, prices: pd.DataFrame, sales: pd.DataFrame | None) -> None:
        """A PRICED relationship to each asset: its price in every round, and who sold how much."""
        sold: dict[Any, list[Any]] = {}
        if sales is not None:
            sold = {asset: [[], []] for asset in prices}
            for asset, rows in sales.groupby("asset"):
                sold[asset] = [rows["id"].tolist(), rows["amount"].tolist()]
        self.tx.run(
            """
            MATCH (r:Run {dataset: $name, id: $run})
            UNWIND $paths AS each MATCH (a:Asset {dataset: $name, id: each[0]})
            USING INDEX SEEK a:Asset(dataset, id)
            CREATE (r)-[:PRICED {
                path: each[1], price: last(each[1]), sellers: each[2], sold: each[3]
            }]->(a)
            """,
            name=self.change.entry.name,
            run=self.id,
            paths=[[asset, path.tolist(), *sold.get(asset, ())] for asset, path in prices.items()],
        ).consume()

    def add_results(self, outcomes: pd.DataFrame) -> None:
        """A RESULT relationship for each row, to the institution in its `id` column."""
        self.tx.run(
            """
            MATCH (r:Run {dataset: $name, id: $run})
            UNWIND range(0, size($ids) - 1) AS row
            MATCH (n:Institution {dataset: $name, id: $ids[row]})
            USING INDEX SEEK n:Institution(dataset, id)
            CREATE (r)-[result:RESULT]->(n) SET result = $rows[row]
            """,
            name=self.change.entry.name,
            run=self.id,
            ids=outcomes["id"].tolist(),
            rows=records(outcomes.drop(columns=["id", "name"], errors="ignore")),
        ).consume()


def state_on_nodes(tx: neo4j.Transaction, entry: catalog.Entry) -> list[str]:
    """The node properties that the latest stress run wrote."""
    query = "MATCH (d:Dataset {name: $name}) RETURN coalesce(properties(d)['run_state'], [])"
    recorded = {*RUN_STATE, *tx.run(query, name=entry.name).single(strict=True)[0]}
    return [name for name in entry.results if name in recorded or _MODEL_STATE.fullmatch(name)]


def runs(connection: Connection, name: str) -> pd.DataFrame:
    columns = ["id", "created", "model", "converged", "rounds", "defaults", "loss"]
    columns += ["seed", "version", "by", "fingerprint", "parameters"]
    returned = ", ".join(f"r.{column}" for column in columns)
    query = f"MATCH (r:Run {{dataset: $name}}) RETURN {returned} ORDER BY r.created"
    found = table_of(columns, connection.read(query, name=name))
    return found.assign(fingerprint=found["fingerprint"].astype("str").fillna("none"))


def _set_results(change: catalog.Change, frame: pd.DataFrame, stale: Sequence[str] = ()) -> None:
    tx, entry = change.tx, change.entry
    names = [str(name) for name in frame if name != "id"]
    loaded = entry.columns["institutions"]
    for name in set(names) & set(loaded):
        kept = f"reported_{name}"
        while kept in loaded:
            kept = f"reported_{kept}"
        loaded = {kept if column == name else column: kind for column, kind in loaded.items()}
        # Both names are knockon's own, so they can stand in the statement.
        query = f"MATCH (n:Institution {{dataset: $name}}) SET n.{kept} = n.{name}"
        tx.run(query, name=entry.name).consume()
        log.warning("The loaded column %s is kept as %s, to make way for the result.", name, kept)
    clear(tx, entry.name, [name for name in stale if name not in names])
    # Institutions outside this result must not keep an earlier one's values.
    clear(tx, entry.name, names, but=frame["id"].tolist())
    # A plan made on a small dataset may otherwise go through the whole dataset for every row.
    assignments = ", ".join(f"n.{name} = $p_{name}[row]" for name in names)
    tx.run(
        "UNWIND range(0, size($p_id) - 1) AS row "
        "MATCH (n:Institution {dataset: $name, id: $p_id[row]}) "
        f"USING INDEX SEEK n:Institution(dataset, id) SET {assignments}",
        {f"p_{name}": values_of(frame[name]) for name in frame},
        name=entry.name,
    ).consume()
    change.entry = replace(
        entry,
        columns=entry.columns | {"institutions": loaded},
        results=sorted(set(entry.results).difference(stale).union(names)),
    )


def clear(
    tx: neo4j.Transaction, name: str, properties: Sequence[str], but: Sequence[str] = ()
) -> None:
    if properties:
        # Only those that have any are written to, since a write locks its node.
        query = """
            MATCH (n:Institution {dataset: $name})
            WHERE any(key IN keys(n) WHERE key IN $keys) AND NOT n.id IN $but SET n += $nulls
        """
        nulls = dict.fromkeys(properties)
        tx.run(query, name=name, keys=list(nulls), nulls=nulls, but=list(but)).consume()
