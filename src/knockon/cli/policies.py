"""Commands that try a policy against a scenario."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import knockon
from knockon.cli.flags import ShockOptions
from knockon.cli.options import Format, Name, Out, Output, Plot
from knockon.cli.output import emit, table, tell

if TYPE_CHECKING:
    import pandas as pd

# How many of those that gain the most, and lose the most, follow the summary.
_MOVERS = 10


Compared = Literal["summary", "institutions", "money"]
Rescued = Literal["injections", "curve"]
Goal = Literal["unpaid", "defaults", "breaches"]


def what_if(
    name: Name,
    change: Annotated[
        list[Path],
        typer.Option(metavar="FILE.toml", help="A [[change]] table for each change, in order."),
    ],
    options: ShockOptions,
    new: Annotated[
        str | None,
        typer.Option("--as", metavar="NEW", help="Keep the changed system as a revision."),
    ] = None,
    rows: Annotated[
        Compared | None, typer.Option(help="One table, in full. Files get the summary by default.")
    ] = None,
    plot: Plot = None,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Run a scenario without and with a policy, side by side.

    \b
    Example, with kind = "cap-exposures" and share = 0.1 under [[change]] in cap.toml:
      knockon what-if eu-demo --change cap.toml --model furfine --group country=IT:0.06
    """
    with knockon.connect() as db:
        found = db.dataset(name).what_if(change, save_as=new, **options)
    who, money = found.institutions, found.money
    columns = "^(id|name|gain|capital_received)$|^(defaulted|loss)_"
    ranked = who.sort_values("gain", ascending=False, kind="stable").filter(regex=columns)
    paid = money.fillna({"from": "(outside)", "to": "(outside)"})
    if rows == "institutions":
        emit(who, output, out, ranked)
    elif rows == "money":
        emit(money, output, out, paid)
    else:
        emit(found.summary, output, out, _shown(found.summary))
    if rows is None and output is Format.table:
        flipped = ranked["defaulted_baseline"].fillna(False) != ranked["defaulted_changed"]
        moved = ranked[(ranked["gain"] != 0) | (ranked["capital_received"] > 0) | flipped]
        ends = moved.iloc[[n for n in range(len(moved)) if min(n, len(moved) - 1 - n) < _MOVERS]]
        by_kind = money.groupby(["change", "kind", "what"], as_index=False)[["amount"]].sum()
        for part in (ends, paid if len(paid) <= 2 * _MOVERS else by_kind):
            if len(part):
                print(f"\n{table(part)}")
        if len(ends) < len(moved) or len(paid) > 2 * _MOVERS:
            tell("--rows institutions and --rows money give those tables in full.")
    _save(found, plot)
    tell(found.headline)
    if new:
        tell(
            f"Saved the changed system as {new}. A shock to {new} itself is measured on its own "
            "assets, with any cash that the changes brought."
        )


def rescue(
    name: Name,
    options: ShockOptions,
    budget: Annotated[
        float | None,
        typer.Option(metavar="X", help="The most to spend. With none, the goal is met in full."),
    ] = None,
    goal: Annotated[
        Goal, typer.Option(help="The harm to remove: unpaid debt, defaults or capital breaches.")
    ] = "unpaid",
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Then give the best found, and its gap.")
    ] = 60.0,
    rows: Annotated[
        Rescued, typer.Option(help="The table to give: who gets what, or harm by budget.")
    ] = "injections",
    plot: Plot = None,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Find the cheapest rescue: who should get how much.

    It is exact under eisenberg-noe, the default model, and a search under others.

    \b
    Example:
      knockon rescue eu-demo --fraction 0.05 --goal defaults --budget 20000 --plot curve.png
    """
    with knockon.connect() as db:
        data = db.dataset(name)
        with _solver_silenced():
            found = data.rescue(budget=budget, goal=goal, time_limit=time_limit, **options)
            shown = getattr(found, rows)
            _save(found, plot)
    emit(shown, output, out)
    tell(found.headline)


def _shown(summary: "pd.DataFrame") -> "pd.DataFrame":
    """Its rows are counts, amounts and ratios, so each cell is worded on its own."""
    from knockon.display.tables import plain

    def cell(figure: str, value: float) -> str:
        return f"{value:.2%}" if "_ratio_" in figure else plain(value)

    view = summary[["figure"]].copy()
    for side in summary.columns[1:]:
        cells = list(map(cell, summary["figure"], summary[side]))
        view[side] = [each.rjust(max(map(len, [side, *cells]))) for each in cells]
    return view


@contextmanager
def _solver_silenced() -> Iterator[None]:
    """HiGHS can print a line of its own from C, which would spoil csv and json."""
    kept, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 1)
    try:
        yield
    finally:
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(sink)


def _save(found: "knockon.WhatIf | knockon.Rescue", path: Path | None) -> None:
    if path:
        from matplotlib.figure import Figure

        figure = Figure((7, 4), dpi=130, layout="constrained")
        found.plot(figure.subplots())
        figure.savefig(path)
        tell(f"Saved the figure to {path}")
