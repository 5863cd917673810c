"""Where the data come from, what the load made of them, and what was assumed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from knockon.report.document import Block, Points, Table

if TYPE_CHECKING:
    from knockon.report.facts import Facts

_HASHED = re.compile(r"(.*) \(sha256 ([0-9a-f]{64})\)", re.DOTALL)


def blocks(facts: Facts) -> Iterator[Block]:
    about, found = facts.about.provenance, facts.about.reconciliation
    sources = [m.groups() if (m := _HASHED.fullmatch(s)) else (s, None) for s in about.sources]
    if when := facts.about.loaded:
        by = f" by {facts.about.loaded_by}" if facts.about.loaded_by else ""
        yield f"The dataset was stored{by} on {when.day} {when:%B %Y}."
    if not sources:
        yield "The dataset names no source."
    yield Table(
        "Sources",
        pd.DataFrame(sources, columns=["source", "hash"], dtype="str"),
        "Sources",
        most=30,
        order="as they were read",
        headings={"hash": ("SHA-256 of the file", "code")},
    )
    if (links := facts.revisions) is not None:
        links = links[(links[["name", "revises"]] == facts.about.name).any(axis=1)]
        yield Table(
            "Revisions",
            links.assign(at=[f"{when:%Y-%m-%d}" for when in links["at"]]),
            "Revisions",
            order="oldest first",
            headings={"name": ("Revision", "text"), "at": ("When", "text")},
        )
    yield Table("Rows read in the load", found.rows, "Rows read", order="as they were read")
    yield Table(
        "Rows set aside",
        found.set_aside.sort_values("rows", ascending=False, kind="stable"),
        "Rows set aside",
        order="commonest first",
        summed="rows",
    )
    yield Table(
        "Totals as loaded",
        found.totals,
        "Totals",
        most=len(found.totals),
        note="To check against the returns. They are from before any reconstruction.",
        headings={"amount": ("Amount", "filed"), "item": ("Item", "term")},
    )
    if about.unit and (about.assumptions or facts.run):
        yield f"An amount with no unit in the assumptions or notes is in {facts.unit.stored}."
    if about.assumptions:
        yield Points("Assumed in the data", about.assumptions)
    else:
        yield "No assumption is recorded for the data."
    if about.warnings:
        yield Points("Noted in the load", about.warnings)
    if facts.run:
        known = {f"Assumed: {text}" for text in about.assumptions}
        if notes := [note for note in facts.run.notes if note not in known]:
            yield Points("Noted in the run", notes)
