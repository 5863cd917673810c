"""The routes that start long work, which need the writer's token, and those that follow it."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
import pydantic
from fastapi import APIRouter, Depends, Form, Request, Response, UploadFile
from fastapi.exceptions import RequestValidationError

from knockon.api.analyses import ANALYSES, Analysis
from knockon.api.database import check_name
from knockon.display.numbers import Unit
from knockon.report.files import write_findings
from knockon.schema.errors import InputError, NotFoundError, unknown
from knockon.schema.load_options import AMEND_OPTIONS
from knockon.schema.system import Provenance
from knockon.service import bodies, uploads
from knockon.service.bodies import Job
from knockon.service.jobs import Jobs
from knockon.service.tables import FILES, REPORTS, Paged, Table, download, reply

router = APIRouter(prefix="/api", tags=["Jobs"])
_DATASET = "/datasets/{name:path}"
# The address of a dataset called q1/runs is that of q1's runs.
_UNREACHABLE = re.compile(
    r"/(runs(/|$)|(institutions?|contracts|network|activity|report|export)$)|^\.\.?$"
)


async def _jobs(request: Request) -> Jobs:
    jobs: Jobs = request.app.state.jobs
    return jobs


Queue = Annotated[Jobs, Depends(_jobs)]


@router.post("/datasets", status_code=202)
def load(
    request: Request,
    jobs: Queue,
    files: list[UploadFile],
    name: Annotated[str, Form()],
    options: Annotated[
        str, Form(description=f"JSON with any of {list(bodies.Load.model_fields)}.")
    ] = "{}",
) -> Job:
    """Upload returns and load them. Zip them if there are more than 1,000 files."""
    _check_new(name)
    # If Neo4j has to start, it must not inherit a worker's low priority.
    request.app.state.link.use(lambda views: views.database.datasets())
    given = _load_options(options)
    with _kept(request, files) as folder:
        return jobs.submit("load", name, given | {"folder": folder}, _who(request))


@router.post(f"{_DATASET}/amend", status_code=202)
def amend(
    name: str,
    request: Request,
    files: list[UploadFile],
    revision: Annotated[str, Form(description="The new dataset's name.")],
    why: Annotated[str | None, Form()] = None,
    options: Annotated[str, Form(description=f"JSON with any of {list(AMEND_OPTIONS)}.")] = "{}",
) -> Job:
    """Upload corrections, and store a revision. The finished job has `/findings`."""
    _check_free(request, revision)
    given = _load_options(options) | {"name": revision, "why": why}
    if given.pop("series"):
        raise InputError("An amendment is of one date, so it takes no series.")
    if given.pop("replace"):
        raise InputError("An amendment replaces nothing. Give the revision a new name.")
    with _kept(request, files) as folder:
        return _submit(request, "amend", name, given | {"folder": folder})


@router.post(f"{_DATASET}/reconstruct", status_code=202)
def reconstruct(name: str, options: bodies.Reconstruct, request: Request) -> Job:
    """Estimate the contracts that the totals imply."""
    return _submit(request, "reconstruct", name, options.given())


@router.post(f"{_DATASET}/centrality", status_code=202)
def centrality(name: str, options: bodies.Centrality, request: Request) -> Job:
    """Rank the institutions with Graph Data Science."""
    return _submit(request, "centrality", name, options.given())


@router.post(f"{_DATASET}/score", status_code=202)
def score(name: str, options: bodies.Score, request: Request) -> Job:
    """Score systemic importance. With `networks`, the finished job has `/findings`."""
    return _submit(request, "score", name, options.given())


@router.post(f"{_DATASET}/stress", status_code=202)
def stress(name: str, options: bodies.Stress, request: Request) -> Job:
    """Run a contagion model. The finished job's `result.run` is the run's id."""
    return _submit(request, "stress", name, options.given())


def _add_route(analysis: Analysis) -> None:
    def start(name: str, options: Any, request: Request) -> Job:
        given = options.given()
        if "save_as" in given:
            _check_free(request, given["save_as"])
        return _submit(request, analysis.name, name, given)

    def start_alone(options: Any, request: Request, jobs: Queue) -> Job:
        given = options.given()
        if name := given.get("save_as", ""):
            _check_free(request, name)
        return jobs.submit(analysis.name, name, given, _who(request))

    body = bodies.of_analysis(analysis)
    about = f"{analysis.description().summary} The finished job has `/findings`."
    for on, path, handler in (("dataset", _DATASET, start), ("nothing", "", start_alone)):
        if analysis.on in (on, "either"):
            handler.__annotations__["options"] = body
            route = f"{path}/{analysis.name}"
            router.post(route, status_code=202, name=analysis.title, description=about)(handler)


for _analysis in ANALYSES.values():
    _add_route(_analysis)


@router.delete(f"{_DATASET}/runs/{{run}}", status_code=202)
def drop_run(name: str, run: str, request: Request) -> Job:
    """Delete one run, and the results that it left on the institutions."""
    request.app.state.link.use(lambda views: views.run(name, run))
    return _submit(request, "drop", name, {"runs": [run]})


@router.delete(_DATASET, status_code=202)
def drop(name: str, request: Request) -> Job:
    """Delete a dataset and its runs."""
    return _submit(request, "drop", name, {})


@router.get("/jobs")
async def every_job(jobs: Queue) -> list[Job]:
    """The latest 200, newest first."""
    return jobs.all()


@router.get("/jobs/{key}")
async def job(key: str, jobs: Queue) -> Job:
    return jobs.get(key)


@router.get("/jobs/{key}/findings")
def findings(key: str, jobs: Queue) -> Response:
    """What an analysis was `asked`; its `headline`, `plot` and `pictures`; and its `tables`."""
    found = jobs.findings(key)
    for table in found["tables"].values():
        table["rows"] = table["rows"]["total"]
    return reply(found)


@router.get("/jobs/{key}/report", response_class=Response, responses=REPORTS)
def report(
    key: str, request: Request, jobs: Queue, format: Literal["html", "xlsx"] = "html"
) -> Response:
    """An analysis's findings, as a page to print or as a workbook."""
    record, found, about = jobs.get(key), jobs.findings(key), Provenance()
    if record.dataset:
        about = request.app.state.link.use(lambda views: views.entry(record.dataset).provenance)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"report.{format}")
        write_findings(record.model_dump(), found, Unit.of(about.currency, about.unit, 0), file)
        return download(file.read_bytes(), f"{record.dataset}-{record.kind}".strip("-"), format)


@router.get("/jobs/{key}/findings/{table}", response_model=Table, responses=FILES)
def findings_table(key: str, table: str, paging: Paged, jobs: Queue) -> Response:
    tables = jobs.findings(key)["tables"]
    if table not in tables:
        raise NotFoundError(*unknown("table", table, tables).args)
    found = tables[table]["rows"]
    return paging.of(pd.DataFrame(found["rows"], columns=found["columns"]), table)


@router.delete("/jobs/{key}")
def cancel(key: str, jobs: Queue) -> Job:
    """Stop a job. One that has ended stays as it is."""
    return jobs.cancel(key)


def _submit(request: Request, kind: str, name: str, options: dict[str, Any]) -> Job:
    """A dataset that is still being loaded may be given more work."""
    jobs: Jobs = request.app.state.jobs
    if not any(each.dataset == name and not each.finished for each in jobs.all()):
        request.app.state.link.use(lambda views: views.database.dataset(name))
    return jobs.submit(kind, name, options, _who(request))


def _check_new(name: str) -> None:
    check_name(name)
    if _UNREACHABLE.search(name):
        raise InputError(f"{name!r} would be taken for another address. Choose another name.")


def _check_free(request: Request, name: str) -> None:
    _check_new(name)
    if name in request.app.state.link.use(lambda views: views.database.datasets())["name"].tolist():
        raise InputError(f"There is a dataset called {name!r} already. Choose another name.")


def _load_options(text: str) -> dict[str, Any]:
    try:
        return bodies.Load.model_validate_json(text).given()
    except pydantic.ValidationError as error:
        raise RequestValidationError(error.errors()) from error


@contextmanager
def _kept(request: Request, files: list[UploadFile]) -> Iterator[str]:
    """A folder with the files, which is deleted here only if no job takes it over."""
    folder = tempfile.mkdtemp(dir=request.app.state.settings.folder / "uploads")
    try:
        uploads.keep(files, Path(folder))
        yield folder
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _who(request: Request) -> str:
    return str(request.scope["name"] or request.scope["role"])
