"""How a report writes names and lists, and heads its columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal, cast

import pandas as pd

from knockon.api import choices
from knockon.api.scoring import HEADLINES
from knockon.schema import labels
from knockon.schema.descriptions import ResultColumn

# An "institution" is an id, shown with its name. A "term" is one of knockon's own words, and
# "filed" is an amount that stays in the dataset's unit, to be checked against the returns.
# A "ratio" is a share with a second decimal, and "points" are basis points. In a column that is
# "mixed", each cell is written to suit its own size.
Kind = Literal[
    "text", "code", "term", "institution", "amount", "filed", "share", "count", "number", "rank",
    "correlation", "ratio", "points", "mixed", "date",
]  # fmt: skip

# The first score that is stored orders the rankings and leads the summary. These two should not:
# one compares only banks of one country, and the other is harm taken, not done.
_LAST = ("osii_score", "debtrank_vulnerability")

# Where a report shows an institution's name and sector, the tables have its id and type.
_SHOWN_AS: dict[str, tuple[str, Kind]] = {
    "id": ("Institution", "institution"),
    "lender": ("Lender", "institution"),
    "borrower": ("Borrower", "institution"),
    "type": ("Sector", "term"),
}
_KINDS: dict[str, Kind] = {"flag": "text", "basis_points": "points", "years": "number"}

_LONGEST_NAME = 64
# Control characters, and those that could turn the figures after a name back to front.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e]")


def scores_among(results: Sequence[str]) -> list[str]:
    """The main scores, then their means over an ensemble and PageRank in chosen layers."""
    names = sorted(HEADLINES, key=_LAST.__contains__)
    main = [name for name in names if name in results]
    means = [f"{name}_mean" for name in names if f"{name}_mean" in results]
    return [*main, *means, *(name for name in results if name.startswith("pagerank_"))]


def score(name: str) -> tuple[str, str]:
    if known := choices.columns().get(name):
        return known.label, known.meaning
    if name.endswith("_mean"):
        title, meaning = score(name.removesuffix("_mean"))
        return f"Mean {title}", f"{meaning} This is the mean over redrawn networks."
    if name.endswith("_part"):
        title, meaning = score(name.removesuffix("_part"))
        return f"{title}, in a part", f"{meaning} It is measured among some institutions only."
    layers = joined(name.split("_")[1:])
    return f"PageRank, {layers}", f"PageRank over {layers} contracts alone."


def term(name: str) -> str:
    return labels.column(name).label


def column(name: str) -> tuple[str, Kind]:
    """A column's heading, and what its values are."""
    return _SHOWN_AS.get(name) or heading(choices.column(name))


def heading(about: ResultColumn) -> tuple[str, Kind]:
    return about.label, _KINDS.get(about.unit, cast(Kind, about.unit))


def names_of(institutions: pd.DataFrame) -> pd.Series[str]:
    """What a text calls each id. Those that would look alike get their ids added."""
    ids = institutions["id"]
    names = institutions.get("name", ids).fillna(ids).map(short)
    names = names.mask(names.duplicated(keep=False), names + " (" + ids.map(short) + ")")
    return names.set_axis(pd.Index(ids).rename(None))


def by_weight(notes: Iterable[str]) -> list[str]:
    """The gravest first: those that open with words in capitals."""
    return sorted(notes, key=lambda note: not re.match(r"[A-Z]{2,} [A-Z]{2,}\b", note))


def visible(text: str) -> str:
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name for something, fit to stand in a sentence."""
    name = visible(re.sub("[\u2066-\u2069]", "", " ".join(name.split())))
    if len(name) > longest:
        name = name[: longest - 1] + "…"
    backwards = not name.isascii() and {"R", "AL"} & set(map(unicodedata.bidirectional, name))
    return f"\u2068{name}\u2069" if backwards else name


def sentence(text: str) -> str:
    """With one full stop, even after 'S.A.'."""
    return text.removesuffix(".") + "."


def joined(names: Sequence[str], most: int = 4) -> str:
    """'A, B and C', or 'A, B, C and 9 others'."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    if len(names) > 2 and any(", " in name for name in names):
        return f"{'; '.join(names[:-1])}; and {names[-1]}"
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
