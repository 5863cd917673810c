"""Commands that bring datasets in, list them, and take them out."""

from pathlib import Path
from typing import Annotated

import typer

import knockon
from knockon.cli.flags import LoadOptions, PartOptions
from knockon.cli.options import Format, Name, Out, Output, Replace
from knockon.cli.output import emit, printable, tell
from knockon.cli.reconciliation import account, as_typed
from knockon.schema.errors import counted


def load(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Folders, files or zip archives."),
    ],
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name to store it under.")
    ] = None,
    series: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Instead, store every date as a dataset, NAME-DATE."),
    ] = None,
    *,
    options: LoadOptions,
    replace: Replace = False,
) -> None:
    """Validate files, store them as a dataset, and print a reconciliation.

    \b
    The native tables are CSV or Parquet files, or sheets of a workbook:
      institutions   id; to stress, equity and total_assets,
                     or external_assets and external_liabilities
      contracts      lender, borrower, amount; optionally type
      holdings       holder, asset, amount
      assets, fx     id; currency and rate
    Other columns become properties.

    \b
    Examples:
      knockon load returns/ --dataset eu-2025q2
      knockon load corep-packages/ --dataset large-exposures --consolidate
      knockon load matrix.csv banks.csv --dataset paper --direction borrower-to-lender
      knockon load edges.csv --dataset mine --map lender=bank --map borrower=counterparty
      knockon load panel.csv --dataset q1 --as-of 2024Q1 --keep scenario=adverse
      knockon load call-reports/ --series us
    """
    if (dataset is None) == (series is None):
        raise knockon.InputError("Give --dataset NAME for one date, or --series NAME for all.")
    with knockon.connect() as db:
        if series is None:
            print(account(db.load(paths, str(dataset), replace=replace, **options)))
            return
        names = [each.name for each in db.load_series(paths, series, replace=replace, **options)]
        stored = db.datasets()
    emit(stored[stored["name"].isin(names)].drop(columns=["runs", "revises"]), Format.table, None)
    tell("`knockon describe NAME` gives a date's reconciliation; `knockon trend` follows them.")


def describe(name: Name) -> None:
    """Show a dataset's reconciliation, sources, assumptions, load options and warnings."""
    with knockon.connect() as db:
        dataset = db.dataset(name)
        print(account(dataset, "As loaded,", every=True))
        about, links = dataset.provenance, db.revisions()
    sections = {
        "Revisions": [
            "{name} revises {revises}, by {by} on {at:%Y-%m-%d}: {why}".format_map(link)
            for link in links.to_dict("records")
            if name in (link["name"], link["revises"])
        ],
        "Sources": about.sources,
        "Options": as_typed(about.options),
        "Assumed": about.assumptions,
        "Warnings": about.warnings,
    }
    for heading, lines in sections.items():
        if lines:
            print(f"\n{heading}:", *(printable(f"  {line}") for line in lines), sep="\n")


def datasets(output: Output = Format.table, out: Out = None) -> None:
    """List the stored datasets."""
    with knockon.connect() as db:
        stored = db.datasets()
    unused = [name for name in ("series", "revises") if stored[name].isna().all()]
    emit(stored, output, out, stored.drop(columns=unused))


def export(
    name: Name,
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A folder, or an .xlsx or .graphml file.")
    ],
    options: PartOptions,
    format: Annotated[
        str | None, typer.Option(metavar="F", help="For a folder: csv (the default) or parquet.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite earlier tables.")] = False,
) -> None:
    """Write a dataset as tables that load again unchanged, or as GraphML.

    Estimated contracts are included. Scores and runs are not: save those with --out.
    """
    with knockon.connect() as db:
        for file in db.dataset(name).export(path, format=format, replace=replace, **options):
            print(file)


def drop(
    name: Name,
    run: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Delete only this run; repeat for more.")
    ] = None,
) -> None:
    """Delete a dataset and its runs, or only some runs."""
    with knockon.connect() as db:
        db.drop(name, runs=run or None)
    tell(f"Dropped {counted(len(set(run)), 'run')} of {name}." if run else f"Dropped {name}.")
