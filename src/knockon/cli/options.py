"""Arguments and options that several commands share."""

from __future__ import annotations

import json
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from knockon import InputError


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _writable(path: Path | None) -> Path | None:
    """Refuse a bad name before the work, not after it."""
    if path:
        from knockon.api.results import table_format

        table_format(path)
    return path


def _picture(path: Path | None) -> Path | None:
    """Refuse a bad name before the work, not after it."""
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot saves .png, .svg, .pdf files, unlike {path}.")
    if path and not path.expanduser().parent.is_dir():
        raise InputError(f"There is no folder {path.parent} to save {path.name} in.")
    return path and path.expanduser()


Name = Annotated[str, typer.Argument(metavar="NAME", help="The dataset.")]
Replace = Annotated[
    bool, typer.Option("--replace", help="Replace a dataset of that name, and its runs.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A parameter of the model or method."),
]
Output = Annotated[
    Format,
    typer.Option(case_sensitive=False, help="csv and json give every row and column in full."),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", callback=_writable, help="Also save the rows as .csv, .parquet or .xlsx."
    ),
]
Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_picture, help="Save the figure as .png, .svg or .pdf."),
]
Layers = Annotated[
    list[str] | None,
    typer.Option(metavar="TYPE", help="Use this layer; repeat to add layers. Default: all."),
]


def pairs(
    texts: list[str] | None, option: str, stays_text: Callable[[str], bool] = lambda key: False
) -> dict[str, Any]:
    """KEY=VALUE texts as a dict. A value is read as JSON if it is JSON, and as text otherwise."""
    found: dict[str, Any] = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not key or not equals:
            raise InputError(f"{option} takes KEY=VALUE, not {text!r}.")
        if key in found:
            raise InputError(f"{option} gives {key} twice.")
        found[key] = value if stays_text(key) else parsed(value)
    return found


def lists_of(texts: list[str] | None, option: str) -> dict[str, list[Any]]:
    """KEY=A,B texts as lists of values."""
    return {
        key: [value if key == "fail" else parsed(value) for value in values.split(",")]
        for key, values in pairs(texts, option, lambda key: True).items()
    }


def parsed(value: str) -> Any:
    try:
        flag = value.lower() in ("true", "false")
        return json.loads(value.lower() if flag else value, parse_constant=str)
    except ValueError:
        return float(value) if value.startswith(".") and value[1:].isdecimal() else value
