"""Each analysis over HTTP, on synthetic banks whose answers can be worked out by hand."""

import base64
import io

import openpyxl
import pandas as pd
import pytest

import knockon
from tests.reports import Page
from tests.serving import followed

# A owes B 30. If A loses 35 it is 25 short, and under Furfine B then loses all 30.
BANKS = pd.DataFrame(
    {"id": ["A", "B"], "total_assets": 100.0, "equity": [10.0, 20], "rwa": 50.0, "type": "bank"}
)
LOANS = pd.DataFrame({"lender": ["B"], "borrower": ["A"], "amount": [30.0]})
SHOCK = {"model": "furfine", "shocks": {"A": 35}}


@pytest.fixture
def analyse(service, db, tmp_path):
    """Run one as a writer, and read its findings, tables, report and workbook as a reader."""
    with service.client(service.writer) as writer, service.client(service.reader) as reader:

        def run(path, **request):
            job = followed(writer, writer.post(f"/datasets/{path}", **request))
            assert job["state"] == "done", job["error"]
            found = reader.get(at := f"/jobs/{job['id']}/findings").json()
            for name in found["tables"]:
                page = reader.get(f"{at}/{name}").json()
                found[name] = pd.DataFrame(page["rows"], columns=page["columns"])
            return found | {"at": at, "report": f"/jobs/{job['id']}/report"}

        def documents(found):
            (file := tmp_path / "report.html").write_bytes(reader.get(found["report"]).content)
            book = reader.get(found["report"], params={"format": "xlsx"}).content
            return Page(file), openpyxl.load_workbook(io.BytesIO(book))

        run.writer, run.reader, run.documents = writer, reader, documents
        yield run


def test_scenarios_and_policies(analyse, db):
    db.load({"institutions": BANKS, "contracts": LOANS}, "d")
    found = analyse("d/monte-carlo", json=SHOCK | {"grid": {"recovery": [0.5, 0]}})
    assert "(recovery = 0), the mean loss is 65 units." in found["headline"]
    lines = {name: set(values) for name, values in found["plot"]["series"].items()}
    assert lines == {"recovery = 0": {65}, "recovery = 0.5": {50}}
    assert analyse.reader.get(f"/datasets/d/runs/{found['run']}").json()["by"] == "writer"

    change = {"kind": "add-capital", "who": ["B"], "amount": 11}
    found = analyse("d/what-if", json=SHOCK | {"changes": [change], "save_as": "e"})
    assert found["summary"].iloc[0].tolist() == ["defaults", 2, 1, -1]
    assert db.revisions()[["name", "by"]].to_numpy().tolist() == [["e", "writer"]]
    page, book = analyse.documents(found)
    # The banks have 30 of capital on 100 of rwa, and then 41. A share is never shown as a fraction.
    assert ["CET1 ratio before, %", "30", "41", "11"] in page.rows
    assert [cell.value for cell in book["Beside the baseline"][2]] == ["Defaults", 2, 1, -1]
    page, _ = analyse.documents({"report": "/datasets/d/report"})
    assert ["e", "d"] in [row[:2] for row in page.rows]
    again = analyse.writer.post("/datasets/d/what-if", json={"changes": [change], "save_as": "e"})
    assert "a dataset called 'e' already" in again.json()["detail"]

    found = analyse("d/rescue", json={"shocks": {"A": 35}})
    assert found["injections"]["injection"].tolist() == pytest.approx([25])
    assert (found["plot"]["x"][0], found["curve"]["harm"][0]) == pytest.approx((0, 25))
    page, book = analyse.documents(found)
    assert (page.source.count("<polyline"), len(book["Charts"]._charts[0].series)) == (2, 2)

    found = analyse("d/buffers", json={"score": "equity", "settings": {"raise_requirement": True}})
    stored = db.dataset("d").query("MATCH (b:Bank {dataset: $dataset}) RETURN sum(b.buffer_rate)")
    assert found["institutions"]["buffer_rate"].sum() == stored.iloc[0, 0] > 0
    assert analyse("d/statistics", json={})["statistics"]["density"][0] == 0.5

    assert analyse.reader.post("/datasets/d/statistics", json={}).status_code == 403
    followed(analyse.writer, analyse.writer.delete("/datasets/d"))
    assert analyse.reader.get(found["at"]).status_code == 404


def test_an_ensemble_is_that_of_python(analyse, db):
    totals = {"interbank_assets": [30.0, 20, 10, 25], "interbank_liabilities": [10.0, 25, 30, 20]}
    banks = pd.DataFrame({"id": list("ABCD"), "total_assets": 100.0, "equity": 9.0} | totals)
    dataset = db.load({"institutions": banks}, "d")
    dataset.reconstruct("min-density")
    found = analyse("d/ensemble", json={"model": "furfine", "fail": ["A"], "networks": 4})
    own = dataset.ensemble(4, workers=1).stress("furfine", fail=["A"])
    assert found["networks"]["loss"].tolist() == own.networks["loss"].tolist()

    found = analyse("d/links", json={"networks": 4})["links"].set_index(["lender", "borrower"])
    own = dataset.ensemble(4, workers=1).links().set_index(["lender", "borrower"])
    assert found["probability"].to_dict() == own["probability"].to_dict()

    asked = {"shocks": {"A": 15}, "of": "B"}
    own = dataset.ensemble(20, pool={"method": ["random"]}, workers=1).whom_to_ask(**asked)
    asked |= {"networks": 20, "pool": {"method": ["random"]}}
    found = analyse("d/whom-to-ask", json=asked)["institutions"]
    assert found["narrowing"].tolist() == pytest.approx(own["narrowing"].tolist())

    found = analyse("d/score", json={"method": "cascade", "networks": 4})["institutions"]
    own = dataset.ensemble(4, workers=1).score("cascade")
    assert dict(found[["id", "high"]].to_numpy()) == dict(own[["id", "high"]].to_numpy())

    found = analyse("d/rankings", json={"scores": list(totals)})
    assert found["headline"].endswith("have a rank correlation of -1.00.")


def test_a_part_is_measured_and_exported(analyse, db, tmp_path):
    banks = pd.DataFrame({"id": list("ABC"), "country": ["FR", "FR", "IT"]})
    loans = pd.DataFrame({"lender": list("ABC"), "borrower": list("BAA"), "amount": 1.0})
    dataset = db.load({"institutions": banks, "contracts": loans}, "d")
    assert analyse("d/statistics", json={"where": ["country=FR"]})["statistics"]["density"][0] == 1
    asked = {"around": ["C"], "measures": ["degree"]}
    followed(analyse.writer, analyse.writer.post("/datasets/d/centrality", json=asked))
    cypher = "MATCH (n:Institution {dataset: $dataset}) WHERE n.in_degree_part >= 0 RETURN n.id"
    assert sorted(dataset.query(cypher)["n.id"]) == ["A", "C"]
    for form, ending in (("csv", "zip"), ("xlsx", "xlsx")):
        part = {"format": form, "where": "country=FR"}
        file = tmp_path / f"part.{ending}"
        file.write_bytes(analyse.reader.get("/datasets/d/export", params=part).content)
        assert knockon.read(file).contracts["lender"].tolist() == ["A", "B"]


def test_a_request_carries_files_but_names_none_on_the_server(analyse, db, tmp_path):
    dataset = db.load({"institutions": BANKS, "contracts": LOANS}, "d")

    def stress(**files):
        named = {"shocks": "losses.csv", "scenario": "adverse.toml", "rate_shock": "curve.csv"}
        files = {
            option: {"name": named[option], "base64": base64.b64encode(text.encode()).decode()}
            for option, text in files.items()
        }
        started = analyse.writer.post("/datasets/d/stress", json={"files": files})
        return followed(analyse.writer, started)

    stress(shocks="id,fraction\nA,0.35\n", scenario='model = "furfine"')
    assert dataset.runs()[["model", "loss"]].to_numpy().tolist() == [["furfine", 65]]
    problem = stress(shocks="id,loss\nZ,1\n")["problems"][0]
    assert (problem["source"], problem["row"]) == ("losses.csv", 2)
    problem = stress(rate_shock="years,yield_before,yield_after\n1,0.01,high\n")["problems"][0]
    assert (problem["source"], problem["row"], problem["column"]) == ("curve.csv", 2, "yield_after")
    (own := tmp_path / "own.csv").write_text("id,loss\nA,1\n")
    assert "names a file as shocks" in stress(scenario=f"shocks = '{own}'")["error"]
    asked = {"study": "optimising-banks", "save_as": "e", "settings": {"Source": "own.csv"}}
    job = followed(analyse.writer, analyse.writer.post("/generate", json=asked))
    assert "only the command line takes it" in job["error"]


def test_an_amendment_its_difference_a_rerun_and_a_trend(analyse, db):
    first = db.load({"institutions": BANKS, "contracts": LOANS}, "q1", as_of="2025-03-31")
    db.load({"institutions": BANKS.assign(equity=5.0)}, "q2", as_of="2025-06-30")
    run = first.stress(**SHOCK).id
    upload = {"files": ("fix.csv", "id,equity\nB,31\nZ,1\n")}
    found = analyse("q1/amend", files=upload, data={"revision": "fixed", "why": "restated"})
    assert (
        found["headline"] == "fixed revises q1. Rows: 1 changed, 0 added, 0 deleted, 1 unmatched."
    )
    revision = analyse.reader.get("/revisions").json()["rows"][0]
    assert revision[:4] == ["fixed", "q1", "restated", "writer"]

    changes = analyse("fixed/diff", json={"before": "q1"})["changes"].set_index("column")
    assert changes.loc["equity", ["key", "before", "after"]].tolist() == ["B", 20, 31]
    assert "numbers agree" in analyse("q1/rerun", json={"run": run})["headline"]
    assert "do not agree" in analyse("q1/rerun", json={"run": run, "on": "fixed"})["headline"]

    found = analyse("q2/trend", json={"figure": "equity/rwa", "datasets": ["q1"]})
    assert found["movers"]["change"].tolist() == pytest.approx([-3000, -1000])
    assert ">2025-06-30</text>" in analyse.documents(found)[0].source
    plot = found["plot"]
    assert (plot["x"], plot["series"]["All"]) == (["2025-03-31", "2025-06-30"], [30, 10])
