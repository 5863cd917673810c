"""The routes that any token may use."""

from __future__ import annotations

import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from fastapi import APIRouter, Depends, Query, Request, Response

import knockon
from knockon.api import sales
from knockon.api.activity import activity
from knockon.api.analyses import ANALYSES, papers
from knockon.api.asking import ask
from knockon.api.choices import choices
from knockon.api.repeated_notes import held_back
from knockon.api.selecting import limited
from knockon.api.views import Views
from knockon.display.numbers import Unit
from knockon.report import scenario, write
from knockon.schema.advice import BY_FLAG
from knockon.schema.errors import NotFoundError, unknown
from knockon.schema.parameters import Parameter, alternatives, form_of
from knockon.schema.system import records
from knockon.service.bodies import RUN_OPTIONS, Question, Rows
from knockon.service.link import Link
from knockon.service.tables import FILES, MEDIA, REPORTS, Paged, Paging, Table, download, reply

router = APIRouter(prefix="/api", tags=["Read"])
# A dataset's name may hold slashes, so the route with nothing after it comes last.
_DATASET = "/datasets/{name:path}"


async def _link(request: Request) -> Link:
    link: Link = request.app.state.link
    return link


Linked = Annotated[Link, Depends(_link)]
Id = Annotated[str, Query(alias="id", description="The institution's id.")]


def _part(name: str, **bounds: Any) -> Any:
    return Query(description=RUN_OPTIONS[name].text, **bounds)


@router.get("/me")
async def me(request: Request) -> Response:
    """The token's role and name, and the service's version and limits."""
    settings = request.app.state.settings
    facts = {key: request.scope[key] for key in ("role", "name")} | {"version": knockon.__version__}
    return reply(
        facts | {"upload_limit": settings.upload_bytes, "query_limits": vars(settings.limits)}
    )


@router.get("/catalog")
def catalog() -> Response:
    """The models, methods, formats and named queries, with the labels and units to show."""
    return reply(_catalog())


@cache
def _catalog() -> dict[str, Any]:
    return choices() | {
        "options": [
            option.facts() | {"also_text": _also_text(option)} for option in RUN_OPTIONS.values()
        ],
        "analyses": {
            name: each.description().facts() | {"takes": each.takes, "on": each.on}
            for name, each in ANALYSES.items()
        },
        "flags": {flag: {"name": each.name, "label": each.label} for flag, each in BY_FLAG.items()},
    }


@router.get("/studies")
def studies() -> Response:
    """The settings of each `study`, and of each system that `generate` makes."""
    return reply(papers.descriptions())


def _also_text(option: Parameter) -> bool:
    """Whether a name may stand in place of its number, as a column's may."""
    forms = {form_of(kind) for kind, _ in alternatives(option.annotation)}
    return option.form == "number" and "text" in forms


@router.post("/query", response_model=Table, responses=FILES)
def query(question: Question, paging: Paged, link: Linked, request: Request) -> Response:
    """Run a named query, or Cypher that only reads. `graph` has any nodes and links returned."""
    limits = request.app.state.settings.limits
    found = link.use(
        lambda v: ask(v, question.query, question.dataset, question.parameters, limits),
        again=False,
    )
    graph = {"nodes": found.nodes, "links": found.links}
    return paging.of(found.table, "query", found.notes, graph=graph)


@router.post("/table", response_class=Response, responses=FILES)
def table(given: Rows, format: Literal["csv", "xlsx"] = "csv", bom: bool = False) -> Response:
    """Send back these rows as a file. Nothing is read or kept."""
    frame = pd.DataFrame(given.rows, columns=given.columns, dtype=object)
    return Paging(format=format, bom=bom).of(frame, "table")


@router.get("/datasets", response_model=Table, responses=FILES)
def datasets(paging: Paged, link: Linked) -> Response:
    return paging.of(link.use(lambda views: views.datasets()), "datasets")


@router.get("/revisions", response_model=Table, responses=FILES)
def revisions(paging: Paged, link: Linked) -> Response:
    """Each revision, what it revises, why, by whom and when."""
    return paging.of(link.use(lambda v: v.whole(None, v.database.revisions)), "revisions")


@router.get(f"{_DATASET}/runs/{{run}}/institutions", response_model=Table, responses=FILES)
def outcomes(name: str, run: str, paging: Paged, link: Linked) -> Response:
    """Each institution's outcome in a run."""
    return paging.of(link.use(lambda views: views.outcomes(name, run)), f"run-{run}")


@router.get(f"{_DATASET}/runs/{{run}}/causes", response_model=Table, responses=FILES)
def causes(
    name: str,
    run: str,
    paging: Paged,
    link: Linked,
    key: Annotated[str | None, Query(alias="id")] = None,
    kind: Literal["loss", "demand", "payment"] | None = None,
) -> Response:
    """What each defaulter, or one, had lost when it defaulted, and the demands for cash on it."""
    rows = link.use(lambda views: views.causes(name, run, key))
    rows = rows[rows["kind"] == kind] if kind else rows
    return paging.of(rows.drop(columns="kind"), f"causes-{run}")


@router.get(f"{_DATASET}/runs/{{run}}/sales", response_model=Table, responses=FILES)
def sold(name: str, run: str, paging: Paged, link: Linked) -> Response:
    """Who sold what, at prices before the shock. `share` is of the sales of that asset."""
    rows = link.use(lambda views: views.sales(name, run))
    if rows is None:
        raise NotFoundError(sales.NOT_RECORDED)
    return paging.of(rows, f"sales-{run}")


@router.get(f"{_DATASET}/runs/{{run}}")
def run(name: str, run: str, link: Linked) -> Response:
    """A run's answer, parameters, totals, history by round, losses by channel and prices.

    `sales` sums up who sold what. It is null if the run does not record that.
    """

    def read(views: Views) -> tuple[Any, list[str], pd.DataFrame | None]:
        found, about = views.run(name, run), views.entry(name).provenance
        amount = Unit.of(about.currency, about.unit, 0).amount
        said = found.sentences(views.outcomes(name, run), amount) if found.headline else []
        return found, said, views.sales(name, run)

    found, sentences, sold = link.use(lambda views: views.whole(name, lambda: read(views)))
    channels = found.channels.copy()
    labels = {"channel_labels": channels.pop("label").tolist(), "channels": channels}
    labels |= {"sentences": sentences, "sales": None}
    if sold is not None:
        labels["sales"] = {"amount": sold["amount"].sum(), "sellers": sold["id"].nunique()}
        labels["sales"]["largest"] = sales.largest(sold) if len(sold) else None
    return reply(vars(found) | labels | {"description": found.description.facts()})


@router.get(f"{_DATASET}/runs", response_model=Table, responses=FILES)
def runs(
    name: str,
    paging: Paged,
    link: Linked,
    words: Annotated[bool, Query(description="Add `title`, `shock` and `settings`.")] = False,
) -> Response:
    rows = link.use(lambda views: scenario.of_runs(views, name) if words else views.runs(name))
    return paging.of(rows, f"{name}-runs")


@router.get(f"{_DATASET}/institutions", response_model=Table, responses=FILES)
def institutions(
    name: str, paging: Paged, link: Linked, columns: Annotated[list[str] | None, Query()] = None
) -> Response:
    """The loaded columns and the scores."""
    frame = link.use(lambda views: views.institutions(name))
    for column in set(columns or ()).difference(frame.columns):
        raise unknown("column", column, frame.columns)
    chosen = frame[list(dict.fromkeys(columns))] if columns else frame
    return paging.of(chosen, f"{name}-institutions")


@router.get(f"{_DATASET}/institution")
def institution(name: str, key: Id, link: Linked) -> Response:
    return reply(link.use(lambda views: views.institution(name, key)))


@router.get(f"{_DATASET}/contracts", response_model=Table, responses=FILES)
def contracts(name: str, key: Id, paging: Paged, link: Linked) -> Response:
    """One institution's contracts and holdings."""
    return paging.of(link.use(lambda views: views.contracts(name, key)), f"{name}-{key}-contracts")


@router.get(f"{_DATASET}/network")
def network(
    name: str,
    link: Linked,
    layer: Annotated[list[str] | None, Query()] = None,
    group: Annotated[str, Query(description="auto, none, or one of `groupings`.")] = "auto",
    within: Annotated[str | None, Query(description="Show this group's members.")] = None,
    run: Annotated[str | None, Query(description="Add this run's defaults by round.")] = None,
    nodes: Annotated[int, Query(ge=1, le=500)] = 150,
    links: Annotated[int, Query(ge=0, le=5000)] = 400,
) -> Response:
    """The largest institutions or their groups, with their largest links and a layout."""
    options = {"group": group, "within": within, "most_nodes": nodes, "most_links": links}
    found = link.use(lambda views: views.network(name, layer or (), run, **options))
    drawn = {"nodes": records(found.nodes), "links": records(found.links)}
    return reply(vars(found) | drawn)


@router.get(f"{_DATASET}/activity", response_model=Table, responses=FILES)
def most_active(
    name: str,
    paging: Paged,
    link: Linked,
    layer: Annotated[list[str] | None, Query()] = None,
    group: Annotated[str, Query(description="none, or one of the network's `groupings`.")] = "none",
    within: Annotated[str | None, Query(description="List this group's members.")] = None,
) -> Response:
    """What each institution or group has lent and borrowed, the most active first."""
    rows = link.use(lambda views: activity(views, name, layer or (), group, within))
    return paging.of(rows, f"{name}-activity")


@router.get(f"{_DATASET}/report", response_class=Response, responses=REPORTS)
def report(
    name: str, link: Linked, format: Literal["html", "xlsx"] = "html", run: str | None = None
) -> Response:
    """A report on the dataset and one run, by default the latest."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"report.{format}")
        link.use(lambda views: write(views, name, file, run))
        return download(file.read_bytes(), f"{name}-report", format)


@router.get(
    f"{_DATASET}/export",
    response_class=Response,
    responses={200: {"content": {MEDIA[form]: {} for form in ("xlsx", "zip", "graphml")}}},
)
def export(
    name: str,
    link: Linked,
    request: Request,
    format: Literal["xlsx", "csv", "parquet", "graphml"] = "xlsx",
    where: Annotated[list[str] | None, _part("where")] = None,
    around: Annotated[list[str] | None, _part("around")] = None,
    hops: Annotated[int | None, _part("hops", ge=1)] = None,
    subgraph: Annotated[str | None, _part("subgraph")] = None,
) -> Response:
    """The dataset or a part of it, as tables that load again or as GraphML. CSV and Parquet files
    come in a zip archive."""
    part: Any = {"where": where, "around": around, "hops": hops, "subgraph": subgraph}
    form = format if format in ("xlsx", "graphml") else "zip"
    # The log is no place for notes, which name institutions.
    with tempfile.TemporaryDirectory() as folder, held_back():
        file = Path(folder, f"export.{form}")
        path = file.with_suffix("") if form == "zip" else file
        with limited(request.app.state.settings.limits):
            link.use(lambda v: v.database.dataset(name).export(path, format=format, **part))
        if form == "zip":
            shutil.make_archive(str(path), "zip", path)
        return download(file.read_bytes(), name, form)


@router.get(_DATASET)
def dataset(name: str, link: Linked) -> Response:
    """Its sources, assumptions, reconciliation, layers and results, with each score's recipe."""
    found: dict[str, Any] = link.use(
        lambda v: v.whole(name, lambda: vars(v.summary(name)) | {"recipes": v.recipes(name)})
    )
    about = {key: value for key, value in vars(found.pop("provenance")).items() if key != "rows"}
    return reply(found | about | {"reconciliation": vars(found["reconciliation"])})
