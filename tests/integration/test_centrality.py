import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.analytics import centrality
from tests.systems import banks, chain, loans, random_tables

PROJECTIONS = "CALL gds.graph.list() YIELD graphName RETURN graphName"


def graph_of(tables, layers=None):
    contracts = tables["contracts"]
    contracts = contracts[contracts["type"].isin(layers)] if layers else contracts
    graph = nx.DiGraph()
    graph.add_nodes_from(tables["institutions"]["id"])
    for (lender, borrower), amount in (
        contracts.groupby(["lender", "borrower"])["amount"].sum().items()
    ):
        if amount > 0:
            graph.add_edge(lender, borrower, weight=amount, distance=1 / amount)
    return graph


def by_networkx(graph):
    return pd.DataFrame(
        {
            "pagerank": nx.pagerank(graph, tol=1e-15, max_iter=9999),
            "degree": dict(graph.degree),
            "in_degree": dict(graph.in_degree),
            "out_degree": dict(graph.out_degree),
            "degree_centrality": nx.degree_centrality(graph),
            "strength": dict(graph.degree(weight="weight")),
            "in_strength": dict(graph.in_degree(weight="weight")),
            "out_strength": dict(graph.out_degree(weight="weight")),
            "eigenvector": nx.eigenvector_centrality(graph, 99999, 1e-15, weight="weight"),
            "betweenness": nx.betweenness_centrality(graph, weight="distance"),
            "closeness": nx.closeness_centrality(graph),
            "weighted_closeness": nx.closeness_centrality(graph, distance="distance"),
        }
    )


@pytest.mark.parametrize("layers", [None, ["loan"], ["loan", "repo"]])
@pytest.mark.parametrize("amounts", ["lognormal", "tied"])
def test_stored_scores_match_networkx(db, layers, amounts):
    tables = random_tables(4, size=40, contracts=220, layers=("loan", "repo", "equity"))
    contracts = tables["contracts"]
    if amounts == "tied":  # many shortest paths of equal length
        contracts["amount"] = 2.0 ** (contracts.index % 2)
    contracts.loc[:5, "amount"] = 0
    tables["contracts"] = contracts[contracts["lender"] != "B0"]  # B0 only borrows
    tables["institutions"] = pd.concat([tables["institutions"], banks(alone=(1, 1))])
    db.load(chain(), "other")
    data = db.load(tables, "d")
    returned = data.centrality(layers).set_index("id")
    nodes = data.query("MATCH (n:Institution {dataset: $dataset}) RETURN n")["n"]
    stored = pd.DataFrame(nodes.tolist()).set_index("id")
    suffix = "".join(f"_{layer}" for layer in layers or ())
    for name, expected in by_networkx(graph_of(tables, layers)).items():
        for found in (returned[name], stored[name + suffix]):
            np.testing.assert_allclose(found[expected.index], expected, atol=1e-9, err_msg=name)
    assert db.query(PROJECTIONS).empty


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_amounts_changes_no_ranking(db, unit):
    tables = random_tables(5, size=30, contracts=120)
    base = db.load(tables, "base").centrality()
    tables["contracts"]["amount"] *= unit
    scaled = db.load(tables, "scaled").centrality()
    for name in ("pagerank", "eigenvector", "betweenness", "closeness", "community"):
        np.testing.assert_allclose(scaled[name], base[name], atol=1e-9, err_msg=name)


def test_communities_follow_the_weights(db):
    groups = [list("ABCDE"), list("FGHI"), list("JKL")]
    home = {bank: number for number, group in enumerate(groups) for bank in group}
    rows = [(a, b, 50 if home[a] == home[b] else 1) for a in home for b in home if a != b]
    found = db.load({"contracts": loans(*rows)}, "d").centrality(measures="community")
    assert found.set_index("id")["community"].to_dict() == home


def test_communities_are_repeatable_and_about_as_modular_as_networkx_finds(db):
    tables = random_tables(6, size=200, contracts=700)
    first, second = (
        db.load(tables, name).centrality(measures="community", seed=3) for name in "ab"
    )
    assert first.equals(second)
    graph = graph_of(tables)
    mutual = nx.from_pandas_adjacency((table := nx.to_pandas_adjacency(graph)) + table.T)
    ours = nx.community.modularity(mutual, first.groupby("community")["id"].agg(set))
    theirs = nx.community.modularity(mutual, nx.community.louvain_communities(mutual, seed=0))
    assert ours > theirs - 0.02


def test_sampling_is_announced_and_can_be_refused(db, monkeypatch, caplog):
    monkeypatch.setattr(centrality, "PATH_BUDGET", 1)
    data = db.load(random_tables(7, size=300, contracts=2400), "d")
    exact = data.centrality(measures=["betweenness", "closeness"], exact=True)
    assert "approximate" not in caplog.text
    sampled = data.centrality(measures=["betweenness", "closeness"])
    assert "from 100 of 300" in caplog.text
    assert sampled["betweenness"].corr(exact["betweenness"]) > 0.9
    assert sampled["betweenness"].sum() == pytest.approx(exact["betweenness"].sum(), rel=0.1)
    assert sampled["weighted_closeness"].isna().all()
    assert sampled["closeness"].equals(exact["closeness"])
    monkeypatch.setattr(centrality, "STEP_BUDGET", 1)
    caplog.clear()
    assert data.centrality(measures="closeness")["closeness"].isna().all()
    assert "closeness is left empty at this size. Give --exact to compute it." in caplog.messages


def test_what_cannot_be_ranked_is_said(db, caplog):
    data = db.load(chain(), "d")
    assert data.centrality()["eigenvector"].isna().all()
    assert "Eigenvector centrality is left empty" in caplog.text
    with pytest.raises(knockon.InputError, match="no repo contracts"):
        data.centrality(["loan", "repo"])
    with pytest.raises(knockon.InputError, match="no contracts to rank"):
        db.load({"institutions": banks(A=(1, 1))}, "bare").centrality()


def test_projections_are_dropped_after_an_error_and_after_a_killed_client(db, monkeypatch):
    data = db.load(chain(), "d")
    script = (
        "import os, knockon; from knockon.analytics import centrality;"
        "centrality.MEASURES['degree'] = lambda network: os._exit(9);"
        "knockon.connect().dataset('d').centrality()"
    )
    subprocess.run([sys.executable, "-c", script])
    assert len(db.query(PROJECTIONS)) == 1
    monkeypatch.setitem(centrality.MEASURES, "degree", lambda network: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        data.centrality()
    assert db.query(PROJECTIONS).empty
