"""The options of a run. Python, the command line, HTTP and scenario files all take these."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ForwardRef, Literal, TypedDict

from annotated_types import Ge, Gt

from knockon.schema.errors import unknown
from knockon.schema.parameters import Count, Parameter, Share, Shown, Size, sentences
from knockon.schema.vocabulary import as_names

if TYPE_CHECKING:
    from pathlib import PurePath

    from pandas import DataFrame

    from knockon.schema.selection import Names, Selection
else:  # only Python can give these, and the command line's help must not wait for pandas
    DataFrame, Selection = ForwardRef("DataFrame"), ForwardRef("Selection")
    PurePath = ForwardRef("PurePath")
    Names = list[str] | str

# A yield curve, by column or by row.
Points = dict[str, list[float]] | list[dict[str, float]]


class Options(TypedDict, total=False):
    """The options of a stress run, as keyword arguments. None is the same as leaving one out.

    Attributes:
        settings: Parameters of the model or method.
        fail: Ids that fail outright: each loses all its external assets.
        shocks: A table of id, and loss or fraction of external assets; or amounts by id.
        losses: The column that holds each institution's loss, such as adverse_loss.
        fraction: A share of external assets that every institution loses.
        groups: Shares of external assets lost, by filter, such as country=IT. A number is an id.
        prices: Falls in price, as shares, by asset id or asset class.
        rate_shock: A move in yields: a number such as 0.02; a curve of years, yield_before and
            yield_after; or parallel-up, parallel-down, steepener, flattener, short-up or
            short-down. Hedges and the value of cheap deposits are left out.
        volatility: Gives external assets a random lognormal return. A number, or the column that
            holds each institution's.
        correlation: Between any two institutions' random returns.
        scale: Multiplies the losses, the price falls and the move in yields, up to all that there
            is to lose.
        scenario: A TOML file of these options. Those given directly override it.
        where: The part to take, by layer or any property: country=DE,FR or total_assets>1e7.
        around: Take these institutions, and those that contracts link to them.
        hops: How many contracts away from those to go; 1 by default.
        subgraph: Take the institutions that this read-only Cypher returns.
        buffers: First apply the stored capital buffers.
        fails_at: Where a bank fails, and so starts to hurt its creditors: at insolvency, which is
            the default, at its capital minimum, or on entering its buffers.
        rwa_after: Risk-weighted assets after the shock: a multiple of rwa, or a column such as
            adverse_rwa. By default they stay as they were.
        seed: For random draws; 0 by default.
        max_rounds: The limit on rounds of contagion; 10,000 by default.
        decimal: The decimal mark of a shock file that leaves it in doubt.
    """

    settings: Annotated[Mapping[str, Any] | None, Shown(flag="--set", metavar="KEY=VALUE")]
    fail: Annotated[Names | None, Shown("Institutions that fail", metavar="ID")]
    shocks: Annotated[
        os.PathLike[str] | str | Mapping[Any, Any] | DataFrame | None,
        Shown("Losses by institution", metavar="FILE"),
    ]
    losses: Annotated[str | None, Shown("Column of losses", metavar="COLUMN")]
    fraction: Annotated[Share | None, Shown("Loss for everyone", metavar="F")]
    groups: Annotated[
        Mapping[str, Share] | None, Shown("Losses by group", flag="--group", metavar="FILTER:F")
    ]
    prices: Annotated[
        Mapping[str, Share] | None, Shown("Falls in price", flag="--price-fall", metavar="ASSET=F")
    ]
    rate_shock: Annotated[
        float | str | Points | PurePath | DataFrame | None,
        Shown("Move in yields", metavar="X|FILE|SHAPE"),
    ]
    volatility: Annotated[Size | str | None, Shown("Random shock: volatility", metavar="S")]
    correlation: Annotated[Share | None, Shown("Random shock: correlation", metavar="R")]
    scale: Annotated[Size | None, Shown("Multiple of the shock", metavar="X")]
    scenario: Annotated[os.PathLike[str] | str | None, Shown(metavar="FILE.toml")]
    where: Annotated[Names | Selection | None, Shown("Run on a part", metavar="FILTER")]
    around: Annotated[Names | None, Shown("Around these institutions", metavar="ID", rare=True)]
    hops: Annotated[Count | None, Shown("Contracts away from them", metavar="N", rare=True)]
    subgraph: Annotated[str | None, Shown("Part by Cypher", metavar="CYPHER", rare=True)]
    buffers: Annotated[bool | None, Shown("With capital buffers")]
    fails_at: Annotated[
        Literal["insolvency", "minimum", "buffers"] | None,
        Shown("A bank fails at", metavar="insolvency|minimum|buffers"),
    ]
    rwa_after: Annotated[
        Annotated[float, Gt(0)] | str | None,
        Shown("Risk-weighted assets after the shock", metavar="X|COLUMN", rare=True),
    ]
    seed: Annotated[Annotated[int, Ge(0)] | None, Shown(metavar="N")]
    max_rounds: Annotated[Count | None, Shown("Most rounds", metavar="N")]
    decimal: Annotated[str | None, Shown("Decimal mark", metavar="point|comma")]


class Part(TypedDict, total=False):
    """The options that choose a part of a dataset, as `Options` describes them."""

    where: "Names | Selection | None"
    around: "Names | None"
    hops: int | None
    subgraph: str | None


def declared(options: Any) -> dict[str, Parameter]:
    """The keys of a TypedDict such as `Options`."""
    texts = sentences(options)
    return {
        name: Parameter.of(name, annotation, text=texts[name])
        for name, annotation in options.__annotations__.items()
    }


OPTIONS = {
    "model": Parameter.of(
        "model",
        Annotated[str | ForwardRef("Model") | None, Shown(metavar="M")],
        text="The contagion model; `knockon models` lists them.",
    ),
    **declared(Options),
}
PART_OPTIONS = {name: OPTIONS[name] for name in Part.__annotations__}


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, each in its declared type."""
    found = {}
    for name, value in given.items():
        if name not in OPTIONS:
            raise unknown("option", name, OPTIONS)
        if value is not None:
            option = OPTIONS[name]
            several = option.form == "list" and not option.is_python_object(value)
            found[name] = option.checked(list(as_names(value)) if several else value)
    return found
