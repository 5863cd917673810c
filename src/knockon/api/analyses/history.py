"""Trends, differences between datasets, repeated runs and amendments."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal

from knockon.api.analyses.findings import Analysis, Asked, Columns, Findings, Plot, Table
from knockon.api.choices import column
from knockon.api.dataset import Dataset
from knockon.api.diffing import merged
from knockon.schema.errors import InputError, NotFoundError
from knockon.schema.parameters import Shown, Unit, labelled

# A cell may hold any figure, so these have no unit.
_CELLS: Columns = {name: (labelled(name), "number") for name in ("before", "after", "change")}


def trend(
    asked: Asked,
    *,
    figure: Annotated[str, Shown(metavar="FIGURE")],
    datasets: Annotated[list[str] | None, Shown(metavar="DATASETS")] = None,
) -> Findings:
    """Follows one figure over reporting dates.

    Args:
        figure: A column, a score, a statistic such as density, or a ratio such as equity/rwa.
        datasets: Others to follow with this one, each of its own date. By default, its series.
    """
    name = asked.dataset.name
    series = asked.database.datasets().set_index("name")["series"].dropna().get(name)
    if not (datasets or series):
        raise InputError(f"{name} is in no series. Choose the datasets of the other dates.")
    followed = dict.fromkeys([*(datasets or [str(series)]), name])
    found = asked.database.trend(list(followed), figure)
    unit: Unit = "share" if found.unit == "share" else "amount" if found.unit else "number"
    measure = found.measure.replace(figure, figure if "/" in figure else column(figure).label)
    labels = {"system": measure, "p10": "10th percentile", "p90": "90th percentile"}
    names = ("same_sample", "median", "value", "first", "last", "change", "weighted_change")
    labels = {each: labelled(each) for each in names} | labels
    columns: Columns = {key: (text[:1].upper() + text[1:], unit) for key, text in labels.items()}
    # Not every institution is in this dataset, so none is a link.
    columns["id"] = "ID", "text"
    scale, up, movers = 1, "", found.movers
    if unit == "share":
        scale, up, changes = 100, "%", movers.filter(like="change")
        movers = movers.assign(**{str(name): 1e4 * changes[name] for name in changes})
        columns |= {str(name): (labelled(str(name)), "basis_points") for name in changes}
    amounts: Literal["", "y"] = "y" if unit == "amount" else ""
    drawn = {"system": "All", "same_sample": "Those that report at every date"}
    lines = {drawn[n]: (scale * found.dates[n]).tolist() for n in drawn if n in found.dates}
    dates = [str(date) for date in found.dates["as_of"]]
    return Findings(
        found.headline,
        {
            "dates": Table("By date", found.dates, columns),
            "movers": Table("Largest movers", movers, columns),
            "turnover": Table("Who joined or left", found.turnover, columns),
            "values": Table("Every value", found.values, columns),
        },
        Plot(columns["system"][0], "points", "Reporting date", up, dates, lines, amounts),
    )


def diff(
    asked: Asked, *, before: Annotated[str, Shown("Earlier dataset", metavar="DATASET")]
) -> Findings:
    """Lists what changed from another dataset to this one: in its tables, scores and runs.

    Args:
        before: Such as the one that this revises.
    """
    found = asked.database.diff(before, asked.dataset.name)
    return Findings(
        found.headline,
        {
            "summary": Table("Rows", found.summary),
            "changes": Table("Changes", merged(found.changes), _CELLS),
            "runs": Table("Tests run on both", found.runs),
        },
    )


def rerun(
    asked: Asked,
    *,
    run: Annotated[str, Shown(metavar="RUN")],
    on: Annotated[str | None, Shown("On another dataset", metavar="DATASET")] = None,
) -> Findings:
    """Repeats a stored run from what it recorded, and compares the numbers.

    Args:
        run: One of this dataset's.
        on: Such as a revision. The new run is stored there; otherwise nothing is stored.
    """
    if run not in set(asked.dataset.runs()["id"]):
        raise NotFoundError(f"{asked.dataset.name} has no run {run}.")
    found = asked.database.rerun(run, on=on)
    differences = Table("Differences", merged(found.differences), _CELLS)
    return Findings(found.headline, {"differences": differences})


def amend(dataset: Dataset, files: list[Path], name: str, **options: Any) -> Findings:
    """It takes files, and so has a route and a form of its own."""
    found = dataset.amend(files, name, **options)
    counts = found.summary[["changed", "added", "deleted", "unmatched"]].sum()
    said = ", ".join(f"{count:,} {what}" for what, count in counts.items())
    return Findings(
        f"{name} revises {dataset.name}. Rows: {said}.",
        {
            "summary": Table("Files", found.summary),
            "unmatched": Table("Rows that were not used", found.unmatched),
        },
        revision=name,
    )


ANALYSES = (
    Analysis("trend", "Trend", trend),
    Analysis("diff", "What changed", diff),
    Analysis("rerun", "Repeat a run", rerun),
)
