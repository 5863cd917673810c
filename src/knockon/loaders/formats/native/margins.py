"""The rows and columns at a matrix's edges that are no institutions: totals and balance sheets."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from knockon.loaders.formats.native.layout import Layout
from knockon.schema import regions, totals
from knockon.schema.errors import InputError
from knockon.schema.system import Flags, Floats
from knockon.schema.tables import Findings

# Words of a balance sheet, which may also be in a name such as Capital One.
_FIGURE = re.compile(
    r"[ck]apita+l|equity|assets?\b|liabilit|\bc?et ?1|tier ?[12]|\brwa|buffer|own funds|net worth"
    r"|leverage|liquidity|\bratio|\bsize\b|reserves|bilanzsumme|eigenmittel|a[ck]tiv[aoi]s?\b"
    r"|pass?iv[aoi]s?\b|\bactifs?\b|passifs?\b|propres|patrimoni|vermogen|balance|^.$",
    re.IGNORECASE,
)

_STATISTIC = r"(?i)mean|average|median|durchschnitt|mittelwert|moyenne|(share|%) of total"


def figures(
    source: str,
    labels: pd.Index[str],
    institutions: Collection[str],
    layout: Layout,
    *,
    trusted: bool,
) -> dict[int, str]:
    """The places along one side that hold a column of the institutions table, with its name.

    A label among `institutions` is never one. Unless `trusted`, a doubtful label is refused.
    """
    found: dict[int, str] = {}
    short = any(len(label) == 1 for label in institutions)
    for place, label in enumerate(labels):
        if label.casefold() in institutions:
            continue
        name = layout.institution_column(label)
        if name in found.values():
            first = labels[next(at for at, taken in found.items() if taken == name)]
            raise InputError(f"In {source}, both {first} and {label} give {name}. Remove one.")
        if name and name != "id":
            found[place] = name
            layout.used.add(name)
        elif (
            not trusted
            and _FIGURE.search(label.replace("_", " "))
            and not (short and not label[1:])
        ):
            raise InputError(
                f"In {source}, {label!r} is on one side of the matrix only, and could be a figure "
                f"from the balance sheets. If so, name it, as in --map 'equity={label}'. If it is "
                "an institution, give --set labels=both."
            )
    return found


def not_totals(source: str, labels: pd.Index[str], values: Floats, findings: Findings) -> Flags:
    """Which rows are not the sum of all the others, of those above or below, or of their members.

    A row called Total that is no such sum is likelier damage than a firm; Total SA is a firm.
    """
    certain = totals.is_total_label(labels.to_series())
    groups = regions.groups_among(labels.to_series())
    own = ~totals.may_be_total_label(labels.to_series()) & ~labels.isin(groups)
    for label in labels[labels.str.fullmatch(_STATISTIC)]:
        cause = f"{label!r} looks like a statistic, not an institution; remove or rename it"
        findings.refuse(source, cause)
    marks = np.flatnonzero(~own).tolist()
    kept = ~certain
    for n in sorted(marks, key=lambda n: bool(certain[n])):
        before = max((mark for mark in marks if mark < n), default=-1) + 1
        after = min((mark for mark in marks if mark > n), default=len(labels))
        rest = kept if certain[n] else own
        members = labels.isin(groups.get(labels[n], ()))
        sums = (values[rest], values[before:n], values[n + 1 : after], values[members])
        given = values[n] != 0 if certain[n] else np.full(values.shape[1], True)
        adds_up = any(np.allclose(values[n][given], s.sum(axis=0)[given], rtol=1e-3) for s in sums)
        if certain[n] and not adds_up:
            cause = f"{labels[n]!r} is not the sum of the rest; correct, remove or rename it"
            findings.refuse(source, cause)
        elif not certain[n] and adds_up and values[n].any():
            findings.notes.append(f"{source}: {labels[n]!r} is a sum of others, and is set aside.")
            kept[n] = False
        elif labels[n] in groups:
            findings.notes.append(
                f"{source}: {labels[n]!r} is read as an institution, though it looks like a total."
            )
    return kept
