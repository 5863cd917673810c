"""Read the columns that knockon uses from GLEIF's files, without holding a large one whole."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from knockon.loaders.core import archives, files, limits
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect, Unreadable
from knockon.loaders.formats.gleif import records
from knockon.schema.cells import texts_of
from knockon.schema.errors import Problem
from knockon.schema.tables import Findings

ENTITIES = {
    "LEI": "lei",
    "Entity.LegalName": "name",
    "Entity.LegalAddress.Country": "country",
    "Entity.LegalJurisdiction": "jurisdiction",
    "Entity.EntityCategory": "category",
    "Entity.EntityStatus": "entity_status",
    "Entity.SuccessorEntity.SuccessorLEI": "successor",
    "Entity.SuccessorEntity.1.SuccessorLEI": "successor",
    "Registration.RegistrationStatus": "registration_status",
    "Registration.LastUpdateDate": "updated",
}
RELATIONSHIPS = {
    "Relationship.StartNode.NodeID": "lei",
    "Relationship.EndNode.NodeID": "parent",
    "Relationship.RelationshipType": "kind",
    "Relationship.RelationshipStatus": "status",
    "Registration.RegistrationStatus": "registration_status",
    "Registration.LastUpdateDate": "updated",
    "Extension.Deletion.DeletedAt": "deleted",
    "DeletedAt": "deleted",
}
_LEVEL_ONE = re.compile("entitylegal(name|addresscountry)")
_REQUIRED = ("lei", "parent", "kind")
# A smaller file goes through the general reader, which copes with any way of saving it.
STREAM_FROM = 16 * 2**20
_BLOCK = 4 * 2**20
_AGAIN = "use GLEIF's file as it was downloaded"


def _plain(text: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(text).lower())


def levels(every: Sequence[File]) -> tuple[list[File], list[File]]:
    """The files of entities, and those of relationships."""
    tops = [(file, _plain(files.peek(file)[:32_768])) for file in files.tables_among(every)]
    nested = [(file, records.level(file)) for file in every]
    entities = [file for file, top in tops if _LEVEL_ONE.search(top) and "lei" in top]
    relationships = [file for file, top in tops if "relationshipstartnodenodeid" in top]
    return (
        entities + [file for file, level in nested if level == 1],
        relationships + [file for file, level in nested if level == 2],
    )


def read(
    found: Sequence[File],
    columns: dict[str, str],
    dialect: Dialect,
    findings: Findings,
    only: Collection[str] | None = None,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows (or `only` some LEIs') with their `source` and `row`, and each file's count."""
    names = [*dict.fromkeys(columns.values()), "source"]
    kept = [pd.DataFrame(columns=names, dtype="str").assign(row=0)]
    counts: dict[str, int] = {}
    wanted = None if only is None else pa.array(list(only), pa.large_string())
    for file in {str(file): file for file in found}.values():
        for source, chunk in _chunks(file, columns, dialect, findings):
            counts[source] = counts.get(source, 0) + len(chunk)
            if wanted is not None:
                leis = pa.array(chunk["lei"].astype("str").str.strip().str.upper())
                inside = pa.compute.is_in(leis, wanted.cast(leis.type))
                chunk = chunk[np.asarray(inside)]
            if len(chunk):
                kept.append(_tidy(chunk, names[:-1]).assign(source=source))
    return pd.concat(kept, ignore_index=True), counts


def _tidy(chunk: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    frame = chunk.reindex(columns=list(names)).reset_index(drop=True)
    for name in names:
        blank = frame[name].isna().all()
        texts = frame[name].astype("str") if blank else texts_of(frame[name])
        frame[name] = texts if name == "name" else texts.str.upper()
    return frame.assign(row=chunk.index.to_numpy("int64"))


def _chunks(
    file: File, columns: dict[str, str], dialect: Dialect, findings: Findings
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Pieces of a file under knockon's names, indexed by row number."""
    size, suffix = archives.size_of(file), file.suffix.lower()
    # The general reader refuses a file that is over the limit.
    large = STREAM_FROM <= size <= limits.FILE_BYTES and suffix not in files.WORKBOOK
    if large or suffix in records.SUFFIXES:
        if suffix in records.SUFFIXES:
            pieces = records.chunks(file, columns, dialect.encoding)
        else:
            pieces = _streamed(file, columns, dialect, findings)
        try:
            yield from ((str(file), chunk) for chunk in pieces)
        except Unreadable as error:
            findings.refuse(str(file), f"{error.cause}; {_AGAIN}")
        except (pa.ArrowException, UnicodeError, OSError, *archives.DAMAGE) as error:
            findings.refuse(str(file), f"cannot be read ({str(error)[:200]}); {_AGAIN}")
        return
    tables = list((files.read(file, columns, dialect, findings) or {}).values())
    first = _plain(next(iter(columns)))
    for raw in [raw for raw in tables if first in map(_plain, raw.frame)] or tables[:1]:
        if chosen := _chosen(list(raw.frame), columns, raw.source, findings):
            frame = raw.frame[list(chosen)].set_axis(list(chosen.values()), axis=1)
            yield raw.source, frame.set_axis(raw.rows)


def _chosen(
    header: Sequence[Any], columns: dict[str, str], source: str, findings: Findings
) -> dict[str, str]:
    """The headers to read, with knockon's names for them. Empty if the header will not do."""
    known = {_plain(theirs): ours for theirs, ours in columns.items()}
    pairs = [(name, known[_plain(name)]) for name in header if _plain(name) in known]
    names = [ours for _, ours in pairs]
    faults = [
        (name, "appears twice in the header") for name, ours in pairs if names.count(ours) > 1
    ]
    faults += [
        (theirs, "is missing")
        for theirs, ours in columns.items()
        if ours in _REQUIRED and ours not in names
    ]
    findings.problems += [Problem(source, None, *fault) for fault in dict.fromkeys(faults)]
    return {} if faults else dict(pairs)


def _streamed(
    file: File, columns: dict[str, str], dialect: Dialect, findings: Findings
) -> Iterator[pd.DataFrame]:
    with file.open("rb") as stream:
        if file.suffix.lower() in files.PARQUET:
            book = pyarrow.parquet.ParquetFile(stream)
            chosen = _chosen(book.schema_arrow.names, columns, str(file), findings)
            batches, row = book.iter_batches(columns=list(chosen)), 1
        else:
            encoding = dialect.encoding or "utf-8"
            line = stream.readline(2**20).decode(encoding).removeprefix("\ufeff")
            separator = max(",;\t|", key=line.count)
            header = next(csv.reader(line.splitlines()[:1], delimiter=separator), [])
            chosen = _chosen(header, columns, str(file), findings)
            batches, row = _batches(stream, header, list(chosen), separator, encoding), 2
        for batch in batches if chosen else ():
            frame = batch.to_pandas().rename(columns=chosen)
            yield frame.set_axis(pd.RangeIndex(row, row + len(frame)))
            row += len(frame)


def _batches(
    stream: Any, header: list[str], chosen: list[str], separator: str, encoding: str
) -> Iterator[Any]:
    yield from pyarrow.csv.open_csv(
        stream,
        pyarrow.csv.ReadOptions(column_names=header, block_size=_BLOCK, encoding=encoding),
        pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            include_columns=chosen, column_types=dict.fromkeys(chosen, pa.string())
        ),
    )
