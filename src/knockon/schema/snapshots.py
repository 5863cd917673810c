"""A private copy of a system, which nobody edits, so that what follows from it can be kept."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from knockon.schema.system import FinancialSystem

P = ParamSpec("P")
T = TypeVar("T")

_TABLES = ("institutions", "contracts", "holdings", "assets", "fx")
# Answers kept for each function: enough for a run, and the same run with no shock.
_KEPT = 2

_snapshots: WeakKeyDictionary[FinancialSystem, FinancialSystem] = WeakKeyDictionary()
_answers: WeakKeyDictionary[FinancialSystem, dict[Any, list[Any]]] = WeakKeyDictionary()


def snapshot(system: FinancialSystem) -> FinancialSystem:
    """The same copy as last time, unless any cell differs. It is kept as long as `system` is."""
    last = _snapshots.get(system)
    if last and all(getattr(last, name).equals(getattr(system, name)) for name in _TABLES):
        return last
    new = replace(system, **{name: getattr(system, name).copy() for name in _TABLES})
    _answers[new] = {}
    _snapshots[system] = new
    return new


def remembered(
    function: Callable[Concatenate[FinancialSystem, P], T],
) -> Callable[Concatenate[FinancialSystem, P], T]:
    """On a snapshot, give the last answer again if the other arguments have the same contents.

    The answer is shared, so it must not be changed. Nor may it refer to the snapshot, which
    would then never be freed.
    """

    @wraps(function)
    def recalling(system: FinancialSystem, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if (answers := _answers.get(system)) is None:
            return function(system, *args, **kwargs)
        asked = pickle.dumps((args, kwargs), pickle.HIGHEST_PROTOCOL)
        kept: list[tuple[bytes, T]] = answers.get(function, [])
        for question, answer in kept:
            if question == asked:
                return answer
        answer = function(system, *args, **kwargs)
        answers[function] = [(asked, answer), *kept][:_KEPT]
        return answer

    return recalling


@remembered
def rows_by_id(system: FinancialSystem) -> dict[str, int]:
    return {name: row for row, name in enumerate(system.ids.to_numpy().tolist())}
