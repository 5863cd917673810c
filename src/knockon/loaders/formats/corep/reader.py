"""From files to native tables: choose the packages, read them, merge them and account for them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from knockon.loaders.core import files
from knockon.loaders.core.archives import File
from knockon.loaders.core.parties import balance_sheet_files, with_balance_sheets
from knockon.loaders.core.request import Input, Request, built_table
from knockon.loaders.declared import Reader
from knockon.loaders.formats import gleif
from knockon.loaders.formats.corep import facts, groups, packages, selection, strays
from knockon.loaders.formats.corep.links import Link
from knockon.loaders.formats.corep.network import Network
from knockon.loaders.formats.corep.packages import CONSOLIDATED, INDIVIDUAL, Package
from knockon.loaders.formats.corep.parties import Parties
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.system import Provenance
from knockon.schema.tables import Findings, RawTable

_CAPITAL = {"cet1": "CET1 capital", "tier1": "Tier 1 capital", "own_funds": "own funds"}


def recognises(every: Sequence[File]) -> bool:
    return any(map(packages.is_part, every))


def read(
    request: Request,
    findings: Findings,
    *,
    scope: Literal["consolidated", "individual"] = "consolidated",
    parents: Path | None = None,
    fold_subsidiaries: bool = True,
    national_codes: Literal["per-filer", "shared"] = "per-filer",
    equity: Literal["cet1", "tier1", "own_funds"] = "cet1",
    gsii: tuple[str, ...] = (),
) -> Input:
    """Banks' xBRL-CSV report packages, merged by LEI into one network of large exposures.

    Args:
        scope: The filing to take from a bank that has both.
        parents: A table of `id` and `parent`, since the returns do not give ownership.
        fold_subsidiaries: Whether a consolidated filer stands in for its subsidiaries.
        national_codes: Whether a code that is no LEI means the same party in every filing.
        equity: The measure of capital that serves as equity.
        gsii: Institutions to mark as G-SIIs, beyond those whose filings show it.
    """
    parents = parents and parents.expanduser()
    given = [parents] if parents and parents.exists() else []
    every = [file for file in request.files if not files.is_among(file, given)]
    sheets = balance_sheet_files(every)
    sorted_out = packages.find([f for f in every if f not in sheets], request.dialect, findings)
    strays.judge(sorted_out, request.dialect, findings)
    found = sorted_out.packages
    owners = groups.ownership(parents, request.dialect, findings) if parents else {}
    findings.raise_problems()
    if not found:
        raise InputError(f"There is no xBRL-CSV report package in {listed(request.paths)}.")
    preferred = CONSOLIDATED if scope == "consolidated" else INDIVIDUAL
    date = selection.choose(found, request.as_of, preferred, findings)
    chosen = selection.in_use(found)
    currency, assumptions = selection.one_currency(chosen, request)
    records = [row for one in found for row in facts.records(one, request.dialect, findings)]
    findings.raise_problems()

    parties = Parties(records, (one.filer for one in chosen), national_codes == "shared", findings)
    consolidated = {one.filer for one in chosen if one.scope == CONSOLIDATED and fold_subsidiaries}
    known = gleif.owners(request.register, request.dialect) | owners if request.register else owners
    covered = groups.covered(records, parties, consolidated, known)
    assumptions += _fold(chosen, covered, known, findings)
    records = [record for record in records if not record.package.unused]
    network = Network(selection.in_use(chosen), records, parties, covered, findings)
    links = network.contracts()
    institutions = network.institutions(links, equity)
    _add_given(institutions, owners, covered, gsii)

    findings.notes += network.remarks.notes()
    assumptions += network.assumed.notes() + _conventions(institutions, links, equity)
    for one in found:
        findings.account(
            one.name, one.read, {one.unused: one.read} if one.unused else one.set_aside
        )
    sources = (*_fingerprints(chosen), *files.fingerprints([*sheets, *given]))
    banks = pd.DataFrame(institutions).set_index("id")
    banks = with_balance_sheets(banks, sheets, request.dialect, findings).reset_index()
    tables = {"institutions": [_table("the filers and their counterparties", banks)]}
    if links:
        exposures = pd.DataFrame([vars(link) for link in links])
        tables["contracts"] = [_table("the reported exposures", exposures)]
    provenance = Provenance(date, currency, "one", sources, tuple(assumptions))
    return Input(tables, provenance, list(covered))


READER = Reader(
    "corep",
    "COREP and Pillar 3",
    read,
    recognises,
    source="European Banking Authority, reporting framework",
    precedence=10,
    returns=True,
    takes_balance_sheets=True,
    copies="never",
)


def _fold(
    chosen: Sequence[Package],
    covered: Mapping[str, str],
    owners: Collection[str],
    findings: Findings,
) -> list[str]:
    """Set aside the filings of covered subsidiaries, and return the assumptions behind that."""
    modules = {(one.filer, one.module) for one in chosen}
    dropped = [one for one in chosen if one.filer in covered]
    for one in dropped:
        one.unused = f"covered by the consolidated filing of {covered[one.filer]}"
    if dropped:
        filers = sorted({f"{one.filer} (in {covered[one.filer]})" for one in dropped})
        findings.notes.append(f"Filings set aside, as a parent's covers them: {listed(filers)}.")
    if gaps := [one.name for one in dropped if (covered[one.filer], one.module) not in modules]:
        findings.notes.append(f"Set aside, though the parent has no such report: {listed(gaps)}.")
    assumptions = []
    if inferred := [f"{bank} (in {covered[bank]})" for bank in covered if bank not in owners]:
        assumptions.append(
            "A bank in a group of connected clients is consolidated by the group's head, where "
            f"that files on a consolidated basis: {listed(inferred)}. Correct this with "
            "parents=FILE or fold_subsidiaries=false."
        )
    scopes = {one.filer: one.scope for one in selection.in_use(chosen)}
    unplaced = [filer for filer in scopes if filer not in owners]
    if unplaced and len(scopes) > 1 and CONSOLIDATED in scopes.values():
        assumptions.append(
            f"No other filing covers the {counted(len(unplaced), 'filer')} whose ownership is not "
            "given. If any is the subsidiary of another filer, say so with parents=FILE."
        )
    return assumptions


def _add_given(
    institutions: Sequence[dict[str, Any]],
    owners: Mapping[str, str],
    covered: Mapping[str, str],
    gsii: Sequence[str],
) -> None:
    """Add what the user knows and the returns do not say."""
    by_id = {row["id"]: row for row in institutions}
    for party, row in by_id.items():
        if parent := owners.get(party):
            row["parent"] = covered.get(parent, parent)
    named = [facts.normalised(party.strip()) for party in gsii]
    if strangers := [party for party in named if covered.get(party, party) not in by_id]:
        raise InputError(f"gsii: no filing names {listed(strangers)}.")
    for party in named:
        by_id[covered.get(party, party)]["gsii"] = True


def _conventions(
    institutions: Sequence[Mapping[str, Any]], links: Sequence[Link], equity: str
) -> list[str]:
    templates = {link.template for link in links}
    applies = {
        f"Equity is {_CAPITAL[equity]}.": any("equity" in row for row in institutions),
        "A large exposure is its value before exemptions and credit risk mitigation. It is split "
        "over instruments in proportion to the original exposure, as is the part that counts "
        "against the limit.": bool(templates & {"C 28", "C 29"}),
        "All funding from a counterparty in C 67 is of its main product.": "C 67" in templates,
        "Where both sides report a link, the lender's figure stands.": any(
            link.borrower_amount is not None for link in links
        ),
    }
    return [sentence for sentence, used in applies.items() if used]


def _fingerprints(chosen: Sequence[Package]) -> list[str]:
    """Packages that were zipped together share a hash, which is worked out once."""
    distinct = {one.archive or one: one for one in chosen}
    return sorted(source for one in distinct.values() for source in one.fingerprints())


def _table(source: str, rows: pd.DataFrame) -> RawTable:
    flags = rows.filter(["gsii", "total_assets_assumed", "whole_group"])
    return built_table(source, rows.astype(dict.fromkeys(flags, "boolean")))
