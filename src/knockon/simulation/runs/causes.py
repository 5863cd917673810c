"""What brought each defaulter down, as a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from knockon.schema.descriptions import Description
from knockon.schema.system import Floats, summed
from knockon.simulation.core.case import Case
from knockon.simulation.core.network import ZERO
from knockon.simulation.core.rounds import Harm, Trace


def table(case: Case, direct: Floats, trace: Trace, description: Description) -> pd.DataFrame:
    """`Result.causes`: by institution, and then the largest first.

    A model that says how demands are met tells a story. That is the demands and the payments, each
    in the order of their channels, then the losses.
    """
    harms = replace(trace, harms=[*_of_the_shock(case, direct), *trace.harms]).causes
    codes, names = pd.factorize(harms["channel"], sort=True)
    keys = np.array([harms["source"], codes, harms["row"]])
    order = np.lexsort(keys)
    first = np.flatnonzero(np.diff(keys[:, order], prepend=-2).any(axis=0))
    source, channel, row = keys[:, order[first]]
    amount = np.add.reduceat(harms["amount"].to_numpy()[order], first)

    kinds = {name: each.kind for name, each in description.channels.items()}
    told = ("demand", "payment") if "payment" in kinds.values() else ()
    steps = [name for kind in told for name in kinds if kinds[name] == kind]
    place = np.array([steps.index(name) if name in steps else len(steps) for name in names], int)
    kind = np.unique([kinds[name] for name in names], return_inverse=True)[1]
    alike = row * len(names) + kind[channel]
    share = amount / np.bincount(alike, amount)[alike]

    ids = case.system.ids
    sources = ids.append(pd.Index(case.system.assets["id"])).array
    source += len(ids) * (names.isin(asset_channels(description))[channel] & (source >= 0))
    order = np.lexsort((-amount, place[channel], row))
    return pd.DataFrame(
        {
            "id": ids[row[order]],
            "channel": names.astype("str")[channel[order]],
            "source": sources.take(source[order], allow_fill=True),
            "amount": amount[order],
            "share": share[order],
        }
    )


def asset_channels(description: Description) -> list[str]:
    return [name for name, channel in description.channels.items() if channel.source == "asset"]


def _of_the_shock(case: Case, direct: Floats) -> list[Harm]:
    holder, asset, amount = case.system.held()
    fall, harms = case.hit.price_fall, []
    if rates := case.hit.rates:
        fall, direct = fall - rates.price_fall, direct - summed(holder, rates.apart, len(direct))
        direct[np.abs(direct) <= ZERO * case.book.total_assets] = 0
        harms.append(Harm(holder, asset, "rate_shock", rates.lost * rates.at_once))
    return [
        *harms,
        Harm(np.arange(len(direct)), -1, "shock", direct),
        Harm(holder, asset, "price_fall", amount * fall[asset]),
    ]
