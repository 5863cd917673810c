"""Models that say what a claim is worth, and leave the rounds to knockon."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from knockon.schema.balance import BalanceSheets, named
from knockon.schema.descriptions import ResultColumn
from knockon.schema.errors import InputError
from knockon.schema.snapshots import remembered
from knockon.schema.system import FinancialSystem, Floats, summed
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.core import exposures, guarantees, outcomes, valuation
from knockon.simulation.core.credit import Claims, Credit, GeneralCredit, Guarantees
from knockon.simulation.core.model import Model
from knockon.simulation.core.network import ValuationRule, compile_network
from knockon.simulation.core.shocks import ShockLosses

USES = (*exposures.USES, *guarantees.USES)


@dataclass(frozen=True)
class Borrowers:
    """Every institution in one round, as arrays in the order of `institutions`.

    Attributes:
        equity: After the shock and the losses so far. Where banks fail at a requirement, this
            and `equity_before` are the capital above it.
        external_assets: After the shock.
        liabilities: Inside the network and out.
        institutions: The table as it was loaded, for any other column.
    """

    equity: Floats
    equity_before: Floats
    external_assets: Floats
    liabilities: Floats
    institutions: pd.DataFrame


class ValuationModel(Model):
    """A model that gives the share lost on a claim, from the state of its borrower.

    Write `loss_rate`. Each round revalues every claim, after netting and collateral, until none
    changes. `Model` says how to declare parameters.

    >>> import knockon
    >>> class Threshold(knockon.ValuationModel):
    ...     "Lenders lose everything once a borrower has lost a set share of its equity."
    ...     share: float = 0.5
    ...     def loss_rate(self, borrowers):
    ...         return borrowers.equity <= (1 - self.share) * borrowers.equity_before
    >>> Threshold(share=0.3).described()
    {'share': 0.3}
    """

    name: ClassVar[str] = ""
    uses: ClassVar[tuple[str, ...]] = USES
    results: ClassVar[Mapping[str, ResultColumn]] = outcomes.BY_LAYER

    def loss_rate(self, borrowers: Borrowers) -> ArrayLike:
        """The share, from 0 to 1, that lenders lose on a claim on each institution.

        It should not fall as equity falls. Here, a parameter that may differ by institution is an
        array with a value for each.
        """
        raise NotImplementedError(f"{type(self).__name__} must define loss_rate.")

    def rule(self) -> ValuationRule:
        """A built-in model gives one of the solver's compiled functions instead."""
        return ValuationRule(valuation.OWN)

    def bind(
        self,
        system: FinancialSystem,
        sheets: BalanceSheets,
        hit: ShockLosses,
        seed: int,
        limit: int,
    ) -> tuple[Claims, list[str]]:
        spread = copy.copy(self)
        for name in (each.name for each in self.description().parameters if each.by_institution):
            object.__setattr__(spread, name, self.by_institution(name, system))
        if type(self).loss_rate is ValuationModel.loss_rate and spread.rule().kind != valuation.OWN:
            return credit(self.name, spread.rule(), system, sheets, hit, limit)
        rates = _Rates(spread, system, sheets)
        return credit(self.name, ValuationRule(valuation.OWN), system, sheets, hit, limit, rates)


def credit(
    name: str,
    rule: ValuationRule,
    system: FinancialSystem,
    sheets: BalanceSheets,
    hit: ShockLosses,
    limit: int,
    rates: _Rates | None = None,
    *,
    guaranteed: bool = True,
) -> tuple[Claims, list[str]]:
    """The engine for a rule, and notes on what the model `name` leaves out."""
    shock = hit.price_fall, hit.on_holdings
    engine, notes = _engine(system, name, rule, sheets, *shock, limit, guaranteed)
    if rates:
        given = engine.guarantees if isinstance(engine, GeneralCredit) else Guarantees.none()
        engine = GeneralCredit(engine.network, engine.claims, hit.on_holdings, limit, given, rates)
    return engine, list(notes)


@remembered
def _engine(
    system: FinancialSystem,
    name: str,
    rule: ValuationRule,
    sheets: BalanceSheets,
    price_fall: Floats,
    on_holdings: Floats,
    limit: int,
    guaranteed: bool,
) -> tuple[Claims, list[str]]:
    on_holdings = on_holdings.copy()  # the engine outlives the run
    ranked, lgd = rule.kind == valuation.CLEARING, rule.claim_recovery is not None
    notes = exposures.caveats(system, name, seniority=ranked, lgd=lgd, guarantees=guaranteed)
    claims = exposures.at_risk(system, price_fall, ranked, notes)
    cover = guarantees.cover(system, claims, notes) if guaranteed else None
    if cover is None:
        return Credit(*compile_network(system, sheets, claims, rule), on_holdings, limit), notes
    # A claim of nothing gives each guarantor a senior tranche, whose rate says how well it pays.
    covered, count = claims.iloc[cover.claim], len(claims)
    backing = covered.assign(
        borrower=cover.guarantor, layer=LAYERS.index("guarantee"), amount=0.0, rank=exposures.SENIOR
    )
    claims = claims.assign(guaranteed=summed(cover.claim, cover.share, count))
    every = pd.concat([claims, backing.assign(guaranteed=0.0)], ignore_index=True)
    network, every = compile_network(system, sheets, every, rule)
    usual = 1 - np.full(len(sheets.equity), rule.claim_recovery if lgd else 0.0)[cover.guarantor]
    tranche = every["tranche"].to_numpy()
    given = Guarantees(
        cover.guarantor,
        covered["lender"].to_numpy(),
        covered["borrower"].to_numpy(),
        tranche[cover.claim],
        tranche[count:],
        every["whole_weight"].to_numpy()[cover.claim] * cover.share,
        np.where(np.isnan(cover.lgd) | (not lgd), usual, cover.lgd),
    )
    return GeneralCredit(network, every, on_holdings, limit, given, None), notes


@dataclass(frozen=True)
class _Rates:
    """Calls a model's `loss_rate`, and refuses an answer that cannot be right."""

    model: ValuationModel
    system: FinancialSystem
    sheets: BalanceSheets

    def __call__(self, equity: Floats, outside: Floats) -> Floats:
        before = self.sheets.equity
        owed = self.sheets.total_assets - before - self.sheets.floor
        equity, before, outside = np.array([equity, before, outside])  # copies, safe to change
        borrowers = Borrowers(equity, before, outside, owed, self.system.institutions.copy(False))
        rate = np.asarray(self.model.loss_rate(borrowers), np.float64)
        if rate.shape != equity.shape:
            raise InputError(
                f"The loss_rate of {self.model.name} must give {len(equity):,} values, one for "
                f"each institution, not an array of the shape {rate.shape}."
            )
        if (bad := ~((rate >= 0) & (rate <= 1))).any():
            raise InputError(
                f"The loss_rate of {self.model.name} must be from 0 to 1, but is {rate[bad][0]:g} "
                f"among {named(self.system, bad)}."
            )
        return rate
