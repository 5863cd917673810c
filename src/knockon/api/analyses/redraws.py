"""Analyses over many redraws of an estimated network."""

from __future__ import annotations

from typing import Annotated, Any

from annotated_types import Ge, Gt, Lt

from knockon.api.analyses.findings import Analysis, Asked, Columns, Findings, Plot, Table
from knockon.api.dataset import Dataset
from knockon.api.scoring import SCORES
from knockon.display.tables import plain
from knockon.schema.errors import counted
from knockon.schema.parameters import Rare, Shown, Unit

Between = Annotated[float, Gt(0), Lt(1)]
Networks = Annotated[int, Ge(2)]
Pool = Annotated[Rare[dict[str, list[Any]] | None], Shown("Methods to pool", metavar="POOL")]
_BOUNDS = ("low", "mean", "high")
_CHOICE: Columns = {"choice_share": ("Variance from the choice of method", "share")}


def ensemble(
    asked: Asked, *, networks: Networks = 100, interval: Between = 0.9, pool: Pool = None
) -> Findings:
    """Runs one scenario on many redraws of the estimated network, and stores the run.

    The network must have been estimated by a method that draws at random, such as fitness.

    Args:
        networks: How many times to redraw it.
        interval: The share of networks that lie between the low and the high figure.
        pool: Values of method, density or another setting, to draw with in turn.
    """
    found = asked.dataset.ensemble(networks, interval=interval, pool=pool).stress(**asked.options)
    summary = found.summary.set_index("measure")
    spans = {
        name: f"from {write(summary['low'][name])} to {write(summary['high'][name])}"
        for name, write in (("defaults", plain), ("loss", asked.amount))
    }
    rows = found.institutions.sort_values(["default_frequency", "loss_mean"], ascending=False)
    bounds = {bound.capitalize(): rows[f"loss_{bound}"] for bound in _BOUNDS}
    return Findings(
        f"On {100 * interval:g}% of {networks:,} networks, defaults range {spans['defaults']} "
        f"and losses {spans['loss']}.",
        {
            "summary": Table("Summary", found.summary, _CHOICE, "measure"),
            "institutions": Table("Institutions", rows),
            "networks": Table("Networks", found.networks),
        },
        Plot.of_largest("The largest losses", None, rows, bounds),
        run=found.id,
    )


def links(
    asked: Asked, *, networks: Networks = 100, interval: Between = 0.9, pool: Pool = None
) -> Findings:
    """Gives each estimated loan a probability and an interval, from redraws. Nothing is stored.

    Args:
        networks: How many times to redraw the network.
        interval: The share of networks that lie between the low and the high figure.
        pool: Values of method, density or another setting, to draw with in turn.
    """
    drawn = asked.dataset.ensemble(networks, interval=interval, pool=pool)
    rows = drawn.links().sort_values("mean", ascending=False, kind="stable")
    names = drawn.network(0).institutions.reindex(columns=["id", "name"]).set_index("id")["name"]
    rows = rows.assign(**{f"{end}_name": rows[end].map(names) for end in ("lender", "borrower")})
    columns: Columns = {name: (name.capitalize(), "amount") for name in (*_BOUNDS, "median")}
    columns["probability"] = "Networks that have it", "share"
    tables = {"links": Table("Estimated loans", rows, columns)}
    if drawn._has_chains:
        tables["diagnostics"] = Table("Whether the chains have mixed", drawn.diagnostics())
    return Findings(
        f"Of {counted(len(rows), 'pair')} with an estimated loan on any of {networks:,} networks, "
        f"{int((rows['probability'] > 0.5).sum()):,} have one on most of them.",
        tables,
    )


def whom_to_ask(
    asked: Asked,
    *,
    about: Annotated[str, Shown("Result", metavar="RESULT")] = "contagion_loss",
    of: Annotated[str | None, Shown("Of one institution", metavar="ID")] = None,
    networks: Annotated[int, Ge(20)] = 200,
    interval: Between = 0.9,
    pool: Pool = None,
) -> Findings:
    """Ranks whose true exposures would narrow a result's interval most. Nothing is stored.

    Args:
        about: A figure of the scenario, or a score.
        of: By default it is the system's total, or all the scores together.
        networks: How many times to redraw the estimated network.
        interval: The share of networks that lie between the low and the high figure.
        pool: Values of method, density or another setting, to draw with in turn.
    """
    drawn = asked.dataset.ensemble(networks, interval=interval, pool=pool)
    rows = drawn.whom_to_ask(about, of=of, **asked.options)
    unit: Unit = "amount" if about.endswith(("loss", "shortfall")) else "number"
    columns: Columns = {
        "explained": ("Variance explained", "share"),
        "narrowing": ("Expected narrowing", "share"),
        "width": ("Width of the interval", unit),
        "width_after": ("Expected width after", unit),
    }
    first = rows.iloc[0].dropna()
    return Findings(
        f"Knowing the exposures of {first.get('name', first['id'])} is expected to narrow the "
        f"interval most, by {first['narrowing']:.0%}."
        if first["narrowing"] > 0
        else "No one institution's exposures would narrow the interval.",
        {"institutions": Table("Whom to ask", rows, columns)},
        Plot.of_largest("Expected narrowing", "%", rows, {"Narrowing": 100 * rows["narrowing"]}),
    )


def score_on_redraws(
    dataset: Dataset,
    method: str,
    networks: int,
    interval: float = 0.9,
    pool: dict[str, list[Any]] | None = None,
    **options: Any,
) -> Findings:
    """It takes a score's own settings, and so shares the route and the form of a score."""
    rows = dataset.ensemble(networks, interval=interval, pool=pool).score(method, **options)
    rows = rows.sort_values("rank", kind="stable")
    main = str(rows.filter(regex="_mean$").columns[0]).removesuffix("_mean")
    columns: Columns = {name: (name.capitalize(), "text") for name in ("low", "median", "high")}
    columns = {"score": ("Mean", "text"), **columns, **_CHOICE}
    bounds = {bound.capitalize(): rows[f"{main}_{bound}"] for bound in _BOUNDS}
    title, first = SCORES[method].description().title, rows.iloc[0].dropna()
    span = " to ".join(dict.fromkeys(f"{first[end]:,}" for end in ("best_rank", "worst_rank")))
    shown = rows.filter(["id", "name", "rank", "best_rank", "worst_rank", *columns])
    return Findings(
        f"Over {networks:,} networks, {first.get('name', first['id'])} has the highest mean. On "
        f"{100 * interval:g}% of them its rank is {span}. "
        "The mean, low and high are among the rankings.",
        {
            "institutions": Table(title, shown, columns),
            "components": Table("Every component", rows.drop(columns=shown.columns.drop("id"))),
        },
        Plot.of_largest("The highest scores", title, rows, bounds),
    )


ANALYSES = (
    Analysis("ensemble", "Ensemble of networks", ensemble, "scenario"),
    Analysis("links", "Likely links", links),
    Analysis("whom-to-ask", "Whom to ask", whom_to_ask, "scenario"),
)
