"""Commands that correct a dataset, compare two, repeat a run and follow a series."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import knockon
from knockon.cli.flags import AmendOptions
from knockon.cli.options import Format, Name, Out, Output, Plot
from knockon.cli.output import emit, printable, table, tell
from knockon.schema.errors import listed

if TYPE_CHECKING:
    import pandas as pd

Top = Annotated[int, typer.Option(metavar="N", min=1, help="Rows to show in each list.")]


def amend(
    name: Name,
    paths: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Tables of corrections, or folders.")
    ],
    new: Annotated[str, typer.Option("--as", metavar="NEW", help="The name of the revision.")],
    why: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The reason, which is kept with it.")
    ] = None,
    *,
    options: AmendOptions,
    out: Out = None,
) -> None:
    """Make a revision of a dataset from corrected rows, deleted rows, new columns or new tables.

    The original and its runs stay. A file needs only the columns that identify a row, and those to
    change; a blank cell changes nothing. An LEI can stand for an institution's id.

    \b
      institutions   id or lei
      contracts      id, or lender and borrower, and type if they have several
      holdings       holder and asset
      assets, fx     id; currency
    A column called action can say delete, add, or replace, with which a blank empties a cell.
    An unknown institution is left out, unless --set unmatched=add or unmatched=refuse.
    --out saves the rows that matched nothing.

    \b
    Examples:
      knockon amend eu corrections.csv --as eu-v2 --why "equity restated"
      knockon amend eu requirements.xlsx holdings.csv --as eu-joined
    """
    with knockon.connect() as db:
        found = db.dataset(name).amend(paths, new, why=why, **options)
    print(printable(f"Stored {new}, a revision of {name}."), "", table(found.summary), sep="\n")
    _section("Not matched, and not used", found.unmatched, 10)
    if out:
        from knockon.api.results import save

        save(found.unmatched, out)
        tell(f"Saved {len(found.unmatched):,} rows to {out}")


def diff(
    before: Annotated[str, typer.Argument(metavar="A", help="The earlier dataset.")],
    after: Annotated[str, typer.Argument(metavar="B", help="The later dataset, or a revision.")],
    top: Top = 10,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Say what changed between two datasets, in institutions, contracts, holdings and results.

    Results are the scores that both have, and the runs that both have had with the same options.
    """
    with knockon.connect() as db:
        found = db.diff(before, after)
    if output is not Format.table:
        return emit(found.changes, output, out)
    print(printable(found.headline), end="\n\n")
    columns = [listed(names.split(", "), 4) for names in found.summary["columns"]]
    emit(found.changes, output, out, view=found.summary.assign(columns=columns))
    _section("Runs with the same options", found.runs, len(found.runs))
    for (name, status), rows in found.changes.groupby(["table", "status"], sort=False):
        _section(f"{name}, {status}".capitalize(), _merged(rows), top, by_cell=True)
    return None


def rerun(
    run: Annotated[str, typer.Argument(metavar="RUN", help="An id that `knockon runs` lists.")],
    on: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run it on this dataset instead, and record it there."),
    ] = None,
    top: Top = 10,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Repeat a stored run, and say whether the numbers agree. No file is needed.

    Without --on, nothing is stored, and the exit code is 1 if they do not agree.
    """
    with knockon.connect() as db:
        found = db.rerun(run, on=on)
    if output is Format.table:
        print(printable(found.headline))
        if found.data_changed is False:
            print("The data is what the run read.")
        if not found.agrees or out:
            emit(found.differences, output, out, _merged(found.differences).head(top), by_cell=True)
    else:
        tell(found.headline)
        emit(found.differences, output, out)
    if on:
        tell(
            f"Recorded on {on}."
            + f" See `knockon diff {found.original} {on}`." * (on != found.original)
        )
    elif not found.agrees:
        raise typer.Exit(1)


def trend(
    series: Annotated[
        list[str],
        typer.Argument(
            metavar="SERIES...",
            help="A series, or datasets of different dates. One named beside a series, such as a "
            "revision, takes the place of its date.",
        ),
    ],
    figure: Annotated[
        str, typer.Option(metavar="X", help="A column, ratio, score or network statistic.")
    ],
    plot: Plot = None,
    top: Top = 10,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Follow a figure over a series, with the largest movers and who came and went.

    \b
    The figure is one of:
      a column       total_assets, equity or any other; or lent, or borrowed
      a ratio        cet1_ratio, tier1_ratio, leverage_ratio, equity_ratio, or such as cash/deposits
      a score        debtrank, pagerank or any other
      a statistic    density, reciprocity, clustering or any other of `knockon statistics`

    \b
    Example:
      knockon load call-reports/ --series us
      knockon trend us --figure cet1_ratio --plot cet1.png
    """
    with knockon.connect() as db:
        found = db.trend(series, figure)
    if output is Format.table:
        print(printable(found.headline), end="\n\n")
    emit(found.dates, output, out, found.dates.drop(columns="dataset"))
    if output is Format.table:
        _section("Largest movers", found.movers, top)
        for status, rows in found.turnover.groupby("status"):
            title = f"{status!s} reporting it" if status in ("started", "stopped") else str(status)
            _section(title.capitalize(), rows.drop(columns="status"), top)
    if plot:
        found.plot().savefig(plot)
        tell(f"Drew {plot}")


def _section(title: str, rows: "pd.DataFrame", most: int, *, by_cell: bool = False) -> None:
    if len(rows):
        count = f", {most:,} of {len(rows):,}" if len(rows) > most else ""
        shown = table(rows.head(most).dropna(axis=1, how="all"), by_cell=by_cell)
        print("", printable(f"{title}{count}:"), shown, sep="\n")


def _merged(changes: "pd.DataFrame") -> "pd.DataFrame":
    from knockon.api.diffing import merged

    return merged(changes).filter(["key", "name", "column", "before", "after", "change"])
