"""Save a study as tables, pictures and one page that shows them."""

from __future__ import annotations

import json
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import pandas as pd

from knockon.loaders import writing
from knockon.schema.errors import InputError
from knockon.studies import verdicts

if TYPE_CHECKING:
    from knockon.studies.study import Study

_ROWS_SHOWN = 25
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 2.2rem } img { max-width: 100%; display: block; margin: 1.5rem 0 }
div { overflow-x: auto } a { color: #0072b2 } pre { background: #f5f5f5; padding: 1rem }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #ddd; padding: .3rem .7rem;
         text-align: left; vertical-align: top }
.agrees, .differs, .cannot-tell { font-weight: 600; white-space: nowrap }
.agrees { color: #00694d } .differs { color: #b34700 } .cannot-tell { color: #666 }
"""
_VERDICTS = (
    "A finding cannot be told if the paper does not give the data or the rule, if our draws are "
    "too few, or if another plausible value of something assumed reverses the verdict."
)


def save(study: Study, folder: Path) -> Path:
    """Write a CSV file for each table, a PNG file for each figure, and the page; return that."""
    for name, table in {"findings": study.findings, **study.tables}.items():
        writing.save(table, folder / f"{name}.csv")
    page = folder / "index.html"
    try:
        for name, figure in study.figures.items():
            figure.savefig(folder / f"{name}.png")
        page.write_text(_page(study), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror or error}.") from error
    return page


def _page(study: Study) -> str:
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f"<title>{escape(study.title)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(study.title)}</h1>",
    ]
    if len(study.findings):
        parts += ["<h2>Findings</h2>", _findings(study.findings)]
    for name, figure in study.figures.items():
        parts.append(f'<img src="{quote(name)}.png" alt="{escape(figure.get_suptitle() or name)}">')
    for name, table in study.tables.items():
        rows = f"The first {_ROWS_SHOWN} of {len(table):,} rows. " * (len(table) > _ROWS_SHOWN)
        parts += [
            f"<h2>{escape(name.replace('_', ' ').replace('-', ' ').capitalize())}</h2>",
            f'<p>{rows}<a href="{quote(name)}.csv">{escape(name)}.csv</a></p>',
            _table(table.head(_ROWS_SHOWN)),
        ]
    notes = "".join(f"<li>{escape(note)}</li>" for note in study.notes)
    parameters = json.dumps(dict(study.parameters), indent=2, default=str)
    parts.append(f"<h2>Assumptions</h2><ul>{notes}</ul>")
    parts.append(f"<h2>Parameters</h2><pre>{escape(parameters)}</pre></html>\n")
    return "\n".join(parts)


def _findings(findings: pd.DataFrame) -> str:
    table = _table(verdicts.shown(findings))
    if not (tally := verdicts.tally(findings)):
        return table
    for verdict in verdicts.VERDICTS.values():
        marked = f'<td class="{verdict.replace(" ", "-")}">{verdict}</td>'
        table = table.replace(f"<td>{verdict}</td>", marked)
    return f"<p><strong>{tally}</strong> {_VERDICTS}</p>\n{table}"


def _table(frame: pd.DataFrame) -> str:
    def text(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
        return str(value)

    cells = frame.astype(object).where(frame.notna(), "").map(text)
    with pd.option_context("display.max_colwidth", None):
        return f"<div>{cells.to_html(index=False, border=0, justify='left')}</div>"
