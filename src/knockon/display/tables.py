"""A short table as HTML, in which all text stays text."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

_ROWS = 10
_NOTES = 5


def html(title: str, rows: pd.DataFrame, notes: Sequence[str] = (), most: int = _ROWS) -> str:
    """The first rows, under their own column names so that a reader can go on to select them."""
    head = "".join(f"<th>{_text(name)}</th>" for name in rows.columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{_cell(value)}</td>' for value in row)}</tr>"
        for row in rows.head(most).itertuples(index=False)
    )
    remarks = [f"The first {most} of {len(rows):,} rows."] * (len(rows) > most)
    remarks += notes[:_NOTES]
    remarks += [f"`notes` has {len(notes) - _NOTES:,} more."] * (len(notes) > _NOTES)
    # The classes stop a notebook from reading what lies between two dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{_text(title)}</strong></p>'
        f'<table class="dataframe"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
        f"<p><small>{'<br>'.join(map(_text, remarks))}</small></p></div>"
    )


def plain(amount: float) -> str:
    """Four digits, or all of a large number's: '0.1235', '12,346'."""
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


def _text(value: object) -> str:
    return escape(str(value))


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return plain(value) if isinstance(value, float) else _text(value)
