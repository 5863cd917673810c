"""A page says what the data says, and a download has what the page has. The banks are synthetic."""

import io
import os

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.serving import followed

NAME = "three"
BANKS = pd.DataFrame(
    {
        "id": ["A", "B", "C"],
        "name": ["Crédit A", "Bank B", "Bank C"],
        "type": "bank",
        "country": ["FR", "FR", "IT"],
        "total_assets": [4000.0, 3000, 1234.56],
        "equity": [200.0, 100, 50],
        "rwa": [1000.0, 1000, 500],
    }
)
LOANS = pd.DataFrame({"lender": ["B", "C"], "borrower": ["A", "B"], "amount": [300.0, 8]})
HOLDINGS = pd.DataFrame({"holder": ["A", "B"], "asset": "bond", "amount": [1000.0, 500]})


@pytest.fixture(scope="module")
def three(database):
    tables = {"institutions": BANKS, "contracts": LOANS, "holdings": HOLDINGS}
    dataset = database.load(tables, NAME, currency="EUR", unit="million")
    runs = {
        "whole": dataset.stress("furfine", prices={"bond": 0.12}).id,
        "part": dataset.stress("furfine", fail=["A"], where="country=FR").id,
    }
    return dataset, runs


def search(visitor, title, text):
    box = visitor.field(f"Search {title}")
    box.fill(text)
    visitor.page.wait_for_timeout(250)
    visitor.settle()


def test_a_run_opens_with_its_answer_and_marks_what_it_left_out(visit, service, three):
    """Bonds fall by 12%: A keeps 80, which is 8% of its rwa, and B keeps 40, or 4%."""
    (_, runs), reader = three, visit(service.reader)
    page = reader.page
    reader.open("run", dataset=NAME, run=runs["whole"])
    expect(page.get_by_label("The answer")).to_contain_text("short of EUR 5 million")
    steps = "Opening ratio: 14.00%; Shock: −720 bp; Closing ratio: 6.80%"  # noqa: RUF001
    expect(page.get_by_role("img", name=steps)).to_be_visible()
    assert reader.rows("Who breaches") == [["Bank B", "Below minimum", "4.0%", "4.5%", "5"]]

    reader.open("run", dataset=NAME, run=runs["part"])
    assert (reader.drawn("diamond"), reader.drawn("x"), reader.drawn("circle")) == (2, 1, 0)

    sale = three[0].stress("fire-sale", prices={"bond": 0.12})
    reader.open("run", dataset=NAME, run=sale.id)
    drawn = page.get_by_role("img", name="Prices by round").evaluate("plot => plot.data[0].y")
    assert (drawn[0], drawn[-1] < 0.88) == (0.88, True)
    # A ends with 80 of 3,880 and B with 40 of 2,940, both under 3%, so each sells all its bonds.
    sold = [["Crédit A", "bond", "1,000", "66.7%"], ["Bank B", "bond", "500", "33.3%"]]
    assert reader.rows("Sales") == sold
    book = pd.read_excel(io.BytesIO(reader.download("Excel workbook").read_bytes()), None)
    assert book["Sales"]["Sales (EUR million)"].tolist() == [1000, 500]
    # The ratio falls from 6.8% to below zero, so the workbook draws that step in two parts.
    *_, closing, _, above, below = book["Waterfall"].iloc[2]
    assert (above, below, closing < 0) == (pytest.approx(0.068), closing, True)
    # As an earlier release stored it.
    three[0].query("MATCH (:Run {id: $id})-[p]->() REMOVE p.sold", {"id": sale.id}, write=True)
    three[0].centrality(measures="degree")  # any write tells the service to read afresh
    page.reload()
    expect(page.get_by_label("Who sold what")).to_contain_text("does not record it")
    assert b"does not record who sold what" in reader.download("Report").read_bytes()

    reader.open("compare", dataset=NAME, a=runs["whole"], b=runs["part"])
    file = reader.download("Download Changes as CSV")
    assert file.read_bytes().startswith("\ufeffInstitution,In A,In B,Loss in A (EUR m".encode())
    shown = [row[:3] for row in reader.rows("Changes")]
    assert pd.read_csv(file).iloc[:, :3].to_numpy().tolist() == shown
    assert ["Crédit A", "Survives", "Defaults"] in shown

    for view, unknown in (("run", "run"), ("compare", "b"), ("rankings", "by")):
        reader.open(view, dataset=NAME, **{unknown: "absent"})
        expect(page.get_by_role("alert")).to_contain_text("absent")

    delayed = []
    page.route("**/api/datasets?*", lambda route: delayed.append(route), times=1)
    page.get_by_role("link", name="All datasets").click()
    expect(page.locator("#loading")).to_have_text("Loading…")
    while not delayed:
        page.wait_for_timeout(10)
    delayed[0].continue_()

    reader.open("overview", dataset=NAME)
    expect(page.locator("#loading")).to_be_hidden()
    reader.choose("Run to report on", runs["whole"])
    assert runs["whole"] in reader.download("Report").read_text("utf-8")
    assert len(pd.read_csv(reader.download("Download Totals as CSV"))) == len(reader.rows("Totals"))


def test_a_download_has_the_rows_on_screen_and_back_loses_nothing(visit, service, database):
    """The smallest of 45 banks lends the most, and is not among the 40 that are drawn."""
    ids = [f"B{n:02}" for n in range(45)]
    banks = {"id": ids, "total_assets": [9000.6 - 100 * n for n in range(45)], "equity": 50.0}
    loans = pd.DataFrame({"lender": "B44", "borrower": ids[:20], "amount": 10.0})
    tables = {"institutions": pd.DataFrame(banks), "contracts": loans}
    database.load(tables, "many")
    reader = visit(service.reader)
    page = reader.page

    reader.open("rankings", dataset="many")
    search(reader, "Rankings", "8,801")
    assert [row[0] for row in reader.rows("Rankings")] == ["B02"]
    saved = pd.read_csv(reader.download("Download Rankings as CSV"))
    assert saved[["id", "total_assets"]].to_numpy().tolist() == [["B02", 8800.6]]

    reader.open("network", dataset="many", group="none", detail="few")
    page.get_by_label("Selection").get_by_role("button").first.click()
    expect(page.get_by_label("Selection")).to_contain_text("B44It is not in the picture")
    reader.follow("Open this institution")
    reader.tab("Network")
    expect(reader.field("At most")).to_have_value("few")
    expect(page.get_by_label("Selection")).to_contain_text("B44It is not in the picture")

    reader.tab("Query")
    reader.press("Your own Cypher")
    cypher = "MATCH (i:Institution {dataset: $dataset}) RETURN i.id, i.id < 'B11' AS early"
    reader.field("Cypher").fill(cypher)
    reader.press("Run the query")
    reader.tab("Overview")
    page.go_back()
    expect(reader.field("Cypher")).to_have_value(cypher)
    database.load({"institutions": tables["institutions"][:3]}, "many", replace=True)
    for text in ("true", "yes"):
        search(reader, "Answer", text)
        assert sorted(pd.read_csv(reader.download("Download Answer as CSV"))["i.id"]) == ids[:11]


def test_a_load_is_mended_replaced_and_listed_among_the_jobs(visit, service, database, tmp_path):
    folder = tmp_path / "mended"
    folder.mkdir()
    BANKS.to_csv(folder / "institutions.csv", index=False)
    LOANS.assign(amount="lots").to_csv(file := folder / "contracts.csv", index=False)
    analyst = visit(service.writer)
    page = analyst.page
    page.locator("input[webkitdirectory]").set_input_files(folder)
    analyst.press("Load")
    expect(page.get_by_role("alert")).to_contain_text("lots")

    LOANS.to_csv(file, index=False)
    os.utime(file, (0, file.stat().st_mtime + 10))
    database.load({"institutions": BANKS}, "mended").stress(fraction=0.01)
    analyst.press("Load")
    page.get_by_label("Replace mended, and delete its 1 run").check()
    analyst.press("Load")
    expect(page.get_by_role("alert")).to_contain_text("mended/contracts.csv. Choose it again.")
    for chosen in (file, folder / "institutions.csv"):
        page.locator("input[name=files]").set_input_files(chosen)
    expect(page.locator(".chosen li")).to_have_count(2)
    analyst.press("Load")
    assert database.dataset("mended").pull().contracts["amount"].tolist() == [300, 8]

    expect(page.get_by_label("Sources")).to_contain_text(", by writer.")

    analyst.follow("Jobs")
    failed = page.locator(".jobs > li").nth(1)
    expect(failed).to_contain_text("Load: mendedFailed")
    expect(failed).to_contain_text("lots")

    with service.client(service.writer) as client:
        names = ("q/institutions.csv", "q/contracts.csv", "contracts.csv")
        files = [("files", (n, (folder / n.removeprefix("q/")).read_bytes())) for n in names]
        job = followed(client, client.post("/datasets", files=files, data={"name": "twice"}))
    assert "q/contracts.csv was uploaded again as contracts.csv, and is read once." in job["notes"]
    assert len(database.dataset("twice").pull().contracts) == 2


def test_forms_send_what_they_show_and_analyses_answer(visit, service, three):
    (dataset, _), analyst = three, visit(service.writer)
    page = analyst.page
    for _ in range(2):
        analyst.open("institution", dataset=NAME, id="A")
        analyst.follow("Test its failure")
        assert page.locator(".entries strong").all_text_contents() == ["Crédit A"]
        analyst.pick("Institutions that fail", "Bank C")
    analyst.choose("A bank fails at", "minimum")
    analyst.press("Run the stress test")
    assert '"fails_at": "minimum"' in dataset.runs()["parameters"].iloc[-1]

    analyst.open("analyses", dataset=NAME, kind="ensemble")
    analyst.press("Run the analysis")
    expect(page.get_by_role("alert")).to_contain_text("“Estimate the network” in the Overview")

    # B's 100 of equity is 3.7% of its 2,700 of external assets, and it fails first.
    analyst.follow("Reverse stress test")
    analyst.field("Loss for everyone, in % of external assets").fill("1")
    page.keyboard.press("Enter")
    expect(page.get_by_label("The answer")).to_contain_text("The event comes at 3.70")
    analyst.follow("Open the stored run")
    expect(analyst.figure("Defaults")).to_have_text("1")

    analyst.open("analyses", dataset=NAME, kind="compare", fail="A")
    for model in page.locator("input[value=furfine], input[value=eisenberg-noe]").all():
        model.check()
    analyst.field("Settings").fill("furfine.recovery=0.9")
    analyst.press("Run the analysis")
    expect(page.get_by_label("The answer")).to_contain_text("outcome of 1 of 3")
    assert analyst.rows("Outcomes")[0][:2] == ["Bank B", "Yes"]

    # With 201 more, B bears the loss of its 300 to A. All of this is by keyboard.
    analyst.open("analyses", dataset=NAME, kind="what-if", fail="A")
    analyst.field("Kind of change").focus()
    for text in ("201", "B\n"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    expect(page.get_by_label("The answer")).to_contain_text("defaults go from 2 to 1")
    assert analyst.rows("Beside the baseline")[-1] == ["Capital put in", "0", "201", "201"]

    expect(page.get_by_label("Before relying on")).to_contain_text("measured on the baseline")
    expect(page.get_by_label("The answer")).to_contain_text("Institutions that fail: A")
    assert b"defaults go from 2 to 1" in analyst.download("Report").read_bytes()

    analyst.open("network", dataset=NAME, group="country", within="FR")
    analyst.follow("Stress this part")
    expect(analyst.field("Filter")).to_have_value("country=FR")

    analyst.open("overview", dataset=NAME)
    page.locator("summary", has_text="Amend this dataset").press("Enter")
    fix = {"name": "fix.csv", "mimeType": "text/csv", "buffer": b"id,equity\nB,150\n"}
    page.locator("input[name=files]").set_input_files(fix)
    analyst.field("Name of the revision").fill("restated")
    analyst.field("Why").fill("an audit")
    analyst.press("Amend")
    for link in ("Open the revision", "What changed"):
        analyst.follow(link)
    expect(analyst.field("Earlier dataset")).to_have_value(NAME)

    dataset.score("contagion", "furfine", settings={"recovery": 0.25})
    analyst.open("rankings", dataset=NAME, by="vulnerability_index")
    expect(page.locator(".recipe")).to_contain_text("0.25")
    scatter = page.get_by_role("region", name="Contagion against vulnerability")
    expect(scatter.locator(".point")).to_have_count(3)


def test_a_part_of_the_network_is_chosen_and_stressed_by_keyboard(visit, service, three):
    (dataset, _), analyst = three, visit(service.writer)
    analyst.open("network", dataset=NAME)
    for name in ("Bank B", "Bank C"):
        analyst.keys(name, "Add to the part", "← Clear the selection")
    analyst.keys("Stress this part", "From files")
    losses = {"name": "losses.csv", "mimeType": "text/csv", "buffer": b"id,loss\nB,90\n"}
    analyst.field("Table of losses").set_input_files(losses)
    analyst.keys("Run the stress test")
    assert [row[0] for row in analyst.rows("Outcomes")] == ["Bank B", "Bank C"]
    assert dataset.runs()["loss"].iloc[-1] == 90

    analyst.keys("Bank B")
    expect(analyst.page.get_by_role("main")).to_contain_text("it survives below its minimum")
    analyst.open("overview", dataset=NAME)
    analyst.keys("Export this dataset")
    book = pd.read_excel(io.BytesIO(analyst.download("Export").read_bytes()), "contracts")
    assert book["amount"].tolist() == [300, 8]


def test_a_series_and_a_generated_system_need_no_terminal(visit, service, database):
    analyst = visit(service.writer)
    text = b"id,period,equity\nA,2025-03-31,5\nA,2025-06-30,7\n"
    file = {"name": "institutions.csv", "mimeType": "text/csv", "buffer": text}
    analyst.page.locator("input[name=files]").set_input_files(file)
    analyst.field("Dataset name").fill("dated")
    analyst.page.get_by_label("Load every date").check()
    analyst.press("Load")
    analyst.follow("dated")
    analyst.field("Figure").fill("equity")
    analyst.press("Run the analysis")
    expect(analyst.page.get_by_label("The answer")).to_contain_text("from 5 at 2025-03-31 to 7")

    analyst.follow("Studies")
    analyst.follow("Generate a system")
    analyst.choose("Study", "risk-fund")
    analyst.field("Name of the new dataset").fill("made")
    analyst.press("Store the dataset")
    analyst.follow("Open the dataset")
    expect(analyst.figure("Institutions")).to_have_text("3")
