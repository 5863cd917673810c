"""The banks that optimise: their equity and deposits, and the returns open to them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from importlib.resources import files

import numpy as np
import pandas as pd

from knockon.schema import balance
from knockon.schema.errors import InputError, counted, listed, unknown
from knockon.schema.parameters import require_share
from knockon.schema.system import FinancialSystem, Floats, Provenance
from knockon.schema.vocabulary import whole_number
from knockon.simulation.models.optimising_banks.portfolio import Banks

PAPER_BANKS = 20
# A Shapley value's cost grows with the square of the number of banks.
MOST_BY_DEFAULT = 150
# At the date of the built-in figures
EURO_AREA = (
    *("AT", "BE", "CY", "DE", "EE", "ES", "FI", "FR", "GR", "HR"),
    *("IE", "IT", "LT", "LU", "LV", "MT", "NL", "PT", "SI", "SK"),
)
# Each use of the seed has a random stream of its own.
RETURNS, MATCHING, SHOCKS, ORDERINGS = range(4)


def stream(seed: int, use: int, number: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(use, number)))


@dataclass(frozen=True, eq=False)
class Sample:
    """Banks, largest first. `figures` has `total_assets`, `equity`, `deposits` and any `returns`.

    Deposits that are missing there are `deposit_share` of total assets.
    """

    who: pd.DataFrame
    figures: pd.DataFrame
    provenance: Provenance
    deposit_share: float
    highest_return: float

    def __post_init__(self) -> None:
        require_share("deposit_share", self.deposit_share)
        require_share("highest_return", self.highest_return)
        if not self.highest_return:
            raise InputError("highest_return must be above 0 (0.15 for 15%).")

    def banks(self, seed: int, draw: int) -> Banks:
        """The variance of returns is that of a uniform over their range, as in table 1."""
        equity, deposits, returns = self._given
        if returns is None:
            returns = stream(seed, RETURNS, draw).uniform(0, self.highest_return, len(equity))
        return Banks(equity, deposits, returns, float(np.ptp(returns)) ** 2 / 12)

    @cached_property
    def _given(self) -> tuple[Floats, Floats, Floats | None]:
        figures = self.figures
        deposits = figures["deposits"].fillna(self.deposit_share * figures["total_assets"])
        returns = figures["returns"].to_numpy(float) if "returns" in figures else None
        return figures["equity"].to_numpy(float), deposits.to_numpy(float), returns

    def assumptions(self) -> list[str]:
        found = list(self.provenance.assumptions)
        if missing := int(self.figures["deposits"].isna().sum()):
            found.append(
                f"No deposits are reported for {counted(missing, 'bank')}: they are taken as "
                f"{100 * self.deposit_share:g}% of total assets (deposit_share)."
            )
        if "returns" not in self.figures:
            found.append(
                "Each bank's return on non-liquid assets is drawn at random, from 0 to "
                f"{100 * self.highest_return:g}%, so a bank's results say nothing of the real one."
            )
        return found


def chosen(
    system: FinancialSystem | None,
    count: int | None,
    deposit_share: float,
    highest_return: float,
    returns: str | None,
) -> Sample:
    """The `count` largest banks of the system or, with none, of the euro area."""
    if system is None and returns is not None:
        raise InputError("returns names a column of your own dataset, so give one.")
    frame, provenance = _euro_area() if system is None else _own(system, returns)
    notes = list(provenance.assumptions)
    usable = (frame["equity"] > 0) & (frame["total_assets"] > 0)
    if not usable.all():
        names = listed(frame["id"][~usable])
        notes.append(f"Left out for want of positive equity and total assets: {names}.")
    if (available := int(usable.sum())) < 2:
        raise InputError(
            "An interbank market needs at least 2 banks with positive equity and total assets, "
            f"and there {'is 1' if available else 'are none'}."
        )
    if count is None:
        count = min(available, PAPER_BANKS if system is None else MOST_BY_DEFAULT)
    elif whole_number("banks", count, least=2) > available:
        raise InputError(f"banks is {count}, but there are only {available} to choose from.")
    if count < available:
        pool = "euro-area banks in the EBA's sample" if system is None else "banks"
        notes.append(f"The {count} largest of {available} {pool} take part (banks).")
    frame = frame[usable].nlargest(count, "total_assets").reset_index(drop=True)
    figures = frame.reindex(columns=["total_assets", "equity", "deposits"]).astype(float)
    if returns is not None:
        figures["returns"] = frame[returns].astype(float)
        if (bad := ~figures["returns"].between(0, 1)).any():
            raise InputError(
                f"{returns} must be a return from 0 to 1 (0.05 for 5%), unlike that of "
                f"{listed(frame['id'][bad])}."
            )
    about = Provenance(None, provenance.currency, provenance.unit, provenance.sources, tuple(notes))
    who = frame.filter(["id", "name", "country"])
    return Sample(who, figures, about, deposit_share, highest_return)


def _own(system: FinancialSystem, returns: str | None) -> tuple[pd.DataFrame, Provenance]:
    numeric = system.institutions.select_dtypes("number").columns
    if returns is not None and returns not in numeric:
        raise unknown("numeric column", returns, numeric)
    sheets, about = balance.derive(system), system.provenance
    frame = system.institutions.assign(total_assets=sheets.total_assets, equity=sheets.equity)
    bank = (frame["type"] == "bank").to_numpy()
    notes = [*about.assumptions]
    notes.append("Banks keep only their equity and deposits, and choose the rest anew.")
    if not bank.all():
        notes.append(f"Left out as not banks: {balance.named(system, ~bank)}.")
    return frame[bank], replace(about, assumptions=tuple(notes))


def _euro_area() -> tuple[pd.DataFrame, Provenance]:
    """Read directly, since what a load says of their interbank totals has no bearing here."""
    with (files("knockon") / "data" / "eu_banks" / "institutions.csv").open("rb") as file:
        frame = pd.read_csv(file, dtype={"id": "str"})
    source = "European Banking Authority (EBA), 2025 EU-wide transparency exercise"
    note = (
        "Equity is CET1 capital at 30 June 2025. Leverage exposure stands in for total assets "
        "where none are reported."
    )
    about = Provenance(None, "EUR", "million", (source,), (note,))
    return frame[frame["country"].isin(EURO_AREA)], about
