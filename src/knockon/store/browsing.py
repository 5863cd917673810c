"""Read single institutions and stored runs, with their results."""

from __future__ import annotations

import json
from typing import Any

import pandas as pd

from knockon.schema.errors import NotFoundError
from knockon.store import catalog
from knockon.store.connection import Connection
from knockon.store.values import Rows, plain, table_of

_RUN = "MATCH (r:Run {dataset: $name, id: $run})"
_OUTCOME = ("defaulted", "default_round", "default_cause", "equity_before", "equity_after", "loss")


def institutions(connection: Connection, entry: catalog.Entry) -> pd.DataFrame:
    """The loaded columns, then the results."""
    query = """
        MATCH (n:Institution {dataset: $name}) WITH properties(n) AS p ORDER BY p._row
        RETURN collect([key IN $keys | p[key]])
    """
    first = [key for key in ("id", "name") if key in entry.columns["institutions"]]
    keys = list(dict.fromkeys((*first, *entry.columns["institutions"], *entry.results)))
    return table_of(keys, connection.read(query, name=entry.name, keys=keys)[0][0])


def ids(connection: Connection, name: str) -> frozenset[str]:
    query = "MATCH (n:Institution {dataset: $name}) RETURN collect(n.id)"
    return frozenset(connection.read(query, name=name)[0][0])


def institution(connection: Connection, name: str, key: str) -> dict[str, Any]:
    query = "MATCH (n:Institution {dataset: $name, id: $key}) RETURN n"
    if not (found := connection.read(query, name=name, key=key)):
        raise NotFoundError(f"{name} has no institution with the id {key!r}.")
    return dict(plain(found[0][0]))


def contracts(connection: Connection, name: str, key: str) -> Rows:
    """One institution's contracts and holdings, largest first."""
    query = f"""
        MATCH (n:Institution {{dataset: $name, id: $key}})
              -[c:{catalog.CONTRACT_TYPES}|HOLDS]-(other)
        WITH n, c, other ORDER BY c.amount DESC, other.id
        RETURN collect(c {{.*, counterparty: other.id, name: other.name, type: toLower(type(c)),
            side: CASE WHEN c:HOLDS THEN 'holds' WHEN startNode(c) = n THEN 'lent'
                  ELSE 'borrowed' END
        }})
    """
    first = ("side", "counterparty", "name", "type", "amount", "estimated")
    if not (rows := connection.read(query, name=name, key=key)[0][0]):
        institution(connection, name, key)
    return _rows(rows, first)


def run(connection: Connection, name: str, key: str) -> dict[str, Any]:
    if not (found := connection.read(f"{_RUN} RETURN r", name=name, run=key)):
        raise NotFoundError(f"{name} has no run with the id {key!r}.")
    return dict(plain(found[0][0]))


def finished_runs(connection: Connection, name: str) -> list[dict[str, Any]]:
    """Those that have outcomes, oldest first."""
    query = """
        MATCH (r:Run {dataset: $name}) WHERE EXISTS { (r)-[:RESULT]->() }
        RETURN r ORDER BY r.created
    """
    return [dict(plain(record[0])) for record in connection.read(query, name=name)]


def dataset_of(connection: Connection, run: str) -> str:
    if not (found := connection.read("MATCH (r:Run {id: $run}) RETURN r.dataset", run=run)):
        raise NotFoundError(f"No run has the id {run!r}. `knockon runs NAME` lists a dataset's.")
    return str(found[0][0])


def outcomes(connection: Connection, name: str, key: str) -> pd.DataFrame:
    run(connection, name, key)
    query = f"""
        {_RUN}-[result:RESULT]->(n)
        WITH n, result ORDER BY result.default_round, result.loss DESC, n._row
        RETURN collect(result {{.*, id: n.id, name: n.name, country: n.country, type: n.type}})
    """
    rows = connection.read(query, name=name, run=key)[0][0]
    stress = not rows or "defaulted" in rows[0]
    return _rows(rows, ("id", "name", "country", "type", *(_OUTCOME if stress else ()))).frame()


def causes(connection: Connection, name: str, key: str, one: str | None = None) -> pd.DataFrame:
    run(connection, name, key)
    query = (
        f"{_RUN}-[:HAD]->(d)" if one is None else "MATCH (d:DefaultEvent {run_id: $run, id: $one})"
    )
    query += """
        MATCH (d)-[c:CAUSED_BY]->(source) OPTIONAL MATCH (source)-[:OF]->(borrower)
        WITH * ORDER BY d.round, d.id, coalesce(c.place, 0), c.amount DESC
        RETURN collect([d.id, c.channel, CASE WHEN NOT source:Run THEN source.id END,
            coalesce(borrower.name, source.name),
            CASE WHEN source:DefaultEvent THEN source.round END, c.amount, c.share])
    """
    columns = ["id", "channel", "source", "name", "source_round", "amount", "share"]
    return table_of(columns, connection.read(query, name=name, run=key, one=one)[0][0])


def prices(connection: Connection, name: str, key: str) -> pd.DataFrame:
    query = f"""
        {_RUN}-[p:PRICED]->(a) RETURN a.id, a.asset_class, p.price, p.path ORDER BY p.price, a.id
    """
    columns = ["asset", "asset_class", "price", "path"]
    return table_of(columns, connection.read(query, name=name, run=key))


def sales(connection: Connection, name: str, key: str) -> pd.DataFrame | None:
    """Largest first; None if the run does not record who sold what."""
    query = f"{_RUN}-[p:PRICED]->(a) WHERE p.sold IS NOT NULL RETURN a.id, p.sellers, p.sold"
    if not (found := connection.read(query, name=name, run=key)):
        return None
    rows = [[who, asset, sold] for asset, *each in found for who, sold in zip(*each, strict=True)]
    rows.sort(key=lambda row: (-row[2], row[0], row[1]))
    return table_of(["id", "asset", "amount"], rows).astype({"amount": "float64"})


def asset_classes(connection: Connection, name: str) -> list[str]:
    query = "MATCH (a:Asset {dataset: $name}) RETURN collect(DISTINCT a.asset_class)"
    return sorted(connection.read(query, name=name)[0][0])


def loaded(connection: Connection, name: str) -> tuple[Any, str | None]:
    """When a dataset was stored, and by whom. An earlier release recorded no name."""
    query = "MATCH (d:Dataset {name: $name}) RETURN d.loaded, properties(d)['loaded_by']"
    when, who = connection.read(query, name=name)[0]
    return plain(when), who


def recipes(connection: Connection, name: str) -> dict[str, dict[str, Any]]:
    query = "MATCH (d:Dataset {name: $name}) WHERE d.revision IS NOT NULL RETURN d"
    return {
        key.removeprefix("parameters_").removesuffix("_parameters"): json.loads(value)
        for record in connection.read(query, name=name)
        for key, value in record[0].items()
        if key.startswith("parameters_") or key == "reconstruction_parameters"
    }


def _rows(rows: list[Any], first: tuple[str, ...]) -> Rows:
    columns = [*first, *sorted({key for row in rows for key in row}.difference(first))]
    return Rows(columns, [[row.get(key) for key in columns] for row in rows])
