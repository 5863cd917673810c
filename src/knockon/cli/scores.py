"""Commands that score systemic importance, and use the scores."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import knockon
from knockon.cli.ensembles import Networks, Redrawing, show_scores
from knockon.cli.flags import PartOptions, ShockOptions
from knockon.cli.options import Format, Layers, Name, Out, Output, Settings, pairs
from knockon.cli.output import emit, table, tell

if TYPE_CHECKING:
    import pandas as pd

COMPONENTS_SHOWN = 6


def score(
    name: Name,
    method: Annotated[str, typer.Option(metavar="M", help="The score.")],
    options: ShockOptions,
    denominators: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="For gsib: a table of them, or fed-2023 or fed-2024."),
    ] = None,
    ensemble: Networks = None,
    *,
    redrawing: Redrawing,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Score systemic importance and store the scores.

    \b
    Examples:
      knockon score eu-demo --method debtrank
      knockon score eu-demo --method shapley --volatility 0.03 --correlation 0.5
    """
    if ensemble is None and redrawing.interval != Redrawing.interval:
        raise knockon.InputError("--interval goes with --ensemble.")
    drawn = redrawing.keywords(ensemble)
    given: dict[str, Any] = options | {"denominators": denominators}
    with knockon.connect() as db:
        data = db.dataset(name)
        if ensemble is not None:
            show_scores(data.ensemble(ensemble, **drawn).score(method, **given), output, out)
            return
        rows = data.score(method, workers=redrawing.workers, scheduler=redrawing.scheduler, **given)
    rows = rows.sort_values("rank", kind="stable")
    main, *components = rows.columns[rows.columns.get_loc("rank") + 1 :]  # type: ignore[operator]
    family = (
        main.removesuffix("_debtrank") if main.endswith("_debtrank") else main.partition("_")[0]
    )
    view = rows.drop(columns=[main, *components[COMPONENTS_SHOWN:]])
    if main == "contagion_index":
        view = contagion_table(rows)
    else:
        view = view.rename(columns=lambda column: column.removeprefix(f"{family}_"))
    emit(rows, output, out, view)
    tell(f"The score is on the nodes as {main}, beside its components.")


def contagion_table(rows: "pd.DataFrame") -> "pd.DataFrame":
    """Both indices, the first followed by its channels."""
    channels = rows.filter(regex="^contagion_index_(?!layer_)").columns
    counts = ["defaults_caused", "times_defaulted", "amplification"]
    shown = ["id", "name", "rank", "contagion_index", *channels, "vulnerability_index", *counts]
    return rows.filter(shown).rename(
        columns=lambda name: name.replace("contagion_index_", "by_").removesuffix("_index")
    )


def buffers(
    name: Name,
    score: Annotated[
        str, typer.Option(metavar="PROPERTY", help="A stored score, such as debtrank, or a column.")
    ],
    settings: Settings = None,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Set capital buffers from a score, for `stress --buffers`.

    A bank's buffer is its bucket's rate times its rwa. `knockon models buffers` has the settings.
    """
    with knockon.connect() as db:
        rows = db.dataset(name).buffers(score, pairs(settings, "--set"))
    rows = rows.sort_values(score, ascending=False, kind="stable")
    view = rows.drop(columns=["buffer_score_name"]).dropna(axis=1, how="all")
    emit(rows, output, out, view, shares=("buffer_rate", "buffer_raises_requirement"))
    if rows["buffer_amount"].count():
        tell(f"The buffers come to {rows['buffer_amount'].sum():,.6g}.")


def rankings(
    name: Name,
    score: Annotated[
        list[str] | None,
        typer.Option(metavar="PROPERTY", help="A score or column; repeat. Default: main scores."),
    ] = None,
    correlations: Annotated[
        bool, typer.Option("--correlations", help="Give only the rank correlations.")
    ] = False,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Compare how the stored scores rank the institutions."""
    with knockon.connect() as db:
        ranks, agreement = db.dataset(name).rankings(score)
    pairwise = agreement.rename_axis("spearman").reset_index()
    if correlations:
        emit(pairwise, output, out)
        return
    order = ranks[agreement.columns].mean(axis=1).sort_values(kind="stable").index
    emit(ranks.loc[order], output, out)
    if output is Format.table and len(agreement) > 1:
        print(f"\n{table(pairwise)}")


def statistics(
    name: Name,
    options: PartOptions,
    layer: Layers = None,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Describe the network: density, paths, clustering and its core.

    The nodes get `core`, which `knockon query core` lists.
    """
    with knockon.connect() as db:
        rows = db.dataset(name).statistics(layer, **options)
    view = rows.astype(object).set_index("layer").T.rename_axis("statistic").reset_index()
    emit(rows, output, out, view, by_cell=True)
