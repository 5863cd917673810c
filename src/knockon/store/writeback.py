"""Write results onto a dataset's institutions, each in one transaction."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import neo4j
import numpy as np
import pandas as pd

from knockon.schema.system import Ints, values_of
from knockon.store import catalog
from knockon.store.connection import Connection
from knockon.store.relationships import BATCH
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
        nodes = catalog.nodes_of(connection, seen.name, frame["id"].tolist())
        set_results(change, frame, np.array([nodes.get(key, -1) for key in frame["id"]]), stale)
        record = json.dumps({**parameters, "version": __version__}, default=float)
        change.properties[f"parameters_{frame.columns[1]}"] = record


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


def set_results(
    change: catalog.Change, frame: pd.DataFrame, nodes: Ints, stale: Sequence[str]
) -> None:
    """Set the rows of `frame` on the `nodes`, and remove the `stale` results from everyone."""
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
    # Institutions outside this result must not keep an earlier one's values.
    gone = [name for name in stale if name not in names]
    clear(tx, entry.name, [*gone, *names], but=nodes.tolist())
    query = f"""
        UNWIND range(0, size($nodes) - 1) AS row MATCH (n) WHERE id(n) = $nodes[row]
        SET {", ".join(f"n.{name} = $p_{name}[row]" for name in names)}, n += $gone
    """
    for first in range(0, len(frame), BATCH):
        part = slice(first, first + BATCH)
        values = {f"p_{name}": values_of(frame[name].iloc[part]) for name in names}
        tx.run(query, values, nodes=nodes[part].tolist(), gone=dict.fromkeys(gone)).consume()
    change.entry = replace(
        entry,
        columns=entry.columns | {"institutions": loaded},
        results=sorted(set(entry.results).difference(stale).union(names)),
    )


def clear(
    tx: neo4j.Transaction, name: str, properties: Sequence[str], but: Sequence[int] = ()
) -> None:
    if properties:
        # Only those that have any are written to, since a write locks its node.
        query = """
            MATCH (n:Institution {dataset: $name})
            WHERE NOT id(n) IN $but AND any(key IN keys(n) WHERE key IN $keys) SET n += $nulls
        """
        nulls = dict.fromkeys(properties)
        tx.run(query, name=name, keys=list(nulls), nulls=nulls, but=list(but)).consume()
