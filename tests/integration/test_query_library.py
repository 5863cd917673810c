"""Each named query against an answer worked out in pandas or NetworkX."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.queries import named
from tests.corep_packages import FIRM, Taxonomy, client, lei, member, party, provider
from tests.systems import banks, loans, random_tables

LAYERS = ("loan", "repo", "derivative", "equity", "guarantee")


def rich_tables(seed):
    rng = np.random.default_rng(seed)
    tables = random_tables(seed, size=14, contracts=90, layers=LAYERS)
    who, contracts = tables["institutions"], tables["contracts"]
    who["tier1"] = who["total_assets"] * 0.3
    who["total_assets"] += 100
    who["parent"] = who["id"].map({"B1": "B0", "B2": "B1", "B5": "outside", "B6": "outside"})
    who["connected_group"] = who["id"].map({"B7": "G", "B8": "G"})
    who["gsii"] = who["id"].isin(["B0", "B3", "B4", "B9"])
    who.loc[13, ["type", "tier1"]] = ["sovereign", np.nan]
    contracts.loc[:1] = [["B3", "B4", 9.0, "derivative"], ["B4", "B3", 2.0, "derivative"]]
    repo = contracts["type"] == "repo"
    contracts["collateral_asset"] = pd.Series(rng.choice(["a0", "a1"], 90)).where(repo)
    contracts["collateral_amount"] = (contracts["amount"] * rng.uniform(0.3, 1.4, 90)).where(repo)
    contracts["haircut"] = pd.Series(0.1, contracts.index).where(repo)
    contracts["netting_set"] = pd.Series("n", contracts.index).where(
        contracts["type"] == "derivative"
    )
    contracts["limit_amount"] = (contracts["amount"] / 2).where(contracts["type"] == "guarantee")
    holdings = {
        "holder": rng.choice(who["id"], 60),
        "asset": rng.choice([f"a{n}" for n in range(6)], 60),
        "amount": rng.uniform(0.1, 2, 60),
    }
    return tables | {"holdings": pd.DataFrame(holdings)}


@pytest.fixture(scope="module")
def stored(server):
    with knockon.connect() as db:
        db.load(rich_tables(2), "before")
        yield db.load(rich_tables(1), "now")
        db.drop("before")
        db.drop("now")


TABLES = rich_tables(1)
WHO, CONTRACTS = TABLES["institutions"].set_index("id"), TABLES["contracts"]
PAIRS = CONTRACTS.groupby(["lender", "borrower"])["amount"].sum()
GRAPH = nx.DiGraph(list(PAIRS.index))


def same(found, keys, column, expected):
    assert len(expected)
    assert len(found) == len(expected)
    assert found.set_index(keys)[column].to_dict() == pytest.approx(dict(expected), nan_ok=True)


def weakest(chain):
    return min(PAIRS[pair] for pair in nx.utils.pairwise(chain))


def test_the_manual_lists_every_query(request):
    page = (request.config.rootpath / "docs/queries.md").read_text()
    assert [name for name in named.names() if f"`{name}`" not in page] == []


def test_largest_exposures_layers_and_counterparties(stored):
    same(
        stored.query("largest-exposures", {"limit": "3"}),
        ["lender", "borrower"],
        "amount",
        PAIRS.nlargest(3),
    )
    same(stored.query("layers"), "layer", "amount", CONTRACTS.groupby("type")["amount"].sum())
    sides = pd.DataFrame({"lent": PAIRS["B1"], "borrowed": PAIRS[:, "B1"]}).fillna(0)
    for side in sides:
        same(stored.query("counterparties", {"id": "B1"}), "id", side, sides[side])


def test_limit_breaches(stored, caplog):
    groups = {"B1": "B0", "B2": "B0", "B5": "outside", "B6": "outside", "B7": "G", "B8": "G"}
    secured = (CONTRACTS["amount"] - 0.9 * CONTRACTS["collateral_amount"].fillna(0)).clip(lower=0)
    secured[CONTRACTS["borrower"] == "B13"] = 0
    counted = CONTRACTS.assign(amount=CONTRACTS["limit_amount"].fillna(secured))
    swaps = (
        CONTRACTS[CONTRACTS["type"] == "derivative"].groupby(["lender", "borrower"])["amount"].sum()
    )
    net = [(a, b, max(x - swaps.get((b, a), 0), 0)) for (a, b), x in swaps.items() if b != "B13"]
    assert any(x < swaps[a, b] for a, b, x in net)
    rows = pd.concat([counted[counted["type"] != "derivative"], loans(*net)])
    exposure = rows.groupby(["lender", rows["borrower"].replace(groups)])["amount"].sum()
    share = exposure / WHO["tier1"][exposure.index.get_level_values(0)].to_numpy()
    systemic = set(WHO.index[WHO["gsii"]])
    cap = np.array([0.15 if {a, b} <= systemic else 0.25 for a, b in share.index])
    assert ((share > 0.15) & (share < 0.25) & (cap == 0.15)).any()

    found = stored.query("limit-breaches")
    same(found, ["lender", "group"], "share", share[share > cap])
    assert "Left out 1 lender with no tier1: B13" in caplog.text
    own = found["lender"].replace(groups) == found["group"]
    assert found["own_group"].tolist() == own.tolist()
    found = stored.query("limit-breaches", {"id": "B3", "cap": 0.01})
    same(found, "group", "share", share["B3"][share["B3"] > 0.01])


def test_limits_group_by_ultimate_parent_and_not_by_the_state(server):
    who = pd.DataFrame(
        {
            "id": ["bank", "a", "b", "c", "d", "state"],
            "type": ["bank", *["firm"] * 4, "sovereign"],
            "tier1": [100, *[None] * 5],
            "parent": [None, "x", "y", "state", "state", None],
            "ultimate_parent": [None, "top", "top", None, None, None],
        }
    )
    contracts = loans(*(("bank", firm, 20) for firm in "abcd"))
    with knockon.connect() as db:
        found = db.load({"institutions": who, "contracts": contracts}, "d").query("limit-breaches")
        db.drop("d")
    assert found[["group", "members", "exposure"]].values.tolist() == [["top", 2, 40]]


def test_the_lower_limit_binds_only_between_two_systemic_banks(server):
    who = banks(A=(999, 9), B=(999, 9), C=(999, 9)).assign(tier1=100, gsii=[True, True, False])
    contracts = loans(
        ("A", "B", 16), ("B", "A", 15), ("A", "C", 25), ("C", "A", 26), ("C", "B", 16)
    )
    with knockon.connect() as db:
        found = db.load({"institutions": who, "contracts": contracts}, "d").query("limit-breaches")
        db.drop("d")
    assert found[["lender", "group", "cap"]].values.tolist() == [["C", "A", 0.25], ["A", "B", 0.15]]


FILERS = {lei(name): name for name in "ABCDGHJX"}


@pytest.fixture(scope="module")
def filed(server, shared, tmp_path_factory):
    """Synthetic returns of four banks with a Tier 1 capital of 1,000. D files no C 28."""
    a, b, c, d, g, h, j, x = FILERS
    folder, capital = tmp_path_factory.mktemp("returns"), {"c_01.00": {15: 1000}}
    repo = "SFT|^Securities fin"
    returns = {
        a: {
            "c_27.00": [party(code, FIRM) for code in (g, h, j, x)],
            "c_28.00": [client(g, 280, group=True), client(h, 300, group=True), client(j, 100)],
            "c_29.00": [member(g, g, 130), member(x, g, 150), member(h, h, 150), member(x, h, 150)],
        },
        b: {
            "c_28.00": [{10: j, 40: 260, 90: 260, 210: 260, 330: 260}, client(x, 400, limit=20)],
            "c_67.00.a": {20: provider(a, 600, repo), 30: provider(d, 700, repo)},
        },
        c: {"c_67.00.a": {20: provider(a, 500), 30: provider(d, 270)}},
        d: {},
    }
    for filer, tables in returns.items():
        Taxonomy(shared).file(folder, filer, tables | capital)
    with knockon.connect() as db:
        yield db.load(folder, "filed")
        db.drop("filed")


def shares(dataset, **parameters):
    found = dataset.query("limit-breaches", parameters).replace(FILERS)
    return dict(zip(found["lender"] + found["group"], found["share"].round(9), strict=True))


def test_a_client_in_two_groups_counts_against_the_limit_of_each(filed):
    found = shares(filed)
    assert (found.get("AG"), found.get("AH")) == (0.28, 0.3)


def test_a_borrowers_return_counts_only_if_unsecured_and_the_lender_files_none(filed):
    assert not {"AB", "AC", "DB"} & set(shares(filed))
    found = filed.query("limit-breaches").replace(FILERS)
    borrowed = found[found["from_borrower"]]
    assert borrowed[["lender", "group", "exposure"]].values.tolist() == [["D", "C", 270]]


def test_an_exposure_is_large_from_ten_percent_before_mitigation(filed):
    large = {"AG": 0.28, "AH": 0.3, "AJ": 0.1, "BJ": 0.26, "DC": 0.27}
    assert shares(filed, cap=0.1) == large
    assert shares(filed, cap=0.1, measure="gross") == large | {"BX": 0.4}


def test_undrawn_commitments_count_against_the_limit(server):
    who = banks(A=(999, 9), B=(999, 9), C=(999, 9), D=(999, 9)).assign(tier1=100)
    contracts = loans(("A", "B", 20), ("A", "C", 0), ("A", "D", 20))
    contracts = contracts.assign(undrawn=[8, 30, 10], collateral_amount=[None, None, 25])
    with knockon.connect() as db:
        found = shares(db.load({"institutions": who, "contracts": contracts}, "d"))
        db.drop("d")
    assert found == {"AB": 0.28, "AC": 0.3}


@pytest.mark.parametrize(
    ("query", "own", "other", "layers"),
    [
        ("funding-concentration", "borrower", "lender", LAYERS[:3]),
        ("lending-concentration", "lender", "borrower", LAYERS),
    ],
)
def test_concentration(stored, query, own, other, layers):
    amounts = CONTRACTS[CONTRACTS["type"].isin(layers)].groupby([own, other])["amount"].sum()
    shares = (amounts / amounts.groupby(own).transform("sum")).groupby(own)
    found = stored.query(query)
    same(found, "id", "herfindahl", shares.apply(lambda s: (s**2).sum()))
    same(found, "id", "top_five_share", shares.apply(lambda s: s.nlargest(5).sum()))
    assert found.set_index("id")["largest"].to_dict() == shares.idxmax().str[1].to_dict()
    same(stored.query(query, {"id": "B2"}), "id", "largest_share", shares.max()[["B2"]])


@pytest.mark.parametrize("by", ["country", "sector", "layer"])
def test_exposure_by(stored, by):
    trait = WHO["country" if by == "country" else "type"]
    to = CONTRACTS["type"] if by == "layer" else CONTRACTS["borrower"].map(trait)
    expected = CONTRACTS.groupby([CONTRACTS["lender"].map(trait), to])["amount"].sum()
    same(stored.query("exposure-by", {"by": by}), ["lender", "exposed_to"], "amount", expected)
    own = CONTRACTS[CONTRACTS["lender"] == "B4"].groupby(to)["amount"].sum()
    same(
        stored.query("exposure-by", {"by": by, "id": "B4"}), "exposed_to", "share", own / own.sum()
    )


def test_indirect_exposures(stored):
    steps = (
        PAIRS["B3"].rename("first").rename_axis("lender").reset_index().merge(PAIRS.reset_index())
    )
    steps = steps[steps["borrower"] != "B3"]
    expected = steps[["first", "amount"]].min(axis=1).groupby(steps["borrower"]).sum()
    found = stored.query("indirect-exposures", {"id": "B3"})
    same(found, "id", "indirect", expected)
    same(found, "id", "direct", PAIRS["B3"].reindex(expected.index, fill_value=0))


@pytest.mark.parametrize("steps", [2, 3, 4])
def test_paths_and_cycles(stored, steps):
    options = {"id": "B3", "steps": steps, "limit": 10_000}
    paths = nx.all_simple_paths(GRAPH, "B3", "B9", cutoff=steps)
    found = stored.query("exposure-paths", options | {"to_id": "B9"})
    same(
        found.assign(key=found["path"].str.join(" ")),
        "key",
        "weakest_link",
        {" ".join(p): weakest(p) for p in paths},
    )
    rings = [ring for ring in nx.simple_cycles(GRAPH, steps) if "B3" in ring]
    rings = [[*r[r.index("B3") :], *r[: r.index("B3")], "B3"] for r in rings]
    found = stored.query("cycles", options)
    same(
        found.assign(key=found["cycle"].str.join(" ")),
        "key",
        "weakest_link",
        {" ".join(r): weakest(r) for r in rings},
    )


@pytest.mark.parametrize("steps", [3, 4])
def test_a_limit_keeps_the_strongest_chains(stored, steps):
    cut = 0  # cases in which a longer chain beats the floor that a two-step one sets
    for key, other in (("B3", "B9"), ("B9", "B3"), ("B1", "B5"), ("B2", "B7"), ("B6", "B4")):
        for query, ends in (("cycles", {}), ("exposure-paths", {"to_id": other})):
            options = {"id": key, "steps": steps, **ends}
            every = stored.query(query, options | {"limit": 10_000})
            cut += (every["steps"] == 2).any() and (every["steps"][:2] > 2).any()
            for limit in (1, 2):
                found = stored.query(query, options | {"limit": limit})
                assert found.to_dict("records") == every[:limit].to_dict("records")
    assert cut


def test_portfolio_overlap(stored):
    held = TABLES["holdings"].pivot_table("amount", "holder", "asset", "sum", 0)
    own, others = held.loc["B2"], held.drop("B2")
    overlap = others.clip(upper=own, axis=1).sum(axis=1).loc[lambda x: x > 0]
    cosine = others @ own / np.linalg.norm(others, axis=1) / np.linalg.norm(own)
    found = stored.query("portfolio-overlap", {"id": "B2"})
    same(found, "id", "overlap", overlap)
    same(found, "id", "similarity", cosine[overlap.index])


def test_collateral_chains(stored):
    expected = {}
    for asset, pledges in CONTRACTS.groupby("collateral_asset"):
        given = pledges.groupby(["borrower", "lender"])["collateral_amount"].sum()
        graph = nx.DiGraph(list(given.index))
        for start in graph:
            for path in nx.all_simple_paths(graph, start, set(graph) - {start}, cutoff=6):
                if len(path) > 2:
                    expected[asset, " ".join(path)] = min(given[p] for p in nx.utils.pairwise(path))
    found = stored.query("collateral-chains", {"limit": 10_000})
    same(found.assign(chain=found["chain"].str.join(" ")), ["asset", "chain"], "amount", expected)
    first = found["chain"][0][0]
    own = stored.query("collateral-chains", {"id": first, "limit": 10_000})
    assert len(own) == sum(chain.split()[0] == first for _, chain in expected)


def test_changes_between_dates(stored):
    old = rich_tables(2)
    before = old["contracts"].groupby(["lender", "borrower"])["amount"].sum()
    change = PAIRS.sub(before, fill_value=0)
    found = stored.query("exposure-changes", {"earlier": "before", "limit": 7})
    same(found, ["lender", "borrower"], "change", change[change.abs().nlargest(7).index])
    found = stored.query("exposure-changes", {"earlier": "before", "id": "B5"})
    same(found, "borrower", "change", change["B5"])
    found = stored.query("figure-changes", {"earlier": "before", "figure": "equity"})
    same(found, "id", "change", WHO["equity"] - old["institutions"].set_index("id")["equity"])


def test_results_of_runs(stored):
    mild, harsh = (stored.stress("furfine", fail="B0", fraction=f) for f in (0, 0.005))
    found = stored.query("run-changes", {"earlier_run": mild.id, "run": harsh.id})
    losses = [run.institutions.set_index("id")["loss"] for run in (mild, harsh)]
    same(found, "id", "change", losses[1] - losses[0])
    same(stored.query("run-results", {"run": mild.id}), "id", "loss", losses[0])
    main = harsh.causes.loc[harsh.causes.groupby("id")["amount"].idxmax()].set_index("id")
    found = stored.query("defaults").set_index("id")
    assert main["source"].count() > 1
    assert found["through"].dropna().to_dict() == main["source"].dropna().to_dict()
    same(found.reset_index(), "id", "share", main["share"])
    with pytest.raises(knockon.InputError, match="had no sales"):
        stored.query("prices", {"run": mild.id})
    sale = stored.stress("fire-sale", prices={"a0": 0.2})
    found = stored.query("prices", {"run": sale.id}).set_index("asset")
    assert found["path"].to_dict() == sale.prices.to_dict("list")
    stored.query("MATCH (:Run {id: $id})-[p:PRICED]->() REMOVE p.sold", {"id": sale.id}, write=True)
    with pytest.raises(knockon.InputError, match="does not record who sold what"):
        stored.query("sales", {"run": sale.id})


def test_statistics_and_the_core(stored):
    rows = stored.statistics().set_index("layer")
    assert rows["links"]["all"] == len(PAIRS)
    assert rows["links"]["repo"] == len(
        CONTRACTS.query("type == 'repo'").groupby(["lender", "borrower"])
    )
    assert rows["clustering"]["all"] == pytest.approx(nx.average_clustering(GRAPH))
    assert len(stored.query("core")) == rows["core_size"]["all"] > 0
    top = stored.centrality(measures=["pagerank"]).nlargest(10, "pagerank")["id"]
    assert stored.query("most-central")["id"].tolist() == top.tolist()


@pytest.mark.parametrize("name", [n for n in named.names() if "id" in named.named(n).types])
def test_a_query_on_one_institution_starts_from_the_index(stored, name):
    query = named.named(name)
    given = {"id": "B1", "to_id": "B2", "earlier": "before"}
    parameters = query.bind({key: given[key] for key in query.types if key in given})
    with stored._connection.session(write=False) as session:
        plan = session.run(f"EXPLAIN {query.cypher}", parameters, dataset="now").consume().plan
    steps, operators = [plan], []
    while steps:
        operators.append((step := steps.pop())["operatorType"])
        steps += step.get("children", [])
    assert [operator for operator in operators if "Scan" in operator] == []
    assert any("NodeUniqueIndexSeek" in operator for operator in operators)
