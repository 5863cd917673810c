"""The command line. Commands import the facade when they run, so that --help stays quick."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from knockon import InputError, KnockonError, __version__
from knockon.cli import (
    compare,
    data,
    db,
    demo,
    ensembles,
    history,
    models,
    network,
    output,
    policies,
    query,
    reconstruct,
    report,
    scores,
    serve,
    stress,
    studies,
)
from knockon.cli.flags import with_flags

app = typer.Typer(
    name="knockon",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    demo.demo,
    data.load,
    data.datasets,
    data.describe,
    history.amend,
    history.diff,
    history.trend,
    reconstruct.reconstruct,
    network.centrality,
    scores.statistics,
    models.models,
    stress.stress,
    stress.reverse_stress,
    stress.monte_carlo,
    compare.compare,
    policies.what_if,
    policies.rescue,
    stress.runs,
    history.rerun,
    scores.score,
    ensembles.whom_to_ask,
    scores.buffers,
    scores.rankings,
    query.query,
    report.report,
    serve.serve,
    studies.study,
    studies.generate,
    data.export,
    data.drop,
):
    app.command(cls=models.WithChoices)(with_flags(command))
app.add_typer(db.app, name="db")


def _version(asked: bool) -> None:
    if asked:
        print(f"knockon {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Network analysis for financial stability, on Neo4j. Start with `knockon demo`.

    A local database starts when it is first needed. To use your own, set NEO4J_URI,
    NEO4J_USERNAME and NEO4J_PASSWORD.
    """


def main() -> None:
    """Exit with 0 on success, 2 for bad input and 1 for any other failure."""
    # Collecting while pandas loads, and again at exit, would be a third of a short command.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = sys.stdout.encoding if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    logger = logging.getLogger("knockon")
    logger.setLevel(logging.INFO)
    logger.addHandler(output.Messages())
    # Leave through `finally` blocks, which drop projections and roll back.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="knockon")
    except KnockonError as error:
        output.tell(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        output.tell(f"Error: {error}")
        sys.exit(1)
