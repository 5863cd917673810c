"""What a reconstruction method is asked to match."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
import psutil
from annotated_types import Gt, Le

from knockon.analytics.reconstruction.matching import Links
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.parameters import Shown
from knockon.schema.system import Flags, Floats, Ints, summed

# From being made to being stored, an estimate takes up to about this much of the client's memory.
_BYTES_PER_LINK = 400
# Each total is met to this share of itself, well inside the 1e-9 that is promised.
TOLERANCE = 1e-10
_BLOCK = 250_000  # pairs in memory at once

Density = Annotated[float, Gt(0), Le(1), Shown(unit="share")] | None


@dataclass(frozen=True)
class Market:
    """Rows with something to lend and columns with something to borrow, every amount above zero.

    A row is a lender, the part of its lending that goes to one country, or a holder. A column is
    a borrower or an asset. Methods return links between rows and columns.

    Attributes:
        lender, borrower: Whose each row and column is, as a row of the system's tables.
        closed: The pairs that may get no link, in order, each as row * columns + column.
        pairs, reported: How many links the whole network could have, and already has.
    """

    lent: Floats
    borrowed: Floats
    lender: Ints
    borrower: Ints
    closed: Ints
    pairs: int
    reported: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lent), len(self.borrowed)

    @property
    def open_count(self) -> int:
        return len(self.lent) * len(self.borrowed) - len(self.closed)

    def blocks(self) -> Iterator[tuple[slice, Flags]]:
        """Some rows at a time, with which of their pairs are open."""
        height, width = self.shape
        step = max(_BLOCK // max(width, 1), 1)
        for first in range(0, height or 1, step):
            end = min(first + step, height)
            start, stop = np.searchsorted(self.closed, [first * width, end * width])
            is_open = np.ones((end - first) * width, bool)
            is_open[self.closed[start:stop] - first * width] = False
            yield slice(first, end), is_open.reshape(end - first, width)

    def open_mask(self) -> Flags:
        return np.concatenate([is_open for _, is_open in self.blocks()])

    def open_pairs(self) -> tuple[Ints, Ints]:
        rows, columns = np.nonzero(self.open_mask())
        return rows, columns

    def placed(self, links: Links) -> tuple[Floats, Floats]:
        rows, columns, amount = links
        return summed(rows, amount, len(self.lent)), summed(columns, amount, len(self.borrowed))

    def left(self, links: Links, above: float) -> tuple[Floats, Floats]:
        """What each row and column still lacks, if that is `above` this share of its total."""
        lent, borrowed = self.placed(links)
        lent, borrowed = self.lent - lent, self.borrowed - borrowed
        return lent * (lent > above * self.lent), borrowed * (borrowed > above * self.borrowed)

    def met_by(self, links: Links) -> bool:
        return all(
            (np.abs(placed - total) <= 2 * TOLERANCE * total).all()
            for placed, total in zip(self.placed(links), (self.lent, self.borrowed), strict=True)
        )

    def negligible(self, links: Links) -> Flags:
        """The links that are only rounding to both their ends."""
        rows, columns, amount = links
        return amount <= TOLERANCE * np.minimum(self.lent[rows], self.borrowed[columns])

    def links_for(self, density: float) -> float:
        """How many links to add, for the whole network to have this density."""
        return max(density * self.pairs - self.reported, 0)


def market_of(
    lent: Floats, borrowed: Floats, closed: tuple[Ints, Ints], pairs: int, reported: int
) -> Market:
    """The market among those with something left. `closed` gives pairs by lender and borrower."""
    lender, borrower = np.flatnonzero(lent > 0), np.flatnonzero(borrowed > 0)
    inside = (lent[closed[0]] > 0) & (borrowed[closed[1]] > 0)
    rows = np.searchsorted(lender, closed[0][inside])
    columns = np.searchsorted(borrower, closed[1][inside])
    keys = np.unique(rows * len(borrower) + columns)
    return Market(lent[lender], borrowed[borrower], lender, borrower, keys, pairs, reported)


def amounts(table: pd.DataFrame, column: str) -> Floats:
    """An optional column, NaN where it is blank. Loading cannot check one whose name is free."""
    given = table.get(column, pd.Series(np.nan, table.index))
    values = pd.to_numeric(given, errors="coerce").to_numpy("float64", na_value=np.nan)
    if (bad := given.notna().to_numpy() & ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(f"{column} is not an amount of 0 or more for {listed(table['id'][bad])}.")
    return values


def no_links() -> Links:
    return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)


def joined(one: Links, other: Links) -> Links:
    return np.r_[one[0], other[0]], np.r_[one[1], other[1]], np.r_[one[2], other[2]]


def kept(links: Links, which: Flags) -> Links:
    return links[0][which], links[1][which], links[2][which]


def require_storable(count: float, cause: str, advice: str) -> None:
    most = psutil.virtual_memory().total // 2 // _BYTES_PER_LINK
    if count > most:
        raise InputError(
            f"{cause}: about {counted(int(count), 'link')} here, above the limit of {most:,} "
            f"that this machine's memory sets. {advice}"
        )
