"""Commands that run contagion models."""

import json
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import knockon
from knockon.cli.ensembles import Networks, Pooled, Redrawing, pool_of, show_losses
from knockon.cli.flags import Scheduler, ShockOptions, Workers
from knockon.cli.options import Format, Name, Out, Output, lists_of
from knockon.cli.output import emit, tell

if TYPE_CHECKING:
    import pandas as pd


Rows = Literal["summary", "draws", "institutions"]
StressRows = Literal["institutions", "totals", "waterfall"]
_RATIOS = ("cet1_ratio", "cet1_ratio_before", "cet1_ratio_after")
_TOTALS = (
    *("by", "group", "institutions", "defaults", "loss", "cet1_ratio_before", "cet1_ratio_after"),
    *("depletion_bp", "in_buffers", "below_minimum", "insolvent", "capital_shortfall"),
)


def stress(
    name: Name,
    options: ShockOptions,
    rows: Annotated[
        StressRows, typer.Option(help="The table to give. Totals are by country and type.")
    ] = "institutions",
    ensemble: Networks = None,
    *,
    redrawing: Redrawing,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Run a contagion model, and store who breaches or defaults, and why.

    The default model is eisenberg-noe.

    \b
    Examples:
      knockon stress eu-demo --price-fall sovereign-IT=0.15 --fails-at minimum --rows totals
      knockon stress eu-demo --model debtrank --group country=IT:0.02
      knockon stress eu-demo --model furfine --fail R0MUWSFPU8MPRO8K5P83 --set recovery=0.4
    """
    if ensemble is None and redrawing.is_tuned:
        raise knockon.InputError("--interval, --workers and --scheduler go with --ensemble.")
    if ensemble is not None and rows != "institutions":
        raise knockon.InputError("--rows is for one run; --ensemble prints its own totals.")
    drawn = redrawing.keywords(ensemble)
    with knockon.connect() as db:
        if ensemble is not None:
            show_losses(db.dataset(name).ensemble(ensemble, **drawn).stress(**options), output, out)
            return
        result = db.dataset(name).stress(**options)
    if rows == "institutions":
        every = result.institutions.assign(run_id=result.id)
        emit(every, output, out, worst_first(result), shares=_RATIOS)
    elif rows == "totals":
        view = result.totals.filter(_TOTALS).dropna(axis=1, how="all")
        emit(result.totals, output, out, view, shares=_RATIOS)
    else:
        emit(result.waterfall(), output, out, shares=_RATIOS)
    tell(f"Run {result.id}: {result.headline}")


def worst_first(result: "knockon.Result") -> "pd.DataFrame":
    """Defaults in order, then by CET1 ratio or else by loss; with the columns that matter most."""
    rows = result.institutions
    shown = ["id", "name", "defaulted", "default_round", "default_cause", "loss"]
    if "cet1_ratio_after" in rows and rows["cet1_ratio_after"].notna().any():
        shown += ["cet1_ratio_before", "cet1_ratio_after", "capital_status", "capital_shortfall"]
        rows = rows.assign(order=rows["cet1_ratio_after"] - rows["minimum_ratio"])
    else:
        shown += ["equity_after", "capital_status"]
        rows = rows.assign(order=-rows["loss"])
    return rows.sort_values(["default_round", "order"]).filter(shown)


def monte_carlo(
    name: Name,
    options: ShockOptions,
    draws: Annotated[int, typer.Option(metavar="N", help="Random shocks for each case.")] = 1000,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="Values to try for a model parameter, fraction, volatility, correlation or fail.",
        ),
    ] = None,
    level: Annotated[
        float, typer.Option(metavar="P", help="Of value at risk and expected shortfall.")
    ] = 0.99,
    rows: Annotated[Rows, typer.Option(help="The table to give.")] = "summary",
    ensemble: Networks = None,
    pool: Pooled = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Stress over random shocks and grids of parameters.

    \b
    Example:
      knockon monte-carlo eu-demo --model furfine --volatility 0.02 --correlation 0.5 \\
          --draws 10000 --grid recovery=0,0.4,0.8
    """
    pooled = pool_of(pool, ensemble)
    with knockon.connect() as db:
        data = db.dataset(name)
        given: dict[str, Any] = {"draws": draws, "grid": lists_of(grid, "--grid"), "level": level}
        if ensemble is None:
            result = data.monte_carlo(workers=workers, scheduler=scheduler, **given | options)
        else:
            networks = data.ensemble(ensemble, pool=pooled, workers=workers, scheduler=scheduler)
            result = networks.monte_carlo(**given | options)
    table = getattr(result, rows)
    if rows == "institutions":
        emit(table, output, out, table.sort_values("default_probability", ascending=False))
    else:
        emit(table, output, out, by_cell=rows == "summary")
    tell(f"Run {result.id}: {len(result.draws):,} draws, with tails at the {level:g} level.")


def reverse_stress(
    name: Name,
    options: ShockOptions,
    threshold: Annotated[
        float, typer.Option(metavar="F", help="The share of banks that makes an event systemic.")
    ] = 0.05,
    most: Annotated[float, typer.Option(metavar="X", help="The largest multiple to try.")] = 10.0,
    event: Annotated[
        str,
        typer.Option(
            metavar="default|minimum|buffers",
            help="What counts: default, falling below the minimum, or entering the buffers.",
        ),
    ] = "default",
    count: Annotated[
        int | None, typer.Option(metavar="N", help="A number of banks, in place of --threshold.")
    ] = None,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Find the smallest multiple of a scenario that is systemic.

    \b
    Examples:
      knockon reverse-stress eu-demo --model furfine --group country=IT:0.02
      knockon reverse-stress eu-demo --price-fall government=0.01 --event minimum --count 5
    """
    with knockon.connect() as db:
        found = db.dataset(name).reverse_stress(
            threshold=threshold, most=most, event=event, count=count, **options
        )
    emit(found.trials, output, out)
    tell(f"Note: {found.notes[0]}")
    if found.multiple is not None:
        tell(f"The event comes at {found.multiple:.4g} times the scenario.")
    tell(f"Run {found.result.id}: {found.result.headline}")


def runs(name: Name, output: Output = Format.table, out: Out = None) -> None:
    """List a dataset's stress runs, with their parameters."""
    with knockon.connect() as db:
        rows = db.dataset(name).runs()
    view = rows.drop(columns=["created", "rounds"])
    emit(rows, output, out, view.assign(parameters=[_brief(text) for text in view["parameters"]]))


def _brief(parameters: str) -> str:
    settings = json.loads(parameters)
    settings |= settings.pop("shock") | settings.pop("where")
    del settings["max_rounds"]
    for key, value in settings.items():
        if isinstance(value, dict | list):
            few = key != "grid" and len(value) <= 3
            parts = map("{0[0]}:{0[1]}".format, value.items()) if isinstance(value, dict) else value
            settings[key] = ",".join(parts) if few else f"({len(value):,} given)"
    return " ".join(f"{key}={value}" for key, value in settings.items())
