"""The findings in plain words, and what a reader must know before relying on them."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

from knockon.display.numbers import percent
from knockon.report import capital, cascade, contagion, importance, scenario, spread
from knockon.report.document import Block, KeyFigure, Points
from knockon.report.wording import by_weight
from knockon.schema.errors import counted

if TYPE_CHECKING:
    from knockon.api.views import StoredRun
    from knockon.report.facts import Facts

_MOST_NOTES = 3
_USUAL_REQUIREMENTS = ("Assumed: pillar2_requirement", "Assumed: combined_buffer")


def lead(facts: Facts) -> tuple[str, list[KeyFigure]]:
    """The headline and the key figures."""
    if facts.run and facts.outdated:
        return "The data has changed since this run", _as_recorded(facts, facts.run)
    if facts.cascade:
        return cascade.lead(facts, facts.cascade)
    if facts.distribution:
        return spread.lead(facts, facts.distribution)
    who, layers = facts.positions, facts.about.layers
    contracts = int(layers["contracts"].sum())
    figures = [KeyFigure("Institutions", f"{len(who):,}", "in the dataset")]
    for label, column in (("Total assets", "total_assets"), ("Equity", "equity")):
        if known := who[column].count():
            total = facts.unit.amount(who[column].sum())
            figures.append(KeyFigure(label, total, f"at {counted(known, 'institution')}"))
    if contracts:
        total = facts.unit.amount(layers["amount"].sum())
        figures.append(KeyFigure("Exposures", total, f"in {counted(contracts, 'contract')}"))
    if facts.run:
        return "The run did not converge, so it has no result", figures
    links = counted(contracts, "contract") if contracts else "no contracts"
    return f"{counted(len(who), 'institution')}, linked by {links}", figures


def _as_recorded(facts: Facts, run: StoredRun) -> list[KeyFigure]:
    if not run.totals:
        return spread.lead(facts, run)[1] if facts.distribution else []
    amount, note = facts.unit.amount, "on the data as it was"
    return [
        KeyFigure("Defaults", f"{run.totals['defaults']:,.0f}", note),
        KeyFigure("Loss from the shock", amount(run.totals["shock_loss"]), note),
        KeyFigure("Loss from contagion", amount(run.totals["contagion_loss"]), note),
    ]


def _of_the_change(facts: Facts, run: StoredRun) -> Iterator[str]:
    yield str(run.notice)
    if facts.outdated:
        yield (
            "This report holds only what the run recorded. It leaves out the network, the scores "
            "and every figure that has changed, and the outcome of any institution deleted since."
        )
        again = shlex.join(("knockon", "rerun", run.id, "--on", facts.about.name))
        yield f"For a report on today's data, first repeat the run: {again}"


def blocks(facts: Facts) -> Iterator[Block]:
    if facts.run and facts.run.notice:
        title = "The run and its data"
        yield Points(title, list(_of_the_change(facts, facts.run)), caution=True)
    if facts.cascade and facts.complete:
        yield cascade.account(facts, facts.cascade)
        yield from capital.waterfall(facts.cascade)
    if facts.distribution:
        yield spread.account(facts, facts.distribution)
    if facts.run:
        yield scenario.described(facts, facts.run)
    else:
        yield "No stress test has been run on this dataset, so this report has no losses."
    cautions = list(_of_the_state(facts))
    if not facts.outdated:
        yield contagion.account(facts) or importance.account(facts)
        cautions += _of_the_data(facts)
    if facts.run:
        cautions += _of_the_run(facts.run)
    if cautions:
        yield Points("Before relying on these figures", cautions, caution=True)


def _of_the_state(facts: Facts) -> Iterator[str]:
    if (run := facts.run) is None:
        return
    if not (facts.cascade or facts.distribution):
        yield (
            f"Losses were still growing after {counted(run.parameters['max_rounds'], 'round')}. "
            "They would be too low, and are not given. Run it again with a higher --max-rounds."
        )
    elif not run.converged:
        yield "The run was stopped before it had converged, so its losses may be too low."


def _of_the_data(facts: Facts) -> Iterator[str]:
    about, who, links = facts.about.provenance, facts.positions, facts.exposures
    if any("synthetic" in text.lower() for text in (*about.sources, *about.assumptions)):
        yield "Some or all of the data are synthetic: see Data and assumptions."
    if estimated := links["estimated_amount"].sum():
        share = estimated / links["amount"].sum()
        part = "All links are" if share == 1 else f"{percent(share)} of the links, by amount, are"
        yield (
            f"{part} estimated, not reported. Another network with the same totals could give "
            "other results."
        )
    if estimated := who["estimated_holdings"].sum():
        share = estimated / who["holdings"].sum()
        yield f"{percent(share)} of holdings, by amount, are estimated, not reported."
    if lacking := int(who[["total_assets", "equity"]].isna().any(axis=1).sum()):
        yield f"There is no balance sheet for {counted(lacking, 'institution')}."
    if facts.run and facts.run.parameters["shock"].get("prices"):
        yield from (text for text in about.assumptions if re.search(r"\bprices?\b", text))
    if about.warnings:
        yield f"The load gave {counted(len(about.warnings), 'warning')}: see Data and assumptions."
    stated = {"currency": about.currency, "unit": about.unit}
    if unknown := [name for name, value in stated.items() if not value]:
        yield f"The data state no {' or '.join(unknown)}. Amounts are in the units of the files."


def _of_the_run(run: StoredRun) -> Iterator[str]:
    notes = by_weight(n for n in run.notes if not n.startswith(("Assumed: ", "NOT CONVERGED")))
    if "baseline_loss" in run.capital:  # the title has it
        notes = [note for note in notes if not note.startswith("WITH NO SHOCK")]
    if run.current:  # the share of estimates has been given already
        notes = [note for note in notes if not note.endswith("contracts are estimated.")]
    if any(note.startswith(_USUAL_REQUIREMENTS) for note in run.notes):
        yield (
            "Where the data give no requirements, Pillar 2 is taken as 0 and the buffers as 2.5% "
            "and any parts given. Actual requirements are usually higher, so more banks may breach."
        )
    yield from notes[:_MOST_NOTES] if run.current else run.notes
    if run.current and len(notes) > _MOST_NOTES:
        more = counted(len(notes) - _MOST_NOTES, "more note")
        yield f"The run has {more}, under Data and assumptions."
    yield (
        "The scenario is assumed. The results are a model's, and are neither a forecast nor an "
        "assessment of any institution."
    )
