"""Read JSON files, within limits."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from knockon.loaders.core import archives, delimited, files, limits
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect, Unreadable
from knockon.schema.tables import Findings

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"', re.DOTALL)


def read(file: File, dialect: Dialect, findings: Findings) -> Any:
    """The file's content; None, with a problem in `findings`, if it cannot be read."""
    try:
        files.check_size(file, limits.DOCUMENT_BYTES)
        text = file.read_bytes().decode(delimited.encoding_of(file, dialect.encoding, findings))
        return _parsed(text.removeprefix("\ufeff").rstrip("\x1a"))
    except Unreadable as error:
        findings.refuse(str(file), error.cause, row=error.row)
    except (*archives.DAMAGE, OSError) as error:
        findings.refuse(str(file), f"cannot be read ({error})")
    return None


def _parsed(text: str) -> Any:
    outside = np.frombuffer(_STRING.sub("", text).encode("ascii", "ignore"), np.uint8) | 0x20
    brackets = outside[(outside == ord("{")) | (outside == ord("}"))]  # and [ ], less that bit
    if np.where(brackets == ord("{"), 1, -1).cumsum().max(initial=0) > limits.NESTING:
        raise Unreadable(f"is nested more than the limit of {limits.NESTING} deep")
    try:
        content = json.loads(text, object_pairs_hook=_once)
    except json.JSONDecodeError as error:
        raise Unreadable(f"is not valid JSON ({error.msg})", error.lineno) from error
    except ValueError as error:
        raise Unreadable(f"is not valid JSON ({error})") from error
    if content is None:
        raise Unreadable("is empty")
    return content


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """By default, a repeated key would silently replace the first."""
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        twice = next(key for key in found if keys.count(key) > 1)
        raise Unreadable(f"has the key {twice!r} twice in one object")
    return found
