"""The tables that a run changes. They are record arrays, so compiled code reads `bank.cash`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from knockon.schema.system import Floats, Ints

F = TypeVar("F", bound=Callable[..., Any])
Table: TypeAlias = NDArray[Any]
Row: TypeAlias = Any

BANK, FUND, HEDGE_FUND, PASSIVE = range(4)

# The kinds of asset. The first six can be turned into cash, and the first four are securities.
GOVERNMENT, CORPORATE, EQUITY, OTHER, INTERBANK, REVERSE_REPO, TERM, MARGIN, SHARES = range(9)
LIQUID = ("government", "corporate", "equity", "other", "interbank", "reverse_repo")
CLASSES = LIQUID[:INTERBANK]
KINDS = len(LIQUID)

CAUSES = ("", "insolvent", "cet1_ratio", "leverage_ratio", "illiquid", "capital_floor")
INSOLVENT, CET1_BREACH, LEVERAGE_BREACH, ILLIQUID, AT_FLOOR = range(1, 6)

# A share of an amount that only rounding explains.
ROUNDING = 1e-12
# The number of a row. It is unsigned, so that compiled code need not test for one from the end.
ROW: Any = np.uint32


def inlined(function: F) -> F:
    """For a function that gives an array, or calls so many steps that it is slow to compile."""
    return cast(F, numba.njit(inline="always")(function))


def _record(
    *, rows: str = "", whole: str = "", flags: str = "", by_kind: str = "", amounts: str
) -> np.dtype[Any]:
    fields: list[Any] = [(name, ROW) for name in rows.split()]
    fields += [(name, "i4") for name in whole.split()]
    fields += [(name, "?") for name in flags.split()]
    fields += [(name, "f8") for name in amounts.split()]
    fields += [(name, "f8", (KINDS,)) for name in by_kind.split()]
    return np.dtype(fields, align=True)


# The last institution is the outside world, which buys what is sold and funds the `backed`:
# those that always pay. Only the `fallible` can default; `failed` is the round, or -1.
# `arrears` counts the rounds in a row that have left some of its debts unpaid, and `short` those
# in which it could not raise enough to pay them.
INSTITUTION = _record(
    whole="role failed cause arrears short first_claim end_claim",
    flags="fallible backed closing has_cet1 has_leverage has_lcr implied_limit",
    amounts=(
        # The balance sheet. `cash` includes what is posted as collateral, but not what is received.
        "equity cash cash_posted cash_received other_assets deposits other_debts "
        "loss_exposure loss_fire_sale loss_collateral loss_derivatives "
        # Its opening total assets, and the `dust` that is too little to act on.
        "size dust "
        # Regulatory figures less their book counterparts, and the ratios at which it acts.
        "cet1_gap tier1_gap exposure_gap fixed_rwa weight_scale other_inflows outflow_scale "
        "cet1_minimum cet1_buffer cet1_target leverage_minimum leverage_buffer leverage_target "
        "lcr_buffer lcr_target "
        # Where `--fails-at` has it fail: an amount of equity, and the ratio that this stands for.
        "floor cet1_floor leverage_floor "
        # Debt that it means to repay; and a fund's shares, and those that investors `keep`.
        "repay opening_shares shares keep nav redeemed "
        # Counted afresh in each round.
        "assets repayable due incoming margin_owed margin_awaited releasable haircuts "
        "inflows outflows share"
    ),
    # What it holds of each kind, and how much is `free`, already `leaving`, or in its `plan`.
    by_kind="held free leaving plan",
)
# `called` is the part that is due. `flow` is its rate in the LCR. `harm` is the lender's loss on it
# until the lender defaults.
CONTRACT = _record(
    rows="lender borrower", whole="kind layer", amounts="amount called lgd flow harm"
)
# The collateral of a repo: `units` that the `giver` position has pledged to the `taker`, and cash.
# `secured` is the size of the repo when its collateral was last adjusted, and `owed` is the
# margin that has been called but not met. `rate` is what one unit secures.
PLEDGE = _record(rows="contract giver taker asset", amounts="units cash haircut rate secured owed")
# The holder gains `delta` times the rise in the price. Gains accrue on the contract in row `gains`,
# and losses on the one in row `losses`.
DERIVATIVE = _record(rows="gains losses asset", amounts="delta marked holder_harm writer_harm")
# `owned` includes units that are `pledged` or on `order`, but not collateral `received`. `cover` is
# how far reverse repos on the asset can fall before the overnight repos that they match must too.
# Of what is received, `borrowed` came from outside the system.
POSITION = _record(
    rows="holder asset portfolio",
    whole="kind",
    amounts="owned pledged received borrowed order sold harm wanted spare cover",
)
# The positions of one holder in one class of asset are together, from row `first` up to `end`.
# The rounds pass over those that are `empty`.
PORTFOLIO = _record(rows="holder first end", whole="kind", flags="empty", amounts="")
# Prices open at 1, so units are opening values. `sold` is net of what defaulters have bought in,
# and includes orders, which clear at `quote`.
ASSET = _record(
    whole="kind",
    amounts="price quote shocked size impact slope sold outside haircut opening_haircut",
)


class Rules(NamedTuple):
    """The model's parameters that are the same for everyone."""

    impact_form: int
    funding: bool
    margin_calls: bool
    variation_margin: bool
    disorderly: bool
    keep_lcr: bool
    hold_cash: bool
    redemption_rate: float
    haircut_rise: float
    grace_rounds: int


class Lists(NamedTuple):
    """Working space, so that a round visits only what is still in play.

    The first `counts[0]` of `contracts` and `counts[1]` of `pledges` are the rows that are open.
    """

    counts: Ints
    contracts: Ints
    pledges: Ints
    called: Ints
    owing: Ints
    debtors: Ints
    creditors: Ints
    claims: Floats

    @classmethod
    def of(cls, institutions: int, contracts: int, pledges: int) -> Lists:
        return cls(
            counts=np.array([contracts, pledges]),
            contracts=np.arange(contracts, dtype=ROW),
            pledges=np.arange(pledges, dtype=ROW),
            called=np.empty(contracts, ROW),
            owing=np.empty(pledges, ROW),
            debtors=np.empty(institutions, ROW),
            creditors=np.empty(contracts, ROW),
            claims=np.empty(contracts),
        )


class Book(NamedTuple):
    """A whole system. `ranks[i, purpose, kind]` is a kind's place in a pecking order, or -1."""

    institutions: Table
    contracts: Table
    pledges: Table
    derivatives: Table
    positions: Table
    assets: Table
    portfolios: Table
    ranks: NDArray[np.int8]
    rules: Rules
    lists: Lists = Lists.of(0, 0, 0)

    def started(self) -> Book:
        """A copy for a run to change."""
        lists = Lists.of(len(self.institutions), len(self.contracts), len(self.pledges))
        tables = {name: copied(getattr(self, name)) for name in self._fields[:7]}
        return Book(**tables, ranks=self.ranks, rules=self.rules, lists=lists)

    def gather(self) -> None:
        """Move the open contracts and pledges together, once half of those among them have ended.

        A round reads rows that are together about twice as fast. They keep their order, so that
        every sum comes out the same.
        """
        counts, lists = self.lists.counts, self.lists
        _gather(self.pledges, lists.pledges[: counts[1]])
        moved = _gather(self.contracts, lists.contracts[: counts[0]])
        pointing = self.pledges["contract"], self.derivatives["gains"], self.derivatives["losses"]
        for rows in pointing if len(moved) else ():
            among = rows < len(moved)
            rows[among] = moved[rows[among]]


def _gather(rows: Table, still_open: Ints) -> Ints:
    """Give the new row of each of the first rows; the others stay where they are."""
    span = int(still_open[-1]) + 1 if len(still_open) else 0
    if span <= 2 * len(still_open):
        return np.zeros(0, np.int64)
    ended = np.ones(span, bool)
    ended[still_open] = False
    order = np.append(still_open, np.flatnonzero(ended))
    rows[:span].view(np.uint8)[:] = taken(rows, order).view(np.uint8)
    still_open[:] = np.arange(len(still_open))
    moved = np.empty(span, np.int64)
    moved[order] = np.arange(span)
    return moved


@inlined
def open_contracts(book: Book) -> Ints:
    return book.lists.contracts[: book.lists.counts[0]]


@inlined
def open_pledges(book: Book) -> Ints:
    return book.lists.pledges[: book.lists.counts[1]]


def copied(rows: Any) -> Table:
    """As bytes, because numpy copies records one field at a time."""
    return cast(Table, rows.view(np.uint8).copy().view(rows.dtype))


def taken(rows: Table, which: Ints) -> Table:
    as_bytes = rows.view(np.uint8).reshape(len(rows), rows.itemsize)
    return as_bytes.take(which, axis=0).view(rows.dtype).ravel()


def joined(*tables: Table) -> Table:
    return np.concatenate([rows.view(np.uint8) for rows in tables]).view(tables[0].dtype)


def table(record: np.dtype[Any], length: int, /, **columns: Any) -> Table:
    """Zero, but for the columns that are given."""
    rows = np.zeros(length, record)
    for name, values in columns.items():
        rows[name] = values
    return rows
