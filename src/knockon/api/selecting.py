"""Read the part of a stored dataset that a selection chooses, and no more than the work needs."""

from __future__ import annotations

import logging
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from neo4j import graph

from knockon.queries import guard, runner
from knockon.schema.errors import InputError, unknown
from knockon.schema.options import PART_OPTIONS
from knockon.schema.selection import Names, Selection, Settled, as_options
from knockon.schema.system import FinancialSystem
from knockon.schema.vocabulary import as_names, chosen_layers
from knockon.store import catalog, choosing, parts, pulling
from knockon.store.connection import Connection

log = logging.getLogger(__name__)

PART = "_part"
_limits: ContextVar[guard.Limits] = ContextVar("limits")
_LONGEST_QUERY = 20_000


def of(part: Mapping[str, Any]) -> Selection:
    """The selection that the options in `Part` make."""
    for name in set(part).difference(PART_OPTIONS):
        raise unknown("option", name, PART_OPTIONS)
    return Selection.of(**part)


def alone(
    connection: Connection, name: str, where: Selection, terms: Collection[str] | None = None
) -> pulling.Snapshot:
    """The part as a system of its own."""
    seen = _pull(connection, name, where, terms)
    if seen.where is None:
        return seen
    for note in seen.where.notes:
        log.warning("%s", note)
    return replace(seen, system=seen.where.apply(seen.system))


def to_export(connection: Connection, name: str, where: Selection) -> FinancialSystem:
    """A part says among its assumptions that it is one."""
    system = alone(connection, name, where).system
    if not where.described():
        return system
    about = system.provenance
    chosen = shlex.join(
        word for key, value in as_options(where.described()) for word in (f"--{key}", value)
    )
    said = f"This is a part of {name}, chosen by {chosen}. Cut contracts count as external."
    about = replace(about, assumptions=(*about.assumptions, said))
    return replace(system, provenance=about)


def network(
    connection: Connection, name: str, layers: Names, where: Selection
) -> tuple[pulling.Snapshot, tuple[str, ...], str, dict[str, Any]]:
    """For measures of the network: the part, its layers, and its results' suffix and parameters.

    The suffix keeps them apart from those of the whole, by which the part may have been chosen.
    """
    where = Selection.of(where, layers=as_names(layers) or None)
    chosen, suffix = chosen_layers(where.layers), "".join(f"_{layer}" for layer in where.layers)
    if where.described().keys() <= {"layers"}:
        seen = pulling.pull(connection, name, terms=())
        where.check_layers(seen.system)
        return seen, chosen, suffix, {"layers": chosen}
    seen = alone(connection, name, where, terms=())
    parameters = {"layers": chosen, "where": (seen.where or where).described()}
    return seen, chosen, suffix + PART, parameters


def for_run(
    connection: Connection,
    name: str,
    given: Mapping[str, Any],
    terms: Collection[str],
    named: Collection[str] | None,
) -> tuple[pulling.Snapshot, dict[str, Any]]:
    """What a run with these options reads, and the options with which to run on it.

    `named` are the ids that the options may name; None if they can bear on anyone.
    """
    if "rate_shock" in given:  # contracts that leave the part reprice, each by its own terms
        return pulling.pull(connection, name, terms), pinned(connection, name, given)
    seen = _pull(connection, name, Selection.of(given.get("where")), terms, named)
    if seen.where is None:
        return seen, dict(given)
    for group in given.get("groups", ()):  # or a stand-in might pass for the group's one member
        if not (members := Selection.of(group)).layers:
            choosing.settled(connection, seen.entry, members)
    return seen, {**given, "where": seen.where}


def pinned(connection: Connection, name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """For work on the whole in memory: the options, with any choice that needs Neo4j made."""
    where = Selection.of(given.get("where"))
    if where.subgraph or where.properties:
        entry = catalog.entry(connection, name)
        if choosing.can_drift(where, entry):
            return {**given, "where": _settled(connection, entry, where)}
    return dict(given)


def _pull(
    connection: Connection,
    name: str,
    where: Selection,
    terms: Collection[str] | None,
    named: Collection[str] | None = (),
) -> pulling.Snapshot:
    if not where.described():
        return pulling.pull(connection, name, terms)
    return parts.pull(
        connection,
        name,
        terms,
        choose=lambda entry: _settled(connection, entry, where),
        everyone=lambda part: named is None or not set(named) <= set(part.found),
    )


def _settled(connection: Connection, entry: catalog.Entry, where: Selection) -> Settled:
    asks = where.subgraph and not where.chosen
    returned = _returned(connection, entry.name, str(where.subgraph)) if asks else ()
    return choosing.settled(connection, entry, where, returned)


@contextmanager
def limited(limits: guard.Limits) -> Iterator[None]:
    """Hold any `subgraph` in this block to these limits, in place of the defaults."""
    token = _limits.set(limits)
    try:
        yield
    finally:
        _limits.reset(token)


def _returned(connection: Connection, name: str, cypher: str) -> list[str]:
    """The institutions in a query's answer. It is always guarded, since HTTP can carry it."""
    if len(cypher) > _LONGEST_QUERY:
        raise InputError(
            f"The query in --subgraph is over {_LONGEST_QUERY:,} characters. Shorten it."
        )
    columns, rows = runner.records(connection, cypher, name, {}, False, _limits.get(guard.Limits()))
    if not rows:
        raise InputError("The query in --subgraph returns nothing, so there is no part to take.")
    if nodes := [node for node in _nodes(rows) if "Institution" in node.labels]:
        if others := sorted({str(node.get("dataset")) for node in nodes} - {name}):
            raise InputError(
                f"The query in --subgraph returns institutions of the dataset {others[0]!r}. "
                "Match on (:Institution {dataset: $dataset})."
            )
        return list(dict.fromkeys(node["id"] for node in nodes))
    if "id" in columns or len(columns) == 1:
        place = columns.index("id") if "id" in columns else 0
        cells = (row[place] if isinstance(row[place], list) else [row[place]] for row in rows)
        ids = [key for cell in cells for key in cell if key is not None]
        if ids and all(isinstance(key, str) for key in ids):
            return list(dict.fromkeys(ids))
    raise InputError(
        "The query in --subgraph returns no institutions. Return nodes, paths or a column of ids, "
        "as in MATCH (n:Bank {dataset: $dataset}) RETURN n."
    )


def _nodes(values: Iterable[Any]) -> Iterator[graph.Node]:
    for value in values:
        if isinstance(value, graph.Node):
            yield value
        elif isinstance(value, graph.Path):
            yield from value.nodes
        elif isinstance(value, dict):
            yield from _nodes(value.values())
        elif isinstance(value, Sequence) and not isinstance(value, str):
            yield from _nodes(value)
