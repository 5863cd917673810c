"""Read the sheets of an xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import groupby
from typing import Any
from xml.etree.ElementTree import ParseError

from knockon.loaders.core import archives, grid
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Unreadable
from knockon.schema.tables import Findings, RawTable

# A formula with no stored value: the file was written by a program that does not calculate.
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
# Rows and cells that are formatted but empty. A sheet can have millions, and they parse slowly.
_EMPTY_CELL = rb'<c r="[A-Z]++\d++"[^<>/]*+(?:/>|></c>)'
_EMPTY = re.compile(
    rb"<row [^<>/]*+(?:/>|>(?:%b)*+</row>)|(?:%b){64,}+" % (_EMPTY_CELL, _EMPTY_CELL)
)
_UNNUMBERED = re.compile(rb'<(?:c|row)(?! r=")[ />]')
_ESCAPE = re.compile("_x([0-9A-F]{4})_")


def read(
    file: File, headers: Collection[str], findings: Findings, only: str | None = None
) -> dict[str, RawTable]:
    """Each sheet that has cells, or `only` the sheet of that name."""
    tables = {}
    with _opened(file) as (book, archive):
        for sheet in book.worksheets:
            if only and sheet.title.casefold() != only.casefold():
                continue
            source = f"{file}, sheet {sheet.title}"
            content = _content(sheet, archive)
            for cell in _UNCALCULATED.findall(content):
                cause = (
                    f"the formula in {cell.decode()} has no stored value; open the workbook in a "
                    "spreadsheet program and save it"
                )
                findings.refuse(source, cause)
            with suppress(Unreadable):  # an empty sheet
                tables[sheet.title] = grid.table(
                    source, _rows(sheet, content), headers, findings, text=False
                )
    return tables


def cells(file: File, titles: Collection[str] | None = None) -> dict[str, grid.Grid]:
    """The cells of some sheets, or of all."""
    with _opened(file) as (book, archive):
        return {
            sheet.title: grid.Grid(
                f"{file}, sheet {sheet.title}",
                grid.spread(_rows(sheet, _content(sheet, archive))),
                text=False,
            )
            for sheet in book.worksheets
            if titles is None or sheet.title in titles
        }


@contextmanager
def _opened(file: File) -> Iterator[tuple[Any, zipfile.ZipFile]]:
    import openpyxl

    content = io.BytesIO(file.read_bytes())
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(content) as archive:
            archives.check(archive)
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it skips
            with closing(openpyxl.load_workbook(content, read_only=True, data_only=True)) as book:
                yield book, archive
    except (zipfile.BadZipFile, zlib.error, ParseError, KeyError, ValueError) as error:
        raise Unreadable(f"is not a readable xlsx workbook ({error})") from error


def _content(sheet: Any, archive: zipfile.ZipFile) -> bytes:
    """The sheet's XML, less what is empty, unless a cell's place depends on those before it."""
    content = archive.read(sheet._worksheet_path)
    return content if _UNNUMBERED.search(content) else _EMPTY.sub(b"", content)


def _rows(sheet: Any, content: bytes) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some programs record too small a size, which would hide rows
    sheet._get_source = lambda: io.BytesIO(content)
    for filled, rows in groupby(sheet.iter_rows(), bool):
        if filled:
            yield from ([_value(cell) for cell in row] for row in rows)
        else:
            yield grid.Gap(sum(1 for _ in rows))


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id such as 00123, as it is shown
    return value
