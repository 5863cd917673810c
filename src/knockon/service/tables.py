"""Tables over HTTP: a page of rows as JSON, or all of them as a file."""

from __future__ import annotations

import codecs
import json
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

import numpy as np
import pandas as pd
from fastapi import Depends, Query, Response
from pydantic import BaseModel

from knockon.api.results import save
from knockon.api.views import Rows
from knockon.schema.errors import InputError, unknown
from knockon.schema.system import Ints

_PAGE = 100
MEDIA = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "zip": "application/zip",
    "graphml": "application/graphml+xml",
    "html": "text/html; charset=utf-8",
}


class Table(BaseModel):
    """A page of `total` rows. A missing or infinite number is null."""

    columns: list[str]
    rows: list[list[Any]]
    total: int
    offset: int
    notes: list[str]


@dataclass(frozen=True)
class Paging:
    offset: int = 0
    limit: int = _PAGE
    sort: str | None = None
    descending: bool = False
    search: str | None = None
    format: str = "json"
    bom: bool = False

    def of(
        self, table: pd.DataFrame | Rows, title: str, notes: Sequence[str] = (), **more: Any
    ) -> Response:
        start, end = self.offset, self.offset + self.limit
        about = {"offset": start, "notes": list(notes), **more}
        if isinstance(table, Rows):
            if self.format == "json" and self.sort is None and not self.search:
                found = {"columns": table.columns, "rows": table.part(start, end)}
                return reply(found | {"total": len(table.rows)} | about)
            table = table.frame()
        order = self._order(table)
        if self.format == "json":
            return reply(page(table.take(order[start:end])) | {"total": len(order)} | about)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, f"table.{self.format}")
            save(table.take(order), file)
            mark = codecs.BOM_UTF8 if self.bom and self.format == "csv" else b""
            return download(mark + file.read_bytes(), title, self.format)

    def _order(self, frame: pd.DataFrame) -> Ints:
        """The positions of the rows to give."""
        order = np.arange(len(frame))
        if self.sort is not None:
            if self.sort not in frame:
                raise unknown("column", self.sort, frame.columns)
            order = _key(frame[self.sort]).array.argsort(
                ascending=not self.descending, kind="stable"
            )
            if (column := frame[self.sort]).dtype == object:  # numbers among text keep their order
                sizes = np.array([v if type(v) in (int, float) else np.nan for v in column], float)
                sizes = -sizes if self.descending else sizes
                order = order[np.argsort(sizes[order], kind="stable")]
        if self.search:
            found = np.zeros(len(frame), bool)
            for _, column in frame.items():
                if _is_text(column):
                    texts = _key(column).str
                    found |= texts.contains(self.search.casefold(), regex=False).to_numpy(bool)
            order = order[found[order]]
        return order


async def _paging(
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = _PAGE,
    sort: Annotated[str | None, Query(description="A column to sort by.")] = None,
    descending: bool = False,
    search: Annotated[str | None, Query(description="Keep rows with this text.")] = None,
    format: Annotated[
        Literal["json", "csv", "xlsx"], Query(description="A file has every row.")
    ] = "json",
    bom: Annotated[bool, Query(description="Mark a CSV file as UTF-8, for Excel.")] = False,
) -> Paging:
    if descending and sort is None:
        raise InputError("descending needs a column in sort.")
    return Paging(offset, limit, sort, descending, search, format, bom)


Paged = Annotated[Paging, Depends(_paging)]
FILES: dict[int | str, dict[str, Any]] = {
    200: {"content": {MEDIA[form].partition(";")[0]: {} for form in ("csv", "xlsx")}}
}
REPORTS: dict[int | str, dict[str, Any]] = {
    200: {"content": {MEDIA[form].partition(";")[0]: {} for form in ("html", "xlsx")}}
}


def page(frame: pd.DataFrame) -> dict[str, Any]:
    cells = frame.to_numpy(object)
    rows = np.where(pd.isna(cells), np.array(None), cells).tolist()
    columns = list(map(str, frame.columns))
    return {"columns": columns, "rows": rows, "total": len(frame), "offset": 0, "notes": []}


def reply(content: Any, status: int = 200) -> Response:
    """JSON, with each DataFrame as a table."""
    try:
        text = json.dumps(content, default=_plain, allow_nan=False)
    except ValueError:
        text = json.dumps(_finite(content), default=_plain, allow_nan=False)
    return Response(text, status, media_type="application/json")


def as_json(content: Any) -> Any:
    """As plain values, with each DataFrame as a table."""
    return json.loads(bytes(reply(content).body))


def download(content: bytes, title: str, form: str) -> Response:
    name = quote(f"{title}.{form}", safe="", errors="replace")
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
    return Response(content, headers=headers, media_type=MEDIA[form])


def _key(column: pd.Series[Any]) -> pd.Series[Any]:
    """Text sorts without regard to case, and mixed values as their text."""
    if column.dtype == object:
        column = column.map(str, na_action="ignore").astype("str")
    return column.str.casefold() if _is_text(column) else column


def _is_text(column: pd.Series[Any]) -> bool:
    return bool(column.dtype == object or column.dtype == "str")


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _finite(page(value))
    if isinstance(value, np.generic):
        return _finite(value.item())
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
