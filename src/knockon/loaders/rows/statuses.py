"""Point out the rows that a column of the user's own marks as cancelled, repaid or the like."""

from __future__ import annotations

import re

import pandas as pd

from knockon.loaders.rows import columns
from knockon.loaders.rows.columns import Tables
from knockon.schema.errors import counted, listed
from knockon.schema.tables import Findings
from knockon.schema.totals import matching
from knockon.schema.vocabulary import folded

_STATUS = re.compile(r".*(status|state|statut|stato|estado|lifecycle|actiontype).*")
_ENDED = (
    r"cancel(l?ed)?|canc|void(ed)?|deleted|rejected|reversed|withdrawn|superseded|duplicate"
    r"|terminated|matured|expired|closed|repaid|paid off|redeemed|written off|inactive|not active"
    r"|storniert|storno|geloscht|getilgt|beendet|inaktiv|annulee?|remboursee?|cloturee?"
    r"|annullat[oa]|estint[oa]|anulad[oa]|cancelad[oa]|geannuleerd"
)
_YES, _NO = "true|yes|y|1|x|ja|oui", "false|no|n|0|nein|non"


def check(tables: Tables, findings: Findings) -> None:
    """They stay, since only the user knows whether they had ended by the reporting date."""
    for table, parts in tables.items():
        for raw in parts:
            for name, column in columns.extras(table, raw).items():
                if not (pattern := _marks_of_ending(name)):
                    continue
                cells = columns.as_texts(column)
                if (ended := matching(cells, pattern)).any():
                    findings.notes.append(
                        f"{raw.source}: {name} is {listed(cells[ended].unique())} on "
                        f"{counted(ended.sum(), 'row')}, from row {raw.rows[ended][0]}. Such rows "
                        f"count like any other.{_advice(f'{table}.{name}', cells[~ended])}"
                    )


def _marks_of_ending(header: str) -> str | None:
    """A column may give a status, or be a flag such as is_cancelled or active."""
    flag = folded(header).removesuffix("flag")
    if re.fullmatch(f"(is)?({folded(_ENDED)})", flag):
        return _YES
    if re.fullmatch("(is)?(active|live|valid|aktiv)", flag):
        return _NO
    return _ENDED if _STATUS.fullmatch(flag) else None


def _advice(column: str, others: pd.Series[str]) -> str:
    values = others.fillna("").unique()
    picks = " ".join(columns.option("--keep", column, value) for value in values[:5])
    picks += ", and so on for its other values" * (len(values) > 5)
    return f" To leave them out, give {picks}." if picks else ""
