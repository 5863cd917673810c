"""Replace a stored dataset's reconstructed contracts and holdings, whole or not at all."""

from __future__ import annotations

import json
import logging
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import replace as changed
from typing import Any

import neo4j
import numpy as np
import pandas as pd

from knockon.schema.cells import kind_of
from knockon.schema.errors import DatabaseError, counted
from knockon.store import catalog, dropping, loading, relationships, staging, sweeping, writeback
from knockon.store.connection import Connection
from knockon.store.copying import Copy
from knockon.store.pulling import Snapshot
from knockon.store.relationships import Batchable

log = logging.getLogger(__name__)

# The most estimates, old and new together, to change in one transaction: about 250 MB of heap.
IN_PLACE = 100_000
_SLOW = 5_000_000

_EARLIER = f"r:{catalog.CONTRACT_TYPES}|HOLDS AND r.estimated AND r.method IN $methods"
_OF_DATASET = f"""
    MATCH (n:Institution {{dataset: $name}}) WITH collect(n) AS found UNWIND found AS n
    MATCH (n)-[r]->() WHERE {_EARLIER}
"""


@dataclass(frozen=True)
class Reconstruction:
    """New contracts and holdings, what they assume, and the `recipe` that repeats them."""

    contracts: pd.DataFrame
    holdings: pd.DataFrame
    assumption: str
    recipe: Mapping[str, Any]


def replace(
    connection: Connection, seen: Snapshot, new: Reconstruction, methods: Collection[str]
) -> pd.DataFrame:
    """Store `new` in place of whatever `methods` estimated; return its contracts with ids.

    `seen` has the dataset as reported: its contracts' ids are avoided, and its assumptions kept.
    """
    name, where = seen.entry.name, {"name": seen.entry.name, "methods": list(methods)}
    contracts = relationships.with_ids(new.contracts, seen.system.contracts["id"], "e")
    links = [loading.contract_links(seen.system, contracts, seen.nodes)]
    if len(new.holdings):
        assets = catalog.nodes_of(connection, name, set(new.holdings["asset"]), "Asset")
        held = np.array([assets.get(asset, -1) for asset in new.holdings["asset"]], np.int64)
        links.append(loading.holding_links(seen.system, new.holdings, seen.nodes, held))
    if len(contracts) > _SLOW:
        log.warning(
            "Storing %s will take minutes; min-density makes far fewer.",
            counted(len(contracts), "estimate"),
        )
    earlier = connection.read(f"{_OF_DATASET} RETURN count(r)", **where)[0][0]
    if earlier + len(contracts) + len(new.holdings) <= IN_PLACE:
        with catalog.changing(connection, seen.entry) as change:
            change.tx.run(f"{_OF_DATASET} DELETE r", where).consume()
            writeback.clear(change.tx, name, change.entry.results)
            _create(change.tx, name, links)
            had_results = _describe(change, seen, changed(new, contracts=contracts))
    else:
        sweeping.make_room(connection)
        with (
            dropping.store_lock(connection) as tx,
            catalog.changing(connection, seen.entry, tx) as change,
        ):
            stage = staging.Stage(connection)
            copy = Copy.of(stage, name, change.entry.results, _EARLIER, methods=list(methods))
            for each in links:
                stage.link(changed(each, start=copy.twins(each.start), end=copy.twins(each.end)))
            copy.swap(change.tx)
            had_results = _describe(change, seen, changed(new, contracts=contracts))
        sweeping.reclaim(connection)
    if had_results:
        log.warning(
            "The network changed, so scores and default states were cleared; runs are kept."
        )
    return contracts


def recipe(connection: Connection, seen: catalog.Entry) -> dict[str, Any] | None:
    """How the dataset was reconstructed, if it was."""
    found = connection.read(
        "MATCH (d:Dataset {name: $name, revision: $revision}) RETURN d.reconstruction_parameters",
        name=seen.name,
        revision=seen.revision,
    )
    if not found:
        raise DatabaseError(f"The dataset {seen.name!r} changed as it was read. Try again.")
    return dict(json.loads(found[0][0])) if found[0][0] else None


def _describe(change: catalog.Change, seen: Snapshot, new: Reconstruction) -> bool:
    """Record the new revision on the dataset, and say whether the old one had results."""
    cleared, columns = change.entry.results, change.entry.columns
    columns["contracts"] |= {str(c): kind_of(new.contracts[c]) for c in new.contracts}
    if len(new.holdings):
        columns["holdings"] |= {str(c): kind_of(new.holdings[c]) for c in new.holdings}
    change.entry = changed(change.entry, revision=uuid.uuid4().hex, results=[])
    change.properties |= {
        "assumptions": list(seen.system.provenance.assumptions),
        "reconstruction": [new.assumption],
        "reconstruction_parameters": json.dumps(new.recipe),
        **{f"parameters_{result}": None for result in cleared},
    }
    return bool(cleared)


def _create(tx: neo4j.Transaction, name: str, links: Sequence[Batchable]) -> None:
    for each in links:
        statements = each.statements(np.arange(len(each.start)), "n.dataset = $name")
        created = sum(
            tx.run(query, parameters, name=name).single(strict=True)[0]
            for query, parameters in statements
        )
        staging.require(created, len(each.start))
