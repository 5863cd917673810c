"""Tokens, roles, errors, hostile names and small screens, on four synthetic institutions."""

import re
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

import knockon
from tests.system_wide_cases import bank, build, loan

NAME = "small"
NAMES = {
    "A&b=c/#?": '<img src=x onerror="alert(1)">',
    "B": "<b>&amp;</b>%{x}$x^2$",
    "<i>C</i>": '<a href="/x">C</a>',
    "__proto__": "=1+1 '}) DETACH DELETE n //",
}
A, B, C, D = NAMES
VIEWS = ("overview", "network", "rankings", "stress", "compare", "analyses", "query")


@pytest.fixture(scope="module")
def small(database):
    """A's failure brings down B, and B's brings down C. D survives."""
    institutions = pd.DataFrame(
        {
            "id": list(NAMES),
            "name": list(NAMES.values()),
            "type": ["bank", "bank", "bank", "insurer"],
            "country": ["DE", "DE", "FR", "IT"],
            "total_assets": [400.0, 300, 200, 100],
            "equity": [20.0, 10, 5, 50],
        }
    )
    contracts = pd.DataFrame(
        [(B, A, "loan", 30.0), (C, B, "loan", 8.0), (D, C, "bond", 0.004), (D, A, "bond", 12.0)],
        columns=["lender", "borrower", "type", "amount"],
    )
    tables = {"institutions": institutions, "contracts": contracts}
    dataset = database.load(tables, NAME, currency="EUR", unit="million")
    runs = [dataset.stress(knockon.Furfine(share), fail=[A]).id for share in (0.9, 0)]
    return dataset, runs


def every_view(visitor, run):
    for view in VIEWS:
        visitor.open(view, dataset=NAME)
        yield view
    visitor.open("institution", dataset=NAME, id=A)
    yield "institution"
    visitor.open("run", dataset=NAME, run=run, why=C)
    yield "run"


def test_the_token_leaves_the_address_and_stays_in_the_tab(visit, service, small):
    analyst = visit(service.writer)
    page = analyst.page
    assert service.writer not in page.url
    page.reload()
    expect(page.get_by_role("link", name=NAME)).to_be_visible()
    assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]

    page.get_by_role("button", name="Sign out").click()
    analyst.expected.add(401)
    analyst.field("Access token").fill("not-the-token")
    assert page.evaluate("sessionStorage.length") == 0
    analyst.press("Sign in")
    expect(page.get_by_role("alert")).to_contain_text("That token was refused")
    analyst.field("Access token").fill(f"{service.url}/#token={service.reader}")
    analyst.press("Sign in")
    expect(page.get_by_role("banner")).to_contain_text("Read only")


def test_a_reader_on_a_phone_sees_every_view_and_nothing_that_writes(visit, service, small):
    reader = visit(service.reader, width=380)
    assert reader.page.locator("form").count() == 0
    for view in every_view(reader, small[1][1]):
        assert reader.page.get_by_role("alert").count() == 0
        assert reader.page.locator("form").count() == {"query": 2, "overview": 1}.get(view, 0)
        assert reader.page.get_by_text("Test its failure").count() == 0


def test_hostile_names_stay_text(visit, service, small):
    analyst = visit(service.writer)
    page = analyst.page
    for view in every_view(analyst, small[1][1]):
        assert page.locator("main img, main b, .plot a, main a[href='/x']").count() == 0, view
    chain = page.locator(".chain li > :last-child")
    assert chain.all_text_contents() == [NAMES[A], NAMES[B], NAMES[C]]

    analyst.open("rankings", dataset=NAME)
    assert [row[1] for row in analyst.rows("Rankings")] == list(NAMES.values())
    assert sorted(page.locator(".ytick").all_text_contents()) == sorted(NAMES.values())
    analyst.follow(NAMES[A])
    expect(page.get_by_role("heading", level=1)).to_have_text(NAMES[A])

    analyst.tab("Network")
    assert {NAMES[B], NAMES[C]} <= set(page.locator(".annotation-text").all_text_contents())
    analyst.node("&lt;img")
    expect(page.locator(".hovertext")).to_contain_text(NAMES[A])


def test_no_script_turns_text_into_markup():
    scripts = list((Path(knockon.__file__).parent / "service" / "static").rglob("*.js"))
    sinks = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|DOMParser|eval\(")
    assert len(scripts) > 10
    assert [script.name for script in scripts if sinks.search(script.read_text("utf-8"))] == []


def test_layers_and_sectors_and_a_tiny_amount(visit, service, small):
    reader = visit(service.reader)
    reader.open("network", dataset=NAME)
    reader.page.get_by_role("checkbox", name="Loan").uncheck()
    reader.settle()
    bonds = [["Bond", "Reported", "12.00"], ["Bond", "Reported", "<0.01"]]
    assert [row[2:] for row in reader.rows("Links in the picture")] == bonds
    reader.choose("Show", "sector")
    reader.page.reload()
    reader.settle()
    assert reader.rows("Links in the picture") == [["Insurer", "Bank", *bonds[0]]]


def test_dropped_files_with_errors_are_refused_by_row_and_column(visit, service, database):
    analyst = visit(service.writer)
    drop = analyst.page.evaluate_handle(
        """text => {
            const drop = new DataTransfer();
            drop.items.add(new File([text], "institutions.csv"));
            return drop;
        }""",
        "id,total_assets,equity\nA,100,5\nB,lots,5\n",
    )
    analyst.page.locator(".dropzone").dispatch_event("drop", {"dataTransfer": drop})
    analyst.field("Dataset name").fill("refused")
    analyst.press("Load")
    problem = analyst.page.get_by_role("alert").locator("tbody td").all_text_contents()
    assert problem[:3] == ["institutions.csv", "3", "total_assets"]
    assert "lots" in problem[3]
    assert "refused" not in database.datasets()["name"].tolist()


def test_advice_names_the_pages_field_and_not_the_commands_option(visit, service, database):
    analyst = visit(service.writer)
    edges = {"name": "e.csv", "mimeType": "text/csv", "buffer": b"source,target,weight\nA,B,1\n"}
    analyst.page.locator("input[type=file]").first.set_input_files(edges)
    analyst.field("Dataset name").fill("edges")
    analyst.press("Load")
    expect(analyst.page.get_by_role("alert")).to_contain_text("“Direction” lender-to-borrower")


def test_a_shock_is_sent_as_it_was_entered_and_never_in_part(visit, service, small):
    analyst = visit(service.writer)
    page = analyst.page
    analyst.open("stress", dataset=NAME)
    analyst.choose("Losses by group", "country=FR")
    analyst.press("Run the stress test")
    expect(page.get_by_role("alert")).to_contain_text("France is not yet part of the shock")

    analyst.press("Add a group")
    page.keyboard.type("0.7")
    page.get_by_text("Other shocks").click()
    analyst.pick("Losses by institution", "proto")
    page.keyboard.type("500")
    analyst.press("Run the stress test")
    expect(page.get_by_role("alert")).to_contain_text(f"{NAMES[D]}500 exceeds")

    analyst.field(f"{NAMES[D]} loses, in EUR million").fill("2.5")
    analyst.press("Run the stress test")
    stored = small[0].runs()["parameters"].iloc[-1]
    assert '"shock": {"loss": {"__proto__": 2.5}, "groups": {"country=FR": 0.007}}' in stored
    expect(page.get_by_text("Every institution survives.")).to_be_visible()


def test_runs_without_a_cascade_say_so(visit, service, small):
    dataset, _ = small
    with pytest.raises(knockon.ConvergenceError):
        dataset.stress("furfine", fail=[A], max_rounds=1)
    dataset.monte_carlo("furfine", draws=20, volatility=0.05, workers=1)
    reader = visit(service.reader)
    reader.open("stress", dataset=NAME)
    many, unsettled = (row[0] for row in reader.rows("Runs")[:2])
    assert (many[-13:], unsettled[-13:]) == ("many outcomes", "not converged")
    for run, words in zip(
        dataset.runs()["id"][-2:], ("did not converge", "no one cascade"), strict=True
    ):
        reader.open("run", dataset=NAME, run=run)
        expect(reader.page.get_by_role("main")).to_contain_text(words)
        assert reader.page.locator(".figures, [role=alert]").count() == 0


def test_errors_are_explained_and_leave_no_old_answer(visit, service, small):
    reader = visit(service.reader)
    page = reader.page
    reader.expected |= {400, 403, 404}
    reader.open("query", dataset=NAME)
    reader.press("Ask")
    assert len(reader.rows("Answer")) == 4
    reader.press("Your own Cypher")
    reader.press("Run the query")
    reader.field("Cypher").fill("MATCH (n {dataset: $dataset}) SET n.equity = 0")
    reader.press("Run the query")
    expect(page.get_by_role("alert")).to_contain_text("read")
    assert reader.table("Answer").count() == 0

    reader.open("overview", dataset="absent")
    expect(page.get_by_role("alert")).to_contain_text("absent")
    reader.follow("All datasets")
    expect(page.get_by_role("link", name=NAME)).to_be_visible()


def test_deleting_needs_the_name(visit, service, database):
    database.load({"institutions": pd.DataFrame({"id": ["A"]})}, "spare")
    analyst = visit(service.writer)
    for view in reversed(VIEWS):
        analyst.open(view, dataset="spare")
        assert analyst.page.get_by_role("alert").count() == 0, view
    analyst.page.get_by_text("Delete this dataset").click()
    for typed, remains in (("other", True), ("spare", False)):
        analyst.field("Type its name to confirm").fill(typed)
        analyst.press("Delete")
        assert ("spare" in database.datasets()["name"].tolist()) == remains


def test_a_demand_for_cash_is_no_loss_on_the_page_or_in_the_report(visit, service, database):
    """A fails and calls in its loan to B, which calls in 10 from C. C has 1 in cash, and fails."""
    system = build(
        {"A": bank(), "B": bank(cash=10), "C": bank(cash=1)},
        [loan("A", "B", 20), loan("B", "C", 10)],
    )
    run = database.load(system, "calls").stress("system-wide", fail="A").id
    analyst = visit(service.writer)
    analyst.open("run", dataset="calls", run=run, why="C")
    expect(analyst.page.get_by_role("dialog")).to_contain_text("The cause: Illiquid.")
    assert analyst.rows("Demands for cash") == [["B", "Funding withdrawn", "9", "100.0%"]]
    assert analyst.table("Causes").count() == 0
    analyst.press("Close")
    # B then has at most 11 of the 20 that it owes, and fails too. None was insolvent before.
    expect(analyst.page.locator(".figures .hint").first).to_have_text("1 at the shock, 2 after it")
    report = analyst.download("Report").read_text("utf-8")
    assert re.findall(r"C, in round 2([^<]*)", report) == [": demands for cash"]

    analyst.page.get_by_text("Every result of the model").click()
    expect(analyst.table("Every result")).to_contain_text("Cash after")
    analyst.page.get_by_text("Delete this run").click()
    analyst.press("Delete")
    assert database.dataset("calls").runs().empty


def test_a_load_keeps_rows_and_reads_codes_and_its_warnings_stay(visit, service, database):
    analyst = visit(service.writer)
    text = b"id,type,case,equity\nA,Fund,x,1\nB,Fund,y,2\nC,Fund,z,3\n"
    file = {"name": "institutions.csv", "mimeType": "text/csv", "buffer": text}
    analyst.page.locator("input[type=file]").first.set_input_files(file)
    analyst.field("Dataset name").fill("coded")
    analyst.page.get_by_text("How to read the files").click()
    analyst.field("Rows to keep").fill("case=x\ncase=z")
    analyst.field("Your codes").fill("type:Fund=investment_fund\ntype:Absent=bank")
    analyst.press("Load")
    loaded = database.dataset("coded").pull().institutions
    assert dict(loaded[["id", "type"]].to_numpy()) == dict.fromkeys("AC", "investment_fund")
    warnings = analyst.page.get_by_role("region", name="Warnings")
    expect(warnings).to_contain_text("“Your codes” changed nothing for")
    assert b"--map-value changed nothing for" in analyst.download("Report").read_bytes()
