"""Read a shock table: `id`, and on each row either `loss` or `fraction`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from knockon.loaders.core import files
from knockon.loaders.core.grid import Dialect
from knockon.loaders.reading import PathLike
from knockon.loaders.rows import periods
from knockon.loaders.rows.columns import Tables
from knockon.schema import balance
from knockon.schema.errors import Problem, ValidationError, listed, warn_of
from knockon.schema.snapshots import remembered, rows_by_id
from knockon.schema.system import FinancialSystem, Floats
from knockon.schema.tables import Findings, RawTable, Table
from knockon.schema.vocabulary import COLUMNS


def read(
    source: PathLike | pd.DataFrame | Mapping[str, float], system: FinancialSystem, dialect: Dialect
) -> tuple[dict[str, float], dict[str, float]]:
    """Losses and fractions by id, checked against the system that they are to hit."""
    if isinstance(source, Mapping):
        return _read_mapping(source, system, dialect)
    findings = Findings()
    if isinstance(source, pd.DataFrame):
        if sound := _sound(source, system):
            return sound
        parts = [RawTable.of("shocks DataFrame", source)]
    else:
        file = Path(source).expanduser()
        parts = files.one_table(file, "shocks", COLUMNS["shocks"], dialect, findings)
    table = Table(_one_case(parts, system, findings), COLUMNS["shocks"], findings)
    if not findings.problems and (
        table.frame.empty or {"loss", "fraction"}.isdisjoint(table.frame)
    ):
        cause = "needs a loss or fraction column, and at least one row"
        findings.refuse(table.source or str(source), cause)
        findings.raise_problems()
    faulty = {problem.row for problem in findings.problems}
    frame = table.frame = table.frame.reindex(columns=list(COLUMNS["shocks"]))
    table.require_unique("id")
    table.flag(frame["id"].notna() & ~frame["id"].isin(system.ids), "id", "is not an institution")
    given = frame[["loss", "fraction"]].notna().sum(axis=1)
    table.flag(given == 2, "id", "has both a loss and a fraction; give one")
    if not faulty:
        table.flag(given == 0, "id", "has neither a loss nor a fraction")
    external = pd.Series(_external_assets(system), system.ids)
    outside = external.reindex(frame["id"]).to_numpy()
    excess = frame["loss"] > outside * (1 + balance.ROUNDING)
    for position in frame.index[excess]:
        cause = f"{frame['loss'][position]:g} exceeds its external assets of {outside[position]:g}"
        table.fault(position, "loss", cause)
    findings.raise_problems()
    warn_of(findings.notes)
    losses, fractions = (
        frame.set_index("id")[column].dropna().to_dict() for column in ("loss", "fraction")
    )
    return cast(dict[str, float], losses), cast(dict[str, float], fractions)


def _sound(
    frame: pd.DataFrame, system: FinancialSystem
) -> tuple[dict[str, float], dict[str, float]] | None:
    """A short cut for a table of just ids and numbers in which there is no fault to report."""
    names = frame.columns.tolist()
    if names not in (["id", "loss"], ["id", "fraction"]) or frame.empty or any(frame.index.names):
        return None
    ids, values, rows = frame["id"], frame[names[1]].to_numpy(), rows_by_id(system)
    if ids.dtype != "str" or values.dtype != np.float64:
        return None
    by_id = dict(zip(ids.to_numpy().tolist(), values.tolist(), strict=True))
    at = np.fromiter(map(rows.get, by_id, repeat(-1)), np.int64, len(by_id))
    if len(at) < len(values) or (at < 0).any():
        return None
    most = _external_assets(system)[at] if "loss" in names else 1
    if not ((values >= 0) & (values <= most) & np.isfinite(values)).all():
        return None
    return (by_id, {}) if "loss" in names else ({}, by_id)


@remembered
def _external_assets(system: FinancialSystem) -> Floats:
    return balance.derive(system).external_assets


def _one_case(
    parts: Sequence[RawTable], system: FinancialSystem, findings: Findings
) -> Sequence[RawTable]:
    """The rows of one scenario and period: the dataset's period, or else the latest."""
    tables: Tables = {"shocks": parts}
    periods.refuse_scenarios(tables, "Give a table that holds one")
    found = periods.find(tables, None)
    if len(held := periods.available(found)) > 1:
        own = system.provenance.as_of
        tables, date = periods.one_period(tables, found, own if own in held else None, Findings())
        findings.notes.append(
            f"{parts[0].source} has shocks for {listed(held)}. Took only those for {date}; for "
            "another period, give a table that holds it alone."
        )
    return tables["shocks"]


def _read_mapping(
    losses: Mapping[str, float], system: FinancialSystem, dialect: Dialect
) -> tuple[dict[str, float], dict[str, float]]:
    """A mapping has no rows, so a problem is placed by its key."""
    table = pd.DataFrame({"id": list(losses), "loss": list(losses.values())})
    try:
        return read(table, system, dialect)
    except ValidationError as error:
        places: dict[int | None, str]
        places = {row: f"shocks[{key}]" for row, key in enumerate(losses)}
        raise ValidationError(
            [Problem(places.get(p.row, "shocks"), None, None, p.cause) for p in error.problems]
        ) from None
