"""The one way in: recognise a source, read it and validate it."""

from __future__ import annotations

import datetime as dt
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from knockon.loaders import beside
from knockon.loaders.core import archives, files, rates
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect
from knockon.loaders.core.request import Input, Request
from knockon.loaders.declared import READERS, Reader
from knockon.loaders.formats import native
from knockon.loaders.formats.native.layout import Layout
from knockon.loaders.rows import copies, keeping, selecting
from knockon.loaders.rows.columns import Tables
from knockon.schema import connections, progress, validation
from knockon.schema.consolidation import consolidated
from knockon.schema.dates import reporting_date
from knockon.schema.errors import InputError, listed, unknown, warn_of
from knockon.schema.load_options import ReadOptions as ReadOptions
from knockon.schema.parameters import recorded
from knockon.schema.recoding import Recoding
from knockon.schema.settings import checked, keywords
from knockon.schema.system import FinancialSystem, Provenance
from knockon.schema.tables import Findings
from knockon.schema.vocabulary import choose

if TYPE_CHECKING:
    import networkx as nx

log = logging.getLogger(__name__)

PathLike: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = (
    "PathLike | Sequence[PathLike] | Mapping[str, pd.DataFrame] | nx.Graph[Any] | FinancialSystem"
)


def read(source: Source, **options: Unpack[ReadOptions]) -> FinancialSystem:
    """Read and validate a financial system, without a database.

    Args:
        source: A folder, a file, a zip archive, or a list of them; a dict of DataFrames by table
            name; a directed NetworkX graph; or a FinancialSystem.
        options: Those of `knockon load`, named as in `knockon.schema.load_options.ReadOptions`.
            Its repeated flags are dicts: columns={"lender": "bank_from"} for --map,
            values={"type": {"Fund": "investment_fund"}}, keep={"scenario": "adverse"} and
            settings={"negative": "drop"}. `fx` may be a dict of rates.

    Raises:
        ValidationError: With every problem found, by file, row and column.
    """
    progress.report("Reading and checking")
    load = _opened(source, options)
    request, findings, found = load.request, load.findings, load.found
    tables, date = _one_dataset(load, options, saved=isinstance(source, FinancialSystem))
    if request.rates and (not load.reader.returns or "fx" not in found.tables):
        tables = {**tables, "fx": [*tables.get("fx", ()), rates.table(request.rates)]}
    stated = Provenance(
        date, request.currency, options.get("unit"), files.fingerprints(load.request.skip)
    )
    provenance = _merged(found.provenance, stated)
    if load.own:
        provenance = _merged(provenance, load.own.provenance)
    if load.rate_date and provenance.as_of not in (None, load.rate_date):
        raise InputError(
            f"The rates in {listed(load.request.skip)} are of {load.rate_date}, but the data is of "
            f"{provenance.as_of}. Give --as-of {provenance.as_of} to take that day's rates, or "
            "--set period=none if the file has only these and they are to be used."
        )
    system = validation.build(tables, provenance, findings, **load.settings[validation.build])
    said = len(findings.notes)
    if "institutions" not in tables:
        findings.notes += native.lookalikes(system.ids)
    if options.get("gleif"):
        from knockon.loaders.formats import gleif

        system = gleif.enriched(system, request.register, request.dialect, findings, found.absorbed)
    if options.get("consolidate"):
        system = consolidated(system, findings, **load.settings[consolidated])
    warn_of(findings.notes[said:])
    for assumption in system.provenance.assumptions:
        log.warning("Assumed: %s", assumption)
    return connections.with_groups(_recorded(system, options, findings))


def periods_in(source: Source, **options: Unpack[ReadOptions]) -> list[dt.date]:
    """The periods that `as_of` can pick, from the earliest."""
    load = _opened(source, options)
    load.findings.raise_problems()
    found = sorted(load.findings.periods)
    if not load.reader.returns:
        period = load.settings[selecting.one_dataset].get("period")
        found = selecting.periods_in(
            _kept(load, load.found.tables, options), load.request.columns, period
        )
    stated = load.found.provenance.as_of
    return found or ([stated] if stated else [])


@dataclass(frozen=True)
class _Load:
    """A source as its reader gave it. `own` is the user's tables beside regulatory returns.

    `settings` holds the keyword arguments of each step.
    """

    reader: Reader
    request: Request
    found: Input
    own: Input | None
    settings: Mapping[Callable[..., Any], Mapping[str, Any]]
    rate_date: dt.date | None
    findings: Findings


def _opened(source: Source, options: ReadOptions) -> _Load:
    for key in set(options) - set(ReadOptions.__annotations__):
        raise unknown("option", key, ReadOptions.__annotations__)
    findings = Findings(recoding=Recoding(options.get("values") or {}))
    request = _request(source, options)
    layout = Layout(request.columns, request.direction)
    reader, own_files = _recognised(request, options.get("format"), layout)
    steps: list[Callable[..., Any]] = [reader.read, selecting.one_dataset, validation.build]
    steps += [consolidated] if options.get("consolidate") else []
    settings = shared_out(options.get("settings") or {}, steps)
    rate_date = None
    if fx := options.get("fx"):
        given = fx if isinstance(fx, Mapping) else request.skip[0]
        period = settings[selecting.one_dataset].get("period")
        prices, rate_date = rates.read(given, request.dialect, request.as_of, period, findings)
        request = replace(request, rates=prices)
    if not _is_native(reader):
        if reader.returns and (layout.columns or layout.direction) and not own_files:
            raise InputError(
                f"--map and --direction are for your own tables, not for {reader.name}."
            )
        log.info("Reading the format %s", reader.name)
    theirs = [file for file in request.files if file not in own_files]
    if reader.copies != "never":
        theirs = copies.distinct_files(theirs, reader.copies == "name", findings)
    request = replace(request, files=theirs)
    found = reader.read(request, findings, **settings[reader.read])
    if not _is_native(reader):
        beside.refuse_unread(request, found.tables, findings)
    own = native.from_paths(own_files, request.dialect, layout, findings) if own_files else None
    return _Load(reader, request, found, own, settings, rate_date, findings)


def _is_native(reader: Reader) -> bool:
    """These take any source, and judge for themselves the files that they do not read."""
    return reader.name in ("native", "matrix")


def shared_out(
    settings: Mapping[str, Any], steps: Sequence[Callable[..., Any]]
) -> dict[Callable[..., Any], Mapping[str, Any]]:
    """Each setting goes to the first step that takes it."""
    owners = {name: step for step in reversed(steps) for name in keywords(step)}
    named = {choose("parameter", key, sorted(owners)): value for key, value in settings.items()}
    return {
        step: checked(step, {name: value for name, value in named.items() if owners[name] is step})
        for step in steps
    }


def _one_dataset(load: _Load, options: ReadOptions, saved: bool) -> tuple[Tables, dt.date | None]:
    """The rows to load, and their date."""
    found, findings, as_of = load.found, load.findings, load.request.as_of
    choices = load.settings[selecting.one_dataset]
    if not load.reader.returns:
        tables = _kept(load, found.tables, options)
        as_of = as_of or found.provenance.as_of
        tables, date = selecting.one_dataset(
            tables, as_of, load.request.columns, saved, findings, **choices
        )
        return tables, date or as_of
    as_of = found.provenance.as_of or as_of
    own = load.own.tables if load.own else {}
    every = _kept(load, beside.stacked(found.tables, own), options)
    returns = {name: every[name][: len(parts)] for name, parts in found.tables.items()}
    own = {name: every[name][len(found.tables.get(name, ())) :] for name in own}
    sheets = beside.balance_sheets(load.request)
    if choices and not (own or sheets or load.request.skip):
        raise InputError(
            f"--set {listed(choices)} is for your own tables, not for {load.reader.name}."
        )
    beside.check_balance_sheets(sheets, as_of, choices, findings)
    own, date = selecting.one_dataset(own, as_of, load.request.columns, False, findings, **choices)
    return beside.joined(returns, own, found.provenance, findings), as_of or date


def _kept(load: _Load, tables: Tables, options: ReadOptions) -> Tables:
    keep = options.get("keep") or {}
    if keep:
        # A column that seems to be missing may be in a file that could not be read.
        load.findings.raise_problems()
    return keeping.kept(tables, keep, load.request.columns, load.findings)


def _recorded(system: FinancialSystem, options: ReadOptions, findings: Findings) -> FinancialSystem:
    """With the load's options and notes, after any that a system read before already has."""
    plain = {key: recorded(value) for key, value in options.items() if value is not np.False_}
    given = {key: value for key, value in plain.items() if value not in (None, False, {}, [])}
    before = system.provenance
    about = replace(
        before,
        options={**before.options, **given},
        warnings=tuple(dict.fromkeys((*before.warnings, *findings.notes))),
    )
    return replace(system, provenance=about)


def _request(source: Source, options: ReadOptions) -> Request:
    on_disk = isinstance(source, str | os.PathLike | Sequence)
    if source is None:
        raise InputError("There is nothing to load. Give a path, DataFrames or a NetworkX graph.")
    paths = paths_of(source) if isinstance(source, str | os.PathLike | Sequence) else []
    dialect = Dialect.of(options.get("encoding"), options.get("decimal"))
    as_of, currency, fx = options.get("as_of"), options.get("currency"), options.get("fx") or {}
    rate_files = [] if isinstance(fx, Mapping) else paths_of(fx)[:1]
    plain = not options.get("format") and native.is_plain(paths)
    every = [] if plain else [file for path in paths for file in archives.walk(path)]
    layout = Layout.of(options.get("columns"), options.get("direction"))
    return Request(
        paths,
        [file for file in every if not files.is_among(file, rate_files)],
        dialect,
        reporting_date(as_of) if as_of else None,
        currency.strip().upper() if currency else None,
        register=[
            file for path in paths_of(options.get("gleif") or []) for file in archives.walk(path)
        ],
        columns=layout.columns,
        direction=layout.direction,
        skip=rate_files,
        objects=None if on_disk else source,
    )


def _recognised(request: Request, given: str | None, layout: Layout) -> tuple[Reader, list[File]]:
    """The reader, and the user's own tables if they lie beside regulatory returns."""
    own = beside.own_files(request.files, layout)
    if given:
        reader = READERS[given]
        if not request.paths and not _is_native(reader):
            raise InputError(f"The format {reader.name} is read from files.")
        return reader, own if reader.returns else []
    others = [file for file in request.files if file not in own]
    has_sheets = "institutions" in native.at_top(request.paths)
    asked = READERS.usable().values() if request.files else ()
    for reader in sorted(asked, key=lambda reader: reader.precedence):
        shown = others if reader.returns else request.files
        # GLEIF's files describe someone's institutions, and are no returns to add contracts to.
        unfit = (has_sheets and not reader.takes_balance_sheets) or (own and reader.name == "gleif")
        if shown and not unfit and reader.recognises and reader.recognises(shown):
            return reader, own if reader.returns else []
    return native.READER, []


def paths_of(source: PathLike | Sequence[PathLike]) -> list[Path]:
    given = [source] if isinstance(source, str | os.PathLike) else source
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("A list must hold paths. Give DataFrames in a dict, by table name.")
    paths = [Path(path).expanduser() for path in given]
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no file or folder {path}.")
    return paths


def _merged(found: Provenance, stated: Provenance) -> Provenance:
    """Options may add to what the data says of itself, but not relabel it."""
    for key in ("as_of", "currency", "unit"):
        own, given = getattr(found, key), getattr(stated, key)
        if own and given and own != given:
            raise InputError(f"The data gives its {key} as {own}, not {given}.")
        found = replace(found, **{key: own or given})
    return replace(found, sources=(*found.sources, *stated.sources))
