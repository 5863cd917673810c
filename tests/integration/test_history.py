"""Amendments, differences, repeated runs and series, in the database and the command line."""

import datetime as dt
import getpass
import json

import pandas as pd
import pytest

import knockon
from knockon.api.views import Views
from knockon.schema.ratios import RATIOS
from knockon.store.connection import Connection
from tests.systems import banks, chain, loans, random_tables, with_holdings

AS_RELEASED = "MATCH (r:Run) REMOVE r.options, r.warnings, r.by, r.fingerprint, r.data_read"


def outside_knockon(cypher):
    connection = Connection.open()
    connection.driver.execute_query(cypher)
    connection.close()


def report(db, folder, run=None):
    knockon.write_report(db, "d", folder / "r.xlsx", run)
    return knockon.write_report(db, "d", folder / "r.html", run).read_text("utf-8")


def test_amend_rerun_and_diff_in_the_command_line(db, cli, tmp_path):
    run = db.load(chain(), "d").stress("furfine", fail="A")
    (tmp_path / "fix.csv").write_text("id,equity\nB,40\nZ,1\n")
    done = cli("amend", "d", tmp_path / "fix.csv", "--as", "e", "--why", "restated")
    assert "nothing among the institutions has the id 'Z'" in done.stdout
    assert db.revisions().iloc[0, :4].tolist() == ["e", "d", "restated", getpass.getuser()]
    assert "fix.csv" in db.dataset("e").provenance.sources[-1]
    assert "The numbers agree" in cli("rerun", run.id).stdout
    assert f"rerun {run.id} --on e" in db.diff("d", "e").notes[0]
    assert not db.rerun(run.id, on="e").agrees
    assert "institutions: 1 changed" in cli("diff", "d", "e").stdout
    found = db.diff("d", "e")
    assert found.runs[["defaults_before", "defaults_after"]].to_numpy().tolist() == [[3, 1]]
    saved = found.changes.query("column == 'defaulted'")
    assert saved[["key", "text_after"]].to_numpy().tolist() == [["B", "false"], ["C", "false"]]
    assert db.datasets()["runs"].tolist() == [1, 1]


def test_an_amendment_that_changes_nothing_is_refused(db):
    data = db.load(chain(), "d")
    with pytest.raises(knockon.InputError, match=r"change nothing.*'a'"):
        data.amend({"institutions": banks(a=(1, 1), B=(80, 8))}, "e")
    assert len(db.datasets()) == 1


def test_replace_says_first_what_will_go(db, caplog, tmp_path):
    db.load(chain(), "d").stress(fail="A")
    with pytest.raises(knockon.InputError):
        db.load(tmp_path / "absent", "d", replace=True)
    assert "will delete its 1 run. To correct it and keep them: `knockon amend d" in caplog.text


@pytest.mark.parametrize("released", [False, True])
def test_every_kind_of_run_is_repeated_without_its_files(db, tmp_path, released):
    frame = random_tables(1, 6)["institutions"].assign(type="bank", rwa=5.0)
    totals = dict.fromkeys(("interbank_assets", "interbank_liabilities"), frame["total_assets"] / 5)
    data = db.load({"institutions": frame.assign(**totals)}, "d")
    data.reconstruct("fitness", seed=3)
    shocks, scenario = tmp_path / "shocks.csv", tmp_path / "s.toml"
    shocks.write_text("id,loss,fraction\nB0,0.5,\nB1,,0.2\n")
    scenario.write_text('model = "furfine"\nfraction = 0.01\n[settings]\nrecovery = 0.3\n')
    data.score("debtrank")
    data.buffers("debtrank")
    part = knockon.Selection(ids=["B0", "B1", "B2", "B3"])
    data.stress(shocks=shocks, scenario=scenario, where=part, buffers=True)
    data.stress(knockon.RogersVeraart(0.6, 0.9), volatility=0.2, seed=4)
    data.reverse_stress(fraction=0.05)
    data.monte_carlo("furfine", draws=20, volatility=0.1, grid={"fail": ["B0", ["B1", "B2"]]})
    data.ensemble(3).stress(fail="B0")
    data.ensemble(3).monte_carlo(draws=5, volatility=0.1)
    with pytest.raises(knockon.ConvergenceError):
        data.stress("debtrank", fraction=0.001, max_rounds=1)
    data.buffers("total_assets")
    shocks.unlink(), scenario.unlink()
    if released:
        outside_knockon(AS_RELEASED)
    runs = data.runs()
    assert len(runs) == 7
    assert (runs["fingerprint"] == "none").all() == released
    for run in runs["id"]:
        found = db.rerun(run)
        assert found.agrees, found.differences
        assert found.data_changed is (None if released else False)
        assert ("no fingerprint" in "".join(found.notes)) == released
    assert ("no fingerprint" in report(db, tmp_path, runs["id"][0])) == released
    assert len(data.runs()) == 7
    assert db.diff("d", "d").changes.empty
    data.reconstruct("fitness", seed=4)
    for run in runs["id"][[0, 3, 4]]:
        assert "The data has changed since this run" in report(db, tmp_path, run)


def test_a_run_keeps_its_warnings_and_its_author(db, tmp_path):
    data = db.load(chain(), "d")
    (tmp_path / "s.toml").write_text('model = "furfine"\n[settings]\nrecovery = 0.3\n')
    with knockon.acting_as("stress desk"):
        run = data.stress("debtrank", scenario=tmp_path / "s.toml", fail="A")
    stored = Views(db).run("d", run.id)
    assert stored.by == "stress desk"
    assert stored.notes[:-1] == list(run.notes)
    assert "[settings] are not used" in stored.notes[-1]


def test_a_model_in_python_must_be_given_again(db):
    class Half(knockon.Furfine):
        pass

    run = db.load(chain(), "d").stress(Half(recovery=0.5), fail="A")
    with pytest.raises(knockon.InputError, match="Python code"):
        db.rerun(run.id)
    assert db.rerun(run.id, model=Half()).agrees


def test_results_alone_leave_the_fingerprint(db):
    tables = chain()
    tables["institutions"]["loss"] = [11.0, 0, 0, 0]  # which must make way for the result
    data = db.load(tables, "d")
    run = data.stress("furfine", losses="loss")
    data.score("debtrank")
    data.monte_carlo(draws=3, volatility=0.1)
    found = db.rerun(run.id)
    assert (found.agrees, found.data_changed) == (True, False)
    outside_knockon("MATCH (:Run)-[r:RESULT]->({id: 'B'}) SET r.loss = 1")
    assert db.rerun(run.id).differences[["key", "column", "after"]].to_numpy().tolist() == [
        ["B", "loss", 30]
    ]


@pytest.mark.parametrize(
    ("cypher", "said"),
    [
        ("MATCH (n {id: 'B'}) SET n.total_assets = 7777", "total_assets of the institutions"),
        ("MATCH (n {id: 'B'}) SET n.country = 'Elsewhere'", "country of the institutions"),
        ("MATCH ({id: 'B'})-[c:LOAN]->() SET c.amount = 1", "amount of the contracts"),
        ("MATCH ({id: 'B'})-[c:LOAN]->() SET c.lgd = 0.1", "lgd of the contracts"),
        ("MATCH (a {id: 'D'}), (b {id: 'A'}) CREATE (a)-[:BOND {amount: 1.0}]->(b)", "contracts"),
        ("MATCH (n:Institution {id: 'C'}) DETACH DELETE n", "the institutions"),
        ("MATCH ()-[h:HOLDS]->() SET h.amount = h.amount / 2", "amount of the holdings"),
        ("MATCH (d:Dataset) SET d.currency = 'Elsewhere'", "date, currency or unit"),
    ],
)
def test_a_report_says_first_that_the_data_has_changed(db, tmp_path, cypher, said):
    run = db.load(with_holdings(chain()), "d").stress("furfine", fail="A")
    outside_knockon(cypher.replace("{id:", "{dataset: 'd', id:").replace("(n {", "(n:Bank {"))
    assert said in Views(db).run("d", run.id).notice
    page = report(db, tmp_path)
    assert "<h1>The data has changed since this run</h1>" in page
    assert "Elsewhere" not in page
    assert "7,777" not in page
    assert "<circle" not in page.partition("Losses by channel")[2]
    assert db.rerun(run.id).data_changed


def panel(folder):
    """C leaves after the first quarter, and E joins in the third."""
    sheets = {
        "2025Q1": banks(A=(100, 10), B=(80, 8), C=(60, 15)),
        "2025Q2": banks(A=(110, 10), B=(80, 6)),
        "2025Q3": banks(A=(120, 12), B=(80, 2), E=(10, 5)),
    }
    rows = pd.concat(frame.assign(period=period) for period, frame in sheets.items())
    rows = rows.assign(cet1=rows["equity"], tier1=rows["equity"], rwa=rows["total_assets"] / 2)
    rows.assign(leverage_exposure=200).to_csv(folder / "institutions.csv", index=False)
    links = pd.concat(loans(("B", "A", 3 + n)).assign(period=p) for n, p in enumerate(sheets))
    links.to_csv(folder / "contracts.csv", index=False)
    return folder


def test_a_series_and_its_trends(db, cli, tmp_path):
    assert "s-2025-06-30" in cli("load", panel(tmp_path), "--series", "s").stdout
    found = db.trend("s", "cet1_ratio")
    assert found.dates["system"].tolist() == pytest.approx([33 / 120, 16 / 95, 19 / 105])
    assert found.dates["same_sample"].tolist() == pytest.approx([18 / 90, 16 / 95, 14 / 100])
    assert found.movers["id"].tolist() == ["B", "A"]
    assert found.movers["change"].tolist() == pytest.approx([-0.15, 0])
    assert found.turnover[["as_of", "status", "id"]].to_numpy().tolist() == [
        [dt.date(2025, 6, 30), "left", "C"],
        [dt.date(2025, 9, 30), "joined", "E"],
    ]
    assert db.trend("s", "lent").dates["system"].tolist() == [3, 4, 5]
    assert db.trend("s", "density").dates["system"].tolist() == [0.5] * 3
    scores = db.trend("s", "debtrank").values.query("id == 'A'")["value"]
    assert scores.iloc[-1] == db.dataset("s-2025-09-30").score("debtrank")["score"][0]
    for figure in (*RATIOS, "equity/rwa"):
        given = {"earlier": "s-2025-03-31", "figure": figure}
        rows = db.dataset("s-2025-09-30").query("figure-changes", given).dropna(subset="change")
        movers = db.trend("s", figure).movers
        assert dict(rows[["id", "change"]].to_numpy()) == dict(movers[["id", "change"]].to_numpy())
    with pytest.raises(knockon.InputError, match="Did you mean 'cet1_ratio'"):
        db.trend("s", "cet_ratio")

    db.dataset("s-2025-09-30").amend({"institutions": banks(B=(80, 7))}, "fixed")
    assert "has a revision, fixed" in db.trend("s", "equity").notes[0]
    plot = tmp_path / "trend.svg"
    done = cli("trend", "s", "fixed", "--figure", "equity", "--plot", plot, "--output", "json")
    assert [row["system"] for row in json.loads(done.stdout)] == [33, 16, 24]
    assert "Largest movers" in plot.read_text("utf-8")


def test_a_series_appears_whole_or_not_at_all(db, tmp_path):
    good = (panel(tmp_path) / "contracts.csv").read_text()
    bad = good.replace("B,A,5", "B,C,5")  # which has left by the last date
    (tmp_path / "contracts.csv").write_text(bad)
    with pytest.raises(knockon.ValidationError, match="'C' is not an id"):
        db.load_series(tmp_path, "s")
    assert db.query("MATCH (n) WHERE n:Dataset OR n:Institution RETURN n").empty
    (tmp_path / "contracts.csv").write_text(good)
    db.load_series(tmp_path, "s")[0].stress(fail="A")
    assert db.query("MATCH (n:KnockonPending) RETURN n").empty
    with pytest.raises(knockon.InputError, match="--replace"):
        db.load_series(tmp_path, "s")
    db.load(tmp_path, "s-2025-06-30", as_of="2025Q2", replace=True)
    (tmp_path / "contracts.csv").write_text(bad)
    with pytest.raises(knockon.ValidationError):
        db.load_series(tmp_path, "s", replace=True)
    assert db.datasets()[["runs", "series"]].to_numpy().tolist() == [[1, "s"], [0, "s"], [0, "s"]]
