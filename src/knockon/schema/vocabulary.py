"""Institution types, contract layers, and the columns of the native tables."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from knockon.schema.errors import InputError, unknown

# The name in a table, and the second label in the graph.
INSTITUTION_LABELS = {
    "bank": "Bank",
    "investment_fund": "InvestmentFund",
    "hedge_fund": "HedgeFund",
    "insurer": "Insurer",
    "firm": "Firm",
    "household": "Household",
    "sovereign": "Sovereign",
    "central_bank": "CentralBank",
    "ccp": "CCP",
    "other": "Other",
}

# An asset of the lender and a debt of the borrower.
DEBT_LAYERS = ("loan", "deposit", "repo", "bond", "derivative")
# On the lender's balance sheet. Shares are no debt of their issuer; guarantees are off both sheets.
ASSET_LAYERS = (*DEBT_LAYERS, "equity")
# In upper case, these are the relationship types.
LAYERS = (*ASSET_LAYERS, "guarantee")

Kind = Literal["text", "code", "number", "integer", "flag", "date", "maturity"]


@dataclass(frozen=True)
class Column:
    kind: Kind
    required: bool = False
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()


_KEY = Column("text", required=True)
_TEXT = Column("text")
_NUMBER = Column("number")
_SIZE = Column("number", low=0)
_SHARE = Column("number", low=0, high=1)
_AMOUNT = Column("number", required=True, low=0)

COLUMNS: dict[str, dict[str, Column]] = {
    "institutions": {
        "id": _KEY,
        "name": _TEXT,
        "type": Column("text", choices=tuple(INSTITUTION_LABELS)),
        "lei": _TEXT,
        "country": Column("code"),
        "parent": _TEXT,
        "total_assets": _SIZE,
        "equity": _NUMBER,
        "external_assets": _SIZE,
        "external_liabilities": _SIZE,
        "cash": _SIZE,
        "deposits": _SIZE,
        "cet1": _NUMBER,
        "tier1": _NUMBER,
        "rwa": _SIZE,
        "leverage_exposure": _SIZE,
        "lcr": _SIZE,
        "interbank_assets": _SIZE,
        "interbank_liabilities": _SIZE,
        "asset_volatility": _SIZE,
    },
    "contracts": {
        "id": _TEXT,
        "lender": _KEY,
        "borrower": _KEY,
        "type": Column("text", choices=LAYERS),
        "amount": _AMOUNT,
        "currency": Column("code"),
        "maturity": Column("maturity"),
        "rate": _NUMBER,
        "seniority": _TEXT,
        "lgd": _SHARE,
        "netting_set": _TEXT,
        "collateral_asset": _TEXT,
        "collateral_amount": _SIZE,
        "haircut": _SHARE,
        "beneficiary": _TEXT,
        "covers": _TEXT,
        "estimated": Column("flag"),
        "method": _TEXT,
    },
    "holdings": {
        "holder": _KEY,
        "asset": _KEY,
        "amount": _AMOUNT,
        "estimated": Column("flag"),
        "method": _TEXT,
    },
    "assets": {
        "id": _KEY,
        "asset_class": _TEXT,
        "issuer": _TEXT,
        "market_size": _SIZE,
        "held": _SIZE,
        "price_impact": _SIZE,
    },
    "fx": {"currency": Column("code", required=True), "rate": _AMOUNT},
    "shocks": {"id": _KEY, "loss": _SIZE, "fraction": _SHARE},
}

CURVE = {"years": _AMOUNT} | dict.fromkeys(
    ("yield_before", "yield_after"), Column("number", required=True, low=-0.5, high=1)
)
# The Basel Committee's scenarios (SRP31.91), as weights on its parallel, short and long shocks.
RATE_SHAPES = {
    "parallel-up": (1.0, 0.0, 0.0),
    "parallel-down": (-1.0, 0.0, 0.0),
    "steepener": (0.0, -0.65, 0.9),
    "flattener": (0.0, 0.8, -0.6),
    "short-up": (0.0, 1.0, 0.0),
    "short-down": (0.0, -1.0, 0.0),
}
# The values of `accounting`, each with its other names. That column, an asset's `maturity` and the
# others that a rate shock or a run reads are not in `COLUMNS`: a file may use those names for
# something else, so they are checked only when they are needed.
ACCOUNTING = {
    "fair_value": ("trading", "held_for_trading", "fvtpl", "fvpl", "market_value"),
    "available_for_sale": ("afs", "fvoci"),
    "held_to_maturity": ("htm", "amortised_cost", "amortized_cost", "held_for_investment"),
}

TABLES = ("institutions", "contracts", "holdings", "assets", "fx")
# What tells a table's rows apart. Only contracts and holdings may have several that are alike.
IDENTITY = {
    "institutions": ("id",),
    "contracts": ("lender", "borrower", "type"),
    "holdings": ("holder", "asset"),
    "assets": ("id",),
    "fx": ("currency",),
}


def folded(name: object) -> str:
    """A name without its case and separators: 'Total assets' and 'total_assets' agree."""
    return "".join(str(name).replace("_", "").replace("-", "").split()).casefold()


def choose(kind: str, name: str, choices: Collection[str]) -> str:
    """The choice that `name` spells, or an error that lists the choices."""
    for choice in choices:
        if folded(choice) == folded(name):
            return choice
    raise unknown(kind, name, choices)


def as_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """Distinct names in order. One string is one name, not its letters."""
    if names is None:
        return ()
    one = isinstance(names, str) or not isinstance(names, Iterable)
    return (str(names),) if one else tuple(dict.fromkeys(map(str, names)))


def chosen_layers(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """The named layers in their standard order; all of them if none is named."""
    picked = {choose("layer", name, LAYERS) for name in as_names(names)}
    return tuple(layer for layer in LAYERS if layer in picked or not picked)


def whole_number(name: str, value: object, least: int = 1) -> int:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not least <= int(str(value)) < 2**63:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return int(str(value))
