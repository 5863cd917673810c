"""What a study is given, and what it gives back.

Each study is a package here with two modules. Their keyword-only parameters are the settings.

    experiments.run(context, *, setting=default, ...) -> Study
    generator.generate(seed, *, setting=default, ...) -> FinancialSystem
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon.display.tables import html
from knockon.schema.system import FinancialSystem
from knockon.simulation.runs.runner import Runner
from knockon.studies import verdicts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Context:
    """`system` is the user's, if the study is to run on that and not on its own.

    `full` asks for the paper's grids and draws in place of quicker ones. Finished parts of a long
    study may be kept in the folder `progress`, to resume from.
    """

    system: FinancialSystem | None = None
    seed: int = 0
    full: bool = False
    runner: Runner = field(default_factory=Runner)
    progress: Path | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The outcome of a study.

    Attributes:
        title: The paper and its subject.
        findings: A row for each `finding`: what the `paper` says, its figure or table as `source`,
            `ours`, the `verdict` (agrees, differs or cannot tell) and any `caveat` on it. `agrees`
            is the verdict as true, false or missing. A result that the paper lacks has no verdict.
        tables: DataFrames, by name.
        figures: Matplotlib figures, by name.
        notes: What was assumed.
        parameters: The settings and the seed, enough to repeat it.
    """

    title: str
    findings: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    figures: Mapping[str, Figure]
    notes: tuple[str, ...]
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables as CSV, the figures as PNG, and a page of them all; return the page."""
        from knockon.studies import saving

        return saving.save(self, Path(folder).expanduser())

    def _repr_html_(self) -> str:
        remarks = [*filter(None, [verdicts.tally(self.findings)]), *self.notes]
        return html(self.title, verdicts.shown(self.findings), remarks, most=len(self.findings))

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {', '.join([*self.tables, *self.figures])}>"
