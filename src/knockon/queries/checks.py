"""An empty answer must mean 'none': never 'not computed', 'not reported' or 'no such id'."""

from __future__ import annotations

import logging
from collections.abc import Container, Mapping
from typing import Any, Protocol

from knockon.queries.named import NamedQuery
from knockon.schema import ratios
from knockon.schema.errors import InputError, counted, listed, unknown
from knockon.store import catalog
from knockon.store.connection import Connection

log = logging.getLogger(__name__)

# The parameters that must be the id of something in the dataset.
_REFERENCES = {"id": "Institution", "to_id": "Institution", "run": "Run", "earlier_run": "Run"}


class Known(Protocol):
    """Facts about a dataset that the caller keeps."""

    def entry(self, name: str) -> catalog.Entry: ...

    def ids(self, name: str) -> Container[str]: ...


def check(
    connection: Connection,
    query: NamedQuery,
    entry: catalog.Entry,
    parameters: Mapping[str, Any],
    known: Known | None,
) -> None:
    for result, command in query.needs.items():
        if result not in entry.results:
            raise InputError(
                f"{query.name} reads results: first run `knockon {command} {entry.name}`."
            )
    for key, label in _REFERENCES.items():
        if (value := parameters.get(key)) is None:
            continue
        if not (known and label == "Institution" and value in known.ids(entry.name)):
            _check_reference(connection, query, label, entry.name, value)
    entries = [entry]
    if "earlier" in parameters:
        entries.append(catalog.entry(connection, parameters["earlier"]))
        check_comparable(*entries)
    for each in entries if "figure" in parameters else ():
        kinds = each.columns["institutions"]
        figures = [name for name in kinds if kinds[name] in ("number", "integer")] + each.results
        figure = parameters["figure"]
        parts = figure not in figures and ratios.parts(figure)
        for part in set(parts or [figure]).difference(figures):
            raise unknown(f"figure of {each.name}", part, figures)
    if (column := query.reads.get("contracts")) and column not in entry.columns["contracts"]:
        raise InputError(f"{query.name} reads {column}, which no contract in {entry.name} has.")
    if kind := query.reads.get("dataset"):
        any_link = f"MATCH (:Institution {{dataset: $name}})-[:{kind}]->() RETURN 1 LIMIT 1"
        if not connection.read(any_link, name=entry.name):
            raise InputError(f"{query.name} follows {kind}, of which {entry.name} has none.")
    if column := query.reads.get("lenders"):
        _check_lenders(connection, query, entry, column, parameters.get("id"))


def _check_reference(
    connection: Connection, query: NamedQuery, label: str, name: str, key: str
) -> None:
    cypher = f"MATCH (n:{label} {{dataset: $name, id: $key}}) RETURN n.converged, n.summary"
    found = connection.read(cypher, name=name, key=key)
    if not found:
        raise InputError(f"{name} has no {label.lower()} with the id {key!r}.")
    if label == "Run" and not connection.read(
        "MATCH (:Run {dataset: $name, id: $key})-[r]->() "
        "WHERE CASE WHEN $sold THEN r.sold IS NOT NULL WHEN $priced THEN r:PRICED "
        "ELSE r.defaulted IS NOT NULL END RETURN 1 LIMIT 1",
        name=name,
        key=key,
        sold=".sold" in query.cypher,
        priced=":PRICED" in query.cypher,
    ):
        converged, summary = found[0]
        why = (
            "is a Monte Carlo run"
            if summary
            else ("does not record who sold what" if ".sold" in query.cypher else "had no sales")
            if converged
            else "did not converge"
        )
        raise InputError(f"The run {key} {why}, so {query.name} has nothing to read.")


def check_comparable(now: catalog.Entry, earlier: catalog.Entry) -> None:
    dates = now.provenance.as_of, earlier.provenance.as_of
    if dates[0] and dates[1] and dates[0] < dates[1]:
        log.warning("%s is dated after %s, not before it.", earlier.name, now.name)
    for key in ("currency", "unit"):
        ours, theirs = (getattr(entry.provenance, key) for entry in (now, earlier))
        if ours != theirs:
            difference = (
                f"The {key} of {now.name} is {ours or 'not stated'}, and that of {earlier.name} "
                f"is {theirs or 'not stated'}"
            )
            if ours and theirs:
                raise InputError(f"{difference}, so their amounts cannot be compared.")
            log.warning("%s; they are taken to be the same.", difference)


def _check_lenders(
    connection: Connection, query: NamedQuery, entry: catalog.Entry, column: str, one: str | None
) -> None:
    if column not in entry.columns["institutions"]:
        raise InputError(f"{query.name} reads {column}, which no institution in {entry.name} has.")
    which = "{dataset: $name}" if one is None else "{dataset: $name, id: $one}"
    lacking = connection.read(
        f"MATCH (l:Institution {which}) WHERE l[$column] IS NULL "
        f"AND EXISTS {{ (l)-[:{catalog.CONTRACT_TYPES}]->() }} RETURN collect(l.id)",
        name=entry.name,
        one=one,
        column=column,
    )[0][0]
    if lacking and one is not None:
        raise InputError(f"{query.name} reads {column}, which {one} does not have.")
    if lacking:
        names = listed(sorted(lacking))
        log.warning("Left out %s with no %s: %s.", counted(len(lacking), "lender"), column, names)
