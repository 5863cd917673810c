"""Who is recorded as having made a load, a run or a revision."""

from __future__ import annotations

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_NAMED: ContextVar[str | None] = ContextVar("author", default=None)


@contextmanager
def acting_as(name: str) -> Iterator[None]:
    """Record `name`, not the operating system's user, on this thread's loads and runs."""
    token = _NAMED.set(name)
    try:
        yield
    finally:
        _NAMED.reset(token)


def author() -> str:
    try:
        return _NAMED.get() or getpass.getuser()
    except (OSError, KeyError):  # an account with no name, as in some containers
        return "unknown"
