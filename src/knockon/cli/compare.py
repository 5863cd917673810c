"""The command that runs one scenario under several models."""

from typing import Annotated

import typer

import knockon
from knockon.cli.flags import ShockOptions
from knockon.cli.options import Format, Name, Out, Output
from knockon.cli.output import emit, table, tell
from knockon.schema.errors import counted


def compare(
    name: Name,
    model: Annotated[list[str], typer.Option(metavar="M", help="A model; give two or more.")],
    options: ShockOptions,
    output: Output = Format.table,
    out: Out = None,
) -> None:
    """Run one scenario under several models, and show where they disagree.

    A setting goes to every model that has it; furfine.recovery=0.4 goes to that model alone.
    Nothing is stored.

    \b
    Example:
      knockon compare eu-demo --model furfine --model debtrank --price-fall sovereign-IT=0.15
    """
    with knockon.connect() as db:
        found = db.dataset(name).compare(model, **options)
    differing = found.disagreements
    emit(found.institutions, output, out, found.summary)
    if output is Format.table and len(differing):
        print(f"\n{table(differing)}")
    tell(f"The models disagree on the outcome of {counted(len(differing), 'institution')}.")
