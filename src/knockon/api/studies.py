"""The papers' studies and generators, by name."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from knockon.loaders.reading import PathLike
from knockon.schema.settings import checked, defaults
from knockon.schema.system import FinancialSystem, require_system
from knockon.schema.vocabulary import choose, whole_number
from knockon.simulation.runs.runner import Runner
from knockon.studies import verdicts
from knockon.studies.study import Context, Study
from knockon.version import __version__

log = logging.getLogger(__name__)

STUDIES = {
    "system-wide": "Farmer et al.: banks and funds under several constraints and channels",
    "npl": "Bottazzi, De Sanctis and Vanni: bad loans in a network of banks and firms",
    "risk-fund": "Bluhm and Krahnen: systemic risk, its shares, and a fund that bounds it",
    "optimising-banks": "Aldasoro, Delli Gatti and Faia: a network that banks choose",
    "capital-buffers": "Gurgone and Iori: buffer policies in an agent-based economy",
    "march-2023": "Jiang et al.: US banks' bond losses and runs, from their call reports",
}


def study(
    name: str,
    system: FinancialSystem | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    full: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: PathLike | None = None,
) -> Study:
    """Run a paper's experiments, and set its findings beside the results.

    Args:
        name: system-wide, npl, risk-fund, optimising-banks, capital-buffers or march-2023.
        system: Your own system to study, in place of the paper's.
        settings: Parameters of the study, which its page in the manual lists.
        full: Use the paper's grids and numbers of draws, in place of quicker ones.
        workers, scheduler: As for `monte_carlo`.
        progress: A folder in which a long study keeps finished runs, and resumes from them.
    """
    if system is not None:
        require_system(system)
    name, seed = choose("study", name, STUDIES), whole_number("seed", seed, least=0)
    run = function(name, "experiments", "run")
    arguments = checked(run, settings or {})
    folder = None if progress is None else Path(progress).expanduser()
    found: Study = run(Context(system, seed, full, Runner(workers, scheduler), folder), **arguments)
    parameters = {"study": name, "version": __version__, "seed": seed, "full": full}
    return replace(found, parameters=parameters | defaults(run) | arguments | {**found.parameters})


def generate(
    name: str, *, settings: Mapping[str, Any] | None = None, seed: int = 0
) -> FinancialSystem:
    """One of a study's systems, to store, query, score and stress like any other."""
    make = function(choose("study", name, STUDIES), "generator", "generate")
    system: FinancialSystem = make(
        whole_number("seed", seed, least=0), **checked(make, settings or {})
    )
    return system


def listing() -> pd.DataFrame:
    return pd.DataFrame(STUDIES.items(), columns=["name", "subject"])


def for_reading(findings: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The columns of a study's findings to show, and the count of its verdicts as a sentence."""
    return verdicts.shown(findings), verdicts.tally(findings)


def function(name: str, module: str, attribute: str) -> Callable[..., Any]:
    found: Callable[..., Any] = getattr(
        import_module(f"knockon.studies.{name.replace('-', '_')}.{module}"), attribute
    )
    return found
