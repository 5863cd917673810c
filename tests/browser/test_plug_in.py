"""The example package is installed, and its model must then work in every front."""

import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

import knockon
from tests import commands
from tests.serving import Service

EXAMPLE = Path(__file__).parents[2] / "examples" / "threshold-model"


def wheel_of(source, folder):
    """As its pyproject.toml describes it. A build backend would have to be downloaded."""
    declared = tomllib.loads((source / "pyproject.toml").read_text("utf-8"))
    project = declared["project"]
    stem = f"{project['name'].replace('-', '_')}-{project['version']}"
    records = {
        "METADATA": "Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n".format(**project),
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": "".join(
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in points.items())
            for group, points in project["entry-points"].items()
        ),
        "RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as wheel:
        for name in declared["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]:
            wheel.write(source / name, name)
        for name, text in records.items():
            wheel.writestr(f"{stem}.dist-info/{name}", text)
    return wheel.filename


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """For the processes that the test starts. This one, and the usual service, go without it."""
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", tmp_path / "site", wheel_of(EXAMPLE, tmp_path)], check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)


def command(line):
    done = commands.run(*line.split())
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_an_installed_model_works_everywhere(visit, service, installed, database, server, tmp_path):
    """A's failure costs B 60% of its equity. If B then stops paying, C loses all that it has."""
    banks = {"id": list("ABC"), "total_assets": 100.0, "equity": 10.0, "nerve": [0.5, 0.5, 0.9]}
    loans = {"lender": ["B", "C"], "borrower": ["A", "B"], "amount": [6.0, 12.0]}
    tables = {"institutions": pd.DataFrame(banks), "contracts": pd.DataFrame(loans)}
    dataset = database.load(tables, "plug-in")

    def rows(verb, options):
        return json.loads(command(f"{verb} plug-in --model threshold --output json {options}"))

    assert "makes a borrower stop paying" in " ".join(command("models threshold").split())
    calm = rows("stress", "--fail A --set share=0.7")
    assert [row["contagion_loss"] for row in calm] == [0, 6, 0]
    scores = rows("score", "--method cascade")
    assert {row["id"]: row["score"] for row in scores} == {"A": 1, "B": 1, "C": 0}
    summary = rows("monte-carlo", "--fail A --grid share=0.5,0.7")
    assert [row["mean"] for row in summary if row["measure"] == "contagion_loss"] == [18, 6]

    (tmp_path / "home").mkdir()
    with Service(server, tmp_path / "home") as extended:
        analyst = visit(extended.writer, url=extended.url)
        analyst.open("stress", dataset="plug-in", fail="A")
        analyst.choose("Model", "threshold")
        expect(analyst.field("Share")).to_have_accessible_description(
            "The share of its equity whose loss makes a borrower stop paying. "
            "Takes a number from 0 to 1, a column's name or a mapping by id."
        )
        analyst.field("Share").fill("nerve")
        analyst.press("Run the stress test")
        expect(analyst.page.get_by_role("heading", level=1)).to_contain_text("Threshold contagion")
        expect(analyst.page.locator(".lead")).to_contain_text("Share: from the column “nerve”.")
        expect(analyst.figure("Defaults")).to_have_text("2")

    reader = visit(service.reader)
    reader.open("run", dataset="plug-in", run=dataset.runs()["id"].iloc[-1], why="C")
    expect(reader.figure("Defaults")).to_have_text("2")
    assert reader.rows("Causes")[0][:3] == ["B", "Loan", "12"]
    report = knockon.write_report(database, "plug-in", tmp_path / "report.html")
    for words in ("The model is “Threshold contagion”.", "It is not installed here."):
        assert words in report.read_text("utf-8")
