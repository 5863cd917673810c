"""Commands that measure the network itself."""

from typing import Annotated

import typer

import knockon
from knockon.cli.flags import PartOptions
from knockon.cli.options import Format, Layers, Name, Out, Output
from knockon.cli.output import emit


def centrality(
    name: Name,
    options: PartOptions,
    layer: Layers = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help="One of those below; repeat for several. Default: all."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For communities and sampling.")] = 0,
    exact: Annotated[
        bool, typer.Option("--exact", help="Never sample shortest paths, however long it takes.")
    ] = False,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Rank institutions with GDS and store the scores.

    With --layer, the properties carry the layers' names, such as pagerank_loan. Those of a
    part end in _part.
    """
    with knockon.connect() as db:
        scores = db.dataset(name).centrality(
            layer, measures=measure, seed=seed, exact=exact, **options
        )
    first = scores.columns.drop(["id", "name"], errors="ignore")[0]
    scores = scores.sort_values(first, ascending=first == "community", kind="stable")
    detail = scores.filter(regex="^(in_|out_|weighted_|degree_)").columns
    emit(scores, output, out, scores if measure else scores.drop(columns=detail))
