"""Our figures beside the published ones, and beside what happened."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

import pandas as pd

from knockon.studies.march_2023 import record
from knockon.studies.verdicts import Finding, table

# A figure agrees with a published one if it is within this share of it.
_CLOSE = 0.1
_OTHER_PRICES = (
    "They mark assets to index prices. We move Treasury yields alone, and so leave out any change "
    "in mortgage and credit spreads."
)


def compared(
    banks: pd.DataFrame, alarms: pd.DataFrame, date: dt.date, large: float
) -> pd.DataFrame:
    rows = [*_published(banks, date), *_places(banks, large)]
    rows += [
        Finding(
            f"Alarm: {rule['rule'].lower()}",
            None,
            None,
            f"Catches {rule['caught'] or 'none'}. Misses {rule['missed'] or 'none'}. False alarms: "
            f"{rule['false_alarms']:,}, of which {rule['false_alarms_among_large']:,} are large.",
        )
        for rule in alarms.to_dict("records")
    ]
    return table(rows)


def _published(banks: pd.DataFrame, date: dt.date) -> Iterator[Finding]:
    reported = banks[["unrealised_loss_htm", "unrealised_loss_afs"]].sum().sum()
    loss = banks["unrealised_loss"]
    fdic, paper = ("FDIC", record.FDIC_DATE), ("Jiang et al. (2023)", record.PAPER_DATE)
    billions = "USD {:,.0f} billion"
    for what, (source, books), form, theirs, ours in (
        ("Reported losses on securities", fdic, billions, record.FDIC_LOSS / 1e6, reported / 1e6),
        (
            f"Loss from the move in yields to {record.EVE}",
            paper,
            billions,
            record.PAPER_LOSS / 1e6,
            loss.sum() / 1e6,
        ),
        (
            "The median bank's loss from it, over assets",
            paper,
            "{:.2%}",
            record.PAPER_MEDIAN,
            (loss / banks["total_assets"]).median(),
        ),
        (
            "Banks whose loss from it exceeds book equity",
            paper,
            "{:,}",
            record.PAPER_INSOLVENT,
            int((loss > banks["equity"]).sum()),
        ),
    ):
        said = f"{'about ' * isinstance(theirs, float)}{form.format(theirs).replace('.00', '')}"
        agrees: bool | None = bool(abs(ours / theirs - 1) <= _CLOSE)
        caveat = _OTHER_PRICES if (source, books) == paper else None
        if books != date:
            agrees, caveat = None, f"That is on the books of {books}: load those to compare."
        yield Finding(f"{what} (to {_CLOSE:.0%})", source, said, form.format(ours), agrees, caveat)


def _places(banks: pd.DataFrame, large: float) -> Iterator[Finding]:
    for key, (name, fate) in record.CLOSED.items():
        if (own := banks["id"] == key).any():
            places = [_place(banks, own, suffix, large) for suffix in ("", "_repriced")]
            ours = "As filed: {}. Repriced: {}.".format(*places)
            yield Finding(f"{name}, which {fate}", None, None, ours)


def _place(banks: pd.DataFrame, own: pd.Series[bool], suffix: str, large: float) -> str:
    bank = banks[own].iloc[0]
    if pd.isna(score := bank[f"score{suffix}"]):
        return "no equity, and so no score"
    ranks = banks[f"rank{'_among_large' * bool(bank['large'])}{suffix}"]
    rank, among = ranks[own].iloc[0], f" above USD {large:g} billion" * bool(bank["large"])
    tied = int((ranks == rank).sum())
    place = f"rank {rank:,}" if tied == 1 else f"tied at ranks {rank:,} to {rank + tied - 1:,}"
    return f"score {score:.2f}, {place} of {ranks.count():,} banks{among}"
