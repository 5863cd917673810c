"""Put a report's sections together."""

from __future__ import annotations

import datetime as dt

from knockon.report import (
    capital,
    cascade,
    contagion,
    designation,
    groups,
    importance,
    network,
    repeating,
    sources,
    spread,
    summary,
    why,
)
from knockon.report.document import Document, Section
from knockon.report.facts import Facts
from knockon.version import __version__

_SECTIONS = {
    "Summary": summary.blocks,
    "Capital against requirements": capital.blocks,
    "Totals by group": groups.blocks,
    "The range of outcomes": spread.blocks,
    "Contagion and vulnerability": contagion.blocks,
    "Designation and buffers": designation.blocks,
    "The cascade": cascade.rounds,
    "Where the losses come from": cascade.losses,
    "Why the main defaults happened": why.blocks,
    "The network": network.blocks,
    "Systemic importance": importance.blocks,
    "Data and assumptions": sources.blocks,
    "Repeating these results": repeating.blocks,
}


# These describe today's data, which a run of before a change did not see.
_OF_TODAY = (network.blocks, importance.blocks, sources.blocks)


def compose(facts: Facts) -> Document:
    """A section with nothing to say is left out."""
    sections = [
        Section(title, list(blocks(facts)))
        for title, blocks in _SECTIONS.items()
        if not (facts.outdated and blocks in _OF_TODAY)
    ]
    run, as_of = facts.run, facts.about.provenance.as_of
    particulars = {"Reporting date": _day(as_of) if as_of else "Not stated"}
    if run:
        particulars |= {"Model": run.description.title, "Run": run.id}
        particulars |= {"Run by": run.by} if run.by else {}
        particulars["Data fingerprint"] = run.fingerprint or "None: stored by an earlier knockon"
    particulars["Written"] = f"{_day(dt.date.today())}, by knockon {__version__}"
    return Document(
        "Stress test report" if run else "Network report",
        facts.about.name,
        particulars,
        *summary.lead(facts),
        [section for section in sections if section.blocks],
        facts.unit,
        facts.names,
        facts.positions.get("name"),
    )


def _day(date: dt.date) -> str:
    return f"{date.day} {date:%B %Y}"
