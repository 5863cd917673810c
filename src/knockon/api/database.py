"""A database of datasets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from knockon.api.dataset import Dataset
from knockon.queries import runner
from knockon.schema.vocabulary import as_names
from knockon.store import browsing, catalog, dropping, loading, migrations, sweeping
from knockon.store.connection import Connection

if TYPE_CHECKING:
    from knockon.api.diffing import Diff
    from knockon.api.rerunning import Rerun
    from knockon.api.trends import Trend
    from knockon.loaders.reading import ReadOptions, Source
    from knockon.simulation.core.model import Model


def connect(
    uri: str | None = None,
    *,
    username: str | None = None,
    password: str | None = None,
    database: str | None = None,
) -> Database:
    """Connect to Neo4j.

    Each argument defaults to its environment variable: NEO4J_URI, NEO4J_USERNAME, NEO4J_PASSWORD
    and NEO4J_DATABASE. With no address, knockon's own local server is used, and started if need be.
    """
    return Database(Connection.open(uri, username, password, database))


class Database:
    """What `knockon.connect` returns. Closing it leaves the server running."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        try:
            migrations.migrate(connection, create=False)
            dropping.resume(connection)
        except BaseException:
            connection.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<knockon.Database at {self.uri}>"

    @property
    def uri(self) -> str:
        return self._connection.uri

    def close(self) -> None:
        self._connection.close()

    def load(
        self,
        source: Source,
        dataset: str,
        *,
        replace: bool = False,
        **options: Unpack[ReadOptions],
    ) -> Dataset:
        """Read, validate and store a dataset, whole or not at all.

        With `replace`, a dataset of the same name stays until the new one is complete, and then
        goes with its runs. `knockon.read` describes `source` and the other options.
        """
        from knockon.loaders.reading import read

        loading.check_free(self._connection, dataset, replace)
        dropping.announce_replacing(self._connection, [dataset])
        system = read(source, **options)
        loading.store(self._connection, system, dataset, replace)
        return Dataset(self._connection, dataset)

    def load_series(
        self, source: Source, series: str, *, replace: bool = False, **options: Unpack[ReadOptions]
    ) -> list[Dataset]:
        """Store every date in the source as a dataset named SERIES-DATE, all of them or none.

        Dates that the series has already stay, unless the source has them too: that takes
        `replace`. `load` describes the other arguments.
        """
        from knockon.api import series as dated

        names = dated.load(self._connection, source, series, replace, options)
        return [Dataset(self._connection, name) for name in names]

    def trend(self, series: str | Iterable[str], figure: str) -> Trend:
        """Follow a column, ratio, score or network statistic over reporting dates.

        `series` is the name of one, or a list of datasets. A dataset that is listed with a series,
        such as a revision, takes the place of its date.
        """
        from knockon.api import series as dated

        return dated.trend(self._connection, as_names(series), figure)

    def diff(self, before: str, after: str) -> Diff:
        """What changed between two datasets: in their tables, their scores and their runs."""
        from knockon.api import diffing

        return diffing.diff(self._connection, before, after)

    def rerun(self, run: str, *, on: str | None = None, model: Model | None = None) -> Rerun:
        """Repeat a stored run from what it recorded, and compare the numbers. Nothing is stored.

        Args:
            run: An id that `Dataset.runs` lists.
            on: A dataset to run it on instead, such as a revision. It is recorded there.
            model: The model, if it was your own class or had a function as a parameter.
        """
        from knockon.api import rerunning

        home = self.dataset(browsing.dataset_of(self._connection, run))
        return rerunning.rerun(home, run, self.dataset(on) if on else None, model)

    def revisions(self) -> pd.DataFrame:
        """Each revision's `name`, what it `revises`, `why`, `by` whom and `at` when."""
        return catalog.revisions(self._connection)

    def dataset(self, name: str) -> Dataset:
        """A stored dataset."""
        return Dataset(self._connection, catalog.entry(self._connection, name).name)

    def datasets(self) -> pd.DataFrame:
        """A row for each stored dataset."""
        return catalog.listing(self._connection)

    def drop(self, name: str, *, runs: str | Iterable[str] | None = None) -> None:
        """Delete a dataset and its runs or, with `runs`, only those runs.

        `runs` are ids as `Dataset.runs` lists them. If one is unknown, none is deleted; an empty
        list deletes nothing. Results that a deleted run left on the institutions, such as
        `defaulted` or `expected_loss`, go with it, and an earlier run's do not come back.
        """
        name = self.dataset(name).name
        if runs is None:
            dropping.drop(self._connection, name)
        else:
            ids = [runs] if isinstance(runs, str) else [str(run) for run in runs]
            dropping.drop_runs(self._connection, name, ids)
        sweeping.reclaim(self._connection)

    def query(
        self,
        query: str,
        parameters: Mapping[str, Any] | None = None,
        *,
        dataset: str | None = None,
        write: bool = False,
    ) -> pd.DataFrame:
        """Run Cypher, or a named query, and return its rows.

        `dataset` fills the parameter `$dataset`. Unless `write`, it runs in a read transaction,
        which cannot change the stored graph but is no sandbox.
        """
        return runner.run(self._connection, query, dataset, parameters or {}, write)


def check_name(name: str) -> None:
    catalog.check_name(name)


def named_queries() -> pd.DataFrame:
    return runner.library()
