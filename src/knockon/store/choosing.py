"""Find, in Neo4j, the institutions that a selection chooses. `Selection.members` sets the rules."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from knockon.schema import filters, selection
from knockon.schema.selection import Selection, Settled
from knockon.schema.system import FinancialSystem
from knockon.schema.tables import STORE_PROPERTIES
from knockon.schema.vocabulary import LAYERS, chosen_layers, folded
from knockon.store import catalog
from knockon.store.connection import Connection
from knockon.store.pulling import FROM_NODES
from knockon.store.values import table_of

_EVERYONE = "MATCH (n:Institution {dataset: $name})"
_TESTS = {"=": "{} IN {}", "!=": "NOT {} IN {}"} | {s: f"{{}} {s} {{}}" for s in filters.ORDERS}


def has(name: str, node: str = "n") -> str:
    """Cypher for whether one of knockon's own figures is reported. NaN is not equal to itself."""
    return f"coalesce({node}.{name} = {node}.{name}, false)"


# Any two sides of a balance sheet give the third.
_HAS_SHEET = (
    f"toInteger({has('total_assets')} OR {has('external_assets')}) + toInteger({has('equity')}) "
    f"+ toInteger({has('external_liabilities')}) >= 2"
)


def settled(
    connection: Connection, entry: catalog.Entry, where: Selection, returned: Sequence[str] = ()
) -> Settled:
    """`returned` are the ids that the selection's `subgraph` gave."""
    require_layers(connection, entry.name, where.layers)
    if where.chosen:
        return Settled(where.described(), list(_required(connection, entry.name, where.chosen)))
    search = _Search(connection, entry)
    for column, wanted in (("type", where.types), ("country", where.countries)):
        if wanted:
            names = selection.spellings(column, wanted, map(str, search.values(column)))
            search.tests.append(
                f"coalesce(toStringOrNull(n.{column}) IN {search.of(names)}, false)"
            )
    if where.balance_sheet:
        search.tests.append(
            f"({_HAS_SHEET}) IN {search.of([v == 'yes' for v in where.balance_sheet])}"
        )
    for ids in filter(None, (where.ids, returned)):
        search.narrow(_required(connection, entry.name, ids).values())
    if where.around:
        search.narrow(_near(connection, entry.name, where))
    for each in filters.read(where.properties):
        search.add(each)
    found, unjudged = search.run()
    if not found:
        raise selection.nobody(where)
    pinned = {"chosen": found} if can_drift(where, entry) else {}
    return Settled(where.described() | pinned, found, selection.without_values(where, unjudged))


def can_drift(where: Selection, entry: catalog.Entry) -> bool:
    """Whether it could choose others on the same data: a later run may overwrite a result."""
    keys = {folded(each.key) for each in filters.read(where.properties)}
    return bool(where.subgraph or keys.intersection(map(folded, entry.results)))


def require_layers(connection: Connection, name: str, layers: Sequence[str]) -> None:
    def exists(layer: str) -> bool:
        query = f"{_EVERYONE} WHERE COUNT {{ (n)-[:{layer.upper()}]->() }} > 0 RETURN 1 LIMIT 1"
        return bool(connection.read(query, name=name))

    if not all(map(exists, layers)):
        selection.require_layers(layers, list(filter(exists, LAYERS)))


def _required(connection: Connection, name: str, ids: Sequence[str]) -> dict[str, int]:
    nodes = catalog.nodes_of(connection, name, ids)
    if absent := sorted(set(ids).difference(nodes)):
        query = f"{_EVERYONE} RETURN n.id, n.name ORDER BY n._row"
        who = table_of(["id", "name"], connection.read(query, name=name)).astype("str")
        none = pd.DataFrame()
        FinancialSystem(who, none, none, none, none).row_of(absent[0])  # which suggests others
    return nodes


def _near(connection: Connection, name: str, where: Selection) -> set[int]:
    """One step at a time, since a pattern of variable length would walk every path."""
    kinds = "|".join(layer.upper() for layer in chosen_layers(where.layers))
    query = f"""
        {FROM_NODES} MATCH (n)-[:{kinds}]-(other) WITH DISTINCT other
        WHERE other:Institution AND other.dataset = $name RETURN collect(id(other))
    """
    near = edge = set(_required(connection, name, where.around).values())
    for _ in range(where.hops or 0):
        edge = set(connection.read(query, name=name, nodes=list(edge))[0][0]) - near
        if not edge:
            break
        near = near | edge
    return near


@dataclass
class _Search:
    """One query, built test by test. Every name and value of the user's is a parameter."""

    connection: Connection
    entry: catalog.Entry
    tests: list[str] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    nodes: set[int] | None = None

    def of(self, value: Any) -> str:
        self.parameters[name := f"p{len(self.parameters)}"] = value
        return f"${name}"

    def narrow(self, nodes: Collection[int]) -> None:
        self.nodes = set(nodes) if self.nodes is None else self.nodes.intersection(nodes)

    def values(self, column: str, *, numbers: bool = True) -> list[Any]:
        """A property's distinct values. Without `numbers`, one zero stands for all of those."""
        query = f"""
            {_EVERYONE} WITH n[$key] AS v WHERE v = v
            WITH CASE WHEN NOT $numbers AND toFloatOrNull(v) = v THEN 0 ELSE v END AS v
            RETURN collect(DISTINCT v)
        """
        return list(self._read(query, key=column, numbers=numbers)[0])

    def add(self, test: filters.Filter) -> None:
        columns = [*self.entry.columns["institutions"], *self.entry.results]
        if test.key not in columns:  # Cypher may have added it
            keys = self._read(f"{_EVERYONE} UNWIND keys(n) AS key RETURN collect(DISTINCT key)")[0]
            columns += sorted(set(keys).difference(columns, STORE_PROPERTIES))
        column = test.column(columns)
        operand = test.operand(self.values(column, numbers=test.sign not in filters.ORDERS))
        value = f"n[{self.of(column)}]"
        passes = _TESTS[test.sign].format(value, self.of(operand))
        self.tests.append(f"CASE WHEN {value} = {value} THEN {passes} END")

    def run(self) -> tuple[list[str], int]:
        """The ids that pass, and how many institutions would but for a missing property."""
        query = f"""
            {_EVERYONE if self.nodes is None else FROM_NODES}
            WITH n, {" AND ".join(self.tests) or "true"} AS met WHERE coalesce(met, true)
            WITH n, met ORDER BY n._row, n.id
            RETURN collect(CASE WHEN met THEN n.id END), count(*) - count(met)
        """
        found, unjudged = self._read(query, nodes=list(self.nodes or ()), **self.parameters)
        return found, unjudged

    def _read(self, query: str, **parameters: Any) -> Any:
        return self.connection.read(query, name=self.entry.name, **parameters)[0]
