"""Open any of the user's files, and tell from names, headers and shape what each part of it is."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import pandas as pd

from knockon.loaders.core import archives, description, files, strays
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import HEADER_WITHIN, Dialect, Grid, Unreadable, numbered
from knockon.loaders.formats.native import graph_files, graphs, matrices, stacks, variables
from knockon.loaders.formats.native.layout import OTHER_SIDE, Layout
from knockon.loaders.formats.native.parts import EXPOSURES, Part, named, usually
from knockon.schema.cells import texts_of
from knockon.schema.errors import InputError, Problem
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import COLUMNS, TABLES, folded

SUFFIXES = (*files.SUFFIXES, *graph_files.SUFFIXES, *variables.SUFFIXES)
# Data that knockon cannot open, so that only the name can tell what is in it.
CLOSED = (".xls", ".xlsb", ".ods", ".gz", ".bz2", ".xz", ".7z", ".dta", ".sav", ".npy", ".npz")
_HEADERS = {*description.HEADERS, *(column for table in TABLES for column in COLUMNS[table])}
_EXPOSURE_WORDS = re.compile(
    r"contract|exposure|(?<![a-z])(edge|link|repo)(s|list)?(?![a-z])|loan|claim|matri[xc]|adjacency"
    r"|holding|portfolio|interbank|bilateral|lending",
    re.IGNORECASE,
)
_SAMPLE = 200
_LARGE = 8 * 2**20


@dataclass(frozen=True)
class Opener:
    """With `matrix`, a table that is not plainly another is one, whatever its labels and shape."""

    dialect: Dialect
    layout: Layout
    matrix: bool

    def parts(self, file: File, *, stray: bool = False) -> list[Part]:
        """A `stray` file was found in a folder, and its name does not say that it is wanted."""
        said, suffix = Findings(), file.suffix.lower()
        try:
            files.check_size(file)
            if suffix in variables.SUFFIXES:
                return self._variables(file)
            if graph_files.is_graph(file):
                graph = graph_files.read(file, self.dialect, said)
                return [self._graph(file, file.stem, str(file), graph, said)]
        except Unreadable as error:
            said.refuse(str(file), error.cause, row=error.row)
        except (*archives.DAMAGE, OSError) as error:
            said.refuse(str(file), f"cannot be read ({error})")
        if said.problems:  # graphs and workspaces are there to hold networks, whatever their names
            table = named(file.stem) if suffix in files.SUFFIXES else "contracts"
            return [Part(file, file.stem, str(file), table, None, said)]
        if stray and not self._worth_reading(file):
            return [Part(file, file.stem, str(file), None, None)]
        sheets = files.read(file, _HEADERS | self.layout.headers(), self.dialect, said)
        if sheets is None:
            return [Part(file, file.stem, str(file), usually(file.stem), None, said)]
        doubtful = [title for title, raw in sheets.items() if self._in_doubt(title, raw)]
        grids = files.grids(file, self.dialect, doubtful) if doubtful else {}
        sure = self.matrix and not stray
        return [
            part
            for title, raw in sheets.items()
            for part in self._sheet(file, title, raw, grids.get(title), _about(raw, said), sure)
        ]

    def _sheet(
        self, file: File, title: str, raw: RawTable, grid: Grid | None, said: Findings, sure: bool
    ) -> list[Part]:
        part = partial(Part, file, title, raw.source)
        guess = self.layout.table_of(raw)
        if grid is None:
            return [part(named(title) or guess, raw, said)]
        as_grid = Findings(list(said.problems), list(said.notes))
        as_grid.forget(raw.source)
        try:
            found = stacks.find(grid, sure=sure and usually(title) != "institutions")
        except InputError as error:
            return [part("contracts", None, _refusal(raw.source, error))]
        if found:
            return [part("contracts", each, as_grid, period=period) for period, each in found]
        if not guess and (edges := matrices.bare_edges(grid, as_grid)):
            return [part("contracts", edges, as_grid)]
        if guess not in EXPOSURES and (line := self._late_header(grid)):
            cause = "heads exposures that lie below other cells; put them at the top of a sheet"
            return [part("contracts", None, Findings([Problem(raw.source, line, None, cause)]))]
        return [part(named(title) or guess, raw, said)]

    @staticmethod
    def _late_header(grid: Grid) -> int | None:
        """The row of a header of contracts or holdings that is too far down to have been found."""
        pairs = ({"lender", "borrower"}, {"creditor", "debtor"}, {"holder", "asset"})
        for line, row in islice(numbered(grid.cells), 50 * _SAMPLE):
            cells = {cell.strip().lower() for cell in row[:_SAMPLE] if isinstance(cell, str)}
            if any(pair <= cells for pair in pairs):
                return line
        return None

    def _graph(self, file: File, title: str, source: str, graph: object, said: Findings) -> Part:
        tables = graphs.of_file(graph, source, self.layout, said)
        return Part(file, title, source, "contracts", tables.pop("contracts"), said, tables)

    def _variables(self, file: File) -> list[Part]:
        said, parts = Findings(), []
        for title, value in variables.read(file, self.layout, said).items():
            source = f"{file}, variable {title}"
            part: Callable[..., Part] = partial(Part, file, title, source)
            if isinstance(value, matrices.Matrix):
                parts.append(part("contracts", value))
            elif isinstance(value, RawTable):
                parts.append(part(variables.VECTORS, value))
            elif isinstance(value, pd.DataFrame):
                raw = RawTable.of(source, value, first_row=1)
                # With no header, three columns are edges, and any other number is no matrix.
                shaped = any(value.columns) or value.shape[1] == 3
                grid = files.grid_of(raw) if shaped and self._in_doubt(title, raw) else None
                parts += self._sheet(file, title, raw, grid, Findings(), self.matrix)
            elif isinstance(value, Unreadable):
                parts.append(part("contracts", None, _refusal(source, value)))
            else:
                try:
                    parts.append(self._graph(file, title, source, value, Findings()))
                except Unreadable as error:
                    parts.append(part("contracts", None, _refusal(source, error)))
        for each in parts:
            each.said.notes += said.notes
        return parts

    def _in_doubt(self, title: str, raw: RawTable) -> bool:
        """Whether it could be a matrix, which may well have columns called bank and equity."""
        if named(title) not in (None, "contracts"):
            return False
        known = set(map(folded, _HEADERS | self.layout.headers()))
        heads = [folded(column) for column in raw.frame.columns]
        if sum(head in known for head in heads) < 2:
            return True
        others = {matrices.letters(head) for head in heads if head not in known}
        if len(others) < 2:
            return False
        sides = [*raw.frame.iloc[:HEADER_WITHIN].to_numpy().ravel(), *raw.frame.index[:_SAMPLE]]
        return len(others & {matrices.letters(folded(cell)) for cell in sides}) > 1

    def _worth_reading(self, file: File) -> bool:
        """A large stray file, such as a register, is read only if its top suggests exposures."""
        if archives.size_of(file) < _LARGE or file.suffix.lower() in files.WORKBOOK:
            return True
        top = files.peek(file).splitlines()[:HEADER_WITHIN]
        cells = [cell.strip('" ') for line in top for cell in re.split(r"[,;\t| ]", line)]
        figures = sum(map(matrices.is_number, filter(None, cells)))
        telling = set(map(folded, self.layout.exposure_headers())) & set(map(folded, cells))
        return bool(telling) or figures > len(cells) / 4 or says_exposures(file.stem)


def says_exposures(title: str) -> bool:
    return bool(_EXPOSURE_WORDS.search(title))


def resembles_exposures(part: Part, ids: Collection[str]) -> bool:
    """Whether a part that fits neither table may yet hold claims or holdings of these `ids`."""
    by_name = says_exposures(part.title) or usually(part.title) == "contracts"
    if not isinstance(part.content, RawTable):
        by_name &= part.file.suffix.lower() in (*SUFFIXES, *CLOSED, ".zip", ".json")
        return by_name or strays.has_header(part.file, {}) or strays.has_records(part.file)
    frame, figures, sides = part.content.frame.iloc[:_SAMPLE, :_SAMPLE], 0, []
    heads = [folded(head) for head in frame.columns]
    for head, (_, column) in zip(heads, frame.items(), strict=True):
        texts = texts_of(column)
        if not (filled := texts.dropna().tolist()):
            continue
        if sum(text in ids for text in filled) > len(filled) / 2 and "parent" not in head:
            sides.append(tuple(texts.fillna("")))
        figures += sum(map(matrices.is_number, filled)) > len(filled) / 2
    # Ids that are numbers prove nothing: a column of ranks would pass for them.
    by_ids = len({side for side in sides if not all(map(matrices.is_number, side))}) > 1
    by_header = bool(sides) and not set(heads).isdisjoint(map(folded, OTHER_SIDE))
    across = sum(str(head) in ids and not str(head).isdecimal() for head in frame.columns) > 1
    by_name &= not has_balance_sheets(part, Layout())
    return figures > 0 and len(heads) > 2 and (by_name or by_ids or by_header or across)


def has_balance_sheets(part: Part, layout: Layout) -> bool:
    heads = part.content.frame.columns if isinstance(part.content, RawTable) else ()
    figures = {layout.institution_column(str(head)) for head in heads}
    sheet = {"equity", "total_assets", "external_assets", "interbank_assets"}
    return part.table == "institutions" and bool(figures & sheet)


def _about(raw: RawTable, said: Findings) -> Findings:
    """What was said of one sheet, or of its whole file."""
    problems = [problem for problem in said.problems if problem.source == raw.source]
    own = (f"{raw.source}:", f"{raw.source} is not UTF-8")
    return replace(said, problems=problems, notes=[n for n in said.notes if n.startswith(own)])


def _refusal(source: str, error: Exception) -> Findings:
    return Findings([Problem(source, None, None, str(error))])
