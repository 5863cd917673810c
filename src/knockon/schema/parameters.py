"""What a model, a method or a run can be given, read from its type and its docstring.

    recovery: ByInstitution[Share] = 0.0

and a line for `recovery` under "Attributes:" or "Args:" are all that checks, help, forms and the
manual need. The command line imports this to draw its help, so pydantic loads only to check.
"""

from __future__ import annotations

import inspect
import math
import operator
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ForwardRef,
    Literal,
    TypeAlias,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

from annotated_types import Ge, Le

from knockon.schema.errors import InputError, Problem, ValidationError
from knockon.schema.vocabulary import choose

# An "amount" is money in the dataset's unit, and a "term" is one of knockon's own words.
Unit = Literal[
    "amount", "share", "basis_points", "years", "count", "number", "flag", "term", "text"
]
Form = Literal["number", "integer", "flag", "choice", "mapping", "list", "text", "object"]


@dataclass(frozen=True)
class Shown:
    """How a parameter appears, where its name and type do not say enough.

    `flag` and `metavar` are for an option of the command line. One that is `rare` is folded away
    in forms.
    """

    label: str | None = None
    unit: Unit | None = None
    flag: str | None = None
    metavar: str | None = None
    rare: bool | None = None


T = TypeVar("T")
Share: TypeAlias = Annotated[float, Ge(0), Le(1), Shown(unit="share")]
Size: TypeAlias = Annotated[float, Ge(0)]
Count: TypeAlias = Annotated[int, Ge(1), Shown(unit="count")]
Rare: TypeAlias = Annotated[T, Shown(rare=True)]
# One number for all, the name of a column of the institutions, or a number for each of some ids.
ByInstitution: TypeAlias = T | str | Mapping[str, T]

_BOUNDS = {"ge": "minimum", "gt": "above", "le": "maximum", "lt": "below"}
SPELLINGS = {
    word.lower().replace("-", ""): word
    for word in (
        *("ID", "LEI", "FDIC", "CET1", "RWA", "LCR", "LGD", "NAV"),
        *("PageRank", "DebtRank", "G-SIB", "O-SII"),
    )
}


@dataclass(frozen=True)
class Parameter:
    """`text` is one sentence on what it means. `form` is the simplest kind of value it takes."""

    name: str
    annotation: Any = field(repr=False)
    default: Any
    text: str
    label: str
    form: Form
    choices: tuple[Any, ...]
    optional: bool
    by_institution: bool
    unit: Unit | None = None
    flag: str | None = None
    metavar: str | None = None
    rare: bool = False
    minimum: float | None = None
    above: float | None = None
    maximum: float | None = None
    below: float | None = None

    @classmethod
    def of(cls, name: str, annotation: Any, default: Any = None, text: str = "") -> Parameter:
        facts: dict[str, Any] = {"label": labelled(name)}
        found = list(alternatives(annotation))
        for mark in (mark for _, marks in found for mark in marks):
            if isinstance(mark, Shown):
                facts |= {key: value for key, value in vars(mark).items() if value is not None}
            for bound in getattr(mark, "metadata", [mark]):  # pydantic's Field holds several
                facts |= {w: getattr(bound, b) for b, w in _BOUNDS.items() if hasattr(bound, b)}
        forms = [form_of(kind) for kind, _ in found if kind is not NoneType]
        choices = [get_args(kind) for kind, _ in found if get_origin(kind) is Literal]
        return cls(
            name,
            annotation,
            default,
            text,
            form=next((form for form in forms if form != "object"), "object"),
            choices=() if "text" in forms else sum(choices, ()),
            optional=len(forms) < len(found),
            by_institution=forms == ["number", "text", "mapping"],
            **facts,
        )

    @property
    def expected(self) -> str:
        """What it takes, in words: 'a number from 0 to 1'."""
        words = {"minimum": "of {:g} or more", "above": "above {:g}"}
        words |= {"maximum": "at most {:g}", "below": "under {:g}"}
        bounds = {key: getattr(self, key) for key in words if getattr(self, key) is not None}
        if self.above is not None and self.above >= bounds.get("minimum", math.inf):
            del bounds["minimum"]
        span = " and ".join(words[key].format(bound) for key, bound in bounds.items())
        if list(bounds) == ["minimum", "maximum"]:
            span = f"from {self.minimum:g} to {self.maximum:g}"
        plain = {
            "number": f"a number {span}".strip(),
            "integer": f"a whole number {span}".strip(),
            "flag": "true or false",
            "choice": f"one of {', '.join(map(str, self.choices))}",
            "mapping": "a mapping from keys to values",
            "list": "a list",
            "text": "text",
            "object": f"of the type {getattr(self.annotation, '__name__', self.annotation)}",
        }[self.form]
        if self.is_file:
            return "a file's path" + ", or a mapping" * ("mapping" in self._forms)
        return plain + ", a column's name or a mapping by id" * self.by_institution

    @property
    def is_file(self) -> bool:
        return any(get_origin(kind) is os.PathLike for kind, _ in alternatives(self.annotation))

    def checked(self, value: Any, *, strict: bool = True) -> Any:
        """The value in its declared type, or an error that says what it should be.

        Unless `strict`, text may stand for a number, and one value or 'a,b' for a list.
        """
        import pydantic

        if self.is_python_object(value):
            return value
        given = _plain(value)
        if self.choices and isinstance(given, str):
            return choose(self.name, given, list(map(str, self.choices)))
        several = given.split(",") if isinstance(given, str) else [given]
        quoted = self.by_institution and isinstance(given, str) and re.fullmatch(r"[-\d.%]*", given)
        faults = []
        for attempt in [] if quoted else [given] if strict else [given, several]:
            try:
                found = self._adapter.validate_python(attempt, strict=strict)
            except pydantic.ValidationError as error:
                faults += error.errors()
            else:
                if not (strict and _has_infinity(found)):
                    return found
        if isinstance(given, Mapping):  # the entry at fault says more than the whole
            for fault in faults:
                for key in [key for key in fault["loc"] if key in given and "ctx" in fault]:
                    entry = Parameter.of(f"{self.name} for {key}", _entries(self.annotation))
                    entry.checked(given[key], strict=strict)
        raise InputError(f"{self.name} must be {self.expected}, not {value!r}.")

    def is_python_object(self, value: Any) -> bool:
        """Whether it is of a class that the declaration names without importing it."""
        named = [kind for kind, _ in alternatives(self.annotation) if isinstance(kind, ForwardRef)]
        bases = {base.__name__ for base in type(value).__mro__}
        return any(kind.__forward_arg__ in bases for kind in named)

    def carried(self, *, without: tuple[Form, ...] = ()) -> Any:
        """Its type without the alternatives that a front cannot carry, such as objects."""
        kept = [
            Annotated[kind, *marks] if marks and kind is not NoneType else kind
            for kind, marks in alternatives(self.annotation)
            if kind is NoneType or not (isinstance(kind, ForwardRef) or form_of(kind) in without)
        ]
        return reduce(operator.or_, kept)

    def facts(self) -> dict[str, Any]:
        """Everything that a front needs, as values that JSON can hold."""
        facts = {key: getattr(self, key) for key in self.__dataclass_fields__}
        del facts["annotation"]
        return facts | {"default": recorded(self.default), "expected": self.expected}

    @property
    def _forms(self) -> list[Form]:
        return [form_of(kind) for kind, _ in alternatives(self.annotation)]

    @cached_property
    def _adapter(self) -> Any:
        import pydantic

        config = pydantic.ConfigDict(arbitrary_types_allowed=True)
        return pydantic.TypeAdapter(self.carried(), config=config)


def alternatives(annotation: Any, marks: tuple[Any, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Each type of a union, with the marks that `Annotated` puts on it."""
    if get_origin(annotation) is Annotated:
        inner, *more = get_args(annotation)
        yield from alternatives(inner, (*more, *marks))
    elif get_origin(annotation) in (Union, UnionType):
        for inner in get_args(annotation):
            yield from alternatives(inner, marks)
    else:
        yield annotation, marks


def form_of(kind: Any) -> Form:
    origin = get_origin(kind) or kind
    plain: dict[Any, Form] = {float: "number", int: "integer", bool: "flag", str: "text"}
    if origin in plain or origin is Literal:
        return plain.get(origin, "choice")
    if isinstance(origin, type) and issubclass(origin, Mapping | Sequence):
        return "mapping" if issubclass(origin, Mapping) else "list"
    return "object"


def labelled(name: str) -> str:
    """'cet1_minimum' reads 'CET1 minimum'."""
    text = " ".join(SPELLINGS.get(word, word) for word in re.split("[_-]", name))
    return text[:1].upper() + text[1:]


def sentences(documented: Any) -> dict[str, str]:
    """The entries under 'Args:' or 'Attributes:' in a docstring, by name."""
    found: dict[str, str] = {}
    for section in re.findall(r"(?m)^(?:Args|Attributes):\n((?: +.*\n?)+)", _docstring(documented)):
        for names, text in re.findall(r"(?m)^    (\w[\w, ]*): (.*(?:\n {5,}.*)*)", section):
            found |= dict.fromkeys(names.split(", "), " ".join(text.split()))
    return found


def prose(documented: Any) -> list[str]:
    """A docstring's paragraphs, up to its first section or example."""
    text = re.split(r"(?m)^(?:[A-Z]\w+:$|>>>)", _docstring(documented))[0]
    return [" ".join(part.split()) for part in text.split("\n\n") if part.strip()]


def recorded(value: Any) -> Any:
    """A value as JSON can hold it. A function is recorded by its name, an object as text."""
    if callable(value):
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        return f"<function {name or type(value).__name__}>"
    if isinstance(value, Mapping):
        return {str(key): recorded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [recorded(each) for each in value]
    return value if value is None or isinstance(value, int | float | str) else str(value)


def require_share(name: str, value: object, most: float = 1) -> None:
    _share(name, most).checked(value)


@lru_cache(maxsize=256)
def _share(name: str, most: float) -> Parameter:
    """Kept, because building its validator takes far longer than the check."""
    return Parameter.of(name, Size if most == math.inf else Annotated[Size, Le(most)])


def _docstring(documented: Any) -> str:
    return inspect.cleandoc(documented.__doc__ or "")


def _plain(value: Any) -> Any:
    """NumPy's and pandas' values as Python's own, which is all that a strict check takes.

    Keys become text, since an id such as 802866 may be given as a number.
    """
    library = type(value).__module__.partition(".")[0]
    if library == "pandas" and getattr(value, "ndim", 0) == 1:
        value = value.to_dict() if hasattr(value, "to_dict") else value.tolist()
    elif library == "numpy" and hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        keys = [str(key) if isinstance(key, Integral) else _plain(key) for key in value]
        if len(set(keys)) < len(keys):
            cause = f"{max(keys, key=keys.count)} is given twice: text already names that number"
            raise ValidationError([Problem("A mapping by id", None, None, cause)])
        return dict(zip(keys, map(_plain, value.values()), strict=True))
    return float(value) if isinstance(value, Real) and not isinstance(value, Integral) else value


def _has_infinity(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(_has_infinity, value.values()))
    return isinstance(value, float) and not math.isfinite(value)


def _entries(annotation: Any) -> Any:
    mappings = (kind for kind, _ in alternatives(annotation) if form_of(kind) == "mapping")
    return next((get_args(kind)[1] for kind in mappings if get_args(kind)), Any)
