"""One equilibrium, with its loans matched, as a system that every model can stress."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from knockon.analytics.reconstruction.matching import Links, closest_matching
from knockon.schema.errors import counted, listed
from knockon.schema.system import FinancialSystem, Floats, pointing_to, summed
from knockon.schema.vocabulary import INSTITUTION_LABELS, LAYERS
from knockon.simulation.models.optimising_banks.market import Equilibrium, equilibria
from knockon.simulation.models.optimising_banks.portfolio import Banks, Calibration, Portfolios
from knockon.studies.optimising_banks.sample import MATCHING, Sample, stream


@dataclass(frozen=True, eq=False)
class Economy:
    """`held` is what banks hold once their `loans` are matched."""

    sample: Sample
    rules: Calibration
    banks: Banks
    market: Equilibrium
    loans: Links
    held: Portfolios

    @classmethod
    def of(cls, sample: Sample, rules: Calibration, seed: int, draw: int = 0) -> Economy:
        """Each `draw` has returns of its own, which are the same under any rules."""
        return cls.several(sample, rules, seed, [draw])[0]

    @classmethod
    def several(
        cls, sample: Sample, rules: Calibration, seed: int, draws: Sequence[int]
    ) -> list[Economy]:
        drawn = [sample.banks(seed, draw) for draw in draws]
        return [
            cls._matched(sample, rules, banks, market, stream(seed, MATCHING, draw))
            for draw, banks, market in zip(draws, drawn, equilibria(drawn, rules), strict=True)
        ]

    @classmethod
    def _matched(
        cls,
        sample: Sample,
        rules: Calibration,
        banks: Banks,
        market: Equilibrium,
        swaps: np.random.Generator,
    ) -> Economy:
        nonliquid, lent, borrowed = market.portfolios
        loans = closest_matching(lent, borrowed, swaps)
        # The two sides agree only to rounding, and a loan of that size is no link.
        real = loans[2] > 1e-10 * banks.equity.min()
        lender, borrower, amount = (column[real] for column in loans)
        lent, borrowed = (summed(end, amount, len(lent)) for end in (lender, borrower))
        held = Portfolios(nonliquid, lent, borrowed)
        return cls(sample, rules, banks, market, (lender, borrower, amount), held)

    @property
    def total_assets(self) -> Floats:
        return self.banks.equity + self.banks.deposits + self.held.borrowed

    @property
    def adjacency(self) -> sparse.csr_array:
        lender, borrower, amount = self.loans
        return sparse.csr_array((amount, (lender, borrower)), (len(self.banks.equity),) * 2)

    def measures(self) -> dict[str, float]:
        """The aggregates of the paper's table 3 and figure 6."""
        lends, borrows, size = self.held.lent > 0, self.held.borrowed > 0, len(self.held.lent)
        assets, equity = self.total_assets.sum(), self.banks.equity.sum()
        return {
            "rate": self.market.rate,
            "interbank_share": self.held.lent.sum() / assets,
            "nonliquid_to_equity": self.held.nonliquid.sum() / equity,
            "leverage": assets / equity,
            "density": len(self.loans[2]) / (size * (size - 1)),
            "only_lenders": int((lends & ~borrows).sum()),
            "only_borrowers": int((borrows & ~lends).sum()),
            "intermediaries": int((lends & borrows).sum()),
        }

    def sheets(self) -> pd.DataFrame:
        held, rules = self.held, self.rules
        return self.sample.who.assign(
            total_assets=self.total_assets,
            equity=self.banks.equity,
            deposits=self.banks.deposits,
            cash=held.cash(self.banks),
            nonliquid_assets=held.nonliquid,
            interbank_assets=held.lent,
            interbank_liabilities=held.borrowed,
            rwa=rules.nonliquid_weight * held.nonliquid + rules.interbank_weight * held.lent,
            nonliquid_return=self.banks.returns,
        )

    def notes(self) -> list[str]:
        ids, rationed, notes = self.sample.who["id"], self.market.rationed, []
        if self.market.rate == 0:
            notes.append(
                "Banks have more funds than the equity requirement lets them use, so the "
                "interbank rate is 0 and what cannot be lent stays in cash."
            )
        elif rationed.any():
            notes.append(
                "Demand jumps at the equilibrium rate. To clear the market, a mix of two equally "
                f"good portfolios is held by {listed(ids[rationed])}."
            )
        unplaced = self.market.portfolios.lent - self.held.lent > 1e-9 * self.total_assets.sum()
        if unplaced.any():
            notes.append(
                f"With too few others to trade with, {listed(ids[unplaced])} lends and borrows "
                "less than it would choose."
            )
        return notes

    @cached_property
    def system(self) -> FinancialSystem:
        sheets, (lender, borrower, amount) = self.sheets(), self.loans
        ids = pd.Index(sheets["id"])
        contracts = {
            "lender": pointing_to(ids, lender),
            "borrower": pointing_to(ids, borrower),
            "type": pd.Categorical(["loan"] * len(amount), LAYERS),
            "amount": amount,
            "rate": self.market.rate * self.rules.markup,
            "estimated": True,
            "method": "closest-matching",
        }
        synthetic = (
            f"Synthetic: the balance sheets and loans that {counted(len(ids), 'bank')} would "
            "choose in Aldasoro, Delli Gatti and Faia's model, at an interbank rate of "
            f"{self.market.rate:.2%} and an equity requirement of "
            f"{100 * self.rules.equity_requirement:g}%."
        )
        assumptions = (synthetic, *self.sample.assumptions(), *self.notes())
        return FinancialSystem(
            sheets.assign(type=pd.Categorical(["bank"] * len(ids), list(INSTITUTION_LABELS))),
            pd.DataFrame(contracts),
            holdings=pd.DataFrame({"holder": [], "asset": [], "amount": np.empty(0)}),
            assets=pd.DataFrame({"id": []}, dtype="str"),
            fx=pd.DataFrame({"currency": [], "rate": np.empty(0)}),
            provenance=replace(self.sample.provenance, assumptions=assumptions),
        )
