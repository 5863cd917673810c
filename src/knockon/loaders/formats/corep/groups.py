"""Groups of connected clients, and the banks that another's consolidated filing covers."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from knockon.loaders.core.grid import Dialect
from knockon.loaders.formats.corep import codes, packages
from knockon.loaders.formats.corep.facts import Record, normalised
from knockon.loaders.formats.corep.parties import Parties, commonest
from knockon.loaders.formats.corep.selection import grouped
from knockon.schema.errors import listed
from knockon.schema.tables import Findings


def memberships(records: Sequence[Record], parties: Parties) -> list[tuple[str, str]]:
    """A client and the head of its group, for every row of C 29."""
    return [
        (parties.id(r.package.filer, r.key[0]), parties.id(r.package.filer, r.key[1]))
        for r in records
        if r.template == codes.MEMBERS
    ]


def connected(pairs: Sequence[tuple[str, str]]) -> tuple[dict[str, str], list[str]]:
    """Each client's group by the most filings, and the clients that are put in several."""
    views = _views(pairs)
    above = _majority(views)
    found = {}
    for party in sorted({party for pair in pairs for party in pair}):
        chain = [party, *_ancestors(party, above)]
        # Heads that are put in each other's groups are one group.
        ring = chain[chain.index(above[chain[-1]]) :] if chain[-1] in above else chain[-1:]
        found[party] = min(ring)
    split = [party for party, heads in views.items() if len({found[one] for one in heads}) > 1]
    return found, sorted(split)


def ownership(file: Path, dialect: Dialect, findings: Findings) -> dict[str, str]:
    """The user's table of `id` and `parent`. An empty parent says that there is none."""
    if (raw := packages.table(file, ("id", "parent"), dialect, findings)) is None:
        return {}
    ids, owners = (packages.column(raw, [name], findings) for name in ("id", "parent"))
    if ids is None or owners is None:
        return {}
    parents: dict[str, str] = {}
    for child, parent, row in zip(ids, owners, raw.rows.tolist(), strict=True):
        child, parent = normalised(child), normalised(parent)
        parent = "" if parent == child else parent
        if parents.setdefault(child, parent) != parent:
            findings.refuse(raw.source, f"{child!r} has two parents", row=row, column="id")
        elif parent and child in map(parents.get, _ancestors(child, parents)):
            cause = f"{parent!r} is itself owned by {child!r}"
            findings.refuse(raw.source, cause, row=row, column="parent")
    return parents


def covered(
    records: Sequence[Record],
    parties: Parties,
    consolidated: Collection[str],
    parents: Mapping[str, str],
) -> dict[str, str]:
    """Each subsidiary, with the highest filer whose consolidated filing covers it.

    COREP does not report ownership. Where `parents` is silent, a bank is taken to be owned by
    the head of its group of connected clients. Consolidation removes claims within the group, so
    a filer that reports a party as its counterparty does not cover it.
    """
    heads = _majority(_views(memberships(records, parties)))
    above = {bank: head for bank, head in heads.items() if parties.describe(bank)["type"] == "bank"}
    above |= parents
    outside = set(dealings(records, parties))
    found = {}
    for party in sorted(above):
        chain = list(_ancestors(party, above))
        if party in map(above.get, chain):
            continue  # filings disagree on who heads whom
        owners = [one for one in chain if one in consolidated and (one, party) not in outside]
        if owners:
            found[party] = owners[-1]
    return {party: [*_ancestors(party, found)][-1] for party in found}


def dealings(records: Sequence[Record], parties: Parties) -> Iterator[tuple[str, str]]:
    """Each filer, with each party that it names as a client or a provider of funding."""
    for record in records:
        filer = record.package.filer
        if record.template in (codes.EXPOSURES, codes.MEMBERS):
            yield filer, parties.id(filer, record.key[0])
        elif record.template == codes.FUNDING and record.texts:
            yield filer, parties.listed_in(record)


def overlaps(
    scopes: Mapping[str, str],
    groups: Mapping[str, str],
    records: Sequence[Record],
    parties: Parties,
) -> list[str]:
    """A note on filers that seem to be one group and yet each count in full."""
    sets = list(grouped(sorted(scopes), lambda filer: groups.get(filer, filer)).values())
    sets += [
        sorted({record.package.filer, parties.listed_in(record)}.intersection(scopes))
        for record in records
        if record.texts.get("product", "").startswith("intragroup")
    ]
    doubtful = {
        " and ".join(filers)
        for filers in sets
        if len(filers) > 1 and any(scopes[filer] != packages.INDIVIDUAL for filer in filers)
    }
    note = (
        f"These filers are connected, and each counts in full: {listed(sorted(doubtful))}. If one "
        "consolidates another, that counts twice; give their ownership with parents=FILE."
    )
    return [note] if doubtful else []


def _views(pairs: Sequence[tuple[str, str]]) -> dict[str, list[str]]:
    by_client = grouped(pairs, lambda pair: pair[0])
    return {client: [head for _, head in own] for client, own in by_client.items()}


def _majority(views: Mapping[str, Sequence[str]]) -> dict[str, str]:
    heads = {client: commonest(own) for client, own in views.items()}
    return {client: head for client, head in heads.items() if head and head != client}


def _ancestors(party: str, above: Mapping[str, str]) -> Iterator[str]:
    """From the nearest up. It stops before it would come round again."""
    seen = {party}
    while (party := above.get(party, "")) and party not in seen:
        seen.add(party)
        yield party
