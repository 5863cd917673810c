"""Read a part of a dataset, and the rest of it as sums.

A balance sheet is derived from all of an institution's contracts. So those that leave the part
come back added up, by layer, as contracts with two *stand-ins*: one for the counterparties that
count towards interbank totals, and one for the others. Whatever reads a member's balance sheet
then finds what it would in the whole, and applying the selection removes the stand-ins.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from knockon.schema.errors import InputError, counted
from knockon.schema.selection import Selection, Settled
from knockon.schema.system import FinancialSystem, Ints, pointing_to
from knockon.schema.vocabulary import LAYERS, chosen_layers
from knockon.store import catalog, choosing, pulling
from knockon.store.choosing import has
from knockon.store.connection import Connection

log = logging.getLogger(__name__)

_TOTALS = ("interbank_assets", "interbank_liabilities")
_STAND_INS = ("(left out: others)", "(left out: interbank)")
_STRAY = -1
# Amounts are added in order of size, so that a sum does not depend on how Neo4j stores them.
_SUMS = f"""
    {pulling.FROM_NODES} MATCH (n)-[r:{catalog.CONTRACT_TYPES}]-(other)
    WITH id(n) AS key, r, other, id(other) IN $part AND id(n) IN $part AS among
    WHERE NOT (among AND type(r) IN $kinds)
    WITH key, type(r) AS kind, id(startNode(r)) = key AS lends, among, r.amount AS amount, CASE
        WHEN NOT coalesce(other:Institution AND other.dataset = $name, false) THEN {_STRAY}
        WHEN other.type = 'bank' OR {" OR ".join(has(name, "other") for name in _TOTALS)} THEN 1
        ELSE 0 END AS side
    WITH key, kind, lends, among, side,
         CASE WHEN toFloatOrNull(amount) = amount THEN toFloat(amount) ELSE $gap END AS amount
    ORDER BY amount
    WITH key, kind, lends, side, sum(amount) AS amount, count(*) AS contracts,
         count(CASE WHEN among AND NOT lends THEN 1 END) AS twice
    RETURN collect([key, kind, lends, side, amount, contracts - twice])
"""


def pull(
    connection: Connection,
    name: str,
    terms: Collection[str] | None,
    choose: Callable[[catalog.Entry], Settled],
    everyone: Callable[[Settled], bool],
) -> pulling.Snapshot:
    """The part that `choose` finds, with its stand-ins. The snapshot's `where` selects it.

    If `everyone`, the other institutions come too, without their contracts and holdings.
    """

    def read(entry: catalog.Entry) -> pulling.Snapshot:
        where = choose(entry)
        return _read(connection, entry, terms, where, everyone(where))

    return pulling.at_one_revision(connection, name, read)


def recorded(seen: pulling.Snapshot) -> dict[str, Any] | None:
    """What `again` needs in order to read the same, in values that JSON can hold."""
    if seen.where is None:
        return None
    return {"where": seen.where.described(), "ids": seen.where.found, "everyone": seen.everyone}


def again(
    connection: Connection,
    name: str,
    terms: Collection[str] | None,
    part: Mapping[str, Any] | None,
) -> pulling.Snapshot:
    """Today's data in the place of what was once read: the `recorded` part, or else the whole."""
    if not part:
        return pulling.pull(connection, name, terms)

    def choose(entry: catalog.Entry) -> Settled:
        # Chosen afresh if that can be done, since others may have come to meet the filters.
        where = Selection(**part["where"])
        if not choosing.can_drift(where, entry):
            try:
                return choosing.settled(connection, entry, where)
            except InputError as error:
                log.debug("Taking the same institutions as before: %s", error)
        return Settled(part["where"], list(catalog.nodes_of(connection, name, part["ids"])))

    return pull(connection, name, terms, choose, lambda where: part["everyone"])


def _read(
    connection: Connection,
    entry: catalog.Entry,
    terms: Collection[str] | None,
    where: Settled,
    everyone: bool,
) -> pulling.Snapshot:
    part = np.array([*catalog.nodes_of(connection, entry.name, where.found).values()], np.int64)
    layers = chosen_layers(where.layers)
    seen = pulling.read(connection, entry, terms, pulling.Extent(part, layers, everyone))
    # Without reported total assets, even an outsider's size comes from its contracts.
    summed = np.union1d(part, seen.nodes[np.isnan(seen.system.figure("total_assets"))])
    sums = _sums(connection, entry.name, summed, part, layers)
    cut = int(sums["contracts"][sums["node"].isin(part)].sum())
    sums["row"] = pd.Index(seen.nodes).get_indexer(pd.Index(sums["node"]))
    return replace(
        seen,
        system=_with_stand_ins(seen.system, sums.sort_values(["row", "kind", "lends", "side"])),
        where=Settled(where.described(), where.found, where.notes, cut),
        everyone=everyone,
    )


def _sums(
    connection: Connection, name: str, nodes: Ints, part: Ints, layers: Collection[str]
) -> pd.DataFrame:
    """The contracts of `nodes` that the part lacks: a row for each layer, direction and side.

    `contracts` counts one that has both ends in the part at its lender only.
    """
    query = f"{pulling.FROM_NODES} RETURN collect(id(n)), collect(COUNT {{ (n)--() }})"
    keys, degrees = (np.array(each) for each in connection.read(query, nodes=nodes.tolist())[0])
    given = {"name": name, "part": part.tolist(), "kinds": [layer.upper() for layer in layers]}

    def read(rows: Ints) -> Any:
        return connection.read(_SUMS, nodes=keys[rows].tolist(), gap=np.nan, **given)[0][0]

    with ThreadPoolExecutor(pulling.READERS) as pool:
        found = [row for rows in pool.map(read, pulling.slices(degrees)) for row in rows]
    kinds = {
        "node": int,
        "kind": str,
        "lends": bool,
        "side": int,
        "amount": float,
        "contracts": int,
    }
    sums = pd.DataFrame(found, columns=list(kinds)).astype(kinds)
    stray = sums["side"] == _STRAY
    if strays := int(sums["contracts"][stray & sums["lends"]].sum()):
        log.warning("Left out %s to other datasets.", counted(strays, "relationship"))
    if sums["amount"][~stray].isna().any():
        raise InputError("The stored property amount has values that are missing or not numbers.")
    return sums[~stray]


def _with_stand_ins(system: FinancialSystem, sums: pd.DataFrame) -> FinancialSystem:
    size, names = len(system.institutions), list(_STAND_INS)
    while system.ids.isin(names).any():
        names = [f"({name})" for name in names]
    ids = pd.Index([*system.ids, *names], dtype=system.ids.dtype)
    institutions = system.institutions.reindex(range(len(ids))).assign(id=ids)
    # Reporting a total is what makes the second one count towards others' totals.
    institutions.loc[size + 1, [name for name in _TOTALS if name in institutions]] = 0
    own, other, lends = sums["row"], size + sums["side"], sums["lends"]
    lender, borrower, amount = system.links()
    layers = [*system.contracts["type"].cat.codes, *sums["kind"].str.lower().map(LAYERS.index)]
    contracts = system.contracts.reindex(range(len(layers))).assign(
        lender=pointing_to(ids, np.append(lender, np.where(lends, own, other))),
        borrower=pointing_to(ids, np.append(borrower, np.where(lends, other, own))),
        type=pd.Categorical.from_codes(layers, pd.Index(LAYERS)),
        amount=np.append(amount, sums["amount"]),
        estimated=np.append(system.contracts["estimated"], np.zeros(len(sums), bool)),
    )
    holdings = system.holdings.assign(holder=pointing_to(ids, system.held()[0]))
    return replace(system, institutions=institutions, contracts=contracts, holdings=holdings)
