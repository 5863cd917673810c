"""Store a changed system as a revision of a dataset."""

from __future__ import annotations

from dataclasses import replace

from knockon.loaders.reading import read
from knockon.schema.errors import InputError
from knockon.schema.system import FinancialSystem, require_system
from knockon.store import authors, catalog, loading
from knockon.store.connection import Connection


def check_new(connection: Connection, name: str) -> None:
    catalog.check_name(name)
    if name in catalog.names(connection):
        raise InputError(f"The dataset {name!r} exists. Give the revision another name.")


def revise(
    connection: Connection, original: catalog.Entry, system: FinancialSystem, name: str, why: str
) -> None:
    require_system(system)
    check_new(connection, name)
    store(connection, original, read(system), name, why)


def store(
    connection: Connection, original: catalog.Entry, valid: FinancialSystem, name: str, why: str
) -> None:
    if not isinstance(why, str) or not why.strip():
        raise InputError("Say why the data is revised, such as 'corrected equity'.")
    about, date = valid.provenance, original.provenance.as_of
    if date and about.as_of not in (None, date):
        raise InputError(
            f"A revision is of the same date, but {original.name!r} is of {date} and the new data "
            f"of {about.as_of}. Load another date as a dataset of its own, or in a series."
        )
    # The link goes if the original is dropped, and the data must still not pass for reported.
    said = f"The data was revised after loading: {why.strip().rstrip('.')}."
    about = replace(about, as_of=about.as_of or date, assumptions=(*about.assumptions, said))
    link = loading.Revises(original, why, authors.author())
    loading.store(connection, replace(valid, provenance=about), name, False, link)
