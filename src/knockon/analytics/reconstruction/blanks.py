"""Find the blanks in a system once, and fill them as often as is wanted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from knockon.analytics.reconstruction import holdings, interbank, routing
from knockon.analytics.reconstruction.market import Market, joined, no_links, require_storable
from knockon.analytics.reconstruction.matching import Links
from knockon.analytics.reconstruction.posterior import LEAST_EFFECTIVE, MOST_R_HAT, Posterior
from knockon.analytics.reconstruction.recipe import METHODS, Recipe
from knockon.schema import balance
from knockon.schema.errors import InputError
from knockon.schema.settings import keywords
from knockon.schema.system import FinancialSystem, pointing_to, require_system
from knockon.schema.vocabulary import LAYERS

# `link_scores.scores`, with its connection given.
Predictor = Callable[[FinancialSystem, int, list[str], int], sparse.csr_array]

# A reconstruction's notes make one assumption, which starts with one of these.
_LOANS = "Interbank exposures that were not reported are"
_HOLDINGS = "Holdings that were not reported are"


@dataclass(frozen=True)
class Estimates:
    contracts: pd.DataFrame
    holdings: pd.DataFrame
    notes: list[str]

    @property
    def assumption(self) -> str:
        return " ".join(self.notes)


@dataclass(frozen=True)
class Blanks:
    """A system without earlier estimates, and the markets in which it has totals to place.

    Markets are numbered: 0 for loans, and from 1 for holdings. `posteriors` has the chains of
    those whose method runs any.
    """

    system: FinancialSystem
    recipe: Recipe
    loans: Market | None
    holdings: list[Market]
    notes: list[str]
    posteriors: dict[int, Posterior]

    @classmethod
    def of(cls, system: FinancialSystem, recipe: Recipe) -> Blanks:
        require_system(system)
        system, notes = as_reported(system), list[str]()
        loans = None
        if balance.reports_totals(system).any():
            notes.append(f"{_LOANS} {METHODS[recipe.method].adjective} estimates.")
            loans = interbank.market(system, recipe, notes)
            if not loans.open_count:
                notes.append("Nothing is left of the interbank totals to place.")
        markets = []
        if holdings.columns(system) and recipe.holdings != "none":
            notes.append(f"{_HOLDINGS} {METHODS[recipe.holdings].adjective} estimates.")
            markets = list(holdings.markets(system, notes))
        if not notes:
            raise InputError(
                "Reconstruction needs the columns interbank_assets and interbank_liabilities in "
                "the institutions table, or holdings by asset class, such as holdings_government."
            )
        blanks = cls(system, recipe, loans, markets, notes, _posteriors(recipe, [loans, *markets]))
        if blanks.posteriors:
            notes.append(blanks.mixing())
        return blanks

    def diagnostics(self) -> pd.DataFrame:
        """How well the chains have mixed, for blanks that have `posteriors`."""
        ids, assets = self.system.ids, pd.Index(self.system.assets["id"])
        tables = [
            each.diagnostics(ids, assets if number else ids)
            for number, each in self.posteriors.items()
        ]
        markets = ["holdings" if number else "loans" for number in self.posteriors]
        return pd.concat(tables, keys=markets, names=["market"]).reset_index(level=0)

    def mixing(self) -> str:
        """The diagnostics in a sentence."""
        found, chains = self.diagnostics(), len(next(iter(self.posteriors.values())).ends)
        r_hat, draws = found["r_hat"].max(), found["effective_draws"].min()
        figures = f"R-hat is at most {r_hat:.2f}, with at least {int(draws)} effective draws"
        if found["mixed"].all():
            return f"The {chains} chains agree: {figures}."
        return (
            f"The {chains} chains have not mixed, so the networks may not be a fair sample: "
            f"{figures}, where {MOST_R_HAT} and {LEAST_EFFECTIVE * chains} are needed. "
            "Reconstruct with a higher setting of steps."
        )

    def filled(self, network: int = 0, predictor: Predictor | None = None) -> Estimates:
        """One draw. Each `network` of a seed has random numbers of its own."""
        notes, ids, recipe = list(self.notes), self.system.ids, self.recipe
        loans = held = no_links()
        if self.loans and self.loans.open_count:
            loans = self._links(self.loans, recipe.method, (network, 0), predictor, notes)
            if "density" in keywords(METHODS[recipe.method].function):
                density = (len(loans[0]) + self.loans.reported) / self.loans.pairs
                notes.append(_density_note(density, recipe))
        for number, market in enumerate(self.holdings, 1):
            if market.open_count:
                links = self._links(market, recipe.holdings, (network, number), None, notes)
                held = joined(held, links)
        require_storable(
            len(loans[0]) + len(held[0]), "There are too many estimates", "Choose min-density."
        )
        contracts = {
            "lender": pointing_to(ids, loans[0]),
            "borrower": pointing_to(ids, loans[1]),
            "type": pd.Categorical.from_codes(np.zeros(len(loans[0]), np.int8), pd.Index(LAYERS)),
        }
        holders = {
            "holder": pointing_to(ids, held[0]),
            "asset": pointing_to(pd.Index(self.system.assets["id"]), held[1]),
        }
        return Estimates(
            pd.DataFrame(contracts).assign(amount=loans[2], estimated=True, method=recipe.method),
            pd.DataFrame(holders).assign(amount=held[2], estimated=True, method=recipe.holdings),
            notes,
        )

    def completed(self, found: Estimates) -> FinancialSystem:
        """The system with its estimates."""
        about = self.system.provenance
        return replace(
            self.system,
            contracts=_appended(self.system.contracts, found.contracts),
            holdings=_appended(self.system.holdings, found.holdings),
            provenance=replace(about, assumptions=(*about.assumptions, found.assumption)),
        )

    def _links(
        self,
        market: Market,
        method: str,
        stream: tuple[int, int],
        predictor: Predictor | None,
        notes: list[str],
    ) -> Links:
        """Links between rows of the system's tables."""
        arguments = self.recipe.arguments if method == self.recipe.method else {}
        rng = np.random.default_rng([self.recipe.seed, *stream])
        if METHODS[method].chained:
            links = self.posteriors[stream[1]].drawn(rng)
        elif not METHODS[method].learns:
            links = METHODS[method].function(market, rng, **arguments)
        elif predictor:
            scorer = partial(predictor, self.system, self.recipe.seed, notes)
            links = METHODS[method].function(
                market, scorer, _usual_amount(self.system), **arguments
            )
        else:
            raise InputError("Link prediction runs in GDS: load a dataset, and reconstruct that.")
        whole = routing.met(market, links)
        return market.lender[whole[0]], market.borrower[whole[1]], whole[2]


def as_reported(system: FinancialSystem) -> FinancialSystem:
    """Without what a reconstruction added. Other estimates are the user's, and stay."""
    contracts, held = (
        table[~made].reset_index(drop=True) if (made := reconstructed(table)).any() else table
        for table in (system.contracts, system.holdings)
    )
    about = system.provenance
    others = (note for note in about.assumptions if not note.startswith((_LOANS, _HOLDINGS)))
    about = replace(about, assumptions=tuple(others))
    return replace(system, contracts=contracts, holdings=held, provenance=about)


def reconstructed(table: pd.DataFrame) -> pd.Series[bool]:
    """Which contracts or holdings a reconstruction made."""
    if "estimated" not in table or "method" not in table:
        return pd.Series(False, table.index)
    return table["estimated"].isin([True]) & table["method"].isin(METHODS)


def _posteriors(recipe: Recipe, markets: list[Market | None]) -> dict[int, Posterior]:
    found = {}
    for number, market in enumerate(markets):
        if market and market.open_count:
            method = METHODS[recipe.holdings if number else recipe.method]
            if method.chained:
                arguments = recipe.arguments if method.name == recipe.method else {}
                # The last number keeps this stream apart from that of any network.
                rng = np.random.default_rng([recipe.seed, 0, number, 1])
                found[number] = method.function(market, rng, **arguments)
    return found


def _usual_amount(system: FinancialSystem) -> float:
    """The mean amount between a pair with reported contracts; infinite if there is none."""
    total = system.links()[2][balance.interbank(system)].sum()
    return float(total / len(interbank.reported_pairs(system)[0])) if total else np.inf


def _density_note(density: float, recipe: Recipe) -> str:
    note, target = f"The network's density is {density:.3g}", recipe.arguments.get("density")
    if target is None:
        return f"{note}, which is an assumption: --set density changes it."
    if abs(density / target - 1) > 0.1:
        return f"{note}, not {target:g}: every total needs a link, and draws vary."
    return f"{note}, for a target of {target:g}."


def _appended(reported: pd.DataFrame, estimated: pd.DataFrame) -> pd.DataFrame:
    if estimated.empty:
        return reported
    if reported.empty:
        return estimated
    marked = reported if "estimated" in reported else reported.assign(estimated=False)
    return pd.concat([marked, estimated], ignore_index=True)
