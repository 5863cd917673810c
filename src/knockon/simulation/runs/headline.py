"""A run's answer in a few sentences, which every front leads with."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from knockon.display.tables import plain
from knockon.schema.descriptions import Description
from knockon.schema.errors import counted
from knockon.simulation.runs import totals


def sentences(
    rows: pd.DataFrame,
    system: Mapping[Any, Any],
    parameters: Mapping[str, Any],
    amount: Callable[[float], str] = plain,
) -> list[str]:
    """`rows` are the institutions' outcomes, and `system` is the first row of the totals."""
    named = failed_outright(rows, parameters)
    said = _losses(rows[~named], rows[named], amount)
    if "net_loss" in rows:
        already, others = rows["baseline_defaulted"].astype(bool), rows[~named]
        added = int((others["defaulted"] & ~already[~named]).sum())
        said.insert(
            0,
            f"With no shock at all, the model gives {counted(int(already.sum()), 'default')} and "
            f"losses of {amount(rows['baseline_loss'].sum())}. Net of that, the scenario brings "
            f"{counted(added, 'default')} and losses of {amount(others['net_loss'].sum())}"
            f"{' to others' if named.any() else ''}. The figures that follow include both.",
        )
    if "banks" in system and "capital_status" in rows:
        rest = _without(rows, named, system)
        said += _capital(rows[~named], rest, bool(named.any()), amount)
    return said


def failed_outright(rows: pd.DataFrame, parameters: Mapping[str, Any]) -> pd.Series[bool]:
    return rows["id"].isin(parameters.get("shock", {}).get("fail", ()))


def waterfall(
    rows: pd.DataFrame, system: Mapping[Any, Any], parameters: Mapping[str, Any], about: Description
) -> pd.DataFrame:
    """The system's, less the banks that fail outright: their own losses would swamp it."""
    named = failed_outright(rows, parameters)
    others = _without(rows, named, system)
    steps = totals.waterfall(others, about)
    if others is not system and len(steps):
        steps.loc[steps["change_bp"].isna(), "label"] += " of the other banks"
    return steps


def _without(
    rows: pd.DataFrame, named: pd.Series[bool], system: Mapping[Any, Any]
) -> Mapping[Any, Any]:
    """The system's CET1 ratios and their fall, with the `named` taken out of the sums."""
    if pd.isna(system.get("cet1_ratio_before")):
        return system
    weighted = rows["cet1_ratio_before"].notna()
    gone, rest = rows[named & weighted & (rows["shock_loss"] != 0)], rows[~named & weighted]
    if gone.empty or rest.empty:
        return system if gone.empty else {}
    # The outcomes have no opening rwa, but a loss and the fall that it makes give it.
    rwa = 1e4 * gone["shock_loss"] / gone["depletion_shock_bp"]
    left = system["rwa"] - rwa.sum()
    parts = [k for k in system if re.fullmatch("depletion_(?!rwa_).+_bp", k)]
    found = {
        name: (system[name] * system["rwa"] - (gone[name] * rwa).sum()) / left
        for name in ("cet1_ratio_before", *parts)
    }
    before, lost = found["cet1_ratio_before"], sum(found[name] for name in parts)
    after = (rest["cet1_ratio_after"] * rest["rwa_after"]).sum() / rest["rwa_after"].sum()
    if abs(other := 1e4 * (before - after) - lost) > 1e-6:
        found["depletion_rwa_bp"] = other
    return found | {"cet1_ratio_after": after, "depletion_bp": 1e4 * (before - after)}


def _losses(others: pd.DataFrame, named: pd.DataFrame, amount: Callable[[float], str]) -> list[str]:
    defaults = int(others["defaulted"].sum())
    spread = int((others["default_round"].fillna(0) > 0).sum())
    through = f", {f'{spread:,}' if spread else 'none'} of them through contagion" * bool(defaults)
    direct, passed = (amount(others[name].sum()) for name in ("shock_loss", "contagion_loss"))
    if named.empty and "loss_realised" in others:  # a run's own losses are no one else's doing
        realised = others["loss_realised"].sum()
        return [
            f"{defaults:,} of {len(others):,} default{through}.",
            f"The shock costs {direct}, sales to meet withdrawals realise {amount(realised)}, and "
            f"contagion adds {amount((others['contagion_loss'] - others['loss_realised']).sum())}.",
        ]
    if named.empty:
        return [
            f"{defaults:,} of {len(others):,} default{through}.",
            f"The shock costs {direct} and contagion adds {passed}.",
        ]
    # What a named failure loses is its own assets, which says nothing of the harm that it does.
    first = named.iloc[0]
    who = first["name"] if pd.notna(first.get("name")) else first["id"]
    who = who if len(named) == 1 else counted(len(named), "institution")
    split = f": {direct} from the rest of the shock and {passed} from contagion"
    split *= bool(others["shock_loss"].any())
    if "loss_realised" in others and (own := others["loss_realised"]).any():
        split = (
            f": {direct} from the rest of the shock, {amount(own.sum())} from sales to meet "
            f"withdrawals and {amount((others['contagion_loss'] - own).sum())} from contagion"
        )
    return [
        f"With the failure of {who}, the others lose {amount(others['loss'].sum())}{split}.",
        f"{defaults:,} of those {len(others):,} default{through}.",
    ]


def _below_before(rows: pd.DataFrame) -> int:
    """A bank without a CET1 ratio was, if it is short of more than it lost."""
    of = rows.reindex(columns=["cet1_ratio_before", "minimum_ratio", "capital_shortfall", "loss"])
    before, minimum, short, loss = of.to_numpy("float64", na_value=np.nan).T
    on_leverage = (short > 0) & (short > loss + 1e-9 * np.abs(loss))
    return int(np.where(np.isnan(before), on_leverage, before < minimum - 1e-12).sum())


def _capital(
    others: pd.DataFrame, system: Mapping[Any, Any], named: bool, amount: Callable[[float], str]
) -> list[str]:
    status, said = others["capital_status"].dropna(), []
    if pd.notna(before := system.get("cet1_ratio_before")):
        fall = system["depletion_bp"]
        said.append(
            f"The {'other ' * named}banks' CET1 ratio {'falls' if fall >= 0 else 'rises'} by "
            f"{abs(fall):,.{int(0 < abs(fall) < 10)}f} basis points, "
            f"from {before:.1%} to {system['cet1_ratio_after']:.1%}."
        )
    if len(status):
        below, using = (
            status.isin(("below_minimum", "insolvent")).sum(),
            (status == "in_buffers").sum(),
        )
        short = f", short of {amount(others['capital_shortfall'].sum())}" if below else ""
        buffers = f", and {using:,} more in their buffers" if using else ""
        among = counted(len(status), "other bank" if named else "bank")
        said.append(f"{below:,} of {among} end below their minimum{short}{buffers}.")
        on_books = (others["capital_status"] == "insolvent") & (others["capital_shortfall"] == 0)
        if on_books.any():
            said.append(
                f"The first figure counts {counted(int(on_books.sum()), 'bank')} with no equity "
                "left but enough regulatory capital, and so no shortfall."
            )
        if already := _below_before(others):
            verb = "was" if already == 1 else "were"
            said.append(f"Before the shock, {already:,} {verb} below the minimum already.")
    return said
