"""Flags from declared options, such as those of a load or a shock, which commands share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from knockon import InputError
from knockon.cli.options import pairs, parsed
from knockon.schema.advice import flag
from knockon.schema.load_options import AMEND_OPTIONS, LOAD_OPTIONS
from knockon.schema.options import OPTIONS, PART_OPTIONS
from knockon.schema.parameters import Parameter, alternatives

Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads to use. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]


def _parameter(option: Parameter) -> inspect.Parameter:
    """A mapping or a list is given by repeating the flag, and a file by its path."""
    kinds = {"number": float, "integer": int, "flag": bool, "mapping": list[str], "list": list[str]}
    kind: Any = Path if option.is_file else kinds.get(option.form, str)
    if option.is_file and option.form == "list":
        kind = list[Path]
    if kind is float and any(each is str for each, _ in alternatives(option.annotation)):
        kind = str
    flags = flag(option) + (f"/--no-{flag(option)[2:]}" if kind is bool else "")
    shown = typer.Option(flags, metavar=option.metavar, help=option.text)
    annotation = Annotated[kind | None, shown]
    return inspect.Parameter(
        option.name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=annotation
    )


def _value(option: Parameter, given: Any) -> Any:
    if option.name == "groups" and given:  # a filter has an = of its own
        groups = [text.rpartition(":") for text in given]
        if not all(where for where, _, _ in groups) or len({g[0] for g in groups}) < len(groups):
            raise InputError("--group takes each filter once, with its share: country=IT:0.05.")
        return {members: parsed(share) for members, _, share in groups}
    if isinstance(given, list):
        return (pairs(given, flag(option)) if option.form == "mapping" else given) or None
    return parsed(given) if option.form == "number" and isinstance(given, str) else given


def _load_value(option: Parameter, given: Any) -> Any:
    if option.name == "values":
        return _codes(given or [])
    if option.name == "keep":
        return _wanted(given or [])
    if option.form == "mapping" and not option.is_file:
        return pairs(given, flag(option), lambda key: option.name == "columns")
    return given


def _codes(texts: list[str]) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for text in texts:
        column, colon, change = text.partition(":")
        yours, equals, ours = change.rpartition("=")
        if not (column and colon and equals):
            raise InputError(f"--map-value takes COLUMN:YOURS=OURS, not {text!r}.")
        if found.setdefault(column, {}).setdefault(yours, ours) != ours:
            raise InputError(f"--map-value gives {column}:{yours} twice.")
    return found


def _wanted(texts: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts:
        for column, value in pairs([text], "--keep", lambda key: True).items():
            found.setdefault(column, []).append(value)
    return found


@dataclass(frozen=True)
class _Declared:
    """Marks a parameter that stands for some options. It gets their values by name."""

    options: Mapping[str, Parameter]
    value: Callable[[Parameter, Any], Any]

    def __call__(self, **given: Any) -> dict[str, Any]:
        return {name: self.value(self.options[name], each) for name, each in given.items()}


ShockOptions = Annotated[dict[str, Any], _Declared(OPTIONS, _value)]
PartOptions = Annotated[dict[str, Any], _Declared(PART_OPTIONS, _value)]
LoadOptions = Annotated[dict[str, Any], _Declared(LOAD_OPTIONS, _load_value)]
AmendOptions = Annotated[dict[str, Any], _Declared(AMEND_OPTIONS, _load_value)]


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each declared option that it takes, and each field of a dataclass.

    A parameter of the command's own takes the place of an option of the same name.
    """
    own = inspect.signature(command).parameters
    flags: dict[str, list[inspect.Parameter]] = {name: [each] for name, each in own.items()}
    makers: dict[str, Callable[..., Any]] = {}
    for name, each in own.items():
        mark = getattr(each.annotation, "__metadata__", [each.annotation])[0]
        if isinstance(mark, _Declared):
            taken = [option for key, option in mark.options.items() if key not in own]
            makers[name], flags[name] = mark, list(map(_parameter, taken))
        elif isinstance(mark, type) and is_dataclass(mark):
            makers[name], flags[name] = mark, list(inspect.signature(mark).parameters.values())

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for name, make in makers.items():
            arguments[name] = make(**{each.name: arguments.pop(each.name) for each in flags[name]})
        command(**arguments)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for some in flags.values() for each in some]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
