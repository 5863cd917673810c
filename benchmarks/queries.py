"""Named queries on one institution, at a million contracts. Run: python -m benchmarks.queries"""

import itertools
import logging
import statistics

import numpy as np
import pandas as pd

import knockon
from benchmarks.harness import Report, scratch_server, seconds, synthetic
from knockon.queries import named

INSTITUTIONS, CONTRACTS, ASSETS, HOLDINGS = 10_000, 1_000_000, 1000, 100_000
# The same answer as `counterparties`, without an index to start from.
SCAN = """
    MATCH (l)-[c]->(b) WHERE toString(l.id) = $id OR toString(b.id) = $id
    RETURN l.id, b.id, sum(c.amount)
"""


def tables():
    """Synthetic: a tenth of the contracts are repos, and a tenth as many holdings as contracts."""
    rng, found = np.random.default_rng(1), synthetic(INSTITUTIONS, CONTRACTS)
    who, contracts = found["institutions"], found["contracts"]
    who["tier1"], who["country"] = who["equity"], rng.choice(list("ABCDEFGH"), INSTITUTIONS)
    assets, repo = np.array([f"a{n}" for n in range(ASSETS)]), rng.random(CONTRACTS) < 0.1
    contracts["type"] = np.where(repo, "repo", "loan")
    contracts["collateral_asset"] = pd.Series(rng.choice(assets, CONTRACTS)).where(repo)
    holdings = {
        "holder": rng.choice(who["id"], HOLDINGS),
        "asset": rng.choice(assets, HOLDINGS),
        "amount": rng.random(HOLDINGS) / 100,
    }
    return found | {"holdings": pd.DataFrame(holdings)}


def measure(report, data, contracts):
    by_size = contracts["lender"].value_counts().index
    sample = list(np.random.default_rng(2).choice(by_size, 41, replace=False))
    scan = min(seconds(data.query, SCAN, {"id": key}) for key in sample[:2])
    report.add("One institution's contracts, by a scan", f"{scan * 1e3:,.0f} ms")
    data.stress("furfine", fail=[by_size[0]], fraction=0.03)
    for query in map(named.named, named.names()):
        if "id" not in query.types:
            continue

        def ask(key, other, query=query):
            given = {"id": key, "to_id": other, "earlier": data.name}
            own = {name: value for name, value in given.items() if name in query.types}
            return seconds(data.query, query.name, own) * 1e3

        first = ask(sample[0], sample[1])
        times = [ask(*pair) for pair in itertools.pairwise(sample)][10:]
        typical = statistics.median(times)
        largest = statistics.median(ask(by_size[0], other) for other in sample[:3])
        most = 500 if query.name == "cycles" else 200
        figure = (
            f"{typical:.0f} ms, {scan * 1e3 / typical:.0f}x the scan; worst {max(times):,.0f} ms, "
            f"largest lender {largest:,.0f} ms, first call {first:,.0f} ms"
        )
        target = f"100 ms; {most} ms for the largest"
        report.add(query.name, figure, target, typical < 100 and largest <= most)


def main():
    logging.getLogger("knockon").setLevel(logging.ERROR)
    report, given = Report(), tables()
    with scratch_server(), knockon.connect() as db:
        measure(report, db.load(given, "large"), given["contracts"])
    report.finish()


if __name__ == "__main__":
    main()
