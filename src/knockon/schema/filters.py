"""The text of a filter, such as 'country=DE,FR total_assets>1e7', and the tests that it sets."""

from __future__ import annotations

import json
import math
import operator
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from knockon.schema.errors import InputError, listed, unknown
from knockon.schema.vocabulary import choose, folded

# The keys with a meaning of their own, and the field of a Selection that each one fills.
KEYS = {
    "layer": "layers",
    "type": "types",
    "country": "countries",
    "id": "ids",
    "balance_sheet": "balance_sheet",
}
ORDERS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_FIRST = re.compile(r"\s*([^=<>]*?)\s*(!=|[<>]=?|=)")
# A later key is the one word before a sign, so values may hold spaces. Quoted ones are passed over.
_LATER = re.compile(
    rf"(?<=[=,])\s*{_QUOTED}"
    r"|(?:\s+(?:and|AND))?[\s;]+([^\s;=<>,]+?)\s*(!=|[<>]=|=|[<>](?=\s*[-+.\d][^\s;<>]*(?:[\s;]|$)))"
)
_VALUE = re.compile(rf"\s*({_QUOTED})\s*(?=,|$)|([^,]+)")
_FLAGS = {"true": True, "yes": True, "false": False, "no": False}


@dataclass(frozen=True)
class Filter:
    """One test of a property. The `values` of = and != are alternatives; an order has one."""

    key: str
    sign: str
    values: tuple[str, ...]

    def __post_init__(self) -> None:
        if self.sign in ORDERS and (len(self.values) != 1 or math.isnan(_number(self.values[0]))):
            raise InputError(
                f"The filter {self} needs one number, with a decimal point and no separators, "
                "such as total_assets>1.5e7."
            )

    def __str__(self) -> str:
        return f"{self.key}{self.sign}{','.join(map(_quoted, self.values))}"

    def column(self, columns: Collection[str]) -> str:
        """The one of the institutions' `columns` that the key names."""
        if self.key in columns:
            return self.key
        if any(folded(self.key) == folded(name) for name in columns):
            return choose("filter key", self.key, columns)
        if folded(self.key) in map(folded, KEYS):
            raise InputError(f"Cannot apply {self}: list the values to keep, after =.")
        if folded(self.key) == "community":
            raise InputError(
                "The institutions have no community. `knockon centrality NAME --measure community` "
                "stores it; in memory, add it as a column."
            )
        raise unknown("filter key", self.key, list(dict.fromkeys([*KEYS, *columns])))

    def operand(self, present: Sequence[Any]) -> Any:
        """The number to compare with, or those of the values `present` that the filter names."""
        if not present:
            raise InputError(f"Cannot apply {self}: no institution has a value of {self.key}.")
        if self.sign not in ORDERS:
            return [value for text in self.values for value in self._named(text, present)]
        if others := [str(value) for value in present if not _is_number(value)]:
            raise InputError(
                f"Cannot apply {self}: {self.key} has values that are not numbers, such as "
                f"{listed(sorted(others), 3)}. Use = or !=."
            )
        return _number(self.values[0])

    def _named(self, text: str, present: Sequence[Any]) -> list[Any]:
        # Only case is forgiven, since AA- is another rating than AA.
        found = [value for value in present if _spells(text, value)] or [
            value for value in present if str(value).casefold() == text.casefold()
        ]
        if not found:
            raise unknown(f"value of {self.key}", text, sorted(map(str, present)))
        return found


def read(texts: Iterable[str]) -> list[Filter]:
    """The filters in some texts. Those with = and the same key become one."""
    found: dict[object, Filter] = {}
    for text in texts:
        for each in _filters(text):
            slot = folded(each.key) if each.sign == "=" else each
            earlier = found[slot].values if slot in found else ()
            found[slot] = Filter(each.key, each.sign, (*dict.fromkeys(earlier + each.values),))
    return list(found.values())


def _filters(text: str) -> Iterator[Filter]:
    text = f"id={text}" if text.isdecimal() else text
    first = _FIRST.match(text)
    if not first or not first[1]:
        raise InputError(
            f"Cannot read the filter {text!r}; write it as country=DE,FR or total_assets>1e7."
        )
    keys = [first, *(found for found in _LATER.finditer(text, first.end()) if found[1])]
    for key, end in zip(keys, [*(each.start() for each in keys[1:]), len(text)], strict=True):
        pieces = _VALUE.findall(text[key.end() : end])
        values = (_unquoted(quoted) if quoted else plain.strip() for quoted, plain in pieces)
        yield Filter(key[1], key[2], tuple(value for value in values if value))


def _quoted(value: str) -> str:
    plain = value == value.strip() and not re.search(r'[,;=<>"]', value)
    return value if plain else json.dumps(value, ensure_ascii=False)


def _unquoted(text: str) -> str:
    with suppress(ValueError):
        return str(json.loads(text))
    return text[1:-1]


def _number(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    return math.nan


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _spells(text: str, value: Any) -> bool:
    if isinstance(value, bool):
        return _FLAGS.get(text.casefold()) is value
    if _is_number(value):  # a long whole number, such as a code, may have no exact float
        return bool((int(text) if text.isdecimal() else _number(text)) == value)
    return str(value) == text
