"""What every agent owns, owes and remembers, as tables of records that kernels can read."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from knockon.schema.system import Floats, Ints
from knockon.studies.capital_buffers.parameters import Parameters

# An array with named fields, and one of its rows. Type checkers cannot see the fields.
Table: TypeAlias = Any
Record: TypeAlias = Any

NOBODY = -1
# Amounts below this are rounding.
DUST = 1e-10

# What can take a bank's equity below zero. The last is interest paid and operating costs.
CHANNELS = ("firms", "interbank", "liquidation", "running_costs")
FIRMS, INTERBANK, LIQUIDATION, RUNNING_COSTS = np.arange(len(CHANNELS))


def _fields(
    floats: str, whole: str = "", by_channel: str = "", bits: str = ""
) -> np.dtype[np.void]:
    return np.dtype(
        [(name, np.float64) for name in floats.split()]
        + [(name, np.int64) for name in whole.split()]
        + [(name, np.uint64) for name in bits.split()]
        + [(name, np.float64, len(CHANNELS)) for name in by_channel.split()],
        align=True,
    )


RULES = np.dtype(
    [(name, field.annotation) for name, field in Parameters.model_fields.items()], align=True
)
HOUSEHOLD = _fields("deposits budget", "employer")
# `closed` counts the periods for which a firm or bank has been out of business; 0 while it trades.
FIRM = _fields(
    "deposits debt target output unsold price profit interest demand default_probability",
    "workers lender closed",
)
# Equity is kept from income and losses (eq. 5), so the balance sheet (eq. 2) is a check on it.
# `offered` is its supply of interbank funds, summed over the period's sessions.
BANK = _fields(
    "reserves bills loans lent deposits borrowed equity fitness buffer profit "
    "interbank_interest bid_markup new_loans expected_loans expected_interest "
    "earned at_risk mean_return return_variance offered",
    "closed cause",
)
# The bank still has the part `held`, and the liquidation agency the part `sold`.
LOAN = _fields("held sold rate default_probability", "bank firm due")
# `share` is the part of its money that the depositor keeps at this bank.
ACCOUNT = _fields("share", "depositor bank")
# The government, the central bank, the agency and the markets. `surplus` is the taxes and the
# profits of the central bank and agency, less interest on bills, since the last budget.
PUBLIC = _fields(
    "bills surplus reserves central_bank_bills agency_bills agency_loans "
    "wage markup unemployment bill_price loan_price bill_market loan_market bill_book_price",
    "period loans",
    bits="stream",
)
# `supply` is the value of the goods for sale, and `demand` the sum of households' budgets.
PERIOD = _fields(
    "output unemployment wage markup loans loan_rate interbank interbank_rate "
    "bank_equity firm_equity buffer_capital depositor_losses sold_assets transfers "
    "supply demand",
    "firm_defaults closed_banks",
    by_channel="defaults losses",
)


class Economy(NamedTuple):
    """`rules` and `public` have one row, and `history` a row for each period.

    The first `public.loans` rows of `loans` are outstanding. `interbank` and its rates are by
    lender and borrower. A row of owners lists a bank's or firm's shareholders, and is filled up
    with NOBODY.
    """

    rules: Table
    public: Table
    history: Table
    households: Table
    firms: Table
    banks: Table
    loans: Table
    interbank: Floats
    interbank_rates: Floats
    household_accounts: Table
    firm_accounts: Table
    bank_owners: Ints
    firm_owners: Ints
