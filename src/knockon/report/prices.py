"""What a run with sales does to prices: in the end, and round by round; and who sells."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from knockon.api import sales
from knockon.display.figures import UNSEEN
from knockon.report import drawing
from knockon.report.document import Block, Figure, Table
from knockon.schema.errors import counted

if TYPE_CHECKING:
    from knockon.api.views import StoredRun
    from knockon.report.facts import Facts

_TITLE = "Prices, round by round"
_DRAWN = 6


def blocks(run: StoredRun) -> Iterator[Block]:
    prices = run.prices.astype({"price": float})
    yield Table(
        "Falls in price",
        prices.drop(columns="path").assign(fall=1 - prices["price"]),
        "Prices",
        ("asset", "asset_class", "fall"),
        most=8,
        order="largest first",
        bar="fall",
        note="From before the shock to the end of the run.",
        headings={"price": ("Price, from 1", "number")},
    )
    moved = prices[[any(price != 1 for price in path) for path in prices["path"]]]
    if moved.empty or len(moved["path"].iloc[0]) < 2:
        return
    paths = np.array(moved["path"].tolist())
    yield _figure(moved["asset"].tolist(), paths)
    rounds = paths.shape[1]
    # An asset may be called anything, so these columns are named by their place.
    lowest = {f"p{n}": path for n, path in enumerate(paths[:_DRAWN])}
    yield Table(
        _TITLE,
        pd.DataFrame({"round": range(rounds), **lowest}),
        "Lowest prices",
        most=0,
        note="Of the assets that fall furthest. Round 0 is the shock.",
        headings={key: (name, "ratio") for key, name in zip(lowest, moved["asset"], strict=False)},
        chart=("lines", "round", *lowest),
        measure="Price, from 100% before the shock",
    )
    rows = {"asset": moved["asset"].repeat(rounds), "round": np.tile(range(rounds), len(paths))}
    yield Table(
        "Prices by round",
        pd.DataFrame(rows).assign(price=paths.ravel()),
        "Prices by round",
        most=0,
        note="Round 0 is the shock. An asset whose price never moves is left out.",
        headings={"price": ("Price, from 1", "ratio")},
    )


def sellers(facts: Facts, run: StoredRun) -> Iterator[Block]:
    if run.prices.empty:
        return
    if facts.sales is None or facts.sales.empty:
        yield sales.NOT_RECORDED if facts.sales is None else "Nobody sells anything."
        return
    rows = sales.by_seller(facts.sales)
    yield Table(
        "Who sells the most",
        rows,
        "Sellers",
        most=8,
        order="largest first",
        summed="amount",
        bar="amount",
        note=f"Sales come to {facts.unit.amount(rows['amount'].sum())} at prices before the shock, "
        f"by {counted(len(rows), 'institution')}.",
        headings={
            "amount": ("Sales", "amount"),
            "share": ("Share of all sales", "share"),
            "asset": ("Sells most of", "text"),
        },
    )
    yield Table(
        "Who sells what",
        facts.sales.drop(columns="name"),
        "Sales",
        most=10,
        order="largest first",
        summed="amount",
        note="At prices before the shock.",
        headings={"amount": ("Sales", "amount"), "share": ("Share of the asset's sales", "share")},
    )


def _figure(assets: list[str], every: np.ndarray) -> Figure:
    paths = every[:_DRAWN]
    moving = (np.abs(paths - paths[:, -1:]) > UNSEEN / 10).any(axis=0)
    last = int(np.flatnonzero(moving).max(initial=0)) + 1
    shown = 100 * np.column_stack([np.ones(len(paths)), paths[:, : last + 1]])
    note = "In per cent of the price before the shock. Round 0 is the shock."
    if len(assets) > len(paths):
        note += f" These are the {len(paths)} that fall furthest, of {len(assets):,} that move."
    if rest := paths.shape[1] - 1 - last:
        note += f" Left out: {counted(rest, 'later round')}, in which they barely move."
    marks = {-1: "Before"} if last < 20 else {}
    marks |= {n: f"{n:,}" for n in range(0, last + 1, math.ceil((last + 1) / 12))}
    series = dict(zip(assets, shown, strict=False))
    return drawing.lines(_TITLE, range(-1, last + 1), series, "Round", note, marks, "%")
