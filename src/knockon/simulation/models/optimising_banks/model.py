"""The model's parameters, and how a dataset's balance sheets map onto the paper's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Lt

from knockon.schema import balance
from knockon.schema.balance import ROUNDING, BalanceSheets, named
from knockon.schema.descriptions import Channel, ResultColumn
from knockon.schema.errors import InputError
from knockon.schema.parameters import ByInstitution, Share, Shown, Size, require_share
from knockon.schema.system import FinancialSystem, Flags, Floats, summed
from knockon.schema.vocabulary import DEBT_LAYERS
from knockon.simulation.core import aims, exposures, valuation
from knockon.simulation.core.network import ValuationRule
from knockon.simulation.core.price_impact import EXPONENTIAL, slope_for
from knockon.simulation.core.shocks import ShockLosses
from knockon.simulation.core.valuation_model import credit
from knockon.simulation.models.optimising_banks.clearing import Books, Calls
from knockon.simulation.models.optimising_banks.engine import Clearing

# The contracts that a lender can call in, or decline to roll over.
_CALLABLE = ("loan", "deposit", "repo")


class OptimisingBanks(aims.Aiming):
    """Debts are cleared while banks sell assets to meet an equity requirement.

    A bank's external assets, other than cash, are one non-liquid asset that all banks mark at one
    price. Under `equity_requirement` a bank sells what restores its ratio of equity to
    risk-weighted assets, and if selling everything would not, it defaults. Debts are cleared as in
    Eisenberg and Noe (2001).

    Attributes:
        equity_requirement: The least equity, as a share of risk-weighted assets (gamma).
        nonliquid_weight: The risk weight of non-liquid assets, and of any claim that is not a
            bank's debt. By default it is what gives each bank its reported `rwa`, or else 1.
        interbank_weight: The risk weight of a bank's debt.
        liquidation_discount: The fall in price if all non-liquid assets are sold. It sets beta.
        external_senior: Whether depositors and other outside creditors are paid first.
        sales: Whether banks may sell at all. If not, one that falls under the requirement is in
            default, as in the paper's models 3 and 4.
        hoarding: A bank calls in this times the share of its equity that it has lost, as a share
            of its loans to banks. At 1, its lending shrinks in step with its equity.
        liquidity_requirement: The least cash, as a share of deposits (alpha). A bank repays a call
            from its cash above that, and then by sales.
    """

    name = "optimising-banks"
    title = "Optimising banks"
    source = "Aldasoro, Delli Gatti and Faia (2015)"
    uses = (*exposures.USES, "institutions.cash", "institutions.rwa", "institutions.deposits")
    results: ClassVar[Mapping[str, ResultColumn]] = {
        "loss_on_claims": ResultColumn("Loss on claims", "amount"),
        "loss_on_price": ResultColumn("Loss from falls in price", "amount"),
        "nonliquid_after": ResultColumn("Non-liquid assets after", "amount"),
        "capital_ratio_after": ResultColumn("Capital ratio after", "share"),
        "price_after": ResultColumn("Price after", "number", "Of the non-liquid asset, from 1."),
        "called_in": ResultColumn("Debts called in", "amount", "By lenders that hoard liquidity."),
    }
    channels: ClassVar[Mapping[str, Channel]] = {"mark_to_market": Channel("Marking to market")}

    equity_requirement: ByInstitution[Share] = 0.08
    nonliquid_weight: Size | None = None
    interbank_weight: Size = 0.2
    liquidation_discount: Annotated[float, Ge(0), Lt(1), Shown(unit="share")] = 0.10
    external_senior: bool = True
    sales: bool = True
    hoarding: Size = 0.0
    liquidity_requirement: ByInstitution[Share] = 0.10

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hoarding and not self.sales:
            raise InputError("hoarding does its harm through sales, so it needs sales=true.")
        if isinstance(self.equity_requirement, float):
            self._require_weights_within(self.equity_requirement)

    def _require_weights_within(self, requirement: float) -> None:
        """Past 1 / requirement an asset needs more equity than it is worth, and losses help."""
        for name in ("interbank_weight", "nonliquid_weight") if requirement else ():
            require_share(name, getattr(self, name) or 0, 1 / requirement)

    def bind(
        self,
        system: FinancialSystem,
        sheets: BalanceSheets,
        hit: ShockLosses,
        seed: int,
        limit: int,
    ) -> tuple[Clearing, list[str]]:
        rule = ValuationRule(valuation.CLEARING, external_senior=self.external_senior)
        # The clearing sees the whole of equity, so it must not count the floor a second time.
        whole = replace(sheets, floor=np.zeros(len(sheets.floor)))
        debts, notes = credit(self.name, rule, system, whole, hit, limit, guaranteed=False)
        bank = balance.banks(system, self.name)
        requirement = self.by_institution("equity_requirement", system)
        self._require_weights_within(requirement.max())
        nonliquid = _nonliquid(system, sheets, bank, notes)
        weights = self._weights(system, sheets, bank, nonliquid, notes)
        if (heavy := weights[0] * requirement > 1 + ROUNDING).any():
            raise InputError(
                f"The rwa of {named(system, heavy)} asks for more equity than the assets are "
                "worth. Check its unit, or give --set nonliquid_weight=1."
            )
        opening = aims.ratio(sheets.equity, weights[0] * nonliquid + weights[1] * sheets.claims)
        under = aims.short_of(requirement, opening)
        notes += self.aim_notes(system, under, under)
        # No asset may need more equity than it is worth.
        most = np.maximum(aims.ratio(np.ones(len(bank)), np.maximum(*weights)), requirement)
        aim = self.aim(requirement, np.minimum(opening, most))
        least = self.least(requirement, opening)
        books = Books(
            nonliquid=nonliquid,
            nonliquid_charge=aim * weights[0],
            claim_charge=aim * weights[1],
            least_nonliquid_charge=least * weights[0] * (not self.sales),
            least_claim_charge=least * weights[1],
            claims=np.array(sheets.claims),
            floor=np.array(sheets.floor),
            impact=float(slope_for(EXPONENTIAL, self.liquidation_discount, nonliquid.sum())),
            sales=self.sales,
        )
        engine = Clearing(debts, books, self._calls(system, sheets, bank, notes), weights, limit)
        return engine, notes + _opening(system, sheets, bank, books)

    def _calls(
        self, system: FinancialSystem, sheets: BalanceSheets, bank: Flags, notes: list[str]
    ) -> Calls:
        if not self.hoarding:
            nobody = np.empty(0, np.int64)
            return Calls(0.0, nobody, nobody, np.empty(0), np.zeros(len(bank)))
        lender, borrower, amount = system.links(_CALLABLE)
        among = bank[lender] & bank[borrower]
        if not among.any():
            notes.append("Banks have no loans, deposits or repos with each other to call in.")
        cash, deposits = system.figure("cash"), system.figure("deposits")
        assumed = "With no deposits, the liquidity requirement is on all external debt at {}."
        notes += balance.noted(system, {assumed: bank & (cash > 0) & np.isnan(deposits)})
        deposits = np.where(
            np.isnan(deposits), np.maximum(sheets.external_liabilities, 0), deposits
        )
        spare = np.fmax(cash - self.by_institution("liquidity_requirement", system) * deposits, 0)
        lender, borrower = (end[among].astype(np.int64) for end in (lender, borrower))
        return Calls(float(self.hoarding), lender, borrower, amount[among], spare)

    def _weights(
        self,
        system: FinancialSystem,
        sheets: BalanceSheets,
        bank: Flags,
        nonliquid: Floats,
        notes: list[str],
    ) -> tuple[Floats, Floats]:
        """Each bank's risk weight on its non-liquid assets, and its mean weight on its claims."""
        lender, borrower, amount = system.links(DEBT_LAYERS)
        interbank = summed(lender, amount * bank[borrower], len(bank))
        other = sheets.claims - interbank
        on_banks = self.interbank_weight * interbank
        weight = np.full(len(bank), 1.0 if self.nonliquid_weight is None else self.nonliquid_weight)
        if self.nonliquid_weight is None:
            rwa, rest = system.figure("rwa"), nonliquid + other
            reported = bank & ~np.isnan(rwa)
            light = reported & (rwa < on_banks - ROUNDING * sheets.total_assets)
            with np.errstate(all="ignore"):
                even = rwa / (rest + interbank)
                implied = np.where(light, even, np.maximum(rwa - on_banks, 0) / rest)
                on_banks = np.where(light, even * interbank, on_banks)
            weight = np.where(reported & (rest > 0), implied, weight)
            cases = {
                "With no rwa, non-liquid assets have a risk weight of 1 at {}.": bank & ~reported,
                "Interbank claims alone pass the rwa of {}: all assets get one weight.": light,
            }
            notes += balance.noted(system, cases)
        on_claims = (on_banks + weight * other) / np.where(sheets.claims > 0, sheets.claims, np.inf)
        return weight * bank, on_claims * bank


def _nonliquid(
    system: FinancialSystem, sheets: BalanceSheets, bank: Flags, notes: list[str]
) -> Floats:
    cash = system.figure("cash")
    balance.require_within_external_assets(system, sheets, cash * bank, "cash balances")
    cases = {
        "No cash is reported for {}, so all external assets are non-liquid.": bank & np.isnan(cash),
        "Only banks sell and mark to market; default needs insolvency for {}.": ~bank,
    }
    notes += balance.noted(system, cases)
    if len(system.holdings):
        notes.append("Holdings count as the one non-liquid asset, with no markets of their own.")
    return np.asarray(np.maximum(sheets.external_assets - np.nan_to_num(cash), 0) * bank)


def _opening(
    system: FinancialSystem, sheets: BalanceSheets, bank: Flags, books: Books
) -> list[str]:
    spare = sheets.equity - books.claim_charge * books.claims + ROUNDING * sheets.total_assets
    least = books.least_claim_charge * books.claims + books.least_nonliquid_charge * books.nonliquid
    least -= ROUNDING * sheets.total_assets
    failing = bank & ((sheets.equity < least) | (sheets.equity <= 0))
    selling = bank & ~failing & (spare < books.nonliquid_charge * books.nonliquid) & books.sales
    cases = {
        "Under the equity requirement, and so selling, before any shock: {}.": selling,
        "Unable to meet the equity requirement, and so in default, before any shock: {}.": failing,
    }
    return balance.noted(system, cases)
