"""Large writes in a heap of 1 GiB, and centrality. Run: python -m benchmarks.writes

Estimates are timed against a load of the same contracts, and a write-back against a load of as
many relationships.
"""

import logging
import os
import threading

import networkx as nx

import knockon
from benchmarks.harness import Report, scratch_server, seconds, swept, synthetic

BANKS, FAILING = 1001, 30_000
# Estimates among the banks, as a reader counts them while they are written.
COUNT = "MATCH (n:Institution {dataset: $dataset}) RETURN sum(COUNT { (n)-[:LOAN]->() })"


def estimates(report, db):
    tables = synthetic(BANKS, 20 * BANKS)
    who, contracts = tables["institutions"], tables["contracts"]
    for column, end in (("interbank_assets", "lender"), ("interbank_liabilities", "borrower")):
        who[column] = who["id"].map(contracts.groupby(end)["amount"].sum()).fillna(0)
    dense = knockon.reconstruct(knockon.read({"institutions": who}))
    size, seen, done = len(dense.contracts), set(), threading.Event()
    db.load(synthetic(BANKS, 200_000), "warm")
    load = seconds(db.load, dense, "loaded")
    data = db.load({"institutions": who}, "estimated")

    def watch():
        while not done.wait(0.2):
            seen.add(int(data.query(COUNT).iloc[0, 0]))

    watcher = threading.Thread(target=watch)
    watcher.start()
    for what in ("Write", "Replace"):
        took = seconds(data.reconstruct)
        figure = f"{took:.1f} s against {load:.1f} s to load them: {took / load:.2f}x"
        report.add(f"{what} {size:,} estimates", figure, "1.25x", took <= 1.25 * load)
    done.set()
    watcher.join()
    report.add("Estimates that a reader saw", str(sorted(seen)), "none or all", seen == {0, size})
    swept(db)


def write_back(report, db):
    data = db.load(synthetic(FAILING, 10 * FAILING), "failing")
    before = db.query("MATCH ()-[r]->() RETURN count(r)").iloc[0, 0]
    took = seconds(lambda: data.stress(fraction=0.2))
    links = db.query("MATCH ()-[r]->() RETURN count(r)").iloc[0, 0] - before
    defaults = data.runs()["defaults"][0]
    load = seconds(db.load, synthetic(FAILING, links), "as-many")
    figure = f"{took:.1f} s, {links:,} relationships: {took / load:.1f}x a load of as many"
    report.add(f"A run with {defaults:,} defaults", figure, "29,000 stored", defaults > 29_000)


def centrality(report, db):
    """The baseline is NetworkX's betweenness alone, scaled up from 30 sources."""
    tables = synthetic(3000, 30_000)
    data = db.load(tables, "ranked")
    ties = tables["contracts"].groupby(["lender", "borrower"])["amount"].sum().rdiv(1)
    graph = nx.from_pandas_edgelist(ties.reset_index(), "lender", "borrower", True, nx.DiGraph)
    usual = seconds(lambda: nx.betweenness_centrality(graph, 30, weight="amount", seed=0)) * 100
    first, took = seconds(data.centrality), seconds(data.centrality)
    figure = f"{took:.1f} s, the first time {first:.1f} s: {usual / took:.0f}x NetworkX"
    report.add("Centrality, 30,000 contracts", figure, "5 s", took <= 5)


def main():
    logging.getLogger("knockon").setLevel(logging.ERROR)
    os.environ["KNOCKON_HEAP"] = "1g"
    report = Report()
    with scratch_server(), knockon.connect() as db:
        estimates(report, db)
        write_back(report, db)
        centrality(report, db)
    report.finish()


if __name__ == "__main__":
    main()
