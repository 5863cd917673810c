"""Store a whole dataset, so that it appears at once.

A load is built as `staging` describes. Its last transaction is opened first, and holds the store's
lock throughout. It also retires any dataset being replaced, as `dropping` describes.
"""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from dataclasses import replace as changed
from typing import Any

import neo4j
import numpy as np
import pandas as pd

from knockon.schema import progress
from knockon.schema.errors import InputError, KnockonError, counted
from knockon.schema.system import FinancialSystem, Ints, rows_in
from knockon.schema.vocabulary import INSTITUTION_LABELS
from knockon.store import authors, catalog, dropping, migrations, relationships, sweeping
from knockon.store.connection import Connection
from knockon.store.relationships import Batchable
from knockon.store.staging import Stage

log = logging.getLogger(__name__)


def check_free(connection: Connection, name: str, replace: bool) -> None:
    catalog.check_name(name)
    found = connection.read("MATCH (d:Dataset {name: $name}) RETURN d.revision", name=name)
    if found and found[0][0] is None:
        raise InputError(f"A Dataset node that is not knockon's is named {name!r}. Choose another.")
    if found and not replace:
        raise InputError(f"The dataset {name!r} exists. Choose another name, or give --replace.")


@dataclass(frozen=True)
class Revises:
    """The link from a revision to its `original`, which must still be the dataset that was read."""

    original: catalog.Entry
    why: str
    by: str


@dataclass(frozen=True)
class _Staged:
    """A dataset whose nodes are pending: the ids of those that get each set of labels."""

    name: str
    nodes: Mapping[str, Ints]
    properties: Mapping[str, Any]


def store(
    connection: Connection,
    system: FinancialSystem,
    name: str,
    replace: bool,
    revises: Revises | None = None,
) -> None:
    store_all(connection, [(name, system)], replace, revises=revises)


def store_all(
    connection: Connection,
    systems: Iterable[tuple[str, FinancialSystem]],
    replace: bool,
    *,
    series: str | None = None,
    revises: Revises | None = None,
) -> None:
    """Store every system under its name, or none. Only one need be in memory at a time."""
    progress.report("Storing")
    migrations.migrate(connection, create=True)
    sweeping.make_room(connection)
    stage, runs = Stage(connection), 0
    with dropping.store_lock(connection) as tx:
        staged = []
        for name, system in systems:
            check_free(connection, name, replace)
            staged.append(_stage(stage, system, name))
        for dataset in staged:
            runs += dropping.retire(tx, dataset.name) if catalog.lock(tx, dataset.name) else 0
            for labels, nodes in dataset.nodes.items():
                stage.publish(tx, nodes, labels, {"dataset": dataset.name})
        # In the order in which readers lock the Dataset nodes, so that the two cannot deadlock.
        for dataset in sorted(staged, key=lambda dataset: dataset.name):
            _register(tx, {**dataset.properties, "name": dataset.name, "series": series})
            if revises:
                _link(tx, dataset.name, revises)
    if runs:
        log.warning("The dataset that was replaced had %s, now deleted.", counted(runs, "run"))
    sweeping.reclaim(connection)


def _stage(stage: Stage, system: FinancialSystem, name: str) -> _Staged:
    system = changed(system, contracts=relationships.with_ids(system.contracts, None, "c"))
    institutions, assets = (
        stage.nodes(frame.assign(_row=np.arange(len(frame))))
        for frame in (system.institutions, system.assets)
    )
    for links in _links(system, institutions, assets):
        stage.link(links)
    nodes = {
        f"Institution:{label}": institutions[(system.institutions["type"] == kind).to_numpy()]
        for kind, label in INSTITUTION_LABELS.items()
    }
    properties = catalog.properties_of(system) | {"revision": uuid.uuid4().hex}
    return _Staged(name, nodes | {"Asset": assets}, properties)


def _register(tx: neo4j.Transaction, properties: Mapping[str, Any]) -> None:
    """Write the Dataset node. The links of one that it replaces were about other data.

    New figures for the same date stay in the series of those that they replace.
    """
    query = """
        MERGE (d:Dataset {name: $properties.name})
        WITH d, coalesce($properties.series, CASE d.as_of WHEN $properties.as_of THEN d.series END)
             AS series
        SET d = $properties, d.series = series, d.loaded = datetime(), d.loaded_by = $by
        WITH d MATCH (d)-[link:REVISES]-() DELETE link
    """
    tx.run(query, properties=properties, by=authors.author()).consume()


def _link(tx: neo4j.Transaction, name: str, revises: Revises) -> None:
    query = """
        MATCH (d:Dataset {name: $name}), (original:Dataset {name: $original, revision: $revision})
        CREATE (d)-[:REVISES {why: $why, by: $by, at: datetime()}]->(original) RETURN 1
    """
    original = revises.original
    about = {"original": original.name, "revision": original.revision}
    if not tx.run(query, about, name=name, why=revises.why, by=revises.by).single():
        raise KnockonError(
            f"Another command changed the dataset {original.name!r} meanwhile, so its revision "
            "was not stored. Run this one again."
        )


def _links(system: FinancialSystem, institutions: Ints, assets: Ints) -> Iterator[Batchable]:
    yield contract_links(system, system.contracts, institutions)
    held = assets[rows_in(pd.Index(system.assets["id"]), system.holdings["asset"])]
    yield holding_links(system, system.holdings, institutions, held)
    if "parent" in system.institutions:
        parent = system.ids.get_indexer(pd.Index(system.institutions["parent"]))
        owned = np.flatnonzero((parent >= 0) & (parent != np.arange(len(parent))))
        ends = institutions[owned], institutions[parent[owned]]
        yield Batchable.of("SUBSIDIARY_OF", *ends, pd.DataFrame(index=owned))


def contract_links(system: FinancialSystem, contracts: pd.DataFrame, nodes: Ints) -> Batchable:
    return Batchable(
        nodes[rows_in(system.ids, contracts["lender"])],
        nodes[rows_in(system.ids, contracts["borrower"])],
        pd.Categorical(contracts["type"]).rename_categories(str.upper),
        contracts.drop(columns=["lender", "borrower", "type"]),
    )


def holding_links(
    system: FinancialSystem, holdings: pd.DataFrame, nodes: Ints, held: Ints
) -> Batchable:
    return Batchable(
        nodes[rows_in(system.ids, holdings["holder"])],
        held,
        pd.Categorical.from_codes(np.zeros(len(held), np.int8), pd.Index(["HOLDS"])),
        holdings.drop(columns=["holder", "asset"]),
    )
