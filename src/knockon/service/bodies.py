"""What requests and replies hold. No field names a file on the server."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, StrictFloat, create_model, model_validator

from knockon.api.analyses import Analysis
from knockon.api.choices import descriptions
from knockon.schema.load_options import LOAD_OPTIONS
from knockon.schema.options import OPTIONS, PART_OPTIONS, Points
from knockon.schema.parameters import Parameter, alternatives, form_of
from knockon.schema.vocabulary import RATE_SHAPES, folded
from knockon.service.openapi import settings_schema


def _no_path(text: str) -> str:
    if re.search(r"[\\:]|^[/~]|(^|/)\.\.(/|$)", text):
        raise ValueError("must not be a path on the server")
    return text


Word = Annotated[str, AfterValidator(_no_path)]
_Setting = bool | int | float | Word | list[int | float | Word] | dict[str, StrictFloat] | None
Settings = dict[str, _Setting]


def _settings(*kinds: str) -> Any:
    """The field of settings for these kinds of thing, which OpenAPI describes one by one."""

    def describe(schema: dict[str, Any]) -> None:
        each = [settings_schema(about) for kind in kinds for about in descriptions()[kind].values()]
        schema["anyOf"] = [*each, *schema.pop("anyOf")]

    return Field(None, description=OPTIONS["settings"].text, json_schema_extra=describe)


class _Options(BaseModel, extra="forbid", allow_inf_nan=False):
    def given(self) -> dict[str, Any]:
        found = {key: value for key, value in self if value not in (None, [], {})}
        return found | ({"files": self.model_dump()["files"]} if "files" in found else {})


class _WithSettings(_Options):
    @model_validator(mode="after")
    def _no_file(self) -> Self:
        """Even a bare name would be looked for on the server, if the parameter takes a file."""
        given = self.given()
        named = [*given.get("settings", {}).items(), *given.get("grid", {}).items()]
        named += given.get("pool", {}).items()
        # A name may follow that of its model, as in furfine.recovery.
        texts = {folded(k.rpartition(".")[2]) for k, v in named if isinstance(v, str | list)}
        for kind in descriptions().values() if texts else ():
            for parameter in (p for about in kind.values() for p in about.parameters):
                if parameter.is_file and folded(parameter.name) in texts:
                    raise ValueError(
                        f"the setting {parameter.name} must not be a path on the server"
                    )
        return self


def _load_field(option: Parameter) -> tuple[Any, Any]:
    """A file is named as one of those uploaded, and JSON gives a date as text."""
    own = {"as_of": str, "fx": dict[str, StrictFloat] | Word, "gleif": list[Word]}
    kind = (own | {"settings": Settings}).get(option.name) or option.carried()
    return kind | None, Field(None, title=option.label, description=option.text)


if TYPE_CHECKING:
    Load = _Options
else:
    Load = create_model(
        "Load",
        __base__=_Options,
        __doc__="As for `knockon load`. A file that an option names is one of those uploaded.",
        replace=(bool, False),
        series=(bool, Field(False, description="Store every date as a dataset, NAME-DATE.")),
        **{name: _load_field(option) for name, option in LOAD_OPTIONS.items()},
    )


class Reconstruct(_WithSettings):
    method: str = "max-entropy"
    seed: int = 0
    settings: Settings | None = _settings("reconstructions")
    rescale: bool = False


class File(BaseModel, extra="forbid"):
    """A small file that a request carries. The ending of its `name` tells its format."""

    name: str = Field(pattern=r"^\w[^/\\:\x00-\x1f]{0,99}\.\w+$", examples=["shocks.csv"])
    base64: str = Field(pattern=r"^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$")


def _files(*more: str) -> tuple[Any, Any]:
    options: Any = Literal[("shocks", "rate_shock", "scenario", *more)]
    return dict[options, File], Field({}, description="Files, by the option that takes each.")


def _field(option: Parameter) -> tuple[Any, Any]:
    """Neither true nor "0.1" passes for a share or an amount."""
    if option.name == "settings":
        return Settings | None, _settings("models")
    kind = option.carried(without=("object", "text") if option.form == "list" else ("object",))
    if option.is_file:
        kind = dict[str, float] | None
    if option.name == "rate_shock":  # any other text would be taken for a file
        shape = Field(pattern=f"^({'|'.join(RATE_SHAPES)})(:[A-Z]{{3}})?$")
        kind = float | Annotated[str, shape] | Points | None
    lax = Field(strict=False) if option.form in ("integer", "flag") else None
    return Annotated[kind, lax], Field(None, title=option.label, description=option.text)


def _takes_mapping(option: Parameter) -> bool:
    return any(form_of(kind) == "mapping" for kind, _ in alternatives(option.annotation))


# A request names no file on the server. In place of one it may give a mapping, if the option can.
RUN_OPTIONS = {
    name: option
    for name, option in OPTIONS.items()
    if name != "decimal" and (not option.is_file or _takes_mapping(option))
}


class _Strict(_WithSettings, strict=True):
    pass


_Tried = dict[str, list[bool | int | float | Word | None]]

if TYPE_CHECKING:
    Stress = _Strict
    _Scored = _Strict
    _Part = _Options
else:
    _Part = create_model(
        "Part", __base__=_Options, **{name: _field(RUN_OPTIONS[name]) for name in PART_OPTIONS}
    )
    Stress = create_model(
        "Stress",
        __base__=_Strict,
        __doc__="As for `knockon stress`. `shocks` are amounts lost, by id.",
        **{name: _field(option) for name, option in RUN_OPTIONS.items()},
        files=_files(),
    )
    _Scored = create_model("Scored", __base__=Stress, files=_files("denominators"))


class Centrality(_Part):
    layers: list[str] = Field([])
    measures: list[str] = Field([])
    seed: int = 0
    exact: bool = False


class Score(_Scored):
    """`denominators` are those of the G-SIB score: by indicator, or a published set's name.

    With `networks`, it scores that many redraws of the estimated network, as an ensemble does.
    """

    method: str = Field(examples=["debtrank"])
    settings: Settings | None = _settings("scores", "models")
    denominators: dict[str, StrictFloat] | Annotated[str, Field(pattern=r"^[\w-]+$")] | None = None
    networks: int | None = Field(None, ge=2)
    interval: float | None = Field(None, gt=0, lt=1)
    pool: _Tried | None = None

    @model_validator(mode="after")
    def _with_networks(self) -> Self:
        if (self.interval or self.pool) and not self.networks:
            raise ValueError("interval and pool go with networks")
        return self


def of_analysis(analysis: Analysis) -> type[_Options]:
    """Its own arguments, beside those options of a run that it takes."""
    about = analysis.description()
    taken = {
        "scenario": list(RUN_OPTIONS),
        "shock": [name for name in RUN_OPTIONS if name != "model"],
        "part": list(PART_OPTIONS),
        "settings": ["settings"],
        None: [],
    }[analysis.takes]
    fields: dict[str, Any] = {name: _field(RUN_OPTIONS[name]) for name in taken}
    if analysis.takes == "settings":
        fields["settings"] = Settings | None, _settings("analyses")
    if analysis.takes in ("scenario", "shock"):
        fields["files"] = _files()
    for each in about.parameters:
        kind = each.carried()
        if each.metavar in ("GRID", "POOL"):
            kind = _Tried | None
        default: Any = ... if each.default is None and not each.optional else each.default
        some: dict[str, Any] = {"min_length": 1} if default is ... and each.form == "list" else {}
        fields[each.name] = kind, Field(default, title=each.label, description=each.text, **some)
    name = analysis.name.title().replace("-", "")
    return create_model(name, __base__=_Strict, __doc__=about.summary, **fields)


class Rows(BaseModel, extra="forbid"):
    """A table that the caller holds."""

    columns: list[str] = Field(min_length=1)
    rows: list[list[Any]]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if len(set(self.columns)) < len(self.columns):
            raise ValueError("two columns have the same name")
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError("each row must have a value for each column")
        return self


class Question(_Options):
    """A named query, or Cypher that only reads. `dataset` fills `$dataset`."""

    query: str = Field(max_length=20_000, examples=["largest-exposures"])
    dataset: str | None = None
    parameters: dict[str, Any] = {}


class Problem(BaseModel):
    source: str
    row: int | None
    column: str | None
    cause: str


class Error(BaseModel):
    """`options` are the request's fields that the advice names."""

    detail: str
    problems: list[Problem]
    options: list[str] = []


class Job(BaseModel):
    """Long work. `progress` is the share of the current `step` that is done, if that is known.

    It was started `by` the person whose token has that name, or by the shared "writer". Its
    `dataset` is empty for a study of a paper's own system, and for a series it is the series' name.
    """

    id: str
    kind: str
    dataset: str
    by: str | None = None
    state: Literal["queued", "running", "done", "failed", "cancelled", "interrupted"] = "queued"
    step: str | None = None
    progress: float | None = None
    notes: list[str] = []
    result: dict[str, Any] = {}
    error: str | None = None
    problems: list[Problem] = []
    options: list[str] = []
    created: str
    finished: str | None = None
