"""Read any table file into raw tables, whatever its format."""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from knockon.loaders.core import archives, delimited, limits, workbooks
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect, Grid, Unreadable
from knockon.schema.cells import DTYPES
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import folded

TEXT = (".csv", ".tsv", ".txt", ".dat", ".edgelist")
PARQUET = (".parquet", ".pq")
WORKBOOK = (".xlsx", ".xlsm")
SUFFIXES = (*TEXT, *PARQUET, *WORKBOOK)
# Files that are no table, with what to tell someone who gives one that no reader recognises.
DOCUMENTS = {
    ".json": 'is not FIRE data ({"data": {"loan": [...]}}), a node-link graph or a GLEIF file. '
    "Save a table as CSV. If it is meant to be FIRE, --format fire says what is wrong with it",
    **dict.fromkeys(
        (".xml", ".xbrl"),
        "is XML, but not GraphML, GEXF or a GLEIF file. Give COREP as xBRL-CSV packages, and "
        "AnaCredit and call reports as tables",
    ),
}


def in_folder(folder: Path) -> list[Path]:
    """The table files in a folder, less hidden ones and Excel's lock files."""
    return sorted(
        file
        for file in folder.iterdir()
        if file.is_file()
        and file.suffix.lower() in SUFFIXES
        and not file.name.startswith((".", "~$"))
    )


def tables_among(found: Iterable[File]) -> list[File]:
    return [file for file in found if file.suffix.lower() in SUFFIXES]


def is_among(file: File, paths: Iterable[Path]) -> bool:
    return isinstance(file, Path) and any(map(file.samefile, paths))


def peek(file: File) -> str:
    """Enough text to hold a table's header, in any format. Empty if the file cannot be read.

    Every reader asks, so a large file must not be parsed.
    """
    if file.suffix.lower() not in (*PARQUET, *WORKBOOK):
        return archives.head(file)
    try:
        with file.open("rb") as stream:
            if file.suffix.lower() in PARQUET:
                return " ".join(pq.read_schema(stream).names)
            book = zipfile.Path(zipfile.ZipFile(stream))
            parts = (book / "xl/sharedStrings.xml", book / "xl/worksheets/sheet1.xml")
            return "".join(archives.head(part) for part in parts if part.exists())
    except (*archives.DAMAGE, OSError, RuntimeError, pa.ArrowException):
        return ""


def check_size(file: File, most: int | None = None) -> None:
    most = most or limits.FILE_BYTES
    if (size := archives.size_of(file)) > most:
        raise Unreadable(f"is {limits.size(size)}, over the limit of {limits.size(most)}; split it")


def read(
    file: File, headers: Collection[str], dialect: Dialect, findings: Findings
) -> dict[str, RawTable] | None:
    """The file's tables, by sheet name or under the file's stem; None if it cannot be read.

    `headers` are column names by which to tell the header from titles above it.
    """
    suffix = file.suffix.lower()
    try:
        check_size(file)
        if suffix in PARQUET:
            tables = {file.stem: _parquet(file)}
        elif suffix in WORKBOOK:
            tables = workbooks.read(file, headers, findings)
        elif suffix in TEXT:
            tables = {file.stem: delimited.read(file, headers, dialect.encoding, findings)}
        elif suffix in DOCUMENTS:
            raise Unreadable(DOCUMENTS[suffix] if archives.head(file).strip() else "is empty")
        else:
            raise Unreadable("is not a CSV, Parquet or xlsx file; save it as one of those")
    except Unreadable as error:
        findings.refuse(str(file), error.cause, row=error.row)
        return None
    except archives.DAMAGE as error:
        findings.refuse(str(file), f"is damaged ({error})")
        return None
    except OSError as error:
        findings.refuse(str(file), error.strerror or str(error))
        return None
    return {name: replace(table, mark=dialect.mark) for name, table in tables.items()}


def one_table(
    file: File, title: str, headers: Collection[str], dialect: Dialect, findings: Findings
) -> list[RawTable]:
    """The file's only table, or else the sheet with this title. Empty if it cannot be read."""
    sheets = read(file, headers, dialect, findings) or {}
    parts = [raw for name, raw in sheets.items() if folded(name) == title] or [*sheets.values()]
    if len(parts) > 1:
        findings.refuse(str(file), f"has several sheets; call the one to use {title!r}")
        findings.raise_problems()
    return parts


def grids(file: File, dialect: Dialect, titles: Collection[str]) -> dict[str, Grid]:
    """The plain cells of some of the tables that `read` has found."""
    if file.suffix.lower() in WORKBOOK:
        found = workbooks.cells(file, titles)
    elif file.suffix.lower() in TEXT:
        found = {file.stem: delimited.cells(file, dialect.encoding)}
    else:
        found = {file.stem: grid_of(_parquet(file, index=True))}
    return {title: replace(grid, mark=dialect.mark) for title, grid in found.items()}


def grid_of(raw: RawTable) -> Grid:
    """A typed table's header and cells. What is missing is not a blank, which would mean zero."""
    cells = raw.frame.astype(object).where(raw.frame.notna(), "NaN").to_numpy().tolist()
    return Grid(raw.source, [list(raw.frame.columns), *cells], text=False)


def fingerprints(files: Iterable[File]) -> tuple[str, ...]:
    """Each file's name and hash, for a dataset's sources."""
    described = []
    for file in files:
        with file.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256")  # type: ignore[call-overload]
        described.append(f"{file.name} (sha256 {digest.hexdigest()})")
    return tuple(described)


def _parquet(file: File, index: bool = False) -> RawTable:
    # By default, whole numbers with gaps would turn into floats, and dates into objects.
    exact = {pa.date32(): DTYPES["date"], pa.bool_(): pd.BooleanDtype()}
    exact |= dict.fromkeys((pa.int8(), pa.int16(), pa.int32(), pa.int64()), pd.Int64Dtype())
    try:
        with file.open("rb") as stream:
            frame = pq.read_table(stream).to_pandas(types_mapper=exact.get)
    except pa.ArrowException as error:
        raise Unreadable(f"is not a readable Parquet file ({error})") from error
    if index and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.rename_axis(frame.index.name or "index")
    return RawTable.of(str(file), frame, first_row=1)
