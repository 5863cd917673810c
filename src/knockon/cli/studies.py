"""Commands that run the papers' experiments and generate their systems."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import knockon
from knockon.cli.flags import Scheduler, Workers
from knockon.cli.options import Format, Output, Replace, Settings, pairs
from knockon.cli.output import emit, printable, tell, wrapped
from knockon.cli.reconciliation import account

if TYPE_CHECKING:
    import pandas as pd

Seed = Annotated[int, typer.Option(metavar="N", help="For everything random.")]


def study(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave it out to list the studies.")
    ] = None,
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Study this dataset, not the paper's system.")
    ] = None,
    settings: Settings = None,
    full: Annotated[
        bool, typer.Option("--full", help="Use the paper's grids and draws, which take longer.")
    ] = False,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For the tables, plots and page. Default: study-NAME."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    output: Output = Format.table,
) -> None:
    """Reproduce a paper's experiments, with tables and plots.

    \b
    Examples:
      knockon study npl
      knockon study risk-fund --dataset eu-demo
    """
    from knockon.api import studies

    if name is None:
        emit(studies.listing(), output, None)
        return
    folder = out or Path(f"study-{name}")
    if folder.exists() and not folder.is_dir():
        raise knockon.InputError(f"{folder} is a file. --out takes a folder.")
    system = None
    if dataset:
        with knockon.connect() as db:
            system = db.dataset(dataset).pull()
    found = knockon.study(
        name,
        system,
        settings=pairs(settings, "--set"),
        seed=seed,
        full=full,
        workers=workers,
        scheduler=scheduler,
        progress=folder / "progress",
    )
    page = found.save(folder)
    for note in found.notes:
        tell(f"Note: {note}")
    if output is Format.table:
        print(_account(found.title, found.findings))
    else:
        emit(found.findings, output, None)
    tell(f"Tables and plots: {page}")


def _account(title: str, findings: "pd.DataFrame") -> str:
    """Findings are sentences, which would make a table too wide."""
    from knockon.api import studies

    width = min(shutil.get_terminal_size().columns, 100)
    lines, (shown, tally) = [title], studies.for_reading(findings)
    for row in shown.astype(object).where(shown.notna(), None).to_dict("records"):
        lines += ["", wrapped(printable(str(row.pop("finding"))), width, "")]
        for key, value in row.items():
            if value not in (None, ""):
                text = f"{value:.4g}" if isinstance(value, float) else str(value)
                text = {"True": "yes", "False": "no"}.get(text, text)
                lines.append(wrapped(f"  {f'{key}:':<9}{printable(text)}", width, " " * 11))
    if tally:
        lines += ["", tally]
    return "\n".join(lines)


def generate(
    name: Annotated[str, typer.Argument(metavar="STUDY", help="See `knockon study`.")],
    dataset: Annotated[str, typer.Option(metavar="NAME", help="The name to store it under.")],
    settings: Settings = None,
    seed: Seed = 0,
    replace: Replace = False,
) -> None:
    """Store one of a study's systems as a dataset.

    \b
    Example:
      knockon generate npl --dataset banks-and-firms --seed 1
    """
    system = knockon.generate(name, settings=pairs(settings, "--set"), seed=seed)
    with knockon.connect() as db:
        print(account(db.load(system, dataset, replace=replace)))
