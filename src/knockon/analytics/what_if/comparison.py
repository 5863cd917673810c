"""The baseline and the changed system, side by side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from knockon.analytics.what_if.ledger import CAPITAL, GUARANTEED, LOAN, WRITTEN_OFF, Ledger
from knockon.display import figures, tables
from knockon.display.tables import plain
from knockon.schema.system import FinancialSystem
from knockon.simulation.core.capital import STATUSES
from knockon.simulation.runs.stress import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = ("baseline", "changed")
_WRITE_OFFS = (WRITTEN_OFF, "shares written off")
# Each figure of cost, and how the headline words it.
_COSTS = {
    "capital_put_in": "{} of new capital",
    "cash_lent": "{} of loans",
    "guarantees_given": "{} of guarantees",
    "written_off": "{} written off by creditors",
    "loss_of_newcomers": "a loss of {} to the institutions that they bring in",
}


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf:
    """A scenario run without and with some changes.

    Attributes:
        summary: Each `figure` for the system: its `baseline`, its `changed` value and their
            `difference`. What the changes cost comes last.
        institutions: Each one's default, capital status, loss and closing equity on both sides.
            Its `gain` is the fall in its loss, plus debts written off for it, less claims that it
            writes off. New capital is no gain. The parties to a merger share one row.
        money: What each `change` moved, `from` whom and `to` whom. A blank is the outside world.
        system: The changed system, before any shock, for any other analysis.
        baseline, changed: The two runs in full.
        notes: What the changes assumed, and how the scenario was carried over.
    """

    summary: pd.DataFrame
    institutions: pd.DataFrame
    money: pd.DataFrame
    system: FinancialSystem
    baseline: Result
    changed: Result
    notes: tuple[str, ...]

    @property
    def headline(self) -> str:
        """The answer, in a few sentences."""
        values = self.summary.set_index("figure")
        words = {"defaults": "defaults", "breaches": "banks below their minimum", "loss": "losses"}
        moves = [
            f"{word} stay at {before}" if before == after else f"{word} go from {before} to {after}"
            for name, word in words.items()
            if name in values.index
            for before, after in [[plain(values[side][name]) for side in _SIDES]]
        ]
        spent = values["changed"]
        costs = [text.format(plain(spent[name])) for name, text in _COSTS.items() if name in spent]
        gain = self.institutions["gain"]
        return (
            f"With the changes, {', '.join(moves[:-1])} and {moves[-1]}. "
            f"Better off: {(gain > 0).sum():,}; worse off: {(gain < 0).sum():,}. "
            f"They take {'; '.join(costs) or 'no new capital, loans or guarantees'}."
        )

    def __repr__(self) -> str:
        before, after = self.baseline.defaults, self.changed.defaults
        return f"<WhatIf: {before:,} in default without the changes, {after:,} with them>"

    def _repr_html_(self) -> str:
        return tables.html(self.headline, self.summary, self.notes, most=len(self.summary))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw who gains and who loses the most, on `ax` or a new figure."""
        return figures.gains(self.institutions, ax)


def compare(baseline: Result, changed: Result, ledger: Ledger, notes: list[str]) -> WhatIf:
    money = ledger.money
    rows = _institutions(baseline, changed, ledger, money)
    sides = [_figures(result, ledger.newcomers) for result in (baseline, changed)]
    spent = money.groupby("what")["amount"].sum()
    costs = {
        "capital_put_in": spent.get(CAPITAL, 0.0),
        "cash_lent": spent.get(LOAN, 0.0),
        "guarantees_given": spent.get(GUARANTEED, 0.0),
        "written_off": sum(spent.get(what, 0.0) for what in _WRITE_OFFS),
        "loss_of_newcomers": rows["loss_changed"][rows["id"].isin(ledger.newcomers)].sum(),
    }
    summary = pd.DataFrame(
        [(name, value, sides[1].get(name, np.nan)) for name, value in sides[0].items()]
        + [(name, 0.0, float(cost)) for name, cost in costs.items() if cost],
        columns=["figure", *_SIDES],
    )
    summary["difference"] = _difference(summary["changed"], summary["baseline"])
    if ledger.merged_into:
        notes = [*notes, "The parties to a merger count as one after it, in defaults and breaches."]
    return WhatIf(summary, rows, money, ledger.system, baseline, changed, tuple(notes))


def _figures(result: Result, newcomers: list[str]) -> dict[str, float]:
    """Losses are those of the baseline's institutions. A newcomer's is a cost."""
    total, rows = result.totals.iloc[0], result.institutions
    found = {"defaults": total["defaults"]}
    if "banks" in total:
        found["breaches"] = total["below_minimum"] + total["insolvent"]
        found |= {name: total[name] for name in ("in_buffers", "leverage_breaches")}
    losses = rows[~rows["id"].isin(newcomers)][["loss", "shock_loss", "contagion_loss"]]
    found |= {str(name): lost for name, lost in losses.sum().items()}
    for name in ("capital_shortfall", "cet1_ratio_before", "cet1_ratio_after"):
        found |= {name: total[name]} if pd.notna(total.get(name)) else {}
    return {name: float(value) for name, value in found.items()}


def _institutions(
    baseline: Result, changed: Result, ledger: Ledger, money: pd.DataFrame
) -> pd.DataFrame:
    rows = changed.institutions.filter(["id", "name"]).copy()
    ids = pd.Index(rows["id"])

    def by_successor(frame: pd.DataFrame, column: str) -> pd.Series[str]:
        return frame[column].map(lambda name: ledger.merged_into.get(name, name))

    def total(paid: pd.DataFrame, end: str) -> np.ndarray:
        sums = paid["amount"].groupby(by_successor(paid, end)).sum()
        return sums.reindex(ids, fill_value=0.0).to_numpy()

    how = {"defaulted": "any", "capital_status": "max", "loss": "sum", "equity_after": "sum"}
    for name, summing in how.items():
        for side, result in zip(_SIDES, (baseline, changed), strict=True):
            if name in (frame := result.institutions):
                values = frame[name]
                if name == "capital_status":  # from the best to the worst
                    values = values.astype(pd.CategoricalDtype(list(STATUSES), ordered=True))
                values = values.groupby(by_successor(frame, "id")).agg(summing)
                kind = {"defaulted": "boolean", "capital_status": "str"}.get(name, "float64")
                rows[f"{name}_{side}"] = values.reindex(ids).astype(kind).array  # type: ignore[call-overload]
    written_off = money[money["what"].isin(_WRITE_OFFS)]
    rows["capital_received"] = total(money[money["what"] == CAPITAL], "to")
    rows["gain"] = _difference(
        rows["loss_baseline"].fillna(0) + total(written_off, "to"),
        rows["loss_changed"] + total(written_off, "from"),
    )
    return rows


def _difference(first: pd.Series[float], second: pd.Series[float]) -> pd.Series[float]:
    """Rounding must not make anyone a winner or a loser."""
    return (first - second).mask(np.isclose(first, second, rtol=1e-10, atol=0), 0.0)
