"""The economy's parameters: the paper's (appendix A.3), and ours where it gives none."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

import pydantic
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from knockon.schema.errors import InputError
from knockon.schema.vocabulary import choose

Heterogeneity = Literal["high", "middle", "low"]
Policy = Literal["rwa", "eba", "impact", "vulnerability"]
# Parameters to change: {"banks": 20}, or ("banks=20",) as a command line gives them.
Changes = dict[str, float] | tuple[str, ...]

# The exponential cut-off of credit fitness (section 2.1.1).
FITNESS_CUTOFFS: dict[Heterogeneity, float] = {"high": 0.01, "middle": 0.1, "low": 1.0}
# Appendix A.4.2 makes bills more liquid when they are marked to market.
MARKED_BILL_ELASTICITY = 1.6

Share = Annotated[float, Field(ge=0, le=1)]
PositiveShare = Annotated[float, Field(gt=0, le=1)]
Step = Annotated[float, Field(ge=0, lt=1)]


class Parameters(pydantic.BaseModel, frozen=True, allow_inf_nan=False):
    """Rates are per period. The comments give the paper's symbols."""

    households: Annotated[int, Field(ge=2)] = 1500
    firms: PositiveInt = 500
    banks: Annotated[int, Field(ge=2)] = 50
    fitness_exponent: PositiveFloat = 2.5  # gamma in section 2.1.1
    fitness_cutoff: PositiveFloat = FITNESS_CUTOFFS["high"]  # lambda in section 2.1.1
    mean_links: PositiveFloat = 2.0  # mu in section 2.1.2
    investor_share: PositiveShare = 0.55

    productivity: PositiveFloat = 2.0  # alpha
    initial_wage: PositiveFloat = 2.0  # W0
    initial_markup: PositiveFloat = 0.01
    markup_step: Step = 0.1
    natural_unemployment: Share = 0.1  # u*
    wage_response: Annotated[float, Field(ge=0, lt=0.5)] = 0.1  # sigma1
    wage_hysteresis: Annotated[float, Field(ge=0, lt=0.5)] = 0.05  # sigma2
    spend_of_income: Share = 0.8  # c1
    spend_of_wealth: Share = 0.2  # c2
    firms_seen: PositiveShare = 0.25
    tax_rate: Step = 0.15  # theta
    dividend_share: Share = 0.05  # delta
    debt_per_household: PositiveFloat = 3500 / 1500  # B-tag
    bank_equity_per_household: PositiveFloat = 700 / 1500

    reserve_rate: Step = 0.005  # rL
    deposit_rate: Step = 0.005  # rD
    bill_rate: Step = 0.01  # rB
    ceiling_rate: PositiveShare = 0.1  # rH
    reserve_ratio: Share = 0.1  # rr
    bill_share: Share = 0.25  # f-bills
    capital_ratio: PositiveShare = 0.07  # 1 / lambda
    loan_weight: PositiveFloat = 1.0  # omega1
    interbank_weight: PositiveFloat = 0.3  # omega2
    firm_leverage: PositiveFloat = 4.0  # l*
    risk_slope: NonNegativeFloat = 2.0  # v-f and v-B
    max_maturity: Annotated[int, Field(ge=1, le=20)] = 3
    bid_step: NonNegativeFloat = 0.15  # gamma in section 2.3.5
    attempts: PositiveInt = 5  # n-tau
    loan_elasticity: PositiveFloat = 0.8  # epsilon, without its sign
    bill_elasticity: PositiveFloat = 1.0
    mark_to_market: bool = False
    bank_downtime: PositiveInt = 10  # timer-B
    firm_downtime: PositiveInt = 2  # timer-F

    # The paper gives no value for these. All but the last are fitted to its descriptive tables.
    min_markup: NonNegativeFloat = 0.007
    target_step: Step = 0.02
    switching: NonNegativeFloat = 40.0  # kappa
    loss_per_loan: PositiveFloat = 0.01  # zeta
    operating_cost: NonNegativeFloat = 0.0005  # c
    liquidity_cover: NonNegativeFloat = 12.0  # beta
    learning: PositiveShare = 0.02  # The latest period's weight in a moving average.
    new_capital: PositiveFloat = 2.6  # phi
    union_memory: PositiveInt = 120  # The periods over which the union averages unemployment.


def parameters_for(
    heterogeneity: Heterogeneity = "high",
    mark_to_market: bool = False,
    changes: Mapping[str, float] | Iterable[str] = (),
) -> Parameters:
    """The paper's parameters for one of its worlds, with some changed.

    >>> parameters_for("low", changes=["banks=20"]).banks
    20
    """
    values: dict[str, object] = {
        "fitness_cutoff": FITNESS_CUTOFFS[heterogeneity],
        "mark_to_market": mark_to_market,
    }
    changeable = [name for name in Parameters.model_fields if name not in values]
    if mark_to_market:
        values["bill_elasticity"] = MARKED_BILL_ELASTICITY
    pairs = changes.items() if isinstance(changes, Mapping) else map(_split, changes)
    values |= {choose("parameter of the economy", key, changeable): value for key, value in pairs}
    try:
        parameters = Parameters.model_validate(values)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{fault['loc'][0]}: {fault['msg']}, unlike {fault['input']!r}.") from None
    if parameters.ceiling_rate <= max(parameters.reserve_rate, parameters.deposit_rate):
        raise InputError("ceiling_rate must be above reserve_rate and deposit_rate.")
    return parameters


def _split(change: str) -> tuple[str, str]:
    name, equals, value = change.partition("=")
    if not equals:
        raise InputError(f"Write a change as NAME=VALUE, such as banks=20, not {change!r}.")
    return name, value
