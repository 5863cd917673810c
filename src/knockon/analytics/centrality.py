"""Centrality and communities through GDS, normalised to NetworkX's conventions."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from knockon.analytics import weighted
from knockon.analytics.declared import Analysis
from knockon.schema.descriptions import ResultColumn
from knockon.schema.errors import ConvergenceError, InputError
from knockon.schema.system import Floats
from knockon.schema.vocabulary import LAYERS, choose

if TYPE_CHECKING:
    from graphdatascience import Graph, GraphDataScience

    from knockon.store.connection import Connection
    from knockon.store.pulling import Snapshot

log = logging.getLogger(__name__)

# Shortest paths from every institution cost institutions x ties. This much takes about 10 s.
PATH_BUDGET = 500_000_000
# Counting steps is far cheaper than adding up distances: this much takes about a minute.
STEP_BUDGET = 400 * PATH_BUDGET

Columns = dict[str, Any]


@dataclass(frozen=True)
class _Network:
    """One projection, and the same ties as a matrix of lenders by borrowers.

    SciPy works out closeness `by_amount` while GDS does the other measures.
    """

    gds: GraphDataScience
    graph: Graph
    claims: sparse.csr_array
    seed: int
    exact: bool
    by_amount: Future[Floats] | None = None

    @property
    def size(self) -> int:
        return self.claims.shape[0]

    def by_row(self, stream: pd.DataFrame, column: str = "score") -> Any:
        return stream.set_index("nodeId")[column].reindex(range(self.size)).to_numpy()

    def sample(self) -> int | None:
        """How many sources of shortest paths are affordable; None if all are."""
        affordable = max(100, PATH_BUDGET // self.claims.nnz)
        return None if self.exact or affordable >= self.size else affordable


def compute(
    connection: Connection,
    gds: GraphDataScience,
    snapshot: Snapshot,
    layers: Sequence[str],
    measures: Sequence[str],
    seed: int,
    exact: bool,
) -> pd.DataFrame:
    """PageRank, links, betweenness and others, from the network alone."""
    from knockon.analytics import projection  # which loads the driver

    chosen = {choose("measure", measure, MEASURES) for measure in measures} or set(MEASURES)
    lender, borrower, amount = snapshot.system.links(layers)
    size = len(snapshot.nodes)
    claims = sparse.csr_array((amount, (lender, borrower)), shape=(size, size))
    claims.eliminate_zeros()
    if not claims.nnz:
        which = "" if len(layers) == len(LAYERS) else f"{' or '.join(layers)} "
        raise InputError(
            f"The dataset {snapshot.entry.name!r} has no {which}contracts to rank by. "
            "If it has interbank totals, `knockon reconstruct` estimates loans from them."
        )
    columns: Columns = {}
    with projection.projected(connection, gds, claims) as graph, ThreadPoolExecutor(1) as pool:
        network = _Network(gds, graph, claims, seed, exact)
        if "closeness" in chosen and not network.sample():
            network = replace(network, by_amount=pool.submit(weighted.closeness, claims))
        for name, measure in MEASURES.items():
            if name in chosen:
                columns |= measure(network)
    return pd.DataFrame(columns)


def _pagerank(net: _Network) -> Columns:
    done = net.gds.page_rank.mutate(
        net.graph,
        mutate_property="pagerank",
        relationship_weight_property="amount",
        tolerance=1e-13,
        max_iterations=1000,
        log_progress=False,
    )
    if not done.did_converge:
        raise ConvergenceError(f"PageRank did not converge in {done.ran_iterations} iterations.")
    scores = net.by_row(net.gds.graph.node_properties.stream(net.graph, ["pagerank"]), "pagerank")
    return {"pagerank": scores / scores.sum()}


def _both_ways(net: _Network, name: str, weight: str | None) -> Columns:
    inward, outward = (
        net.by_row(
            net.gds.degree_centrality.stream(
                net.graph, orientation=way, relationship_weight_property=weight, log_progress=False
            )
        ).astype(float if weight else int)
        for way in ("REVERSE", "NATURAL")
    )
    return {name: inward + outward, f"in_{name}": inward, f"out_{name}": outward}


def _degree(net: _Network) -> Columns:
    columns = _both_ways(net, "degree", None)
    return columns | {"degree_centrality": columns["degree"] / (net.size - 1)}


def _strength(net: _Network) -> Columns:
    return _both_ways(net, "strength", "amount")


def _eigenvector(net: _Network) -> Columns:
    scores = weighted.eigenvector(net.claims)
    if scores is None:
        log.warning("Eigenvector centrality is left empty: no one cycle of lending dominates.")
    return {"eigenvector": np.full(net.size, np.nan) if scores is None else scores}


def _betweenness(net: _Network) -> Columns:
    size, sample = net.size, net.sample()
    stream = net.gds.betweenness_centrality.stream(
        net.graph,
        relationship_weight_property="distance",
        sampling_size=sample,
        sampling_seed=net.seed if sample else None,
        log_progress=False,
    )
    if sample:
        log.warning(
            "Betweenness is approximate: it samples paths from %d of %d institutions (seed %d). "
            "Give --exact for all of them.",
            sample,
            size,
            net.seed,
        )
    pairs = max(1, (size - 1) * (size - 2))
    return {"betweenness": net.by_row(stream) * (size / (sample or size)) / pairs}


def _closeness(net: _Network) -> Columns:
    columns: Columns = {}
    if net.exact or net.size * net.claims.nnz <= STEP_BUDGET:
        stream = net.gds.closeness_centrality.stream(
            net.graph, use_wasserman_faust=True, log_progress=False
        )
        columns["closeness"] = net.by_row(stream)
    if net.by_amount:
        columns["weighted_closeness"] = net.by_amount.result()
    names = ("closeness", "weighted_closeness")
    for name in (name for name in names if name not in columns):
        log.warning("%s is left empty at this size. Give --exact to compute it.", name)
    return {name: columns.get(name, np.full(net.size, np.nan)) for name in names}


def _community(net: _Network) -> Columns:
    """Last, because it adds undirected ties to the projection."""
    net.gds.graph.relationships.to_undirected(
        net.graph, "TIE", "MUTUAL", aggregation="SUM", log_progress=False
    )
    stream = net.gds.leiden.stream(
        net.graph,
        relationship_types=["MUTUAL"],
        relationship_weight_property="amount",
        random_seed=net.seed,
        concurrency=1,  # with more threads, the seed does not fix the result
        log_progress=False,
    )
    codes, _ = pd.factorize(net.by_row(stream, "communityId"))
    by_size = np.argsort(-np.bincount(codes), kind="stable")
    return {"community": np.argsort(by_size)[codes]}


MEASURES: dict[str, Callable[[_Network], Columns]] = {
    "pagerank": _pagerank,
    "degree": _degree,
    "strength": _strength,
    "eigenvector": _eigenvector,
    "betweenness": _betweenness,
    "closeness": _closeness,
    "community": _community,
}

CENTRALITY = Analysis(
    "centrality",
    "Centrality",
    compute,
    source="Neo4j Graph Data Science",
    needs=("contracts",),
    results={
        "pagerank": ResultColumn(
            "PageRank",
            "number",
            "High for those that borrow heavily from other important borrowers.",
        ),
        "degree": ResultColumn("Links", "count", "Its lenders and its borrowers."),
        "in_degree": ResultColumn("Lenders", "count", "How many lend to it."),
        "out_degree": ResultColumn("Borrowers", "count", "How many it lends to."),
        "degree_centrality": ResultColumn(
            "Degree centrality", "number", "Its links over the number of other institutions."
        ),
        "strength": ResultColumn(
            "Lent and borrowed", "amount", "Its claims and its debts together."
        ),
        "in_strength": ResultColumn("Borrowed", "amount", "Others' claims on it."),
        "out_strength": ResultColumn("Lent", "amount", "Its claims on others."),
        "eigenvector": ResultColumn(
            "Eigenvector centrality",
            "number",
            "High for those that borrow large amounts from other central borrowers.",
        ),
        "betweenness": ResultColumn(
            "Betweenness",
            "number",
            "How often it lies on the strongest chain of lending between two others.",
        ),
        "closeness": ResultColumn(
            "Closeness", "number", "High for those that others reach in few steps of lending."
        ),
        "weighted_closeness": ResultColumn(
            "Weighted closeness", "number", "Closeness, where a larger claim is a shorter step."
        ),
        "community": ResultColumn(
            "Community", "count", "Its group of closely tied institutions; 0 is the largest."
        ),
    },
)
