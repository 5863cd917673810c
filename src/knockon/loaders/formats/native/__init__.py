"""knockon's own tables, edge lists and matrices, as files, DataFrames or a NetworkX graph."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from knockon.loaders.core import files
from knockon.loaders.core.archives import File
from knockon.loaders.core.grid import Dialect, Grid
from knockon.loaders.core.request import Input, Request
from knockon.loaders.declared import Reader
from knockon.loaders.formats.native import graphs, matrices, opening
from knockon.loaders.formats.native.choosing import Choice
from knockon.loaders.formats.native.gathering import Gathered, unfit
from knockon.loaders.formats.native.layout import Layout
from knockon.loaders.formats.native.parts import NAMES as NAMES
from knockon.loaders.formats.native.parts import Part, named
from knockon.schema.cells import as_text
from knockon.schema.errors import InputError, listed
from knockon.schema.system import FinancialSystem
from knockon.schema.tables import Findings, RawTable
from knockon.schema.vocabulary import choose


def read(request: Request, findings: Findings, *, labels: str | None = None) -> Input:
    """Tables of institutions, contracts and holdings; edge lists, matrices and graph files.

    Args:
        labels: Where a square matrix's rows and columns are labelled differently: rows or columns
            to take those names for both, or both if they are different institutions.
    """
    return from_request(request, findings, labels)


READER = Reader("native", "Tables, matrices and graphs", read, copies="never")


def from_request(
    request: Request, findings: Findings, labels: str | None, *, matrix: bool = False
) -> Input:
    source, layout = request.objects, Layout(request.columns, request.direction)
    if source is None:
        paths, dialect, skip = request.paths, request.dialect, request.skip
        return from_paths(paths, dialect, layout, findings, matrix=matrix, labels=labels, skip=skip)
    if isinstance(source, FinancialSystem):
        found = _from_frames(source.tables(), layout, findings, labels)
        if source.provenance.rows:
            findings.counts.clear()
        return replace(found, provenance=source.provenance)
    if isinstance(source, Mapping):
        return _from_frames(source, layout, findings, labels)
    return _from_graph(source, layout, findings)


def at_top(paths: Sequence[Path]) -> set[str]:
    """The native tables that lie directly in some folders, under their own names."""
    top = [file for path in paths if path.is_dir() for file in files.in_folder(path)]
    return {name for file in top if (name := named(file.stem))}


def is_plain(paths: Sequence[Path]) -> bool:
    """Whether a folder is a native dataset, whatever else lies in or under it.

    An institutions table alone proves nothing: it may hold the balance sheets for some returns.
    """
    top = at_top(paths)
    return "contracts" in top or ("institutions" in top and bool(top & {"holdings", "dataset"}))


def from_paths(
    paths: Sequence[File],
    dialect: Dialect,
    layout: Layout,
    findings: Findings,
    *,
    matrix: bool = False,
    labels: str | None = None,
    skip: Sequence[Path] = (),
) -> Input:
    """With `matrix`, a table that is not plainly another is one, whatever its labels and shape.

    The files in `skip` have been read already.
    """
    choice = Choice(opening.Opener(dialect, layout, matrix), findings)
    choice.among(paths, skip)
    chosen = list({str(part.file): part.file for part in choice.chosen}.values())
    gathered = Gathered(layout, findings)
    for part in choice.chosen:
        gathered.add_part(part)
    _pass_over([part for part in choice.over if not _is_read(part, choice.chosen)], gathered)
    if matrix and not gathered.waiting and not findings.problems:
        raise InputError(f"There is no matrix in {listed(chosen)}.")
    found = gathered.finished(labels)
    hashes = () if findings.problems else files.fingerprints(chosen)
    sources = (*found.provenance.sources, *hashes)
    return replace(found, provenance=replace(found.provenance, sources=sources))


def _from_frames(
    frames: Mapping[str, pd.DataFrame], layout: Layout, findings: Findings, labels: str | None
) -> Input:
    """The frame called matrix has lenders on one axis and borrowers on the other."""
    gathered = Gathered(layout, findings)
    for key, frame in frames.items():
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"The {key} table is a {type(frame).__name__}, not a DataFrame.")
        name, source = choose("table", key, (*NAMES, "matrix")), f"{key} DataFrame"
        if name != "matrix":
            gathered.add(name, RawTable.of(source, frame), freely=False)
            continue
        plain = all(isinstance(axis, pd.RangeIndex) for axis in frame.axes)
        rows, columns = (None if plain else [as_text(n) or "" for n in axis] for axis in frame.axes)
        cells = frame.astype(object).where(frame.notna(), "NaN").to_numpy().tolist()
        lines, grid = range(len(frame)), Grid(source, cells, text=False)
        gathered.waiting.append((matrices.Matrix(grid, lines, cells, rows, columns, 0), None))
    return gathered.finished(labels)


def _from_graph(graph: object, layout: Layout, findings: Findings) -> Input:
    """Nodes are institutions; each edge is a contract, by default from lender to borrower."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"Cannot load a {type(graph).__name__}. Give a path, a NetworkX graph, or DataFrames "
            "as {'institutions': ..., 'contracts': ...}."
        )
    gathered = Gathered(layout, findings)
    for name, raw in graphs.of_object(graph, layout).items():
        gathered.add(name, raw, freely=False)
    return gathered.finished(None)


def lookalikes(ids: pd.Index[str]) -> list[str]:
    """A note on ids that may be one bank spelt two ways, where no table says which there are."""
    plain = ids.str.normalize("NFKC").str.lower().str.replace(r"\s+", " ", regex=True)
    alike = listed(map(repr, ids[plain.duplicated(keep=False)]))
    note = f"These differ only in case, spaces or encoding, but are separate institutions: {alike}."
    return [note] if alike else []


def _is_read(part: Part, chosen: Sequence[Part]) -> bool:
    """Whether a part that its folder left over was also given by its own path."""
    paths = [p.file for p in chosen if isinstance(p.file, Path) and p.title == part.title]
    return files.is_among(part.file, paths)


def _pass_over(parts: Sequence[Part], gathered: Gathered) -> None:
    """Name what is not read. What may hold exposures stops the load, unless --map has chosen."""
    findings, ids, files_over = gathered.findings, gathered.names() if parts else (), []
    for part in parts:
        raw = part.content if isinstance(part.content, RawTable) else None
        if "contracts" not in gathered.layout.columns and opening.resembles_exposures(part, ids):
            unread = part.said.problems[0].cause if part.said.problems else "cannot be opened"
            own = any(gathered.tables.get("contracts", ())) or gathered.waiting
            cause = (
                f"looks like exposures or holdings, but {unfit(raw) if raw else f'it {unread}'}. "
                "To load without it, give --map contracts="
                + ("NAME, with the file or sheet that holds them" if own else "none")
            )
            findings.refuse(part.source, cause)
        elif raw and part.source != str(part.file):
            findings.notes.append(f"{part.source} is not read: it has no table's name.")
            findings.account(part.source, part.rows, {"not a table's name": part.rows})
        else:
            files_over.append(part.label)
    if files_over:
        findings.notes.append(f"Not read, having no table's name: {listed(files_over, 10)}.")
