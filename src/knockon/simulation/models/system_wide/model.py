"""The model's parameters, with the defaults of the paper's table 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, get_args

import numpy as np
from annotated_types import Ge, Le

from knockon.schema.balance import BalanceSheets
from knockon.schema.descriptions import Channel, ResultColumn
from knockon.schema.parameters import ByInstitution, Rare, Share, Size
from knockon.schema.system import FinancialSystem
from knockon.simulation.core import aims, capital, exposures
from knockon.simulation.core import price_impact as impacts
from knockon.simulation.core.shocks import ShockLosses
from knockon.simulation.models.system_wide import requirements
from knockon.simulation.models.system_wide.book import CLASSES
from knockon.simulation.models.system_wide.engine import Simulation
from knockon.simulation.models.system_wide.markets import PriceImpact
from knockon.simulation.models.system_wide.opening import open_book
from knockon.simulation.models.system_wide.pecking_orders import PeckingOrder, ranked

Failure = Literal["disorderly", "contagion-free"]
FAILURES = get_args(Failure)
_FIGURES = (
    *("cash", "cet1", "rwa", "tier1", "leverage_exposure", "lcr", "deposits"),
    *(*capital.BUFFERS, "leverage_buffer", "leverage_target"),
)


class SystemWide(aims.Aiming, kw_only=True):
    """Banks and funds pass on stress through defaults, funding, collateral and sales.

    Each meets its obligations and defends its ratios, in a pecking order. In Python, an order or
    the price impact can be a function.

    Attributes:
        exposure_loss: Off, creditors of a defaulter are paid in full.
        overlapping_portfolios: Off, sales move no price.
        funding: Off, borrowers replace what is withdrawn from outside.
        collateral: Off, there are no margin calls at all.
        variation_margin: Off, there are no margin calls on derivatives.
        banks, investment_funds, hedge_funds: Off, the sector bears losses, always pays, and never
            acts or defaults.
        failure: When it is contagion-free, a failed bank does nothing more, and goes on paying.
        redemption_rate: The share of a fund that is redeemed, for each unit of
            (opening NAV - NAV) / NAV.
        assumed_cash: Cash as a share of total assets, where none is reported.
        lgd: The loss given default, for contracts without their own.
        haircut_rise: A haircut rises by this times the fall in its collateral's price.
        grace_rounds: For how many rounds a borrower that is short may go on selling collateral as
            it is freed.
        price_impact: The fall in price when 5% of a market is sold, for assets without their own.
        impact_form: How the price falls with the amount sold.
        cet1_constraint, leverage_constraint, lcr_constraint: By default it applies to the banks
            that have its figures. False drops it, and true makes missing figures an error.
        cet1_minimum, leverage_minimum: A bank fails under this ratio.
        lcr_standard: The liquidity coverage ratio that banks are asked to keep.
        cet1_buffer_size, leverage_buffer_size: A multiple of the buffer (the paper's y). Banks
            start with enough more common equity to keep their distance from it.
        usability: The share of each buffer that a bank uses before it acts (the paper's u).
        lcr_usability: The same for the LCR, if that differs.
        target_margin, lcr_target_margin: A bank's target, above the level at which it acts.
        keep_lcr: A bank shrinks only as far as leaves it enough to sell or call in to meet its LCR
            target.
        hold_cash: A bank that shrinks sells as much as ever, but holds back the cash that its LCR
            buffer needs, as in the authors' code.
        hedge_fund_buffer: A hedge fund acts this far above the mean haircut on its assets.
        payment_order: What a bank liquidates to pay what is due.
        margin_order: What a bank liquidates to meet a margin call.
        cet1_order, leverage_order, lcr_order: What a bank liquidates to defend that ratio.
        fund_order, hedge_fund_order: What that kind of fund liquidates.
        tolerance: Nobody acts on less than this share of its opening assets.

    >>> def at_most_half(sold, price_impact):
    ...     return np.maximum(1 - price_impact * sold / 0.05, 0.5)
    >>> model = SystemWide(impact_form=at_most_half, payment_order="government, interbank, all")
    """

    name = "system-wide"
    title = "System-wide stress test"
    source = "Farmer, Kleinnijenhuis, Nahai-Williamson and Wetzer (2020)"
    uses = (
        *(f"institutions.{name}" for name in _FIGURES),
        *("holdings", "assets.asset_class", *impacts.USES, *exposures.USES),
        *("contracts.maturity", "contracts.underlying", "contracts.delta"),
    )
    results: ClassVar[Mapping[str, ResultColumn]] = {
        "cet1_ratio_after": ResultColumn("CET1 ratio after", "share", "At the end, or at default."),
        "leverage_ratio_after": ResultColumn("Leverage ratio after", "share", "Likewise."),
        "lcr_after": ResultColumn("LCR after", "share", "Likewise."),
        "cet1_after": ResultColumn("CET1 after", "amount", "Likewise.", on_node=False),
        "rwa_after": ResultColumn("RWA after", "amount", "Likewise.", on_node=False),
        "tier1_after": ResultColumn(
            "Tier 1 after", "amount", "Likewise; equity, for one that is no bank.", on_node=False
        ),
        "leverage_exposure_after": ResultColumn(
            "Leverage exposure after", "amount", "Likewise; or else total assets.", on_node=False
        ),
        "total_assets_after": ResultColumn("Total assets after", "amount"),
        "cash_after": ResultColumn("Cash after", "amount", "With any posted as collateral."),
        "nav_after": ResultColumn("Net asset value after", "number", "Of a fund's share, from 1."),
        "redeemed_after": ResultColumn("Redeemed", "amount", "No loss, so still in equity_after."),
        "loss_exposure": ResultColumn("Loss on claims on defaulters", "amount"),
        "loss_fire_sale": ResultColumn("Loss from fire sales", "amount"),
        "loss_collateral": ResultColumn("Loss on collateral", "amount"),
        "loss_derivatives": ResultColumn(
            "Loss on derivatives", "amount", "Even when the shock moved the price."
        ),
    }
    channels: ClassVar[Mapping[str, Channel]] = {
        "fire_sale": Channel("Fire sales", "asset"),
        "variation_margin": Channel("Derivatives marked to market", "asset"),
        "funding": Channel("Funding withdrawn", "institution", "demand"),
        "margin_call": Channel("Margin call", "institution", "demand"),
    }
    causes: ClassVar[Mapping[str, str]] = {
        "insolvent": "Insolvent",
        "cet1_ratio": "Under the CET1 minimum",
        "leverage_ratio": "Under the leverage minimum",
        "illiquid": "Illiquid",
        "capital_floor": "At the minimum or buffers where banks are set to fail",
    }
    lacks: ClassVar[Mapping[str, str]] = {
        "monotonicity": "Outcomes turn on timing: one that sells or calls in its loans early can "
        "end better off than it would after a smaller shock."
    }
    traded = True

    exposure_loss: bool = True
    overlapping_portfolios: bool = True
    funding: bool = True
    collateral: bool = True
    variation_margin: Rare[bool] = True
    banks: Rare[bool] = True
    investment_funds: Rare[bool] = True
    hedge_funds: Rare[bool] = True
    failure: Failure = "disorderly"
    redemption_rate: Rare[Size] = 1.0
    assumed_cash: Share | None = None
    lgd: Share = 1.0
    haircut_rise: Rare[Size] = 0.0
    grace_rounds: Rare[Annotated[int, Ge(0)]] = 5
    price_impact: Share = 0.05
    impact_form: Rare[impacts.Form | PriceImpact] = "linear"
    cet1_constraint: Rare[bool | None] = None
    leverage_constraint: Rare[bool | None] = None
    lcr_constraint: Rare[bool | None] = None
    cet1_minimum: Rare[ByInstitution[Share]] = 0.045
    leverage_minimum: Rare[ByInstitution[Share]] = 0.03
    lcr_standard: Rare[Size] = 1.0
    cet1_buffer_size: Rare[Size] = 1.0
    leverage_buffer_size: Rare[Size] = 1.0
    usability: Share = 0.5
    lcr_usability: Rare[Share | None] = None
    target_margin: Rare[Share] = 0.01
    lcr_target_margin: Rare[Share] = 0.05
    keep_lcr: Rare[bool] = False
    hold_cash: Rare[bool] = False
    hedge_fund_buffer: Rare[Share] = 0.01
    payment_order: Rare[PeckingOrder] = "interbank, reverse_repo, securities"
    margin_order: Rare[PeckingOrder] = "all"
    cet1_order: Rare[PeckingOrder] = "corporate, other, equity, interbank, reverse_repo"
    leverage_order: Rare[PeckingOrder] = "interbank, reverse_repo, securities"
    lcr_order: Rare[PeckingOrder] = "interbank, reverse_repo, securities"
    fund_order: Rare[PeckingOrder] = "government + corporate + equity + other, all"
    hedge_fund_order: Rare[PeckingOrder] = "all"
    tolerance: Rare[Annotated[float, Ge(1e-11), Le(1e-3)]] = 1e-8

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, order in vars(self).items():
            if name.endswith("_order") and not callable(order):
                ranked(name, order, np.zeros(len(CLASSES)))

    def described(self) -> dict[str, Any]:
        values = super().described().items()
        return {key: ", ".join(each) if isinstance(each, list) else each for key, each in values}

    def recapitalised(self, system: FinancialSystem, notes: list[str]) -> FinancialSystem:
        """The system, with the capital that banks would hold under buffers of another size."""
        return requirements.recapitalised(system, self, notes)

    def bind(
        self,
        system: FinancialSystem,
        sheets: BalanceSheets,
        hit: ShockLosses,
        seed: int,
        limit: int,
    ) -> tuple[Simulation, list[str]]:
        notes = exposures.caveats(system, self.name, lgd=True)
        (book, calm), impact = open_book(system, sheets, self, hit, notes), self.impact_form
        own = impact if callable(impact) and self.overlapping_portfolios else None
        return Simulation(book, own, limit, tuple(system.assets["id"]), calm), notes
