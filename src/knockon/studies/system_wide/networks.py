"""Redraw the estimated parts of a system: its interbank loans, and who holds which security."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from knockon.analytics.reconstruction.matching import random_matching
from knockon.schema.system import FinancialSystem, Floats, Ints, summed
from knockon.schema.vocabulary import ASSET_LAYERS
from knockon.simulation.models.system_wide import book as layout
from knockon.simulation.models.system_wide.book import Book, copied, joined
from knockon.simulation.models.system_wide.opening import set_slopes
from knockon.simulation.models.system_wide.terms import LOAN, loans

# The matching's own defaults. Numba dispatches slowly when any argument is left out.
_MATCHING = (0.2, 0.01, True)


@dataclass(frozen=True)
class _Portfolios:
    """The positions in one class that are redrawn: each one's row, and its cell in a table that
    has a row of all the class's `assets` for each holder."""

    rows: Ints
    cells: Ints
    assets: Ints


@dataclass(frozen=True, eq=False)
class Network:
    """One draw: the contracts and positions of a `book`, and the `size` of each market."""

    book: Book
    size: Floats

    def under(self, settings: Book) -> Book:
        """This network, with the institutions, price impact and rules of another opening."""
        assets = copied(settings.assets)
        assets["size"] = self.size
        set_slopes(assets, settings.rules.impact_form)
        kept = {name: getattr(settings, name) for name in ("institutions", "ranks", "rules")}
        return self.book._replace(assets=assets, **kept)


@dataclass(frozen=True, eq=False)
class Networks:
    """Every draw keeps each institution's totals, and so its ratios.

    `fixed` is the book without the loans that are redrawn, and `depth` is each market without the
    holdings that are.
    """

    fixed: Book
    lent: Floats
    borrowed: Floats
    lgd: float
    portfolios: tuple[_Portfolios, ...]
    depth: Floats

    @classmethod
    def of(cls, system: FinancialSystem, book: Book, lgd: float) -> Networks:
        """Estimated overnight loans with the usual `lgd` are redrawn, and estimated holdings."""
        contracts, size = book.contracts, len(book.institutions)
        estimated = system.contracts["estimated"][system.contracts["type"].isin(ASSET_LAYERS)]
        drawn = np.zeros(len(contracts), bool)
        drawn[: len(estimated)] = estimated
        drawn &= (contracts["layer"] == LOAN) & (contracts["kind"] == layout.INTERBANK)
        drawn &= contracts["lgd"] == lgd
        lent, borrowed = (
            summed(contracts[end][drawn], contracts["amount"][drawn], size)
            for end in ("lender", "borrower")
        )
        new_row = np.cumsum(~drawn) - 1
        pledges, derivatives = copied(book.pledges), copied(book.derivatives)
        for rows, column in (
            (pledges, "contract"),
            (derivatives, "gains"),
            (derivatives, "losses"),
        ):
            rows[column] = new_row[rows[column]]
        fixed = book._replace(contracts=contracts[~drawn], pledges=pledges, derivatives=derivatives)
        moving = _estimated_positions(system, book)
        held = book.positions[moving]
        depth = book.assets["size"] - summed(held["asset"], held["owned"], len(book.assets))
        portfolios = tuple(
            _portfolios(book, moving[held["kind"] == kind]) for kind in np.unique(held["kind"])
        )
        return cls(fixed, lent, borrowed, lgd, portfolios, depth)

    @property
    def random(self) -> bool:
        return bool(self.lent.any() or self.portfolios)

    def draw(self, rng: np.random.Generator) -> Network:
        drawn = loans(*random_matching(self.lent, self.borrowed, rng, *_MATCHING), lgd=self.lgd)
        contracts = joined(self.fixed.contracts, drawn)
        positions, size = copied(self.fixed.positions), self.depth.copy()
        for part in self.portfolios:
            chosen = rng.permuted(part.assets, axis=1).take(part.cells)
            positions["asset"][part.rows] = chosen
            size += summed(chosen, positions["owned"][part.rows], len(size))
        book = self.fixed._replace(contracts=contracts, positions=positions)
        return Network(book, np.where(size > 0, size, 1.0))


def _estimated_positions(system: FinancialSystem, book: Book) -> Ints:
    """Their rows. Those that take part in a repo stay where they are."""
    if "estimated" not in system.holdings:
        return np.zeros(0, np.int64)
    holder, asset, _ = system.held()
    positions, width = book.positions, len(book.assets)
    estimated = system.holdings["estimated"].isin([True]).to_numpy()
    keys = positions["holder"].astype(np.int64) * width + positions["asset"]
    moving = ~np.isin(keys, (holder * width + asset)[~estimated])
    moving[book.pledges["giver"]] = moving[book.pledges["taker"]] = False
    return np.flatnonzero(moving)


def _portfolios(book: Book, rows: Ints) -> _Portfolios:
    assets = np.unique(book.positions["asset"][rows]).astype(np.int64)
    _, first, holder = np.unique(
        book.positions["holder"][rows], return_index=True, return_inverse=True
    )
    cells = holder * len(assets) + np.arange(len(rows)) - first[holder]
    return _Portfolios(rows, cells, np.tile(assets, (len(first), 1)))
