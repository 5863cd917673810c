"""Many runs through the Monte Carlo runner, kept on disk so that a study can resume."""

from __future__ import annotations

import hashlib
import json
import logging
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from knockon.analytics import buffers
from knockon.schema.errors import InputError, counted
from knockon.studies.capital_buffers import runs
from knockon.studies.capital_buffers.parameters import Policy
from knockon.studies.capital_buffers.portrait import SECTION
from knockon.studies.capital_buffers.runs import Cell, Outcome
from knockon.studies.study import Context
from knockon.version import __version__

log = logging.getLogger(__name__)

CALIBRATION_RUNS = 5


def run_all(
    context: Context,
    work: Callable[[Cell, int], Outcome],
    cells: Sequence[Cell],
    count: int,
    label: str,
) -> list[list[Outcome]]:
    """The outcomes of `count` runs of each cell. Those in `context.progress` are not repeated."""
    tasks = [(cell, number) for number in range(count) for cell in cells]
    files = {task: context.progress / _name(*task) for task in tasks} if context.progress else {}
    done = {task: found for task, file in files.items() if (found := _read(file))}
    if done:
        log.warning("%s: took %s from %s.", label, counted(len(done), "run"), context.progress)
    if left := [task for task in tasks if task not in done]:
        if context.progress:
            # Find out now, not after the first long run, that nothing can be kept.
            _write(context.progress, None, {})
        for task, outcome in zip(left, context.runner.map(work, left, label), strict=True):
            done[task] = outcome
            if context.progress:
                _write(context.progress, files[task], outcome)
    return [[done[cell, number] for number in range(count)] for cell in cells]


def calibrations(context: Context, cells: Sequence[Cell], count: int) -> list[list[Outcome]]:
    """Scored runs without buffers, in each cell's world."""
    scored = [replace(cell, calibrating=True) for cell in cells]
    return run_all(context, runs.calibrate, scored, count, "Calibrating the buckets")


def under_policy(cell: Cell, policy: Policy, calibration: list[Outcome], spacing: float) -> Cell:
    """The cell with buckets at the quantiles of the scores in its calibration (table 2)."""
    if policy == "rwa":
        return cell
    sample = np.concatenate([outcome[policy] for outcome in calibration])
    return replace(cell, policy=policy, cutoffs=tuple(buffers.cutoffs(sample, spacing).tolist()))


def _name(cell: Cell, number: int) -> str:
    key = vars(cell) | {"parameters": cell.parameters.model_dump(), "version": __version__}
    # Files that lack some of a run's measures must not be taken for it.
    key["cross_section"] = SECTION
    digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()
    return f"{digest[:20]}-{number}.npz"


def _read(file: Path) -> Outcome | None:
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            return dict(arrays)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
        log.warning("Cannot read %s, so that run is repeated.", file)
        return None


def _write(folder: Path, file: Path | None, outcome: Outcome) -> None:
    """A file appears whole or not at all."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, "run.npz")
            np.savez(draft, allow_pickle=False, **outcome)
            if file:
                draft.replace(file)
    except OSError as error:
        raise InputError(f"Cannot keep progress in {folder}: {error.strerror or error}.") from error
