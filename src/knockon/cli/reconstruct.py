"""The command that estimates what was not reported."""

from typing import Annotated, Any, Literal

import typer

import knockon
from knockon.cli.ensembles import Networks, Redrawing
from knockon.cli.options import Format, Name, Out, Output, Settings, pairs
from knockon.cli.output import emit, tell
from knockon.schema.errors import counted

Rows = Literal["links", "diagnostics"]


def reconstruct(
    name: Name,
    method: Annotated[str, typer.Option(metavar="M", help="The method.")] = "max-entropy",
    seed: Annotated[int, typer.Option(metavar="N", help="For the methods that draw.")] = 0,
    settings: Settings = None,
    rescale: Annotated[
        bool,
        typer.Option("--rescale", help="If the two sides' totals differ, scale the larger down."),
    ] = False,
    ensemble: Networks = None,
    rows: Annotated[Rows, typer.Option(help="With --ensemble: the table to give.")] = "links",
    *,
    redrawing: Redrawing,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Estimate interbank loans and holdings from totals.

    It needs the columns interbank_assets and interbank_liabilities, or holdings_CLASS. What is
    reported is kept, and an earlier reconstruction is replaced. The table shows the ten largest
    estimated loans. With --ensemble it gives each link's probability and interval.

    \b
    Examples:
      knockon reconstruct eu-demo --method fitness --set density=0.1 --seed 1
      knockon reconstruct eu-demo --method bayesian --ensemble 200 --out links.csv
    """
    given, drawn = pairs(settings, "--set"), redrawing.keywords(ensemble)
    recipe: dict[str, Any] = {"seed": seed, "settings": given, "rescale": rescale}
    if ensemble is None and (redrawing.is_tuned or rows != "links"):
        raise knockon.InputError(
            "--rows, --interval, --workers and --scheduler go with --ensemble."
        )
    with knockon.connect() as db:
        data = db.dataset(name)
        if ensemble is not None:
            # First, so that an ensemble that is refused leaves the stored network as it was.
            networks = knockon.ensemble(data.pull(), method, networks=ensemble, **recipe, **drawn)
            found = networks.links() if rows == "links" else networks.diagnostics()
        loans = data.reconstruct(method, **recipe)
    total = loans["amount"].sum()
    tell(f"Stored {counted(len(loans), 'estimated loan')}, {total:,.10g} in all.")
    if ensemble is None:
        emit(loans, output, out, loans.nlargest(10, "amount")[["lender", "borrower", "amount"]])
    else:
        emit(found, output, out, found.nlargest(10, "mean") if rows == "links" else None)
