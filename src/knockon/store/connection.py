"""A connection to one Neo4j database, with the driver's errors put in plain words."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import neo4j
from neo4j import exceptions

from knockon.schema.errors import DatabaseError, InputError, UnreachableError
from knockon.store.server import LocalServer

# The driver logs each retry of a deadlock, which is routine in a parallel load.
logging.getLogger("neo4j").addHandler(logging.NullHandler())

_PASSING = (exceptions.TransientError, exceptions.ServiceUnavailable, exceptions.SessionExpired)


class Connection:
    def __init__(
        self,
        uri: str,
        auth: tuple[str, str] | None,
        database: str | None = None,
        server: LocalServer | None = None,
    ) -> None:
        """`server` is the managed server, if that is what listens at `uri`."""
        if "@" in uri:
            raise InputError("Give the user and password in NEO4J_USERNAME and NEO4J_PASSWORD.")
        self.uri, self.auth, self.database, self._server = uri, auth, database, server
        self._new_driver = partial(
            neo4j.GraphDatabase.driver,
            uri,
            auth=auth,
            connection_timeout=15,
            liveness_check_timeout=5,
            initial_retry_delay=0.02,
            max_transaction_retry_time=10,
            notifications_min_severity="OFF",
            telemetry_disabled=True,
            resolver=partial(_if_running, server),
        )
        self._spare: list[neo4j.Driver] = []
        self._closed = False
        try:
            self.driver = self._new_driver()
        except (exceptions.ConfigurationError, ValueError) as error:
            raise InputError(f"{uri!r} is not a Neo4j address such as bolt://host:7687.") from error
        try:
            with self.explained(), self.session(write=False) as session:
                summary = session.run("RETURN 1").consume()
            self.database = database or summary.database
            self.agent = summary.server.agent
        except BaseException:
            self.close()
            raise

    @classmethod
    def open(
        cls,
        uri: str | None = None,
        username: str | None = None,
        password: str | None = None,
        database: str | None = None,
    ) -> Connection:
        """The server given, else the one in NEO4J_URI, else the managed one."""
        uri = uri or os.environ.get("NEO4J_URI")
        if not uri:
            return cls.local(LocalServer())
        username = username or os.environ.get("NEO4J_USERNAME") or "neo4j"
        password = password or os.environ.get("NEO4J_PASSWORD")
        database = database or os.environ.get("NEO4J_DATABASE") or None
        return cls(uri, (username, password) if password else None, database)

    @classmethod
    def local(cls, server: LocalServer) -> Connection:
        status = server.start()
        return cls(str(status.uri), (status.username, server.password()), "neo4j", server)

    def close(self) -> None:
        self._closed = True
        for driver in (self.driver, *self._spare):
            driver.close()

    def lend(self) -> neo4j.Driver:
        """A driver for one borrower, which may break its sockets without harming anyone else's."""
        with suppress(IndexError):
            return self._spare.pop()
        return self._new_driver()

    def take_back(self, driver: neo4j.Driver, *, sound: bool) -> None:
        if sound and not self._closed:
            self._spare.append(driver)
        else:
            driver.close()

    def session(
        self, *, write: bool, driver: neo4j.Driver | None = None, **settings: Any
    ) -> neo4j.Session:
        return (driver or self.driver).session(
            database=self.database,
            default_access_mode=neo4j.WRITE_ACCESS if write else neo4j.READ_ACCESS,
            # On a cluster, each session must see what the ones before it wrote.
            bookmark_manager=self.driver.execute_query_bookmark_manager,
            **settings,
        )

    def read(self, query: str, /, **parameters: Any) -> list[neo4j.Record]:
        with self.explained(), self.session(write=False) as session:
            with suppress(*_PASSING):  # one round trip, where a transaction that retries has three
                return list(session.run(query, parameters))
            return session.execute_read(lambda tx: list(tx.run(query, parameters)))

    def write(self, query: str, /, **parameters: Any) -> list[neo4j.Record]:
        """One statement in a transaction of its own, retried if it meets a deadlock."""
        with self.explained(), self.session(write=True) as session:
            return session.execute_write(lambda tx: list(tx.run(query, parameters)))

    @contextmanager
    def transaction(self) -> Iterator[neo4j.Transaction]:
        """Statements that commit together when the block ends, or not at all."""
        with (
            self.explained(),
            self.session(write=True) as session,
            session.begin_transaction(timeout=0) as tx,
        ):
            yield tx

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            with _interruptible():
                yield
        except exceptions.AuthError as error:
            raise DatabaseError(
                f"Neo4j at {self.uri} refused the login. Check NEO4J_USERNAME and NEO4J_PASSWORD."
            ) from error
        except exceptions.IncompleteCommit as error:
            raise DatabaseError(
                f"The connection to {self.uri} broke during a commit. The change is stored whole "
                "or not at all; `knockon datasets` and `knockon runs` show which."
            ) from error
        except (exceptions.ServiceUnavailable, exceptions.SessionExpired) as error:
            if self._server:
                self._server.require_running()
            raise UnreachableError(
                f"Cannot reach Neo4j at {self.uri}; no unfinished change is stored. "
                f"Check `knockon db status`, then try again. ({str(error).splitlines()[0]})"
            ) from error
        except exceptions.Neo4jError as error:
            hint = " Raise KNOCKON_HEAP and restart the server." if "Memory" in error.code else ""
            raise DatabaseError(f"Neo4j at {self.uri} reported: {error.message}{hint}") from error
        except exceptions.DriverError as error:
            raise DatabaseError(f"The connection to {self.uri} failed: {error}") from error


def _if_running(server: LocalServer | None, address: neo4j.Address) -> list[neo4j.Address]:
    """The driver calls this before it opens a socket, so an error here ends all its retries."""
    if server:
        server.require_running()
    return [address]


@contextmanager
def _interruptible() -> Iterator[None]:
    """Interrupted in the middle of a message, the driver fails as it tidies up, and hides why."""
    before = sys.exception()
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while isinstance(cause, Exception) and cause is not before:
            cause = cause.__context__
        if cause is not before and isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause from None
        raise
