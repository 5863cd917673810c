"""The main job from end to end, on real EU banks."""

import logging
import os
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

import knockon
from knockon.api.demo import DATA, FALLS, MODEL
from knockon.cli.output import table, wrapped
from knockon.cli.reconciliation import described
from knockon.cli.scores import contagion_table

SHOWN = 5
HOLDINGS = """\
MATCH (:Bank {dataset: $dataset})-[h:HOLDS]->(a:Asset)
RETURN count(h) AS claims, count(DISTINCT a) AS governments, sum(h.amount) AS amount"""
BREACHES = """\
MATCH (b:Bank {dataset: $dataset}) WHERE b.capital_status <> 'above_buffers'
RETURN b.name AS bank, b.cet1_ratio_after AS cet1_ratio,
       b.capital_status AS status, b.capital_shortfall AS shortfall
ORDER BY cet1_ratio"""


def demo(
    dataset: Annotated[
        str, typer.Option(metavar="NAME", help="The name to store the banks under.")
    ] = "eu-demo",
) -> None:
    """Take 119 real EU banks from their reported figures to a stress test report."""
    with knockon.connect() as db:
        # The account below states the main assumptions, and the report has them all.
        logging.getLogger("knockon").setLevel(logging.ERROR)
        banks = _load(db, dataset)
        _layers(banks)
        run = _stress(banks)
        first = _contagion(banks)
        _report(db, dataset, run)
    _step(
        "This shows the method and is no assessment of any bank: the interbank links are "
        "estimates, the requirements are assumed and the scenario is invented. Try next:\n"
    )
    command = _command()
    for rest in (
        f"report {dataset} --price-fall sovereign-FR=0.1 --fails-at minimum",
        f"query counterparties --dataset {dataset} --param id={first}",
        f"score {dataset} --method debtrank --set single_hit=true --out scores.xlsx",
        f"export {dataset} eu-banks.xlsx",
    ):
        print(f"   {command} {rest}")
    print(f"   {command} serve        (the workbench, in a browser)")
    print(f"   {command} db status    (Neo4j stays up until `db stop`)")


def _load(db: "knockon.Database", name: str) -> "knockon.Dataset":
    system = knockon.read(DATA)
    source = system.provenance.sources[0]
    if name in db.datasets()["name"].tolist() and source not in db.dataset(name).provenance.sources:
        raise knockon.InputError(
            f"You have a dataset of your own called {name!r}. Give the demo another with --dataset."
        )
    banks = db.load(system, name, replace=True)
    _step(f"1. Loaded {len(system.institutions)} banks into Neo4j as {name}{described(banks)}.")
    _say(f"   Source: {source}.")
    _say(f"   Its {len(system.provenance.assumptions)} assumptions are listed in the report.")
    return banks


def _layers(banks: "knockon.Dataset") -> None:
    loans = banks.reconstruct("max-entropy")
    held = banks.query(HOLDINGS).iloc[0]
    _step("2. Put two layers side by side:\n")
    _say(
        f"   Reported:  {held['claims']:,.0f} claims on {held['governments']:,.0f} governments, "
        f"{held['amount']:,.0f} in all. They include reserves at central banks, so a fall in "
        "their price overstates the loss.",
        indent=14,
    )
    _say(
        f"   Estimated: {len(loans):,} interbank loans, {loans['amount'].sum():,.0f} in all, by "
        "maximum entropy from assumed totals. The EBA does not publish who lends to whom.",
        indent=14,
    )


def _stress(banks: "knockon.Dataset") -> str | None:
    result = banks.stress(MODEL, prices=FALLS)
    falls = " and ".join(f"{asset} by {fall:.0%}" for asset, fall in FALLS.items())
    _step(f"3. Cut the price of {falls}, and followed the credit and funding losses:\n")
    steps = result.waterfall().drop(columns="step").rename(columns={"label": "step"})
    _block(table(steps, shares=["cet1_ratio"]) + "\n")
    _say(f"   {result.headline}")
    _step("4. Wrote the results to the graph, and read the breaches back with Cypher:\n")
    _block(BREACHES + "\n")
    _block(table(banks.query(BREACHES), _width() - 3, shares=["cet1_ratio"]))
    return result.id


def _contagion(banks: "knockon.Dataset") -> str:
    """Returns the id of the most contagious."""
    top = banks.score("contagion", MODEL).sort_values("rank", kind="stable").head(SHOWN)
    _step(
        "5. Failed each bank in turn, with no other shock. Contagion is what the others lose, and "
        "vulnerability what a bank loses on average, in per cent of capital:\n"
    )
    shown = ["name", "contagion", "vulnerability", "defaults_caused", "times_defaulted"]
    _block(table(contagion_table(top)[shown].rename(columns={"name": "bank"}), _width() - 3))
    return str(top["id"].iloc[0])


def _report(db: "knockon.Database", name: str, run: str | None) -> None:
    from knockon.report import write_report

    try:
        file = write_report(db, name, run=run)
    except knockon.InputError as error:  # a folder that cannot be written to spoils nothing else
        _step(f"6. Wrote no report. {error}")
    else:
        _step(f"6. Wrote a report on all this, to open in a browser or print: {file}")


def _command() -> str:
    """How to call this knockon from the user's shell, which may not have it on the path."""
    script = Path(sys.argv[0]).absolute()
    if script.stem != "knockon":
        return f"{sys.executable} -m knockon"
    if shutil.which("knockon"):
        return "uv run knockon" if "UV" in os.environ else "knockon"
    return str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script)


def _width() -> int:
    return min(shutil.get_terminal_size((100, 24)).columns, 100)


def _step(text: str) -> None:
    print()
    _say(text.rstrip("\n"), indent=3 if text[0].isdigit() else 0)
    if text.endswith("\n"):
        print()


def _say(text: str, indent: int = 3) -> None:
    print(wrapped(text, _width(), " " * indent), flush=True)


def _block(text: str) -> None:
    for line in text.split("\n"):
        print(f"   {line}".rstrip())
