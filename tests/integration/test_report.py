import re
import shlex
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import knockon
from knockon.api.views import Views
from knockon.cli import app
from knockon.display.numbers import Unit, fixed, percent
from knockon.report import write_report
from tests.reports import Page
from tests.systems import banks, chain, random_tables, with_holdings

EUROS = {"currency": "EUR", "unit": "million"}
HOSTILE = [
    '</title></svg><script>alert(1)</script><img src="x">',
    '=HYPERLINK("x", "$a_{{ 7 * 7 }}$")',
    "<r>株式 بنك \u202e\x07</r>",
    "long " * 7000,
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page(db, run=None, name="d"):
    found = Page(write_report(db, name, run=run))
    assert not re.search(r"\b(nan|inf|None|NaN)\b|<NA>", found.text)
    return found


def sheets(db, run=None):
    return pd.read_excel(write_report(db, "d", "r.xlsx", run), None, keep_default_na=False)


def repeat(report, *titles):
    """Save the report's files and run its commands, as a reader would."""
    for title, text in report.listings.items():
        if title.startswith("First save"):
            Path(title.split()[-1]).write_text(text, "utf-8")
    for title in titles:
        for command in report.listings[title].replace("\\\n", "").splitlines():
            done = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
            assert done.exit_code == 0, done.output


def outcomes(db, run):
    rows = Views(db).outcomes("d", run)
    return rows.sort_values(list(rows.filter(["id", "recovery"])), ignore_index=True)


def with_totals(size=30):
    frame = random_tables(1, size)["institutions"].assign(type="bank")
    share = frame["total_assets"] / 5
    return {"institutions": frame.assign(interbank_assets=share, interbank_liabilities=share)}


def test_the_command_reports_a_cascade_worked_by_hand(db):
    # A loses all 100. B loses its 30 on A, C its 20 on B, and D nothing: 23 of their 24 in equity.
    data = db.load(chain(), "d", **EUROS)
    first = data.stress("furfine", fail=["A"])
    data.stress("furfine")
    assert CliRunner().invoke(app, ["report", "d"]).stdout == "Wrote d-report.html\n"
    assert "There are no defaults" in Page("d-report.html").text
    CliRunner().invoke(app, ["report", "d", "--run", first.id, "--out", "new/first.html"])
    report = Page("new/first.html")
    for words in (
        "If A fails, the others lose EUR 50 million and 2 of them default",
        "Assets in default93.3%EUR 140 million",
        "Equity lost95.8%EUR 23 million of EUR 24 million",
        "By round 2, contagion brings down B and C.",
        "3 banks can be judged only on the leverage ratio",
        "The main chain of defaults: A → B → C.",
    ):
        assert words in report.text
    for row in (
        ["C", "2", "Contagion", "15.0", "0.0", "20.0", "\N{MINUS SIGN}5.0"],
        ["First-round loss", "30.0", "20.0%"],
        ["DE", "2", "2", "100.0", "30.0", "100%"],
        ["Loan exposure to B (round\xa01)", "20.00", "100%"],
        ["B", "A", "Reported", "30.00", "375.0%"],
    ):
        assert row in report.rows
    assert "stimated" not in report.text
    assert re.findall(r'<circle class="(\w+)"', report.source) == [
        *("first", "later", "later", "standing")
    ]


def test_the_workbook_has_every_row_and_digit_and_the_page_says_what_it_cuts(db):
    data = db.load(with_totals(), "d", **EUROS)
    loans = data.reconstruct("max-entropy")
    scores = data.score("cascade", fraction=0.03).set_index("id")
    run = data.stress("furfine", fraction=0.07).institutions.set_index("id")
    book, report = sheets(db), page(db)
    outcomes = book["Outcomes"].set_index("Institution id")
    assert outcomes["Total loss (EUR million)"].to_dict() == run["loss"].to_dict()
    amounts = book["Exposures"]["Amount (EUR million)"]
    assert amounts.tolist() == sorted(loans["amount"], reverse=True)
    assert set(book["Exposures"]["Basis"]) == {"Estimated"}
    assert book["Rankings"].set_index("Institution id")["Rank"].to_dict() == dict(scores["rank"])
    assert book["Channels"].iloc[:, 1].sum() == pytest.approx(run["loss"].sum())
    sizes = data.pull().institutions.set_index("id")["total_assets"]
    assert book["Agreement"].iloc[0, 2] == pytest.approx(scores["score"].corr(sizes, "spearman"))
    opened = openpyxl.load_workbook("r.xlsx")
    assert {sheet.freeze_panes for sheet in opened.worksheets[2:]} == {"A2"}
    assert opened["Channels"]["C2"].number_format == "0.0%"
    drawn = {c.series[0].val.numRef.f.partition("!")[0]: c for c in opened["Charts"]._charts}
    assert drawn["Channels"].y_axis.scaling.min == 0

    assert "All links are estimated" in report.text
    assert f"Amount of the other 862: EUR {amounts[8:].sum():.3g} million" in report.text
    assert "Of 870 links, 180 are drawn" in report.text
    assert report.source.count('<path class="estimated"') == 180


def test_the_commands_repeat_every_kind_of_run(db):
    tables = with_holdings(with_totals(12))
    tables["institutions"]["rwa"] = tables["institutions"]["total_assets"] / 2
    shocks = pd.DataFrame({"id": ["B1", "B2"], "loss": [0.125, None], "fraction": [None, 1 / 7]})
    random = {"volatility": 0.05, "correlation": 0.3, "seed": 7}
    data = db.load(tables, "d")
    data.reconstruct("fitness", seed=3, settings={"density": 0.6})
    data.score("cascade", "furfine", settings={"weights": "equity"}, fraction=0.02)
    data.buffers("total_assets")
    runs = [
        data.stress(
            knockon.RogersVeraart(0.3, 0.9),
            fail=["B3"],
            shocks=shocks,
            groups={"country=DE": 0.01},
            prices={"government": 0.1},
            where="id=B1,B2,B3,B4,B5,B6",
            buffers=True,
            **random,
        ),
        data.reverse_stress("furfine", threshold=0.3, fraction=0.02).result,
        data.monte_carlo("furfine", draws=20, level=0.8, grid={"recovery": [0, 0.5]}, **random),
        data.ensemble(3, interval=0.5).stress("furfine", fraction=0.08),
    ]
    reports = [page(db, run.id) for run in runs]
    before = [outcomes(db, run.id) for run in runs]
    scores = Views(db).institutions("d").filter(regex="^(cascade|buffer)_")

    data = db.load(tables, "d", replace=True)
    repeat(reports[0], "The network", "The scores")
    for report, expected in zip(reports, before, strict=True):
        repeat(report, "The run")
        again = outcomes(db, data.runs()["id"].iloc[-1])
        pd.testing.assert_frame_equal(again, expected, check_exact=True)
    pd.testing.assert_frame_equal(Views(db).institutions("d")[scores.columns], scores)

    worst = runs[2].summary.query("recovery == 0 and measure == 'defaults'")["mean"].item()
    assert f"Mean defaults{worst:.3g}over" in reports[2].text
    draws, networks = (run.summary.query("measure == 'depletion_bp'") for run in runs[2:])
    tail = draws.query("recovery == 0")["expected_shortfall"].item()
    assert f"20% of draws the CET1 ratio falls by a mean {tail:,.0f} basis" in reports[2].text
    assert f"the CET1 ratio falls by {networks['mean'].item():,.0f} basis" in reports[3].text
    for report in reports[2:]:
        assert "The banks most likely to end below their minimum" in report.text
    low, high = runs[3].summary.set_index("measure").loc["defaults", ["low", "high"]]
    assert f"Range of defaults{low:.0f} to {high:.0f}" in reports[3].text
    assert "Not in the run" in reports[0].text


def test_results_that_are_missing_unfinished_or_old_say_so(db):
    data = db.load(with_totals(5), "d")
    bare = page(db).text
    for words in ("No stress test", "has no contracts", "No scores", "no currency or unit"):
        assert words in bare
    data.reconstruct("max-entropy")
    old = data.stress("furfine", fail=["B0"])
    with pytest.raises(knockon.ConvergenceError):
        data.stress("debtrank", fraction=0.001, max_rounds=1)
    unfinished = page(db).text
    assert "did not converge" in unfinished
    assert "Losses by channel" not in unfinished
    assert "has changed" not in unfinished
    data.reconstruct("min-density")
    stale = page(db, old.id)
    assert "The data has changed since this run" in stale.text
    assert "<circle class=" not in stale.source
    repeat(stale, "The run")
    assert data.runs()["loss"].iloc[-1] == old.institutions["loss"].sum()


def test_a_large_network_is_drawn_by_group(db):
    db.load(random_tables(2, size=200, contracts=500), "d").stress("furfine", fraction=0.05)
    report, run = page(db), db.query("defaults")
    assert "Drawn: 60 of 200 institutions" in report.text
    by_country = re.findall(r"(\d+) of (\d+) in default", report.text)
    assert [sum(map(int, side)) for side in zip(*by_country, strict=True)] == [len(run), 200]


def test_hostile_names_stay_text(db):
    tables, name = chain(), "-<i>$(x) ../'"
    tables["institutions"]["name"] = HOSTILE
    tables["dataset"] = pd.DataFrame({"key": ["assumption", "source"], "value": HOSTILE[:2]})
    run = db.load(tables, name, unit="<em>").stress("furfine", fail=["A"], fraction=0.01)
    report = page(db, name=name)
    assert [file.name for file in Path().iterdir()] == ["i-x-report.html"]
    assert not report.tags & {"script", "img", "r", "em"}
    links = [value for key, value in report.attributes if key in ("href", "src")]
    assert all(link.startswith(("#", "data:")) for link in links)
    for words in (*HOSTILE[:2], name, "\u2068<r>株式 بنك \\u202e\\x07</r>\u2069"):
        assert words in report.text
    assert len(report.source) < 50_000
    repeat(report, "The run")
    assert db.dataset(name).runs()["loss"].tolist() == [run.institutions["loss"].sum()] * 2

    file = write_report(db, name, "r.xlsx")
    with zipfile.ZipFile(file) as book:
        parts = [book.read(part) for part in book.namelist() if "worksheets/sheet" in part]
    assert not any(b"<f>" in part or b"<hyperlink" in part for part in parts)
    names = [cell.value for cell in openpyxl.load_workbook(file)["Outcomes"]["B"][1:]]
    assert names[:2] == HOSTILE[:2]
    assert names[2].startswith("<r>株式")
    assert names[3] == HOSTILE[3][:32_766] + "…"


def test_a_write_during_the_reading_starts_it_again(db, monkeypatch):
    data = db.load(chain(), "d")
    data.stress("furfine", fail=["A"])
    replacements = [{"institutions": banks(X=(9, 1), Y=(9, 1), Z=(9, 1))}]
    positions = Views.positions

    def interrupted(views, name):
        if replacements:
            db.load(replacements.pop(), "d", replace=True)
        return positions(views, name)

    monkeypatch.setattr(Views, "positions", interrupted)
    assert "3 institutions, linked by no contracts" in page(db).text


def test_only_an_earlier_report_is_replaced(db):
    db.load(chain(), "d")
    for file in ("r.html", "r.xlsx"):
        assert write_report(db, "d", file) == write_report(db, "d", file) == Path(file)
    Path("r.html").write_text("mine")
    Path("folder.xlsx").mkdir()
    book = openpyxl.load_workbook("r.xlsx")
    book.properties.lastModifiedBy = "An analyst"
    book.save("r.xlsx")
    kept = {file: file.read_bytes() for file in Path().glob("r.*")}
    for arguments, message in (
        (("d", "r.html"), "in the way"),
        (("d", "r.xlsx"), "in the way"),
        (("d", "folder.xlsx"), "in the way"),
        (("d", "r.pdf"), "end it in .html"),
        (("d", "r.html/under.html"), "Cannot write"),
        (("dd", "r.htm"), "Did you mean 'd'"),
        (("d", "r.htm", "nope"), "no run with the id"),
    ):
        with pytest.raises(knockon.InputError, match=message):
            write_report(db, *arguments)
    assert {file: file.read_bytes() for file in Path().glob("r.*")} == kept


def test_amounts_keep_their_size_and_unit():
    dollars = Unit.of("USD", "thousand", 3.5e9)
    assert (dollars.stored, dollars.shown, dollars.divisor) == ("USD thousand", "USD million", 1e3)
    amounts = [dollars.amount(value) for value in (3.456e9, 999_700, 12.3, 0)]
    assert amounts == ["USD 3.46 trillion", "USD 1 billion", "USD 12,300", "USD 0"]
    assert Unit.of("INR", "crore", 1e9).amount(2e7) == "20,000,000 INR crore"
    assert Unit.of("EUR", None, 1e9).amount(2e7) == "20,000,000 EUR units"
    assert [fixed(0.004, 2), fixed(-0.0, 1), percent(0.99999)] == ["<0.01", "0.0", ">99.9%"]


def test_an_option_of_the_run_is_told_and_repeated_as_one(db):
    data = db.load(chain(), "d", **EUROS)
    settings = {"recovery": {"A": 0.5}}
    first = data.stress("furfine", settings=settings, fraction=0.05, fails_at="minimum")
    report = page(db)
    assert "Recovery: given for 1 institution. A bank fails at: minimum." in report.text
    repeat(report, "The run")
    assert data.runs()["parameters"].tolist()[1:] == data.runs()["parameters"].tolist()[:1]
    pd.testing.assert_frame_equal(outcomes(db, data.runs()["id"][1]), outcomes(db, first.id))


def three_banks():
    """B has lent A 6, and C has lent B 2. Each has rwa of 100, and A holds 40 of a bond."""
    who = banks(A=(200, 10), B=(200, 10), C=(200, 16)).assign(type="bank", rwa=100.0)
    return {
        "institutions": who.assign(cet1=who["equity"], country=["IT", "IT", "DE"]),
        "contracts": pd.DataFrame({"lender": ["B", "C"], "borrower": ["A", "B"], "amount": [6, 2]}),
        "assets": pd.DataFrame({"id": ["bond"], "asset_class": ["government"]}),
        "holdings": pd.DataFrame({"institution": ["A"], "asset": ["bond"], "amount": [40.0]}),
    }


def test_one_command_runs_scores_and_reports_capital_worked_by_hand(db):
    # A loses 12 and fails, which costs B 6. CET1 goes from 36 to 18, on rwa of 300.
    data = db.load(three_banks(), "d", **EUROS)
    done = CliRunner().invoke(app, ["report", "d", "--price-fall", "bond=0.3"])
    assert done.stdout == "Wrote d-report.html\n"
    report, book = Page("d-report.html"), sheets(db)
    for words in (
        "The CET1 ratio falls by 600 basis points, to 6.0%, and 2 of 3 banks end below their",
        "Capital shortfallEUR 7 million",
        "The most contagious are A, B and C.",
    ):
        assert words in report.text
    for row in (
        ["B", "IT", "10.00%", "4.00%", "4.50%", "7.00%", "Below minimum", "0.500"],
        ["IT", "2", "1", "18.00", "10.00%", "1.00%", "900", "0", "2", "7.00"],
    ):
        assert row in report.rows
    steps = book["Waterfall"].set_index("Step")["CET1 ratio"]
    assert steps.tolist() == pytest.approx([0.12, 0.08, 0.06, 0.06, 0.06])
    by_bank = book["CET1 by bank"].set_index("Institution id")
    assert by_bank["Credit loss (basis points)"].to_dict() == {"A": 0, "B": 600, "C": 0}
    # With no shock, A's failure costs 6 of the others' 26. Under the shock it would add nothing.
    index = book["Contagion"].set_index("Institution id")["Contagion index"]
    assert index["A"] == pytest.approx(100 * 6 / 26)
    assert data.query("contagion")["contagion_index"].tolist() == pytest.approx(index.tolist())
    assert data.query("breaches")["capital_shortfall"].tolist() == pytest.approx([6.5, 0.5])
    stored = data.query("run-results", {"run": data.runs()["id"].item()})
    assert stored["cet1_ratio_after"].tolist() == pytest.approx([-0.02, 0.04, 0.16])


def test_the_score_follows_the_scenarios_model_and_a_refusal_stores_nothing(db):
    data = db.load(three_banks(), "d")
    Path("s.toml").write_text('model = "furfine"\nfraction = 0.01\n[settings]\nrecovery = 0.5\n')
    write_report(db, "d", scenario="s.toml", fails_at="minimum", where="country=IT")
    recipe = Views(db).recipes("d")["contagion_index"]
    assert (recipe["model"], recipe["recovery"], recipe["shock"]) == ("furfine", 0.5, {})
    assert (recipe["fails_at"], recipe["where"]) == ("minimum", {"countries": ["IT"]})
    with pytest.raises(knockon.InputError, match=r"not both.*--fraction"):
        write_report(db, "d", run=data.runs()["id"].item(), fraction=0.1)
    with pytest.raises(knockon.InputError, match="end it in"):
        write_report(db, "d", "r.pdf", fraction=0.1)
    assert len(data.runs()) == 1


@pytest.mark.parametrize(("rwa_after", "closing"), [(None, 0.1), (1.25, 0.08)])
def test_the_waterfall_leaves_out_a_bank_that_is_failed_outright(db, rwa_after, closing):
    result = db.load(three_banks(), "d").stress("furfine", fail="A", rwa_after=rwa_after)
    run = Views(db).run("d", result.id)
    assert run.waterfall["cet1_ratio"].iloc[[0, -1]].tolist() == pytest.approx([0.13, closing])
    assert run.headline == result.headline
    pd.testing.assert_frame_equal(run.capital, result.totals)
    assert f"Others' CET1 ratio{closing:.1%}from 13.0%" in page(db).text


def test_what_happens_with_no_shock_comes_first(db):
    # A starts under its minimum, so B loses 6 anyway. The shock takes 3 more from C alone.
    tables = three_banks()
    tables["institutions"]["pillar2_requirement"] = [0.06, 0, 0]
    db.load(tables, "d", **EUROS).stress("furfine", shocks={"C": 3}, fails_at="minimum")
    text = page(db).text
    assert (
        "With no shock at all the model gives 2 defaults and losses of EUR 8 million; the "
        "scenario adds 0 defaults and EUR 3 million"
    ) in text
    assert "Before the shock, 1 was below the minimum already." in text


def test_a_bank_with_no_equity_but_enough_cet1_is_explained(db):
    tables = three_banks()
    tables["institutions"]["cet1"] = [10, 10, 30]
    db.load(tables, "d").stress(shocks={"C": 17})
    assert "counts 1 bank with no equity left but enough regulatory capital" in page(db).text


def test_a_run_stored_without_capital_figures_is_still_reported(db):
    data = db.load(three_banks(), "d", **EUROS)
    data.stress("furfine", prices={"bond": 0.3})
    gone = ", ".join(
        f"e.{name}"
        for name in Views(db).outcomes("d", data.runs()["id"][0])
        if re.search("ratio|_bp|capital|leverage", name)
    )
    data.query(f"MATCH (r:Run)-[e:RESULT]->() REMOVE r.totals, {gone}", write=True)
    text = page(db).text
    assert "1 of 3 institutions defaults, before any contagion" in text
    assert "stored without capital ratios" in text
    assert "By country" in sheets(db)


def test_the_designation_table_names_its_rule(db):
    tables = three_banks()
    tables["institutions"]["own_score"] = [420.0, 200.0, 50.0]
    data = db.load(tables, "d", **EUROS)
    data.buffers("own_score", {"rule": "osii", "cutoffs": [100, 400], "rates": [0.005, 0.0125]})
    report = page(db)
    assert "given for O-SIIs: 0.5% from 100 and 1.25% from 400." in report.text
    assert ["B", "IT", "200.0", "1", "200.0", "0.50%", "0.500", "2.500"] in report.rows
    data.buffers("own_score")
    assert "percentiles of these banks' own scores" in page(db).text


def test_prices_are_given_by_round_and_a_model_that_is_gone_keeps_its_words(db):
    data = db.load(three_banks(), "d", **EUROS)
    result = data.stress("fire-sale", prices={"bond": 0.1})
    assert "Prices, round by round" in page(db).text
    assert sheets(db)["Prices by round"].iloc[:, -1].tolist() == result.prices["bond"].tolist()
    result = data.stress("credit-funding", prices={"bond": 0.3})
    data.query("MATCH (r:Run) SET r.model = 'gone'", write=True)
    report = page(db)
    assert "The model is “Credit and funding contagion”" in report.text
    assert "It is not installed here." in report.text
    assert ["Credit loss", "6.00", "33.3%"] in report.rows
