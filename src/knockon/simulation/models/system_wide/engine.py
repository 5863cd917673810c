"""Run the rounds on a book, and report what happened."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from knockon.schema.system import Flags, Floats
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.core.price_impact import collapsed
from knockon.simulation.core.rounds import Ending, Engine, Harm, Round, Rounds, not_converged
from knockon.simulation.models.system_wide import book as layout
from knockon.simulation.models.system_wide.book import Book, Table, taken
from knockon.simulation.models.system_wide.constraints import EXTERNAL_WEIGHT
from knockon.simulation.models.system_wide.markets import PriceImpact, quote_with
from knockon.simulation.models.system_wide.rounds import FIGURES, play

LOSSES = ("loss_exposure", "loss_fire_sale", "loss_collateral", "loss_derivatives")
NO_FIGURES = np.empty((0, len(FIGURES)))
# With more contracts than this, a book no longer fits in the processor's cache.
LARGE = 20_000


@dataclass(frozen=True, eq=False)
class Simulation(Engine):
    """`opening` is never changed. `impact` is the user's price impact, if there is one.

    `calm` is the opening with no shock, if that is at hand.
    """

    opening: Book
    impact: PriceImpact | None
    limit: int
    asset_names: tuple[str, ...]
    calm: Book | None

    def unshocked(self) -> Simulation | None:
        """See `baseline.Unshocking`."""
        return None if self.calm is None else replace(self, opening=self.calm)

    def shocked(self, direct: Floats, active: Flags | None = None) -> Book:
        """A new book with the direct losses. Those that are not `active` only bear losses."""
        book = self.opening.started()
        own = book.institutions[:-1]
        own["equity"] -= direct
        own["other_assets"] -= direct
        own["fixed_rwa"] -= EXTERNAL_WEIGHT * own["weight_scale"] * direct
        if active is not None:
            own["fallible"] &= active
            own["backed"] |= ~active
            own["role"][~active] = layout.PASSIVE
        return book

    def played(self, book: Book, figures: Floats = NO_FIGURES) -> Iterator[bool]:
        """Play one round at a time, and say whether it was calm. The last allowed must be."""
        for now in range(self.limit + 2):
            if self.impact:
                quote_with(self.impact, book)
            yield (calm := play(book, now, now + 1, figures))
            if calm:
                return
            if len(book.contracts) > LARGE:
                book.gather()

    def finish(self, book: Book) -> Table:
        """Play to the end, and give the institutions."""
        by_round = self.impact or len(book.contracts) > LARGE
        if not (any(self.played(book)) if by_round else play(book, 0, self.limit + 2, NO_FIGURES)):
            raise not_converged(self.limit)
        return book.institutions[:-1]

    def many(self, direct: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        equity, defaulted = np.empty(direct.shape), np.empty(direct.shape, bool)
        for row in range(len(direct)):
            own = self.finish(self.shocked(direct[row], None if active is None else active[row]))
            equity[row], defaulted[row] = own["equity"] + own["redeemed"], own["failed"] >= 0
        return equity, defaulted

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        book = self.shocked(direct, active)
        own, assets = book.institutions[:-1], book.assets
        latest, figures = np.empty((2, len(own), len(FIGURES)))
        held, lost_then = self.opening.positions["owned"].sum(), np.zeros(len(own))
        for now, calm in enumerate(self.played(book, latest)):
            # A defaulter keeps the ratios that it failed with.
            going = (own["failed"] < 0) | (own["failed"] == now)
            figures[going] = latest[going]
            if calm and now:
                break
            yield Round(
                own["equity"] + own["redeemed"],
                own["failed"] >= 0,
                _lost(own),
                lambda failing: _unpaid(book, failing & (own["cause"] == layout.ILLIQUID)),
                assets["price"] if len(assets) else None,
                assets["outside"].sum() / held if held else None,
            )
            lost_then[going] = _lost(own)[going]
        details = _details(self.opening.institutions[:-1], own, figures)
        later = (_lost(own) - lost_then)[~np.isnan(details["cet1_after"])].sum()
        note = (
            "A bank in default keeps the ratios and the shortfall that it failed with. They leave "
            f"out the {later:,.6g} lost after that, which a waterfall gives back as other changes."
        )
        notes = collapsed(self.asset_names, assets["price"], assets["shocked"])
        notes += [note] * bool(later > own["dust"].min())
        sales = (book.positions["holder"], book.positions["asset"], book.positions["sold"])
        return Ending(details, _harms(book), notes, sales=sales if len(assets) else None)


def _lost(own: Table) -> Floats:
    return np.asarray(np.sum([own[name] for name in LOSSES], axis=0))


def _details(opening: Table, own: Table, figures: Floats) -> dict[str, Any]:
    cet1, rwa, tier1, exposure, lcr = figures.T
    role, least = opening["role"], layout.ROUNDING * opening["size"]  # others divide by these
    columns = {
        "default_cause": np.array(layout.CAUSES)[own["cause"]],
        "cet1_ratio_after": cet1 / np.where(rwa > 0, rwa, np.nan),
        "leverage_ratio_after": tier1 / np.where(exposure > 0, exposure, np.nan),
        "lcr_after": np.where(np.isfinite(lcr), lcr, np.nan),
        "cet1_after": cet1,
        "rwa_after": np.where(np.isnan(cet1), np.nan, np.maximum(rwa, least)),
        "tier1_after": tier1,
        "leverage_exposure_after": np.maximum(exposure, least),
        "total_assets_after": own["assets"],
        "cash_after": own["cash"],
    }
    if (funds := role == layout.FUND).any():
        trading = own["shares"] > own["dust"]
        nav = np.where(trading, own["equity"] / np.where(trading, own["shares"], 1), own["nav"])
        columns["nav_after"] = np.where(funds, nav, np.nan)
        columns["redeemed_after"] = np.where(funds, own["redeemed"], np.nan)
    return columns | {name: own[name] for name in LOSSES}


def _harms(book: Book) -> list[Harm]:
    """What each had lost until it defaulted, by borrower or asset."""
    contracts, held, derivatives = book.contracts, book.positions, book.derivatives
    inside = contracts["lender"] < len(book.institutions) - 1
    contracts = taken(contracts, np.flatnonzero(inside & (contracts["harm"] != 0)))
    ends = taken(book.contracts, derivatives["gains"])
    by_layer = (
        (layer, taken(contracts, np.flatnonzero(contracts["layer"] == number)))
        for number, layer in enumerate(LAYERS)
    )
    return [
        *(Harm(rows["lender"], rows["borrower"], layer, rows["harm"]) for layer, rows in by_layer),
        Harm(held["holder"], held["asset"], "fire_sale", held["harm"]),
        Harm(ends["lender"], derivatives["asset"], "variation_margin", derivatives["holder_harm"]),
        Harm(
            ends["borrower"], derivatives["asset"], "variation_margin", derivatives["writer_harm"]
        ),
    ]


def _unpaid(book: Book, illiquid: Flags) -> Iterator[Harm]:
    """What those that have just run out of cash were being asked for, by creditor."""
    if not illiquid.any():
        return
    wanted, holder = np.append(illiquid, False), book.positions["holder"]
    contracts = book.lists.contracts[: book.lists.counts[0]]
    due = taken(book.contracts, contracts[wanted[book.contracts["borrower"][contracts]]])
    channel = np.where(due["kind"] == layout.MARGIN, "margin_call", "funding")
    yield Harm(due["borrower"], due["lender"], channel, due["called"])
    pledges = book.lists.pledges[: book.lists.counts[1]]
    short = taken(book.pledges, pledges[wanted[holder[book.pledges["giver"][pledges]]]])
    yield Harm(holder[short["giver"]], holder[short["taker"]], "margin_call", short["owed"])
