"""Files that a request carries for its options, such as a table of shocks."""

from __future__ import annotations

import base64
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import pydantic

from knockon.api.results import read_toml
from knockon.schema.errors import InputError
from knockon.service.bodies import Stress


@contextmanager
def unpacked(options: dict[str, Any]) -> Iterator[None]:
    """Put each of the `files` in its option's place, where errors give it its own name."""
    if not (files := options.pop("files", None)):
        yield
        return
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for option, file in files.items():
            if option in options:
                raise InputError(f"Give {option} as a file or as values, not both.")
            path = options[option] = Path(file["name"])
            if path.exists():
                raise InputError(f"Two of the files are called {path}. Rename one.")
            path.write_bytes(base64.b64decode(file["base64"]))
        if "scenario" in files:
            _check_scenario(options["scenario"])
        yield


def _check_scenario(path: Path) -> None:
    """It may hold only what a request may, and so names no file on the server."""
    content = read_toml(path, "scenario")
    try:
        Stress.model_validate(content)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0]) if fault["loc"] else "settings"
        if key in ("shocks", "rate_shock") and isinstance(content[key], str):
            raise InputError(
                f"{path} names a file as {key}. Remove that line, and attach the file itself."
            ) from None
        raise InputError(f"{path}: {key}: {fault['msg']}.") from None
