"""The option --ensemble, the intervals that commands print with it, and whom to ask."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import knockon
from knockon.cli.flags import Scheduler, ShockOptions, Workers
from knockon.cli.options import Format, Name, Out, Output, lists_of
from knockon.cli.output import emit, table, tell

if TYPE_CHECKING:
    import pandas as pd

Networks = Annotated[
    int | None,
    typer.Option(
        "--ensemble", metavar="N", help="Redraw the reconstruction N times, and use them all."
    ),
]
Interval = Annotated[
    float,
    typer.Option(metavar="P", help="With --ensemble: the share of networks from low to high."),
]
Pooled = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B,...",
        help="With --ensemble: values of method, density or another setting, to draw with in turn.",
    ),
]


@dataclass(frozen=True)
class Redrawing:
    """The flags that go with --ensemble."""

    interval: Interval = 0.9
    pool: Pooled = None
    workers: Workers = None
    scheduler: Scheduler = None

    @property
    def is_tuned(self) -> bool:
        return bool(self.interval != Redrawing.interval or self.workers or self.scheduler)

    def keywords(self, networks: int | None) -> dict[str, Any]:
        return vars(self) | {"pool": pool_of(self.pool, networks)}


def pool_of(texts: list[str] | None, networks: int | None) -> dict[str, list[Any]]:
    if texts and networks is None:
        raise knockon.InputError("--pool goes with --ensemble.")
    return lists_of(texts, "--pool")


def whom_to_ask(
    name: Name,
    options: ShockOptions,
    about: Annotated[
        str,
        typer.Option(
            metavar="RESULT", help="contagion_loss, loss, defaults, capital_shortfall or a score."
        ),
    ] = "contagion_loss",
    of: Annotated[
        str | None, typer.Option(metavar="ID", help="One institution's result, not the system's.")
    ] = None,
    ensemble: Annotated[int, typer.Option(metavar="N", help="The networks to draw.")] = 200,
    *,
    redrawing: Redrawing,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Rank whose true exposures would narrow an interval most.

    It redraws the stored reconstruction, and stores nothing. The table shows the first twenty.

    \b
    Examples:
      knockon whom-to-ask eu-demo --model debtrank --group country=IT:0.02
      knockon whom-to-ask eu-demo --about debtrank --of R0MUWSFPU8MPRO8K5P83
    """
    drawn = redrawing.keywords(ensemble)
    with knockon.connect() as db:
        rows = db.dataset(name).ensemble(ensemble, **drawn).whom_to_ask(about, of=of, **options)
    emit(rows, output, out, rows.head(20))
    tell("narrowing is the share of the interval's width that an answer is expected to remove.")


def show_losses(result: "knockon.Intervals", output: Format, out: Path | None) -> None:
    rows = result.institutions.assign(run_id=result.id)
    view = rows.sort_values(["default_frequency", "loss_mean"], ascending=False)
    shown = [
        "id",
        "name",
        "default_frequency",
        "breach_frequency",
        "loss_mean",
        "loss_low",
        "loss_high",
    ]
    emit(rows, output, out, view.filter(shown))
    count, share = len(result.networks), result.parameters["interval"]
    tell(f"Run {result.id}: {count:,} networks, {share * 100:g}% of them from low to high.")
    tell(table(result.summary, by_cell=True))


def show_scores(rows: "pd.DataFrame", output: Format, out: Path | None) -> None:
    rows = rows.sort_values("rank", kind="stable")
    shown = ["id", "name", "score", "low", "high", "rank", "best_rank", "worst_rank"]
    emit(rows, output, out, rows.filter([*shown, "choice_share"]))
    main = rows.filter(regex="_mean$").columns[0].removesuffix("_mean")
    tell(f"The score is the mean. The nodes have {main}_mean, {main}_low and {main}_high.")
