"""The Dataset nodes: what is stored, and the lock and revision that guard each dataset."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import neo4j
import pandas as pd

from knockon.schema.cells import kind_of
from knockon.schema.errors import InputError, KnockonError, NotFoundError, unknown
from knockon.schema.system import FinancialSystem, Provenance, records
from knockon.schema.vocabulary import LAYERS, Kind
from knockon.store.connection import Connection
from knockon.store.values import table_of

CONTRACT_TYPES = "|".join(layer.upper() for layer in LAYERS)

# A Dataset node without a revision belongs to someone else.
_MATCH = "MATCH (d:Dataset {name: $name}) WHERE d.revision IS NOT NULL"


@dataclass(frozen=True)
class Entry:
    """A Dataset node.

    `revision` changes whenever knockon changes the network. `columns` gives the order and type
    of each table's columns. `results` names the node properties that analyses have written.
    """

    name: str
    revision: str
    provenance: Provenance
    columns: dict[str, dict[str, Kind]]
    fx: list[dict[str, Any]]
    results: list[str]
    reconciliation: str | None


def check_name(name: str) -> None:
    if not re.fullmatch(r"\S(.{0,198}\S)?", name) or not name.isprintable():
        raise InputError(f"{name!r} cannot name a dataset; use a short name such as eu-2025q2.")


def properties_of(system: FinancialSystem) -> dict[str, Any]:
    """What a Dataset node says of a system."""
    about = system.provenance
    columns = {
        table: {name: kind_of(frame[name]) for name in frame}
        for table, frame in vars(system).items()
        if isinstance(frame, pd.DataFrame)
    }
    return {
        "as_of": about.as_of,
        "currency": about.currency,
        "unit": about.unit,
        "sources": list(about.sources),
        "assumptions": list(about.assumptions),
        "options": json.dumps(dict(about.options), default=str),
        "warnings": list(about.warnings),
        "columns": json.dumps(columns),
        "fx": json.dumps(records(system.fx), default=str),
        "reconciliation": system.reconciliation().to_json(),
        "results": [],
    }


def names(connection: Connection) -> list[str]:
    query = "MATCH (d:Dataset) WHERE d.revision IS NOT NULL RETURN d.name ORDER BY d.name"
    return [record[0] for record in connection.read(query)]


def series(connection: Connection) -> dict[str, list[str]]:
    """The datasets of each series, from the earliest."""
    query = """
        MATCH (d:Dataset) WHERE d.revision IS NOT NULL AND d.series IS NOT NULL
        WITH d ORDER BY d.as_of RETURN d.series, collect(d.name)
    """
    return {record[0]: record[1] for record in connection.read(query)}


def revisions(connection: Connection) -> pd.DataFrame:
    """A row for each revision whose original is still stored, oldest first."""
    query = """
        MATCH (d:Dataset)-[link:REVISES]->(original:Dataset)
        RETURN d.name, original.name, link.why, link.by, link.at ORDER BY link.at
    """
    return table_of(["name", "revises", "why", "by", "at"], connection.read(query))


def entry(connection: Connection, name: str) -> Entry:
    found = connection.read(f"{_MATCH} RETURN d", name=name)
    if not found:
        raise NotFoundError(*unknown("dataset", name, names(connection)).args)
    return _entry(found[0][0])


def nodes_of(
    connection: Connection, name: str, ids: Collection[str], label: str = "Institution"
) -> dict[str, int]:
    """Neo4j's id for each of these institutions or assets that exists, in their order."""
    # Not UNWIND and MATCH: on statistics from before a load, that can scan the dataset for each id.
    query = f"""
        MATCH (n:{label} {{dataset: $name}}) WHERE n.id IN $ids RETURN collect(n.id), collect(id(n))
    """
    found = dict(zip(*connection.read(query, name=name, ids=list(ids))[0], strict=True))
    return {key: found[key] for key in ids if key in found}


def state(connection: Connection, name: str | None) -> str:
    """A mark that changes with every write to a dataset or, with no `name`, to any.

    It waits for a commit under way, which is so wholly visible by the time that its mark is given.
    """
    match = _MATCH if name is not None else _MATCH.replace(" {name: $name}", "")
    mark = "RETURN collect(d.revision + coalesce(d.written, ''))"
    locked = f"{match} WITH d ORDER BY d.name SET d._lock = true REMOVE d._lock {mark}"
    with connection.explained(), connection.session(write=True) as session:
        try:
            marks = session.run(locked, name=name).single(strict=True)[0]
        except neo4j.exceptions.ClientError:  # dropped meanwhile, or an account that may only read
            marks = connection.read(f"{match} {mark}", name=name)[0][0]
    if name is not None and not marks:
        return entry(connection, name).revision
    return " ".join(marks)


def settled_entry(connection: Connection, name: str) -> Entry:
    """The entry, once any commit under way has become wholly visible.

    Neo4j shows a commit to readers piece by piece, and only then releases its locks.
    """
    with connection.transaction() as tx:
        try:
            found = _gate(tx, name)
        except neo4j.exceptions.ClientError:  # an account that may only read
            found = None
        tx.close()
    return found or entry(connection, name)


def _gate(tx: neo4j.Transaction, name: str) -> Entry | None:
    found = tx.run(f"{_MATCH} SET d._lock = true REMOVE d._lock RETURN d", name=name).single()
    return _entry(found[0]) if found else None


def lock_name(tx: neo4j.Transaction, name: str) -> None:
    """Take the uniqueness constraint's lock on a name, which outlasts the node that took it."""
    tx.run("CREATE (n:KnockonStore {name: $name}) DELETE n", name=name).consume()


def lock(tx: neo4j.Transaction, name: str) -> Entry | None:
    """Keep other writers off a dataset until `tx` ends.

    Readers wait on the Dataset node, so that is left for the last statement.
    """
    lock_name(tx, f"writing {name}")
    found = tx.run(f"{_MATCH} RETURN d", name=name).single()
    return _entry(found[0]) if found else None


@dataclass
class Change:
    """A transaction on a dataset: its `entry` so far, and the `properties` for its node."""

    tx: neo4j.Transaction
    entry: Entry
    properties: dict[str, Any]


@contextmanager
def changing(
    connection: Connection, seen: Entry, within: neo4j.Transaction | None = None
) -> Iterator[Change]:
    """Change a dataset, which must still be the network that a result was computed on."""
    with nullcontext(within) if within else connection.transaction() as tx:
        now = lock(tx, seen.name)
        if now is None or now.revision != seen.revision:
            raise KnockonError(
                f"Another command changed the dataset {seen.name!r} meanwhile, so nothing was "
                "written. Run this one again."
            )
        change = Change(tx, now, {})
        yield change
        finish(change)


def finish(change: Change) -> None:
    """The last statement of a change: it locks the Dataset node, and marks it as written."""
    entry = change.entry
    properties = change.properties | {
        "revision": entry.revision,
        "columns": json.dumps(entry.columns),
        "results": entry.results,
    }
    query = f"{_MATCH} SET d += $properties, d.written = randomUUID()"
    change.tx.run(query, name=entry.name, properties=properties).consume()


def listing(connection: Connection) -> pd.DataFrame:
    query = f"""
        MATCH (d:Dataset) WHERE d.revision IS NOT NULL
        OPTIONAL MATCH (i:Institution {{dataset: d.name}})
        WITH d, count(i) AS institutions,
             sum(COUNT {{ (i)-[:{CONTRACT_TYPES}]->() }}) AS contracts
        RETURN d.name AS name, institutions, contracts,
               COUNT {{ (:Run {{dataset: d.name}}) }} AS runs,
               d.as_of AS as_of, d.currency AS currency, d.unit AS unit, d.series AS series,
               head([(d)-[:REVISES]->(original) | original.name]) AS revises
        ORDER BY name
    """
    columns = ["name", "institutions", "contracts", "runs", "as_of", "currency", "unit"]
    return table_of([*columns, "series", "revises"], connection.read(query))


def _entry(node: neo4j.graph.Node) -> Entry:
    provenance = Provenance(
        as_of=node["as_of"].to_native() if "as_of" in node else None,
        currency=node.get("currency"),
        unit=node.get("unit"),
        sources=tuple(node["sources"]),
        assumptions=tuple(dict.fromkeys((*node["assumptions"], *node.get("reconstruction", ())))),
        # Datasets that earlier releases stored have neither of these.
        options=json.loads(node.get("options", "{}")),
        warnings=tuple(node.get("warnings", ())),
    )
    return Entry(
        name=node["name"],
        revision=node["revision"],
        provenance=provenance,
        columns=json.loads(node["columns"]),
        fx=json.loads(node["fx"]),
        results=list(node["results"]),
        reconciliation=node.get("reconciliation"),
    )
