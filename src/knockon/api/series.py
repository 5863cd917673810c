"""Load every date of a source as a series of datasets, and follow a figure through them."""

from __future__ import annotations

import datetime as dt
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from knockon.analytics import centrality, projection, structure
from knockon.api import repeated_notes, scoring, trends
from knockon.loaders import reading
from knockon.queries import checks
from knockon.schema import balance, ratios
from knockon.schema.errors import InputError, NotFoundError, counted, listed, unknown, warn_of
from knockon.schema.system import FinancialSystem, Floats
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.runs.runner import Runner
from knockon.store import browsing, catalog, dropping, loading, pulling
from knockon.store.connection import Connection

log = logging.getLogger(__name__)

# Loaded columns that are no amounts, and so have no total.
_NO_AMOUNT = re.compile(
    r"(?i)(^|[\W_])(ratio|rate|share|pct|percent|lcr|nsfr|volatility|buffer|minimum|requirement"
    r"|score|rank|pd|lgd|duration|yield|ro[ae])($|[\W_])"
)
_OF_CONTRACTS = ("lent", "borrowed")
_STATISTICS = {
    name: column for name, column in structure.STATISTICS.results.items() if not column.on_node
}


def load(
    connection: Connection,
    source: reading.Source,
    series: str,
    replace: bool,
    options: reading.ReadOptions,
) -> list[str]:
    """The names of the datasets, which all appear at once."""
    catalog.check_name(series)
    if options.get("as_of"):
        raise InputError("A series takes every date in the files, so it takes no --as-of.")
    if series in catalog.names(connection):
        raise InputError(f"A dataset is named {series!r}. Give the series another name.")
    with repeated_notes.held_back():
        dates = reading.periods_in(source, **options)
    if not dates:
        raise InputError(
            "The files give no reporting date. A series needs a column of periods, or a file for "
            "each with the period in its name, such as loans-2024Q1.csv."
        )
    names = [f"{series}-{date}" for date in dates]
    for name in names:
        loading.check_free(connection, name, replace)
    dropping.announce_replacing(connection, names)

    def systems() -> Iterator[tuple[str, FinancialSystem]]:
        told: set[str] = set()
        for name, date in zip(names, dates, strict=True):
            log.info("Reading %s", date)
            try:
                with repeated_notes.held_back() as notes:
                    system = reading.read(source, **(options | {"as_of": date}))
            except InputError:
                log.warning("%s could not be read, so no date of the series was stored.", date)
                raise
            for note in notes:
                if note not in told and not re.search(
                    r"--as-of|^Reading the format|periods in .*\. Took", note
                ):
                    log.warning("%s", note)
            told.update(notes)
            yield name, system

    loading.store_all(connection, systems(), replace, series=series)
    return names


@dataclass(frozen=True)
class _Figure:
    """How to get a figure at one date. `columns` gives None where the dataset lacks it."""

    columns: Callable[[pulling.Snapshot], dict[str, Floats] | float | None]
    summing: trends.Summing
    unit: str | None


def trend(connection: Connection, names: Sequence[str], figure: str) -> trends.Trend:
    notes: list[str] = []
    entries = _members(connection, names, notes)
    for earlier, later in pairwise(entries):
        checks.check_comparable(later, earlier)
    how, observations, lacking = _figure(connection, entries, figure, notes), [], []
    with repeated_notes.held_back() as heard:
        for entry in entries:
            seen = pulling.pull(connection, entry.name)
            try:
                found = how.columns(seen)
            except InputError as error:
                raise InputError(f"{entry.name}: {error}") from error
            rows = seen.system.institutions.reindex(columns=["id", "name"]).astype("str")
            rows = rows.assign(**(found if isinstance(found, dict) else {"value": np.nan}))
            network = found if isinstance(found, float) else np.nan
            lacking += [entry.name] * (
                not isinstance(found, float) and bool(rows["value"].isna().all())
            )
            observations.append(trends.Observation(_date(entry), entry.name, rows, network))
    if len(lacking) == len(entries):
        raise InputError(f"No institution has a value of {figure} at any date.")
    notes += [f"There is no {figure} in {listed(lacking)}."] * bool(lacking)
    last = observations[-1].rows
    if 0 < (blank := int(last["value"].isna().sum())) < len(last):
        among = f"{blank:,} of {counted(len(last), 'institution')}"
        notes.append(f"At the last date, {among} have no {figure}, and count in no figure.")
    notes += dict.fromkeys(heard)
    warn_of(notes)
    about = entries[-1].provenance
    money = " ".join(filter(None, (about.currency, about.unit))) or None
    unit = {"amount": money, "share": "share"}.get(how.unit or "")
    return trends.followed(names[0], figure, observations, how.summing, unit, notes)


def _members(connection: Connection, names: Sequence[str], notes: list[str]) -> list[catalog.Entry]:
    """In order of date. A dataset that is named takes its date's place in a series."""
    series, stored = catalog.series(connection), catalog.names(connection)
    for name in [name for name in names if name not in series and name not in stored]:
        raise NotFoundError(*unknown("series or dataset", name, [*series, *stored]).args)
    by_date: dict[dt.date, catalog.Entry] = {}
    members = [member for name in names for member in series.get(name, ())]
    for group in (members, [name for name in names if name not in series]):
        own: dict[dt.date, catalog.Entry] = {}
        for entry in (catalog.entry(connection, name) for name in group):
            if (other := own.setdefault(_date(entry), entry)) is not entry:
                raise InputError(f"{other.name} and {entry.name} are of one date. Give only one.")
        by_date |= own
    if not by_date:
        raise InputError("Give a series, or several datasets.")
    entries = [by_date[date] for date in sorted(by_date)]
    followed = [entry.name for entry in entries]
    revisions = catalog.revisions(connection)
    for link in revisions[revisions["revises"].isin(followed)].to_dict("records"):
        notes.append(
            f"{link['revises']} has a revision, {link['name']}, which is not used. To follow it, "
            "name it after the series."
        )
    return entries


def _date(entry: catalog.Entry) -> dt.date:
    if entry.provenance.as_of is None:
        raise InputError(f"{entry.name} has no date. Load it with --as-of.")
    return entry.provenance.as_of


def _figure(
    connection: Connection, entries: Sequence[catalog.Entry], name: str, notes: list[str]
) -> _Figure:
    """A loaded column comes before anything else of its name."""
    loaded = dict.fromkeys(
        column
        for entry in entries
        for column, kind in entry.columns["institutions"].items()
        if kind in ("number", "integer")
    )
    stored = dict.fromkeys(result for entry in entries for result in entry.results)
    known = [*loaded, *_OF_CONTRACTS]
    if name in known:
        amount = not _NO_AMOUNT.search(name)
        return _Figure(
            lambda seen: {"value": _column(seen.system, name)},
            "sum" if amount else "median",
            "amount" if amount else None,
        )
    if name not in stored and (parts := ratios.parts(name)):
        for part in [part for part in parts if part not in known]:
            raise InputError(f"{name} needs {part}. {unknown('column', part, known)}")
        return _Figure(lambda seen: _ratio(seen.system, *parts), "ratio", "share")
    if name in _STATISTICS:
        return _Figure(
            lambda seen: _statistic(seen.system, name), "network", _STATISTICS[name].unit
        )
    analyses = [*scoring.SCORES.values(), centrality.CENTRALITY]
    owner = next((each for each in analyses if name in each.results), None)
    unit = owner.results[name].unit if owner else None
    if name in stored and (not owner or all(name in entry.results for entry in entries)):
        key = next(iter(owner.results)) if owner else name
        recipes = [browsing.recipes(connection, entry.name).get(key) for entry in entries]
        if any(recipe != recipes[0] for recipe in recipes):
            notes.append(f"{name} was not worked out with the same settings at every date.")
        elif not owner:
            notes.append(
                f"{name} is as last stored at each date, whatever test or options gave it."
            )
        return _Figure(lambda seen: _stored(connection, seen, name), "median", unit)
    if owner:
        notes.append(
            f"{name} is not stored for all {counted(len(entries), 'date')}, so it is worked out "
            "afresh for each, with the default settings."
        )
        return _Figure(lambda seen: _scored(connection, seen, owner.name, name), "median", unit)
    choices = [*ratios.RATIOS, *known, *stored, *scoring.HEADLINES, *_STATISTICS]
    raise unknown("figure", name, dict.fromkeys(choices))


def _column(system: FinancialSystem, name: str) -> Floats:
    if name in _OF_CONTRACTS and name not in system.institutions:
        total = system.totals(LAYERS)[name == "borrowed"]
        return np.where(total > 0, total, np.nan)  # who has no contract may not have reported
    if name in system.institutions and system.institutions[name].dtype.kind not in "iuf":
        raise InputError(f"Its column {name} does not hold numbers.")
    if name in ("total_assets", "equity"):  # which may follow from the others
        return np.asarray(getattr(balance.derive(system), name))
    return system.figure(name)


def _ratio(system: FinancialSystem, above: str, below: str) -> dict[str, Floats]:
    top, bottom = _column(system, above), _column(system, below)
    return {"value": top / np.where(bottom > 0, bottom, np.nan), "above": top, "below": bottom}


def _statistic(system: FinancialSystem, name: str) -> float:
    return float(structure.by_layer(system, LAYERS, apart=False)[0][name].iloc[0])


def _stored(connection: Connection, seen: pulling.Snapshot, name: str) -> dict[str, Floats]:
    system = pulling.with_results(connection, seen, [name])
    if name in system.institutions and pd.api.types.is_string_dtype(system.institutions[name]):
        raise InputError(f"Its result {name} does not hold numbers.")
    return {"value": system.figure(name)}


def _scored(
    connection: Connection, seen: pulling.Snapshot, method: str, name: str
) -> dict[str, Floats]:
    if method == centrality.CENTRALITY.name:
        gds = projection.client(connection)
        values = centrality.compute(connection, gds, seen, LAYERS, (), 0, False)
    else:
        found = scoring.compute(seen.system, method, {}, None, Runner())
        values = found.values.set_axis(found.who["id"]).reindex(seen.system.ids)
    return {"value": values.reindex(columns=[name])[name].to_numpy("float64", na_value=np.nan)}
