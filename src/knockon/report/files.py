"""Put a report in a file, whole, and never in the place of anything but an earlier report."""

from __future__ import annotations

import itertools
import os
import re
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from knockon.api.assessing import assess
from knockon.api.database import Database
from knockon.api.views import Views
from knockon.display.numbers import Unit
from knockon.report import facts, findings, page, workbook
from knockon.report.composing import compose
from knockon.report.document import MARK
from knockon.schema.advice import flag
from knockon.schema.errors import InputError, listed
from knockon.schema.options import OPTIONS, Options, checked

if TYPE_CHECKING:
    from knockon import Model

_WRITERS = {".html": page.write, ".htm": page.write, ".xlsx": workbook.write}


def write_report(
    db: Database,
    name: str,
    file: str | os.PathLike[str] | None = None,
    run: str | None = None,
    *,
    model: Model | str | None = None,
    **options: Unpack[Options],
) -> Path:
    """Write a report on a dataset and one of its runs, and return the file.

    Given a model or any option of `knockon.simulate`, it first runs and stores that scenario, and
    scores contagion in the same way but with no shock.

    Args:
        db: From `knockon.connect`.
        file: Ends in .html or .xlsx; by default NAME-report.html. An earlier report of that name
            is replaced, and any other file is refused.
        run: The id of a run; by default the latest, if there is one.
        model: For both of those; by default credit-funding.
    """
    path = default_file(name) if file is None else Path(file).expanduser()
    if given := checked({"model": model, **options}):
        if run is not None:
            raise InputError(
                "Give a stored run or a scenario, not both: leave out the run, or else "
                f"{listed(flag(OPTIONS[key]) for key in given)}."
            )
        _require_writable(path)
        run = assess(db.dataset(name), given)
    write(Views(db), name, path, run)
    return path


def write(views: Views, name: str, file: Path, run: str | None = None) -> None:
    _require_writable(file)
    views = Views(views.database)  # what the service has kept may miss a change made in Cypher
    document = compose(views.whole(name, lambda: facts.gather(views, name, run)))
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".knockon-", dir=file.parent) as folder:
            _WRITERS[file.suffix.lower()](document, Path(folder, file.name))
            Path(folder, file.name).replace(file)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror or error}.") from error


def write_findings(
    job: Mapping[str, Any], found: Mapping[str, Any], unit: Unit, file: Path
) -> None:
    """A report on an analysis, from its job's record and its findings."""
    _WRITERS[file.suffix](findings.compose(job, found, unit), file)


def default_file(name: str) -> Path:
    """NAME-report.html in the current folder, with a number if another kind of file has that."""
    stem = re.sub(r"\W+", "-", name)[:50].strip("-") or "dataset"
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    return next(filter(_free, (Path(f"{stem}-report{ending}.html") for ending in endings)))


def _require_writable(file: Path) -> None:
    if file.suffix.lower() not in _WRITERS:
        raise InputError(f"Cannot tell the format of {file}; end it in .html or .xlsx.")
    if not _free(file):
        raise InputError(f"{file} is in the way, and is not a report as knockon wrote it.")


def _free(file: Path) -> bool:
    if not os.path.lexists(file):
        return True
    try:
        if file.suffix.lower() == ".xlsx":
            # Saving in Excel changes this property, so a workbook with someone's notes is kept.
            with zipfile.ZipFile(file) as book:
                return f"lastModifiedBy>{MARK}<".encode() in book.read("docProps/core.xml")
        with file.open("rb") as stream:
            return f'name="generator" content="{MARK}"'.encode() in stream.read(500)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False
