"""The exceptions that knockon raises on purpose, and the wording of errors and warnings."""

from __future__ import annotations

import difflib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

log = logging.getLogger(__name__)

PROBLEMS_SHOWN = 100


class KnockonError(Exception):
    """A failure whose message says what happened and what to do next."""

    @property
    def options(self) -> tuple[str, ...]:
        """The options that its advice names, as Python and HTTP call them: ("max_rounds",)."""
        from knockon.schema.advice import mentioned  # the options' checks raise these errors

        return tuple(option.name for option in mentioned(str(self)))

    @cached_property
    def __notes__(self) -> list[str]:  # type: ignore[override]
        """A traceback shows these under the message, which names options by their flags."""
        from knockon.schema.advice import flag, mentioned

        named = [f"{flag(option)} is `{option.name}`" for option in mentioned(str(self))]
        return [f"As a keyword in Python, {', '.join(named)}."] if named else []


class InputError(KnockonError, ValueError):
    """A file, name or option that cannot be used as given."""


class NotFoundError(InputError):
    """A dataset, run or institution that is not stored."""


class DatabaseError(KnockonError):
    """The database could not be fetched, started, reached or used."""


class UnreachableError(DatabaseError):
    """The connection to the server is lost."""


class GdsUnavailableError(DatabaseError):
    """The server has no Graph Data Science plugin."""


class ConvergenceError(KnockonError):
    """An iteration reached its limit, so there is no result to trust."""


@dataclass(frozen=True)
class Problem:
    """One fault in an input table. Rows are numbered as a spreadsheet shows them."""

    source: str
    row: int | None
    column: str | None
    cause: str

    def __str__(self) -> str:
        place = self.source
        if self.row is not None:
            place += f", row {self.row}"
        if self.column is not None:
            place += f", column {self.column}"
        return f"{place}: {self.cause}"


class ValidationError(InputError):
    """Every fault found in the input, in `problems`."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = sorted(problems, key=lambda p: (p.source, p.row or 0))
        super().__init__(self.problems)

    def __str__(self) -> str:
        # A fault repeated on every row must not push the other columns' faults out of sight.
        groups: dict[tuple[str, str | None], list[Problem]] = {}
        for problem in self.problems:
            groups.setdefault((problem.source, problem.column), []).append(problem)
        each = max(5, PROBLEMS_SHOWN // len(groups))
        shown = [problem for group in groups.values() for problem in group[:each]]
        shown.sort(key=lambda p: (p.source, p.row or 0))
        lines = [f"{counted(len(self.problems), 'problem')} in the input:"]
        lines += [f"  {problem}" for problem in shown]
        for (source, column), group in groups.items():
            if len(group) > each:
                rest = f"{len(group) - each:,} more, from row {group[each].row}"
                lines.append(f"  {Problem(source, None, column, rest)}")
        return "\n".join(lines)


def warn_of(notes: Iterable[str]) -> None:
    for note in notes:
        log.warning("%s", note)


def counted(number: int, noun: str) -> str:
    """'1 bank', '1,200 banks'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many follow."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the likeliest one meant."""
    names = list(known)
    by_fold = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(name.casefold(), by_fold, n=1)
    hint = f" Did you mean {by_fold[close[0]]!r}?" if close else ""
    choices = f" Choose from: {listed(names, 15)}." if names else " There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint}{choices}")
