"""Store why each institution defaulted, as a graph that Cypher can follow back to the shock."""

from __future__ import annotations

import logging
from collections.abc import Collection

import neo4j
import pandas as pd

from knockon.schema.system import records

log = logging.getLogger(__name__)

MOST_CAUSES = 200_000


def write(
    tx: neo4j.Transaction,
    dataset: str,
    run: str,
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
    tx.run(
        """
        MATCH (r:Run {dataset: $dataset, id: $run})
        UNWIND $events AS event MATCH (n:Institution {dataset: $dataset, id: event.id})
        USING INDEX SEEK n:Institution(dataset, id)
        CREATE (r)-[:HAD]->(d:DefaultEvent {dataset: $dataset, run_id: $run})-[:OF]->(n)
        SET d += event
        """,
        dataset=dataset,
        run=run,
        events=records(events),
    ).consume()
    causes = causes.assign(place=causes.groupby("id").cumcount())
    if len(causes) > MOST_CAUSES:
        each = max(MOST_CAUSES // len(events), 1)
        causes = causes[causes.groupby("id")["amount"].rank("first", ascending=False) <= each]
        log.warning("Only the %d largest causes of each default are stored in the graph.", each)
    rounds = events.set_index("id")["round"].astype(float)
    own, theirs = (rounds.reindex(causes[end]).to_numpy() for end in ("id", "source"))
    asset, direct = causes["channel"].isin(asset_channels), causes["source"].isna()
    earlier = ~asset & (theirs < own)
    for which, label, owner, key in (
        (direct, "Run", "dataset", "$run"),
        (asset, "Asset", "dataset", "cause.source"),
        (earlier, "DefaultEvent", "run_id", "cause.source"),
        (~(direct | asset | earlier), "Institution", "dataset", "cause.source"),
    ):
        if which.any():
            tx.run(
                f"""
                UNWIND $causes AS cause
                MATCH (d:DefaultEvent {{run_id: $run, id: cause.id}})
                USING INDEX SEEK d:DefaultEvent(run_id, id)
                MATCH (s:{label} {{{owner}: ${owner}, id: {key}}})
                USING INDEX SEEK s:{label}({owner}, id)
                CREATE (d)-[:CAUSED_BY {{
                    channel: cause.channel, amount: cause.amount, share: cause.share,
                    place: cause.place
                }}]->(s)
                """,
                dataset=dataset,
                run=run,
                run_id=run,
                causes=records(causes[which]),
            ).consume()
