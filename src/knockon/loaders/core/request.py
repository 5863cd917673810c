"""What every reader is given, and what it gives back."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect
from knockon.schema.system import Provenance
from knockon.schema.tables import RawTable


@dataclass(frozen=True)
class Request:
    """`paths` are as given. `files` is every file at or under them, with archives opened.

    `as_of` picks a period. `rates` holds the price of one unit of each other currency in
    `currency`, from the user's fx table. `register` is GLEIF's files, if they were given too.
    `columns` and `direction` are the user's --map and --direction, and `skip` the files that an
    option names. `objects` is a source that is not files: DataFrames, a graph or a system.
    """

    paths: Sequence[Path]
    files: Sequence[File]
    dialect: Dialect = field(default_factory=Dialect)
    as_of: dt.date | None = None
    currency: str | None = None
    rates: Mapping[str, float] = field(default_factory=dict)
    register: Sequence[File] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    direction: str | None = None
    skip: Sequence[Path] = ()
    objects: object = None


@dataclass(frozen=True)
class Input:
    """Native tables, not yet validated. A name with no parts stands for an unreadable file.

    `absorbed` are the subsidiaries that have no row, because a parent stands in for them.
    """

    tables: Mapping[str, Sequence[RawTable]]
    provenance: Provenance
    absorbed: Sequence[str] = ()


def built_table(source: str, frame: pd.DataFrame) -> RawTable:
    """A table that a reader put together, without the columns for which it found no value."""
    return RawTable.of(source, frame.dropna(axis=1, how="all"), first_row=1)


def built_tables(format: str, frames: Mapping[str, pd.DataFrame]) -> dict[str, list[RawTable]]:
    """Those of a reader's native tables that have rows."""
    filled = {name: frame for name, frame in frames.items() if len(frame)}
    return {name: [built_table(f"the {format} {name}", frame)] for name, frame in filled.items()}
