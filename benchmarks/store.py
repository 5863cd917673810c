"""Loading, pulling and dropping, against the usual way of using the driver.

python -m benchmarks.store [--institutions N] [--contracts N]

Both sides start from DataFrames, or end in them, and move the same properties. knockon's time
includes validation and its all-or-nothing switch.
"""

import argparse
import shutil
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import neo4j

import knockon
from benchmarks.harness import (
    Report,
    megabytes_in,
    peak_megabytes,
    scratch_server,
    seconds,
    swept,
    synthetic,
)
from knockon.store import launch

BATCH = 50_000


def usual_load(driver, tables, name):
    driver.execute_query(
        "UNWIND $rows AS row CREATE (n:Institution:Bank {dataset: $name}) SET n += row",
        rows=tables["institutions"].to_dict("records"),
        name=name,
    )
    # With statistics from before these nodes, Neo4j can plan a scan of them for every row.
    driver.execute_query("CALL db.prepareForReplanning()")
    contracts = tables["contracts"].drop(columns="type")
    for first in range(0, len(contracts), BATCH):
        driver.execute_query(
            """
            UNWIND $rows AS row
            MATCH (a:Institution {dataset: $name, id: row.lender})
            MATCH (b:Institution {dataset: $name, id: row.borrower})
            CREATE (a)-[:LOAN {id: row.id, amount: row.amount, estimated: false}]->(b)
            """,
            rows=contracts[first : first + BATCH].to_dict("records"),
            name=name,
        )


def usual_pull(driver, name):
    return [
        driver.execute_query(query, name=name, result_transformer_=neo4j.Result.to_df)
        for query in (
            "MATCH (n:Institution {dataset: $name}) RETURN n.id, n.type, n.total_assets, n.equity",
            "MATCH (a:Institution {dataset: $name})-[c:LOAN]->(b) "
            "RETURN a.id, b.id, type(c), c.id, c.amount, c.estimated",
        )
    ]


def compare(report, db, driver, institutions, contracts):
    """Report both ratios, and return knockon's seconds to load and to pull."""
    tables = synthetic(institutions, contracts)
    name = f"size-{contracts}"
    usual = seconds(usual_load, driver, tables, f"usual-{contracts}")
    load, least = seconds(db.load, tables, name), 4 if contracts >= 1_000_000 else 1.5
    figure = f"{load:.1f} s against {usual:.1f} s: {usual / load:.1f}x"
    report.add(f"Load {contracts:,} contracts", figure, f"{least}x", usual / load >= least)

    dataset = db.dataset(name)
    assert len(dataset.pull().contracts) == contracts
    usual = seconds(usual_pull, driver, name)
    pull = statistics.median(seconds(dataset.pull) for _ in range(3))
    figure = f"{pull:.2f} s against {usual:.1f} s: {usual / pull:.0f}x"
    target = "10x" if contracts >= 1_000_000 else None
    report.add(f"Pull {contracts:,} contracts", figure, target, not target or usual / pull >= 10)
    return load, pull


def dropping(report, db, contracts):
    """How soon the call returns, beside the time that deleting the contracts takes."""
    gone = seconds(db.drop, f"size-{contracts}")
    freed = gone + seconds(swept, db)
    figure = f"gone in {gone:.1f} s, freed in {freed:.1f} s: {freed / gone:.0f}x"
    report.add(f"Drop {contracts:,} contracts", figure, "gone in 2 s", gone <= 2)


def offline_import(server, tables, folder):
    """Seconds for `neo4j-admin database import`, which needs an empty, stopped database."""
    nodes = tables["institutions"].set_axis(
        ["id:ID", "type", "total_assets:double", "equity:double"], axis=1
    )
    links = tables["contracts"].assign(type="LOAN", estimated="false")
    links.columns = ["id", ":START_ID", ":END_ID", ":TYPE", "amount:double", "estimated:boolean"]
    (folder / "conf").mkdir(parents=True)
    (folder / "conf" / "neo4j.conf").write_text("db.tx_log.preallocate=false\n")
    nodes.to_csv(folder / "nodes.csv", index=False)
    links.to_csv(folder / "links.csv", index=False)
    files = ("--nodes=Institution=nodes.csv", "--relationships=links.csv")
    start = time.perf_counter()
    failure = launch.run_tool(
        server.download(), folder, launch.ADMIN_CLASS, "database", "import", "full", *files
    )
    assert not failure, failure
    return time.perf_counter() - start


@contextmanager
def watching_logs(report, server):
    """The transaction logs' largest size, sampled twice a second."""
    sizes, done = [], threading.Event()

    def watch():
        while not done.wait(0.5):
            sizes.append(megabytes_in(server.data / "transactions"))

    with ThreadPoolExecutor(1) as pool:
        pool.submit(watch)
        try:
            yield
        finally:
            done.set()
    data = megabytes_in(server.data / "databases")
    figure = f"{max(sizes):.0f} MB at most, {sizes[-1]:.0f} MB at the end; {data:.0f} MB of data"
    report.add("Transaction logs", figure, "600 MB", max(sizes) <= 600)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--institutions", type=int, default=10_000)
    parser.add_argument("--contracts", type=int, default=1_000_000)
    options = parser.parse_args()
    institutions, contracts = options.institutions, options.contracts
    report = Report()
    with scratch_server() as server, knockon.connect() as db, watching_logs(report, server):
        auth = ("neo4j", server.password())
        with neo4j.GraphDatabase.driver(db.uri, auth=auth) as driver:
            warm_up = synthetic(institutions, contracts // 5)
            for name in ("warm-1", "warm-2"):
                db.load(warm_up, name).pull()
                usual_load(driver, warm_up, f"usual-{name}")
                usual_pull(driver, name)
            small = compare(report, db, driver, institutions, contracts // 10)
            large = compare(report, db, driver, institutions, contracts)
        dropping(report, db, contracts)
        for what, before, after in zip(("load", "pull"), small, large, strict=True):
            growth = after / before
            report.add(f"Time to {what} 10x the contracts", f"{growth:.1f}x", "15x", growth <= 15)
        with tempfile.TemporaryDirectory() as folder:
            for table, frame in synthetic(institutions, contracts).items():
                frame.to_csv(Path(folder, f"{table}.csv"), index=False)
            limit = offline_import(server, synthetic(institutions, contracts), Path(folder, "own"))
            report.add("Neo4j's offline import", f"{limit:.1f} s: {large[0] / limit:.1f}x a load")
            shutil.rmtree(Path(folder, "own"))
            for command in (
                ("load", folder, "--dataset", "files"),
                ("stress", "files", "--fraction", "0.05"),
                ("export", "files", Path(folder, "out")),
            ):
                peak = peak_megabytes("-m", "knockon", *command)
                report.add(f"Client memory, {command[0]}", f"{peak:.0f} MB", "1 GB", peak < 1000)
    report.finish()


if __name__ == "__main__":
    main()
