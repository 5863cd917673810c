"""What a move in yields costs each institution, at once and out of sight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.display.tables import plain
from knockon.schema import dates
from knockon.schema.cells import texts_of
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import FinancialSystem, Flags, Floats, summed
from knockon.simulation.core.accounting import Holdings, typed
from knockon.simulation.core.price_impact import assets_named
from knockon.simulation.core.yields import Curve, Move, par_bond_loss

# The opening yield where neither the shock nor the data gives one.
USUAL_YIELD = 0.03
USES = tuple(f"contracts.{term}" for term in ("maturity", "rate", "rate_type"))
LEFT_OUT = (
    "Hedges, and what cheap deposits and other fixed-rate funding gain as rates rise, are left "
    "out. So are prepayments and tax."
)
_YEAR = 365.25
_YEARS_IN = {"": 1.0, "Y": 1.0, "M": 1 / 12, "W": 7 / _YEAR, "D": 1 / _YEAR}
_ON_DEMAND = ("ON", "O/N", "OVERNIGHT", "OPEN")
# No bond runs longer, so a larger number is days, months or a calendar year.
_LONGEST = 100
_LAYERS = ("loan", "deposit", "repo", "bond")


@dataclass(frozen=True)
class Repricing:
    """The losses from a move in yields. Gains are negative.

    Attributes:
        lost, at_once: By holding: its loss, and whether capital bears that before any sale.
        price_fall: By asset, for those that every holder marks to market.
        apart: By holding: what it loses at once, if that is not in `price_fall`.
        booked, hidden: By institution: what capital bears at once, and what it does not.
        spared: The part of `booked` that regulatory capital does not bear.
    """

    lost: Floats
    at_once: Flags
    price_fall: Floats
    apart: Floats
    booked: Floats
    hidden: Floats
    spared: Floats
    notes: tuple[str, ...]

    def columns(self) -> dict[str, Floats]:
        both = self.booked + self.hidden
        return {"booked_loss": self.booked, "hidden_loss": self.hidden, "unrealised_loss": both}


@dataclass(frozen=True)
class RateShock:
    """A move in yields, with `notes` on what was assumed to arrive at it."""

    move: Move
    notes: tuple[str, ...] = ()

    def on(
        self, whole: FinancialSystem, part: FinancialSystem, scale: float, fails_at: str
    ) -> Repricing:
        """`scale` multiplies the move in yields. A contract that leaves `part` still reprices."""
        notes, size = [*self.notes], len(part.institutions)
        share = self._of_assets(part, scale, notes)
        on_contracts = self._of_contracts(whole, scale, notes)
        held = Holdings.of(part, notes)
        if on_contracts is None and np.isnan(share[held.asset]).all():
            raise InputError(
                "A rate shock has nothing to reprice here. It needs holdings of assets with a "
                "maturity or a duration, or contracts with a maturity and a fixed rate. From call "
                "reports, load Schedules RC-B and RC-C Part I."
            )
        if (timeless := np.isnan(share) & np.isin(np.arange(len(share)), held.asset)).any():
            notes.append(
                f"Not repriced, with no maturity or duration: {assets_named(part, timeless)}."
            )
        share = np.nan_to_num(share)
        gross = np.nan_to_num(typed(part.holdings, "gross_ratio", low=1), nan=1.0)
        lost = held.amount * np.minimum(gross * share[held.asset], 1)
        at_once = held.at_once(fails_at)
        priced = np.bincount(held.asset[~at_once | (gross != 1)], minlength=len(share)) == 0
        if _pledged(part, ~priced):
            notes.append("Collateral in an asset that anyone carries at cost keeps its value.")
        booked, hidden, spared = (
            summed(held.holder, lost * which, size)
            for which in (at_once, ~at_once, at_once & held.opted_out)
        )
        if on_contracts is not None:
            hidden += on_contracts[whole.ids.get_indexer(part.ids)]
        notes.append(
            f"The move in yields costs {plain(booked.sum() + hidden.sum())}. Of that, "
            f"{plain(booked.sum())} hits capital at once, and {plain(hidden.sum())} stays hidden "
            f"until a sale, which only the model bank-run follows. {LEFT_OUT}"
        )
        apart = lost * (at_once & ~priced[held.asset])
        return Repricing(lost, at_once, share * priced, apart, booked, hidden, spared, (*notes,))

    def _of_assets(self, system: FinancialSystem, scale: float, notes: list[str]) -> Floats:
        """The share of its value that each asset loses; NaN if it has no term."""
        duration, own = typed(system.assets, "duration"), typed(system.assets, "yield")
        if (bad := np.abs(own) > 1).any():
            raise InputError(f"The yield of {assets_named(system, bad)} must be 0.04 for 4%.")
        years = _years(system, system.assets[np.isnan(duration)], "asset", notes)
        share = np.minimum(duration * scale * self.move.move(np.abs(duration)), 1)
        rest = np.isnan(duration)
        share[rest] = self._share(years, own[rest], scale, "asset", notes)
        return np.asarray(share)

    def _of_contracts(
        self, system: FinancialSystem, scale: float, notes: list[str]
    ) -> Floats | None:
        """Each lender's loss. It stays hidden, since the borrower still owes the whole amount."""
        frame = system.contracts
        if "maturity" not in frame:
            return None
        dated = (frame["type"].isin(_LAYERS) & frame["maturity"].notna()).to_numpy()
        rate = typed(frame, "rate")
        kind = texts_of(frame.reindex(columns=["rate_type"])["rate_type"]).str.lower()
        stated = kind.notna().to_numpy()
        fixed = dated & np.where(stated, kind.str.startswith("fixed"), ~np.isnan(rate))
        if unsure := int((dated & ~stated & ~fixed).sum()):
            notes.append(f"Not repriced, with no rate or rate_type: {counted(unsure, 'contract')}.")
        if guessed := int((fixed & ~stated).sum()):
            notes.append(
                f"Assumed: a fixed rate on {counted(guessed, 'contract')} with no rate_type."
            )
        if not fixed.any():
            return None
        if not isinstance(self.move, Curve) and (np.abs(rate[fixed]) > 1).any():
            raise InputError(
                f"A contract has the rate {np.nanmax(np.abs(rate[fixed])):g}. To be repriced, "
                "rates must be fractions: 0.04 for 4%. Correct them, or give a curve."
            )
        years = _years(system, frame[fixed], "contract", notes)
        share = np.nan_to_num(self._share(years, rate[fixed], scale, "contract", notes))
        lender, _, amount = system.links()
        return summed(lender[fixed], amount[fixed] * share, len(system.institutions))

    def _share(
        self, years: Floats, own: Floats, scale: float, noun: str, notes: list[str]
    ) -> Floats:
        before = self.move.before(years) if isinstance(self.move, Curve) else own
        if assumed := int((np.isnan(before) & (years > 0)).sum()):
            notes.append(
                f"Assumed: a yield of {USUAL_YIELD:.0%} before the shock, for "
                f"{counted(assumed, noun)}. To start from others, give a curve."
            )
        before = np.nan_to_num(before, nan=USUAL_YIELD)
        after = before + scale * self.move.move(years)
        if (after <= -1).any():
            raise InputError(f"{scale:g} times the rate shock takes yields below -100%.")
        return np.minimum(par_bond_loss(years, before, after), 1)


def _years(system: FinancialSystem, table: pd.DataFrame, noun: str, notes: list[str]) -> Floats:
    """Each row's time to its `maturity`: years, a term such as 3M, or a date."""
    codes, distinct = pd.factorize(texts_of(table.reindex(columns=["maturity"])["maturity"]))
    texts = pd.Series(distinct, dtype="str")
    parts = texts.str.upper().str.extract(r"^(\d*\.?\d+(?:E-?\d+)?) ?([DWMY]?)$")
    years = parts[0].astype("float64") * parts[1].map(_YEARS_IN).astype("float64")
    years = years.mask(texts.str.upper().isin(_ON_DEMAND), 0.0)
    unread = years.isna() | (years > _LONGEST)
    found, causes = dates.parse(texts[unread])
    if causes:
        raise InputError(
            f"Cannot reprice the {noun}s with the maturity {listed(map(repr, causes))}. Give "
            f"years, up to {_LONGEST}, a term such as 3M, or a date such as 2030-06-30."
        )
    if found:
        if (today := system.provenance.as_of) is None:
            raise InputError(
                f"Some {noun}s mature on a date, and the data has no date of its own to count "
                "from. Load it with --as-of."
            )
        years[unread] = np.array([(found[text] - today).days for text in texts[unread]]) / _YEAR
    left = np.append(years.to_numpy("float64"), np.nan)[codes]
    if past := int((left < 0).sum()):
        notes.append(f"Not repriced, being past maturity: {counted(past, noun)}.")
    return np.asarray(np.maximum(left, 0))


def _pledged(system: FinancialSystem, assets: Flags) -> bool:
    pledged = system.contracts.get("collateral_asset")
    return pledged is not None and bool(pledged.isin(system.assets["id"][assets]).any())
