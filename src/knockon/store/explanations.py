"""Store why each institution defaulted, as a graph that Cypher can follow back to the shock."""

from __future__ import annotations

import logging
from collections.abc import Collection

import numpy as np
import pandas as pd

from knockon.store.recording import Recording

log = logging.getLogger(__name__)

MOST_CAUSES = 200_000


def write(
    run: Recording,
    outcomes: pd.DataFrame,
    causes: pd.DataFrame,
    asset_channels: Collection[str],
) -> None:
    """A DefaultEvent for each default, with a CAUSED_BY for each source of its losses.

    That leads to the borrower's own DefaultEvent if it came in an earlier round, so chains have
    no cycles; otherwise to the borrower, the asset or, for a direct shock, the run. Its `place`
    keeps the order in which `causes` tells them.
    """
    failed = outcomes[outcomes["defaulted"]]
    events = failed[["id", "default_round", "default_cause"]].set_axis(
        ["id", "round", "cause"], axis=1
    )
    nodes = pd.Series(run.add_events(events), events["id"])
    causes = causes[causes["id"].isin(nodes.index)]
    causes = causes.assign(place=causes.groupby("id").cumcount())
    if len(causes) > MOST_CAUSES:
        each = max(MOST_CAUSES // len(events), 1)
        causes = causes[causes.groupby("id")["amount"].rank("first", ascending=False) <= each]
        log.warning("Only the %d largest causes of each default are stored in the graph.", each)
    rounds = events.set_index("id")["round"].astype(float)
    own, theirs = (rounds.reindex(causes[end]).to_numpy() for end in ("id", "source"))
    asset, direct = causes["channel"].isin(asset_channels), causes["source"].isna()
    earlier = ~asset & (theirs < own)
    sources = np.full(len(causes), run.node)
    sources[earlier] = nodes[causes["source"][earlier]]
    for which, label in ((asset & ~direct, "Asset"), (~(direct | asset | earlier), "Institution")):
        sources[which] = run.nodes_of(causes["source"][which].tolist(), label)
    start = nodes.reindex(causes["id"]).to_numpy()
    told = causes[["channel", "amount", "share", "place"]]
    run.link("CAUSED_BY", start, sources, told)
