"""Make a revision of a stored dataset from files of corrections."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import TYPE_CHECKING

import pandas as pd

from knockon.api import revising
from knockon.loaders import corrections, reading
from knockon.loaders.rows import selecting
from knockon.schema import amending
from knockon.schema.errors import InputError, counted, listed, unknown, warn_of
from knockon.schema.load_options import AMEND_OPTIONS, ReadOptions
from knockon.schema.recoding import Recoding
from knockon.schema.tables import Findings
from knockon.store import pulling

if TYPE_CHECKING:
    from knockon.api.dataset import Dataset


@dataclass(frozen=True, eq=False, repr=False)
class Amendment:
    """A revision, and what its files did.

    Attributes:
        dataset: The revision.
        summary: For each file or sheet: its `rows`, how many `matched` a stored row and how many
            named an institution `by_lei`; the rows `changed`, `added` and `deleted`; and those
            `unmatched`, which were not used.
        unmatched: The `source` and `row` of each of those, and `why`.
        notes: What was assumed, left out or deleted along the way.
    """

    dataset: Dataset
    summary: pd.DataFrame
    unmatched: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        counts = self.summary[["changed", "added", "deleted", "unmatched"]].sum()
        said = ", ".join(f"{count:,} {name}" for name, count in counts.items())
        return f"<Amendment {self.dataset.name!r}: {said}>"


def amend(
    original: Dataset,
    source: corrections.Corrections,
    name: str,
    why: str | None,
    options: ReadOptions,
) -> Amendment:
    for key in set(options) - set(AMEND_OPTIONS):
        raise unknown("option", key, AMEND_OPTIONS)
    connection, steps = original._connection, (amending.amended, selecting.one_dataset)
    revising.check_new(connection, name)
    own, choices = reading.shared_out(options.get("settings") or {}, steps).values()
    seen = pulling.pull(connection, original.name)
    findings = Findings(recoding=Recoding(options.get("values") or {}))
    read = corrections.read(source, seen.system, options, choices, findings)
    found = amending.amended(seen.system, read.tables, findings, **own)
    skipped = _unmatched(found)
    if not found.summary[["changed", "added", "deleted"]].to_numpy().any():
        matched = counted(int(found.summary["matched"].sum()), "row")
        said = f"The files change nothing, so no revision was made: {matched} matched."
        raise InputError(" ".join((said, *skipped)))
    warn_of(skipped)
    notes, about = (*findings.notes, *skipped), found.system.provenance
    about = replace(
        about,
        sources=(*about.sources, *read.sources),
        warnings=tuple(dict.fromkeys((*about.warnings, *notes))),
    )
    why = why or f"amended with {listed(PurePath(each).name for each in found.summary['source'])}"
    revising.store(connection, seen.entry, replace(found.system, provenance=about), name, why)
    return Amendment(type(original)(connection, name), found.summary, found.unmatched, notes)


def _unmatched(found: amending.Amended) -> list[str]:
    notes = []
    for source, rows in found.unmatched.groupby("source", sort=False):
        first = rows.iloc[0]
        notes.append(
            f"{source}: {counted(len(rows), 'row')} not used, for want of a match. On row "
            f"{first['row']}, {first['why']}."
        )
        if "among the institutions" in first["why"]:
            notes[-1] += " To add such institutions, give --set unmatched=add."
    return notes
