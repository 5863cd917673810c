"""Read a yield curve before and after a shock: `years`, `yield_before` and `yield_after`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from knockon.loaders.core import files
from knockon.loaders.core.grid import Dialect
from knockon.schema.errors import InputError, warn_of
from knockon.schema.tables import Findings, RawTable, Table
from knockon.schema.vocabulary import CURVE


def read(
    source: Path | pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]], dialect: Dialect
) -> dict[str, tuple[float, ...]]:
    """Each column, in order of years. `source` is a file, or the columns or the rows themselves."""
    findings = Findings()
    if isinstance(source, Path):
        parts = list((files.read(source, CURVE, dialect, findings) or {}).values())
        if len(parts) > 1:
            raise InputError(f"{source} has several sheets. Give a file that holds one curve.")
    else:
        try:
            parts = [RawTable.of("the curve", pd.DataFrame(source), first_row=1)]
        except ValueError as error:
            raise InputError("The curve's columns must be lists of one length.") from error
    table = Table(parts, CURVE, findings)
    table.require_unique("years")
    if table.frame.empty and not findings.problems:
        findings.refuse(table.source, "needs at least one row")
    findings.raise_problems()
    warn_of(findings.notes)
    frame = table.frame.sort_values("years")
    return {name: tuple(frame[name].tolist()) for name in CURVE}
