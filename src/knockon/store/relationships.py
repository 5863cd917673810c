"""Create relationships in bulk, sending one array for each column."""

from __future__ import annotations

import re
import threading
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from knockon.schema import progress
from knockon.schema.cells import kind_of
from knockon.schema.system import Ints, records, values_of
from knockon.schema.vocabulary import COLUMNS, LAYERS
from knockon.store.connection import Connection

BATCH = 20_000
WRITERS = 2
_GROUPS = 8
_LOADED = frozenset([*COLUMNS["contracts"], *map(str.upper, LAYERS), "HOLDS", "SUBSIDIARY_OF"])


def batch_for(frame: pd.DataFrame) -> int:
    """The rows that one transaction takes: fewer, the more properties each has."""
    return max(BATCH * 5 // max(frame.shape[1], 5), 1)


@dataclass(frozen=True)
class Batchable:
    """Relationships from `start` to `end`, by Neo4j's node ids, with a row of `properties` each.

    A Series of `properties` has a dict for each. Only the `known` types and columns go into a
    statement's text; any others travel as parameters.
    """

    start: Ints
    end: Ints
    types: pd.Categorical[str]
    properties: pd.DataFrame | pd.Series[Any]
    known: Collection[str] = _LOADED

    @classmethod
    def of(cls, kind: str, start: Ints, end: Ints, properties: pd.DataFrame) -> Batchable:
        """Relationships of one of knockon's own types, with the columns of a result."""
        types = pd.Categorical.from_codes(np.zeros(len(start), np.int8), pd.Index([kind]))
        plain = filter(re.compile("[a-z][a-z0-9_]*").fullmatch, map(str, properties))
        return cls(start, end, types, properties, {kind, *plain})

    def statements(self, rows: Ints, guard: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Statements that create some of the rows, on nodes that meet the condition `guard`."""
        step = batch_for(pd.DataFrame(self.properties[:1]))
        for code, kind in enumerate(self.types.categories):
            same = rows[self.types.codes[rows] == code]
            for first in range(0, len(same), step):
                yield self._statement(kind, same[first : first + step], guard)

    def _statement(self, kind: str, rows: Ints, guard: str) -> tuple[str, dict[str, Any]]:
        nodes, places = np.unique(np.r_[self.start[rows], self.end[rows]], return_inverse=True)
        parameters: dict[str, Any] = {
            "nodes": nodes.tolist(),
            "starts": places[: len(rows)].tolist(),
            "ends": places[len(rows) :].tolist(),
        }
        fields, values = self._values(rows)
        others = "SET r += $others[i]" if "others" in values else ""
        if kind not in self.known:
            values["kind"], kind = kind, "$($kind)"
        query = f"""
            UNWIND $nodes AS key MATCH (n) WHERE id(n) = key AND {guard}
            WITH collect(n) AS nodes WHERE size(nodes) = size($nodes)
            UNWIND range(0, size($starts) - 1) AS i
            WITH i, nodes[$starts[i]] AS a, nodes[$ends[i]] AS b
            CREATE (a)-[r:{kind} {{{fields}}}]->(b) {others}
            RETURN count(*)
        """
        return query, parameters | values

    def _values(self, rows: Ints) -> tuple[str, dict[str, Any]]:
        """The text of a map of the known columns, and the parameters for it and the `others`."""
        if isinstance(self.properties, pd.Series):
            return "", {"others": self.properties.iloc[rows].tolist()}
        frame = self.properties.iloc[rows].dropna(axis=1, how="all")
        own = [str(name) for name in frame if name in self.known]
        fields, values = [], {}
        for name in own:
            column, value = frame[name], f"$p_{name}[i]"
            if kind_of(column) == "date":  # the driver packs text far faster than dates
                column, value = column.astype("str"), f"date({value})"
            values[f"p_{name}"] = values_of(column)
            fields.append(f"{name}: {value}")
        if len(own) < frame.shape[1]:
            values["others"] = records(frame.drop(columns=own))
        return ", ".join(fields), values


def create(connection: Connection, links: Batchable, guard: str, **extra: Any) -> int:
    """Create the relationships over many transactions, and return how many there now are."""
    stop = threading.Event()

    def write(rows: Ints) -> int:
        created = 0
        for query, parameters in links.statements(rows, guard):
            if stop.is_set():
                break
            created += connection.write(query, **parameters, **extra)[0][0]
        return created

    with ThreadPoolExecutor(WRITERS) as pool:
        try:
            done = 0
            for lanes in _schedule(links.start, links.end):
                done += sum(pool.map(write, lanes))
                progress.report("Storing", done / max(len(links.start), 1))
            return done
        finally:
            stop.set()


def _schedule(start: Ints, end: Ints) -> Iterator[list[Ints]]:
    """Rounds of lanes, such that the lanes of a round share no node and can be written at once.

    Nodes fall into groups. Round r pairs each group g with group g XOR r, as in a tournament.
    """
    order = np.argsort(start, kind="stable")
    if len(order) <= BATCH:
        yield [order]
        return
    one, other = start[order] % _GROUPS, end[order] % _GROUPS
    rounds = np.maximum(one ^ other, 1)
    lanes = np.minimum(one, one ^ rounds)
    for number in range(1, _GROUPS):
        now = rounds == number
        yield [order[now & (lanes == lane)] for lane in np.unique(lanes[now])]


def with_ids(contracts: pd.DataFrame, taken: pd.Series[str] | None, prefix: str) -> pd.DataFrame:
    """Give each contract that has no id one made of `prefix` and its row number."""
    given = contracts.get("id", pd.Series(index=contracts.index, dtype="str"))
    if given.notna().all() and "id" in contracts:
        return contracts
    numbers = pc.cast(pa.array(np.arange(1, len(contracts) + 1)), pa.string())
    while True:
        made = prefix + pd.Series(numbers, contracts.index, dtype="str")
        if not (given if taken is None else taken).dropna().isin(made[given.isna()]).any():
            return contracts.assign(id=given.fillna(made))
        prefix += "_"
