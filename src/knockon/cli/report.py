"""The command that writes a report."""

from pathlib import Path
from typing import Annotated

import typer

import knockon
from knockon.cli.flags import ShockOptions
from knockon.cli.options import Name
from knockon.cli.output import printable


def report(
    name: Name,
    options: ShockOptions,
    run: Annotated[
        str | None,
        typer.Option(metavar="ID", help="A run from `knockon runs`. Default: the latest."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An .html or .xlsx file. Default: NAME-report.html."),
    ] = None,
) -> None:
    """Write a report to share, as one page or an Excel workbook.

    It has the fall in capital, who breaches or defaults, who is contagious, and the sources,
    assumptions and commands behind them. An earlier report is replaced, and no other file.

    Given any option of `stress`, it first runs that scenario, and scores contagion in the same way
    but with no shock. The default model for both is credit-funding.

    \b
    Examples:
      knockon report eu-demo --price-fall sovereign-IT=0.15 --price-fall sovereign-ES=0.15
      knockon report eu-demo --out committee.xlsx
    """
    from knockon.report import write_report

    with knockon.connect() as db:
        print(printable(f"Wrote {write_report(db, name, out, run, **options)}"))
